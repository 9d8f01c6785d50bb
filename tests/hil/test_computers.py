"""Runs on people's own computers: their terminals, folders and habits."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import h5py
import pytest

from beambench.data import read_log
from beambench.drivers import InstrumentError
from beambench.hil import analyse, analyse_many, run, run_campaign

from ..data.holding import held
from .benches import SIM, WIRED, Chamber, cli, cli_json, sim, stop_after

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
COMMAND = [sys.executable, "-m", "beambench.hil"]
DIRECTED = {"estimator.method": "angular_ml"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    return tmp_path


@pytest.fixture
def other(folder):
    """A finished log of another scene, in the folder of a vendor's library."""
    return run(sim(DIRECTED), folder / "vendor" / "run.h5", **Chamber(-40).instruments).log


class Wanderer(Chamber):
    """A driver that changes the working folder, as some vendors advise."""

    unplugged = False

    def identify(self):
        os.chdir(Path.home().parent / "vendor")
        if self.unplugged:
            raise OSError("no sensor found")
        return self.name


def test_a_driver_that_changes_folder_leaves_the_run_with_its_own_log(folder, other):
    before = other.read_bytes()
    result = run(sim(DIRECTED), "run.h5", **Wanderer(25).instruments)
    assert (result.azimuth_deg, result.log) == (pytest.approx(25, abs=2), folder / "run.h5")
    assert other.read_bytes() == before


def test_a_failed_connection_removes_only_its_own_empty_log(folder, other):
    (chamber := Wanderer()).unplugged = True
    with pytest.raises(InstrumentError):
        run(sim(), "run.h5", **chamber.instruments)
    assert (other.exists(), (folder / "run.h5").exists()) == (True, False)


def test_a_campaign_keeps_its_folder_and_its_files_when_a_driver_wanders(folder, other):
    Path("beams.csv").write_text("azimuth_deg,elevation_deg\n0,0\n20,0\n")
    bench = sim({"sequence": {"kind": "list", "beams": "beams.csv"}, "estimator.method": "off"})
    run_campaign(bench, "night", sweep={"labels.n": [1, 2]}, **Wanderer().instruments)
    assert len(list(folder.glob("night/run-*.h5"))) == 2
    assert list(other.parent.iterdir()) == [other]


@pytest.mark.parametrize("put", [pytest.param(os.replace, marks=posix_only), shutil.copyfile])
def test_a_log_replaced_during_the_run_changes_no_answer(other, put):
    def meddle(progress):
        if progress.looks == 30:
            put(other, "run.h5")

    result = run(sim(DIRECTED), "run.h5", on_look=meddle, **Chamber(25).instruments)
    assert (result.azimuth_deg, result.readings) == (pytest.approx(25, abs=2), 40)
    assert "run.recovered.h5" in " ".join(result.warnings)
    assert analyse(result.log).azimuth_deg == result.azimuth_deg
    assert analyse("run.h5").azimuth_deg == pytest.approx(-40, abs=2)


def test_a_log_that_a_notebook_holds_open_resumes_with_every_look():
    own = Chamber(25).instruments
    run(sim(DIRECTED), "run.h5", **stop_after(4), **own)
    with h5py.File("run.h5", "r", locking=False) as file:
        power = file["power"]
        assert power[3] > 0
        result = run(sim(DIRECTED), "run.h5", resume=True, **own)
    assert (result.azimuth_deg, result.readings) == (pytest.approx(25, abs=2), 40)


def test_a_tilde_is_the_home_folder_everywhere(folder):
    (folder / "home").mkdir()
    assert cli("init", "~/bench.toml").exit_code == 0
    (folder / "home" / "bench.toml").write_text(SIM)
    cli_json("run", "~/bench.toml", "--out=~/a.h5")
    run("~/bench.toml", "~/b.h5")
    assert len(read_log("~/b.h5").looks) == 40
    assert len(cli_json("estimate", "~/*.h5", "--out=~/all.csv")) == 2
    assert [path.name for path in folder.iterdir()] == ["home"]


def test_brackets_in_a_name_are_no_pattern(other):
    Path("horn [2]").mkdir()
    for name in ("a[1].h5", "a1.h5", "b [x] 3.h5"):
        shutil.copyfile(other, Path("horn [2]", name))

    def found(pattern):
        return [result.log.name for (result,) in analyse_many([f"horn [2]/{pattern}"])]

    assert len(found("*.h5")) == 3
    assert found("a[1].h5") == ["a[1].h5"]
    assert found("a[0-9].h5") == ["a1.h5"]
    assert found("b [x] *.h5") == ["b [x] 3.h5"]


def test_arguments_are_taken_as_typed_and_printed_whole(other):
    shutil.copyfile(other, "a1.h5")
    run(sim(DIRECTED), "a[1].h5", **Chamber(25).instruments)
    name = "~größe 天线 %OS% $HOME [1].csv"
    neighbour = Path(name.replace("[1]", "1"))
    neighbour.write_text("mine")
    command = [*COMMAND, "export", "a[1].h5", "--table", "result", "--out", name, "--force"]
    done = subprocess.run(command, capture_output=True, check=True)  # CliRunner expands nothing
    assert done.stdout.decode("utf-8").strip() == f"Wrote {name}"
    with Path(name).open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert (float(row["azimuth_deg"]), neighbour.read_text()) == (pytest.approx(25, abs=2), "mine")


def test_a_summary_that_a_spreadsheet_holds_all_night_is_kept_beside_it(caplog):
    bench, summary = sim({"estimator.method": "off", "campaign.repeats": 3}), Path("summary.csv")

    def logs_in(name):
        return [line.partition(",")[0] for line in Path(name).read_text().splitlines()[1:]]

    with ExitStack() as spreadsheet:
        run_campaign(bench, ".", on_result=lambda _: spreadsheet.enter_context(held(summary)))
    every_log = ["run-001.h5", "run-002.h5", "run-003.h5"]
    assert (logs_in(summary), logs_in("summary.beambench-new.csv")) == (every_log[:1], every_log)
    assert "summary.beambench-new.csv" in caplog.text
    run_campaign(bench, ".", resume=True)
    assert (logs_in(summary), list(Path().glob("*.csv"))) == (every_log, [summary])


def test_workers_leave_ctrl_c_to_the_program_that_started_them():
    code = """
import ctypes, os, signal, sys, time
from beambench.hil.parallel import FEW_JOBS, parallel_map
signal.signal(signal.SIGINT, lambda *_: print("heard", flush=True))
if sys.platform == "win32":
    ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # as in a user's console
for number, _ in enumerate(parallel_map(time.sleep, [0.1] * (FEW_JOBS + 1))):
    if number == 0:  # to every process of this console or group
        os.kill(0, getattr(signal, "CTRL_C_EVENT", signal.SIGINT))
print(number + 1 - FEW_JOBS)
"""
    apart = {"start_new_session": True, "creationflags": getattr(subprocess, "CREATE_NO_WINDOW", 0)}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **apart)
    assert (sorted(done.stdout.split()), done.stderr) == (["1", "heard"], "")


@posix_only
def test_a_run_outlasts_messages_that_nobody_reads():
    Path("bench.toml").write_text(WIRED.replace("= 40", "= 5").replace("exact_ml", "off"))
    reader, full = os.pipe()
    os.set_blocking(full, False)
    os.write(full, bytes(2**20))  # as much as it holds
    os.set_blocking(full, True)
    command = [*COMMAND, "run", "bench.toml", "--simulate", "--debug", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=full) as process:
        os.close(full)
        answer = json.loads(process.stdout.readline())
        with os.fdopen(reader, "rb") as messages:
            assert b"READ?" in messages.read()  # late, but not lost
    assert (answer["readings"], process.returncode) == (5, 0)


def test_a_campaign_outlasts_a_reader_that_leaves():
    Path("bench.toml").write_text(SIM.replace("exact_ml", "off") + "[campaign]\nrepeats = 3")
    command = [*COMMAND, "run", "bench.toml", "--out", "night", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        process.stderr.close()
    assert (process.returncode, read_log("night/run-003.h5").outcome) == (0, "done")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /dev/full")
def test_an_answer_that_meets_a_full_disk_is_an_error():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, "--version"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, b"could not be written" in done.stderr) == (2, True)


@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_ctrl_c_during_an_import_prints_no_traceback(module):
    code = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def hook(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        signal.raise_signal({signal.SIGINT.value})
sys.addaudithook(hook)
from beambench.hil.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", code, "demo"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")


def test_a_backend_inherited_from_a_notebook_does_no_harm():
    code = """
from beambench.hil.cli import main
try:
    main()
finally:
    import matplotlib
"""
    inherited = os.environ | {"MPLBACKEND": "not_installed_here"}
    subprocess.run([sys.executable, "-c", code, "--version"], env=inherited, check=True)
