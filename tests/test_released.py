"""What users wrote for version 0.1.0, and what they stored with it, keeps working.

That version made everything in tests/data/released, each log from the bench file of its name, on a
source at azimuth 20° and elevation −10°. Never make them again. Adding to the surface is allowed.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from beambench.data import Look, read_log
from beambench.hil import Bench, Calibration, analyse, run, run_campaign
from beambench.hil.bench.changes import changed_settings

from . import surface

RELEASED = Path(__file__).parent / "data" / "released"
PINNED = json.loads((RELEASED / "surface.json").read_text("utf-8"))
LOOKS_IN = {
    "adaptive.h5": 8,
    "calibrated.h5": 12,
    "calibration-1.h5": 64,
    "campaign/run-001.h5": 16,
    "campaign/run-002.h5": 6,
    "interrupted.h5": 12,
    "tracking.h5": 16,
    "tracking.002.h5": 6,
}
SOURCE_DEG = pytest.approx((20, -10), abs=3)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "released")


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


def test_every_released_name_takes_the_arguments_that_it_took():
    now = surface.python_names()
    faults = {
        name: broken_calls(then, now[name]) if name in now else ["is gone"]
        for name, then in PINNED["python_names"].items()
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
def test_every_released_flag_and_field_is_still_there(part):
    now = part()
    gone = {
        name: set(then) - set(now.get(name, ())) for name, then in PINNED[part.__name__].items()
    }
    assert {name: words for name, words in gone.items() if words} == {}


def test_every_released_key_is_kept_and_no_new_default_bars_resuming():
    now, faults = surface.bench_keys(), []
    for table, then in PINNED["bench_keys"].items():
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
    if name == "tracking":  # it allows for fading and motion, and two rows fix the elevation poorly
        assert result.azimuth_deg == pytest.approx(20, abs=3)
        assert abs(result.elevation_deg + 10) < result.estimate.direction.elevation_error_deg < 10
        assert result.true_loss_db < 0.2
    else:
        assert (result.azimuth_deg, result.elevation_deg) == SOURCE_DEG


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
