"""The main job, from an experiment to its results folder: measure, fit, report."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from mcfruc.codec.build import ffmpeg_build
from mcfruc.codec.protocol import Encoder, Encoding
from mcfruc.common import values
from mcfruc.common.errors import InputError, McfrucError, Notify, Progress, ignore, once_each
from mcfruc.common.files import digest
from mcfruc.common.jit import announce_compilation
from mcfruc.common.parallel import ProcessPool
from mcfruc.common.python_use import notebook_progress
from mcfruc.common.spelling import option_name
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum
from mcfruc.measure.metrics import METRICS
from mcfruc.results.cache import Cache
from mcfruc.results.folder import (
    CACHE,
    StagingFolder,
    check_ownership,
    notify_replaced_sequences,
    staged,
)
from mcfruc.results.manifest import MANIFEST, Manifest, read_manifest, write_manifest
from mcfruc.results.schema import COLUMNS, RATES
from mcfruc.results.tables import read_table
from mcfruc.sweep.carry_over import carry_over
from mcfruc.sweep.cluster import cluster_workers
from mcfruc.sweep.example_frames import ExampleFrame, example_frames, picture_plan, write_pictures
from mcfruc.sweep.experiment import Experiment, results_folder
from mcfruc.sweep.measured_rows import MeasuredRow, collect_rows
from mcfruc.sweep.measured_tables import write_measurements, write_sequences
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.provenance import describe_link, describe_run
from mcfruc.sweep.runner import Failure, Sweep, summarise_failures
from mcfruc.sweep.settings import RunOptions, SequenceSettings
from mcfruc.sweep.sources import Videos, as_files, chosen_videos
from mcfruc.sweep.workers import Workers, local_workers
from mcfruc.video.given import split_paths
from mcfruc.video.in_memory import Frames

_SECOND_RUN = "kbps"
"""The subfolder of the run that `--paper-kbps` adds."""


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

    def __fspath__(self) -> str:
        return str(self.out)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The folder's tables by name, which are read on first use."""
        names = (name for name in COLUMNS if (self.out / f"{name}.csv").exists())
        return {name: read_table(self.out, name) for name in names}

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
            headlines=headlines(Tables(self.tables, {})),
            problems=error_messages(self),
        )


def run_experiment(
    paths: str | Path | Iterable[str | Path] | Frames | Mapping[str, Frames] = (),
    out: str | Path | None = None,
    *,
    config: str | Path | None = None,
    notify: Notify = ignore,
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
        ...     "clip.y4m", "out", only="coding", structures="drop", distances=[1, 2], bpp="none"
        ... )
        >>> result.refused, result.failed
        ((), ())
        >>> result.tables["coding"]["distance"].tolist()
        [1, 2]
    """
    listed, arrays = split_paths(paths)
    flags = {**settings, "paths": listed or None, "out": out}
    with closing(Experiment.load(None if config is None else Path(config), flags)) as experiment:
        result = execute(
            replace(experiment, arrays=arrays), notify, progress or notebook_progress()
        )
    problems = error_messages(result)
    if problems:
        missing = "\n".join(problems)
        warnings.warn(f"These results are incomplete:\n{missing}", stacklevel=3)
    return result


def _describe_settings() -> str:
    """Return the section of `run_experiment`'s docstring that lists its settings."""
    lines = [*SequenceSettings.describe(), *RunOptions.describe()]
    return "\n    Settings:\n" + "".join(f"        {line}\n" for line in lines)


if run_experiment.__doc__:  # Python drops docstrings under -OO.
    run_experiment.__doc__ += _describe_settings()


def execute(experiment: Experiment, notify: Notify, progress: Progress) -> RunResult:
    """Run the experiment and, for `--paper-kbps`, run it again and draw the paper's figures."""
    notify = once_each(notify)
    out = experiment.out
    videos = chosen_videos(experiment, notify)
    all_settings = [settings for _, settings in videos.values()]
    all_settings += [experiment.settings(name) for name in experiment.arrays]
    build = check_tools(all_settings)
    check_ownership(out)
    # The second run has no rates but these.
    rates: dict[str, Any] = dict.fromkeys(RATES, ()) | {"kbps": experiment.paper_kbps}
    if experiment.paper_kbps:
        check_tools([replace(settings, **rates) for settings in all_settings])
        check_ownership(out / _SECOND_RUN)
    with staged(out) as staging:
        # A pipe or an iterator can be read only once, so both runs use these copies.
        videos = as_files(videos, experiment, staging.scratch)
        first = _run_into(staging, experiment, videos, build, notify, progress)
        if not experiment.paper_kbps:
            if (out / _SECOND_RUN / MANIFEST).exists():
                notify(f"{out}: its {_SECOND_RUN}/ and figures/ are left from an earlier run.")
            return first
        notify(f"The same again at equal kbit/s, into {out / _SECOND_RUN}.")
        videos = {path: (name, replace(given, **rates)) for path, (name, given) in videos.items()}
        with staged(out / _SECOND_RUN) as inner:
            second = _run_into(inner, experiment, videos, build, notify, progress)
    from mcfruc.report.paper import write_paper

    if not experiment.no_report:
        notify(f"The paper's figures are in {write_paper([first.out, second.out])}.")
    refused = tuple(dict.fromkeys(first.refused + second.refused))
    return RunResult(out, refused, first.failed + second.failed, first._failures + second._failures)


def _run_into(
    staging: StagingFolder,
    experiment: Experiment,
    videos: Videos,
    build: str,
    notify: Notify,
    progress: Progress,
) -> RunResult:
    """Measure the videos, and publish the results in the staging's folder."""
    cache = Cache(staging.folder.absolute() / CACHE, staging.scratch)
    with _start_workers(experiment, videos, notify) as workers, announce_compilation(notify):
        sweep = Sweep(cache, workers, notify, progress, experiment.keep_streams)
        plans = sweep.plan(videos, build, store=True)
        sweep.check_disk_space(plans, experiment.pictures)
        sweep.run(plans)
        rows_of_plans = [_measured_rows(sweep, plan) for plan in plans]
        measured = [rows for rows in rows_of_plans if rows]
        if not measured:
            raise nothing_measured_error(sweep)
        examples = []
        if experiment.pictures:
            examples = [list(example_frames(rows, sweep.store)) for rows in measured]
        sweep.run([picture_plan(frames) for frames in examples if frames], "Taking pictures")
    write_results(experiment, staging, sweep, plans, measured, examples)
    return make_result(staging.folder, sweep)


def _start_workers(
    experiment: Experiment, videos: Iterable[Path], notify: Notify
) -> AbstractContextManager[Workers]:
    if experiment.scheduler:
        return cluster_workers(experiment.scheduler, notify, map(Path.absolute, videos))
    return local_workers(experiment.jobs)


def check_tools(all_settings: list[SequenceSettings]) -> str:
    """Check that no encoder, filter or method is missing, and return FFmpeg's fingerprint."""
    build = ffmpeg_build()
    trials: list[tuple[Encoder, Encoding, str]] = []
    for settings in all_settings:
        # An encoder is given a rate in bits per pixel as kbit/s.
        unit = "kbps" if settings.rate_unit == "bpp" else settings.rate_unit
        if unit:
            depth = 10 if settings.depth == 10 else 8
            # The check chooses its own size and number of frames.
            encoding = Encoding(0, 0, Fraction(30), 0, depth=depth, colour=settings.colour)
            trials += [(encoder, encoding, unit) for encoder in settings.encoders]
        if "fruc" in settings.only:
            build.require(METRICS[name].filter for name in settings.metrics)
            for method in settings.methods:
                method.check()
    for encoder, encoding, unit in dict.fromkeys(trials):
        encoder.check(encoding, unit)
    return build.fingerprint


def _measured_rows(sweep: Sweep, plan: Plan) -> list[MeasuredRow]:
    """Collect a plan's measured rows, and pass on the notices that this adds."""
    notified = len(plan.notices)
    rows = collect_rows(plan, sweep.store)
    for notice in plan.notices[notified:]:
        sweep.notify(f"{plan.source.name}: {notice}")
    return rows


def write_results(
    experiment: Experiment,
    staging: StagingFolder,
    sweep: Sweep,
    plans: list[Plan],
    measured: list[list[MeasuredRow]],
    examples: list[list[ExampleFrame]],
) -> None:
    """Write the tables, fit, draw, and publish.

    `measured` and `examples` hold a list for each sequence.
    """
    manifest = _make_manifest(experiment, sweep, plans, staging.folder)
    notify_replaced_sequences(staging.folder, manifest, sweep.notify)
    carry_over(staging.folder, staging.path, manifest, sweep.notify, experiment.pictures)
    write_manifest(staging.path, manifest)
    # All that the folder's files depend on. If none of it is new, they are left as they are.
    stamp = digest(
        staging.hashes(),
        [row.stats_keys for rows in measured for row in rows],
        [experiment.keep_streams, experiment.pictures, experiment.no_report],
        source_checksum(WHOLE_PACKAGE),
    )
    if staging.is_published(stamp):
        return
    cores = values.cores(experiment.jobs)
    stages = ["mcfruc.fit.stage"]
    if not experiment.no_report:
        stages.append("mcfruc.report.page")
    with ProcessPool(cores, tuple(stages)) as pool:
        write_sequences(staging.path, plans)
        for rows in measured:
            write_measurements(staging.path, rows, sweep.store, experiment.keep_streams)
        for frames in examples:
            write_pictures(staging.path, frames, sweep.store)
        # Importing Matplotlib and SciPy takes longer than a repeated run takes in all. It is done
        # before the fits, while the workers start.
        for stage in stages:
            import_module(stage)
        from mcfruc.fit.stage import write_fits

        folder, cache = staging.path, sweep.cache
        write_fits(folder, folder, manifest, pool, cache, sweep.notify, sweep.progress)
        if not experiment.no_report:
            from mcfruc.report.page import write_plots_and_page

            write_plots_and_page(folder, staging, pool, cache, sweep.progress)
    staging.publish(stamp, ("",), staging.outdated_tables(), sweep.notify)


def _make_manifest(
    experiment: Experiment, sweep: Sweep, plans: list[Plan], folder: Path
) -> Manifest:
    """Describe the run, and tell the user of earlier fit options that no longer apply."""
    manifest = describe_run(plans, sweep.store)
    manifest |= {"refused": sweep.refused, "failed": sweep.failed, "fit": experiment.fixed}
    if experiment.link:
        manifest["links"] = [describe_link(folder, results_folder(experiment.link))]
    for key, value in read_manifest(folder)["fit"].items():
        if key not in manifest["fit"]:
            sweep.notify(f"The earlier fits had {key} = {value}. These have the default.")
    return manifest


def make_result(out: Path, sweep: Sweep) -> RunResult:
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
    return InputError(
        f"Nothing is left to measure: every rate is too low. Raise {option_name('bpp')}."
    )
