"""HEVC by x265."""

import re
from fractions import Fraction
from functools import cache
from pathlib import Path
from types import MappingProxyType

from mcfruc.codec.build import FFmpegBuild, ffmpeg_build
from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder, Settings
from mcfruc.codec.protocol import PASS_LOG, Encoding, Pass

_ALWAYS = {
    "pools": "none",
    "frame-threads": 1,
    "wpp": 0,
    "info": 0,
    "log-level": "error",
    "hash": 1,
}
_CODING_BLOCK = 64
"""The side of x265's largest block by default, in pixels."""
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
    family = "x265"
    library = "libx265"
    muxer = "hevc"
    ending = ".265"
    highest_qp = highest_crf = 51
    takes_fractional_crf = True
    usual_crfs = 24, 51
    measuring_settings = ("pools", "frame-threads", "wpp", "hash")
    trial_settings = (("log-level", "warning"),)
    longest_group = 17
    smallest_side = 64
    parameter_option = "x265-params"
    common_options = ("g", "bf", "refs", "keyint_min", "maxrate", "bufsize")
    parameter_of_option = MappingProxyType({"g": "keyint", "bf": "bframes", "refs": "ref"})

    def options(self, encoding: Encoding, pass_: Pass) -> Settings:
        options: Settings = {"preset": "medium"}
        if encoding.group is not None:
            options["tune"] = "psnr"
        return options

    def parameters(self, encoding: Encoding, pass_: Pass) -> Settings:
        parameters: Settings = {**_ALWAYS}
        if self.coded_size(encoding)[0] <= _CODING_BLOCK:
            parameters["ctu"] = 32  # At a width of one block, its pictures are not the decoder's.
        if encoding.group is not None:
            parameters |= {**_LOW_DELAY, "bframes": encoding.group - 1}
        if pass_.number:
            parameters |= {"pass": pass_.number, "stats": PASS_LOG}
        elif pass_.kbps is None:
            parameters[pass_.unit] = f"{getattr(pass_, pass_.unit):g}"
        return parameters

    def pass_options(self, pass_: Pass) -> Settings:
        return {}

    def version(self, stream: Path) -> dict[str, str]:
        return {self.family: self._library_version(ffmpeg_build())}

    @staticmethod
    @cache
    def _library_version(build: FFmpegBuild) -> str:
        """Ask a trial encode, since our streams leave out the banner that states the version."""
        talkative = X265(X265.family, settings=(("log-level", "info"),))
        blank = Encoding(_CODING_BLOCK, _CODING_BLOCK, fps=Fraction(30), frames=0)
        log = "\n".join(talkative._trial(blank, Pass(qp=30)).lines)
        match = re.search(r"HEVC encoder version (\S+)", log)
        return match[1] if match else "unknown"

    def refusal(self, log: str) -> str:
        # The minimum that it states is far off, so it is not passed on.
        return "x265 needs a higher rate here" if "bitrate is too low" in log else ""

    def has_analysed(self, pass_log: bytes, frames: int) -> bool:
        return pass_log.count(b"\nin:") == frames
