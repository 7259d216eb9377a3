"""The manual's recipes for encoder programs run as written."""

import re
import tomllib
from fractions import Fraction
from pathlib import Path

import av
import pytest

from mcfruc import run_experiment
from mcfruc.codec.choice import parse_encoders
from mcfruc.codec.protocol import Encoding, Pass
from support import decode_stream, plane_mses, real_pictures

MANUAL = (Path(__file__).parents[2] / "docs/encoder-programs.md").read_text("utf-8")
RECIPES = {
    name: table
    for text in re.findall(r"^```toml\n(.*?)^```", MANUAL, re.S | re.M)
    for name, table in tomllib.loads(text)["encoders"].items()
}
SMALL = {"only": "coding", "distances": 1, "structures": "drop", "estimators": "halfpel"}


def recipe(name, **rates):
    return pytest.param(name, rates, marks=pytest.mark.programs(RECIPES[name]["command"][0]))


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(("depth", "colour"), [(8, False), (10, True)])
@pytest.mark.parametrize(
    ("name", "rates"),
    [
        recipe("x265-program", qp="22,37"),
        recipe("aomenc", crf="20,50"),
        recipe("vpxenc", crf="20,50"),
        recipe("SvtAv1EncApp", crf="20,50"),
        recipe("rav1e", kbps="400,40"),
    ],
)
def test_a_recipe_gives_the_errors_of_its_stream(tmp_path, name, rates, depth, colour):
    pictures, notices = real_pictures(13, (83, 67), depth), []
    given = {"fps": "30000/1001", "depth": depth, "colour": colour, "keep_streams": True, **rates}
    profile = ["--profile=2"] if (name, depth) == ("vpxenc", 10) else []
    encoders = {name: RECIPES[name] | {"command": RECIPES[name]["command"] + profile}}
    result = run_experiment(
        pictures, tmp_path / "out", encoders=encoders, notify=notices.append, **given, **SMALL
    )
    rows = result.tables["coding"].dropna(subset="bpp").sort_values("bpp")
    assert (result.failed, len(rows)) == ((), 2)
    assert not re.search("bytes count|without a check|same stream", " ".join(notices))
    assert rows["coded_mse"].iloc[0] > 1.5 * rows["coded_mse"].iloc[1]
    for row in rows.itertuples():
        stream = result.out / row.stream
        assert row.coded_mse == pytest.approx(plane_mses(pictures, decode_stream(stream))[0])
        with av.open(stream) as container:
            packets = [packet for packet in container.demux() if packet.size]
        assert sum(packet.is_keyframe for packet in packets) == 1
        if stream.suffix == ".ivf":
            delimiters = 0 if name == "vpxenc" else 2 * 13
            size = sum(packet.size for packet in packets) - delimiters
            assert row.bpp * 13 * 83 * 67 / 8 == pytest.approx(size)


@pytest.mark.programs("x265")
@pytest.mark.usefixtures("without_plots")
def test_x265s_banner_checksums_and_delimiters_do_not_count(tmp_path, clip):
    command = RECIPES["x265-program"]["command"]
    messages = {"bare": ["--no-info"], "banner": ["--info"], "md5": ["--hash", "1", "--aud"]}
    encoders = {name: {"command": command + words} for name, words in messages.items()}
    result = run_experiment(clip, tmp_path, encoders=encoders, qp="27,32,37", frames=5, **SMALL)
    assert list(result.tables["bd_rate"]["bd_rate_pct"]) == [0, 0]


@pytest.mark.parametrize("name", ["hm", "vtm"])
def test_the_templates_state_every_depth_and_a_whole_frame_rate(name):
    (encoder,) = parse_encoders({name: RECIPES[name]}, "the manual")
    words = encoder.command(Encoding(96, 80, Fraction(30000, 1001), 5, depth=10), Pass(qp=30))
    assert words[words.index("-fr") + 1] == "30"
    depths = {"InputBitDepth", "InternalBitDepth", "OutputBitDepth", "OutputBitDepthC"}
    assert {f"--{option}=10" for option in depths} <= set(words)
