"""Gain, EIRP, two polarisations, directivity and coverage, against closed forms."""

import io
import json
import sys

import numpy as np
import pytest

from beambench.data import Header, read_pattern
from beambench.data.exchange.frequency_tables import read_decibels
from beambench.data.pattern.layout import PatternAxes
from beambench.data.pattern.writer import save_pattern
from beambench.drivers import InstrumentError
from beambench.estimators import grid_positions
from beambench.hil import (
    analyse_pattern,
    calibrate_range,
    export_log,
    measure_pattern,
    to_pandas,
    to_xarray,
)
from tests.closed_forms import half_space_directivity_dbi
from tests.hil.benches import cli, cli_json, stop_after
from tests.hil.patterns import VNA, bench_file, on_range
from tests.hil.ranges import CABLE_DB, HORN, calibrated_range

GAIN_DBI = 10 * np.log10(16)
NEAR = {"pattern.azimuth_deg": np.arange(-20, 21, 5), "pattern.beams": [[0, 0]]}
NEAR |= {"simulation.snr_db": 60.0, "simulation.cross_polar_db": -25.0}
SOURCE = {"source": {"driver": "sim", "level_dbm": -10.0}, "simulation.reference_level_dbm": -10.0}
UNUSED = {"resource": "TCPIP::127.0.0.1::1::SOCKET"}  # an emulator takes its place
QUICK = {"simulation.turning_deg_per_s": 1e6, "positioner.settle_s": 0.0}
ROLL = {"pattern.cross_polar": "roll", "positioner.roll_limits_deg": [-5, 95]}


@pytest.mark.parametrize("meter", [VNA, SOURCE, SOURCE | {"meter": {"driver": "python_iq"}}])
def test_a_reference_antenna_gives_gain_and_eirp_behind_a_lossy_cable(tmp_path, meter, caplog):
    bench = calibrated_range(on_range(NEAR | meter), tmp_path, calibrate_range, simulate=True)
    role = "source" if bench.source else "meter"
    bench = bench.changed({f"{role}.level_dbm": -15.0})  # which is not the calibration's
    result = measure_pattern(bench, tmp_path / "p.h5", simulate=True)
    for at, hertz in enumerate(result.pattern.frequencies_hz):
        (beam,) = analyse_pattern(tmp_path / "p.h5", frequency_hz=hertz).beams
        eirp_dbm = GAIN_DBI - 15 - CABLE_DB * np.sqrt(hertz / 10e9)
        assert (beam.gain_dbi, beam.eirp_dbm) == pytest.approx((GAIN_DBI, eirp_dbm), abs=0.1)
        assert result.levels_db()[4, 0, at] == pytest.approx(eirp_dbm, abs=0.1)
    assert (result.level_unit, "no tone" in caplog.text) == ("dBm EIRP", False)


def test_a_range_can_be_calibrated_after_its_pattern_from_the_command_line(tmp_path):
    bench, path = bench_file(tmp_path), tmp_path / "p.h5"
    (tmp_path / "horn.csv").write_text(HORN)
    assert "gain_dbi" not in cli_json("pattern", bench, "--out", path)[0]["beam_figures"][0]
    command = (
        "calibrate-range",
        bench,
        "--gain",
        tmp_path / "horn.csv",
        "--out",
        tmp_path / "r.json",
    )
    assert "takes a frequency such as" in cli(*command, "--frequency", "9e9,10e9").stderr
    (found,) = cli_json(*command, "--frequency", "10GHz", "--frequency", "9e9")
    assert found["reference_dbi"] == [14.75, 15.5]
    assert "exists" in cli(*command).stderr
    bench_file(tmp_path, 'range = { calibration = "r.json", meter_loss_db = [1, 2] }')
    (again,) = cli_json("pattern", bench, "--out", path, "--resume")
    assert again["beam_figures"][0]["gain_dbi"] == pytest.approx(GAIN_DBI + 3, abs=0.1)
    assert "+3.0 dB of loss that was not there" in again["range"]


def test_without_a_calibration_the_friis_equation_gives_the_gain(tmp_path):
    table = {"probe_gain_dbi": 15.0, "distance_m": 2.0, "source_loss_db": 1.0, "source_dbm": 20.0}
    (beam,) = measure_pattern(on_range(NEAR | {"pattern.range": table}), tmp_path / "p.h5").beams
    assert beam.gain_dbi == pytest.approx(beam.peak_level_db - 20 + 1 - 15 + 58.47, abs=0.01)
    assert beam.eirp_dbm is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"meter.offset_db": 3.0}, "offset_db was 0.0"),
        ({"meter.frequencies_hz": [9.5e9, 10e9]}, "9.5 GHz was not measured"),
        ({"pattern.cross_polar": "port"}, "second port was not measured"),
        ({"pattern.range.calibration": __file__}, "is damaged, or is not"),
        ({"pattern.range.calibration": None}, "needs a calibration"),
        ({"pattern.range.source_dbm": 0.0}, "only for a source with no level_dbm"),
        ({"pattern.cross_polar": "roll"}, "needs a roll axis"),
        (ROLL | {"positioner.roll_sign": -1}, r"roll 90° \(-90° .* is outside"),
    ],
)
def test_a_range_that_does_not_hold_for_the_bench_is_refused(tmp_path, changes, message):
    bench = calibrated_range(on_range(NEAR | VNA), tmp_path, calibrate_range)
    with pytest.raises(ValueError, match=message):
        measure_pattern(bench.changed(changes), tmp_path / "p.h5")
    assert not (tmp_path / "p.h5").exists()


@pytest.mark.parametrize("meter", [VNA, SOURCE])
def test_a_reference_antenna_that_is_not_connected_calibrates_nothing(meter):
    with pytest.raises(InstrumentError, match="Check its cable"):
        calibrate_range(on_range(meter | {"simulation.snr_db": -30.0}), 15)


@pytest.mark.parametrize(
    ("text", "as_loss", "expected"),
    [
        (
            "Horn 123\n\nFreq. [MHz];AF (dB/m);Gain [dBi]\n9000;30,1;14,0\n11000;31,0;16,0",
            False,
            15,
        ),
        ("f,gain\n11,16\n9,14", False, 15),
        ("9e9 1.0\n11e9 3.0", True, 2),
        ("frequency_ghz,s21_db\n9,-1\n11,-3", True, 2),
        ("frequency_ghz,loss_db\n9,-1\n11,-3", True, "row 2: '-1' in loss_db is negative"),
        ("frequency_ghz,gain_dbd\n9,1\n11,3", False, "named as in gain_dbi"),
        ("frequency_ghz,gain_left,gain_right\n9,1,2\n11,3,4", False, "exactly one"),
        ("frequency_ghz,gain_dbi\n11,1\n12,3", False, "covers 11 GHz to 12 GHz, but"),
        ("frequency_ghz,gain_dbi\n9,1\n9,2\n12,3", False, "appears twice"),
    ],
)
def test_a_table_against_frequency_is_read_or_its_doubt_named(tmp_path, text, as_loss, expected):
    (path := tmp_path / "table.csv").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            read_decibels(path, np.array([10e9]), as_loss)
    else:
        assert read_decibels(path, np.array([10e9]), as_loss) == pytest.approx([expected])


def wired_table(driver, **keys):
    table = {"driver": driver, "azimuth_limits_deg": [-80, 80], "settle_s": 0.0}
    return {"positioner": table | keys} | QUICK | ROLL


def wired_analyser(driver):
    return {"meter": {"driver": driver, "cross_port": 3} | UNUSED, "pattern.cross_polar": "port"}


@pytest.mark.parametrize(
    "means",
    [
        wired_table("grbl", resource="unused", elevation_limits_deg=[-9, 9]),
        wired_table("innco", azimuth_device="DT1", roll_device="DT2", **UNUSED),
        wired_table("rotctld", resource="socket://unused:1"),
        *map(wired_analyser, ("keysight_pna", "keysight_ena", "rs_znb")),
        {"pattern.cross_polar": "prompt"},
    ],
)
def test_each_means_gives_both_polarisations_across_a_stop(tmp_path, means):
    bench = on_range(NEAR | means | {"pattern.reference_every": 9})
    measure_pattern(bench, path := tmp_path / "p.h5", simulate=True, **stop_after(13))
    result = measure_pattern(bench, path, resume=True, simulate=True)
    co, cross, total = map(result.levels_db, result.polarisations)
    assert cross - co == pytest.approx(-25, abs=1.5)
    assert 10 ** (total / 10) == pytest.approx(10 ** (co / 10) + 10 ** (cross / 10))
    assert result.beams[0].cross_polar_db == pytest.approx(-25, abs=0.5)
    assert (result.outcome, abs(result.drift_db) < 0.1) == ("done", True)


@pytest.mark.parametrize(("meter", "suffix"), [(VNA, ".csv"), (VNA, ".mat"), (SOURCE, ".csv")])
def test_the_cross_polarisation_goes_into_frames_and_through_an_export(tmp_path, meter, suffix):
    lossy = {"pattern.cross_polar": "port", "simulation.second_port_loss_db": 4.0}
    bench = on_range(NEAR | meter | (lossy if meter is VNA else ROLL))
    first = measure_pattern(calibrated_range(bench, tmp_path, calibrate_range), tmp_path / "p.h5")
    cli(
        "import", export_log(tmp_path / "p.h5", tmp_path / f"p{suffix}"), "--out", tmp_path / "b.h5"
    )
    frame, back = to_pandas(first), to_xarray(tmp_path / "b.h5")
    assert (frame.cross_level_db - frame.level_db).mean() == pytest.approx(-25, abs=0.5)
    for name in ["cross_level_db"] + ["cross_s21"] * (meter is VNA):
        assert back[name].values.ravel() == pytest.approx(frame[name].values, rel=1e-5)


def test_the_range_evens_out_the_second_port(tmp_path):
    lossy = {"pattern.cross_polar": "port", "simulation.second_port_loss_db": 4.0}
    bench = calibrated_range(on_range(NEAR | VNA | lossy), tmp_path, calibrate_range)
    result = measure_pattern(bench, tmp_path / "p.h5")
    assert result.beams[0].cross_polar_db == pytest.approx(-25, abs=0.7)
    arrays = np.load(export_log(tmp_path / "p.h5", tmp_path / "p.npz"))
    assert arrays["gain_dbi"][4, 0] == pytest.approx([GAIN_DBI] * 3, abs=0.1)
    assert arrays["cross_gain_dbi"][4, 0] == pytest.approx([GAIN_DBI - 25] * 3, abs=1.5)


class Chamber(io.StringIO):
    """Instruments, and a person at the keyboard who turns the probe whenever asked."""

    def __init__(self):
        super().__init__()
        self.at, self.is_cross, self.rf, self.rf_when_asked = 0.0, False, False, []
        self.roles = dict.fromkeys(("array", "meter", "source", "positioner"), self)

    def readline(self):
        self.rf_when_asked.append(self.rf)
        self.is_cross = "cross-polar" in self.asked()
        return "\n"

    def read_watts(self):
        return self.rf * np.exp(-((self.at / 15) ** 2)) * (1e-8 if self.is_cross else 1e-6) + 1e-15

    def set_output(self, on):
        self.rf = on

    def move_to(self, azimuth):
        self.at = azimuth

    def position(self):
        return self.at

    def apply(self, setting):
        pass

    def stop(self):
        pass


def test_a_person_turns_the_probe_with_the_rf_off_and_again_after_a_stop(
    tmp_path, monkeypatch, capsys
):
    own = {f"{role}.driver": "python" for role in ("array", "meter", "positioner")}
    own |= {"pattern.cross_polar": "prompt", "array.settle_s": 0.0, "positioner.settle_s": 0.0}
    bench, chamber = on_range(NEAR | own), Chamber()
    chamber.asked = lambda: capsys.readouterr().err
    monkeypatch.setattr(sys, "stdin", chamber)
    measure_pattern(bench, tmp_path / "p.h5", **chamber.roles, **stop_after(12))
    result = measure_pattern(bench, tmp_path / "p.h5", resume=True, **chamber.roles)
    assert (chamber.rf_when_asked, chamber.is_cross) == ([False] * 4, False)
    assert result.levels_db("cross") - result.levels_db() == pytest.approx(-20, abs=0.01)


def test_directivity_on_a_grid_says_what_it_assumes(tmp_path):
    span = {"start": -90, "stop": 90, "step": 7.5}
    changes = {f"positioner.{axis}_limits_deg": [-90, 90] for axis in ("azimuth", "elevation")}
    changes |= {"pattern.azimuth_deg": span, "pattern.elevation_deg": span}
    changes |= {"pattern.beams": [[26, -11]], "simulation.element_cos_power": 1.0}
    result = measure_pattern(bench := on_range(changes), tmp_path / "p.h5")
    true = half_space_directivity_dbi(bench.positions, result.pattern.axes.weights[0], 1.0)
    assert result.beams[0].directivity_dbi == pytest.approx(true, abs=0.1)
    assert "unmeasured 50% of the sphere, and that no power is cross-polar" in str(result)
    coverage = json.loads(json.dumps(result.summary()["coverage"], allow_nan=False))
    assert (coverage["sphere_db"][3], coverage["sphere_db"][-1]) == (
        None,
        coverage["measured_db"][-1],
    )


def test_a_whole_sphere_in_dbi_has_its_closed_form_directivity_and_coverage(tmp_path):
    """A cardioid, (1 + cos θ)², has a directivity of 3, and cos θ is even over the sphere."""
    angles = np.stack(np.meshgrid(np.arange(0, 360, 5.0), np.arange(-90, 91, 5.0)), -1).reshape(
        -1, 2
    )
    power = 0.75e-3 * (1 + np.cos(np.radians(angles)).prod(axis=1))[:, None, None] ** 2
    unknown = np.full((1, 2), np.nan), np.full((1, 16), np.nan, complex)
    axes = PatternAxes(
        Header(grid_positions()),
        angles,
        np.array([np.nan]),
        ("0",),
        *unknown,
        unit="dBi",
        has_cross=True,
    )
    save_pattern(path := tmp_path / "p.h5", axes, 0.9 * power, {}, cross=(0.1 * power, None))
    result = analyse_pattern(path, limits={"directivity_dbi": 4.7, "gain_dbi": 4.3})
    found = result.beams[0].directivity_dbi, result.beams[0].gain_dbi
    assert found == pytest.approx(10 * np.log10([3, 2.7]), abs=0.02)
    levels = [result.coverage.percentile(percent, whole_sphere=True) for percent in (20, 50, 80)]
    assert levels == pytest.approx(10 * np.log10(3 * np.array([0.2, 0.5, 0.8]) ** 2), abs=0.2)
    assert (result.passed, read_pattern(path).axes.unit) == (True, "dBi")
