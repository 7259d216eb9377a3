"""The paper's four claims about real video, each as a number, a rule and a verdict."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from mcfruc.arrays import Floats
from mcfruc.fit.bootstrap import Resamples
from mcfruc.fit.findings import TOO_LITTLE, Row
from mcfruc.fit.models import effective_distance
from mcfruc.fit.series import Series

_FALLS, _CONVEX = 0.9, 0.8
_NOTHING_TO_GAIN, _SAME_RATE = 0.01, 1.05
_STRAIGHT, _STRAIGHT_INTERVAL = 0.25, 0.75
_RANKED, _FEWEST_SEQUENCES = 0.5, 4

RULES = {
    "falls_with_rate": (
        "The share of steps to the next achieved rate that lower the error. "
        f"Holds from {_FALLS}. Needs two rates."
    ),
    "convex_in_rate": (
        "The share of triples of neighbouring rates over which the fall flattens. "
        f"Holds from {_CONVEX}. Needs three rates."
    ),
    "linear_in_distance": (
        "The bend at the highest quality: the slope over the longer distances less that over the "
        f"shorter, as a share of the overall slope. Holds within ±{_STRAIGHT}, if its interval is "
        f"within ±{_STRAIGHT_INTERVAL}. Fails beyond ±{_STRAIGHT} if its interval excludes 0, or "
        "if the error does not rise. Without per-frame tables the number alone decides. "
        "Needs three distances."
    ),
    "grows_with_motion": (
        "The rank correlation, across sequences, of motion_spread with the error at the shortest "
        "distance and highest quality that they share, divided by the picture's detail, σv²(1−ρ). "
        f"Holds if its interval is above 0; fails if that is below {_RANKED}. "
        f"Needs {_FEWEST_SEQUENCES} sequences."
    ),
}


def _row(claim: str, verdict: bool | None, **figures: float) -> Row:
    word = TOO_LITTLE if verdict is None else "holds" if verdict else "fails"
    return {"claim": claim, **figures, "verdict": word, "rule": RULES[claim]}


def series_claims(series: Series, resamples: Resamples | None) -> Iterator[Row]:
    rows = series.rows[(series.rows["value"] > 0) & series.rows["bpp"].notna()]
    slopes = []
    for _, own in rows.groupby("distance"):
        curve = own.sort_values("bpp")
        # Once the references are all but perfect, or the rate stops growing, a step is noise.
        before = curve.shift()
        is_idle = before["compression_mse"] < _NOTHING_TO_GAIN * before["value"]
        curve = curve[~(is_idle | (curve["bpp"] < _SAME_RATE * before["bpp"]))]
        slopes.append(np.diff(curve["value"]) / np.diff(curve["bpp"]))
    for claim, least, outcomes in (
        ("falls_with_rate", _FALLS, [step < 0 for own in slopes for step in own]),
        ("convex_in_rate", _CONVEX, [step > 0 for own in slopes for step in np.diff(own)]),
    ):
        share = float(np.mean(outcomes)) if outcomes else np.nan
        yield _row(claim, share >= least if outcomes else None, value=share)
    yield _linearity(series, resamples)


def _linearity(series: Series, resamples: Resamples | None) -> Row:
    claim, values, levels = "linear_in_distance", series.column("value"), series.levels
    curves = (np.flatnonzero((levels == level) & (values > 0)) for level in np.unique(levels)[::-1])
    own = next((curve for curve in curves if len(set(series.points.distance[curve])) >= 3), None)
    if own is None:
        return _row(claim, None)
    distances = effective_distance(series.setting, series.points)[own]
    middle = int(np.argmin(np.abs(distances - (distances[0] + distances[-1]) / 2)))

    def slope(curve: Floats, first: int, last: int) -> Floats:
        rise = curve[..., own[last]] - curve[..., own[first]]
        return np.asarray(rise / (distances[last] - distances[first]))

    def bend(curve: Floats) -> Floats:
        overall = slope(curve, 0, -1)
        change = slope(curve, middle, -1) - slope(curve, 0, middle)
        return change / np.where(overall > 0, overall, np.nan)

    value = float(bend(values))
    if series.frames is None:  # Summary tables alone: the number is all there is to go by.
        return _row(claim, abs(value) <= _STRAIGHT, value=value)
    if resamples is None:
        return _row(claim, None, value=value)
    if np.isnan(value):
        return _row(claim, False)
    margin, verdict = float(resamples.margin(bend(resamples.values))), None
    if abs(value) <= _STRAIGHT and abs(value) + margin <= _STRAIGHT_INTERVAL:
        verdict = True
    elif abs(value) > _STRAIGHT and abs(value) > margin:
        verdict = False
    return _row(claim, verdict, value=value, low=value - margin, high=value + margin)


def _detail(series: Series) -> float:
    """The same motion gives a detailed picture more error, and the claim is about motion alone."""
    return series.setting.image_variance * (1 - series.setting.image_rho)


def motion_claims(every_series: Iterable[Series]) -> Iterator[Row]:
    """One row per kind of series, with an empty sequence."""
    kinds: dict[tuple[str, ...], list[Series]] = {}
    for series in every_series:
        kinds.setdefault(tuple(series.keys.values())[1:], []).append(series)
    for members in kinds.values():
        usable = [series for series in members if series.motion_spread >= 0 and _detail(series) > 0]
        # Keyed so that the least key is the highest quality at the shortest distance.
        errors = [
            (s.rows.set_index([-s.levels, "distance"])["value"] / _detail(s)).to_dict()
            for s in usable
        ]
        shared = set.intersection(*map(set, errors)) if errors else set()
        ranks = pd.DataFrame(
            {
                "motion": [series.motion_spread for series in usable],
                "error": [own[min(shared)] if shared else np.nan for own in errors],
            }
        ).dropna()
        yield {**members[0].keys, "sequence": "", **_rank_correlation(ranks)}


def _rank_correlation(pairs: pd.DataFrame) -> Row:
    claim = "grows_with_motion"
    if len(pairs) < _FEWEST_SEQUENCES or (pairs.nunique() < 2).any():
        return _row(claim, None)
    value = float(pairs.corr("spearman").iloc[0, 1])
    # Fisher's transformation, with the usual variance for ranks.
    margin = 1.96 * np.sqrt(1.06 / (len(pairs) - 3))
    low, high = np.tanh(np.arctanh(np.clip(value, -0.999, 0.999)) + np.array([-margin, margin]))
    verdict = True if low > 0 else False if high < _RANKED else None
    return _row(claim, verdict, value=value, low=min(low, value), high=max(high, value))
