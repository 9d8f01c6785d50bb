import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh

from beambench.estimators import Estimate, beam_power, best_phases, best_sinr_beam, estimate
from tests.rates import usually
from tests.scenes import faded_power, paths_covariance, random_phases


def random_covariance(seed, elements, rank):
    factor = np.random.default_rng(seed).normal(size=(elements, 2 * rank)).view(complex)
    return factor @ factor.conj().T


def brute_force(covariance, steps):
    states = np.array(list(itertools.product(range(steps), repeat=len(covariance))))
    return beam_power(covariance, np.exp(2j * np.pi * states / steps)).max() / len(covariance)


@given(st.integers(0, 999), st.sampled_from([1, 2, 3, 4]), st.sampled_from([1, 2, 6]))
def test_best_phases_match_a_search_of_every_state(seed, steps, rank):
    covariance = random_covariance(seed, 6, rank)
    beam = best_phases(covariance, steps)
    assert (beam * np.sqrt(6)) ** steps == pytest.approx(np.ones(6))
    share = 1 - 1e-9 if rank == 1 else 0.93
    assert beam_power(covariance, beam) >= share * brute_force(covariance, steps)


def test_continuous_phases_follow_the_channel_and_spare_muted_elements():
    channel = np.array([2, 1j, -3, 1 + 1j])
    beam = best_phases(np.outer(channel, channel.conj()), None, [True, True, False, True])
    assert np.abs(beam) == pytest.approx([0.5, 0.5, 0, 0.5])
    assert abs(beam.conj() @ channel) == pytest.approx((3 + np.sqrt(2)) / 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2), 0), "phase_steps"),
        ((np.eye(2), 4, [False, False]), "active"),
        ((np.ones((2, 3)), 4), "shape"),
    ],
)
def test_best_phases_refuses_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        best_phases(*arguments)


def known(covariance, noise):
    return Estimate(covariance, np.linalg.eigh(covariance)[1][:, -1], "exact_ml", noise)


def sinr(beam, signal, interference, noise):
    return beam_power(signal, beam) / (beam_power(interference, beam) + noise)


def test_the_sinr_beam_is_the_generalised_eigenvector():
    signal, interference = random_covariance(1, 8, 2), random_covariance(2, 8, 3)
    beam = best_sinr_beam(known(signal, 0.1), known(interference, 0.1))
    best = eigh(signal, interference + 0.1 * np.eye(8), eigvals_only=True)[-1]
    assert sinr(beam, signal, interference, 0.1) == pytest.approx(best)


@usually()
def test_two_sweeps_put_a_null_on_the_interferer(rng):
    signal, interference = paths_covariance((10, 0, 1)), paths_covariance((28, 5, 10))
    weights = random_phases(rng, 300)
    found = [
        estimate(weights, faded_power(rng, each, weights, 0.1, 100))
        for each in (signal, interference)
    ]
    plain = sinr(found[0].beam, signal, interference, 0.1)
    assert sinr(best_sinr_beam(*found), signal, interference, 0.1) > 30 * plain


def test_sweeps_of_different_arrays_are_refused():
    with pytest.raises(ValueError, match="same array"):
        best_sinr_beam(known(np.eye(2), 1), known(np.eye(3), 1))
