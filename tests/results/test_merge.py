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
        ({"videos": {"car": BIKES}}, "/a and .*/b: 'car' differs in its frames\n"),
        ({"videos": {"car": CAR[:, ::-1]}}, "'car' differs in its frames\n"),
        ({"frames": 9}, "'car' differs in its frames\n"),
        ({"border": 4, "qp": 20}, "in `border`"),
        ({"phases": 1, "qp": 20}, "in `phases`"),
        ({"encoders": "v=x264:subme=3", "qp": 20}, "in the encoder v"),
        ({"qp": None, "crf": 30}, "car, halfpel, v has qp and crf"),
    ],
)
def test_what_is_not_comparable_is_refused_by_name(run, tmp_path, other, message):
    same = SMALL | {"encoders": "v=x264:subme=2"}
    with pytest.raises(InputError, match=message):
        merge_results([run("a", **same), run("b", **same | other)], tmp_path / "c")
    assert not (tmp_path / "c").exists()


def test_unlike_borders_are_refused_in_whichever_experiment(run, tmp_path):
    given = BOTH | {"distances": 1, "factors": 2, "qp": 30}
    plain, mixed = run("a", **given), run("b", **given)
    with pytest.raises(InputError, match="'car' differs in `border`"):
        merge_results([plain, run("c", **given, only="coding", border=8)], tmp_path / "d")
    for experiment in ("coding", "fruc"):
        manifest = read_manifest(plain.out)
        manifest["settings"][experiment]["car"]["border"] = 8
        (mixed.out / "manifest.json").write_text(json.dumps(manifest))
        for parts in ([plain, mixed], [mixed, plain]):
            with pytest.raises(InputError, match="'car' differs in `border`"):
                merge_results(parts, tmp_path / "d")
    assert not (tmp_path / "d").exists()


@pytest.mark.parametrize(("only", "kind"), [("coding", "estimator"), ("fruc", "method")])
def test_two_searches_of_one_name_are_refused_even_in_different_sequences(
    run, tmp_path, only, kind
):
    given = {"only": only, "distances": 1, "factors": 2, "bpp": "none", "fps": 30, "frames": 5}
    fine, coarse = ({f"{kind}s": f"fine=full:{its}"} for its in ("step=0.25", "step=1:block=32"))
    first = run("a", **given, **fine)
    for videos in ({"car": CAR}, {"bikes": BIKES}):
        with pytest.raises(InputError, match=f"the search of the {kind} fine"):
            merge_results([first, run("b", videos, **given, **coarse)], tmp_path / "c")
    merged = merge_results([first, run("b", {"bikes": BIKES}, **given, **fine)], tmp_path / "c")
    assert list(merged.tables[only]["sequence"]) == ["car", "bikes"]


def forget(result, *sections):
    """Make a manifest like those of the releases that lacked these sections."""
    path = result.out / "manifest.json"
    manifest = json.loads(path.read_bytes())
    path.write_text(json.dumps({key: manifest[key] for key in manifest if key not in sections}))
    return result


def in_format_1(result):
    """Lay a folder out as the releases without fingerprints did."""
    for path in result.out.glob("details/*.csv"):
        path.rename(result.out / path.name)
    manifest = read_manifest(result.out) | {"format_version": 1}
    (result.out / "manifest.json").write_text(json.dumps(manifest))
    return forget(result, "fingerprints")


def repeat_the_run(result, tmp_path):
    """Run each experiment file that the page would show, and return all their rows."""
    save_y4m(tmp_path / "car.y4m", CAR)
    tables = []
    for number, text in enumerate(experiment_files(read_manifest(result.out), {}, {}).values()):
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
    with pytest.raises(InputError, match="'car' differs in the method net"):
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
    with pytest.raises(InputError, match="'car' differs in the encoder v"):
        merge_results(parts, tmp_path / "c")


@pytest.mark.slow
def test_rates_of_an_earlier_release_are_refused_if_they_were_counted_otherwise(run, tmp_path):
    def merge(encoder):
        old = in_format_1(run(f"old-{encoder}", encoders=encoder, **SMALL))
        new = run(f"new-{encoder}", encoders=encoder, **SMALL | {"qp": 40})
        return merge_results([old, new], tmp_path / encoder)

    assert set(merge("vp9").tables["fruc"]["qp"].dropna()) == {30, 40}
    with pytest.raises(InputError, match="'car' differs in the encoder av1"):
        merge("av1")


@pytest.mark.slow
def test_a_failure_is_kept_until_another_folder_has_its_rows(run, tmp_path):
    broken = run("a", methods={"blend": "blend", "net": lambda a, b, t: 1 / 0}, **SMALL)
    assert len(broken.failed) == 2 * 2  # Each phase fails at each rate.
    unrelated = run("b", methods="repeat", **SMALL)
    still = merge_results([broken, unrelated], tmp_path / "c")
    assert still.failed == broken.failed
    repair = run("d", methods={"blend": "blend", "net": lambda a, b, t: a}, **SMALL)
    for part in (broken, still):
        merged = merge_results([part, repair], tmp_path / "e")
        manifest = read_manifest(merged.out)
        assert (merged.failed, manifest["failed"], manifest["missing"]) == ((), [], [])
    unrecorded = forget(broken, "missing", "fingerprints")  # Nothing tells which rows it cost.
    assert merge_results([unrecorded, repair], tmp_path / "f").failed == broken.failed


@pytest.mark.slow
def test_a_repaired_program_replaces_the_one_that_failed(run, tmp_path):
    good = ffmpeg_program_table("-c:v", "libx264", "-qp", "{qp}")
    bad = ffmpeg_program_table("-c:v", "libx263", "-qp", "{qp}")
    broken = run("a", encoders={"x264": {}, "mine": bad}, **SMALL | {"qp": "25,35"})
    partly, rest = (
        run(f"qp{qp}", encoders={"mine": good}, **SMALL | {"qp": qp}) for qp in (25, 35)
    )
    failures = merge_results([broken, partly], tmp_path / "b").failed
    assert ["QP 35" in failure for failure in failures] == [True] * 2  # One for each phase.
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


@pytest.mark.parametrize("phases", [1, "all"])
def test_other_scored_frames_get_a_notice(run, tmp_path, phases):
    notices, given = [], SMALL | {"phases": phases}
    parts = [run("a", **given), run("b", **given | {"factors": 5})]
    merge_results(parts, tmp_path / "c", notify=notices.append)
    told = [notice for notice in notices if "end on different frames" in notice]
    assert [notice.partition(":")[0] for notice in told] == ["car"] * (phases == 1)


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
