"""parameters.csv: one value of each parameter for each sequence and model, chosen from fits.csv."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcfruc.common.spelling import flag
from mcfruc.fit.checks import large_border_shares
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import MORE_FRAMES, MORE_PHASES, Record
from mcfruc.results.quantities import PER_FRAME, PER_SECOND, QUANTITIES
from mcfruc.results.rows import ParameterRow, SequenceRow
from mcfruc.results.schema import (
    COLUMNS,
    INNER_MARGIN,
    INTER_ONLY,
    OUR_MODEL,
    PAPER_MODEL,
    PAPER_SEARCH,
    SERIES,
    TEXT_COLUMNS,
    WHOLE_PICTURE,
)
from mcfruc.results.summary import SHOWN_MODELS
from mcfruc.results.tables import rows_by_series

_NEED_RATES = ("alpha", "beta", "compression_gain", "masking_exponent")
"""Only several rates can determine these."""
_NEED_MOTION = (PER_FRAME, "basic_noise", "gamma", "displacement_exponent")
"""A method that ignores motion says nothing about these."""

_ANY_OTHER = "*"
"""This stands for each name that the next list lacks, such as a variant or a user's method."""
_PREFERRED_SOURCES = (
    PAPER_SEARCH,
    "curved",
    "overlapped",
    "full",
    _ANY_OTHER,
    WHOLE_PICTURE,
    INTER_ONLY,
    "blend",
    "repeat",
)
"""The estimators and methods, with the best source of parameters first."""

_WIDEST_FACTOR = 10
"""A value is left empty if its interval reaches further than this factor to both sides."""
_OTHER_VALUES_FIT = "Other values fit as well. Add distances, rates or frames."
_OUR_SEARCH = flag("estimators", PAPER_SEARCH)

_MOTION_NOTES = {
    OUR_MODEL: "This is the σq² to cite. It comes from the initial slope against distance.",
    PAPER_MODEL: "It comes from one slope for all distances and rates, and so depends on them.",
}
_GAMMA_NOTES = {
    OUR_MODEL: "This is γ at D = 2.",
    PAPER_MODEL: "It was fitted together with FRUC's own σq² and σw², which fits.csv has.",
}


def parameter_table(
    every_series: Iterable[Series],
    fits: pd.DataFrame,
    sequences: pd.DataFrame,
    checks: pd.DataFrame,
) -> pd.DataFrame:
    """Make parameters.csv from the measured series, and from the tables of these names."""
    series_by_sequence: dict[str, list[Series]] = {}
    for series in every_series:
        series_by_sequence.setdefault(series.keys["sequence"], []).append(series)
    fits_by_series = rows_by_series(fits)
    large_borders = rows_by_series(large_border_shares(checks))
    facts = {row.sequence: row for row in sequences.itertuples()}
    rows: list[Record] = []
    for name, its_series in series_by_sequence.items():
        sources = {}
        for experiment, series in choose_sources(its_series).items():
            key = tuple(series.keys.values())
            fitted = {(row.model, row.parameter): row for row in fits_by_series[key]}
            sources[experiment] = _Source(series, fitted, bool(large_borders[key]))
        rows += _sequence_rows(facts[name], sources)
    table = pd.DataFrame(rows).reindex(columns=COLUMNS["parameters"])
    texts = [column for column in table if column in TEXT_COLUMNS]
    table[texts] = table[texts].astype(object).fillna("")
    return table


def choose_sources(its_series: list[Series]) -> dict[str, Series]:
    """Choose the series that gives a sequence's parameters, for each experiment.

    Our own search comes first: it also runs on uncompressed frames, so its σq² does not depend on
    the encoder or the rates. Among equals, the first in the tables counts.
    """

    def rank(series: Series) -> int:
        predictor = series.keys["estimator"] or series.keys["method"]
        if predictor in _PREFERRED_SOURCES:
            return _PREFERRED_SOURCES.index(predictor)
        return _PREFERRED_SOURCES.index(_ANY_OTHER)

    sources: dict[str, Series] = {}
    for series in sorted(its_series, key=rank):
        sources.setdefault(series.keys["experiment"], series)
    return sources


@dataclass(frozen=True)
class _Source:
    """A series that gives parameters, with what the fits found for it."""

    series: Series
    fits: dict[tuple[str, str], ParameterRow]
    """Its rows of fits.csv, by model and parameter."""
    has_large_border_share: bool

    def row(self, model: str, name: str) -> Record:
        """Make a parameter's row, without the columns that name the parameter."""
        keys = {column: self.series.keys[column] for column in SERIES[1:]}
        fit = self.fits.get((model, name))
        if self.series.keys["method"] in ("repeat", "blend") and name in _NEED_MOTION:
            reason = f"This method ignores motion. Run with {flag('methods', 'halfpel')}."
            return keys | _empty(reason)
        if fit is None or fit.status == "unidentified":
            return keys | _empty(self._why_unidentified(model, name))
        if fit.status == "at_bound":
            reason = (
                f"The fit ends at its bound of {fit.value:g}, so it is no estimate: the model's "
                "curve has another shape than these errors. Compare the two in report.html."
            )
            return keys | _empty(reason, fit.status)
        if fit.low * _WIDEST_FACTOR < fit.value < fit.high / _WIDEST_FACTOR:
            return keys | _empty(_OTHER_VALUES_FIT)
        estimate = {"value": fit.value, "low": fit.low, "high": fit.high, "status": fit.status}
        return keys | estimate | {"note": " ".join(self._notes(model, name, fit))}

    def _why_unidentified(self, model: str, name: str) -> str:
        series = self.series
        if not any(fitted_model == model for fitted_model, _ in self.fits):
            return "This model needs measurements that an earlier release did not make. Run again."
        if np.isnan(series.measured).all():
            return "No error is above 0, so there is nothing to fit."
        if name in _NEED_RATES:
            return f"It needs several rates that differ. Add some to {series.rate_flag}."
        if series.is_still:
            return "The frames do not change. Run a moving clip."
        if name == PER_FRAME and series.unequal_pixels:
            return f"The distances score different pixels. Run with {_OUR_SEARCH}."
        if len(set(series.points.distance)) < 2:
            return f"It needs two distances. Add some to {series.context.kind.distance_flag}."
        if name in (PER_FRAME, "basic_noise") and series.best_quality_curve(1) is None:
            return f"Compression hides it at every rate. Run with {_OUR_SEARCH}."
        return _OTHER_VALUES_FIT

    def _notes(self, model: str, name: str, fit: ParameterRow) -> Iterator[str]:
        if name == PER_FRAME:
            yield _MOTION_NOTES[model]
            yield from self._doubts_about_innovation(model)
        if name == "gamma":
            yield _GAMMA_NOTES[model]
        if name == "fading" and fit.status == "fixed":
            yield self._why_no_fading(model)
        if name in ("alpha", "beta"):
            yield f"This is at distance {self._shortest_coded_distance():g}."
        if fit.status == "fitted" and np.isnan(fit.low):
            yield f"The data give no interval. {MORE_FRAMES}"

    def _shortest_coded_distance(self) -> float:
        is_coded = np.isfinite(self.series.column("bpp"))
        return float(self.series.points.distance[is_coded].min())

    def _why_no_fading(self, model: str) -> str:
        if self.fits[model, "memory_applies"].value:
            return "It is fixed at 0, since changes that last L frames fit better."
        if self.series.is_still:
            return "It is fixed at 0, since the frames do not change."
        if len(set(self.series.points.distance)) < 3:
            return "It is fixed at 0, since fitting it takes three distances."
        return "It is fixed at 0, since fading does not improve the fit."

    def _doubts_about_innovation(self, model: str) -> Iterator[str]:
        estimator = self.series.keys["estimator"]
        if estimator in (INTER_ONLY, WHOLE_PICTURE):
            yield "It depends on the encoder and the rates."
            if model == OUR_MODEL:
                yield f"With {_OUR_SEARCH} it does not."
        elif estimator not in ("", PAPER_SEARCH):
            yield "It depends on this search's block size and range."
            yield f"Add halfpel to {flag('estimators')}."
        if not self.series.context.is_coding:
            yield "It is from FRUC, which often gives another value."
            yield f"Run with {flag('only', 'coding')}."
        if not self.series.has_every_phase.all():
            yield f"Some phases are missing, which makes it less steady. {MORE_PHASES}"
        if self.has_large_border_share:
            yield f"The picture's border inflates it. Raise {flag('border')} by {INNER_MARGIN}."


def _empty(reason: str, status: str = "unidentified") -> Record:
    return {"status": status, "reason": reason}


def _sequence_rows(facts: SequenceRow, sources: dict[str, _Source]) -> Iterator[Record]:
    """Yield one sequence's rows. `facts` is its row of sequences.csv."""
    for model in SHOWN_MODELS:
        for name, quantity in QUANTITIES.items():
            if model in quantity.models:
                names = {"sequence": facts.sequence, "model": model, "parameter": name}
                yield names | {"unit": quantity.unit} | _estimate(facts, sources, model, name)


def _estimate(facts: SequenceRow, sources: dict[str, _Source], model: str, name: str) -> Record:
    if name == PER_SECOND:
        return _per_second(_estimate(facts, sources, model, PER_FRAME), facts)
    quantity = QUANTITIES[name]
    source = sources.get(quantity.experiment)
    if source is None and quantity.is_in_both_experiments:
        (source,) = sources.values()
    if source is None:
        remedy = flag("only", quantity.experiment)
        return _empty(f"It needs the other experiment. Run with {remedy}.")
    if name in ("image_variance", "image_rho"):
        return _image_statistic(facts.luma_rho if name == "image_rho" else facts.luma_variance)
    return source.row(model, name)


def _image_statistic(value: float) -> Record:
    if np.isnan(value):
        return _empty("The frames are flat.")
    return {"value": value, "status": "measured"}


def _per_second(per_frame: Record, facts: SequenceRow) -> Record:
    if "value" not in per_frame:
        return per_frame
    if facts.fps_origin == "assumed" or not facts.fps > 0:
        keys = {column: per_frame[column] for column in SERIES[1:]}
        return keys | _empty(f"The frame rate is unknown. Give it with {flag('fps')}.")
    return per_frame | {end: per_frame[end] * facts.fps for end in ("value", "low", "high")}
