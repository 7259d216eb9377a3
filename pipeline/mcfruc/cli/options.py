"""Options that several commands share. They stay text: `mcfruc.values` checks flags and files."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


SizeOption = Annotated[str | None, option("--size", "WxH", "Frame size of raw YUV.")]
PixFmtOption = Annotated[
    str | None, option("--pix-fmt", "NAME", "Pixel format of raw YUV, such as yuv422p10le.")
]
FpsOption = Annotated[
    str | None, option("--fps", "RATE", "Frame rate, such as 25 or 30000/1001; overrides the file.")
]
JobsOption = Annotated[int | None, option("--jobs", "N", "Cores to use. Default: all.")]
StartOption = Annotated[int | None, option("--start", "N", "First frame to use. Default: 0.")]
FramesOption = Annotated[int | None, option("--frames", "N", "Frames to use. Default: all.")]
CropOption = Annotated[str | None, option("--crop", "WxH", "Use a centred crop.")]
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
