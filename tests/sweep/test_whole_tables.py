"""Every planned row is measured, skipped or failed, however stale the view of the disk is."""

import os
import shutil
import threading
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import pytest

from mcfruc import McfrucError, run_experiment
from mcfruc.results import cache
from mcfruc.results.cache import Cache
from mcfruc.sweep import cluster
from mcfruc.sweep.runner import Sweep
from support import real_lumas, save_y4m, tables_of

pytestmark = pytest.mark.usefixtures("without_plots")
SMALL = {"distances": 2, "factors": 2, "bpp": "0.2,0.4", "structures": "drop", "phases": 2}


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return save_y4m(tmp_path_factory.mktemp("video") / "car.y4m", real_lumas(13, (96, 80)))


@pytest.fixture
def run(video, tmp_path):
    """Returns the tables, the manifest and the kept streams."""

    def files(name="out", **changes):
        out = tmp_path / name
        assert run_experiment(video, out, keep_streams=True, **SMALL | changes).failed == ()
        return tables_of(out) | {path.name: path.read_bytes() for path in out.glob("streams/*")}

    return files


def test_remembered_failed_look_ups_change_no_table_stream_or_version(run, request):
    fresh = run("fresh")
    looked_up = request.getfixturevalue("stale_cache")
    assert run(jobs=2) == fresh
    assert looked_up
    assert sum(name.endswith(".264") for name in fresh) == 4


def test_workers_that_see_nothing_of_the_cache_give_the_same(run, monkeypatch):
    fresh, get = run("fresh"), Cache.get

    def only_here(cache, key):
        return get(cache, key) if threading.current_thread() is threading.main_thread() else None

    monkeypatch.setattr(Cache, "get", only_here)
    run(only="coding")
    assert run() == fresh


@pytest.mark.parametrize("lost", ["*.json", "*.bin"])
def test_a_cell_that_vanishes_stops_the_run(run, tmp_path, monkeypatch, lost):
    earlier, measure = run(bpp=0.2), Sweep.run
    files = list((tmp_path / "out/.cache/cells").rglob(lost))

    def measure_and_lose(*given, **options):
        measure(*given, **options)
        for path in files:
            path.unlink(missing_ok=True)

    monkeypatch.setattr(Sweep, "run", measure_and_lose)
    with pytest.raises(McfrucError, match="removed from it or damaged during the run"):
        run()
    assert tables_of(tmp_path / "out").items() <= earlier.items()


def test_a_row_that_no_task_made_stops_the_run(run, monkeypatch):
    pending = Sweep.pending
    monkeypatch.setattr(Sweep, "pending", lambda *given: dict(list(pending(*given).items())[1:]))
    with pytest.raises(McfrucError, match="during the run"):
        run()


def test_a_method_that_fails_in_one_phase_loses_only_its_own_row(video, tmp_path, stale_cache):
    odd_frame = real_lumas(13, (96, 80))[1].tobytes()

    def fussy(first, second, t):
        if first.tobytes() == odd_frame:
            raise ValueError("not this one")
        return first

    result = run_experiment(video, tmp_path, only="fruc", methods=["blend", fussy], **SMALL)
    (failure,) = result.failed
    assert "phase 1, uncompressed" in failure
    table = result.tables["fruc"]
    assert table["method"].value_counts().to_dict() == {"blend": 3, "fussy": 2}
    assert set(table["phases"]) == {2}


@pytest.fixture
def clock(monkeypatch):
    """Time passes only while a worker sleeps."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    for module in (cluster, cache):
        monkeypatch.setattr(module, "time", clock)
    return clock


def on_a_cluster_of_this_thread(inputs):
    def submit(function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future

    client = SimpleNamespace(get_executor=lambda pure: SimpleNamespace(submit=submit))
    workers = cluster._Cluster(client, "", print, inputs)
    return lambda path: workers.submit(os.getpid, (path,)).result()


def test_a_worker_waits_for_a_file_that_is_hidden_from_it(video, tmp_path, clock, monkeypatch):
    attempt = on_a_cluster_of_this_thread([])
    luma, exists = shutil.copyfile(video, tmp_path / "luma"), Path.exists
    clock.now = 1000
    monkeypatch.setattr(Path, "exists", lambda path: clock.now > 1060 and exists(path))
    assert attempt(luma).value == os.getpid()


def test_storage_that_is_not_shared_costs_one_wait_in_all(tmp_path, clock):
    videos = [tmp_path / f"{name}.y4m" for name in "abc"]
    attempt = on_a_cluster_of_this_thread(videos)
    for path in videos:
        assert f"cannot see {path}" in attempt(path).problem
    assert clock.now == pytest.approx(cache.STALE_SECONDS, abs=1)
