"""Fitting and reporting a stored results folder again, which needs no video."""

from pathlib import Path

from mcfruc.common import values
from mcfruc.common.errors import Notify, Progress, ignore, log_notice
from mcfruc.common.parallel import ProcessPool
from mcfruc.fit.options import FitOptions
from mcfruc.fit.stage import write_fits
from mcfruc.report.page import REPORT_FILES, write_plots_and_page
from mcfruc.report.paper import renew_paper
from mcfruc.results.folder import staged
from mcfruc.results.manifest import needs_migration, read_manifest
from mcfruc.results.schema import FITTED_TABLES, REPORT_PAGE, table_file
from mcfruc.results.tables import copy_measurements


def fit_results(
    folder: str | Path,
    *,
    memory: int | None = None,
    displacement_variance: float | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
    notify: Notify = log_notice,
) -> None:
    """Fit the models to a folder's measured tables, and renew all that follows from the fits.

    This is what `mcfruc fit` does. It needs no video. If the folder has figures and a page, they
    are drawn again. The folder remembers `memory` and `displacement_variance`, and None leaves
    each as it was.

    Args:
        folder: The results folder of a run.
        memory: The fixed L, from 1 to 10000 frames. It is 5 if it was never given.
        displacement_variance: The fixed σΔ² of each axis, from 0 to 10000 pixels². If it was
            never given, it follows from the step of the search.
        jobs: The number of cores to use. The default is all.
        progress: A function that receives a stage's name and the share of it that is done.
        notify: A function that receives each notice.

    Returns:
        None. The results are in the folder: parameters.csv, claims.csv and others.

    Raises:
        InputError: An argument is out of range, the measured tables are missing or damaged, or
            the folder is in use or cannot be written to.
        McfrucError: A worker process died.

    Example:
        >>> import mcfruc
        >>> run = mcfruc.run_experiment("clip.y4m", "out", only="fruc", factors=[2, 4], bpp=0.2)
        >>> mcfruc.fit_results(run.out, memory=8)
        >>> fits = mcfruc.read_table(run.out, "fits")
        >>> set(fits.query("parameter == 'memory'")["value"])
        {8.0}
    """
    given = {"memory": memory, "displacement_variance": displacement_variance}
    fixed = FitOptions.parse(given).record()
    folder = Path(folder)
    has_report = any((folder / name).exists() for name in (REPORT_PAGE, "plots"))
    _fit_again(folder, fixed, has_report, values.cores(jobs), notify, progress)


def write_report(
    folder: str | Path,
    *,
    jobs: int | None = None,
    progress: Progress = ignore,
    notify: Notify = log_notice,
) -> Path:
    """Draw a folder's figures, and write its page and LaTeX tables.

    This is what `mcfruc report` does. It reads the measured and fitted tables, and needs no video.
    A folder of version 0.4.0 or before is fitted again first.

    Args:
        folder: The results folder of a run.
        jobs: The number of cores to use. The default is all.
        progress: A function that receives a stage's name and the share of it that is done.
        notify: A function that receives each notice.

    Returns:
        The path of report.html.

    Raises:
        InputError: `jobs` is out of range, a table is missing or damaged, the measured tables have
            changed since they were fitted, or the folder is in use or cannot be written to.
        McfrucError: A worker process died.

    Example:
        >>> import mcfruc
        >>> run = mcfruc.run_experiment("clip.y4m", "out", only="fruc", factors=[2, 4], bpp=0.2)
        >>> mcfruc.write_report(run.out).name
        'report.html'
    """
    folder = Path(folder)
    cores = values.cores(jobs)
    read_manifest(folder)  # Before the lock, which would make the folder.
    if needs_migration(folder):
        _fit_again(folder, {}, True, cores, notify, progress)
        return folder / REPORT_PAGE
    with staged(folder) as staging, ProcessPool(cores, (__name__,)) as pool:
        write_plots_and_page(folder, staging, pool, progress=progress)
        staging.publish(outdates=REPORT_FILES, notify=notify)
    return folder / REPORT_PAGE


def _fit_again(
    folder: Path,
    fixed: dict[str, float],
    has_report: bool,
    cores: int,
    notify: Notify,
    progress: Progress,
) -> None:
    """Fit and report in the staging folder, so that all changes arrive together."""
    read_manifest(folder)  # Before the lock, which would make the folder.
    with staged(folder) as staging, ProcessPool(cores, (__name__,)) as pool:
        manifest = read_manifest(folder)
        manifest["fit"] |= fixed
        unchanged = copy_measurements(folder, staging.path, manifest)
        write_fits(folder, staging.path, manifest, pool, None, notify, progress)
        if has_report:
            write_plots_and_page(staging.path, staging, pool, None, progress, media=folder)
        for path in unchanged:  # Published, a user's edits would pass for ours, and be deleted.
            path.unlink()
        replaced = map(table_file, FITTED_TABLES)
        staging.publish(outdates=REPORT_FILES, notify=notify, replaces=replaced)
    renew_paper(folder)
