"""The streams that `--keep-streams` leaves in a results folder, and their names."""

import fnmatch
from pathlib import Path

from mcfruc.codec.encoders import ENCODERS
from mcfruc.codec.protocol import Pass
from mcfruc.common.files import link_or_copy
from mcfruc.results.schema import file_stem
from mcfruc.results.tables import read_table
from mcfruc.sweep.measured_rows import MeasuredRow
from mcfruc.sweep.store import ResultStore


def keep_streams(folder: Path, result: MeasuredRow, store: ResultStore) -> str:
    """Put the stream of each phase of a row into the folder, and return the first one's name."""
    encoder = result.row.encoder
    names = []
    for cell in result.row.cells:
        if cell.rate is None:
            return ""
        start = _name_start(result.plan.source.name, encoder.name, cell.structure, cell.distance)
        phase = f"_phase{cell.phase}" if cell.phase else ""
        name = f"{start}_{_rate_in_name(cell.rate)}{phase}{encoder.ending}"
        # Another row may share it, or it may have been carried over.
        if not (folder / name).exists():
            stream = store.file_unless_failed(cell.stream_key)
            if stream is None:
                name = ""
            else:
                link_or_copy(stream, folder / name)
        names.append(name)
    return names[0]


def carry_streams(folder: Path, staging: Path) -> None:
    """Keep the streams of the rows of an earlier coding.csv, with those of their further phases."""
    rows = read_table(folder, "coding")
    kept = rows[rows["stream"] != ""]
    present = [f"streams/{path.name}" for path in folder.glob("streams/*")]
    wanted = set(kept["stream"]).intersection(present)
    encodes = kept[["sequence", "encoder", "structure", "distance"]].drop_duplicates()
    for sequence, encoder, structure, distance in encodes.itertuples(index=False):
        start = _name_start(sequence, encoder, structure, int(distance))
        # A built-in encoder is told by the name's ending, and any other by its start.
        ending = ENCODERS[encoder].ending if encoder in ENCODERS else ""
        # The phases of one row differ in length, and so may differ in their target rate.
        wanted.update(fnmatch.filter(present, f"{start}_*_phase*{ending}"))
    for name in wanted:
        if not (staging / name).exists():
            link_or_copy(folder / name, staging / name)


def _name_start(sequence: str, encoder: str, structure: str, distance: int) -> str:
    """Return what the streams of all rates and phases share, as in `streams/ice@slow_drop2`."""
    variant = "" if encoder in ENCODERS else f"@{file_stem(encoder)}"
    return f"streams/{file_stem(sequence)}{variant}_{structure}{distance}"


def _rate_in_name(rate: Pass) -> str:
    if rate.kbps is not None:
        return f"{rate.kbps}kbps"
    if rate.qp is not None:
        return f"qp{rate.qp}"
    return f"crf{rate.crf:g}"
