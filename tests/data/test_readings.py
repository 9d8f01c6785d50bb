"""Each kind of file, through the one reader."""

import numpy as np
import pytest

from beambench.data.readings import read_readings
from beambench.hil import import_log, measure_pattern, run
from tests.hil.patterns import VNA, on_range

QUIET = {"simulation.snr_db": 120.0, "simulation.phase_error_deg": 0.0, "estimator.method": "off"}
QUIET |= {"simulation.gain_error_db": 0.0, "pattern.azimuth_deg": [-20, 10]}


@pytest.mark.parametrize("meter", [{}, VNA])
@pytest.mark.parametrize(("measure", "azimuths"), [(run, [10]), (measure_pattern, [-20, 10])])
def test_each_reading_is_under_its_scene_beam_and_frequency(tmp_path, meter, measure, azimuths):
    bench = on_range(QUIET | meter | {"positioner.azimuth_deg": 10.0, "sequence.looks": 5})
    measure(bench, tmp_path / "a.h5")
    stored = read_readings(tmp_path / "a.h5")
    scenes, values = stored.scenes, stored.across_band()
    assert scenes.directions_deg[:, 0].tolist() == azimuths
    sines = np.sin(np.radians(scenes.directions_deg[scenes.scene, 0]))
    turns = np.multiply.outer(np.outer(sines, stored.frequencies_hz / 10e9), np.arange(16) % 4 / 2)
    weights = stored.beams.weights[scenes.beam, None]
    expected = abs((weights.conj() * np.exp(2j * np.pi * turns)).sum(axis=-1)) ** 2
    power = 1e-3 * abs(values) ** 2 if meter else values
    assert power / power.max() == pytest.approx(expected / expected.max(), abs=1e-4)
    assert power[:, len(stored.frequencies_hz) // 2] == pytest.approx(scenes.power, rel=1e-3, abs=0)


def test_imported_scenes_keep_their_names_and_each_is_a_log(tmp_path):
    rows = "scene,azimuth_deg,power_dbm\nhall,0,-30\nhall,20,-40\nyard,20,-50\nyard,0,-60\n"
    (table := tmp_path / "scenes.csv").write_text(rows)
    stored = read_readings(import_log(table, tmp_path / "a.h5", scene="scene").log)
    assert stored.scenes.names.tolist() == ["hall", "yard"]
    yard = stored.log_of(1).looks
    assert dict(zip(yard.azimuth_deg, yard.power, strict=True)) == pytest.approx(
        {20: 1e-8, 0: 1e-9}
    )
