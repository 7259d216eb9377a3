"""From a video and its settings to the rows of the tables, and the cells that they need."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from mcfruc.codec.protocol import Encoder, Pass
from mcfruc.common.errors import InputError, Notify
from mcfruc.common.options import CacheKey
from mcfruc.common.spelling import Spelling, saved_notice
from mcfruc.measure.coding import Residual
from mcfruc.measure.fruc import Interpolation
from mcfruc.measure.meter import Clip, Measurement, SeriesSpec
from mcfruc.measure.metrics import METRICS
from mcfruc.results.schema import RATES
from mcfruc.sweep.cells import Cell
from mcfruc.sweep.sources import SurveyedVideo

ENOUGH_FRAMES = 60
"""The number of scored frames that `--phases auto` aims at."""
_FEW_FRAMES = 30
_MOST_COMBINATIONS = 100_000
"""The limit on series × distances × phases × rates, for one video."""


def choose_key_frames(
    clip: Clip, frames: int, distances: set[int], phases: int | str, notify: Notify
) -> dict[int, list[range]]:
    """Choose the key frames of each phase, for each distance that can be measured."""
    chosen = {}
    for distance in sorted(distances):
        firsts = range(1 if phases == 1 else min(distance, frames - distance))
        usable = [
            keys for first in firsts if _count_pairs(clip, keys := range(first, frames, distance))
        ]
        if usable:
            chosen[distance] = _spread_phases(usable, _count_phases(clip, usable, phases))
        elif distance >= frames:
            needed = f"it needs {distance + 1} frames, and there are only {frames}"
            notify(f"Distance {distance} is skipped: {needed}.")
        else:
            notify(f"Distance {distance} is skipped: every pair of frames lies across a cut.")
    if all(ranges == [range(0, frames, distance)] for distance, ranges in chosen.items()):
        chosen = _trim_to_one_span(clip, frames, chosen, notify)
    if phases == 1:
        _notice_few_frames(clip, chosen, notify)
    return chosen


def _count_pairs(clip: Clip, keys: range) -> int:
    return sum(not clip.has_cut(*pair) for pair in pairwise(keys))


def _count_phases(clip: Clip, usable: list[range], phases: int | str) -> int:
    if phases == "auto":
        each = sum(_count_pairs(clip, keys) for keys in usable) / len(usable)
        phases = max(1, round(ENOUGH_FRAMES / each))
    return min(phases, len(usable)) if isinstance(phases, int) else len(usable)


def _spread_phases(usable: list[range], count: int) -> list[range]:
    """Choose phases that lie far apart, since neighbours see nearly the same motion."""
    return [usable[number * len(usable) // count] for number in range(count)]


def _trim_to_one_span(
    clip: Clip, frames: int, chosen: dict[int, list[range]], notify: Notify
) -> dict[int, list[range]]:
    """End every distance on the same frame, if the clip is long enough for that."""
    period = math.lcm(*chosen)
    last = (frames - 1) // period * period
    common = {distance: [range(0, last + 1, distance)] for distance in chosen}
    if not all(_count_pairs(clip, keys) for (keys,) in common.values()):
        notify(
            "The distances cover slightly different spans of time: an equal span needs at least "
            f"{last + period + 1} frames."
        )
        return chosen
    if last < 0.9 * (frames - 1):
        notify(
            f"Only the first {last + 1} of {frames} frames are measured, so that every "
            "distance covers the same span of time."
        )
    return common


def _notice_few_frames(clip: Clip, chosen: dict[int, list[range]], notify: Notify) -> None:
    longest = max(chosen, default=1)
    if longest > 1 and (scored := _count_pairs(clip, chosen[longest][0])) < _FEW_FRAMES:
        frames = "1 frame" if scored == 1 else f"{scored} frames"

        def wording(name: Spelling) -> str:
            return (
                f"Distance {longest} scores only {frames}, so its result depends on where the key "
                f"frames fall. {name('phases', 'auto')} scores more."
            )

        notify(saved_notice(wording))


@dataclass(frozen=True)
class PlannedRow:
    """One row of coding.csv or fruc.csv."""

    spec: SeriesSpec
    structure: str
    encoder: Encoder
    cells: tuple[Cell, ...] = ()
    """The cells that it pools, one for each phase."""
    target_bpp: float | None = None
    target_kbps: float | None = None

    @property
    def series(self) -> tuple[SeriesSpec, str, str]:
        """What it shares with the rows at other distances and rates."""
        return self.spec, self.structure, self.encoder.name

    @property
    def key_columns(self) -> dict[str, Any]:
        """The columns that tell it from the other rows of its sequence."""
        distance, rate = self.cells[0].distance, self.cells[0].rate
        return {
            **self.spec.key_columns(self.structure, distance),
            "target_bpp": self.target_bpp,
            "encoder": self.encoder.name,
            "qp": rate.qp if rate else None,
            "crf": rate.crf if rate else None,
        }


@dataclass
class Plan:
    """All that is to be measured on one video."""

    source: SurveyedVideo
    clip: Clip
    rows: list[PlannedRow] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    further: Sequence[tuple[Cell, Measurement]] = ()
    """Measurements that fill no row, such as pictures."""
    pending: dict[Cell, tuple[Measurement, ...]] | None = field(default=None, init=False)
    """The measurements that the cache lacked, once the sweep has looked."""

    def cells(self) -> dict[Cell, tuple[Measurement, ...]]:
        """Return each cell that is needed, with the measurements that share its decode."""
        cells: dict[Cell, dict[Measurement, None]] = {}
        for row in self.rows:
            for cell in row.cells:
                cells.setdefault(cell, {}).update(dict.fromkeys(row.spec.measurements))
        for cell in self.comparisons().values():
            cells.setdefault(cell, {})
        for cell, measurement in self.further:
            cells.setdefault(cell, {})[measurement] = None
        return {cell: tuple(measurements) for cell, measurements in cells.items()}

    def coded_cells(self) -> dict[Encoder, list[Cell]]:
        """Return the cells of the rows that each encoder codes."""
        cells: dict[Encoder, dict[Cell, None]] = {}
        for row in self.rows:
            if row.cells[0].rate:
                cells.setdefault(row.encoder, {}).update(dict.fromkeys(row.cells))
        return {encoder: list(coded) for encoder, coded in cells.items()}

    def comparisons(self) -> dict[Cell, Cell]:
        """Pair cells of each variant with the same cells of its base encoder.

        If the run lacks the base encoder, that codes only one cell of each structure.
        """
        pairs: dict[Cell, Cell] = {}
        coded_cells = self.coded_cells()
        for encoder, cells in coded_cells.items():
            base = encoder.base
            if base is None:
                continue
            compared = cells
            if base not in coded_cells:
                by_structure = (
                    [cell for cell in cells if cell.structure == structure]
                    for structure in ("drop", "gop")
                )
                compared = [alike[len(alike) // 2] for alike in by_structure if alike]
            pairs |= {cell: replace(cell, encoder=base) for cell in compared}
        return pairs

    @property
    def series(self) -> int:
        return len({row.series for row in self.rows})

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)


def make_plan(source: SurveyedVideo, working_copy: Path, build: str) -> Plan:
    """List the rows of one video. `build` is the fingerprint of the FFmpeg in use."""
    settings, statistics = source.settings, source.statistics
    cuts = () if settings.keep_cuts else tuple(cut - settings.start for cut in statistics.cuts)
    clip = Clip(
        working_copy,
        width=statistics.width,
        height=statistics.height,
        fps=source.video.fps,
        depth=source.video.depth,
        luma_sha256=statistics.luma_sha256,
        chroma_sha256=statistics.chroma_sha256,
        cuts=cuts,
        border=settings.border,
        stream_options=settings.key_part(CacheKey.ALL),
        stats_options=settings.key_part(CacheKey.ALL, CacheKey.MEASUREMENTS),
    )
    plan = Plan(source, clip)
    series = list(_list_series(plan))
    every_distance = {distance for _, distances in series for distance in distances}
    phases = choose_key_frames(
        clip, statistics.frames, every_distance, settings.phases, plan.notice
    )
    rates = 1 + sum(len(getattr(settings, unit)) for unit in RATES)
    count = rates * sum(len(phases.get(d, ())) for _, distances in series for d in distances)
    if count > _MOST_COMBINATIONS:
        raise InputError(
            f"{source.video.path}: its series, distances, phases and rates make {count} "
            f"combinations, and the limit is {_MOST_COMBINATIONS}. Ask for fewer, or split the run."
        )
    for row, distances in series:
        for distance in filter(phases.__contains__, distances):
            cells = tuple(Cell(clip, keys, "drop", build=build) for keys in phases[distance])
            plan.rows += _rows_at_each_rate(plan, replace(row, cells=cells))
    if not plan.rows:
        reasons = " ".join(plan.notices) or "An encoder's own residual needs at least one rate."
        raise InputError(f"{source.video.path}: nothing is left to measure. {reasons}")
    return plan


def _list_series(plan: Plan) -> Iterator[tuple[PlannedRow, tuple[int, ...]]]:
    """Yield each series as a row without cells, with its distances."""
    settings = plan.source.settings
    for name in settings.metrics if "fruc" in settings.only else ():
        if not METRICS[name].fits(plan.clip):
            plan.notice(f"{name} is skipped: it needs {METRICS[name].smallest_side} pixels a side.")
    for encoder in settings.encoders:
        for structure in settings.structures if "coding" in settings.only else ():
            distances = _possible_distances(plan, encoder, structure)
            for spec in _measurable(plan, encoder, map(Residual, settings.estimators)):
                yield PlannedRow(spec, structure, encoder), distances
        methods = settings.methods if "fruc" in settings.only else ()
        for spec in _measurable(
            plan, encoder, (Interpolation(m, settings.metrics) for m in methods)
        ):
            yield PlannedRow(spec, "drop", encoder), settings.factors


def _measurable(plan: Plan, encoder: Encoder, specs: Iterable[SeriesSpec]) -> Iterator[SeriesSpec]:
    for spec in specs:
        label = spec.measurements[0].label
        if obstacle := spec.obstacle(plan.clip):
            plan.notice(f"{label} is skipped: {obstacle}.")
        elif spec.needs_vectors and not encoder.gives_vectors:
            plan.notice(f"{label} is skipped for {encoder.name}, which does not give its vectors.")
        else:
            yield spec


def _possible_distances(plan: Plan, encoder: Encoder, structure: str) -> tuple[int, ...]:
    distances, longest = plan.source.settings.distances, encoder.longest_group
    if structure == "drop" or max(distances) <= longest:
        return distances
    if longest == 1:
        plan.notice(f"gop is skipped for {encoder.name}, which has no B-frames at fixed places.")
        return ()
    plan.notice(f"gop is skipped beyond distance {longest}, the most {encoder.name} allows.")
    return tuple(distance for distance in distances if distance <= longest)


def _rows_at_each_rate(plan: Plan, uncompressed: PlannedRow) -> Iterator[PlannedRow]:
    settings, encoder = plan.source.settings, uncompressed.encoder
    distance = uncompressed.cells[0].distance
    # At distance 1 the structures are one and the same encode.
    structure = uncompressed.structure if distance > 1 else "drop"
    coded = [replace(cell, structure=structure, encoder=encoder) for cell in uncompressed.cells]
    kbps_per_bpp = coded[0].encoding.kbps(1)
    targets: list[tuple[float, float | None]] = [(bpp, None) for bpp in settings.bpp]
    targets += [(kbps / kbps_per_bpp, kbps) for kbps in settings.kbps]
    rows = []
    for bpp, kbps in targets:
        jobs = [cell.encode_job for cell in coded]
        rates = [job.last_pass(job.target_for(kbps or bpp * kbps_per_bpp)) for job in jobs]
        if all(rate.kbps for rate in rates):
            rows.append((replace(uncompressed, target_bpp=bpp, target_kbps=kbps), rates))
        else:
            plan.notice(
                f"{bpp:.3g} bpp is skipped for {structure} at distance {distance}: "
                f"it is below 1 kbit/s, the lowest rate that {encoder.name} takes."
            )
    for rate in (*(Pass(qp=qp) for qp in settings.qp), *(Pass(crf=crf) for crf in settings.crf)):
        rows.append((uncompressed, [rate] * len(coded)))
    for row, rates in rows:
        if obstacle := max(map(encoder.rate_obstacle, rates)):
            asked = f"{row.target_bpp:.3g} bpp" if settings.bpp else rates[0]
            plan.notice(f"{asked} is skipped: {obstacle}.")
        else:
            cells = (replace(cell, rate=rate) for cell, rate in zip(coded, rates, strict=True))
            yield replace(row, cells=tuple(cells))
    if not uncompressed.spec.needs_vectors:
        yield uncompressed
