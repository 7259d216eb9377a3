"""What the tests of users' encoders share."""

import av
import numpy as np

from mcfruc.video.ffmpeg import ffmpeg_program
from support import real_lumas


def ffmpeg_program_table(*options, ending=".264"):
    """A user's program that is the bundled FFmpeg, so that no other need be installed."""
    command = [ffmpeg_program(), "-i", "{y4m}", "-threads", "1", *options, "{output}"]
    return {"command": command, "ending": ending}


def quantiser_matrix(step):
    """The text of a file for x264's `cqmfile`."""
    small, large = (",".join([str(step)] * size) for size in (16, 64))
    return f"INTER4X4_LUMA = {small}\nINTER8X8_LUMA = {large}\n"


def noisy_lumas():
    """Five frames with noise, which an encoder of AV1 can model as film grain."""
    lumas = real_lumas(5, (320, 256), 0, "bikes")
    noise = np.random.default_rng(0).normal(0, 4, lumas.shape)
    return np.clip(lumas + noise, 0, 255).round().astype(np.uint8)


def av1_mse(stream, lumas, with_grain):
    """Decode with PyAV and dav1d's own switch, which the package does not use."""
    with av.open(stream) as container:
        container.streams.video[0].codec_context.options = {"filmgrain": str(int(with_grain))}
        decoded = [frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)]
    return np.mean((np.array(decoded, float) - lumas) ** 2)
