import os
import shutil

import pytest

from mcfruc import InputError, read_table, run_experiment
from mcfruc.fruc.baselines import Blend
from mcfruc.results.folder import staged
from support import cli, encoder_calls, ffmpeg_wrapper, real_lumas, save_y4m, tables_of

pytestmark = pytest.mark.usefixtures("without_plots")
SMALL = {"distances": "1,2", "factors": "2", "bpp": "0.1,0.4", "phases": 1}


@pytest.fixture
def run(tmp_path, clip, monkeypatch):
    """Runs into one folder, and returns how many encoder processes that started."""
    monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path, ""))

    def count(paths=clip, out="out", **changes):
        before = len(encoder_calls(tmp_path))
        assert run_experiment(paths, tmp_path / out, **SMALL | changes).failed == ()
        return len(encoder_calls(tmp_path)) - before

    return count


@pytest.mark.slow
def test_only_what_is_new_is_encoded(run, tmp_path, clip):
    assert run() == 2 + 4  # A first pass per distance; FRUC shares the encodes.
    first = tables_of(tmp_path / "out")
    assert run() == 0
    assert run(bpp="0.1,0.2,0.4") == 2
    assert run(methods="halfpel,blend", border=4, keep_streams=True) == 0
    assert run([clip, save_y4m(tmp_path / "other.y4m", real_lumas(9, (64, 48)))]) == 6
    assert run() == 0
    assert tables_of(tmp_path / "out") == first
    assert run(clip.rename(tmp_path / "renamed.y4m")) == 0


@pytest.mark.slow
def test_new_content_under_the_same_name_size_and_date_is_measured_again(run, clip):
    run()
    status = clip.stat()
    save_y4m(clip, real_lumas(25, (96, 80), 30))
    os.utime(clip, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert run() == 6


def test_another_encoder_build_encodes_again(run, tmp_path):
    run()
    ffmpeg_wrapper(tmp_path, "if command == '-version': print('ffmpeg version 99', flush=True)")
    assert run() == 6


def test_a_new_version_of_a_method_measures_again(run, tmp_path, monkeypatch):
    run(methods="blend,repeat")
    monkeypatch.setattr(Blend, "between", lambda self, first, *rest: [first])
    monkeypatch.setattr(Blend, "version", Blend.version + 1)
    assert run(methods="blend,repeat") == 0
    errors = read_table(tmp_path / "out", "fruc").groupby("method")["mse"].apply(list)
    assert errors["blend"] == errors["repeat"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: data.replace(b"1", b"2")]
)
def test_damaged_entries_are_computed_again(run, tmp_path, damage):
    run()
    before = tables_of(tmp_path / "out")
    for path in (tmp_path / "out/.cache/cells").glob("*/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert run() == 6
    assert tables_of(tmp_path / "out") == before


@pytest.mark.slow
def test_a_dry_run_lists_what_is_cached_and_writes_nothing(run, tmp_path, clip):
    flags = ("--distances", "1,2", "--factors", 2, "--phases", 1, "--dry-run")
    done = cli("run", clip, "--out", tmp_path / "out", "--bpp", "0.1,0.4", *flags)
    assert (done.stdout.count("to run"), (tmp_path / "out").exists()) == (6, False)
    run()
    before = sorted((tmp_path / "out").rglob("*"))
    done = cli("run", clip, "--out", tmp_path / "out", "--bpp", "0.1,0.3", *flags)
    assert (done.stdout.count("to run"), done.stdout.count("cached")) == (2, 4)
    assert "Time: about" in done.stderr
    assert sorted((tmp_path / "out").rglob("*")) == before


def test_a_run_removes_only_its_own_files(run, tmp_path):
    run(keep_streams=True)
    own = list((tmp_path / "out/streams").iterdir())
    foreign = [tmp_path / "out" / name for name in ("notes.csv", "streams/mine.264")]
    for path in foreign:
        path.write_text("mine")
    run()
    assert len(own) == 4
    assert [path.exists() for path in (*own, *foreign)] == [False] * 4 + [True] * 2


def test_somebody_elses_table_is_not_overwritten(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/coding.csv").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        run()


def test_a_second_run_into_a_busy_folder_is_refused(tmp_path, clip):
    with staged(tmp_path / "out") as staging:
        done = cli("run", clip, "--out", tmp_path / "out")
        assert staging.path.is_dir()
    assert done.returncode == 2
    assert "another run is writing" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("edited", [False, True])
def test_tables_of_other_frames_are_never_left_to_be_fitted(run, tmp_path, edited):
    run()
    shutil.rmtree(tmp_path / "out/.cache")
    with (tmp_path / "out/coding.csv").open("a") as table:
        table.write("\n" * edited)
    earlier = (tmp_path / "out/coding.csv").read_bytes()
    run(only="fruc", start=4)
    left = {path.name for path in (tmp_path / "out").rglob("coding*")}
    assert left == {f"{name}.csv.outdated" for name in ("coding", "coding_frames", "coding_acf")}
    assert (tmp_path / "out/coding.csv.outdated").read_bytes() == earlier


def test_the_other_experiments_tables_stay_only_if_its_settings_agree(run, tmp_path):
    out, notices = tmp_path / "out", []
    run()
    earlier = (out / "fruc.csv").read_bytes()
    run(only="coding", notify=notices.append)
    assert (out / "fruc.csv").read_bytes() == earlier
    assert not list(out.rglob("*.outdated"))
    assert not any("earlier FRUC tables" in notice for notice in notices)

    run(only="coding", border=24, notify=notices.append)
    assert not list(out.rglob("fruc*.csv"))
    assert (out / "fruc.csv.outdated").read_bytes() == earlier
    assert set(read_table(out, "points")["experiment"]) == {"coding"}
    assert "The earlier FRUC tables are no part of this run: 'car' differs in `border`." in notices
    assert any(str(out / "fruc.csv.outdated") in notice for notice in notices)
