import hashlib
import io
import json
import resource
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcfruc import InputError, probe, read_video
from mcfruc.video.hints import Hints, name_hints
from mcfruc.video.opening import open_with_hints
from mcfruc.video.y4m import write_y4m
from support import cli, ffmpeg, read_lumas, real_lumas, save_y4m

SUBSAMPLING = {"420": (2, 2), "422": (2, 1), "444": (1, 1), "411": (4, 1), "mono": None}


def random_frames(width, height, chroma, depth, alpha=False):
    """Return two frames' bytes, and the 8-bit planes that they must give."""
    random, shapes = np.random.default_rng(width * height + depth), [(height, width)]
    if SUBSAMPLING[chroma]:
        across, down = SUBSAMPLING[chroma]
        shapes += [(-(-height // down), -(-width // across))] * (3 if alpha else 2)
    frames = [[random.integers(0, 2**depth, shape) for shape in shapes] for _ in range(2)]
    kind = "u1" if depth == 8 else "<u2"
    data = [b"".join(plane.astype(kind).tobytes() for plane in frame) for frame in frames]
    rounded = [
        [np.minimum(np.floor(plane / 2 ** (depth - 8) + 0.5), 255).tolist() for plane in frame[:3]]
        for frame in frames
    ]
    return data, rounded


def y4m(path, tags, data, marker=b"FRAME\n"):
    path.write_bytes(f"YUV4MPEG2 {tags}\n".encode() + b"".join(marker + frame for frame in data))
    return path


def planes(path, *hints):
    return [[p.tolist() for p in picture] for picture in open_with_hints(path, *hints).pictures()]


def raw_420(lumas):
    return b"".join(luma.tobytes() + b"\x80" * (luma.size // 2) for luma in lumas)


@pytest.mark.parametrize(
    ("tag", "chroma", "depth"),
    [
        *((tag, "420", 8) for tag in ("", "C420", "C420jpeg", "C420mpeg2", "C420paldv")),
        *((f"C{chroma}", chroma, 8) for chroma in ("411", "422", "444", "mono")),
        *((f"C420p{depth}", "420", depth) for depth in range(9, 17)),
        ("C444alpha", "444", 8),
        ("C422p10", "422", 10),
        ("Cmono12", "mono", 12),
        ("XYSCSS=422", "422", 8),
        ("XYSCSS=444P10", "444", 10),
        ("XYSCSS=444 C420jpeg", "420", 8),
        ("C420jpeg XCOLORRANGE=FULL", "420", 8),
        ("C420jpeg XCOLORRANGE=LIMITED", "420", 8),
    ],
)
def test_colour_tags_at_an_odd_size(tmp_path, tag, chroma, depth):
    data, expected = random_frames(23, 17, chroma, depth, alpha="alpha" in tag)
    path = y4m(tmp_path / "a.y4m", f"W23 H17 F25:1 {tag}", data)
    assert planes(path) == expected
    notice = [f"Its {depth}-bit samples are rounded to 8 bits."] if depth > 8 else []
    assert list(open_with_hints(path).warnings) == notice


@pytest.mark.parametrize("tag", ["C420foo", "C4444", "C420p17", "C42", "Cmonochrome"])
def test_an_unknown_colour_tag_is_named(tmp_path, tag):
    with pytest.raises(InputError, match=f"'{tag}' is unknown"):
        open_with_hints(y4m(tmp_path / "a.y4m", f"W4 H4 {tag}", [bytes(24)]))


def test_untidy_headers_are_read_and_an_unknown_rate_is_said(tmp_path):
    data, expected = random_frames(8, 6, "420", 8)
    tags = f"XNOTE={'x' * 5000} A0:0 F0:0 H6 XOTHER Ip W8"
    path = y4m(tmp_path / "a.y4m", tags, data, b"FRAME Ip XKEY=1\n")
    assert planes(path) == expected
    assert "--fps" in open_with_hints(path).warnings[0]
    sequence = open_with_hints(path, Hints.parse(fps="29.97"))
    assert (sequence.fps, sequence.warnings) == (Fraction(30000, 1001), ())


def test_interlaced_video_is_read_with_a_warning(tmp_path):
    path = save_y4m(tmp_path / "a.y4m", real_lumas(2), "F25:1 It Cmono")
    assert np.array_equal(read_lumas(path), real_lumas(2))
    assert "flagged as interlaced" in open_with_hints(path).warnings[0]


@pytest.mark.parametrize(
    "pix_fmt", ["yuv420p", "yuv411p", "yuv422p10le", "yuv444p12le", "gray16le"]
)
def test_ffmpegs_y4m_gives_ffmpegs_luma(tmp_path, pix_fmt):
    path, deep = tmp_path / "a.y4m", pix_fmt.endswith("le")
    source = ("-f", "lavfi", "-i", "testsrc2=s=66x50:d=0.12")
    ffmpeg(*source, "-pix_fmt", pix_fmt, "-strict", "-1", path)
    theirs = ffmpeg("-i", path, "-vf", "extractplanes=y", "-f", "rawvideo", "-").stdout
    samples = np.frombuffer(theirs, "<u2" if deep else "u1")
    stored = int(pix_fmt[-4:-2]) if deep else 8
    for depth, bits in ((8, 8), (None, min(stored, 10))):
        rounded = np.minimum(np.floor(samples / 2 ** (stored - bits) + 0.5), 2**bits - 1)
        wanted = hashlib.sha256(rounded.astype("u1" if bits == 8 else "<u2")).hexdigest()
        assert probe(path, depth=depth)["luma_sha256"] == wanted


@given(
    st.integers(1, 40), st.integers(1, 40), st.sampled_from(list(SUBSAMPLING)), st.integers(8, 16)
)
def test_y4m_and_raw_round_trip(tmp_path_factory, width, height, chroma, depth):
    folder = tmp_path_factory.mktemp("trip")
    data, expected = random_frames(width, height, chroma, depth)
    tag = chroma + ("" if depth == 8 else f"{depth}" if chroma == "mono" else f"p{depth}")
    path = y4m(folder / "a.y4m", f"W{width} H{height} F25:1 C{tag}", data)
    raw = folder / f"a_{width}x{height}_{chroma.replace('mono', '400')}_{depth}bit.yuv"
    raw.write_bytes(b"".join(data))
    assert planes(path) == planes(raw) == expected
    written = io.BytesIO()
    write_y4m(written, open_with_hints(path).pictures(), Fraction(25), chroma)
    path.write_bytes(written.getvalue())
    assert planes(path) == expected


def result_or_refusal(path):
    try:
        assert probe(path)["frames"] > 0
    except InputError as refusal:
        assert str(path) in str(refusal)


edits = st.lists(
    st.tuples(st.integers(0, 60), st.integers(0, 3), st.binary(max_size=3)), max_size=3
)
words = st.sampled_from(
    [*"_-.xp018é٣", "352x288", "0x0", "99999x1", "cif", "fps", "29.97", "10bit", "444", "nv12"]
)


@given(edits, st.lists(words, max_size=3))
def test_a_mutated_header_gives_a_result_or_our_error(tmp_path_factory, changes, extra):
    data = bytearray(
        b"YUV4MPEG2 W16 H12 F30000:1001 Ip A1:1 C420jpeg\nFRAME\n" + bytes(range(144)) * 2
    )
    for place, length, new in changes:
        data[place : place + length] = new + "".join(extra).encode()
    path = tmp_path_factory.mktemp("header") / "a.y4m"
    path.write_bytes(data)
    result_or_refusal(path)


@given(st.lists(words, max_size=8))
def test_a_mutated_name_gives_a_result_or_our_error(tmp_path_factory, parts):
    path = tmp_path_factory.mktemp("name") / f"a_16x12_{''.join(parts)}.yuv"
    path.write_bytes(bytes(range(144)) * 8)
    result_or_refusal(path)


@pytest.mark.parametrize(
    ("name", "size", "fps", "pix_fmt"),
    [
        ("foreman_cif.yuv", (352, 288), None, None),
        ("ice_4cif_60fps.yuv", (704, 576), 60, None),
        ("720p50_parkrun_ter.yuv", (1280, 720), 50, None),
        ("BasketballPass_416x240_50.yuv", (416, 240), 50, None),
        ("Beauty_1920x1080_120fps_420_8bit_YUV.yuv", (1920, 1080), 120, "yuv420p"),
        ("a_352X288_10bit_444.YUV", (352, 288), None, "yuv444p10le"),
        ("pacific_qcif_422.yuv", (176, 144), None, "yuv422p"),
        ("a_176x144_8_420.yuv", (176, 144), None, "yuv420p"),
        ("Tango2_3840x2160_60fps_10bit_420.yuv", (3840, 2160), 60, "yuv420p10le"),
        ("src01_576x324_yuv420p10le.yuv", (576, 324), None, "yuv420p10le"),
    ],
)
def test_geometry_comes_from_the_name(tmp_path, name, size, fps, pix_fmt):
    assert name_hints(tmp_path / name, {}) == Hints.parse(size, pix_fmt, fps)


def test_a_sidecar_overrides_the_name_and_flags_the_sidecar(tmp_path):
    path = tmp_path / "car_cif_25fps.yuv"
    path.write_bytes(raw_420(real_lumas(4)))
    path.with_suffix(".toml").write_bytes('size = "176x144"\r\nfps = 50\r\n'.encode("utf-16"))
    assert np.array_equal(read_lumas(path), real_lumas(4))
    probed = probe(path, fps=12)
    assert probed["origins"] == {"size": "sidecar", "fps": "flag", "pix_fmt": "assumed"}
    assert (probed["fps"], probed["warnings"]) == (12, [])
    path.with_suffix(".toml").write_text('sise = "176x144"')
    with pytest.raises(InputError, match="Did you mean 'size'"):
        probe(path)


@pytest.mark.parametrize("name", ["car.yuv", "car_cif.yuv"])
def test_raw_that_does_not_fit_lists_the_sizes_that_would(tmp_path, name):
    (tmp_path / name).write_bytes(raw_420(real_lumas(3)))
    with pytest.raises(InputError, match=r"`size`.*176x144 \(3 frames\)"):
        probe(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "deep"),
    [
        ("a_cif.yuv", False),
        ("a_144x176.yuv", False),
        ("a_qcif_444.yuv", False),
        ("a_qcif_422.yuv", False),
        ("a_qcif_12bit.yuv", True),
    ],
)
def test_raw_that_fits_but_is_evidently_wrong_gets_a_warning(tmp_path, name, deep):
    data = np.frombuffer(raw_420(real_lumas(24)), np.uint8)
    (tmp_path / name).write_bytes((data.astype("<u2") * 4 if deep else data).tobytes())
    assert "seems wrong" in open_with_hints(tmp_path / name).warnings[0]


def test_read_video_logs_its_warnings_unless_it_is_given_notify(tmp_path, caplog):
    path, notices = tmp_path / "a_144x176_25fps.yuv", []
    path.write_bytes(raw_420(real_lumas(24)))
    read_video(path, notify=notices.append)
    assert not caplog.records
    read_video(path)
    (record,) = caplog.records
    assert (record.name, record.levelname) == ("mcfruc", "WARNING")
    assert "seems wrong" in record.getMessage()
    assert notices == [record.getMessage()]


def test_a_truncated_last_frame_is_dropped_with_a_warning(tmp_path):
    path = save_y4m(tmp_path / "a.y4m", real_lumas(3))
    path.write_bytes(path.read_bytes()[:-100])
    assert np.array_equal(read_lumas(path), real_lumas(2))
    assert "truncated" in open_with_hints(path).warnings[0]


HEADER = b"YUV4MPEG2 W4 H4 F25:1 C420\n"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.y4m", HEADER + b"FRAME\n" + bytes(24) + b"FRAMF\n" + bytes(24), "no FRAME marker"),
        ("a.y4m", HEADER + (b"FRAME\n" + bytes(48)) * 2, "wrong size or colour tag"),
        (
            "a.y4m",
            HEADER.replace(b"420", b"mono10") + b"FRAME\n" + b"\xff" * 32,
            "above the 10 bits",
        ),
        ("a.y4m", HEADER, "no whole frame"),
        *((f"a_cif{ending}", b"", "empty") for ending in (".y4m", ".yuv", ".mp4")),
        ("a.mp4", b"version https://git-lfs.github.com/spec/v1\noid sha256:00\n", "git lfs pull"),
        ("a_cif.yuv", b"\n<!DOCTYPE html><html>404</html>", "HTML page"),
        ("a.mp4", b"not a video at all" * 99, "cannot be read as video"),
    ],
)
def test_damaged_files_are_refused_with_name_and_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        probe(tmp_path / name)


def test_an_absurd_size_is_refused_under_a_memory_cap(tmp_path):
    path = y4m(tmp_path / "a.y4m", "W2000000000 H2000000000 F25:1", [bytes(99)])
    done = cli(
        "probe", path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30,) * 2)
    )
    assert done.returncode == 2
    assert "16384" in done.stderr


def test_probe_gives_the_selected_lumas_hash_and_statistics(tmp_path):
    path = save_y4m(tmp_path / "a.y4m", real_lumas(6))
    done = cli("probe", path, "--json", "--start", 1, "--frames", 4, "--crop", "100x90")
    probed, lumas = json.loads(done.stdout), real_lumas(6)[1:5, 27:117, 38:138]
    assert probed["luma_sha256"] == hashlib.sha256(lumas.tobytes()).hexdigest()
    facts = [probed[key] for key in ("width", "height", "fps", "frames", "bit_depth")]
    assert facts == [100, 90, 30, 4, 8]
    assert probed["luma_variance"] == pytest.approx(lumas.var(axis=(1, 2)).mean())
    pairs = ((lumas[..., 1:], lumas[..., :-1]), (lumas[:, 1:], lumas[:, :-1]))
    rho = np.mean([np.corrcoef(first.ravel(), second.ravel())[0, 1] for first, second in pairs])
    assert probed["luma_rho"] == pytest.approx(rho, abs=0.002)
