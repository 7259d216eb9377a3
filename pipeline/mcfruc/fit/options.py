"""The parameters that a user can hold fixed in the fits."""

from dataclasses import dataclass
from functools import partial

from mcfruc.common import values
from mcfruc.common.options import Options, option

PAPER_MEMORY = 5
"""The paper's L: the number of frames that a change lasts."""


@dataclass(frozen=True)
class FitOptions(Options):
    """The options of the fits.

    Each is None unless it was given, so that a folder can remember which ones were.
    """

    memory: int | None = option(
        partial(values.whole_number, least=1, most=values.LONGEST_DISTANCE),
        "L",
        f"The fits' fixed L, in frames. Default: {PAPER_MEMORY}.",
    )
    displacement_variance: float | None = option(
        partial(values.number, zero=True, most=10_000),
        "PX2",
        "The fits' fixed displacement variance per axis. Default: that of the search step.",
    )
