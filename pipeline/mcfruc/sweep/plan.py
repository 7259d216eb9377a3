"""From a source and its settings to the rows of the tables, and the cells that they need."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from mcfruc.errors import InputError
from mcfruc.measure.clip import Clip
from mcfruc.measure.meters import Measurement
from mcfruc.sweep.cells import Cell
from mcfruc.sweep.sources import Source

LONGEST_GROUP = 17  # x264 allows 16 B-frames in a row.


@dataclass(frozen=True)
class Row:
    """One row of coding.csv or fruc.csv."""

    measurement: Measurement
    structure: str
    cell: Cell
    target_bpp: float | None = None
    target_kbps: float | None = None


@dataclass
class Plan:
    source: Source
    clip: Clip
    rows: list[Row] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def cells(self) -> dict[Cell, tuple[Measurement, ...]]:
        cells: dict[Cell, set[Measurement]] = {}
        for row in self.rows:
            cells.setdefault(row.cell, set()).add(row.measurement)
        return {cell: tuple(sorted(measurements)) for cell, measurements in cells.items()}

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)


def make_plan(source: Source, working_copy: Path, encoder: str) -> Plan:
    settings, survey = source.settings, source.survey
    cuts = () if settings.keep_cuts else tuple(cut - settings.start for cut in survey.cuts)
    clip = Clip(
        working_copy,
        survey.width,
        survey.height,
        source.sequence.fps,
        survey.luma_sha256,
        cuts,
        settings.border,
    )
    plan = Plan(source, clip)
    series = list(_series(plan))
    spans = _spans(plan, {distance for *_, distances in series for distance in distances})
    for measurement, structure, distances in series:
        for distance in filter(spans.__contains__, distances):
            uncompressed = Cell(clip, spans[distance], "drop", distance, None, encoder)
            plan.rows += _rows(plan, measurement, structure, uncompressed)
    if not plan.rows:
        reasons = " ".join(plan.notices) or "The x264 estimator needs at least one rate."
        raise InputError(f"{source.sequence.path}: nothing is left to measure. {reasons}")
    return plan


def _series(plan: Plan) -> Iterator[tuple[Measurement, str, tuple[int, ...]]]:
    settings = plan.source.settings
    for structure in settings.structures if "coding" in settings.only else ():
        distances = settings.distances
        if structure == "gop" and max(distances) > LONGEST_GROUP:
            distances = tuple(distance for distance in distances if distance <= LONGEST_GROUP)
            plan.notice(f"gop is skipped beyond distance {LONGEST_GROUP}, the most x264 allows.")
        for estimator in settings.estimators:
            yield Measurement("coding", estimator), structure, distances
    for method in settings.methods if "fruc" in settings.only else ():
        yield Measurement("fruc", method), "drop", settings.factors


def _spans(plan: Plan, distances: set[int]) -> dict[int, int]:
    """The last frame for each distance that can be measured: the same for all, if possible."""
    frames = plan.source.survey.frames
    last = frames - 1

    def has_pair(distance: int, span: int) -> bool:
        starts = range(0, span - distance + 1, distance)
        return any(not plan.clip.has_cut(first, first + distance) for first in starts)

    usable = sorted(distance for distance in distances if has_pair(distance, last))
    for distance in sorted(distances - set(usable)):
        cause = f"it needs {distance + 1} frames, and there are only {frames}"
        cause = cause if distance > last else "every pair of frames lies across a cut"
        plan.notice(f"Distance {distance} is skipped: {cause}.")
    period = math.lcm(*usable)
    common = last // period * period
    if all(has_pair(distance, common) for distance in usable):
        if common < 0.9 * last:
            plan.notice(
                f"Only the first {common + 1} of {frames} frames are measured, so that every "
                "distance covers the same span of time."
            )
        return dict.fromkeys(usable, common)
    plan.notice(
        f"The distances cover slightly different spans of time: an equal span needs at least "
        f"{common + period + 1} frames."
    )
    return {distance: last // distance * distance for distance in usable}


def _rows(plan: Plan, measurement: Measurement, structure: str, source: Cell) -> Iterator[Row]:
    settings = plan.source.settings
    # At distance 1 the structures are one and the same encode.
    coded = replace(source, structure=structure if source.distance > 1 else "drop")
    kbps_per_bpp = coded.encoding.kbps(1)
    targets: list[tuple[float, float | None]] = [(bpp, None) for bpp in settings.bpp]
    targets += [(kbps / kbps_per_bpp, kbps) for kbps in settings.kbps]
    for bpp, kbps in targets:
        if whole_kbps := coded.encoding.target_for(kbps or bpp * kbps_per_bpp):
            yield Row(measurement, structure, replace(coded, kbps=whole_kbps), bpp, kbps)
        else:
            plan.notice(
                f"{bpp:.3g} bpp is skipped for {coded.structure} at distance {coded.distance}: "
                "it is below 1 kbit/s, the lowest rate that x264 takes."
            )
    if measurement.name != "x264":
        yield Row(measurement, structure, source)
