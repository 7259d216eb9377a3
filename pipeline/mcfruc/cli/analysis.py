"""The commands `mcfruc fit`, `report`, `merge` and `predict`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mcfruc.cli import flags
from mcfruc.cli.console import notify, print_table, progress_bar
from mcfruc.cli.flags import command_option
from mcfruc.common.errors import InputError
from mcfruc.fit.options import FitOptions
from mcfruc.results.schema import REPORT_PAGE
from mcfruc.sweep.settings import RunOptions


def print_summary(folder: Path) -> None:
    """Print a fitted folder's verdicts and parameters."""
    from mcfruc.report.terminal import WIDTH, closing_summary

    for part in closing_summary(folder):
        print()
        if isinstance(part, str):
            print(part)
            continue
        if part.title:
            print(part.title)
        print_table(part.headings, part.rows, WIDTH)
        if part.note:
            print(part.note)
    sys.stdout.flush()  # The notices that follow go to stderr, and must not overtake this.


def notify_of_page(folder: Path) -> None:
    if (folder / REPORT_PAGE).exists():
        notify(f"The tables are in {folder}. Open {folder / REPORT_PAGE}")
    else:
        notify(f"The tables are in {folder}.")


def _results_folder(path: Path) -> Path:
    from mcfruc.sweep.experiment import results_folder

    return results_folder(path)


@flags.with_options(RunOptions, *FitOptions.options(), "jobs")
def fit(folder: flags.FolderArgument, **given: Any) -> None:
    """Fit the models again from the CSV files in DIR, and renew its page."""
    from mcfruc.jobs.refit import fit_results

    folder = _results_folder(folder)
    with progress_bar() as progress:
        fit_results(folder, **given, progress=progress, notify=notify)
    print_summary(folder)
    notify_of_page(folder)


@flags.with_options(RunOptions, "jobs")
def report(folder: flags.FolderArgument, **given: Any) -> None:
    """Draw the plots and report.html again, from the CSV files in DIR."""
    from mcfruc.jobs.refit import write_report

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
    from mcfruc.jobs.merge import merge_results

    with progress_bar() as progress:
        parts = map(_results_folder, folders)
        merge_results(parts, out, **given, notify=notify, progress=progress)
    print_summary(out)
    notify_of_page(out)


def predict(
    folder: flags.FolderArgument,
    distance: Annotated[
        str, command_option("--distance", "LIST", "In frames: i for coding, the factor D for FRUC.")
    ],
    bpp: Annotated[
        str | None,
        command_option("--bpp", "LIST", "Achieved bits per coded pixel, or none for uncompressed."),
    ] = None,
    kbps: Annotated[
        str | None, command_option("--kbps", "LIST", "Rates in kbit/s, in place of --bpp.")
    ] = None,
    best: Annotated[bool, typer.Option("--best", help="Print only the rows to use.")] = False,
) -> None:
    """Predict residual variance and FRUC MSE at distances and rates that were not run."""
    from mcfruc.fit.predict import predict
    from mcfruc.results.tables import csv_text

    if bpp is None and kbps is None:
        raise InputError("Give a rate with --bpp or --kbps. --bpp none is the uncompressed source.")
    table = predict(_results_folder(folder), distance, bpp, kbps=kbps, best=best, notify=notify)
    print(csv_text(table), end="")
