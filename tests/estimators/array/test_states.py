"""Tables of states, ideal and real, against a search of every state."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beambench.drivers import ARRAYS
from beambench.estimators import beam_power, grid_positions, plane_wave
from beambench.estimators.array.beams import strongest_beam
from beambench.estimators.array.design import designed
from beambench.estimators.array.measured_states import MeasuredStates
from beambench.estimators.array.model import ArrayModel
from beambench.estimators.array.patterns import computed_cuts
from beambench.estimators.array.states import MUTED, StateTable
from beambench.hil.bench.array_model import state_table
from beambench.sequences import AdaptiveSearch
from tests.rates import seed_from, usually

LINE = grid_positions(1, 16)
SEEDS = st.integers(0, 2**32)


def varactors(rng, elements, phases=64, gains=1):
    """An S-curve over 290° with a dip of 4 dB, behind an attenuator that turns the phase."""
    drive = np.linspace(-1, 1, phases)
    own = 1 + 0.1 * rng.uniform(-1, 1, (2, elements, 1, 1))
    below_db = 0.5 * np.arange(gains)[:, None]
    phase_deg = 145 * own[0] * np.tanh(1.5 * drive) / np.tanh(1.5) + 1.5 * below_db
    loss_db = 4 * own[1] * np.exp(-((drive / 0.4) ** 2)) + below_db
    return 10 ** (-loss_db / 20) * np.exp(1j * np.radians(phase_deg))


def applied(gains, phase, gain):
    """The weights that such hardware makes in these states."""
    elements = len(phase)
    table = np.broadcast_to(gains, (elements, *gains.shape[1:]))
    steps = np.zeros(elements, int) if gain is None else gain
    return table[np.arange(elements), steps, phase].conj() * (steps != MUTED) / np.sqrt(elements)


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@given(SEEDS, st.integers(1, 16), st.sampled_from([0, 1, 31, 4095]), st.booleans())
def test_a_script_on_the_drivers_alone_rounds_as_a_job_does(seed, bits, gain_steps, can_mute):
    rng = np.random.default_rng(seed)
    array = ARRAYS["sim"](
        bits=bits,
        attenuation_steps=gain_steps,
        attenuation_step_db=min(0.5, 40 / (gain_steps + 1)),
        can_mute=can_mute,
        muted_elements=(3,) if can_mute and seed % 2 else (),
        phase_sign=int(rng.choice([-1, 1])),
        wiring=tuple(rng.permutation(16).tolist()),
    )
    wanted = noise(rng, 16) * 10 ** rng.uniform(-2, 0, 16) * (rng.random(16) > 0.1)
    ours = array.steps.setting(state_table(array.steps).nearest, wanted)
    theirs = array.realise(wanted)
    assert ours.phase_states.tolist() == theirs.phase_states.tolist()
    assert ours.gain_states.tolist() == theirs.gain_states.tolist()
    assert ours.weights == pytest.approx(theirs.weights)


@given(SEEDS, st.sampled_from([1, 6]), st.sampled_from([1, 32]), st.booleans())
def test_real_states_give_what_the_table_says_and_stay_put(seed, tables, gain_steps, can_mute):
    rng = np.random.default_rng(seed)
    gains = varactors(rng, tables, gains=gain_steps)
    states = MeasuredStates.of(gains, can_mute=can_mute)
    wanted = 1e-4 * noise(rng, 6) * [1, 1, 0, 1, 1, 1]
    weights, phase, gain = states.nearest(wanted)
    assert weights == pytest.approx(applied(gains, phase, gain))
    assert (gain[2] == MUTED) == can_mute
    assert states.realised(weights) == pytest.approx(weights)


@usually(0.9, broken=0.6)
def test_the_nearest_real_state_allows_for_the_turn_of_the_attenuator(rng):
    gains = varactors(rng, 1, 256, 32)
    wanted = np.exp(1j * np.radians([100, 100, -60])) * [1, 0.3, 0.5]
    ratios = MeasuredStates.of(gains).realised(wanted) / wanted
    assert np.degrees(np.angle(ratios)) == pytest.approx(0, abs=1.5)  # not 15° at 10 dB down
    assert np.ptp(20 * np.log10(np.abs(ratios))) < 0.5


@usually(0.97, broken=0.85)
def test_the_best_real_states_are_those_of_a_search_of_all(rng):
    gains = rng.permuted(varactors(rng, 5, 6), axis=2)
    every = np.array(list(product(*gains[:, 0].conj()))) / np.sqrt(5)
    states, field = MeasuredStates.of(gains), noise(rng, 5)
    most = np.abs(every.conj() @ field).max()
    assert abs(np.vdot(states.best(field), field)) / np.sqrt(5) == pytest.approx(most, rel=1e-3)
    paths = noise(rng, 5, 2)
    covariance = paths @ paths.conj().T
    beam = strongest_beam(covariance, states)
    assert np.abs(every - beam).max(axis=1).min() < 1e-12
    assert beam_power(covariance, beam) > 0.95 * beam_power(covariance, every).max()


def test_ideal_states_that_are_listed_round_as_ideal_ones():
    listed = MeasuredStates.of(np.exp(2j * np.pi * np.arange(8) / 8)[None, None])
    wanted, ideal = noise(np.random.default_rng(0), 64), StateTable.ideal(8)
    assert listed.nearest(wanted)[1].tolist() == (ideal.nearest(wanted)[1] % 8).tolist()
    caught = [abs(np.vdot(each.best(wanted), wanted)) for each in (listed, ideal)]
    assert caught[0] == pytest.approx(caught[1], rel=1e-3)


@usually(0.85)
def test_a_taper_and_a_null_hold_on_real_states(rng):
    gains = varactors(rng, 16, gains=32)
    muted = MeasuredStates.of(gains, can_mute=True, active=np.arange(16) != 15)
    ideal = ArrayModel(LINE)
    # A line at boresight needs one phase, so the part of the turn that is missing does no harm.
    tapered = designed(ArrayModel(LINE, states=MeasuredStates.of(gains)), (0, 0), "chebwin:25")
    assert computed_cuts(tapered, ideal, (0, 0))[0].side_lobe_db < -23
    nulled = designed(ArrayModel(LINE, states=muted), (20, 0), nulls_deg=[(-10, 0)])
    on_air = applied(gains, *muted.nearest(nulled)[1:])
    assert on_air == pytest.approx(nulled)
    peak, null = np.abs(plane_wave(LINE, [20, -10], 0) @ on_air.conj())
    assert nulled[15] == 0
    assert peak > 0.5 * 15 / 4
    assert 20 * np.log10(null / peak) < -35


@usually()
def test_a_search_asks_only_for_real_states_and_finds_the_beam(rng):
    square = grid_positions()
    states, field = MeasuredStates.of(varactors(rng, 16)), plane_wave(square, 25, -10)
    array = ArrayModel(square, states=states)
    search = AdaptiveSearch(square, response=array, scatter_db=0.1, seed=seed_from(rng))
    for _ in range(24):
        look = search.ask()
        assert states.realised(look) == pytest.approx(look)
        search.tell(look, abs(np.vdot(look, field)) ** 2 + 1e-3)
    found, best = (abs(np.vdot(states.best(u), field)) for u in (search.estimate().beam, field))
    assert 20 * np.log10(best / found) < 0.2


def test_an_attenuator_of_any_depth_never_passes_for_a_switch():
    array = ARRAYS["sim"](can_mute=False, attenuation_steps=4095, attenuation_step_db=30.0)
    assert MUTED not in state_table(array.steps).nearest(np.arange(16) + 0j)[2]


def test_the_largest_array_with_the_finest_steps_needs_no_list_of_states():
    wanted = noise(np.random.default_rng(0), 4096)
    states = StateTable.ideal(2**16, 10 ** (-0.02 * np.arange(4096) / 20))
    assert states.realised(wanted) * 64 == pytest.approx(wanted / np.abs(wanted).max(), abs=2e-3)


@pytest.mark.parametrize(
    ("gains", "said"),
    [
        (np.ones((4, 8)), "must have shape"),
        (np.full((1, 1, 8), np.nan), "must be finite"),
        (np.zeros((1, 1, 8)), "not zero"),
        (np.ones((3, 1, 8)), "3 elements, not 4"),
    ],
)
def test_a_wrong_table_is_refused(gains, said):
    with pytest.raises(ValueError, match=said):
        MeasuredStates.of(gains).nearest(np.ones(4, complex))
