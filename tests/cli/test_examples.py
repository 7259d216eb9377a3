"""Every example under docs/ runs, on tiny stand-ins. test_manual.py has the tutorial's."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import textwrap
from contextlib import ExitStack
from pathlib import Path

import onnx
import pytest
from typer.main import get_command

import mcfruc
from mcfruc.cli.app import app
from mcfruc.sweep.experiment import Experiment
from mcfruc.video.ffmpeg import ffmpeg_program
from support import COMMAND, ffmpeg, real_lumas, save_y4m

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.S | re.M)
OUTPUT_LANGUAGES = ("", "text")
SMALLER = {"run": "--distances 1,2 --factors 2", "synth": "--size 112x96 --frames 13"}
FADE = (
    '<ir_version: 8, opset_import: ["" : 17]>'
    "fade (float[1,3,H,W] a, float[1,3,H,W] b, float[1] t) => (float[1,3,H,W] made)"
    "{ step = Sub(b, a)  part = Mul(step, t)  made = Add(a, part) }"
)


def examples(page):
    """(language, text) of each block that is not output, also of those inside a list."""
    found = FENCE.findall((ROOT / "docs" / page).read_text("utf-8"))
    return [
        (kind, textwrap.dedent(text)) for _, kind, text in found if kind not in OUTPUT_LANGUAGES
    ]


PAGES = sorted(
    page.name
    for page in ROOT.glob("docs/*.md")
    if page.name != "tutorial.md" and examples(page.name)
)


def commands(text):
    """(line, variables set before the program, words) of each command."""
    for line in text.replace("\\\n", " ").splitlines():
        words, variables = shlex.split(line, comments=True), {}
        while words and re.match(r"\w+=", words[0]):
            name, value = words.pop(0).split("=", 1)
            variables[name] = value
        if words:
            yield line, variables, words


def succeed(*command, **options):
    done = subprocess.run(command, input="", capture_output=True, text=True, timeout=280, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_mcfruc(name, *arguments):
    line = [name, *SMALLER.get(name, "").split(), *arguments]  # The example's own options win.
    assert not app(line, prog_name="mcfruc", standalone_mode=False), line


def stop(process):
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def run_shell(text):
    # Dask's usual port may belong to somebody's real scheduler.
    with socket.create_server(("127.0.0.1", 0)) as unused:
        text = text.replace("8786", str(unused.getsockname()[1]))
    with ExitStack() as background:
        for line, variables, words in commands(text):
            with pytest.MonkeyPatch.context() as patch:
                for name, value in variables.items():
                    patch.setenv(name, value)
                if words[-1] == "&":
                    process = subprocess.Popen(words[:-1], start_new_session=True)
                    background.callback(stop, process)
                elif "|" in words:
                    assert "fetch" not in words
                    succeed("bash", "-o", "pipefail", "-c", line)
                else:
                    assert words[0] == "mcfruc" and words[1] != "fetch", f"List in NOT_RUN: {line}"
                    run_mcfruc(*words[1:])


def run_python(text, names):
    if named := re.match(r"# (\w+\.py)\n", text):
        Path(named[1]).write_text(text)
    exec(text, names)


def save_experiment(text):
    (path := Path("scripts/example.toml")).write_text(text)
    return path


def run_toml(text):
    if not text.startswith("size"):
        smaller = {"distances": [1, 2]} if "distances" not in text else {}
        result = mcfruc.run_experiment(config=save_experiment(text), factors=2, **smaller)
        assert not result.failed and not result.refused
        return
    Path("raw.toml").write_text(text)
    Path("raw.yuv").write_bytes(bytes(416 * 240 * 3 * 2))
    assert set(mcfruc.probe("raw.yuv")["origins"].values()) == {"sidecar"}


def parse(group, name, *arguments):
    group.commands[name].make_context(name, list(arguments))


def make_knows_the_target(text):
    makefile = (ROOT / "Makefile").read_text("utf-8")
    for _, _, (program, *arguments) in commands(text):
        assert program == "make"
        assert all(f"$({word.split('=')[0]})" in makefile for word in arguments if "=" in word)
        succeed("make", "-n", *arguments, cwd=ROOT, env=os.environ | {"MAKEFLAGS": ""})


def script_takes_the_arguments(text):
    for _, _, (_, script, *arguments) in commands(text):
        # argparse checks each value up to --help, but passes over options that it does not know.
        usage = succeed(sys.executable, script, *arguments, "--help", cwd=ROOT)
        assert all(word in usage.split() for word in arguments if word.startswith("--"))


def batch_script_parses(text):
    from distributed.cli import dask_scheduler, dask_worker

    succeed("bash", "-n", "-c", text)
    for _, _, words in commands(text):
        program, *arguments = (word for word in words if word not in ("srun", "&"))
        if program == "mcfruc":
            parse(get_command(app), *arguments)
        elif program == "dask":
            command = {"scheduler": dask_scheduler, "worker": dask_worker}[arguments[0]].main
            command.make_context("dask", arguments[1:])


def experiment_loads(text):
    Path("scripts/EncoderApp").touch(0o755)
    Experiment.load(save_experiment(text), {"qp": [32]}).close()


def field_is_declared(text):
    from mcfruc.sweep import settings

    exec(f"@dataclass\nclass Settings:\n{textwrap.indent(text, '    ')}", dict(vars(settings)))


# Words that mark a block: why it cannot run as it stands, and what is checked instead.
NOT_RUN = {
    "make bench": ("takes long, and needs MVTools and the Middlebury data", make_knows_the_target),
    "make study": ("takes long, and needs the study's 24 clips", make_knows_the_target),
    "bench_sweep.py": ("is a long benchmark", script_takes_the_arguments),
    "bench_parameters.py": ("is a long benchmark", script_takes_the_arguments),
    "bench_scenes.py": ("is a long benchmark", script_takes_the_arguments),
    "bench_search.py": ("is a benchmark", script_takes_the_arguments),
    "bench_predict.py": ("is a benchmark", script_takes_the_arguments),
    "#SBATCH": ("needs SLURM and other hosts", batch_script_parses),
    "[encoders.vtm]": ("needs VTM, and the page marks it as not run", experiment_loads),
    "top_half": ("is one field of a class in the source", field_is_declared),
}


@pytest.fixture
def stand_ins(tmp_path, monkeypatch):
    """A working folder with the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    for folder in ("bin", "data", "scripts"):
        Path(folder).mkdir()
    small = save_y4m(Path("luma.y4m"), real_lumas(13, (96, 80)))
    for name in ("data/foreman_cif.yuv", "clip.y4m", "ice.y4m", "in.mp4", "film.mkv"):
        ffmpeg("-i", small, "-pix_fmt", "yuv420p", name)
    Path("data/foreman_cif.toml").write_text('size = "96x80"')
    onnx.save(onnx.parser.parse_model(FADE), "net.onnx")
    for name in ("onnx_method.py", "reproduce.toml"):
        shutil.copy(ROOT / "scripts" / name, "scripts")
    Path("bin/ffmpeg").symlink_to(ffmpeg_program())
    for name, command in ("mcfruc", COMMAND), ("dask", (sys.executable, "-m", "dask")):
        Path("bin", name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)


def with_its_programs(page):
    encoders = pytest.mark.programs("x265", "aomenc", "vpxenc", "SvtAv1EncApp", "rav1e")
    needed = {"encoder-programs.md": [encoders]}
    return pytest.param(page, marks=needed.get(page, []))


@pytest.mark.parametrize("page", [with_its_programs(page) for page in PAGES])
def test_the_examples_run(page, stand_ins, without_plots):
    if page == "report.md":  # It plots the results of the README's first command.
        run_mcfruc("run", "ice.y4m", "--out", "results/ice", "--only", "fruc")
    if page == "encoder-programs.md":  # A rate in kbit/s needs a known frame rate.
        Path("data/foreman_cif.toml").write_text('size = "96x80"\nfps = 30')
    names = {"__name__": "example"}  # A page's Python blocks go on from one another.
    runners = {
        "sh": run_shell,
        "console": lambda text: run_shell("\n".join(re.findall(r"^\$ (.*)", text, re.M))),
        "python": lambda text: run_python(text, names),
        "toml": run_toml,
    }
    for language, text in examples(page):
        print(text)
        checks = (check for mark, (_, check) in NOT_RUN.items() if mark in text)
        next(checks, runners[language])(text)


@pytest.mark.parametrize("mark", NOT_RUN)
def test_each_exception_is_for_one_block(mark):
    assert sum(mark in text for page in PAGES for _, text in examples(page)) == 1
