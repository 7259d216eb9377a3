"""A researcher's own interpolator, through every door."""

import runpy
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import onnx.parser
import pytest

import mcfruc
from mcfruc import InputError, McfrucError, run_experiment
from mcfruc.fruc.baselines import Blend
from mcfruc.fruc.methods import parse_methods
from support import cli, encoder_calls, ffmpeg_wrapper, read_lumas, real_lumas, real_pictures

SMALL = {"only": "fruc", "factors": "2,3", "qp": 30, "frames": 13}
HOLD = """
def hold(first, second, t):
    assert 0 < t < 1 and first.ndim == 2
    with open(__file__ + ".calls", "a") as log:
        log.write(".")
    return first
"""


def errors(result):
    return result.tables["fruc"].groupby("method")["mse"].apply(list)


@pytest.mark.usefixtures("without_plots")
def test_returning_first_scores_as_repeat_and_an_edit_reruns_only_that(tmp_path, clip, monkeypatch):
    monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path, ""))
    file, calls = tmp_path / "mine.py", tmp_path / "mine.py.calls"
    file.write_text(HOLD)
    run = partial(run_experiment, clip, tmp_path / "o", methods=f"{file}:hold,repeat", **SMALL)
    before = errors(run())
    assert before["hold"] == before["repeat"]
    calls.unlink()
    run()
    assert not calls.exists()

    entries = set((tmp_path / "o/.cache").rglob("*.json"))
    file.write_text(HOLD.replace("return first", "return second"))
    after = errors(run())
    assert after["hold"] != after["repeat"] == before["repeat"]
    # The statistics of each cell, the measured tables, and one fit. Two rates have 2 + 3 phases.
    assert len(set((tmp_path / "o/.cache").rglob("*.json")) - entries) == 2 * 5 + 2
    assert len(encoder_calls(tmp_path)) == 5


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
def test_functions_that_differ_only_in_what_they_hold_are_not_mixed_up(tmp_path, clip):
    def mixer(weight):
        return lambda a, b, t: np.rint(a * (1 - weight[0]) + b * weight[0]).astype(a.dtype)

    def unstorable(weight, lock=None):
        lock = threading.Lock()
        return lambda a, b, t: lock and mixer(weight)(a, b, t)

    for make in (mixer, unstorable):
        for weight, reference in ((0.0, "repeat"), (0.5, "blend")):
            methods = {"mine": make([weight]), reference: reference}
            results = errors(run_experiment(clip, tmp_path / "o", methods=methods, **SMALL))
            assert results["mine"][:2] == results[reference][:2]


@pytest.mark.slow
def test_a_module_in_an_experiment_file_runs_but_fit_and_report_never_load_it(tmp_path, clip):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/shared.py").write_text("STEP = 0.25")
    (tmp_path / "lab/nets.py").write_text(
        "from .shared import STEP\n"
        "class Held:\n"
        "    version, search_step, repeats = 3, STEP, True\n"
        "    def prepare(self, picture): return picture\n"
        "    def between(self, a, b, factor, positions): return [a for _ in positions]\n"
    )
    config = tmp_path / "e.toml"
    config.write_text(
        "paths='car.y4m'\nout='o'\nonly='fruc'\nbpp='none'\nmethods=['lab.nets:Held']"
    )
    done = cli("run", "--config", config)
    assert done.returncode == 0, done.stderr
    (tmp_path / "lab/nets.py").write_text("raise SystemExit(7)")
    for command in (["fit"], ["report"], ["predict", "--distance", 3, "--bpp", "none"]):
        assert cli(*command, config).returncode == 0
    assert set(mcfruc.read_table(tmp_path / "o", "fruc")["search_step"]) == {0.25}
    assert set(mcfruc.read_table(tmp_path / "o", "fruc")["theta"]) == {1}


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return first[1:]", "shape (79, 96) and type uint8, not an array of shape (80, 96)"),
        ("return first / 255", "scale of 0 to 1"),
        ("pass", "returned a NoneType"),
        ("return 1 // 0", 'mine.py", line 2, in bad\n    return 1 // 0'),
        ("raise SystemExit(3)", "SystemExit: 3"),
    ],
)
def test_a_wrong_answer_fails_its_own_rows_alone(tmp_path, clip, body, message):
    (tmp_path / "mine.py").write_text(f"def bad(first, second, t):\n    {body}\n")
    method = f"{tmp_path}/mine.py:bad"
    result = run_experiment(clip, tmp_path / "o", methods=["blend", method], **SMALL)
    assert len(result.failed) == 2 * (2 + 3)  # Each phase, at two rates.
    assert all(message in failure and "user_methods.py" not in failure for failure in result.failed)
    assert list(result.tables["fruc"]["method"]) == ["blend"] * 4
    with pytest.raises(McfrucError, match="The method bad"):
        list(mcfruc.upconvert(real_lumas(3, (96, 80)), method=method))


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ("absent.py:f", "no such file"),
        ("mine.py:g", "no function or class called 'g'"),
        ("mine.py:number", "must be a function"),
        ("mine.py", "FILE.py:NAME"),
        ("broken.py:f", "SyntaxError"),
        ("no_such_module:f", "no module 'no_such_module'"),
        ("blend,mine.py:blend", "two methods are called 'blend'"),
    ],
)
def test_a_method_that_cannot_be_loaded_is_refused_first(
    tmp_path, clip, monkeypatch, methods, message
):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("number = 3")
    Path("broken.py").write_text("def f(:")
    with pytest.raises(InputError, match=message):
        run_experiment(clip, "o", methods=methods)
    assert not Path("o").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize("thread_safe", [False, True])
def test_it_meets_a_second_thread_only_if_it_says_that_it_may(tmp_path, clip, thread_safe):
    threads = set()

    def scribbles(first, second, t):
        threads.add(threading.get_ident())
        time.sleep(0.01)
        first[:] = second[:] = 0
        return first

    scribbles.thread_safe = thread_safe
    plain = errors(run_experiment(clip, tmp_path / "a", **SMALL))
    both = run_experiment(clip, tmp_path / "b", methods=[scribbles, "halfpel"], jobs=4, **SMALL)
    made = list(mcfruc.upconvert(real_lumas(9), method=scribbles, jobs=4))
    assert (len(threads) > 1) == thread_safe
    assert errors(both)["halfpel"] == plain["halfpel"]
    assert np.array_equal(made[::2], real_lumas(9))


def test_upconvert_and_advise_take_it(tmp_path, clip):
    (tmp_path / "mine.py").write_text(HOLD)
    done = cli("upconvert", clip, "out.y4m", "--method", "mine.py:hold", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert np.array_equal(read_lumas(tmp_path / "out.y4m"), read_lumas(clip).repeat(2, 0)[:-1])
    ours, theirs = (
        mcfruc.advise(clip, 90, factors=2, method=m) for m in ("repeat", lambda a, b, t: a)
    )
    assert list(theirs["psnr_db"]) == list(ours["psnr_db"])


def test_the_example_wraps_a_network(tmp_path, monkeypatch):
    network = onnx.parser.parse_model(
        '<ir_version: 8, opset_import: ["" : 17]>'
        "fade (float[1,3,H,W] a, float[1,3,H,W] b, float[1] t) => (float[1,3,H,W] made)"
        "{ step = Sub(b, a)  part = Mul(step, t)  made = Add(a, part) }"
    )
    onnx.save(network, tmp_path / "net.onnx")
    monkeypatch.setenv("NETWORK", str(tmp_path / "net.onnx"))
    example = Path(__file__).parents[2] / "scripts/onnx_method.py"
    theirs, ours = (
        np.array(list(mcfruc.upconvert(real_lumas(3, (75, 51)), 3, method=method)))
        for method in (f"{example}:network", "blend")
    )
    assert np.array_equal(theirs, ours)
    pictures = real_pictures(2, (75, 51))
    theirs, ours = (
        list(mcfruc.upconvert(pictures, 3, method=method))[1]
        for method in (f"{example}:network", "blend")
    )
    assert all(map(np.array_equal, theirs, ours))
    # Red, as BT.709 has it in limited range.
    red = tuple(np.full((40, 33), value, np.uint8) for value in (63, 102, 240))
    rgb = runpy.run_path(str(example))["to_rgb"](red)
    assert rgb.shape == (1, 3, 64, 64)
    assert list(rgb[0, :, -1, -1]) == pytest.approx([1, 0, 0], abs=0.005)


MIX = "def {name}(a, b, t):\n    {inside}\n    return b if LATE else a\n"
IMPORTS = {
    "on loading": "from model import LATE\n" + MIX.replace("{inside}", ""),
    "when called": MIX.replace("{inside}", "from model import LATE"),
    "from a subfolder": "import os, sys\n"
    "sys.path.append(os.path.dirname(__file__) + '/src')\n"
    "from model import LATE\n" + MIX.replace("{inside}", ""),
}


def own_folder(folder, late, style):
    model_file = folder / ("src/model.py" if "subfolder" in style else "model.py")
    model_file.parent.mkdir(parents=True, exist_ok=True)
    model_file.write_text(f"LATE = {late}")
    (folder / "run.py").write_text(IMPORTS[style].format(name=folder.name))
    return f"{folder}/run.py:{folder.name}"


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize("style", IMPORTS)
def test_a_method_never_runs_with_the_module_of_another_or_an_earlier_edit(tmp_path, clip, style):
    version_1, version_2 = (
        own_folder(tmp_path / "v1", 0, style),
        own_folder(tmp_path / "v2", 1, style),
    )
    run = partial(run_experiment, clip, tmp_path / "o", bpp="none", only="fruc", frames=7)
    early, late = errors(run(methods=version_1))["v1"], errors(run(methods=version_2))["v2"]
    assert early != late
    assert dict(errors(run(methods=[version_1, version_2]))) == {"v1": early, "v2": late}
    own_folder(tmp_path / "v2", 0, style)
    assert errors(run(methods=version_2))["v2"] == early


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
def test_an_edit_behind_a_package_and_new_weights_are_noticed(tmp_path, clip, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pk").mkdir()
    Path("pk/__init__.py").write_text("from .core import fade")
    core = "W = int(open('w').read())\ndef fade(a, b, t): return ({})[W]\nfade.version = W"
    results = []
    for order, weights in (("a, b", "0"), ("b, a", "0"), ("b, a", "1")):
        Path("pk/core.py").write_text(core.format(order))
        Path("w").write_text(weights)
        results.append(errors(run_experiment(clip, "o", methods="pk:fade", **SMALL))["fade"])
    assert results[0] == results[2] != results[1]


def test_only_a_built_in_method_has_its_name():
    def blend(first, second, t):
        return first

    for methods in (blend, "mine.py:blend", {"halfpel": blend}, {"halfpel": Blend}):
        with pytest.raises(InputError, match="name of a built-in method"):
            parse_methods(methods, "methods")
    for itself in ("blend", Blend, Blend(), "mcfruc.fruc.baselines:Blend"):
        assert [method.name for method in parse_methods({"blend": itself}, "methods")] == ["blend"]
