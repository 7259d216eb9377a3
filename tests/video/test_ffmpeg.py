"""Other FFmpeg programs, and other systems' ways to fail, are handled."""

import errno
import os

import pytest
from imageio_ffmpeg import get_ffmpeg_exe

from mcfruc import InputError, upconvert_file
from mcfruc.video.ffmpeg import FFmpegError, pipe_to_ffmpeg
from support import cli, ffmpeg_wrapper


@pytest.mark.slow
def test_imageios_variable_may_hold_a_bare_name(tmp_path, clip):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/ffmpeg").symlink_to(get_ffmpeg_exe())
    env = {
        "IMAGEIO_FFMPEG_EXE": "ffmpeg",
        "PATH": f"{tmp_path}/bin{os.pathsep}{os.environ['PATH']}",
    }
    arguments = ("run", clip, "--dry-run", "--out", tmp_path / "o")
    assert cli(*arguments, env=env).returncode == 0
    done = cli(*arguments, env={"IMAGEIO_FFMPEG_EXE": "no-such-ffmpeg"})
    assert (done.returncode, "unset IMAGEIO_FFMPEG_EXE" in done.stderr) == (2, True)


def test_an_ffmpeg_before_5_1_is_refused(tmp_path, clip, monkeypatch):
    body = "if command == '-version': print('libavcodec     58.134.100'); sys.exit()"
    monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path, body))
    with pytest.raises(InputError, match=r"needs FFmpeg 5\.1"):
        upconvert_file(clip, tmp_path / "out.mp4")


def test_a_closed_pipe_as_windows_reports_it_gives_ffmpegs_log():
    with (
        pytest.raises(FFmpegError, match="Unrecognized option"),
        pipe_to_ffmpeg(["-no-such-option"]),
    ):
        raise OSError(errno.EINVAL, "Invalid argument")
