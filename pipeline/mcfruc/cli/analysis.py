"""The commands `mcfruc fit`, `report`, `predict` and `advise`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mcfruc
from mcfruc.cli import flags
from mcfruc.cli.console import notify, print_table, progress_bar
from mcfruc.cli.flags import command_option
from mcfruc.fit.options import FitOptions
from mcfruc.fruc.names import DEFAULT_METHOD, METHOD_HELP
from mcfruc.sweep.settings import RunOptions, SequenceSettings
from mcfruc.video.options import VideoOptions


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


@flags.with_options(FitOptions)
def fit(folder: flags.FolderArgument, **given: Any) -> None:
    """Fit the models again, from the CSV files in DIR."""
    from mcfruc.fit.stage import fit_results

    folder = _results_folder(folder)
    fit_results(folder, **given, notify=notify)
    print_summary(folder)
    notify("`mcfruc report` draws the plots of these fits.")


def report(folder: flags.FolderArgument) -> None:
    """Draw the plots and report.html again, from the CSV files in DIR."""
    from mcfruc.report.page import write_report

    with progress_bar() as progress:
        page = write_report(_results_folder(folder), progress=progress, notify=notify)
    notify(f"Wrote {page}.")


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

    rate = None if bpp == "none" else values.number(bpp, "--bpp")
    print(csv_text(mcfruc.predict(_results_folder(folder), distance, rate, notify=notify)), end="")


@flags.with_options(RunOptions, "jobs")
@flags.with_options(SequenceSettings, "colour")
@flags.with_options(VideoOptions)
def advise(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A video.")],
    kbps: Annotated[str, command_option("--kbps", "LIST", "One budget or several, in kbit/s.")],
    factors: Annotated[
        str, typer.Option(metavar="LIST", help="Code every D-th frame; 1 is every frame.")
    ] = "1,2,3,4",
    method: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {METHOD_HELP}.")
    ] = DEFAULT_METHOD,
    encoder: Annotated[
        str, typer.Option(metavar="NAME", help="Such as x265, svtav1 or slow=x264:preset=slow.")
    ] = "x264",
    out: Annotated[
        Path | None,
        command_option(
            "--out",
            "DIR",
            "Where to write advice.csv and the plot. Default: results/advice for several budgets.",
        ),
    ] = None,
    **given: Any,
) -> None:
    """At this budget, code every frame, or every D-th and interpolate?"""
    from mcfruc.common.files import make_folder
    from mcfruc.jobs import advise_output

    folder = out or (Path("results/advice") if "," in kbps else None)
    if folder:
        make_folder(folder)
    with progress_bar() as progress:
        table = mcfruc.advise(
            path,
            kbps,
            factors=factors,
            method=method,
            encoder=encoder,
            **given,
            notify=notify,
            progress=progress,
        )
    print_table(*advise_output.printed_table(table))
    print("", *advise_output.advice_sentences(table), sep="\n")
    if folder:
        notify(f"Wrote {', '.join(map(str, advise_output.save_advice(table, folder)))}.")
