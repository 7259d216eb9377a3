"""The commands `mcfruc probe` and `mcfruc fetch`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from mcfruc.cli import flags
from mcfruc.cli.console import notify, print_table, progress_bar
from mcfruc.cli.flags import command_option
from mcfruc.common.errors import InputError
from mcfruc.video.options import SceneOptions


@flags.with_options(SceneOptions)
def probe(
    paths: flags.PathsArgument = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object per video, each on a line.")
    ] = False,
    **given: Any,
) -> None:
    """Show what videos are read as, and where each fact came from."""
    from mcfruc.video.discovery import DATA, find_videos, printable
    from mcfruc.video.probe import probe as probe_video

    videos = find_videos(paths or [DATA], notify)
    if not videos:
        raise InputError(f"There is no video in {', '.join(map(str, paths or [DATA]))}.")
    probed = []
    refusals = []
    for video in videos:
        try:
            facts = probe_video(video, **given)
        except InputError as refusal:
            refusals.append(f"Error: {refusal}")
        except Exception as error:  # Even what we have not foreseen must not stop the other files.
            cause = f"{type(error).__name__}: {error}"
            refusals.append(f"Error: {printable(str(video))}: it could not be read ({cause}).")
        else:
            probed.append(facts)
            if as_json:
                print(json.dumps(facts), flush=True)
    if probed and not as_json:
        headings = (
            "file",
            "size",
            "pixel format",
            "fps",
            "frames",
            "variance",
            "rho",
            "cuts",
            "repeats",
        )
        rows = [
            (printable(Path(facts["path"]).name), *_format_facts(facts, bool(given["crop"])))
            for facts in probed
        ]
        print_table(headings, rows)
    for facts in probed:
        if facts["cleanup"] and not as_json:
            print(f"{printable(Path(facts['path']).name)}: {facts['cleanup']}")
        for warning in facts["warnings"]:
            notify(f"Warning: {printable(facts['path'])}: {warning}")
    for message in dict.fromkeys(refusals):  # A bad flag is said once, not for each file.
        notify(message)
    if refusals:
        raise typer.Exit(2)


def _format_facts(facts: dict[str, Any], is_cropped: bool) -> tuple[str, ...]:
    """Format a video's facts as the table columns that follow its name."""
    from mcfruc.video.statistics import format_list

    origins = facts["origins"]
    size_origin = "crop" if is_cropped else origins["size"]
    return (
        f"{facts['width']}x{facts['height']} ({size_origin})",
        f"{facts['pix_fmt']} ({origins['pix_fmt']})",
        f"{facts['fps']:.5g} ({origins['fps']})",
        str(facts["frames"]),
        f"{facts['luma_variance']:.1f}",
        "" if facts["luma_rho"] is None else f"{facts['luma_rho']:.4f}",
        format_list(facts["cuts"]) or "none",
        format_list(facts["repeats"]) or "none",
    )


def fetch(
    out: Annotated[
        Path, command_option("--out", "DIR", "Where to put them. Default: data.")
    ] = Path("data"),
    base_url: Annotated[
        str | None,
        typer.Option(
            "--base-url", metavar="URL", envvar="MCFRUC_BASE_URL", help="A mirror of Xiph's folder."
        ),
    ] = None,
) -> None:
    """Download the paper's four sequences, about 2 GB."""
    from mcfruc.video.download import fetch_sequences

    with progress_bar() as progress:
        fetch_sequences(out, base_url, notify, progress)
