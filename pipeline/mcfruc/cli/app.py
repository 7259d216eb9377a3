"""The Typer application, with its commands and `--version`."""

from typing import Annotated

import typer

from mcfruc.cli import advise, analysis, inputs, run, theory, upconvert
from mcfruc.common.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mcfruc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Measure and model motion-compensated prediction error on real video."""


for command in (
    run.run,
    analysis.fit,
    analysis.report,
    analysis.merge,
    analysis.predict,
    advise.advise,
    inputs.probe,
    inputs.fetch,
    theory.theory,
    theory.synth,
    upconvert.upconvert,
):
    app.command()(command)
