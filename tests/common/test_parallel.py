"""The process pool gives results in order, shows errors, and leaves no worker behind."""

import os
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from mcfruc import McfrucError
from mcfruc.common.parallel import ProcessPool
from mcfruc.common.spelling import keyword, option_name, using
from support import tables_of


def in_a_worker(pool, action):
    """Keep this process busy with calls that do nothing, until a worker has taken one."""
    parent = os.getpid()

    def call():
        return time.sleep(0.02) if os.getpid() == parent else action()

    return next(filter(None, pool.map([call] * 3000)))


def test_a_worker_shares_the_calls_and_ends_with_the_pool():
    with ProcessPool(2) as pool:
        assert list(pool.map([partial(pow, 2, power) for power in range(4)])) == [1, 2, 4, 8]
        worker = in_a_worker(pool, os.getpid)
    assert worker != os.getpid()
    assert not psutil.pid_exists(worker)


def test_a_worker_names_options_as_its_caller_does():
    with ProcessPool(2) as pool:
        name_it = partial(option_name, "pix_fmt")
        with using(keyword):
            assert in_a_worker(pool, name_it) == "`pix_fmt`"
        assert in_a_worker(pool, name_it) == "--pix-fmt"


def test_one_core_needs_no_worker():
    with ProcessPool(1) as pool:
        assert list(pool.map([os.getpid])) == [os.getpid()]


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (partial(int, "x"), ValueError, "invalid literal"),
        (partial(os._exit, 3), McfrucError, "worker process has died"),
    ],
)
def test_a_failure_in_a_worker_is_raised_here(action, error, message):
    with pytest.raises(error, match=message), ProcessPool(2) as pool:
        in_a_worker(pool, action)


def test_a_script_without_a_main_guard_runs_once(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import os\nfrom mcfruc.common.parallel import ProcessPool\nprint('ran')\n"
        "with ProcessPool(2) as pool: list(pool.map([os.getpid] * 9))"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("ran\n", "")


@pytest.mark.slow
@pytest.mark.parametrize(
    "pool",
    [
        "multiprocessing.get_context('fork').Pool(1)",
        "multiprocessing.get_context('spawn').Pool(1)",
        "concurrent.futures.ProcessPoolExecutor(1)",
    ],
)
def test_a_run_works_in_a_users_own_pool(tmp_path, clip, pool):
    (script := tmp_path / "script.py").write_text(f"""
import concurrent.futures, multiprocessing
import mcfruc, mcfruc.common.values
mcfruc.common.values.available_cores = lambda: 2
def hold(first, second, t):
    return first
def run(out):
    settings = dict(only="fruc", factors="2,3", bpp="none", methods=hold, no_report=True)
    return mcfruc.run_experiment({str(clip)!r}, out, **settings)
if __name__ == "__main__":
    run("here")
    with {pool} as pool:
        (result,) = pool.map(run, ["there"])
    print(result.out)
""")
    command = [sys.executable, script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout) == (0, "there\n"), done.stderr
    assert tables_of(tmp_path / "there") == tables_of(tmp_path / "here")


@pytest.mark.parametrize("action", ["int('x')", "os._exit(3)"])
def test_workers_are_stopped_cleanly_with_no_program_on_the_path(action):
    script = f"""
import os, time
from mcfruc import McfrucError
from mcfruc.common.parallel import ProcessPool
parent = os.getpid()
def call():
    return time.sleep(0.02) if os.getpid() == parent else {action}
try:
    with ProcessPool(2) as pool:
        list(pool.map([call] * 3000))
except (ValueError, McfrucError):
    print("stopped")
"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PATH": ""},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "stopped\n", "")
