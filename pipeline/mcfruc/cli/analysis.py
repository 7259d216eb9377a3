"""The commands `mcfruc fit`, `report`, `merge` and `predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mcfruc
from mcfruc.cli import flags
from mcfruc.cli.console import notify, print_table, progress_bar
from mcfruc.cli.flags import command_option
from mcfruc.fit.options import FitOptions
from mcfruc.sweep.settings import RunOptions


def print_summary(folder: Path) -> None:
    from mcfruc.results.summary import LEGEND, summary_table

    print_table(*summary_table(folder))
    notify(LEGEND)


def _results_folder(folder: Path) -> Path:
    """Return the folder itself or, given an experiment file, the folder that it writes to."""
    if not folder.is_file() or folder.suffix != ".toml":
        return folder
    from mcfruc.sweep.experiment import Experiment

    return Experiment.load(folder, {}).out


@flags.with_options(RunOptions, *FitOptions.options(), "jobs")
def fit(folder: flags.FolderArgument, **given: Any) -> None:
    """Fit the models again, from the CSV files in DIR."""
    from mcfruc.fit.stage import fit_results

    folder = _results_folder(folder)
    fit_results(folder, **given, notify=notify)
    print_summary(folder)
    notify("`mcfruc report` draws the plots of these fits.")


@flags.with_options(RunOptions, "jobs")
def report(folder: flags.FolderArgument, **given: Any) -> None:
    """Draw the plots and report.html again, from the CSV files in DIR."""
    from mcfruc.report.page import write_report

    with progress_bar() as progress:
        page = write_report(_results_folder(folder), **given, progress=progress, notify=notify)
    notify(f"Wrote {page}.")


@flags.with_options(RunOptions, "jobs")
def merge(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Results folders.")],
    out: Annotated[Path, command_option("--out", "DIR", "The folder to write.")],
    **given: Any,
) -> None:
    """Join results folders, then fit and report. It needs no video."""
    with progress_bar() as progress:
        parts = map(_results_folder, folders)
        mcfruc.merge_results(parts, out, **given, notify=notify, progress=progress)
    print_summary(out)
    notify(f"Tables and plots are in {out}. Start with {out / 'report.html'}.")


def predict(
    folder: flags.FolderArgument,
    distance: Annotated[
        float, command_option("--distance", "I", "In frames: i for coding, the factor D for FRUC.")
    ],
    bpp: Annotated[
        str,
        command_option("--bpp", "R", "Achieved bits per coded pixel, or none for uncompressed."),
    ],
) -> None:
    """Predict residual variance and FRUC MSE at a distance and rate that were not run."""
    from mcfruc.common import values
    from mcfruc.results.tables import csv_text

    rate = None if bpp.lower() == "none" else values.number(bpp, "--bpp")
    print(csv_text(mcfruc.predict(_results_folder(folder), distance, rate, notify=notify)), end="")
