"""The report stage: tables in; figures, a LaTeX table and one page out."""

import json
from pathlib import Path

from mcfruc.common.cores import available_cores
from mcfruc.common.crew import Crew
from mcfruc.common.errors import Notify, Progress, ignore
from mcfruc.report import charts
from mcfruc.report.page.assembly import render_report
from mcfruc.report.page.images import Image, picture_orders
from mcfruc.report.page.summary import Summary, latex_table
from mcfruc.report.sources import read_study
from mcfruc.results.folder import drafting
from mcfruc.results.manifest import read_manifest
from mcfruc.results.workshop import Workshop

PAGE, TABLE = "report.html", "report_table.tex"


def write_report(
    folder: str | Path, *, progress: Progress = ignore, notify: Notify = ignore
) -> Path:
    """What `mcfruc report` does. Returns the path of the page."""
    folder = Path(folder)
    read_manifest(folder)  # Before the lock, which would make the folder.
    with drafting(folder) as draft, Crew(available_cores(), (__name__,)) as crew:
        write_plots_and_page(folder, draft.path, Workshop(crew, progress=progress))
        draft.publish(outdates=("plots/",), notify=notify)
    return folder / PAGE


def write_plots_and_page(source: Path, target: Path, workshop: Workshop) -> None:
    study = read_study(source)
    orders = [charts.study_order(study.tables), *charts.sequence_orders(study.tables)]
    (target / "plots").mkdir()
    figures, pictures = [], {}
    for files in workshop.make("Drawing", [*orders, *picture_orders(study)]):
        for line in files.pop(charts.INDEX, b"").splitlines():
            entry = json.loads(line)
            figures.append(entry | {"image": Image.of(files[entry["file"]])})
        for name, data in files.items():
            if name.startswith("plots/"):
                (target / name).write_bytes(data)
            else:
                pictures[name] = Image.of(data)
    summary = Summary.of(study.tables)
    (target / TABLE).write_bytes(latex_table(summary).encode())
    (target / PAGE).write_bytes(render_report(study, summary, figures, pictures).encode())
