from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcfruc import InputError, model

CHECKED = (
    model.Signal(innovation_variance=2),
    model.Noise(current=1, reference=21),
    model.Displacement.from_step(0.5),
)
FORMS = (
    model.coding_autocorrelation,
    model.separable_autocorrelation,
    model.markov_autocorrelation,
)

variances = st.floats(0, 100)
lags = st.integers(-6, 6)
distances = st.integers(1, 12)
signals = st.builds(
    model.Signal,
    innovation_variance=st.floats(0.01, 50),
    image_variance=st.floats(0, 5000),
    image_rho=st.floats(0, 0.999),
    memory=st.integers(1, 8),
)
settings = st.tuples(
    signals,
    st.builds(model.Noise, current=variances, reference=variances),
    st.builds(model.Displacement, x=st.floats(0, 0.1), y=st.floats(0, 0.1)),
)


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_coding_check_values():
    full = model.coding_autocorrelation(*CHECKED, 2, [0, 1, 2, 1], [0, 0, 0, 1])
    assert full == pytest.approx([42.216667, 3.809583, 4.232646, -0.228792], abs=1e-6)
    assert model.separable_autocorrelation(*CHECKED, 2, 2, 1) == pytest.approx(0.381949, abs=1e-6)
    assert model.markov_autocorrelation(*CHECKED, 2, 2, 0) == pytest.approx(0.343772, abs=1e-6)


@pytest.mark.parametrize(
    ("factor", "position", "theta", "published", "exact"),
    [
        (4, 2, 0.5, 27.216667, 27.716667),
        (6, 3, 0.5, 29.216667, 30.716667),
        (6, 2, 0.3, 35.491333, 36.751333),
    ],
)
def test_fruc_check_values(factor, position, theta, published, exact):
    mses = [model.fruc_mse(*CHECKED, factor, position, theta=theta, exact=e) for e in (0, 1)]
    assert mses == pytest.approx([published, exact], abs=1e-6)


@given(settings, distances, lags, lags, st.booleans())
def test_autocorrelations_are_even_in_each_lag(setting, distance, across, down, exact):
    mirrored = [across, -across, across], [down, down, -down]
    for form in FORMS:
        first, *others = form(*setting, distance, *mirrored, exact=exact)
        assert others == close([first] * 2)
    first, *others = model.fruc_autocorrelation(*setting, distance + 1, 1, *mirrored, exact=exact)
    assert others == close([first] * 2)


@given(settings, distances)
def test_the_closed_forms_of_the_variances_equal_the_autocorrelation_at_zero(setting, distance):
    signal, noise, error = setting
    memory, innovation = signal.memory, signal.innovation_variance
    detail = signal.image_variance * (1 - signal.image_rho) + memory * innovation + noise.reference
    local, misplaced = noise.current + noise.reference, (error.x + error.y) * detail
    coding = 2 * misplaced + 2 * distance * innovation + local
    assert [form(*setting, distance, 0, 0) for form in FORMS] == close([coding] * 3)
    assert model.coding_variance(*setting, distance) == close(coding)
    assert model.coding_variance_in_seconds(*setting, distance / 25, 25) == close(coding)
    fruc = ((distance + 1) * innovation + local) / 2 + 3 * misplaced
    assert model.fruc_mse(*setting, distance + 1, 1, gamma=3) == close(fruc)


@given(settings, distances, lags)
def test_separable_models_equal_the_full_one_on_their_axes(setting, distance, lag):
    axes, near = ([lag, 0], [0, lag]), ([1, 0], [0, 1])
    assert FORMS[1](*setting, distance, *axes) == close(FORMS[0](*setting, distance, *axes))
    assert FORMS[2](*setting, distance, *near) == close(FORMS[0](*setting, distance, *near))


@given(settings, distances, st.floats(0, 1), lags)
def test_published_and_exact_agree_where_the_derivation_holds(setting, distance, theta, lag):
    signal, noise, error = setting
    within = min(distance, signal.memory)
    for form in FORMS:
        assert form(*setting, within, lag, 0, exact=True) == close(form(*setting, within, lag, 0))
    clean = signal, model.Noise(reference=noise.reference), error
    for arguments in ((*clean, within, within / 3, 0, 0), (*setting, 9, 2, lag, 1)):
        published, exact = (
            model.fruc_autocorrelation(*arguments, theta=theta, exact=e) for e in (False, True)
        )
        assert exact == close(published)


@given(settings, st.integers(2, 12), st.floats(0.05, 0.95), st.booleans())
def test_no_weight_beats_the_best_theta(setting, factor, share, exact):
    place = factor, share * factor
    best = model.fruc_best_theta(*setting, *place, exact=exact)
    every = model.fruc_mse(*setting, *place, theta=np.linspace(0, 1, 201), exact=exact)
    assert model.fruc_mse(*setting, *place, theta=best, exact=exact) <= every.min() + 1e-9


@given(settings, st.integers(1, 6))
def test_the_extended_model_contains_the_papers(setting, half):
    signal, noise, error = setting

    def paper(distance, compression):
        noisy = model.Noise.compressed(compression, noise.current)
        coding = model.coding_variance(signal, noisy, error, distance)
        return np.array([coding, model.fruc_mse(signal, noisy, error, distance, distance / 2)])

    slope, gain = paper(2, 0) - paper(1, 0), paper(1, 1) - paper(1, 0)
    floor = np.maximum(paper(1, 0) - slope, 0)
    extended = model.extended_error(
        2 * half, 37, motion_error=slope, noise_floor=floor, compression_gain=gain
    )
    assert extended == close(paper(2 * half, 37))


def test_parameters_and_arguments_broadcast():
    signal = model.Signal(innovation_variance=np.array([1, 2]).reshape(2, 1, 1))
    noise = model.Noise.compressed(np.array([[5], [20], [40]]), basic=1)
    variance = model.coding_variance(signal, noise, CHECKED[2], [1, 2, 3, 4])
    assert variance.shape == (2, 3, 4)
    assert variance[1, 1, 1] == pytest.approx(42.216667)


@pytest.mark.parametrize(
    "impossible",
    [
        lambda: model.Signal(innovation_variance=-1),
        lambda: model.Signal(innovation_variance=np.nan),
        lambda: model.Signal(innovation_variance=1, memory=2.5),
        lambda: model.Signal(innovation_variance=1, image_rho=[0.5, 1.01]),
        lambda: model.Noise(reference="loud"),
        lambda: model.Displacement.from_step(-1),
        lambda: model.coding_variance(*CHECKED, -1),
        lambda: model.coding_autocorrelation(*CHECKED, 1, 0.5, 0),
        lambda: model.fruc_mse(*CHECKED, 4, 4),
        lambda: model.fruc_mse(*CHECKED, 4, 2, theta=1.1),
        lambda: model.fruc_mse(*CHECKED, 4, 2, gamma=0.5),
        lambda: model.empirical_compression_noise(0),
        lambda: model.innovation_variance(60, 0),
    ],
)
def test_impossible_values_are_refused(impossible):
    with pytest.raises(InputError, match="must be"):
        impossible()


def test_parameters_are_frozen():
    with pytest.raises(FrozenInstanceError):
        CHECKED[0].memory = 3


def test_every_public_function_has_an_example():
    functions = [name for name in model.__all__ if name.islower()]
    assert [name for name in functions if ">>>" not in getattr(model, name).__doc__] == []
