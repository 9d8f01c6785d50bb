"""Reflecting surfaces of one bit, from a bench file to a beam, a calibration and a picture."""

from itertools import islice

import numpy as np
import pytest

from beambench.drivers import InstrumentError
from beambench.drivers.sim.scene import Scene, Simulation
from beambench.estimators import grid_positions
from beambench.hil import calibrate, report, run
from beambench.hil.bench.connect import scene_for
from tests.benchmarks.surface import Room, Surface
from tests.rates import usually

from .benches import sim

ONE_BIT = {"array.bits": 1, "simulation.channel": "static", "estimator.method": "auto"}
SEARCH = {"sequence.kind": "adaptive", "sequence.readings": 32}
ROOM = {
    "array.rows": 8,
    "array.columns": 8,
    "simulation.distance_m": 0.5,
    "simulation.feed_distance_m": 0.3,
    "simulation.feed_azimuth_deg": -30.0,
    "simulation.scattered_db": -14.0,
    "simulation.direct_path_db": 20.0,
    "simulation.shifter_states": [[0, 0], [-1.94, 165]],
}


def test_the_simulated_room_has_the_true_distances_and_its_direct_path():
    angles = {"azimuth_deg": 40, "elevation_deg": 0, "feed_elevation_deg": 90}
    keys = {"distance_m": 0.4, "feed_distance_m": 1.0, "direct_path_db": 20, "snr_db": 0}
    scene = Scene(Simulation(**angles, **keys), xy := grid_positions(3, 5))
    scene.frequency_hz = 299_792_458 / 0.1
    cells = np.pad(0.1 * (xy - xy.mean(axis=0)), ((0, 0), (0, 1)))
    places = 0.4 * np.array([np.sin(np.radians(40)), 0, np.cos(np.radians(40))]), [0, 1, 0]
    one, other = (np.linalg.norm(cells - place, axis=1) for place in places)
    expected = np.exp(-2j * np.pi * (one + other) / 0.1) / (one * other)
    field, direct = scene.steady_fields
    assert field / field[7] == pytest.approx(expected / expected[7])
    scene.steer(look := np.eye(15)[7] / 15**0.5 + 0j)
    assert abs(direct) == pytest.approx(10 * abs(look @ field))
    assert scene.mean_watts() == pytest.approx(abs(look @ field + direct) ** 2 + scene.noise_watts)


def test_a_direct_path_is_refused_on_a_channel_that_fades():
    with pytest.raises(ValueError, match='needs channel = "static"'):
        Simulation(channel="nyc", direct_path_db=0)


LEAKY_TILE = {"array.bits": 6, "array.rows": 4, "array.columns": 4, "simulation.shifter_states": []}


@pytest.mark.parametrize("looks", [SEARCH, {"sequence.kind": "random_phases"}, SEARCH | LEAKY_TILE])
@usually(0.8)
def test_a_run_counts_the_direct_path_in_its_beam_and_its_prediction(looks, tmp_path, rng):
    seed = int(rng.integers(1000))
    changes = {"sequence.seed": seed, "sequence.readings": 48, "sequence.readings_per_look": 2}
    result = run(sim(ONE_BIT | ROOM | looks | changes), tmp_path / f"{seed}.h5")
    assert result.true_loss_db < 0.6  # the complement of the best states loses over 3 dB
    assert result.estimate.loss_bound_db < 1.5
    assert result.measured_dbm == pytest.approx(result.power_dbm, abs=0.8)


@pytest.mark.parametrize(
    "room", [{}, ROOM | {"array.rows": 4, "simulation.direct_path_db": 15.0}], ids=["ideal", "room"]
)
def test_a_second_direction_tells_a_lead_from_a_lag(room, tmp_path):
    bench = sim(ONE_BIT | room | {"simulation.azimuth_deg": 0.0, "simulation.elevation_deg": 0.0})
    found = calibrate(bench, tmp_path / "a.json", also_deg=[(20, 0)])
    scene = scene_for(bench, False)
    scene.frequency_hz = bench.frequency_hz
    truth, _ = scene.steady_fields
    assert abs(np.vdot(found.gains, truth)) > 0.98 * np.linalg.norm(found.gains) * np.linalg.norm(
        truth
    )
    assert not found.mend
    assert not found.warnings


def test_a_calibration_says_what_one_bit_leaves_open_or_hides(tmp_path):
    assert "lead from a lag" in calibrate(sim(ONE_BIT), tmp_path / "a.json").warnings[0]
    drowned = {"simulation.direct_path_db": 36.0, "simulation.detector_noise_db": 0.1}
    with pytest.raises(InstrumentError, match="block the direct path"):
        calibrate(sim(ONE_BIT | drowned), tmp_path / "b.json")


@usually(0.8)
def test_a_few_looks_find_the_states_of_256_cells(rng):
    surface = Surface(Room(direct=32), rng)
    found = next(islice(surface.search(seed=1), 24, None)).estimate()
    assert surface.commanded_loss_db(found) < min(found.loss_bound_db + 0.1, 0.6)


def test_a_direction_comes_with_its_mirror_image_and_the_report_draws_the_states(tmp_path):
    source = {"simulation.azimuth_deg": 25.0, "simulation.elevation_deg": -10.0}
    result = run(sim(ONE_BIT | SEARCH | source), tmp_path / "a.h5")
    aim = result.estimate.direction
    both = sorted([(aim.azimuth_deg, aim.elevation_deg), *aim.aliases])
    assert np.allclose(both, [(-25, 10), (25, -10)], atol=3)
    cells = report.commanded_phases(tmp_path / "a.h5").axes[0].collections[0].get_array()
    assert np.array_equal(cells, result.commanded.phase_states != 0)
