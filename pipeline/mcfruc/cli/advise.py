"""The command `mcfruc advise`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mcfruc.cli import flags
from mcfruc.cli.console import notify, print_table, progress_bar
from mcfruc.cli.flags import command_option
from mcfruc.fruc.names import DEFAULT_METHOD, METHOD_HELP
from mcfruc.sweep.settings import RunOptions, SequenceSettings
from mcfruc.video.options import VideoOptions


@flags.with_options(RunOptions, "jobs")
@flags.with_options(SequenceSettings, "colour", "metrics")
@flags.with_options(VideoOptions)
def advise(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A video.")],
    kbps: Annotated[
        str | None, command_option("--kbps", "LIST", "Budgets in kbit/s. Default: a whole ladder.")
    ] = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Predict from six encodes, as without --kbps.")
    ] = False,
    min_psnr: Annotated[
        str | None, command_option("--min-psnr", "DB", "Find the cheapest way to this quality.")
    ] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Predict, then measure the winner and the runner-up.")
    ] = False,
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
    from mcfruc.jobs.advise.api import Request, make_advice
    from mcfruc.jobs.advise.output import advice_lines, printed_table, save_advice

    request = Request.parse(locals() | given)
    is_one_budget = request.min_psnr or len(request.budgets) == 1
    if folder := out or (None if is_one_budget else Path("results/advice")):
        make_folder(folder)
    with progress_bar() as progress:
        advice = make_advice(path, request, notify, progress)
    if folder:
        notify(f"Wrote {', '.join(map(str, save_advice(advice, folder)))}.")
    print_table(*printed_table(advice))
    print("", *advice_lines(advice), sep="\n")
