"""Motion estimation: SIMD operations, sub-pel planes, the block searches and acceleration."""

__all__: list[str] = []

MOTION_VERSION = 1
"""Raise it with any change here that alters a vector or a pixel, so that no cache is reused."""
