import platform
from fractions import Fraction

import numba
import numpy as np
import pytest

from mcfruc.motion.bidirectional import window_error
from mcfruc.motion.matching import choose_cheapest, window_at
from mcfruc.motion.sampling import WHOLE_TIME, make_surface, sampler, view
from mcfruc.motion.simd import fill
from motion import references

SHAPE = (37, 50)
VECTORS = [*references.random_vectors(1, (40,), 160).tolist(), *references.EXTREME_VECTORS]
PAIRS = {
    "noise": (references.noise(2, SHAPE), references.noise(3, SHAPE)),
    "extremes": (references.extremes(4, SHAPE), references.extremes(5, SHAPE)),
    "black and white": (np.zeros(SHAPE, np.uint8), np.full(SHAPE, 255, np.uint8)),
}
_sample = sampler(16)


@numba.njit
def compiled_mismatch(first, second, time, sparse, x, y, vector):
    pair = view(first), view(second), time, sparse
    vectors, free, none = fill(vector, np.int32, 8), fill(0, np.int32, 8), (0, 0, 1 << 30)
    return choose_cheapest(pair, window_at(pair, x, y), vectors, free, 0xFF, none, False)[1]


@numba.njit
def compiled_window_errors(source, other, row, column, vectors, errors):
    window = _sample(view(source), 32 * column - 16, 32 * row - 16)
    for index in range(len(vectors)):
        errors[index] = window_error(window, view(other), row, column, vectors[index])


def surfaces(pair):
    return [make_surface(plane, half_pel=True) for plane in PAIRS[pair]]


def window_errors(pair, row, column):
    errors = np.empty(len(VECTORS), int)
    compiled_window_errors(*surfaces(pair), row, column, references.packed(VECTORS), errors)
    return errors.tolist()


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("time", [0, 10923, 32768, WHOLE_TIME])
@pytest.mark.parametrize("pair", PAIRS)
def test_sad_equals_its_reference(pair, time, sparse):
    compiled, plain = surfaces(pair), [references.Endless(plane) for plane in PAIRS[pair]]
    for x, y in [(-4, -4), (16, 8), (44, 28)]:
        for vector in VECTORS:
            actual = compiled_mismatch(
                *compiled, time, sparse, x, y, references.packed(vector).item()
            )
            assert actual == references.mismatch(
                *plain, Fraction(time, WHOLE_TIME), sparse, x, y, vector
            )


@pytest.mark.parametrize("pair", PAIRS)
def test_the_centre_weighted_sad_equals_its_reference(pair):
    plain = [references.Endless(plane) for plane in PAIRS[pair]]
    for row, column in [(0, 0), (2, 3), (4, 6)]:
        expected = [references.window_error(*plain, row, column, vector) for vector in VECTORS]
        assert window_errors(pair, row, column) == expected


def test_both_sads_compile_to_the_vector_instruction():
    assert compiled_mismatch(*surfaces("black and white"), 0, False, 0, 0, 0) == 255 * 256
    assert window_errors("black and white", 0, 0)[0] == 255 * (256 + 8 * 64)
    x86 = platform.machine().lower() in ("x86_64", "amd64")
    for function in (compiled_mismatch, compiled_window_errors):
        signature = function.signatures[0]
        assert "llvm.vector.reduce.add" in function.inspect_llvm(signature)
        assert "psadbw" in function.inspect_asm(signature) or not x86
