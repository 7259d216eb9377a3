"""The report stage: tables in, plots and one page out."""

from pathlib import Path

from mcfruc.common.errors import Progress, ignore
from mcfruc.report.autocorrelation import draw_autocorrelation
from mcfruc.report.budget import draw_budget
from mcfruc.report.curves import draw_series
from mcfruc.report.page import render_page
from mcfruc.report.sources import read_tables
from mcfruc.results.folder import drafting
from mcfruc.results.manifest import read_manifest

PAGE = "report.html"


def write_report(folder: str | Path, *, progress: Progress = ignore) -> Path:
    """What `mcfruc report` does. Returns the path of the page."""
    folder = Path(folder)
    read_manifest(folder)  # Before the lock, which would make the folder.
    with drafting(folder) as draft:
        write_plots_and_page(folder, draft.path, progress)
        draft.publish(outdates=("plots/",))
    return folder / PAGE


def write_plots_and_page(source: Path, target: Path, progress: Progress) -> None:
    tables, folder = read_tables(source), target / "plots"
    every_series = [
        keys for name in tables.of("sequences")["sequence"] for keys in tables.series(name)
    ]
    plots, correlated = {}, set()
    for number, keys in enumerate(every_series):
        progress("Drawing", number / len(every_series))
        plots[tuple(keys.values())] = drawn = draw_series(folder, tables, keys)
        drawn += draw_budget(folder, tables, keys)
        # At the shortest distance the structures hardly differ, so one of them is enough.
        residual = keys["sequence"], keys["estimator"], keys["encoder"]
        if keys["estimator"] and residual not in correlated:
            correlated.add(residual)
            drawn += draw_autocorrelation(folder, tables, keys)
    (target / PAGE).write_bytes(render_page(tables, plots).encode())
    progress("Drawing", 1)
