"""Each public function documents its arguments, result and errors, with an example that runs."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

import mcfruc
from mcfruc.sweep.settings import RunOptions, SequenceSettings
from support import real_lumas, save_y4m


def functions_of(module):
    members = (getattr(module, name) for name in module.__all__)
    return [member for member in members if inspect.isfunction(member)]


def name_of(function):
    return function.__name__


@pytest.mark.parametrize("function", functions_of(mcfruc) + functions_of(mcfruc.model), ids=name_of)
def test_a_docstring_has_every_part(function):
    text, arguments = inspect.getdoc(function), list(inspect.signature(function).parameters)
    entries = re.findall(r"^    ([*\w, ]+):", text.partition("\nReturns:\n")[0], re.MULTILINE)
    assert sorted(re.findall(r"\w+", " ".join(entries))) == sorted(arguments)
    for heading in ("Returns", "Example", *(["Args", "Raises"] if arguments else [])):
        assert f"\n{heading}:\n" in text


# The examples of `mcfruc.model` need no files, so pytest collects them itself.
@pytest.mark.slow
@pytest.mark.parametrize("function", functions_of(mcfruc), ids=name_of)
def test_an_example_runs_in_a_folder_with_one_clip(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_y4m(tmp_path / "clip.y4m", real_lumas(25, (96, 80)))
    (example,) = doctest.DocTestFinder().find(function, globs={})
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert result.attempted and not result.failed


def test_the_reference_page_is_that_of_the_docstrings():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts/write_reference.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "Run scripts/write_reference.py"


def test_the_help_of_run_experiment_lists_every_setting():
    names = (SequenceSettings.options() | RunOptions.options()).keys() - {"paths", "skip_missing"}
    assert names <= set(re.findall(r"^    (\w+): ", inspect.getdoc(mcfruc.run_experiment), re.M))
