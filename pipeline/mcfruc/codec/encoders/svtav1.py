"""AV1 by SVT-AV1."""

from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder, Settings
from mcfruc.codec.protocol import Encoding, Pass

_LOW_DELAY = {"pred-struct": 1, "keyint": -1, "scd": 0}
_CONSTANT_RATE = 2
"""SVT-AV1's number for CBR, its only way to meet a bit-rate in low delay."""


class SvtAV1(FFmpegEncoder):
    family = "svtav1"
    library = "libsvtav1"
    muxer = "ivf"
    ending = ".svtav1.ivf"
    highest_qp = highest_crf = 63
    usual_crfs = 24, 63
    measuring_settings = ("lp",)
    keyint_setting = "keyint"
    highest_kbps = 100_000
    passes = 1  # FFmpeg does not carry its statistics from one pass to the next.
    takes_grey = False
    alignment = 2
    smallest_side = 64
    parameter_option = "svtav1-params"

    def options(self, encoding: Encoding, pass_: Pass) -> Settings:
        return {"preset": 8}

    def parameters(self, encoding: Encoding, pass_: Pass) -> Settings:
        parameters: Settings = {"lp": 1, "tune": 1}
        if encoding.group is not None:
            # With low delay, its only way to aim at a bit-rate is to hold it constant.
            parameters |= _LOW_DELAY
            if pass_.kbps:
                parameters["rc"] = _CONSTANT_RATE
        if pass_.qp is not None:
            parameters |= {"rc": 0, "aq-mode": 0, "qp": pass_.qp}
        if pass_.crf is not None:
            parameters["crf"] = int(pass_.crf)
        return parameters
