"""The estimator `x264_whole`, beside the inter-only `x264` and our own search."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import mcfruc
from mcfruc.codec.protocol import NO_BLOCKS
from mcfruc.measure.estimators import ESTIMATORS
from mcfruc.measure.meter import DecodedKeyFrame
from support import encoder_calls, ffmpeg_wrapper, real_lumas, ten_bits

pytestmark = pytest.mark.usefixtures("without_plots")
CODING = {"only": "coding", "structures": "drop", "estimators": "x264,x264_whole", "fps": 30}


def by_estimator(table):
    return (table[table["estimator"] == name].reset_index() for name in ("x264", "x264_whole"))


def texture(shape, blur=1.0):
    smooth = gaussian_filter(np.random.default_rng(0).normal(size=shape), blur)
    return 128 + 30 * smooth / smooth.std()


@pytest.mark.parametrize("size", [(96, 128), (83, 101)])
def test_without_intra_blocks_it_equals_x264_exactly(tmp_path, size):
    noise = np.random.default_rng(1).normal(0, 2, (9, *size))
    frames = np.rint(texture(size) + noise).clip(0, 255).astype(np.uint8)
    tables = mcfruc.run_experiment(frames, tmp_path, distances="1,2", qp=28, **CODING).tables
    assert set(tables["coding"]["intra_share"]) == {0}
    for name in ("coding", "coding_frames", "coding_acf"):
        inter, whole = (t.drop(columns=["index", "estimator"]) for t in by_estimator(tables[name]))
        assert len(whole)
        assert inter.equals(whole)


def test_a_new_object_flattens_only_the_inter_only_curve(tmp_path):
    # A bright, flat object slides in over a still texture. Nothing before it looks like it.
    frames = texture((96, 256)) - 50 + np.random.default_rng(1).normal(0, 2, (13, 96, 256))
    for index, frame in enumerate(frames):
        frame[:, : 16 * index] = 250 - 9 * (np.arange(16 * index) // 16)
    frames = np.rint(frames).clip(0, 255).astype(np.uint8)
    settings = {"distances": "1,2,3,4", "qp": 16, "phases": "all"}
    tables = mcfruc.run_experiment(frames, tmp_path, **settings, **CODING).tables
    inter, whole = by_estimator(tables["coding"])
    growth = [t["residual_variance"].iloc[-1] / t["residual_variance"][0] for t in (inter, whole)]
    assert growth[0] < 1.5
    assert growth[1] > 4
    assert list(whole["intra_share"]) == list(inter["intra_share"])
    assert np.ptp(inter["intra_share"]) > 0.1
    assert set(tables["coding_frames"].query("estimator == 'x264_whole'")["inter_pixels"]) == {
        96 * 256
    }

    linear = tables["claims"].query("claim == 'linear_in_distance'").set_index("estimator")
    assert linear.loc["x264", "verdict"] == "undecided"
    assert "different pixels" in linear.loc["x264", "reason"]
    assert np.isfinite(linear.loc["x264_whole", "value"])
    innovation = tables["fits"].query("parameter == 'initial_growth'")
    assert set(innovation.query("estimator == 'x264'")["status"]) == {"unidentified"}
    assert innovation.query("estimator == 'x264_whole'")["value"].notna().all()


@pytest.mark.parametrize("depth", [8, 10])
def test_each_pixel_is_x264s_where_it_has_a_vector_and_our_searchs_elsewhere(depth):
    lumas = real_lumas(4, (80, 64)) if depth == 8 else ten_bits(real_lumas(4, (80, 64)))
    blocks = np.array([[16, 0, 16, 16, 8, 0], [48, 32, 16, 16, 0, -4]], np.int32)
    earlier = DecodedKeyFrame(0, lumas[0], lumas[0], NO_BLOCKS, 0)
    later = DecodedKeyFrame(3, lumas[3], lumas[3], blocks, 0)
    expected = ESTIMATORS["halfpel"].predict(earlier, later).pixels.copy()
    expected[:16, 16:32], expected[32:48, 48:64] = lumas[0][:16, 18:34], lumas[0][31:47, 48:64]
    found = ESTIMATORS["x264_whole"].predict(earlier, later)
    assert np.array_equal(found.pixels, expected)
    assert (found.is_scored.all(), found.is_inter.sum()) == (True, 512)
    assert len(ESTIMATORS["x264_whole"].blocks(earlier, later)) == 20


@pytest.mark.slow
def test_it_encodes_nothing_more_and_changes_no_other_row(tmp_path, clip, monkeypatch):
    monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path, ""))
    settings = {
        "only": "coding",
        "distances": "1,4",
        "qp": 30,
        "structures": "drop,gop",
        "phases": 1,
    }
    without = mcfruc.run_experiment(clip, tmp_path / "a", estimators="x264,halfpel", **settings)
    encodes = len(encoder_calls(tmp_path))
    every = "x264,x264_whole,halfpel"
    table = mcfruc.run_experiment(clip, tmp_path / "b", estimators=every, **settings).tables[
        "coding"
    ]
    assert len(encoder_calls(tmp_path)) == 2 * encodes
    others = table.query("estimator != 'x264_whole'").reset_index(drop=True)
    assert others.equals(without.tables["coding"])
