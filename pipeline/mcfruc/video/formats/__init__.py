"""Reading and writing each kind of file."""

__all__: list[str] = []
