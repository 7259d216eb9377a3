"""The published figures follow from the published tables, and those from the listed clips."""

import json
import runpy
from pathlib import Path

import pandas as pd
import pytest

from mcfruc import read_table

ROOT = Path(__file__).parents[2]
STUDY = ROOT / "results/study"


def test_the_readme_and_the_results_page_say_what_the_tables_give():
    pages = dict(runpy.run_path(ROOT / "scripts/write_results.py")["pages"]())
    assert {path.name for path in pages} == {"README.md", "results.md"}
    for path, text in pages.items():
        assert path.read_text("utf-8") == text, "Run scripts/write_results.py."
        assert "Between measured distances" in text
        assert " nan" not in text
        assert "no longer support" not in text, "Rewrite the conclusion that the page marks."


def test_the_tables_hold_every_listed_clip_with_all_phases():
    clips = list(pd.read_csv(STUDY / "clips.csv")["clip"])
    for name, distance in (("coding", "distance"), ("fruc", "factor")):
        table = read_table(STUDY, name)
        assert list(table["sequence"].unique()) == clips
        assert table["phases"].equals(table[distance])


@pytest.mark.parametrize(
    ("hashes", "problem"),
    [({"a": "1"}, "b is missing"), ({"a": "1", "b": "3"}, "b has another luma hash")],
)
def test_a_run_on_other_clips_is_not_published(tmp_path, hashes, problem):
    (tmp_path / "clips.csv").write_text("clip,luma_sha256\na,1x\nb,2x\n")
    (tmp_path / "run/clips").mkdir(parents=True)
    sequences = {name: {"luma_sha256": f"{value}x"} for name, value in hashes.items()}
    manifest = {"sequences": sequences, "failed": []}
    (tmp_path / "run/clips/manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(SystemExit, match=problem):
        runpy.run_path(ROOT / "scripts/collect_study.py")["collect"](tmp_path / "run", tmp_path)
    assert not (tmp_path / "coding.csv").exists()


def test_the_published_ratios_follow_from_the_residuals_and_ice_is_as_the_page_says():
    figures = runpy.run_path(ROOT / "scripts/write_results.py")["Figures"]
    precision, ice = figures(STUDY / "precision"), figures(STUDY / "ice")
    checked = precision.rows("checks", check="displacement_ratio", estimator="full")["value"]
    assert list(checked) == pytest.approx(list(precision.step_ratios("whole", "full", 1)))
    verdicts = (
        ice.rows("claims").loc["ice"].pivot(index="method", columns="claim", values="verdict")
    )
    linear = verdicts["linear_in_distance"].dropna().to_dict()
    assert linear == {"halfpel": "fails", "curved": "fails", "full": "fails"}
    assert set(verdicts[["falls_with_rate", "convex_in_rate"]].to_numpy().ravel()) == {"holds"}
