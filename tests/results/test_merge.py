"""Joining results folders."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from mcfruc import InputError, merge_results, read_table, run_experiment
from mcfruc.codec.encoders import ENCODERS
from mcfruc.fruc.names import METHODS
from mcfruc.measure.estimators import ESTIMATORS
from mcfruc.results.schema import NAME_ORDER
from support import cli, real_lumas, tables_of

CAR, BIKES = real_lumas(13, (64, 48)), real_lumas(13, (64, 48), 40, "bikes")
BOTH = {"distances": "1,2,3", "factors": "2,3", "qp": "25,32,40", "fps": 30, "structures": "drop"}
SMALL = {"only": "fruc", "factors": 2, "qp": 30, "fps": 30}


@pytest.fixture
def run(tmp_path, without_plots, monkeypatch):
    monkeypatch.setattr("mcfruc.jobs.merge.write_plots_and_page", lambda *given: None)
    return lambda out, videos=None, **settings: run_experiment(
        videos or {"car": CAR}, tmp_path / out, **settings
    )


def csv_files(result):
    return tables_of(result.out) | {"manifest.json": None}


def test_the_order_of_names_is_that_of_a_run():
    registries = {"encoder": ENCODERS, "estimator": ESTIMATORS, "method": METHODS}
    assert all(NAME_ORDER[column] == tuple(names) for column, names in registries.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "both"),
    [
        ({}, {"videos": {"bikes": BIKES}}, {"videos": {"car": CAR, "bikes": BIKES}}),
        ({"encoders": "a=x264:subme=2"}, {}, {"encoders": "x264,a=x264:subme=2"}),
        ({"qp": "32,40"}, {"qp": "25,32"}, {}),
        ({"only": "fruc"}, {"only": "coding"}, {}),
        ({"metrics": "ssim"}, {"distances": 3, "structures": "gop"}, None),
    ],
    ids=["sequences", "encoders", "rates", "experiments", "a metric and a structure"],
)
def test_two_runs_merged_give_the_tables_of_one_run_of_both(run, tmp_path, first, second, both):
    merged = merge_results([run("a", **BOTH | first), run("b", **BOTH | second)], tmp_path / "c")
    if both is None:
        assert merged.tables["fruc"]["ssim"].notna().all()
        assert len(merged.tables["coding"].query("structure == 'gop'")) == 7
    else:
        assert csv_files(merged) == csv_files(run("whole", **BOTH | both))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"videos": {"car": BIKES}}, "'car' differs between .*a and .*b in luma_variance, luma"),
        ({"videos": {"car": CAR[:, ::-1]}}, "'car' differs .* in luma\n"),
        ({"frames": 9}, "in frames"),
        ({"border": 4, "qp": 20}, "in border"),
        ({"encoders": "v=x264:subme=3", "qp": 20}, "in the encoder v"),
        ({"qp": None, "crf": 30}, "car, halfpel, v has qp and crf"),
    ],
)
def test_what_is_not_comparable_is_refused_by_name(run, tmp_path, other, message):
    same = SMALL | {"encoders": "v=x264:subme=2"}
    with pytest.raises(InputError, match=message):
        merge_results([run("a", **same), run("b", **same | other)], tmp_path / "c")
    assert not (tmp_path / "c").exists()


def test_rows_that_collide_are_named(run, tmp_path):
    parts = [
        run(out, methods={"mine": method}, **SMALL)
        for out, method in (("a", lambda a, b, t: a), ("b", lambda a, b, t: b))
    ]
    with pytest.raises(InputError, match=r"car, x264, mine, factor 2, qp 30: mse is .* in .*b"):
        merge_results(parts, tmp_path / "c")


def test_other_scored_frames_get_a_notice(run, tmp_path):
    notices, parts = [], [run("a", **SMALL), run("b", **SMALL | {"factors": 5})]
    merge_results(parts, tmp_path / "c", notify=notices.append)
    assert any("car: The merged runs scored different frames" in notice for notice in notices)


@pytest.mark.slow
def test_the_command_joins_an_old_folder_with_streams_and_pictures_into_one_of_them(tmp_path):
    old = shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "old")
    new = run_experiment({"new": CAR}, tmp_path / "new", pictures=True, keep_streams=True, **SMALL)

    def files():
        return {*new.out.glob("pictures/*"), *new.out.glob("streams/*")}

    before, kept = tables_of(old), files()
    wanted = pd.concat([read_table(old, "fruc"), new.tables["fruc"]])["mse"]
    done = cli("merge", old, new.out, "--out", new.out)
    assert done.returncode == 0, done.stderr
    assert sorted(read_table(new.out, "fruc")["mse"]) == sorted(wanted)
    assert tables_of(old) == before
    assert files() == kept != set()
    assert 'class="flip"' in (new.out / "report.html").read_text("utf-8")
