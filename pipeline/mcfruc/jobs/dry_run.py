"""The dry run, which lists the cells of a run and estimates their cost by a short timed trial."""

import math
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mcfruc.codec.build import ffmpeg_build
from mcfruc.common.errors import Notify, ignore
from mcfruc.common.files import free_bytes, size_text
from mcfruc.common.jit import announce_compilation
from mcfruc.common.parallel import available_cores
from mcfruc.common.spelling import option_name
from mcfruc.jobs.run import RunResult, make_result, nothing_measured_error
from mcfruc.jobs.tools import check_tools
from mcfruc.measure.innovation import Innovation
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
"""Saving a series' pictures takes as long as one empty figure for this many pixels of a frame."""
_PARALLEL_SLOWDOWN = 1.15
"""The factor by which cores that share caches run slower together than the trial ran alone."""
_TRIAL_SEQUENCES = 3
"""The most sequences on which each kind of work is timed."""
_TRIAL_PIXELS = 10e6
"""A trial encodes about this many pixels."""
_FEWEST_FRAMES = 4
"""With fewer frames, a trial would time little but its I-frame."""
_MOST_FRAMES = 25
"""This keeps the trial of a small picture short."""
_MEASURED_FRAMES = 5
"""A measurement costs the same on every frame, so its trial needs fewer than an encode's."""
_SCORED_INNOVATION_FRAMES = 2
"""The measurement of σq² scores no frame until it has seen all of that frame's references."""
_FIGURE_TRIALS = 3
"""The first figure also loads the fonts, so the quickest of this many counts."""


class CellPreview(NamedTuple):
    """One cell as a row of the printed table."""

    sequence: str
    cell: str
    measurements: str
    state: str
    """Either `to run` or `cached`."""


class _Timing(NamedTuple):
    """The seconds that a trial took, and those that the cost model expects of it."""

    measured: float
    nominal: float


@dataclass(frozen=True)
class DryRun:
    """The preview of a run."""

    cells: list[CellPreview]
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
    check_tools(settings for _, settings in videos.values())
    cache = Cache(experiment.out / CACHE, experiment.out)
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch, local_workers(experiment.jobs) as workers:
        videos = as_files(videos, experiment, Path(scratch))
        sweep = Sweep(cache, workers, notify, ignore, experiment.keep_streams, experiment.memory)
        plans = sweep.plan(videos, ffmpeg_build().fingerprint, store=False)
        if not plans:
            raise nothing_measured_error(sweep)
        cells = [cell for plan in plans for cell in _preview_cells(plan, sweep.pending(plan))]
        cached = sum(cell.state == "cached" for cell in cells)
        lines = [f"{len(cells) - cached} cells to run, {cached} cached."]
        if cached < len(cells):
            lines.append(_estimate_time(sweep, plans, experiment, time.perf_counter() - start))
            lines.append(_estimate_disk(sweep, plans, experiment))
    if experiment.paper_kbps:
        lines.append(f"The second run, for {option_name('paper_kbps')}, is not counted.")
    result = make_result(experiment.out, sweep)
    return DryRun(cells, "\n".join(lines), result)


def _preview_cells(plan: Plan, pending: cost.Pending) -> Iterator[CellPreview]:
    """Yield each cell with the measurements that it lacks, or with all if it lacks none."""
    for cell, measurements in plan.cells().items():
        listed = pending.get(cell) or measurements
        labels = " ".join(measurement.label for measurement in listed)
        state = "to run" if cell in pending else "cached"
        yield CellPreview(plan.source.name, str(cell), labels, state)


def _estimate_time(
    sweep: Sweep, plans: list[Plan], experiment: Experiment, survey_seconds: float
) -> str:
    """Return a sentence on how long the run would take."""
    work = []
    for plan in plans:
        pending = sweep.pending(plan)
        if pending:
            work.append((plan, pending))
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
    if cores > 1:
        seconds *= _PARALLEL_SLOWDOWN / cores
    minutes, rest = divmod(round(survey_seconds + seconds), 60)
    where = "1 core" if cores == 1 else f"{cores} cores"
    if experiment.scheduler:
        where += " of this machine"
    return f"Time: about {minutes}:{rest:02d} (minutes:seconds) on {where}, by a short trial."


def _figure_seconds() -> float:
    """Time the drawing of an empty figure."""
    from matplotlib.figure import Figure

    from mcfruc.report.style import encode_figure, styled

    times = []
    for _ in range(_FIGURE_TRIALS):
        start = time.perf_counter()
        with styled():
            figure = Figure(figsize=(3, 3))
            figure.subplots()
            encode_figure(figure)
        times.append(time.perf_counter() - start)
    return min(times)


def _estimate_disk(sweep: Sweep, plans: list[Plan], experiment: Experiment) -> str:
    """Return a sentence on how much disk space the run would need."""
    needed = sweep.disk_bytes(plans, experiment.pictures)
    free = free_bytes(experiment.out)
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
        timings = [_time_part(part) for part in _sample_parts(parts)]
        measured = sum(timing.measured for timing in timings)
        nominal = sum(timing.nominal for timing in timings)
        total += sum(part.seconds for part in parts) * measured / nominal
    return total


def _pending_parts(plan: Plan, pending: cost.Pending, cache: Cache) -> Iterator[tuple[str, _Part]]:
    """Yield each pending part with its kind. Parts of one kind are slower or faster alike."""
    for cell in missing_first_passes(pending, cache).values():
        yield cell.encoder_setup.encoder.name, _Part(plan, cell, cost.first_pass_seconds(cell))
    for cell, measurements in pending.items():
        if lacks_stream(cell, cache):
            yield cell.encoder_setup.encoder.name, _Part(plan, cell, cost.encoding_seconds(cell))
        for measurement in measurements:
            seconds = cost.measuring_seconds(cell, measurement)
            yield measurement.label, _Part(plan, cell, seconds, measurement)


def _sample_parts(parts: list[_Part]) -> Iterator[_Part]:
    """Choose the parts to time: from a few sequences, the middle rate at the shortest distance."""
    by_sequence = defaultdict(list)
    for part in parts:
        by_sequence[part.plan.source.name].append(part)
    stride = math.ceil(len(by_sequence) / _TRIAL_SEQUENCES)
    for sequence_parts in list(by_sequence.values())[::stride]:
        shortest = min(part.cell.distance for part in sequence_parts)
        at_shortest = [part for part in sequence_parts if part.cell.distance == shortest]
        at_shortest.sort(key=lambda part: part.seconds)
        yield at_shortest[len(at_shortest) // 2]


def _trial_frames(part: _Part) -> int:
    """Return the number of key frames on which a part is timed."""
    if isinstance(part.measurement, Innovation):
        return part.measurement.longest + _SCORED_INNOVATION_FRAMES
    clip = part.cell.clip
    affordable = int(_TRIAL_PIXELS / (clip.width * clip.height))
    most = _MEASURED_FRAMES if part.measurement else _MOST_FRAMES
    return min(max(affordable, _FEWEST_FRAMES), most)


def _time_part(part: _Part) -> _Timing:
    """Run a part on a few frames."""
    source = part.plan.source
    key_frames = part.cell.key_frames[: _trial_frames(part)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        clip = replace(part.cell.clip, path=folder / "luma", cuts=())
        with clip.path.open("wb") as file:
            stored = source.video.selected_pictures(source.selection)
            own = source.survey.cleanup.own_pictures(stored, source.selection.start)
            for _, picture in islice(own, key_frames[-1] + 1):
                file.writelines(plane.data for plane in picture)
        short = replace(part.cell, clip=clip, key_frames=key_frames)
        cache = Cache(folder, folder)
        if part.measurement is None:
            nominal = cost.encoding_seconds(short)
            if short.has_first_pass:
                nominal += cost.first_pass_seconds(short)
            return _Timing(_time_call(partial(run_cell, short, (), cache)), nominal)
        uncompressed = replace(short, rate=None)
        measure = partial(run_cell, uncompressed, (part.measurement,), cache)
        measure()  # A first run loads the kernels, or compiles them, and is not timed.
        return _Timing(_time_call(measure), cost.measuring_seconds(short, part.measurement))


def _time_call(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
