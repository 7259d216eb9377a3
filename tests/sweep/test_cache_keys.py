"""No option that changes a measurement can be left out of the cache keys."""

import shutil
import sys
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pytest

from encoder_support import quantiser_matrix
from mcfruc import run_experiment
from mcfruc.common.options import CacheKey, option
from mcfruc.results.cache import Cache
from mcfruc.results.schema import RATES
from mcfruc.sweep.plan import make_plan
from mcfruc.sweep.settings import SequenceSettings
from mcfruc.sweep.sources import survey_video
from mcfruc.video.ffmpeg import ffmpeg_program
from support import ffmpeg_wrapper, real_lumas, tables_of

pytestmark = pytest.mark.usefixtures("without_plots")
BASE = {"size": "64x48", "pix_fmt": "yuv420p", "fps": 30, "distances": 2, "factors": 2, "bpp": 0.5}
BASE |= {"structures": "drop", "estimators": "halfpel", "methods": "blend"}
CHANGED = {
    **{"start": 1, "frames": 5, "crop": "48x32", "size": "32x96", "pix_fmt": "gray"},
    **{"fps": 50, "depth": 10, "distances": 3, "factors": 4, "bpp": 0.8, "kbps": 40, "qp": 30},
    **{"structures": "gop", "estimators": "x264"},
    **{"metrics": "ssim", "only": "fruc", "phases": 1, "border": 4, "keep_cuts": True},
    **{"crf": 30, "colour": True, "shots": True, "as_is": True},
}
"""Every option but `encoders` and `methods` needs a value here that changes the tables."""

# The numbers in its files and arguments add up to the strength of the deblocking filter.
PROGRAM = """
import os, sys
ffmpeg, source, kbps, word, part, by_depth, *more, output = sys.argv[1:]
files = word.split("=")[-1], part.split("=")[-1], by_depth, sys.path[0] + "/listed.txt"
strength = 0 + sum(int(open(file).read()) for file in files) + sum(map(int, more))
coding = ["-threads", "1", "-b:v", f"{kbps}k", "-deblock", f"{strength}:{strength}"]
os.execv(ffmpeg, [ffmpeg, "-i", source, *coding, output])
"""
MIX = "def mix(a, b, t): return a * helper.weight() + b * (1 - helper.weight())"
FILES = {
    "matrix.cfg": quantiser_matrix(16),
    "encode.py": PROGRAM,
    "word.txt": "0",
    "part.txt": "0",
    "depth8.txt": "0",
    "listed.txt": "0",
    "method.py": f"import helper\n{MIX}",
    "function.py": MIX,
    "helper.py": "def weight(): return 0.25",
}
EDITED = dict.fromkeys(FILES, "3") | {
    "matrix.cfg": quantiser_matrix(64),
    "encode.py": PROGRAM.replace("0 + sum", "3 + sum"),
    "method.py": "def mix(a, b, t): return a",
    "function.py": "def mix(a, b, t): return a",
    "helper.py": "def weight(): return 0.75",
}


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    path = tmp_path_factory.mktemp("video") / "cut.yuv"
    shots = real_lumas(6, (64, 48)), real_lumas(6, (64, 48), 40, "bikes")
    lumas = np.vstack(shots)
    lumas[:, -4:] = 16  # A bar, which `as_is` keeps.
    path.write_bytes(b"".join(luma.tobytes() + luma[:24].tobytes() for luma in lumas))
    return path


class Lab:
    """A user's folder, with each kind of encoder and method, and the files that they name."""

    def __init__(self, folder):
        self.folder = folder
        self.write(FILES | {"depth10.txt": "0"})

    def write(self, files):
        for name, text in files.items():
            (self.folder / name).write_text(text)

    def settings(self):
        """Read the files anew, as a new run of the user's script would."""
        lab = self.folder
        program = {
            "command": [
                *[sys.executable, "-S", f"{lab}/encode.py", ffmpeg_program(), "{y4m}", "{kbps}"],
                *[f"--config={lab}/word.txt", f"a=1:b={lab}/part.txt", f"{lab}/depth{{depth}}.txt"],
                "{output}",
            ],
            "ending": ".264",
            "files": [f"{lab}/listed.txt"],
        }
        helper, script = ModuleType("lab_helper"), ModuleType("lab_script")
        script.helper = helper
        for module, name in ((helper, "helper.py"), (script, "function.py")):
            module.__file__ = str(lab / name)
            exec((lab / name).read_text(), vars(module))
        variant = {"encoder": "x264", "cqmfile": f"{lab}/matrix.cfg"}
        return BASE | {
            "encoders": {"x264": {}, "variant": variant, "program": program},
            "methods": {"blend": "blend", "file": f"{lab}/method.py:mix", "function": script.mix},
            "no_report": True,
        }


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return Lab(tmp_path_factory.mktemp("lab"))


def run(video, out, settings):
    result = run_experiment(video, out, **settings)
    assert result.failed == ()
    return tables_of(result.out)


@pytest.fixture(scope="module")
def before(video, lab):
    """The tables of the first run, whose cache the others start from."""
    return run(video, video.parent / "base", lab.settings())


def warm_and_fresh(video, tmp_path, settings):
    shutil.copytree(video.parent / "base/.cache", tmp_path / "warm/.cache")
    return [run(video, tmp_path / out, settings) for out in ("warm", "fresh")]


@pytest.mark.slow
@pytest.mark.parametrize("name", SequenceSettings.options())
def test_a_changed_option_gives_from_a_full_cache_what_it_gives_from_none(
    video, lab, before, tmp_path, name
):
    settings = lab.settings()
    if name in RATES:
        settings["bpp"] = None
    if name == "encoders":
        settings["encoders"]["variant"]["subme"] = 1
        settings["encoders"]["program"]["command"].insert(-1, "3")
        settings["encoders"]["vp9"] = {}
    elif name == "methods":
        settings["methods"] |= {"file": lambda a, b, t: b, "repeat": "repeat"}
    else:
        settings[name] = CHANGED[name]
    if name in ("qp", "crf"):
        command = settings["encoders"]["program"]["command"]
        command[command.index("{kbps}")] = f"{{{name}}}"
    warm, fresh = warm_and_fresh(video, tmp_path, settings)
    assert warm == fresh
    assert fresh | {"manifest.json": None} != before | {"manifest.json": None}


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_a_changed_file_gives_from_a_full_cache_what_it_gives_from_none(
    video, lab, before, tmp_path, name
):
    lab.write({name: EDITED[name]})
    try:
        warm, fresh = warm_and_fresh(video, tmp_path, lab.settings())
    finally:
        lab.write(FILES)
    assert warm == fresh
    assert fresh["fruc.csv"] != before["fruc.csv"]


@pytest.mark.slow
def test_another_ffmpeg_scores_uncompressed_rows_again(tmp_path, clip, monkeypatch):
    given = {"only": "fruc", "factors": 2, "bpp": "none", "metrics": "ssim", "frames": 5}
    given |= {"phases": 1}
    for folder in "aab":
        (tmp_path / folder).mkdir(exist_ok=True)
        monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path / folder, ""))
        run_experiment(clip, tmp_path / "out", **given)
        assert (tmp_path / folder / "calls.txt").read_text().count("ssim=") == 1


@pytest.mark.parametrize(
    ("stated", "encodes_again"), [({}, True), ({"key": CacheKey.MEASUREMENTS}, False)]
)
def test_a_new_option_enters_the_keys_by_itself(video, tmp_path, stated, encodes_again):
    @dataclass(frozen=True)
    class Extended(SequenceSettings):
        sharpen: int = option(lambda value, name: int(value), default="0", **stated)

    def keys(sharpen):
        settings = Extended.parse(BASE | {"sharpen": sharpen})
        assert settings.record()["sharpen"] == sharpen
        source = survey_video(video, "a", settings, None, Cache(tmp_path, tmp_path)).value
        cells = make_plan(source, tmp_path / "luma", "build").cells()
        all_stats = {cell.stats_key(measurement) for cell in cells for measurement in cells[cell]}
        return all_stats, {cell.stream_key for cell in cells if cell.rate}

    (all_stats, streams), (other_stats, other_streams) = keys(0), keys(1)
    assert all_stats.isdisjoint(other_stats)
    assert streams.isdisjoint(other_streams) == encodes_again
