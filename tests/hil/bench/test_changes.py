import pytest

from beambench.hil import Bench, run, run_campaign
from beambench.hil.bench.changes import changed_settings

from ..benches import SIM, Chamber, sim, stop_after

DETECTOR = {"driver": "voltmeter", "resource": "unused", "calibration": [[-55, 1.9], [-5, 0.6]]}
OWN = {"driver": "python", "factory": "lab:meter", "options": {"resource": "COM3"}}


def changes(start, change):
    before = sim(start)
    return changed_settings(*(b.model_dump(mode="json") for b in (before, before.changed(change))))


@pytest.mark.parametrize(
    ("start", "key", "value"),
    [
        ({"meter": DETECTOR}, "meter.calibration", [[-35, 1.9], [15, 0.6]]),
        ({"meter": OWN}, "meter.options.calibration", "other.cal"),
        ({"meter": OWN}, "meter.options.range_db", 20),
        ({"labels.resource": "horn"}, "labels.resource", "dish"),
        ({}, "labels.attenuator_db", 20),
        ({}, "array.spacing_mm", 14.0),
    ],
)
def test_a_change_that_alters_a_readings_meaning_is_named(start, key, value):
    assert [text for text in changes(start, {key: value}) if text.startswith(f"{key} was")]


@pytest.mark.parametrize(
    ("start", "change"),
    [
        ({"meter": DETECTOR}, {"meter.resource": "elsewhere", "meter.timeout_s": 9.0}),
        ({"meter": OWN}, {"meter.options.resource": "COM4", "notes": "after lunch"}),
        ({"sequence.readings": 9}, {"sequence.looks": 9}),
    ],
)
def test_a_new_address_or_remark_is_no_change(start, change):
    assert not changes(start, change)


def test_a_key_that_an_older_log_lacks_had_its_default():
    now, before = (sim().model_dump(mode="json") for _ in range(2))
    del before["array"]["phase_sign"]
    assert not changed_settings(before, now)
    now["array"]["phase_sign"] = -1
    assert changed_settings(before, now) == ["array.phase_sign was 1 and is now -1"]


def test_a_table_of_beams_cannot_be_added_half_way(tmp_path):
    (table := tmp_path / "beams.csv").write_text("azimuth_deg,elevation_deg\n0,0\n20,0\n")
    bench, own = (
        sim({"sequence.kind": "adaptive", "estimator.method": "off"}),
        Chamber().instruments,
    )
    (stopped := stop_after(0))["stop"].set()
    log = run(bench, tmp_path / "run.h5", **stopped, **own).log
    with pytest.raises(ValueError, match="the table of beams differs"):
        run(bench.changed({"sequence.beams": str(table)}), log, resume=True, **own)


def test_looks_and_readings_are_one_key(tmp_path):
    bench = Bench.parse(SIM.replace("readings = 40", "looks = 7"))
    assert bench.model_dump() == sim({"sequence.readings": 7}).model_dump()
    assert (bench.sequence.looks, bench.sequence.readings) == (7, 7)
    with pytest.raises(ValueError, match="give only looks"):
        Bench.parse(SIM.replace("seed = 1", "looks = 7"))
    run_campaign(bench, tmp_path, sweep={"sequence.readings": [5, 6]})
    again = run_campaign(bench, tmp_path, sweep={"sequence.looks": [5, 6]}, resume=True)
    assert [result.readings for result in again] == [5, 6]
