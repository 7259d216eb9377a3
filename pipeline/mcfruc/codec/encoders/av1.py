"""AV1 by libaom."""

from pathlib import Path

from mcfruc.codec.encoders.vp9 import COMMON_OPTIONS, REPORTING, parse_vstats, shared_options
from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder, Settings, read_report
from mcfruc.codec.protocol import Encoding, Pass


class AV1(FFmpegEncoder):
    family = "av1"
    library = "libaom-av1"
    muxer = "ivf"
    ending = ".av1.ivf"
    highest_qp = highest_crf = 63
    parameter_option = "aom-params"
    common_options = COMMON_OPTIONS
    usual_crfs = 24, 63
    measuring_settings = ("row-mt", *REPORTING)

    def options(self, encoding: Encoding, pass_: Pass) -> Settings:
        return {"usage": "good", "cpu-used": 6, **shared_options(encoding, pass_)}

    def parameters(self, encoding: Encoding, pass_: Pass) -> Settings:
        return {} if encoding.group is None else {"max-reference-frames": 3}  # The fewest it takes.

    def reported_psnrs(self, folder: Path, encoding: Encoding) -> list[float]:
        return parse_vstats(read_report(folder), encoding.depth)
