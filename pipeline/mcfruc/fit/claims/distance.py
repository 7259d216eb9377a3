"""Is the error linear in distance?"""

import numpy as np

from mcfruc import model
from mcfruc.common.arrays import Floats, Integers
from mcfruc.fit.bootstrap import Resamples
from mcfruc.fit.models.protocol import effective_distance
from mcfruc.fit.series import MOST_INTRA_CHANGE, Series
from mcfruc.fit.verdicts import TOO_SHORT, Row, judged

_STRAIGHT, _STRAIGHT_INTERVAL = 0.25, 0.75
_SLACK = 1.1

LINEARITY_RULE = (
    "The bend at the highest quality: the slope over the longer distances less that over the "
    "shorter, as a share of the overall slope. Only distances up to L count, if there are three. "
    "Otherwise the bend that the paper's own signal model has beyond L is allowed for. "
    f"Holds within ±{_STRAIGHT}, if its interval is within ±{_STRAIGHT_INTERVAL}. Fails beyond "
    f"±{_STRAIGHT} if its interval excludes 0, or if the error falls. Needs three distances, "
    "at which the references' MSE is at most half of the error. If intra blocks are left out, "
    f"their share must not move by more than {100 * MOST_INTRA_CHANGE:.0f} points over the "
    "distances."
)


def judge_linearity(series: Series, resamples: Resamples | None) -> Row:
    if series.unequal_pixels:
        return judged(None, series.unequal_pixels)
    own = series.clear_curve(3, own=True)
    if own is None:
        return judged(None, _why_no_curve(series))
    within = own[series.points.distance[own] <= series.setting.memory]
    own = within if len(set(series.points.distance[within])) >= 3 else own
    distances, values = effective_distance(series.setting, series.points)[own], series.measured[own]
    middle = 1 + int(np.argmin(np.abs(distances[1:-1] - (distances[0] + distances[-1]) / 2)))

    def bend(curve: Floats) -> Floats:
        early, late, overall = (
            (curve[..., last] - curve[..., first]) / (distances[last] - distances[first])
            for first, last in ((0, middle), (middle, -1), (0, -1))
        )
        return np.asarray((late - early) / np.where(overall > 0, overall, np.nan))

    # The signal model is this growth on top of noise, so it cannot rise faster than this.
    growth, value = _innovation_growth(series, own), float(bend(values))
    if values[-1] / values[0] <= _SLACK * growth[-1] / growth[0]:
        allowed = float(np.nan_to_num(bend(growth)))
        value -= float(np.clip(value, min(allowed, 0), max(allowed, 0)))
    if series.frames is None:  # Summary tables alone: the number is all there is to go by.
        return judged(abs(value) <= _STRAIGHT, value=value)
    if resamples is None:
        return judged(None, TOO_SHORT, value=value)
    drawn = resamples.values[:, own]
    if np.isnan(value):
        is_falling = values[0] - values[-1] >= resamples.margin(drawn[:, 0] - drawn[:, -1])
        return judged(False if is_falling else None, "The error neither rises nor surely falls.")
    margin, verdict = float(resamples.margin(bend(drawn))), None
    if abs(value) <= _STRAIGHT and abs(value) + margin <= _STRAIGHT_INTERVAL:
        verdict = True
    elif abs(value) > _STRAIGHT and abs(value) > margin:
        verdict = False
    return judged(verdict, value=value, low=value - margin, high=value + margin)


def _why_no_curve(series: Series) -> str:
    if len(set(series.points.distance[np.isfinite(series.measured)])) < 3:
        return "It needs three distances with an error above 0."
    if not series.is_own.any():
        return "Another series has the same measurements, and is judged on them."
    return "No rate has three distances at which compression is at most half of the error."


def _innovation_growth(series: Series, own: Integers) -> Floats:
    """The signal model's exact error for σq² = 1, and nothing else."""
    signal, points = series.setting.signal(1), series.points
    if series.setting.is_coding:
        return model.physical_coding_variance(signal, 0, points.distance[own])
    return model.known_frame_mse(signal, 0, points.distance[own], points.position[own])
