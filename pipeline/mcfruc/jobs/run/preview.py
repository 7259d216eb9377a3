"""`--dry-run`: which cells would run, and what they would cost. Nothing is written."""

import time
from dataclasses import dataclass
from functools import partial

from mcfruc.common.errors import Notify, ignore
from mcfruc.common.files import free_bytes, size_text
from mcfruc.common.jit import announcing_compilation
from mcfruc.common.pool import available_cores
from mcfruc.jobs.run.execute import RunResult, checked_build, make_result, nothing_measured
from mcfruc.results.cache import Cache
from mcfruc.results.folder import CACHE
from mcfruc.sweep.executors import attempt, local_workers
from mcfruc.sweep.experiment import Experiment
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.runner import Sweep
from mcfruc.sweep.sources import chosen_videos
from mcfruc.sweep.trial import core_seconds

_FIGURES_PER_SERIES, _FIGURES_PER_RUN = 10, 30
"""Fitting, drawing and starting up take as long as this many empty figures."""
_PICTURE_PIXELS_PER_FIGURE = 50_000
_BUSY = 1.15
"""Cores that share caches run this much slower together than the trial ran alone."""


@dataclass(frozen=True)
class Preview:
    cells: list[tuple[str, ...]]
    """Each one's sequence, name, measurements and state."""
    summary: str
    result: RunResult


def preview(experiment: Experiment, notify: Notify) -> Preview:
    videos = chosen_videos(experiment, notify)
    build = checked_build([settings for _, settings in videos.values()])
    cache, start = Cache(experiment.out / CACHE, experiment.out), time.perf_counter()
    with local_workers(experiment.jobs) as workers:
        sweep = Sweep(cache, workers, notify, ignore, experiment.keep_streams)
        if not (plans := sweep.plan(videos, build, store=False)):
            raise nothing_measured(sweep)
        cells: list[tuple[str, ...]] = []
        for plan in plans:
            pending = sweep.pending(plan)
            for cell, measurements in plan.cells().items():
                names = " ".join(one.label for one in pending.get(cell) or measurements)
                cells.append(
                    (plan.source.name, str(cell), names, "to run" if cell in pending else "cached")
                )
        cached = sum(state == "cached" for *_, state in cells)
        lines = [f"{len(cells) - cached} cells to run, {cached} cached."]
        if cached < len(cells):
            lines.append(_time(sweep, plans, experiment, time.perf_counter() - start))
            lines.append(_disk(sweep, plans, experiment))
    if experiment.paper_kbps:
        lines.append("The second run, for --paper-kbps, is not counted.")
    result = make_result(experiment.out, sweep)
    return Preview(cells, "\n".join(lines), result)


def _time(sweep: Sweep, plans: list[Plan], experiment: Experiment, reading: float) -> str:
    work = [(plan, pending) for plan in plans if (pending := sweep.pending(plan))]
    with announcing_compilation(sweep.notify):
        trial = attempt(partial(core_seconds, work, sweep.cache))
    if trial.problem:
        return f"The time cannot be estimated, since a short trial failed: {trial.problem}"
    figures = _FIGURES_PER_RUN + _FIGURES_PER_SERIES * sum(plan.series for plan, _ in work)
    if experiment.pictures:
        pixels = sum(plan.series * plan.clip.width * plan.clip.height for plan, _ in work)
        figures += pixels // _PICTURE_PIXELS_PER_FIGURE
    seconds = trial.value + figures * _figure_seconds()
    cores = min(sweep.workers.slots(), available_cores())
    minutes, rest = divmod(round(reading + seconds * (_BUSY / cores if cores > 1 else 1)), 60)
    where = f"{cores} core{'s' * (cores > 1)}" + " of this machine" * bool(experiment.scheduler)
    return f"Time: about {minutes}:{rest:02d} (minutes:seconds) on {where}, by a short trial."


def _figure_seconds() -> float:
    from matplotlib.figure import Figure

    from mcfruc.report.style import encoded, styled

    times = []
    for _ in range(3):
        start = time.perf_counter()
        with styled():
            (figure := Figure((3, 3))).subplots()
            encoded(figure)
        times.append(time.perf_counter() - start)
    return min(times)


def _disk(sweep: Sweep, plans: list[Plan], experiment: Experiment) -> str:
    needed, free = sweep.disk_bytes(plans, experiment.pictures), free_bytes(experiment.out)
    verdict = " The run would be refused." if needed > free else ""
    return f"Disk: about {size_text(needed)} of {size_text(free)} free.{verdict}"
