import json
import threading
import time

import h5py
import numpy as np
import pytest

from beambench.data import Status, read_log
from beambench.drivers import InstrumentError
from beambench.estimators import Estimate
from beambench.hil import Bench, analyse, run
from beambench.hil.analysis.commanded_beam import commanded
from beambench.hil.measure import online

from ...rates import seed_from, usually
from ..benches import WIRED, Chamber, sim, stop_after


def test_an_off_axis_source_is_found_on_its_side_through_the_real_drivers(tmp_path):
    truth = {"channel": "static", "azimuth_deg": 32.0, "elevation_deg": -18.0}
    bench = Bench.parse(WIRED).changed({"simulation": truth, "estimator.method": "auto"})
    result = run(bench, tmp_path / "run.h5", simulate=True)
    assert (result.azimuth_deg, result.elevation_deg) == pytest.approx((32, -18), abs=2)
    assert result.measured_dbm == pytest.approx(-70 + 40 + 10 * np.log10(16), abs=0.2)
    assert result.true_loss_db < 0.1
    assert "Keysight" in read_log(result.log).latest("instruments")["identities"]["meter"]


def test_each_power_is_stored_under_the_weights_that_gave_it(tmp_path):
    chamber = Chamber()
    run(sim(), tmp_path / "run.h5", **chamber.instruments)
    with h5py.File(tmp_path / "run.h5") as log:
        assert (log["count"][()], log.attrs["format_version"]) == (40, 1)
        weights, power = log["weights"][:], log["power"][:]
        assert not log["status"][:].any()
    np.testing.assert_allclose(power, 1e-9 * abs(weights.conj() @ chamber.wave) ** 2 + 1e-12)


def test_the_array_is_left_on_the_best_beam_and_the_gain_is_as_measured(tmp_path):
    chamber = Chamber()
    result = run(sim({"estimator.method": "auto"}), tmp_path / "run.h5", **chamber.instruments)
    final, strongest = chamber.read_watts(), read_log(result.log).looks.power.max()
    assert final > 0.99 * 16e-9
    assert result.gain_db == pytest.approx(10 * np.log10(final / strongest))


@pytest.mark.parametrize("kind", ["random_directions", "random_phases", "adaptive", "track"])
def test_a_desk_gets_exactly_the_runs_answer(tmp_path, kind):
    result = run(sim({"sequence.kind": kind, "sequence.readings": 20}), tmp_path / "run.h5")
    before = result.log.read_bytes()
    assert analyse(result.log).summary() == result.summary()
    assert result.log.read_bytes() == before


def test_the_commanded_beam_follows_the_estimates_beam_and_not_a_stray_covariance(tmp_path):
    log = read_log(run(sim(), tmp_path / "run.h5").log)
    wanted, stray = Chamber(20, 0).wave / 4, Chamber(-30, 10).wave / 4
    covariance = np.outer(wanted, wanted.conj()) + 2 * np.outer(stray, stray.conj())
    weights = commanded(log, Estimate(covariance, wanted, "exact_ml", 0.0)).weights
    assert abs(np.vdot(weights, wanted)) > 0.99


def test_the_first_looks_of_a_log_give_what_a_shorter_run_would(tmp_path):
    long = run(sim(), tmp_path / "long.h5")
    short = run(sim({"sequence.readings": 25}), tmp_path / "short.h5")
    np.testing.assert_array_equal(analyse(long.log, looks=25).estimate.beam, short.estimate.beam)
    with pytest.raises(ValueError, match="holds 40 looks"):
        analyse(long.log, looks=41)


def test_one_seed_reproduces_a_simulated_run(tmp_path):
    first, again, other = (
        read_log(run(sim({"sequence.seed": seed}), tmp_path / f"{n}.h5").log).looks.power
        for n, seed in enumerate([5, 5, 6])
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other, atol=0)


@pytest.mark.parametrize(("can_mute", "expected_watts"), [(True, 1e-12), (False, 1e-11)])
def test_the_floor_is_measured_or_else_taken_from_the_file(tmp_path, can_mute, expected_watts):
    bench = sim({"estimator.noise_dbm": -80.0, "array.can_mute": can_mute})
    result = run(bench, tmp_path / "run.h5", **Chamber().instruments)
    assert result.estimate.noise == pytest.approx(expected_watts, abs=0, rel=1e-9)


def test_an_existing_file_is_kept_and_no_instrument_is_touched(tmp_path):
    (tmp_path / "run.h5").write_text("precious")
    chamber = Chamber()
    with pytest.raises(FileExistsError):
        run(sim(), tmp_path / "run.h5", **chamber.instruments)
    assert (tmp_path / "run.h5").read_text() == "precious"
    assert not hasattr(chamber, "shifts")


def test_a_failing_meter_ends_the_run_with_every_row_kept(tmp_path):
    chamber = Chamber()

    def unplug(progress):
        if progress.looks == 7:
            del chamber.level

    with pytest.raises(InstrumentError):
        run(sim(), tmp_path / "run.h5", on_look=unplug, **chamber.instruments)
    log = read_log(tmp_path / "run.h5")
    assert (len(log.looks), log.outcome) == (7, "failed")


def test_an_overload_is_logged_kept_out_of_the_estimate_and_warned_of(tmp_path):
    chamber = Chamber()

    def overload_one_look(progress):
        chamber.level = np.inf if progress.looks == 3 else 1e-9

    bench = sim({"estimator.method": "angular_ml"})
    result = run(bench, tmp_path / "run.h5", on_look=overload_one_look, **chamber.instruments)
    row = read_log(result.log).looks[3]
    assert (row.status, np.isnan(row.power), result.failed) == (Status.OVERLOAD, True, 1)
    assert "1 of 40 looks overloaded" in result.warnings[0]
    assert result.azimuth_deg == pytest.approx(25, abs=3)


def test_a_run_without_one_good_reading_is_a_bench_failure(tmp_path):
    with pytest.raises(InstrumentError, match="none of the 40 looks"):
        run(sim({"meter.floor_dbm": 0.0}), tmp_path / "run.h5")


def test_the_reference_look_shows_drift(tmp_path):
    chamber = Chamber()

    def sag(progress):
        chamber.level = 1e-9 * 10 ** (-0.05 * progress.looks / 10)

    bench = sim({"sequence.reference_every": 4})
    result = run(bench, tmp_path / "run.h5", on_look=sag, **chamber.instruments)
    assert result.readings == 40
    assert result.drift_db == pytest.approx(-0.05 * 36, abs=0.05)
    assert any("drifted" in warning for warning in result.warnings)


def test_estimates_arrive_during_the_sweep_and_are_logged(tmp_path, monkeypatch):
    monkeypatch.setattr(online, "REST_PER_WORK", 0)
    seen = []

    def wait_for_news(progress):
        seen.append(progress.estimate)
        if not (progress.estimate and progress.estimate.looks > 30):
            time.sleep(0.05 * (progress.looks > 30))

    bench = sim({"sequence.readings": 200, "estimator.method": "angular_ml"})
    result = run(bench, tmp_path / "run.h5", on_look=wait_for_news, **Chamber().instruments)
    assert seen[-1].azimuth_deg == pytest.approx(25, abs=3)
    logged = read_log(result.log).estimates.looks
    assert logged[0] < logged[-1] == 200


def test_the_sweep_does_not_wait_for_a_stuck_estimator(tmp_path, monkeypatch):
    began, swept, fit = threading.Event(), threading.Event(), online.fit
    waited = []

    def stuck(*arguments, **options):
        began.set()
        waited.append(swept.wait(60))
        return fit(*arguments, **options)

    def watch(progress):
        began.wait(60)
        if progress.looks == 40:
            swept.set()

    monkeypatch.setattr(online, "fit", stuck)
    assert run(sim(), tmp_path / "run.h5", on_look=watch).readings == 40
    assert waited[0]


def test_with_the_estimator_off_a_run_only_records(tmp_path):
    result = run(sim({"estimator.method": "off"}), tmp_path / "run.h5")
    assert (result.readings, result.estimate, result.summary()["beam"]) == (40, None, None)
    assert analyse(result.log).method == "auto"


def test_a_users_beam_list_is_measured_in_order(tmp_path):
    (tmp_path / "beams.csv").write_text("azimuth_deg,elevation_deg\n-40,0\n25,-12\n10,30\n")
    bench = tmp_path / "bench.toml"
    bench.write_text(sim().text.replace("readings = 40", 'kind = "list"\nbeams = "beams.csv"'))
    looks = read_log(run(bench, tmp_path / "run.h5", **Chamber().instruments).log).looks
    assert looks.azimuth_deg.tolist() == [-40, 25, 10]
    assert looks.power[1] == pytest.approx(16e-9, rel=0.01, abs=0)


@usually()
def test_an_adaptive_run_says_that_it_met_its_target(rng, tmp_path):
    search = {"kind": "adaptive", "target_loss_db": 1.0, "readings": 40, "seed": seed_from(rng)}
    bench = sim({"sequence": search, "estimator.method": "auto"})
    met = run(bench, tmp_path / f"{search['seed']}.h5")
    assert (met.outcome, met.readings < 30, met.true_loss_db < 1.5) == ("target met", True, True)


def test_an_adaptive_run_says_that_it_spent_its_budget(tmp_path):
    search = {"kind": "adaptive", "target_loss_db": 1.0, "readings": 2}
    spent = run(sim({"sequence": search}), tmp_path / "spent.h5")
    assert (spent.outcome, spent.readings) == ("done", 2)
    assert "budget" in spent.message


@usually()
def test_tracking_goes_on_in_new_files_and_resumes_in_the_last(rng, tmp_path):
    moving = {"azimuth_deg": -20.0, "elevation_deg": 0.0, "motion_deg_per_look": 0.25}
    track = {"kind": "track", "looks_per_file": 50, "seed": seed_from(rng)}
    (folder := tmp_path / str(track["seed"])).mkdir()
    bench = sim({"sequence": track, "simulation": moving | {"snr_db": 20.0}})
    run(bench, folder / "run.h5", **stop_after(70))
    result = run(bench, folder / "run.h5", resume=True, **stop_after(101))
    logs = [read_log(folder / name) for name in ("run.h5", "run.002.h5", "run.003.h5")]
    assert [(log.header.first_look, len(log.looks), log.outcome) for log in logs] == [
        (0, 50, "continued"),
        (50, 50, "continued"),
        (100, 1, "interrupted"),
    ]
    assert logs[1].looks.serving.mean() == pytest.approx(0.5, abs=0.1)
    assert result.azimuth_deg == pytest.approx(-20 + 0.25 * 100, abs=8)
    assert "101 looks" in result.message


def track_until_blocked(path, blocked_at, **sequence):
    chamber = Chamber()

    def block(progress):
        chamber.level *= progress.looks != blocked_at

    bench = sim({"meter.floor_dbm": -85.0, "sequence": {"kind": "track"} | sequence})
    return run(bench, path, on_look=block, **chamber.instruments)


def test_a_tracker_whose_last_file_has_no_good_reading_answers_from_the_file_before(tmp_path):
    result = track_until_blocked(tmp_path / "run.h5", 20, looks=21, looks_per_file=20)
    assert (result.outcome, result.looks, result.failed) == ("done", 1, 1)
    assert analyse(result.log).summary() == result.summary()


def test_a_tracker_that_remembers_no_good_reading_gives_no_beam(tmp_path):
    with pytest.raises(InstrumentError, match="none of the last 100 looks"):
        track_until_blocked(tmp_path / "run.h5", 5, looks=105, probe_share=1)
    with pytest.raises(ValueError, match="in its last 100 looks"):
        analyse(tmp_path / "run.h5")
    assert analyse(tmp_path / "run.h5", "strongest").estimate


@pytest.mark.parametrize("watts", [0.0, -1e-12])
def test_a_meter_that_reads_nothing_is_a_bench_failure_and_gives_no_beam(tmp_path, watts):
    chamber = Chamber()
    chamber.read_watts = lambda: watts
    with pytest.raises(InstrumentError, match="above 0 W"):
        run(sim(), tmp_path / "run.h5", **chamber.instruments)
    assert read_log(tmp_path / "run.h5").looks.power.tolist() == [watts] * 40
    with pytest.raises(ValueError, match="no good reading above 0 W"):
        analyse(tmp_path / "run.h5")


def test_the_beam_of_best_sinr_turns_a_null_to_the_interferer(tmp_path):
    wanted, jammer = Chamber(10, 0), Chamber(28, 0)
    bench = sim({"sequence": {"kind": "random_phases", "readings": 120}})
    signal, interference = (
        run(bench, tmp_path / f"{n}.h5", **chamber.instruments)
        for n, chamber in enumerate([wanted, jammer])
    )
    beam = analyse(signal.log, interference=interference.log).estimate.beam
    assert abs(signal.estimate.beam.conj() @ jammer.wave) ** 2 > 3
    assert abs(beam.conj() @ jammer.wave) ** 2 < 0.01
    assert abs(beam.conj() @ wanted.wave) ** 2 > 8


def test_a_simulated_meter_on_a_real_array_is_refused(tmp_path):
    bench = sim({"array": {"driver": "serial", "resource": "no-such-port"}})
    with pytest.raises(ValueError, match="meter is simulated but the array is real"):
        run(bench, tmp_path / "run.h5")
    with pytest.raises(ValueError, match="cannot see your own array"):
        run(bench, tmp_path / "run.h5", array=Chamber())
    assert not list(tmp_path.iterdir())


def test_the_log_keeps_the_bench_and_opening_it_runs_none_of_it(tmp_path):
    meter = {"driver": "python", "factory": "no_such_lab:explode"}
    result = run(sim({"meter": meter, "notes": "µ =1"}), tmp_path / "run.h5", simulate=True)
    header = read_log(result.log).header
    assert (header.notes, header.bench, header.seed) == ("µ =1", sim().text, 1)
    assert json.loads(header.settings)["meter"]["factory"] == "no_such_lab:explode"
    assert analyse(result.log).readings == 40
