"""The cache of compiled kernels may save time, but never stops a run or runs the wrong code."""

import errno
import runpy
from pathlib import Path

import pytest
from numba.core import caching, codegen, config

from mcfruc.common.jit import KernelStore

SOURCE = "from mcfruc.common.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def is_loaded(tmp_path, monkeypatch):
    """Return a function that runs a kernel as a new process would, and tells if it was cached."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernels.py").write_text(SOURCE)

    def call():
        double = runpy.run_path(str(tmp_path / "kernels.py"), run_name=__name__)["double"]
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    return call


def cache_files(folder):
    return [path for path in (folder / "cache").rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:],
    ],
    ids=["emptied", "cut", "one bit"],
)
def test_a_damaged_cache_heals(is_loaded, tmp_path, damage):
    assert [is_loaded(), is_loaded()] == [False, True]
    for path in cache_files(tmp_path):
        path.write_bytes(damage(path.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize(
    "step", [(Path, "write_bytes"), (caching._CacheLocator, "ensure_cache_path")]
)
def test_a_cache_that_cannot_be_written_stops_nothing(is_loaded, tmp_path, monkeypatch, step, code):
    def refuse(*_):
        raise OSError(code, "refused")

    monkeypatch.setattr(*step, refuse)
    assert [is_loaded(), is_loaded()] == [False, False]
    assert cache_files(tmp_path) == []


def test_each_cpu_has_its_own_file_and_refuses_anothers(is_loaded, tmp_path, monkeypatch):
    assert not is_loaded()
    (ours,) = cache_files(tmp_path)
    with monkeypatch.context() as other_node:
        other_node.setattr(codegen.JITCPUCodegen, "magic_tuple", lambda _: ("x86", "other", ""))
        assert [is_loaded(), is_loaded()] == [False, True]
    assert is_loaded()
    (theirs,) = set(cache_files(tmp_path)) - {ours}
    theirs.replace(ours)
    assert not is_loaded()


def test_two_cpus_that_write_at_once_each_keep_their_code(tmp_path, monkeypatch):
    store, replace = KernelStore(tmp_path, "double", 0), Path.replace

    def after_the_other_node(partial, target):
        monkeypatch.undo()
        store.save("new cpu", "new code")
        replace(partial, target)

    monkeypatch.setattr(Path, "replace", after_the_other_node)
    store.save("old cpu", "old code")
    assert (store.load("old cpu"), store.load("new cpu")) == ("old code", "new code")


def test_an_edited_kernel_is_compiled_again(is_loaded, tmp_path):
    is_loaded()
    (tmp_path / "kernels.py").write_text(SOURCE.replace("2 * x", "2 * x  # Edited."))
    assert not is_loaded()


def test_an_edit_to_code_that_a_kernel_may_call_compiles_it_again(is_loaded, monkeypatch):
    is_loaded()
    monkeypatch.setattr("mcfruc.common.jit.source_checksum", lambda *packages: "edited")
    assert not is_loaded()
