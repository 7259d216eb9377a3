"""HEVC by x265."""

from mcfruc.codec.protocol import STATISTICS, Encoder, EncoderOptions, Encoding, Pass, join_params

_ALWAYS = {"pools": "none", "frame-threads": 1, "wpp": 0, "info": 0, "log-level": "error"}
_LOW_DELAY = {
    "ref": 1,
    "weightp": 0,
    "keyint": -1,
    "scenecut": 0,
    "cutree": 0,
    "b-adapt": 0,
    "b-pyramid": 0,
}


class X265(Encoder):
    name, library, muxer, ending = "x265", "libx265", "hevc", ".265"
    highest_qp = 51
    longest_group = 17
    smallest_side = 64

    def options(self, encoding: Encoding, step: Pass) -> EncoderOptions:
        options: EncoderOptions = {"preset": "medium"}
        settings: EncoderOptions = {**_ALWAYS}
        if encoding.group is not None:
            options["tune"] = "psnr"
            settings |= {**_LOW_DELAY, "bframes": encoding.group - 1}
        settings |= {"pass": step.number, "stats": STATISTICS} if step.number else {"qp": step.qp}
        return options | {"x265-params": join_params(settings)}

    def pass_options(self, step: Pass) -> EncoderOptions:
        return {}

    def has_analysed(self, statistics: bytes, frames: int) -> bool:
        return statistics.count(b"\nin:") == frames
