"""The report stage, which writes the figures, the LaTeX tables and the page."""

from functools import partial
from itertools import chain
from pathlib import Path
from urllib.parse import quote

from mcfruc.common.errors import Progress, ignore
from mcfruc.common.parallel import ProcessPool
from mcfruc.fit.claims import RULES, by_kind
from mcfruc.fit.models import MODELS
from mcfruc.fit.motion_claim import motion_and_error
from mcfruc.report import search_term
from mcfruc.report.accuracy import formula_accuracy, formula_ranges, held_out_accuracy
from mcfruc.report.comparisons import comparison_sentences
from mcfruc.report.controls import describe_controls
from mcfruc.report.data import ReportData, read_report_data
from mcfruc.report.findings import further_findings
from mcfruc.report.html import page_images, render_template
from mcfruc.report.latex import parameters_latex, summary_latex
from mcfruc.report.page_items import PageItem, sequence_item
from mcfruc.report.parameter_sheets import parameter_sheets
from mcfruc.report.plots import plot_calls
from mcfruc.report.repeat import experiment_files, repeat_commands
from mcfruc.report.summary import Summary
from mcfruc.report.verdicts import ACROSS_SEQUENCES, headlines
from mcfruc.results.cache import Cache, cached_map
from mcfruc.results.folder import StagingFolder
from mcfruc.results.manifest import MANIFEST, Manifest
from mcfruc.results.quantities import QUANTITIES
from mcfruc.results.schema import DETAILS, EXPERIMENTS, REPORT_PAGE, table_file
from mcfruc.results.summary import FAIR_PCT, GOOD_PCT, SCORED_MODELS

SUMMARY_TABLE = f"{DETAILS}/report_table.tex"
PARAMETER_TABLE = "parameters.tex"
REPORT_FILES = ("plots/", f"{DETAILS}/repeat")
"""A new report outdates the files whose names start with these."""

_FILES = {
    table_file("parameters"): "the parameters to cite, with their intervals",
    PARAMETER_TABLE: "the paper's parameters as LaTeX tables",
    table_file("claims"): "every verdict, with its figure and its reason",
    table_file("sequences"): "each sequence's size and statistics",
    table_file("coding"): "the coding residual at each distance and rate",
    table_file("fruc"): "the FRUC error at each factor and rate",
    MANIFEST: "the versions, the settings, each video's hash and every FFmpeg command",
    SUMMARY_TABLE: "the main series' verdicts and errors, as a LaTeX table",
    table_file(
        "innovation"
    ): "what no translation explains at each distance, which gives σq² and σw²",
    table_file("innovation_frames"): "the same for each frame",
    table_file("coding_frames"): "the coding residual of each frame",
    table_file("coding_acf"): "the residual's autocorrelation, as measured and as modelled",
    table_file("fruc_frames"): "the FRUC error of each frame",
    table_file("points"): "every plotted measurement, with its interval and the models' values",
    table_file("fits"): "the models' coefficients on every series",
    table_file("fit_quality"): "each model's errors, fitted and held out",
    table_file("formula_range"): "where the paper's formula is near to each series",
    table_file("rate_distortion"): "α and β at each distance",
    table_file("acf_quality"): "the errors of the autocorrelation's models",
    table_file("error_budget"): "the three parts of the FRUC error",
    table_file("checks"): "the checks of each series",
    table_file("bd_rate"): "the encoders' BD-rates",
    table_file("pictures"): "the list of the saved frames",
}
"""What each file of a results folder holds, in the order in which the page lists them."""


def write_plots_and_page(
    source: Path,
    staging: StagingFolder,
    pool: ProcessPool,
    cache: Cache | None = None,
    progress: Progress = ignore,
    media: Path | None = None,
) -> None:
    """Draw the tables in `source` into plots, the LaTeX tables and the page in `staging`.

    `media` is the folder that holds pictures/ and streams/, if that is not `source`.
    """
    data = read_report_data(source)
    media = media or source
    files, figures = _draw_figures(data, pool, cache, progress)
    summary = Summary.of(data.tables)
    sheets = parameter_sheets(data.tables.of("parameters"))
    sequences = [sequence_item(data, sheet, figures, media) for sheet in sheets]
    outputs = {
        "pictures": len(data.tables.of("pictures")) > 0,
        "keep_streams": (media / "streams").is_dir(),
    }
    experiments = experiment_files(data.manifest, outputs, data.manifest["paths"])
    commands = repeat_commands(staging.folder, list(experiments))
    page = render_template(
        "report.html",
        **_findings(data),
        **_shown_figures(figures),
        summary=summary,
        sheets={sheet.sequence: sheet for sheet in sheets},
        sequences=sequences,
        controls=describe_controls(data.manifest, sheets),
        files=_listed_files(source),
        # The page may be sent to others, so its copy of the settings has no paths.
        settings=experiment_files(data.manifest, outputs, paths={}),
        commands=commands,
        rerun_command=commands[0] if len(commands) == 1 else "",
        **_provenance(data),
    )
    texts = experiments | {
        SUMMARY_TABLE: summary_latex(summary),
        PARAMETER_TABLE: parameters_latex(sheets),
        REPORT_PAGE: page,
    }
    for name, content in (files | {name: text.encode() for name, text in texts.items()}).items():
        (staging.path / name).parent.mkdir(exist_ok=True)
        (staging.path / name).write_bytes(content)


def _draw_figures(
    data: ReportData, pool: ProcessPool, cache: Cache | None, progress: Progress
) -> tuple[dict[str, bytes], list[PageItem]]:
    """Return the files of the figures, and what the page needs of each figure."""
    drawn = cached_map(plot_calls(data.tables), cache, pool, partial(progress, "Drawing"))
    figures = list(chain.from_iterable(drawn))
    files = {name: content for figure in figures for name, content in figure["files"].items()}
    # The page shows the four panels together, and only links to each by itself.
    shown = [figure for figure in figures if "method" not in figure["keys"]]
    images = page_images({figure["file"]: files[figure["file"]] for figure in shown})
    return files, [figure | {"image": images.get(figure["file"])} for figure in figures]


def _shown_figures(figures: list[PageItem]) -> PageItem:
    """Choose the figure of the first screen, and those that compare the sequences."""
    first = [figure for figure in figures if figure["kind"] in ("overview", "panels")][:1]
    of_study = [figure for figure in figures if "sequence" not in figure["keys"]]
    return {
        "first_figure": first,
        "comparison_figures": [figure for figure in of_study if figure["kind"] != "overview"],
    }


def _findings(data: ReportData) -> PageItem:
    tables = data.tables
    main = [series for series in data.measured if series.is_main]
    return {
        "headlines": headlines(tables),
        "comparisons": comparison_sentences(tables),
        "ranges": formula_ranges(tables),
        "formula_accuracy": formula_accuracy(tables),
        "steps": search_term.step_comparisons(tables),
        "steps_introduction": search_term.INTRODUCTION,
        "findings": list(filter(None, [held_out_accuracy(tables), *further_findings(tables)])),
        "across": list(tables.of("claims", claim=ACROSS_SEQUENCES).itertuples()),
        "ranked": [(members[0].keys, motion_and_error(members)) for members in by_kind(main)],
        "experiments": {
            keys["experiment"]: EXPERIMENTS[keys["experiment"]] for keys in tables.series
        },
        "quantities": QUANTITIES,
        "rules": RULES,
        "models": {name: MODELS[name] for name in SCORED_MODELS},
        "limits": (GOOD_PCT, FAIR_PCT),
    }


def _provenance(data: ReportData) -> PageItem:
    manifest = data.manifest
    videos = {facts.get("shot_of", name) for name, facts in manifest["sequences"].items()}
    coded = data.tables.of("points").dropna(subset="bpp")
    return {
        "manifest": manifest,
        "encoders": list(coded["encoder"].unique()),
        "linked_pages": _linked_pages(manifest),
        "knows_videos": all(f"sequence {video}" in manifest["paths"] for video in videos),
        "has_encoder_files": any(
            fingerprints.get("encoders")
            for by_sequence in manifest["fingerprints"].values()
            for fingerprints in by_sequence.values()
        ),
    }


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
