"""Nothing is fitted, drawn or compiled twice, and a run's cost is known beforehand."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import psutil
import pytest

from mcfruc import InputError, fit_results, run_experiment, write_report
from mcfruc.common.parallel import ProcessPool
from mcfruc.results.schema import table_file
from support import cli, real_lumas, save_y4m, tables_of, wait_until

SMALL = {
    "distances": "1,2",
    "factors": 2,
    "bpp": 0.3,
    "structures": "drop",
    "estimators": "halfpel",
}


@pytest.fixture
def videos(tmp_path):
    return [save_y4m(tmp_path / f"{n}.y4m", real_lumas(9, (64, 48), 10 * n)) for n in range(3)]


@pytest.fixture
def jobs(monkeypatch):
    """The sequence of each fit and each figure that is made; None for a figure of all."""
    made, map_calls = [], ProcessPool.map

    def noting(pool, calls):
        for call in calls:
            spec = call.args[0] if isinstance(call, partial) else call.__self__
            made.extend([spec.keys.get("sequence")] if hasattr(spec, "keys") else [])
        return map_calls(pool, calls)

    monkeypatch.setattr(ProcessPool, "map", noting)
    return made


def files_of(folder):
    paths = [*folder.glob("plots/*"), *folder.glob("report*"), *folder.glob("details/report*")]
    return tables_of(folder) | {path.name: path.read_bytes() for path in paths}


@pytest.mark.slow
def test_an_added_clip_is_all_that_is_fitted_and_drawn_and_the_files_are_the_same(
    videos, tmp_path, jobs
):
    out = tmp_path / "out"
    run_experiment(videos[::2], out, jobs=2, **SMALL)
    assert jobs.count("0") == jobs.count("2") > 0
    jobs.clear()
    run_experiment(videos, out, jobs=2, **SMALL)
    assert set(jobs) == {"1", None}
    grown = files_of(out)
    fit_results(out)
    write_report(out)
    assert files_of(out) == grown


def test_damaged_parts_are_made_again(videos, tmp_path, without_plots):
    out = tmp_path / "out"
    before = tables_of(run_experiment(videos[0], out, **SMALL).out)
    parts = [path for path in out.glob(".cache/cells/*/*.bin") if path.read_bytes()[:2] == b"[{"]
    entries = out.glob(".cache/cells/*/*.json")
    parts += [path for path in entries if b"coding_acf" in path.read_bytes()]  # The formatted rows.
    for number, path in enumerate(parts):
        data = path.read_bytes()
        path.write_bytes(data.replace(b"1", b"2") if number else data[:-9])
    (out / table_file("fits")).unlink()
    assert len(parts) == 3
    assert tables_of(run_experiment(videos[0], out, **SMALL).out) == before


def test_a_run_that_cannot_fit_is_refused_before_any_encode(videos, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1_000_000))
    with pytest.raises(InputError, match=r"needs about \d MB, and the disk has 1 MB free"):
        run_experiment(videos[0], tmp_path / "out", **SMALL)
    assert not list(tmp_path.glob("out/.cache/cells/*/*.bin"))


@pytest.mark.slow
def test_a_dry_run_estimates_the_disk_that_the_run_then_takes(tmp_path):
    video, out = save_y4m(tmp_path / "a.y4m", real_lumas(25, clip="bikes")), tmp_path / "out"
    options = "--out", out, "--only", "fruc", "--factors", 2, "--bpp", "0.5,1"
    said = cli("run", video, *options, "--dry-run").stderr
    assert re.search(r"Time: about \d+:\d\d", said)
    assert not out.exists()
    assert cli("run", video, *options).returncode == 0
    taken = video.stat().st_size + sum(p.stat().st_size for p in out.rglob("*") if p.is_file())
    assert int(re.search(r"Disk: about (\d+) MB", said)[1]) == pytest.approx(taken / 1e6, rel=0.3)


@pytest.mark.slow
def test_compiling_is_announced_once_and_changes_no_table(videos, tmp_path):
    options = "--only", "coding", "--estimators", "x264", "--distances", 1, "--bpp", "0.001,1"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    runs = [
        cli("run", videos[0], "--out", tmp_path / out, "--jobs", 2, *options, env=cache)
        for out in "ab"
    ]
    assert [(done.returncode, "Compiling" in done.stderr) for done in runs] == [
        (0, True),
        (0, False),
    ]
    assert tables_of(tmp_path / "a") == tables_of(tmp_path / "b")


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_an_interrupted_run(videos, tmp_path, how):
    script = "import loky, mcfruc.cli as c; loky.cpu_count = lambda: 2; c.main()"
    command = [sys.executable, "-c", script, "run", *videos, "--out", tmp_path / "out"]
    process = psutil.Popen(
        command,
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        # A shell's background job ignores SIGINT, and its children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: list(tmp_path.glob(f"out/.mcfruc-*/staging/{table_file('fits')}")))
    children = process.children(recursive=True)
    assert any("loky" in " ".join(child.cmdline()) for child in children)
    process.send_signal(how)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if how == signal.SIGINT else -how)
    wait_until(lambda: not any(map(is_running, children)), seconds=20)


def is_running(process):
    with suppress(psutil.Error):
        return process.status() != psutil.STATUS_ZOMBIE
