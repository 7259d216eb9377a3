import numpy as np
import pytest

from mcfruc import InputError, read_table, run_experiment
from support import real_lumas, save_y4m

pytestmark = pytest.mark.usefixtures("without_plots")


def test_all_phases_score_every_frame_that_has_its_key_frames(tmp_path, clip):
    settings = {"distances": "1,3", "factors": 4, "bpp": "none", "structures": "drop"}
    run_experiment(clip, tmp_path / "o", phases="all", methods="blend", start=1, **settings)
    lumas = real_lumas(25, (96, 80)).astype(float)[1:]
    expected = np.mean((lumas[2:-2] - np.rint((lumas[:-4] + lumas[4:]) / 2)) ** 2, axis=(1, 2))
    frames, (row,) = (
        read_table(tmp_path / "o", "fruc_frames"),
        read_table(tmp_path / "o", "fruc").itertuples(),
    )
    assert list(frames["frame"]) == list(range(3, 23))
    assert list(frames["mse"]) == pytest.approx(expected)
    assert (row.phases, row.frames, row.mse) == (4, 20, pytest.approx(expected.mean()))
    coding = read_table(tmp_path / "o", "coding_frames")
    assert list(coding["frame"]) == [*range(2, 25), *range(4, 25)]


@pytest.mark.parametrize("structure", ["drop", "gop"])
def test_a_row_pools_what_each_phase_gives_alone(tmp_path, clip, structure):
    settings = {"only": "coding", "distances": 2, "bpp": 0.3, "estimators": "x264"}
    settings |= {"structures": structure, "keep_streams": True, "phases": 1}
    for name, more in {"0": {}, "1": {"start": 1}, "both": {"phases": 2}}.items():
        run_experiment(clip, tmp_path / name, **settings | more)
    first, second, both = (read_table(tmp_path / n, "coding").iloc[0] for n in ("0", "1", "both"))
    inter = [row["frames"] * (1 - row["intra_share"]) for row in (first, second)]
    variances = [row["residual_variance"] for row in (first, second)]
    assert both["residual_variance"] == pytest.approx(np.average(variances, weights=inter))
    coded = [13, 12] if structure == "drop" else [25, 23]
    assert both["bpp"] == pytest.approx(np.average([first["bpp"], second["bpp"]], weights=coded))
    streams = [
        sorted(p.read_bytes() for n in names for p in (tmp_path / n).glob("streams/*"))
        for names in ("01", ["both"])
    ]
    assert streams[0] == streams[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frames", "phases", "expected"),
    [
        (49, "auto", [2, 6]),
        (121, "auto", [1, 3]),
        (400, "auto", [1, 1]),
        (49, 3, [2, 3]),
        (49, 1, [1, 1]),
        (49, None, [2, 6]),
        (400, None, [2, 6]),
    ],
)
def test_how_many_phases_are_taken(tmp_path, frames, phases, expected):
    lumas = np.random.default_rng(0).integers(99, 104, (frames, 16, 16), np.uint8)
    settings = {"only": "fruc", "factors": "2,6", "bpp": "none", "phases": phases}
    video = save_y4m(tmp_path / "a.y4m", lumas)
    run_experiment(video, tmp_path / "o", **settings)
    assert list(read_table(tmp_path / "o", "fruc")["phases"]) == expected


def test_a_phase_whose_only_pair_lies_across_a_cut_is_left_out(tmp_path):
    video = save_y4m(tmp_path / "cut.y4m", real_lumas(9, None, 25, "bikes"))  # A cut at 5.
    run_experiment(video, tmp_path / "o", only="fruc", factors=3, bpp="none", phases="all")
    assert list(read_table(tmp_path / "o", "fruc_frames")["frame"]) == [1, 2, 6]
    assert list(read_table(tmp_path / "o", "fruc")["phases"]) == [3]
    run_experiment(video, tmp_path / "o", only="fruc", factors=4, bpp="none", phases="all")
    assert list(read_table(tmp_path / "o", "fruc")["phases"]) == [1]


@pytest.mark.parametrize("phases", [0, "some", 1.5, True])
def test_other_phases_are_refused(tmp_path, clip, phases):
    with pytest.raises(InputError, match="`phases` must be all, auto or"):
        run_experiment(clip, tmp_path / "o", phases=phases)


def test_a_later_run_of_fruc_keeps_the_streams_of_the_coding_rows_and_no_others(tmp_path, clip):
    def streams(**settings):
        given = {"phases": 2, "bpp": 0.5, "frames": 7, "keep_streams": True, "no_report": True}
        run_experiment(clip, tmp_path / "out", **given, **settings)
        return {path.name for path in tmp_path.glob("out/streams/*")}

    coding = {"distances": 2, "structures": "drop", "estimators": "halfpel"}
    of_coding = streams(only="coding", encoders="x264,vp9,few=x264:subme=1", **coding)
    assert len(of_coding) == 6
    streams(only="fruc", factors=3, methods="blend")
    last = streams(only="fruc", factors=4, methods="blend")
    assert last > of_coding and all("_drop4_" in name for name in last - of_coding)
