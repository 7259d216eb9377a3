"""A program that was written against a release must keep working."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

import mcfruc
from mcfruc.cli.app import app
from mcfruc.fit.models import MODELS

ROOT = Path(__file__).parents[2]
RELEASED = tomllib.loads((Path(__file__).parent / "released.toml").read_text())


def test_options_and_targets_are_still_there():
    commands = get_command(app).commands
    for name, flags in RELEASED["options"].items():
        assert set(flags) <= {flag for item in commands[name].params for flag in item.opts}
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(RELEASED["targets"]) <= set(targets)


@pytest.mark.parametrize("module", [mcfruc, mcfruc.model])
def test_names_keep_their_arguments_and_need_no_new_ones(module):
    for name, arguments in RELEASED[module.__name__].items():
        assert name in module.__all__
        now = inspect.signature(getattr(module, name)).parameters if arguments else {}
        positional = [key for key in now if now[key].kind == now[key].POSITIONAL_OR_KEYWORD]
        assert set(arguments) <= set(now)
        assert positional[: len(arguments)] == arguments[: len(positional)]
        assert all(now[key].default is not now[key].empty for key in set(now) - set(arguments))


def test_columns_keep_their_names_and_places(tmp_path, clip, without_plots):
    result = mcfruc.run_experiment(
        clip, tmp_path / "o", distances="1,2", factors=2, bpp=0.2, pictures=True
    )
    now = {
        path.stem: path.read_text().split("\n")[0].split(",") for path in result.out.glob("*.csv")
    }
    now["advice"] = list(mcfruc.advise(clip, 100, factors=2))
    now["predict"] = list(mcfruc.predict(result.out, 3, 0.2))
    # tests/report/test_paper.py checks pairs.csv, which only `make paper` writes.
    for name in RELEASED["columns"].keys() - {"pairs"}:
        assert now[name][: len(RELEASED["columns"][name])] == RELEASED["columns"][name]
    assert set(result.tables) == set(now) - {"advice", "predict"}


def test_a_further_model_moves_no_column(tmp_path, clip, without_plots, monkeypatch):
    monkeypatch.setitem(MODELS, "further", MODELS["extended"])
    result = mcfruc.run_experiment(clip, tmp_path / "o", only="fruc", bpp=[0.1, 0.2, 0.5])
    points, released = result.tables["points"], RELEASED["columns"]["points"]
    assert list(points)[: len(released)] == released
    assert list(points)[-1] == "further"
    assert points["further"].notna().all()
    assert points["further"].equals(points["extended"])
