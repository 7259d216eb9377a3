"""--pictures: the files show the frames, and the errors, that the tables name."""

import shutil

import numpy as np
import pytest
from PIL import Image

from mcfruc import fit_results, read_table, run_experiment, write_report
from mcfruc.fruc.halfpel import HalfPel
from mcfruc.motion.block_search import SearchTarget
from mcfruc.motion.sampling import make_pyramid
from support import real_lumas, save_y4m, ten_bits

SMALL = {
    "distances": "1,3",
    "factors": 3,
    "bpp": 0.3,
    "estimators": "x264,halfpel",
    "pictures": True,
}


def pixels(folder, name):
    return np.asarray(Image.open(folder / name)).astype(float)


def test_pictures_are_of_the_median_and_the_worst_frame(tmp_path, without_plots):
    lumas = real_lumas(16, (100, 84))
    video, out = save_y4m(tmp_path / "car.y4m", lumas), tmp_path / "out"
    tables = run_experiment(
        video, out, start=2, phases="all", methods="blend,halfpel", **SMALL
    ).tables
    assert len(tables["pictures"]) == 2 * 4
    for row in tables["pictures"].itertuples():
        if row.method:
            errors = tables["fruc_frames"].query("method == @row.method")["mse"]
        else:
            errors = tables["coding_frames"].query("estimator == @row.estimator")[
                "residual_variance"
            ]
        ranked = sorted(errors.dropna())
        assert row.value == pytest.approx(ranked[-1 if row.kind == "worst" else len(ranked) // 2])
        original, prediction, colours = (
            pixels(out, n) for n in (row.original, row.prediction, row.error)
        )
        assert (original == lumas[row.frame]).all()
        error, is_inter = original - prediction, (colours != 128).any(axis=-1)
        assert np.mean(error[is_inter] ** 2) == pytest.approx(row.value)
        redness = colours[..., 0] - colours[..., 2]
        assert (np.sign(redness) == np.sign(error))[is_inter].all()
        assert (colours[is_inter & (error >= row.error_scale)] == (178, 24, 43)).all()
        assert bool(row.vectors) == (row.method != "blend")


def test_vectors_point_to_where_a_block_came_from():
    scene = real_lumas(1, clip="bikes")[0]
    first, second = (
        np.ascontiguousarray(scene[60 + y : 188 + y, 200 + x : 328 + x])
        for x, y in ((0, 0), (8, -4))
    )
    assert list(np.median(SearchTarget.of(second).blocks(make_pyramid(first))[:, 4:], axis=0)) == [
        4 * 8,
        4 * -4,
    ]
    method = HalfPel()
    blocks = method.blocks(method.prepare((first,)), method.prepare((second,)), 4, 1)
    assert list(np.median(blocks[:, 4:], axis=0)) == [8, -4]


def test_intra_blocks_are_marked_at_ten_bits_too(tmp_path, without_plots):
    lumas = ten_bits(real_lumas(2, (96, 80)))
    lumas[1, :32] = 900
    settings = SMALL | {"only": "coding", "estimators": "x264", "distances": 1, "bpp": 1}
    tables = run_experiment(lumas, tmp_path, fps=30, depth=10, keep_cuts=True, **settings).tables
    shares = tables["coding_frames"].set_index("frame")["intra_share"]
    for row in tables["pictures"].itertuples():
        marked = pixels(tmp_path, row.vectors)
        is_orange = (marked[..., 0] - marked[..., 2] > 150) & (marked[..., 0] - marked[..., 1] > 60)
        assert is_orange.mean() == pytest.approx(shares[row.frame], abs=0.02)
    assert shares[tables["pictures"]["frame"]].max() > 0


@pytest.mark.slow
def test_the_report_needs_no_video_and_pictures_leave_with_the_option(tmp_path, clip):
    out, settings = tmp_path / "out", SMALL | {"estimators": "halfpel", "bpp": "none"}
    for experiment in ("fruc", "coding"):
        run_experiment(clip, out, only=experiment, **settings)
    assert set(read_table(out, "pictures")["experiment"]) == {"coding", "fruc"}
    copy = shutil.copytree(out, tmp_path / "copy", ignore=shutil.ignore_patterns(".cache"))
    (copy / "pictures/car_fruc_halfpel_worst_original.png").unlink()
    page = write_report(copy).read_text("utf-8")
    assert (page.count('class="flip"'), page.count("data:image/png")) == (3, 3)  # Figures alone.
    assert 'src="pictures/car_fruc_halfpel_typical_original.png"' in page
    read_table(copy, "coding").query("distance == 1").to_csv(copy / "coding.csv")
    fit_results(copy)
    assert "at i = 3" not in write_report(copy).read_text("utf-8") and "at i = 3" in page
    run_experiment(clip, out, only="fruc", **settings | {"pictures": False})
    assert not list(out.glob("pictures/*"))
    assert "pictures/" not in (out / "report.html").read_text("utf-8")
