"""From the cells that are missing to tasks, in the order in which they should start."""

from collections.abc import Iterable
from functools import partial

from mcfruc.common.crew import try_apart
from mcfruc.common.jit import needs_compiling
from mcfruc.measure.meter import Measurement
from mcfruc.measure.rehearsal import rehearse
from mcfruc.sweep import cost
from mcfruc.sweep.cache import Cache
from mcfruc.sweep.cells import Cell, run_cell, run_first_pass, stage_clip
from mcfruc.sweep.delivery import deliver
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.tasks import Task

COMPILING = "Compiling the motion kernels for this CPU. That takes some seconds, and only once."

Promises = dict[Task, list[str]]
"""Tasks in order, each with the keys of what it makes for the tables."""


def compiling_task(plan: Plan, pending: cost.Pending) -> Task | None:
    """None if every kernel is in the cache. A process of its own leaves the GIL to the encodes."""
    ours = {rehearsal for own in pending.values() for one in own for rehearsal in one.rehearsals}
    work = partial(rehearse, plan.clip, sorted(ours, key=lambda one: one.label))
    if not needs_compiling(work):
        return None
    return Task("compiling", partial(try_apart, work), cost=cost.COMPILING)


def lacks_stream(cell: Cell, cache: Cache) -> bool:
    return bool(cell.rate) and not cache.file(cell.stream_key)


def missing_first_passes(pending: cost.Pending, cache: Cache) -> dict[str, Cell]:
    """By its key, each first pass that must be run, as one of the cells that wait for it."""
    needed = {c.first_pass_key: c for c in pending if c.has_first_pass and lacks_stream(c, cache)}
    return {key: cell for key, cell in needed.items() if not cache.file(key)}


def tasks_of(plan: Plan, pending: cost.Pending, cache: Cache, head_start: float = 0) -> Promises:
    """Encodes that cost `head_start` in all run before any measuring, which needs the kernels."""
    if not pending:
        return {}
    source, shared = plan.source, (cache.scratch, plan.clip.path)
    decode = partial(stage_clip, source.sequence, source.settings.selection, plan.clip)
    staging = Task(
        source.name, decode, (source.sequence.path, cache.scratch), cost=cost.staging(plan)
    )

    def task(cell: Cell, measurements: Iterable[Measurement], after: Task, seconds: float) -> Task:
        work = partial(deliver, partial(run_cell, cell, tuple(measurements)), cache)
        return Task(f"{source.name} ({cell})", work, shared, after, seconds)

    first_passes = {
        key: Task(
            f"{source.name} ({cell.placement}, first pass)",
            partial(deliver, partial(run_first_pass, cell), cache),
            shared,
            staging,
            cost.first_pass(cell),
        )
        for key, cell in missing_first_passes(pending, cache).items()
    }
    early: Promises = {}
    late: Promises = {}
    for cell, measurements in pending.items():
        keys = list(map(cell.reading_key, measurements))
        after, seconds = staging, cost.measuring(cell) * len(measurements)
        if lacks_stream(cell, cache):
            after = first_passes.get(cell.first_pass_key, staging)
            if head_start > 0:
                after = task(cell, (), after, cost.encoding(cell))
                early[after] = [cell.stream_key]
                head_start -= after.cost
            else:
                keys.append(cell.stream_key)
                seconds += cost.encoding(cell)
        late[task(cell, measurements, after, seconds)] = keys
    # The longest first, so that the workers finish together.
    ordered = sorted(late.items(), key=lambda item: -item[0].cost)
    return {one: [] for one in (staging, *first_passes.values())} | early | dict(ordered)
