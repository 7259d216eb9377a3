"""The measurements of both experiments, which turn frames into statistics for each frame."""

__all__: list[str] = []
