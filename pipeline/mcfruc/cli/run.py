"""`mcfruc run`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from mcfruc.cli import options
from mcfruc.cli.analysis import print_summary
from mcfruc.cli.console import notify, print_table, progress_bar
from mcfruc.cli.options import option
from mcfruc.common.process import importing, keep_freed_memory

Text = str | None


@options.video_options()
def run(
    paths: options.PathsArgument = None,
    out: Annotated[Text, option("--out", "DIR", "Results folder. Default: results/run.")] = None,
    config: Annotated[
        Path | None, option("--config", "FILE.toml", "An experiment file. Flags win over it.")
    ] = None,
    distances: Annotated[
        Text, option("--distances", "LIST", "Coding distances in frames. Default: 1,2,3,4,6.")
    ] = None,
    factors: Annotated[Text, option("--factors", "LIST", "FRUC factors D. Default: 2,4,6.")] = None,
    bpp: Annotated[
        Text,
        option("--bpp", "LIST", "Bits per coded pixel, or none. Default: 0.02,0.05,0.1,0.2,0.5."),
    ] = None,
    kbps: Annotated[Text, option("--kbps", "LIST", "Rates in kbit/s, in place of --bpp.")] = None,
    qp: Annotated[Text, option("--qp", "LIST", "Fixed quantisers, in place of --bpp.")] = None,
    encoders: Annotated[
        Text, option("--encoders", "LIST", "Such as x264,x265,vp9,av1,vvc. Default: x264.")
    ] = None,
    structures: Annotated[Text, option("--structures", "LIST", "Default: drop,gop.")] = None,
    estimators: Annotated[
        Text,
        option("--estimators", "LIST", "Of x264, x264_whole and halfpel. Default: x264,halfpel."),
    ] = None,
    methods: Annotated[
        Text, option("--methods", "LIST", f"Of {options.METHOD_HELP}. Default: halfpel.")
    ] = None,
    metrics: Annotated[Text, option("--metrics", "LIST", "Also score ssim or vmaf.")] = None,
    only: Annotated[Text, option("--only", "NAME", "coding or fruc. Default: both.")] = None,
    phases: Annotated[
        Text,
        option(
            "--phases",
            "N|all|auto",
            "Placements of the key frames; auto scores about 60 frames. Default: 1.",
        ),
    ] = None,
    border: Annotated[
        int | None, option("--border", "N", "Pixels on each side to code but not score.")
    ] = None,
    keep_cuts: Annotated[
        bool, typer.Option("--keep-cuts", help="Measure pairs of frames across cuts too.")
    ] = False,
    memory: options.MemoryOption = None,
    displacement_variance: options.DisplacementOption = None,
    keep_streams: Annotated[
        bool, typer.Option("--keep-streams", help="Keep the bitstreams in DIR/streams/.")
    ] = False,
    pictures: Annotated[
        bool, typer.Option("--pictures", help="Save a typical and the worst frame of each series.")
    ] = False,
    paper_kbps: Annotated[
        Text,
        option(
            "--paper-kbps", "LIST", "Run again at these kbit/s, and redraw the paper's figures."
        ),
    ] = None,
    jobs: options.JobsOption = None,
    scheduler: Annotated[
        Text, option("--scheduler", "ADDRESS", "Run the cells on this Dask scheduler.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the cells, and estimate time and disk.")
    ] = False,
    **video: Text,
) -> None:
    """Measure, fit and report the coding and FRUC experiments."""
    given = locals() | video
    del given["config"], given["dry_run"], given["video"]
    # A switch that is off was not given, and must leave the experiment file's value alone.
    flags = {name: value for name, value in given.items() if value is not False and value != []}
    with importing():
        from mcfruc.jobs.run.execute import execute, without_repeats
        from mcfruc.sweep.settings import Experiment

    keep_freed_memory()
    experiment = Experiment.load(config, flags)
    if dry_run:
        from mcfruc.jobs.run.preview import preview

        with closing(experiment):
            found = preview(experiment, notify)
        print_table(("sequence", "cell", "measurements", "state"), found.cells)
        notify(found.summary)
        result = found.result
    else:
        with closing(experiment), progress_bar() as progress:
            result = execute(experiment, notify, progress)
        print_summary(result.out)
        notify(f"Tables and plots are in {result.out}. Start with {result.out / 'report.html'}.")
    for problem in (*without_repeats(result.failed), *result.refused):
        notify(f"Error: {problem}")
    if result.failed:
        notify("The same command runs only what is missing.")
    if result.failed or result.refused:
        raise typer.Exit(2 if result.refused else 1)
