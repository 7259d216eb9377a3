"""The report stage, which writes the figures, a LaTeX table and one self-contained page."""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.common.errors import Notify, Progress, ignore
from mcfruc.common.parallel import ProcessPool
from mcfruc.common.values import cores
from mcfruc.fit import checks
from mcfruc.fit.claims import RULES
from mcfruc.fit.models import MODELS
from mcfruc.report.axes import kind_label, label_with_intra, quality_label
from mcfruc.report.data import Keys, ReportData, Tables, read_report_data
from mcfruc.report.equations import make_equation
from mcfruc.report.html import (
    LARGEST_PAGE,
    Image,
    picture_jobs,
    render_template,
    show_what_fits,
)
from mcfruc.report.plots import plot_jobs
from mcfruc.report.text import (
    CHECK_WORDS,
    MARKED_CLAIMS,
    Summary,
    first_screen_sentences,
    format_count,
    further_findings,
    latex_table,
)
from mcfruc.report.verdicts import CLAIMS, claim_outcomes
from mcfruc.results.cache import Cache, cached_map
from mcfruc.results.folder import StagingFolder, staged
from mcfruc.results.manifest import Manifest, read_manifest
from mcfruc.results.schema import (
    BASELINE,
    EXPERIMENTS,
    INTER_ONLY,
    OUR_MODEL,
    PICTURES,
    REPORT_PAGE,
)
from mcfruc.results.summary import FAIR_PCT, GOOD_PCT, SHOWN_MODELS, grade

TABLE = "report_table.tex"

PageItem = dict[str, Any]
"""The values that a template needs for one figure, picture, series or sequence."""

_PICTURE_RANK, _SECONDARY_RANK = 2, 2.5
"""A picture's rank, as in `PlotKind`, and the rank added for a series that is not primary."""


def _toml(value: object) -> str:
    """Format a value as TOML, of which JSON's strings, numbers and lists are a part."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())}}}"
    return json.dumps(value, ensure_ascii=False)


def experiment_files(manifest: Manifest, has_pictures: bool) -> list[str]:
    """Return the text of an experiment file that repeats the run.

    There is one for each experiment if the two were run with different settings.
    """
    texts = []
    for per_sequence in manifest["settings"].values():
        sequences = manifest["sequences"]
        files = {name: sequences[name]["file"] for name in sequences}
        fallback = next(iter(per_sequence.values()))
        others = dict(chain.from_iterable(part.items() for part in manifest["settings"].values()))
        settings = {name: per_sequence.get(name, others.get(name, fallback)) for name in files}
        common = {
            key: value
            for key, value in fallback.items()
            if all(options.get(key) == value for options in settings.values())
        }
        lines = [f"paths = {_toml(list(files.values()))}", *["pictures = true"] * has_pictures]
        lines += [f"{key} = {_toml(value)}" for key, value in (common | manifest["fit"]).items()]
        for name, options in settings.items():
            if special := [
                f"{key} = {_toml(options[key])}" for key in options if key not in common
            ]:
                lines += ["", f"[sequences.{_toml(name)}]", *special]
        texts.append("\n".join(lines))
    return list(dict.fromkeys(texts))


def _picture_items(tables: Tables, keys: Keys, images: dict[str, Image]) -> Iterator[PageItem]:
    for row in (record._asdict() for record in tables.rows("pictures", keys)):
        parts = {part: images[row[part]] for part in PICTURES if row[part] in images}
        if parts.keys() >= set(PICTURES[:3]):
            rate = quality_label(pd.DataFrame([row]).assign(bpp=np.nan))
            symbol = EXPERIMENTS[keys["experiment"]].distance_symbol
            yield row | {
                "images": parts,
                "where": f"{symbol} = {row['distance']:g}, {rate}",
                "skips_intra": keys["estimator"] == INTER_ONLY,
            }


def _is_informative(parameter: Any) -> bool:
    """Tell whether a row of fits.csv says more than the equation's form does."""
    is_switched_off = parameter.status == "fixed" and parameter.value == 0
    return parameter.parameter != "memory_applies" and not is_switched_off


def _series_item(data: ReportData, keys: Keys, images: dict[str, Image]) -> PageItem:
    tables = data.tables
    quality = {row.model: row for row in tables.rows("fit_quality", keys)}
    note = quality.get(OUR_MODEL, quality["paper"]).note
    notes = [note] if note and not data.has_outdated_fits else []
    if all(np.isnan(row.blocks) for row in tables.rows("points", keys)):
        notes.append(
            "There are no intervals. They need the per-frame tables, and a clip at least three "
            "times as long as the longest distance."
        )
    parameters = defaultdict(list)
    for row in tables.rows("fits", keys):
        if row.model in (*SHOWN_MODELS, "coloured"):
            parameters[row.model].append(row)
    is_primary, context = keys in tables.primary_series, data.contexts[tuple(keys.values())]
    models = [name for name in SHOWN_MODELS if name in parameters]
    graded = [quality[name] for name in (*SHOWN_MODELS, BASELINE) if name in quality]
    return {
        "keys": keys,
        "label": label_with_intra(tables, keys),
        "is_primary": is_primary,
        "quality": [(row, grade(row._asdict())) for row in graded],
        "parameters": {
            name: list(filter(_is_informative, rows)) for name, rows in parameters.items()
        },
        "equations": [make_equation(name, context, parameters[name]) for name in models],
        "checks": tables.rows("checks", keys),
        "claims": tables.rows("claims", keys),
        "pictures": list(_picture_items(tables, keys, images)),
        "notes": notes,
    }


def _sequence_item(
    data: ReportData, name: str, figures: list[PageItem], images: dict[str, Image]
) -> PageItem:
    manifest, tables = data.manifest, data.tables.by_sequence[name]
    warnings = list(manifest["sequences"].get(name, {}).get("warnings", []))
    warnings += [text for part in manifest["notices"].values() for text in part.get(name, [])]
    warnings += checks.border_warnings(tables.of("checks")).values()
    every_series = [_series_item(data, keys, images) for keys in tables.series]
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
    ranked = [(-1.0, [figure["image"]]) for figure in comparisons]
    for sequence in sequences:
        ranked += [(figure["rank"], [figure["image"]]) for figure in sequence["figures"]]
        for series in sequence["series"]:
            offset = 0 if series["is_primary"] else _SECONDARY_RANK
            ranked += [(item["rank"] + offset, [item["image"]]) for item in series["figures"]]
            for picture in series["pictures"]:
                rank = _PICTURE_RANK + offset + 0.1 * (picture["kind"] == "worst")
                ranked.append((rank, list(picture["images"].values())))
    return [images for _, images in sorted(ranked, key=lambda item: item[0])]


def render_report(
    data: ReportData,
    summary: Summary,
    figures: list[PageItem],
    pictures: dict[str, Image],
    has_controls: bool,
) -> str:
    tables = data.tables
    study_figures = [figure for figure in figures if "sequence" not in figure["keys"]]
    overview, *comparisons = study_figures
    sequences = [_sequence_item(data, name, figures, pictures) for name in tables.by_sequence]
    across = tables.of("claims", claim="grows_with_motion").itertuples()
    outcomes = claim_outcomes(tables)
    values = {
        "outcomes": outcomes,
        "has_other_series": any(cell.others for row in outcomes.values() for cell in row.values()),
        "has_controls": has_controls,
        "answers": first_screen_sentences(tables),
        "findings": list(further_findings(tables)),
        "summary": summary,
        "overview": overview,
        "comparisons": comparisons,
        "sequences": sequences,
        "across": [(kind_label(row._asdict()), row) for row in across],
        "manifest": data.manifest,
        "experiment_files": experiment_files(data.manifest, bool(pictures)),
        "has_outdated_fits": data.has_outdated_fits,
        "format_count": format_count,
        "marked_claims": MARKED_CLAIMS,
        "claim_words": CLAIMS,
        "check_words": CHECK_WORDS,
        "rules": RULES,
        "models": {name: MODELS[name] for name in SHOWN_MODELS},
        "agreement": checks.AGREEMENT,
        "limits": (GOOD_PCT, FAIR_PCT),
    }
    text = render_template("report.html", **values, holds_frames=False)
    show_what_fits(
        _images_by_importance(study_figures, sequences), LARGEST_PAGE - len(text.encode())
    )
    holds_frames = any(image.is_shown for image in pictures.values())
    return render_template("report.html", **values, holds_frames=holds_frames)


def write_report(
    folder: str | Path,
    *,
    jobs: int | None = None,
    progress: Progress = ignore,
    notify: Notify = ignore,
) -> Path:
    """Draw a folder's figures, and write its page and LaTeX table.

    This is what `mcfruc report` does. It reads the measured and fitted tables, and needs no video.
    It writes plots/, report.html and report_table.tex.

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
    """Draw the tables in `source` into plots, the LaTeX table and the page in `staging`."""
    data, target = read_report_data(source), staging.path
    (target / "plots").mkdir()
    figures = []
    pictures: dict[str, Image] = {}
    jobs = plot_jobs(data.tables)
    for chart in chain.from_iterable(cached_map(jobs, cache, pool, partial(progress, "Drawing"))):
        files = chart.pop("files")
        figures.append(chart | {"image": Image.of(files[chart["file"]])})
        for name, content in files.items():
            (target / name).write_bytes(content)
    for (copies,) in cached_map(picture_jobs(data), cache, pool):
        pictures |= {name: Image.of(content) for name, content in copies.items()}
    summary = Summary.of(data.tables)
    (target / TABLE).write_bytes(latex_table(summary).encode())
    # `make reproduce` leaves the controls beside its own folder.
    controls = staging.folder.absolute().parent / "controls"
    has_controls = (controls / REPORT_PAGE).exists() and controls != staging.folder.absolute()
    (target / REPORT_PAGE).write_bytes(
        render_report(data, summary, figures, pictures, has_controls).encode()
    )
