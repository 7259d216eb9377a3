"""The paper's ten experimental panels and two comparisons, each beside our verdict."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from mcfruc.fit.motion_claim import PAIR_RULE, judge_pair
from mcfruc.fit.search_faults import search_fault
from mcfruc.fit.verdict import Record
from mcfruc.report.alt_text import describe_figure
from mcfruc.report.axes import POINT_COLUMNS, label_with_intra
from mcfruc.report.data import Tables, read_report_data
from mcfruc.report.html import Image, render_template
from mcfruc.report.panels import draw_panel, panel_points
from mcfruc.report.style import encode_figure, lay_out, styled
from mcfruc.report.wording import describe_series
from mcfruc.results.folder import EVERY_FILE, staged
from mcfruc.results.main_series import Keys
from mcfruc.results.rates import rate_levels, requested_rates
from mcfruc.results.rows import ClaimRow
from mcfruc.results.schema import EXPERIMENTS, INTER_ONLY, KBPS_RUN, PAPER_MODEL, SERIES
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
"""The paper's comparisons: the sequence with more motion, the one with less, and the experiment."""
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


class _Condition(NamedTuple):
    """One run's points of a panel."""

    name: str
    """What the run holds equal across the distances, as in `equal bpp`."""
    points: pd.DataFrame


@dataclass(frozen=True)
class _PanelFigure:
    """A figure that has been written, as the page shows it."""

    image: Image
    stem: str
    description: str


@dataclass(frozen=True)
class _RunVerdicts:
    """One run's verdicts on a panel's claims."""

    condition: str
    trend: str
    """A sentence on how many rates have an error that rises with distance. It may be empty."""
    claims: dict[str, list[ClaimRow]]
    """The rows of claims.csv by their series' label, with the main series first."""


@dataclass(frozen=True)
class _PanelSection:
    """All that the page says about one panel."""

    panel: PaperPanel
    statement: str
    figures: list[_PanelFigure]
    verdicts: list[_RunVerdicts]


PANELS = [
    PaperPanel(f"{number}{letter}", *subject, axis)
    for number, subject in _FIGURES.items()
    for letter, axis in (("a", "rate"), ("b", "distance"))
]


def _draw_panel(
    figure: Figure, title: str, axis: str, conditions: list[_Condition]
) -> pd.DataFrame:
    """Draw a row of axes for each condition, such as `equal bpp`. Return the plotted points."""
    grid = figure.subplots(len(conditions), squeeze=False)[:, 0]
    parts = []
    legends = []
    for axes, (condition, points) in zip(grid, conditions, strict=True):
        legends.append(draw_panel(axes, points, axis))
        axes.set_title(condition)
        plotted = points[[*POINT_COLUMNS, "kbps", "value", "low", "high", PAPER_MODEL]]
        parts.append(plotted.assign(condition=condition))
    # The rows share their distances, which the legend names once. Their rates differ.
    legend = {line.get_label(): line for lines in legends for line in lines}
    lay_out(figure, title, list(legend.values()), height=1.8, gap=0.75, above=0.17)
    return pd.concat(parts)


def _main_series(run: Tables, sequence: str, experiment: str) -> Keys | None:
    wanted = {"sequence": _SEQUENCES[sequence], "experiment": experiment}
    return next((keys for keys in run.main_series if wanted.items() <= keys.items()), None)


def _points(run: Tables, sequence: str, experiment: str, inter_only: bool) -> pd.DataFrame:
    """Return the points of the main series, or of the inter-only series beside it."""
    keys = _main_series(run, sequence, experiment)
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


def _panel_points(panel: PaperPanel, run: Tables, inter_only: bool) -> pd.DataFrame:
    """Return the points that a panel shows, which are either all coded or all uncompressed."""
    points = _points(run, panel.sequence, panel.experiment, inter_only)
    if points.empty:
        return points
    return panel_points(points[points["bpp"].isna() == panel.is_uncompressed], panel.axis)


def _write_figure(
    panel: PaperPanel, runs: list[Tables], folder: Path, inter_only: bool
) -> _PanelFigure | None:
    """Write one figure of a panel. Return None if no run has measured it."""
    conditions = []
    for run in runs:
        points = _panel_points(panel, run, inter_only)
        if len(points):
            conditions.append(_Condition(_condition(points), points))
    if not conditions:
        return None
    series = describe_series(conditions[0].points.iloc[0].to_dict())
    stem = panel.stem
    if inter_only:
        stem += "_inter_only"
    title = f"Fig. {panel.number}, {panel.sequence.replace('_', ' ')}: {series}"
    with styled():
        figure = Figure()
        table = _draw_panel(figure, title, panel.axis, conditions)
        files = encode_figure(figure) | {"csv": csv_text(table).encode()}
    for ending, data in files.items():
        (folder / f"{stem}.{ending}").write_bytes(data)
    return _PanelFigure(Image.of(files["png"]), stem, describe_figure(figure))


def _verdicts(panel: PaperPanel, run: Tables) -> _RunVerdicts | None:
    """Collect every series' verdicts on a panel's claims. Return None if the run has none."""
    main = _main_series(run, panel.sequence, panel.experiment)
    points = _panel_points(panel, run, inter_only=False)
    if not main or points.empty:
        return None
    claims = {
        label_with_intra(run, keys): [
            row for row in run.rows("claims", keys) if row.claim in _CLAIMS[panel.axis]
        ]
        for keys in (main, *run.other_series(main))
    }
    trend = _trend_sentence(points) if panel.axis == "distance" else ""
    return _RunVerdicts(_condition(points), trend, claims)


def _write_panel(panel: PaperPanel, runs: list[Tables], folder: Path) -> _PanelSection:
    """Write a panel's figures, and return what the page says about it."""
    if panel.is_uncompressed:
        runs = runs[:1]  # Every run has the same uncompressed points.
    figures = [_write_figure(panel, runs, folder, inter_only) for inter_only in (False, True)]
    verdicts = [_verdicts(panel, run) for run in runs]
    return _PanelSection(
        panel,
        statement=_STATEMENTS[panel.axis],
        figures=[figure for figure in figures if figure],
        verdicts=[of_run for of_run in verdicts if of_run],
    )


def _pair_row(run: Tables, more_motion: str, less_motion: str, experiment: str) -> Record:
    """Make a row of pairs.csv, which compares two sequences in one run."""

    measured = run.of(experiment).rename(columns=EXPERIMENTS[experiment].common_names)

    def judge(inter_only: bool) -> Record:
        pair = [_points(run, name, experiment, inter_only) for name in (more_motion, less_motion)]
        series = pd.concat(pair)[list(SERIES)].drop_duplicates()
        return search_fault(measured.merge(series), {}) or judge_pair(*pair)

    without_intra = judge(inter_only=True)
    names = [_SEQUENCES[more_motion], _SEQUENCES[less_motion]]
    facts = run.of("sequences").set_index("sequence").reindex(names)
    return {
        "experiment": experiment,
        "sequence": more_motion,
        "against": less_motion,
        "condition": _condition(run.of("points")),
        "reason": "",
        "remedy": "",
        **judge(inter_only=False),
        "motion_ratio": _ratio(*facts["motion_spread"]),
        "detail_ratio": _ratio(*(facts["luma_variance"] * (1 - facts["luma_rho"]))),
        "inter_only_value": without_intra.get("value", float("nan")),
        "inter_only_verdict": without_intra["verdict"] if "value" in without_intra else "",
    }


def _ratio(first: float, second: float) -> float:
    return first / second if second else float("nan")


def renew_paper(results: Path) -> None:
    """Draw the paper's panels again if they come from this folder, which may be the second run."""
    first = results.absolute().parent if results.absolute().name == KBPS_RUN else results
    if (first / FOLDER / PAGE).exists() and (first / KBPS_RUN).is_dir():
        write_paper(first)


def write_paper(results: Path) -> Path:
    """Write the panels of a run and of its second run in kbit/s. Return the path of their page."""
    runs = [read_report_data(path).tables for path in (results, results / KBPS_RUN)]
    folder = results / FOLDER
    with staged(folder) as staging:
        panels = [_write_panel(panel, runs, staging.path) for panel in PANELS]
        rows = [_pair_row(run, *pair) for pair in _PAIRS for run in runs]
        pairs = pd.DataFrame(rows, columns=_PAIR_COLUMNS)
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
        staging.publish(outdates=EVERY_FILE)
    return folder / PAGE
