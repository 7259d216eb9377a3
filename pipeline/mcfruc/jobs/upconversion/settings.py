"""What is asked of a conversion, checked as far as it can be without the video."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.jobs.upconversion.pace import ByFactor, Pace, ToRate
from mcfruc.video.options import VideoOptions

_DEFAULT_FACTOR = 2


@dataclass(frozen=True)
class Settings:
    pace: Pace
    slow_motion: bool
    method: object
    jobs: object
    crf: object
    """Its range depends on the target."""
    video: VideoOptions

    @classmethod
    def parse(
        cls,
        factor: object,
        to_fps: object,
        slow_motion: object,
        method: object,
        jobs: object,
        crf: object,
        video: Mapping[str, Any],
    ) -> "Settings":
        if factor is not None and to_fps is not None:
            raise InputError("Give --factor or --to-fps, not both.")
        pace = (
            ByFactor.parse(_DEFAULT_FACTOR if factor is None else factor)
            if to_fps is None
            else ToRate(values.frame_rate(to_fps, "--to-fps"))
        )
        slowed = values.switch(slow_motion, "slow_motion")
        return cls(pace, slowed, method, jobs, crf, VideoOptions.parse(video))

    def output_fps(self, source_fps: Fraction) -> Fraction:
        return source_fps if self.slow_motion else self.pace.rate(source_fps)

    def stretch(self, source_fps: Fraction) -> Fraction:
        """Seconds of output to a second of the source."""
        return self.pace.rate(source_fps) / self.output_fps(source_fps)
