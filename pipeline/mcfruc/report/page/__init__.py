"""The HTML pages, and their sentences and tables."""

__all__: list[str] = []
