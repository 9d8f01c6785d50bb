"""Sweeps of pencil beams as real arrays make them: high floors, and side lobes unlike the ideal."""

import numpy as np
import pytest

from beambench.estimators import (
    FieldOfView,
    beam_direction,
    estimate,
    grid_positions,
    loss_db,
    steer,
)
from tests.rates import usually
from tests.scenes import POSITIONS, faded_power, paths_covariance

LINE = grid_positions(1, 16)
SECTOR = np.arange(-45, 46, 1.5)


def real_sweep(rng, source_deg, floor_db, azimuth_deg=SECTOR, elements=16):
    """The spacing is up to 10 % off, and each element has errors of its own in each beam."""
    steps = np.pi * rng.uniform(0.9, 1.1) * np.arange(elements)
    off = np.sin(np.radians(azimuth_deg)) - np.sin(np.radians(source_deg))
    errors = rng.normal(0, 0.3, elements) + rng.normal(0, 0.15, (len(off), elements))
    lobe = np.abs(np.exp(1j * (np.outer(off, steps) + errors)).mean(axis=1)) ** 2
    return (lobe + 10 ** (floor_db / 10)) * 10 ** (rng.normal(0, 0.02, len(off)))


@pytest.mark.parametrize("looks", [16, len(SECTOR)])
@usually(0.7, broken=0.3)
def test_auto_is_no_worse_than_the_strongest_look(rng, looks):
    weights, losses = steer(LINE, SECTOR, 0), []
    for _ in range(6):
        power = real_sweep(rng, rng.uniform(-40, 40), rng.uniform(-15, -3))
        used = rng.permutation(len(SECTOR))[:looks]
        beam = estimate(weights[used], power[used], positions=LINE).beam
        picks = [np.abs(weights.conj() @ beam).argmax(), used[power[used].argmax()]]
        losses.append(10 * np.log10(power.max() / power[picks]))
    ours, strongest = np.mean(losses, axis=0)
    assert ours < strongest + 0.1


@pytest.mark.parametrize("method", ["auto", "one_path"])
@usually(0.8)
def test_a_lobe_a_few_db_over_an_unknown_floor_gives_its_direction(rng, method):
    power = real_sweep(rng, 10, -3)
    result = estimate(steer(LINE, SECTOR, 0), power, method, positions=LINE)
    assert result.direction.azimuth_deg == pytest.approx(10, abs=1.5)
    assert result.noise == pytest.approx(0.5, rel=0.2)
    assert not result.warnings


@usually(0.85, broken=0.5)
def test_a_lobe_too_narrow_for_the_stated_array_is_pointed_out(rng):
    small = grid_positions(1, 6)
    power = real_sweep(rng, -12, -15)
    result = estimate(steer(small, SECTOR, 0), power, positions=small)
    assert "narrower" in " ".join(result.warnings)
    assert result.loss_bound_db is None
    assert result.direction is None or result.direction.azimuth_deg == pytest.approx(-12, abs=2)


@pytest.mark.parametrize(
    "method", ["auto", "one_path", "bayes", "angular_ml", "exact_ml", "approx_ml"]
)
def test_the_field_of_view_binds_every_model(method):
    rng = np.random.default_rng(1)
    power = real_sweep(rng, -30, -25) + 0.3 * real_sweep(rng, 20, -25)
    view = FieldOfView((0, 45))
    result = estimate(steer(LINE, SECTOR, 0), power, method, positions=LINE, field_of_view=view)
    assert -1 <= beam_direction(result.beam, LINE)[0] <= 46


@usually(0.8)
def test_the_largest_array_gets_an_answer_from_the_simple_model(rng, monkeypatch):
    monkeypatch.setattr("beambench.estimators.models.base.MOST_ELEMENTS", 15)
    power = real_sweep(rng, 10, -20)
    result = estimate(steer(LINE, SECTOR, 0), power, positions=LINE)
    assert [each.model for each in result.scores] == ["one_path"]
    assert result.direction.azimuth_deg == pytest.approx(10, abs=1.5)


@usually(0.8)
def test_two_fading_paths_are_not_taken_for_one(rng):
    truth = paths_covariance((-30, 10, 1), (25, -15, 0.6))
    weights = steer(POSITIONS, *np.mgrid[-56:57:16, -42:43:12].reshape(2, -1))
    found = estimate(weights, faded_power(rng, truth, weights), positions=POSITIONS)
    assert loss_db(truth, found.beam) < min(found.loss_bound_db, 0.3)
