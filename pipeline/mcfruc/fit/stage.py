"""The fit stage, which reads a folder's measured tables and writes its fitted tables."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from mcfruc.common.errors import Notify, Progress, ignore
from mcfruc.common.parallel import ProcessPool
from mcfruc.fit.analysis import (
    SeriesAnalysis,
    analyse_series,
    error_budget,
    parameter_rows,
    quality_rows,
)
from mcfruc.fit.autocorrelation import MODELLED_COLUMNS, model_acf, model_errors
from mcfruc.fit.bd_rate import encoder_bd_rates
from mcfruc.fit.bootstrap import logarithm
from mcfruc.fit.checks import compression_law_checks
from mcfruc.fit.claims import motion_claims, series_claims
from mcfruc.fit.formula_range import formula_range
from mcfruc.fit.models.paper import PaperModel
from mcfruc.fit.paper_formula import paper_rows, power_laws
from mcfruc.fit.parameters import parameter_table
from mcfruc.fit.predictor import make_predictor
from mcfruc.fit.predictor_file import pack_predictor, predictor_key, save_predictors
from mcfruc.fit.search_term import displacement_ratios
from mcfruc.fit.series import Series, read_series
from mcfruc.fit.verdict import Record
from mcfruc.results.cache import Cache, CachedCalls, cached_map
from mcfruc.results.manifest import Manifest
from mcfruc.results.schema import COLUMNS, PAPER_MODEL, table_file
from mcfruc.results.tables import (
    append_rows,
    csv_rows,
    fingerprint,
    has_table,
    read_table,
    sort_as_run,
    write_table,
)

_CODING_SERIES = ["sequence", "structure", "estimator", "encoder"]


class _FittedSeries(TypedDict):
    """What a worker returns for one series. It is a dict, since the cache stores it as JSON."""

    lines: dict[str, str]
    """Its lines of CSV, by the table's name.

    If the cache held DataFrames, adding one clip to a study would format every series of the other
    clips again. The benchmark's case `added` would take about 20% longer.
    """
    predictors: dict[str, bytes]
    """Its packed predictor, by the key under which `predict` looks for it."""


def write_fits(
    source: Path,
    target: Path,
    manifest: Manifest,
    pool: ProcessPool,
    cache: Cache | None = None,
    notify: Notify = ignore,
    progress: Progress = ignore,
) -> None:
    """Fit every series of the measured tables in `source`, and write the fitted tables."""
    every_series = list(read_series(source, manifest["fit"], notify))
    groups = list(_fit_calls(source, manifest, every_series))
    # It comes back with the models' columns.
    (target / table_file("coding_acf")).unlink(missing_ok=True)
    predictors: dict[str, bytes] = {}
    for (fitted,) in cached_map(groups, cache, pool, partial(progress, "Fitting")):
        predictors |= fitted["predictors"]
        append_rows(target, fitted["lines"])
    save_predictors(target, predictors)
    across_series = {
        "claims": motion_claims(every_series),
        "checks": displacement_ratios(every_series),
        "bd_rate": encoder_bd_rates(every_series),
    }
    for table, rows in across_series.items():
        append_rows(target, {table: csv_rows(table, pd.DataFrame(rows))})
    # The parameters come from the tables as written, so that they have the same digits as there.
    fits = read_table(target, "fits")
    laws = pd.DataFrame(columns=COLUMNS["rate_distortion"])
    if has_table(target, "rate_distortion"):
        laws = read_table(target, "rate_distortion")
    sequences = read_table(source, "sequences")
    write_table(target, "parameters", parameter_table(every_series, fits, laws, sequences))


def _fit_calls(
    source: Path, manifest: Manifest, every_series: list[Series]
) -> Iterator[CachedCalls]:
    """Yield the call for each series, and one for any rows of coding_acf.csv without a series."""
    lags_by_series = {}
    if has_table(source, "coding_acf"):
        table = sort_as_run(manifest, read_table(source, "coding_acf"))
        for key, rows in table.groupby(_CODING_SERIES, sort=False):
            lags_by_series[key] = rows
    for series in every_series:
        key = tuple(series.keys[column] for column in _CODING_SERIES)
        lags = lags_by_series.pop(key, None)
        tables = (series.rows, series.frames, lags)
        hashes = [None if table is None else fingerprint(table) for table in tables]
        known = repr(series.context), repr(series.innovation), series.settings, series.is_main
        inputs = series.keys, known, hashes
        yield CachedCalls(("fit", inputs), [partial(_fit_series, series, lags)])
    for lags in lags_by_series.values():  # Of series whose rows were deleted from coding.csv.
        yield CachedCalls(("lags", fingerprint(lags)), [partial(_without_models, lags)])


def _fit_series(series: Series, lags: pd.DataFrame | None) -> _FittedSeries:
    """Fit all models to a series. `lags` is its part of coding_acf.csv, if it has one."""
    analysis = analyse_series(series)
    return _FittedSeries(
        lines=_format_tables(_fitted_tables(analysis, lags)),
        predictors={predictor_key(series): pack_predictor(make_predictor(analysis))},
    )


def _without_models(lags: pd.DataFrame) -> _FittedSeries:
    """Keep rows of coding_acf.csv that have no series, and leave their models' columns empty."""
    tables = _lag_tables(lags, modelled=pd.DataFrame())
    return _FittedSeries(lines=_format_tables(tables), predictors={})


def _format_tables(tables: dict[str, pd.DataFrame]) -> dict[str, str]:
    return {name: csv_rows(name, table) for name, table in tables.items()}


def _fitted_tables(analysis: SeriesAnalysis, lags: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """Make one series' part of each fitted table. `lags` is its part of coding_acf.csv."""
    rows = _rows_by_table(analysis)
    tables = {}
    if lags is not None:
        modelled = model_acf(analysis, lags)
        rows["fits"] += [{"model": "coloured", **row} for row in modelled.parameters]
        tables = _lag_tables(lags, modelled.columns)
    for name, its_rows in rows.items():
        tables[name] = pd.DataFrame([analysis.series.keys | row for row in its_rows])
    return tables


def _lag_tables(lags: pd.DataFrame, modelled: pd.DataFrame) -> dict[str, pd.DataFrame]:
    lags = lags.assign(**modelled.reindex(lags.index, columns=MODELLED_COLUMNS))
    return {"coding_acf": lags, "acf_quality": model_errors(lags)}


def _rows_by_table(series_analysis: SeriesAnalysis) -> dict[str, list[Record]]:
    series = series_analysis.series
    resamples = series_analysis.resamples
    parameters = [{"model": PAPER_MODEL, **row} for row in paper_rows(series, resamples)]
    for name, analysis in series_analysis.analyses.items():
        # The best fit's coefficients bear the paper's names, but are not the video's parameters.
        if not isinstance(analysis.fit.model, PaperModel):
            rows = parameter_rows(series, analysis, resamples)
            parameters += [{"model": name, **row} for row in rows]
    fitted = {
        name: analysis.fitted
        for name, analysis in series_analysis.analyses.items()
        if analysis.freedom > 0
    }
    met_rate = np.where(series.has_missed_rate, "no", "yes").astype(object)
    points = series.rows.assign(**fitted, met_rate=met_rate)
    if resamples:
        factor = np.exp(resamples.margin(logarithm(resamples.values)))
        value = points["value"]
        points = points.assign(low=value / factor, high=value * factor, blocks=resamples.blocks)
    return {
        "points": points.to_dict("records"),
        "fits": parameters,
        "fit_quality": list(quality_rows(series_analysis)),
        "formula_range": [formula_range(series, fitted.get(PAPER_MODEL))],
        "rate_distortion": list(power_laws(series, resamples)),
        "claims": list(series_claims(series, resamples)),
        "error_budget": error_budget(series, resamples).to_dict("records"),
        "checks": list(compression_law_checks(series)),
    }
