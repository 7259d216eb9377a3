"""The command `mcfruc run`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from mcfruc.cli import flags
from mcfruc.cli.analysis import notify_of_page, print_summary
from mcfruc.cli.console import notify, print_table, progress_bar
from mcfruc.cli.flags import command_option
from mcfruc.sweep.settings import RunOptions, SequenceSettings


@flags.with_options(RunOptions)
@flags.with_options(SequenceSettings)
def run(
    paths: flags.PathsArgument = None,
    config: Annotated[
        Path | None,
        command_option("--config", "FILE.toml", "An experiment file. Flags win over it."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the cells, and estimate time and disk.")
    ] = False,
    **given: Any,
) -> None:
    """Measure, fit and report the coding and FRUC experiments."""
    from mcfruc.jobs.run import error_messages, execute
    from mcfruc.sweep.experiment import Experiment

    experiment = Experiment.load(config, given | {"paths": paths or None})
    if dry_run:
        from mcfruc.jobs.dry_run import CellPreview, preview_run

        with closing(experiment):
            preview = preview_run(experiment, notify)
        print_table(CellPreview._fields, preview.cells)
        notify(preview.summary)
        result = preview.result
    else:
        with closing(experiment), progress_bar() as progress:
            result = execute(experiment, notify, progress)
        print_summary(result.out)
        notify_of_page(result.out)
    for problem in error_messages(result):
        notify(f"Error: {problem}")
    if result.failed:
        notify("The same command runs only what is missing.")
    if result.failed or result.refused:
        raise typer.Exit(2 if result.refused else 1)
