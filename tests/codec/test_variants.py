"""Named variants of the built-in encoders."""

import json
import re
import tomllib

import numpy as np
import pytest

from encoder_support import av1_mse, noisy_lumas, quantiser_matrix
from mcfruc import InputError, advise, run_experiment
from mcfruc.codec.choice import parse_encoders
from mcfruc.report.repeat import experiment_files
from support import (
    decode_stream,
    encoder_calls,
    ffmpeg,
    ffmpeg_wrapper,
    plane_mses,
    real_lumas,
    tables_of,
)

pytestmark = pytest.mark.usefixtures("without_plots")
SMALL = {"only": "coding", "distances": 2, "structures": "drop", "frames": 13, "phases": 1}
EVERY_SERIES = {"structures": "drop,gop", "estimators": "x264,x264_whole,halfpel", "phases": 1}


def banner(path):
    return dict(re.findall(r" (\w+)=([!-~]+)", path.read_bytes()[:1000].decode("latin-1")))


def test_a_variant_has_its_name_its_settings_and_ffmpegs_own_errors(tmp_path, clip):
    encoders = "slow=x264:preset=veryslow:deblock=1,2,x264,many=x264:ref=3"
    given = {"encoders": encoders, "bpp": 0.4, "keep_streams": True, "estimators": "halfpel"}
    result = run_experiment(clip, tmp_path / "out", **given, **SMALL)
    rows = result.tables["coding"].dropna(subset="bpp").set_index("encoder")
    assert list(rows.index) == ["x264", "many", "slow"]
    used = {name: banner(result.out / stream) for name, stream in rows["stream"].items()}
    assert [(tools["ref"], tools["subme"], tools["deblock"]) for tools in used.values()] == [
        ("1", "7", "1:0:0"),
        ("3", "7", "1:0:0"),
        ("1", "9", "1:1:2"),
    ]
    originals = real_lumas(25, (96, 80))[:13:2, None]
    for row in rows.itertuples():
        stream = result.out / row.stream
        assert [row.coded_mse] == pytest.approx(plane_mses(originals, decode_stream(stream)))
        note = re.search(rb"[ -~]{60,}", stream.read_bytes())[0]
        assert row.bpp * originals.size / 8 == pytest.approx(
            stream.stat().st_size - len(note), abs=30
        )
    manifest = json.loads((result.out / "manifest.json").read_bytes())
    assert manifest["settings"]["coding"]["car"]["encoders"]["many"] == {
        "encoder": "x264",
        "ref": "3",
    }

    # The page's experiment file repeats the run.
    (text,) = experiment_files(manifest, {}, {}).values()
    (tmp_path / "again.toml").write_text(text)
    again = run_experiment(config=tmp_path / "again.toml", out=tmp_path / "b", keep_streams=True)
    assert tables_of(again.out) == tables_of(result.out)


def test_a_changed_setting_is_encoded_again(tmp_path, clip):
    def mse(setting):
        result = run_experiment(
            clip, tmp_path / "out", encoders=f"v=x264:{setting}", qp=30, **SMALL
        )
        return result.tables["coding"]["coded_mse"][0]

    assert mse("preset=ultrafast") > mse("preset=slow")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "has_vectors", "has_gop", "cause"),
    [
        ("x264:preset=placebo", True, True, ""),
        ("x264:ref=1:keyint=500", True, True, ""),
        ("x264:ref=3", False, True, "3 reference frames"),
        ("x264:refs=2", False, True, "2 reference frames"),
        ("x264:frameref=2", False, True, "2 reference frames"),
        ("x264:weightp=2", False, True, "weighted prediction"),
        ("x264:partitions=all", False, True, "blocks below 8x8"),
        ("x264:interlaced=1", False, True, "interlacing"),
        ("x264:g=4", False, False, "B-frames are not where"),
        ("x264:bframes=1", False, False, "B-frames are not where"),
        ("x265:preset=fast", False, True, ""),
        ("x265:bf=0", False, False, "B-frames are not where"),
    ],
)
def test_what_the_stream_spoils_is_skipped(tmp_path, clip, settings, has_vectors, has_gop, cause):
    def run():
        notices = []
        given = {"distances": 3, "factors": 3, "qp": 30, "frames": 19, "notify": notices.append}
        result = run_experiment(
            clip, tmp_path / "out", encoders=f"v={settings}", **given, **EVERY_SERIES
        )
        assert result.failed == ()
        return result.tables, " ".join(notices)

    tables, told = run()
    coding = tables["coding"]
    assert ("x264" in set(coding["estimator"])) == has_vectors
    assert ("x264_whole" in set(coding["estimator"])) == has_vectors
    assert ("gop" in set(coding["structure"])) == has_gop
    assert len(coding.query("structure == 'drop' and estimator == 'halfpel'")) == 2
    assert len(tables["fruc"]) == 2
    assert cause in told if cause else "skipped for v where" not in told
    assert run()[1] == told


@pytest.mark.slow
def test_a_variant_without_settings_measures_what_its_encoder_does(tmp_path, clip):
    given = {"encoders": "x264,same=x264", "qp": 30, "distances": 3, **EVERY_SERIES}
    result = run_experiment(clip, tmp_path / "out", **given)
    for name in ("coding", "fruc"):
        ours, theirs = (rows for _, rows in result.tables[name].groupby("encoder"))
        assert ours.assign(encoder="").to_csv(index=False) == theirs.assign(encoder="").to_csv(
            index=False
        )


@pytest.mark.parametrize(
    ("encoders", "message"),
    [
        ("v=x264:presett=slow", "(?s)does not take presett=slow.*Did you mean 'preset'"),
        ("v=x264:preset=slow:reff=3", "does not take reff=3"),
        ("v=x264:preset=sloww", "does not take preset=sloww"),
        ("v=x264:ref=many", "does not take ref=many"),
        ("v=x265:reff=3", "does not take reff=3"),
        ("v=x265:rd=high", "does not take rd=high"),
        ("v=vp9:cpu-use=3", "Did you mean 'cpu-used'"),
        ("v=vp9:refs=3", "'refs' is unknown"),
        ("v=av1:enable-cdeff=0", "does not take enable-cdeff"),
        ("v=vvc:ALFF=0", "does not take ALFF"),
        ("v=svtav1:tunee=0", "does not take tunee"),
        ("v=x264:crf=20", "cannot set 'crf'"),
        ("v=x264:x264-params=ref=3", "cannot set 'x264-params'"),
        ("v=h264:ref=3", "Did you mean 'x264'"),
        ("x264:ref=3", "needs a name"),
        ("x265=x264:ref=3", "name of a built-in encoder"),
        ("v=x264:ref", "must be SETTING=VALUE"),
        ("v=x264:ref=1:ref=2", "set twice"),
        ("v=x264:-y=1", "is not a setting"),
        ("v=x264,v=x265", "two encoders are called 'v'"),
        ("=x264", "is no name"),
        ({"v": {"preset": "slow"}}, "needs a built-in encoder"),
        ({"v": {"encoder": "x264", "ref": [1]}}, "is not a setting"),
        ({"v": 3}, "must be a table"),
    ],
)
def test_a_wrong_variant_is_refused_before_any_work(tmp_path, clip, encoders, message):
    with pytest.raises(InputError, match=message):
        run_experiment(clip, tmp_path / "out", encoders=encoders, qp=30)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "x265:rd=2",
        "vp9:cpu-used=5",
        "av1:enable-cdef=0",
        "vvc:LoopFilterDisable=1",
        "svtav1:enable-dlf=0",
    ],
)
def test_a_setting_changes_the_stream_of_each_encoder(tmp_path, clip, settings):
    encoders = [settings.partition(":")[0], f"v={settings}"]
    result = run_experiment(clip, tmp_path / "out", encoders=encoders, qp=35, **SMALL)
    assert result.tables["coding"].dropna(subset="bpp")["coded_mse"].nunique() == 2


def test_a_table_and_a_flag_mean_the_same_and_a_flag_can_choose_from_the_table(tmp_path, clip):
    text = '[encoders.x264]\n[encoders.slow]\nencoder = "x264"\npreset = "slow"\nmbtree = true\n'
    by_flag = parse_encoders("x264,slow=x264:preset=slow:mbtree=1", "")
    assert parse_encoders(tomllib.loads(text)["encoders"], "") == by_flag
    (tmp_path / "e.toml").write_text(text)
    given = {"config": tmp_path / "e.toml", "encoders": "slow", "qp": 30, **SMALL}
    assert set(run_experiment(clip, tmp_path / "out", **given).tables["coding"]["encoder"]) == {
        "slow"
    }


def test_advise_takes_a_variant(clip):
    fast, slow = (
        advise(clip, 60, factors=2, encoder=f"v=x264:preset={preset}")["psnr_at_budget_db"][0]
        for preset in ("ultrafast", "slow")
    )
    assert slow > fast + 0.5


def test_x265s_drift_at_a_width_of_one_block_fails_its_cell(tmp_path):
    given = {
        "encoders": "x265,drifts=x265:ctu=64",
        "qp": 22,
        "fps": 30,
        "distances": 1,
        "frames": 30,
    }
    result = run_experiment(real_lumas(120)[::4, ::2, ::2][:, :64, :64], tmp_path, **SMALL | given)
    (failure,) = result.failed
    assert "drifts" in failure and "decodes to other pictures than it coded" in failure
    assert result.tables["coding"]["coded_mse"].max() < 12


def test_the_manifest_states_the_version_of_x265_if_it_is_run(tmp_path, clip):
    def tools(encoder):
        given = {"encoders": encoder, "qp": 30, **SMALL}
        out = run_experiment(clip, tmp_path / encoder, **given).out
        return json.loads((out / "manifest.json").read_bytes())["tools"]

    log = ffmpeg("-i", clip, "-frames:v", 1, "-c:v", "libx265", "-f", "null", "-").stderr.decode()
    assert tools("x265")["x265"] == re.search(r"HEVC encoder version (\S+)", log)[1]
    assert "x265" not in tools("x264")


def test_vvc_has_no_access_unit_delimiters(tmp_path, clip):
    result = run_experiment(clip, tmp_path / "o", encoders="vvc", qp=40, keep_streams=True, **SMALL)
    (stream,) = result.out.glob("streams/*")
    kinds = {header[0] >> 3 for header in re.findall(rb"\0\0\x01\0(.)", stream.read_bytes(), re.S)}
    assert 15 in kinds and 20 not in kinds  # The sequence's parameters, and no delimiter.


def test_another_ffmpeg_of_the_same_version_encodes_again(tmp_path, clip, monkeypatch):
    for folder in "aab":
        (tmp_path / folder).mkdir(exist_ok=True)
        monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path / folder, ""))
        run_experiment(clip, tmp_path / "o", qp=30, **SMALL)
        assert len(encoder_calls(tmp_path / folder)) == 1


def notices_of(clip, out, **settings):
    notices = []
    given = SMALL | {"frames": 5, "estimators": "halfpel", "no_report": True} | settings
    result = run_experiment(clip, out, notify=notices.append, **given)
    assert result.failed == ()
    return result, "\n".join(notices)


@pytest.mark.parametrize("base", ["", "x264,"], ids=["alone", "beside its base"])
def test_a_variant_that_changes_nothing_gets_a_notice(tmp_path, clip, base):
    encoders = f"{base}psy=x264:psy-rd=1.5,fast=x264:subme=1"
    result, told = notices_of(clip, tmp_path / "out", encoders=encoders, qp="25,35")
    assert "psy's streams equal x264's" in told
    assert "fast's streams" not in told and "the same stream" not in told
    assert ("x264" in set(result.tables["coding"]["encoder"])) == bool(base)
    assert notices_of(clip, tmp_path / "out", encoders=encoders, qp="25,35")[1] in told


@pytest.mark.slow
def test_a_setting_that_changes_only_b_frames_gets_no_notice(tmp_path, clip):
    given = {"encoders": "v=x264:pbratio=2", "qp": 30}
    assert "streams equal" in notices_of(clip, tmp_path / "a", **given)[1]
    assert (
        "streams equal" not in notices_of(clip, tmp_path / "b", structures="drop,gop", **given)[1]
    )


@pytest.mark.slow
def test_a_setting_that_overrides_the_rate_gets_a_notice(tmp_path, clip):
    _, told = notices_of(clip, tmp_path / "out", encoders="av1,cq=av1:cq-level=10", crf="20,30")
    assert "cq gives the same stream at CRF 20 and CRF 30" in told
    assert "av1 gives" not in told


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ("svtav1:tune=0", "tune will be forced to 1"),
        ("x264:vbv-maxrate=100", "no bufsize, ignored"),
        ("x265:vbv-bufsize=100", "VBV is incompatible with constant QP, ignored"),
        ("x265:rd=2", None),
    ],
)
def test_an_encoders_warning_about_a_setting_is_passed_on(tmp_path, clip, settings, warning):
    _, told = notices_of(clip, tmp_path / "out", encoders=f"v={settings}", qp=30)
    warnings = [line for line in told.splitlines() if "v warns: " in line]
    assert len(warnings) == 1 and warning in warnings[0] if warning else warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("settings", ["av1:denoise-noise-level=25", "svtav1:film-grain=25"])
def test_av1_is_scored_without_its_film_grain(tmp_path, settings):
    lumas = noisy_lumas()
    given = {"fps": 30, "distances": 1, "crf": 30, "keep_streams": True, "colour": True}
    chroma = np.full((128, 160), 128, np.uint8)
    result, _ = notices_of(
        [(luma, chroma, chroma) for luma in lumas],
        tmp_path / "out",
        encoders=f"v={settings}",
        **given,
    )
    row = result.tables["coding"].iloc[0]
    grainy, plain = (av1_mse(result.out / row.stream, lumas, grain) for grain in (True, False))
    assert row.coded_mse == pytest.approx(plain)
    assert grainy > 1.05 * plain


def test_a_file_that_a_variant_names_is_found_beside_the_experiment_file(tmp_path, clip):
    (folder := tmp_path / "my lab's: files").mkdir()
    (folder / "e.toml").write_text('encoders = ["v=x264:cqmfile=m.cfg"]')
    with pytest.raises(InputError, match=r"No file 'm\.cfg' was found"):
        notices_of(clip, tmp_path / "out", config=folder / "e.toml", qp=30)
    errors = []
    for step in (16, 64):
        (folder / "m.cfg").write_text(quantiser_matrix(step))
        result, _ = notices_of(clip, tmp_path / "out", config=folder / "e.toml", qp=30)
        errors.append(result.tables["coding"]["coded_mse"][0])
    assert errors[1] > 1.2 * errors[0]


def test_a_file_that_is_edited_during_the_run_fails_its_cells(tmp_path, clip):
    (matrix := tmp_path / "m.cfg").write_text(quantiser_matrix(16))

    def edit(stage, share):
        matrix.write_text(quantiser_matrix(64))

    given = {"encoders": f"x264,v=x264:cqmfile={matrix}", "qp": 30, "progress": edit, **SMALL}
    (failure,) = run_experiment(clip, tmp_path / "out", **given).failed
    assert "m.cfg is not the file that the run started with" in failure


@pytest.mark.slow
def test_svtav1_gives_the_same_bytes_for_a_crf_and_a_qp(tmp_path, clip):
    streams = []
    for unit in ("crf", "qp"):
        given = {"encoders": "svtav1", "keep_streams": True, "frames": 25, unit: 35}
        result, _ = notices_of(clip, tmp_path / unit, **given)
        streams += [path.read_bytes() for path in result.out.glob("streams/*")]
    assert streams[0] == streams[1]
