"""Whole runs on benches as labs have them: each answer is true, or says that it is unknown."""

from dataclasses import replace

import numpy as np
import pytest

from beambench.data import Status, read_log
from beambench.estimators import FieldOfView
from beambench.hil import analyse, run
from beambench.hil.analysis.commanded_beam import commanded
from beambench.hil.analysis.final_check import FinalCheck
from beambench.hil.analysis.fitting import own_answer
from beambench.hil.analysis.result import describe
from beambench.hil.measure.online import OnlineEstimator
from beambench.hil.report.runs.computed import beam_cuts
from beambench.hil.report.runs.run import Run

from ...rates import seed_from, usually
from ..benches import Chamber, sim


@pytest.fixture
def chamber_run(tmp_path, monkeypatch):
    """Runs `auto` on a steady source at 30°, with some changes to the bench."""
    monkeypatch.setattr(OnlineEstimator, "notify", lambda _: None)
    steady = {"channel": "static", "azimuth_deg": 30.0, "elevation_deg": 0.0}
    bench = sim({"simulation": steady, "estimator.method": "auto", "sequence.readings": 60})

    def start(changes=None, **options):
        return run(
            bench.changed(changes or {}),
            tmp_path / f"{len(list(tmp_path.iterdir()))}.h5",
            **options,
        )

    return start


def said(result):
    return dict(describe(result))


def test_a_sound_bench_gets_a_direction_a_bound_a_pattern_and_no_warning(chamber_run):
    result = chamber_run()
    facts = result.summary()
    assert abs(facts["azimuth_deg"] - 30) < facts["azimuth_error_deg"] < 2
    assert result.true_loss_db <= facts["loss_bound_db"] < 0.1
    assert (result.warnings, result.advice, facts["aliases"]) == ((), "", [])
    cut = beam_cuts(Run.of(result))[0]
    assert cut.level_db[cut.side_lobe] == pytest.approx(-11.3, abs=0.3)  # four elements at λ/2


@pytest.mark.parametrize("method", ["auto", "exact_ml", "angular_ml", "strongest"])
def test_an_uncalibrated_array_gets_a_beam_but_no_direction(chamber_run, method):
    result = chamber_run({"simulation.phase_error_deg": 180.0, "estimator.method": method})
    assert (result.azimuth_deg, result.elevation_deg, result.estimate.paths) == (None, None, ())
    assert len(result.summary()["beam"]) == 16
    assert "calibrate" in " ".join(result.warnings).lower()
    assert "the source's direction is unknown" in said(result)["Best beam"]
    assert np.isnan(read_log(result.log).estimates.azimuth_deg[-1])


def test_a_sweep_that_leaves_the_beam_in_doubt_recommends_the_search(chamber_run):
    result = chamber_run({"simulation.phase_error_deg": 180.0, "sequence.readings": 20})
    assert result.estimate.loss_bound_db is None or result.estimate.loss_bound_db > 1
    assert 'kind = "adaptive"' in said(result)["Next"]
    assert "found" not in said(result)["Best beam"]


@usually()
def test_a_search_on_an_uncalibrated_array_says_that_it_found_the_beam(rng, chamber_run):
    search = {"kind": "adaptive", "target_loss_db": 0.5, "looks": 100, "seed": seed_from(rng)}
    result = chamber_run({"simulation.phase_error_deg": 180.0, "sequence": search})
    assert said(result)["Best beam"] == "phases found; the source's direction is unknown"


def test_no_pattern_is_drawn_on_ideal_elements_that_are_not_ideal(chamber_run):
    result = chamber_run({"simulation.phase_error_deg": 25.0, "sequence.kind": "random_phases"})
    assert result.azimuth_deg == pytest.approx(30, abs=5)
    assert not beam_cuts(Run.of(result))


def test_a_desk_can_settle_a_grating_lobe_and_give_the_floor(chamber_run):
    result = chamber_run({"array.spacing_wavelengths": 0.7, "simulation.azimuth_deg": -58.8})
    assert result.azimuth_deg == pytest.approx(35, abs=1)
    assert "azimuth -58." in result.warnings[0]
    settled = analyse(result.log, field_of_view=FieldOfView((-70, 0)), noise_dbm=-71)
    assert (settled.azimuth_deg, settled.warnings) == (pytest.approx(-58.8, abs=1), ())
    assert settled.summary()["noise_dbm"] == pytest.approx(-71)


def test_limits_on_azimuth_leave_a_fixed_elevation_fixed(chamber_run):
    log = chamber_run({"sequence.elevation_deg": [0, 0]}).log
    aim = analyse(log, field_of_view=FieldOfView((-60, 60))).estimate.direction
    assert aim.azimuth_deg == pytest.approx(30, abs=1)
    assert (aim.elevation_deg, aim.elevation_error_deg) == (0, None)
    freed = analyse(log, field_of_view=FieldOfView((-60, 60), (-5, 5))).estimate.direction
    assert freed is None or freed.elevation_error_deg


def test_the_loss_to_phase_steps_is_apart_from_the_bound_and_the_true_loss(chamber_run):
    result = chamber_run({"array.bits": 2, "simulation.azimuth_deg": 10.0})
    assert result.true_loss_db <= result.estimate.loss_bound_db < 0.1
    shortfall_db = -70 + 40 + 10 * np.log10(16) - result.measured_dbm
    assert result.step_loss_db == pytest.approx(shortfall_db, abs=0.05)
    assert "0.5" in said(result)["Steps"]


@pytest.mark.parametrize("channel", ["static", "single_path"])
@usually()
def test_the_beam_that_met_the_target_is_the_one_commanded(rng, chamber_run, channel):
    search = {"kind": "adaptive", "target_loss_db": 1.0, "readings": 40, "seed": seed_from(rng)}
    stored = []
    result = chamber_run(
        {"sequence": search, "simulation.channel": channel, "estimator.method": "exact_ml"},
        on_look=lambda progress: stored.append(progress.estimate),
    )
    log = read_log(result.log)
    assert result.outcome == "target met"
    assert result.estimate.loss_bound_db == stored[-1].loss_bound_db <= 1
    np.testing.assert_array_equal(result.estimate.beam, stored[-1].beam)
    desk = analyse(log)
    assert desk.summary() == result.summary()
    np.testing.assert_allclose(commanded(log, desk.estimate).weights, log.checks.weights[1])


def test_a_beam_that_measures_under_the_strongest_look_is_not_left_on_the_array(chamber_run):
    chamber = Chamber()

    def move_to_the_strongest_look(progress):
        looks.append(progress.look)
        if progress.looks == 20:
            chamber.wave = 4 * max(looks, key=lambda look: look.power).weights

    looks = []
    result = chamber_run(
        {"sequence.readings": 20}, on_look=move_to_the_strongest_look, **chamber.instruments
    )
    assert chamber.read_watts() == pytest.approx(16e-9, rel=1e-3)
    assert (result.on_strongest_look, result.estimate.loss_bound_db) == (True, None)
    assert result.gain_db < -0.5
    assert result.measured_dbm == pytest.approx(10 * np.log10(16e-6), abs=0.01)
    assert abs(np.vdot(result.estimate.beam, chamber.wave)) == pytest.approx(4)
    assert "left on that look" in result.warnings[0]
    assert analyse(result.log).summary() == result.summary()


def test_a_beam_that_measures_under_its_prediction_is_not_said_to_meet_a_target(chamber_run):
    chamber = Chamber()

    def sag(progress):
        if progress.estimate.loss_bound_db <= 1:
            chamber.level /= 3

    search = {"kind": "adaptive", "target_loss_db": 1.0, "readings": 40}
    result = chamber_run({"sequence": search}, on_look=sag, **chamber.instruments)
    assert "under its predicted power" in result.warnings[0]
    assert (result.outcome, result.estimate.loss_bound_db) == ("done", None)


def test_a_beam_under_the_meters_floor_loses_the_check(chamber_run):
    log = read_log(chamber_run({"estimator.method": "strongest"}).log)
    checks = log.checks.copy()
    checks.status[checks.serving == 1] = Status.BELOW_FLOOR
    assert FinalCheck.of(replace(log, checks=checks)).prefers_strongest


def test_a_tracker_is_not_compared_with_a_stale_look(chamber_run):
    moving = {"simulation.motion_deg_per_look": -0.5, "sequence.readings": 16}
    result = chamber_run({"sequence.kind": "track", **moving})
    assert (result.gain_db, result.measured_dbm is None) == (None, False)
    assert not {"Gain", "Check"} & set(said(result))


def test_a_search_that_ends_far_from_its_target_warns(chamber_run):
    result = chamber_run({"sequence": {"kind": "adaptive", "target_loss_db": 0.5}})
    log = read_log(result.log)
    near, far = (
        own_answer(log, log.looks, replace(result.estimate, loss_bound_db=bound_db)).warnings
        for bound_db in (1.0, 2.0)
    )
    assert not near
    assert "in doubt by 2.0 dB, far from its target of 0.5 dB" in far[0]


@pytest.mark.parametrize("kind", ["adaptive", "track"])
@usually(0.85)
def test_the_estimates_during_a_run_keep_to_the_field_of_view(rng, chamber_run, kind):
    search = {"kind": kind, "looks": 48, "azimuth_deg": [-70, 0], "seed": seed_from(rng)}
    wide = {"array.spacing_wavelengths": 0.7, "simulation.azimuth_deg": -58.8}  # a twin at +35°
    result = chamber_run({"sequence": search, **wide})
    given = read_log(result.log).estimates.azimuth_deg  # NaN while the looks support no direction
    assert -70 <= np.nanmin(given) <= np.nanmax(given) <= 0
    assert np.nanmedian(given) == pytest.approx(-58.8, abs=8)
