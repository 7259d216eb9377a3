"""What every method must do."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mcfruc.common.errors import InputError
from mcfruc.fruc.methods import Method
from mcfruc.fruc.names import METHODS
from mcfruc.fruc.protocol import key_frame_windows
from motion import references
from support import real_lumas

pytestmark = pytest.mark.parametrize("method", METHODS)
MUST_BEAT = {"blend": "repeat", "overlapped": "halfpel", "curved": "halfpel"}
CHROMAS = {"mono": None, "420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4), "410": (4, 4)}
SIZES = [(1, 1), (1, 9), (2, 2), (7, 1), (15, 17), (16, 16), (33, 131), (143, 175)]


def shapes(size, chroma):
    steps = CHROMAS[chroma]
    return [size, *[(-(-size[0] // steps[0]), -(-size[1] // steps[1]))] * 2] if steps else [size]


def between(name, first, second, factor, positions, outside=None):
    """A method that sees outside the pair is given key frames there: by default the pair again."""
    method = Method.parse(name, "method")
    loaded, (before, after) = method.load(), outside or (second, first)
    keys = [picture and loaded.prepare(picture) for picture in (before, first, second, after)]
    return list(method.between(loaded, keys, factor, positions))


def as_bytes(pictures):
    return [[(p.shape, p.dtype, p.tobytes()) for p in picture] for picture in pictures]


@pytest.mark.parametrize("chroma", CHROMAS)
def test_a_still_picture_of_any_size_stays_as_it_is(method, chroma):
    for size in SIZES:
        still = tuple(
            references.noise(seed, shape) for seed, shape in enumerate(shapes(size, chroma))
        )
        assert as_bytes(between(method, still, still, 3, [1, 2])) == as_bytes([still, still])


@pytest.mark.parametrize("chroma", CHROMAS)
def test_flat_video_fades_evenly(method, chroma):
    for size in SIZES:
        first, second = (
            tuple(
                np.full(shape, value, np.uint8)
                for shape, value in zip(shapes(size, chroma), values, strict=False)
            )
            for values in [(0, 255, 128), (200, 55, 128)]
        )
        (picture,) = between(method, first, second, 4, [1])
        expected = (0, 255, 128) if method == "repeat" else (50, 205, 128)
        assert [np.unique(plane).item() for plane in picture] == list(expected[: len(first)])


@pytest.mark.parametrize("chroma", CHROMAS)
def test_unrelated_frames_give_the_same_bytes_however_they_are_asked_for(method, chroma):
    for size in SIZES:
        first, second = (
            tuple(references.extremes(seed, s) for s in shapes(size, chroma)) for seed in (1, 2)
        )
        for plane in (*first, *second):
            plane.flags.writeable = False
        together = between(method, first, second, 5, [1, 2, 4])
        with ThreadPoolExecutor(3) as pool:
            tasks = [pool.submit(between, method, first, second, 5, [j]) for j in (1, 2, 4)]
        assert as_bytes(together) == as_bytes(task.result()[0] for task in tasks)
        assert [plane.shape for plane in together[0]] == shapes(size, chroma)
        luma_alone = between(method, first[:1], second[:1], 5, [1])
        np.testing.assert_array_equal(luma_alone[0][0], together[0][0])


def test_each_method_beats_a_simpler_one_on_real_video(method):
    def error(name):
        lumas = real_lumas(21, (320, 240), 140, "bikes")
        windows = key_frame_windows([(luma,) for luma in lumas[::2]], lambda *pair: False)
        made = [
            between(name, first, second, 2, [1], (before, after))[0][0]
            for before, first, second, after in windows
        ]
        return np.mean((np.array(made, float) - lumas[1::2]) ** 2), lumas.var()

    mse, variance = error(method)
    assert mse < 0.95 * (
        variance if method == "repeat" else error(MUST_BEAT.get(method, "blend"))[0]
    )


def test_ten_bits_follow_the_same_motion_and_keep_their_precision(method):
    if Method(method).traits.deepest < 10:
        assert method == "minterpolate"
        return
    first, _, second = real_lumas(3, (168, 136))
    eight = [(luma, luma[::2, ::2], luma[1::2, 1::2]) for luma in (first, second)]
    ten = [tuple(plane * np.uint16(4) + np.uint16(1) for plane in picture) for picture in eight]
    for coarse, fine in zip(
        *(between(method, *keys, 3, [1])[0] for keys in (eight, ten)), strict=True
    ):
        assert fine.dtype == np.uint16
        assert np.abs((fine - 1.0) / 4 - coarse).mean() < 0.35
        assert np.mean((fine - 1.0) / 4 - coarse) == pytest.approx(0, abs=0.2)
    extreme = (references.extremes(1, (40, 56)) // 255 * np.uint16(1023),) * 3
    assert as_bytes(between(method, extreme, extreme, 2, [1])) == as_bytes([extreme])
    moved = tuple(np.roll(plane, 1, 1) for plane in extreme)
    assert max(plane.max() for plane in between(method, extreme, moved, 2, [1])[0]) <= 1023


def test_a_misspelt_method_is_refused(method):
    with pytest.raises(InputError, match=f"Choose from: .*{method}"):
        Method.parse(method[:-1], "method").load()
