"""The encoders, each behind `Encoder`."""

from mcfruc.codec.encoders import av1, vp9, vvc, x264, x265
from mcfruc.codec.protocol import Encoder

__all__ = ["ENCODERS"]

ENCODERS: dict[str, Encoder] = {
    encoder.name: encoder
    for encoder in (
        x264.X264(),
        x265.X265(),
        vp9.VP9(),
        av1.AV1(),
        vvc.VVC(),
    )
}
