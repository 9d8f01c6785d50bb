"""The search for a pair of beams, its baselines, and the estimate from any readings."""

from dataclasses import replace

import numpy as np
import pytest

from beambench.estimators.array.states import StateTable
from beambench.sequences.pairs import EveryPair, PairSearch, SectorSweep, estimate_pair
from beambench.sequences.pairs.search import OPENINGS
from tests.links import FADES, Setting, Trial, direct
from tests.rates import seed_from, usually

NUMBERED = Setting(numbered=(True, True))


@usually(0.85)
@pytest.mark.parametrize(
    ("setting", "looks"),
    [
        (Setting(), 32),
        (Setting(direct, fades=True, snr_db=10), 28),
        (NUMBERED, 48),
        (Setting(numbered=(False, True)), 32),
        (Setting(numbered=(True,), guess=(4, 4)), 20),
    ],
)
def test_it_finds_the_best_pair_without_being_told_whether_the_scene_fades(setting, looks, rng):
    seed = seed_from(rng)
    trial = Trial(setting, seed)
    found = trial.run(PairSearch(trial.ends, seed=seed), looks).estimate()
    assert trial.loss_db(found.beams) < min(1, found.ends[0].loss_bound_db + 1e-9)
    assert tuple(row is not None for row in found.rows) == setting.numbered


@usually(0.85)
def test_it_stops_at_its_target_with_the_power_and_both_directions(rng):
    seed = seed_from(rng)
    trial = Trial(Setting(direct), seed)
    search = PairSearch(trial.ends, scatter_db=0.1, seed=seed, target_loss_db=1.0)
    assert any(trial.run(search, 1).done for _ in range(48))
    found = search.estimate()
    assert trial.loss_db(found.beams) < 1
    for end, angles in zip(found.ends, trial.angles[..., 0], strict=True):
        assert end.signal(end.beam) == pytest.approx(trial.signal(found.beams), rel=0.25)
        assert end.direction.azimuth_deg == pytest.approx(angles[0], abs=6)
        assert end.direction.elevation_deg == pytest.approx(angles[1], abs=6)


@usually(0.85)
@pytest.mark.parametrize("unheard", [None, 0.0, np.nan])
def test_it_recovers_from_a_far_end_in_a_null_of_every_opening_beam(unheard, rng):
    seed = seed_from(rng)
    trial = Trial(Setting(direct), seed)
    search, twin = (PairSearch(trial.ends, scatter_db=0.1, seed=seed) for _ in range(2))
    opening = []
    for _ in range(OPENINGS):
        opening.append(twin.ask()[1])
        twin.tell(twin.ask(), np.nan)
    basis = np.linalg.qr(np.transpose(opening))[0]
    trial.responses[1] -= trial.responses[1] @ basis.conj() @ basis.T
    for _ in range(64):
        power = trial.read(beams := search.ask()).mean()
        search.tell(beams, power if unheard is None or power > 10 * trial.noise else unheard)
    assert trial.loss_db(search.estimate().beams) < 1


def test_a_replay_that_only_tells_goes_on_as_the_search_did():
    trial = Trial(Setting(numbered=(False, True)), 0)
    first, again = (PairSearch(trial.ends, seed=1) for _ in range(2))
    for look in range(22):
        beams = first.ask()
        power = np.nan if look == 9 else trial.read(beams).mean()
        for search in first, again:
            search.tell(beams, power)
        first.estimate()
    np.testing.assert_equal(again.ask(), first.ask())
    np.testing.assert_equal(again.estimate().beams, first.estimate().beams)


def test_a_numbered_beam_that_gives_no_reading_is_not_asked_for_again_at_once():
    trial = Trial(Setting(numbered=(True,)), 0)
    search, asked = trial.run(PairSearch(trial.ends, scatter_db=0.1, seed=0), 8), set()
    for _ in range(5):
        asked.add(search.ask())
        search.tell(search.ask(), np.nan)
    assert len(asked) == 5


def test_muted_elements_stay_off():
    trial, active = Trial(Setting(direct), 0), np.arange(16) != 5
    states = StateTable.ideal(64, (1, 0), active=active)
    ends = tuple(replace(end, array=replace(end.array, states=states)) for end in trial.ends)
    for sequence in PairSearch(ends, diversity=FADES, seed=0), SectorSweep(ends):
        trial.run(sequence, 12)
        for beam in *sequence.ask(), *sequence.estimate().beams:
            np.testing.assert_equal(beam != 0, active)


def test_the_sweeps_find_the_best_of_their_pairs():
    trial = Trial(Setting(direct, snr_db=80), 0)
    every, sectors = EveryPair(trial.ends), SectorSweep(trial.ends)
    assert (every.length, sectors.length) == (256, 32)
    best = max(trial.signal(every.look(number)) for number in range(256))
    for sweep in every, sectors:
        assert not trial.run(sweep, sweep.length - 1).done
        assert trial.run(sweep, 1).done
        assert trial.signal(sweep.estimate().beams) > 0.85 * best


@usually(0.85)
def test_a_fit_of_random_pairs_beats_every_pair_that_was_read(rng):
    seed = seed_from(rng)
    trial = Trial(Setting(), seed)
    looks = np.exp(2j * np.pi * trial.rng.random((2, 150, 16))) / 4
    power = [trial.read(beams).mean() for beams in zip(*looks, strict=True)]
    found = estimate_pair(trial.ends, tuple(looks), power, scatter_db=0.1)
    assert trial.loss_db(found.beams) < 1 < 10 * np.log10(trial.best / max(power))


@usually(0.85)
def test_a_fit_of_a_sector_sweep_is_no_worse_than_its_strongest_pair(rng):
    seed = seed_from(rng)
    trial, looks, power = Trial(NUMBERED, seed), [], []
    sweep = SectorSweep(trial.ends)
    while not sweep.done:
        looks.append(sweep.ask())
        power.append(trial.read(looks[-1]).mean())
        sweep.tell(looks[-1], power[-1])
    found = estimate_pair(trial.ends, tuple(zip(*looks, strict=True)), power, scatter_db=0.1)
    assert trial.signal(found.beams) > 0.8 * max(power)


@pytest.mark.parametrize(
    ("beams", "power", "message"),
    [
        ((0, 64), 1.0, "no row 64 among 64"),
        ((0,), 1.0, "each of the 2 ends"),
        ((0, 0), np.inf, "infinite"),
        ((0, 0.5), 1.0, "int values"),
    ],
)
def test_bad_looks_are_refused(beams, power, message):
    search = PairSearch(Trial(NUMBERED, 0).ends)
    with pytest.raises(ValueError, match=message):
        search.tell(beams, power)
    assert not search.has_estimate


def test_an_end_whose_states_are_only_nominal_says_that_its_bound_assumes_them():
    trial = Trial(Setting(direct, numbered=(False, True)), 0)
    found = trial.run(PairSearch(trial.ends, scatter_db=0.1, seed=0), 32).estimate()
    assert ["calibrate --states" in " ".join(end.warnings) for end in found.ends] == [True, False]
