"""Packed files of several streams are read whole, or called damaged."""

import bz2
import gzip
import lzma

import numpy as np
import pytest

from mcfruc import InputError, read_video
from mcfruc.video.storage import Storage, zstd
from support import real_lumas, save_y4m

PACKERS = {"gz": gzip, "xz": lzma, "bz2": bz2, "zst": zstd}
SKIPPABLE = b"\x50\x2a\x4d\x18\x03\0\0\0abc"


@pytest.fixture
def halves(tmp_path):
    """A Y4M file cut between two frames, so that the first part alone looks whole."""
    data = save_y4m(tmp_path / "plain.y4m", real_lumas(5, (32, 32))).read_bytes()
    return data[: -3 * (6 + 32 * 32)], data[-3 * (6 + 32 * 32) :]


@pytest.mark.parametrize("ending", PACKERS)
@pytest.mark.parametrize("place", [0, 1, 2, 20, -2])
def test_damage_to_a_later_stream_is_not_the_end_of_the_file(tmp_path, halves, ending, place):
    first, later = (bytearray(PACKERS[ending].compress(half)) for half in halves)
    if ending == "zst":  # Its checksum is optional, and the program writes one.
        later = bytearray(
            zstd.compress(halves[1], options={zstd.CompressionParameter.checksum_flag: 1})
        )
    later[place] ^= 0xFF
    (path := tmp_path / f"a.y4m.{ending}").write_bytes(first + later)
    with pytest.raises(InputError, match="damaged"):
        read_video(path)


@pytest.mark.parametrize(
    ("ending", "gap"),
    [("xz", bytes(4)), ("xz", bytes(1 << 19)), ("xz", lzma.compress(b"")), ("zst", SKIPPABLE)],
    ids=["padding", "long padding", "empty stream", "skippable frame"],
)
def test_what_a_format_allows_between_streams_is_passed_over(tmp_path, halves, ending, gap):
    path = tmp_path / f"a.y4m.{ending}"
    path.write_bytes(b"".join(PACKERS[ending].compress(half) + gap for half in halves))
    assert np.array_equal(read_video(path), real_lumas(5, (32, 32)))


@pytest.mark.parametrize("tail", [bytes(3), b"junk", b"\xfd7z"])
def test_stray_bytes_after_an_xz_stream_are_damage(tmp_path, halves, tail):
    (path := tmp_path / "a.y4m.xz").write_bytes(lzma.compress(halves[0]) + tail)
    with pytest.raises(InputError, match="damaged"):
        read_video(path)


def test_a_long_zstd_window_is_read(tmp_path, halves):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 28})
    (path := tmp_path / "a.y4m.zst").write_bytes(packer.compress(b"".join(halves)) + packer.flush())
    assert np.array_equal(read_video(path), real_lumas(5, (32, 32)))


@pytest.mark.parametrize("ending", PACKERS)
def test_seeking_gives_the_bytes_of_the_plain_file(tmp_path, monkeypatch, ending):
    monkeypatch.setattr("mcfruc.video.storage._BLOCK_BYTES", 1000)
    random = np.random.default_rng(0)
    data = random.bytes(20_000) + bytes(20_000)
    parts = (PACKERS[ending].compress(data[at : at + 7000]) for at in range(0, len(data), 7000))
    (path := tmp_path / "a").write_bytes(b"".join(parts))
    with Storage.of(path).open() as file:
        for start in random.integers(0, len(data), 20).tolist():
            assert (file.seek(start), file.read(3000)) == (start, data[start : start + 3000])
