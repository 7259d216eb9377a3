"""Encoding a scene by one choice, restoring its frames, and scoring them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from itertools import islice, repeat
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from mcfruc.codec.decode import DecodeCheck, decode_pictures
from mcfruc.codec.encode import EncoderSetup, encoding_folder
from mcfruc.codec.protocol import Pass
from mcfruc.common.arrays import Floats, Picture, Plane, psnr, sample_type
from mcfruc.jobs.advise.choice import Choice, Coding
from mcfruc.jobs.advise.scenes import Scene
from mcfruc.jobs.upconvert.stream import SourceFrame, Upconverter, with_cuts
from mcfruc.jobs.upconvert.timing import ByFactor, to_length
from mcfruc.measure.metrics import METRICS, score_video
from mcfruc.video.scaling import Resizer
from mcfruc.video.statistics import mean_squared_error

_PROBED_FRAMES = 600
"""The blank frames that are coded to find an encoder's interval between I-frames."""
_PROBED_SIDE = 64
"""This is the smallest side that every encoder takes."""
_PROBED_CRF = 40
"""Any CRF would do that lies on every encoder's scale."""


@dataclass(frozen=True)
class Stream:
    """An encode that has been made."""

    path: Path
    setup: EncoderSetup
    kbps: float
    banner_kbps: float = 0
    """The part of `kbps` that is the encoder's text about itself. Only a delivery counts it."""


@dataclass(frozen=True, kw_only=True)
class Score:
    """The rate and the luma errors of an encode."""

    kbps: float
    banner_kbps: float = 0
    """The stream's `banner_kbps`."""
    mse: float
    """The mean MSE of all output frames."""
    key_mse: float
    """The mean MSE of the coded frames."""
    player_mse: float
    """The mean MSE of all frames in an ordinary player, which repeats the coded ones."""
    metrics: Mapping[str, float] = field(default_factory=dict)

    @property
    def psnr_db(self) -> float:
        return float(psnr(self.mse))

    @classmethod
    def mean(cls, scores: Sequence["Score"]) -> "Score":
        """Pool the scores of scenes that are equally long."""
        return cls(
            kbps=float(np.mean([score.kbps for score in scores])),
            banner_kbps=float(np.mean([score.banner_kbps for score in scores])),
            mse=float(np.mean([score.mse for score in scores])),
            key_mse=float(np.mean([score.key_mse for score in scores])),
            player_mse=float(np.mean([score.player_mse for score in scores])),
            metrics={
                name: float(np.mean([score.metrics[name] for score in scores]))
                for name in scores[0].metrics
            },
        )


class FrameErrors(NamedTuple):
    """The MSE of every output frame."""

    interpolated: Floats
    repeated: Floats
    """The errors in an ordinary player, which repeats the coded frames."""


@dataclass(frozen=True)
class Candidate:
    """One choice for one scene."""

    scene: Scene
    choice: Choice
    coding: Coding
    threads: int = 1
    """The threads that interpolate. One is enough where many candidates run at once."""

    @property
    def setup(self) -> EncoderSetup:
        return self.coding.setup(self.choice, self.scene)

    def originals(self) -> Iterator[Picture]:
        """Yield the frames that are coded, as the encoder gets them."""
        kept = islice(self.scene.pictures(), 0, None, self.choice.factor)
        if not self.choice.shrinks:
            return kept
        return map(Resizer(self.choice.size(self.scene.size)), kept)

    def measure(self, rate: Pass, parent_folder: Path) -> Score:
        """Encode in one pass, and score the result."""
        with encoding_folder(parent_folder) as folder:
            return self.score(self.encode(rate, folder))

    def encode(self, rate: Pass, folder: Path) -> Stream:
        """Run the pass that makes a stream. Any first pass must have been run in this folder."""
        coded = 0

        def counted_originals() -> Iterator[Picture]:
            nonlocal coded
            for picture in self.originals():
                coded += 1
                yield picture

        path = self.setup.run(rate, counted_originals(), folder)
        # A long film is not counted beforehand, and may have a few frames less than it states.
        setup = replace(self.setup, encoding=replace(self.setup.encoding, frames=coded))
        if self.scene.is_sample:
            return Stream(path, setup, _kbps_in_long_encode(path, setup))
        seconds = float(self._frames(setup) / self.scene.video.fps)
        video_kbps = 8 * setup.video_bytes(path) / seconds / 1000
        if not self.scene.is_delivered:
            return Stream(path, setup, video_kbps)
        track_bytes = sum(packet.size for packet in _packets(path, setup))
        track_kbps = 8 * track_bytes / seconds / 1000
        return Stream(path, setup, track_kbps, banner_kbps=max(track_kbps - video_kbps, 0))

    def _frames(self, setup: EncoderSetup) -> int:
        """Count the frames of the scene that an encode covers."""
        return min(self.scene.frames, setup.encoding.frames * self.choice.factor)

    def score(self, stream: Stream, metrics: Sequence[str] = ()) -> Score:
        """Decode a stream, restore its frames, and compare them with the source's."""
        errors = self.frame_errors(self._decode(stream))
        scores = {}
        for name in metrics:
            pairs = self._with_originals(self._decode(stream))
            scores[name] = float(np.mean(score_video(METRICS[name], pairs, stream.path.parent)))
        return Score(
            kbps=stream.kbps,
            banner_kbps=stream.banner_kbps,
            mse=float(errors.interpolated.mean()),
            key_mse=float(errors.interpolated[:: self.choice.factor].mean()),
            player_mse=float(errors.repeated.mean()),
            metrics=scores,
        )

    def _decode(self, stream: Stream) -> Iterator[Picture]:
        """Decode a stream, and check it against what the encoder has left beside it."""
        originals = self.originals()  # The check asks for each once, and in order.
        check = DecodeCheck(stream.setup, stream.path.parent, lambda _: next(originals))
        return decode_pictures(stream.path, stream.setup, check)

    def frame_errors(self, key_frames: Iterable[Picture]) -> FrameErrors:
        """Restore the scene from these key frames, and return the errors of all its frames."""
        interpolated, repeated = [], []
        for index, (luma, original) in enumerate(self._with_originals(key_frames)):
            interpolated.append(mean_squared_error(original, luma))
            if index % self.choice.factor == 0:
                key_frame = luma
                repeated.append(interpolated[-1])
            else:
                repeated.append(mean_squared_error(original, key_frame))
        return FrameErrors(np.array(interpolated), np.array(repeated))

    def _with_originals(self, key_frames: Iterable[Picture]) -> Iterator[tuple[Plane, Plane]]:
        """Upconvert and enlarge the key frames, and yield the scored luma with its original."""
        factor = self.choice.factor
        method = self.coding.method
        if method.code is None:  # Our methods' luma does not depend on the chroma.
            key_frames = (picture[:1] for picture in key_frames)
        converter = Upconverter(ByFactor(factor), method, method.load(), self.threads)
        frames = converter.frames(self._with_cuts(key_frames), last_duration=Fraction(factor))
        enlarge = Resizer(self.scene.size)
        wanted = to_length(frames, self.scene.frames, Fraction(1))
        restored = (enlarge(picture[:1])[0] for picture, _ in wanted)
        scored = self.scene.scored_part
        yield from zip(map(scored, restored), map(scored, self.scene.lumas()), strict=False)
        for _ in frames:  # A decode is checked once it has been read to its end.
            pass

    def _with_cuts(self, key_frames: Iterable[Picture]) -> Iterator[SourceFrame]:
        """Give each key frame its number in the scene as its time, and mark those after a cut."""
        factor = self.choice.factor
        cuts = self.scene.cuts
        timed = ((picture, Fraction(n * factor)) for n, picture in enumerate(key_frames))
        if cuts is None and self.choice.drops_frames:
            yield from with_cuts(timed)
            return
        for picture, index in timed:
            follows_cut = any(index - factor < cut <= index for cut in cuts or ())
            yield SourceFrame(picture, index, starts_scene=follows_cut)


def _kbps_in_long_encode(stream: Path, setup: EncoderSetup) -> float:
    """Return the rate of a sample, with regular I-frames as seldom as a long encode has them."""
    parent_folder = stream.parent.parent  # It outlives the folder of this one encode.
    period = _intra_period(setup, parent_folder)
    packets = _packets(stream, setup)
    # Any I-frames beyond the regular ones are at cuts, and count as the other frames do.
    regular = max(math.ceil(len(packets) / period), 1)
    intra = [index for index, packet in enumerate(packets) if packet.is_intra][:regular]
    others = [packet.size for index, packet in enumerate(packets) if index not in intra]
    # The size of an I-frame is what the others leave, so that no banner counts as part of it.
    intra_bytes = (setup.video_bytes(stream) - sum(others)) / len(intra)
    other_bytes = float(np.mean(others)) if others else intra_bytes
    frame_bytes = other_bytes + (intra_bytes - other_bytes) / period
    return 8 * frame_bytes * float(setup.encoding.fps) / 1000


class _Packet(NamedTuple):
    size: int
    is_intra: bool


def _packets(stream: Path, setup: EncoderSetup) -> list[_Packet]:
    with av.open(f"file:{stream.absolute()}", format=setup.muxer) as container:
        packets = (packet for packet in container.demux(video=0) if packet.size)
        return [_Packet(packet.size, packet.is_keyframe) for packet in packets]


@lru_cache(64)
def _intra_period(setup: EncoderSetup, parent_folder: Path) -> float:
    """Find the coded frames from one I-frame to the next, where no cut comes between.

    Each encoder has its own default, and some have another at each frame rate. So it is tried.
    """
    small = replace(setup.encoding, width=_PROBED_SIDE, height=_PROBED_SIDE, frames=_PROBED_FRAMES)
    probe = replace(setup, encoding=replace(small, colour=False))
    blank = (np.zeros((_PROBED_SIDE, _PROBED_SIDE), sample_type(small.depth)),)
    with encoding_folder(parent_folder) as folder:
        stream = probe.run(Pass(crf=_PROBED_CRF), repeat(blank, _PROBED_FRAMES), folder)
        intra = [index for index, packet in enumerate(_packets(stream, probe)) if packet.is_intra]
    if len(intra) <= 1:
        return math.inf
    return intra[-1] / (len(intra) - 1)
