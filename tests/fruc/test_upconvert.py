import threading
from itertools import count, islice

import numpy as np
import pytest

import mcfruc
from mcfruc.fruc.methods import Method
from mcfruc.fruc.names import DEFAULT_METHOD
from motion import references
from support import real_lumas

GREY = np.zeros((8, 8), np.uint8)


@pytest.mark.parametrize("factor", [1, 2, 3, 11])
@pytest.mark.parametrize("frames", [0, 1, 2, 5])
def test_n_frames_give_n_minus_one_times_d_plus_one_with_the_originals_intact(frames, factor):
    lumas = real_lumas(5, (48, 40))[:frames]
    made = list(mcfruc.upconvert(lumas, factor))
    assert len(made) == max((frames - 1) * factor + 1, 0)
    assert np.array_equal(made[::factor], list(lumas))


@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_any_number_of_jobs_gives_the_default_methods_frames_in_order(jobs):
    pictures = [(luma, luma[::2, ::2], luma[1::2, ::2]) for luma in real_lumas(6, (64, 48))]
    made = list(mcfruc.upconvert(pictures, 12, jobs=jobs))
    method = Method(DEFAULT_METHOD)
    loaded = method.load()
    keys = [None, *map(loaded.prepare, pictures), None]
    for pair in range(5):
        expected = method.between(loaded, keys[pair : pair + 4], 12, range(1, 12))
        for picture, wanted in zip(made[12 * pair + 1 : 12 * pair + 12], expected, strict=True):
            assert [plane.tobytes() for plane in picture] == [plane.tobytes() for plane in wanted]


@pytest.mark.parametrize("method", ["blend", "overlapped"])
def test_a_real_cut_repeats_a_frame_and_nothing_else_does(method):
    lumas = real_lumas(8, None, 26, "bikes")  # Its second scene starts at frame 30.
    made = list(mcfruc.upconvert(lumas, 3, method=method))
    assert [i for i in range(1, len(made)) if np.array_equal(made[i], made[i - 1])] == [10, 11]


def test_an_endless_source_is_read_only_a_little_ahead_and_no_thread_stays():
    numbers, threads = count(), threading.active_count()
    frames = mcfruc.upconvert((GREY for _ in numbers), 2, jobs=2)
    assert len(list(islice(frames, 100))) == 100
    frames.close()
    assert next(numbers) < 70
    assert threading.active_count() == threads


def test_the_caller_may_reuse_its_buffer_and_draw_on_the_results():
    def refilled():
        buffer = np.empty_like(lumas[0])
        for luma in lumas:
            buffer[:] = luma
            yield buffer

    lumas = real_lumas(6, (48, 40))
    expected = list(mcfruc.upconvert(lumas, method="blend"))
    for frame, wanted in zip(
        mcfruc.upconvert(refilled(), method="blend", jobs=1), expected, strict=True
    ):
        np.testing.assert_array_equal(frame, wanted)
        frame[:] = 0


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([GREY.astype(float)], "Frame 0 must be a 2-D uint8"),
        ([GREY, np.zeros((8, 8, 3), np.uint8)], "Frame 1 must be .* Convert RGB"),
        ([(GREY, GREY)], "Frame 0 must be"),
        (GREY, "Frame 0 must be"),
        ([GREY, GREY[:4]], "Frame 1 has planes of"),
        ([GREY[:0]], "a side must be 1 to"),
        ([(GREY, GREY[:4], GREY)], "must have one size"),
        ([(GREY, GREY[:3], GREY[:3])], "does not go with"),
    ],
)
def test_frames_that_are_not_pictures_are_refused(frames, message):
    with pytest.raises(mcfruc.InputError, match=message):
        list(mcfruc.upconvert(frames, method="blend"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factor": 0}, "factor must be a whole number"),
        ({"factor": 2.5}, "factor must be a whole number"),
        ({"jobs": 0}, "obs must be a whole number"),
        ({"method": "overlaped"}, "Did you mean 'overlapped'"),
    ],
)
def test_bad_options_are_refused_before_a_frame_is_asked_for(options, message):
    with pytest.raises(mcfruc.InputError, match=message):
        mcfruc.upconvert([references.noise(1, (8, 8))], **options)
