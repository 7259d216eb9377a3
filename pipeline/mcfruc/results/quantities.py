"""The parameters of parameters.csv as a reader meets them: symbol, meaning and unit."""

from dataclasses import dataclass

import numpy as np

from mcfruc.results.schema import OUR_MODEL, PAPER_MODEL

PER_FRAME = "innovation_variance"
PER_SECOND = "innovation_variance_per_second"
MEAN_SLOPE = "mean_slope"
"""The status of a σq² whose curve is not straight."""


@dataclass(frozen=True)
class ParameterValue:
    """A parameter's value and 95% interval, as in parameters.csv. By default it is not known."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    status: str = "unidentified"
    reason: str = ""
    """Why there is no value."""
    note: str = ""


@dataclass(frozen=True)
class Quantity:
    """A parameter as a reader meets it."""

    symbol: str
    meaning: str
    unit: str = ""
    experiment: str = "coding"
    """The experiment that gives it, if the run has both."""
    models: tuple[str, ...] = (PAPER_MODEL, OUR_MODEL)
    """The models that list it, all with one value. It belongs to the first."""
    is_in_both_experiments: bool = True
    """Whether the other experiment can give it too."""


_VARIANCE = "code values²"

QUANTITIES = {
    "image_variance": Quantity("σv²", "the picture's variance", _VARIANCE),
    "image_rho": Quantity("ρ", "the correlation of neighbouring pixels"),
    PER_FRAME: Quantity(
        "σq²",
        "the change in each frame that no translation explains",
        f"{_VARIANCE} per frame",
    ),
    PER_SECOND: Quantity("σq²", "the same per second", f"{_VARIANCE} per second"),
    "basic_noise": Quantity("σw²", "the noise before compression", _VARIANCE),
    "gamma": Quantity(
        "γ",
        "how many times larger the search's error is when it cannot see the frame",
        experiment="fruc",
        is_in_both_experiments=False,
    ),
    "alpha": Quantity(
        "α", "the exponent of the compression noise β·r^(−α), at r bpp", models=(PAPER_MODEL,)
    ),
    "beta": Quantity("β", "that noise at 1 bpp", _VARIANCE, models=(PAPER_MODEL,)),
    "initial_growth": Quantity(
        "q₀",
        "half the initial slope of one search's residual, its rounding and the border included",
        f"{_VARIANCE} per frame",
        models=(OUR_MODEL,),
    ),
    "noise_floor": Quantity(
        "w₀", "half that residual at distance 0", _VARIANCE, models=(OUR_MODEL,)
    ),
    "fading": Quantity(
        "λ",
        "the rate at which the changes fade",
        "per frame",
        models=(OUR_MODEL,),
        is_in_both_experiments=False,
    ),
    "displacement_gain": Quantity(
        "h",
        "the factor on the search's error at D = 2, before that error levels off",
        experiment="fruc",
        models=(OUR_MODEL,),
        is_in_both_experiments=False,
    ),
    "displacement_exponent": Quantity(
        "p",
        "the power of D by which the search's error grows",
        experiment="fruc",
        models=(OUR_MODEL,),
        is_in_both_experiments=False,
    ),
    "compression_gain": Quantity(
        "g",
        "the factor by which the references' MSE is passed on",
        models=(OUR_MODEL,),
        is_in_both_experiments=False,
    ),
    "masking_exponent": Quantity(
        "n₀", "how far compression hides the other errors", models=(OUR_MODEL,)
    ),
}
"""The rows of parameters.csv, by the name in its column `parameter`."""
