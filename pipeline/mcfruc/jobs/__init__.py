"""The work of the commands that need several layers, with one module for each command."""

__all__: list[str] = []
