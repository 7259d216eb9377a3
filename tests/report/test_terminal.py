"""The text that ends a run, and the line that says what a run lacks."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from made_tables import write_tables
from mcfruc import read_table, run_experiment
from mcfruc.report.repeat import REPRODUCE, REPRODUCE_BPP, what_reproduce_adds
from mcfruc.report.terminal import closing_summary
from mcfruc.results.manifest import empty_manifest, read_manifest
from mcfruc.sweep.experiment import Experiment
from support import cli, real_lumas

REPRODUCE_FILE = Path(__file__).parents[2] / "scripts/reproduce.toml"


def test_it_ends_with_the_parameters_and_the_verdicts_within_100_columns(tmp_path):
    spreads = {"a": 1, "[b]": 2000, "long_name_" * 12: 0.001}
    options = {"spreads": spreads, "phase": "all"}
    fruc = {"experiment": "fruc", "known": lambda d, mse, frames: 3 + d + frames % 3}
    write_tables(tmp_path, lambda d, m, f: d**3 + m + f % 5, (2, 4, 6), **options, **fruc)
    write_tables(tmp_path, lambda d, m, f: 5 + 3 * d + m + f % 5, **options)
    printed = cli("fit", tmp_path).stdout
    assert max(map(len, printed.splitlines())) <= 100
    table = read_table(tmp_path, "parameters").set_index(["sequence", "model", "parameter"])
    cited = table.loc["a", "physical", "innovation_variance"]
    assert re.search(rf"\na +2312 +0.9500 +{cited['value']:.3g} \({cited['low']:.3g} to ", printed)
    assert "\n[b] " in printed
    ending = " ".join(printed.split()).partition("by FRUC halfpel:")[2]
    assert "distance: fails on 3. The curve steepens at the longer distances. Run more" in ending


@pytest.fixture(scope="module")
def still_run(tmp_path_factory):
    """A run with two steps on a picture that stands still, where a finer step gains nothing."""
    frames = [real_lumas(1, (64, 48))[0]] * 13
    searches = "full,whole=full:step=1,quarter=full:step=0.25"
    small = {"only": "coding", "structures": "drop", "distances": 1, "bpp": "none", "fps": 30}
    out = tmp_path_factory.mktemp("still")
    return run_experiment(frames, out, estimators=searches, no_report=True, jobs=1, **small)


def paragraphs(folder):
    return "\n".join(part for part in closing_summary(folder) if isinstance(part, str))


def test_a_verdict_on_the_search_term_says_why_and_what_to_run_once(still_run):
    first, second = still_run.tables["checks"].query("check == 'displacement_ratio'").itertuples()
    assert (first.verdict, first.reason) == ("fails", second.reason)
    text = " ".join(paragraphs(still_run.out).split())
    assert text.count(f"Fails: {first.reason} {first.remedy}") == 1


def test_suggested_options_that_take_several_lines_can_be_pasted_into_a_shell(still_run):
    text = paragraphs(still_run.out)
    assert max(map(len, text.splitlines())) <= 100
    options = re.search(r"again\s+with\s+`(.*?)`", text, re.DOTALL)[1]
    assert "\n" in options
    one_line = what_reproduce_adds(read_manifest(still_run.out), has_pictures=False)
    assert f"`{options}`".replace("\\\n", "") in one_line


def lacking(config=None, flags=(), has_pictures=False, links=()):
    settings = Experiment.load(config, dict(flags)).settings()
    manifest = empty_manifest() | {"links": list(links)}
    manifest["settings"] = {experiment: {"a": settings.record()} for experiment in settings.only}
    return what_reproduce_adds(manifest, has_pictures)


def test_make_reproduce_lacks_nothing():
    wanted = tomllib.loads(REPRODUCE_FILE.read_text("utf-8"))
    assert {
        "bpp": REPRODUCE_BPP,
        **REPRODUCE["coding"],
        **REPRODUCE["fruc"],
    }.items() <= wanted.items()
    assert lacking(REPRODUCE_FILE, has_pictures=True, links=["controls"]) == ""


@pytest.mark.parametrize(
    "flags",
    [
        {},
        {"only": "fruc", "bpp": "none", "methods": "curved"},
        {"distances": "1,8"},
        {"bpp": "0.3", "phases": "2"},
    ],
)
def test_the_options_of_that_line_complete_a_run_and_take_nothing_away(flags):
    line = lacking(flags=flags)
    assert "make controls" in line
    *words, last = shlex.split(re.search("with `(.*?)`", line)[1])
    added = {
        flag.removeprefix("--"): value for flag, value in zip(words[::2], words[1::2], strict=True)
    }
    assert last == "--pictures"
    assert lacking(flags=flags | added, has_pictures=True, links=["controls"]) == ""
    for name in flags.keys() - {"bpp", "phases"}:
        assert set(flags[name].split(",")) <= set(added[name].split(","))


def test_that_line_lists_numbers_in_order():
    line = lacking(flags={"factors": "2,3", "distances": "5"})
    assert "--factors 2,3,4,6 " in line
    assert "--distances 1,2,3,4,5,6 " in line
