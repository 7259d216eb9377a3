"""Prediction of the error at a distance and rate that were not run."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.common import values
from mcfruc.common.arrays import Floats, psnr
from mcfruc.common.errors import InputError, Notify, log_notice
from mcfruc.common.parallel import available_cores
from mcfruc.common.spelling import option_name
from mcfruc.fit.analysis import analyse_series
from mcfruc.fit.predictor import Grid, Predictions, Predictor, make_predictor, predict_grid
from mcfruc.fit.predictor_file import load_predictor
from mcfruc.fit.series import Series, read_series
from mcfruc.results.manifest import read_manifest
from mcfruc.results.schema import SERIES
from mcfruc.results.tables import read_table, with_labels

COLUMNS = (
    "sequence",
    "series",
    *SERIES[1:],
    "distance",
    "bpp",
    "kbps",
    "model",
    "value",
    "low",
    "high",
    "psnr_db",
    "extrapolates",
    "heldout_error_pct",
    "validated_best",
)
_MOST_POINTS = 1000
"""Each point takes a row for every series and model, so this limit bounds the table."""
_HIGHEST_BPP = 16
"""This is more than uncompressed video has."""
_LEAST_FACTOR = 2
"""At a lower factor, no frame lies between two key frames."""
_MOST_NAMED_SERIES = 3
"""A warning names this many series, and only counts the others."""


@dataclass(frozen=True)
class _Request:
    """The points that are asked for: every one of the distances at every one of the rates."""

    distances: Floats
    rates: Floats
    """The rates in bits per pixel, with NaN for the uncompressed source, or else in kbit/s."""
    is_in_kbps: bool

    @classmethod
    def parse(cls, distance: object, bpp: object, kbps: object) -> "_Request":
        if kbps is not None and bpp is not None:
            raise InputError(f"Give {option_name('bpp')} or {option_name('kbps')}, not both.")
        parse_distance = partial(values.number, most=values.LONGEST_DISTANCE)
        distances = values.several(distance, option_name("distance"), parse_distance)
        if kbps is None:
            rates = values.several(bpp, option_name("bpp"), _parse_bpp)
        else:
            rates = values.several(kbps, option_name("kbps"), values.number)
        if len(distances) * len(rates) > _MOST_POINTS:
            raise InputError(
                f"Ask for at most {_MOST_POINTS} pairs of distance and rate at a time."
            )
        return cls(np.array(distances), np.array(rates), is_in_kbps=kbps is not None)

    def distances_for(self, series: Series) -> Floats:
        if series.context.is_coding:
            return self.distances
        return self.distances[self.distances >= _LEAST_FACTOR]


def predict(
    folder: str | Path,
    distance: float | str | Iterable[float],
    bpp: float | str | Iterable[float | None] | None = None,
    *,
    kbps: float | str | Iterable[float] | None = None,
    best: bool = False,
    notify: Notify = log_notice,
) -> pd.DataFrame:
    """Predict the error at distances and rates that need not have been run.

    This is what `mcfruc predict` prints. Nothing is written.

    Args:
        folder: The results folder of a run.
        distance: i for coding and D for FRUC, in frames, up to 10000: one value or a list.
        bpp: The rate in bits per coded pixel, up to 16: one value or a list. None is the
            uncompressed source.
        kbps: In place of `bpp`, one rate or several in kbit/s.
        best: Whether to keep only each series' `validated_best` row.
        notify: A function that receives each warning, such as one about extrapolation.

    Returns:
        A table with a row for each series and model, the baseline included. `value` is the error
        in code values², and `low` and `high` bound its 95% prediction interval; each is NaN if
        the data do not determine it. `validated_best` marks the row of each series with the least
        `heldout_error_pct`, and `extrapolates` a point outside the measured range.
        `distance`, `bpp` and `kbps` name the point, and `psnr_db` is `value` as a PSNR.

    Raises:
        InputError: An argument is out of range, the measured tables are missing or damaged, or
            the folder has FRUC alone and `distance` is below 2.

    Example:
        >>> import mcfruc
        >>> run = mcfruc.run_experiment("clip.y4m", "out", only="fruc", factors=[2, 4], bpp=0.2)
        >>> table = mcfruc.predict(run.out, distance=3, bpp=None)
        >>> list(table["model"].unique())
        ['paper', 'physical', 'best_fit', 'baseline']
    """
    folder = Path(folder)
    request = _Request.parse(distance, bpp, kbps)
    every_series = list(read_series(folder, read_manifest(folder)["fit"], notify))
    sequences = read_table(folder, "sequences").set_index("sequence")
    usable = [series for series in every_series if len(request.distances_for(series))]
    if not usable:
        raise InputError(
            f"{folder}: it has FRUC alone, which needs a {option_name('distance')} of at least "
            f"{_LEAST_FACTOR}."
        )
    grids = [_make_grid(request, series, sequences) for series in usable]
    if request.is_in_kbps and any(np.isnan(grid.bpp).any() for grid in grids):
        raise InputError(
            f"{option_name('kbps')} needs each sequence's size and frame rate, and "
            f"{folder}/sequences.csv lacks one, or has only assumed it."
        )
    predictors = [_predictor_of(series, folder) for series in usable]
    with ThreadPoolExecutor(available_cores()) as pool:  # NumPy releases the GIL.
        predictions = list(pool.map(predict_grid, predictors, grids))
    _warn(request, every_series, predictions, best, notify)
    table = with_labels(pd.concat(map(_table, predictions), ignore_index=True))
    return table[table["validated_best"]].reset_index(drop=True) if best else table


def _parse_bpp(value: object, name: str) -> float:
    """Parse a rate. The uncompressed source gives NaN."""
    if str(value).strip().lower() == "none":
        return np.nan
    return values.number(value, name, most=_HIGHEST_BPP)


def _make_grid(request: _Request, series: Series, sequences: pd.DataFrame) -> Grid:
    """Give the requested points in both units of rate. `sequences` is indexed by name."""
    distance = request.distances_for(series)[:, None]
    sequence = sequences.loc[series.keys["sequence"]]
    fps = np.nan if sequence["fps_origin"] == "assumed" else sequence["fps"]
    coded_fps = np.full_like(distance, fps) if series.keys["structure"] == "gop" else fps / distance
    kbps_per_bpp = sequence["width"] * sequence["height"] * coded_fps / 1000
    if request.is_in_kbps:
        bpp = request.rates / kbps_per_bpp
    else:
        bpp = np.tile(request.rates, (len(distance), 1))
    return Grid(distance, bpp, kbps=bpp * kbps_per_bpp)


def _predictor_of(series: Series, folder: Path) -> Predictor:
    """Load the predictor that the last fit saved, or else fit the series again."""
    return load_predictor(folder, series) or make_predictor(analyse_series(series))


def _table(predictions: Predictions) -> pd.DataFrame:
    """Make one series' rows, ordered by distance, then by rate, and then by model."""
    grid = predictions.grid
    estimates = predictions.estimates.values()
    per_point = {
        "distance": np.broadcast_to(grid.distance, grid.bpp.shape),
        "bpp": grid.bpp,
        "kbps": grid.kbps,
        "extrapolates": predictions.extrapolates,
    }
    per_model = {
        "value": [estimate.value for estimate in estimates],
        "low": [estimate.low for estimate in estimates],
        "high": [estimate.high for estimate in estimates],
        "heldout_error_pct": [estimate.heldout_error_pct for estimate in estimates],
        "validated_best": list(predictions.is_best),
    }
    columns: dict[str, object] = dict(predictions.series.keys)
    columns["model"] = list(predictions.estimates) * grid.bpp.size
    for name, array in per_point.items():
        columns[name] = array.repeat(len(estimates))
    for name, arrays in per_model.items():
        columns[name] = np.stack(arrays, axis=-1).ravel()
    table = pd.DataFrame(columns)
    return table.assign(psnr_db=psnr(table["value"])).reindex(columns=COLUMNS)


def _warn(
    request: _Request,
    every_series: list[Series],
    predictions: list[Predictions],
    best: bool,
    notify: Notify,
) -> None:
    """Give each warning once, with the series that it is about."""
    affected: dict[str, list[Series]] = {}
    for series in every_series:
        if len(request.distances_for(series)) < len(request.distances):
            warning = f"FRUC needs a factor of at least {_LEAST_FACTOR}, so it is left out."
            affected.setdefault(warning, []).append(series)
    for predicted in predictions:
        for warning in _doubts(predicted, best):
            affected.setdefault(warning, []).append(predicted.series)
    for warning, its_series in affected.items():
        names = [str(series) for series in its_series[:_MOST_NAMED_SERIES]]
        if len(its_series) > _MOST_NAMED_SERIES:
            names.append(f"and {len(its_series) - _MOST_NAMED_SERIES} more")
        notify(f"Warning: {warning} ({'; '.join(names)})")


def _doubts(predictions: Predictions, best: bool) -> Iterator[str]:
    """Yield the warnings about one series' predictions."""
    estimates = predictions.estimates.values()
    lacks_value = np.isnan([estimate.value for estimate in estimates])
    lacks_interval = np.isnan([estimate.low for estimate in estimates])
    if lacks_value.any():
        yield "The tables do not determine some values. Run more distances or rates."
    if (lacks_interval & ~lacks_value).any():
        yield (
            "Some intervals are empty, since the model's own error cannot be measured. Run at "
            "least three distances and three rates."
        )
    for axis, place in predictions.places.items():
        if place.is_outside.any():
            yield f"This extrapolates beyond the {axis}s that were run."
    if best and not predictions.is_best.any(axis=0).all():
        yield "No model could be validated, so there is no best row."
