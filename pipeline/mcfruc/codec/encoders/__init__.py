"""The encoders, each behind `Encoder`."""

from mcfruc.codec.encoders import x264
from mcfruc.codec.protocol import Encoder

__all__ = ["ENCODERS"]

ENCODERS: dict[str, Encoder] = {encoder.name: encoder for encoder in (x264.X264(),)}
