"""`--colour`: what is coded, what methods get, and the chroma errors."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from mcfruc import InputError, advise, run_experiment
from mcfruc.fruc.methods import Method
from mcfruc.measure.meter import Clip
from mcfruc.video.pixels import to_420
from support import cli, decode_stream, ffmpeg, plane_mses, real_pictures

pytestmark = pytest.mark.usefixtures("without_plots")
CHROMA = ["cb_mse", "cr_mse"]


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("method", ["halfpel", "blend", "overlapped"])
def test_the_errors_of_interpolated_chroma_are_numpys(tmp_path, depth, method):
    pictures = real_pictures(9, (83, 67), depth)
    given = {"fps": 30, "depth": depth, "qp": 30, "methods": method, "keep_streams": True}
    given |= {"factors": 2, "phases": 1}
    result = run_experiment(pictures, tmp_path / "o", colour=True, only="fruc", **given)
    (stream,) = result.out.glob("streams/*")
    shapes = [plane.shape for plane in pictures[0]]
    decoded = [
        tuple(
            plane[:rows, :columns].copy()
            for plane, (rows, columns) in zip(frame, shapes, strict=True)
        )
        for frame in decode_stream(stream)
    ]
    rows = result.tables["fruc"][["mse", *CHROMA]].to_numpy()
    for row, keys in zip(rows, (decoded, pictures[::2]), strict=True):
        chosen = Method(method).load()
        pairs = pairwise(map(chosen.prepare, keys))
        made = [picture for pair in pairs for picture in chosen.between(*pair, 2, [1])]
        assert list(row) == pytest.approx(plane_mses(pictures[1::2], made), rel=1e-9)
    frames = result.tables["fruc_frames"]
    assert list(frames[frames["qp"] == 30][CHROMA].mean()) == pytest.approx(list(rows[0, 1:]))


@pytest.mark.slow
def test_a_class_gets_three_planes_and_uncompressed_luma_is_as_without(tmp_path):
    class Hold:
        def prepare(self, picture):
            seen.add(tuple(plane.shape for plane in picture))
            return picture

        def between(self, first, second, factor, positions):
            return [first for _ in positions]

    seen, pictures = set(), real_pictures(9, (65, 49))
    given = {"fps": 30, "qp": 30, "distances": 2, "factors": 2, "methods": [Hold, "curved"]}
    colour = run_experiment(pictures, tmp_path / "a", color=True, **given).tables
    assert seen == {((49, 65), (25, 33), (25, 33))}
    grey = run_experiment(pictures, tmp_path / "b", **given).tables
    for name, column in (("coding", "residual_variance"), ("fruc", "mse")):
        is_coded = grey[name]["bpp"].notna()
        assert colour[name][column][~is_coded].equals(grey[name][column][~is_coded])
        assert (colour[name]["bpp"] > grey[name]["bpp"])[is_coded].all()
        assert grey[name][CHROMA].isna().all(axis=None)


def test_other_chroma_with_the_same_luma_is_measured_again(tmp_path):
    pictures = real_pictures(5, (64, 48))
    given = {"fps": 30, "qp": 30, "only": "fruc", "factors": 2, "colour": True}
    first, swapped = (
        run_experiment(frames, tmp_path / "o", **given).tables["fruc"][CHROMA].to_numpy()[-1]
        for frames in (pictures, [(y, cr, cb) for y, cb, cr in pictures])
    )
    assert list(first) == list(swapped[::-1]) != list(swapped)


@pytest.mark.slow
@pytest.mark.parametrize("pix_fmt", ["yuv422p", "yuv444p", "yuv411p", "gbrp"])
def test_other_subsampling_and_an_odd_crop_keep_the_luma(tmp_path, pix_fmt):
    path, notices = tmp_path / "a.nut", []
    ffmpeg("-f", "lavfi", "-i", "testsrc2=96x80:d=0.2", "-pix_fmt", pix_fmt, "-c:v", "ffv1", path)
    given = {"qp": 20, "only": "fruc", "factors": 2, "crop": "81x66", "notify": notices.append}
    grey, colour = (
        run_experiment(path, tmp_path / "o", colour=wanted, **given).tables["fruc"]
        for wanted in (False, True)
    )
    assert grey["mse"][1] == colour["mse"][1]
    assert (colour[CHROMA] > 0).all(axis=None)
    assert sum("is resampled to 4:2:0" in notice for notice in notices) == 1


def test_resampling_keeps_a_ramp_in_its_place():
    def ramp(step):
        return np.add.outer(8 * np.arange(6), 2 * np.arange(0, 16, step)).astype(np.uint8)

    wanted = np.add.outer(16 * np.arange(3) + 4, 4 * np.arange(8))
    assert np.array_equal(to_420(ramp(2), "422"), wanted)
    assert np.array_equal(to_420(ramp(1), "444")[:, 1:], wanted[:, 1:])
    assert np.array_equal(to_420(ramp(4), "411")[:, ::2], wanted[:, ::2])


@pytest.mark.slow
def test_a_grey_source_gets_a_notice(tmp_path, clip):
    done = cli("advise", clip, "--kbps", 50, "--factors", 2, "--color")
    assert done.returncode == 0 and "It is grey, so --colour changes nothing" in done.stderr
    result = run_experiment(clip, tmp_path / "o", colour=True, qp=30, only="fruc", factors=2)
    assert result.tables["fruc"][CHROMA].isna().all(axis=None)


def test_chroma_is_paid_out_of_the_budget_of_advise():
    pictures = real_pictures(13, (176, 144))
    grey, colour = (advise(pictures, 100, factors=2, fps=30, colour=c) for c in (False, True))
    assert (grey["psnr_at_budget_db"] - colour["psnr_at_budget_db"]).between(0.05, 2).all()


def test_chroma_of_a_wrong_size_is_refused(tmp_path):
    pictures = [(y, cb[1:], cr[1:]) for y, cb, cr in real_pictures(3, (64, 48))]
    with pytest.raises(InputError, match="Cb and Cr of frame 0"):
        run_experiment(pictures, tmp_path / "o", fps=30, colour=True)


@pytest.mark.parametrize(("border", "wanted"), [(0, 16 / 36), (1, 16 / 36), (2, 1), (3, 1), (4, 1)])
def test_a_border_leaves_out_half_as_much_chroma(tmp_path, border, wanted):
    clip = Clip(tmp_path, 11, 12, Fraction(30), "", border=border)
    black = np.zeros((6, 6), np.uint8)
    inside = np.pad(np.ones((4, 4), np.uint8), 1)
    assert clip.chroma_mses((black, black), (inside, black)) == {"cb_mse": wanted, "cr_mse": 0}
