"""The command `mcfruc upconvert`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mcfruc.cli import flags
from mcfruc.cli.console import notify, progress_bar
from mcfruc.cli.flags import command_option
from mcfruc.fruc.names import DEFAULT_METHOD, METHOD_HELP
from mcfruc.sweep.settings import RunOptions
from mcfruc.video.options import VideoOptions

_CLOSED_PIPE = 141
"""The exit code that a shell reports for any other program whose reader has left."""


@flags.with_options(RunOptions, "jobs")
@flags.with_options(VideoOptions, "size", "pix_fmt", "fps", "depth")
def upconvert(
    source: Annotated[
        Path, typer.Argument(metavar="IN", help="The video to read, or - for piped Y4M.")
    ],
    target: Annotated[
        Path,
        typer.Argument(
            metavar="OUT",
            help="The file to write: .y4m, .mp4, .mov, .mkv or .webm; or - to pipe Y4M.",
        ),
    ],
    factor: Annotated[
        int | None,
        command_option("--factor", "D", "Multiply the frame rate by 1 to 10000. Default: 2."),
    ] = None,
    to_fps: Annotated[
        str | None,
        command_option(
            "--to-fps", "RATE", "Convert to this rate, such as 60 or 59.94, not by a factor."
        ),
    ] = None,
    slow_motion: Annotated[
        bool,
        typer.Option("--slow-motion", help="Keep the source's rate and stretch time. Drops audio."),
    ] = False,
    method: Annotated[
        str, command_option("--method", "M", f"One of {METHOD_HELP}. Default: {DEFAULT_METHOD}.")
    ] = DEFAULT_METHOD,
    crf: Annotated[
        int | None,
        command_option("--crf", "N", "Lower is better and larger. Default: 16; 20 for WebM."),
    ] = None,
    length: Annotated[
        int | None,
        command_option("--length", "N", "Write N frames: repeat the last, or stop early."),
    ] = None,
    scale_to: Annotated[
        str | None,
        command_option("--scale-to", "WxH", "Resize the pictures, keeping their shape on screen."),
    ] = None,
    **given: Any,
) -> None:
    """Raise a video's frame rate."""
    from mcfruc.jobs.upconvert.api import convert_file
    from mcfruc.jobs.upconvert.output import UpconvertSettings

    settings = UpconvertSettings.parse(locals() | given)
    try:
        with progress_bar() as progress:
            written = convert_file(source, target, settings, notify, progress)
    except BrokenPipeError:
        raise typer.Exit(_CLOSED_PIPE) from None
    frames = "1 frame" if written.frames == 1 else f"{written.frames} frames"
    notify(
        f"Wrote {frames} to {written.name}: "
        f"{float(written.fps):.5g} fps, {float(written.seconds):.3f} s."
    )
