"""Reflecting surfaces of one bit, from a bench file to a beam, a calibration and a picture."""

import numpy as np

from beambench.hil import report, run

from .benches import sim

ONE_BIT = {"array.bits": 1, "simulation.channel": "static", "estimator.method": "auto"}
SEARCH = {"sequence.kind": "adaptive", "sequence.readings": 32}


def test_a_direction_comes_with_its_mirror_image_and_the_report_draws_the_states(tmp_path):
    source = {"simulation.azimuth_deg": 25.0, "simulation.elevation_deg": -10.0}
    result = run(sim(ONE_BIT | SEARCH | source), tmp_path / "a.h5")
    aim = result.estimate.direction
    both = sorted([(aim.azimuth_deg, aim.elevation_deg), *aim.aliases])
    assert np.allclose(both, [(-25, 10), (25, -10)], atol=3)
    cells = report.commanded_phases(tmp_path / "a.h5").axes[0].collections[0].get_array()
    assert np.array_equal(cells, result.commanded.phase_states != 0)
