"""The search and `auto` on phase shifters that are far from nominal, which nobody tells them."""

import numpy as np
import pytest

from beambench.estimators import estimate
from beambench.estimators.array.shared_states import SharedStates
from beambench.sequences import AdaptiveSearch
from tests.benchmarks.real_parts import real_bench, truth_of
from tests.benchmarks.real_search import ALIGNED, SEARCH, ran
from tests.rates import seed_from, usually
from tests.scenes import random_phases


class Lab:
    """A user's own loop, which rounds each phase to the nearest state."""

    def __init__(self, rng, part, changes=None):
        plain = {"array.attenuation_steps": 0} | (changes or {})
        self.bench = real_bench(part, seed_from(rng) % 2**32, changes=plain)
        self.scene, self.array = truth_of(self.bench)

    def read(self, look):
        self.array.apply(setting := self.bench.array.realise(look))
        return setting.weights, self.scene.read_watts()

    def search(self, looks):
        known = {"scatter_db": 0.1, "phase_steps": 64, "seed": self.bench.sequence.seed}
        search = AdaptiveSearch(self.bench.positions, target_loss_db=0.5, **known)
        for _ in range(looks):
            search.tell(*self.read(search.ask()))
            if search.done:
                break
        return search

    def loss_db(self, found):
        return self.array.true_loss_db(self.bench.array.realise(found.beam))


@pytest.mark.parametrize(
    ("part", "changes"),
    [("switched", {"array.phase_sign": -1}), ("varactor", {}), ("tile", ALIGNED)],
)
@usually(0.85, broken=0.2)
def test_a_target_is_met_against_the_best_true_states(rng, part, changes):
    lab = Lab(rng, part, changes)
    search = lab.search(80)
    assert search.done
    assert lab.loss_db(search.estimate()) <= 0.5


@usually(0.9, broken=0.3)
def test_with_too_few_looks_the_bound_stays_wide_and_a_run_names_the_remedy(rng):
    bench = real_bench("varactor", seed_from(rng) % 2**32).changed(SEARCH)
    result = ran(bench, {"sequence.looks": 28})
    assert result.outcome == "done"
    assert any("calibrate --states" in each for each in result.warnings)


@usually(0.9, broken=0.3)
def test_a_run_commands_the_learnt_states_and_predicts_their_power(rng):
    result = ran(real_bench("varactor", seed_from(rng) % 2**32), SEARCH)
    assert (result.outcome, result.true_loss_db < 0.5) == ("target met", True)
    assert result.power_dbm == pytest.approx(result.measured_dbm, abs=0.5)


@usually(0.8, broken=0.3)
def test_a_sweep_gets_the_best_true_states_or_a_bound_that_says_so(rng):
    lab = Lab(rng, "switched")
    looks, power = zip(*map(lab.read, random_phases(rng, 96)), strict=True)
    found = estimate(looks, power, positions=lab.bench.positions)
    assert lab.loss_db(found) < found.loss_bound_db + 0.1


def test_the_best_states_are_nearly_those_that_trying_all_gives():
    rng, ring = np.random.default_rng(0), np.exp(-2j * np.pi * np.arange(8) / 8)
    errors, fields = (np.exp(rng.normal(0, 0.2, (20, 2 * n)).view(complex)) for n in (8, 3))
    fields *= np.exp(2j * np.pi * rng.random(fields.shape))
    beams, power = SharedStates(ring, errors.astype(np.complex64)).best(fields, 0.5j)
    for s21, field, beam, found in zip(errors * ring.conj(), fields, beams, power, strict=True):
        every = abs(sum(np.ix_(*np.outer(field, s21))) + 0.5j) ** 2
        states = np.rint(np.angle(beam.conj()) * 4 / np.pi).astype(int)
        assert 0.97 * every.max() < found == pytest.approx(every[tuple(states)], rel=1e-4)


@pytest.mark.parametrize("known", [{}, {"scatter_db": 0.1}])
def test_one_look_meets_no_target_even_with_one_element(known):
    search = AdaptiveSearch(np.zeros((1, 2)), target_loss_db=0.5, seed=0, **known)
    search.tell(search.ask(), 1.0)
    assert not search.done
