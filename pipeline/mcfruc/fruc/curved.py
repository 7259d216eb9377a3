"""The method `curved`: `overlapped` along curved paths, from two key frames on each side."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mcfruc.common.arrays import Picture
from mcfruc.fruc.key_frame import PreparedFrame, check_pair, prepare_key_frame
from mcfruc.fruc.overlapped import Overlapped, render_positions
from mcfruc.motion.acceleration import estimate_accelerations
from mcfruc.motion.bidirectional import Motion, search_both_ways


@dataclass(frozen=True)
class KeyFrameWithMotion:
    """A key frame that keeps its motion to the next, since three pairs need that."""

    key: PreparedFrame
    token: object = field(default_factory=object)
    """Its key in an earlier frame's `motions`, which must not keep its pictures alive."""
    motions: dict[object, Motion] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def motion_to(self, later: "KeyFrameWithMotion") -> Motion:
        """Return the motion to a later key frame, which is searched only on the first call."""
        with self.lock:
            if later.token not in self.motions:
                check_pair(self.key, later.key)
                self.motions[later.token] = search_both_ways(self.key.luma, later.key.luma)
            return self.motions[later.token]


class Curved:
    """The interpolator that moves each block along a path with its estimated acceleration."""

    version = 2, Overlapped.version
    search_step = 0.25
    sees_outside = True

    def prepare(self, picture: Picture) -> KeyFrameWithMotion:
        return KeyFrameWithMotion(prepare_key_frame(picture, half_pel_chroma=True))

    def between(
        self,
        first: KeyFrameWithMotion,
        second: KeyFrameWithMotion,
        factor: int,
        positions: Sequence[int],
        outside: tuple[KeyFrameWithMotion | None, KeyFrameWithMotion | None] = (None, None),
    ) -> Iterator[Picture]:
        before, after = outside
        # The latest first: other threads may still be searching the earlier ones.
        later = second.motion_to(after) if after else None
        motion = first.motion_to(second)
        earlier = before.motion_to(first) if before else None
        accelerations = estimate_accelerations(earlier, motion, later)
        return render_positions(first.key, second.key, motion, accelerations, factor, positions)
