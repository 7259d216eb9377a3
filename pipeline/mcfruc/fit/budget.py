"""Each FRUC error as a sum of three measured parts. Nothing here is fitted."""

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.fit.bootstrap import Resamples
from mcfruc.fit.series import Series
from mcfruc.model.physical import misplacement_error


def error_budget(series: Series, resamples: Resamples | None) -> pd.DataFrame:
    """A row for each point whose factor has an uncompressed known-frame error."""
    source, points, setting = series.uncompressed_twin, series.points, series.setting
    is_split = (source >= 0) & series.has_known_frame[source]
    if not is_split.any():
        return pd.DataFrame()
    errors, known = series.column("value"), series.column("known_frame_mse")
    step = model.Displacement(x=setting.known_frame_variance, y=setting.known_frame_variance)
    unit = misplacement_error(setting.signal(), step, points.distance, points.position)
    unit = np.where(series.has_known_frame & (unit > 0), unit, np.nan)
    gamma = 1 + (errors - known) / unit
    margin = resamples.margin(resamples.values - resamples.known_frame) if resamples else np.nan
    return series.rows.assign(
        factor=points.distance,
        mse=errors,
        noise_and_innovation=known[source],
        motion_error=errors[source] - known[source],
        compression_error=errors - errors[source],
        gamma=gamma,
        gamma_low=gamma - margin / unit,
        gamma_high=gamma + margin / unit,
    )[is_split]
