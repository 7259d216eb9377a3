"""`make paper`'s panels and pairs, on stand-ins under the paper's file names."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mcfruc import fit_results, read_table, run_experiment
from mcfruc.fit.motion_claim import judge_pair
from support import real_lumas, save_y4m

NAMES = ("old_town_cross_420_720p50", "720p50_parkrun_ter", "ice_4cif", "harbour_4cif")
PANELS = [
    f"fig{figure}{letter}_{subject}_vs_{axis}"
    for figure, subject in enumerate(
        ("old_town_coding", "parkrun_coding", "ice_fruc", "harbour_fruc", "parkrun_fruc"), 6
    )
    for letter, axis in (("a", "rate"), ("b", "distance"))
]


@pytest.mark.slow
def test_ten_panels_and_two_pairs_at_both_units_of_rate(tmp_path, without_plots):
    (tmp_path / "data").mkdir()
    shutil.copytree(Path(__file__).parents[2] / "scripts", tmp_path / "scripts")
    # A pan, so that the interpolator beats blend and its errors may be compared.
    (picture,) = real_lumas(1)
    pan = np.stack([np.roll(picture[8:136, :128], 2 * time, axis=1) for time in range(25)])
    noise = np.random.default_rng(0).normal(0, 1, pan.shape)
    calm, noisy = (np.clip(pan + level * noise, 0, 255).astype(np.uint8) for level in (1, 10))
    # Harbour is the calm one here, so that its pair must fail.
    for name, lumas in zip(NAMES, (calm, noisy, noisy, calm), strict=True):
        save_y4m(tmp_path / f"data/{name}.y4m", lumas)
    short = {"crop": "128x128", "frames": 25, "phases": 1, "distances": "1,2,4"}
    config, out = tmp_path / "scripts/paper.toml", tmp_path / "out"
    run_experiment(config=config, out=out, bpp="0.1,0.2", paper_kbps="30,60", **short)
    folder = out / "figures"
    stems = [*PANELS, *(f"{stem}_inter_only" for stem in PANELS[:4])]
    assert {path.name for path in folder.glob("fig*")} == {
        f"{stem}.{ending}" for stem in stems for ending in ("png", "pdf", "csv")
    }
    table = pd.read_csv(folder / f"{PANELS[0]}.csv").query("condition == 'equal kbit/s'")
    measured = read_table(out / "kbps", "coding").query("sequence == @NAMES[0]")
    measured = measured.query("estimator == 'x264_whole'")
    assert set(pd.read_csv(folder / f"{stems[-1]}.csv")["estimator"]) == {"x264"}
    columns = ["distance", "kbps"]
    measured = measured.dropna(subset="bpp").drop_duplicates([*columns, "residual_variance"])
    assert np.allclose(
        table.sort_values(columns)[[*columns, "value"]],
        measured.sort_values(columns)[[*columns, "residual_variance"]],
    )
    assert set(pd.read_csv(folder / f"{PANELS[5]}.csv")["condition"]) == {"uncompressed"}
    pairs = pd.read_csv(folder / "pairs.csv")
    assert list(pairs["verdict"]) == ["holds", "holds", "fails", "fails"]
    assert (folder / "paper.html").read_text("utf-8").count("<img") == 14
    before = pd.read_csv(folder / f"{PANELS[0]}.csv")["paper"]
    fit_results(out, memory=2)
    assert not before.equals(pd.read_csv(folder / f"{PANELS[0]}.csv")["paper"])

    (tmp_path / f"data/{NAMES[3]}.y4m").unlink()
    run_experiment(config=config, out=out, bpp="0.1,0.2", paper_kbps="30,60", **short)
    assert not list(folder.glob("fig9*"))
    assert "It needs <code>harbour_4cif.y4m" in (folder / "paper.html").read_text("utf-8")
    assert list(pd.read_csv(folder / "pairs.csv")["verdict"])[2:] == ["undecided"] * 2


@pytest.mark.parametrize(
    ("values", "margin", "verdict"),
    [
        ((20, 80), 1.1, "holds"),
        ((20, 80), 3, "undecided"),
        ((20, 80), np.nan, "undecided"),
        ((5, 320), 1.1, "fails"),
    ],
)
def test_a_pair_is_judged_by_its_intervals(values, margin, verdict):
    def points(values):
        rates = {"bpp": 0.1, "target_bpp": 0.1, "target_kbps": np.nan, "met_rate": "yes"}
        return pd.DataFrame(
            {"distance": [1, 2], "value": values, "high": np.multiply(values, margin), **rates}
        )

    row = judge_pair(points(values), points((10, 10)))
    assert (row["value"], row["verdict"]) == (pytest.approx(4), verdict)
