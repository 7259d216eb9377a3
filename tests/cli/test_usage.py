import re
from pathlib import Path

import pytest
from typer.main import get_command

import mcfruc
from mcfruc.cli.app import app
from mcfruc.results.schema import COLUMNS
from support import cli

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "absent.y4m"), "absent.y4m: no such file"),
        (("run", "junk.mp4"), "junk.mp4: cannot be read as video"),
        (("run", "car.y4m", "--distances", "1,x"), "--distances must be a whole number"),
        (("run", "car.y4m", "--bpp", "0.1", "--kbps", "100"), "not both"),
        (("run", "car.y4m", "--crop", "999x9"), "does not fit"),
        (("run", "car.y4m", "--out", "junk.mp4"), "cannot be used as a folder"),
        (("run", "car.y4m", "--frobnicate"), "No such option"),
        (("run", "--config", "absent.toml"), "absent.toml: cannot be read"),
        (("probe", "car.y4m", "--fps", "fast"), "--fps must be a frame rate"),
        (("fit", "absent"), "no such folder"),
        (("report", "."), "no coding.csv or fruc.csv"),
        (("predict", ".", "--distance", "0", "--bpp", "0.1"), "--distance must be"),
        (("theory", "--image-rho", "2"), "image_rho must be"),
        (("advise", "car.y4m", "--kbps", "-5"), "--kbps must be"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(tmp_path, clip, arguments, message):
    (tmp_path / "junk.mp4").write_bytes(b"junk" * 99)
    done = cli(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert done.stderr.count("Error") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["car.y4m", "junk.mp4"]


@pytest.mark.slow
def test_with_no_data_the_samples_run_and_a_summary_ends_it(tmp_path):
    done = cli(
        "run", "--frames", 7, "--only", "fruc", "--bpp", "none", cwd=tmp_path, env={"PATH": ""}
    )
    assert done.returncode == 0, done.stderr
    assert "sample clips are used" in done.stderr
    assert re.search(r"carphone_pristine +\d+ +0\.\d+ +\d", done.stdout)
    assert (tmp_path / "results/run/report.html").is_file()


@pytest.mark.slow
def test_a_bad_file_in_data_is_listed_after_the_others_have_run(tmp_path, clip):
    (tmp_path / "data").mkdir()
    clip.rename(tmp_path / "data/car.y4m")
    (tmp_path / "data/bad.y4m").touch()
    done = cli("run", "--only", "fruc", "--bpp", "none", cwd=tmp_path)
    assert (done.returncode, "car" in done.stdout) == (2, True)
    assert "bad.y4m: the file is empty" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("arguments", [("--help",), ("--version",), ("run", "--help")])
def test_help_and_version_import_nothing_heavy(arguments):
    done = cli(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert (done.returncode, "typer" in imported) == (0, True)
    assert not imported & {"numpy", "pandas", "numba", "matplotlib", "scipy", "av", "cv2"}


def test_the_manual_names_every_command_option_column_and_function():
    manual = "\n".join(path.read_text("utf-8") for path in DOCS.glob("*.md"))
    commands = get_command(app).commands
    names = {f"mcfruc {name}" for name in commands}
    for command in commands.values():
        names |= {flag for item in command.params for flag in item.opts if flag.startswith("--")}
    names |= {f"`{column}`" for columns in COLUMNS.values() for column in columns}
    names |= {*mcfruc.__all__, *mcfruc.model.__all__}
    assert sorted(name for name in names if name not in manual) == []
    assert all(getattr(mcfruc, name) for name in mcfruc.__all__)
