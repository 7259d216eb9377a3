"""σq² and σw² from video: what must leave them alone, and the clips that cannot give them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import fourier_shift

from mcfruc import merge_results, model, read_table, run_experiment
from support import real_lumas, save_y4m

pytestmark = pytest.mark.usefixtures("without_plots")
QUICK = {"only": "fruc", "factors": 2, "bpp": "none", "fps": 30, "jobs": 1}


def drawn(slope=2, memory=5, **source):
    source = {"local_noise": 4, "size": (160, 128), "frames": 21, "velocity": (1.3, -0.7)} | source
    signal = model.Signal(innovation_variance=slope, memory=memory)
    return np.stack(list(model.synthesize(signal, **source)))


def measured(lumas, out, **settings):
    """The rows of σq² and of σw²."""
    table = run_experiment(list(lumas), out, **QUICK | settings).tables["parameters"]
    rows = table.query("model == 'paper'").set_index("parameter")
    return rows.loc["innovation_variance"], rows.loc["basic_noise"]


def to_bytes(frames):
    return np.rint(frames).clip(0, 255).astype(np.uint8)


def test_a_slow_pan_and_added_noise_leave_a_real_clips_innovation_alone(tmp_path):
    random = np.random.default_rng(0)
    # The sample has been compressed, and has no noise of its own left.
    lumas = 25 + 0.8 * real_lumas(37) + random.normal(0, 2, (37, 144, 176))
    mirrored = np.pad(lumas, ((0, 0), (0, 143), (0, 175)), mode="symmetric")
    panned = [
        np.fft.ifft2(fourier_shift(np.fft.fft2(frame), (time / 16, time / 8))).real[:144, :176]
        for time, frame in enumerate(mirrored)
    ]
    noisy = lumas + random.normal(0, 2, lumas.shape)
    (slope, noise), (panned_slope, _), (noisy_slope, more_noise) = (
        measured(to_bytes(frames), tmp_path / str(number))
        for number, frames in enumerate((lumas, panned, noisy))
    )
    # The pan also takes a part of the car's window, which changes most, out of the picture.
    assert panned_slope["value"] == pytest.approx(slope["value"], rel=0.2)
    assert noisy_slope["value"] == pytest.approx(slope["value"], rel=0.05)
    assert 3.5 < more_noise["value"] - noise["value"] < 4.6


def test_the_curve_is_the_same_whatever_else_is_run(tmp_path, clip):
    runs = [
        run_experiment(
            clip, tmp_path / "fruc", only="fruc", factors=4, bpp="none", methods="blend"
        ),
        run_experiment(clip, tmp_path / "x264", only="coding", distances=2, qp=30, phases="all"),
    ]
    runs.append(merge_results(runs, tmp_path / "both"))
    first, *others = (run.tables for run in runs)
    assert list(first["innovation"]["distance"]) == [1, 2, 3, 4, 5]
    from_curve = "model == 'paper' and parameter in ('innovation_variance', 'basic_noise')"
    assert first["parameters"].query(from_curve)["value"].notna().all()
    for tables in others:
        pd.testing.assert_frame_equal(tables["innovation_frames"], first["innovation_frames"])
        pd.testing.assert_frame_equal(*(t["parameters"].query(from_curve) for t in (tables, first)))


def test_ten_bits_and_an_odd_size_give_the_same_units(tmp_path):
    lumas = drawn(size=(157, 131)).astype(np.uint16) * 4
    video = save_y4m(tmp_path / "deep.y4m", lumas, "F30:1 Cmono10")
    tables = run_experiment(video, tmp_path / "out", depth=10, **QUICK).tables
    assert tables["sequences"]["depth"].item() == 10
    values = tables["parameters"].groupby("parameter")["value"].first()
    assert list(values[["innovation_variance", "basic_noise"]]) == pytest.approx(
        [2, 4.08], rel=0.05
    )


def test_the_rows_of_a_large_picture_take_turns(tmp_path):
    lumas = drawn(size=(1280, 1088), frames=7, velocity=(2, -1), local_noise=0).astype(float)
    lumas[:, 16:32] += np.random.default_rng(0).normal(0, 20, (7, 16, 1280))
    measured(to_bytes(lumas), tmp_path)
    frames = read_table(tmp_path, "innovation_frames").query("distance == 1")
    without_noisy_row, with_it = frames["residual_variance"]
    assert without_noisy_row == pytest.approx(4 + 1 / 6, rel=0.05)
    assert with_it > 20


def test_no_frame_is_matched_across_a_cut(tmp_path):
    lumas = np.concatenate([drawn(frames=14), drawn(frames=14, seed=1)])
    slope, _ = measured(lumas, tmp_path, start=1)
    assert slope["value"] == pytest.approx(2, rel=0.05)
    frames = read_table(tmp_path, "innovation_frames").query("distance == 1")["frame"]
    assert list(frames) == [*range(6, 14), *range(19, 28)]


@pytest.mark.parametrize("memory", [3, 8])
def test_the_line_reaches_as_far_as_the_memory(tmp_path, memory):
    slope, _ = measured(drawn(memory=memory), tmp_path, memory=memory)
    assert slope["value"] == pytest.approx(2, rel=0.05)
    assert f"distances 1 to {memory}." in slope["note"]


@pytest.mark.parametrize("source", [{"frames": 3}, {"frames": 6}, {"size": (44, 45), "frames": 49}])
def test_a_short_or_small_clip_gives_the_right_value(tmp_path, source):
    slope, _ = measured(drawn(velocity=(0.3, 0.1), **source), tmp_path)
    assert slope["value"] == pytest.approx(2, rel=0.15)
    assert slope["low"] < 2 < slope["high"] or "too short for an interval" in slope["note"]


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ({"frames": 2}, "three frames"),
        ({"size": (160, 43)}, "too small"),
        ({"size": (48, 48), "velocity": (6, 0)}, "too fast"),
        ({"slope": 0, "local_noise": 0, "velocity": (0, 0)}, "do not change"),
        ({"slope": 0, "local_noise": 0, "velocity": (6, 0)}, "do not change"),
        ({"slope": 0, "velocity": (0.1, 0.05)}, "does not rise"),
    ],
)
def test_a_clip_that_has_no_such_value_gets_the_reason(tmp_path, source, reason):
    slope, _ = measured(drawn(**source), tmp_path, only="coding", distances=1)
    assert np.isnan(slope["value"])
    assert reason in slope["reason"]


def test_the_frames_that_are_held_do_not_grow_with_the_clip(tmp_path):
    def peak(frames):
        video = save_y4m(tmp_path / "a.y4m", np.resize(drawn(size=(320, 240)), (frames, 240, 320)))
        tracemalloc.start()
        run_experiment(video, tmp_path / str(frames), keep_cuts=True, **QUICK)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(8)  # This loads the kernels and the libraries.
    assert peak(84) < peak(21) + 21 * 320 * 240
