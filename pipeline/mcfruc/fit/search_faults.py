"""Why a series' errors may tell of its search and not of the video, so that no verdict follows."""

import pandas as pd

from mcfruc.common.spelling import flag
from mcfruc.fit.verdict import Record, undecided
from mcfruc.results.schema import EXPERIMENTS, MOTIONLESS_METHODS

_MOST_RANGE_SHARE = 0.05
"""Beyond this share of blocks at the range, a wider search mostly lowers the error by a tenth."""
_BLEND_TOLERANCE = 1.01
"""On a still scene a search has nothing to gain, so a tie with `blend` is no fault."""


def search_fault(rows: pd.DataFrame) -> Record | None:
    """Return the verdict that withholds judgement from these rows of one series, if one is due.

    The rows have the columns' common names. The uncompressed ones decide.
    """
    for row in rows[rows["bpp"].isna()].itertuples():
        where = f"At {EXPERIMENTS[row.experiment].distance_symbol} = {row.distance:g}"
        if row.search_range > 0 and pd.isna(row.range_share):
            reason = "The table does not say how often this search ends at its range."
            return undecided(reason, "Repeat the run.")
        if row.range_share > _MOST_RANGE_SHARE:
            option = flag("methods" if row.method else "estimators")
            return undecided(
                f"{where}, the search often ends at its range, so it misses some of the motion.",
                f"Add a variant with a wider range to {option}, such as wide=full:range="
                f"{min(4 * row.search_range, 128):g}.",
            )
        follows_motion = row.method and row.method not in MOTIONLESS_METHODS and row.theta != 1
        if follows_motion and row.value > _BLEND_TOLERANCE * row.blend_mse:
            return undecided(
                f"{where}, this method is worse than blend, which ignores motion.",
                f"Add a better method to {flag('methods')}, or lower {flag('factors')}.",
            )
    return None
