"""parameters.csv: one value of each parameter for each sequence."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcfruc.common.spelling import flag
from mcfruc.fit.linearity import FEW_PHASES
from mcfruc.fit.paper_formula import gamma_point, gives_power_law, power_law_points
from mcfruc.fit.remedies import (
    MOVING_CLIP,
    adding,
    more_distances,
    more_rates,
    our_search,
    run_with,
)
from mcfruc.fit.search_faults import search_fault
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import Record
from mcfruc.results.quantities import PER_FRAME, PER_SECOND, QUANTITIES, ParameterValue
from mcfruc.results.rows import SequenceRow
from mcfruc.results.schema import (
    EXPERIMENTS,
    MOTIONLESS_METHODS,
    OUR_MODEL,
    PAPER_MODEL,
    PAPER_SEARCH,
    SERIES,
)
from mcfruc.results.tables import rows_by_series

_NEED_RATES = ("compression_gain", "masking_exponent")
"""Only several rates can determine these."""
_NEED_MOTION = ("gamma", "displacement_gain", "displacement_exponent")
"""A method that ignores motion says nothing about these."""

_NEED_PHASES = ("initial_growth", "noise_floor", "fading", "displacement_exponent")
"""These come from comparing the distances, which must score the same frames."""

_WIDEST_FACTOR = 10
"""A value is left empty if its interval reaches further than this factor to both sides."""
_OTHER_VALUES_FIT = "Other values fit as well."
_NO_INTERVAL = "The clip is too short for an interval."


def parameter_table(
    every_series: Iterable[Series], fits: pd.DataFrame, laws: pd.DataFrame, sequences: pd.DataFrame
) -> pd.DataFrame:
    """Make parameters.csv from the main series, and from fits, rate_distortion and sequences."""
    fits_by_series = rows_by_series(fits)
    laws_by_series = rows_by_series(laws.dropna(subset="alpha"))
    sources: dict[str, dict[str, _Source]] = {}
    for series in every_series:
        if not series.is_main:
            continue
        key = tuple(series.keys.values())
        fitted = {
            (row.model, row.parameter): ParameterValue(row.value, row.low, row.high, row.status)
            for row in fits_by_series[key]
        }
        for law in laws_by_series[key][:1]:  # That of the shortest distance.
            alpha = ParameterValue(law.alpha, law.alpha_low, law.alpha_high, "fitted")
            beta = ParameterValue(law.beta, law.beta_low, law.beta_high, "fitted")
            fitted |= {(PAPER_MODEL, "alpha"): alpha, (PAPER_MODEL, "beta"): beta}
        of_sequence = sources.setdefault(series.keys["sequence"], {})
        of_sequence[series.context.experiment] = _Source(series, fitted)
    facts = {row.sequence: row for row in sequences.itertuples()}
    return pd.DataFrame(
        row for name in sources for row in _sequence_rows(facts[name], sources[name])
    )


@dataclass(frozen=True)
class _Source:
    """A series that gives parameters, with what the fits found for it."""

    series: Series
    fits: dict[tuple[str, str], ParameterValue]
    """Its estimates, by model and parameter."""

    def row(self, model: str, name: str) -> Record:
        """Make a parameter's row, without the columns that name the parameter."""
        keys = {column: self.series.keys[column] for column in SERIES[1:]}
        fit = self.fits.get((model, name))
        if self.series.keys["method"] in MOTIONLESS_METHODS and name in _NEED_MOTION:
            remedy = adding(self.series.settings, "methods", [PAPER_SEARCH], "")
            return keys | _empty(f"This method ignores motion. {remedy}")
        if name in _NEED_PHASES and not self.series.has_all_phases:
            return keys | _empty(f"{FEW_PHASES} {run_with('phases', 'all')}")
        if fit is None or fit.status == "unidentified":
            return keys | _empty(self._why_unidentified(model, name))
        if fit.status == "at_bound":
            reason = (
                f"The fit ends at its bound of {fit.value:g}, so it is no estimate: the model's "
                "curve has another shape than these errors."
            )
            return keys | _empty(reason, fit.status)
        if name == "gamma" and fit.value <= 0:
            reason = "The method beats the search that sees the frame by more than any γ explains."
            return keys | _empty(reason)
        if fit.low * _WIDEST_FACTOR < fit.value < fit.high / _WIDEST_FACTOR:
            return keys | _empty(_OTHER_VALUES_FIT)
        estimate = {"value": fit.value, "low": fit.low, "high": fit.high, "status": fit.status}
        return keys | estimate | {"note": " ".join(self._notes(model, name, fit))}

    def _why_unidentified(self, model: str, name: str) -> str:
        series = self.series
        if name in ("alpha", "beta"):
            return f"It needs two encodes that met their rates. {more_rates(series.settings)}"
        if np.isnan(series.measured).all():
            return "No error is above 0, so there is nothing to fit."
        if name == "gamma" and np.isnan(series.innovation.for_formulas).any():
            return f"It needs σq² and σw². {series.innovation.basic_noise.reason}"
        if name == "gamma" or (model, name) not in self.fits:
            return "It needs the known-frame error of a picture with some detail. Run again."
        if name in _NEED_RATES:
            return f"It needs several rates that differ. {more_rates(series.settings)}"
        if series.is_still:
            return f"The frames do not change. {MOVING_CLIP}"
        if name == "initial_growth" and series.unequal_pixels:
            return f"The distances score different pixels. {our_search(series.settings)}"
        if len(set(series.points.distance)) < 2:
            remedy = more_distances(series.settings, series.context.experiment)
            return f"It needs two distances. {remedy}"
        if name in ("initial_growth", "noise_floor") and series.best_quality_curve(1) is None:
            return f"Compression hides it at every rate. {our_search(series.settings)}"
        return _OTHER_VALUES_FIT

    def _notes(self, model: str, name: str, fit: ParameterValue) -> Iterator[str]:
        series = self.series
        if name == "gamma":
            factor = series.points.distance[gamma_point(series)]
            yield f"This is at D = {factor:g}. error_budget.csv has the other factors."
            if fit.value < 1:
                yield "The paper assumes at least 1, so its formula is drawn with 1."
            fault = search_fault(series.at_distances(factor), series.settings)
            if fault:
                yield fault["reason"]
        if name == "fading" and fit.status == "fixed":
            yield self._why_no_fading(model)
        if name in ("alpha", "beta"):
            points = power_law_points(series)
            distance = next(at for at, used in points.items() if gives_power_law(series, used))
            rates = series.column("bpp")[points[distance]]
            span = f"{rates.min():.2g} to {rates.max():.2g} bpp"
            yield f"This is at distance {distance:g}, from {span}."
        if fit.status == "fitted" and np.isnan(fit.low):
            yield _NO_INTERVAL

    def _why_no_fading(self, model: str) -> str:
        if self.fits[model, "memory_applies"].value:
            return "It is fixed at 0, since changes that last L frames fit better."
        if self.series.is_still:
            return "It is fixed at 0, since the frames do not change."
        if len(set(self.series.points.distance)) < 3:
            return "It is fixed at 0, since fitting it takes three distances."
        return "It is fixed at 0, since fading does not improve the fit."


def _empty(reason: str, status: str = "unidentified") -> Record:
    return {"status": status, "reason": reason}


def _sequence_rows(facts: SequenceRow, sources: dict[str, _Source]) -> Iterator[Record]:
    """Yield one sequence's rows. `facts` is its row of sequences.csv."""
    for model in (PAPER_MODEL, OUR_MODEL):
        for name, quantity in QUANTITIES.items():
            if model in quantity.models:
                names = {"sequence": facts.sequence, "model": model, "parameter": name}
                yield names | {"unit": quantity.unit} | _estimate(facts, sources, name)


def _estimate(facts: SequenceRow, sources: dict[str, _Source], name: str) -> Record:
    any_source = next(iter(sources.values()))
    if name in ("image_variance", "image_rho"):
        return _image_statistic(facts.luma_rho if name == "image_rho" else facts.luma_variance)
    if name == PER_FRAME:
        return _from_curve(any_source.series.innovation.innovation_variance)
    if name == "basic_noise":
        return _from_curve(any_source.series.innovation.basic_noise)
    if name == PER_SECOND:
        return _per_second(_estimate(facts, sources, PER_FRAME), facts)
    quantity = QUANTITIES[name]
    if quantity.experiment not in sources and not quantity.is_in_both_experiments:
        return _empty(f"It needs the other experiment. {run_with('only', *EXPERIMENTS)}")
    return sources.get(quantity.experiment, any_source).row(quantity.models[0], name)


def _from_curve(estimate: ParameterValue) -> Record:
    if estimate.reason:
        return _empty(estimate.reason)
    if np.isnan(estimate.low):
        return vars(estimate) | {"note": f"{estimate.note} {_NO_INTERVAL}".strip()}
    return dict(vars(estimate))


def _image_statistic(value: float) -> Record:
    if np.isnan(value):
        return _empty("The frames are flat.")
    return {"value": value, "status": "measured"}


def _per_second(per_frame: Record, facts: SequenceRow) -> Record:
    if "value" not in per_frame:
        return per_frame
    if facts.fps_origin == "assumed" or not facts.fps > 0:
        return _empty(f"The frame rate is unknown. Give it with {flag('fps')}.")
    return per_frame | {end: per_frame[end] * facts.fps for end in ("value", "low", "high")}
