"""What advice leaves on the disk, and how it fails there."""

import os
import resource
import signal
import subprocess
from functools import partial

import pytest

from mcfruc import run_experiment
from support import COMMAND, cli, encoder_calls, ffmpeg_wrapper, tables_of, wait_until

pytestmark = pytest.mark.slow


def test_a_runs_folder_keeps_all_its_tables(tmp_path, clip, without_plots):
    folder = tmp_path / "run"
    run_experiment(
        clip, out=folder, only="coding", qp="22,30,38", encoders="x264,x265", distances=1
    )
    before = tables_of(folder)
    assert "bd_rate.csv" in before
    done = cli("advise", clip, "--fast", "--kbps", 30, "--factors", 2, "--out", folder)
    assert done.returncode == 0, done.stderr
    after = tables_of(folder)
    assert set(after) - set(before) == {"advice.csv", "advice_bd_rate.csv"}
    assert {name: after[name] for name in before} == before


def test_a_temporary_folder_without_room_is_named(tmp_path, clip):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    temporary = tmp_path / "temporary"
    temporary.mkdir()
    done = cli("advise", clip, env={"TMPDIR": str(temporary)}, preexec_fn=limit_files, cwd=tmp_path)
    assert f"{temporary}: there is no room" in " ".join(done.stderr.split())
    assert not list(temporary.iterdir())


def test_an_out_that_cannot_be_written_is_refused_before_the_work(clip):
    done = cli("advise", clip, "--out", clip / "advice")
    assert done.returncode == 2
    assert "Errno" not in done.stderr and str(clip) in done.stderr


def test_closing_the_terminal_leaves_no_frames_behind(tmp_path, clip):
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    slow = ffmpeg_wrapper(tmp_path, "if 'libx264' in command and '-crf' in command: time.sleep(3)")
    environment = {**os.environ, "TMPDIR": str(temporary), "MCFRUC_FFMPEG": slow}
    # Under `nohup`, the command would inherit the order to ignore a closed terminal.
    undo_nohup = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(
        [*COMMAND, "advise", clip], env=environment, cwd=tmp_path, preexec_fn=undo_nohup
    ) as process:
        wait_until(lambda: list(temporary.glob("*/whole.y4m")) and encoder_calls(tmp_path))
        process.send_signal(signal.SIGHUP)
    assert process.returncode != 0
    assert not list(temporary.iterdir())
