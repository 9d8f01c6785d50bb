"""Every command on the Phaser's four-line bench file, with the source at another frequency."""

import pickle
import sys

import numpy as np
import pytest

from beambench.data import read_log
from beambench.drivers import InstrumentError
from beambench.hil import Bench, calibrate, check_bench, measure_pattern, run, steer_array
from beambench.hil.bench.plan import Plan

from ..drivers.benches import needs_libiio
from ..drivers.radios.kit import NEVER_OPENED, UNCALIBRATED, kit, loss_db
from .benches import cli, stop_after

QUICK = {"sequence": {"kind": "random_phases", "looks": 4}, "estimator.method": "off"}


def move_source(phaser, hertz):
    phaser.scene.settings = phaser.scene.settings.model_copy(update={"source_hz": hertz})


def save_kit_files(folder, **files):
    for name, value in files.items():
        (folder / f"{name}_val.pkl").write_bytes(pickle.dumps(value))


@needs_libiio
def test_a_run_records_and_uses_the_frequency_that_it_found(tmp_path):
    with kit(10.13e9, **UNCALIBRATED) as phaser:
        run(phaser.bench, tmp_path / "run.h5")
        assert loss_db(phaser) < 0.3
    header = read_log(tmp_path / "run.h5").header
    assert header.frequency_hz == pytest.approx(10.13e9, abs=30e3)
    assert np.diff(header.positions[:, 0]) == pytest.approx(0.014 * 10.13e9 / 299792458, rel=1e-5)


@needs_libiio
def test_a_run_resumes_with_its_own_frequency_and_gain_unless_the_source_is_another(tmp_path):
    with kit(10.2e9, azimuth_deg=0) as phaser:
        bench, log = phaser.bench.changed(QUICK), tmp_path / "run.h5"
        run(bench, log, **stop_after(2))
        gain = phaser.pluto.chip.read("in voltage0 hardwaregain")
        move_source(phaser, 10.5e9)
        with pytest.raises(InstrumentError, match=r"no source from 10.15 to 10.25 GHz"):
            run(bench, log, resume=True)
        move_source(phaser, 10.22e9)
        phaser.scene.level_db = -10
        assert run(bench, log, resume=True).looks == 4
        assert phaser.pluto.chip.read("in voltage0 hardwaregain") == gain
    assert read_log(log).header.frequency_hz == pytest.approx(10.2e9, abs=30e3)


@needs_libiio
def test_a_calibration_serves_a_source_that_has_drifted_and_steers_without_one(tmp_path):
    with kit(10.55e9, **UNCALIBRATED) as phaser:
        calibrate(phaser.bench, tmp_path / "kit.json", azimuth_deg=20, looks=50)
        bench = phaser.bench.changed({"calibration": str(tmp_path / "kit.json")})
        move_source(phaser, 10.53e9)
        assert steer_array(bench, 20).warnings == ()
        assert loss_db(phaser) < 0.05
        move_source(phaser, 10.3e9)
        with pytest.raises(ValueError, match=r"made at a frequency of 10.55\d* GHz, not 10.3"):
            steer_array(bench, 20)
        move_source(phaser, 9e9)
        (warning,) = steer_array(bench, 20).warnings
        assert "The beam is for 10.55" in warning
        assert loss_db(phaser) < 0.05


@needs_libiio
def test_the_kits_own_files_correct_the_array(tmp_path):
    with kit(azimuth_deg=0, **UNCALIBRATED) as phaser:
        # As the kit's scripts do: a receiver's gain, then factors for the codes, then phases.
        gains = phaser.scene.gains
        levels = np.abs(gains) * np.repeat([10 ** (2 / 20), 1], 4)
        save_kit_files(
            tmp_path,
            channel_cal=[0.0, np.float64(2.6)],
            gain_cal=list(levels.min() / levels),
            phase_cal=np.angle(gains[0] / gains, deg=True),
        )
        bench = phaser.bench.changed({"calibration": str(tmp_path)})
        steer_array(bench, 0)
        assert loss_db(phaser) < 0.01
    assert np.ptp(np.abs(Plan(bench).calibration.gains / gains)) < 1e-3
    mirrored = bench.changed({"array.wiring": bench.array.wiring[::-1]})
    assert Plan(mirrored).calibration.gains == pytest.approx(Plan(bench).calibration.gains[::-1])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "one of the kit's phase_cal_val.pkl"),
        ({"gain_cal": [1.0] * 7 + [0.0]}, "gain_cal_val.pkl must lie from"),
        ({"phase_cal": [0] * 8, "hb100_freq": 10.4}, "hb100_freq_val.pkl must lie from"),
    ],
)
def test_senseless_kit_files_are_refused(files, message, tmp_path):
    save_kit_files(tmp_path, **files)
    with pytest.raises(ValueError, match=message):
        Plan(Bench.parse(NEVER_OPENED).changed({"calibration": str(tmp_path)}))


@needs_libiio
def test_check_shows_the_frequency_or_that_there_is_no_source():
    with kit(10.5e9) as phaser:
        checkup = check_bench(phaser.bench)
        assert {each.level for each in checkup.findings} <= {"ok", "skipped"}, checkup.findings
        (tone,) = (each for each in checkup.findings if each.topic == "tone")
        assert float(tone.text.split()[3]) == pytest.approx(10.5, abs=1e-4)
        phaser.scene.level_db = -np.inf
        findings = check_bench(phaser.bench).findings
    assert [each.topic for each in findings if each.level == "problem"] == ["tone"]


@needs_libiio
def test_a_simulated_pattern_points_true_at_the_sources_frequency(tmp_path):
    tables = {
        "simulation.source_hz": 10.1e9,
        "positioner": {"driver": "sim", "azimuth_limits_deg": [-80, 80]},
        "pattern": {"azimuth_deg": {"start": 30, "stop": 70, "step": 4}, "beams": [[50, 0]]},
    }
    bench = Bench.parse(NEVER_OPENED).changed(tables)
    (cut,) = measure_pattern(bench, tmp_path / "cut.h5", simulate=True).summary()["cuts"]
    assert cut["peak_deg"] == pytest.approx(50, abs=0.7)  # it would be 52° at the stated frequency


def test_init_writes_the_four_lines_which_rehearse_without_libiio(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", None)
    assert cli("init", path := tmp_path / "bench.toml", "--array", "phaser").exit_code == 0
    assert len([line for line in path.read_text().splitlines() if line[0] != "#"]) == 4
    assert run(Bench.load(path).changed(QUICK), tmp_path / "run.h5", simulate=True).looks == 4
