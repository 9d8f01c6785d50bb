import csv
import json

import numpy as np
import pytest

from beambench.data import read_log
from beambench.drivers import InstrumentError
from beambench.hil import run_campaign
from beambench.hil.report.campaigns.reading import read_campaign

from ..benches import SIM, Chamber, cli, cli_json, sim

SWEEP = """
[campaign]
repeats = 2
[campaign.sweep]
frequency_hz = ["10 GHz", 12e9]
"""


@pytest.fixture
def bench_file(tmp_path):
    (tmp_path / "bench.toml").write_text(SIM + SWEEP)
    return tmp_path / "bench.toml"


def summary(folder):
    return list(csv.DictReader((folder / "summary.csv").read_text("utf-8-sig").splitlines()))


def test_one_command_gives_a_log_a_run_and_a_summary(bench_file, tmp_path):
    results = cli_json("run", bench_file, "--out", tmp_path / "night")
    rows = summary(tmp_path / "night")
    assert [(row["log"], float(row["frequency_hz"]), row["repeat"]) for row in rows] == [
        ("run-001.h5", 10e9, "1"),
        ("run-002.h5", 10e9, "2"),
        ("run-003.h5", 12e9, "1"),
        ("run-004.h5", 12e9, "2"),
    ]
    assert [float(row["azimuth_deg"]) for row in rows] == [r["azimuth_deg"] for r in results]
    first, repeat, higher, _ = (read_log(result["log"]) for result in results)
    np.testing.assert_array_equal(first.looks.weights, repeat.looks.weights)
    assert not np.array_equal(first.looks.power, repeat.looks.power)
    assert higher.header.positions[1, 0] == pytest.approx(0.6)  # the same 15 mm
    assert "holds a campaign" in cli("run", bench_file, "--out", tmp_path / "night").stderr


def test_a_dry_run_counts_the_disk_and_touches_nothing(bench_file, tmp_path):
    plan = cli("run", bench_file, "--out", tmp_path / "night", "--dry-run")
    assert [path.name for path in tmp_path.iterdir()] == ["bench.toml"]
    assert "run-004.h5" in plan.stdout
    promised = float(plan.stdout.split(" MB of disk")[0].split()[-1]) * 1e6
    cli("run", bench_file, "--out", tmp_path / "night")
    used = sum(path.stat().st_size for path in (tmp_path / "night").iterdir())
    assert promised == pytest.approx(used, rel=0.2)
    (facts,) = cli_json("run", bench_file, "--dry-run")
    assert (facts["runs"], facts["disk_bytes"]) == (4, pytest.approx(used, rel=0.2))


def test_a_failed_run_does_not_end_the_night_and_is_retried_on_resume(tmp_path):
    chamber, moves = Chamber(), []

    def turn(bench):
        angle = bench.labels["table_deg"]
        moves.append(angle)
        chamber.__init__(azimuth_deg=angle)
        if len(moves) == 2:
            del chamber.level

    def go(**options):
        sweep = {"labels.table_deg": np.array([-30.0, 0.0, 30.0])}
        bench = sim({"estimator.method": "angular_ml"})
        return run_campaign(
            bench, tmp_path, sweep=sweep, before=turn, **options, **chamber.instruments
        )

    assert [result.outcome for result in go()] == ["done", "failed", "done"]
    assert [row["outcome"] for row in summary(tmp_path)] == ["done", "failed", "done"]
    found = [result.azimuth_deg for result in go(resume=True)]
    assert found == pytest.approx([-30, 0, 30], abs=2)
    assert moves == [-30, 0, 30, 0]


def test_a_failed_run_can_be_made_to_end_it(tmp_path):
    bench = sim({"campaign": {"repeats": 3, "keep_going": False}, "meter.floor_dbm": 0.0})
    with pytest.raises(InstrumentError):
        run_campaign(bench, tmp_path)
    assert [row["outcome"] for row in summary(tmp_path)] == ["failed"]


@pytest.mark.parametrize(
    ("campaign", "complaint"),
    [
        ({"sweep": {"array.bitz": [4]}}, "run 1: array.bitz is not a key here; did you mean bits"),
        ({"sweep": {"array.bits": [4, 99]}}, "run 2: array.bits"),
        ({"sweep": {"array.bits": 4}}, "must be a list"),
        ({"runs": [{}, {"calibration": "lost.json"}]}, "lost.json"),
        ({"runs": [{"sequence": {"kind": "track", "readings": None}}]}, "run 1: .* never ends"),
        ({"repeats": 10**9}, "over the limit"),
    ],
)
def test_a_mistake_in_any_run_is_found_before_the_first(tmp_path, campaign, complaint):
    with pytest.raises((ValueError, FileNotFoundError), match=complaint):
        run_campaign(sim({"campaign": campaign}), tmp_path / "night")
    assert not list(tmp_path.iterdir())


def test_a_changed_campaign_is_not_resumed(tmp_path):
    run_campaign(sim(), tmp_path, sweep={"array.bits": [4, 5]})
    with pytest.raises(ValueError, match=r"campaign has changed.*bits = 5.*bits = 6"):
        run_campaign(sim(), tmp_path, sweep={"array.bits": [4, 6]}, resume=True)


def test_labels_stay_text_in_the_summary(tmp_path):
    (result,) = run_campaign(sim(), tmp_path, sweep={"labels.who": ["=1+1"]})
    assert summary(tmp_path)[0]["labels.who"] == "'=1+1"
    assert json.loads(read_log(result.log).header.settings)["labels"] == {"who": "=1+1"}


def test_a_second_campaign_is_refused_before_it_moves_the_turntable(tmp_path):
    sweep, moves = {"labels.table_deg": [0]}, []

    def intrude(_bench):
        with pytest.raises(FileExistsError, match="another run is writing"):
            run_campaign(sim(), tmp_path, sweep=sweep, before=moves.append, resume=True)

    (result,) = run_campaign(sim(), tmp_path, sweep=sweep, before=intrude)
    assert (result.outcome, moves) == ("done", [])


@pytest.mark.parametrize("value", ["28 GHz", 28e9])
def test_a_single_value_is_not_taken_for_a_sweep(tmp_path, value):
    with pytest.raises(ValueError, match=r"sweep\.frequency_hz must be a list"):
        run_campaign(sim(), tmp_path, sweep={"frequency_hz": value})


def test_a_failed_run_counts_its_looks_without_a_reading(tmp_path):
    run_campaign(sim({"sequence.looks": 12}), tmp_path, sweep={"meter.floor_dbm": [0.0]})
    (row,) = summary(tmp_path)
    assert (row["outcome"], row["readings"], row["failed"]) == ("failed", "12", "12")


def test_a_run_whose_final_check_overloaded_is_said_to_be_left_out(tmp_path):
    steady = {"simulation.channel": "static", "sequence.kind": "random_phases"}
    (free,) = run_campaign(sim(steady), tmp_path / "free", sweep={"labels.only": [1]})
    sweep = {"meter.overload_dbm": [free.measured_dbm - 1, 20.0]}
    run_campaign(sim(steady), tmp_path / "night", sweep=sweep)
    lines = dict(read_campaign(tmp_path / "night").view().lines)
    assert ("run-002.h5" in lines["Strongest"], "run-001.h5" in lines["Left out"]) == (True, True)
