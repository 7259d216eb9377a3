"""Video files in and out: Y4M, raw YUV and containers behind one Sequence type."""

__all__: list[str] = []
