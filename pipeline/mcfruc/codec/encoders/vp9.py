"""VP9 by libvpx."""

import math
import re
from pathlib import Path

from mcfruc.codec.ffmpeg_encoder import REPORT, FFmpegEncoder, Settings, read_report
from mcfruc.codec.protocol import Encoding, Pass

_NEVER = 1 << 30
"""An interval between intra frames that no video reaches."""
COMMON_OPTIONS = ("g", "keyint_min", "qmin", "qmax", "qcomp", "minrate", "maxrate", "bufsize")
REPORTING = {"flags": "+psnr", "vstats_file": REPORT}


class VP9(FFmpegEncoder):
    family = "vp9"
    library = "libvpx-vp9"
    muxer = "ivf"
    ending = ".vp9.ivf"
    highest_qp = highest_crf = 63
    usual_crfs = 24, 63
    common_options = COMMON_OPTIONS
    measuring_settings = ("row-mt", "tile-columns", *REPORTING)
    takes_grey = False

    def options(self, encoding: Encoding, pass_: Pass) -> Settings:
        options: Settings = {"deadline": "good", "cpu-used": 2, "tile-columns": 0}
        return options | shared_options(encoding, pass_)

    def reported_psnrs(self, folder: Path, encoding: Encoding) -> list[float]:
        return parse_vstats(read_report(folder), encoding.depth)


def shared_options(encoding: Encoding, pass_: Pass) -> Settings:
    """Return the options that libvpx shares with libaom, which grew out of it."""
    options: Settings = {"row-mt": 0, **({} if pass_.number == 1 else REPORTING)}
    if encoding.group is not None:
        options |= {"lag-in-frames": 0, "auto-alt-ref": 0, "g": _NEVER, "keyint_min": _NEVER}
        options |= {"aq-mode": 0, "tune": "psnr"}
    if pass_.qp is not None:
        options |= {"crf": pass_.qp, "qmin": pass_.qp, "qmax": pass_.qp, "video_bitrate": 0}
    if pass_.crf is not None:
        options |= {"crf": int(pass_.crf), "video_bitrate": 0}
    return options


def parse_vstats(text: str, depth: int) -> list[float]:
    """Read the PSNRs of FFmpeg's `-vstats_file`, which takes the peak to be 255 at any depth."""
    to_our_peak = 20 * math.log10(2) * (depth - 8)
    return [float(psnr) + to_our_peak for psnr in re.findall(r"PSNR= *(\S+)", text)]
