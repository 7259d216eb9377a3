"""From the cells that are missing to tasks, in the order in which they should start."""

from functools import partial

from mcfruc.results.cache import Cache
from mcfruc.sweep import cost
from mcfruc.sweep.cells import Cell, run_cell, run_first_pass, stage_clip
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.tasks import Task
from mcfruc.video.sequence import Selection

Promises = dict[Task, list[str]]
"""Tasks in order, each with the keys of what it makes for the tables."""


def lacks_stream(cell: Cell, cache: Cache) -> bool:
    return bool(cell.rate) and not cache.file(cell.stream_key)


def missing_first_passes(pending: cost.Pending, cache: Cache) -> dict[str, Cell]:
    """By its key, each first pass that must be run, as one of the cells that wait for it."""
    needed = {c.first_pass_key: c for c in pending if c.has_first_pass and lacks_stream(c, cache)}
    return {key: cell for key, cell in needed.items() if not cache.file(key)}


def tasks_of(plan: Plan, pending: cost.Pending, cache: Cache) -> Promises:
    """Make the tasks of one sequence: decoding it, its first passes, and then its cells."""
    if not pending:
        return {}
    source, shared = plan.source, (cache.scratch, plan.clip.path)
    decode = partial(stage_clip, source.sequence, Selection.of(source.settings), plan.clip)
    staging = Task(
        source.name, decode, (source.sequence.path, cache.scratch), cost=cost.staging(plan)
    )

    first_passes = {
        key: Task(
            f"{source.name} ({cell.placement}, first pass)",
            partial(run_first_pass, cell, cache),
            shared,
            staging,
            cost.first_pass(cell),
        )
        for key, cell in missing_first_passes(pending, cache).items()
    }
    cells: Promises = {}
    for cell, measurements in pending.items():
        keys = list(map(cell.reading_key, measurements))
        after, seconds = staging, cost.measuring(cell) * len(measurements)
        if lacks_stream(cell, cache):
            after = first_passes.get(cell.first_pass_key, staging)
            keys.append(cell.stream_key)
            seconds += cost.encoding(cell)
        work = partial(run_cell, cell, tuple(measurements), cache)
        cells[Task(f"{source.name} ({cell})", work, shared, after, seconds)] = keys
    # The longest first, so that the workers finish together.
    ordered = sorted(cells.items(), key=lambda item: -item[0].cost)
    return {task: [] for task in (staging, *first_passes.values())} | dict(ordered)
