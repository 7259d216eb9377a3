"""What work will cost, before it is done.

Times are nominal seconds on one core, as measured for x264 on one machine. They order the tasks and
weigh the progress; a dry run scales them by a timed trial.
"""

from collections.abc import Mapping, Sequence

from mcfruc.measure.innovation import Innovation
from mcfruc.measure.meter import Measurement
from mcfruc.sweep.cells import Cell
from mcfruc.sweep.plan import Plan

Pending = Mapping[Cell, Sequence[Measurement]]
"""The cells with work left, each with the measurements that are missing."""

_START = 0.025
"""The seconds that FFmpeg takes to start."""

# These are seconds for each pixel.
_READING = 3e-9
_FIRST_PASS = 14e-9
_MEASURING = 7e-9
_EXACT_MATCHING = 25e-9
_ENCODING = 8e-9
_PER_ROOT_BPP = 60e-9
"""An encode takes this much longer for each unit of the square root of its bits per pixel."""

_BPP_AT_QP_27 = 0.1
"""A usual rate of camera video. It doubles with every 6 steps down in QP."""
_MOST_BPP = 2
"""An encoder rarely finds a use for more, whatever it is offered."""
_RUN_BYTES = 4e5
"""The files that every run writes."""
_SERIES_BYTES = 1e6
"""The plots and fits of one series."""
_FRAME_BYTES = 400
"""One measurement of one frame, in the cache and in the tables."""
_PICTURE_BYTES = 8
"""The example pictures of one series, for each pixel of a frame."""


def _pixels(cell: Cell, frames: int) -> int:
    return cell.clip.width * cell.clip.height * frames


def bits_per_pixel(cell: Cell) -> float:
    """Estimate the rate of a cell. For a QP or a CRF it is a rough guess."""
    assert cell.rate
    if cell.rate.kbps is not None:
        return min(cell.rate.kbps / cell.encoding.kbps(1), _MOST_BPP)
    level = getattr(cell.rate, cell.rate.unit)
    return float(min(_BPP_AT_QP_27 * 2 ** ((27 - level) / 6), _MOST_BPP))


def _cached_bytes(cell: Cell) -> float:
    """Estimate what an encode adds to the cache: its stream, and any reconstruction."""
    encoder = cell.encoder_setup.encoder
    encoding = cell.encoding
    frame = encoder.pixel_format(encoding).frame_bytes(*encoder.coded_size(encoding))
    stream = bits_per_pixel(cell) / 8 * _pixels(cell, encoding.frames)
    reconstruction = frame * encoding.frames if encoder.writes_reconstruction else 0
    return stream + reconstruction


def decoding_seconds(plan: Plan) -> float:
    return _READING * plan.clip.width * plan.clip.height * plan.source.statistics.frames


def first_pass_seconds(cell: Cell) -> float:
    return _START + _FIRST_PASS * _pixels(cell, len(cell.coded))


def encoding_seconds(cell: Cell) -> float:
    """Estimate the time of an encode, with the decode that checks it."""
    per_pixel = _ENCODING + _PER_ROOT_BPP * float(bits_per_pixel(cell) ** 0.5)
    return _START + per_pixel * _pixels(cell, len(cell.coded))


def measuring_seconds(cell: Cell, measurement: Measurement) -> float:
    pairs = len(cell.key_frames) - 1
    if isinstance(measurement, Innovation):
        scored = max(pairs + 1 - measurement.longest, 1)
        return _EXACT_MATCHING * _pixels(cell, scored * measurement.longest)
    return _MEASURING * _pixels(cell, pairs)


def disk_bytes(
    work: Sequence[tuple[Plan, Pending]], encodes: Sequence[Cell], pictures: bool
) -> int:
    """Estimate the most that a run adds to the disk at one time, if it makes these `encodes`."""
    total = sum(map(_cached_bytes, encodes))
    copies = []
    for plan, pending in work:
        if not pending:
            continue
        clip = plan.clip
        frame_bytes = clip.pixel_format.frame_bytes(clip.width, clip.height)
        copies.append(plan.source.statistics.frames * frame_bytes)
        total += plan.series * _SERIES_BYTES
        if pictures:
            total += plan.series * _PICTURE_BYTES * clip.width * clip.height
        for cell, wanted in pending.items():
            total += _FRAME_BYTES * len(cell.key_frames) * len(wanted)
    if copies:
        total += _RUN_BYTES
    # One sequence's working copy is made while the last cells of another still run.
    return round(total + sum(sorted(copies)[-2:]))
