"""Options that several commands share. They stay text: `mcfruc.values` checks flags and files."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mcfruc.fruc.names import METHODS


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


_VIDEO = {
    "size": ("WxH", "Frame size of raw YUV."),
    "pix_fmt": ("NAME", "Pixel format of raw YUV, such as yuv422p10le."),
    "fps": ("RATE", "Frame rate, such as 25 or 30000/1001; overrides the file."),
    "start": ("N", "First frame to use. Default: 0."),
    "frames": ("N", "Frames to use. Default: all."),
    "crop": ("WxH", "Use a centred crop."),
    "depth": ("8|10|source", "Bits to work in. Default: 8."),
}
Command = Callable[..., None]


def video_options(*names: str) -> Callable[[Command], Command]:
    """Give a command these options of the group, or all. Its `**video` receives them."""

    def add(command: Command) -> Command:
        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        group = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    str | None, option(f"--{name.replace('_', '-')}", *_VIDEO[name])
                ],
            )
            for name in names or _VIDEO
        ]
        command.__signature__ = signature.replace(parameters=own + group)  # type: ignore[attr-defined]
        command.__annotations__ |= {parameter.name: parameter.annotation for parameter in group}
        return command

    return add


METHOD_HELP = f"{', '.join(METHODS)}, or your own as FILE.py:NAME"
JobsOption = Annotated[int | None, option("--jobs", "N", "Cores to use. Default: all.")]
MemoryOption = Annotated[
    int | None, option("--memory", "L", "The fits' fixed L, in frames. Default: 5.")
]
DisplacementOption = Annotated[
    float | None,
    option(
        "--displacement-variance",
        "PX2",
        "The fits' fixed displacement variance per axis. Default: that of the search step.",
    ),
]
PathsArgument = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[PATH]...", help="Videos or folders. Default: data/."),
]
FolderArgument = Annotated[
    Path,
    typer.Argument(
        metavar="DIR",
        help="The results folder of a run, or its experiment file.",
        show_default=False,
    ),
]
