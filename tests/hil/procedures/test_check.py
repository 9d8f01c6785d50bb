import json
import math
import socket
from statistics import median

import pytest
from typer.testing import CliRunner

from beambench.drivers import InstrumentError
from beambench.drivers.recording import replay
from beambench.hil import calibrate, check_bench
from beambench.hil.cli import app
from tests.hil.procedures.chamber import Chamber, bench

WIRED = """
frequency_hz = 10e9
[array]
driver = "serial"
resource = "socket://127.0.0.1:{port}"
recovery_s = 0.0
[meter]
driver = "keysight_power"
resource = "TCPIP::127.0.0.1::{port}::SOCKET"
recovery_s = 0.0
"""


@pytest.fixture
def check(monkeypatch):
    """Checks a chamber by its own clock, and gives all that is not plainly well."""

    def run(chamber, **changes):
        with monkeypatch.context() as patch:
            patch.setattr("time.sleep", chamber.sleep)
            patch.setattr("beambench.drivers.rig.pause", chamber.sleep)
            checkup = check_bench(bench(**changes), **chamber.instruments)
        doubts = [each for each in checkup.findings if each.level in ("warning", "problem")]
        assert all(each.advice for each in doubts)
        assert checkup.usable == all(each.level == "warning" for each in doubts)
        return {(each.topic, each.level): f"{each.text} {each.advice}" for each in doubts}

    return run


@pytest.mark.parametrize("channel", ["single_path", "nyc", "static"])
def test_a_healthy_simulated_bench_passes(channel):
    for seed in range(12):
        simulation = {"channel": channel, "phase_error_deg": 10.0 * seed}
        sim = {"driver": "sim"}
        checkup = check_bench(
            bench(array=sim, meter=sim, simulation=simulation, sequence__seed=seed)
        )
        assert checkup.usable, checkup


@pytest.mark.parametrize("fades", [False, True])
def test_a_healthy_chamber_takes_few_readings(check, fades):
    chambers = [Chamber(seed, fades=fades) for seed in range(5)]
    assert not any(map(check, chambers))
    assert median(chamber.readings for chamber in chambers) < 350


@pytest.mark.parametrize("fades", [False, True])
@pytest.mark.parametrize(
    ("fault", "key", "value"),
    [
        ({"stale_readings": 1}, "meter.discard_readings", 1),
        ({"stale_readings": 2}, "meter.discard_readings", 2),
        ({"settle_s": 0.05}, "array.settle_s", 0.1),
    ],
)
def test_lag_is_caught_and_the_advice_cures_it(check, fault, key, value, fades):
    assert f"{key} = {value}" in check(Chamber(**fault, fades=fades))["lag", "problem"]
    assert check(Chamber(**fault, fades=fades), **{key: value}) == {}


@pytest.mark.parametrize(
    ("fault", "finding", "words"),
    [
        ({"snr_db": -60}, ("beam", "problem"), "does not follow"),
        ({"stuck": range(16)}, ("beam", "problem"), "does not follow"),
        ({"memory": 1.0}, ("beam", "problem"), "reads nothing"),
        ({"memory": 0.3}, ("lag", "problem"), "meter lags"),
        ({"stale_readings": 6}, ("lag", "problem"), "meter lags"),
        ({"late_latch": True}, ("lag", "problem"), "one command late"),
        ({"dead": (3, 12)}, ("elements", "problem"), "3 (channel 3), 12 (channel 12)."),
        ({"stuck": (4,)}, ("elements", "warning"), "stuck"),
        ({"exponent": 2}, ("compression", "problem"), "detector law"),
        ({"drift_db": 0.03}, ("repeatability", "warning"), "from visit to visit"),
        ({"jitter_db": 1.3}, ("repeatability", "warning"), "scatter by"),
        ({"snr_db": -8}, ("noise floor", "warning"), "dynamic range"),
    ],
)
def test_each_fault_is_caught(check, fault, finding, words):
    assert words in check(Chamber(**fault))[finding]


def test_an_overload_is_a_problem_and_a_high_floor_is_not(check):
    assert list(check(Chamber(), meter__overload_dbm=-30.0)) == [("overload", "problem")]
    assert list(check(Chamber(1), meter__overload_dbm=-19.5)) == [("overload", "warning")]
    assert check(Chamber(), meter__floor_dbm=-42.0) == {}
    assert check(Chamber(), meter__floor_dbm=-35.0) == {}


def test_a_weak_element_is_a_warning(check):
    chamber = Chamber()
    chamber.field[8] *= 0.15
    assert list(check(chamber)) == [("elements", "warning")]


def test_a_dead_element_that_is_allowed_for_is_no_problem(check, tmp_path):
    calibrate(bench(), path := tmp_path / "cal.json", **Chamber(dead=(3,)).instruments)
    assert check(Chamber(dead=(3,)), array__muted_elements=[3]) == {}
    assert check(Chamber(dead=(3,)), calibration=str(path)) == {}
    other = check(Chamber(dead=(3,), serial="B2"), calibration=str(path))
    assert list(other) == [("calibration", "problem")]


def test_all_problems_come_together(check):
    chamber = Chamber(stale_readings=1, dead=(7,))
    chamber.errors = lambda: ['-113,"Undefined header"']
    found = check(chamber, calibration="absent.json")
    problems = {topic for topic, level in found if level == "problem"}
    assert problems == {"files", "lag", "elements", "error queue"}


def test_recovered_faults_and_lost_readings_are_reported(check):
    class Shaky(Chamber):
        def connect(self):
            return ["-410,Query INTERRUPTED"]

        def read_watts(self):
            watts = super().read_watts()
            if self.readings == 20:
                raise InstrumentError("garbled reply")
            return watts

    found = check(Shaky())
    assert "garbled" in found["link", "warning"]
    assert "-410" in found["error queue", "warning"]
    mute = Chamber()
    mute.read_watts = lambda: math.nan
    assert "no reading" in check(mute)["link", "problem"]


def test_the_run_time_comes_from_the_instruments_speed(monkeypatch):
    class Slow(Chamber):
        def read_watts(self):
            self.sleep(0.05)
            return super().read_watts()

    chamber = Slow()
    monkeypatch.setattr("time.sleep", chamber.sleep)
    monkeypatch.setattr("beambench.drivers.rig.pause", chamber.sleep)
    monkeypatch.setattr("time.perf_counter", lambda: chamber.clock_s)
    planned = bench(array__settle_s=0.1, sequence={"readings": 1000, "check_looks": 0})
    assert "5.0 min" in check_bench(planned, **chamber.instruments).findings[-1].text


def test_the_command_names_every_absent_instrument_and_rehearses_without_them(tmp_path):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        (path := tmp_path / "bench.toml").write_text(WIRED.format(port=unanswered.getsockname()[1]))
        real = CliRunner().invoke(app, ["check", str(path)])
        rehearsed = CliRunner().invoke(app, ["check", str(path), "--simulate"])
    assert real.exit_code == 1
    assert "array serial" in real.stdout
    assert "meter keysight_power" in real.stdout
    assert (rehearsed.exit_code, "ready" in rehearsed.stdout) == (0, True), rehearsed.output


def test_a_check_can_be_recorded_and_replayed(tmp_path):
    (bench_file := tmp_path / "bench.toml").write_text(WIRED.format(port=1))
    arguments = ["check", str(bench_file), "--simulate", "--record", str(tmp_path / "check.json")]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    saved = (tmp_path / "check.json").read_text()
    assert {"link", "beam"} & {each["topic"] for each in json.loads(saved)["findings"]} == {"beam"}
    assert "pyvisa" in json.loads(saved)["versions"]
    assert replay(tmp_path / "check.json") > 300
    assert CliRunner().invoke(app, arguments).exit_code == 2
    assert (tmp_path / "check.json").read_text() == saved
