"""The command `mcfruc advise`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mcfruc
from mcfruc.cli import flags
from mcfruc.cli.console import notify, print_table, progress_bar
from mcfruc.cli.flags import command_option
from mcfruc.fruc.names import DEFAULT_METHOD, METHOD_HELP
from mcfruc.sweep.settings import RunOptions, SequenceSettings
from mcfruc.video.options import VideoOptions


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
