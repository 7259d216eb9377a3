"""The methods' names, apart from their code so that listing them loads no compiler."""

METHODS: tuple[str, ...] = ("repeat", "blend", "halfpel")
DEFAULT_METHOD = "halfpel"
"""Of up-conversion. The experiments default to the paper's method."""
