"""Advice on whether to code every frame, or every D-th and interpolate."""

__all__: list[str] = []
