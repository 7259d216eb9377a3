"""Bounded least squares for many small problems at once.

A series needs some 700 fits for its bootstrap and validation. SciPy takes them one at a time, which
would cost more than measuring a short clip. The tests hold this solver to SciPy's answers.
"""

from collections.abc import Callable

import numpy as np

from mcfruc.common.arrays import Floats, Mask

Function = Callable[[Floats], Floats]
"""From parameters [..., problem, parameter], each of order 1, to values [..., problem, point]."""

_STEP = 1e-6
_MOST_ITERATIONS = 200
_FLAT = 1e-5
"""A direction in which the errors change less than this is one the data cannot see."""


def jacobian(function: Function, at: Floats) -> Floats:
    """[problem, point, parameter]. Steps go up, since the formulas refuse only low values."""
    steps = _STEP * np.vstack([np.zeros(at.shape[-1]), np.eye(at.shape[-1])])
    results = function(at + steps[:, None, :])
    return np.moveaxis(results[1:] - results[:1], 0, -1) / _STEP


def blind_directions(slopes: Floats) -> Floats:
    """[problem, parameter, parameter]: projects on the directions that change no error."""
    strengths, directions = np.linalg.eigh(slopes.swapaxes(1, 2) @ slopes)
    flat = directions * (strengths < _FLAT**2 * np.maximum(strengths[:, -1:], 1))[:, None, :]
    return np.asarray(flat @ flat.swapaxes(1, 2))


def determined_parameters(blind: Floats) -> Mask:
    """[problem, parameter]."""
    return np.asarray(np.einsum("bpp->bp", blind) < 1e-4)


def solve(
    residuals: Function, start: Floats, low: Floats, high: Floats, tolerance: float = 1e-10
) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt, projected on the bounds. Returns parameters and sums of squares."""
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
