"""No option that changes a measurement can be left out of the cache keys."""

import shutil
from dataclasses import dataclass

import numpy as np
import pytest

from mcfruc import run_experiment
from mcfruc.common.options import CacheKey, option
from mcfruc.results.cache import Cache
from mcfruc.sweep.plan import make_plan
from mcfruc.sweep.settings import RATES, SequenceSettings
from mcfruc.sweep.sources import survey_video
from support import real_lumas, tables_of

pytestmark = pytest.mark.usefixtures("without_plots")
BASE = {"size": "64x48", "pix_fmt": "yuv420p", "fps": 30, "distances": 2, "factors": 2, "bpp": 0.5}
BASE |= {"structures": "drop", "estimators": "halfpel", "methods": "blend"}
CHANGED = {
    **{"start": 1, "frames": 5, "crop": "48x32", "size": "32x96", "pix_fmt": "gray"},
    **{"fps": 50, "depth": 10, "distances": 3, "factors": 4, "bpp": 0.8, "kbps": 40, "qp": 30},
    **{"encoders": "vp9", "structures": "gop", "estimators": "x264", "methods": "repeat"},
    **{"metrics": "ssim", "only": "fruc", "phases": 2, "border": 4, "keep_cuts": True},
    **{"crf": 30, "colour": True, "shots": True},
}
"""Every option needs a value here that changes the tables."""


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    path = tmp_path_factory.mktemp("video") / "cut.yuv"
    shots = real_lumas(6, (64, 48)), real_lumas(6, (64, 48), 40, "bikes")
    path.write_bytes(b"".join(luma.tobytes() + luma[:24].tobytes() for luma in np.vstack(shots)))
    return path


@pytest.mark.slow
@pytest.mark.parametrize("name", SequenceSettings.options())
def test_a_changed_option_gives_from_a_full_cache_what_it_gives_from_none(video, tmp_path, name):
    before = tables_of(run_experiment(video, video.parent / "base", **BASE).out)
    shutil.copytree(video.parent / "base/.cache", tmp_path / "warm/.cache")
    settings = BASE | ({"bpp": None} if name in RATES else {}) | {name: CHANGED[name]}
    warm, fresh = (
        tables_of(run_experiment(video, tmp_path / out, **settings).out)
        for out in ("warm", "fresh")
    )
    assert warm == fresh
    assert fresh | {"manifest.json": None} != before | {"manifest.json": None}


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
        source = survey_video(video, "a", settings, Cache(tmp_path, tmp_path)).value
        cells = make_plan(source, tmp_path / "luma", "build").cells()
        all_stats = {cell.stats_key(measurement) for cell in cells for measurement in cells[cell]}
        return all_stats, {cell.stream_key for cell in cells if cell.rate}

    (all_stats, streams), (other_stats, other_streams) = keys(0), keys(1)
    assert all_stats.isdisjoint(other_stats)
    assert streams.isdisjoint(other_streams) == encodes_again
