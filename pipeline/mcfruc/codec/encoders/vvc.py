"""VVC by VVenC."""

from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder, Settings
from mcfruc.codec.protocol import Encoding, Pass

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


class VVC(FFmpegEncoder):
    family = "vvc"
    library = "libvvenc"
    muxer = "vvc"
    ending = ".266"
    highest_qp = 63
    keyint_setting = ""  # Its intra period must be a multiple of its group of pictures.
    takes_grey = False
    least_input_depth = 10
    alignment = 8
    smallest_side = 64
    parameter_option = "vvenc-params"

    def options(self, encoding: Encoding, pass_: Pass) -> Settings:
        return {"preset": "faster", "qpa": 0} | ({} if pass_.qp is None else {"qp": pass_.qp})

    def parameters(self, encoding: Encoding, pass_: Pass) -> Settings:
        return {
            "InternalBitDepth": encoding.depth,
            "ChromaFormatIDC": 420 if encoding.colour else 400,
            # Some decoders get 8-bit VVC slightly wrong, so each picture carries a checksum.
            "SEIDecodedPictureHash": 2,
            "AccessUnitDelimiter": 0,  # FFmpeg turns these on, at 6 bytes a frame.
            **({} if encoding.group is None else _LOW_DELAY),
        }
