"""The simulated array's imperfections, against closed forms."""

import numpy as np
import pytest

from beambench.drivers.sim import simulated_rig

from .benches import bench, still_scene

HARDWARE = bench()
AHEAD = {"azimuth_deg": 0, "elevation_deg": 0}


def test_an_elements_power_follows_the_cosine_and_is_nothing_behind():
    scene = still_scene(HARDWARE, element_cos_power=1.5, **AHEAD)
    ahead = scene.covariance[0, 0].real
    scene.turn(60, 45)
    assert scene.covariance[0, 0].real / ahead == pytest.approx((0.5 * 0.5**0.5) ** 1.5)
    assert not scene.response(120, 0).any()


def test_a_beam_squints_as_the_sine_law_says():
    scene, angles = still_scene(HARDWARE), np.arange(20, 40, 0.01)
    pattern = abs(scene.response(angles, 0, 1.1) @ scene.response(30, 0).conj())
    assert angles[pattern.argmax()] == pytest.approx(np.degrees(np.arcsin(0.5 / 1.1)), abs=0.01)


def test_coupling_is_reciprocal_and_falls_with_distance():
    directions = np.random.default_rng(0).uniform(-90, 90, (2, 60))
    ideal = still_scene(HARDWARE).response(*directions)
    coupled = still_scene(HARDWARE, coupling_db=-15).response(*directions)
    matrix = np.linalg.lstsq(ideal, coupled)[0]
    assert matrix == pytest.approx(matrix.T)
    assert 20 * np.log10(abs(matrix[0, :3])) == pytest.approx([0, -15, -21.02], abs=0.01)


def test_state_errors_repeat_and_have_the_size_asked_for():
    hardware = bench({"driver": "sim", "rows": 1, "columns": 1}, {"driver": "sim_vna"})
    scene = still_scene(hardware, state_error_deg=5, state_error_db=0.5, **AHEAD)
    beams = [hardware.array.realise([np.exp(2j * np.pi * k / 64)]) for k in range(64)] * 2
    with simulated_rig(hardware, scene, wire=False) as rig:
        gains = np.array([rig.measure(beam, 1).s21[0] * beam.weights[0] for beam in beams])
    assert gains[:64] == pytest.approx(gains[64:], rel=1e-5)
    assert np.angle(gains / gains.mean(), deg=True).std() == pytest.approx(5, rel=0.25)
    assert (20 * np.log10(abs(gains))).std() == pytest.approx(0.5, rel=0.25)


def test_drift_adds_up_look_by_look():
    scene = still_scene(HARDWARE, drift_db_per_look=-0.1, drift_deg_per_look=2, **AHEAD)
    scene.steer(np.ones(16) / 4)
    first = scene.read_s21(np.ones(1))
    for _ in range(10):
        scene.advance()
    change = scene.read_s21(np.ones(1)) / first
    assert change == pytest.approx(10 ** (-1 / 20) * np.exp(1j * np.radians(20)), rel=1e-5)
