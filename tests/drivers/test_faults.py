"""Faults reported from real benches. None may leave a plausible power under the wrong beam."""

import logging
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import MagicMock

import numpy as np
import pytest
import serial
from pyvisa.constants import StatusCode

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.links.link import Link
from beambench.drivers.sim import Faults, emulate
from beambench.drivers.sim.adar1000 import Adar1000Bus, BusPirate
from beambench.drivers.sim.boards import LineBoard
from beambench.drivers.sim.faults import KINDS
from beambench.drivers.sim.ideal import SimArray
from beambench.drivers.sim.tinysa import TinySa

from .benches import (
    ARRAYS,
    METERS,
    SOURCES,
    Canned,
    Idle,
    Script,
    assert_true_readings,
    bench,
    dbm,
    faulty_rig,
    meter_rig,
    random_settings,
    serving,
    still_scene,
    true_watts,
)

N1913A = b"Keysight Technologies,N1913A,MY0,A2.01.15"
POWER = METERS["keysight_power"]
HASTY = {"timeout_s": 0.1}
needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")


@pytest.mark.parametrize(
    ("role", "table", "containing", "lan"),
    [
        ("meter", POWER, b"READ?", "socket"),
        pytest.param(
            "meter", METERS["keysight_power on RS-232"], b"READ?", "socket", marks=needs_pty
        ),
        ("meter", METERS["tinysa"], b"scan", "socket"),
        ("meter", METERS["serial_adc"] | {"identity_query": ""}, b"READ?", "socket"),
        ("array", ARRAYS["serial"], b"SET", "socket"),
        ("array", ARRAYS["adar1000"], b"\x02\x12\x20\x28", "socket"),
        ("source", SOURCES["rs_generator"], b"OUTP:STAT?", "socket"),
        ("meter", POWER, b"READ?", "vxi11"),
        ("meter", POWER, b"READ?", "hislip"),
    ],
    ids=[
        "socket",
        "rs232",
        "tinysa",
        "bare adc",
        "serial",
        "adar1000",
        "generator",
        "vxi11",
        "hislip",
    ],
)
def test_every_kind_of_fault_on_every_kind_of_link(role, table, containing, lan):
    tables = {"array": ARRAYS["serial"], "meter": POWER, role: table}
    hardware, script = bench(**tables, **HASTY), Script()
    kinds = [kind for kind in KINDS if kind != "overload"]
    with faulty_rig(hardware, script, lan=lan) as (rig, scene):
        for seed, kind in enumerate(kinds):
            script.arm(role, kind, containing)
            assert_true_readings(rig, scene, hardware, looks=1, seed=seed)
        assert_true_readings(rig, scene, hardware)
    assert set(script.injected) == set(kinds)


def test_a_repeat_of_a_looks_last_reply_is_not_the_next_looks_reading():
    hardware, script = bench(ARRAYS["serial"], POWER), Script()
    with faulty_rig(hardware, script) as (rig, scene):
        for containing, skip in ((b"READ?", 1), (b"UNIT:POW?", 0), (b"SYST:ERR?", 0)):
            script.arm("meter", "duplicated", containing, skip)
            assert_true_readings(rig, scene, hardware)
    assert script.injected["duplicated"] == 3


@pytest.mark.parametrize("lan", ["socket", "vxi11", "hislip"])
def test_a_repeat_of_the_triggers_reply_is_not_one_dbm(lan):
    hardware, script = bench(ARRAYS["serial"], METERS["rs_fsw"]), Script()
    with faulty_rig(hardware, script, lan=lan) as (rig, scene):
        script.arm("meter", "duplicated", b"*OPC?")
        assert_true_readings(rig, scene, hardware, looks=1)
    assert script.injected["duplicated"] == 1


@needs_pty
def test_a_changed_digit_on_rs232_is_caught_by_fetching_twice():
    hardware, script = bench(ARRAYS["serial"], METERS["keysight_power on RS-232"]), Script()
    with faulty_rig(hardware, script) as (rig, scene):
        for seed in range(5):
            script.arm("meter", "digit", b"READ?")
            assert_true_readings(rig, scene, hardware, looks=1, seed=seed)
    assert script.injected["digit"] == 5


@pytest.mark.parametrize("meter", ["rs_fsw", "rs_fsw channel", "siglent_ssa", "rigol_dsa"])
def test_a_restart_in_the_middle_of_the_set_up(meter):
    """Left sweeping continuously, an analyser would give old traces for ever."""
    hardware, script = bench(ARRAYS["serial"], METERS[meter] | HASTY), Script()
    script.arm("meter", "restart", b"INIT:CONT OFF")
    with faulty_rig(hardware, script) as (rig, scene):
        assert_true_readings(rig, scene, hardware)
    assert script.injected["restart"] == 1


def test_lost_commands_on_an_analyser_that_has_no_error_queue():
    hardware, script = bench(ARRAYS["serial"], METERS["siglent_ssa"] | HASTY), Script()
    script.damage = lambda kind, command: command.replace(b"INIT", b"INXT")
    script.arm("meter", "misheard", b":INIT:CONT OFF")
    with faulty_rig(hardware, script) as (rig, scene):
        script.arm("meter", "misheard", b":INIT\n", skip=2)  # the second look's first trigger
        assert_true_readings(rig, scene, hardware)
    assert script.injected["misheard"] == 2


def test_a_meter_that_falls_back_to_dbm_is_not_believed():
    """+3 dBm would pass for 3 W."""
    device = Canned(N1913A, {"READ?": lambda: b"3.0" if unit() == b"DBM" else b"2e-3"})

    def unit():
        return device._set["UNIT:POW?"]

    with meter_rig(device, POWER) as look:
        device._set["UNIT:POW?"] = b"DBM"
        assert look().power_watts == 2e-3


@pytest.mark.parametrize("array", ["serial", "adar1000", "scpi"])
def test_an_array_that_resets_between_two_readings_is_found_out(array):
    hardware, script = bench(ARRAYS[array], POWER), Script()
    scene = still_scene(hardware)
    with faulty_rig(hardware, script, scene) as (rig, _):
        last_word = {"serial": b"SET", "adar1000": b"\x60\x28", "scpi": b"SYST:ERR?"}[array]
        script.arm("array", "restart", last_word)
        assert_true_readings(rig, scene, hardware, looks=1)
    assert script.injected["restart"] == 1


@pytest.mark.parametrize("pty", [False, pytest.param(True, marks=needs_pty)])
def test_leftovers_that_trickle_in_after_opening_are_dropped(pty):
    device = Canned(N1913A, {"READ?": b"1e-6", "FETC?": b"1e-6"})
    answer = device.answer

    def after_leftovers(line):
        device.answer = answer
        for piece in (b"3456", b"E-0", b"3\r\n", b'-113,"Undefined header"\n', b"+7.1"):
            endpoint.send(piece, 0.008 * len(piece))
        return answer(line)

    device.answer = after_leftovers
    with serving(device, pty) as endpoint:
        hardware = bench(meter=POWER | {"resource": endpoint.visa}, timeout_s=0.4)
        with open_rig(hardware, array=Idle()) as rig:
            assert rig.identities["meter"] == N1913A.decode()
            assert rig.measure(next(random_settings(hardware, 1)), 1).power_watts == 1e-6


def test_threads_can_share_a_rig():
    hardware = bench(ARRAYS["serial"], POWER, timeout_s=20)
    settings = list(random_settings(hardware, 12))
    with (
        faulty_rig(hardware, Faults(1, kinds=["split"])) as (rig, scene),
        ThreadPoolExecutor(4) as pool,
    ):
        polls = [pool.submit(rig.errors) for _ in range(2)]
        powers = list(pool.map(lambda setting: rig.measure(setting, 1).power_watts, settings))
    assert powers == pytest.approx([true_watts(scene, setting) for setting in settings], rel=1e-4)
    assert [poll.result() for poll in polls] == [[], []]


def test_sockets_have_nagles_algorithm_off_and_are_closed_for_the_next_client():
    hardware = bench(ARRAYS["serial"], POWER, timeout_s=20)
    with emulate(hardware, still_scene(hardware), ports={"array": 0}) as served:
        for settings in (served.array, served.meter):
            port = settings.open_port()
            connection = port._socket if settings is served.array else port._session._socket._socket
            assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
            port.close()
        for _ in range(2):  # the emulators take one connection at a time
            with open_rig(served) as rig:
                assert rig.errors() == []


def test_a_short_trace_is_not_averaged():
    replies = {":TRAC:DATA? TRACE1": iter([b"-10, -10", b"-20, -20, -20"]).__next__}
    replies[":INIT;*OPC?"] = b"1"
    device = Canned(b"Rigol Technologies,DSA815,X,1", replies)
    with meter_rig(device, METERS["rigol_dsa"] | {"points": 3}) as look:
        assert dbm(look()) == pytest.approx(-20)


@pytest.mark.parametrize("block", [b"#14\x75\x0a\x80\xc2", b"\xc0\x50\x43\x46\xd7\x17\x39\x0e"])
def test_binary_left_on_by_someone_else_is_no_reading(block):
    device = Canned(N1913A, {"READ?": iter([block, b"1e-6"]).__next__})
    with meter_rig(device, POWER) as look:
        assert look().power_watts == 1e-6
    assert device.heard.count("FORM ASC") == 2


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        (b"+9.90000000E+37", "overload"),
        (b"-9.90000000E+37", "overload"),
        (b"9.91E37", "unreadable"),
    ],
)
def test_sentinels_are_never_powers(reply, status, caplog):
    device = Canned(N1913A, {"READ?": iter([b"1e-6", reply]).__next__})
    with meter_rig(device, POWER) as look:
        measurement = look(2)
    assert measurement.status == status
    assert np.isnan(measurement.power_watts)
    assert measurement.readings_watts == pytest.approx([1e-6, np.nan], nan_ok=True)
    assert ("overloaded" in caplog.text) == (status == "overload")


@pytest.mark.parametrize(
    ("entry", "status"),
    [
        (b'-231,"Data questionable;Input Overload"', "overload"),
        (b'-231,"Data questionable;Lower window log error"', "good"),
        (b'-231,"Data questionable;PLEASE ZERO"', "unreadable"),
    ],
)
def test_a_plausible_number_that_the_meter_doubts(entry, status):
    queue = []
    replies = {
        "READ?": lambda: queue.append(entry) or b"1e-3",
        "SYST:ERR?": lambda: queue.pop() if queue else b'+0,"No error"',
    }
    with meter_rig(Canned(N1913A, replies), POWER) as look:
        assert look().status == status


def test_nonsense_marks_looks_unreadable_until_it_ends_the_run():
    with meter_rig(Canned(N1913A, {"READ?": b"1.2.3"}), POWER) as look:
        assert [look().status, look().status] == ["unreadable"] * 2
        with pytest.raises(
            InstrumentError, match=r"keysight_power at TCPIP.*'READ\?', got '1.2.3'"
        ):
            look()


def test_a_fetch_that_never_answers_is_reported_with_the_error_queue():
    queue = []
    replies = {
        "INIT:IMM;*OPC?": lambda: queue.append(b'28,"Sensor not Idle; wait"') or b"1",
        "SYST:ERR?": lambda: queue.pop() if queue else b'0,"No error"',
    }
    device = Canned(b"ROHDE&SCHWARZ,NRP18SN,100000,02.20", replies)
    table = METERS["rs_nrp"] | {"timeout_s": 0.2, "aperture_s": 1e-3, "recovery_s": 0}
    with (
        meter_rig(device, table) as look,
        pytest.raises(InstrumentError, match=r"'FETCH\?', got no reply.*Sensor not Idle; wait"),
    ):
        look()


def test_the_wrong_model_is_refused_before_any_set_up():
    device = Canned(b"Rohde&Schwarz,NRP2,100000,07.11", {})
    with pytest.raises(InstrumentError, match="does not know the NRP2"):
        meter_rig(device, METERS["rs_nrp"]).__enter__()
    assert set(device.heard) == {"*IDN?"}


def test_a_refused_setting_is_named():
    hardware = bench(ARRAYS["serial"], METERS["rs_fsw"] | {"points": 5})
    with pytest.raises(InstrumentError, match=r"'SWE:POIN 5', got -222"):
        faulty_rig(hardware, None).__enter__()


def test_an_error_queue_that_never_empties_does_not_hang():
    with pytest.raises(InstrumentError, match="never empties"):
        meter_rig(Canned(N1913A, {"SYST:ERR?": b'-350,"Queue overflow"'}), POWER).__enter__()


def test_a_meter_without_a_read_back_query_still_works(caplog):
    device = Canned(N1913A, {"READ?": b"1e-6", "UNIT:POW?": None})
    with meter_rig(device, POWER | HASTY) as look:
        assert [look().power_watts, look().power_watts] == [1e-6, 1e-6]
    assert "going on without it" in caplog.text


@pytest.mark.parametrize("stock", [b"0", b"1", b"ERROR"])
def test_a_meter_with_one_answer_for_every_query_that_it_lacks(stock, caplog):
    device = Canned(N1913A, {"READ?": b"1e-6", "UNIT:POW?": stock, "NOSUCH?": stock})
    with meter_rig(device, POWER) as look:
        assert look().power_watts == 1e-6
    assert "going on without it" in caplog.text


def test_a_meter_that_keeps_another_unit_is_refused():
    device = Canned(N1913A, {"READ?": b"3.0", "UNIT:POW?": b"DBM", "NOSUCH?": b"0"})
    with pytest.raises(InstrumentError, match=r"'UNIT:POW\?', got 'DBM'"):
        meter_rig(device, POWER).__enter__()


class Flaky(Idle):
    """A meter on which every fifth reading fails."""

    calls = 0

    def connect(self):
        pass

    def read_watts(self):
        self.calls += 1
        if self.calls % 5 == 0:
            raise InstrumentError("garbled")
        return self.calls


def test_a_long_look_gets_through_faults_that_strike_every_few_readings():
    hardware = bench()
    with open_rig(hardware, array=Idle(), meter=Flaky()) as rig:
        look = rig.measure(hardware.array.realise(np.ones(16)), 32)
    assert look.status == "good"
    assert len(set(look.readings_watts)) == 32


def test_warnings_of_what_keeps_happening_thin_out(caplog):
    hardware, meter = bench(), Flaky()
    with open_rig(hardware, array=Idle(), meter=meter) as rig:
        while meter.calls < 5 * 120:
            rig.measure(hardware.array.realise(np.ones(16)), 1)
    assert [record.topic for record in caplog.records] == ["recovery"] * 5
    assert "100 times so far" in caplog.messages[-1]


def test_a_tinysa_that_stops_answering_ends_in_a_clear_failure():
    hardware, script = (
        bench(ARRAYS["serial"], METERS["tinysa"] | HASTY | {"recovery_s": 0}),
        Script(),
    )
    with faulty_rig(hardware, script) as (rig, scene):
        script.arm("meter", "missing", times=1000)
        with pytest.raises(InstrumentError, match=r"tinysa.*'mode low.*Recovery failed.*version"):
            assert_true_readings(rig, scene, hardware)


def test_a_slow_scan_is_given_the_time_that_its_settings_need():
    slow, script = METERS["tinysa"] | {"rbw_hz": 200, "points": 200, **HASTY}, Script()
    with meter_rig(TinySa(lambda: 1e-6), slow, faults=script, timeout_s=0.2) as look:
        script.arm("device", "stalled", b"scan", times=1000)  # each time, beyond timeout_s
        assert dbm(look()) == pytest.approx(-30)


def test_a_board_that_restarts_when_its_port_opens():
    hardware = bench(ARRAYS["serial"], **HASTY)
    scene = still_scene(hardware)
    board = LineBoard(SimArray(hardware.array, scene))
    receive, boot = board.receive, iter([[], [], [b"\xfe\x00ets Jun 8\r\nrst:0x1\r\nready\r\n"]])

    def booting(data):
        reply = next(boot, None)
        return receive(data) if reply is None else reply

    board.receive = booting
    with serving(board) as endpoint:
        hardware = bench(ARRAYS["serial"] | {"resource": endpoint.address}, **HASTY)
        with open_rig(hardware, meter=scene) as rig:
            assert_true_readings(rig, scene, hardware)


@contextmanager
def pirate_rig(tamper, **link):
    """Gives a function that checks looks on ADAR1000 whose emulator has been tampered with."""
    hardware = bench(ARRAYS["adar1000"])
    scene = still_scene(hardware)
    tamper(pirate := BusPirate(Adar1000Bus(SimArray(hardware.array, scene))))
    with serving(pirate) as endpoint:
        hardware = bench(ARRAYS["adar1000"] | {"resource": endpoint.address}, **link)
        with open_rig(hardware, meter=scene) as rig:
            yield pirate, lambda: assert_true_readings(rig, scene, hardware)


def test_a_bus_pirate_left_in_the_middle_of_a_transfer():
    cut_short = bytes(20) + b"\x01\x04\x03\x00\x00\x00"
    with pirate_rig(lambda pirate: pirate.receive(cut_short)) as (_, check_looks):
        check_looks()


def test_chips_whose_beam_registers_do_not_read_back_still_show_a_reset(caplog):
    def hide_registers(pirate):
        output = pirate.bus.output
        pirate.bus.output = lambda address: output(address) * (address & 0x7FF in (0x00A, 0x038))

    with pirate_rig(hide_registers) as (pirate, check_looks):
        (warning,) = caplog.messages
        pirate.restart()
        check_looks()
    assert "0x02E, 0x031, 0x034, 0x035 do not read back" in warning


@pytest.mark.parametrize(("keys", "most"), [({}, 45), ({"burst_frames": 64}, 2)])
def test_a_look_on_the_adar1000_takes_few_exchanges(keys, most):
    hardware, script = bench(ARRAYS["adar1000"] | keys, POWER, timeout_s=20), Script()
    with faulty_rig(hardware, script) as (rig, scene):
        script.heard.clear()
        assert_true_readings(rig, scene, hardware, looks=3)
        assert 0 < sum(command.startswith(b"\x02") for command in script.heard) <= 3 * most


def test_chips_that_take_one_register_a_frame_still_work():
    def ignore_the_rest(pirate):
        pirate.bus.step = lambda address: 0x9000

    with pirate_rig(ignore_the_rest) as (_, check_looks):
        check_looks()


def test_absent_instruments_are_reported_together_with_the_fix(tmp_path):
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        address = f"TCPIP::127.0.0.1::{unserved.getsockname()[1]}::SOCKET"
        hardware = bench(
            ARRAYS["adar1000"] | {"resource": str(tmp_path / "ttyUSB9")},
            POWER | {"resource": address},
            SOURCES["rs_generator"] | {"resource": "no address"},
        )
        with pytest.raises(InstrumentError) as caught:
            open_rig(hardware).__enter__()
    source, array, meter = str(caught.value).splitlines()
    assert all(words in source for words in ("source rs_generator", "VISA address"))
    assert all(words in array for words in ("ttyUSB9", "cannot open", "list_ports"))
    assert all(words in meter for words in (address, "cannot open", "is on and connected"))
    assert not isinstance(caught.value, ValueError | OSError)


@needs_pty
def test_a_serial_port_is_not_shared_with_another_program():
    hardware = bench(ARRAYS["serial"], POWER)
    with (
        emulate(hardware, still_scene(hardware)) as served,
        serial.Serial(served.array.resource, exclusive=True),
        pytest.raises(InstrumentError, match="no other program holds the port"),
    ):
        open_rig(served, meter=Idle()).__enter__()


def test_an_instrument_that_goes_away_for_good():
    hardware = bench(ARRAYS["serial"], POWER, recovery_s=0)
    scene = still_scene(hardware)
    emulators = emulate(hardware, scene, ports={"array": 0})  # a pty's name is soon reused
    with open_rig(emulators.__enter__()) as rig:
        emulators.__exit__(None, None, None)
        with pytest.raises(
            InstrumentError, match=r"SET.*link dropped.*Recovery failed: cannot open"
        ):
            assert_true_readings(rig, scene, hardware)


def test_a_peer_that_babbles_without_end_cannot_hang_an_exchange():
    def babble(listener):
        with listener.accept()[0] as connection:
            while not done.is_set():
                connection.send(b"1")
                time.sleep(0.002)

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        pool.submit(babble, listener)
        address = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        link = Link(bench(meter=POWER | {"resource": address}, **HASTY).meter)
        try:
            link.open()
            link.send(b"READ?\n")
            with pytest.raises(InstrumentError, match="timed out"):
                link.read_until(b"\n")
        finally:
            done.set()
    link.close()


def test_traffic_and_recoveries_are_logged(caplog):
    hardware, script = bench(ARRAYS["serial"], POWER), Script()
    with faulty_rig(hardware, script) as (rig, scene), caplog.at_level(logging.DEBUG, "beambench"):
        script.arm("meter", "dropped", b"READ?")
        assert_true_readings(rig, scene, hardware, looks=1)
    (warning,) = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert "link dropped" in warning
    assert "<- b'READ?\\n'" in caplog.text
    assert "-> b'W;0;IMM;" in caplog.text


def test_a_message_based_bus_is_cleared_and_never_read_unasked(monkeypatch):
    """On GPIB, USB and VXI-11 a read is a request, and a reply may end without a line feed."""
    device, replies = Canned(N1913A, {"READ?": b"1e-6"}, ending=b""), []
    session = MagicMock()
    session.write_raw = lambda data: replies.extend(device.receive(data))
    session.visalib.read = lambda *_: (replies.pop(), StatusCode.success)
    manager = MagicMock(**{"return_value.open_resource.return_value": session})
    monkeypatch.setattr("pyvisa.ResourceManager", manager)
    hardware = bench(meter=POWER | {"visa_library": "@ivi"})
    with open_rig(hardware, array=Idle()) as rig:
        assert rig.measure(next(random_settings(hardware, 1)), 2).power_watts == 1e-6
    manager.assert_called_once_with("@ivi")
    assert (session.clear.call_count, session.close.call_count) == (1, 1)
