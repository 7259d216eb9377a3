"""The main job, from an experiment to its results folder: measure, fit, report.

A run makes a `Plan` for each sequence, which lists its cells. A cell is one encode, or the
uncompressed frames, with all that is measured on it. The `Sweep` runs the cells that the cache
lacks. The tables, figures and page are then written into a hidden staging folder, and published:
moved into the results folder all together.

The fits and the report are imported only where they are used. They need SciPy and Matplotlib,
and importing those takes longer than a whole run that finds nothing new.
"""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from mcfruc.codec.build import ffmpeg_build
from mcfruc.common import values
from mcfruc.common.errors import (
    InputError,
    McfrucError,
    Notify,
    Progress,
    log_notice,
    once_each,
)
from mcfruc.common.files import digest
from mcfruc.common.jit import announce_compilation
from mcfruc.common.parallel import ProcessPool
from mcfruc.common.python_use import notebook_progress
from mcfruc.common.spelling import option_name
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum
from mcfruc.jobs.tools import check_tools
from mcfruc.results.cache import Cache
from mcfruc.results.folder import (
    CACHE,
    StagingFolder,
    check_ownership,
    notify_replaced_sequences,
    staged,
)
from mcfruc.results.manifest import MANIFEST, Manifest, read_manifest, write_manifest
from mcfruc.results.schema import COLUMNS, KBPS_RUN, RATES
from mcfruc.results.tables import read_tables
from mcfruc.sweep.carry_over import carry_over
from mcfruc.sweep.cluster import cluster_workers
from mcfruc.sweep.example_frames import ExampleFrame, example_frames, picture_plan, write_pictures
from mcfruc.sweep.experiment import Experiment, results_folder
from mcfruc.sweep.measured_rows import MeasuredRow, collect_rows
from mcfruc.sweep.measured_tables import write_innovation, write_measurements, write_sequences
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.provenance import describe_link, describe_paths, describe_run
from mcfruc.sweep.runner import Failure, Sweep, summarise_failures
from mcfruc.sweep.settings import RunOptions, SequenceSettings
from mcfruc.sweep.sources import Videos, as_files, chosen_videos
from mcfruc.sweep.workers import Workers, local_workers
from mcfruc.video.given import split_paths
from mcfruc.video.in_memory import Frames


@dataclass(frozen=True)
class RunResult:
    """The outcome of `run_experiment`. It can be passed wherever a results folder's path is taken.

    Attributes:
        out: The results folder.
        refused: A message for each file that could not be used.
        failed: A message for each cell that failed. The same call tries these again.
        tables: Every table of the folder by its name, such as `parameters` or `coding`.
    """

    out: Path
    refused: tuple[str, ...]
    failed: tuple[str, ...]
    _failures: tuple[Failure, ...] = field(default=(), repr=False, compare=False)
    """The records behind `failed`, by which `error_messages` groups the cells that failed alike."""

    def __fspath__(self) -> str:
        return str(self.out)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The folder's tables by name, which are read on first use."""
        return read_tables(self.out, COLUMNS)

    def _repr_html_(self) -> str:
        """Show the parameters, the verdicts and the tables in a notebook."""
        from mcfruc.report.data import Tables
        from mcfruc.report.html import render_template
        from mcfruc.report.parameter_sheets import parameter_sheets
        from mcfruc.report.verdicts import headlines

        return render_template(
            "notebook.html",
            result=self,
            sheets=parameter_sheets(self.tables["parameters"]),
            headlines=headlines(Tables(self.tables, breaks={})),
            problems=error_messages(self),
        )


@dataclass(frozen=True)
class _Measurements:
    """What a sweep has measured, ready to be written."""

    plans: list[Plan]
    """The plan of every sequence, even of one whose cells all failed."""
    rows_by_sequence: list[list[MeasuredRow]]
    """The rows of each sequence that has any."""
    examples_by_sequence: list[list[ExampleFrame]]
    """The frames that `--pictures` shows of those sequences. Without it, the list is empty."""


def run_experiment(
    paths: str | Path | Iterable[str | Path] | Frames | Mapping[str, Frames] = (),
    out: str | Path | None = None,
    *,
    config: str | Path | None = None,
    notify: Notify = log_notice,
    progress: Progress | None = None,
    **settings: Any,
) -> RunResult:
    """Measure, fit and report the coding and FRUC experiments, as `mcfruc run` does.

    Cells that the results folder has cached are not measured again.

    Args:
        paths: A video or a folder of videos, or several. The default is the experiment file's
            paths, or data/. Frames, or a dict from names to frames, may stand in for paths, and
            need the setting `fps`.
        out: The results folder. The default is the experiment file's, or results/run.
        config: An experiment file. The other arguments win over it.
        notify: A function that receives each notice.
        progress: A function that receives a stage's name and the share of it that is done. By
            default a notebook shows a bar.
        **settings: The options of `mcfruc run`, spelt as in an experiment file, such as
            `bpp=[0.05, 0.1]` or `frames=121`. None leaves a setting at its default, so `bpp=None`
            gives the default rates, and `bpp="none"` the uncompressed source alone.

    Returns:
        The results folder with its tables. If only some files or cells fail, the tables hold the
        rest, and the result and a warning list what is missing.

    Raises:
        InputError: A setting or the results folder is unusable, or no video can be measured.
        McfrucError: Nothing was measured because cells failed, as when the encoder crashes.

    Example:
        >>> import mcfruc
        >>> result = mcfruc.run_experiment(
        ...     "clip.y4m", "out", only="coding", distances=[1, 2], bpp="none"
        ... )
        >>> result.refused, result.failed
        ((), ())
        >>> result.tables["coding"]["distance"].tolist()
        [1, 2]
    """
    files, arrays = split_paths(paths)
    # A value of None is not given, and so leaves the experiment file's value in force.
    given = {**settings, "paths": files or None, "out": out}
    config_file = None if config is None else Path(config)
    if progress is None:
        progress = notebook_progress()
    with closing(Experiment.load(config_file, given)) as experiment:
        result = execute(replace(experiment, arrays=arrays), notify, progress)
    problems = error_messages(result)
    if problems:
        missing = "\n".join(problems)
        # The package wraps each public function, so the user's line is three levels up.
        warnings.warn(f"These results are incomplete:\n{missing}", stacklevel=3)
    return result


def _describe_settings() -> str:
    """Return the section of `run_experiment`'s docstring that lists its settings."""
    lines = [*SequenceSettings.describe(), *RunOptions.describe()]
    return "\n    Settings:\n" + "".join(f"        {line}\n" for line in lines)


if run_experiment.__doc__:  # Python drops docstrings under -OO.
    run_experiment.__doc__ += _describe_settings()


def execute(experiment: Experiment, notify: Notify, progress: Progress) -> RunResult:
    """Run an experiment whose options have been parsed.

    `--paper-kbps` adds a second run, at those rates in kbit/s, and then the paper's figures.
    """
    notify = once_each(notify)  # A second run would repeat the notices about each video.
    videos = chosen_videos(experiment, notify)
    _check_before_work(experiment, videos)
    with staged(experiment.out) as staging:
        # A pipe or an iterator can be read only once, so it is saved as a file in the scratch
        # folder. That folder lasts until this block ends, so a second run must be inside it.
        videos = as_files(videos, experiment, staging.scratch)
        first = _run_into(staging, experiment, videos, notify, progress)
        if not experiment.paper_kbps:
            _notify_of_earlier_second_run(experiment.out, notify)
            return first
        second = _run_at_paper_kbps(experiment, videos, notify, progress)
    if not experiment.no_report:
        from mcfruc.report.paper import write_paper

        page = write_paper(first.out)
        notify(f"The paper's figures are in {page}.")
    return _joined(first, second)


def _check_before_work(experiment: Experiment, videos: Videos) -> None:
    """Refuse a missing tool or somebody else's folder, also if only the second run needs it."""
    all_settings = [settings for _, settings in videos.values()]
    all_settings += [experiment.settings(name) for name in experiment.arrays]
    check_tools(all_settings)
    check_ownership(experiment.out)
    if experiment.paper_kbps:
        check_tools([_with_paper_kbps(settings, experiment) for settings in all_settings])
        check_ownership(experiment.out / KBPS_RUN)


def _with_paper_kbps(settings: SequenceSettings, experiment: Experiment) -> SequenceSettings:
    """Return a sequence's settings with the rates of `--paper-kbps` in place of its own."""
    rates: dict[str, Any] = dict.fromkeys(RATES, ())
    rates["kbps"] = experiment.paper_kbps
    return replace(settings, **rates)


def _run_at_paper_kbps(
    experiment: Experiment, videos: Videos, notify: Notify, progress: Progress
) -> RunResult:
    """Make the second run, in its subfolder."""
    folder = experiment.out / KBPS_RUN
    notify(f"The same again at equal kbit/s, into {folder}.")
    videos_at_kbps = {
        path: (name, _with_paper_kbps(settings, experiment))
        for path, (name, settings) in videos.items()
    }
    with staged(folder) as staging:
        return _run_into(staging, experiment, videos_at_kbps, notify, progress)


def _notify_of_earlier_second_run(out: Path, notify: Notify) -> None:
    """Say so if the folder holds what an earlier `--paper-kbps` wrote, which is not renewed."""
    if (out / KBPS_RUN / MANIFEST).exists():
        notify(f"{out}: its {KBPS_RUN}/ and figures/ are left from an earlier run.")


def _joined(first: RunResult, second: RunResult) -> RunResult:
    """Return the first run's result with the problems of both runs."""
    refused_only_in_second = [text for text in second.refused if text not in first.refused]
    return RunResult(
        out=first.out,
        refused=(*first.refused, *refused_only_in_second),
        failed=first.failed + second.failed,
        _failures=first._failures + second._failures,
    )


def _run_into(
    staging: StagingFolder,
    experiment: Experiment,
    videos: Videos,
    notify: Notify,
    progress: Progress,
) -> RunResult:
    """Measure the videos, and publish the results.

    They are written into `staging.path`, and end in the results folder, `staging.folder`.
    """
    cache = Cache(staging.folder.absolute() / CACHE, staging.scratch)
    with _start_workers(experiment, videos, notify) as workers, announce_compilation(notify):
        sweep = Sweep(cache, workers, notify, progress, experiment.keep_streams, experiment.memory)
        measurements = _measure(experiment, videos, sweep)
    _write_and_publish(experiment, staging, sweep, measurements)
    return make_result(staging.folder, sweep)


def _measure(experiment: Experiment, videos: Videos, sweep: Sweep) -> _Measurements:
    """Plan the videos' cells, and run those that are not cached. The sweep notes any failures."""
    # Another build of FFmpeg may write other streams, so its fingerprint enters the cache's keys.
    plans = sweep.plan(videos, ffmpeg_build().fingerprint, store=True)
    sweep.check_disk_space(plans, experiment.pictures)
    sweep.run(plans)
    rows_by_sequence = []
    for plan in plans:
        rows = _measured_rows(sweep, plan)
        if rows:
            rows_by_sequence.append(rows)
    if not rows_by_sequence:
        raise nothing_measured_error(sweep)
    examples_by_sequence = []
    if experiment.pictures:
        # The frames to show are chosen by their errors, so their pictures take a second sweep.
        examples_by_sequence = [
            list(example_frames(rows, sweep.store)) for rows in rows_by_sequence
        ]
    picture_plans = [picture_plan(frames) for frames in examples_by_sequence if frames]
    sweep.run(picture_plans, stage="Taking pictures")
    return _Measurements(plans, rows_by_sequence, examples_by_sequence)


def _start_workers(
    experiment: Experiment, videos: Videos, notify: Notify
) -> AbstractContextManager[Workers]:
    """Connect to the cluster of `--scheduler`, or else start workers on this machine."""
    if experiment.scheduler:
        # A cluster's workers have another current folder.
        paths = [path.absolute() for path in videos]
        return cluster_workers(experiment.scheduler, notify, paths)
    return local_workers(experiment.jobs)


def _measured_rows(sweep: Sweep, plan: Plan) -> list[MeasuredRow]:
    """Collect a plan's measured rows, and show the notices that collecting adds to the plan."""
    already_shown = len(plan.notices)
    rows = collect_rows(plan, sweep.store)
    for notice in plan.notices[already_shown:]:
        sweep.notify(f"{plan.source.name}: {notice}")
    return rows


def _write_and_publish(
    experiment: Experiment, staging: StagingFolder, sweep: Sweep, measurements: _Measurements
) -> None:
    """Write the tables, fit and draw them, and publish all that, unless nothing would change."""
    manifest = _make_manifest(experiment, sweep, measurements.plans, staging.folder)
    notify_replaced_sequences(staging.folder, manifest, sweep.notify)
    # After `--only`, this copies the other experiment's earlier tables into the staging folder.
    carry_over(staging, manifest, sweep.notify, experiment.pictures)
    write_manifest(staging.path, manifest)
    stamp = _stamp(experiment, staging, measurements)
    if staging.is_published(stamp):
        return
    modules = ["mcfruc.fit.stage"]
    if not experiment.no_report:
        modules.append("mcfruc.report.page")
    # The pool runs the fits and draws the figures. It starts first, so that its workers import
    # these modules while the measured tables are written.
    with ProcessPool(values.cores(experiment.jobs), imports=tuple(modules)) as pool:
        _write_measured_tables(experiment, staging.path, sweep, measurements)
        _fit_and_report(experiment, staging, sweep, manifest, pool)
    staging.replace_results(stamp, sweep.notify)


def _stamp(experiment: Experiment, staging: StagingFolder, measurements: _Measurements) -> str:
    """Hash all that the folder's files depend on. An equal stamp would give equal files."""
    files_so_far = staging.hashes()  # The manifest, and any tables that were carried over.
    cache_keys = [row.stats_keys for rows in measurements.rows_by_sequence for row in rows]
    output_options = [experiment.keep_streams, experiment.pictures, experiment.no_report]
    our_code = source_checksum(WHOLE_PACKAGE)
    return digest(files_so_far, cache_keys, output_options, our_code)


def _write_measured_tables(
    experiment: Experiment, folder: Path, sweep: Sweep, measurements: _Measurements
) -> None:
    write_sequences(folder, measurements.plans)
    for plan in measurements.plans:
        write_innovation(folder, plan, sweep.store)
    for rows in measurements.rows_by_sequence:
        write_measurements(folder, rows, sweep.store, experiment.keep_streams)
    for frames in measurements.examples_by_sequence:
        write_pictures(folder, frames, sweep.store)


def _fit_and_report(
    experiment: Experiment,
    staging: StagingFolder,
    sweep: Sweep,
    manifest: Manifest,
    pool: ProcessPool,
) -> None:
    """Add the fitted tables, the figures and the page to the staging folder's measured tables."""
    from mcfruc.fit.stage import write_fits

    write_fits(
        source=staging.path,
        target=staging.path,
        manifest=manifest,
        pool=pool,
        cache=sweep.cache,
        notify=sweep.notify,
        progress=sweep.progress,
    )
    if not experiment.no_report:
        from mcfruc.report.page import write_plots_and_page

        write_plots_and_page(staging.path, staging, pool, sweep.cache, sweep.progress)


def _make_manifest(
    experiment: Experiment, sweep: Sweep, plans: list[Plan], folder: Path
) -> Manifest:
    """Describe the run, and tell the user of earlier fit options that no longer apply."""
    manifest = describe_run(plans, sweep.store)
    manifest["refused"] = sweep.refused
    manifest["failed"] = sweep.failed
    manifest["fit"] = experiment.fit_options
    manifest["paths"] = describe_paths(plans, folder)
    if experiment.link:
        # `--link` names another results folder, or its experiment file, for the page to link to.
        manifest["links"] = [describe_link(folder, results_folder(experiment.link))]
    earlier_fit_options = read_manifest(folder)["fit"]
    for key, value in earlier_fit_options.items():
        if key not in manifest["fit"]:
            sweep.notify(f"The earlier fits had {key} = {value}. These have the default.")
    return manifest


def make_result(out: Path, sweep: Sweep) -> RunResult:
    """Return the result of a run into `out`, with the problems that its sweep has noted."""
    return RunResult(out, tuple(sweep.refused), tuple(sweep.failed), tuple(sweep.failures))


def error_messages(result: RunResult) -> list[str]:
    """List what went wrong, with one message for all the cells that failed alike."""
    return [*summarise_failures(result._failures), *result.refused]


def nothing_measured_error(sweep: Sweep) -> McfrucError:
    """Return the error for a run without results: an InputError unless a cell failed."""
    problems = "\n".join([*sweep.refused, *summarise_failures(sweep.failures)])
    if sweep.failed:
        return McfrucError(problems)
    if problems:
        return InputError(problems)
    # Nothing went wrong, so the plans were empty: they skip rates that an encoder cannot reach.
    return InputError(
        f"Nothing is left to measure: every rate is too low. Raise {option_name('bpp')}."
    )
