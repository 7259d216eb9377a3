"""Advice on which frame rate and picture size to code at a bit-rate."""

__all__: list[str] = []
