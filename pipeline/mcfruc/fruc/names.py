"""The methods' names, apart from their code so that listing them loads no compiler."""

METHODS: tuple[str, ...] = ("repeat", "blend", "halfpel")
