"""What differs between the two experiments, apart from their measurements and formulas."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class ExperimentKind:
    """The words, tables and columns of the coding experiment or of the FRUC experiment."""

    label: str
    error_name: str
    axis_label: str
    short_axis_label: str
    distance_symbol: str
    distance_flag: str
    tables: tuple[str, ...]
    """Its measurements fill these: the pooled table first, and the per-frame table second."""
    common_names: Mapping[str, str]
    """The fits rename these columns, so that both experiments look alike."""
    known_frame_column: str
    """This column holds the error of a search that sees the frame, by its common name."""


EXPERIMENTS = {
    "coding": ExperimentKind(
        label="coding",
        error_name="coding residual",
        axis_label="Residual variance (code values²)",
        short_axis_label="Variance (code values²)",
        distance_symbol="i",
        distance_flag="--distances",
        tables=("coding", "coding_frames", "coding_acf"),
        common_names={
            "reference_mse": "compression_mse",
            "residual_variance": "value",
            "inner_residual_variance": "inner_value",
        },
        known_frame_column="value",
    ),
    "fruc": ExperimentKind(
        label="FRUC",
        error_name="FRUC error",
        axis_label="FRUC MSE (code values²)",
        short_axis_label="MSE (code values²)",
        distance_symbol="D",
        distance_flag="--factors",
        tables=("fruc", "fruc_frames"),
        common_names={
            "factor": "distance",
            "key_mse": "compression_mse",
            "mse": "value",
            "inner_known_frame_mse": "inner_value",
        },
        known_frame_column="known_frame_mse",
    ),
}
