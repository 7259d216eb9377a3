"""The commands that need no video: `mcfruc theory` and `mcfruc synth`."""

from pathlib import Path
from typing import Annotated

import typer

from mcfruc.cli.console import notify, progress_bar
from mcfruc.common.values import HIGHEST_FPS, LARGEST_SIDE, LONGEST_DISTANCE

_LARGEST = 10**6
"""The limit on a variance, or on a factor of one. The squared range of 8 bits is far less."""

ImageVariance = Annotated[float, typer.Option(max=_LARGEST, help="The image's variance.")]
ImageRho = Annotated[float, typer.Option(help="The correlation of neighbouring pixels.")]
Memory = Annotated[
    int, typer.Option(max=LONGEST_DISTANCE, help="L: how many frames an innovation lasts.")
]
BasicNoise = Annotated[
    float, typer.Option(max=_LARGEST, help="The variance of each frame's own noise.")
]


def theory(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(
        "results/theory"
    ),
    image_variance: ImageVariance = 2312,
    image_rho: ImageRho = 0.95,
    memory: Memory = 5,
    basic_noise: BasicNoise = 0,
    alpha: Annotated[
        float, typer.Option(max=10, help="Compression noise is beta * bpp^-alpha.")
    ] = 1,
    beta: Annotated[float, typer.Option(max=_LARGEST, help="See --alpha.")] = 10,
    step: Annotated[float, typer.Option(max=100, help="The motion search's step in pixels.")] = 0.5,
    gamma: Annotated[
        float, typer.Option(max=_LARGEST, help="FRUC's factor on displacement variance.")
    ] = 2,
    motion_energy: Annotated[
        float, typer.Option(max=_LARGEST, help="Innovation variance per second.")
    ] = 120,
    fps: Annotated[
        float, typer.Option(max=HIGHEST_FPS, min=0.001, help="The source's frame rate.")
    ] = 60,
    bpp: Annotated[
        float, typer.Option(max=16, help="The rate of panels that hold it fixed.")
    ] = 0.5,
    exact: Annotated[bool, typer.Option("--exact", help="Use the exact forms.")] = False,
) -> None:
    """Draw the paper's theoretical figures, each with its CSV."""
    given = {name: value for name, value in locals().items() if name != "out"}
    from mcfruc.report.theory import TheorySettings, write_theory

    with progress_bar() as progress:
        write_theory(out, TheorySettings(**given), progress)
    notify(f"The figures and their tables are in {out}.")


def synth(
    out: Annotated[Path, typer.Argument(metavar="OUT.y4m", help="The file to write.")],
    size: Annotated[str, typer.Option(metavar="WxH", help="Frame size.")] = "352x288",
    frames: Annotated[int, typer.Option(max=100_000, help="Length.")] = 49,
    fps: Annotated[str, typer.Option(metavar="RATE", help="Frame rate.")] = "30",
    velocity: Annotated[
        str, typer.Option(metavar="X,Y", help="Pixels per frame, rightwards and downwards.")
    ] = "1,0",
    acceleration: Annotated[
        str, typer.Option(metavar="X,Y", help="The change of velocity per frame.")
    ] = "0,0",
    shake: Annotated[
        float, typer.Option(max=LARGEST_SIDE, help="The most pixels of random displacement.")
    ] = 0,
    image_variance: ImageVariance = 2312,
    image_rho: ImageRho = 0.95,
    memory: Memory = 5,
    innovation_variance: Annotated[
        float, typer.Option(max=_LARGEST, help="New noise per frame.")
    ] = 2,
    innovation_rho: Annotated[
        float, typer.Option(help="The correlation of neighbouring pixels of that noise.")
    ] = 0,
    basic_noise: BasicNoise = 1,
    seed: Annotated[int, typer.Option(help="The same seed gives the same video.")] = 0,
) -> None:
    """Draw a video from the paper's signal model, with its true parameters beside it."""
    given = dict(locals())
    from mcfruc.jobs.synth import write_synthetic

    truth = write_synthetic(**given, notify=notify)
    notify(f"Wrote {out}, and its true parameters and motion in {truth}.")
