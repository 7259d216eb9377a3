"""From a video and its settings to the rows of the tables, and the cells that they need."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mcfruc.codec.protocol import Encoder, Pass
from mcfruc.common.errors import InputError
from mcfruc.common.options import CacheKey
from mcfruc.fit.options import PAPER_MEMORY
from mcfruc.measure.coding import Residual
from mcfruc.measure.fruc import Interpolation
from mcfruc.measure.innovation import Innovation
from mcfruc.measure.meter import Clip, Measurement, SeriesSpec
from mcfruc.measure.metrics import METRICS
from mcfruc.results.schema import RATES
from mcfruc.sweep.cells import Cell
from mcfruc.sweep.key_frames import choose_key_frames
from mcfruc.sweep.sources import SurveyedVideo

_MOST_COMBINATIONS = 100_000
"""The limit on series × distances × phases × rates, for one video."""
_LONGEST_INNOVATION_DISTANCE = 30
"""σq² is measured up to L, but no further than this: time and memory grow with the distance."""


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
        distance = self.cells[0].distance
        rate = self.cells[0].rate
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
    innovation: tuple[Cell, Innovation] | None
    """The measurement for σq² and σw², which every run makes. A plan of pictures has none."""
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
        for cell, measurement in filter(None, (self.innovation, *self.further)):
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


def make_plan(
    source: SurveyedVideo, working_copy: Path, build: str, memory: int | None = None
) -> Plan:
    """List the rows of one video. `build` is the fingerprint of the FFmpeg, and `memory` is L."""
    settings = source.settings
    statistics = source.statistics
    survey = source.survey
    cuts = {*survey.gaps, *(() if settings.keep_cuts else survey.cut_places)}
    clip = Clip(
        working_copy,
        width=statistics.width,
        height=statistics.height,
        fps=source.fps,
        depth=source.video.depth,
        luma_sha256=statistics.luma_sha256,
        chroma_sha256=statistics.chroma_sha256,
        cuts=tuple(sorted(cuts)),
        left_out=survey.left_out_places,
        border=settings.border,
        stream_options=settings.key_part(CacheKey.ALL),
        stats_options=settings.key_part(CacheKey.ALL, CacheKey.MEASUREMENTS),
    )
    # With a smaller L, the further distances are still there for `fit` to choose from.
    longest = min(max(memory or 0, PAPER_MEMORY), _LONGEST_INNOVATION_DISTANCE)
    every_frame = Cell(clip, range(statistics.frames), "drop", build=build)
    plan = Plan(source, clip, (every_frame, Innovation.up_to(longest, clip, statistics.frames)))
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
        for distance in distances:
            if distance not in phases:  # It has been skipped with a notice.
                continue
            cells = tuple(Cell(clip, keys, "drop", build=build) for keys in phases[distance])
            plan.rows += _rows_at_each_rate(plan, replace(row, cells=cells))
    if not plan.rows:
        reasons = " ".join(plan.notices) or "An encoder's own residual needs at least one rate."
        raise InputError(f"{source.video.path}: nothing is left to measure. {reasons}")
    return plan


def _list_series(plan: Plan) -> Iterator[tuple[PlannedRow, tuple[int, ...]]]:
    """Yield each series as a row without cells, with its distances."""
    settings = plan.source.settings
    if "fruc" in settings.only:
        for name in settings.metrics:
            metric = METRICS[name]
            if not metric.fits(plan.clip):
                plan.notice(f"{name} is skipped: it needs {metric.smallest_side} pixels a side.")
    for encoder in settings.encoders:
        if "coding" in settings.only:
            residuals = [Residual(estimator) for estimator in settings.estimators]
            for structure in settings.structures:
                distances = _possible_distances(plan, encoder, structure)
                for spec in _measurable(plan, encoder, residuals):
                    yield PlannedRow(spec, structure, encoder), distances
        if "fruc" in settings.only:
            interpolations = [
                Interpolation(method, settings.metrics) for method in settings.methods
            ]
            for spec in _measurable(plan, encoder, interpolations):
                yield PlannedRow(spec, "drop", encoder), settings.factors


def _measurable(plan: Plan, encoder: Encoder, specs: Iterable[SeriesSpec]) -> Iterator[SeriesSpec]:
    for spec in specs:
        label = spec.measurements[0].label
        obstacle = spec.obstacle(plan.clip)
        if obstacle:
            plan.notice(f"{label} is skipped: {obstacle}.")
        elif spec.needs_vectors and not encoder.gives_vectors:
            plan.notice(f"{label} is skipped for {encoder.name}, which does not give its vectors.")
        else:
            yield spec


def _possible_distances(plan: Plan, encoder: Encoder, structure: str) -> tuple[int, ...]:
    distances = plan.source.settings.distances
    longest = encoder.longest_group
    if structure == "drop" or max(distances) <= longest:
        return distances
    if longest == 1:
        plan.notice(f"gop is skipped for {encoder.name}, which has no B-frames at fixed places.")
        return ()
    plan.notice(f"gop is skipped beyond distance {longest}, the most {encoder.name} allows.")
    return tuple(distance for distance in distances if distance <= longest)


def _rows_at_each_rate(plan: Plan, uncompressed: PlannedRow) -> Iterator[PlannedRow]:
    """Yield a series' rows at one distance: one for each rate, and the uncompressed one."""
    settings = plan.source.settings
    encoder = uncompressed.encoder
    distance = uncompressed.cells[0].distance
    # At distance 1 the structures are one and the same encode.
    structure = uncompressed.structure if distance > 1 else "drop"
    coded = [replace(cell, structure=structure, encoder=encoder) for cell in uncompressed.cells]
    kbps_per_bpp = coded[0].encoding.kbps(1)
    targets: list[tuple[float, float | None]] = [(bpp, None) for bpp in settings.bpp]
    targets += [(kbps / kbps_per_bpp, kbps) for kbps in settings.kbps]
    rows: list[tuple[PlannedRow, list[Pass]]] = []  # Each has a rate for each phase.
    for bpp, kbps in targets:
        setups = [cell.encoder_setup for cell in coded]
        rates = [setup.last_pass(setup.target_for(kbps or bpp * kbps_per_bpp)) for setup in setups]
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
        obstacles = [encoder.rate_obstacle(rate) for rate in rates if encoder.rate_obstacle(rate)]
        if obstacles:
            asked = f"{row.target_bpp:.3g} bpp" if settings.bpp else rates[0]
            plan.notice(f"{asked} is skipped: {obstacles[0]}.")
        else:
            cells = (replace(cell, rate=rate) for cell, rate in zip(coded, rates, strict=True))
            yield replace(row, cells=tuple(cells))
    if not uncompressed.spec.needs_vectors:
        yield uncompressed
