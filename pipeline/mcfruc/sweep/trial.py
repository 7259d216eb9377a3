"""A short timed trial on a run's own frames, which turns nominal costs into this machine's."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mcfruc.measure.meter import Measurement
from mcfruc.results.cache import Cache
from mcfruc.sweep import cost
from mcfruc.sweep.cells import Cell, run_cell
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.schedule import lacks_stream, missing_first_passes
from mcfruc.video.sequence import Selection

_SEQUENCES = 3
_PIXELS, _FEWEST_FRAMES, _MOST_FRAMES = 10e6, 4, 25
"""Of the frames that are encoded."""
_MEASURED_FRAMES = 5


@dataclass(frozen=True)
class _Part:
    """A cell's first pass, its encode, or one of its measurements."""

    plan: Plan
    cell: Cell
    seconds: float
    measurement: Measurement | None = None


def _parts(plan: Plan, pending: cost.Pending, cache: Cache) -> Iterator[tuple[str, _Part]]:
    """Each after the name of its kind. Parts of one kind are slower or faster alike."""
    for cell in missing_first_passes(pending, cache).values():
        yield cell.encoder, _Part(plan, cell, cost.first_pass(cell))
    for cell, measurements in pending.items():
        if lacks_stream(cell, cache):
            yield cell.encoder, _Part(plan, cell, cost.encoding(cell))
        for one in measurements:
            yield one.label, _Part(plan, cell, cost.measuring(cell), one)


def core_seconds(work: Sequence[tuple[Plan, cost.Pending]], cache: Cache) -> float:
    """How long the pending cells would take, one after another."""
    kinds = defaultdict(list)
    for plan, pending in work:
        for kind, part in _parts(plan, pending, cache):
            kinds[kind].append(part)
    total = sum(cost.staging(plan) for plan, pending in work if pending)
    for parts in kinds.values():
        timed, nominal = map(sum, zip(*map(_try, _samples(parts)), strict=True))
        total += sum(part.seconds for part in parts) * timed / nominal
    return total


def _samples(parts: list[_Part]) -> Iterator[_Part]:
    """From a few sequences, the middle rate at the shortest distance."""
    by_sequence = defaultdict(list)
    for part in parts:
        by_sequence[part.plan.source.name].append(part)
    for own in list(by_sequence.values())[:: -(-len(by_sequence) // _SEQUENCES)]:
        shortest = min(part.cell.distance for part in own)
        alike = sorted((p for p in own if p.cell.distance == shortest), key=lambda p: p.seconds)
        yield alike[len(alike) // 2]


def _try(part: _Part) -> tuple[float, float]:
    """The measured and the nominal seconds of a part that is cut short."""
    cell, source, one = part.cell, part.plan.source, part.measurement
    frames = min(
        max(int(_PIXELS / (cell.clip.width * cell.clip.height)), _FEWEST_FRAMES), _MOST_FRAMES
    )
    keys = cell.keys[: min(frames, _MEASURED_FRAMES) if one else frames]
    with tempfile.TemporaryDirectory() as name:
        clip = replace(cell.clip, path=Path(name) / "luma", cuts=())
        with clip.path.open("wb") as file:
            for luma in source.sequence.lumas(
                replace(Selection.of(source.settings), frames=keys[-1] + 1)
            ):
                file.write(luma.data)
        short, cache = replace(cell, clip=clip, keys=keys), Cache(Path(name), Path(name))
        if one is None:
            nominal = cost.encoding(short) + short.has_first_pass * cost.first_pass(short)
            return _seconds(partial(run_cell, short, (), cache)), nominal
        # A first run loads the kernels, or compiles them, and is not timed.
        run_cell(replace(short, rate=None), (one,), cache)
        work = partial(run_cell, replace(short, rate=None), (one,), cache)
        return _seconds(work), cost.measuring(short)


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
