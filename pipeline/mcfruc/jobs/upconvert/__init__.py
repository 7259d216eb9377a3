"""A video file in, the same video at a higher frame rate out."""

__all__: list[str] = []
