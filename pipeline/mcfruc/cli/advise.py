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
        bool, typer.Option("--fast", help="Predict from a few encodes, as without --kbps.")
    ] = False,
    min_psnr: Annotated[
        str | None, command_option("--min-psnr", "DB", "Find the cheapest way to this quality.")
    ] = None,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Predict, then measure the best choices and every frame."),
    ] = False,
    factors: Annotated[
        str, typer.Option(metavar="LIST", help="Code every D-th frame; 1 is every frame.")
    ] = "1,2,3,4",
    scales: Annotated[
        str | None,
        command_option("--scales", "LIST", "Try smaller pictures too, such as 0.75,0.5, or auto."),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {METHOD_HELP}.")
    ] = DEFAULT_METHOD,
    encoder: Annotated[
        str, typer.Option(metavar="NAME", help="Such as x265, svtav1 or slow=x264:preset=slow.")
    ] = "x264",
    keyint: Annotated[
        str | None,
        command_option("--keyint", "SECONDS", "The most time between I-frames, for every choice."),
    ] = None,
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
    """At this budget, which frame rate and picture size are best?"""
    from mcfruc.common.files import make_folder
    from mcfruc.jobs.advise.api import make_advice
    from mcfruc.jobs.advise.printed_tables import printed_tables
    from mcfruc.jobs.advise.request import Request
    from mcfruc.jobs.advise.text import promise_lines, search_lines

    request = Request.parse(locals() | given)
    folder = out
    if folder is None and (request.is_ladder or len(request.budgets) > 1):
        folder = Path("results/advice")
    if folder:
        make_folder(folder)
    with progress_bar() as progress:
        advice, promises = make_advice(path, request, notify, progress, with_commands=True)
    for table in printed_tables(advice):
        if table.title:
            print(table.title, flush=True)
        print_table(table.headings, table.rows)
        print(flush=True)
    lines = promise_lines(advice, promises) if promises else search_lines(advice)
    print(*lines, sep="\n", flush=True)
    if folder:  # Matplotlib takes long to import.
        from mcfruc.jobs.advise.saving import save_advice

        notify(f"Wrote {', '.join(map(str, save_advice(advice, folder)))}.")
