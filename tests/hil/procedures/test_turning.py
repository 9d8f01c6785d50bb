"""`check` and campaigns on a turntable."""

import csv

import pytest

from beambench.data import read_log
from beambench.hil import Bench, check_bench, run_campaign

BENCH = Bench.parse("""
frequency_hz = "10 GHz"
array.driver = "sim"
meter.driver = "sim"
simulation = { phase_error_deg = 60, gain_error_db = 1, reflections_db = [-15], azimuth_deg = 4 }
[positioner]
driver = "sim"
azimuth_limits_deg = [-80, 80]
elevation_limits_deg = [-30, 10]
""")


def levels(bench, **own):
    return {each.topic: each.level for each in check_bench(bench, **own).findings}


class Uncoupled:
    """Reads whatever it is sent, and turns nothing."""

    at = (33.0, 0.0)

    def move_to(self, *angles):
        self.at = angles

    def position(self):
        return self.at

    def stop(self):
        pass


@pytest.mark.parametrize(("sign", "level"), [(1, "ok"), (-1, "problem")])
def test_the_sense_of_each_axis_is_found_on_an_uncalibrated_array(sign, level):
    found = levels(BENCH.changed({"simulation.phase_sign": sign}))
    assert (found["azimuth sign"], found["elevation sign"]) == (level, level)


def test_a_table_that_turns_nothing_is_reported_and_left_where_it_was():
    assert levels(BENCH, positioner=(table := Uncoupled()))["azimuth sign"] == "warning"
    assert table.at == (33, 0)


def test_a_jam_is_a_finding():
    jammed = BENCH.changed({"simulation.jam_deg": 9, "positioner.stall_s": 0.01})
    assert levels(jammed)["positioner"] == "problem"


def test_a_campaign_sweeps_the_angle_and_refuses_one_past_a_limit_at_the_start(tmp_path):
    bench = BENCH.changed(
        {
            "simulation": {},
            "sequence": {"kind": "raster", "step_deg": 10, "elevation_deg": [0, 0]},
            "estimator.method": "strongest",
        }
    )
    with pytest.raises(ValueError, match="outside positioner"):
        run_campaign(bench, tmp_path, sweep={"positioner.azimuth_deg": [0, 90]})
    results = run_campaign(bench, tmp_path, sweep={"positioner.azimuth_deg": [-30, 20]})
    assert [each.azimuth_deg for each in results] == pytest.approx([-30, 20], abs=1)
    assert [read_log(each.log).positioner_deg for each in results] == [(-30, 0), (20, 0)]
    rows = csv.DictReader((tmp_path / "summary.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["positioner.azimuth_deg"]) for row in rows] == [-30, 20]
