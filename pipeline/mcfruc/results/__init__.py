"""A results folder on disk: its tables, its manifest, and safe ways to change it."""

__all__: list[str] = []
