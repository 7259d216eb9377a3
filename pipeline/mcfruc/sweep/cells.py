"""A cell: one encode, or the uncompressed source, with the measurements that share its decode."""

import errno
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mcfruc.codec import x264
from mcfruc.codec.stream import decode_anchors, stream_facts
from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.files import digest
from mcfruc.measure.clip import Clip
from mcfruc.measure.meter import Measurement, Reading, measure
from mcfruc.sweep.cache import Cache, Entry
from mcfruc.video.ffmpeg import FFmpegError
from mcfruc.video.sequence import Selection, Sequence

_AS_GOOD_AS_FULL = 1 << 20


@dataclass(frozen=True)
class Cell:
    clip: Clip
    keys: range
    """The indices of the key frames."""
    structure: str
    kbps: int | None
    """What x264 is asked for. None is the uncompressed source."""
    encoder: str
    """The fingerprint of the FFmpeg build."""

    def __str__(self) -> str:
        rate = "uncompressed" if self.kbps is None else f"{self.kbps} kbit/s"
        return f"{self.placement}, {rate}"

    @property
    def placement(self) -> str:
        phase = f", phase {self.phase}" if self.phase else ""
        return f"{self.structure}, distance {self.distance}{phase}"

    @property
    def distance(self) -> int:
        return self.keys.step

    @property
    def phase(self) -> int:
        return self.keys.start

    @property
    def coded(self) -> range:
        """The indices of the frames that the encoder is given."""
        step = self.distance if self.structure == "drop" else 1
        return range(self.phase, self.keys[-1] + 1, step)

    @property
    def encoding(self) -> x264.Encoding:
        clip, step = self.clip, self.coded.step
        return x264.Encoding(
            clip.width, clip.height, clip.fps / step, len(self.coded), self.distance // step
        )

    @cached_property
    def commands(self) -> list[list[str]]:
        """The arguments of both passes."""
        if self.kbps is None:
            return []
        encoding = self.encoding
        return [encoding.arguments(1, encoding.first_pass_kbps), encoding.arguments(2, self.kbps)]

    def lumas(self) -> Iterator[Plane]:
        return self.clip.lumas(self.coded)

    def _key(self, *parts: object) -> str:
        clip = self.clip
        return digest(clip.luma_sha256, clip.width, clip.height, self.coded, *parts)

    @property
    def first_pass_key(self) -> str:
        return self._key(self.encoder, self.commands[:1])

    @property
    def stream_key(self) -> str:
        return self._key(self.encoder, self.commands)

    def reading_key(self, measurement: Measurement) -> str:
        pictures = self._key() if self.kbps is None else self.stream_key
        what = measurement.label, measurement.version
        return digest(pictures, self.distance, self.clip.cuts, self.clip.border, what)


def stage_clip(sequence: Sequence, selection: Selection, clip: Clip) -> None:
    """Decode the source once for all its cells, and check that it is still what was surveyed."""
    hasher = hashlib.sha256()
    with tempfile.TemporaryDirectory(dir=clip.path.parent) as folder:
        partial = Path(folder) / "luma"
        with partial.open("wb") as file:
            for luma in sequence.lumas(selection):
                hasher.update(luma.data)
                file.write(luma.data)
        if hasher.hexdigest() != clip.luma_sha256:
            raise InputError(f"{sequence.path}: it changed during the run. Run again.")
        partial.replace(clip.path)


def _check_encoder(cell: Cell) -> None:
    if x264.encoder_build()["fingerprint"] != cell.encoder:
        raise McfrucError(
            "This worker's FFmpeg is not the build that the run started with. Install the same "
            "one everywhere, and set MCFRUC_FFMPEG alike."
        )


@contextmanager
def _encoding_folder(cache: Cache) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=cache.scratch) as name:
        try:
            yield Path(name)
        except FFmpegError as error:
            # FFmpeg cannot say that the disk is full, since its log lies on the same one.
            if shutil.disk_usage(name).free < _AS_GOOD_AS_FULL:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
            raise


def run_first_pass(cell: Cell, cache: Cache) -> Path:
    if (statistics := cache.file(cell.first_pass_key)) is None:
        _check_encoder(cell)
        with _encoding_folder(cache) as folder:
            encoding = cell.encoding
            path = x264.first_pass(encoding, encoding.first_pass_kbps, cell.lumas(), folder)
            cache.put(cell.first_pass_key, {}, path)
        statistics = cache.file(cell.first_pass_key)
    if statistics is None:
        raise McfrucError(f"{cache.root}: what was just stored there cannot be read back.")
    return statistics


def run_cell(cell: Cell, measurements: tuple[Measurement, ...], cache: Cache) -> None:
    """Store the stream and each reading. A stream that is already stored is only decoded."""
    if cell.kbps is None:
        readings = measure(cell.clip, cell.keys, None, measurements)
    elif stream := cache.file(cell.stream_key):
        readings = _measure_stream(cell, stream, measurements)
    else:
        readings = _encode_and_measure(cell, measurements, cache)
    for measurement, reading in zip(measurements, readings, strict=False):
        cache.put(cell.reading_key(measurement), reading)


def _measure_stream(
    cell: Cell, stream: Path, measurements: tuple[Measurement, ...]
) -> list[Reading]:
    anchors = decode_anchors(stream, cell.encoding)
    return measure(cell.clip, cell.keys, anchors, measurements)


def _encode_and_measure(
    cell: Cell, measurements: tuple[Measurement, ...], cache: Cache
) -> list[Reading]:
    _check_encoder(cell)
    with _encoding_folder(cache) as folder:
        command = cell.commands[1]
        shutil.copyfile(run_first_pass(cell, cache), folder / x264.STATISTICS)
        try:
            x264.encode(command, cell.lumas(), folder)
        except x264.RateTooLowError as refusal:
            cache.put(cell.stream_key, {"refused": str(refusal)})
            return []
        # The stream is stored only once its decode has shown every frame to be there.
        try:
            facts: Entry = stream_facts(folder / x264.STREAM)
            readings = _measure_stream(cell, folder / x264.STREAM, measurements)
        except McfrucError as error:
            raise FFmpegError(f"exited with code 0, but failed: {error}", command, "") from error
        cache.put(cell.stream_key, facts, folder / x264.STREAM)
    return readings
