"""The built-in encoders, by name."""

from mcfruc.codec.encoders import av1, svtav1, vp9, vvc, x264, x265
from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder

__all__ = ["ENCODERS"]

ENCODERS: dict[str, FFmpegEncoder] = {
    kind.family: kind(kind.family)
    for kind in (x264.X264, x265.X265, vp9.VP9, av1.AV1, vvc.VVC, svtav1.SvtAV1)
}
