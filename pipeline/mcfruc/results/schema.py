"""The columns of every table. docs/tables.md says what they mean."""

SERIES = ("sequence", "experiment", "structure", "estimator", "method")
CODING_KEYS = ("sequence", "structure", "estimator", "distance", "distance_s", "target_bpp")
_FRUC_KEYS = ("sequence", "method", "factor", "position", "distance_s", "target_bpp")
_RESIDUAL = ("reference_mse", "residual_variance", "rho_h", "rho_v", "intra_share")
BASELINE = "baseline"
"""What stands in place of a model's name for plain interpolation."""
ACF_MODELS = ("full", "separable", "markov", "coloured")
HELD_OUT = (
    "heldout_distance_error_pct",
    "heldout_rate_error_pct",
    "predicted_distance_error_pct",
    "predicted_rate_error_pct",
)

COLUMNS: dict[str, tuple[str, ...]] = {
    "sequences": (
        *("sequence", "width", "height", "fps", "frames", "luma_variance", "luma_rho"),
        *("start", "fps_origin", "cuts", "repeats", "motion_spread"),
    ),
    "coding": (
        *(*CODING_KEYS, "bpp", "kbps", *_RESIDUAL, "frames", "stream", "target_kbps"),
        *("phases", "inner_residual_variance"),
    ),
    "coding_frames": (*CODING_KEYS, "frame", *_RESIDUAL, "inter_pixels"),
    "coding_acf": (*CODING_KEYS, "k", "l", "measured", *ACF_MODELS),
    "fruc": (
        *(*_FRUC_KEYS, "bpp", "kbps", "key_mse", "mse", "psnr_db", "frames", "target_kbps"),
        *("phases", "known_frame_mse", "inner_known_frame_mse"),
    ),
    "fruc_frames": (*_FRUC_KEYS, "frame", "key_mse", "mse", "psnr_db", "known_frame_mse"),
    "points": (
        *(*SERIES, "distance", "distance_s", "target_bpp", "target_kbps", "bpp", "compression_mse"),
        *("value", "low", "high", "blocks"),
    ),
    "fits": (*SERIES, "model", "parameter", "value", "low", "high", "status"),
    "fit_quality": (
        *(*SERIES, "model", "points", "r2", "error_pct", *HELD_OUT, "verdict", "note"),
        *("heldout_inside_error_pct", "heldout_outside_error_pct", "beats_baseline"),
    ),
    "rate_distortion": (
        *(*SERIES, "distance", "points", "alpha", "alpha_low", "alpha_high"),
        *("beta", "beta_low", "beta_high", "error_pct"),
    ),
    "acf_quality": (
        *CODING_KEYS,
        "model",
        "rms_error",
        "heldout_distance_rms_error",
        "heldout_rate_rms_error",
    ),
    "claims": (*SERIES, "claim", "value", "low", "high", "verdict", "rule"),
    "error_budget": (
        *(*SERIES, "factor", "target_bpp", "target_kbps", "bpp", "mse", "noise_and_innovation"),
        *("motion_error", "compression_error", "gamma", "gamma_low", "gamma_high"),
    ),
    "checks": (*SERIES, "check", "value", "low", "high", "verdict"),
}
OPEN_ENDED = ("points",)
"""Tables that end in further columns of numbers: one for each model."""

TEXT_COLUMNS = frozenset(
    (*SERIES, "model", "parameter", "status", "stream", "fps_origin", "verdict", "note")
) | {"claim", "rule", "check", "beats_baseline"}

COUNT_COLUMNS = frozenset(
    ("width", "height", "frames", "frame", "start", "distance", "factor", "position", "k", "l")
) | {"points", "blocks", "cuts", "repeats", "inter_pixels", "phases"}

RIM = 32
"""The pixels on each side that the `inner_` columns leave out; at most a quarter of a side."""

MEASURED = {"coding": ("coding", "coding_frames", "coding_acf"), "fruc": ("fruc", "fruc_frames")}
"""The tables that each experiment's measurements fill."""

REQUIRED: dict[str, tuple[str, ...]] = {
    "sequences": ("sequence", "luma_variance", "luma_rho"),
    "coding": (*CODING_KEYS[:4], "target_bpp", "bpp", "reference_mse", "residual_variance"),
    "coding_frames": (*CODING_KEYS[:4], "target_bpp", "frame", *_RESIDUAL[:2]),
    "coding_acf": (*CODING_KEYS[:4], "target_bpp", "k", "l", "measured"),
    "fruc": (*_FRUC_KEYS[:4], "target_bpp", "bpp", "key_mse", "mse"),
    "fruc_frames": (*_FRUC_KEYS[:4], "target_bpp", "frame", "key_mse", "mse"),
}
"""What fitting cannot do without. The other columns of these tables may be absent."""

ADDED = frozenset((*COLUMNS["fit_quality"][-3:], *COLUMNS["acf_quality"][-2:]))
"""The columns of fitted tables that an earlier release did not write."""


def series_label(experiment: str, structure: str, estimator: str, method: str) -> str:
    return f"coding {structure}/{estimator}" if experiment == "coding" else f"FRUC {method}"
