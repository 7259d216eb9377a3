"""The tables of a results folder, their columns, and the names of its files.

docs/tables.md says what the columns mean.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from mcfruc.common.files import digest

REPORT_PAGE = "report.html"
DETAILS = "details"
"""The subfolder of all tables but the TOP_TABLES."""
KBPS_RUN = "kbps"
"""The subfolder of the run that `--paper-kbps` adds."""
TOP_TABLES = ("parameters", "claims", "coding", "fruc", "sequences")

HOLDS = "holds"
FAILS = "fails"
UNDECIDED = "undecided"
ALL_SEQUENCES = "all sequences"
"""The `sequence` of a verdict that compares the sequences."""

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

SERIES = ("sequence", "experiment", "structure", "estimator", "method", "encoder")
PREDICTOR = ("sequence", "experiment", "estimator", "method")
"""Series that agree in these share their uncompressed rows."""
CODING_KEYS = (
    "sequence",
    "structure",
    "estimator",
    "encoder",
    "distance",
    "target_bpp",
    "qp",
    "crf",
)
LABELS = ("series", "rate")
"""These columns restate others in a text that is never empty, so that grouping loses no row."""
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

_ANY_SERIES = ("sequence", "series", *SERIES[1:])
_RATE = ("rate", "target_bpp", "target_kbps", "qp", "crf")
_CODING = ("sequence", "structure", "estimator", "encoder", "distance", *_RATE)
_FRUC = ("sequence", "method", "encoder", "factor", "position", *_RATE)
_RESIDUAL = ("reference_mse", "residual_variance", "rho_h", "rho_v", "inner_rho", "intra_share")
_ENCODES = ("frames", "phases", "coded_mse", "coded_psnr_db", "coarsest_share")
_SEARCH = ("search_step", *FULL_SEARCH_COLUMNS, "range_share")
_INTERPOLATED = ("key_mse", "mse", "psnr_db", "known_frame_mse", *METRIC_COLUMNS, *CHROMA_COLUMNS)
_ESTIMATE = ("value", "low", "high")

_MEASURED: dict[str, tuple[str, ...]] = {
    "sequences": (
        "sequence",
        "width",
        "height",
        "depth",
        "fps",
        "fps_origin",
        "start",
        "frames",
        "luma_variance",
        "luma_rho",
        "motion_spread",
        "cuts",
        "repeats",
        "cleanup",
    ),
    "coding": (
        *_CODING,
        "distance_s",
        "bpp",
        "kbps",
        *_RESIDUAL,
        *CHROMA_COLUMNS,
        *_ENCODES,
        *_SEARCH,
        "stream",
    ),
    "coding_frames": (*_CODING, "frame", "distance_s", *_RESIDUAL, "inter_pixels"),
    "coding_acf": (*_CODING, "k", "l", "distance_s", "measured", *ACF_MODELS),
    "fruc": (
        *_FRUC,
        "distance_s",
        "bpp",
        "kbps",
        *_INTERPOLATED,
        "blend_mse",
        *_ENCODES,
        *_SEARCH,
        "theta",
    ),
    "fruc_frames": (*_FRUC, "frame", "distance_s", *_INTERPOLATED),
    "innovation": (
        "sequence",
        "distance",
        "distance_s",
        "residual_variance",
        "frames",
        "scored_share",
    ),
    "innovation_frames": ("sequence", "distance", "frame", "residual_variance", "pixels"),
    "pictures": (
        *_ANY_SERIES,
        "kind",
        "distance",
        *_RATE,
        "frame",
        "value",
        "error_scale",
        *PICTURES,
    ),
}
_FITTED: dict[str, tuple[str, ...]] = {
    "parameters": (
        "sequence",
        "model",
        "parameter",
        *_ESTIMATE,
        "unit",
        "status",
        *_ANY_SERIES[1:],
        "reason",
        "note",
    ),
    "claims": (
        *_ANY_SERIES,
        "claim",
        "main",
        "verdict",
        *_ESTIMATE,
        "p_value",
        "reason",
        "remedy",
        "rule",
    ),
    "points": (
        *_ANY_SERIES,
        "distance",
        *_RATE,
        "distance_s",
        "bpp",
        "met_rate",
        "compression_mse",
        *_ESTIMATE,
        "blocks",
        PAPER_MODEL,
        BEST_FIT,
        OUR_MODEL,
    ),
    "fits": (*_ANY_SERIES, "model", "parameter", *_ESTIMATE, "status"),
    "fit_quality": (
        *_ANY_SERIES,
        "model",
        "points",
        "r2",
        "error_pct",
        "predicted_distance_error_pct",
        "predicted_inside_error_pct",
        "predicted_outside_error_pct",
        "predicted_rate_error_pct",
        "beats_baseline",
        "verdict",
        "note",
    ),
    "formula_range": (
        *_ANY_SERIES,
        "lowest_rate",
        "highest_rate",
        "shortest_distance",
        "longest_distance",
        "points",
        "points_within",
        "reason",
    ),
    "rate_distortion": (
        *_ANY_SERIES,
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
    "acf_quality": (
        *_CODING,
        "model",
        "distance_s",
        "rms_error",
        "heldout_distance_rms_error",
        "heldout_rate_rms_error",
    ),
    "error_budget": (
        *_ANY_SERIES,
        "factor",
        *_RATE,
        "bpp",
        "mse",
        "noise_and_innovation",
        "motion_error",
        "compression_error",
        "gamma",
        "gamma_low",
        "gamma_high",
    ),
    "checks": (
        *_ANY_SERIES,
        "check",
        "against",
        "distance",
        "verdict",
        *_ESTIMATE,
        "reason",
        "remedy",
    ),
    "bd_rate": ("sequence", "distance", "anchor", "encoder", "bd_rate_pct", "overlap_db", "reason"),
}

COLUMNS = _MEASURED | _FITTED
"""The columns of each table, with its keys first."""
MEASURED_TABLES = tuple(_MEASURED)
FITTED_TABLES = tuple(_FITTED)
INNOVATION_TABLES = ("innovation", "innovation_frames")
"""Every run measures these, whatever its experiments."""

TEXT_COLUMNS = frozenset(
    (
        *SERIES,
        *LABELS,
        "main",
        "met_rate",
        "lowest_rate",
        "highest_rate",
        "model",
        "parameter",
        "status",
        "stream",
        "fps_origin",
        "cleanup",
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
COUNT_COLUMNS |= {"shortest_distance", "longest_distance", "points_within"}

_CODED = ("sequence", "structure", "estimator", "encoder", "distance", "target_bpp")
_MADE_UP = ("sequence", "method", "encoder", "factor", "position", "target_bpp")
REQUIRED: dict[str, tuple[str, ...]] = COLUMNS | {
    "sequences": ("sequence", "luma_variance", "luma_rho"),
    "coding": (*_CODED, "bpp", *_RESIDUAL[:2], "phases", "search_step"),
    "coding_frames": (*_CODED, "frame", *_RESIDUAL[:2]),
    "coding_acf": (*_CODED, "k", "l", "measured"),
    "fruc": (*_MADE_UP, "bpp", "key_mse", "mse", "phases", "search_step", "theta"),
    "fruc_frames": (*_MADE_UP, "frame", "key_mse", "mse"),
    "innovation": ("sequence", "distance", "residual_variance"),
}
"""What a table cannot do without. Its other columns, and its LABELS, may be absent."""


def table_file(name: str) -> str:
    """Return the path of a table within a results folder."""
    return f"{name}.csv" if name in TOP_TABLES else f"{DETAILS}/{name}.csv"


def series_label(experiment: str, structure: str, estimator: str, method: str, encoder: str) -> str:
    """Return the text of the column `series`. A parameter may be of no series at all."""
    if not experiment:
        return "whole sequence"
    label = f"coding {structure}/{estimator}" if experiment == "coding" else f"FRUC {method}"
    return label if encoder == DEFAULT_ENCODER else f"{label} on {encoder}"


@dataclass(frozen=True)
class ExperimentKind:
    """The words, tables and columns of the coding experiment or of the FRUC experiment."""

    label: str
    error_name: str
    short_error_name: str
    axis_label: str
    short_axis_label: str
    distance_symbol: str
    distance_option: str
    usual_distances: tuple[int, ...]
    """The default of that option, which is enough to judge every claim."""
    tables: tuple[str, ...]
    """Its measurements fill these: the pooled table first, and the per-frame table second."""
    common_names: Mapping[str, str]
    """The fits rename these columns, so that both experiments look alike."""


EXPERIMENTS = {
    "coding": ExperimentKind(
        label="coding",
        error_name="coding residual",
        short_error_name="residual",
        axis_label="Residual variance (code values²)",
        short_axis_label="Variance (code values²)",
        distance_symbol="i",
        distance_option="distances",
        usual_distances=(1, 2, 3, 4, 6),
        tables=("coding", "coding_frames", "coding_acf"),
        common_names={
            "reference_mse": "compression_mse",
            "residual_variance": "value",
        },
    ),
    "fruc": ExperimentKind(
        label="FRUC",
        error_name="FRUC error",
        short_error_name="error",
        axis_label="FRUC MSE (code values²)",
        short_axis_label="MSE (code values²)",
        distance_symbol="D",
        distance_option="factors",
        usual_distances=(2, 4, 6),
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
