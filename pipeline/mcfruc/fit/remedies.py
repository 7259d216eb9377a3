"""What to do about an undecided claim or a missing parameter.

A remedy that changes the run gives its options between backticks, with their whole new values.
The page makes a command of them. None names a value that the run has had.
"""

import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from mcfruc.common.spelling import flag
from mcfruc.results.schema import EXPERIMENTS, PAPER_SEARCH, RATES

Settings = Mapping[str, Any]
"""A sequence's options in one experiment, as the manifest records them. It is empty if unknown."""

MORE_SEQUENCES = "Run more sequences together."
MOVING_CLIP = "Run a moving clip."

_USUAL_RATES = {
    "bpp": (0.02, 0.05, 0.1, 0.2, 0.5),
    "kbps": (250, 500, 1000, 2000, 4000),
    "qp": (22, 27, 32, 37),
    "crf": (22, 27, 32, 37),
}


def run_with(option: str, *items: object) -> str:
    value = ",".join(f"{item:g}" if isinstance(item, float) else str(item) for item in items)
    return f"Run again with `{shlex.join([flag(option), value])}`."


def adding(settings: Settings, option: str, items: Iterable[Any], otherwise: str) -> str:
    """Ask for a run with these items beside the option's own. If it has them, say `otherwise`."""
    given = settings.get(option)
    given = given if isinstance(given, list) else []
    new = [item for item in items if item not in given]
    if not new:
        return otherwise
    is_of_names = isinstance(new[0], str)
    return run_with(option, *(given + new if is_of_names else sorted(given + new)))


def more_frames(settings: Settings) -> str:
    if "frames" in settings:
        return run_with("frames", 2 * settings["frames"])
    return "A longer clip would tell more."


def more_distances(settings: Settings, experiment: str) -> str:
    kind = EXPERIMENTS[experiment]
    return adding(settings, kind.distance_option, kind.usual_distances, more_frames(settings))


def more_rates(settings: Settings) -> str:
    unit = next((unit for unit in RATES if isinstance(settings.get(unit), list)), "bpp")
    return adding(settings, unit, _USUAL_RATES[unit], "A larger or busier clip would tell more.")


def our_search(settings: Settings) -> str:
    """Point to our own search, which scores whole pictures, and uncompressed ones too."""
    already = f"See the estimator {PAPER_SEARCH}, which also predicts from uncompressed frames."
    return adding(settings, "estimators", [PAPER_SEARCH], already)
