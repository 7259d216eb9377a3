"""--shots, which makes each shot of a video a sequence of its own."""

import json

import numpy as np
import pandas as pd
import pytest

from mcfruc import InputError, run_experiment
from mcfruc.report.repeat import experiment_files
from mcfruc.results.manifest import read_manifest
from support import real_lumas, save_y4m, tables_of

SMALL = {"distances": "1,2,3", "factors": "2,4", "structures": "drop", "no_report": True}
CAR, BIKES = real_lumas(15, (96, 80)), real_lumas(14, (96, 80), 40, "bikes")


def test_two_joined_clips_give_the_tables_of_the_two(tmp_path):
    film = save_y4m(tmp_path / "film.y4m", np.vstack([CAR, BIKES]))
    given = SMALL | {"bpp": "0.2,0.8", "phases": 2}
    shots = run_experiment(film, tmp_path / "shots", shots=True, **given).tables
    parts = {"film_shot1": CAR, "film_shot2": BIKES}
    apart = run_experiment(parts, tmp_path / "apart", fps=30, **given).tables
    assert shots.keys() == apart.keys()
    assert list(shots["sequences"]["start"]) == [0, len(CAR)]
    for name, table in shots.items():
        for column in {"frame", "start"} & set(table):  # These count in the source.
            table[column] -= len(CAR) * (table["sequence"] == "film_shot2")
        ignored = {"columns": "fps_origin", "errors": "ignore"}
        pd.testing.assert_frame_equal(table.drop(**ignored), apart[name].drop(**ignored))


def test_a_short_shot_is_named_and_the_pages_experiment_file_repeats_the_run(tmp_path):
    film = save_y4m(tmp_path / "film.y4m", np.vstack([CAR, BIKES[:4], 255 - CAR[:, ::-1]]))
    notices = []
    given = SMALL | {"bpp": "none", "start": 2, "notify": notices.append}
    run_experiment(film, tmp_path / "whole", **given)
    assert any("Scene cuts at frames 15, 19" in text and "`shots`" in text for text in notices)

    steady = save_y4m(tmp_path / "steady.y4m", CAR)
    result = run_experiment([film, steady], tmp_path / "a", shots=True, **given)
    rows = result.tables["sequences"][["sequence", "start", "frames", "cuts"]].to_numpy().tolist()
    assert rows == [["film_shot1", 2, 13, 0], ["film_shot3", 19, 15, 0], ["steady", 2, 13, 0]]
    skipped = "film_shot2, from frame 15 to 18, is skipped as too short"
    assert any(skipped in text for text in notices)
    assert skipped in json.dumps(read_manifest(result.out)["notices"])

    (text,) = experiment_files(read_manifest(result.out), {}, {}).values()
    (tmp_path / "repeat.toml").write_text(text)
    again = run_experiment(config=tmp_path / "repeat.toml", out=tmp_path / "b", no_report=True)
    assert tables_of(again.out) == tables_of(result.out)


def test_only_short_shots_and_a_name_that_is_taken_are_refused(tmp_path):
    film = save_y4m(tmp_path / "film.y4m", np.vstack([CAR, BIKES]))
    given = SMALL | {"bpp": "none", "shots": True}
    with pytest.raises(InputError, match="none of its 2 shots is longer than the distance 20"):
        run_experiment(film, tmp_path / "a", **given | {"factors": 20})
    other = save_y4m(tmp_path / "Film_shot2.y4m", CAR)
    with pytest.warns(UserWarning, match="would be called film_shot2"):
        result = run_experiment([film, other], tmp_path / "b", **given)
    assert list(result.tables["sequences"]["sequence"]) == ["Film_shot2"]


def test_a_warning_in_other_words_does_not_cost_the_other_experiments_tables(tmp_path):
    film = save_y4m(tmp_path / "film.y4m", np.vstack([CAR, BIKES]))
    out = run_experiment(film, tmp_path / "out", only="fruc", bpp="none", **SMALL).out
    manifest = read_manifest(out)
    manifest["sequences"]["film"]["warnings"] = ["As an earlier release put it."]
    (out / "manifest.json").write_text(json.dumps(manifest))
    assert "fruc" in run_experiment(film, out, only="coding", bpp="none", **SMALL).tables
