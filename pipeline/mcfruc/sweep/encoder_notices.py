"""What a user should know of an encoder, judged by the streams that it made of one video."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from mcfruc.codec.protocol import Encoder
from mcfruc.results.cache import Entry
from mcfruc.sweep.cells import Cell
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.store import ResultStore

_MOST_WARNINGS = 5
"""A program may warn of every frame."""

Streams = Mapping[Cell, Entry]


def encoder_notices(plan: Plan, store: ResultStore) -> Iterator[str]:
    """Yield the notices about each encoder of a plan whose cells have been run."""
    comparisons = plan.comparisons()
    base_streams = _streams(list(comparisons.values()), store)
    for encoder, cells in plan.coded_cells().items():
        streams = _streams(cells, store)
        for stream in streams.values():
            yield from (f"{encoder.name}: {caveat}" for caveat in stream["caveats"])
        if encoder.is_built_in:
            continue
        for warning in _warnings(encoder, streams)[:_MOST_WARNINGS]:
            yield f"{encoder.name} warns: {warning}"
        is_equal = [
            stream["video_sha256"] == base_streams[comparisons[cell]]["video_sha256"]
            for cell, stream in streams.items()
            if comparisons.get(cell) in base_streams
        ]
        if encoder.base and is_equal and all(is_equal):
            yield (
                f"{encoder.name}'s streams equal {encoder.base.name}'s ({len(is_equal)} compared), "
                "so its settings change nothing here. They may be the defaults, or one of "
                "mcfruc's own settings may override them."
            )
        rates = _rates_with_one_stream(streams)
        if rates:
            yield (
                f"{encoder.name} gives the same stream at {' and '.join(rates)}, so those rows "
                "are one encode. A setting may override the rate, or the encoder is at its limit."
            )


def _streams(cells: list[Cell], store: ResultStore) -> Streams:
    """Return the cache entries of the cells that have a stream."""
    entries = {cell: store.entry_unless_failed(cell.stream_key) for cell in cells}
    return {cell: entry for cell, entry in entries.items() if entry and "refused" not in entry}


def _warnings(encoder: Encoder, streams: Streams) -> list[str]:
    warnings = [warning for stream in streams.values() for warning in stream["warnings"]]
    for cell in {cell.structure: cell for cell in streams}.values():
        assert cell.rate
        warnings += encoder.setting_warnings(cell.encoding, cell.rate)
    return list(dict.fromkeys(warnings))


def _rates_with_one_stream(streams: Streams) -> list[str]:
    """Return the largest set of rates at which the same frames gave the same stream."""
    rates: dict[tuple[str, str], list[str]] = defaultdict(list)
    for cell, stream in streams.items():
        rates[cell.placement, stream["video_sha256"]].append(str(cell.rate))
    largest = max(rates.values(), key=len, default=[])
    return largest if len(largest) > 1 else []
