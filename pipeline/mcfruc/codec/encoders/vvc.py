"""VVC by VVenC."""

import mmap
import re
from pathlib import Path

from mcfruc.codec.protocol import Encoder, EncoderOptions, Encoding, Pass, join_params

# Its only structure without reordering has groups of 8, with a QP offset for each place in them.
_LOW_DELAY = {
    "PicReordering": 0,
    "GOPSize": 8,
    "IntraPeriod": -1,
    "DecodingRefreshType": "none",
    "POC0IDR": 1,
    "NumRefPics": 1,
    "MCTF": 0,
    "BIM": 0,
}
# Some decoders get 8-bit VVC slightly wrong, so each picture carries a checksum, which is no video.
_ALWAYS = {"ChromaFormatIDC": 400, "SEIDecodedPictureHash": 2}
_CHECKSUM = re.compile(rb"\x00\x00\x01\x00[\xc1-\xc7].*?(?=\x00\x00[\x00\x01]|\Z)", re.DOTALL)


class VVC(Encoder):
    name, library, muxer, ending = "vvc", "libvvenc", "vvc", ".266"
    highest_qp = 63
    takes_grey = False
    least_input_depth = 10
    alignment, smallest_side = 8, 64

    def options(self, encoding: Encoding, step: Pass) -> EncoderOptions:
        options: EncoderOptions = {"preset": "faster", "qpa": 0}
        settings: EncoderOptions = {"InternalBitDepth": encoding.depth, **_ALWAYS}
        if encoding.group is not None:
            settings |= _LOW_DELAY
        if step.qp is not None:
            options["qp"] = step.qp
        return options | {"vvenc-params": join_params(settings)}

    def video_bytes(self, stream: Path, frames: int) -> int:
        with (
            stream.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
        ):
            return len(data) - sum(map(len, _CHECKSUM.findall(data)))
