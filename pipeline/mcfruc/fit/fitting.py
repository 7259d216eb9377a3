"""Fitting one model to many versions of a series at once, and what each version determines."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Floats, Mask
from mcfruc.fit import solver
from mcfruc.fit.models.protocol import Form, Model, Parameter, Points, Setting
from mcfruc.fit.solver import Function, jacobian

_LEAST_RATIO = 1e-9


@dataclass(frozen=True)
class Fits:
    """Arrays are [version, parameter], as the solver sees them: of order 1."""

    model: Model
    setting: Setting
    scale: Floats
    scaled: Floats
    low: Floats
    high: Floats
    blind: Floats
    """[version, parameter, parameter]: projects on the directions that the data cannot see."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.model.parameters(self.setting)

    @property
    def values(self) -> Floats:
        return self.unscaled(self.scaled)

    def unscaled(self, scaled: Floats) -> Floats:
        is_logarithmic = np.array([parameter.is_logarithmic for parameter in self.parameters])
        return np.where(is_logarithmic, np.exp(scaled * is_logarithmic), scaled * self.scale)

    @property
    def is_free(self) -> Mask:
        return self.low < self.high

    @property
    def is_determined(self) -> Mask:
        return solver.determined_parameters(self.blind)

    def _function(self, points: Points) -> Function:
        def evaluate(scaled: Floats) -> Floats:
            columns = np.moveaxis(self.unscaled(scaled), -1, 0)[..., None]
            named = {p.name: column for p, column in zip(self.parameters, columns, strict=True)}
            return self.model.evaluate(self.setting, named, points)

        return evaluate

    def _residuals(self, points: Points, measured: Floats) -> Function:
        """Logarithmic, so that half costs as much as double. A value of 0 or NaN takes no part."""
        function, is_used = self._function(points), measured > 0
        divisor = np.where(is_used, measured, 1)
        weights = self.model.weights(self.setting, points) * is_used
        return lambda scaled: np.log(function(scaled) / divisor + _LEAST_RATIO) * weights

    def predict(self, points: Points) -> Floats:
        """[version, point]. NaN where equally good parameters would give another value."""
        known = np.isfinite(points.compression)
        function = self._function(points._replace(compression=np.nan_to_num(points.compression)))
        slopes = jacobian(function, self.scaled) * self.is_free[:, None, :]
        unseen = np.linalg.norm(slopes @ self.blind, axis=-1)
        is_determined = unseen <= 1e-3 * np.linalg.norm(slopes, axis=-1)
        return np.where(known & is_determined, function(self.scaled), np.nan)

    def solved(self, points: Points, measured: Floats) -> tuple["Fits", Floats]:
        """Refit from here, within these bounds, to `measured`: [version, point]."""
        shape = (len(measured), len(self.scale))
        start, low, high = (np.broadcast_to(a, shape) for a in (self.scaled, self.low, self.high))
        residuals = self._residuals(points, measured)
        scaled, costs = solver.solve(residuals, start, low, high)
        is_free = (low < high)[:, None, :]
        blind = solver.blind_directions(jacobian(residuals, scaled) * is_free)
        return replace(self, scaled=scaled, low=low, high=high, blind=blind), costs

    def versions(self, chosen: slice | NDArray[np.intp]) -> "Fits":
        arrays = ("scaled", "low", "high", "blind")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})


def fit_model(model: Model, setting: Setting, points: Points, measured: Floats) -> Fits:
    """Fit each row of `measured` in every form of the model, and keep the form that it earns."""
    parameters, forms, count = model.parameters(setting), model.forms(setting), len(measured)
    least = measured[measured > 0].min() if (measured > 0).any() else 1.0
    scale = np.array([least if parameter.is_variance else 1 for parameter in parameters])

    def per_form(attribute: str) -> Floats:
        def scaled(parameter: Parameter, form: Form) -> float:
            value = form.held.get(parameter.name, getattr(parameter, attribute))
            return float(np.log(value) if parameter.is_logarithmic else value)

        return np.repeat([[scaled(p, form) for p in parameters] for form in forms], count, axis=0)

    start, low, high = map(per_form, ("start", "low", "high"))
    guess = Fits(model, setting, scale, start, low, high, blind=np.empty(0))
    fits, costs = guess.solved(points, np.tile(measured, (len(forms), 1)))
    distances = np.array([len(set(points.distance[row > 0])) for row in measured])
    chosen = np.arange(count)
    for number, form in enumerate(forms[1:], 1):
        rival = np.arange(count) + number * count
        is_better = costs[rival] + 1e-14 < form.error_ratio**2 * costs[chosen]
        chosen = np.where(is_better & (distances >= form.least_distances), rival, chosen)
    return fits.versions(chosen)
