"""Messages name keywords in Python and flags on the command line, and change no other text."""

import ast
import json
import pickle
import re
from pathlib import Path

import pytest
import typer

import mcfruc
from mcfruc.cli.app import app
from mcfruc.common.spelling import keyword, option_name, saved_notice, using
from support import cli, real_lumas

PACKAGE = Path(mcfruc.__file__).parent
QUOTED = re.compile(r'`[^`]*`|"[^"]*"')
"""A message may quote a whole command, or the words of another program."""
TINY = {"only": "fruc", "factors": 2, "bpp": "none", "methods": "blend", "no_report": True}


def test_errors_name_keywords(clip):
    with pytest.raises(mcfruc.InputError, match=r"^`pix_fmt`: 'rgb' is not"):
        mcfruc.probe(clip, pix_fmt="rgb")
    assert "--pix-fmt: 'rgb'" in cli("probe", clip, "--pix-fmt", "rgb").stderr
    assert pickle.loads(pickle.dumps(mcfruc.probe)) is mcfruc.probe


@pytest.mark.parametrize("name", ["take --final cut.y4m", "a (--depth 10).y4m", "--start"])
def test_a_file_is_named_as_typed(tmp_path, monkeypatch, clip, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mcfruc.InputError) as missing:
        mcfruc.probe(name)
    assert str(missing.value) == f"{name}: no such file. Check the path."
    clip.rename(name)
    with pytest.raises(mcfruc.InputError) as too_short:
        mcfruc.probe(name, start=99)
    assert str(too_short.value) == f"{name}: it has no frame 99. Lower `start`."
    assert option_name("start") == "--start"


def test_an_error_from_a_worker_thread_names_keywords(tmp_path, clip):
    with pytest.raises(mcfruc.InputError, match="Choose a smaller `crop`"):
        mcfruc.run_experiment(clip, tmp_path / "out", crop="200x200", **TINY)


def test_a_notice_names_keywords_but_is_saved_with_flags(tmp_path):
    video = tmp_path / "take --final_96x80_gray.yuv"
    video.write_bytes(real_lumas(9, (96, 80)).tobytes())
    notices = []
    result = mcfruc.run_experiment(video, tmp_path / "out", notify=notices.append, jobs=1, **TINY)
    remedy = "Set it with {}, or with fps in a sidecar take --final_96x80_gray.toml."
    assert any(notice.endswith(remedy.format("`fps`")) for notice in notices)
    (saved,) = json.loads((result.out / "manifest.json").read_text())["sequences"].values()
    assert saved["warnings"][0].endswith(remedy.format("--fps"))
    reasons = set(result.tables["parameters"]["reason"])
    assert "It needs the other experiment. Run again with `--only coding,fruc`." in reasons


def test_a_saved_notice_keeps_both_spellings_between_processes():
    notice = saved_notice(lambda name: f"Use {name('depth', 10)} or {name('pix_fmt', 'gray')}.")
    notice = pickle.loads(pickle.dumps(notice))
    assert f"{notice}" == "Use --depth 10 or --pix-fmt gray."
    with using(keyword):
        assert f"{notice}" == "Use `depth=10` or `pix_fmt='gray'`."
        assert json.dumps(notice) == '"Use --depth 10 or --pix-fmt gray."'


def our_flags():
    commands = typer.main.get_command(app).commands.values()
    parameters = [parameter for command in commands for parameter in command.params]
    return {spelling for parameter in parameters for spelling in parameter.opts}


def texts(node):
    """Yield each string of the code that is no docstring. An f-string has {} for each value."""
    if isinstance(node, ast.JoinedStr):
        parts = [part.value if isinstance(part, ast.Constant) else "{}" for part in node.values]
        yield node.lineno, "".join(parts)
        children = [part for part in node.values if not isinstance(part, ast.Constant)]
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.lineno, node.value
        children = []
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        children = []
    else:
        children = ast.iter_child_nodes(node)
    for child in children:
        yield from texts(child)


def bare_flags(source, flags):
    """List the lines that spell one of these flags out, or that make a flag of a value."""
    return [
        line
        for line, text in texts(ast.parse(source))
        for word in re.findall(r"(?<![\w-])--(?:[a-z][a-z-]*|\{\})", QUOTED.sub("", text))
        if word in flags or word == "--{}"
    ]


def calls_on_import(node):
    """Yield the calls that are outside every function."""
    if isinstance(node, ast.Call):
        yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.FunctionDef | ast.Lambda):
            yield from calls_on_import(child)


def library_sources():
    """Map each module's path to its text. The command line's own messages always name flags."""
    paths = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    return {
        path: (PACKAGE / path).read_text(encoding="utf-8")
        for path in paths
        if path.parts[0] != "cli"
    }


def test_the_search_for_bare_flags_finds_them():
    source = '''"""A docstring may say --fps."""
a = "Give --fps."
b = f"{path}: raise --{name}."
c = parse(value, "--fps")
d = "Run `mcfruc probe --fps 25`, or x265 --preset slow."
'''
    assert bare_flags(source, our_flags()) == [2, 3, 4]


def test_no_message_spells_a_flag_out():
    flags = our_flags()
    places = [
        f"{path}:{line}"
        for path, source in library_sources().items()
        for line in bare_flags(source, flags)
    ]
    assert not places, "Use option_name, saved_notice or flag in:\n" + "\n".join(
        dict.fromkeys(places)
    )


def test_no_option_is_named_before_the_caller_is_known():
    for path, source in library_sources().items():
        called = [ast.unparse(call.func) for call in calls_on_import(ast.parse(source))]
        assert "option_name" not in called, path


@pytest.mark.slow
def test_an_error_from_a_cluster_names_keywords(tmp_path, clip):
    from distributed import LocalCluster

    on_loopback = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **on_loopback) as cluster,
        pytest.raises(mcfruc.InputError, match="Choose a smaller `crop`"),
    ):
        address = cluster.scheduler_address
        mcfruc.run_experiment(clip, tmp_path / "out", crop="200x200", scheduler=address, **TINY)
