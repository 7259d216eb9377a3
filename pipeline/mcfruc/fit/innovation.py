"""σq² and σw² of each sequence, from a straight line through innovation.csv.

In the paper's signal model, what no translation explains at a distance i ≤ L is 2σw² + 2i·σq².
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Floats
from mcfruc.common.errors import InputError, Notify
from mcfruc.fit.bend import MOST_STRAIGHT_BEND, bend_of
from mcfruc.fit.bootstrap import BlockDraws, interval
from mcfruc.fit.frame_numbers import without_repeats
from mcfruc.fit.options import PAPER_MEMORY
from mcfruc.fit.remedies import run_with
from mcfruc.results.manifest import read_manifest
from mcfruc.results.quantities import MEAN_SLOPE, ParameterValue
from mcfruc.results.tables import ROUNDING, has_table, read_table, table_path

# The method's own error, which no choice of frames shows. These cover its misses on synthetic
# video, which scripts/bench_parameters.py lists. Each is a share of σq², of σw², and a constant.
_SLOPE_ERROR = np.array([0.03, 0.003, 0.002])
_NOISE_ERROR = np.array([0.05, 0.02, 0.1])


@dataclass(frozen=True)
class InnovationFit:
    """A sequence's σq² and σw²."""

    innovation_variance: ParameterValue
    basic_noise: ParameterValue
    for_formulas: tuple[float, float] = (np.nan, np.nan)
    """The two as the formulas take them: 0 where the curve leaves no room for one."""

    @classmethod
    def missing(cls, reason: str) -> "InnovationFit":
        return cls(ParameterValue(reason=reason), ParameterValue(reason=reason))


NOT_MEASURED = InnovationFit.missing(
    "It is measured on the video, and innovation.csv has no rows for this one. Run again."
)


def fit_innovations(
    folder: Path, sequences: pd.Index, memory: int, notify: Notify
) -> dict[str, InnovationFit]:
    """Fit the curve of each sequence that has one, over the distances up to `memory`."""
    path = table_path(folder, "innovation")
    if not path.exists():
        return {}
    curves = read_table(folder, "innovation")
    _check_curves(path, curves, sequences)
    frames = {}
    if has_table(folder, "innovation_frames"):
        per_frame = without_repeats(read_manifest(folder), read_table(folder, "innovation_frames"))
        frames = dict(iter(per_frame.groupby("sequence")))
    fits = {}
    for name, curve in curves.sort_values("distance").groupby("sequence"):
        obstacle = _obstacle(curve, memory)
        if obstacle:
            fits[name] = InnovationFit.missing(obstacle)
            continue
        used = curve[curve["distance"] <= memory].dropna(subset="residual_variance")
        by_frame = _errors_by_frame(used, frames.get(name))
        if by_frame is None:
            notify(
                f"{name}: innovation_frames.csv does not match its curve, so σq² has no interval."
            )
        fits[name] = _fit_line(used, by_frame)
    return fits


def _check_curves(path: Path, curves: pd.DataFrame, sequences: pd.Index) -> None:
    """Refuse edited rows that would turn into a plausible line."""
    problems = {
        "has a sequence that is not in sequences.csv": ~curves["sequence"].isin(sequences),
        "has an empty or impossible distance": ~(curves["distance"] >= 1),
        "has a negative residual_variance": curves["residual_variance"] < 0,
        "repeats another": curves.duplicated(["sequence", "distance"]),
    }
    for problem, is_bad in problems.items():
        if is_bad.any():
            raise InputError(
                f"{path}: data row {is_bad.argmax() + 1} {problem}. Correct or delete the row."
            )


def _obstacle(curve: pd.DataFrame, memory: int) -> str:
    """Say why no line can be drawn through a curve, or return nothing."""
    if len(curve) < 2:
        return "It needs two distances, and so three frames without a cut."
    is_scored = curve["residual_variance"].notna()
    if not is_scored.any():
        return "No block stays clear of the border: the picture is too small, or moves too fast."
    if (is_scored & (curve["distance"] <= memory)).sum() < 2:
        return f"It needs two distances up to L. {run_with('memory', PAPER_MEMORY)}"
    return ""


def _errors_by_frame(curve: pd.DataFrame, frames: pd.DataFrame | None) -> pd.DataFrame | None:
    """Tabulate the errors as [(frame, pixels), distance], or None unless they give the curve."""
    if frames is None:
        return None
    table = frames.pivot_table("residual_variance", ["frame", "pixels"], "distance")
    table = table.reindex(columns=curve["distance"])
    pixels = table.index.get_level_values("pixels").to_numpy()
    means = pixels @ table.to_numpy() / max(pixels.sum(), 1)
    is_whole = np.allclose(means, curve["residual_variance"], rtol=ROUNDING)
    return table if is_whole and not (curve["frames"] > len(table)).any() else None


def _replicates(by_frame: pd.DataFrame | None) -> tuple[Floats, int] | None:
    """Return the curve in each bootstrap replicate, and the number of blocks."""
    if by_frame is None:
        return None
    errors = by_frame.to_numpy()
    frames, pixels = by_frame.index.to_frame().to_numpy().T
    row, point = np.indices(errors.shape).reshape(2, -1)
    # A frame's errors at all distances stay together, in the block of its longest pair.
    longest = np.full(len(row), by_frame.columns.max())
    draws = BlockDraws.of(frames[row] - longest, longest)
    if draws is None:
        return None
    changes = draws.changes(errors.ravel(), pixels[row], point, errors.shape[1])
    return pixels @ errors / pixels.sum() + changes, draws.blocks


def _fit_line(curve: pd.DataFrame, by_frame: pd.DataFrame | None) -> InnovationFit:
    distances = curve["distance"].to_numpy(float)
    errors = curve["residual_variance"].to_numpy()
    if not errors.any():
        return replace(InnovationFit.missing("The frames do not change."), for_formulas=(0, 0))
    # Its two rows turn a curve into σq² and σw².
    to_parameters = np.linalg.pinv(np.column_stack([2 * distances, np.full(len(distances), 2)]))
    slope, noise = (to_parameters @ errors).tolist()
    rises = slope > _SLOPE_ERROR @ (0, abs(noise), 1)
    if not rises:
        to_parameters = np.outer([0, 1], np.full(len(distances), 0.5 / len(distances)))
        slope, noise = (to_parameters @ errors).tolist()
    resampled = _replicates(by_frame)

    def estimate(row: int, own_error: Floats) -> ParameterValue:
        value = float(to_parameters[row] @ errors)
        if resampled is None:
            return ParameterValue(value, status="fitted")
        curves, blocks = resampled
        margin = float(own_error @ (slope, abs(noise), 1))
        low, high = interval(value, curves @ to_parameters[row], blocks, margin)
        return ParameterValue(value, low, high, status="fitted")

    innovation_variance = replace(
        estimate(0, _SLOPE_ERROR),
        note=f"It is half the slope of innovation.csv, at distances {distances[0]:g} to "
        f"{distances[-1]:g}.",
    )
    basic_noise = _at_least_zero(estimate(1, _NOISE_ERROR))
    if not rises:
        reason = "The error that no translation explains does not rise with the distance."
        innovation_variance = ParameterValue(reason=reason)
    elif len(distances) > 2 and abs(bend_of(distances, errors)) > MOST_STRAIGHT_BEND:
        innovation_variance, basic_noise = _marked_as_bent(
            innovation_variance, basic_noise, distances, errors
        )
    return InnovationFit(innovation_variance, basic_noise, (slope, max(noise, 0)))


def _at_least_zero(noise: ParameterValue) -> ParameterValue:
    """Make 0 of an estimate just below it, and withhold one that lies surely below."""
    if noise.value >= 0:
        return noise
    if noise.high > 0:
        return replace(noise, value=0.0, note="The line ends below 0, so the curve shows no noise.")
    return ParameterValue(reason="The curve steepens, so its line leaves no room for any noise.")


def _marked_as_bent(
    slope: ParameterValue, noise: ParameterValue, distances: Floats, errors: Floats
) -> tuple[ParameterValue, ParameterValue]:
    """Mark σq² as a mean slope. Widen σw²'s interval to where the curve's first step points."""
    way = "steepens" if bend_of(distances, errors) > 0 else "flattens"
    slope = replace(
        slope, status=MEAN_SLOPE, note=f"{slope.note} That curve {way}, so this is its mean slope."
    )
    if noise.reason:
        return slope, noise
    first_slope = (errors[1] - errors[0]) / (distances[1] - distances[0])
    pointed_to = max(float(errors[0] - first_slope * distances[0]) / 2, 0)
    return slope, replace(
        noise,
        low=float(np.minimum(noise.low, pointed_to)),
        high=float(np.maximum(noise.high, pointed_to)),
        note=noise.note or f"The curve {way}, so its line does not end at the noise alone.",
    )
