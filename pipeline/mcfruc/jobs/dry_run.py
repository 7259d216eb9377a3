"""The dry run, which lists the cells of a run and estimates their cost by a short timed trial."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mcfruc.common.errors import Notify, ignore
from mcfruc.common.files import free_bytes, size_text
from mcfruc.common.jit import announce_compilation
from mcfruc.common.parallel import available_cores
from mcfruc.common.spelling import option_name
from mcfruc.jobs.run import RunResult, check_tools, make_result, nothing_measured_error
from mcfruc.measure.meter import Measurement
from mcfruc.results.cache import Cache
from mcfruc.results.folder import CACHE
from mcfruc.sweep import cost
from mcfruc.sweep.cells import Cell, run_cell
from mcfruc.sweep.experiment import Experiment
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.runner import Sweep, lacks_stream, missing_first_passes
from mcfruc.sweep.sources import as_files, chosen_videos
from mcfruc.sweep.workers import attempt, local_workers

_FIGURES_PER_SERIES = 10
"""Fitting and drawing a series take as long as this many empty figures."""
_FIGURES_PER_RUN = 30
"""Starting up takes as long as this many."""
_PICTURE_PIXELS_PER_FIGURE = 50_000
_PARALLEL_SLOWDOWN = 1.15
"""The factor by which cores that share caches run slower together than the trial ran alone."""
_TRIAL_SEQUENCES = 3
"""The most sequences on which each kind of work is timed."""
_TRIAL_PIXELS = 10e6
"""A trial encodes about this many pixels."""
_FEWEST_FRAMES = 4
"""With fewer frames, a trial would time little but its I-frame."""
_MOST_FRAMES = 25
_MEASURED_FRAMES = 5


@dataclass(frozen=True)
class DryRun:
    """The preview of a run."""

    cells: list[tuple[str, ...]]
    """A table row for each cell, with its sequence, name, measurements and state."""
    summary: str
    result: RunResult


@dataclass(frozen=True)
class _Part:
    """A part of a cell's work: its first pass, its encode, or one of its measurements."""

    plan: Plan
    cell: Cell
    seconds: float
    """The nominal cost, which the trial scales to this machine."""
    measurement: Measurement | None = None


def preview_run(experiment: Experiment, notify: Notify) -> DryRun:
    """Plan the run without storing anything, and estimate its time and disk space."""
    videos = chosen_videos(experiment, notify)
    build = check_tools([settings for _, settings in videos.values()])
    cache, start = Cache(experiment.out / CACHE, experiment.out), time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch, local_workers(experiment.jobs) as workers:
        videos = as_files(videos, experiment, Path(scratch))
        sweep = Sweep(cache, workers, notify, ignore, experiment.keep_streams)
        if not (plans := sweep.plan(videos, build, store=False)):
            raise nothing_measured_error(sweep)
        cells: list[tuple[str, ...]] = []
        for plan in plans:
            pending = sweep.pending(plan)
            for cell, measurements in plan.cells().items():
                names = " ".join(
                    measurement.label for measurement in pending.get(cell) or measurements
                )
                cells.append(
                    (plan.source.name, str(cell), names, "to run" if cell in pending else "cached")
                )
        cached = sum(state == "cached" for *_, state in cells)
        lines = [f"{len(cells) - cached} cells to run, {cached} cached."]
        if cached < len(cells):
            lines.append(_estimate_time(sweep, plans, experiment, time.perf_counter() - start))
            lines.append(_estimate_disk(sweep, plans, experiment))
    if experiment.paper_kbps:
        lines.append(f"The second run, for {option_name('paper_kbps')}, is not counted.")
    result = make_result(experiment.out, sweep)
    return DryRun(cells, "\n".join(lines), result)


def _estimate_time(
    sweep: Sweep, plans: list[Plan], experiment: Experiment, survey_seconds: float
) -> str:
    """Return a sentence on how long the run would take."""
    work = [(plan, pending) for plan in plans if (pending := sweep.pending(plan))]
    with announce_compilation(sweep.notify):
        trial = attempt(partial(core_seconds, work, sweep.cache))
    if trial.problem:
        return f"The time cannot be estimated, since a short trial failed: {trial.problem}"
    figures = _FIGURES_PER_RUN + _FIGURES_PER_SERIES * sum(plan.series for plan, _ in work)
    if experiment.pictures:
        pixels = sum(plan.series * plan.clip.width * plan.clip.height for plan, _ in work)
        figures += pixels // _PICTURE_PIXELS_PER_FIGURE
    seconds = trial.value + figures * _figure_seconds()
    cores = min(sweep.workers.slots(), available_cores())
    wall_seconds = survey_seconds + seconds * (_PARALLEL_SLOWDOWN / cores if cores > 1 else 1)
    minutes, rest = divmod(round(wall_seconds), 60)
    where = "1 core" if cores == 1 else f"{cores} cores"
    if experiment.scheduler:
        where += " of this machine"
    return f"Time: about {minutes}:{rest:02d} (minutes:seconds) on {where}, by a short trial."


def _figure_seconds() -> float:
    """Time the drawing of an empty figure."""
    from matplotlib.figure import Figure

    from mcfruc.report.style import encode_figure, styled

    times = []
    for _ in range(3):
        start = time.perf_counter()
        with styled():
            (figure := Figure((3, 3))).subplots()
            encode_figure(figure)
        times.append(time.perf_counter() - start)
    return min(times)


def _estimate_disk(sweep: Sweep, plans: list[Plan], experiment: Experiment) -> str:
    """Return a sentence on how much disk space the run would need."""
    needed, free = sweep.disk_bytes(plans, experiment.pictures), free_bytes(experiment.out)
    verdict = " The run would be refused." if needed > free else ""
    return f"Disk: about {size_text(needed)} of {size_text(free)} free.{verdict}"


def core_seconds(work: Sequence[tuple[Plan, cost.Pending]], cache: Cache) -> float:
    """Estimate how long the pending cells would take, one after another."""
    kinds = defaultdict(list)
    for plan, pending in work:
        for kind, part in _pending_parts(plan, pending, cache):
            kinds[kind].append(part)
    total = sum(cost.decoding_seconds(plan) for plan, pending in work if pending)
    for parts in kinds.values():
        timed, nominal = map(sum, zip(*map(_time_part, _sample_parts(parts)), strict=True))
        total += sum(part.seconds for part in parts) * timed / nominal
    return total


def _pending_parts(plan: Plan, pending: cost.Pending, cache: Cache) -> Iterator[tuple[str, _Part]]:
    """Yield each pending part with its kind. Parts of one kind are slower or faster alike."""
    for cell in missing_first_passes(pending, cache).values():
        yield cell.encoder_setup.encoder.name, _Part(plan, cell, cost.first_pass_seconds(cell))
    for cell, measurements in pending.items():
        if lacks_stream(cell, cache):
            yield cell.encoder_setup.encoder.name, _Part(plan, cell, cost.encoding_seconds(cell))
        for measurement in measurements:
            yield measurement.label, _Part(plan, cell, cost.measuring_seconds(cell), measurement)


def _sample_parts(parts: list[_Part]) -> Iterator[_Part]:
    """Choose the parts to time: from a few sequences, the middle rate at the shortest distance."""
    by_sequence = defaultdict(list)
    for part in parts:
        by_sequence[part.plan.source.name].append(part)
    for sequence_parts in list(by_sequence.values())[:: -(-len(by_sequence) // _TRIAL_SEQUENCES)]:
        shortest = min(part.cell.distance for part in sequence_parts)
        alike = sorted(
            (p for p in sequence_parts if p.cell.distance == shortest), key=lambda p: p.seconds
        )
        yield alike[len(alike) // 2]


def _time_part(part: _Part) -> tuple[float, float]:
    """Run a part on a few frames, and return its measured and its nominal seconds."""
    cell = part.cell
    source = part.plan.source
    measurement = part.measurement
    frames = min(
        max(int(_TRIAL_PIXELS / (cell.clip.width * cell.clip.height)), _FEWEST_FRAMES), _MOST_FRAMES
    )
    keys = cell.key_frames[: min(frames, _MEASURED_FRAMES) if measurement else frames]
    with tempfile.TemporaryDirectory() as name:
        clip = replace(cell.clip, path=Path(name) / "luma", cuts=())
        with clip.path.open("wb") as file:
            selection = replace(source.selection, frames=keys[-1] + 1)
            for picture in source.video.selected_pictures(selection):
                file.writelines(plane.data for plane in picture)
        short, cache = replace(cell, clip=clip, key_frames=keys), Cache(Path(name), Path(name))
        if measurement is None:
            first_pass = short.has_first_pass * cost.first_pass_seconds(short)
            nominal = cost.encoding_seconds(short) + first_pass
            return _time_call(partial(run_cell, short, (), cache)), nominal
        # A first run loads the kernels, or compiles them, and is not timed.
        run_cell(replace(short, rate=None), (measurement,), cache)
        work = partial(run_cell, replace(short, rate=None), (measurement,), cache)
        return _time_call(work), cost.measuring_seconds(short)


def _time_call(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
