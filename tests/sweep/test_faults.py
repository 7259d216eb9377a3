"""However a run is spread out or cut short, it ends with the same tables."""

import json
import os
import resource
import signal
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import psutil
import pytest

from mcfruc import McfrucError, read_table, run_experiment
from mcfruc.sweep.cluster import cluster_workers
from support import (
    COMMAND,
    cli,
    encoder_calls,
    ffmpeg_wrapper,
    real_lumas,
    save_y4m,
    tables_of,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("without_plots")
SETTINGS = {"distances": "1,2", "factors": "2", "structures": "gop", "estimators": "x264"}
SETTINGS |= {"phases": 1}
RATES = "0.1,0.2,0.4"
# While the file `hold` exists, the encode at 0.2 bpp and distance 1 waits for the test.
HOLD = """
if '164k' in command and 'bframes=0' in command and os.path.exists(folder + '/hold'):
    with open(folder + '/pids', 'w') as file: print(os.getpid(), os.getppid(), file=file)
    os.rename(folder + '/pids', folder + '/held')
    while os.path.exists(folder + '/hold'): time.sleep(0.01)
"""


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return save_y4m(tmp_path_factory.mktemp("video") / "car.y4m", real_lumas(13))


@pytest.fixture
def run(video, tmp_path):
    """Runs in this process, and returns the tables."""

    def tables(out=tmp_path / "out", bpp=RATES, **changes):
        assert run_experiment(video, out, bpp=bpp, **SETTINGS, **changes).failed == ()
        return tables_of(out)

    return tables


@pytest.fixture
def serial(run, tmp_path, monkeypatch):
    monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path, HOLD))
    tables = run(tmp_path / "serial", jobs=1)
    (tmp_path / "calls.txt").unlink()
    return tables


@pytest.fixture
def arguments(video, tmp_path, serial):
    flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
    return ("run", str(video), "--out", str(tmp_path / "out"), "--bpp", RATES, *flags)


def start_until_held(arguments, folder):
    """The run, the waiting encoder's process, and the process that started that."""
    (folder / "hold").touch()
    process = subprocess.Popen(
        [*COMMAND, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test runner in the background would pass on that it ignores Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: (folder / "held").exists() or process.poll() is not None)
    return process, *map(int, (folder / "held").read_text().split())


def encoders_are_gone(folder):
    def is_running(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(is_running(int(call.split()[0])) for call in encoder_calls(folder))


def test_parallel_equals_serial(run, serial):
    assert run(jobs=4) == serial


@pytest.mark.parametrize("how", ["ctrl-c", "terminate", "kill"])
@pytest.mark.slow
def test_an_interrupted_run_keeps_the_earlier_tables_and_resumes(
    run, arguments, tmp_path, serial, how
):
    out = tmp_path / "out"
    earlier = run(bpp=0.1)
    process, *_ = start_until_held((*arguments, "--jobs", "1"), tmp_path)
    if how == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    else:
        getattr(process, how)()
    (tmp_path / "hold").unlink()
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == (-signal.SIGKILL if how == "kill" else 130)
    assert "Traceback" not in errors
    wait_until(lambda: encoders_are_gone(tmp_path))
    assert tables_of(out) == earlier
    assert bool(list(out.glob(".mcfruc-*"))) == (how == "kill")

    assert run() == serial
    assert not list(out.glob(".mcfruc-*"))
    assert len(encoder_calls(tmp_path)) == 3 + 9 + 1  # Only the interrupted encode ran twice.


@pytest.mark.slow
def test_a_killed_ffmpeg_fails_its_cell_alone(run, arguments, tmp_path, serial):
    process, encoder, _ = start_until_held(arguments, tmp_path)
    os.kill(encoder, signal.SIGKILL)
    (tmp_path / "hold").unlink()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    for expected in ("car (drop, distance 1, 164 kbit/s)", "signal 9", "command: ffmpeg", "log:"):
        assert expected in errors
    assert len(read_table(tmp_path / "out", "coding")) == 5
    assert "incomplete" in (tmp_path / "out/report.html").read_text("utf-8")
    assert run() == serial


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["measuring", "writing tables"])
def test_a_disk_that_takes_no_more_leaves_the_tables_whole(run, arguments, tmp_path, serial, stage):
    earlier = run(bpp=RATES if stage == "writing tables" else 0.1)
    done = cli(
        *arguments,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)),
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert tables_of(tmp_path / "out") == earlier
    assert not list((tmp_path / "out").glob(".mcfruc-*"))
    assert run() == serial


@pytest.fixture
def dask(tmp_path):
    """Starts a scheduler or a worker on loopback, and returns its process and the address."""
    file = tmp_path / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    options = {
        "scheduler": ("--port", "0"),
        "worker": ("--no-nanny", "--nthreads", "1", "--local-directory", tmp_path),
    }
    with ExitStack() as stack:

        def start(role):
            command = [sys.executable, "-m", "dask", role, *options[role], *local]
            process = subprocess.Popen(
                [*command, "--scheduler-file", file], stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            wait_until(lambda: file.exists() and file.read_text().endswith("}"))
            return process, json.loads(file.read_text())["address"]

        yield start


@pytest.fixture
def scheduler(arguments, dask):
    """The address of a scheduler with two worker processes."""
    _, address = dask("scheduler")
    dask("worker")
    dask("worker")
    return address


@pytest.mark.slow
def test_a_cluster_without_workers_says_so_and_waits(run, serial, dask):
    _, address = dask("scheduler")
    notices = []

    def start_a_worker_when_told(notice):
        if "has no worker" in notice:
            notices.append(notice)
            dask("worker")

    assert run(scheduler=address, notify=start_a_worker_when_told) == serial
    assert len(notices) == 1
    assert f"dask worker {address}" in notices[0]


@pytest.mark.parametrize("how", ["kill", "terminate"])
@pytest.mark.slow
def test_a_scheduler_that_dies_is_an_error_and_finished_cells_are_kept(
    run, arguments, dask, tmp_path, serial, how
):
    earlier = run(bpp=0.1)
    scheduler, address = dask("scheduler")
    worker, _ = dask("worker")
    process, encoder, _ = start_until_held((*arguments, "--scheduler", address), tmp_path)
    getattr(scheduler, how)()
    errors = process.communicate(timeout=200)[1]
    worker.kill()
    os.kill(encoder, signal.SIGKILL)
    (tmp_path / "hold").unlink()
    assert (process.returncode, "Traceback" in errors) == (1, False), errors
    assert f"scheduler at {address} is lost" in " ".join(errors.split())
    assert tables_of(tmp_path / "out") == earlier
    assert run() == serial
    assert len(encoder_calls(tmp_path)) == 3 + 9 + 1  # Only the interrupted encode ran twice.


@pytest.mark.slow
def test_a_client_with_a_stale_view_of_the_disk_equals_serial(run, serial, scheduler, stale_cache):
    assert run(scheduler=scheduler) == serial
    assert stale_cache


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_equals_serial(
    arguments, scheduler, tmp_path, serial, monkeypatch
):
    process, _, worker = start_until_held((*arguments, "--scheduler", scheduler), tmp_path)
    assert worker != process.pid
    os.kill(worker, signal.SIGKILL)
    (tmp_path / "hold").unlink()
    errors = process.communicate(timeout=200)[1]
    assert process.returncode == 0, errors
    assert tables_of(tmp_path / "out") == serial
    monkeypatch.setattr("mcfruc.results.cache.STALE_SECONDS", 0)
    with cluster_workers(scheduler) as workers:
        outcome = workers.submit(os.getpid, (tmp_path / "elsewhere.y4m",)).result()
    assert f"cannot see {tmp_path / 'elsewhere.y4m'}" in outcome.problem


@pytest.mark.slow
def test_a_users_method_runs_on_the_cluster_as_it_does_here(scheduler, video, tmp_path):
    (tmp_path / "mine.py").write_text("def hold(first, second, t):\n    return first")
    methods = ["repeat", f"{tmp_path}/mine.py:hold", lambda first, second, t: first]
    settings = {"only": "fruc", "factors": 2, "qp": 30, "methods": methods}
    result = run_experiment(real_lumas(13), tmp_path / "a", fps=30, scheduler=scheduler, **settings)
    assert result.failed == ()
    errors = result.tables["fruc"].groupby("method")["mse"].apply(list)
    assert errors["hold"] == errors["<lambda>"] == errors["repeat"]
    run_experiment(real_lumas(13), tmp_path / "b", fps=30, **settings)
    assert tables_of(tmp_path / "a") == tables_of(tmp_path / "b")


def test_an_encoder_that_fails_on_a_full_disk_stops_the_run(run, serial, tmp_path, monkeypatch):
    earlier = run(bpp=0.1)
    ffmpeg_wrapper(tmp_path, "if '-pass 2' in command: sys.exit(228)")
    free = iter([10**9])  # It fills up after the run has started.
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=next(free, 0)))
    with pytest.raises(McfrucError, match="no room to write"):
        run(bpp=0.4)
    assert tables_of(tmp_path / "out") == earlier
