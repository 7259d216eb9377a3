"""HEVC by x265."""

import re
from pathlib import Path
from types import MappingProxyType

from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder, Settings, size_without
from mcfruc.codec.protocol import STATISTICS, Encoding, Pass

_ALWAYS = {
    "pools": "none",
    "frame-threads": 1,
    "wpp": 0,
    "info": 0,
    "log-level": "error",
    "hash": 1,
}
_CHECKSUM = re.compile(rb"\x00\x00\x01\x50\x01\x84.*?(?=\x00\x00[\x00\x01]|\Z)", re.DOTALL)
_CODING_BLOCK = 64
_LOW_DELAY = {
    "ref": 1,
    "weightp": 0,
    "keyint": -1,
    "scenecut": 0,
    "cutree": 0,
    "b-adapt": 0,
    "b-pyramid": 0,
}


class X265(FFmpegEncoder):
    family, library, muxer, ending = "x265", "libx265", "hevc", ".265"
    highest_qp = highest_crf = 51
    takes_fractional_crf = True
    usual_crfs = 24, 51
    measuring_settings = ("pools", "frame-threads", "wpp", "hash")
    longest_group = 17
    smallest_side = 64
    parameter_option = "x265-params"
    common_options = ("g", "bf", "refs", "keyint_min", "maxrate", "bufsize")
    parameter_of_option = MappingProxyType({"g": "keyint", "bf": "bframes", "refs": "ref"})

    def options(self, encoding: Encoding, step: Pass) -> Settings:
        return {"preset": "medium", **({} if encoding.group is None else {"tune": "psnr"})}

    def parameters(self, encoding: Encoding, step: Pass) -> Settings:
        parameters: Settings = {**_ALWAYS}
        if self.coded_size(encoding)[0] <= _CODING_BLOCK:
            parameters["ctu"] = 32  # At a width of one block, its pictures are not the decoder's.
        if encoding.group is not None:
            parameters |= {**_LOW_DELAY, "bframes": encoding.group - 1}
        if step.number:
            parameters |= {"pass": step.number, "stats": STATISTICS}
        elif step.kbps is None:
            parameters[step.unit] = f"{getattr(step, step.unit):g}"
        return parameters

    def pass_options(self, step: Pass) -> Settings:
        return {}

    def refusal(self, log: str) -> str:
        # The minimum that it states is far off, so it is not passed on.
        return "x265 needs a higher rate here" * ("bitrate is too low" in log)

    def video_bytes(self, stream: Path, frames: int) -> int:
        return size_without(stream, _CHECKSUM)

    def has_analysed(self, statistics: bytes, frames: int) -> bool:
        return statistics.count(b"\nin:") == frames
