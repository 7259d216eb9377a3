"""Why a series' errors may tell of its search and not of the video, so that no verdict follows."""

from typing import Any

import pandas as pd

from mcfruc.fit.remedies import Settings, adding
from mcfruc.fit.verdict import Record, undecided
from mcfruc.results.schema import EXPERIMENTS, MOTIONLESS_METHODS

_MOST_RANGE_SHARE = 0.05
"""Beyond this share of blocks at the range, a wider search mostly lowers the error by a tenth."""
_BLEND_TOLERANCE = 1.01
"""On a still scene a search has nothing to gain, so a tie with `blend` is no fault."""
_WIDEST_RANGE = 128
_CALMER_CLIP = "A clip with slower motion would tell more."


def search_fault(rows: pd.DataFrame, settings: Settings) -> Record | None:
    """Return the verdict that withholds judgement from these rows of one series, if one is due.

    The rows have the columns' common names. The uncompressed ones decide.
    """
    for row in rows[rows["bpp"].isna()].itertuples():
        where = f"At {EXPERIMENTS[row.experiment].distance_symbol} = {row.distance:g}"
        if row.search_range > 0 and pd.isna(row.range_share):
            reason = "The table does not say how often this search ends at its range."
            return undecided(reason, "Repeat the run.")
        if row.range_share > _MOST_RANGE_SHARE:
            return undecided(
                f"{where}, the search often ends at its range, so it misses some of the motion.",
                _wider_search(row, settings),
            )
        follows_motion = row.method and row.method not in MOTIONLESS_METHODS and row.theta != 1
        if follows_motion and row.value > _BLEND_TOLERANCE * row.blend_mse:
            reason = f"{where}, this method is worse than blend, which ignores motion."
            return undecided(reason, _CALMER_CLIP)
    return None


def _wider_search(row: Any, settings: Settings) -> str:
    wider = int(min(4 * row.search_range, _WIDEST_RANGE))
    if wider == row.search_range:
        return _CALMER_CLIP
    option = "methods" if row.method else "estimators"
    name = f"{row.method or row.estimator}_{wider}"
    see_it = f"See the verdict of {name}."
    if any(spelling.startswith(f"{name}=") for spelling in settings.get(option, ())):
        return see_it
    variant = f"{name}=full:step={row.search_step:g}:block={row.search_block:g}:range={wider}"
    return adding(settings, option, [variant], see_it)
