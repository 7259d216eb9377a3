"""Joining results folders."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from encoder_support import ffmpeg_program_table, quantiser_matrix
from mcfruc import InputError, merge_results, read_table, run_experiment
from mcfruc.codec.encoders import ENCODERS
from mcfruc.fruc.names import METHODS
from mcfruc.measure.estimators import ESTIMATORS
from mcfruc.report.repeat import experiment_files
from mcfruc.results.manifest import read_manifest
from mcfruc.results.schema import NAME_ORDER
from support import cli, real_lumas, save_y4m, tables_of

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


def forget(result, *sections):
    """Make a manifest like those of the releases that lacked these sections."""
    path = result.out / "manifest.json"
    manifest = json.loads(path.read_bytes())
    path.write_text(json.dumps({key: manifest[key] for key in manifest if key not in sections}))
    return result


def repeat_the_run(result, tmp_path):
    """Run each experiment file that the page would show, and return all their rows."""
    save_y4m(tmp_path / "car.y4m", CAR)
    tables = []
    for number, text in enumerate(experiment_files(read_manifest(result.out), False)):
        (tmp_path / "repeat.toml").write_text(text)
        again = run_experiment(config=tmp_path / "repeat.toml", out=tmp_path / f"again{number}")
        tables.append(again.tables["fruc"])
    return pd.concat(tables)


def test_rows_that_collide_are_named(run, tmp_path):
    parts = [
        forget(run(out, methods={"mine": method}, **SMALL), "fingerprints")
        for out, method in (("a", lambda a, b, t: a), ("b", lambda a, b, t: b))
    ]
    with pytest.raises(InputError, match=r"car, x264, mine, factor 2, qp 30: mse is .* in .*b"):
        merge_results(parts, tmp_path / "c")


def method_file(folder, answer):
    folder.mkdir()
    (folder / "m.py").write_text(f"def net(a, b, t): return {answer}")
    return f"{folder}/m.py:net"


def method_function(folder, answer):
    names = {}
    exec(compile(f"def net(a, b, t): return {answer}", folder / "m.py", "exec"), names)
    return names["net"]


@pytest.mark.parametrize(
    "make", [method_function, pytest.param(method_file, marks=pytest.mark.slow)]
)
def test_two_methods_of_one_name_are_refused_and_a_copy_is_not(run, tmp_path, make):
    first, other, copy = (
        run(out, methods=make(tmp_path / f"code-{out}", answer), **SMALL | {"factors": factor})
        for out, answer, factor in (("a", "a", 2), ("b", "b", 3), ("c", "a", 3))
    )
    with pytest.raises(InputError, match=r"'car' differs .* in the method net"):
        merge_results([first, other], tmp_path / "d")
    notices = []
    merged = merge_results([first, copy], tmp_path / "d", notify=notices.append)
    assert not any("net" in notice for notice in notices)
    assert len(read_manifest(merged.out)["settings"]["fruc"]["car"]["methods"]) == 1
    with pytest.raises(InputError, match="in the method net"):
        merge_results([merged, other], tmp_path / "e")
    merge_results([first, forget(other, "fingerprints")], tmp_path / "e", notify=notices.append)
    assert any("no fingerprint of the method net" in notice for notice in notices)


@pytest.mark.slow
def test_variants_whose_files_differ_are_refused(run, tmp_path):
    parts = []
    for step in (16, 64):
        (tmp_path / "m.cfg").write_text(quantiser_matrix(step))
        encoders = f"v=x264:cqmfile={tmp_path}/m.cfg"
        parts.append(run(f"m{step}", encoders=encoders, **SMALL | {"qp": step // 2}))
    with pytest.raises(InputError, match="in the files of the encoder v"):
        merge_results(parts, tmp_path / "c")


@pytest.mark.slow
def test_rates_of_an_earlier_release_get_a_notice_if_they_were_counted_otherwise(run, tmp_path):
    notices, new = [], run("new", **SMALL)
    for encoder in ("vp9", "av1"):
        old = forget(run(encoder, encoders=encoder, **SMALL), "fingerprints")
        merge_results([old, new], tmp_path / "c", notify=notices.append)
    assert [notice for notice in notices if "earlier release" in notice] == [
        "car: An earlier release measured av1, and may have counted containers, banners or "
        "delimiters in the rate. Run it again to compare rates."
    ]


@pytest.mark.slow
@pytest.mark.parametrize("lacking", [(), ("missing", "fingerprints")], ids=["new", "old"])
def test_a_failure_is_kept_until_another_folder_has_its_rows(run, tmp_path, lacking):
    broken = forget(
        run("a", methods={"blend": "blend", "net": lambda a, b, t: 1 / 0}, **SMALL), *lacking
    )
    assert len(broken.failed) == 2
    unrelated = run("b", methods="repeat", **SMALL)
    still = merge_results([broken, unrelated], tmp_path / "c")
    assert still.failed == broken.failed
    repair = run("d", methods={"blend": "blend", "net": lambda a, b, t: a}, **SMALL)
    for part in (broken, still) if not lacking else (broken,):
        merged = merge_results([part, repair], tmp_path / "e")
        manifest = read_manifest(merged.out)
        assert (merged.failed, manifest["failed"], manifest["missing"]) == ((), [], [])


@pytest.mark.slow
def test_a_repaired_program_replaces_the_one_that_failed(run, tmp_path):
    good = ffmpeg_program_table("-c:v", "libx264", "-qp", "{qp}")
    bad = ffmpeg_program_table("-c:v", "libx263", "-qp", "{qp}")
    broken = run("a", encoders={"x264": {}, "mine": bad}, **SMALL | {"qp": "25,35"})
    partly, rest = (
        run(f"qp{qp}", encoders={"mine": good}, **SMALL | {"qp": qp}) for qp in (25, 35)
    )
    (failure,) = merge_results([broken, partly], tmp_path / "b").failed
    assert "QP 35" in failure
    merged = merge_results([tmp_path / "b", rest], tmp_path / "c")
    assert merged.failed == ()
    assert list(repeat_the_run(merged, tmp_path)["mse"]) == list(merged.tables["fruc"]["mse"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates",
    [
        ({"bpp": "none"}, {"qp": 30}),
        ({"qp": 30}, {"bpp": "none"}),
        ({"bpp": "none"}, {"bpp": 0.5}),
        ({"qp": 30}, {"crf": 30, "encoders": "vp9"}),
    ],
)
def test_the_pages_experiment_files_repeat_merged_runs(run, tmp_path, rates):
    parts = [run(f"p{n}", **SMALL | {"qp": None} | rate) for n, rate in enumerate(rates)]
    merged = merge_results(parts, tmp_path / "c")
    assert set(merged.tables["fruc"]["mse"]) <= set(repeat_the_run(merged, tmp_path)["mse"])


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
