"""Vector kernels, sub-pel planes and the block search."""

__all__: list[str] = []
