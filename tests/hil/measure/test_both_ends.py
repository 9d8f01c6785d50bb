"""An array at each end, and beams by number, against a link with physics of its own."""

import csv
import json

import h5py
import numpy as np
import pytest

from beambench.data import Status, read_log
from beambench.drivers import InstrumentError
from beambench.drivers.recording import replay
from beambench.hil import Bench, analyse, calibrate, check_bench, run, steer_array
from tests.hil.benches import cli, cli_json, stop_after

ARRIVAL_DEG, DEPARTURE_DEG = 24.0, -37.0
AIMS = {10 + k: aim for k, aim in enumerate(range(-60, 61, 12))}  # the best are 17 and 12
TABLES = """
frequency_hz = 28e9
array = { driver = "python", rows = 1, columns = 6, settle_s = 0 }
transmit_array = { driver = "python", rows = 1, columns = 4, settle_s = 0, bits = 5 }
meter = { driver = "python" }
sequence = { kind = "random_phases", looks = 12, readings_per_look = 1, check_looks = 2 }
"""
WIRED = """
frequency_hz = 28e9
array = { driver = "serial", resource = "none", rows = 1, columns = 4, settle_s = 0 }
meter = { driver = "keysight_power", resource = "ASRLnone::INSTR" }
sequence = { kind = "every_pair", readings_per_look = 1, check_looks = 1 }
[transmit_array]
driver = "scpi"
resource = "ASRLother::INSTR"
rows = 1
settle_s = 0
beams = "beams.csv"
commands = ["BEAM {beam}"]
beam_query = "BEAM?"
[simulation]
channel = "static"
azimuth_deg = 0
elevation_deg = 0
transmit = { azimuth_deg = -37, elevation_deg = 0 }
"""


def wave(elements, azimuth_deg):
    return np.exp(1j * np.pi * np.arange(elements) * np.sin(np.radians(azimuth_deg)))


class Side:
    def __init__(self, elements, states, azimuth_deg, errors_deg=0):
        self.wave = wave(elements, azimuth_deg) * np.exp(1j * np.radians(errors_deg))
        self.states, self.sent, self.shifts = states, [], None

    def apply(self, setting):
        self.sent.append(setting)
        if setting.beam_number is None:
            self.shifts = np.exp(2j * np.pi * setting.phase_states / self.states)
        else:
            self.shifts = wave(len(self.wave), AIMS[setting.beam_number]).conj()

    def connect(self):
        pass

    def verify(self):
        if self.sent and self.shifts is None:
            raise InstrumentError("it has restarted")

    @property
    def gain(self):
        return 0 if self.shifts is None else abs(self.shifts @ self.wave) ** 2 / len(self.wave)


class Link:
    """One path. The far end loses its beam during the readings in `restarts`."""

    def __init__(self, far_errors_deg=0, restarts=()):
        self.near, self.far = Side(6, 64, ARRIVAL_DEG), Side(4, 32, DEPARTURE_DEG, far_errors_deg)
        self.own = {"array": self.near, "transmit_array": self.far, "meter": self}
        self.reads, self.restarts = 0, restarts

    def read_watts(self):
        self.reads += 1
        if self.reads in self.restarts:
            self.far.shifts = None
        return 1e-9 * self.near.gain * self.far.gain + 1e-14

    @property
    def loss_db(self):
        return 10 * np.log10(24 / (self.near.gain * self.far.gain))


def watts(weights, transmit_weights):
    near, far = weights.conj() @ wave(6, ARRIVAL_DEG), transmit_weights.conj() @ wave(4, -37)
    return 1e-9 * abs(near * far) ** 2 + 1e-14


def link_bench(**changes):
    return Bench.parse(TABLES).changed({key.replace("__", "."): v for key, v in changes.items()})


@pytest.fixture(autouse=True)
def _in_a_folder_with_beams(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{number},{aim},0\n" for number, aim in AIMS.items())
    (tmp_path / "beams.csv").write_text("beam,azimuth_deg,elevation_deg\n" + "".join(rows))
    (tmp_path / "wired.toml").write_text(WIRED)


def test_each_reading_is_logged_with_its_own_pair_through_faults_and_a_resume():
    bench, link = link_bench(estimator__method="off"), Link(restarts=(2, 9))
    assert run(bench, "a.h5", **link.own, **stop_after(5)).outcome == "interrupted"
    run(bench, "a.h5", resume=True, **link.own)
    run(bench, "unbroken.h5", **Link().own)
    with h5py.File("a.h5") as file, h5py.File("unbroken.h5") as unbroken:
        assert (file["count"][()], file.attrs["format_version"], link.reads) == (12, 2, 14)
        assert file["power"][:] == pytest.approx(
            watts(file["weights"][:], file["transmit_weights"][:])
        )
        assert np.array_equal(file["transmit_phase_states"], unbroken["transmit_phase_states"])


def test_damage_to_the_far_end_of_a_row_is_seen():
    run(link_bench(estimator__method="off"), "a.h5", **Link().own)
    with h5py.File("a.h5", "r+") as file:
        file["transmit_weights"][3, 0] = 0
    assert np.flatnonzero(read_log("a.h5").looks.status == Status.DAMAGED).tolist() == [3]


def test_a_search_leaves_both_arrays_on_the_best_pair():
    link = Link()
    result = run(link_bench(sequence__kind="adaptive", sequence__looks=40), "a.h5", **link.own)
    assert link.loss_db < 0.3
    (facts,) = cli_json("estimate", "a.h5")
    assert facts["transmit_beam"] == result.summary()["transmit_beam"]
    beams = (np.array(facts[name]) @ [1, 1j] for name in ("beam", "transmit_beam"))
    assert watts(*beams) > 0.9 * 24e-9


@pytest.mark.parametrize(
    ("kind", "looks"), [("every_pair", 121), ("sector_sweep", 33), ("adaptive", 40)]
)
def test_numbered_beams_at_both_ends_give_two_numbers(kind, looks):
    link, sequence = Link(), {"kind": kind} | ({"looks": 40} if kind == "adaptive" else {})
    bench = link_bench(
        array__beams="beams.csv", transmit_array__beams="beams.csv", sequence=sequence
    )
    result = run(bench, "a.h5", **link.own)
    assert result.looks <= looks
    assert (result.beam_number, result.transmit.beam_number) == (17, 12)
    assert (link.near.sent[-1].beam_number, link.far.sent[-1].beam_number) == (17, 12)
    assert analyse("a.h5", "strongest").summary()["transmit_beam_number"] == 12


@pytest.mark.parametrize("method", ["auto", "exact_ml"])
def test_one_numbered_array_keeps_to_its_beams_in_any_sweep(method):
    link = Link()
    bench = link_bench(
        array__beams="beams.csv",
        transmit_array__hold=[DEPARTURE_DEG, 0.0],
        sequence={"kind": "raster", "step_deg": 10.0, "end": "receive"},
        estimator__method=method,
    )
    assert run(bench, "a.h5", **link.own).beam_number == 17
    assert {setting.beam_number for setting in link.near.sent} == set(AIMS)
    assert steer_array(bench, -50, array=link.near).setting.beam_number == 11


def test_the_papers_estimator_works_on_the_far_end_while_the_near_one_holds():
    link = Link()
    bench = link_bench(sequence__end="transmit", sequence__looks=30, estimator__method="exact_ml")
    bench = bench.changed({"array.hold": [ARRIVAL_DEG, 0.0]})
    run(bench, "a.h5", **link.own, **stop_after(20))
    with pytest.raises(ValueError, match="the other end holds another beam"):
        run(bench.changed({"array.hold": [0.0, 0.0]}), "a.h5", resume=True, **link.own)
    run(bench, "a.h5", resume=True, **link.own)
    assert link.loss_db < 0.1
    with h5py.File("a.h5") as file:
        assert (file["weights"].shape, file.attrs["format_version"]) == ((30, 4), 1)


def test_the_far_end_has_a_calibration_of_its_own():
    link = Link(far_errors_deg=np.array([0, 100, -70, 160]))
    bench = link_bench(array__hold=[ARRIVAL_DEG, 0.0], transmit_calibration="far.json")
    calibrate(bench.one_end("transmit"), "far.json", azimuth_deg=DEPARTURE_DEG, **link.own)
    steer_array(bench.one_end("transmit"), DEPARTURE_DEG, array=link.far)
    assert link.loss_db < 0.1
    run(bench.changed({"estimator.method": "off"}), "a.h5", **link.own, **stop_after(2))
    with pytest.raises(ValueError, match="the calibration differs at the transmitter"):
        run(
            bench.changed({"estimator.method": "off", "transmit_calibration": None}),
            "a.h5",
            resume=True,
            **link.own,
        )


def test_check_names_the_end_that_does_not_steer():
    link = Link()
    link.far.shifts, link.far.apply = np.ones(4), lambda setting: None
    problems = [
        f.topic for f in check_bench(link_bench(), **link.own).findings if f.level == "problem"
    ]
    assert problems == ["transmit beam"]


def test_templates_get_the_number_and_every_output_has_both_ends(tmp_path):
    (facts,) = cli_json("run", "wired.toml", "--simulate", "--out", "a.h5")
    assert (facts["transmit_beam_number"], facts["beam_number"]) == (12, None)
    assert facts["method"] == "strongest"
    gain = abs(np.exp(1j * np.angle(np.array(facts["beam"]) @ [1, 1j])).mean())  # at broadside
    assert facts["true_loss_db"] == pytest.approx(-20 * np.log10(gain), abs=0.05)
    assert cli("export", "a.h5", "--out", "a.csv").exit_code == 0
    with (tmp_path / "a.csv").open() as file:
        assert {int(row["transmit_beam_number"]) for row in csv.DictReader(file)} == set(AIMS)
    held = Bench.load("wired.toml").changed(
        {"transmit_array.hold": "a.h5", "sequence": {"looks": 4}}
    )
    run(held.one_end(), "b.h5", simulate=True)
    assert json.loads(read_log("b.h5").header.settings)["held_beam"]["beam_number"] == 12


def test_a_driver_of_phases_gets_a_numbered_beams_own_states_by_channel(tmp_path):
    columns = ",".join(f"channel_{k}_phase_state" for k in range(4))
    (tmp_path / "states.csv").write_text(f"beam,{columns}\n7,0,10,20,30\n")
    changes = {"array.beams": "states.csv", "array.wiring": [1, 2, 3, 0]}
    setting = steer_array(Bench.load("wired.toml").changed(changes), 0, dry_run=True).setting
    assert (setting.beam_number, setting.phase_states.tolist()) == (7, [0, 10, 20, 30])


def test_a_numbered_beam_stays_backed_off(tmp_path):
    columns = ",".join(f"channel_{k}_{kind}_state" for kind in ("phase", "gain") for k in range(2))
    (tmp_path / "low.csv").write_text(f"beam,{columns}\n7,0,10,235,233\n")
    array = {"driver": "adar1000", "resource": "unused", "rows": 1, "columns": 2}
    array |= {"attenuation_steps": 40, "beams": "low.csv"}
    bench = Bench.parse('frequency_hz = 1e10\narray.driver = "sim"\nmeter.driver = "sim"')
    setting = steer_array(bench.changed({"array": array}), 0, dry_run=True).setting
    assert setting.gain_states.tolist() == [235, 233]


def test_a_recorded_check_of_both_ends_replays():
    assert check_bench("wired.toml", simulate=True, record="check.json").usable
    assert replay("check.json") > 100


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transmit_array": {"driver": "adar1000", "resource": "x"}}, "can only receive"),
        ({"transmit_array": {"driver": "phaser", "resource": "ip:x"}}, "can only receive"),
        (
            {"transmit_array": {"driver": "tmytek", "resource": "x", "serial_number": "1"}},
            "transmit = true",
        ),
        ({"transmit_array.calibration": "a.json"}, "write transmit_calibration"),
        ({"estimator.method": "exact_ml"}, "sequence.end"),
        ({"sequence": {"kind": "track"}}, "steers one array"),
        ({"sequence.end": "receive", "transmit_array.hold": 3}, "beam 3, which is not in a table"),
        ({"array.beams": "twice.csv"}, "a whole number of its own"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_sent(changes, message, tmp_path):
    (tmp_path / "twice.csv").write_text("beam,azimuth_deg\n1,0\n1,20\n")
    link = Link()
    with pytest.raises(ValueError, match=message):
        run(Bench.parse(TABLES).changed(changes), "a.h5", **link.own)
    assert not link.far.sent
    assert not (tmp_path / "a.h5").exists()


def test_a_numbered_beam_whose_states_and_weights_disagree_is_named(tmp_path, caplog):
    states = ",".join(f"channel_{k}_phase_state" for k in range(4))
    weights = ",".join(f"weights_{k}_{part}" for k in range(4) for part in ("re", "im"))
    (tmp_path / "odd.csv").write_text(f"beam,{states},{weights}\n7,0,10,20,30{',0.5,0' * 4}\n")
    steer_array(Bench.load("wired.toml").changed({"array.beams": "odd.csv"}), 0, dry_run=True)
    assert "disagree for beam 7. The states were used" in caplog.text
