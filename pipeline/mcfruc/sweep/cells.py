"""A cell: one encode, or the uncompressed source, with the measurements that share its decode."""

import errno
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from mcfruc.codec.decode import decode_key_frames
from mcfruc.codec.encode import EncodeJob, RateTooLowError, ffmpeg_build
from mcfruc.codec.encoders import ENCODERS
from mcfruc.codec.protocol import STATISTICS, Encoding, Pass
from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError, McfrucError, MethodError
from mcfruc.common.files import digest
from mcfruc.measure.meter import Clip, FrameStats, Measurement, run_meters
from mcfruc.results.cache import Cache, Entry
from mcfruc.results.schema import DEFAULT_ENCODER
from mcfruc.sweep.store import CacheItem, TaskResult
from mcfruc.video.ffmpeg import FFmpegError
from mcfruc.video.video_file import Selection, VideoFile

_FULL_DISK_BYTES = 1 << 20
_VERSION = 2
"""Raise it with any change to what is stored with a stream."""


_arguments = lru_cache(4096)(EncodeJob.arguments)
"""Commands are remembered, since every cache key holds them and each takes a millisecond."""


@dataclass(frozen=True)
class Cell:
    """One encode of some frames of a clip, or those frames uncompressed."""

    clip: Clip
    key_frames: range
    """The indices of the key frames."""
    structure: str
    encoder: str = ""
    rate: Pass | None = None
    """The pass that makes its stream. None is the uncompressed source."""
    build: str = ""
    """The fingerprint of the FFmpeg that encodes it."""

    def __str__(self) -> str:
        return f"{self.placement}, {self.rate or 'uncompressed'}"

    @property
    def placement(self) -> str:
        phase = f", phase {self.phase}" if self.phase else ""
        encoder = f"{self.encoder}, " if self.encoder not in ("", DEFAULT_ENCODER) else ""
        return f"{encoder}{self.structure}, distance {self.distance}{phase}"

    @property
    def distance(self) -> int:
        return self.key_frames.step

    @property
    def phase(self) -> int:
        return self.key_frames.start

    @property
    def coded(self) -> range:
        """The indices of the frames that the encoder is given."""
        step = self.distance if self.structure == "drop" else 1
        return range(self.phase, self.key_frames[-1] + 1, step)

    @property
    def encoding(self) -> Encoding:
        clip, step = self.clip, self.coded.step
        timing = clip.fps / step, len(self.coded), self.distance // step
        return Encoding(clip.width, clip.height, *timing, clip.depth)

    @property
    def encode_job(self) -> EncodeJob:
        return EncodeJob(ENCODERS[self.encoder], self.encoding)

    @property
    def has_first_pass(self) -> bool:
        return bool(self.rate and self.rate.number)

    @cached_property
    def commands(self) -> list[list[str]]:
        """FFmpeg's arguments for each pass."""
        passes = [self.encode_job.shared_first_pass] if self.has_first_pass else []
        return [_arguments(self.encode_job, step) for step in (*passes, self.rate) if step]

    def lumas(self) -> Iterable[Plane]:
        return self.clip.lumas(self.coded)

    def _key(self, *parts: object) -> str:
        clip = self.clip
        pictures = clip.luma_sha256, clip.width, clip.height, clip.depth, self.coded
        return digest(*pictures, *clip.stream_options, *parts)

    @property
    def first_pass_key(self) -> str:
        return self._key(self.build, self.commands[:1])

    @cached_property
    def stream_key(self) -> str:
        return self._key(self.build, self.commands, _VERSION)

    def stats_key(self, measurement: Measurement) -> str:
        """Return the cache key of one measurement's `FrameStats` on this cell."""
        pictures = self.stream_key if self.rate else self._key()
        what = measurement.label, measurement.version
        return digest(pictures, self.distance, self.clip.cuts, self.clip.stats_options, what)


def write_working_copy(video: VideoFile, selection: Selection, clip: Clip) -> None:
    """Decode the source once for all its cells, and check that it is still what was surveyed."""
    hasher = hashlib.sha256()
    with tempfile.TemporaryDirectory(dir=clip.path.parent) as folder:
        partial = Path(folder) / "luma"
        with partial.open("wb") as file:
            for luma in video.lumas(selection):
                hasher.update(luma.data)
                file.write(luma.data)
        if hasher.hexdigest() != clip.luma_sha256:
            raise InputError(f"{video.path}: it changed during the run. Run again.")
        partial.replace(clip.path)


def _check_encoder(cell: Cell) -> None:
    if ffmpeg_build().fingerprint != cell.build:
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
            if shutil.disk_usage(name).free < _FULL_DISK_BYTES:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
            raise


def run_first_pass(cell: Cell, cache: Cache) -> TaskResult:
    """Run the first pass that all rates of the cell share."""
    _check_encoder(cell)
    with _encoding_folder(cache) as folder:
        statistics = _first_pass(cell, folder).replace(cache.temporary_path())
    return TaskResult([CacheItem(cell.first_pass_key, {}, statistics)])


def _first_pass(cell: Cell, folder: Path) -> Path:
    return cell.encode_job.run(cell.encode_job.shared_first_pass, cell.lumas(), folder)


def _fetch_statistics(cell: Cell, cache: Cache, target: Path) -> None:
    """Copy the first pass, or repeat it if this machine cannot see it yet."""
    if stored := cache.file(cell.first_pass_key):
        shutil.copyfile(stored, target)
    else:
        with _encoding_folder(cache) as folder:
            _first_pass(cell, folder).replace(target)


def run_cell(cell: Cell, measurements: tuple[Measurement, ...], cache: Cache) -> TaskResult:
    """Encode and measure a cell. A stream that the cache holds is only decoded.

    The result's value says why a user's method failed, by the key of each `FrameStats` it lost.
    """
    items: list[CacheItem] = []
    if cell.rate is None:
        all_stats = run_meters(cell.clip, cell.key_frames, None, measurements)
    elif stream := cache.file(cell.stream_key):
        all_stats = _measure_stream(cell, stream, measurements)
    elif "refused" in (cache.get(cell.stream_key) or {}):
        all_stats = []
    else:
        encoded, all_stats = _encode_and_measure(cell, cell.rate, measurements, cache)
        items.append(encoded)
    failures = {}
    for measurement, stats in zip(measurements, all_stats, strict=False):
        if isinstance(stats, MethodError):
            failures[cell.stats_key(measurement)] = str(stats)
        else:
            items.append(CacheItem(cell.stats_key(measurement), stats))
    return TaskResult(items, failures)


def _measure_stream(
    cell: Cell, stream: Path, measurements: tuple[Measurement, ...]
) -> list[FrameStats | MethodError]:
    decoded_frames = decode_key_frames(stream, cell.encode_job)
    return run_meters(cell.clip, cell.key_frames, decoded_frames, measurements)


def _encode_and_measure(
    cell: Cell, rate: Pass, measurements: tuple[Measurement, ...], cache: Cache
) -> tuple[CacheItem, list[FrameStats | MethodError]]:
    _check_encoder(cell)
    with _encoding_folder(cache) as folder:
        if cell.has_first_pass:
            _fetch_statistics(cell, cache, folder / STATISTICS)
        try:
            stream = cell.encode_job.run(rate, cell.lumas(), folder)
        except RateTooLowError as refusal:
            return CacheItem(cell.stream_key, {"refused": str(refusal)}), []
        # The stream is stored only once its decode has shown every frame to be there.
        try:
            facts: Entry = cell.encode_job.facts(stream)
            all_stats = _measure_stream(cell, stream, measurements)
        except (FFmpegError, InputError):  # Of a metric's filter, or of loading a method.
            raise
        except McfrucError as error:
            problem = f"exited with code 0, but failed: {error}"
            raise FFmpegError(problem, cell.commands[-1], "") from error
        return CacheItem(cell.stream_key, facts, stream.replace(cache.temporary_path())), all_stats
