"""A log has one answer: the one that its run gave."""

import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from beambench.data import Header, LogWriter, Look, read_log, write_log
from beambench.estimators import Estimate, Score, beam_power, grid_positions, steer
from beambench.hil import analyse, export_log, run, run_campaign
from beambench.hil.analysis import final_check, fitting, stored
from beambench.hil.report.runs.run import Run, newest_files
from beambench.sequences import explorer

from ..benches import cli_json, sim, stop_after

SEARCH = {"sequence.kind": "adaptive", "sequence.looks": 24, "estimator.method": "auto"}
TRACK = {"sequence.kind": "track", "sequence.looks": 50, "sequence.looks_per_file": 30}
ALIASED = {"array.spacing_wavelengths": 1.0, "simulation.channel": "static"}
KINDS = {"search": SEARCH | ALIASED, "tracker": TRACK, "sweep": ALIASED}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return {kind: run(sim(changes), folder / f"{kind}.h5") for kind, changes in KINDS.items()}


@pytest.fixture
def retuned(monkeypatch):
    """Other random numbers stand for another processor, on which the particles go other ways."""
    stream = explorer.Explorer._stream
    monkeypatch.setattr(explorer.Explorer, "_stream", lambda self, *key: stream(self, 9, *key))
    monkeypatch.setattr(final_check, "PREDICTION_DB", -100.0)  # so every check would warn


def answer(result):
    """Without what a tracker's report counts over all of its files."""
    return result.summary() | dict.fromkeys(["log", "looks", "readings"])


@pytest.mark.parametrize("kind", KINDS)
def test_the_terminal_the_report_and_the_live_page_give_the_runs_answer(runs, retuned, kind):
    given = runs[kind]
    first = given.log.with_name(f"{kind}.h5")
    again = run(sim(KINDS[kind]), first, resume=True)
    for result in (again, Run.of(first).result, Run.latest(newest_files(first)).result):
        assert answer(result) == answer(given)
        np.testing.assert_array_equal(result.estimate.covariance, given.estimate.covariance)
        assert result.estimate.direction == given.estimate.direction


@pytest.mark.parametrize("kind", ["search", "tracker"])
def test_estimate_and_export_give_it_too_unless_asked_to_estimate(runs, retuned, kind, tmp_path):
    given = runs[kind]
    assert cli_json("estimate", given.log) == [given.summary()]
    exported = np.load(export_log(given.log, tmp_path / "beam.npz", table="beam"))
    np.testing.assert_array_equal(
        exported["phase_state"], read_log(given.log).checks[-1].phase_states
    )
    asked = ({"method": given.method}, {"looks": given.looks - 1}, {"noise_dbm": -70})
    for fresh in (analyse(given.log, **options) for options in asked):
        assert fresh.estimate.loss_bound_db != given.estimate.loss_bound_db


def test_a_sweep_is_estimated_afresh(runs, retuned):
    assert "final check" in " ".join(
        set(analyse(runs["sweep"].log).warnings) - {*runs["sweep"].warnings}
    )


def test_a_resumed_campaign_keeps_its_summary(tmp_path, request):
    bench, sweep = sim(SEARCH | {"sequence.looks": 8}), {"sequence.seed": [1, 2]}
    run_campaign(bench, tmp_path, sweep=sweep)
    before = (tmp_path / "summary.csv").read_bytes()
    request.getfixturevalue("retuned")
    run_campaign(bench, tmp_path, sweep=sweep, resume=True)
    assert (tmp_path / "summary.csv").read_bytes() == before


def test_an_answer_does_not_outlive_new_looks(tmp_path):
    path, killed = tmp_path / "run.h5", tmp_path / "killed.h5"
    stopped = run(sim(SEARCH), path, **stop_after(10))
    assert analyse(path).summary() == stopped.summary()
    with write_log(shutil.copy(path, tmp_path / "grown.h5")) as writer:
        writer.append(Look(0.0, 1e-9, 0, np.full(16, 0.25)))
    assert analyse(writer.path).looks == 11

    def kill(progress):
        if progress.looks == 15:
            shutil.copy(path, killed)

    done = run(sim(SEARCH), path, resume=True, on_look=kill)
    assert analyse(path).summary() == done.summary()
    result, newest = analyse(killed), read_log(killed).estimates[-1]
    assert (result.looks, result.outcome, newest.looks) == (15, None, 15)
    np.testing.assert_array_equal(result.estimate.beam, newest.beam)
    assert Run.latest(newest_files(killed)).result.summary() == result.summary()


def test_a_kill_after_the_answer_and_before_the_end_leaves_no_answer(tmp_path, monkeypatch):
    record = LogWriter.record

    def copy_first(writer, event, **facts):
        shutil.copy(writer.path, tmp_path / f"before-{event}.h5")
        record(writer, event, **facts)

    monkeypatch.setattr(LogWriter, "record", copy_first)
    run(sim(), tmp_path / "run.h5")
    log = read_log(tmp_path / "before-ended.h5")
    assert (log.answer, log.outcome, log.warnings) == ("", None, ())


def test_a_damaged_answer_is_not_believed(runs, tmp_path):
    given = runs["search"]
    path = tmp_path / "copy.h5"
    path.write_bytes(given.log.read_bytes().replace(b'"failed":0', b'"failed":7'))
    result = analyse(path)
    assert (result.failed, result.azimuth_deg) == (0, given.azimuth_deg)
    assert "its stored answer fails its checksum" in result.warnings[0]


def test_plain_h5py_reads_the_answer_and_a_later_release_may_add_to_it(runs):
    given = runs["search"]
    with h5py.File(given.log, "r") as file:
        facts = json.loads(file["answer"][()])
    assert facts["estimate"]["beam"]["imag"] == given.estimate.beam.imag.tolist()
    assert facts["warnings"] == list(given.warnings) != []
    facts["estimate"]["of a later release"] = 1
    log = replace(read_log(given.log), answer=json.dumps(facts))
    assert stored.stored_answer(log).summary() == given.summary()


@pytest.mark.parametrize("side", [1, 8, 24])
def test_the_answer_of_any_array_has_room(side, tmp_path):
    xy, rng = grid_positions(side, side), np.random.default_rng(side)
    waves = steer(xy, *rng.uniform(-60, 60, (2, 3))) * [[1], [0.5], [0.1]]
    covariance = 1e-9 * (waves.T @ waves.conj() + 1e-3 * np.eye(len(xy)))
    scores = (Score("steady", 0.3, 0.0), Score("fading", np.float32(2), np.inf, "a note"))
    found = Estimate(covariance, waves[0], "auto", 1e-12, warnings=("é" * 400,) * 2, scores=scores)
    with write_log(tmp_path / "run.h5", Header(xy, "list"), looks=1) as writer:
        stored.end_with_answer(writer, writer.found, np.zeros(0), found, outcome="done")
    kept = stored.stored_answer(read_log(writer.path)).estimate
    assert (kept.scores, kept.warnings) == (scores, found.warnings)
    looks = steer(xy, *rng.uniform(-60, 60, (2, 20)))
    np.testing.assert_allclose(*(beam_power(each.covariance, looks) for each in (kept, found)))
    assert writer.path.stat().st_size < 130_000 + 5_000 * len(xy)


def test_a_search_is_not_replayed_to_give_its_answer(runs, monkeypatch):
    monkeypatch.delattr(fitting, "_replayed")
    interference = runs["sweep"].log
    assert analyse(runs["search"].log, interference=interference).sinr_db is not None
