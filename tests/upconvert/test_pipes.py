"""`-` for Y4M on standard input and output."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import mcfruc
from support import COMMAND, read_lumas, real_lumas, save_y4m

PIPE_NAME = (*COMMAND, "upconvert", "-", "-", "--method", "blend", "--jobs", "1")
TALKATIVE = """
import os
print("loading")
def hold(first, second, t):
    os.write(1, b"working")
    return first
"""


def run(*command, **options):
    return subprocess.run(command, capture_output=True, timeout=100, check=False, **options)


@pytest.fixture
def clip(tmp_path):
    return save_y4m(tmp_path / "in.y4m", real_lumas(10, (32, 16)))


def test_a_pipe_gets_the_bytes_of_a_file_whatever_the_method_prints(clip, tmp_path):
    (tmp_path / "mine.py").write_text(TALKATIVE)
    mcfruc.upconvert_file(clip, tmp_path / "out.y4m", to_fps=50, method="repeat")
    options = ("--to-fps", "50", "--method", "mine.py:hold")
    done = run(*PIPE_NAME, *options, input=clip.read_bytes(), cwd=tmp_path)
    assert done.stdout == (tmp_path / "out.y4m").read_bytes()
    assert done.stderr.endswith(b"Wrote 17 frames to standard output: 50 fps, 0.340 s.\n")


def test_frames_come_out_before_the_input_ends_and_a_closed_pipe_ends_quietly(clip):
    data, pipes = clip.read_bytes(), dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(PIPE_NAME, **pipes) as process, ThreadPoolExecutor(1) as reader:
        try:
            process.stdin.write(data)
            process.stdin.flush()
            assert reader.submit(process.stdout.read, 3000).result(60).count(b"FRAME\n") >= 5
            process.stdout.close()
            process.stdin.close()
            assert (process.wait(60), process.stderr.read()) == (141, b"")
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "code", "message"),
    [
        (lambda data: data[:-9], 0, b"truncated; the 9 whole frames"),
        (lambda data: data + data, 0, b"several Y4M files joined"),
        (lambda data: data + b"junk\n", 2, b"no FRAME marker where frame 10"),
        (lambda data: data[:60], 2, b"no whole frame"),
        (lambda data: b"", 2, b"must be Y4M"),
    ],
)
def test_damage_in_a_pipe_is_reported(clip, spoil, code, message):
    done = run(*PIPE_NAME, input=spoil(clip.read_bytes()))
    assert (done.returncode, message in done.stderr) == (code, True)


def test_a_pipe_can_be_encoded_but_not_onto_the_file_behind_it(clip):
    before, command = clip.read_bytes(), (*COMMAND, "upconvert", "--method", "repeat", "-")
    assert run(*command, clip.with_name("out.mp4"), input=before).returncode == 0
    assert len(read_lumas(clip.with_name("out.mp4"))) == 19
    with clip.open("rb") as file:
        assert b"it is the input" in run(*command, clip, stdin=file).stderr
    assert clip.read_bytes() == before


def test_y4m_to_y4m_does_not_import_pyav(clip):
    code = "import mcfruc, sys; mcfruc.upconvert_file(*sys.argv[1:]); print('av' in sys.modules)"
    assert (
        run(sys.executable, "-c", code, clip, clip.with_name("out.y4m")).stdout.strip() == b"False"
    )
