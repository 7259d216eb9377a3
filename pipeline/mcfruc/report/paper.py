"""The paper's ten experimental panels and two comparisons, each beside our verdict."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mcfruc.fit.claims import pair
from mcfruc.fit.series import rate_levels
from mcfruc.fit.verdicts import Row
from mcfruc.report.figures import view
from mcfruc.report.figures.panel import draw_panel
from mcfruc.report.page.images import Image
from mcfruc.report.page.rendering import render_template
from mcfruc.report.page.sentences import CLAIM_WORDS
from mcfruc.report.sources import Keys, Tables, read_study
from mcfruc.report.style import encoded, styled
from mcfruc.results.experiments import EXPERIMENTS
from mcfruc.results.folder import drafting
from mcfruc.results.schema import INTER_ONLY
from mcfruc.results.tables import csv_text

FOLDER, PAGE = "figures", "paper.html"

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
"""By their numbers in the arXiv version. Panel a runs along the rate, and b along the distance."""
_PAIRS = (("parkrun", "old_town", "coding"), ("harbour", "ice", "fruc"))
_PAIR_COLUMNS = (
    *("experiment", "sequence", "against", "condition", "points", "value", "low", "high"),
    *("verdict", "motion_ratio", "detail_ratio", "inter_only_value", "inter_only_verdict"),
)
_STATEMENTS = {
    "rate": "The error falls as the bit-rate rises, and the curve is convex.",
    "distance": "The error rises about linearly with the temporal distance.",
}
_CLAIMS = {"rate": ("falls_with_rate", "convex_in_rate"), "distance": ("linear_in_distance",)}


@dataclass(frozen=True)
class Panel:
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
    Panel(f"{number}{letter}", *subject, axis)
    for number, subject in _FIGURES.items()
    for letter, axis in (("a", "rate"), ("b", "distance"))
]


def _headline(run: Tables, sequence: str, experiment: str) -> Keys | None:
    wanted = {"sequence": _SEQUENCES[sequence], "experiment": experiment}
    return next((keys for keys in run.headlines if wanted.items() <= keys.items()), None)


def _points(run: Tables, sequence: str, experiment: str, inter_only: bool) -> pd.DataFrame:
    """Give the points of the headline series, or of the inter-only series that stands beside it."""
    keys = _headline(run, sequence, experiment)
    if keys and inter_only:
        keys = next((k for k in run.beside(keys) if k["estimator"] == INTER_ONLY), None)
    return run.of("points", **keys) if keys else run.of("points")[:0]


def _condition(points: pd.DataFrame) -> str:
    return f"equal {view.rate_unit(points)}" if points["bpp"].notna().any() else "uncompressed"


def _trend(points: pd.DataFrame) -> str:
    ends = points.groupby(rate_levels(points))["value"].agg(["first", "last", "count"])
    rises = (ends["last"] > ends["first"])[ends["count"] > 1]
    if len(rises) < 2:
        return ""
    return (
        f"From the shortest distance to the longest, the error rises at {rises.sum()} of "
        f"{len(rises)} rates."
    )


def _figure(panel: Panel, runs: list[Tables], folder: Path, inter_only: bool) -> Image | None:
    conditions = []
    for run in runs:
        points = _points(run, panel.sequence, panel.experiment, inter_only)
        points = points[points["bpp"].isna() == panel.is_uncompressed].sort_values("distance")
        if len(points):
            conditions.append((_condition(points), points))
    if not conditions:
        return None
    series = view.kinds_label(conditions[0][1]) + ", without intra blocks" * inter_only
    title = f"Fig. {panel.number}, {panel.sequence.replace('_', ' ')}: {series}"
    with styled():
        table = draw_panel(figure := Figure(), title, panel.axis, conditions)
        files = encoded(figure) | {"csv": csv_text(table).encode()}
    for ending, data in files.items():
        (folder / f"{panel.stem}{'_inter_only' * inter_only}.{ending}").write_bytes(data)
    return Image.of(files["png"])


def _verdicts(panel: Panel, run: Tables) -> dict[str, Any]:
    """Collect the verdicts of every series on a panel's claims, with the headline's first."""
    headline = _headline(run, panel.sequence, panel.experiment)
    points = _points(run, panel.sequence, panel.experiment, inter_only=False)
    points = points[points["bpp"].isna() == panel.is_uncompressed].sort_values("distance")
    if not headline or points.empty:
        return {}
    claims = {
        view.label_with_intra(run, keys): [
            row for row in run.rows("claims", keys) if row.claim in _CLAIMS[panel.axis]
        ]
        for keys in (headline, *run.beside(headline))
    }
    trend = _trend(points) * (panel.axis != "rate")
    return {"condition": _condition(points), "trend": trend, "claims": claims}


def _panel(panel: Panel, runs: list[Tables], folder: Path) -> dict[str, Any]:
    runs = runs[:1] if panel.is_uncompressed else runs
    images = (_figure(panel, runs, folder, inter_only) for inter_only in (False, True))
    return {
        "panel": panel,
        "statement": _STATEMENTS[panel.axis],
        "images": list(filter(None, images)),
        "verdicts": list(filter(None, (_verdicts(panel, run) for run in runs))),
    }


def _pairs(runs: list[Tables]) -> Iterator[Row]:
    for *names, experiment in _PAIRS:
        for run in runs:
            whole, inter = (
                pair.judge_pair(*(_points(run, name, experiment, inter_only) for name in names))
                for inter_only in (False, True)
            )
            facts = run.of("sequences").set_index("sequence").reindex(map(_SEQUENCES.get, names))
            motion, detail = (
                facts["motion_spread"],
                facts["luma_variance"] * (1 - facts["luma_rho"]),
            )
            yield {
                **{"experiment": experiment, "sequence": names[0], "against": names[1]},
                "condition": _condition(run.of("points")),
                **whole,
                "motion_ratio": motion.iloc[0] / (motion.iloc[1] or float("nan")),
                "detail_ratio": detail.iloc[0] / (detail.iloc[1] or float("nan")),
                "inter_only_value": inter.get("value", float("nan")),
                "inter_only_verdict": inter["verdict"] if "value" in inter else "",
            }


def write_paper(results: list[Path]) -> Path:
    """From runs at different units of rate, into a folder inside the first. Returns the page."""
    runs, folder = [read_study(path).tables for path in results], results[0] / FOLDER
    with drafting(folder) as draft:
        panels = [_panel(panel, runs, draft.path) for panel in PANELS]
        pairs = pd.DataFrame(_pairs(runs), columns=_PAIR_COLUMNS)
        (draft.path / "pairs.csv").write_bytes(csv_text(pairs).encode())
        page = render_template(
            "paper.html",
            panels=panels,
            pairs=list(pairs.itertuples()),
            experiments=EXPERIMENTS,
            rule=pair.PAIR_RULE,
            claim_words=CLAIM_WORDS,
            files=_SEQUENCES,
            facts=runs[0].of("sequences").itertuples(),
        )
        (draft.path / PAGE).write_bytes(page.encode())
        draft.publish(outdates=("",))
    return folder / PAGE
