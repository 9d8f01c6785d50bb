import json
import signal
import threading

import numpy as np
import pytest

from beambench.data import read_pattern
from beambench.drivers import InstrumentError
from beambench.estimators import beam_pattern, design_beam
from beambench.hil import (
    Bench,
    Calibration,
    PatternInterrupted,
    analyse_pattern,
    measure_pattern,
    run,
    steer_array,
)
from beambench.hil.bench.connect import scene_for
from beambench.hil.procedures.patterns import position
from tests.closed_forms import closed_form, line_power
from tests.hil.benches import cli, cli_json, stop_after
from tests.hil.patterns import RANGE, TWO_AXES, VNA, bench_file, on_range

FEW = {"pattern.azimuth_deg": [-10, 0, 10, 20]}
FINE = {"start": -50, "stop": 50, "step": 0.02}
COUPLED = {
    "simulation.coupling_db": -15.0,
    "simulation.element_cos_power": 1.0,
    "simulation.phase_error_deg": 40.0,
    "pattern.element_patterns": True,
    "pattern.azimuth_deg": {"start": -60, "stop": 60, "step": 6},
}


class Range:
    """An array, a meter and a table that stops 0.2° short, with physics of their own."""

    def __init__(self, fail_after=None):
        self.azimuth, self.moves, self.reads, self.stopped = 0.0, [], 0, False
        self.fail_after = fail_after
        self.instruments = {"array": self, "meter": self, "positioner": self}

    def identify(self):
        return "range 1"

    def apply(self, setting):
        self.states = setting.phase_states

    def move_to(self, azimuth):
        self.azimuth, self.stopped = azimuth - 0.2, False
        self.moves.append(azimuth)

    def position(self):
        return (self.azimuth,)

    def stop(self):
        self.stopped = True

    def read_watts(self):
        if self.reads == self.fail_after:
            raise InstrumentError("unplugged")
        self.reads += 1
        return self.power(self.states, self.azimuth)

    @staticmethod
    def power(states, azimuth):
        wave = np.pi * (np.arange(16) % 4) * np.sin(np.radians(azimuth))
        return 1e-9 * abs(np.exp(1j * (wave + 2 * np.pi * states / 64)).sum()) ** 2 + 1e-15


def own(changes=None):
    drivers = {f"{role}.driver": "python" for role in ("array", "meter", "positioner")}
    quick = {"array.settle_s": 0.0, "positioner.settle_s": 0.0, "meter.recovery_s": 0.0}
    quick |= {"pattern.reference_every": 0}
    return on_range(FEW | drivers | quick | {"positioner.approach": "either"} | (changes or {}))


def assert_rows_belong(path):
    pattern = read_pattern(path)
    for row in range(pattern.count):
        angle, beam = divmod(row, 2)
        azimuth = pattern.axes.angles_deg[angle, 0] - 0.2
        assert pattern.directions_deg[angle, beam] == pytest.approx([azimuth, 0])
        expected = Range.power(pattern.axes.phase_states[beam], azimuth)
        assert pattern.power[angle, beam, 0] == pytest.approx(expected, abs=0)


def test_the_command_gives_the_closed_form_figures_behind_a_hidden_skew(tmp_path):
    bench = bench_file(tmp_path, "[simulation]\nazimuth_deg = 2.2\nelement_cos_power = 1.0")
    (found,) = cli_json("pattern", bench, "--out", tmp_path / "p.h5")
    assert (found["passed"], found["warnings"]) == (None, [])
    for cut, aim in zip(found["cuts"], (0, 30), strict=True):
        peak, width, side_lobe = closed_form(4, aim, 2.2)
        assert (cut["peak_deg"], cut["width_deg"]) == pytest.approx((peak, width), abs=0.3)
        assert cut["side_lobe_db"] == pytest.approx(side_lobe, abs=0.3)
        assert cut["pointing_error_deg"] == pytest.approx(peak - aim, abs=0.3)
    level = line_power(closed_form(4, 30, 2.2)[0], 4, 30, 2.2)
    assert found["cuts"][1]["scan_loss_db"] == pytest.approx(-10 * np.log10(level), abs=0.1)


def test_the_table_turns_once_and_each_reading_is_under_its_beam_and_the_angle_read(tmp_path):
    table = Range()
    measure_pattern(own(), tmp_path / "p.h5", **table.instruments)
    assert (table.moves, table.reads, table.stopped) == ([-10, 0, 10, 20], 8, True)
    assert_rows_belong(tmp_path / "p.h5")


def test_a_rehearsal_goes_over_the_wire_to_a_table_with_a_sign_and_a_zero(tmp_path):
    table = {"driver": "rotctld", "resource": "socket://unused:1", "settle_s": 0.0}
    table |= {"azimuth_limits_deg": [100, 260], "azimuth_zero_deg": 180.0, "azimuth_sign": -1}
    wired = {"positioner": table, "simulation.turning_deg_per_s": 1e4}
    wired |= {"array": {"driver": "serial", "resource": "no-such-port"}}
    wired |= {"meter": {"driver": "keysight_power", "resource": "ASRLno-such-port::INSTR"}}
    wired |= {"pattern.azimuth_deg": [15, 20, 25, 30, 35, 40, 45], "pattern.beams": [[30, 0]]}
    result = measure_pattern(on_range(wired), tmp_path / "p.h5", simulate=True)
    assert result.cuts[0].peak_deg == pytest.approx(30, abs=0.5)


def test_ctrl_c_during_a_move_stops_the_motor_and_keeps_the_rows(tmp_path):
    class Impatient(Range):
        def move_to(self, azimuth):
            super().move_to(azimuth)
            if azimuth == 10:
                signal.raise_signal(signal.SIGINT)

    with pytest.raises(PatternInterrupted) as raised:
        measure_pattern(own(), tmp_path / "p.h5", **(table := Impatient()).instruments)
    result = raised.value.result
    assert (result.outcome, result.pattern.count, table.stopped) == ("interrupted", 4, True)


def test_the_controllers_own_limits_are_checked_before_the_first_move(tmp_path):
    (table := Range()).limits = lambda: [(-15, 15)]
    with pytest.raises(ValueError, match="20° is outside the limits set in the controller"):
        measure_pattern(own(), tmp_path / "p.h5", **table.instruments)
    assert (table.moves, list(tmp_path.iterdir())) == ([], [])


def test_a_failed_and_then_a_stopped_sweep_go_on_where_they_were(tmp_path):
    path, table = tmp_path / "p.h5", Range(fail_after=3)
    with pytest.raises(InstrumentError, match="unplugged"):
        measure_pattern(own(), path, **table.instruments)
    assert (read_pattern(path).outcome, read_pattern(path).count, table.stopped) == (
        "failed",
        3,
        True,
    )
    limited = own({"pattern.limits.scan_loss_db": 1.0})
    result = measure_pattern(limited, path, resume=True, **Range().instruments, **stop_after(5))
    assert (result.outcome, result.passed) == ("interrupted", None)
    assert "Only 5 of 8 looks" in result.warnings[0]
    result = measure_pattern(own(), path, resume=True, **(table := Range()).instruments)
    read_again = 2 * position.REPEATS  # both beams, where the table stands
    assert (result.outcome, table.moves, table.reads) == ("done", [10, 20], 3 + read_again)
    assert_rows_belong(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pattern.azimuth_deg": [-10, 0, 10, 21]}, "angles have changed"),
        ({"pattern.beams": [[30, 0], [0, 0]]}, "beams have changed"),
        ({"pattern.element_patterns": True}, "begun without --elements"),
        ({"positioner.azimuth_zero_deg": 1.0}, "azimuth_zero_deg was"),
        ({"pattern.readings_per_look": 2}, "readings_per_look was"),
    ],
)
def test_another_plan_cannot_resume_the_file(tmp_path, changes, message):
    measure_pattern(on_range(FEW), path := tmp_path / "p.h5", **stop_after(3))
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        measure_pattern(on_range(FEW | changes), path, resume=True)
    with pytest.raises(FileExistsError):
        measure_pattern(on_range(FEW), path)
    assert path.read_bytes() == before


def test_a_log_and_a_pattern_do_not_resume_each_other(tmp_path):
    bench = on_range(FEW | {"estimator.method": "off", "sequence.looks": 2})
    run(bench, tmp_path / "run.h5")
    measure_pattern(bench, tmp_path / "p.h5")
    with pytest.raises(ValueError, match="not a pattern file"):
        measure_pattern(bench, tmp_path / "run.h5", resume=True)
    with pytest.raises(ValueError, match="a pattern, not a log"):
        run(bench, tmp_path / "p.h5", resume=True)


def test_a_sweep_stopped_before_its_first_look_has_a_result(tmp_path):
    (stop := threading.Event()).set()
    result = measure_pattern(on_range(COUPLED), tmp_path / "p.h5", stop=stop)
    assert [cut["peak_deg"] for cut in result.summary()["cuts"]] == [None, None]


def test_broken_limits_exit_with_3_and_new_limits_judge_the_file_again(tmp_path):
    bench = bench_file(tmp_path, "[pattern.limits]\nwidth_deg = [20, 28]\nside_lobe_db = -10")
    done = cli("pattern", bench, "--out", tmp_path / "p.h5", "--json")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["passed"]) == (3, False)
    assert [len(cut["failures"]) for cut in found["cuts"]] == [0, 1]
    bench.write_text(bench.read_text().replace("28]", "35]"))
    done = cli("pattern", bench, "--out", tmp_path / "p.h5", "--resume")
    assert (done.exit_code, "PASS" in done.stdout) == (0, True)
    assert analyse_pattern(tmp_path / "p.h5").passed
    assert not analyse_pattern(tmp_path / "p.h5", limits={"peak_level_db": 0}).passed


def test_a_network_analyser_shows_the_squint_of_fixed_states(tmp_path):
    result = measure_pattern(on_range(VNA), tmp_path / "p.h5")
    low, high = np.degrees(np.arcsin(0.5 / np.array([0.9, 1.1])))
    assert [cut.squint_deg for cut in result.cuts] == pytest.approx([0, high - low], abs=0.3)
    assert (result.pattern.axes.unit, result.pattern.s21.shape) == ("dB", (49, 2, 3))
    upper = analyse_pattern(tmp_path / "p.h5", frequency_hz=11e9)
    assert upper.cuts[1].peak_deg == pytest.approx(high, abs=0.2)
    with pytest.raises(ValueError, match="not measured at 12 GHz"):
        analyse_pattern(tmp_path / "p.h5", frequency_hz=12e9)


def test_on_a_grid_each_beams_cuts_go_through_its_peak(tmp_path):
    result = measure_pattern(on_range(TWO_AXES | {"pattern.beams": [[-24, 18]]}), tmp_path / "p.h5")
    (across,), (up,) = result.cuts, result.elevation_cuts
    assert (across.line.held_deg, up.line.held_deg) == (18, -24)
    assert (across.peak_deg, up.peak_deg) == pytest.approx((-24, 18), abs=0.6)


def test_a_cut_that_misses_the_main_lobe_is_not_taken_for_it(tmp_path):
    beams = {"pattern.beams": [[30, 0], [-25, 25]], "pattern.limits.pointing_error_deg": 1.0}
    bench = on_range(TWO_AXES | beams | {"pattern.layout": "cuts"})
    result = measure_pattern(bench, tmp_path / "p.h5")
    assert result.pattern.axes.shape[0] == 23 + 17
    assert [cut.beside_peak for cut in result.all_cuts] == [False, True, True, True]
    assert {cut.beam for cut in result.all_cuts if cut.failures} == {1}
    assert "No cut passes through the main lobe of beam 1" in result.warnings[0]


def test_a_mirrored_pattern_is_pointed_out(tmp_path):
    result = measure_pattern(on_range({"simulation.phase_sign": -1}), tmp_path / "p.h5")
    assert "beam 1 is more than a beam's width from the aim" in result.warnings[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"simulation.detector_noise_db": 1.0}, "scatter by"),
        ({"simulation.phase_error_deg": 180.0}, "names no calibration"),
        ({"simulation.detector_noise_db": 0.2}, ""),
        ({"pattern.beams": [[20, 0]], "pattern.nulls_deg": [[-23, 0]]}, ""),  # high by design
    ],
)
def test_poor_figures_are_put_down_to_their_cause(tmp_path, changes, words):
    result = measure_pattern(on_range(changes), tmp_path / "p.h5")
    assert words in " ".join(result.warnings) if words else not result.warnings


def test_a_side_lobe_is_not_taken_for_a_main_lobe_that_lies_past_the_angles(tmp_path):
    narrow = {"pattern.azimuth_deg": {"start": -24, "stop": 12, "step": 3}}
    beams = {"pattern.beams": [[0, 0], [48, 0]], "pattern.limits.peak_level_db": -40.0}
    result = measure_pattern(on_range(narrow | beams), tmp_path / "p.h5")
    assert (result.cuts[1].peak_deg, result.cuts[1].beside_peak) == (None, True)
    assert result.failures == ("Beam 1: the cut does not pass through its main lobe.",)


def test_init_writes_a_pattern_that_can_be_rehearsed_and_a_campaign_is_not_swept(tmp_path):
    bench = tmp_path / "new.toml"
    assert cli("init", bench, "--positioner", "sim").exit_code == 0
    with bench.open("a") as file:
        file.write("[campaign.sweep]\nsequence.seed = [1, 2]\n")
    done = cli("pattern", bench, "--out", tmp_path / "p.h5", "--json")
    assert json.loads(done.stdout)["cuts"][0]["width_deg"] == pytest.approx(26.3, abs=0.3)
    assert "applies only to `beambench run`" in done.stderr


@pytest.mark.parametrize(("meter", "probes"), [({}, 64), (VNA, 32)])
def test_element_patterns_predict_and_steer_beams_that_were_never_measured(tmp_path, meter, probes):
    bench = on_range(COUPLED | meter)
    result = measure_pattern(bench, tmp_path / "p.h5")
    assert (result.pattern.axes.probes, len(result.cuts)) == (probes, 2)
    assert result.prediction_error_db < 0.5
    calibration, angles = Calibration.load(result.calibration), np.arange(-59, 60)
    assert len(calibration.frequencies_hz) == len(result.pattern.frequencies_hz)
    truth = scene_for(bench, False).response(angles, 0)
    beam = design_beam(bench.positions, -17, response=calibration.response)
    true = np.abs(truth @ beam.conj()) ** 2
    predicted = beam_pattern(beam, bench.positions, angles, response=calibration.response)
    assert np.std(10 * np.log10(predicted / true)[true > true.max() / 100]) < 0.3
    calibrated = bench.changed({"calibration": str(result.calibration)})
    weights = steer_array(calibrated, 20, nulls_deg=[(-23, 0)]).setting.weights
    wanted, null = np.abs(scene_for(bench, False).response([20, -23], 0) @ weights.conj())
    assert 20 * np.log10(null / wanted) < -30


def test_the_elements_alone_can_be_measured_and_no_calibration_is_replaced(tmp_path):
    bench = on_range(COUPLED | FEW | {"pattern.beams": None})
    result = measure_pattern(bench, tmp_path / "p.h5")
    assert (result.cuts, result.pattern.count) == ((), 4 * 64)
    result.calibration.rename(tmp_path / "q-calibration.json")
    with pytest.raises(FileExistsError, match="q-calibration"):
        measure_pattern(bench, tmp_path / "q.h5")
    assert measure_pattern(bench, tmp_path / "p.h5", resume=True).calibration.exists()


def test_the_elements_are_fitted_once_and_the_fit_shows_its_progress(tmp_path):
    shares = []
    measure_pattern(on_range(COUPLED | FEW), tmp_path / "p.h5", on_fit=shares.append)
    assert (shares[0], shares[-1], shares) == (1 / 8, 1, sorted(shares))


def test_a_dry_run_counts_the_fit_of_a_large_array(tmp_path):
    (bench := bench_file(tmp_path)).write_text(
        RANGE.replace("[array]", "[array]\nrows = 16\ncolumns = 16")
    )
    (plan,) = cli_json("pattern", bench, "--dry-run", "--elements")
    assert 15 < plan["fitting_s"] < 150
    assert plan["duration_s"] > plan["fitting_s"] + (72 + 144) / 6


@pytest.mark.parametrize("meter", [{}, VNA])
def test_the_floor_and_a_reference_look_show_noise_and_drift_across_a_resume(tmp_path, meter):
    drifting = {"simulation.drift_db_per_look": -0.04, "simulation.noise_dbm": -80.0}
    bench = on_range(meter | drifting | {"pattern.reference_every": 10, "simulation.snr_db": 50.0})
    measure_pattern(bench, tmp_path / "p.h5", **stop_after(31))
    result = measure_pattern(bench, tmp_path / "p.h5", resume=True)
    assert result.pattern.reference.looks.tolist() == [0, 20, 31, 40, 60, 80, 98]
    assert result.drift_db == pytest.approx(-0.04 * 97, abs=0.15)
    assert "reference look changed by -" in result.warnings[0]
    assert result.floor_db == pytest.approx(-80, abs=4)


def test_a_file_begun_without_reference_looks_goes_on_without_them(tmp_path, caplog):
    without = on_range(FEW | {"pattern.reference_every": 0})
    measure_pattern(without, path := tmp_path / "p.h5", **stop_after(3))
    result = measure_pattern(on_range(FEW | {"pattern.reference_every": 1}), path, resume=True)
    assert (result.outcome, result.drift_db) == ("done", None)
    assert "gets no reference looks" in caplog.text


def test_a_dry_run_writes_nothing(tmp_path):
    (plan,) = cli_json("pattern", bench_file(tmp_path), "--dry-run", "--elements")
    assert (plan["angles"], plan["rows"]) == (49, 49 * 66)
    assert plan["duration_s"] > (72 + 144) / 6
    assert [path.name for path in tmp_path.iterdir()] == ["range.toml"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pattern.azimuth_deg": [0, 81]}, "81° is outside"),
        ({"pattern.elevation_deg": 5}, "needs a second axis"),
        ({"pattern.azimuth_deg": {"start": 0, "stop": 9, "step": 0}}, "must not be 0"),
        ({"pattern.azimuth_deg": {"start": 0, "end": 9, "step": 1}}, "write a list of angles"),
        ({"pattern.azimuth_deg": 3}, "several angles"),
        ({"pattern.beams": [0, 30]}, r"pattern.beams: write a list of \[azimuth"),
        ({"pattern.beams": "none.csv"}, "none.csv"),
        ({"pattern.limits.sidelobe_db": -3}, "did you mean side_lobe_db"),
        ({"pattern.limits.squint_deg": 1.0}, "needs several"),
        ({"pattern.taper": "hamming"}, "needs gain control"),
        ({"pattern.element_patterns": True, "pattern.element_looks": 40}, "at least 48"),
        ({"pattern.element_patterns": True, "array.bits": 1}, "2 phase bits"),
        (TWO_AXES | {"pattern.azimuth_deg": FINE, "pattern.elevation_deg": FINE}, "5,001 azimuths"),
        ({"pattern.element_patterns": True, "pattern.element_looks": 10**12}, "limit of 100,000"),
        ({"pattern.element_patterns": True, "array.rows": 64, "array.columns": 64}, "of 2,441"),
        ({"pattern.azimuth_deg": range(10**12)}, "more than 200,000 values"),
        ({"pattern.taper": "taylor:100000:30", "array.attenuation_steps": 40}, "over 5,000"),
        ({"pattern.taper": "chebwin:1e9", "array.attenuation_steps": 40}, "over 5,000"),
        ({"pattern": None}, r"no \[pattern\] table"),
        ({"positioner": None}, r"needs a \[positioner\]"),
    ],
)
def test_a_bad_plan_is_refused_before_any_file_exists(tmp_path, changes, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        measure_pattern(on_range(changes), tmp_path / "p.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("span", "angles"),
    [
        ("start = 0, stop = 0.3, step = 0.1", (0, 0.1, 0.2, 0.3)),
        ("start = 5, stop = -5, step = 4", (5, 1, -3, -5)),
    ],
)
def test_a_span_includes_both_ends(span, angles):
    bench = Bench.parse(RANGE.replace("start = -72, stop = 72, step = 3", span))
    assert bench.pattern.azimuth_deg == angles
