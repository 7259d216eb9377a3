"""What the paper's model expects of each choice."""

from collections.abc import Mapping

import numpy as np

from mcfruc.common.arrays import Floats
from mcfruc.fit.fitting import Fits, fit_model
from mcfruc.fit.models.paper import PaperModel
from mcfruc.fit.models.protocol import Points, Setting
from mcfruc.jobs.advice.trial import Choice, frame_errors

# γ shows only in how compression passes through, which these fits must not see. It is the paper's.
_MODEL = PaperModel(exact=False, gamma=2)


def uncompressed_errors(choice: Choice) -> Floats:
    """The mean MSE at each position from 1 to D − 1, from uncompressed key frames."""
    errors = frame_errors(choice, choice.clip.lumas(choice.keys))
    return np.asarray(errors[:-1].reshape(-1, choice.factor).mean(axis=0)[1:])


def _between(factor: int, key_mse: float) -> Points:
    positions = np.arange(1.0, factor)
    return Points(np.full_like(positions, factor), positions, np.full_like(positions, key_mse))


def fit_interpolation(setting: Setting, errors: Mapping[int, Floats]) -> Fits:
    points = Points(*np.hstack([_between(factor, 0)[:3] for factor in errors]))
    return fit_model(_MODEL, setting, points, np.concatenate(list(errors.values()))[None])


def expected_mse(fit: Fits, factor: int, key_mse: float) -> float:
    """Over all output frames, given the MSE of the coded ones."""
    return float((key_mse + fit.predict(_between(factor, key_mse)).sum()) / factor)
