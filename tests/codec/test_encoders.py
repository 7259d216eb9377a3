"""What every encoder must do, with real encodes."""

import json
import re
from fractions import Fraction

import av
import numpy as np
import pytest

from mcfruc import InputError, McfrucError, advise, run_experiment
from mcfruc.codec.decode import DecodeCheck, decode_key_frames, decode_pictures
from mcfruc.codec.encode import EncoderSetup
from mcfruc.codec.encoders import ENCODERS
from mcfruc.codec.protocol import Encoding, Pass
from support import (
    decode_stream,
    encoder_calls,
    ffmpeg,
    ffmpeg_wrapper,
    plane_mses,
    real_lumas,
    real_pictures,
    save_y4m,
    ten_bits,
)

pytestmark = [pytest.mark.parametrize("name", ENCODERS), pytest.mark.usefixtures("without_plots")]
SETTINGS = {"only": "coding", "distances": 2, "phases": 1, "estimators": "halfpel"}


@pytest.mark.parametrize(
    "rates", [{"qp": "22,32,42"}, pytest.param({"bpp": "0.1,0.25,0.6"}, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("depth", [8, pytest.param(10, marks=pytest.mark.slow)])
def test_rate_and_mse_are_ffmpegs_own_and_the_mse_falls_with_rate(tmp_path, name, rates, depth):
    lumas = real_lumas(33) if depth == 8 else ten_bits(real_lumas(33))
    given = {"fps": 30, "depth": depth, "encoders": name, "keep_streams": True, **SETTINGS, **rates}
    result = run_experiment(lumas, tmp_path / "out", **given)
    assert result.failed == ()
    rows = result.tables["coding"].dropna(subset="bpp").sort_values("bpp")
    assert (list(rows["frames"]), set(rows["encoder"])) == ([16] * 3, {name})
    assert (np.diff(rows["coded_mse"]) < 0).all()
    if "bpp" in rates:
        # One pass has little to go by on so short a clip.
        tolerance = 0.4 if ENCODERS[name].passes == 2 else 0.8
        assert list(rows["bpp"]) == pytest.approx(list(rows["target_bpp"]), rel=tolerance)
    else:
        assert list(rows["qp"]) == [42, 32, 22]
    original = save_y4m(tmp_path / "kept.y4m", lumas[::2], f"F15:1 Cmono{depth}".removesuffix("8"))
    paired = "[0]extractplanes=y,settb=1,setpts=N[a];[1]settb=1,setpts=N[b];[a][b]psnr=f=-"
    for row in rows.itertuples():
        stream = result.out / row.stream
        log = ffmpeg("-i", stream, "-i", original, "-lavfi", paired, "-f", "null", "-").stdout
        theirs = np.array(re.findall(rb"mse_y:(\S+)", log), float) / 4 ** (depth - 8)
        assert len(theirs) == 17
        assert (row.coded_mse, row.reference_mse) == pytest.approx(
            (theirs.mean(), theirs[:-1].mean()), abs=0.006
        )
        with av.open(stream) as container:
            packets = b"".join(bytes(packet) for packet in container.demux())
        banner = re.search(rb"[ -~]{60,}", packets)
        checksums = 12 * packets.count(b"\x84\x04\x01\x80")  # VVC's SEI: one CRC in each frame.
        checksums += 25 * packets.count(b"\x50\x01\x84\x11")  # HEVC's: one MD5.
        delimiters = 2 * 17 if "av1" in name else 0
        payload = len(packets) - len(banner[0] if banner else b"") - checksums - delimiters
        assert row.bpp * lumas[::2].size / 8 == pytest.approx(payload, abs=30 if banner else 0.01)
        assert row.kbps == pytest.approx(row.bpp * 176 * 144 * 15 / 1000)
    commands = json.loads((result.out / "manifest.json").read_bytes())["commands"]
    passes = ENCODERS[name].passes if "bpp" in rates else 1
    assert {len(cell["passes"]) for cell in commands["coding"]["frames"]} == {passes}


@pytest.mark.slow
@pytest.mark.parametrize("depth", [8, 10])
def test_colour_at_an_odd_size_has_numpys_errors(tmp_path, name, depth):
    pictures = real_pictures(7, (83, 67), depth)
    given = {"fps": 30, "depth": depth, "encoders": name, "keep_streams": True, "qp": 35}
    result = run_experiment(pictures, tmp_path / "out", colour=True, **given, **SETTINGS)
    row = result.tables["coding"].dropna(subset="bpp").iloc[0]
    decoded = decode_stream(result.out / row.stream)
    assert len(decoded) == 4
    wanted = plane_mses(pictures[::2], decoded)
    assert [row.coded_mse, row.cb_mse, row.cr_mse] == pytest.approx(wanted, rel=1e-9)
    assert 0.1 < min(wanted) <= max(wanted) < 80


def test_constant_quality_is_measured_or_skipped(tmp_path, clip, name):
    notices = []
    given = {"encoders": name, "frames": 9, "notify": notices.append, **SETTINGS}
    result = run_experiment(clip, tmp_path / "out", crf="20,30.5,45", keep_streams=True, **given)
    rows = result.tables["coding"].dropna(subset="bpp")
    wanted = {"x264": [20, 30.5, 45], "x265": [20, 30.5, 45], "vvc": []}.get(name, [20, 45])
    assert list(rows["crf"]) == wanted
    assert sum("is skipped" in notice for notice in notices) == 3 - len(wanted)
    assert rows[["qp", "target_bpp"]].isna().all(axis=None)
    assert (np.diff(rows["bpp"]) < 0).all() and (np.diff(rows["coded_mse"]) > 0).all()
    assert all(f"_crf{row.crf:g}." in row.stream for row in rows.itertuples())


@pytest.mark.parametrize("size", [(1, 1), (17, 9), (167, 133)])
def test_any_size_gives_every_frame_and_equal_bytes_twice(tmp_path, name, size):
    lumas, streams = real_lumas(7, size), []
    setup = EncoderSetup(ENCODERS[name], Encoding(*size, Fraction(30), 7))
    for _ in range(2):
        if setup.encoder.passes == 2:
            setup.run(setup.shared_first_pass, zip(lumas), tmp_path)
        streams.append(setup.run(setup.last_pass(400), zip(lumas), tmp_path).read_bytes())
    assert streams[0] == streams[1]
    stream = setup.run(Pass(qp=10), zip(lumas), tmp_path)
    assert np.mean((np.array(list(decode_pictures(stream, setup)), float)[:, 0] - lumas) ** 2) < 8
    assert len(list(decode_key_frames(stream, setup, setup.encoder.gives_vectors))) == 7


def test_it_has_low_delay(tmp_path, name):
    """A frame's picture may not depend on the frames after it."""
    setup, decoded = EncoderSetup(ENCODERS[name], Encoding(176, 144, Fraction(30), 12)), []
    for tail in (real_lumas(12)[6:], real_lumas(6, None, 90)):
        stream = setup.run(Pass(qp=30), zip([*real_lumas(6), *tail]), tmp_path)
        decoded.append(np.array(list(decode_pictures(stream, setup))))
    assert np.array_equal(decoded[0][:6], decoded[1][:6])


def test_its_frames_have_the_types_that_were_asked_for(tmp_path, name):
    lumas = real_lumas(19, (96, 80), 20, "bikes")  # With a cut, which invites an I-frame.
    for group in {1, min(3, ENCODERS[name].longest_group)}:
        setup = EncoderSetup(ENCODERS[name], Encoding(96, 80, Fraction(2), 19, group))
        with av.open(setup.run(Pass(qp=30), zip(lumas), tmp_path)) as container:
            types = "".join(" IPB"[frame.pict_type] for frame in container.decode(video=0))
        assert types == "I" + "BBP" * 6 if group > 1 else types.rindex("I") == 0


@pytest.mark.slow
def test_what_it_cannot_do_is_skipped_with_a_notice(tmp_path, clip, name):
    notices, encoder = [], ENCODERS[name]
    settings = {"distances": "1,3", "factors": 3, "qp": "30,60", "frames": 13, "encoders": name}
    settings |= {"structures": "drop,gop", "estimators": "x264,x264_whole,halfpel", "phases": 1}
    result = run_experiment(clip, tmp_path / "out", notify=notices.append, **settings)
    assert result.failed == ()
    coding, told = result.tables["coding"], " ".join(notices)
    for is_done, is_able, notice in (
        ("gop" in set(coding["structure"]), encoder.longest_group > 1, "gop is skipped"),
        ("x264" in set(coding["estimator"]), encoder.gives_vectors, "does not give its vectors"),
        ("x264_whole" in set(coding["estimator"]), encoder.gives_vectors, "x264_whole is skipped"),
        (60 in set(result.tables["fruc"]["qp"]), encoder.highest_qp >= 60, "QP 60 is skipped"),
    ):
        assert is_done == is_able != (notice in told)


@pytest.mark.slow
def test_advise_meets_its_budget_with_it(name):
    table = advise(real_lumas(25), 150, factors=2, encoder=name, fps=30)
    assert list(table["kbps"]) == pytest.approx([150, 150], rel=0.15)
    assert table["psnr_at_budget_db"].between(30, 45).all()


def test_an_ffmpeg_without_it_is_refused_before_any_work(tmp_path, clip, name, monkeypatch):
    others = "".join(f" V..... {e.library} x\\n" for e in ENCODERS.values() if e.name != name)
    body = f"if command == '-encoders': print('{others}'); sys.exit()"
    monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path, body))
    with pytest.raises(InputError, match=f"not an FFmpeg with {ENCODERS[name].library}\\."):
        run_experiment(clip, tmp_path / "out", encoders=list(ENCODERS))
    assert (encoder_calls(tmp_path), (tmp_path / "out").exists()) == ([], False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "size", [(64, 200), (40, 144), (66, 144), (176, 16), (167, 133), (130, 66)]
)
def test_narrow_short_odd_and_padded_pictures_decode_as_they_were_coded(tmp_path, name, size):
    lumas = real_lumas(9, size, 140, "bikes")
    given = {"fps": 30, "encoders": name, "qp": 22, **SETTINGS, "distances": 1}
    result = run_experiment(lumas, tmp_path / "out", **given)
    assert result.failed == ()
    assert result.tables["coding_frames"]["reference_mse"].max() < 12


@pytest.mark.slow
def test_a_rate_that_is_too_low_is_coded_or_skipped(tmp_path, name):
    notices, given = [], {"fps": 60, "encoders": name, "kbps": "1,300", **SETTINGS}
    result = run_experiment(real_lumas(9), tmp_path / "out", notify=notices.append, **given)
    assert result.failed == ()
    is_skipped = any("too low a rate" in notice for notice in notices)
    assert list(result.tables["coding"]["target_kbps"].dropna()) == [1, 300][is_skipped:]
    table = advise(real_lumas(13), "2,200", factors=2, fps=30, encoder=name)
    assert list(table.query("winner")["budget_kbps"])[-1] == 200


@pytest.mark.parametrize("depth", [8, 10])
def test_a_decode_that_differs_from_the_encoders_own_is_caught(tmp_path, name, depth):
    lumas = real_lumas(3, (96, 80)) if depth == 8 else ten_bits(real_lumas(3, (96, 80)))
    setup = EncoderSetup(ENCODERS[name], Encoding(96, 80, Fraction(30), 3, depth=depth))
    stream = setup.run(Pass(qp=25), zip(lumas), tmp_path)
    if name in ("x265", "vvc", "svtav1"):  # Two have checksums, and the last tells FFmpeg nothing.
        assert setup.encoder.reported_psnrs(tmp_path, setup.encoding) == []
        return
    check = DecodeCheck(setup, tmp_path, lambda index: (lumas[index],))
    decoded = [picture[0] for picture in decode_pictures(stream, setup, check)]
    check = DecodeCheck(setup, tmp_path, lambda index: (lumas[index],))
    decoded[2][:8, :8] += 8 << depth - 8
    with pytest.raises(McfrucError, match="decodes to other pictures"):
        for index, luma in enumerate(decoded):
            check.add(index, luma)
        check.verify()
