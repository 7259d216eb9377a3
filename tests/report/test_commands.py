"""The page's own commands, run as a reader would paste them, with no environment active."""

import html
import re
import shlex
import subprocess

import pytest

from mcfruc import read_table
from support import cli, real_lumas, save_y4m, tables_of

pytestmark = pytest.mark.slow


def commands(folder, kind):
    page = (folder / "report.html").read_text("utf-8")
    found = re.findall(f'<code class="{kind}">(.*?)</code>', page, re.S)
    return list(dict.fromkeys(map(html.unescape, found)))


def paste(command, folder):
    done = subprocess.run(
        shlex.split(command), cwd=folder, env={"PATH": ""}, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, command + done.stderr


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    (tmp_path / "my videos").mkdir()
    save_y4m(tmp_path / "my videos/car.y4m", real_lumas(25, (96, 80)))
    return tmp_path


def test_the_command_repeats_the_run_with_every_setting(home):
    save_y4m(home / 'my videos/b "é".y4m', real_lumas(7, (64, 48)))
    (home / "mine.py").write_text("def first(first, second, t):\n    return first\n")
    (home / "first.toml").write_text(
        "paths = 'my videos'\n[sequences.car]\nframes = 9\nfps = 29.97"
    )
    options = "--only fruc --factors 2 --qp 30 --memory 3 --pictures --methods mine.py:first"
    assert (
        cli("run", "--config", "first.toml", "--out", "a", *options.split(), cwd=home).returncode
        == 0
    )
    (command,) = commands(home / "a", "command repeat")
    paste(f"{command} --out b", home)
    assert tables_of(home / "a") == tables_of(home / "b")
    assert "pictures.csv" in tables_of(home / "b")
    assert "my videos" not in (home / "a/report.html").read_text("utf-8")


def test_each_remedy_runs_and_is_then_no_longer_asked_for(home):
    poor = "--only coding --phases 1 --distances 1,2 --bpp 0.2 --estimators x264 --frames 7"
    assert cli("run", "my videos", "--out", "out", *poor.split(), cwd=home).returncode == 0
    followed = []
    while remedies := commands(home / "out", "remedy"):
        assert remedies[0] not in followed
        followed.append(remedies[0])
        paste(remedies[0], home)
    options = {shlex.split(command)[-2] for command in followed}
    assert options >= {"--only", "--phases", "--distances", "--bpp"}
    claims = read_table(home / "out", "claims")
    assert not claims["remedy"].str.contains("--").any()
    assert set(claims["experiment"]) == {"coding", "fruc"}
