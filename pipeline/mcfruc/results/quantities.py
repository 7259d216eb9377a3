"""The parameters of parameters.csv as a reader meets them: symbol, meaning and unit."""

from dataclasses import dataclass

from mcfruc.results.schema import OUR_MODEL, PAPER_MODEL
from mcfruc.results.summary import SHOWN_MODELS

PER_FRAME = "innovation_variance"
PER_SECOND = "innovation_variance_per_second"


@dataclass(frozen=True)
class Quantity:
    """A parameter as a reader meets it."""

    symbol: str
    meaning: str
    unit: str = ""
    experiment: str = "coding"
    """The experiment that gives it, if the run has both."""
    models: tuple[str, ...] = SHOWN_MODELS
    is_in_both_experiments: bool = True
    """Whether the other experiment can give it too."""


_VARIANCE = "code values²"

QUANTITIES = {
    "image_variance": Quantity("σv²", "the picture's variance", _VARIANCE),
    "image_rho": Quantity("ρ", "the correlation of neighbouring pixels"),
    PER_FRAME: Quantity(
        "σq²",
        "the paper's motion complexity: the change that no translation explains",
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
    "fading": Quantity(
        "λ",
        "the rate at which the changes fade",
        "per frame",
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

WHICH_TO_CITE = (
    f"Cite the {OUR_MODEL} model's σq², which comes from the error's initial slope against "
    "distance. The paper's model fits one slope to all distances and rates, so its σq² is lower if "
    "the curve flattens, and moves when rates are added."
)
