"""Encoders that are programs of the user's, with the x265 program and with faulty scripts."""

import json
import signal
import subprocess
import sys

import psutil
import pytest

from mcfruc import InputError, run_experiment
from mcfruc.codec.choice import parse_encoders
from support import COMMAND, decode_stream, plane_mses, real_pictures, wait_until

pytestmark = pytest.mark.usefixtures("without_plots")
SMALL = {"only": "coding", "distances": 2, "phases": 1, "estimators": "halfpel"}
X265 = ["x265", "--no-info", "--bframes", "1", "--output-depth", "{depth}", "--output", "{output}"]
RAW = ["--input", "{input}", "--input-res", "{width}x{height}", "--input-depth", "{depth}"]
RAW += ["--fps", "{fps_num}/{fps_den}", "--frames", "{frames}"]
BY_QP = [*X265, *RAW, "--qp", "{qp}"]


def script(folder, body, **more):
    """A program that runs `body`, and then x265."""
    (folder / "my encoder.py").write_text(
        f"import os, subprocess, sys, time\n{body}\nos.execvp('x265', sys.argv[1:])"
    )
    return {"command": [sys.executable, str(folder / "my encoder.py"), *BY_QP], **more}


@pytest.mark.programs("x265")
@pytest.mark.parametrize(
    ("command", "rates", "depth", "colour"),
    [
        (BY_QP, {"qp": "25,35"}, 8, False),
        ([*BY_QP, "--recon", "{reconstruction}"], {"qp": "25,35"}, 8, False),
        ([*BY_QP, "--recon", "{reconstruction}"], {"qp": "25,35"}, 8, True),
        (BY_QP, {"qp": "25,35"}, 10, True),
        ([*X265, "--input", "{y4m}", "--crf={crf}"], {"crf": "25,35.5"}, 10, False),
        ([*X265, "--input", "{y4m}", "--bitrate", "{kbps}"], {"kbps": "200,20"}, 8, True),
    ],
)
def test_rate_and_mse_are_those_of_the_kept_stream(tmp_path, command, rates, depth, colour):
    pictures = real_pictures(9, (83, 67), depth)
    given = {"fps": 30, "depth": depth, "colour": colour, "keep_streams": True, **rates, **SMALL}
    encoders = {"own x265": {"command": command, "ending": ".265"}}
    result = run_experiment(pictures, tmp_path / "out", encoders=encoders, **given)
    rows = result.tables["coding"].dropna(subset="bpp")
    assert (result.failed, list(rows["encoder"])) == ((), ["own x265"] * 2)
    assert rows["coded_mse"].max() > 2 * rows["coded_mse"].min()
    for row in rows.itertuples():
        stream, planes = result.out / row.stream, 3 if colour else 1
        wanted = plane_mses(pictures[::2], decode_stream(stream))
        assert [row.coded_mse, row.cb_mse, row.cr_mse][:planes] == pytest.approx(wanted[:planes])
        # The x265 program gives its first slice a longer start code than it needs.
        assert row.bpp == pytest.approx(8 * (stream.stat().st_size - 1) / (5 * 83 * 67))


def test_a_stream_that_ffmpeg_cannot_decode_is_scored_by_its_reconstruction(tmp_path, clip):
    (tmp_path / "coarse.py").write_text(
        "import sys\n"
        "source, stream, reconstruction, calls, qp = sys.argv[1:]\n"
        "open(reconstruction, 'wb').write(bytes(x ^ int(qp) for x in open(source, 'rb').read()))\n"
        "open(stream, 'wb').write(bytes(1200))\n"
        "open(calls.removeprefix('+'), 'a').write('.')\n"
    )
    words = [sys.executable, "coarse.py", "{input}", "{output}", "{reconstruction}"]
    config = tmp_path / "e.toml"
    config.write_text(
        f"[encoders.mine]\ncommand = {json.dumps([*words, f'+{tmp_path}/calls', '{qp}'])}"
    )

    def run(**more):
        result = run_experiment(clip, tmp_path / "out", config=config, qp=2, **SMALL | more)
        return result, len((tmp_path / "calls").read_text())

    notices = []
    result, calls = run(notify=notices.append)
    assert "so all its bytes count" in " ".join(notices)
    assert "without a check against its stream, which FFmpeg cannot decode" in " ".join(notices)
    row = result.tables["coding"].iloc[0]
    assert (row.coded_mse, row.bpp, calls) == (4, pytest.approx(8 * 1200 / (13 * 96 * 80)), 1)
    assert run(only="fruc", factors=2)[1] == 1
    with (tmp_path / "coarse.py").open("a") as file:
        file.write("# A new version.\n")
    assert run()[1] == 2


@pytest.mark.programs("x265")
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("print('bad luck'); sys.exit(3)", "exited with code 3"),
        ("print('bad luck', flush=True); os.abort()", "was killed by signal 6"),
        ("print('bad luck'); sys.exit()", "did not write stream.bin"),
        ("print('bad luck', flush=True); time.sleep(900)", "was stopped after 3 s"),
    ],
)
def test_a_failure_costs_only_its_own_cells(tmp_path, clip, body, message):
    faulty = script(tmp_path, f"if sys.argv[-1] == '30': {body}", timeout=3)
    given = {"encoders": {"x264": {}, "mine": faulty}, "qp": "30,40", "frames": 5, **SMALL}
    result = run_experiment(clip, tmp_path / "out", **given)
    (failure,) = result.failed
    assert "QP 30" in failure and message in failure and "bad luck" in failure
    rows = result.tables["coding"].dropna(subset="bpp")
    assert list(rows["encoder"] + rows["qp"].map("{:g}".format)) == ["x26430", "x26440", "mine40"]


@pytest.mark.programs("x265")
@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["no-such-encoder", *BY_QP[1:]], "'no-such-encoder' is not a program"),
        ([*BY_QP, "--output-depth", "10"], "has 10 bits, but it was given 8"),
        ([*BY_QP, "--frames", "2"], "has 2 frames, not 3"),
        ([*BY_QP, "--recon", "{reconstruction}", "--frames", "2"], "has 2 frames, not 3"),
    ],
)
def test_a_missing_program_or_other_frames_give_no_row(tmp_path, clip, command, message):
    given = {"encoders": {"x264": {}, "mine": {"command": command}}, "qp": 30, "frames": 5, **SMALL}
    result = run_experiment(clip, tmp_path / "out", **given)
    (failure,) = result.failed
    assert message in failure
    assert set(result.tables["coding"]["encoder"]) == {"x264"}


@pytest.mark.programs("x265")
def test_words_reach_the_program_as_they_are(tmp_path, clip):
    word = "$HOME; echo 'a' > b {} *"
    program = script(tmp_path, f"assert sys.argv.pop() == {word!r}")
    program["command"].append(word)
    result = run_experiment(clip, tmp_path / "out", encoders={"a": program}, qp=30, **SMALL)
    assert result.failed == ()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"command": "x265 --qp {qp}"}, "must be a list of words"),
        ({"command": []}, "must be a list of words"),
        ({"command": [*BY_QP, "{hieght}"]}, "Did you mean 'height'"),
        ({"command": BY_QP[:-1]}, "needs {bps} or {crf} or {kbps} or {qp}"),
        ({"command": ["x265", "{input}", "{qp}"]}, "needs {output}"),
        ({"command": [*BY_QP, "{kbps}"]}, "two units of rate"),
        ({"command": BY_QP, "ending": "/../a"}, "ending must be like"),
        ({"command": BY_QP, "timeout": -1}, "timeout must be a number"),
        ({"command": BY_QP, "files": "a.bin"}, "files must be a list of paths"),
        ({"command": BY_QP, "files": ["no-such.bin"]}, "no-such.bin: cannot be read"),
        ({"command": BY_QP, "check_reconstruction": "never"}, "check_reconstruction must be"),
        ({"command": BY_QP, "timout": 1}, "Did you mean 'timeout'"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, clip, table, message):
    with pytest.raises(InputError, match=message):
        run_experiment(clip, tmp_path / "out", encoders={"mine": table}, qp=30)


@pytest.mark.programs("x265")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_neither_a_program_nor_its_child_outlives_the_run(tmp_path, clip, number):
    ready = tmp_path / "ready"
    body = f"subprocess.Popen(['sleep', '900']); open({str(ready)!r}, 'w'); time.sleep(900)"
    command = json.dumps(script(tmp_path, body)["command"])
    (tmp_path / "e.toml").write_text(f"qp = 30\n[encoders.mine]\ncommand = {command}")
    words = [*COMMAND, "run", clip, "--config", "e.toml"]

    def allow_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(words, cwd=tmp_path, preexec_fn=allow_ctrl_c) as run:
        wait_until(ready.exists)
        children = psutil.Process(run.pid).children(recursive=True)
        assert "sleep" in [child.name() for child in children]
        run.send_signal(number)

    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(has_ended, children)), 20)


@pytest.mark.parametrize(
    ("word", "watched"),
    [
        ("a.cfg", ["a.cfg"]),
        ("--config=my file.cfg", ["my file.cfg"]),
        ("ref=1:cqmfile=a.cfg:zones=qp22.cfg,1", ["a.cfg", "qp22.cfg"]),
        ("@a.cfg", ["a.cfg"]),
        ("ref=1:cqmfile=m@2x.cfg", ["m@2x.cfg"]),
        ("qp{qp}.cfg", ["qp22.cfg", "qp37.cfg"]),
        ("encode -c FOLDER/a.cfg", ["a.cfg"]),
        ("encode -o a.cfg 2>> FOLDER/a.cfg", []),
        ("slow", []),
        ("{fps_num}/{fps_den}", []),
        ("{output}.cfg", []),
    ],
)
def test_the_files_that_a_word_names_are_watched(tmp_path, word, watched):
    for name in (
        "a.cfg",
        "m@2x.cfg",
        "my file.cfg",
        "qp22.cfg",
        "qp37.cfg",
        "slow",
        "30/1",
        "1.cfg",
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    table = {"command": [*BY_QP, word.replace("FOLDER", str(tmp_path))]}
    (program,) = parse_encoders({"mine": table}, "", tmp_path)
    assert [file.path.name for file in program.files] == watched
