"""Motion estimation: SIMD operations, sub-pel planes, the block searches and acceleration."""

__all__: list[str] = []
