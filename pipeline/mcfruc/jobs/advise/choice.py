"""A way to spend a budget, and the one description of its encode.

Both the encodes that are measured and the commands that are printed come from `Coding.setup`.
"""

from dataclasses import dataclass
from fractions import Fraction

from mcfruc.codec.encode import EncoderSetup
from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder
from mcfruc.codec.protocol import Encoding
from mcfruc.common.values import Size
from mcfruc.fruc.methods import Method
from mcfruc.jobs.advise.scenes import Scene


@dataclass(frozen=True)
class Choice:
    """A way to spend a budget: code every `factor`-th frame, with its sides times `scale`.

    The receiver interpolates the other frames, and then enlarges all of them.
    """

    factor: int
    scale: float = 1.0

    @property
    def drops_frames(self) -> bool:
        return self.factor > 1

    @property
    def shrinks(self) -> bool:
        return self.scale < 1

    @property
    def at_full_rate(self) -> "Choice":
        """The choice that codes every frame at this one's size."""
        return Choice(1, self.scale)

    @property
    def reduction(self) -> float:
        """The source's pixels for each one that is coded."""
        return self.factor / self.scale**2

    def size(self, source: Size) -> Size:
        """Return the size of the coded pictures. Those that are shrunk have even sides."""
        if not self.shrinks:
            return source
        width, height = source
        return 2 * round(self.scale * width / 2), 2 * round(self.scale * height / 2)

    def describe(self, source: Size) -> str:
        """Say what to do, as in "code 1 frame in 3 at 176x144 and interpolate"."""
        text = f"code 1 frame in {self.factor}" if self.drops_frames else "code every frame"
        if self.shrinks:
            text += " at {}x{}".format(*self.size(source))
        return f"{text} and interpolate" if self.drops_frames else text

    def label(self, source: Size) -> str:
        """Name it briefly, as in "D = 3" or "D = 3 at 176x144"."""
        text = f"D = {self.factor}"
        if self.shrinks:
            text += " at {}x{}".format(*self.size(source))
        return text

    def coded_frames(self, frames: int) -> int:
        """Count the frames that are coded of so many. The first one is."""
        return len(range(0, frames, self.factor))


EVERY_FRAME = Choice(1)
"""Plain coding, of every frame at the source's size. Every gain is measured against it."""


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

    def setup(self, choice: Choice, scene: Scene) -> EncoderSetup:
        """Describe the encode of a scene by this choice."""
        width, height = choice.size(scene.size)
        encoding = Encoding(
            width,
            height,
            fps=scene.video.fps / choice.factor,
            frames=choice.coded_frames(scene.frames),
            group=None,
            depth=scene.video.depth,
            colour=scene.has_colour,
            is_checked=scene.checks_decode,
            muxer="matroska" if scene.is_delivered else "",
        )
        return EncoderSetup(self.encoder_for(choice, scene.video.fps), encoding)

    def delay_frames(self, choice: Choice) -> int:
        """Return the frames by which interpolating holds the picture back, however fast it is.

        The frame after a key frame cannot be made before the next key frame has come, or the next
        two for a method that looks beyond the pair.
        """
        key_frames_ahead = 2 if self.method.traits.sees_outside else 1
        return key_frames_ahead * choice.factor - 1
