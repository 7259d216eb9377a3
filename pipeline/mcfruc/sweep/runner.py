"""Surveying the sources, and running the cells that the cache does not hold yet."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

from mcfruc.common.errors import InputError, McfrucError, Notify, Progress, ignore
from mcfruc.measure.meter import Measurement
from mcfruc.sweep.cache import Cache
from mcfruc.sweep.cells import Cell, run_cell, run_first_pass, stage_clip
from mcfruc.sweep.delivery import Delivery, deliver
from mcfruc.sweep.executors import Outcome, Workers, is_out_of_space
from mcfruc.sweep.findings import Findings
from mcfruc.sweep.plan import Plan, make_plan
from mcfruc.sweep.settings import Settings
from mcfruc.sweep.sources import Source, inspect
from mcfruc.sweep.tasks import Task, run_tasks


@dataclass
class Sweep:
    cache: Cache
    workers: Workers
    notify: Notify
    progress: Progress
    keep_streams: bool = False
    refused: list[str] = field(default_factory=list)
    """Files that cannot be used."""
    failed: list[str] = field(default_factory=list)

    @cached_property
    def findings(self) -> Findings:
        return Findings(self.cache)

    def _no_room(self, problem: object) -> McfrucError:
        return McfrucError(
            f"{self.cache.root.parent}: there is no room to write ({problem}). Earlier "
            "tables and finished cells are kept. Make room, and run the same command again."
        )

    def _run(self, tasks: list[Task]) -> Iterator[tuple[Task, Outcome | None]]:
        """As `run_tasks`, but each delivery is stored before the tasks that wait for it start."""
        for task, outcome in run_tasks(tasks, self.workers):
            if not (outcome and isinstance(outcome.value, Delivery)):
                yield task, outcome
                continue
            try:
                for parcel in outcome.value.parcels:
                    self.findings.receive(parcel)
            except OSError as error:
                if is_out_of_space(error):
                    raise self._no_room(error) from error
                raise
            yield task, Outcome(outcome.value.value)

    def _record(self, task: Task, outcome: Outcome) -> None:
        if outcome.is_out_of_space:
            raise self._no_room(outcome.problem)
        if outcome.is_bad_input:
            self.refused.append(outcome.problem)
        else:
            self.failed.append(f"{task.label}: {outcome.problem}")

    def plan(self, videos: dict[Path, tuple[str, Settings]], build: str, store: bool) -> list[Plan]:
        tasks = []
        for path, (name, settings) in videos.items():
            work = partial(
                inspect, path.absolute(), name, replace(settings, methods=()), store=store
            )
            shared = (path.absolute(), self.cache.scratch) if store and path.exists() else ()
            tasks.append(Task(name, partial(deliver, work, self.cache), shared))
        outcomes = {}
        self.progress("Reading", 0)
        for task, outcome in self._run(tasks):
            outcomes[task] = outcome
            self.progress("Reading", len(outcomes) / len(tasks))
        plans = []
        for number, (task, (_, settings)) in enumerate(zip(tasks, videos.values(), strict=True)):
            outcome = outcomes[task]
            assert outcome
            if outcome.problem:
                self._record(task, outcome)
                continue
            try:
                # Users' methods have stayed here, since a copy from a worker would be another one.
                source = replace(outcome.value, settings=settings)
                plan = make_plan(source, self.cache.scratch / f"luma-{number}", build)
            except InputError as refusal:
                self.refused.append(str(refusal))
                continue
            plans.append(plan)
            for notice in (_description(plan.source), *plan.source.warnings, *plan.notices):
                self.notify(f"{plan.source.name}: {notice}")
        return plans

    def pending(self, plan: Plan) -> dict[Cell, tuple[Measurement, ...]]:
        """The cells with work left, each with the measurements that are missing."""
        pending = {}
        for cell, measurements in plan.cells().items():
            missing = tuple(m for m in measurements if not self.cache.get(cell.reading_key(m)))
            stream = self.cache.get(cell.stream_key) if cell.rate else {}
            if stream and "refused" in stream:
                continue
            lost = stream and self.keep_streams and not self.cache.file(cell.stream_key)
            if missing or lost or stream is None:
                pending[cell] = missing
        return pending

    def run(
        self, plans: list[Plan], stage: str = "Measuring", finished: Callable[[Plan], None] = ignore
    ) -> None:
        """`finished` is told of each plan whose cells are done while others still run."""
        owners: dict[Task, int] = {}
        promised: dict[Task, list[str]] = {}
        for number, plan in enumerate(plans):
            tasks = self._tasks(plan)
            owners |= dict.fromkeys(tasks, number)
            promised |= tasks
        remaining = Counter(owners.values())
        done, total = 0.0, sum(task.cost for task in owners)
        if owners:
            self.progress(stage, 0)
        for task, outcome in self._run(list(owners)):
            self._account_for(task, outcome, promised[task])
            remaining[owners[task]] -= 1
            if not remaining[owners[task]]:
                plans[owners[task]].clip.path.unlink(missing_ok=True)
                if remaining.total():
                    finished(plans[owners[task]])
            done += task.cost
            self.progress(stage, done / total)

    def _account_for(self, task: Task, outcome: Outcome | None, promised: list[str]) -> None:
        """Report a failure, and note which entries it excuses."""
        if outcome is None:  # The task before it has been reported.
            self.findings.failed_keys.update(promised)
        elif outcome.problem:
            self._record(task, outcome)
            self.findings.failed_keys.update(promised)
        elif method_failures := outcome.value:
            self._record(task, Outcome(problem="\n".join(method_failures.values())))
            self.findings.failed_keys.update(method_failures)

    def _tasks(self, plan: Plan) -> dict[Task, list[str]]:
        """The tasks in order, each with the keys of what it makes for the tables."""
        source, cache, pending = plan.source, self.cache, self.pending(plan)
        if not pending:
            return {}
        pixels = plan.clip.width * plan.clip.height
        decode = partial(stage_clip, source.sequence, source.settings.selection, plan.clip)
        inputs = (source.sequence.path, cache.scratch)
        staging = Task(source.name, decode, inputs, cost=0.2 * pixels * source.survey.frames)
        shared = (cache.scratch, plan.clip.path)
        first_passes: dict[str, Task] = {}
        cells = {}
        for cell, measurements in pending.items():
            work = partial(deliver, partial(run_cell, cell, measurements), cache)
            size = pixels * cell.encoding.frames
            task = Task(f"{source.name} ({cell})", work, shared, staging, 0.3 * size)
            keys = list(map(cell.reading_key, measurements))
            if cell.rate and not cache.file(cell.stream_key):
                keys.append(cell.stream_key)
                bpp = (cell.rate.kbps or 0) / cell.encoding.kbps(1)
                task = replace(task, cost=size * (1 + 3 * min(bpp, 1)))
                if cell.has_first_pass and not cache.file(cell.first_pass_key):
                    label = f"{source.name} ({cell.placement}, first pass)"
                    work = partial(deliver, partial(run_first_pass, cell), cache)
                    first = Task(label, work, shared, staging, size / 3)
                    task = replace(task, after=first_passes.setdefault(cell.first_pass_key, first))
            cells[task] = keys
        # The longest first, so that the workers finish together.
        order = [staging, *first_passes.values(), *sorted(cells, key=lambda task: -task.cost)]
        return {task: cells.get(task, []) for task in order}


def _description(source: Source) -> str:
    sequence, origins = source.sequence, source.sequence.origins
    facts = {
        "size": f"{sequence.width}x{sequence.height}",
        "pix_fmt": sequence.pix_fmt,
        "fps": f"{float(sequence.fps):.5g} fps",
    }
    told = [
        text + ("" if origins[key] == "header" else f" ({origins[key]})")
        for key, text in facts.items()
    ]
    return f"{', '.join(told)}, {source.survey.frames} frames."
