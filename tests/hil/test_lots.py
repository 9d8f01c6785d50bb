"""Labels and limits, as a production line uses them."""

import csv
import json
from pathlib import Path

import pytest

from beambench.hil import Calibration

from .benches import SIM, cli, cli_json

LABELS = "--serial", "007", "--label", "lot.week==A 7", "--label", "line=2"
KEPT = {"operator": "Ana", "line": "2", "serial": "007", "lot.week": "=A 7"}
BENCH = f"""{SIM}
[labels]
operator = "Ana"
line = 1

[positioner]
driver = "sim"
azimuth_limits_deg = [-90, 90]

[pattern]
azimuth_deg = [-10, 0, 10]
beams = [[0, 0]]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bench.toml").write_text(BENCH)


@pytest.mark.parametrize("command", ["run", "calibrate", "pattern"])
def test_labels_are_stored_as_typed_and_are_in_the_json(command):
    (result,) = cli_json(command, "bench.toml", "--out", "unit", *LABELS)
    assert result["labels"] == KEPT
    if command == "calibrate":
        assert Calibration.load("unit").labels == KEPT
    if command == "run":
        assert cli_json("estimate", "unit", "--method", "strongest")[0]["labels"] == KEPT


@pytest.mark.parametrize("command", ["steer", "codebook --out book.csv"])
def test_labels_are_in_the_json_of_a_designed_beam(command):
    (result,) = cli_json(*command.split(), "bench.toml", "--azimuth", "10", *LABELS)
    assert result["labels"] == KEPT


def test_a_campaigns_summary_has_a_column_for_each_label():
    Path("bench.toml").write_text(f"{SIM}[campaign]\nsweep = {{ 'labels.step' = [1, 2] }}")
    cli_json("run", "bench.toml", "--out", "night", "--serial", "=1+1")
    rows = csv.DictReader(Path("night/summary.csv").read_text().splitlines())
    assert [(row["labels.step"], row["labels.serial"]) for row in rows] == [
        ("1", "'=1+1"),
        ("2", "'=1+1"),
    ]


@pytest.mark.parametrize("flags", [("--label", "=7"), ("--serial", "1", "--label", "serial=2")])
def test_a_bad_label_is_refused_before_anything_is_measured(flags):
    done = cli("run", "bench.toml", "--out", "unit.h5", *flags)
    assert (done.exit_code, Path("unit.h5").exists()) == (2, False)
    assert "label" in done.stderr


def test_check_prints_its_findings_as_json_even_if_the_bench_is_unfit():
    Path("bench.toml").write_text(f'calibration = "missing.json"\n{SIM}')
    done = cli("check", "bench.toml", "--json", "--serial", "007")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["usable"], found["labels"]) == (1, False, {"serial": "007"})
    assert [each["topic"] for each in found["findings"] if each["level"] == "problem"] == ["files"]


@pytest.mark.parametrize(
    ("simulation", "limits", "broken"),
    [
        ("dead_elements = [5]", "dead_elements = 0", "dead elements is 1"),
        ("dead_elements = [5]", "dead_elements = 1\ngain_spread_db = 0.5\nfaults = 0", ""),
        ("stuck_bits = [[3, 90, 0]]", "faults = 0", "number of faults is 1"),
        ("gain_error_db = 2.0", "gain_spread_db = 0.5", "gains spread by"),
        ("gain_error_db = 2.0", "gain_deviation_db = 1.0", "from the mean"),
        ("phase_error_deg = 40.0", "phase_spread_deg = 10.0", "phases spread by"),
    ],
)
def test_a_calibration_that_breaks_a_limit_is_written_and_exits_with_3(simulation, limits, broken):
    Path("bench.toml").write_text(
        f"{SIM}[simulation]\n{simulation}\n[calibration_limits]\n{limits}"
    )
    done = cli("calibrate", "bench.toml", "--json")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["passed"]) == ((3, False) if broken else (0, True))
    assert broken in " ".join(found["failures"])
    assert list(Calibration.load("calibration.json").failures) == found["failures"]
