"""An experiment as cached cells, and their results as tables."""

__all__: list[str] = []
