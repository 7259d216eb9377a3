"""The check, before any work, that a run has the encoders, filters and methods that it needs."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from mcfruc.codec.build import ffmpeg_build
from mcfruc.codec.protocol import Encoder, Encoding
from mcfruc.measure.metrics import METRICS
from mcfruc.sweep.settings import SequenceSettings

_TRIAL_FPS = Fraction(30)
"""No video is open yet, so the encoders are tried at a common frame rate."""


class _Trial(NamedTuple):
    """An encoder, with the kind of frames and the unit of rate that it must accept."""

    encoder: Encoder
    encoding: Encoding
    rate_unit: str


def check_tools(all_settings: Iterable[SequenceSettings]) -> None:
    """Raise an error if the settings of any sequence need a tool that is missing."""
    build = ffmpeg_build()
    trials: list[_Trial] = []
    for settings in all_settings:
        trials += _trials(settings)
        if "fruc" in settings.only:  # `only` lists the experiments that are run.
            build.require(METRICS[name].filter for name in settings.metrics)
            for method in settings.methods:
                method.check()
    # Most sequences have the same settings, and each distinct trial is made once.
    for trial in dict.fromkeys(trials):
        trial.encoder.check(trial.encoding, trial.rate_unit)


def trial_encoding(depth: int | str | None, colour: bool) -> Encoding:
    """Describe the frames on which an encoder is tried. It chooses their size and number itself."""
    bits = 10 if depth == 10 else 8
    return Encoding(width=0, height=0, fps=_TRIAL_FPS, frames=0, depth=bits, colour=colour)


def _trials(settings: SequenceSettings) -> Iterator[_Trial]:
    """Yield a trial for each encoder of a sequence. A sequence without rates needs no encoder."""
    if not settings.rate_unit:
        return
    # An encoder is given a rate in bits per pixel as kbit/s.
    unit = "kbps" if settings.rate_unit == "bpp" else settings.rate_unit
    encoding = trial_encoding(settings.depth, settings.colour)
    for encoder in settings.encoders:
        yield _Trial(encoder, encoding, unit)
