"""Sequences are read in the forms in which labs keep them."""

import bz2
import gzip
import lzma
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from mcfruc import InputError, probe, read_table, read_video, run_experiment
from mcfruc.video.hints import Hints, name_hints
from mcfruc.video.storage import zstd
from support import COMMAND, ffmpeg, real_lumas, save_y4m

PACKERS = {"gz": gzip, "xz": lzma, "bz2": bz2, "zst": zstd}
QUICK = {"only": "fruc", "factors": 2, "bpp": "none"}


def raw(lumas):
    return b"".join(luma.tobytes() + b"\x80" * (luma.size // 2) for luma in lumas)


def warnings(path):
    return " ".join(probe(path)["warnings"])


@pytest.mark.parametrize("ending", PACKERS)
def test_packed_files_give_the_same_luma_and_a_cut_one_is_refused(tmp_path, ending):
    lumas, pack = real_lumas(5), PACKERS[ending].compress
    y4m = save_y4m(tmp_path / "plain.y4m", lumas).read_bytes()
    for name, data in (("a.y4m", y4m), ("a_qcif_25fps.yuv", raw(lumas))):
        path = tmp_path / f"{name}.{ending}"
        path.write_bytes(pack(data[:999]) + pack(data[999:]))  # As parallel packers write it.
        assert np.array_equal(read_video(path, start=1), lumas[1:])
        path.write_bytes(path.read_bytes()[:-99])
        with pytest.raises(InputError, match="damaged or cut short"):
            probe(path)


def test_what_unpacks_beyond_the_limit_or_the_disk_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "a_cif.yuv.zst"
    path.write_bytes(zstd.compress(bytes(1 << 26)) * 4000)  # 250 GB.
    with pytest.raises(InputError, match="more than 200 times its size"):
        probe(path)
    path.write_bytes(zstd.compress(raw(real_lumas(4))))
    monkeypatch.setattr("shutil.disk_usage", lambda folder: SimpleNamespace(free=99_999))
    with pytest.raises(InputError, match="free on the disk"):
        probe(path)


def test_joined_y4m_files_are_one_unless_they_differ(tmp_path):
    path = save_y4m(tmp_path / "a.y4m", real_lumas(3))
    path.write_bytes(2 * (single := path.read_bytes()))
    assert np.array_equal(read_video(path), [*real_lumas(3)] * 2)
    path.write_bytes(single + single.replace(b"F30:1", b"F25:1"))
    with pytest.raises(InputError, match="second header at frame 3"):
        probe(path)


def save_frames(folder, numbers, ending="png", lumas=None):
    folder.mkdir(parents=True)
    for number, luma in zip(numbers, real_lumas(12) if lumas is None else lumas, strict=False):
        Image.fromarray(luma).save(folder / f"cam2_{number}.{ending}", quality=100)
    return folder


@pytest.mark.parametrize("ending", ["png", "TIF", "jpg"])
def test_grey_frames_come_untouched_and_in_natural_order(tmp_path, ending):
    folder = save_frames(tmp_path / "shot.1", range(1, 13), ending)
    assert np.abs(read_video(folder) - real_lumas(12).astype(int)).max() <= (ending == "jpg")
    assert "gap" not in warnings(folder)


def test_sixteen_bit_and_colour_frames(tmp_path):
    deep = real_lumas(3) * np.uint16(256) + np.uint16(64)
    folder = save_frames(tmp_path / "deep", range(3), "png", deep)
    assert np.array_equal(read_video(folder, depth=10), deep >> 6)
    rgb = np.random.default_rng(1).integers(0, 256, (2, 16, 24, 3), np.uint8)
    read_back = read_video(save_frames(tmp_path / "rgb", range(2), "png", rgb))
    assert np.abs(read_back - (16 + rgb @ [0.299, 0.587, 0.114] * 219 / 255)).max() < 0.6


def test_gaps_are_reported_and_doubtful_folders_refused(tmp_path):
    folder = save_frames(tmp_path / "a", [1, 2, 3, 6, 7])
    assert "gap after cam2_3.png" in warnings(folder)
    for name, cause in (
        ("cam1_2.png", "more than one way"),
        ("cam2_8.png", "cam2_8.png: its size"),
    ):
        Image.fromarray(real_lumas(1, (16, 16))[0]).save(folder / name)
        with pytest.raises(InputError, match=cause):
            probe(folder)
        (folder / name).unlink()
    (folder / "cam2_7.png").write_bytes((folder / "cam2_7.png").read_bytes()[:-2000])
    with pytest.raises(InputError, match="whole image"):
        probe(folder)


def test_a_run_finds_them_all_in_a_folder_and_notices_a_changed_frame(tmp_path, without_plots):
    data, lumas = tmp_path / "data", real_lumas(5)
    save_frames(data / "stills", range(5))
    (data / "stills.toml").write_text("fps = 12")
    (data / "packed_qcif.yuv.xz").write_bytes(lzma.compress(raw(lumas)))
    (data / "e.yuv").write_bytes(raw(lumas))
    (data / "e.cfg").write_text("SourceWidth: 176\nSourceHeight: 144\nFrameRate: 25")
    tables = run_experiment(data, tmp_path / "o", **QUICK).tables
    rates = tables["sequences"].set_index("sequence")["fps"].to_dict()
    assert (rates, tables["fruc"]["mse"].nunique()) == (
        {"e": 25, "packed_qcif": 30, "stills": 12},
        1,
    )
    Image.fromarray(lumas[0]).save(data / "stills/cam2_1.png")
    assert run_experiment(data, tmp_path / "o", **QUICK).tables["fruc"]["mse"].nunique() == 2


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
@pytest.mark.slow
def test_y4m_on_standard_input(tmp_path, clip, name):
    def run(data, *arguments):
        return subprocess.run([*COMMAND, *arguments], input=data, capture_output=True, cwd=tmp_path)

    done = run(
        clip.read_bytes(), "run", name, "--only=fruc", "--bpp=none", "--factors=2", "--out=o"
    )
    assert done.returncode == 0, done.stderr
    (row,) = read_table(tmp_path / "o", "sequences").itertuples()
    assert (row.sequence, row.frames) == ("stdin", 25)
    assert b'"frames": 25' in run(clip.read_bytes(), "probe", name, "--json").stdout
    assert b"must be Y4M" in run(b"junk", "probe", name).stderr


CFG = (
    "#======== File I/O ===============\r\nInputFile : D:\\\\yuv\\\\take.yuv\r\n"
    "InputBitDepth : 8 # caf\xe9\r\nInputChromaFormat : 420\r\nFrameRate : 30000:1001\r\n"
    "SourceWidth\t: 176\r\nSourceHeight : 144\r\nLevel : 2.1\r\n"
).encode("latin-1")


def test_a_cfg_file_describes_its_input_file_and_stands_for_it(tmp_path):
    (tmp_path / "take.yuv").write_bytes(raw(real_lumas(3)))
    (tmp_path / "Class_D.cfg").write_bytes(CFG)
    for name in ("take.yuv", "Class_D.cfg"):
        assert np.array_equal(read_video(tmp_path / name), real_lumas(3))
        assert probe(tmp_path / name)["fps"] == 30000 / 1001
    (tmp_path / "other.cfg").write_bytes(CFG.replace(b"176", b"88"))
    with pytest.raises(InputError, match="describe it differently"):
        probe(tmp_path / "take.yuv")


@pytest.mark.parametrize(
    ("name", "size", "fps", "pix_fmt"),
    [
        ("a_176x144_29_97fps.yuv", "176x144", "29.97", None),
        ("a_176x144_23-976.yuv", "176x144", "23.976", None),
        ("a_176x144_5994_8bit_420.yuv", "176x144", "59.94", "yuv420p"),
        ("a_1920x1080p_24p_10bit.yuv", "1920x1080", 24, "yuv420p10le"),
        ("a_1080p2997.yuv", "1920x1080", "29.97", None),
        ("c_176_144_30fps_8bit.yuv", "176x144", 30, "yuv420p"),
        ("c_1920_1080_420_10b.yuv", "1920x1080", None, "yuv420p10le"),
        ("f_176x144p24_hdr10.yuv", "176x144", 24, "yuv420p10le"),
        ("clip_01_5fps_cif.yuv.gz", "352x288", 5, None),
    ],
)
def test_further_spellings(tmp_path, name, size, fps, pix_fmt):
    assert name_hints(tmp_path / name, ()) == Hints.parse(size, pix_fmt, fps)


def test_a_name_that_can_be_read_two_ways_is_not_guessed_silently(tmp_path):
    def named(name):
        (tmp_path / name).write_bytes(raw(real_lumas(3)))
        return tmp_path / name

    for name in ("a_qcif_12_5fps.yuv", "a_176_144_300.yuv"):
        with pytest.raises(InputError, match="could mean"):
            probe(named(name))
    assert "The 150 in its name is taken for its frame rate" in warnings(named("a_176x144_150.yuv"))
    assert np.array_equal(read_video(named("d.qcif")), real_lumas(3))


def test_samples_that_belie_the_format_are_refused_unless_it_is_stated(tmp_path):
    path = tmp_path / "a_qcif.yuv"
    path.write_bytes((np.frombuffer(raw(real_lumas(3)), "u1").astype("<u2") * 4).tobytes())
    with pytest.raises(InputError, match="look like 10 or 12 bits"):
        probe(path)
    assert probe(path, pix_fmt="yuv420p", as_is=True)["frames"] == 6


def test_interlacing_that_only_the_container_flags_gets_the_warning(tmp_path):
    source = ("-f", "lavfi", "-i", "testsrc2=s=96x64:d=0.2", "-vf", "setfield=tff")
    ffmpeg(*source, "-c:v", "huffyuv", tmp_path / "a.mkv")
    assert "interlaced" in warnings(tmp_path / "a.mkv")


PIECES = [
    b"",
    b"0",
    b"-1",
    b"9" * 30,
    b"1e9",
    b"\n",
    b":",
    b"=",
    b'"',
    b"#",
    b"[",
    b"\0",
    b"\xff",
    b"nan",
    b"/",
    b"..",
    b"[1,2]",
    b"{a=1}",
    b"1979-05-27",
]
edits = st.lists(
    st.tuples(st.integers(0, 200), st.integers(0, 6), st.sampled_from(PIECES)), max_size=4
)


@pytest.mark.parametrize(
    ("name", "sound", "opened"),
    [
        ("take.cfg", CFG, "take.yuv"),
        ("other.cfg", CFG, "other.cfg"),
        ("take.toml", b'width = 176\nheight = 144\npix_fmt = "gray"\nfps = 29.97\n', "take.yuv"),
        ("a.y4m", b"YUV4MPEG2 W4 H2 F30:1 A1:1 Cmono\nFRAME\n12345678" * 2, "a.y4m"),
        ("a.y4m.gz", gzip.compress(b"YUV4MPEG2 W4 H2 Cmono\nFRAME\n12345678", mtime=0), "a.y4m.gz"),
    ],
)
@given(edits)
def test_a_mutated_file_gives_a_result_or_our_error(tmp_path_factory, name, sound, opened, changes):
    folder, data = tmp_path_factory.mktemp("fuzz"), bytearray(sound)
    for place, length, new in changes:
        data[place % len(sound) : place % len(sound) + length] = new
    (folder / "take.yuv").write_bytes(raw(real_lumas(2)))
    (folder / name).write_bytes(data)
    try:
        assert probe(folder / opened)["frames"] > 0
    except InputError as refusal:
        assert str(folder) in str(refusal)


@pytest.mark.parametrize("compression", ["raw", "packbits", "lzw", "deflate"])
def test_tiffs_from_ffmpeg_are_read_unless_they_are_damaged(tmp_path, compression):
    lumas, folder = real_lumas(3), tmp_path / "shot"
    folder.mkdir()
    source = save_y4m(tmp_path / "a.y4m", lumas)
    ffmpeg("-i", source, "-compression_algo", compression, folder / "%d.tif")
    assert np.array_equal(read_video(folder), lumas)
    whole = (folder / "2.tif").read_bytes()
    overwritten = [whole[:99] + b"\xff" * 999 + whole[1098:]] * (compression == "deflate")
    for damaged in (whole[:-20], whole[: len(whole) // 2], *overwritten):
        (folder / "2.tif").write_bytes(damaged)
        with pytest.raises(InputError, match=r"2\.tif: it cannot be read as a whole image"):
            read_video(folder)


def test_a_dict_of_paths_is_told_from_frames(tmp_path, clip):
    with pytest.raises(InputError, match=r"'x' is the path .* list of paths"):
        run_experiment({"x": str(clip)}, tmp_path / "o", fps=30, **QUICK)


@pytest.mark.parametrize("pix_fmt", ["gray16be", "rgb48be", "rgba64be"])
def test_images_that_leave_their_upper_bits_empty_are_refused(tmp_path, pix_fmt):
    for scale in (4, 16, 256):
        (folder := tmp_path / f"times{scale}").mkdir()
        samples = real_lumas(3, (96, 80)).astype(np.uint16) * scale
        stored = samples[..., None].repeat({"gray16be": 1, "rgb48be": 3}.get(pix_fmt, 4), -1)
        stored[..., 3:] = 65535
        (source := tmp_path / "samples").write_bytes(stored.astype(">u2").tobytes())
        layout = "-f", "rawvideo", "-pix_fmt", pix_fmt, "-s", "96x80"
        ffmpeg(*layout, "-i", source, folder / "%d.png")
        if scale == 256:
            assert "too small" not in warnings(folder)
            continue
        told = f"reach only {samples[:2].max()}, too small for a depth of 16 bits. State the true"
        with pytest.raises(InputError, match=told):
            probe(folder)


def test_arrays_that_leave_their_upper_bits_empty_get_a_warning():
    lumas = real_lumas(3).astype(np.uint16)
    (told,) = probe(lumas, fps=30, depth=10)["warnings"]
    assert "too small for a depth of 10 bits" in told
    assert "as uint8" in told
    assert probe(lumas * 4, fps=30, depth=10)["warnings"] == []
