"""The formulas against signals and displacement errors drawn from the model's definition.

A misplaced read is the bilinear interpolation's first-order term, as in the paper. Each estimate is
a mean over independent patches; it must lie within 4.5 standard errors, and those are below 0.4% of
the variance.
"""

import numpy as np
import pytest

from mcfruc import model

PATCHES, SIDE, MEMORY = 30_000, 10, 5
LAGS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (3, 2)]


class Video:
    """Frames in the coordinates of the moving image, so that true motion is no displacement."""

    def __init__(self, signal, seed):
        self.random, self.signal = np.random.default_rng(seed), signal
        image, rho = self.white(1), signal.image_rho
        for axis in (1, 2):
            lines = np.moveaxis(image, axis, 0)
            for index in range(1, SIDE):
                lines[index] = rho * lines[index - 1] + np.sqrt(1 - rho**2) * lines[index]
        self.image, self.innovations = np.sqrt(signal.image_variance) * image, {}

    def white(self, variance):
        return np.sqrt(variance) * self.random.standard_normal((PATCHES, SIDE, SIDE), np.float32)

    def frame(self, time, local_noise):
        recent = range(time - MEMORY + 1, time + 1)
        for moment in set(recent) - set(self.innovations):
            self.innovations[moment] = self.white(self.signal.innovation_variance)
        return self.image + sum(self.innovations[m] for m in recent) + self.white(local_noise)

    def misread(self, frame, steps):
        """Displace each patch by an error that is uniform within half a step."""
        across, down = (self.random.uniform(-s / 2, s / 2, (PATCHES, 1, 1)) for s in steps)
        here = frame[:, :-1, :-1]
        return here + across * (frame[:, :-1, 1:] - here) + down * (frame[:, 1:, :-1] - here)


def autocorrelation(error):
    side = SIDE - 1
    products = np.array(
        [(error[:, y:, x:] * error[:, : side - y, : side - x]).mean((1, 2)) for x, y in LAGS]
    )
    means, errors = products.mean(1), products.std(1) / np.sqrt(PATCHES)
    assert errors.max() < 0.004 * means[0]
    return means, 4.5 * errors


@pytest.mark.parametrize("distance", [2, 7])
def test_the_exact_coding_autocorrelation(distance):
    signal, noise, steps = model.Signal(innovation_variance=2), (1, 21), (0.5, 1)
    video = Video(signal, seed=distance)
    current = video.frame(distance, noise[0])[:, :-1, :-1]
    simulated, margin = autocorrelation(current - video.misread(video.frame(0, noise[1]), steps))
    setting = (
        signal,
        model.Noise(current=noise[0], reference=noise[1]),
        model.Displacement(x=0.5**2 / 12, y=1 / 12),
    )
    exact = model.coding_autocorrelation(*setting, distance, *np.transpose(LAGS), exact=True)
    assert np.all(np.abs(simulated - exact) < margin)
    published_fails = abs(simulated[0] - model.coding_variance(*setting, distance)) > margin[0]
    assert published_fails == (distance > MEMORY)


@pytest.mark.parametrize(
    ("factor", "position", "theta", "noise", "step", "published_fails"),
    [
        (4, 2, 0.5, (0, 10), 0, False),
        (2, 1, 0.5, (10, 10), 0, True),  # The missing frame's own noise.
        (6, 3, 0.5, (0, 0), 0, True),  # A factor beyond L.
        (6, 2, 0.3, (1, 21), 0.5, True),
        (14, 6, 0.6, (3, 5), 0.5, True),
    ],
)
def test_the_exact_fruc_autocorrelation(factor, position, theta, noise, step, published_fails):
    signal, gamma = model.Signal(innovation_variance=2), 2
    video = Video(signal, seed=100 + factor + position)
    first, second = (
        video.misread(video.frame(time, noise[1]), [step * np.sqrt(gamma)] * 2)
        for time in (0, factor)
    )
    missing = video.frame(position, noise[0])[:, :-1, :-1]
    simulated, margin = autocorrelation(missing - theta * first - (1 - theta) * second)
    published, exact = (
        model.fruc_autocorrelation(
            signal,
            model.Noise(current=noise[0], reference=noise[1]),
            model.Displacement.from_step(step),
            factor,
            position,
            *np.transpose(LAGS),
            theta=theta,
            gamma=gamma,
            exact=is_exact,
        )
        for is_exact in (False, True)
    )
    assert np.all(np.abs(simulated - exact) < margin)
    assert (abs(simulated[0] - published[0]) > margin[0]) == published_fails
