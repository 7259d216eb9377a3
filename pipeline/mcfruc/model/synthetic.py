"""Video drawn from the paper's signal model."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats, Plane
from mcfruc.common.errors import InputError
from mcfruc.common.values import size as checked_size
from mcfruc.common.values import whole_number
from mcfruc.model.parameters import Signal, validate

MEAN = 128
"""The middle of the 8-bit range, where the fewest samples are clipped."""
CANVAS_MARGIN = 128
"""The pixels by which the canvas is wider and higher than a frame."""


def synthesize(
    signal: Signal,
    *,
    local_noise: float = 0.0,
    size: tuple[int, int] = (352, 288),
    frames: int = 49,
    velocity: tuple[float, float] = (1.0, 0.0),
    seed: int = 0,
    acceleration: tuple[float, float] = (0.0, 0.0),
    innovation_rho: float = 0.0,
    shake: float = 0.0,
    image: ArrayLike | None = None,
) -> Iterator[Plane]:
    """Draw a video from the paper's signal model.

    Each frame is the image and its last L innovations, translated, plus local noise. Rounding adds
    1/12 to σw², and clipping to 0..255 around a mean of 128 removes a little of every variance.
    `acceleration`, `shake`, `innovation_rho` and `image` each break one assumption of the paper.

    Args:
        signal: The image and its innovations, as single values, with −1 < ρ < 1.
        local_noise: The variance σw² ≥ 0 of each frame's local noise.
        size: The width and height in pixels, each from 1 to 16384.
        frames: The number of frames, at least 1.
        velocity: The pixels per frame, rightwards and downwards. Frame t moves by t·velocity.
        seed: A whole number from 0 to 10¹⁸. The same seed gives the same video.
        acceleration: The pixels per frame squared. It adds ½t²·acceleration to the displacement.
        innovation_rho: The correlation ρq of neighbouring pixels of an innovation, with
            −1 < ρq < 1. At lag (k, l) it is ρq^(|k| + |l|). The paper's innovations are white.
        shake: The most pixels by which each frame is displaced further on each axis, at random.
        image: A picture [row, column] of values from 0 to 255, in place of the random image. It
            is mirrored or cut to fill the canvas.

    Returns:
        An iterator of luma frames, each a `uint8` array [row, column].

    Raises:
        InputError: An argument is outside its range, or `signal` holds arrays.

    Example:
        >>> still = Signal(innovation_variance=0)
        >>> first, second = synthesize(still, size=(32, 16), frames=2, velocity=(3, 0))
        >>> np.array_equal(second[:, 3:], first[:, :-3])
        True
    """
    if any(np.ndim(value) for value in vars(signal).values()):
        raise InputError("A synthetic video needs single values in its Signal, not arrays.")
    validate(innovation_rho, "innovation_rho", -1, 1)
    for name, rho in (("image_rho", signal.image_rho), ("innovation_rho", innovation_rho)):
        if abs(rho) == 1:
            raise InputError(f"{name} must lie strictly between -1 and 1 for a synthetic video.")
    picture = None if image is None else validate(image, "image", 0, 255)
    if picture is not None and (picture.ndim != 2 or not picture.size):
        raise InputError("image must be a picture, with rows and columns.")
    seed = whole_number(seed, "seed", 0, 10**18)
    return _draw_frames(
        signal,
        picture,
        float(validate(local_noise, "local_noise")),
        float(innovation_rho),
        checked_size(size, "size"),
        displacements(whole_number(frames, "frames", 1), velocity, acceleration, shake, seed),
        np.random.default_rng(seed),
    )


def displacements(
    frames: int,
    velocity: tuple[float, float],
    acceleration: tuple[float, float],
    shake: float = 0.0,
    seed: int = 0,
) -> Iterator[Floats]:
    """Return the displacement of each frame in pixels, rightwards and downwards."""
    speed = _validate_pair(velocity, "velocity")
    gain = _validate_pair(acceleration, "acceleration")
    reach = float(validate(shake, "shake"))
    # A stream of its own, so that shaking leaves the image and its noise as they are.
    jolts = np.random.default_rng([seed, 1]).uniform(-reach, reach, (frames, 2))
    return (time * speed + time**2 / 2 * gain + jolt for time, jolt in enumerate(jolts))


def _validate_pair(value: tuple[float, float], name: str) -> Floats:
    pair = validate(value, name, -np.inf)
    if pair.shape != (2,):
        raise InputError(f"{name} must be two numbers: rightwards and downwards.")
    return pair


def _draw_frames(
    signal: Signal,
    picture: Floats | None,
    local_noise: float,
    innovation_rho: float,
    size: tuple[int, int],
    path: Iterator[Floats],
    random: np.random.Generator,
) -> Iterator[Plane]:
    width, height = size
    # The canvas wraps round, so any length of pan fits in memory. Odd sides have no Nyquist
    # term, which a fractional shift would attenuate.
    shape = ((height + CANVAS_MARGIN) | 1, (width + CANVAS_MARGIN) | 1)
    if picture is None:
        field = _markov_field(shape, float(signal.image_rho), random)
        image = np.sqrt(signal.image_variance) * field
    else:
        mirrored = np.pad(picture, [(0, side) for side in shape], mode="symmetric")
        image = mirrored[: shape[0], : shape[1]] - MEAN

    def innovation() -> Floats:
        spread = float(np.sqrt(signal.innovation_variance))
        if innovation_rho:
            return spread * _markov_field(shape, innovation_rho, random)
        return random.normal(0, spread, shape)

    memory = int(signal.memory)
    innovations = deque((innovation() for _ in range(memory - 1)), maxlen=memory)
    for displacement in path:
        innovations.append(innovation())
        moved = _shift(sum(innovations, image), *displacement)[:height, :width]
        frame = MEAN + moved + random.normal(0, np.sqrt(local_noise), moved.shape)
        yield np.clip(np.rint(frame), 0, 255).astype(np.uint8)


def _markov_field(shape: tuple[int, int], rho: float, random: np.random.Generator) -> Floats:
    """Draw a Gaussian field with unit variance and a correlation of ρ^(|k| + |l|)."""
    spectra = [1 / np.abs(1 - rho * np.exp(2j * np.pi * np.fft.fftfreq(n))) ** 2 for n in shape]
    power = np.outer(*spectra)
    spectrum = np.fft.fft2(random.standard_normal(shape)) * np.sqrt(power / power.mean())
    return np.asarray(np.fft.ifft2(spectrum).real)


def _shift(canvas: Floats, right: float, down: float) -> Floats:
    """Shift in phase, which unlike a short filter keeps the variance and autocorrelation."""
    if right.is_integer() and down.is_integer():
        return np.roll(canvas, (int(down), int(right)), (0, 1))
    rows, columns = canvas.shape
    turns = np.fft.fftfreq(rows)[:, None] * down + np.fft.rfftfreq(columns) * right
    return np.fft.irfft2(np.fft.rfft2(canvas) * np.exp(-2j * np.pi * turns), canvas.shape)
