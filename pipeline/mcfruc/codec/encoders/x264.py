"""H.264 by x264, set up so that its own prediction can be measured."""

import re
from pathlib import Path

from mcfruc.codec.protocol import Encoder, EncoderOptions, Encoding, Pass

# The exported vectors carry no reference index, no weights and nothing below 8x8, so the stream
# must have none. `cpu-independent` lets the machines of a cluster agree.
_MEASURABLE = (
    "ref=1:weightp=0:keyint=infinite:scenecut=0:mbtree=0:partitions=p8x8,b8x8,i8x8,i4x4"
    ":b-adapt=0:b-pyramid=none:cpu-independent=1"
)
_SEI = re.compile(rb"\x00\x00\x01\x06.*?(?=\x00\x00[\x00\x01]|\Z)", re.DOTALL)


class X264(Encoder):
    name, library, muxer, ending = "x264", "libx264", "h264", ".264"
    highest_qp = 51
    longest_group = 17
    gives_vectors = True
    banner_kbit = 5

    def options(self, encoding: Encoding, step: Pass) -> EncoderOptions:
        options: EncoderOptions = {"preset": "medium"}
        if encoding.group is not None:
            settings = f"{_MEASURABLE}:bframes={encoding.group - 1}"
            options |= {"tune": "psnr", "x264-params": settings}
        if step.qp is not None:
            # x264 counts from the finest step of the depth; H.264's QP means one step at any depth.
            options["qp"] = step.qp + 6 * (encoding.depth - 8)
        return options

    def video_bytes(self, stream: Path, frames: int) -> int:
        return stream.stat().st_size - len(_banner(stream))

    def version(self, stream: Path) -> str:
        match = re.search(rb"x264 - (core [ -~]*?) - ", _banner(stream))
        return match[1].decode() if match else "unknown"

    def refusal(self, log: str) -> str:
        match = re.search(r"bitrate is too low\. estimated minimum is (\d+)", log)
        return f"x264 needs more than {match[1]} kbit/s here" if match else ""

    def has_analysed(self, statistics: bytes, frames: int) -> bool:
        # x264 only logs a failure to write this file, as on a full disk.
        return statistics.count(b";\n") == frames


def _banner(stream: Path) -> bytes:
    """Return x264's only SEI message, of some 670 bytes, which stands before the first picture."""
    with stream.open("rb") as file:
        return b"".join(_SEI.findall(file.read(4096)))
