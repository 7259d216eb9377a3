from pathlib import Path

import pytest

from mcfruc import InputError, read_table, run_experiment
from mcfruc.sweep.experiment import Experiment
from mcfruc.sweep.settings import SequenceSettings
from support import real_lumas, save_y4m

SCRIPTS = Path(__file__).parents[2] / "scripts"
TEXT = """\
paths = ["clips"]
distances = [3, 1]
bpp = [0.1]
crop = "64x48"

[sequences.fast]
kbps = 300
crop = "32x32"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_flags_beat_a_sequences_settings_which_beat_the_files(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    experiment = Experiment.load(path, {})
    assert (experiment.paths, experiment.out) == ((tmp_path / "clips",), Path("results/mine"))
    assert experiment.settings("slow") == SequenceSettings(
        distances=(1, 3), bpp=(0.1,), crop=(64, 48)
    )
    fast = SequenceSettings(distances=(1, 3), bpp=(), kbps=(300,), crop=(32, 32))
    assert experiment.settings("fast") == fast
    flagged = Experiment.load(path, {"crop": "16x16", "bpp": "0.3"}).settings("fast")
    assert flagged == SequenceSettings(distances=(1, 3), bpp=(0.3,), crop=(16, 16))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("distanses = [1]", "Did you mean 'distances'"),
        ("[sequences.a]\ncorp = '8x8'", "Did you mean 'crop'"),
        ("methods = ['halfpell']", "Did you mean 'halfpel'"),
        ("bpp = 0,5", "decimal point"),
        ("distances = [1.5]", "whole number"),
        ("bpp = [0.1]\nkbps = [100]", "not both"),
        ("keep_cuts = 'no'", "true or false"),
        ("keep_cuts = True", "lower case"),
        ('paths = "C:\\Users"', "single quotes"),
        ("```toml\nqp = 1\n```", "Markdown"),
        ("qp = 1\nqp = 2", "once"),
        ("colour = true\ncolor = false", "twice"),
        pytest.param("bpp = " + "[" * 5000 + "]" * 5000, "nested", id="deep lists"),
        pytest.param("bpp" + ".a" * 900 + " = 1", "nested", id="deep tables"),
        pytest.param("frames = " + "9" * 5000, "64 bits", id="long number"),
        pytest.param("frames = 0x" + "f" * 5000, "64 bits", id="long hexadecimal"),
        pytest.param("#" * 1_000_001, "1 MB", id="large file"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        Experiment.load(tmp_path / "a.toml", {})


def test_capitals_and_odd_spaces_are_read_but_text_is_left_alone(tmp_path):
    text = "Only = 'CODING' # It's pasted.\nbpp = 'None'\n distances = [1, 2]\nout = 'a b'"
    (tmp_path / "a.toml").write_text(text.replace(" ", "\u00a0"), "utf-8")
    experiment = Experiment.load(tmp_path / "a.toml", {})
    assert experiment.settings() == SequenceSettings(only=("coding",), bpp=(), distances=(1, 2))
    assert experiment.out.name == "a\u00a0b"


def test_an_override_for_no_sequence_is_refused(tmp_path, clip):
    (tmp_path / "a.toml").write_text("paths = 'car.y4m'\n[sequences.cat]\nframes = 3")
    with pytest.raises(InputError, match="Did you mean 'car'"):
        run_experiment(config=tmp_path / "a.toml", out=tmp_path / "out")


def test_the_main_experiment_file_has_the_default_settings():
    stated = Experiment.load(SCRIPTS / "reproduce.toml", {}).settings("any")
    assert stated == SequenceSettings.parse({})
    defaults = {"phases": "all", "structures": "drop", "estimators": "x264_whole,halfpel"}
    assert stated == SequenceSettings.parse(defaults | {"depth": "source"})


@pytest.mark.usefixtures("without_plots")
def test_the_papers_experiment_runs_on_the_sequences_that_are_there(tmp_path):
    for folder in ("scripts", "data"):
        (tmp_path / folder).mkdir()
    config, notices = tmp_path / "scripts/paper.toml", []
    config.write_bytes((SCRIPTS / "paper.toml").read_bytes())
    large = real_lumas(3).repeat(4, 1).repeat(4, 2)
    save_y4m(tmp_path / "data/ice_4cif.y4m", large, "F60:1 Cmono")
    result = run_experiment(config=config, out=tmp_path / "out", bpp=0.1, notify=notices.append)
    assert (result.refused, result.failed) == ((), ())
    assert "harbour_4cif.y4m" in notices[0]
    (row,) = read_table(result.out, "sequences").itertuples()
    assert (row.sequence, row.width, row.height) == ("ice_4cif", 576, 576)
    assert not (result.out / "coding.csv").exists()
