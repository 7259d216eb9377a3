"""The methods' names, apart from their code so that listing them loads no compiler."""

METHODS: tuple[str, ...] = ("repeat", "blend", "halfpel", "overlapped")
DEFAULT_METHOD = "overlapped"
"""Of up-conversion. The experiments default to the paper's method."""
