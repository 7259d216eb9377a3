"""What a user's method may return."""

import numpy as np
import pytest

import mcfruc
from mcfruc import McfrucError
from mcfruc.fruc.user_methods import UserMethod
from support import real_lumas, ten_bits


def centre(function, first, second):
    method = UserMethod("mine", function)
    return method.between(method.prepare((first,)), method.prepare((second,)), 2, [1])[0][0]


@pytest.mark.usefixtures("without_plots")
def test_a_fade_in_floats_scores_as_blend(tmp_path, clip):
    methods = {"blend": "blend", "mine": lambda first, second, t: (1 - t) * first + t * second}
    result = mcfruc.run_experiment(
        clip, tmp_path / "o", only="fruc", factors=2, bpp="none", methods=methods
    )
    blend, mine = result.tables["fruc"]["mse"]
    assert mine == pytest.approx(blend, rel=0.01)


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize(("samples", "top"), [(np.uint8, 255), (np.uint16, 1023)])
def test_floats_are_rounded_and_clipped(kind, samples, top):
    key = np.full((1, 4), 100, samples)
    made = centre(lambda *_: np.array([[-3, 7.4, 7.6, 2000]], kind), key, key)
    assert (made.tolist(), made.dtype) == ([[0, 7, 8, top]], samples)


@pytest.mark.parametrize("level", [0, 1, 2, 16])
def test_dark_frames_are_not_taken_for_a_scale_of_0_to_1(level):
    dark, bright = np.full((4, 4), level, np.uint8), np.full((4, 4), 200, np.uint8)
    for second in (dark, bright):
        assert np.array_equal(centre(lambda first, *_: first * 1.0, dark, second), dark)


def test_wider_integers_are_taken():
    first, second = real_lumas(2)
    assert np.array_equal(centre(lambda first, *_: first.astype(int), first, second), first)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda plane: plane / 1023, "scale of 0 to 1"),
        (lambda plane: plane / 900, "scale of 0 to 1"),
        (lambda plane: plane / 511.5 - 1, "scale of 0 to 1"),
        (lambda plane: np.where(plane > 500, np.nan, plane), "NaN"),
        (lambda plane: plane.astype(np.uint8), "type uint8"),
        (lambda plane: plane > 500, "type bool"),
        (lambda plane: plane * 64, "end at 1023"),
        (lambda plane: plane.astype(int) - 512, "start at 0"),
    ],
)
def test_what_is_not_in_code_values_is_refused(change, message):
    with pytest.raises(McfrucError, match=message):
        centre(lambda first, *_: change(first), *ten_bits(real_lumas(2)))
