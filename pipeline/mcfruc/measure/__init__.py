"""Frames in, per-frame statistics out."""

__all__: list[str] = []
