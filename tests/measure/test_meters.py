import re

import numpy as np
import pytest

import mcfruc
from mcfruc.measure.correlation import LAG, lagged_sums
from support import ffmpeg, real_lumas, save_y4m, ten_bits

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.mark.parametrize("shape", [(1, 1), (3, 9), (37, 23), (100, 190)])
@pytest.mark.parametrize(("share", "stripe"), [(1, 1), (0.6, 1), (0.6, 3), (0.3, 16), (0, 1)])
@pytest.mark.parametrize("extreme", [0, 255, 1023])
def test_lagged_sums_match_their_plain_reference(shape, share, stripe, extreme):
    random = np.random.default_rng(2)
    source, prediction = random.integers(0, 256, (2, *shape), np.uint8)
    if extreme:
        kind = np.uint8 if extreme == 255 else np.uint16
        source, prediction = np.zeros(shape, kind), np.full(shape, extreme, kind)
    counted = (random.random(shape) < share).astype(np.uint8)[np.arange(shape[0]) // stripe]
    residual = (source.astype(int) - prediction) * counted
    for found, plane in zip(
        lagged_sums(source, prediction, counted), (residual, counted), strict=True
    ):
        padded = np.pad(plane.astype(int), LAG)
        expected = [
            [(padded * np.roll(padded, (-y, -x), (0, 1))).sum() for x in range(-LAG, LAG + 1)]
            for y in range(LAG + 1)
        ]
        assert found.tolist() == expected


@pytest.mark.parametrize("structure", ["drop", "gop"])
def test_mse_and_rate_agree_with_ffmpeg(tmp_path, structure):
    lumas, out = real_lumas(13, (167, 133)), tmp_path / "out"
    settings = {"distances": 2, "bpp": 0.2, "only": "coding", "estimators": "x264", "phases": 1}
    video = save_y4m(tmp_path / "car.y4m", lumas)
    mcfruc.run_experiment(video, out, structures=structure, keep_streams=True, **settings)
    (row,) = mcfruc.read_table(out, "coding").itertuples()
    coded = lumas[::2] if structure == "drop" else lumas
    paired = "[0]extractplanes=y,settb=1,setpts=N[a];[1]settb=1,setpts=N[b];[a][b]psnr=f=-"
    original = save_y4m(tmp_path / "coded.y4m", coded)
    log = ffmpeg("-i", out / row.stream, "-i", original, "-lavfi", paired, "-f", "null", "-")
    theirs = np.array(re.findall(r"mse_y:(\S+)", log.stdout.decode()), float)
    references = theirs[: -1 : 1 if structure == "drop" else 2]
    ours = mcfruc.read_table(out, "coding_frames")
    assert list(ours["frame"]) == [2, 4, 6, 8, 10, 12]
    assert list(ours["reference_mse"]) == pytest.approx(references, abs=0.006)
    assert row.reference_mse == pytest.approx(references.mean(), abs=0.006)
    assert 500 < (out / row.stream).stat().st_size - row.bpp * coded.size / 8 < 800
    assert row.kbps == pytest.approx(
        row.bpp * 167 * 133 * (15 if structure == "drop" else 30) / 1000
    )


@pytest.mark.parametrize("depth", [8, 10])
# Two of the two phases' seven frames are I-frames, to which x264 gives a QP that is lower by 3.
@pytest.mark.parametrize(("encoder", "share"), [("x264", 5 / 7), ("level=x264:ipratio=1", 1)])
def test_only_qp_51_is_the_coarsest_quantiser(tmp_path, depth, encoder, share):
    lumas = real_lumas(7, (96, 80)) if depth == 8 else ten_bits(real_lumas(7, (96, 80)))
    video = save_y4m(tmp_path / "a.y4m", lumas, f"F30:1 Cmono{depth}".removesuffix("8"))
    mcfruc.run_experiment(
        video, tmp_path / "out", qp="30,51", distances=2, factors=2, encoders=encoder
    )
    assert mcfruc.read_table(tmp_path / "out", "sequences")["depth"].item() == depth
    for name in ("coding", "fruc"):
        rows = mcfruc.read_table(tmp_path / "out", name).dropna(subset="qp")
        assert set(rows["qp"]) == {30, 51}
        assert list(rows["coarsest_share"]) == pytest.approx(list(share * (rows["qp"] == 51)))


def test_an_assumed_frame_rate_gives_no_kbps_and_no_seconds(tmp_path):
    video = save_y4m(tmp_path / "a.y4m", real_lumas(7, (96, 80)), "F0:0 Cmono")
    settings = {"distances": 2, "factors": 2}
    tables = mcfruc.run_experiment(video, tmp_path / "a", qp=30, **settings).tables
    assert tables["coding"]["bpp"].notna().any()
    for name, table in tables.items():
        assert table.filter(["kbps", "distance_s"]).isna().all(axis=None), name
    tables = mcfruc.run_experiment(video, tmp_path / "a", qp=30, fps=25, **settings).tables
    for name in ("coding", "fruc"):
        rows = tables[name].dropna(subset="bpp")
        assert set(rows["distance_s"]) == {2 / 25}
        assert list(rows["kbps"]) == pytest.approx(list(rows["bpp"] * 96 * 80 * 12.5 / 1000))
    with pytest.raises(mcfruc.InputError, match=r"frame rate is unknown, so `kbps`.*Give `fps`"):
        mcfruc.run_experiment(video, tmp_path / "b", kbps=100, **settings)


def test_baselines_score_the_centre_frame_against_the_original(tmp_path, clip):
    settings = {"only": "fruc", "bpp": "none", "factors": 4, "start": 3, "frames": 9, "border": 5}
    mcfruc.run_experiment(clip, tmp_path / "out", methods="repeat,blend", phases=1, **settings)
    lumas = real_lumas(25, (96, 80))[:, 5:-5, 5:-5].astype(float)
    before, centre, after = lumas[[3, 7]], lumas[[5, 9]], lumas[[7, 11]]
    expected = [np.mean((centre - guess) ** 2) for guess in (before, np.rint((before + after) / 2))]
    table = mcfruc.read_table(tmp_path / "out", "fruc")
    assert list(table["mse"]) == pytest.approx(expected)
    assert list(table["psnr_db"]) == pytest.approx(10 * np.log10(255**2 / np.array(expected)))
    assert list(mcfruc.read_table(tmp_path / "out", "fruc_frames")["frame"]) == [5, 9] * 2


def test_a_still_has_no_error_and_infinite_psnr(tmp_path):
    video = save_y4m(tmp_path / "still.y4m", [real_lumas(1)[0]] * 13)
    mcfruc.run_experiment(video, tmp_path / "out", bpp="none")
    fruc, coding = (mcfruc.read_table(tmp_path / "out", name) for name in ("fruc", "coding"))
    assert set(fruc["mse"]) == set(coding["residual_variance"]) == {0}
    assert set(fruc["psnr_db"]) == {np.inf}
    assert coding[["rho_h", "bpp", "kbps", "intra_share"]].isna().all(axis=None)


def test_noise_that_is_smooth_across_shows_in_rho_h_alone(tmp_path):
    random = np.random.default_rng(3)
    white = random.normal(0, 2, (5, 96, 129))
    texture = random.integers(40, 215, (96, 128))
    lumas = np.rint(texture + white[..., 1:] + white[..., :-1]).astype(np.uint8)
    settings = {"only": "coding", "bpp": "none", "distances": 1, "structures": "drop"}
    mcfruc.run_experiment(save_y4m(tmp_path / "a.y4m", lumas), tmp_path / "out", **settings)
    (row,) = mcfruc.read_table(tmp_path / "out", "coding").itertuples()
    assert row.residual_variance == pytest.approx(16 + 2 / 12, rel=0.03)
    assert (row.rho_h, row.rho_v) == pytest.approx((0.5, 0), abs=0.02)
    lags = mcfruc.read_table(tmp_path / "out", "coding_acf").set_index(["k", "l"])["measured"]
    assert len(lags) == 121
    assert list(lags[[(1, 0), (-1, 0), (0, 1), (2, 0)]]) == pytest.approx([8, 8, 0, 0], abs=0.4)
