"""Runs of inputs that can be read only once, and runs into a folder that has results."""

import io
from contextlib import closing

import numpy as np
import pytest

from mcfruc import read_table, run_experiment
from mcfruc.jobs.dry_run import preview_run
from mcfruc.sweep.experiment import Experiment
from support import real_lumas, save_y4m

SMALL = {"only": "fruc", "factors": 2, "bpp": "none", "methods": "repeat"}
pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.fixture
def piped(clip, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(clip.read_bytes())))


def test_a_dry_run_reads_a_pipe(tmp_path, piped):
    with closing(Experiment.load(None, {"paths": "-", "out": tmp_path / "o", **SMALL})) as planned:
        preview = preview_run(planned, print)
    assert preview.summary.startswith("3 cells to run, 0 cached.\nTime: about")
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize(
    "kind", ["pipe", *(pytest.param(k, marks=pytest.mark.slow) for k in ("array", "iterator"))]
)
def test_the_second_run_for_the_paper_has_the_same_frames(tmp_path, piped, monkeypatch, kind):
    monkeypatch.setattr("mcfruc.report.paper.write_paper", str)
    lumas = real_lumas(25, (96, 80))
    video = {"pipe": "-", "array": lumas, "iterator": iter(lumas)}[kind]
    result = run_experiment(video, tmp_path / "o", fps=30, paper_kbps=50, **SMALL)
    first, second = result.tables["fruc"], read_table(result.out / "kbps", "fruc")
    expected = np.mean((lumas[1:-1] - lumas[:-2].astype(float)) ** 2)
    assert [*first["mse"], second["mse"][1]] == pytest.approx([expected] * 2)
    assert second["target_kbps"][0] == 50


@pytest.mark.parametrize(
    ("name", "start", "is_told"), [("bus", 5, True), ("car", 5, True), ("car", 0, False)]
)
def test_rows_that_another_clip_replaces_are_named(tmp_path, name, start, is_told):
    run_experiment(save_y4m(tmp_path / "car.y4m", real_lumas(5, (32, 32))), tmp_path / "o", **SMALL)
    other, notices = save_y4m(tmp_path / f"{name}.y4m", real_lumas(5, (32, 32), start)), []
    run_experiment(other, tmp_path / "o", notify=notices.append, **SMALL)
    assert any("the rows of car are replaced" in notice for notice in notices) == is_told
