"""The tables of a results folder, their columns, and the names of its files.

docs/tables.md says what the columns mean.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from mcfruc.common.files import digest
from mcfruc.common.spelling import flag

REPORT_PAGE = "report.html"

DEFAULT_ENCODER = "x264"
"""The encoder that a table, a label or a file name means if it names none."""
BASELINE = "baseline"
"""What stands in place of a model's name for plain interpolation."""
PAPER_MODEL = "paper"
"""The paper's formula with the sequence's own parameters. Nothing in it is fitted to the errors."""
BEST_FIT = "best_fit"
"""The same formula with whatever coefficients fit best. Those are no parameters of the video."""
OUR_MODEL = "physical"
"""The model that stands beside the paper's wherever a person reads."""
INTER_ONLY = "x264"
"""The estimator of x264's own residual, without its intra blocks."""
WHOLE_PICTURE = "x264_whole"
"""The same with its intra blocks filled in."""
PAPER_SEARCH = "halfpel"
"""The estimator and the method that follow the paper's setting."""
MOTIONLESS_METHODS = ("repeat", "blend")
INNER_MARGIN = 32
"""The pixels on each side that the `inner_` columns leave out; at most a quarter of a side."""

_SERIES = ("sequence", "experiment", "structure", "estimator", "method")
SERIES = (*_SERIES, "encoder")
PREDICTOR = ("sequence", "experiment", "estimator", "method")
"""Series that agree in these share their uncompressed rows."""
_CODING = ("sequence", "structure", "estimator", "distance", "distance_s", "target_bpp")
CODING_KEYS = (*_CODING, "encoder", "qp", "crf")
_FRUC = ("sequence", "method", "factor", "position", "distance_s", "target_bpp")
_RESIDUAL = ("reference_mse", "residual_variance", "rho_h", "rho_v", "intra_share")
ACF_MODELS = ("full", "separable", "markov", "coloured")
METRIC_COLUMNS = ("ssim", "vmaf")
CHROMA_COLUMNS = ("cb_mse", "cr_mse")
FULL_SEARCH_COLUMNS = ("search_block", "search_range")
"""These are empty for every other search."""
PICTURES = ("original", "prediction", "error", "vectors")

NAME_ORDER: dict[str, tuple[str, ...]] = {
    "encoder": (DEFAULT_ENCODER, "x265", "vp9", "av1", "vvc", "svtav1"),
    "structure": ("drop", "gop"),
    "estimator": (INTER_ONLY, WHOLE_PICTURE, "halfpel", "full"),
    "method": ("repeat", "blend", "halfpel", "overlapped", "curved", "minterpolate", "dis", "full"),
}
"""The order of the series of one sequence. Users' names follow the built-in ones."""
RATES = ("bpp", "kbps", "qp", "crf")
"""These options are the units of rate. A sequence has only one of them in a run."""
ROW_NUMBERS = ("distance", "factor", "target_bpp", "qp", "crf", "frame", "l", "k")
"""The columns that tell the measured rows of one series apart, in the order of sorting."""

_FIRST: dict[str, tuple[str, ...]] = {
    "sequences": (
        "sequence",
        "width",
        "height",
        "fps",
        "frames",
        "luma_variance",
        "luma_rho",
        "start",
        "fps_origin",
        "cuts",
        "repeats",
        "motion_spread",
    ),
    "coding": (*_CODING, "bpp", "kbps", *_RESIDUAL, "frames", "stream", "target_kbps"),
    "coding_frames": (*_CODING, "frame", *_RESIDUAL, "inter_pixels"),
    "coding_acf": (*_CODING, "k", "l", "measured", *ACF_MODELS[:3]),
    "fruc": (*_FRUC, "bpp", "kbps", "key_mse", "mse", "psnr_db", "frames", "target_kbps"),
    "fruc_frames": (*_FRUC, "frame", "key_mse", "mse", "psnr_db"),
    "innovation": (
        "sequence",
        "distance",
        "distance_s",
        "residual_variance",
        "frames",
        "scored_share",
    ),
    "innovation_frames": ("sequence", "distance", "frame", "residual_variance", "pixels"),
    "points": (
        *_SERIES,
        "distance",
        "distance_s",
        "target_bpp",
        "target_kbps",
        "bpp",
        "compression_mse",
        "value",
        "low",
        "high",
        "blocks",
    ),
    "fits": (*_SERIES, "model", "parameter", "value", "low", "high", "status"),
    "fit_quality": (
        *_SERIES,
        "model",
        "points",
        "r2",
        "error_pct",
        "heldout_distance_error_pct",
        "heldout_rate_error_pct",
        "predicted_distance_error_pct",
        "predicted_rate_error_pct",
        "verdict",
        "note",
    ),
    "rate_distortion": (
        *_SERIES,
        "distance",
        "points",
        "alpha",
        "alpha_low",
        "alpha_high",
        "beta",
        "beta_low",
        "beta_high",
        "error_pct",
    ),
    "acf_quality": (*_CODING, "model", "rms_error"),
    "claims": (*_SERIES, "claim", "value", "low", "high", "verdict", "rule"),
    "error_budget": (
        *SERIES,
        "factor",
        "target_bpp",
        "target_kbps",
        "qp",
        "bpp",
        "mse",
        "noise_and_innovation",
        "motion_error",
        "compression_error",
        "gamma",
        "gamma_low",
        "gamma_high",
    ),
    "checks": (*SERIES, "check", "value", "low", "high", "verdict"),
    "bd_rate": ("sequence", "distance", "anchor", "encoder", "bd_rate_pct", "overlap_db", "reason"),
    "pictures": (
        *SERIES,
        "kind",
        "distance",
        "target_bpp",
        "target_kbps",
        "qp",
        "frame",
        "value",
        "error_scale",
        *PICTURES,
    ),
    "parameters": (
        "sequence",
        "model",
        "parameter",
        "value",
        "low",
        "high",
        "unit",
        "status",
        *SERIES[1:],
        "reason",
        "note",
    ),
}
"""The columns that each table was first released with."""

_CELL = ("encoder", "qp")
_ADDED: dict[str, tuple[str, ...]] = {
    "sequences": ("depth",),
    "coding": (
        "phases",
        "inner_residual_variance",
        *_CELL,
        "coded_mse",
        "search_step",
        "crf",
        *CHROMA_COLUMNS,
        "coded_psnr_db",
        *FULL_SEARCH_COLUMNS,
        "range_share",
    ),
    "coding_frames": (*_CELL, "crf"),
    "coding_acf": ("coloured", *_CELL, "crf"),
    "fruc": (
        "phases",
        "known_frame_mse",
        "inner_known_frame_mse",
        *_CELL,
        "coded_mse",
        "search_step",
        "theta",
        "ssim",
        "vmaf",
        "crf",
        *CHROMA_COLUMNS,
        "coded_psnr_db",
        *FULL_SEARCH_COLUMNS,
        "range_share",
        "blend_mse",
    ),
    "fruc_frames": ("known_frame_mse", *_CELL, "ssim", "vmaf", "crf", *CHROMA_COLUMNS),
    "points": ("paper", "exact", "extended", "physical", *_CELL, "crf", BEST_FIT),
    "fits": ("encoder",),
    "fit_quality": (
        "heldout_inside_error_pct",
        "heldout_outside_error_pct",
        "beats_baseline",
        "encoder",
        "predicted_inside_error_pct",
        "predicted_outside_error_pct",
    ),
    "rate_distortion": ("encoder",),
    "acf_quality": ("heldout_distance_rms_error", "heldout_rate_rms_error", *_CELL, "crf"),
    "claims": ("encoder", "reason", "remedy"),
    "checks": ("reason", "remedy", "against", "distance"),
    "error_budget": ("crf",),
    "bd_rate": ("bd_rate_frame_mean_pct",),
    "pictures": ("crf",),
}
"""Later columns go at the end, and may be absent on reading."""

COLUMNS = {name: columns + _ADDED.get(name, ()) for name, columns in _FIRST.items()}

INNOVATION_TABLES = ("innovation", "innovation_frames")
"""Every run measures these, whatever its experiments."""

OPEN_ENDED = ("points",)
"""These tables end in a further column of numbers for each model that came after these."""

TEXT_COLUMNS = frozenset(
    (
        *SERIES,
        "model",
        "parameter",
        "status",
        "stream",
        "fps_origin",
        "verdict",
        "note",
        "claim",
        "rule",
        "check",
        "beats_baseline",
        "anchor",
        "reason",
        "kind",
        *PICTURES,
        "across",
        "against",
        "condition",
        "remedy",
        "unit",
    )
)

COUNT_COLUMNS = frozenset(
    ("width", "height", "frames", "frame", "start", "distance", "factor", "position", "k", "l")
) | {"points", "blocks", "cuts", "repeats", "inter_pixels", "pixels", "phases", "depth"}

FITTED_FROM: dict[str, tuple[str, ...]] = {
    "sequences": ("sequence", "luma_variance", "luma_rho"),
    "coding": (*_CODING[:4], "target_bpp", "bpp", "reference_mse", "residual_variance"),
    "coding_frames": (*_CODING[:4], "target_bpp", "frame", *_RESIDUAL[:2]),
    "coding_acf": (*_CODING[:4], "target_bpp", "k", "l", "measured"),
    "fruc": (*_FRUC[:4], "target_bpp", "bpp", "key_mse", "mse"),
    "fruc_frames": (*_FRUC[:4], "target_bpp", "frame", "key_mse", "mse"),
    "innovation": ("sequence", "distance", "residual_variance"),
    "innovation_frames": _FIRST["innovation_frames"],
}
"""What fitting cannot do without. The other columns of these tables may be absent."""

REQUIRED = _FIRST | FITTED_FROM


def series_label(experiment: str, structure: str, estimator: str, method: str, encoder: str) -> str:
    label = f"coding {structure}/{estimator}" if experiment == "coding" else f"FRUC {method}"
    return label if encoder == DEFAULT_ENCODER else f"{label} on {encoder}"


@dataclass(frozen=True)
class ExperimentKind:
    """The words, tables and columns of the coding experiment or of the FRUC experiment."""

    label: str
    error_name: str
    axis_label: str
    short_axis_label: str
    distance_symbol: str
    distance_flag: str
    usual_distances: str
    """A value of that flag that is enough to judge every claim."""
    tables: tuple[str, ...]
    """Its measurements fill these: the pooled table first, and the per-frame table second."""
    common_names: Mapping[str, str]
    """The fits rename these columns, so that both experiments look alike."""


EXPERIMENTS = {
    "coding": ExperimentKind(
        label="coding",
        error_name="coding residual",
        axis_label="Residual variance (code values²)",
        short_axis_label="Variance (code values²)",
        distance_symbol="i",
        distance_flag=flag("distances"),
        usual_distances="1,2,3,4,6",
        tables=("coding", "coding_frames", "coding_acf"),
        common_names={
            "reference_mse": "compression_mse",
            "residual_variance": "value",
        },
    ),
    "fruc": ExperimentKind(
        label="FRUC",
        error_name="FRUC error",
        axis_label="FRUC MSE (code values²)",
        short_axis_label="MSE (code values²)",
        distance_symbol="D",
        distance_flag=flag("factors"),
        usual_distances="2,4,6",
        tables=("fruc", "fruc_frames"),
        common_names={
            "factor": "distance",
            "key_mse": "compression_mse",
            "mse": "value",
        },
    ),
}


def file_stem(sequence: str) -> str:
    """Return the name if it is plain, or else a plain form that a hash keeps distinct."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", sequence).strip("_.-")[:80]
    return plain if plain == sequence else f"{plain or 'sequence'}-{digest(sequence)[:8]}"


def series_stem(keys: Mapping[str, str]) -> str:
    """Make the start of a file's name from those of the series columns that `keys` has."""
    named = {**keys, "encoder": ""} if keys.get("encoder") == DEFAULT_ENCODER else keys
    return "_".join(map(file_stem, filter(None, map(named.get, SERIES))))
