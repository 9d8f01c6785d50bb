import json

import pytest
from typer.testing import CliRunner

from beambench.estimators import LearntResponse
from beambench.hil import Bench, Calibration, measure_pattern, run, run_campaign
from beambench.hil.cli import app
from beambench.hil.report import write_report

BENCH = """
frequency_hz = 10e9
[array]
driver = "sim"
rows = 1
columns = 8
[meter]
driver = "sim"
[sequence]
kind = "random_phases"
looks = 32
readings_per_look = 1
[positioner]
driver = "sim"
azimuth_limits_deg = [-60, 60]
settle_s = 0.0
[simulation]
seed = 4
phase_error_deg = 90.0
coupling_db = -15.0
turning_deg_per_s = 1e6
"""


@pytest.fixture(scope="module")
def sweeps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweeps")
    bench = Bench.parse(BENCH).changed({"estimator.method": "off"})
    run_campaign(bench, folder, sweep={"positioner.azimuth_deg": range(-10, 51, 5)})
    return folder


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench.toml").write_text(BENCH)


def command(*arguments):
    return CliRunner().invoke(app, ["calibrate", *map(str, arguments)])


def test_a_patterns_angles_are_scenes_to_learn_from():
    table = {"azimuth_deg": {"start": -10, "stop": 50, "step": 5}, "element_patterns": True}
    measure_pattern(Bench.parse(BENCH).changed({"pattern": table}), "turn.h5")
    assert "13 scenes, 13 of them with a known direction" in command("--from", "turn.h5").output
    found = Calibration.load("calibration.json")
    assert found.residual_db < found.nominal_residual_db / 3


def test_a_turntables_logs_give_a_calibration_that_runs_use(sweeps):
    done = command("--from", sweeps)
    assert done.exit_code == 0, done.output
    assert "13 scenes, 13 of them with a known direction" in done.output
    found = Calibration.load("calibration.json")
    assert isinstance(found.response, LearntResponse)
    assert found.residual_db < found.nominal_residual_db / 3
    assert f"{found.residual_db:.2f} dB rms, against" in done.output
    changes = {"calibration": "calibration.json", "positioner.azimuth_deg": 33, "sequence.looks": 6}
    result = run(Bench.load("bench.toml").changed(changes), "run.h5")
    assert result.azimuth_deg == pytest.approx(33, abs=2)
    assert result.true_loss_db < 0.4
    assert "by direction" in write_report("calibration.json").read_text(encoding="utf-8")


def test_a_shell_may_expand_the_names_of_the_logs(sweeps):
    done = command("bench.toml", "--from", *sorted(sweeps.glob("*.h5"))[:6], "--json")
    assert len(json.loads(done.stdout)["logs"]) == 6


@pytest.mark.parametrize(
    ("old", "new", "flags", "message"),
    [
        ("10e9", "11e9", [], "the bench file is for 11 GHz"),
        ("columns = 8", "columns = 4", [], "different element positions"),
        ("", "", ["--also", "20,0"], "--from measures nothing"),
    ],
)
def test_what_does_not_go_with_the_logs_is_refused(tmp_path, sweeps, old, new, flags, message):
    (tmp_path / "bench.toml").write_text(BENCH.replace(old, new))
    done = command("bench.toml", "--from", sweeps, *flags)
    assert (done.exit_code, message in done.output) == (2, True), done.output
    assert [path.name for path in tmp_path.iterdir()] == ["bench.toml"]


def test_logs_of_another_wiring_are_refused(sweeps):
    run(Bench.parse(BENCH).changed({"estimator.method": "off", "array.phase_sign": -1}), "other.h5")
    assert "logs of one array" in command("--from", sweeps, "other.h5").output
