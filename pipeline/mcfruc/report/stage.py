"""The report stage: tables in; figures, a LaTeX table and one page out."""

from functools import partial
from itertools import chain
from pathlib import Path

from mcfruc.common.errors import Notify, Progress, ignore
from mcfruc.common.pool import ProcessPool, available_cores
from mcfruc.report import charts
from mcfruc.report.page.assembly import render_report
from mcfruc.report.page.images import Image, picture_jobs
from mcfruc.report.page.summary import Summary, latex_table
from mcfruc.report.sources import read_study
from mcfruc.results.cache import Cache
from mcfruc.results.cached_map import cached_map
from mcfruc.results.folder import drafting
from mcfruc.results.manifest import read_manifest

PAGE, TABLE = "report.html", "report_table.tex"


def write_report(
    folder: str | Path, *, progress: Progress = ignore, notify: Notify = ignore
) -> Path:
    """What `mcfruc report` does. Returns the path of the page."""
    folder = Path(folder)
    read_manifest(folder)  # Before the lock, which would make the folder.
    with drafting(folder) as draft, ProcessPool(available_cores(), (__name__,)) as pool:
        write_plots_and_page(folder, draft.path, pool, progress=progress)
        draft.publish(outdates=("plots/",), notify=notify)
    return folder / PAGE


def write_plots_and_page(
    source: Path,
    target: Path,
    pool: ProcessPool,
    cache: Cache | None = None,
    progress: Progress = ignore,
) -> None:
    """Draw the tables in `source` into plots, the LaTeX table and the page in `target`."""
    study = read_study(source)
    (target / "plots").mkdir()
    figures = []
    pictures: dict[str, Image] = {}
    jobs = charts.chart_jobs(study.tables)
    for chart in chain.from_iterable(cached_map(jobs, cache, pool, partial(progress, "Drawing"))):
        files = chart.pop("files")
        figures.append(chart | {"image": Image.of(files[chart["file"]])})
        for name, data in files.items():
            (target / name).write_bytes(data)
    for (copies,) in cached_map(picture_jobs(study), cache, pool):
        pictures |= {name: Image.of(data) for name, data in copies.items()}
    summary = Summary.of(study.tables)
    (target / TABLE).write_bytes(latex_table(summary).encode())
    (target / PAGE).write_bytes(render_report(study, summary, figures, pictures).encode())
