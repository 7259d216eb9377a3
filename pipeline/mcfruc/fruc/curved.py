"""`overlapped` along curved trajectories, found from two key frames on each side."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mcfruc.common.arrays import Picture
from mcfruc.fruc.key_frame import PreparedFrame, check_pair, prepare_key_frame
from mcfruc.fruc.overlapped import Overlapped, pictures
from mcfruc.motion.acceleration import accelerations
from mcfruc.motion.bidirectional import Motion, search_both_ways


@dataclass(frozen=True)
class Linked:
    """A key frame that keeps its motion to the next, since three pairs need that."""

    key: PreparedFrame
    name: object = field(default_factory=object)
    """Stands for it in another's `onward`, which must not keep its pictures alive."""
    onward: dict[object, Motion] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def motion_to(self, later: "Linked") -> Motion:
        with self.lock:
            if later.name not in self.onward:
                check_pair(self.key, later.key)
                self.onward[later.name] = search_both_ways(self.key.luma, later.key.luma)
            return self.onward[later.name]


class Curved:
    version = 2, Overlapped.version
    search_step = 0.25
    sees_outside = True

    def prepare(self, picture: Picture) -> Linked:
        return Linked(prepare_key_frame(picture, half_pel_chroma=True))

    def between(
        self,
        first: Linked,
        second: Linked,
        factor: int,
        positions: Sequence[int],
        outside: tuple[Linked | None, Linked | None] = (None, None),
    ) -> Iterator[Picture]:
        before, after = outside
        # The latest first: other threads may still be searching the earlier ones.
        later = second.motion_to(after) if after else None
        own = first.motion_to(second)
        earlier = before.motion_to(first) if before else None
        bends = accelerations(earlier, own, later)
        return pictures(first.key, second.key, own, bends, factor, positions)
