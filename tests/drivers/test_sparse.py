"""Instruments that know less than our emulators do: what is optional is reported, not needed."""

from contextlib import nullcontext

import pytest

from beambench.drivers import Hardware, InstrumentError, open_rig
from beambench.drivers.sim.scpi import RefusalError

from .benches import (
    ARRAYS,
    METERS,
    SIM,
    SOURCES,
    Idle,
    assert_true_readings,
    bench,
    emulated,
)
from .positioners.tables import QUICK, WIRED, controller, look
from .vnas.test_analysers import SCPI, SWEEPS, analyser, assert_true


def intercept(device, reply_to):
    """`reply_to(line)` gives the bytes to answer with, or None to leave it to the emulator."""
    usual = device.answer
    device.answer = lambda line: usual(line) if (reply := reply_to(line)) is None else reply


def forget(device, *words):
    """Make the headers that hold one of these words unknown to a SCPI emulator."""
    usual = device._action

    def action(header):
        if any(word in header for word in words):
            raise RefusalError(-113, "Undefined header")
        return usual(header)

    device._action = action


@pytest.mark.parametrize("driver", SCPI)
def test_an_analyser_with_only_the_basic_commands_is_read_and_reported(driver, caplog):
    with analyser(driver, timeout_s=0.2) as (device, hardware, opened):
        forget(device, "DISP", "CORR", "SLOP", "OFFS", "FOM", "FSIM", "DEL:ALL", "AUTO", "COUN")
        with opened() as rig:
            assert_true(rig, hardware)
        assert not device.state["output"]
    for command in "SENS1:SWE:TIME:AUTO ON", "SENS1:CORR:STAT 0":
        assert caplog.text.count(repr(command)) == 1


@pytest.mark.parametrize("lines", ["ignored", "answered one by one"])
def test_an_analyser_need_not_answer_several_queries_in_one_line(lines):
    keys = {"frequencies_hz": SWEEPS["uneven"], "timeout_s": 0.2}
    with analyser("keysight_pna", **keys) as (device, hardware, opened):
        usual = device.answer

        def reply_to(line):
            if b"?;:" in line:
                return b"" if lines == "ignored" else b"".join(map(usual, line.split(b";")))
            return None

        intercept(device, reply_to)
        with opened() as rig:
            assert_true(rig, hardware)


@pytest.mark.parametrize(("left_db", "passes"), [(0, True), (20, False)])
def test_a_refusal_to_clear_a_setting_passes_only_if_it_is_clear(left_db, passes):
    with analyser("rs_znb") as (device, hardware, opened):
        device.state["offset"] = left_db
        intercept(
            device,
            lambda line: (device.complain(-221, "Conflict") or b"") if b"CPAD" in line else None,
        )
        outcome = nullcontext() if passes else pytest.raises(InstrumentError, match="OFFS")
        with outcome, opened() as rig:
            assert_true(rig, hardware)
    assert device.highest_dbm == (-20 if passes else -float("inf"))


def test_old_nanovna_firmware_is_read_and_reported(caplog):
    with analyser("nanovna") as (device, hardware, opened):
        usual, lacking = device._run, ("info", "smooth", "bandwidth")
        device._run = lambda word, rest: [f"{word}?"] if word in lacking else usual(word, rest)
        with opened() as rig:
            assert_true(rig, hardware)
    assert "does not take 'smooth 0', 'bandwidth 1000'" in caplog.text


def generator(**keys):
    source = SOURCES["keysight_generator"] | keys
    return bench(ARRAYS["serial"], METERS["keysight_power"], source)


def test_a_condition_that_was_there_before_is_never_blamed_on_a_command(caplog):
    with emulated(hardware := generator()) as (served, devices, scene):
        source, oven = devices["source"], (514, "Reference Oven Cold")
        source.complain(*oven)
        intercept(source, lambda line: None if b"?" in line else source.complain(*oven))
        with open_rig(served) as rig:
            assert_true_readings(rig, scene, hardware)
    assert "Reference Oven Cold" in caplog.text


def test_a_setup_command_cannot_leave_the_rf_on():
    hardware = generator(setup=["OUTP ON", "SOUR:POW 99"])
    refusal = pytest.raises(InstrumentError, match="out of range")
    with emulated(hardware) as (served, devices, _), refusal, open_rig(served):
        pass
    assert not devices["source"].state["output"]


@pytest.mark.parametrize(
    ("name", "lacking", "reply"),
    [
        ("ets_2090", (b"ERR?", b"CL?"), b""),
        ("ets_emcenter", (b"*OPC?", b"ERR?", b"WL?"), b"ERROR 1\n"),
        ("innco", (b"CL", b"WL", b"BU"), b"E - S\n"),
    ],
)
def test_a_controller_needs_only_to_move_stop_and_tell_its_position(name, lacking, reply, caplog):
    with controller(WIRED[name], timeout_s=0.1) as (device, _, opened):
        intercept(device, lambda line: reply if line.endswith(lacking) else None)
        with opened() as rig:
            assert rig.move(20) == look(rig).direction_deg == (20, 0)
    assert all(f"{query.decode()}'" in caplog.text for query in lacking)


@pytest.mark.parametrize("state", [b"", b"1\n1\nmin_az=-9\nmax_az=30\nmin_el=0\nmax_el=9\ndone\n"])
def test_rotctld_may_ignore_the_questions_about_itself_or_answer_them_plainly(state):
    replies = {b"+_": b"", b"+\\dump_state": state}
    with controller(WIRED["rotctld"]) as (device, _, opened):
        intercept(device, replies.get)
        with opened() as rig:
            assert rig.move(20) == (20, 0)
            with pytest.raises(ValueError, match="in the controller") if state else nullcontext():
                rig.move(40)


def test_the_rf_does_not_wait_for_a_positioner_that_has_stopped_answering():
    class Table:
        def move_to(self, angle): ...

        def position(self):
            return 0.0

        def stop(self):
            heard.append("stop")
            if "on" in heard:
                raise TimeoutError

    class Source:
        def set_output(self, on):
            heard.append("on" if on else "off")

    heard, table = [], {"driver": "python", "recovery_s": 0} | QUICK
    hardware = Hardware(frequency_hz="10 GHz", array=SIM, meter=SIM, positioner=table)
    own = {"array": Idle(), "meter": Idle(), "source": Source(), "positioner": Table()}
    with pytest.raises(InstrumentError, match="MAY STILL BE MOVING"), open_rig(hardware, **own):
        pass
    assert heard[heard.index("on") :][:3] == ["on", "off", "stop"]
