"""No output of a user's program is trusted."""

import sys

import numpy as np
import pytest

from encoder_support import av1_mse, ffmpeg_program_table, noisy_lumas
from mcfruc import McfrucError, run_experiment
from mcfruc.video.ffmpeg import ffmpeg_program
from support import decode_stream, plane_mses, real_pictures

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_plots")]
SMALL = {"only": "coding", "distances": 1, "structures": "drop", "estimators": "halfpel", "fps": 30}
PICTURES = real_pictures(4, (96, 80))
RAW = "-f rawvideo -pix_fmt yuv420p"

# It codes, decodes into the reconstruction, and then does some harm.
PROGRAM = """
import subprocess, sys
ffmpeg, source, stream, reconstruction, qp, coding, decoding, harm = sys.argv[1:]
def run(*words): subprocess.run([ffmpeg, "-y", *words], check=True)
run("-i", source, "-threads", "1", "-crf", qp, *coding.split(), stream)
run("-i", stream, "-strict", "-1", *decoding.split(), reconstruction)
def edit(path, change):
    data = change(open(path, "rb").read())
    open(path, "wb").write(data)
exec(harm)
"""


def with_reconstruction(coding="", decoding=RAW, harm="", **more):
    files = ["{y4m}", "{output}", "{reconstruction}"]
    command = [sys.executable, "-S", "-c", PROGRAM, ffmpeg_program(), *files, "{qp}"]
    return {"command": [*command, coding, decoding, harm], "ending": ".264", **more}


def run(tmp_path, table, pictures=PICTURES, **more):
    notices = []
    given = SMALL | {"qp": 30, "keep_streams": True, "notify": notices.append} | more
    result = run_experiment(pictures, tmp_path / "out", encoders={"mine": table}, **given)
    row = result.tables["coding"].iloc[0]
    return row, result.out / row.stream, " ".join(notices)


@pytest.mark.parametrize("decoding", ["-f rawvideo", "-f yuv4mpegpipe"])
@pytest.mark.parametrize(("depth", "colour"), [(8, False), (10, True)])
def test_a_raw_or_y4m_reconstruction_is_read(tmp_path, decoding, depth, colour):
    pictures = real_pictures(4, (83, 67), depth)
    table = with_reconstruction(decoding=decoding)
    row, stream, told = run(tmp_path, table, pictures, depth=depth, colour=colour)
    wanted = plane_mses(pictures, decode_stream(stream))
    assert row.coded_mse == pytest.approx(wanted[0])
    assert not colour or [row.cb_mse, row.cr_mse] == pytest.approx(wanted[1:])
    assert "without a check" not in told


def test_a_reconstruction_may_be_rounded_from_a_deeper_stream(tmp_path):
    rounding = "bytes(min(255, (d[i] + 256 * d[i + 1] + 2) // 4) for i in range(0, len(d), 2))"
    harm = f"edit(reconstruction, lambda d: {rounding})"
    row, _, told = run(tmp_path, with_reconstruction("-pix_fmt yuv420p10le", "-f rawvideo", harm))
    assert 5 < row.coded_mse < 80 and "without a check" not in told


def x264(*options):
    return ffmpeg_program_table("-c:v", "libx264", "-qp", "{qp}", *options)


LAST_LUMA = "lambda d: d[:-5000] + bytes([d[-5000] ^ 1]) + d[-4999:]"
LAST_CHROMA = "lambda d: d[:-1] + bytes([d[-1] ^ 1])"
SMALLER = """
run("-i", source, "-s", "48x40", "b.264")
edit(stream, lambda d: d + open("b.264", "rb").read())
"""
FAULTS = {
    "swapped sides": (x264("-s", "80x96"), "pictures of 80x96, but it was given 96x80"),
    "deeper": (x264("-pix_fmt", "yuv420p10le"), "stream has 10 bits, but it was given 8"),
    "other chroma": (x264("-pix_fmt", "yuv444p"), "pixel format yuv444p"),
    "a frame less": (x264("-frames:v", "3"), "stream has 3 frames, not 4"),
    "frames added": (x264("-vf", "tpad=stop=2"), "stream has 6 frames, not 4"),
    "no video": (x264("-f", "framecrc"), "FFmpeg cannot decode its stream"),
    "a new size": (with_reconstruction(harm=SMALLER), "pictures of 48x40"),
    "one luma sample": (
        with_reconstruction(harm=f"edit(reconstruction, {LAST_LUMA})"),
        "not what its stream decodes to, from frame 3 on",
    ),
    "one chroma sample": (
        with_reconstruction(harm=f"edit(reconstruction, {LAST_CHROMA})"),
        "not what its stream decodes to, from frame 3 on",
    ),
    "the source": (
        with_reconstruction(harm="edit(reconstruction, lambda d: open(source, 'rb').read())"),
        "not what its stream decodes to, from frame 0 on",
    ),
    "garbled by its depth": (
        with_reconstruction("-pix_fmt yuv420p10le", "-f rawvideo -frames:v 2"),
        "The stream has 10 bits, but the program was given 8",
    ),
    "a deeper reconstruction": (
        with_reconstruction(decoding="-f rawvideo -pix_fmt yuv420p10le"),
        "length of 4 frames of yuv420p10le",
    ),
    "a short reconstruction": (
        with_reconstruction(decoding=f"{RAW} -frames:v 3"),
        "reconstruction has 3 frames, not 4",
    ),
    "a long Y4M": (
        with_reconstruction(decoding="-f yuv4mpegpipe -vf tpad=stop=1"),
        "reconstruction has 5 frames, not 4",
    ),
    "a turned Y4M": (
        with_reconstruction(decoding="-f yuv4mpegpipe -vf transpose"),
        "reconstruction has pictures of 80x96",
    ),
    "a damaged Y4M": (
        with_reconstruction(harm="edit(reconstruction, lambda d: b'YUV4MPEG2 W96' + d)"),
        "Its reconstruction: ",
    ),
    "a cut stream": (
        with_reconstruction("-bf 0", harm="edit(stream, lambda d: d[: d.rindex(bytes(3))])"),
        "stream has 3 frames, not 4",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_output_fails_its_cell_with_the_true_cause(tmp_path, fault):
    table, cause = FAULTS[fault]
    with pytest.raises(McfrucError, match=cause):
        run(tmp_path, table, colour=True)


def test_a_modified_standard_can_do_without_the_check(tmp_path):
    harm = "edit(reconstruction, lambda d: open(source, 'rb').read())"
    row, _, told = run(tmp_path, with_reconstruction(harm=harm, check_reconstruction=False))
    assert row.coded_mse == 0 and "without a check against its stream" in told
    with pytest.raises(McfrucError, match="set check_reconstruction = false"):
        run(tmp_path, with_reconstruction(harm=harm))


def test_a_reconstruction_with_film_grain_is_scored_without_it(tmp_path):
    lumas = noisy_lumas()
    table = with_reconstruction("-c:v libsvtav1 -svtav1-params film-grain=25", ending=".ivf")
    row, stream, _ = run(tmp_path, table, lumas)
    assert row.coded_mse == pytest.approx(av1_mse(stream, lumas, with_grain=False))
    assert av1_mse(stream, lumas, with_grain=True) > 1.05 * row.coded_mse


def test_a_programs_warning_is_passed_on_and_its_ignored_rate_is_noticed(tmp_path):
    table = with_reconstruction("-crf 20", harm="print('Warning: the QP is overridden')")
    _, _, told = run(tmp_path, table, qp="25,35")
    assert told.count("mine warns: Warning: the QP is overridden") == 1
    assert "mine gives the same stream at QP 25 and QP 35" in told


@pytest.mark.parametrize("tag", ["rotate=180", "rotate=90", "flip=horizontal"])
def test_a_tag_that_turns_the_picture_for_a_player_changes_no_error(tmp_path, tag):
    plain, _, _ = run(tmp_path, x264())
    tagging = f"h264_metadata=display_orientation=insert:{tag}"
    tagged, _, _ = run(tmp_path, x264("-bsf:v", tagging))
    assert (tagged.coded_mse, tagged.bpp) == (plain.coded_mse, plain.bpp)


LEVELS = "differ from its input in brightness or contrast"
Y4M_AS_RAW = [ffmpeg_program(), *RAW.split(), "-s", "{width}x{height}", "-i", "{y4m}"]


@pytest.mark.parametrize(
    ("table", "depth"),
    [
        (x264("-pix_fmt", "gray"), 8),
        (x264("-pix_fmt", "yuvj420p"), 8),
        (x264("-vf", "scale=in_range=full:out_range=limited"), 10),
        ({"command": [*Y4M_AS_RAW, "-qp", "{qp}", "{output}"], "ending": ".264"}, 8),
    ],
    ids=["grey", "stretched", "squeezed", "a header read as samples"],
)
def test_a_converted_range_or_a_misread_input_gets_a_notice(tmp_path, table, depth):
    _, _, told = run(tmp_path, table, real_pictures(4, (96, 80), depth), depth=depth)
    assert LEVELS in told


@pytest.mark.parametrize("pictures", [PICTURES, np.full((4, 80, 96), 77, np.uint8)])
def test_the_coarsest_quantiser_is_not_taken_for_a_converted_range(tmp_path, pictures):
    _, _, told = run(tmp_path, x264(), pictures, qp=51)
    assert LEVELS not in told
