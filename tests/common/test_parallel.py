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
