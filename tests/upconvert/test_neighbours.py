"""What a method that sees outside its pair is given."""

import weakref
from fractions import Fraction

import numpy as np
import pytest

import mcfruc
from mcfruc.jobs.upconvert.stream import Upconverter, with_cuts
from mcfruc.jobs.upconvert.timing import ByFactor
from support import ffmpeg, real_lumas, save_y4m


class RecordingMethod:
    """A method that records the four frames it is shown, by the number in each one's corner."""

    sees_outside = True

    def __init__(self):
        self.prepared, self.seen = [], set()

    def prepare(self, picture):
        self.prepared.append(int(picture[0][0, 0]))
        return picture

    def between(self, first, second, factor, positions, outside):
        keys = (outside[0], first, second, outside[1])
        self.seen.add(tuple(key and int(key[0][0, 0]) for key in keys))
        return [first] * len(positions)


def number_frames(lumas):
    lumas = lumas.copy()
    lumas[:, 0, 0] = range(len(lumas))
    return lumas


@pytest.mark.parametrize("jobs", [1, 3])
def test_neighbours_stop_at_the_ends_and_at_a_cut_and_are_prepared_once(jobs):
    recorder, lumas = (
        RecordingMethod(),
        number_frames(real_lumas(8, None, 26, "bikes")),
    )  # A cut before the 5th.
    assert len(list(mcfruc.upconvert(lumas, 11, method=recorder, jobs=jobs))) == 78
    assert sorted(recorder.prepared) == list(range(8))
    assert recorder.seen == {
        *[(None, 0, 1, 2), (0, 1, 2, 3), (1, 2, 3, None)],
        *[(None, 4, 5, 6), (4, 5, 6, 7), (5, 6, 7, None)],
    }


@pytest.mark.parametrize("ending", ["y4m", "mp4"])
def test_a_step_that_differs_by_more_than_a_quarter_is_no_neighbour(tmp_path, ending):
    even, source = tmp_path / "even.y4m", tmp_path / "uneven.mkv"
    save_y4m(even, number_frames(real_lumas(6, (48, 32))))
    times = "settb=1/1000,setpts='100*N+20*gte(N,2)+100*gte(N,4)'"  # Steps: 100 120 100 200 100.
    exact = ("-fps_mode", "passthrough", "-enc_time_base", "1:1000", "-c:v", "ffv1")
    ffmpeg("-i", even, "-vf", times, *exact, source)
    mcfruc.upconvert_file(
        source, tmp_path / f"out.{ending}", method=(recorder := RecordingMethod())
    )
    assert recorder.seen == {
        *[(None, 0, 1, 2), (0, 1, 2, 3), (1, 2, 3, None)],
        *[(None, 3, 4, None), (None, 4, 5, None)],
    }


def test_few_frames_are_alive_at_a_time():
    alive = weakref.WeakValueDictionary()

    def source():
        for index in range(300):
            alive[index] = luma = np.zeros((8, 8), np.uint8)
            yield (luma,), Fraction(index)

    converter = Upconverter.parse(ByFactor(2), RecordingMethod(), 2)
    assert max(len(alive) for _ in converter.frames(with_cuts(source()), Fraction(1))) < 30
