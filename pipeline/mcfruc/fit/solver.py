"""Bounded least squares for many small problems at once, and the fits of a model that use it.

A series needs some 700 fits for its bootstrap and validation. SciPy takes them one at a time, which
would cost more than measuring a short clip. The tests hold this solver to SciPy's answers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Floats, Mask
from mcfruc.fit.models.protocol import FitContext, Form, Model, Parameter, Points

BatchedFunction = Callable[[Floats], Floats]
"""A function from parameters [..., problem, parameter] to values [..., problem, point].

Each parameter is of order 1.
"""

_STEP = 1e-6
_MOST_ITERATIONS = 200
_LEAST_RATIO = 1e-9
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
    flat = directions * (strengths < _FLAT**2 * np.maximum(strengths[:, -1:], 1))[:, None, :]
    return np.asarray(flat @ flat.swapaxes(1, 2))


def determined_parameters(null_projector: Floats) -> Mask:
    """Return a mask of the parameters that the data determine, as [problem, parameter]."""
    return np.asarray(np.einsum("bpp->bp", null_projector) < 1e-4)


def solve(
    residuals: BatchedFunction, start: Floats, low: Floats, high: Floats, tolerance: float = 1e-10
) -> tuple[Floats, Floats]:
    """Minimise by Levenberg-Marquardt within bounds. Return the parameters and sums of squares."""
    best = np.clip(start, low, high)
    errors = residuals(best)
    costs, damping = np.sum(errors**2, axis=-1), np.full(len(best), 1e-3)
    identity, is_done = np.eye(best.shape[-1]), np.zeros(len(best), bool)
    for _ in range(_MOST_ITERATIONS):
        slopes = jacobian(residuals, best)
        gradient = np.einsum("bnp,bn->bp", slopes, errors)
        is_free = ~(((best <= low) & (gradient >= 0)) | ((best >= high) & (gradient <= 0)))
        slopes = slopes * is_free[:, None, :]
        curvature = slopes.swapaxes(1, 2) @ slopes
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
        damping = np.clip(damping * np.where(is_better, 0.2, 8), 1e-9, 1e9)
        if is_done.all():
            break
    return best, costs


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

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.model.parameters(self.context)

    @property
    def values(self) -> Floats:
        return self.unscale(self.scaled)

    def unscale(self, scaled: Floats) -> Floats:
        is_logarithmic = np.array([parameter.is_logarithmic for parameter in self.parameters])
        return np.where(is_logarithmic, np.exp(scaled * is_logarithmic), scaled * self.scale)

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
        function, is_used = self._function(points), measured > 0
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
    """Fit each row of `measured` in every form of the model, and keep the best by Form's rule."""
    parameters, forms, count = model.parameters(context), model.forms(context), len(measured)
    least = measured[measured > 0].min() if (measured > 0).any() else 1.0
    scale = np.array([least if parameter.is_variance else 1 for parameter in parameters])

    def per_form(attribute: str) -> Floats:
        def scaled(parameter: Parameter, form: Form) -> float:
            value = form.held.get(parameter.name, getattr(parameter, attribute))
            return float(np.log(value) if parameter.is_logarithmic else value)

        return np.repeat([[scaled(p, form) for p in parameters] for form in forms], count, axis=0)

    start, low, high = map(per_form, ("start", "low", "high"))
    guess = Fits(model, context, scale, start, low, high, null_projector=np.empty(0))
    fits, costs = guess.refit(points, np.tile(measured, (len(forms), 1)))
    distances = np.array([len(set(points.distance[row > 0])) for row in measured])
    chosen = np.arange(count)
    for number, form in enumerate(forms[1:], 1):
        candidate = np.arange(count) + number * count
        is_better = costs[candidate] + 1e-14 < form.error_ratio**2 * costs[chosen]
        chosen = np.where(is_better & (distances >= form.least_distances), candidate, chosen)
    return fits.select(chosen)
