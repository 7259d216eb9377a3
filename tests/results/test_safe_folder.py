"""A results folder has one writer, and changes wholly or not at all."""

import errno
import fcntl
import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from mcfruc import InputError, McfrucError
from mcfruc.results.folder import staged

OLD = ("coding.csv", "details/fits.csv", "fruc.csv", "plots/old.png", "details/points.csv")
NEW = ("claims.csv", "coding.csv", "fruc.csv", "plots/new.png")


def publish(folder, names, text):
    with staged(folder) as staging:
        for name in names:
            (staging.path / name).parent.mkdir(exist_ok=True)
            (staging.path / name).write_text(text)
        staging.replace_results(text)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def out(tmp_path):
    publish(tmp_path / "out", OLD, "old")
    (tmp_path / "out/details/points.csv").write_text("edited")
    return tmp_path / "out"


def refuse_moves(monkeypatch, is_refused):
    replace = Path.replace

    def as_on_windows(source, target):
        if is_refused(source, target):
            raise PermissionError(errno.EACCES, "it is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)


@pytest.mark.parametrize("name", [*OLD, "plots/new.png", ".written.json"])
def test_a_file_that_is_held_open_leaves_the_folder_as_it_was(out, monkeypatch, name):
    before = contents(out)
    refuse_moves(monkeypatch, lambda *paths: out / name in paths)
    with pytest.raises(McfrucError, match=f"{name}: it cannot be replaced.*Excel.*close it"):
        publish(out, NEW, "new")
    assert contents(out) == before
    monkeypatch.undo()
    publish(out, NEW, "new")
    visible = {name: text for name, text in contents(out).items() if name[0] != "."}
    assert visible == dict.fromkeys(NEW, "new") | {"details/points.csv.outdated": "edited"}


def test_a_publish_that_is_killed_at_any_point_is_never_mixed_and_is_undone(out, monkeypatch):
    before, moments = contents(out), []

    def copy_this_moment(*_):
        moments.append(shutil.copytree(out, out.with_name(str(len(moments)))))

    with monkeypatch.context() as patch:
        refuse_moves(patch, copy_this_moment)
        publish(out, NEW, "new")
    assert len(moments) > len(OLD) + len(NEW)
    for folder in moments:
        tables = [*folder.glob("*.csv"), *folder.glob("details/*.csv")]
        assert not {"old", "new"} <= {path.read_text() for path in tables}
        with staged(folder):
            pass
        assert contents(folder) == before


def test_earlier_results_that_cannot_be_put_back_are_kept_for_the_next_command(out, monkeypatch):
    before = contents(out)
    with monkeypatch.context() as patch:
        refuse_moves(patch, lambda _, target: target == out / "fruc.csv")
        with pytest.raises(McfrucError, match="cannot be put back"):
            publish(out, NEW, "new")
    with staged(out):
        pass
    assert contents(out) == before


def test_a_folder_in_a_tables_place_is_left_alone(out):
    (out / "claims.csv").mkdir()
    (out / "claims.csv/mine").write_text("mine")
    before = contents(out)
    with pytest.raises(McfrucError, match=r"claims\.csv: it cannot be replaced"):
        publish(out, NEW, "new")
    assert contents(out) == before


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_named_as_that(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(InputError, match="gives no file locks"):
        publish(tmp_path / "new/out", NEW, "new")
    assert list(tmp_path.iterdir()) == []


def test_a_lock_file_that_was_deleted_meanwhile_admits_no_second_writer(tmp_path, monkeypatch):
    out, flock = tmp_path / "out", fcntl.flock
    with ExitStack() as first, ExitStack() as third:
        first.enter_context(staged(out))

        def after_a_change_of_hands(*arguments):
            monkeypatch.undo()
            first.close()
            assert not out.exists()
            third.enter_context(staged(out))
            flock(*arguments)

        monkeypatch.setattr(fcntl, "flock", after_a_change_of_hands)
        for _ in range(2):  # The refused one must also leave the holder's lock in place.
            with pytest.raises(InputError, match="another run is writing"):
                publish(out, NEW, "new")
