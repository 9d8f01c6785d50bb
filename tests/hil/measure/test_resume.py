import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from beambench.data import read_log, write_log
from beambench.drivers.sim import Scene, emulate
from beambench.hil import Bench, Interrupted, export_log, import_log, run, run_campaign

from ..benches import SIM, WIRED, Chamber, cli, sim, stop_after

FIXED = [
    {"kind": "random_directions", "readings": 300},
    {"kind": "random_phases", "readings": 300},
    {"kind": "raster", "step_deg": 10.0},
]


@pytest.mark.parametrize("sequence", FIXED, ids=lambda table: table["kind"])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, sequence):
    bench, own = sim({"sequence": sequence}), Chamber().instruments
    whole = run(bench, tmp_path / "whole.h5", **own)
    for looks in (1, 256, 270):
        part = run(bench, tmp_path / "parts.h5", resume=True, **stop_after(looks), **own)
        assert (part.readings, part.outcome) == (looks, "interrupted")
    resumed = run(bench, tmp_path / "parts.h5", resume=True, **own)
    np.testing.assert_array_equal(*(read_log(r.log).looks.weights for r in (whole, resumed)))
    np.testing.assert_array_equal(whole.estimate.beam, resumed.estimate.beam)


def test_an_adaptive_run_resumes_with_what_it_had_learnt(tmp_path):
    bench, own = sim({"sequence": {"kind": "adaptive", "readings": 17}}), Chamber().instruments
    run(bench, tmp_path / "run.h5", **stop_after(14), **own)
    looks = read_log(run(bench, tmp_path / "run.h5", resume=True, **own).log).looks
    assert len(looks) == 17
    assert len(np.unique(looks.weights[[0, 14]], axis=0)) == 2


def test_a_tracker_killed_as_it_opened_a_new_file_keeps_its_floor_and_instruments(tmp_path):
    bench, log = sim({"sequence": {"kind": "track", "looks_per_file": 4}}), tmp_path / "run.h5"
    first = read_log(run(bench, log, **stop_after(4), **Chamber().instruments).log)
    with write_log(tmp_path / "run.002.h5", replace(first.header, first_look=4), looks=4):
        pass
    with pytest.raises(ValueError, match="another instrument"):
        run(bench, log, resume=True, **stop_after(6), **Chamber(name="other").instruments)
    second = read_log(run(bench, log, resume=True, **stop_after(6), **Chamber().instruments).log)
    assert len(second.looks) == 2
    assert second.latest("noise")["watts"] == first.latest("noise")["watts"]


def test_a_trackers_later_files_are_named_as_the_first_was_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench = sim({"sequence": {"kind": "track", "looks": 6, "looks_per_file": 4}})
    assert run(bench, "run.h5").log == Path("run.002.h5")
    (result,) = run_campaign(bench, "night", sweep={"sequence.seed": [1]})
    assert result.log == Path("night/run-001.002.h5")


def test_a_stop_before_the_noise_floor_leaves_that_to_the_resumed_run(tmp_path):
    chamber, stop = Chamber(), threading.Event()
    stop.set()
    log = run(sim(), tmp_path / "run.h5", stop=stop, **chamber.instruments).log
    assert chamber.reads == 0
    run(sim(), log, resume=True, **chamber.instruments)
    assert read_log(log).latest("noise")["watts"] == pytest.approx(1e-12, abs=1e-14)


def test_an_imported_export_is_not_resumed(tmp_path):
    table = export_log(run(sim(), tmp_path / "run.h5", **stop_after(5)).log)
    with pytest.raises(ValueError, match="was imported"):
        run(sim(), import_log(table, tmp_path / "copy.h5").log, resume=True)


def test_resuming_a_finished_run_measures_nothing(tmp_path):
    chamber = Chamber()
    first = run(sim(), tmp_path / "run.h5", **chamber.instruments)
    reads = chamber.reads
    again = run(sim(), tmp_path / "run.h5", resume=True, **chamber.instruments)
    assert (again.summary(), chamber.reads) == (first.summary(), reads)


@pytest.mark.parametrize(
    ("changes", "name", "complaint"),
    [
        ({"frequency_hz": 11e9}, "chamber 1", "frequency_hz was 10000000000.0 and is now 11"),
        ({"sequence.seed": 2}, "chamber 1", "sequence.seed was 1 and is now 2"),
        ({"array.phase_sign": -1}, "chamber 1", "array.phase_sign was 1"),
        ({"source": {"driver": "sim", "level_dbm": -5.0}}, "chamber 1", "source was None"),
        ({}, "chamber 2", "another instrument: array was 'chamber 1' and is now 'chamber 2'"),
    ],
)
def test_resuming_on_a_changed_bench_names_the_change(tmp_path, changes, name, complaint):
    log = run(sim(), tmp_path / "run.h5", **stop_after(5), **Chamber().instruments).log
    before = log.read_bytes()
    with pytest.raises(ValueError, match=complaint):
        run(sim(changes), log, resume=True, **Chamber(name=name).instruments)
    assert log.read_bytes() == before


def test_the_same_instruments_are_accepted_at_new_addresses(tmp_path):
    bench = Bench.parse(WIRED)
    scene = Scene(bench.simulation, bench.positions)
    with emulate(bench, scene) as here, emulate(bench, scene) as there:
        assert here.meter.resource != there.meter.resource
        run(here, tmp_path / "run.h5", **stop_after(5))
        assert run(there, tmp_path / "run.h5", resume=True).readings == 40


def test_a_rehearsal_cannot_be_resumed_for_real(tmp_path):
    run(Bench.parse(WIRED), tmp_path / "run.h5", simulate=True, **stop_after(2))
    with pytest.raises(ValueError, match="--simulate was given for only one"):
        run(Bench.parse(WIRED), tmp_path / "run.h5", resume=True)


def test_a_second_writer_is_refused(tmp_path):
    def intrude(progress):
        if progress.looks == 3:
            with pytest.raises(FileExistsError, match="another run is writing"):
                run(sim(), tmp_path / "run.h5", resume=True)

    assert run(sim(), tmp_path / "run.h5", on_look=intrude).readings == 40


def test_ctrl_c_in_the_middle_of_a_look_finishes_that_look(tmp_path):
    class Impatient(Chamber):
        def read_watts(self):
            if self.reads == 32 + 4 * 9 + 1:  # after the floor and nine looks
                signal.raise_signal(signal.SIGINT)
            return super().read_watts()

    handler = signal.getsignal(signal.SIGINT)  # a shell's background job starts with it ignored
    with pytest.raises(Interrupted) as caught:
        run(sim(), tmp_path / "run.h5", **Impatient().instruments)
    assert (caught.value.result.readings, caught.value.result.failed) == (10, 0)
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_signalled_command_keeps_its_rows_and_resumes(tmp_path, name, status):
    bench, log = tmp_path / "bench.toml", tmp_path / "run.h5"
    slow = SIM.replace("[meter]", "settle_s = 0.005\n[meter]")
    bench.write_text(slow.replace("readings = 40", "readings = 300"))
    command = [sys.executable, "-m", "beambench.hil", "run", bench, "--out", log]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        seen = 0
        while seen < 5 and process.poll() is None:
            time.sleep(0.01)
            if log.exists():
                with h5py.File(log) as live:
                    seen = live["count"][()]
        process.send_signal(getattr(signal, name))
        assert ("Best beam" in process.communicate()[0]) == (status == 130)
    assert process.returncode == status
    kept = read_log(log).looks
    assert seen <= len(kept) < 300
    assert cli("run", bench, "--out", log, "--resume").exit_code == 0
    whole = read_log(log).looks
    assert (len(whole), whole[: len(kept)].tobytes()) == (300, kept.tobytes())
