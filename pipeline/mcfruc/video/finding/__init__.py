"""Where videos come from: folders, samples and downloads."""

__all__: list[str] = []
