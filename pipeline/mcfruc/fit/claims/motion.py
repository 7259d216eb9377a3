"""Does more complex motion give more error?"""

import numpy as np
import pandas as pd

from mcfruc.fit.series import Series
from mcfruc.fit.verdicts import Row, judged
from mcfruc.model.physical import detail

_RANKED, _FEWEST_SEQUENCES = 0.5, 4

MOTION_RULE = (
    "The rank correlation, across sequences, of motion_spread with the error at the shortest "
    "distance and highest quality that they share, divided by the picture's detail, σv²(1−ρ). "
    f"Holds if its interval is above 0; fails if that is below {_RANKED}. "
    f"Needs {_FEWEST_SEQUENCES} sequences."
)


def judge_motion(members: list[Series]) -> Row:
    """`members` is one kind of series, for each sequence."""
    usable = [one for one in members if one.motion_spread >= 0 and detail(one.setting.signal()) > 0]
    errors = list(map(_relative_errors, usable))
    shared = set.intersection(*map(set, errors)) if errors else set()
    pairs = pd.DataFrame(
        {
            "motion": [series.motion_spread for series in usable],
            "error": [own[min(shared)] if shared else np.nan for own in errors],
        }
    ).dropna()
    if len(pairs) < _FEWEST_SEQUENCES or (pairs.nunique() < 2).any():
        return judged(None, f"It needs {_FEWEST_SEQUENCES} different sequences, measured alike.")
    value = float(pairs.corr("spearman").iloc[0, 1])
    # Fisher's transformation, with the usual variance for ranks.
    margin = 1.96 * np.sqrt(1.06 / (len(pairs) - 3))
    low, high = np.tanh(np.arctanh(np.clip(value, -0.999, 0.999)) + np.array([-margin, margin]))
    verdict = True if low > 0 else False if high < _RANKED else None
    return judged(verdict, value=value, low=min(low, value), high=max(high, value))


def _relative_errors(series: Series) -> dict[tuple[float, float], float]:
    """Keyed so that the least key is the highest quality at the shortest distance."""
    # The same motion gives a detailed picture more error, and the claim is about motion alone.
    errors = series.column("value") / detail(series.setting.signal())
    rows = zip(-series.levels, series.points.distance, errors, series.is_own, strict=True)
    return {(level, distance): error for level, distance, error, is_own in rows if is_own}
