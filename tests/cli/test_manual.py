"""The examples of the README and the tutorial run as written, and links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mcfruc.video.discovery import sample_clips
from support import COMMAND, ffmpeg, real_lumas, save_y4m

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"-?\d+\.\d+")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M)


def run_commands(text, folder):
    """Returns what the last one printed."""
    for line in text.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        command = [*{"mcfruc": COMMAND, "make": ["make"]}[program], *arguments]
        own = {"ARGS": "tests/common/test_source_checksum.py" * (arguments == ["test"])}
        done = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | own | {"MAKEFLAGS": ""},
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == 0, line + done.stdout + done.stderr
    return done.stdout


def is_alike(shown, printed):
    """The same words, and numbers as close as two builds of FFmpeg give them."""
    if NUMBER.sub("", shown).split() != NUMBER.sub("", printed).split():
        return False
    first, second = (list(map(float, NUMBER.findall(line))) for line in (shown, printed))
    return first == pytest.approx(second, rel=0.1, abs=0.1)


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, text in blocks("docs/tutorial.md"):
        if language == "sh":
            printed = run_commands(text, tmp_path)
        elif language == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        else:
            for line in filter("…".__ne__, text.splitlines()):
                assert any(is_alike(line, other) for other in printed.splitlines()), line + printed
    assert Path("distance.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_readmes_commands_run_on_small_stand_ins(tmp_path):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    # This environment, marked as installed, so that make installs nothing.
    (venv := tmp_path / ".venv").mkdir()
    for part in ("bin", "lib", "pyvenv.cfg"):
        (venv / part).symlink_to(Path(sys.prefix) / part)
    for stamp in ("has-dev", "has-samples"):
        (venv / stamp).touch()
    (tmp_path / "data").mkdir()
    small = save_y4m(tmp_path / "data/car.y4m", real_lumas(13, (96, 80)))
    ffmpeg("-i", small, "-vf", "scale=576:576", tmp_path / "ice.y4m")
    ffmpeg("-i", small, "-pix_fmt", "yuv420p", tmp_path / "in.mp4")
    shutil.copy(next(p for p in sample_clips() if "carphone" in p.name), tmp_path / "carphone.mp4")
    (tmp_path / "mine.py").write_text("def net(first, second, t):\n    return first\n")
    for language, text in blocks("README.md"):
        if language == "sh":
            printed = run_commands(text, tmp_path)
        else:
            # Only the words are compared, since another build of x264 moves the crossovers.
            # It may also make the encode in two passes worth printing.
            words = (set(re.findall("[a-zA-Z]{2,}", part)) for part in (text, printed))
            assert next(words) <= next(words)
    assert 'class="flip"' in (tmp_path / "results/reproduce/report.html").read_text("utf-8")
    assert not (tmp_path / "results/controls").exists()
    run_commands("make gop", tmp_path)
    assert (tmp_path / "results/gop/plots/compare_structures_car.pdf").exists()
    assert (tmp_path / "out.mp4").exists()


def test_every_link_leads_to_a_file_and_a_heading():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert not anchor or anchor in anchors, (page.name, name, anchor)
