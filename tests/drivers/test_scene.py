"""The simulated array's imperfections, against closed forms."""

import numpy as np
import pytest

from beambench.drivers.sim import simulated_rig
from beambench.drivers.sim.ideal import SimArray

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


def s21_by_state(array=(), **truth):
    """(elements, gain steps, phase steps), relative to the nominal full gain."""
    hardware = bench({"driver": "sim", "attenuation_steps": 20, **dict(array)})
    return SimArray(hardware.array, still_scene(hardware, **truth)).true_states(21).weights.conj()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_varactor_leaves_part_of_a_turn_out_and_dips(sign):
    s21 = s21_by_state({"phase_sign": sign}, shifter="varactor")[3, 0]
    phase = sign * np.degrees(np.unwrap(np.angle(s21)))
    assert (np.diff(phase) > 0).all()
    assert phase[-1] == pytest.approx(300, abs=30)
    assert 20 * np.log10(abs(s21).min()) == pytest.approx(-4, abs=0.05)


def test_a_vector_modulator_has_its_image_leak_and_harmonic():
    lines = abs(np.fft.fft(s21_by_state(shifter="vector_modulator")[3, 0])) / 64
    assert lines[[1, -1, 0, -3, 2]] == pytest.approx([1, 0.08, 0.06, 0.03, 0])


def test_the_sections_of_a_switched_shifter_multiply_and_channels_differ():
    s21 = s21_by_state(shifter="switched", part_spread=0.3)[:, 0]
    assert s21[:, 32 + 8 + 1] == pytest.approx(s21[:, [32, 8, 1]].prod(axis=1))
    assert np.angle(-s21[:, 32]).std() == pytest.approx(0.3 * 0.08 * np.pi, rel=0.6)


def test_a_measured_table_stuck_bits_and_attenuators_act_on_their_channels():
    table = [[0.0, 10.0], [-1.0, -70.0], [-2.0, -160.0], [-3.0, 120.0]]
    faults = {"stuck_bits": [[14, 180, 1]], "stuck_attenuators": [[13, 2.0]]}
    array = {"bits": 2, "phase_sign": -1, "wiring": list(range(16))[::-1]}
    s21 = s21_by_state(array, shifter_states=table, attenuator_deg_per_db=1.5, **faults)
    db, deg = 20 * np.log10(abs(s21)), np.angle(s21, deg=True)
    assert np.c_[db[0, 0], deg[0, 0]] == pytest.approx(np.array(table))
    assert (db[0, 20, 0], deg[0, 20, 0]) == pytest.approx((-10, 25))
    assert deg[1, 0] == pytest.approx([-160, 120, -160, 120])
    assert db[2, :, 0] == pytest.approx(-2)


def test_the_true_loss_is_against_the_best_true_states():
    hardware = bench({"driver": "sim", "rows": 1, "columns": 2, "bits": 1})
    scene = still_scene(hardware, shifter_states=[[0.0, 0.0], [-6.0, 180.0]], **AHEAD)
    loss_db = SimArray(hardware.array, scene).true_loss_db
    assert [loss_db(hardware.array.realise([k, k])) for k in (1, -1)] == pytest.approx([0, 6])


def test_a_meter_reads_one_decibel_low_at_its_compression_point():
    linear = still_scene(HARDWARE, **AHEAD)
    linear.steer(np.ones(16) / 4)
    level_dbm = 10 * np.log10(linear.mean_watts()) + 30
    scene = still_scene(HARDWARE, compression_dbm=level_dbm, **AHEAD)
    scene.steer(np.ones(16) / 4)
    read = np.array([scene.read_watts(), 1e-3 * abs(scene.read_s21(np.ones(1))[0]) ** 2])
    assert 10 * np.log10(read / linear.mean_watts()) == pytest.approx([-1, -1], abs=0.01)


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        ({"stuck_bits": [[16, 180, 0]]}, "between 0 and 15"),
        ({"stuck_bits": [[0, 100, 0]]}, "180, 90, 45"),
        ({"stuck_bits": [[0, 2.8, 0]]}, "no bit of 2.8°"),
        ({"shifter_states": [[0.0, 0.0]]}, "lists 1 states"),
    ],
)
def test_parts_that_the_array_cannot_have_are_refused(truth, cause):
    with pytest.raises(ValueError, match=cause):
        s21_by_state(**truth)
