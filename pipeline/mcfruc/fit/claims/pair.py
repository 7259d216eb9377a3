"""Does one sequence have more error than another? The paper compares two such pairs."""

import numpy as np
import pandas as pd

from mcfruc.fit.series import rate_levels
from mcfruc.fit.verdicts import Row, judged

PAIR_RULE = (
    "The geometric mean of the ratio of their errors, over the distances and rates that they "
    "share. Holds if its interval is above 1. Fails if it is below 1, or if the interval of any "
    "one point is."
)


def judge_pair(larger: pd.DataFrame, smaller: pd.DataFrame) -> Row:
    """Each is one series' rows of points.csv."""
    # With rates, the uncompressed rows stay out: they are the same at any unit of rate.
    larger = larger.dropna(subset="bpp") if larger["bpp"].notna().any() else larger
    both = _by_place(larger).join(_by_place(smaller).add_suffix("_smaller"), how="inner")
    if both.empty:
        return judged(None)
    logs = (both["log"] - both["log_smaller"]).to_numpy()
    # Two sequences are independent, but the points of each move together, so margins do not shrink.
    margins = np.hypot(both["margin"], both["margin_smaller"]).to_numpy()
    mean, margin = logs.mean(), pd.Series(margins).mean()
    fails = mean + margin < 0 or np.any(logs + margins < 0)
    value, low, high = np.exp([mean, mean - margin, mean + margin])
    verdict = False if fails else bool(low > 1) or None
    return judged(verdict, points=len(both), value=value, low=low, high=high)


def _by_place(points: pd.DataFrame) -> pd.DataFrame:
    rows = points[points["value"] > 0]
    logs = {"log": np.log(rows["value"]), "margin": np.log(rows["high"] / rows["value"])}
    return pd.DataFrame(logs).set_index([rows["distance"].to_numpy(), rate_levels(rows)])
