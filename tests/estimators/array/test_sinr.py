import itertools

import numpy as np
import pytest

from beambench.estimators import Estimate, beam_power
from beambench.estimators.array.sinr import leakage, realisable_sinr_beam
from beambench.estimators.array.states import StateTable
from tests.rates import usually


def covariance(waves):
    return waves.T @ waves.conj()


def random_waves(rng, count, elements):
    return rng.normal(size=(count, elements, 2)) @ [1, 1j]


@usually(0.7, broken=0.4)
def test_phases_alone_come_near_the_best_of_all_states(rng):
    signal, interference = (size * covariance(random_waves(rng, 1, 5)) for size in (1, 100))
    states = np.array([(0, *rest) for rest in itertools.product(range(8), repeat=4)])

    def sinr(beams):
        return beam_power(signal, beams) / (beam_power(interference, beams) + 1)

    beam = realisable_sinr_beam(
        *(Estimate(matrix, np.ones(5), "given", 1.0) for matrix in (signal, interference)),
        StateTable.ideal(8),
    )
    assert sinr(beam) > 0.8 * sinr(np.exp(2j * np.pi * states / 8) / np.sqrt(5)).max()


def test_the_leakage_into_a_null_is_that_of_the_true_wave():
    rng, true, predicted = np.random.default_rng(1), [], []
    for _ in range(1000):
        wave, beam = random_waves(rng, 2, 8)
        groups = wave + 0.02 * random_waves(rng, 6, 8)
        estimate = groups.mean(axis=0)
        beam -= estimate * np.vdot(estimate, beam) / np.vdot(estimate, estimate)
        refits = [covariance(np.delete(groups, n, 0).mean(axis=0)[None]) for n in range(6)]
        true.append(abs(np.vdot(beam, wave)) ** 2)
        predicted.append(leakage(refits, beam[None])[0])
    assert np.mean(predicted) == pytest.approx(np.mean(true), rel=0.2)
