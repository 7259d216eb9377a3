"""A program that was written against a release must keep working."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

import mcfruc
from mcfruc.cli.app import app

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
