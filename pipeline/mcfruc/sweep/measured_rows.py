"""Finding which rows of a plan have been measured, and saying why others have not."""

from dataclasses import dataclass
from typing import Any

from mcfruc.measure.meter import PooledStats
from mcfruc.results.cache import Entry
from mcfruc.sweep.cells import stream_obstacle
from mcfruc.sweep.encoder_notices import encoder_notices
from mcfruc.sweep.plan import Plan, PlannedRow
from mcfruc.sweep.store import ResultStore


@dataclass(frozen=True)
class MeasuredRow:
    """A planned row whose measurements are all in the cache."""

    plan: Plan
    row: PlannedRow
    stream_bytes: int
    """The size of the streams of all its phases. It is 0 for the uncompressed source."""
    encoder_step: float | None
    """The step of the encoder's search, if the row uses its vectors and its stream states that."""

    @property
    def stats_keys(self) -> list[list[str]]:
        """The cache keys of its statistics, indexed [phase][measurement]."""
        measurements = self.row.spec.measurements
        return [
            [cell.stats_key(measurement) for measurement in measurements] for cell in self.row.cells
        ]

    def pooled_stats(self, store: ResultStore) -> PooledStats:
        phases = [[store.stats(key) for key in phase] for phase in self.stats_keys]
        return PooledStats.of(phases)

    @property
    def key_columns(self) -> dict[str, Any]:
        columns = {
            "sequence": self.plan.source.name,
            **self.row.key_columns,
            "target_kbps": self.row.target_kbps,
        }
        if self.plan.source.has_frame_rate:
            columns["distance_s"] = float(self.row.cells[0].distance / self.plan.clip.fps)
        if self.encoder_step:
            columns["search_step"] = self.encoder_step
        return columns

    @property
    def rate(self) -> dict[str, float | None]:
        """Its columns of rate, over all phases. The uncompressed source has none."""
        if not self.stream_bytes:
            return {}
        clip = self.plan.clip
        cells = self.row.cells
        frames = sum(cell.encoding.frames for cell in cells)
        bpp = 8 * self.stream_bytes / (frames * clip.width * clip.height)
        kbps = cells[0].encoding.kbps(bpp) if self.plan.source.has_frame_rate else None
        return {"bpp": bpp, "kbps": kbps}


def collect_rows(plan: Plan, store: ResultStore) -> list[MeasuredRow]:
    """Return the rows that have all their phases. Refused rates become notices.

    Raises McfrucError if a row is neither measured, nor skipped, nor failed.
    """
    looked_up = [_measured_row(plan, row, store) for row in plan.rows]
    results = _without_empty_series(plan, [result for result in looked_up if result])
    for notice in encoder_notices(plan, store):
        plan.notice(notice)
    return results


def _measured_row(plan: Plan, row: PlannedRow, store: ResultStore) -> MeasuredRow | None:
    """Look a row up. Return None if a phase is skipped with a notice, or has failed."""
    coded_cells = [cell for cell in row.cells if cell.rate]
    streams: list[Entry] = []
    for cell in coded_cells:
        stream = store.entry_unless_failed(cell.stream_key)
        if stream is None:
            continue
        if "refused" in stream:
            plan.notice(f"The cell ({cell}) is skipped as too low a rate: {stream['refused']}.")
            return None
        obstacle = stream_obstacle(stream, row.structure, row.spec.needs_vectors)
        if obstacle:
            skipped = row.spec.measurements[0].label if row.spec.needs_vectors else row.structure
            plan.notice(f"{skipped} is skipped for {row.encoder.name} where {obstacle}.")
            return None
        streams.append(stream)
    if len(streams) < len(coded_cells):
        return None
    encoder_step = streams[0].get("search_step") if row.spec.needs_vectors else None
    result = MeasuredRow(plan, row, sum(stream["bytes"] for stream in streams), encoder_step)
    for phase in result.stats_keys:
        for key in phase:
            if not store.has(key) and store.entry_unless_failed(key) is None:
                return None
    return result


def _without_empty_series(plan: Plan, results: list[MeasuredRow]) -> list[MeasuredRow]:
    """Leave out a series of a user's encoder if only its uncompressed rows were measured."""
    coded = {result.row.series for result in results if result.stream_bytes}
    return [
        result
        for result in results
        if result.row.series in coded
        or result.row.encoder.is_built_in
        or not plan.source.settings.rate_unit
    ]
