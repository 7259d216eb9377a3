"""Flaws that are added to clean frames, each with the cleanup that undoes it."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import cv2
import numpy as np

from mcfruc.video.scene.cleanup import (
    BLANK,
    FADE,
    FLASH,
    REPEAT,
    TRANSITION,
    Area,
    Cadence,
    Cleanup,
    Stretch,
)

BLACK = 16


class Flawed(NamedTuple):
    frames: np.ndarray
    truth: Cleanup
    cuts: tuple[int, ...] = ()


Random = np.random.Generator


def bars(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    """Add bars above and below, at the sides, unevenly all round, or as 8 rows of padding."""
    first, second = (2 * random.integers(4, 24, 2)).tolist()
    layouts = (
        (first, first, 0, 0),
        (0, 0, first, first),
        (first, second, second, first),
        (0, 8, 0, 0),
    )
    top, bottom, left, right = layouts[random.integers(len(layouts))]
    level = 0 if bottom == 8 and not top else BLACK
    framed = np.pad(own, ((0, 0), (top, bottom), (left, right)), constant_values=level)
    return Flawed(framed, Cleanup(Area(left, top, own.shape[2], own.shape[1])))


def flash(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    first, length = int(random.integers(8, 36)), int(random.integers(1, 4))
    frames = own.astype(float)
    frames[first : first + length] += (
        random.uniform(30, 110) / np.arange(1, length + 1)[:, None, None]
    )
    return _leaving_out(frames, first, first + length - 1, FLASH)


def fade(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    length = int(random.integers(6, 21))
    colour = random.choice([BLACK, BLACK, 235])
    gains = np.clip(np.arange(len(own)) / length, 0, 1)[:, None, None]
    if random.random() < 0.5:
        return _leaving_out(colour + gains * (own - float(colour)), 0, length - 1, FADE)
    frames = colour + gains[::-1] * (own - float(colour))
    return _leaving_out(frames, len(own) - length, len(own) - 1, FADE)


def blank(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    first, length = int(random.choice([0, 24, len(own)])), int(random.integers(1, 13))
    frames = np.insert(own, [first] * length, BLACK, axis=0)
    return _leaving_out(frames, first, first + length - 1, BLANK)


def repeats(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    share = Fraction(random.choice(["5/6", "4/5", "1/2", "2/5"]))
    shown = (np.arange(int(len(own) / share)) * share.numerator) // share.denominator
    dropped = tuple((1 + np.flatnonzero(np.diff(shown) == 0)).tolist())
    return Flawed(own[shown], Cleanup(cadence=Cadence(share, dropped)))


def stutter(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    """Lose two frames, and show the one before each in its place."""
    lost = [int(random.integers(8, 20)), int(random.integers(26, 42))]
    frames = own.copy()
    frames[lost] = own[np.subtract(lost, 1)]
    return Flawed(frames, Cleanup(left_out=tuple(Stretch(at, at, REPEAT) for at in lost)))


def telecine(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    first = int(random.integers(2))
    of_field = np.repeat(np.arange(len(own)), np.resize([2, 3], len(own)))
    earlier, later = of_field[: len(of_field) // 2 * 2].reshape(-1, 2).T
    frames = own[later]
    frames[:, first::2] = own[earlier, first::2]
    dropped = tuple((1 + np.flatnonzero(np.diff(earlier) == 0)).tolist())
    return Flawed(frames, Cleanup(cadence=Cadence(Fraction(4, 5), dropped, True, first)))


def interlace(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    first = int(random.integers(2))
    frames = own[1::2].copy()
    frames[:, first::2] = own[: 2 * len(frames) : 2, first::2]
    return Flawed(frames, Cleanup(cadence=Cadence(first_field=first)))


def dissolve(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    return _mixed(own, other, int(random.integers(2, 13)), lambda shares: shares)


def wipe(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    rows, columns = np.indices(own.shape[1:]) / np.array(own.shape[1:])[:, None, None]
    places = (columns, rows, (rows + columns) / 2)[random.integers(3)]
    return _mixed(own, other, int(random.integers(2, 13)), lambda shares: places < shares)


def blended_cut(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    share = random.uniform(0.25, 0.75)
    return _mixed(own, other, 1, lambda shares: np.where(shares == 0.5, share, shares))


def windowed_cut(own: np.ndarray, other: np.ndarray, random: Random) -> Flawed:
    height, width = (np.array(own.shape[1:]) * random.uniform(0.5, 0.8)).astype(int)
    frames = np.repeat(own[:1, ::-1], len(own), axis=0)
    for frame, inner in zip(frames, [*own[:24], *other[24:]], strict=True):
        small = cv2.resize(inner, (width, height), interpolation=cv2.INTER_AREA)
        frame[12 : 12 + height, 16 : 16 + width] = small
    return Flawed(frames, Cleanup(), cuts=(24,))


def _leaving_out(frames: np.ndarray, first: int, last: int, kind: str) -> Flawed:
    rounded = np.rint(frames).clip(0, 255).astype(np.uint8)
    return Flawed(rounded, Cleanup(left_out=(Stretch(first, last, kind),)))


def _mixed(own: np.ndarray, other: np.ndarray, length: int, weights: Callable) -> Flawed:
    first = (len(own) - length) // 2
    shares = np.clip((np.arange(len(own)) - first + 1) / (length + 1), 0, 1)[:, None, None]
    frames = own + weights(shares) * (other - own.astype(float))
    return _leaving_out(frames, first, first + length - 1, TRANSITION)


PLAIN_FLAWS = (bars, flash, fade, blank, repeats, stutter, telecine, interlace)
MIXTURES = (dissolve, wipe, blended_cut, windowed_cut)
