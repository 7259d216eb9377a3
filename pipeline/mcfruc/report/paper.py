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
from mcfruc.report.page.rendering import render
from mcfruc.report.page.sentences import CLAIMS
from mcfruc.report.sources import Tables, read_study
from mcfruc.report.style import encoded, styled
from mcfruc.results.folder import drafting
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


def _rows(run: Tables, table: str, sequence: str, experiment: str) -> pd.DataFrame:
    return run.of_headlines(table, sequence=_SEQUENCES[sequence], experiment=experiment)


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


def _panel(panel: Panel, runs: list[Tables], folder: Path) -> dict[str, Any]:
    parts = []
    for run in runs[:1] if panel.is_uncompressed else runs:
        points = _rows(run, "points", panel.sequence, panel.experiment)
        points = points[points["bpp"].isna() == panel.is_uncompressed].sort_values("distance")
        claims = _rows(run, "claims", panel.sequence, panel.experiment)
        if len(points):
            parts.append((points, claims[claims["claim"].isin(_CLAIMS[panel.axis])]))
    found = {"panel": panel, "statement": _STATEMENTS[panel.axis], "image": None}
    if not parts:
        return found
    title = f"Fig. {panel.number}, {panel.sequence.replace('_', ' ')}: {view.kinds(parts[0][0])}"
    with styled():
        conditions = [(_condition(points), points) for points, _ in parts]
        table = draw_panel(figure := Figure(), title, panel.axis, conditions)
        files = encoded(figure) | {"csv": csv_text(table).encode()}
    for ending, data in files.items():
        (folder / f"{panel.stem}.{ending}").write_bytes(data)
    verdicts = [
        (_condition(points), list(claims.itertuples()), _trend(points) * (panel.axis != "rate"))
        for points, claims in parts
    ]
    return found | {"image": Image.of(files["png"]), "verdicts": verdicts}


def _pairs(runs: list[Tables]) -> Iterator[Row]:
    for *names, experiment in _PAIRS:
        for run in runs:
            larger, smaller = (_rows(run, "points", name, experiment) for name in names)
            facts = run.of("sequences").set_index("sequence").reindex(map(_SEQUENCES.get, names))
            motion, detail = (
                facts["motion_spread"],
                facts["luma_variance"] * (1 - facts["luma_rho"]),
            )
            yield {
                **{"experiment": experiment, "sequence": names[0], "against": names[1]},
                "condition": _condition(run.of("points")),
                **pair.more_error(larger, smaller),
                "motion_ratio": motion.iloc[0] / (motion.iloc[1] or float("nan")),
                "detail_ratio": detail.iloc[0] / (detail.iloc[1] or float("nan")),
            }


def write_paper(results: list[Path]) -> Path:
    """From runs at different units of rate, into a folder inside the first. Returns the page."""
    runs, folder = [read_study(path).tables for path in results], results[0] / FOLDER
    with drafting(folder) as draft:
        panels = [_panel(panel, runs, draft.path) for panel in PANELS]
        keys = ["experiment", "sequence", "against", "condition", "points", "value", "low", "high"]
        pairs = pd.DataFrame(
            _pairs(runs), columns=[*keys, "verdict", "motion_ratio", "detail_ratio"]
        )
        (draft.path / "pairs.csv").write_bytes(csv_text(pairs).encode())
        page = render(
            "paper.html",
            panels=panels,
            pairs=list(pairs.itertuples()),
            rule=pair.RULE,
            claim_words=CLAIMS,
            files=_SEQUENCES,
            facts=runs[0].of("sequences").itertuples(),
        )
        (draft.path / PAGE).write_bytes(page.encode())
        draft.publish(outdates=("",))
    return folder / PAGE
