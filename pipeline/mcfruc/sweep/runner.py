"""Planning each video, and running the cells that the cache does not hold yet."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from mcfruc.common.errors import InputError, McfrucError, Notify, Progress, is_out_of_space
from mcfruc.common.files import free_bytes, size_text
from mcfruc.common.spelling import option_name
from mcfruc.measure.meter import Measurement
from mcfruc.results.cache import Cache
from mcfruc.sweep import cost
from mcfruc.sweep.cells import Cell, run_cell, run_first_pass, stream_obstacle, write_working_copy
from mcfruc.sweep.plan import Plan, make_plan
from mcfruc.sweep.settings import SequenceSettings
from mcfruc.sweep.shots import divide_into_shots
from mcfruc.sweep.sources import SurveyedVideo, Videos, survey_video
from mcfruc.sweep.store import CacheItem, ResultStore, WithCacheItems
from mcfruc.sweep.workers import Task, TaskOutcome, Workers, run_tasks
from mcfruc.video.scene.cleanup import Cleanup

KeysByTask = dict[Task, list[str]]
"""Tasks in order, each with the keys of what it makes for the tables."""


def lacks_stream(cell: Cell, cache: Cache) -> bool:
    """Tell whether a cell must be encoded: the cache lacks its stream or its reconstruction."""
    if cell.rate is None:
        return False
    return not all(cache.verified_file(key) for key in {cell.stream_key, cell.pictures_key})


def missing_first_passes(pending: cost.Pending, cache: Cache) -> dict[str, Cell]:
    """Map the key of each first pass that must be run to one of the cells that wait for it."""
    needed = {
        cell.first_pass_key: cell
        for cell in pending
        if cell.has_first_pass and lacks_stream(cell, cache)
    }
    return {key: cell for key, cell in needed.items() if not cache.verified_file(key)}


def make_tasks(plan: Plan, pending: cost.Pending, cache: Cache) -> KeysByTask:
    """Make the tasks of one sequence: decoding it, its first passes, and then its cells."""
    if not pending:
        return {}
    source = plan.source
    shared = (cache.scratch, plan.clip.path)
    decode = partial(
        write_working_copy, source.video, source.selection, source.survey.cleanup, plan.clip
    )
    decoding = Task(
        source.name, decode, (source.video.path, cache.scratch), cost=cost.decoding_seconds(plan)
    )

    first_passes = {
        key: Task(
            cell.first_pass_label(source.name),
            partial(run_first_pass, cell, cache),
            shared,
            decoding,
            cost.first_pass_seconds(cell),
        )
        for key, cell in missing_first_passes(pending, cache).items()
    }
    cells: KeysByTask = {}
    for cell, measurements in pending.items():
        keys = list(map(cell.stats_key, measurements))
        after = decoding
        seconds = sum(cost.measuring_seconds(cell, measurement) for measurement in measurements)
        if lacks_stream(cell, cache):
            after = first_passes.get(cell.first_pass_key, decoding)
            keys.append(cell.stream_key)
            seconds += cost.encoding_seconds(cell)
        work = partial(run_cell, cell, tuple(measurements), cache)
        cells[Task(cell.task_label(source.name), work, shared, after, seconds)] = keys
    # The longest first, so that the workers finish together.
    ordered = sorted(cells.items(), key=lambda item: -item[0].cost)
    return {task: [] for task in (decoding, *first_passes.values())} | dict(ordered)


class _Request(NamedTuple):
    """A video, or a shot of one, that is yet to be surveyed."""

    path: Path
    name: str
    settings: SequenceSettings
    cleanup: Cleanup | None = None
    """What is known already, as for a shot."""


class Failure(NamedTuple):
    """A task that failed, by its label, and what went wrong."""

    task: str
    problem: str

    def __str__(self) -> str:
        return f"{self.task}: {self.problem}"


def summarise_failures(failures: Iterable[Failure]) -> list[str]:
    """Give one message for all the tasks that failed in the same way."""
    alike: dict[str, list[Failure]] = {}
    for failure in sorted(failures):
        alike.setdefault(failure.problem, []).append(failure)
    messages = []
    for first, *others in alike.values():
        message = str(first)
        if others:
            message += f"\n{len(others)} more cells failed in the same way."
        messages.append(message)
    return messages


@dataclass
class Sweep:
    """The measuring of one run: its cache, its workers, and what has failed so far."""

    cache: Cache
    workers: Workers
    notify: Notify
    progress: Progress
    keep_streams: bool = False
    memory: int | None = None
    """The fits' L, if it was given."""
    refused: list[str] = field(default_factory=list)
    """A message for each file that cannot be used."""
    failures: list[Failure] = field(default_factory=list)

    @property
    def failed(self) -> list[str]:
        return sorted(map(str, self.failures))

    @cached_property
    def store(self) -> ResultStore:
        return ResultStore(self.cache)

    def _no_room(self, problem: object) -> McfrucError:
        return McfrucError(
            f"{self.cache.root.parent}: there is no room to write ({problem}). Earlier "
            "tables and finished cells are kept. Make room, and run the same command again."
        )

    def _run(
        self, tasks: list[Task], keep: bool = True
    ) -> Iterator[tuple[Task, TaskOutcome | None]]:
        """Run tasks, and store each one's entries before the tasks that wait for it start."""
        for task, outcome in run_tasks(tasks, self.workers):
            if not (outcome and isinstance(outcome.value, WithCacheItems)):
                yield task, outcome
                continue
            if keep:
                self._store(outcome.value.items)
            yield task, TaskOutcome(outcome.value.value)

    def _store(self, items: list[CacheItem]) -> None:
        try:
            for item in items:
                self.store.put(item)
        except OSError as error:
            if is_out_of_space(error):
                raise self._no_room(error) from error
            raise

    def _record_failure(self, task: Task, outcome: TaskOutcome) -> None:
        if outcome.is_out_of_space:
            raise self._no_room(outcome.problem)
        if outcome.is_bad_input:
            self.refused.append(outcome.problem)
        else:
            self.failures.append(Failure(task.label, outcome.problem))

    def plan(self, videos: Videos, build: str, store: bool) -> list[Plan]:
        """Survey each video, and plan it. A dry run does not `store` the statistics."""
        requests = [_Request(path, name, settings) for path, (name, settings) in videos.items()]
        taken_names = {request.name.lower() for request in requests}
        plans: list[Plan] = []
        for request, video in self._survey(requests, store, "Reading"):
            if video.settings.shots and video.statistics.cuts:
                sources, notices = self._survey_shots(request, video, taken_names, store)
            else:
                sources = [video]
                notices = []
            for source in sources:
                working_copy = self.cache.scratch / f"luma-{len(plans)}"
                try:
                    plan = make_plan(source, working_copy, build, self.memory)
                except InputError as refusal:
                    self.refused.append(str(refusal))
                    continue
                plans.append(plan)
                # The first shot carries the notices about the whole video, so the page has them.
                plan.notices += notices
                notices = []
                facts = filter(None, [_describe_video(source), source.cleanup_line])
                for notice in (*facts, *source.warnings, *plan.notices):
                    self.notify(f"{source.name}: {notice}")
        return plans

    def _survey(
        self, requests: list[_Request], store: bool, stage: str
    ) -> list[tuple[_Request, SurveyedVideo]]:
        """Open videos and find their statistics. Those that fail are recorded, and left out."""
        tasks = []
        for path, name, settings, cleanup in requests:
            # Users' methods stay here, since a copy that came back from a worker would be another.
            work = partial(
                survey_video,
                path.absolute(),
                name,
                replace(settings, methods=()),
                cleanup,
                self.cache,
            )
            shared = (path.absolute(), self.cache.scratch) if store and path.exists() else ()
            tasks.append(Task(name, work, shared))
        outcomes = {}
        self.progress(stage, 0)
        for task, outcome in self._run(tasks, store):
            outcomes[task] = outcome
            self.progress(stage, len(outcomes) / len(tasks))
        surveyed = []
        for task, request in zip(tasks, requests, strict=True):
            outcome = outcomes[task]
            assert outcome
            if outcome.problem:
                self._record_failure(task, outcome)
            else:
                surveyed.append((request, replace(outcome.value, settings=request.settings)))
        return surveyed

    def _survey_shots(
        self, request: _Request, video: SurveyedVideo, taken_names: set[str], store: bool
    ) -> tuple[list[SurveyedVideo], list[str]]:
        """Survey each shot of a video. Return the shots, and a notice for each one skipped."""
        try:
            shots = divide_into_shots(video, taken_names)
        except InputError as refusal:
            self.refused.append(str(refusal))
            return [], []
        requests = [
            _Request(request.path, shot.name, shot.settings, shot.cleanup)
            for shot in shots
            if shot.is_long_enough
        ]
        surveyed = self._survey(requests, store, "Reading shots")
        notices = [shot.skip_notice for shot in shots if not shot.is_long_enough]
        return [replace(source, whole=video) for _, source in surveyed], notices

    def pending(self, plan: Plan) -> dict[Cell, tuple[Measurement, ...]]:
        """Return the cells with work left, each with the measurements that are missing."""
        if plan.pending is not None:
            return plan.pending
        pending = {}
        for cell, measurements in plan.cells().items():
            stream = self.cache.get(cell.stream_key) if cell.rate else {}
            if stream and "refused" in stream:
                continue
            missing = tuple(
                measurement
                for measurement in measurements
                if not self.store.has(cell.stats_key(measurement))
                and not stream_obstacle(stream or {}, cell.structure, measurement.needs_vectors)
            )
            is_uncoded = stream is None
            has_lost_file = (
                stream and self.keep_streams and not self.cache.verified_file(cell.stream_key)
            )
            if missing or is_uncoded or has_lost_file:
                pending[cell] = missing
        plan.pending = pending
        return pending

    def run(self, plans: list[Plan], stage: str = "Measuring") -> None:
        """Run the cells that the plans need and the cache lacks."""
        owners: dict[Task, int] = {}
        outputs: KeysByTask = {}
        for number, plan in enumerate(plans):
            tasks = make_tasks(plan, self.pending(plan), self.cache)
            owners |= dict.fromkeys(tasks, number)
            outputs |= tasks
        remaining = Counter(owners.values())
        done = 0.0
        total = sum(task.cost for task in owners)
        if owners:
            self.progress(stage, 0)
        for task, outcome in self._run(list(owners)):
            self._record_outcome(task, outcome, outputs[task])
            remaining[owners[task]] -= 1
            if not remaining[owners[task]]:
                plans[owners[task]].clip.path.unlink(missing_ok=True)
            done += task.cost
            self.progress(stage, done / total if remaining.total() else 1)

    def _record_outcome(self, task: Task, outcome: TaskOutcome | None, outputs: list[str]) -> None:
        """Report a failure, and note which entries it excuses."""
        if outcome is None:  # The task before it has been reported.
            self.store.failed_keys.update(outputs)
        elif outcome.problem:
            self._record_failure(task, outcome)
            self.store.failed_keys.update(outputs)
        elif outcome.value:  # The cell was measured, but for some methods of the user's.
            method_failures = outcome.value
            self._record_failure(task, TaskOutcome(problem="\n".join(method_failures.values())))
            self.store.failed_keys.update(method_failures)

    def check_disk_space(self, plans: list[Plan], pictures: bool) -> None:
        needed = self.disk_bytes(plans, pictures)
        free = free_bytes(self.cache.root)
        if needed > free:
            raise InputError(
                f"{self.cache.root.parent}: the run needs about {size_text(needed)}, and the disk "
                f"has {size_text(free)} free. Make room, name another {option_name('out')}, or "
                f"use fewer {option_name('frames')}."
            )

    def disk_bytes(self, plans: list[Plan], pictures: bool) -> int:
        work = [(plan, self.pending(plan)) for plan in plans]
        encodes = [cell for _, cells in work for cell in cells if lacks_stream(cell, self.cache)]
        return cost.disk_bytes(work, encodes, pictures)


def _describe_video(source: SurveyedVideo) -> str:
    video = source.video
    origins = source.video.origins
    facts = {
        "size": f"{video.width}x{video.height}",
        "pix_fmt": video.pix_fmt,
        "fps": f"{float(video.fps):.5g} fps",
    }
    parts = [
        text if origins[key] == "header" else f"{text} ({origins[key]})"
        for key, text in facts.items()
    ]
    frames = f"{source.statistics.frames} frames"
    if source.whole:
        frames += f" from frame {source.settings.start} of {source.whole.name}"
    return f"{', '.join(parts)}, {frames}."
