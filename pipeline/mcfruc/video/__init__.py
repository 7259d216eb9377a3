"""Video in and out: any file opened as one `VideoFile` type, its statistics, and FFmpeg."""

__all__: list[str] = []
