"""H.264 by x264, set up so that its own prediction can be measured."""

import re
from pathlib import Path
from types import MappingProxyType

from mcfruc.codec.ffmpeg_encoder import REPORT, FFmpegEncoder, Settings
from mcfruc.codec.protocol import Encoding, Pass

# The exported vectors carry no reference index, no weights and nothing below 8x8, so the stream
# must have none. `cpu-independent` lets the machines of a cluster agree.
_MEASURABLE: Settings = {
    "ref": 1,
    "weightp": 0,
    "keyint": "infinite",
    "scenecut": 0,
    "mbtree": 0,
    "partitions": "p8x8,b8x8,i8x8,i4x4",
    "b-adapt": 0,
    "b-pyramid": "none",
    "cpu-independent": 1,
}
_BLOCKS_BELOW_8X8 = 0x20
"""The bit of x264's `analyse` mask that allows P-blocks of 8x4, 4x8 and 4x4."""
_SEI = re.compile(rb"\x00\x00\x01\x06.*?(?=\x00\x00[\x00\x01]|\Z)", re.DOTALL)


class X264(FFmpegEncoder):
    family = "x264"
    library = "libx264"
    muxer = "h264"
    ending = ".264"
    highest_qp = highest_crf = 51
    takes_fractional_crf = True
    usual_crfs = 24, 51
    meets_bit_rate = True
    measuring_settings = ("dump-yuv",)
    longest_group = 17
    gives_vectors = True
    banner_kbit = 5
    parameter_option = "x264-params"
    common_options = ("g", "bf", "refs", "keyint_min", "qmin", "qmax", "subq", "maxrate", "bufsize")
    parameter_of_option = MappingProxyType(
        {"g": "keyint", "bf": "bframes", "refs": "ref"}
        | {"sc_threshold": "scenecut", "b_strategy": "b-adapt"}
    )

    def options(self, encoding: Encoding, pass_: Pass) -> Settings:
        options: Settings = {"preset": "medium"}
        if encoding.group is not None:
            options["tune"] = "psnr"
        if pass_.qp is not None:
            # x264 counts from the finest step of the depth; H.264's QP means one step at any depth.
            options["qp"] = pass_.qp + 6 * (encoding.depth - 8)
        if pass_.crf is not None:
            options["crf"] = f"{pass_.crf:g}"
        return options

    def parameters(self, encoding: Encoding, pass_: Pass) -> Settings:
        parameters = {} if encoding.group is None else _MEASURABLE | {"bframes": encoding.group - 1}
        # It could report PSNRs, but FFmpeg 9 then crashes on grey video.
        if pass_.number != 1:
            parameters["dump-yuv"] = REPORT
        return parameters

    def dumped_frames(self, folder: Path) -> Path | None:
        return folder / REPORT if (folder / REPORT).exists() else None

    def version(self, stream: Path) -> dict[str, str]:
        match = re.search(rb"x264 - (core [ -~]*?) - ", _banner(stream))
        return {self.family: match[1].decode() if match else "unknown"}

    def vector_obstacle(self, stream: Path) -> str:
        used = _settings_used(stream)  # No header tells the sizes of blocks.
        if not used.keys() >= {"ref", "weightp", "analyse", "interlaced"}:
            return "its stream does not state the tools that it uses"
        tools = {
            f"{used['ref']} reference frames": used["ref"] != "1",
            "B-frames as references": used.get("b_pyramid", "0") != "0",
            "weighted prediction": used["weightp"] != "0",
            "blocks below 8x8": int(used["analyse"].split(":")[-1], 16) & _BLOCKS_BELOW_8X8,
            "interlacing": used["interlaced"] != "0",
        }
        names = " and ".join(name for name, is_used in tools.items() if is_used)
        if not names:
            return ""
        return f"its stream has {names}, which the exported vectors do not describe"

    def search_step(self, stream: Path) -> float | None:
        # Not from the vectors, which are whole in a still picture too, however fine the search.
        refinement = _settings_used(stream).get("subme")
        if refinement is None:
            return None
        return 1.0 if refinement == "0" else 0.25

    def refusal(self, log: str) -> str:
        match = re.search(r"bitrate is too low\. estimated minimum is (\d+)", log)
        return f"x264 needs more than {match[1]} kbit/s here" if match else ""

    def has_analysed(self, pass_log: bytes, frames: int) -> bool:
        # x264 only logs a failure to write this file, as on a full disk.
        return pass_log.count(b";\n") == frames


def _settings_used(stream: Path) -> dict[str, str]:
    """Return the settings that x264 really used, after its presets, as its banner lists them."""
    return dict(re.findall(r" (\w+)=([!-~]+)", _banner(stream).decode("latin-1")))


def _banner(stream: Path) -> bytes:
    """Return x264's only SEI message, of some 670 bytes, which stands before the first picture."""
    with stream.open("rb") as file:
        return b"".join(_SEI.findall(file.read(4096)))
