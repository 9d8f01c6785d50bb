"""GRBL's count is believed only where it still holds."""

import io
import json
import sys
import time
from pathlib import Path

import pytest

from beambench.drivers import InstrumentError
from beambench.drivers.positioners.last_position import PositionFile

from ..benches import Script
from .tables import WIRED, controller, look, turntable

GRBL = WIRED["grbl"]


def by_another_process(note, **changes):
    note.write_text(json.dumps(json.loads(note.read_text()) | {"process": 0} | changes))


@pytest.fixture
def note(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    return tmp_path / "table.json"


def test_offsets_inches_and_modes_left_by_another_program_change_nothing():
    with controller(GRBL) as (device, _, opened):
        device.stored |= {10: 0, 13: 1}
        device.work_offset["X"] = 17.0
        device.receive(b"G20 G91\n?")
        with opened() as rig:
            assert rig.move(20)[0] == pytest.approx(20, abs=0.01)
            assert rig.move(30)[0] == pytest.approx(30, abs=0.01)
        assert device.table.position() == [30]


def test_a_move_to_zero_is_not_taken_for_a_restart(note):
    with controller(GRBL, position_file=str(note)) as (device, _, opened), opened() as rig:
        assert [rig.move(angle)[0] for angle in (-8, 0, 8, 0)] == [-8, 0, 8, 0]
        assert b"T0" in device.answer(b"G90") + device.answer(b"$G")  # as gcode.c has it


@pytest.mark.parametrize("killed", [{}, {"rest": None}], ids=["at rest", "in a move"])
def test_after_a_restart_nothing_moves_until_somebody_says_where_the_table_is(note, killed):
    with controller(GRBL, position_file=str(note)) as (device, _, opened):
        with opened(azimuth_deg=40):
            pass
        by_another_process(note, **killed)
        device.restart()
        with pytest.raises(InstrumentError, match="lost its count"), opened(azimuth_deg=60):
            pass
        assert device.table.position() == [40]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("sys.stdin", terminal := io.StringIO("40\n"))
            terminal.isatty = lambda: True
            with opened(azimuth_deg=60):
                assert device.table.position() == [60]


@pytest.mark.parametrize("end_deg", [0, 25])
def test_a_count_that_outlived_a_kill_is_used(note, end_deg):
    with controller(GRBL, position_file=str(note)) as (device, _, opened):
        with opened(azimuth_deg=40):
            pass
        by_another_process(note, rest=None)
        device.table.move_to(end_deg)
        time.sleep(0.02)
        with opened(azimuth_deg=60):
            assert device.table.position() == [60]


def test_a_restart_at_rest_within_one_program_is_allowed_for(note):
    with controller(GRBL, position_file=str(note)) as (device, _, opened):
        with opened(azimuth_deg=40) as rig:
            device.restart()
            assert look(rig).direction_deg == (40, 0)
        device.restart()
        with opened(azimuth_deg=-10):
            assert device.table.position() == [-10]


@pytest.mark.parametrize("text", ["{", '{"origin": [NaN], "rest": null, "process": 1, "time": 1}'])
def test_a_spoilt_note_is_no_licence_to_move(note, text):
    note.write_text(text)
    with controller(GRBL, position_file=str(note)) as (_, _, opened):
        refusal = pytest.raises(InstrumentError, match=r"cannot be read.* by hand and delete")
        with refusal, opened(azimuth_deg=10):
            pass


def test_an_alarm_is_cleared_only_by_homing(note):
    with controller(GRBL, home=True, position_file=str(note)) as (device, _, opened):
        with pytest.raises(InstrumentError, match="locked by an alarm"), opened(home=False):
            pass
        with opened(azimuth_deg=40):
            pass
        by_another_process(note, rest=None)
        device.restart()
        with opened(azimuth_deg=60):
            assert device.table.position() == [60]


def test_a_link_that_drops_in_a_move_does_not_cost_the_count():
    script = Script()
    with controller(GRBL, {"turning_deg_per_s": 200}, script) as (device, _, opened):
        with opened() as rig:
            script.arm("device", "dropped", b"G1 X")
            assert rig.move(40) == (40, 0)
        assert (device.table.position(), script.injected["dropped"]) == ([40], 1)


def test_a_hold_on_a_controller_that_has_restarted_does_not_vouch_for_its_count(note):
    with controller(GRBL, position_file=str(note)) as (device, _, opened):
        with opened(azimuth_deg=40):
            pass
        by_another_process(note, rest=None)
        device.restart()
        device.receive(b"!")
        with pytest.raises(InstrumentError, match="lost its count"), opened(azimuth_deg=60):
            pass
        assert device.table.position() == [40]


def test_a_limit_alarm_is_named_and_the_silence_after_it_is_ended(note):
    with controller(GRBL, {"jam_deg": 30}, timeout_s=0.1) as (device, _, opened):
        with pytest.raises(InstrumentError, match="a limit switch was hit"), opened(azimuth_deg=50):
            pass
        assert b"<Alarm|" in b"".join(device.receive(b"?"))
        device.table.move_to(50)  # as by another program, which then left it silent
        assert b"ALARM:1" in device.receive(b"?")[-1]
        assert not any(device.receive(b"?"))
        with pytest.raises(InstrumentError, match="locked by an alarm"), opened():
            pass


def test_homing_ends_at_the_pull_off_and_soft_limits_are_kept(note):
    with controller(GRBL, home=True) as (device, _, opened):
        device.stored[20], device.homes_z = 1, True
        with pytest.raises(InstrumentError, match="stock firmware homes Z first"), opened():
            pass
        device.homes_z = False
        with opened() as rig:
            assert rig.direction_deg == (-1, 0)
            with pytest.raises(ValueError, match=r"set in the controller = \[-80, 0\]"):
                rig.move(3)
            assert rig.move(-3) == (-3, 0)
        assert b"ALARM:2" in device.answer(b"G53 G0 X3")


def test_grblhal_gives_an_alarm_its_number(note):
    with controller(GRBL, {"turning_deg_per_s": 1}) as (device, _, opened):
        device.hal = True
        assert b"<Alarm:3|" in device.receive(b"G0 X9\n\x18?")[-1]
        with pytest.raises(InstrumentError, match="Set home = true"), opened():
            pass


@pytest.mark.skipif(sys.platform == "win32", reason="its ports are not files")
@pytest.mark.parametrize("name", ["ttyUSB98", "ttyUSB99"], ids=["same port", "another port"])
def test_a_note_of_an_earlier_release_is_found_also_under_another_name(note, monkeypatch, name):
    monkeypatch.setattr(Path, "home", lambda: note.parent)
    (folder := note.parent / ".beambench").mkdir()
    old = {"origin": [0.0], "rest": [40.0], "process": 1, "time": 1.7e9}
    (folder / "position--dev-ttyUSB98.json").write_text(json.dumps(old))
    table = turntable(GRBL, resource=f"/dev/{name}", position_file=None).positioner  # never opened
    found = PositionFile(table).read()
    assert (found.rest, found.lost) == ([40], False)
