"""The main job: measure, fit, report."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from mcfruc.codec.build import ffmpeg_build
from mcfruc.common.errors import InputError, McfrucError, Notify, Progress, ignore
from mcfruc.common.files import digest
from mcfruc.common.version import source_checksum
from mcfruc.results.folder import CACHE, Draft, check_ownership, drafting
from mcfruc.results.manifest import read_manifest, write_manifest
from mcfruc.results.schema import COLUMNS
from mcfruc.results.tables import read_table
from mcfruc.sweep.cache import Cache
from mcfruc.sweep.cluster import cluster_workers
from mcfruc.sweep.executors import Workers, local_workers
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.provenance import carry_over, describe
from mcfruc.sweep.runner import Sweep
from mcfruc.sweep.settings import Experiment, Settings
from mcfruc.sweep.sources import as_files, chosen_videos
from mcfruc.sweep.tabulate import collect, write_measurements, write_sequences
from mcfruc.video.in_memory import Frames, split_paths


@dataclass(frozen=True)
class RunResult:
    out: Path
    """The results folder."""
    refused: tuple[str, ...]
    """A message for each file that could not be used."""
    failed: tuple[str, ...]
    """A message for each cell that failed. The same call tries these again."""

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the folder by its name, such as `coding`. They are read on first use."""
        names = (name for name in COLUMNS if (self.out / f"{name}.csv").exists())
        return {name: read_table(self.out, name) for name in names}


def run_experiment(
    paths: str | Path | Iterable[str | Path] | Frames | Mapping[str, Frames] = (),
    out: str | Path | None = None,
    *,
    config: str | Path | None = None,
    notify: Notify = ignore,
    **settings: Any,
) -> RunResult:
    """What `mcfruc run` does. `settings` are its options, spelt as in an experiment file.

    In place of paths it takes frames, or a dict from names to frames, with an `fps`.
    Raises InputError or McfrucError if nothing could be measured. If only some files or cells
    fail, the tables hold the rest and the result lists what is missing.
    """
    listed, arrays = split_paths(paths)
    flags = {**settings, "paths": listed or None, "out": out}
    experiment = Experiment.load(None if config is None else Path(config), flags)
    return execute(replace(experiment, arrays=arrays), notify, ignore)


def _workers(
    experiment: Experiment, videos: Iterable[Path], notify: Notify
) -> AbstractContextManager[Workers]:
    if experiment.scheduler:
        return cluster_workers(experiment.scheduler, notify, map(Path.absolute, videos))
    return local_workers(experiment.jobs)


def _checked_build(every: list[Settings]) -> str:
    """FFmpeg's fingerprint, once it is sure that no encoder, filter or method is missing."""
    build = ffmpeg_build()
    for settings in every:
        build.require(settings.ffmpeg_parts)
        for method in settings.methods if "fruc" in settings.only else ():
            method.load()
    return build.fingerprint


def execute(experiment: Experiment, notify: Notify, progress: Progress) -> RunResult:
    videos, out = chosen_videos(experiment, notify), experiment.out
    every = [*(own for _, own in videos.values()), *map(experiment.settings, experiment.arrays)]
    build = _checked_build(every)
    check_ownership(out)
    with drafting(out) as draft:
        cache = Cache(out.absolute() / CACHE, draft.scratch)
        videos = as_files(videos, experiment, draft.scratch)
        with _workers(experiment, videos, notify) as workers:
            sweep = Sweep(cache, workers, notify, progress, experiment.keep_streams)
            plans = sweep.plan(videos, build, store=True)
            sweep.run(plans)
        _publish(experiment, sweep, plans, draft)
    return RunResult(out, tuple(sweep.refused), tuple(sorted(sweep.failed)))


def without_repeats(failures: Iterable[str]) -> list[str]:
    """One message for all the cells that failed alike."""
    alike: dict[str, list[str]] = {}
    for failure in failures:
        alike.setdefault(failure.partition("): ")[2] or failure, []).append(failure)
    return [
        first + (f"\n{len(others)} more cells failed in the same way." if others else "")
        for first, *others in alike.values()
    ]


def _nothing_measured(sweep: Sweep) -> McfrucError:
    problems = "\n".join([*sweep.refused, *without_repeats(sorted(sweep.failed))])
    if sweep.failed:
        return McfrucError(problems)
    return InputError(problems or "Nothing is left to measure: every rate is too low. Raise --bpp.")


def _publish(experiment: Experiment, sweep: Sweep, plans: list[Plan], draft: Draft) -> None:
    results = []
    for plan in plans:
        told = len(plan.notices)
        results += collect(plan, sweep.findings)
        for notice in plan.notices[told:]:
            sweep.notify(f"{plan.source.name}: {notice}")
    if not results:
        raise _nothing_measured(sweep)
    manifest = describe(plans, sweep.findings)
    manifest["refused"], manifest["failed"] = sweep.refused, sorted(sweep.failed)
    fixed = {"memory": experiment.memory, "displacement_variance": experiment.displacement_variance}
    manifest["fit"] = {key: value for key, value in fixed.items() if value is not None}
    for key, value in read_manifest(draft.folder)["fit"].items():
        if key not in manifest["fit"]:
            sweep.notify(f"The earlier fits had {key} = {value}. These have the default.")
    carry_over(draft.folder, draft.path, manifest, sweep.notify)
    write_manifest(draft.path, manifest)
    # All that the folder's files depend on. If none of it is new, they are left as they are.
    stamp = digest(
        draft.hashes(),
        [result.reading_keys for result in results],
        experiment.keep_streams,
        source_checksum("video", "measure", "sweep", "model", "results", "fit", "report"),
    )
    if not draft.is_published(stamp):
        write_sequences(draft.path, plans)
        write_measurements(draft.path, results, sweep.findings, experiment.keep_streams)
        # Matplotlib and SciPy take longer to import than a repeated run takes in all.
        from mcfruc.fit.stage import write_fits
        from mcfruc.report.stage import write_plots_and_page

        write_fits(draft.path, draft.path, manifest, sweep.notify, sweep.progress)
        write_plots_and_page(draft.path, draft.path, sweep.progress)
        outdated = draft.outdated_tables()
        draft.publish(stamp, outdates=("",), renames=outdated)
        for _, path in outdated:
            sweep.notify(f"A table that is not of this run is kept as {path}.")


def list_cells(experiment: Experiment, notify: Notify) -> tuple[list[tuple[str, ...]], RunResult]:
    """Each cell's sequence, name, measurements and state. Nothing is written."""
    videos = chosen_videos(experiment, notify)
    build = _checked_build([settings for _, settings in videos.values()])
    cache = Cache(experiment.out / CACHE, experiment.out)
    with local_workers(experiment.jobs) as workers:
        sweep = Sweep(cache, workers, notify, ignore, experiment.keep_streams)
        plans = sweep.plan(videos, build, store=False)
    if not plans:
        raise _nothing_measured(sweep)
    cells: list[tuple[str, ...]] = []
    for plan in plans:
        pending = sweep.pending(plan)
        for cell, measurements in plan.cells().items():
            names = " ".join(one.label for one in pending.get(cell) or measurements)
            state = "to run" if cell in pending else "cached"
            cells.append((plan.source.name, str(cell), names, state))
    return cells, RunResult(experiment.out, tuple(sweep.refused), tuple(sweep.failed))
