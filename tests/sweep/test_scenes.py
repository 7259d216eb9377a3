"""A run on flawed video gives what the scene alone gives."""

import numpy as np
import pandas as pd
import pytest

import mcfruc
from support import real_lumas, save_y4m

SMALL = {"fps": 30, "distances": "1,2", "factors": 2, "bpp": 0.3, "no_report": True}
SIZE = 96, 80


def with_bars(lumas):
    return np.pad(lumas, ((0, 0), (16, 16), (24, 24)), constant_values=16)


def with_flash(lumas):
    flashed = lumas.copy()
    flashed[12] = np.minimum(lumas[12], 185) + 70
    return flashed


@pytest.mark.parametrize(
    ("spoil", "given"),
    [
        (with_bars, {}),
        (lambda lumas: np.pad(lumas, ((6, 0), (0, 0), (0, 0)), constant_values=16), {}),
        (lambda lumas: np.repeat(lumas, 2, axis=0), {"fps": 60}),
    ],
    ids=["bars", "leader", "repeats"],
)
def test_the_tables_are_those_of_the_video_without_the_flaw(tmp_path, spoil, given):
    lumas = real_lumas(25, SIZE)
    clean = mcfruc.run_experiment(lumas, tmp_path / "clean", **SMALL).tables
    flawed = mcfruc.run_experiment(spoil(lumas), tmp_path / "flawed", **SMALL | given).tables
    for table in ("coding", "fruc", "parameters"):
        pd.testing.assert_frame_equal(flawed[table], clean[table])
    assert flawed["sequences"]["cleanup"].item().endswith(".")

    as_is = SMALL | given | {"as_is": True}
    kept = mcfruc.run_experiment(spoil(lumas), tmp_path / "flawed", **as_is).tables
    assert not np.allclose(kept["fruc"]["mse"], clean["fruc"]["mse"], rtol=0.05)


def test_no_pair_touches_a_flash_and_frames_keep_their_numbers(tmp_path):
    def errors(lumas, name):
        given = SMALL | {"bpp": "none", "only": "fruc", "methods": "halfpel"}
        frames = mcfruc.run_experiment(lumas, tmp_path / name, **given).tables["fruc_frames"]
        return frames.set_index("frame")["mse"].sort_index()

    lumas = real_lumas(25, SIZE)
    clean, flawed = errors(lumas, "clean"), errors(with_flash(lumas), "flawed")
    pd.testing.assert_series_equal(flawed, clean.drop([11, 12, 13]))


def test_a_dissolve_parts_two_shots(tmp_path):
    first, second = real_lumas(31, SIZE).astype(float), real_lumas(31, SIZE, 137, "bikes")
    shares = np.clip((np.arange(31) - 13) / 4, 0, 1)[:, None, None]
    lumas = np.rint(first + shares * (second - first)).astype(np.uint8)
    given = SMALL | {"bpp": "none", "shots": True}
    tables = mcfruc.run_experiment(lumas, tmp_path, **given).tables
    assert len(tables["sequences"]) == 2
    assert not tables["fruc_frames"]["frame"].between(13, 17).any()


@pytest.mark.slow
def test_the_terminal_and_the_page_say_what_was_done(tmp_path):
    save_y4m(tmp_path / "film.y4m", with_bars(with_flash(real_lumas(25, SIZE))))
    notices = []
    given = SMALL | {"no_report": False, "notify": notices.append}
    result = mcfruc.run_experiment(tmp_path / "film.y4m", tmp_path / "out", **given)
    line = "Bars are cropped, which leaves 96x80 at (24, 16); frames left out: 12 (flash)."
    assert result.tables["sequences"]["cleanup"].item() == line
    assert sum(line in notice for notice in notices) == 1
    assert line in (result.out / "report.html").read_text(encoding="utf-8")
