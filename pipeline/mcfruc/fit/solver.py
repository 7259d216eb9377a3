"""Bounded least squares for many small problems at once, and the fits of a model that use it.

A series needs some 700 fits for its bootstrap and validation. SciPy takes them one at a time, which
would cost more than measuring a short clip. The tests hold this solver to SciPy's answers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Floats, Mask
from mcfruc.fit.models.protocol import FitContext, Form, Model, Parameter, Points

BatchedFunction = Callable[[Floats], Floats]
"""A function from parameters [..., problem, parameter] to values [..., problem, point].

Each parameter is of order 1.
"""

_STEP = 1e-6
"""The step of the forward differences. It is small for a parameter of order 1."""
_MOST_ITERATIONS = 200
"""A problem that has not settled by then keeps the best parameters that it has reached."""
_LEAST_RATIO = 1e-9
"""This is added to a ratio of model to measurement, since 0 has no logarithm."""
_FIRST_DAMPING = 1e-3
"""So little damping makes the first step almost that of Gauss and Newton."""
_DAMPING_AFTER_GAIN = 0.2
"""The factor on the damping after a step that lowers the cost, so that steps grow."""
_DAMPING_AFTER_LOSS = 8
"""The factor on the damping after any other step, so that steps shrink."""
_MOST_OPEN_PART = 1e-4
"""A parameter is determined if less than this of its squared length lies in open directions."""
_FLAT = 1e-5
"""The change of the errors below which the data do not determine a direction."""
_MOST_OPEN_SHARE = 1e-3
"""A value is determined if at most this share of its slope lies in directions that are open."""


def jacobian(function: BatchedFunction, at: Floats) -> Floats:
    """Return the slopes as [problem, point, parameter], by forward differences.

    The steps go up, since the formulas refuse only low values.
    """
    steps = _STEP * np.vstack([np.zeros(at.shape[-1]), np.eye(at.shape[-1])])
    results = function(at + steps[:, None, :])
    return np.moveaxis(results[1:] - results[:1], 0, -1) / _STEP


def null_space(slopes: Floats) -> Floats:
    """Return the projector on directions that change no error: [problem, parameter, parameter]."""
    strengths, directions = np.linalg.eigh(slopes.swapaxes(1, 2) @ slopes)
    strongest = np.maximum(strengths[:, -1:], 1)
    is_flat = strengths < _FLAT**2 * strongest
    flat = directions * is_flat[:, None, :]
    return np.asarray(flat @ flat.swapaxes(1, 2))


def determined_parameters(null_projector: Floats) -> Mask:
    """Return a mask of the parameters that the data determine, as [problem, parameter]."""
    diagonal = np.diagonal(null_projector, axis1=1, axis2=2)
    return np.asarray(diagonal < _MOST_OPEN_PART)


class Solution(NamedTuple):
    """The solver's result for a batch of problems."""

    values: Floats
    """The best parameters, as [problem, parameter]."""
    costs: Floats
    """Each problem's sum of squared residuals at those."""


def solve(
    residuals: BatchedFunction, start: Floats, low: Floats, high: Floats, tolerance: float = 1e-10
) -> Solution:
    """Minimise the sums of squares by Levenberg-Marquardt, within the bounds."""
    best = np.clip(start, low, high)
    errors = residuals(best)
    costs = np.sum(errors**2, axis=-1)
    damping = np.full(len(best), _FIRST_DAMPING)
    identity = np.eye(best.shape[-1])
    is_done = np.zeros(len(best), bool)
    for _ in range(_MOST_ITERATIONS):
        slopes = jacobian(residuals, best)
        gradient = np.einsum("bnp,bn->bp", slopes, errors)
        # A parameter at a bound stays there for as long as downhill lies beyond that bound.
        is_held_low = (best <= low) & (gradient >= 0)
        is_held_high = (best >= high) & (gradient <= 0)
        is_free = ~(is_held_low | is_held_high)
        slopes = slopes * is_free[:, None, :]
        curvature = slopes.swapaxes(1, 2) @ slopes
        # The two small terms keep the matrix regular where a parameter has no slope.
        curvature += identity * (damping[:, None, None] * (curvature + 1e-6) + 1e-12)
        step = np.linalg.solve(curvature, (gradient * is_free)[..., None])[..., 0]
        trial = np.clip(best - step, low, high)
        trial_errors = residuals(trial)
        trial_costs = np.sum(trial_errors**2, axis=-1)
        is_better = (trial_costs < costs) & ~is_done
        is_done |= np.abs(costs - trial_costs) <= tolerance * costs + 1e-24
        best = np.where(is_better[:, None], trial, best)
        errors = np.where(is_better[:, None], trial_errors, errors)
        costs = np.where(is_better, trial_costs, costs)
        damping = damping * np.where(is_better, _DAMPING_AFTER_GAIN, _DAMPING_AFTER_LOSS)
        damping = np.clip(damping, 1e-9, 1e9)
        if is_done.all():
            break
    return Solution(best, costs)


@dataclass(frozen=True)
class Fits:
    """A batch of fits of one model, such as one for each bootstrap replicate.

    `scaled`, `low` and `high` are [fit, parameter], scaled for the solver to be of order 1.
    """

    model: Model
    context: FitContext
    scale: Floats
    scaled: Floats
    low: Floats
    high: Floats
    null_projector: Floats
    """The projector on the directions that the data leave open: [fit, parameter, parameter]."""

    @classmethod
    def held_at(cls, model: Model, context: FitContext, values: Floats) -> "Fits":
        """Take values that were found elsewhere, as [fit, parameter]. None may be logarithmic."""
        fits, count = values.shape
        nothing_open = np.zeros((fits, count, count))
        return cls(model, context, np.ones(count), values, values, values, nothing_open)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.model.parameters(self.context)

    @property
    def values(self) -> Floats:
        return self.unscale(self.scaled)

    def unscale(self, scaled: Floats) -> Floats:
        is_logarithmic = np.array([parameter.is_logarithmic for parameter in self.parameters])
        exponents = np.where(is_logarithmic, scaled, 0)  # The others could overflow.
        return np.where(is_logarithmic, np.exp(exponents), scaled * self.scale)

    @property
    def is_free(self) -> Mask:
        return self.low < self.high

    @property
    def is_determined(self) -> Mask:
        return determined_parameters(self.null_projector)

    def _function(self, points: Points) -> BatchedFunction:
        def evaluate(scaled: Floats) -> Floats:
            columns = np.moveaxis(self.unscale(scaled), -1, 0)
            columns = columns.reshape(columns.shape + (1,) * points.distance.ndim)
            named = {p.name: column for p, column in zip(self.parameters, columns, strict=True)}
            return self.model.evaluate(self.context, named, points)

        return evaluate

    def _residuals(self, points: Points, measured: Floats) -> BatchedFunction:
        """Make the function that gives the weighted residuals. A value of 0 or NaN takes no part.

        They are logarithmic, so that half costs as much as double.
        """
        function = self._function(points)
        is_used = measured > 0
        divisor = np.where(is_used, measured, 1)
        weights = self.model.weights(self.context, points) * is_used
        return lambda scaled: np.log(function(scaled) / divisor + _LEAST_RATIO) * weights

    def predict(self, points: Points) -> Floats:
        """Return the model's values, as [fit, point], or [fit, distance, rate] for a grid.

        A value is NaN where equally good parameters would give another.
        """
        known = np.isfinite(points.compression)
        function = self._function(points._replace(compression=np.nan_to_num(points.compression)))
        values = np.where(known, function(self.scaled), np.nan)
        # The slopes cost several evaluations, and matter only for a fit with an open direction.
        open_directions = self.null_projector * self.is_free[:, :, None]
        is_open = np.linalg.norm(open_directions, axis=(1, 2)) > _MOST_OPEN_SHARE
        if is_open.any():
            slopes = jacobian(function, self.scaled[is_open])
            shape = slopes.shape[:-1]
            slopes = slopes.reshape(len(slopes), -1, len(self.scale)) * self.is_free[is_open, None]
            open_slope = np.linalg.norm(slopes @ self.null_projector[is_open], axis=-1)
            is_determined = open_slope <= _MOST_OPEN_SHARE * np.linalg.norm(slopes, axis=-1)
            values[is_open] = np.where(is_determined.reshape(shape), values[is_open], np.nan)
        return values

    def refit(self, points: Points, measured: Floats) -> tuple["Fits", Floats]:
        """Refit from these parameters to `measured`, [fit, point]. Return the fits and costs."""
        shape = (len(measured), len(self.scale))
        start, low, high = (np.broadcast_to(a, shape) for a in (self.scaled, self.low, self.high))
        residuals = self._residuals(points, measured)
        scaled, costs = solve(residuals, start, low, high)
        is_free = (low < high)[:, None, :]
        null_projector = null_space(jacobian(residuals, scaled) * is_free)
        fits = replace(self, scaled=scaled, low=low, high=high, null_projector=null_projector)
        return fits, costs

    def select(self, chosen: slice | NDArray[np.intp]) -> "Fits":
        arrays = ("scaled", "low", "high", "null_projector")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})


def fit_model(model: Model, context: FitContext, points: Points, measured: Floats) -> Fits:
    """Fit each row of `measured` in every form of the model, and keep one form for each row.

    `Form` says when a later form replaces an earlier one.
    """
    parameters = model.parameters(context)
    forms = model.forms(context)
    count = len(measured)
    least = measured[measured > 0].min() if (measured > 0).any() else 1.0
    scale = np.array([least if parameter.is_variance else 1 for parameter in parameters])

    def per_form(attribute: str) -> Floats:
        """Return `start`, `low` or `high` as [form and row, parameter]. A held value is each."""

        def scaled(parameter: Parameter, form: Form) -> float:
            value = form.held.get(parameter.name, getattr(parameter, attribute))
            return float(np.log(value) if parameter.is_logarithmic else value)

        return np.repeat([[scaled(p, form) for p in parameters] for form in forms], count, axis=0)

    start = per_form("start")
    low = per_form("low")
    high = per_form("high")
    guess = Fits(model, context, scale, start, low, high, null_projector=np.empty(0))
    fits, costs = guess.refit(points, np.tile(measured, (len(forms), 1)))
    distances = np.array([len(set(points.distance[row > 0])) for row in measured])
    chosen = np.arange(count)
    for number, form in enumerate(forms[1:], 1):
        candidate = np.arange(count) + number * count
        is_better = costs[candidate] + 1e-14 < form.error_ratio**2 * costs[chosen]
        chosen = np.where(is_better & (distances >= form.least_distances), candidate, chosen)
    return fits.select(chosen)
