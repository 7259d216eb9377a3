"""What the page says of each sequence, and of each of its series."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mcfruc.fit.series import Series
from mcfruc.report.axes import label_with_intra
from mcfruc.report.data import ReportData, Tables, kind_label
from mcfruc.report.equations import Equation, make_equation
from mcfruc.report.parameter_sheets import ParameterSheet
from mcfruc.report.wording import format_number
from mcfruc.results.folder import is_inside
from mcfruc.results.main_series import Keys
from mcfruc.results.rows import ParameterRow
from mcfruc.results.schema import (
    BASELINE,
    BEST_FIT,
    EXPERIMENTS,
    INTER_ONLY,
    OUR_MODEL,
    PAPER_MODEL,
    PICTURES,
)
from mcfruc.results.summary import SCORED_MODELS, grade

_SIXTH_FIGURES = ("innovation", "compare_frames")

PageItem = dict[str, Any]
"""The values that a template needs for one figure, picture, series or sequence."""


def sequence_item(
    data: ReportData, sheet: ParameterSheet, figures: list[PageItem], media: Path
) -> PageItem:
    """Describe one sequence. `media` is the folder that holds pictures/."""
    name = sheet.sequence
    manifest = data.manifest
    warnings = list(manifest["sequences"].get(name, {}).get("warnings", []))
    warnings += [text for part in manifest["notices"].values() for text in part.get(name, [])]
    own = [figure for figure in figures if figure["keys"].get("sequence") == name]
    its_series = [series for series in data.measured if series.keys["sequence"] == name]
    return {
        "facts": next(data.tables.by_sequence[name].of("sequences").itertuples()),
        "warnings": list(dict.fromkeys(warnings)),
        "panels": [figure for figure in own if figure["kind"] == "panels"],
        "single_panels": [figure for figure in own if "method" in figure["keys"]],
        "figures": [figure for figure in own if figure["kind"] in _SIXTH_FIGURES],
        "comparisons": [figure for figure in own if _is_comparison(figure)],
        "series": [_series_item(data.tables, series, sheet, media) for series in its_series],
    }


def _is_comparison(figure: PageItem) -> bool:
    return figure["kind"] not in ("panels", *_SIXTH_FIGURES) and "method" not in figure["keys"]


def _series_item(tables: Tables, series: Series, sheet: ParameterSheet, media: Path) -> PageItem:
    keys = series.keys
    quality = {row.model: row for row in tables.rows("fit_quality", keys)}
    note = quality.get(OUR_MODEL, quality[BEST_FIT]).note
    notes = [note] if note else []
    if all(np.isnan(row.blocks) for row in tables.rows("points", keys)):
        notes.append(
            "There are no intervals. They need the per-frame tables, and a clip at least three "
            "times as long as the longest distance."
        )
    graded = [quality[name] for name in (*SCORED_MODELS, BASELINE) if name in quality]
    return {
        "keys": keys,
        "label": label_with_intra(tables, keys),
        "name": kind_label(keys),
        "quality": [(row, grade(row._asdict())) for row in graded],
        "coloured": [row for row in tables.rows("fits", keys) if row.model == "coloured"],
        "equations": list(_equations(tables, series, sheet)),
        "checks": tables.rows("checks", keys),
        "claims": tables.rows("claims", keys),
        "pictures": list(_picture_items(tables, keys, media)),
        "notes": notes,
    }


def _picture_items(tables: Tables, keys: Keys, media: Path) -> Iterator[PageItem]:
    """Yield a series' pictures, but for those that are deleted or lie outside pictures/."""
    for record in tables.rows("pictures", keys):
        row = record._asdict()
        files = {
            part: row[part]
            for part in PICTURES
            if row[part].startswith("pictures/")
            and is_inside(row[part])
            and (media / row[part]).is_file()
        }
        if files.keys() >= {"original", "prediction", "error"}:  # Not every method has vectors.
            symbol = EXPERIMENTS[keys["experiment"]].distance_symbol
            yield row | {
                "files": files,
                "where": f"{symbol} = {row['distance']:g}, {row['rate']}",
                "skips_intra": keys["estimator"] == INTER_ONLY,
            }


def _equations(tables: Tables, series: Series, sheet: ParameterSheet) -> Iterator[Equation]:
    """Write out a series' equations. A coefficient that another series gave keeps its symbol."""
    for model in (PAPER_MODEL, OUR_MODEL):
        rows = [row for row in tables.rows("fits", series.keys) if row.model == model]
        if rows:
            own = [row.parameter for row in rows if _differs_from_cited(row, sheet)]
            yield make_equation(model, series.context, rows, as_symbols=own)


def _differs_from_cited(row: ParameterRow, sheet: ParameterSheet) -> bool:
    line = sheet.lines.get(row.parameter)
    return line is not None and format_number(line.row.value) != format_number(row.value)
