"""What users wrote for a release, and what they stored with it, keeps working.

Version 0.1.0 made the files in tests/data/released, and commit 0e1f397 those in the folder of that
name. Each is from the bench file of its name; `band.json`, `learnt.json` and the codebooks are from
`crooked.toml`. `printed.json` is what `--json` printed. The runs had a source at azimuth 20° and
elevation −10°. Never make them again. Adding to the surface is allowed.
"""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from beambench.data import Look, read_log, read_pattern
from beambench.drivers.recording import replay
from beambench.hil import (
    Bench,
    Calibration,
    analyse,
    analyse_many,
    analyse_pattern,
    measure_pattern,
    run,
    run_campaign,
)
from beambench.hil.bench.changes import changed_settings

from . import surface
from .conftest import shifted_rng
from .rates import seed_from, usually

pytestmark = pytest.mark.usefixtures("true_seeds")

RELEASED = Path(__file__).parent / "data" / "released"
SECOND = RELEASED / "0e1f397"
PRINTED = json.loads((SECOND / "printed.json").read_text("utf-8"))
LOOKS_IN = {
    "adaptive.h5": 8,
    "calibrated.h5": 12,
    "calibration-1.h5": 64,
    "campaign/run-001.h5": 16,
    "campaign/run-002.h5": 6,
    "interrupted.h5": 12,
    "tracking.h5": 16,
    "tracking.002.h5": 6,
    "0e1f397/adaptive.h5": 20,
    "0e1f397/tracking.h5": 16,
    "0e1f397/tracking.002.h5": 14,
}
SOURCE_DEG = pytest.approx((20, -10), abs=3)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "released")


@pytest.fixture(params=[RELEASED, SECOND], ids=["0.1.0", SECOND.name])
def pinned(request):
    return json.loads((request.param / "surface.json").read_text("utf-8"))


def broken_calls(then, now):
    """How a call that was right for the parameters `then` could fail or change with those `now`."""

    def by_position(words):
        stars = [at for at, word in enumerate(words) if word[0] == "*"]
        return [word.partition("=")[0] for word in words[: min(stars, default=None)]]

    def is_kept(word):  # a required parameter may gain a default
        name = word.partition("=")[0]
        gained = any(other.startswith(f"{name}=") for other in now)
        return word in now or word == "*" or (word in (name, f"{name}=...") and gained)

    faults = [f"{word} is gone or changed" for word in then if not is_kept(word)]
    required = [word for word in now if "=" not in word and word[0] != "*"]
    faults += [f"{word} is newly required" for word in required if word not in then]
    if by_position(now)[: len(by_position(then))] != by_position(then):
        faults.append("the order has changed")
    return faults


def test_every_released_name_takes_the_arguments_that_it_took(pinned):
    now = surface.python_names()
    faults = {
        name: broken_calls(then, now[name]) if name in now else ["is gone"]
        for name, then in pinned["python_names"].items()
    }
    assert {name: fault for name, fault in faults.items() if fault} == {}


@pytest.mark.parametrize(
    ("now", "is_broken"),
    [
        ("a b=1 c=2 * d=None", False),
        ("a=0 b=1 d=None", False),
        ("a b=2 * d=None", True),
        ("a c=2 b=1 * d=None", True),
        ("a * b=1 d=None", True),
        ("a b=1 * d=None e", True),
        ("a b=1", True),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(now, is_broken):
    assert bool(broken_calls(["a", "b=1", "*", "d=None"], now.split())) == is_broken


@pytest.mark.parametrize("part", [surface.flags, surface.output_fields])
def test_every_released_flag_and_field_is_still_there(pinned, part):
    now = part()
    gone = {
        name: set(then) - set(now.get(name, ())) for name, then in pinned[part.__name__].items()
    }
    assert {name: words for name, words in gone.items() if words} == {}


def test_every_released_key_is_kept_and_no_new_default_bars_resuming(pinned):
    now, faults = surface.bench_keys(), []
    for table, then in pinned["bench_keys"].items():
        for key in {**then, **now[table]}:
            old, new = then.get(key, "absent"), now[table].get(key, "absent")
            if old != new and new in ("absent", "required"):
                faults.append(f"{table}: {key} is now {new}")
            elif old not in ("absent", "required"):
                faults += changed_settings(*({table.split(" ")[0]: {key: x}} for x in (old, new)))
    assert faults == []


@pytest.mark.parametrize(("name", "looks"), LOOKS_IN.items())
def test_a_released_log_opens_whole(name, looks):
    log = read_log(RELEASED / name)
    assert (len(log.looks), log.warnings) == (looks, ())
    with h5py.File(RELEASED / name, "r") as file:
        for column in Look._fields:
            np.testing.assert_array_equal(log.looks[column], file[column][:looks])
        assert len(log.events) == len(file["events"][()].splitlines())
        for table in ("reference", "checks", "estimates"):
            assert len(getattr(log, table)) == file[table]["count"][()]


def test_a_released_calibration_keeps_its_numbers_and_is_used():
    calibration = Calibration.load(RELEASED / "calibration.json")
    written = json.loads((RELEASED / "calibration.json").read_text("utf-8"))
    assert np.degrees(np.angle(calibration.gains)) == pytest.approx(written["phase_deg"])
    assert 20 * np.log10(np.abs(calibration.gains)) == pytest.approx(written["gain_db"])
    result = analyse(RELEASED / "calibration-1.h5", calibration=RELEASED / "calibration.json")
    assert (result.azimuth_deg, result.elevation_deg) == SOURCE_DEG


@pytest.mark.parametrize(
    ("name", "last_file", "looks"),
    [
        ("interrupted", "interrupted.h5", 20),
        ("calibrated", "calibrated.h5", 20),
        ("adaptive", "adaptive.h5", 14),
        ("tracking", "tracking.002.h5", 14),
    ],
)
def test_a_run_that_the_released_version_began_is_finished(stored, name, last_file, looks):
    before = read_log(stored / last_file).looks
    result = run(
        stored / f"{name}.toml", stored / f"{name}.h5", resume=True, simulate=name == "interrupted"
    )
    after = read_log(stored / last_file)
    assert (result.outcome, len(after.looks), after.warnings) == ("done", looks, ())
    assert after.looks[: len(before)].tobytes() == before.tobytes()
    if name != "tracking":  # so few looks may give a tracker no direction
        assert (result.azimuth_deg, result.elevation_deg) == SOURCE_DEG


@usually()
def test_a_tracker_that_the_released_version_began_stays_on_the_source(rng, tmp_path, monkeypatch):
    """Its particles go other ways on each processor, as they do with other random numbers."""
    monkeypatch.setattr(np.random, "default_rng", shifted_rng(shift := seed_from(rng)))
    (folder := tmp_path / str(shift)).mkdir()
    for file in RELEASED.glob("tracking.*"):
        shutil.copy(file, folder)
    result = run(folder / "tracking.toml", folder / "tracking.h5", resume=True)
    assert result.true_loss_db < min(1, result.estimate.loss_bound_db)


def test_a_seed_gives_the_looks_that_it_gave(tmp_path):
    bench = Bench.load(RELEASED / "calibrated.toml").changed({"estimator.method": "off"})
    now = read_log(run(bench, tmp_path / "run.h5").log).looks
    np.testing.assert_allclose(now.weights[:12], read_log(RELEASED / "calibrated.h5").looks.weights)


@pytest.mark.parametrize("key", ["readings", "looks"])
def test_a_campaign_that_the_released_version_began_is_finished(stored, key):
    bench = Bench.parse((stored / "campaign.toml").read_text().replace("readings", key))
    results = run_campaign(bench, stored / "campaign", resume=True)
    assert [(result.outcome, result.readings) for result in results] == [("done", 16)] * 2
    first = "campaign/run-001.h5"
    assert (stored / first).read_bytes() == (RELEASED / first).read_bytes()


@pytest.mark.parametrize("name", ["pattern.h5", "unfinished.h5"])
def test_a_released_pattern_opens_whole(name):
    pattern = read_pattern(SECOND / name)
    with h5py.File(SECOND / name, "r") as file:
        count = file["count"][()]
        assert (pattern.count, pattern.warnings) == (count, ())
        assert len(pattern.events) == len(file["events"][()].splitlines())
        np.testing.assert_array_equal(pattern.axes.weights, file["weights"])
        np.testing.assert_array_equal(pattern.axes.angles_deg[:, 0], file["azimuth_deg"])
        np.testing.assert_array_equal(pattern.frequencies_hz, file["frequency"])
        for column in {"time", "status", "power", "s21"} & set(file):
            read, kept = (np.concatenate(each) for each in (getattr(pattern, column), file[column]))
            np.testing.assert_array_equal(read[:count], kept[:count])


def test_a_released_pattern_gives_the_figures_that_it_gave():
    then, now = PRINTED["pattern.h5"], analyse_pattern(SECOND / "pattern.h5").summary()
    assert (now["passed"], len(now["cuts"])) == (True, 2)
    for old, new in zip(then["cuts"], now["cuts"], strict=True):
        figures = ("peak_deg", "peak_level_db", "width_deg", "side_lobe_db")
        assert [new[key] for key in figures] == pytest.approx([old[k] for k in figures], abs=0.05)


def test_a_pattern_that_the_released_version_began_is_finished(stored):
    path = stored / SECOND.name / "unfinished.h5"
    before = read_pattern(path)
    result = measure_pattern(path.with_suffix(".toml"), path, resume=True)
    after, old = read_pattern(path), before.status >= 0
    assert (before.count, after.count, after.outcome, after.warnings) == (15, 42, "done", ())
    np.testing.assert_array_equal(after.power[old], before.power[old])
    peaks = [cut["peak_deg"] for cut in result.summary()["cuts"]]
    assert peaks == pytest.approx([0, 20], abs=2)


def holds(now, then):
    """Whether JSON has every value of older JSON, in the same place."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], then[key]) for key in then)
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("band.json", {"frequency_hz": 11e9, "array.spacing_mm": 14.99}),
        ("learnt.json", {}),
        ("pattern-calibration.json", {"simulation.seed": 1, "simulation.phase_error_deg": 10.0}),
    ],
)
def test_a_calibration_in_format_2_opens_whole_and_is_used(name, changes, tmp_path):
    calibration, written = Calibration.load(SECOND / name), (SECOND / name).read_text("utf-8")
    assert holds(json.loads(calibration.text), json.loads(written))
    changes = changes | {"calibration": name, "positioner.azimuth_deg": 30}
    result = run(Bench.load(SECOND / "crooked.toml").changed(changes), tmp_path / "run.h5")
    assert result.azimuth_deg == pytest.approx(30, abs=1.5)
    assert result.true_loss_db < 0.3
    used = Calibration.parse(read_log(result.log).header.calibration)
    assert used.gains == pytest.approx(calibration.at(used.frequency_hz).gains)


def test_a_released_log_of_many_scenes_gives_each_scenes_best_beam():
    rows = list(csv.DictReader((SECOND / "drive.csv").read_text().splitlines()))
    with h5py.File(SECOND / "scenes.h5", "r") as file:
        levels = 10 * np.log10(file["scenes/power"][()]) + 30
    assert levels == pytest.approx([float(row["power_dbm"]) for row in rows])
    results = [first for (first,) in analyse_many([SECOND / "scenes.h5"])]
    found = {each.scene: (each.looks, each.codebook_beam) for each in results}
    assert found == {"door": (9, 2), "hall": (9, 4), "desk": (9, 7)}
    assert [each.azimuth_deg for each in results] == pytest.approx([-20, 0, 30], abs=2)


def test_a_released_codebook_sets_the_states_that_it_holds(tmp_path):
    beams = json.loads((SECOND / "codebook.json").read_text("utf-8"))["beams"]
    sequence = {"kind": "list", "beams": "codebook.csv"}
    bench = Bench.load(SECOND / "crooked.toml")
    result = run(
        bench.changed({"sequence": sequence, "estimator.method": "off"}), tmp_path / "a.h5"
    )
    states = read_log(result.log).looks.phase_states
    assert states.tolist() == [beam["phase_states"] for beam in beams]


def test_a_released_recording_replays():
    calls = json.loads((SECOND / "recording.json").read_text("utf-8"))["calls"]
    assert replay(SECOND / "recording.json") == len(calls) > 100


@pytest.mark.parametrize(("name", "last"), [("adaptive", "adaptive"), ("tracking", "tracking.002")])
def test_a_finished_run_keeps_its_answer_and_its_file(stored, name, last):
    folder, then = stored / SECOND.name, PRINTED[f"{last}.h5"]
    result = run(folder / f"{name}.toml", folder / f"{name}.h5", resume=True)
    assert (folder / f"{last}.h5").read_bytes() == (SECOND / f"{last}.h5").read_bytes()
    stored_then = ("outcome", "looks", "method", "azimuth_deg", "elevation_deg", "loss_bound_db")
    for now in (result.summary(), analyse(folder / f"{last}.h5").summary()):
        for key in (*stored_then, "beam", "measured_dbm", "true_loss_db"):
            assert now[key] == then[key]
        assert now["power_dbm"] == pytest.approx(then["power_dbm"], abs=0.1)
        assert (now["azimuth_error_deg"] or 0) == pytest.approx(then["azimuth_error_deg"] or 0, 0.5)
