"""The method `overlapped`: motion searched both ways, and overlapped compensation."""

from collections.abc import Iterator, Sequence

from mcfruc.common.arrays import Picture
from mcfruc.fruc.key_frame import PreparedFrame, check_pair, prepare_key_frame
from mcfruc.fruc.render import render_frame
from mcfruc.fruc.voting import vote
from mcfruc.motion import MOTION_VERSION
from mcfruc.motion.acceleration import NO_ACCELERATIONS, Accelerations
from mcfruc.motion.bidirectional import Motion, search_both_ways
from mcfruc.motion.sampling import moment


class Overlapped:
    """The interpolator whose blocks tile the key frames, so one search serves every position."""

    version = 3, MOTION_VERSION
    search_step = 0.25

    def prepare(self, picture: Picture) -> PreparedFrame:
        return prepare_key_frame(picture, half_pel_chroma=True)

    def between(
        self, first: PreparedFrame, second: PreparedFrame, factor: int, positions: Sequence[int]
    ) -> Iterator[Picture]:
        check_pair(first, second)
        motion = search_both_ways(first.luma, second.luma)
        return render_positions(first, second, motion, NO_ACCELERATIONS, factor, positions)


def render_positions(
    first: PreparedFrame,
    second: PreparedFrame,
    motion: Motion,
    accelerations: Accelerations,
    factor: int,
    positions: Sequence[int],
) -> Iterator[Picture]:
    """Yield the frame at each position, rendered from the vectors that pass through it."""
    for position in positions:
        time = moment(position, factor)
        votes = vote(motion.fields, motion.trust, time, accelerations)
        yield render_frame(first, second, votes, time, motion.lighting)
