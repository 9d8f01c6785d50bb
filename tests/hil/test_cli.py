import csv
import ctypes
import json
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from beambench.data import read_log
from beambench.estimators import METHODS, Estimate, Score
from beambench.hil import Bench, Result, analyse_many, run
from beambench.hil.analysis.listing import errors_of, warnings_by_kind, warnings_by_log
from beambench.hil.commands.console import show
from beambench.hil.procedures.check.probe import Probe

from .benches import SIM, WIRED, cli, cli_json, sim


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench.toml").write_text(SIM)
    return tmp_path


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    for seed in range(10):
        run(sim({"sequence.seed": seed}), folder / f"run{seed}.h5")
    return folder


def test_run_and_estimate_print_the_same_json_and_nothing_else():
    (measured,) = cli_json("run", "bench.toml", "--out", "run.h5")
    assert cli_json("estimate", "run.h5") == [measured]
    assert (measured["method"], measured["readings"]) == ("exact_ml", 40)
    assert np.shape(measured["beam"]) == (16, 2)
    assert np.linalg.norm(measured["beam"]) == pytest.approx(1)


def test_the_strongest_method_gives_the_strongest_look(logs):
    (result,) = cli_json("estimate", logs / "run1.h5", "--method", "strongest", "--looks", 30)
    looks = read_log(logs / "run1.h5").looks[:30]
    beam = np.array(result["beam"]) @ [1, 1j]
    assert abs(np.vdot(beam, looks.weights[looks.power.argmax()])) == pytest.approx(1)


def test_a_person_sees_the_answer():
    shown = cli("run", "bench.toml", "--out", "[red]run.h5").stdout
    for words in ("azimuth", "dBm measured", "over the strongest look", "True loss", "[red]run.h5"):
        assert words in shown


def test_the_models_that_were_compared_are_a_table_and_a_list(capsys):
    scores = (Score("steady", 0.31, 0.0), Score("fading", 1.2, np.inf, "too few looks"))
    found = Estimate(np.eye(1), np.ones(1), "auto", 0.0, chosen="steady", scores=scores)
    result = Result(Path("a.h5"), "auto", 9, estimate=found)
    show(result.view())
    for text in (capsys.readouterr().out, str(result)):
        assert re.search(r"steady +0.31 +0.0 +chosen *\nfading +1.20 +- +too few looks", text)
    assert [each["score"] for each in result.summary()["scores"]] == [0, None]


def test_the_demo_compares_the_sweep_with_the_search(folder):
    sweep, search, uncalibrated = cli_json("demo")
    assert uncalibrated["loss_bound_db"] <= 0.5
    assert uncalibrated["azimuth_deg"] is None
    assert search["readings"] < sweep["readings"] == 60
    assert (folder / "beambench-demo" / "adaptive.html").exists()
    assert [sweep["azimuth_deg"], sweep["elevation_deg"]] == pytest.approx([25, -10], abs=8)
    # A search takes other looks on another processor, so only its lobe is sure. How often its
    # bound holds is tested with the sequences.
    assert max(search["true_loss_db"], uncalibrated["true_loss_db"]) < 3


def test_init_writes_an_adaptive_search_with_a_target(folder):
    assert cli("init", "new.toml", "--kind", "adaptive").exit_code == 0
    (result,) = cli_json("run", "new.toml")
    assert result["outcome"] == "target met"


def test_the_bar_ends_on_the_last_look_of_a_search_that_stops_early(folder):
    search = 'kind = "adaptive"\nreadings = 40\ntarget_loss_db = 1.0'
    (folder / "bench.toml").write_text(SIM.replace("readings = 40", search))
    done = cli("run", "bench.toml", "--json")
    assert (looks := json.loads(done.stdout)["readings"]) < 40
    assert f" {looks}/40 " in done.stderr


def test_a_table_is_never_cut_to_fit_the_terminal(logs):
    shown = cli("estimate", logs / "run1.h5", "--method", "exact_ml,strongest").stdout
    assert [line.split()[0] for line in shown.splitlines()[3:5]] == [str(logs / "run1.h5")] * 2


def test_a_narrow_terminal_gets_a_paragraph_a_row(logs, monkeypatch):
    narrow = Console(force_terminal=True, color_system=None, width=50, height=20)
    monkeypatch.setattr("beambench.hil.commands.console._console", lambda error: narrow)
    shown = cli("estimate", logs / "run1.h5", "--method", "exact_ml,strongest").stdout
    assert "Method: strongest" in shown
    assert max(len(line) for line in shown.splitlines() if not line.startswith("Log: ")) <= 50


def test_a_termination_signal_unwinds_a_check_as_ctrl_c_does(monkeypatch):
    monkeypatch.setattr(Probe, "read", lambda *_: signal.raise_signal(signal.SIGTERM))
    before = signal.signal(signal.SIGTERM, lambda *_: pytest.fail("it would have killed the check"))
    try:
        done = cli("check", "bench.toml")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert done.exit_code == 130


def test_ctrl_c_is_not_lost_in_a_callback_from_the_compiler(monkeypatch):
    def compiling(*_):
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
        for _ in range(3000):
            time.sleep(0.01)

    monkeypatch.setattr("beambench.hil.measure.job.scene_for", compiling)
    done = cli("run", "bench.toml")
    assert (done.exit_code, done.stdout) == (130, "")


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.json"])
def test_a_summary_replaces_an_earlier_one_and_nothing_else(logs, folder, name):
    command = ("estimate", logs / "run1.h5", "--out", name)
    assert [cli(*command).exit_code for _ in range(2)] == [0, 0]
    (folder / name).write_text("azimuth_deg,power_dbm\n0,-50\n")
    assert "is not a summary" in cli(*command).stderr
    assert (folder / name).read_text() == "azimuth_deg,power_dbm\n0,-50\n"


def test_a_folder_named_like_a_log_is_searched_like_any_other(logs, folder):
    shutil.copytree(logs, "all/night.h5", ignore=shutil.ignore_patterns("run[2-9].h5"))
    (folder / "all" / "empty.h5").mkdir()
    assert len(cli_json("estimate", "all")) == 2


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("run lost.toml", 2, "no bench file lost.toml"),
        ("run bench.toml --resume", 2, "--resume needs --out"),
        ("run bench.toml --out bench.toml", 2, "exists"),
        ("run bench.toml --out bench.toml --resume", 2, "not a beambench log"),
        ("run wired.toml --out run.h5", 1, "no-such-port"),
        ("estimate bench.toml", 2, "not a beambench log"),
        ("estimate lost.h5", 2, "no file lost.h5"),
        ("estimate *.h5", 2, "no logs"),
        ("estimate bench.toml --method best", 2, "'best' is not a known method"),
        ("estimate bench.toml --out bench.toml", 2, "must end in .csv or .json"),
        ("init", 2, "bench.toml exists"),
        ("init new.toml --meter keysight", 2, "did you mean keysight_power"),
    ],
)
def test_a_failure_gets_a_status_and_one_message(folder, arguments, status, message):
    (folder / "wired.toml").write_text(WIRED)
    done = cli(*arguments.split())
    assert (done.exit_code, done.stdout) == (status, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert "0/?" not in done.stderr  # no bar for a run that never began
    assert sorted(path.name for path in folder.iterdir()) == ["bench.toml", "wired.toml"]
    assert (folder / "bench.toml").read_text() == SIM


def test_debug_shows_the_traffic_and_the_traceback(folder):
    (folder / "wired.toml").write_text(WIRED.replace("= 40", "= 2"))
    assert "READ?" in cli("run", "wired.toml", "--simulate", "--debug").stderr
    assert "Traceback" in cli("--debug", "run", "lost.toml").stderr


def test_one_bad_file_does_not_stop_the_rest(logs, folder):
    shutil.copytree(logs, "night")
    (folder / "night" / "run3.h5").write_text("not a log")
    methods = ("--method", "exact_ml", "--method", "strongest")
    done = cli("estimate", "night/run*.h5", *methods, "--out", "all.csv", "--json")
    assert done.exit_code == 2
    assert "run3.h5 is not a beambench log" in done.stderr
    printed = [json.loads(line) for line in done.stdout.splitlines()]
    assert [each["other_methods"][0]["method"] for each in printed] == ["strongest"] * 9
    assert printed[0]["beam"] == cli_json("estimate", "night/run0.h5")[0]["beam"]
    rows = list(csv.DictReader((folder / "all.csv").read_text("utf-8-sig").splitlines()))
    assert [row["outcome"] for row in rows] == ["done"] * 6 + ["error"] * 2 + ["done"] * 12


def test_a_dask_cluster_gives_identical_results(logs):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", protocol="tcp://", processes=False, dashboard_address=None
    )
    with cluster:
        remote = cli_json("estimate", logs, "--scheduler", cluster.scheduler_address)
    assert remote == [result.summary() for (result,) in analyse_many([logs])]
    assert len(remote) == 10


def test_a_mistyped_scheduler_is_named(logs):
    pytest.importorskip("distributed")
    done = cli("estimate", logs, "--scheduler", "tcp://127.0.0.1:port")
    assert done.exit_code == 2
    assert "cannot reach a Dask scheduler at tcp://127.0.0.1:port" in done.stderr


def test_emulate_serves_a_bench_to_another_process(folder):
    (folder / "wired.toml").write_text(WIRED)
    command = [sys.executable, "-m", "beambench.hil", "emulate", "wired.toml", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            served = json.loads(server.stdout.readline())
            bench = Bench.parse(WIRED).changed({f"{r}.resource": served[r] for r in served})
            assert run(bench, "run.h5").failed == 0
        finally:
            server.kill()


def test_a_run_that_only_records_loads_no_solver():
    code = "import sys; from beambench.hil import run; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "scipy", "matplotlib"} & set(loaded)


def test_help_names_every_method_and_loads_nothing_heavy():
    assert all(method in cli("estimate", "--help").stdout for method in METHODS)
    code = "import sys, beambench.hil.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "h5py", "pydantic", "matplotlib", "pyvisa"} & set(loaded)


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_with_several_methods_a_warning_names_its_own(flags):
    run(sim(), "run.h5")
    (alone,) = cli_json("estimate", "run.h5", "--method", "strongest")
    (warning,) = [text for text in alone["warnings"] if text.startswith("No direction")]
    shown = cli("estimate", "run.h5", "--method", "exact_ml,strongest", *flags).output
    assert f"Warning: run.h5 (strongest): {warning}" in shown


def test_scenes_and_errors_name_the_method_too():
    good = Result(Path("a.h5"), "bayes", 9, estimate=object(), warnings=("Weak.",))
    bad = Result(Path("a.h5"), "one_path", 0, message="Too few.")
    assert errors_of([good, bad]) == ["a.h5 (one_path): Too few."]
    assert errors_of([bad, replace(bad, method="bayes")]) == ["Too few."]
    assert warnings_by_log([good, replace(good, log=Path("b.h5"))])[0] == "a.h5: Weak."
    scenes = [replace(each, scene=scene) for scene in (1, 2) for each in (good, bad)]
    assert warnings_by_kind(scenes)[0] == "scene 1 and 1 more (bayes): Weak."
    assert warnings_by_kind(scenes[::2]) == ["scene 1 and 1 more: Weak."]


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("calibrate bench.toml --frequency 10", "give the unit, as in 10GHz"),
        ("calibrate bench.toml --frequency high", "--frequency takes a frequency such as"),
        ("calibrate --from night", "no file or folder night; give a log (.h5), a folder of logs"),
        ("estimate night", "no file or folder night; give a log (.h5), a folder of logs"),
        ("run calibrated.toml", "the key calibration names"),
        ("steer calibrated.toml", "write it with `beambench calibrate`"),
        ("run listed.toml", "the key sequence.beams names"),
    ],
)
def test_a_refusal_says_what_to_give(folder, command, advice):
    (folder / "calibrated.toml").write_text('calibration = "gone.json"' + SIM)
    (folder / "listed.toml").write_text(SIM.replace("seed = 1", 'kind = "list"\nbeams = "a.csv"'))
    done = cli(*command.split())
    assert done.exit_code == 2
    assert advice in done.stderr


def test_calibrate_takes_a_frequency_in_plain_hertz():
    assert cli_json("calibrate", "bench.toml", "--frequency", "11e9")[0]["frequencies_hz"] == [11e9]


def test_steer_says_that_it_wrote_the_plot(folder):
    assert "written to beam.svg" in cli("steer", "bench.toml", "--plot", "beam.svg").stdout
    assert (folder / "beam.svg").exists()
