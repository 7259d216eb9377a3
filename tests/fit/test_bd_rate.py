import html

import bjontegaard
import numpy as np
import pandas as pd
import pytest

from mcfruc import advise, run_experiment
from mcfruc.fit.bd_rate import bd_rate
from mcfruc.report.dot_plots import overlap_warning
from support import decode_stream, plane_mses, real_lumas


def theirs(anchor, tested):
    return bjontegaard.bd_rate(*anchor, *tested, method="pchip", min_overlap=0)


@pytest.mark.parametrize("seed", range(10))
def test_it_agrees_with_the_bjontegaard_package(seed):
    random = np.random.default_rng(seed)
    anchor, tested = (
        (np.exp(np.cumsum(random.uniform(0.3, 1, 4))), 30 + np.cumsum(random.uniform(1, 4, 4)))
        for _ in range(2)
    )
    assert bd_rate(anchor, tested)["bd_rate_pct"] == pytest.approx(theirs(anchor, tested))


@pytest.mark.parametrize(
    ("psnr", "reason"),
    [
        ([40, 41, 42], "do not overlap"),
        ([30, 33, 32], "does not rise"),
        ([30, 31, np.inf], "needs 3"),
    ],
)
def test_it_is_left_empty_with_the_reason(psnr, reason):
    outcome = bd_rate(([1, 2, 4], [30, 33, 36]), ([1, 2, 4], psnr))
    assert list(outcome) == ["reason"]
    assert reason in outcome["reason"]


@pytest.mark.slow
def test_a_run_with_two_encoders_compares_them_and_names_their_plots(tmp_path):
    settings = {"distances": "1,2", "factors": 2, "phases": 1, "qp": "22,27,32,37"}
    result = run_experiment(
        real_lumas(13),
        tmp_path,
        fps=30,
        encoders="vp9,x264",
        keep_streams=True,
        metrics="ssim,vmaf",
        **settings,
    )
    rows = result.tables["coding"].query("distance == 2 and estimator == 'halfpel' and qp > 0")
    tested, anchor = (
        (curve["kbps"], 10 * np.log10(255**2 / curve["coded_mse"]))
        for _, curve in rows.groupby("encoder")
    )
    (row,) = result.tables["bd_rate"].query("distance == 2").itertuples()
    assert (row.anchor, row.encoder) == ("x264", "vp9")
    assert row.bd_rate_pct == pytest.approx(theirs(anchor, tested))

    def mean_psnr(stream):
        pairs = zip(real_lumas(13)[::2], decode_stream(tmp_path / stream), strict=True)
        return np.mean([10 * np.log10(255**2 / plane_mses([[a]], [b])[0]) for a, b in pairs])

    assert list(rows["coded_psnr_db"]) == pytest.approx(list(rows["stream"].map(mean_psnr)))
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    (first,) = result.tables["bd_rate"].query("distance == 1").itertuples()
    sentence = f"At distance 1, the BD-rate of vp9 against x264 is {first.bd_rate_pct:+.0f}%."
    assert page.index(sentence) < page.index('class="verdicts"')
    assert "The mean SSIM" in page and "The mean VMAF" in page
    scores = pd.read_csv(tmp_path / "plots/vmaf_frames.csv").query("across == 'bpp'")["vmaf"]
    assert sorted(scores) == sorted(result.tables["fruc"].dropna(subset="bpp")["vmaf"])
    is_narrow = first.overlap_db < 3
    assert ("overlap by less than 3 dB" in page) == is_narrow
    assert result.tables["coding_acf"]["coloured"].notna().all()
    assert (tmp_path / "plots/compare_encoders_frames.png").exists()


def test_advise_compares_frame_rates():
    table = advise(real_lumas(25), "30,60,120,240", factors=2, fps=30)
    anchor, tested = ((curve["kbps"], curve["psnr_db"]) for _, curve in table.groupby("factor"))
    assert list(table["bd_rate_pct"].dropna()) == pytest.approx([theirs(anchor, tested)] * 4)


def test_a_narrow_overlap_gets_a_warning():
    assert overlap_warning(pd.DataFrame({"overlap_db": [3, 8]})) == ""
    assert "in 1 of 2 comparisons" in overlap_warning(pd.DataFrame({"overlap_db": [2.9, 8]}))
