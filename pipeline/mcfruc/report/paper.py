"""The paper's ten experimental panels and two comparisons, each beside our verdict."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mcfruc.fit.claims import PAIR_RULE, judge_pair
from mcfruc.fit.verdict import Record
from mcfruc.report.alt_text import describe_figure
from mcfruc.report.axes import (
    POINT_COLUMNS,
    label_with_intra,
    set_distance_axis,
    set_value_axis,
)
from mcfruc.report.data import Keys, Tables, kinds_label, read_report_data
from mcfruc.report.html import Image, render_template
from mcfruc.report.series_plots import draw_curves
from mcfruc.report.style import RATE, encode_figure, lay_out, styled
from mcfruc.results.folder import staged
from mcfruc.results.rates import KBPS, rate_levels, requested_rates
from mcfruc.results.schema import EXPERIMENTS, INTER_ONLY
from mcfruc.results.tables import csv_text

FOLDER = "figures"
PAGE = "paper.html"

_SEQUENCES = {
    "old_town": "old_town_cross_420_720p50",
    "parkrun": "720p50_parkrun_ter",
    "ice": "ice_4cif",
    "harbour": "harbour_4cif",
}
_FIGURES = {
    6: ("old_town", "coding"),
    7: ("parkrun", "coding"),
    8: ("ice", "fruc"),
    9: ("harbour", "fruc"),
    10: ("parkrun", "fruc"),
}
"""The sequence and experiment of each figure, by its number in the arXiv version.

Panel a runs along the rate, and b along the distance.
"""
_PAIRS = (("parkrun", "old_town", "coding"), ("harbour", "ice", "fruc"))
_PAIR_COLUMNS = (
    "experiment",
    "sequence",
    "against",
    "condition",
    "points",
    "value",
    "low",
    "high",
    "verdict",
    "motion_ratio",
    "detail_ratio",
    "inter_only_value",
    "inter_only_verdict",
    "reason",
    "remedy",
)
_STATEMENTS = {
    "rate": "The error falls as the bit-rate rises, and the curve is convex.",
    "distance": "The error rises about linearly with the temporal distance.",
}
_CLAIMS = {"rate": ("falls_with_rate", "convex_in_rate"), "distance": ("linear_in_distance",)}


@dataclass(frozen=True)
class PaperPanel:
    """One panel of the paper's experimental figures, such as 6a."""

    number: str
    sequence: str
    experiment: str
    axis: str

    @property
    def stem(self) -> str:
        return f"fig{self.number}_{self.sequence}_{self.experiment}_vs_{self.axis}"

    @property
    def is_uncompressed(self) -> bool:
        return (self.experiment, self.axis) == ("fruc", "distance")


PANELS = [
    PaperPanel(f"{number}{letter}", *subject, axis)
    for number, subject in _FIGURES.items()
    for letter, axis in (("a", "rate"), ("b", "distance"))
]


def _draw_panel(
    figure: Figure, title: str, axis: str, conditions: list[tuple[str, pd.DataFrame]]
) -> pd.DataFrame:
    """Draw a row of axes for each condition, such as `equal bpp`. Return the plotted points."""
    grid = figure.subplots(len(conditions), sharey=True, squeeze=False)[:, 0]
    parts, legends = [], []
    for axes, (condition, points) in zip(grid, conditions, strict=True):
        points = points.assign(kbps=points["bpp"] * points["target_kbps"] / points["target_bpp"])
        if axis == "distance":
            across = "distance"
            set_distance_axis(axes, points)
        else:
            across = "kbps" if requested_rates(points).unit == KBPS else "bpp"
            label = RATE if across == "bpp" else "Achieved rate (kbit/s)"
            axes.set(xlabel=label, xlim=(0, 1.04 * points[across].max()))
        axes.set(title=condition, ylabel=EXPERIMENTS[points["experiment"].iloc[0]].axis_label)
        legends.append(draw_curves(axes, points.sort_values(across), across, {}))
        parts.append(
            points[[*POINT_COLUMNS, "kbps", "value", "low", "high"]].assign(condition=condition)
        )
    table = pd.concat(parts)
    set_value_axis(grid[0], table, float("inf"))
    # Each distance looks the same in both rows; each rate is another in each.
    legend = {line.get_label(): line for lines in legends for line in lines}
    lay_out(figure, title, list(legend.values()), height=1.8, gap=0.75, above=0.17)
    return table


def _primary_series(run: Tables, sequence: str, experiment: str) -> Keys | None:
    wanted = {"sequence": _SEQUENCES[sequence], "experiment": experiment}
    return next((keys for keys in run.primary_series if wanted.items() <= keys.items()), None)


def _points(run: Tables, sequence: str, experiment: str, inter_only: bool) -> pd.DataFrame:
    """Return the points of the primary series, or of the inter-only series beside it."""
    keys = _primary_series(run, sequence, experiment)
    if keys and inter_only:
        keys = next((k for k in run.other_series(keys) if k["estimator"] == INTER_ONLY), None)
    return run.of("points", **keys) if keys else run.of("points")[:0]


def _condition(points: pd.DataFrame) -> str:
    """Name what a run holds equal across the distances, as in `equal bpp`."""
    if points["bpp"].isna().all():
        return "uncompressed"
    return f"equal {requested_rates(points).unit.label}"


def _trend_sentence(points: pd.DataFrame) -> str:
    ends = points.groupby(rate_levels(points))["value"].agg(["first", "last", "count"])
    rises = (ends["last"] > ends["first"])[ends["count"] > 1]
    if len(rises) < 2:
        return ""
    return (
        f"From the shortest distance to the longest, the error rises at {rises.sum()} of "
        f"{len(rises)} rates."
    )


def _write_figure(
    panel: PaperPanel, runs: list[Tables], folder: Path, inter_only: bool
) -> dict[str, Any] | None:
    """Write one figure of a panel, and return what the page needs of it, if it was measured."""
    conditions = []
    for run in runs:
        points = _points(run, panel.sequence, panel.experiment, inter_only)
        points = points[points["bpp"].isna() == panel.is_uncompressed].sort_values("distance")
        if len(points):
            conditions.append((_condition(points), points))
    if not conditions:
        return None
    series = kinds_label(conditions[0][1]) + ", without intra blocks" * inter_only
    title = f"Fig. {panel.number}, {panel.sequence.replace('_', ' ')}: {series}"
    with styled():
        table = _draw_panel(figure := Figure(), title, panel.axis, conditions)
        files = encode_figure(figure) | {"csv": csv_text(table).encode()}
    stem = f"{panel.stem}_inter_only" if inter_only else panel.stem
    for ending, data in files.items():
        (folder / f"{stem}.{ending}").write_bytes(data)
    return {"image": Image.of(files["png"]), "stem": stem, "description": describe_figure(figure)}


def _verdicts(panel: PaperPanel, run: Tables) -> dict[str, Any]:
    """Collect the verdicts of every series on a panel's claims, the primary series first."""
    primary = _primary_series(run, panel.sequence, panel.experiment)
    points = _points(run, panel.sequence, panel.experiment, inter_only=False)
    points = points[points["bpp"].isna() == panel.is_uncompressed].sort_values("distance")
    if not primary or points.empty:
        return {}
    claims = {
        label_with_intra(run, keys): [
            row for row in run.rows("claims", keys) if row.claim in _CLAIMS[panel.axis]
        ]
        for keys in (primary, *run.other_series(primary))
    }
    trend = _trend_sentence(points) * (panel.axis != "rate")
    return {"condition": _condition(points), "trend": trend, "claims": claims}


def _write_panel(panel: PaperPanel, runs: list[Tables], folder: Path) -> dict[str, Any]:
    """Write a panel's figures, and return what the page says about it."""
    runs = runs[:1] if panel.is_uncompressed else runs
    figures = (_write_figure(panel, runs, folder, inter_only) for inter_only in (False, True))
    return {
        "panel": panel,
        "statement": _STATEMENTS[panel.axis],
        "figures": list(filter(None, figures)),
        "verdicts": list(filter(None, (_verdicts(panel, run) for run in runs))),
    }


def _pair_rows(runs: list[Tables]) -> Iterator[Record]:
    for *names, experiment in _PAIRS:
        for run in runs:
            whole, inter = (
                judge_pair(*(_points(run, name, experiment, inter_only) for name in names))
                for inter_only in (False, True)
            )
            facts = run.of("sequences").set_index("sequence").reindex(map(_SEQUENCES.get, names))
            motion = facts["motion_spread"]
            detail = facts["luma_variance"] * (1 - facts["luma_rho"])
            yield {
                **{"experiment": experiment, "sequence": names[0], "against": names[1]},
                "condition": _condition(run.of("points")),
                "reason": "",
                "remedy": "",
                **whole,
                "motion_ratio": motion.iloc[0] / (motion.iloc[1] or float("nan")),
                "detail_ratio": detail.iloc[0] / (detail.iloc[1] or float("nan")),
                "inter_only_value": inter.get("value", float("nan")),
                "inter_only_verdict": inter["verdict"] if "value" in inter else "",
            }


def write_paper(results: list[Path]) -> Path:
    """Write the panels and their page into a folder inside the first run. Return the page's path.

    `results` are the folders of runs at different units of rate.
    """
    runs, folder = [read_report_data(path).tables for path in results], results[0] / FOLDER
    with staged(folder) as staging:
        panels = [_write_panel(panel, runs, staging.path) for panel in PANELS]
        pairs = pd.DataFrame(_pair_rows(runs), columns=_PAIR_COLUMNS)
        (staging.path / "pairs.csv").write_bytes(csv_text(pairs).encode())
        page = render_template(
            "paper.html",
            panels=panels,
            pairs=list(pairs.itertuples()),
            experiments=EXPERIMENTS,
            rule=PAIR_RULE,
            files=_SEQUENCES,
            facts=runs[0].of("sequences").itertuples(),
        )
        (staging.path / PAGE).write_bytes(page.encode())
        staging.publish(outdates=("",))
    return folder / PAGE
