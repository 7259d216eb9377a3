"""What to say about a source before it is converted, whatever the output's format."""

from collections.abc import Iterator

from mcfruc.jobs.upconversion.pace import ToRate
from mcfruc.jobs.upconversion.settings import Settings
from mcfruc.jobs.upconversion.source import Source
from mcfruc.jobs.upconversion.target import Target

_Y4M_IS_EVEN = " Y4M shows its frames evenly spaced. --to-fps keeps each at its moment."


def source_notices(video: Source, settings: Settings, target: Target) -> Iterator[str]:
    sequence = video.sequence
    loses_times = video.clock and not target.container and not isinstance(settings.pace, ToRate)
    if sequence.variable_rate:
        yield sequence.variable_rate + (_Y4M_IS_EVEN if loses_times else "")
    yield from sequence.general_warnings
    keeps_audio = video.extras.audio and target.container and not settings.slow_motion
    drift = " Its audio keeps its own speed, so the two may drift apart." if keeps_audio else ""
    own, given = sequence.overridden_fps, float(sequence.fps)
    if own is not None and (own != sequence.fps or sequence.variable_rate):
        yield (
            f"The given frame rate replaces its own {float(own):.5g} fps: its frames are taken as "
            f"evenly spaced at {given:.5g} fps, which is {given / own:.4g} times their speed."
            f"{drift} To choose the output's rate, give --to-fps in place of --fps."
        )
    elif drift and not video.clock:
        yield f"Its frames are taken as {given:.5g} fps.{drift} If they do, correct --fps."
    if settings.slow_motion and (timed := video.extras.timed_parts()):
        yield f"Slow motion leaves out its {', '.join(timed)}."
    if video.extras.never_kept:
        yield f"Left out: its {', '.join(video.extras.never_kept)}."
