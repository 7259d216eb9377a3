"""The limits on what a user can state, and the message for a fault of our own."""

import builtins
import io
import os
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import mcfruc
from made_tables import write_tables
from mcfruc import InputError
from mcfruc.cli import main
from mcfruc.cli.app import app
from mcfruc.common import values
from mcfruc.common.parallel import ProcessPool
from mcfruc.sweep.workers import attempt, local_workers

BEYOND = {
    "run car.y4m": (
        "--phases 100000000 --distances 100000000; --distances 10001; --factors 10001; "
        "--phases 10001; --border 8193; --start 1000000001; --frames 1000000001; --jobs 4097; "
        "--crop 16385x1; --size 1x16385; --fps 100001; --bpp 17; --kbps 2000001; --qp 64; "
        "--paper-kbps 2000001; --crf 64; --memory 10001; --displacement-variance 10001"
    ),
    "fit .": "--memory 10001; --displacement-variance 1e308; --jobs 4097; --jobs 0",
    "report .": "--jobs 4097",
    "predict .": "--distance 10001 --bpp 1; --bpp 17 --distance 1",
    "synth a.y4m": (
        "--frames 100001; --memory 10001; --size 16384x16384; --memory 10000; --velocity 1e300,0; "
        "--acceleration 0,16385; --image-variance 1e7; --innovation-variance 1e7; --basic-noise 1e7"
    ),
    "theory": (
        "--memory 10001; --alpha 11; --beta 1e7; --step 101; --gamma 1e7; --motion-energy 1e7; "
        "--fps 1e-300; --fps 1e6; --bpp 17"
    ),
}


@pytest.mark.parametrize("command", BEYOND)
def test_a_value_beyond_its_limit_is_refused_by_name(tmp_path, clip, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    for words in map(str.split, BEYOND[command].split(";")):
        done = CliRunner().invoke(app, [*command.split(), *words])
        assert isinstance(done.exception, InputError) or done.exit_code == 2, words
        assert any(flag in f"{done.exception} {done.output}" for flag in words[::2]), words
    assert list(tmp_path.iterdir()) == [clip]


def test_long_lists_and_their_products_are_refused(tmp_path, clip):
    with pytest.raises(InputError, match="at most 1000 values"):
        mcfruc.run_experiment(clip, tmp_path / "o", distances=range(1, 10**12))
    with pytest.raises(InputError, match="the limit is 100000"):
        mcfruc.run_experiment(
            clip, tmp_path / "o", distances=range(1, 999), kbps=range(1, 999), phases="all"
        )


def test_a_synthetic_video_must_fit_on_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("mcfruc.jobs.synth.free_bytes", lambda _: 10**6)
    done = CliRunner().invoke(app, ["synth", str(tmp_path / "a.y4m")])
    assert "it needs 7 MB, and the disk has 1 MB free" in str(done.exception)


def test_a_containers_quota_limits_the_workers(monkeypatch):
    quota, real_open, exists = "/sys/fs/cgroup/cpu.max", open, os.path.exists

    def open_quota(path, *args, **options):
        return io.StringIO("200000 100000") if path == quota else real_open(path, *args, **options)

    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(builtins, "open", open_quota)
    with local_workers(None) as workers:
        assert (workers.slots(), *map(values.cores, (None, 64, 1))) == (2, 2, 2, 1)


@pytest.mark.parametrize("command", ["fit", "report"])
def test_fit_and_report_take_jobs(tmp_path, monkeypatch, without_plots, command):
    folder = write_tables(tmp_path / "o", lambda distance, *_: distance, (1, 2), [np.nan])
    asked = []
    monkeypatch.setattr("mcfruc.common.values.available_cores", lambda: 8)
    monkeypatch.setattr(
        "mcfruc.jobs.refit.ProcessPool", lambda cores, _: asked.append(cores) or ProcessPool(1)
    )
    done = CliRunner().invoke(app, [command, str(folder), "--jobs", "3"])
    assert (done.exit_code, asked) == (0, [3])


@pytest.mark.parametrize(
    ("error", "start"),
    [(KeyError("x"), "mcfruc met an unexpected KeyError"), (MemoryError(), "There is not enough")],
)
def test_a_fault_is_explained_before_any_traceback(monkeypatch, capsys, error, start):
    def fail(*args, **options):
        raise error

    assert attempt(fail).problem.startswith(start)
    for setting in (
        "gc.freeze",
        "gc.set_threshold",
        "signal.signal",
        "mcfruc.cli._keep_freed_memory",
    ):
        monkeypatch.setattr(setting, lambda *_: None)
    monkeypatch.setattr("mcfruc.jobs.refit.fit_results", fail)
    monkeypatch.setattr(sys, "argv", ["mcfruc", "fit", "."])
    with pytest.raises(SystemExit, match="1"):
        main()
    assert capsys.readouterr().err.startswith(f"Error: {start}")
