"""A method from a file has a process of its own, which ends with the run."""

import pickle
import signal
import subprocess
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest

import mcfruc
from mcfruc import InputError, McfrucError, run_experiment
from mcfruc.sweep.experiment import Experiment
from support import COMMAND, cli, read_lumas, real_lumas, wait_until

FRUC = {"only": "fruc", "factors": "2,3", "bpp": "none", "frames": 13}
HOLD = "def net(a, b, t):\n    return a\n"
NOTE_PID = "import os\nwith open(__file__ + '.pids', 'a') as f: print(os.getpid(), file=f)\n"


def method(folder, source):
    (folder / "methods").mkdir(exist_ok=True)
    (folder / "methods/mine.py").write_text(NOTE_PID + source)
    return f"{folder}/methods/mine.py:net"


def pids(folder):
    return list(map(int, (folder / "methods/mine.py.pids").read_text().split()))


def is_running(pid):
    with suppress(psutil.Error):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        "import argparse\nargparse.ArgumentParser().parse_args()\n" + HOLD,
        "os.chdir(os.path.dirname(__file__))\n" + HOLD,
        "import signal, threading\nmode = threading.local()\nmode.is_set = True\n"
        "def net(a, b, t):\n    signal.signal(signal.SIGUSR1, print)\n"
        "    return mode.is_set and a\n",
        "import sys\nassert sys.stdin.read() == ''\nprint('noise')\nos.write(1, b'noise')\n" + HOLD,
    ],
    ids=["arguments", "folder", "main thread", "standard streams"],
)
def test_it_has_its_own_surroundings(tmp_path, clip, source):
    given = "--depth", 8, "--method", method(tmp_path, source)
    done = cli("upconvert", clip, "out.y4m", *given, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert np.array_equal(read_lumas(tmp_path / "out.y4m"), read_lumas(clip).repeat(2, 0)[:-1])
    assert {path.name for path in tmp_path.glob("methods/*")} == {"mine.py", "mine.py.pids"}


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(
    ("crash", "fate"), [("os.abort()", "killed by signal 6"), ("os._exit(4)", "exited with code 4")]
)
def test_a_crash_fails_only_the_row_that_caused_it(tmp_path, clip, crash, fate):
    mine = method(tmp_path, f"def net(a, b, t):\n    return a if t == 0.5 else {crash}\n")
    result = run_experiment(clip, tmp_path / "o", methods=["repeat", mine], jobs=2, **FRUC)
    assert len(result.failed) == 3  # One for each phase.
    assert all("distance 3" in failure and fate in failure for failure in result.failed)
    table = result.tables["fruc"].set_index(["method", "factor"])["mse"]
    assert list(table.index) == [("repeat", 2), ("repeat", 3), ("net", 2)]
    assert table["net", 2] == table["repeat", 2]
    assert not any(map(is_running, pids(tmp_path)))


def test_a_crash_on_import_is_a_refusal(tmp_path, clip):
    with pytest.raises(InputError, match=r"cannot be loaded.*killed by signal 6"):
        run_experiment(clip, tmp_path / "o", methods=method(tmp_path, "os.abort()"), **FRUC)


def test_what_it_prepares_stays_in_its_process_until_it_is_not_needed(tmp_path):
    source = """
import threading, weakref
class net:
    sees_outside, alive, count = True, weakref.WeakSet(), 0
    def prepare(self, picture):
        key = threading.Event()  # It cannot be pickled.
        key.picture, key.number, self.count = picture, self.count, self.count + 1
        self.alive.add(key)
        return key
    def between(self, first, second, factor, positions, outside):
        assert len(self.alive) < 12
        return [(first.picture[0] * 0 + first.number + 100 * all(outside),)]
"""
    frames = np.zeros((60, 8, 8), np.uint8)
    made = list(mcfruc.upconvert(frames, method=method(tmp_path, source), jobs=1))
    assert [frame[0, 0] for frame in made[1::2]] == [0, *range(101, 158), 58]
    assert not any(map(is_running, pids(tmp_path)))


@pytest.mark.parametrize("thread_safe", [False, True])
def test_calls_overlap_only_if_it_is_thread_safe(tmp_path, thread_safe):
    source = f"""
import time
inside = []
def net(a, b, t):
    inside.append(1); time.sleep(0.05); count = len(inside); inside.pop()
    return a * 0 + count
net.thread_safe = {thread_safe}
"""
    made = list(mcfruc.upconvert(real_lumas(12), method=method(tmp_path, source), jobs=3))
    assert (max(frame[0, 0] for frame in made[1::2]) > 1) == thread_safe


def test_one_process_serves_a_run_and_the_copies_that_a_worker_gets(tmp_path):
    mine, picture = method(tmp_path, HOLD), (real_lumas(1)[0],)
    (config := tmp_path / "e.toml").write_text(f"methods='{mine}'\n[sequences.a]\nmethods='{mine}'")
    for count in (1, 2):
        with closing(Experiment.load(config, {})) as experiment:
            for name in "aab":
                copy = pickle.loads(pickle.dumps(experiment.settings(name).methods[0]))
                copy.load().prepare(picture)
        assert len(pids(tmp_path)) == count


def test_an_idle_process_ends_and_the_next_must_find_the_same_files(tmp_path, monkeypatch):
    monkeypatch.setattr("mcfruc.fruc.method_process._IDLE_SECONDS", 0.5)
    (mine,) = Experiment.load(None, {"methods": method(tmp_path, HOLD)}).settings().methods
    loaded = mine.load()
    key = loaded.prepare((real_lumas(1)[0],))
    wait_until(lambda: not any(map(is_running, pids(tmp_path))))
    assert np.array_equal(loaded.between(key, key, 2, [1])[0][0], real_lumas(1)[0])
    mine.close()
    method(tmp_path, HOLD + "# Edited.")
    with pytest.raises(McfrucError, match="changed during the run"):
        loaded.between(key, key, 2, [1])


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "upconvert"])
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_method_that_hangs_ends_with_an_interrupted_run(tmp_path, clip, command, how):
    source = "import time\ndef net(a, b, t):\n    open('busy', 'w').close()\n    time.sleep(999)\n"
    options = ["--only", "fruc", "--methods"] if command == "run" else ["out.y4m", "--method"]
    process = subprocess.Popen(
        [*COMMAND, command, clip, *options, method(tmp_path, source)],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        # A shell's background job ignores SIGINT, and its children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until((tmp_path / "busy").exists)
    process.send_signal(how)
    assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == (130 if how == signal.SIGINT else -how)
    wait_until(lambda: not any(map(is_running, pids(tmp_path))), seconds=20)


START_CHILD = """
import subprocess, sys
child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(120)"])
with open(__file__ + ".pids", "a") as f: print(child.pid, file=f)
"""


def test_the_children_of_a_method_end_with_it(tmp_path):
    list(mcfruc.upconvert(real_lumas(2), method=method(tmp_path, START_CHILD + HOLD)))
    assert len(pids(tmp_path)) == 2
    wait_until(lambda: not any(map(is_running, pids(tmp_path))), seconds=20)


@pytest.mark.slow
def test_a_method_that_is_busy_in_c_ends_with_a_killed_run_and_so_do_its_children(tmp_path, clip):
    source = """
import ctypes
def net(a, b, t):
    open("busy", "w").close()
    ctypes.PyDLL(None).sleep(120)  # A call through PyDLL keeps the GIL.
"""
    mine = method(tmp_path, START_CHILD + source)
    command = [*COMMAND, "upconvert", clip, "out.y4m", "--method", mine]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        wait_until((tmp_path / "busy").exists)
        assert [is_running(pid) for pid in pids(tmp_path)] == [True, True]
        process.kill()
    wait_until(lambda: not any(map(is_running, pids(tmp_path))), seconds=20)
