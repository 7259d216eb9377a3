"""The report stage, which writes the figures, the LaTeX tables and one self-contained page."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from mcfruc.common.errors import Notify, Progress, ignore
from mcfruc.common.parallel import ProcessPool
from mcfruc.common.values import cores
from mcfruc.fit.claims import RULES
from mcfruc.fit.models import MODELS
from mcfruc.fit.parameters import parameter_table
from mcfruc.report import search_term
from mcfruc.report.accuracy import accuracy_sentences
from mcfruc.report.axes import label_with_intra, quality_label
from mcfruc.report.controls import describe_controls
from mcfruc.report.data import Keys, ReportData, Tables, read_report_data
from mcfruc.report.equations import Equation, make_equation
from mcfruc.report.findings import further_findings
from mcfruc.report.html import (
    LARGEST_PAGE,
    Image,
    picture_calls,
    render_template,
    show_what_fits,
)
from mcfruc.report.latex import parameters_latex, summary_latex
from mcfruc.report.parameter_sheets import ParameterSheet, parameter_sheets
from mcfruc.report.plots import plot_calls
from mcfruc.report.repeat import experiment_files, sample_files, what_reproduce_adds
from mcfruc.report.summary import Summary
from mcfruc.report.verdicts import ACROSS_SEQUENCES, headlines
from mcfruc.report.wording import format_number
from mcfruc.results.cache import Cache, cached_map
from mcfruc.results.folder import StagingFolder, staged
from mcfruc.results.manifest import MANIFEST, Manifest, read_manifest
from mcfruc.results.quantities import QUANTITIES
from mcfruc.results.rows import ParameterRow
from mcfruc.results.schema import (
    BASELINE,
    BEST_FIT,
    EXPERIMENTS,
    INTER_ONLY,
    OUR_MODEL,
    PAPER_MODEL,
    PICTURES,
    REPORT_PAGE,
)
from mcfruc.results.summary import FAIR_PCT, GOOD_PCT, SCORED_MODELS, grade

SUMMARY_TABLE = "report_table.tex"
PARAMETER_TABLE = "parameters.tex"

_FILES = {
    "parameters.csv": "the parameters to cite, with their intervals",
    PARAMETER_TABLE: "the same as LaTeX tables",
    "claims.csv": "every verdict, with its figure and its reason",
    SUMMARY_TABLE: "the headline series' verdicts and errors, as a LaTeX table",
    "innovation.csv": "what no translation explains at each distance, which gives σq² and σw²",
    "innovation_frames.csv": "the same for each frame",
    "sequences.csv": "each sequence's size and statistics",
    "coding.csv": "the coding residual at each distance and rate",
    "coding_frames.csv": "the same for each frame",
    "coding_acf.csv": "the residual's autocorrelation, as measured and as modelled",
    "fruc.csv": "the FRUC error at each factor and rate",
    "fruc_frames.csv": "the same for each frame",
    "points.csv": "every plotted measurement, with its interval and the models' values",
    "fits.csv": "the models' coefficients on every series",
    "fit_quality.csv": "each model's errors, fitted and held out",
    "rate_distortion.csv": "α and β at each distance",
    "acf_quality.csv": "the errors of the autocorrelation's models",
    "error_budget.csv": "the three parts of the FRUC error",
    "checks.csv": "the checks of each series",
    "bd_rate.csv": "the encoders' BD-rates",
    "pictures.csv": "the list of the saved frames",
    MANIFEST: "the versions, the settings, each video's hash and every FFmpeg command",
}
"""What each file of a results folder holds, in the order in which the page lists them."""

PageItem = dict[str, Any]
"""The values that a template needs for one figure, picture, series or sequence."""

_PICTURE_RANK = 2
"""The place of a picture among the figures, on the scale of `PlotKind`."""
_SECONDARY_RANK = 2.5
"""This is added to the rank of a figure whose series is not primary."""
_WORST_FRAME_RANK = 0.1
"""This is added for the worst frame, so that it is left out before the typical one."""
_STUDY_RANK = -1.0
"""The figures of the whole study come before all others."""


def _picture_items(tables: Tables, keys: Keys, images: dict[str, Image]) -> Iterator[PageItem]:
    for record in tables.rows("pictures", keys):
        row = record._asdict()
        parts = {part: images[row[part]] for part in PICTURES if row[part] in images}
        if parts.keys() >= {"original", "prediction", "error"}:  # Not every method has vectors.
            rate = quality_label(pd.DataFrame([row]))
            symbol = EXPERIMENTS[keys["experiment"]].distance_symbol
            yield row | {
                "images": parts,
                "where": f"{symbol} = {row['distance']:g}, {rate}",
                "skips_intra": keys["estimator"] == INTER_ONLY,
            }


def _equations(data: ReportData, keys: Keys, sheet: ParameterSheet) -> Iterator[Equation]:
    """Write out a series' equations. A coefficient that another series gave keeps its symbol."""
    context = data.contexts[tuple(keys.values())]
    for model in (PAPER_MODEL, OUR_MODEL):
        rows = [row for row in data.tables.rows("fits", keys) if row.model == model]
        if rows:
            own = [row.parameter for row in rows if _differs_from_cited(row, sheet)]
            yield make_equation(model, context, rows, as_symbols=own)


def _differs_from_cited(row: ParameterRow, sheet: ParameterSheet) -> bool:
    line = sheet.lines.get(row.parameter)
    return line is not None and format_number(line.row.value) != format_number(row.value)


def _series_item(
    data: ReportData, keys: Keys, sheet: ParameterSheet, images: dict[str, Image]
) -> PageItem:
    tables = data.tables
    quality = {row.model: row for row in tables.rows("fit_quality", keys)}
    note = quality.get(OUR_MODEL, quality[BEST_FIT]).note
    notes = [note] if note and not data.has_outdated_fits else []
    if all(np.isnan(row.blocks) for row in tables.rows("points", keys)):
        notes.append(
            "There are no intervals. They need the per-frame tables, and a clip at least three "
            "times as long as the longest distance."
        )
    graded = [quality[name] for name in (*SCORED_MODELS, BASELINE) if name in quality]
    return {
        "keys": keys,
        "label": label_with_intra(tables, keys),
        "is_primary": keys in tables.primary_series,
        "quality": [(row, grade(row._asdict())) for row in graded],
        "coloured": [row for row in tables.rows("fits", keys) if row.model == "coloured"],
        "equations": list(_equations(data, keys, sheet)),
        "checks": tables.rows("checks", keys),
        "claims": tables.rows("claims", keys),
        "pictures": list(_picture_items(tables, keys, images)),
        "notes": notes,
    }


def _sequence_item(
    data: ReportData, sheet: ParameterSheet, figures: list[PageItem], images: dict[str, Image]
) -> PageItem:
    name = sheet.sequence
    manifest = data.manifest
    tables = data.tables.by_sequence[name]
    warnings = list(manifest["sequences"].get(name, {}).get("warnings", []))
    warnings += [text for part in manifest["notices"].values() for text in part.get(name, [])]
    every_series = [_series_item(data, keys, sheet, images) for keys in tables.series]
    for series in every_series:
        series["figures"] = [figure for figure in figures if figure["keys"] == series["keys"]]
    return {
        "facts": next(tables.of("sequences").itertuples()),
        "warnings": list(dict.fromkeys(warnings)),
        "figures": [figure for figure in figures if figure["keys"] == {"sequence": name}],
        "series": every_series,
    }


def _images_by_importance(
    comparisons: list[PageItem], sequences: list[PageItem]
) -> list[list[Image]]:
    ranked = [(_STUDY_RANK, [figure["image"]]) for figure in comparisons]
    for sequence in sequences:
        ranked += [(figure["rank"], [figure["image"]]) for figure in sequence["figures"]]
        for series in sequence["series"]:
            offset = 0 if series["is_primary"] else _SECONDARY_RANK
            ranked += [(item["rank"] + offset, [item["image"]]) for item in series["figures"]]
            for picture in series["pictures"]:
                rank = _PICTURE_RANK + offset
                if picture["kind"] == "worst":
                    rank += _WORST_FRAME_RANK
                ranked.append((rank, list(picture["images"].values())))
    return [images for _, images in sorted(ranked, key=lambda item: item[0])]


def _listed_files(source: Path) -> dict[str, str]:
    """Return the part of _FILES that the folder will have."""
    return {
        name: contents
        for name, contents in _FILES.items()
        if name in (SUMMARY_TABLE, PARAMETER_TABLE) or (source / name).exists()
    }


def _linked_pages(manifest: Manifest) -> list[PageItem]:
    return [
        {
            "name": Path(link["folder"]).name,
            "address": f"{quote(link['folder'])}/{REPORT_PAGE}",
            "is_synthetic": link["is_synthetic"],
        }
        for link in manifest["links"]
    ]


def render_report(
    data: ReportData,
    summary: Summary,
    sheets: list[ParameterSheet],
    figures: list[PageItem],
    pictures: dict[str, Image],
) -> str:
    tables = data.tables
    study_figures = [figure for figure in figures if "sequence" not in figure["keys"]]
    overview, *comparisons = study_figures
    sequences = [_sequence_item(data, sheet, figures, pictures) for sheet in sheets]
    values = {
        "headlines": headlines(tables),
        "answers": accuracy_sentences(tables),
        "sheets": {sheet.sequence: sheet for sheet in sheets},
        "quantities": QUANTITIES,
        "controls": describe_controls(data.manifest, sheets),
        "linked_pages": _linked_pages(data.manifest),
        "steps": search_term.step_comparisons(tables),
        "steps_introduction": search_term.INTRODUCTION,
        "findings": list(further_findings(tables)),
        "summary": summary,
        "overview": overview,
        "comparisons": comparisons,
        "sequences": sequences,
        "across": list(tables.of("claims", claim=ACROSS_SEQUENCES).itertuples()),
        "files": _listed_files(data.folder),
        "manifest": data.manifest,
        "experiment_files": experiment_files(data.manifest, bool(pictures)),
        "sample_files": sample_files(data.manifest),
        "what_reproduce_adds": what_reproduce_adds(data.manifest, bool(pictures)),
        "has_outdated_fits": data.has_outdated_fits,
        "rules": RULES,
        "models": {name: MODELS[name] for name in SCORED_MODELS},
        "limits": (GOOD_PCT, FAIR_PCT),
    }
    # The page is made once without images, to learn how many bytes are left for them.
    without_images = render_template("report.html", **values, holds_frames=False)
    spare_bytes = LARGEST_PAGE - len(without_images.encode())
    show_what_fits(_images_by_importance(study_figures, sequences), spare_bytes)
    holds_frames = any(image.is_shown for image in pictures.values())
    return render_template("report.html", **values, holds_frames=holds_frames)


def write_report(
    folder: str | Path,
    *,
    jobs: int | None = None,
    progress: Progress = ignore,
    notify: Notify = ignore,
) -> Path:
    """Draw a folder's figures, and write its page and LaTeX tables.

    This is what `mcfruc report` does. It reads the measured and fitted tables, and needs no video.
    It writes plots/, report.html, parameters.tex and report_table.tex.

    Args:
        folder: The results folder of a run.
        jobs: The number of cores to use. The default is all.
        progress: A function that receives the name of a stage, and the share of it that is done,
            from 0 to 1.
        notify: A function that receives each notice, such as one about a file that is set aside.

    Returns:
        The path of report.html.

    Raises:
        InputError: `jobs` is out of range, a table is missing or damaged, the measured tables have
            changed since they were fitted, or the folder is in use or cannot be written to.
        McfrucError: A worker process died.

    Example:
        >>> import mcfruc
        >>> run = mcfruc.run_experiment("clip.y4m", "out", only="fruc", factors=[2, 4], bpp=0.2)
        >>> mcfruc.write_report(run.out).name
        'report.html'
    """
    folder = Path(folder)
    read_manifest(folder)  # Before the lock, which would make the folder.
    with staged(folder) as staging, ProcessPool(cores(jobs), (__name__,)) as pool:
        write_plots_and_page(folder, staging, pool, progress=progress)
        staging.publish(outdates=("plots/",), notify=notify)
    return folder / REPORT_PAGE


def write_plots_and_page(
    source: Path,
    staging: StagingFolder,
    pool: ProcessPool,
    cache: Cache | None = None,
    progress: Progress = ignore,
) -> None:
    """Draw the tables in `source` into plots, the LaTeX tables and the page in `staging`."""
    data = read_report_data(source)
    target = staging.path
    (target / "plots").mkdir()
    figures = []
    pictures: dict[str, Image] = {}
    charts = cached_map(plot_calls(data.tables), cache, pool, partial(progress, "Drawing"))
    for chart in chain.from_iterable(charts):
        files = chart.pop("files")
        figures.append(chart | {"image": Image.of(files[chart["file"]])})
        for name, content in files.items():
            (target / name).write_bytes(content)
    for (copies,) in cached_map(picture_calls(data), cache, pool):
        pictures |= {name: Image.of(content) for name, content in copies.items()}
    # From the fits themselves, since the folders of earlier releases have no parameters.csv.
    fits, sequences = map(data.tables.of, ("fits", "sequences"))
    sheets = parameter_sheets(parameter_table(data.measured, fits, sequences))
    summary = Summary.of(data.tables)
    (target / SUMMARY_TABLE).write_bytes(summary_latex(summary).encode())
    (target / PARAMETER_TABLE).write_bytes(parameters_latex(sheets, data.tables).encode())
    page = render_report(data, summary, sheets, figures, pictures)
    (target / REPORT_PAGE).write_bytes(page.encode())
