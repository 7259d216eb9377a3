"""Video drawn from the paper's signal model."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from mcfruc.common.arrays import Floats, Plane
from mcfruc.common.errors import InputError
from mcfruc.common.values import size as checked_size
from mcfruc.common.values import whole_number
from mcfruc.model.parameters import Signal, checked

MEAN = 128
_SPARE = 128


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
) -> Iterator[Plane]:
    """Yield 8-bit luma frames: the image and its last L innovations, translated, plus noise σw².

    `size` is (width, height); `velocity` is pixels per frame, rightwards and downwards. Frame t is
    displaced by t·velocity. Rounding adds 1/12 to σw², and clipping to 0..255 around a mean of 128
    removes a little of every variance.

    Two arguments each break one assumption of the paper, as controls. `acceleration`, in pixels
    per frame squared, adds ½t²·acceleration to the displacement. `innovation_rho` gives the
    innovations a correlation of ρq^(|k| + |l|), where the paper's are white.

    >>> still = Signal(innovation_variance=0)
    >>> first, second = synthesize(still, size=(32, 16), frames=2, velocity=(3, 0))
    >>> np.array_equal(second[:, 3:], first[:, :-3])
    True
    """
    if any(np.ndim(value) for value in vars(signal).values()):
        raise InputError("A synthetic video needs single values in its Signal, not arrays.")
    checked(innovation_rho, "innovation_rho", -1, 1)
    for name, rho in (("image_rho", signal.image_rho), ("innovation_rho", innovation_rho)):
        if abs(rho) == 1:
            raise InputError(f"{name} must lie strictly between -1 and 1 for a synthetic video.")
    return _draw(
        signal,
        float(checked(local_noise, "local_noise")),
        float(innovation_rho),
        checked_size(size, "size"),
        displacements(whole_number(frames, "frames", 1), velocity, acceleration),
        np.random.default_rng(whole_number(seed, "seed", 0, 10**18)),
    )


def displacements(
    frames: int, velocity: tuple[float, float], acceleration: tuple[float, float]
) -> Iterator[Floats]:
    """Of each frame: rightwards and downwards."""
    speed, gain = _pair(velocity, "velocity"), _pair(acceleration, "acceleration")
    return (time * speed + time**2 / 2 * gain for time in range(frames))


def _pair(value: tuple[float, float], name: str) -> Floats:
    pair = checked(value, name, -np.inf)
    if pair.shape != (2,):
        raise InputError(f"{name} must be two numbers: rightwards and downwards.")
    return pair


def _draw(
    signal: Signal,
    local_noise: float,
    innovation_rho: float,
    size: tuple[int, int],
    path: Iterator[Floats],
    random: np.random.Generator,
) -> Iterator[Plane]:
    width, height = size
    # The canvas wraps round, so any length of pan fits in memory. Odd sides have no Nyquist
    # term, which a fractional shift would attenuate.
    shape = ((height + _SPARE) | 1, (width + _SPARE) | 1)
    image = np.sqrt(signal.image_variance) * _markov_field(shape, float(signal.image_rho), random)

    def innovation() -> Floats:
        spread = float(np.sqrt(signal.innovation_variance))
        if innovation_rho:
            return spread * _markov_field(shape, innovation_rho, random)
        return random.normal(0, spread, shape)

    memory = int(signal.memory)
    innovations = deque((innovation() for _ in range(memory - 1)), maxlen=memory)
    for displacement in path:
        innovations.append(innovation())
        moved = _shifted(sum(innovations, image), *displacement)[:height, :width]
        frame = MEAN + moved + random.normal(0, np.sqrt(local_noise), moved.shape)
        yield np.clip(np.rint(frame), 0, 255).astype(np.uint8)


def _markov_field(shape: tuple[int, int], rho: float, random: np.random.Generator) -> Floats:
    """Unit variance, and a correlation of ρ^(|k| + |l|)."""
    spectra = [1 / np.abs(1 - rho * np.exp(2j * np.pi * np.fft.fftfreq(n))) ** 2 for n in shape]
    power = np.outer(*spectra)
    spectrum = np.fft.fft2(random.standard_normal(shape)) * np.sqrt(power / power.mean())
    return np.asarray(np.fft.ifft2(spectrum).real)


def _shifted(canvas: Floats, right: float, down: float) -> Floats:
    """A phase shift: unlike a short filter, it changes neither variance nor autocorrelation."""
    if right.is_integer() and down.is_integer():
        return np.roll(canvas, (int(down), int(right)), (0, 1))
    rows, columns = canvas.shape
    turns = np.fft.fftfreq(rows)[:, None] * down + np.fft.rfftfreq(columns) * right
    return np.fft.irfft2(np.fft.rfft2(canvas) * np.exp(-2j * np.pi * turns), canvas.shape)
