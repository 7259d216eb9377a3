"""Encoders, decoding, and H.264's luma prediction rebuilt from the stream."""

__all__: list[str] = []
