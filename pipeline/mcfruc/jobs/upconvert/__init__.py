"""Frame-rate up-conversion of video files, pipes and arrays."""

__all__: list[str] = []
