"""A cell: one encode, or the uncompressed source, with the measurements that share its decode."""

import hashlib
import shlex
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from mcfruc.codec.build import ffmpeg_build
from mcfruc.codec.decode import DecodeCheck, decode_key_frames, decode_pictures, structure_obstacle
from mcfruc.codec.encode import EncoderSetup, encoding_folder
from mcfruc.codec.levels import level_caveat
from mcfruc.codec.protocol import (
    PASS_LOG,
    RECONSTRUCTION,
    Encoder,
    Encoding,
    Pass,
    RateTooLowError,
)
from mcfruc.codec.reconstruction import check_outputs
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, McfrucError, MethodError
from mcfruc.common.files import digest
from mcfruc.measure.meter import Clip, Measurement, MeterResults, run_meters
from mcfruc.results.cache import Cache, Entry
from mcfruc.results.schema import DEFAULT_ENCODER
from mcfruc.sweep.store import CacheItem, WithCacheItems
from mcfruc.video.ffmpeg import FFmpegError
from mcfruc.video.scene.cleanup import Cleanup
from mcfruc.video.video_file import Selection, VideoFile

_VERSION = 5
"""Raise it with any change to what is stored with a stream, or to how that is checked."""


@lru_cache(4096)
def _command(setup: EncoderSetup, pass_: Pass, build: str) -> list[str]:
    """Remember commands, since every cache key holds them and each takes a millisecond.

    `build` only keeps apart the commands of two FFmpegs, which may know different options.
    """
    return setup.encoder.command(setup.encoding, pass_)


@dataclass(frozen=True)
class Cell:
    """One encode of some frames of a clip, or those frames uncompressed."""

    clip: Clip
    key_frames: range
    """The indices of the key frames."""
    structure: str
    encoder: Encoder | None = None
    rate: Pass | None = None
    """The pass that makes its stream. None is the uncompressed source."""
    build: str = ""
    """The fingerprint of the FFmpeg that encodes, decodes and scores it."""

    def __str__(self) -> str:
        return f"{self.placement}, {self.rate or 'uncompressed'}"

    @property
    def placement(self) -> str:
        phase = f", phase {self.phase}" if self.phase else ""
        name = self.encoder.name if self.encoder else DEFAULT_ENCODER
        encoder = f"{name}, " if name != DEFAULT_ENCODER else ""
        return f"{encoder}{self.structure}, distance {self.distance}{phase}"

    def task_label(self, sequence: str) -> str:
        """Name the cell as a failure does."""
        return f"{sequence} ({self})"

    def first_pass_label(self, sequence: str) -> str:
        return f"{sequence} ({self.placement}, first pass)"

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
        clip = self.clip
        return Encoding(
            clip.width,
            clip.height,
            fps=clip.fps / self.coded.step,
            frames=len(self.coded),
            group=self.distance // self.coded.step,
            depth=clip.depth,
            colour=clip.colour,
        )

    @property
    def encoder_setup(self) -> EncoderSetup:
        assert self.encoder
        return EncoderSetup(self.encoder, self.encoding)

    @property
    def has_first_pass(self) -> bool:
        return bool(self.rate and self.rate.number)

    @cached_property
    def commands(self) -> list[list[str]]:
        """The words of the encoder's command for each pass."""
        if self.rate is None:
            return []
        setup = self.encoder_setup
        passes = [setup.shared_first_pass, self.rate] if self.has_first_pass else [self.rate]
        return [_command(setup, pass_, self.build) for pass_ in passes]

    def pictures(self) -> Iterable[Picture]:
        return self.clip.pictures(self.coded)

    def _key(self, *parts: object) -> str:
        """Hash all that the cell is given, with the parts that tell its entries apart."""
        clip = self.clip
        pictures = clip.luma_sha256, clip.chroma_sha256, clip.width, clip.height, clip.depth
        encode = self.encoder_setup.identity if self.rate else ""
        frames = self.coded, *clip.left_out
        return digest(pictures, *frames, clip.stream_options, self.build, encode, parts)

    @cached_property
    def first_pass_key(self) -> str:
        return self._key(self.commands[:1])

    @cached_property
    def stream_key(self) -> str:
        return self._key(self.commands, self.encoder_setup.encoder.is_built_in, _VERSION)

    @property
    def pictures_key(self) -> str:
        """The cache key of the file from which the coded pictures are read."""
        is_apart = self.encoder_setup.encoder.writes_reconstruction
        return digest(self.stream_key, RECONSTRUCTION) if is_apart else self.stream_key

    def stats_key(self, measurement: Measurement) -> str:
        """Return the cache key of one measurement's `FrameStats` on this cell."""
        pictures = self.stream_key if self.rate else self._key()
        what = measurement.label, measurement.version
        return digest(pictures, self.distance, self.clip.cuts, self.clip.stats_options, what)


def stream_obstacle(stream: Entry, structure: str, needs_vectors: bool) -> str:
    """Say why a stream, by its cache entry, cannot be measured in this way, or return nothing."""
    of_structure = stream.get("structure_obstacle", "")
    if needs_vectors:
        return str(of_structure or stream.get("vector_obstacle", ""))
    return str(of_structure) if structure == "gop" else ""


def write_working_copy(
    video: VideoFile, selection: Selection, cleanup: Cleanup, clip: Clip
) -> None:
    """Decode the source once for all its cells, and check that it is still what was surveyed."""
    luma_hash = hashlib.sha256()
    chroma_hash = hashlib.sha256()
    with tempfile.TemporaryDirectory(dir=clip.path.parent) as folder:
        partial = Path(folder) / "luma"
        with partial.open("wb") as file:
            stored = video.selected_pictures(selection)
            for index, (luma, *chroma) in cleanup.own_pictures(stored, selection.start):
                luma_hash.update(luma.data)
                for plane in chroma:
                    chroma_hash.update(plane.data)
                if cleanup.keeps(index):
                    file.writelines(plane.data for plane in (luma, *chroma))
        chroma_differs = clip.colour and chroma_hash.hexdigest() != clip.chroma_sha256
        if luma_hash.hexdigest() != clip.luma_sha256 or chroma_differs:
            raise InputError(f"{video.path}: it changed during the run. Run again.")
        partial.replace(clip.path)


def _check_build(cell: Cell) -> None:
    if ffmpeg_build().fingerprint != cell.build:
        raise McfrucError(
            "This worker's FFmpeg is not the build that the run started with. Install the same "
            "one everywhere, and set MCFRUC_FFMPEG alike."
        )


def run_first_pass(cell: Cell, cache: Cache) -> WithCacheItems:
    """Run the first pass that all rates of the cell share."""
    _check_build(cell)
    with encoding_folder(cache.scratch) as folder:
        log = _first_pass(cell, folder).replace(cache.temporary_path())
    return WithCacheItems([CacheItem(cell.first_pass_key, {}, log)])


def _first_pass(cell: Cell, folder: Path) -> Path:
    return cell.encoder_setup.run(cell.encoder_setup.shared_first_pass, cell.pictures(), folder)


def _fetch_pass_log(cell: Cell, cache: Cache, target: Path) -> None:
    """Copy the first pass, or repeat it if this machine cannot see it yet."""
    stored = cache.verified_file(cell.first_pass_key)
    if stored:
        shutil.copyfile(stored, target)
    else:
        with encoding_folder(cache.scratch) as folder:
            _first_pass(cell, folder).replace(target)


def run_cell(cell: Cell, measurements: tuple[Measurement, ...], cache: Cache) -> WithCacheItems:
    """Encode and measure a cell. A stream that the cache holds is only decoded.

    The result's value says why a user's method failed, by the key of each `FrameStats` it lost.
    """
    _check_build(cell)
    items: list[CacheItem] = []
    stream = cache.get(cell.stream_key) if cell.rate else None
    pictures = _cached_pictures(cell, cache) if stream else None
    if cell.rate is None:
        all_stats = run_meters(cell.clip, cell.key_frames, None, measurements)
    elif stream and "refused" in stream:
        all_stats = {}
    elif stream and pictures:
        all_stats = _measure_stream(cell, stream, pictures, measurements)
    else:
        items, all_stats = _encode_and_measure(cell, cell.rate, measurements, cache)
    failures = {}
    for measurement, stats in all_stats.items():
        if isinstance(stats, MethodError):
            failures[cell.stats_key(measurement)] = str(stats)
        else:
            items.append(CacheItem(cell.stats_key(measurement), stats.to_json()))
    return WithCacheItems(items, failures)


def _cached_pictures(cell: Cell, cache: Cache) -> Path | None:
    """Return the file from which a cell's pictures are read, if the cache has it and the stream."""
    stream = cache.verified_file(cell.stream_key)
    if stream is None or cell.pictures_key == cell.stream_key:
        return stream
    return cache.verified_file(cell.pictures_key)


def _measure_stream(
    cell: Cell,
    stream: Entry,
    pictures: Path,
    measurements: tuple[Measurement, ...],
    check: DecodeCheck | None = None,
) -> MeterResults:
    """Decode a stream, and make those of the measurements that it allows."""
    setup = cell.encoder_setup
    possible = [
        measurement
        for measurement in measurements
        if not stream_obstacle(stream, cell.structure, measurement.needs_vectors)
    ]
    vector_obstacle = stream_obstacle(stream, cell.structure, needs_vectors=True)
    with_vectors = setup.encoder.gives_vectors and not vector_obstacle
    decoded_frames = decode_key_frames(pictures, setup, with_vectors, check)
    return run_meters(cell.clip, cell.key_frames, decoded_frames, possible)


def _describe_stream(cell: Cell, path: Path, pictures: Path) -> Entry:
    """Check a stream, and make its cache entry. `pictures` is the stream or its reconstruction."""
    setup = cell.encoder_setup
    encoder = setup.encoder
    count = setup.count_bits(path)
    caveats = [count.caveat]
    if not encoder.is_built_in:
        caveats.append(check_outputs(path, setup))
    if encoder.reads_its_own_input:
        caveats.append(level_caveat(cell.pictures(), decode_pictures(pictures, setup)))
    entry: Entry = {
        "bytes": count.size,
        "video_sha256": count.sha256,
        "versions": encoder.version(path),
        "caveats": list(filter(None, caveats)),
        "warnings": encoder.logged_warnings(path.parent),
    }
    if not encoder.is_built_in and encoder.longest_group > 1:
        entry["structure_obstacle"] = structure_obstacle(path, setup)
        entry["vector_obstacle"] = encoder.vector_obstacle(path)
        entry["search_step"] = encoder.search_step(path)
    return entry


def _encode_and_measure(
    cell: Cell, rate: Pass, measurements: tuple[Measurement, ...], cache: Cache
) -> tuple[list[CacheItem], MeterResults]:
    setup = cell.encoder_setup
    with encoding_folder(cache.scratch) as folder:
        if cell.has_first_pass:
            _fetch_pass_log(cell, cache, folder / PASS_LOG)
        try:
            path = setup.run(rate, cell.pictures(), folder)
        except RateTooLowError as refusal:
            return [CacheItem(cell.stream_key, {"refused": str(refusal)})], {}
        pictures = folder / RECONSTRUCTION if setup.encoder.writes_reconstruction else path
        # The stream is stored only once its decode has shown every frame to be as it was coded.
        try:
            stream = _describe_stream(cell, path, pictures)
            check = DecodeCheck(setup, folder, lambda index: cell.clip.picture(cell.coded[index]))
            all_stats = _measure_stream(cell, stream, pictures, measurements, check)
        except (FFmpegError, InputError):  # These name their own command, or a method.
            raise
        except McfrucError as error:
            raise McfrucError(
                f"{setup.encoder.name} exited with code 0, but failed: {error}\n"
                f"  command: {shlex.join(cell.commands[-1])}"
            ) from error
        items = []
        if setup.encoder.writes_reconstruction:
            items.append(CacheItem(cell.pictures_key, {}, pictures.replace(cache.temporary_path())))
        items.append(CacheItem(cell.stream_key, stream, path.replace(cache.temporary_path())))
        return items, all_stats
