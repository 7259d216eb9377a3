"""The names of the built-in methods, apart from their code so that listing loads no compiler."""

METHODS: dict[str, str] = {
    "repeat": "mcfruc.fruc.baselines:Repeat",
    "blend": "mcfruc.fruc.baselines:Blend",
    "halfpel": "mcfruc.fruc.halfpel:HalfPel",
    "overlapped": "mcfruc.fruc.overlapped:Overlapped",
    "curved": "mcfruc.fruc.curved:Curved",
    "minterpolate": "mcfruc.fruc.minterpolate:Minterpolate",
    "dis": "mcfruc.fruc.dis:DisFlow",
    "full": "mcfruc.fruc.full:Full",
}
DEFAULT_METHOD = "curved"
"""The default method of up-conversion. The experiments default to the paper's method."""
METHOD_HELP = f"{', '.join(METHODS)}, or your own as FILE.py:NAME"
