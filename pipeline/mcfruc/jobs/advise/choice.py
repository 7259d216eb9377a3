"""A way to spend a budget, and the one description of its encode.

Both the encodes that are measured and the commands that are printed come from `Coding.job`.
"""

from dataclasses import dataclass
from fractions import Fraction

from mcfruc.codec.encode import EncodeJob
from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder
from mcfruc.codec.protocol import Encoding
from mcfruc.fruc.methods import Method
from mcfruc.jobs.advise.scenes import Scene


@dataclass(frozen=True, order=True)
class Choice:
    """A way to spend a budget: code every `factor`-th frame, and interpolate the others."""

    factor: int

    def __str__(self) -> str:
        if self.drops_frames:
            return f"code 1 frame in {self.factor} and interpolate"
        return "code every frame"

    @property
    def drops_frames(self) -> bool:
        return self.factor > 1

    def coded_frames(self, frames: int) -> int:
        """Count the frames that are coded of so many. The first one is."""
        return len(range(0, frames, self.factor))


EVERY_FRAME = Choice(1)


@dataclass(frozen=True)
class Coding:
    """What all choices share: the encoder, its interval between I-frames, and the interpolator."""

    encoder: FFmpegEncoder
    method: Method
    keyint: float | None = None
    """The most seconds from one I-frame to the next. None leaves that to the encoder."""

    def keyint_frames(self, choice: Choice, fps: Fraction) -> int:
        """Return `keyint` in coded frames."""
        assert self.keyint
        return max(1, round(self.keyint * fps / choice.factor))

    def encoder_for(self, choice: Choice, fps: Fraction) -> FFmpegEncoder:
        if self.keyint is None:
            return self.encoder
        return self.encoder.with_keyint(self.keyint_frames(choice, fps))

    def job(self, choice: Choice, scene: Scene) -> EncodeJob:
        """Describe the encode of a scene by this choice."""
        width, height = scene.size
        encoding = Encoding(
            width,
            height,
            fps=scene.video.fps / choice.factor,
            frames=choice.coded_frames(scene.frames),
            group=None,
            depth=scene.video.depth,
            colour=scene.has_colour,
            is_checked=scene.is_checked,
            muxer="matroska" if scene.is_delivered else "",
        )
        return EncodeJob(self.encoder_for(choice, scene.video.fps), encoding)

    def delay_frames(self, choice: Choice) -> int:
        """Return the frames by which interpolating holds the picture back, however fast it is.

        The frame after a key frame cannot be made before the next key frame has come, or the next
        two for a method that looks beyond the pair.
        """
        key_frames_ahead = 2 if self.method.traits.sees_outside else 1
        return key_frames_ahead * choice.factor - 1
