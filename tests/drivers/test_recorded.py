"""The drivers against bytes from manuals and recordings, with none of our emulators between."""

import math
import sys
import types

import numpy as np
import pytest

from beambench.drivers import InstrumentError, Setting, open_rig
from beambench.drivers.arrays.adar1000 import I_CODES, Q_CODES
from beambench.drivers.sim.device import Device

from .benches import ARRAYS, METERS, SOURCES, Canned, Idle, bench, dbm, meter_rig, serving

N1914A = b"Agilent Technologies,N1914A,MY00000000,A2.01.06"
DMM = b"HEWLETT-PACKARD,34401A,0,11-5-2"
AD8318 = {"calibration": [[-55, 1.875], [-5, 0.625]]}  # -25 mV/dB, intercept +20 dBm


@pytest.mark.parametrize(
    ("table", "identity", "replies", "level_dbm"),
    [
        (METERS["keysight_power"], N1914A, {"READ?": b"+1.00000000E-009"}, -60),
        (METERS["keysight_power"], b"HEWLETT-PACKARD,E4418B,,A1.0", {"READ?": b"1e-6"}, -30),
        (METERS["keysight_power"], b"Agilent Technologies, u2001a, X, A1", {"READ?": b".001"}, 0),
        (
            METERS["rs_nrp"],
            b"ROHDE&SCHWARZ,NRP-Z11,100000,04.16",
            {"STAT:OPER:COND?": b"0", "FETCH?": b"1.000000E-05,0.0,0.0"},
            -20,
        ),
        (
            METERS["keysight_xseries"] | {"points": 2},
            b"Agilent Technologies,N9010A,X,A.13.07",
            {":READ:SAN1?": b"0.0E+00,-5.87350E+01, 1.0E-02, -5.87350E+01"},
            -58.735,
        ),
        (
            METERS["keysight_xseries channel"],
            b"Keysight Technologies,N9030B,1000,0.1",
            {":READ:CHP?": b"-1.599480E+01,-7.900511E+01"},
            -15.9948,
        ),
        (
            METERS["rs_fsw"],
            b"Rohde&Schwarz,FSW-26,1331.5003K26/100000,6.20SP1",
            {"INIT;*OPC?": b"1", "CALC:MARK:FUNC:SUMM:RMS:RES?": b"-64.323"},
            -64.323,
        ),
        (
            METERS["siglent_ssa"] | {"points": 2},
            b"Siglent Technologies,SSA3032X Plus,X,1",
            {":TRAC:DATA? 1": b"-10.0,-200.0,\0"},
            -13.0103,
        ),
        (
            METERS["rigol_dsa"] | {"points": 2},
            b"Rigol Technologies,DSA815,DSA8A000,00.01.18.00.02",
            {
                ":INIT;*OPC?": b"1",
                ":TRAC:DATA? TRACE1": b"#9000000029 -1.390530e+01, -7.108871e+01",
            },
            -16.9156,
        ),
        (METERS["voltmeter"] | AD8318, DMM, {"READ?": b"+1.23456789E+00"}, -29.3827),
        (
            METERS["voltmeter"] | {"law": "linear", "calibration": [[-10, 0.31], [10, 2.2]]},
            DMM,
            {"READ?": b"+7.64078E-01"},  # 2.1 V/V of the peak, plus 0.1 V
            0,
        ),
        (
            METERS["scpi"] | {"unit": "W", "field": None},
            b"A,B,C,D",
            {"POW?": b"#231+2.87536000E-04,+3.18131400E-03"},
            2.3915,
        ),
        (
            METERS["scpi, Mini-Circuits style"],
            None,
            {":SN?": b"11402120001", ":FREQ:2400": b"1", ":POWER?": b"-22.050 dBm"},
            -22.05,
        ),
    ],
)
def test_reply_shapes(table, identity, replies, level_dbm):
    device = Canned(identity, replies, ending=b"\r\n")
    device.greeting = b"\n"
    with meter_rig(device, table) as look:
        assert dbm(look()) == pytest.approx(level_dbm, abs=1e-3)
    assert ("*IDN?" in device.heard) == bool(identity)


def test_the_keysight_set_up_is_the_manuals_at_the_meters_own_frequency():
    device = Canned(N1914A, {"READ?": b"1e-6"})
    table = METERS["keysight_power"] | {"frequency_hz": "1.234567891 GHz", "offset_db": 20}
    with meter_rig(device, table) as look:
        assert dbm(look()) == pytest.approx(-10)
    assert [command for command in device.heard if "?" not in command] == [
        *("*RST", "*CLS", "UNIT:POW W", "INIT:CONT OFF", "TRIG:SOUR IMM", "TRIG:DEL:AUTO ON"),
        *("SENS:FREQ 1234567891", "SENS:AVER:COUN:AUTO OFF", "SENS:AVER:COUN 1"),
        *("SENS:AVER:STAT ON", "SENS:AVER:SDET OFF", "FORM ASC", "SENS:CORR:CSET2:STAT OFF"),
    ]


def test_a_slightly_negative_power_is_kept_for_the_mean():
    device = Canned(N1914A, {"READ?": iter([b"-2e-10", b"6e-10"]).__next__})
    with meter_rig(device, METERS["keysight_power"]) as look:
        assert look(2).power_watts * 1e10 == pytest.approx(2)


@pytest.mark.parametrize(("volts", "status"), [(b"2.1", "below_floor"), (b"0.5", "overload")])
def test_a_detector_is_not_extrapolated(volts, status):
    with meter_rig(Canned(DMM, {"READ?": volts}), METERS["voltmeter"] | AD8318) as look:
        assert look().status == status


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_the_34401a_is_remote_first_and_local_last_on_rs232():
    device = Canned(DMM, {"INIT;:FETC?": b"1.0", "FETC?": b"1.0"})
    with meter_rig(device, METERS["voltmeter"] | AD8318, pty=True) as look:
        assert dbm(look()) == pytest.approx(-20)
    assert (device.heard[0], device.heard[-1]) == ("SYST:REM", "SYST:LOC")


def test_a_generator_is_set_and_read_back_before_its_output_goes_on():
    device = Canned(b"Agilent Technologies, N5183B, MY000, B.01.96", {"SOUR:POW:OFFS?": b"0"})
    with serving(device) as endpoint:
        hardware = bench(source=SOURCES["keysight_generator"] | {"resource": endpoint.visa})
        with open_rig(hardware, array=Idle(), meter=Idle()):
            pass
        order = ["OUTP:STAT 0", "SOUR:FREQ 2400000000", "SOUR:POW -10", "SOUR:POW?", "OUTP:STAT 1"]
        assert sorted(order, key=device.heard.index) == order
        device.replies["SOUR:POW?"], device.heard = b"-5", []  # as if it had its own idea
        with pytest.raises(InstrumentError, match=r"SOUR:POW\?.*'-5'.*expected -10"):
            open_rig(hardware, array=Idle(), meter=Idle()).__enter__()
    assert "OUTP:STAT 1" not in device.heard


class Shell(Device):
    """A tinySA's exchange: the echo, the lines and the prompt."""

    ending, greeting = b"\r", b"\r\ntinySA Shell\r\nch> "

    def __init__(self, level, version=b"tinySA_v1.4-40"):
        self.heard, self._level, self._version = [], level, version

    def answer(self, line):
        self.heard.append(line)
        point = b"2400000000 %s 0.000000000 \r\n" % self._level
        output = {b"version": self._version + b"\r\n", b"scan 2400000000 2400000000 2 3": 2 * point}
        return line + b"\r\n" + output.get(line, b"") + b"ch> "


@pytest.mark.parametrize(
    ("level", "level_dbm"),
    [
        (b"-8.312500e+01", -83.125),
        (b"-:.000000e+01", -100),
        (b"-:.000000e+00", -10),
        (b"-:.500000e+01", math.nan),
        (b"-8.3:2500e+01", math.nan),
    ],
)
def test_tinysa_levels_and_its_colon(level, level_dbm):
    with meter_rig(shell := Shell(level), METERS["tinysa"] | {"points": 2}) as look:
        assert dbm(look()) == pytest.approx(level_dbm, nan_ok=True)
    assert not [line for line in shell.heard if b"*" in line or len(line) > 47]


def test_a_nanovna_is_not_taken_for_a_tinysa():
    with pytest.raises(InstrumentError, match="not a tinySA"):
        meter_rig(Shell(b"", version=b"1.2.27"), METERS["tinysa"]).__enter__()


def test_the_adar1000_phase_table_meets_its_published_checks():
    pairs = list(zip(I_CODES, Q_CODES, strict=True))
    assert (sum(I_CODES), sum(Q_CODES), len(set(pairs))) == (4578, 4466, 128)
    assert [pairs[state] for state in (0, 16, 73, 127)] == [(63, 32), (54, 53), (28, 13), (63, 1)]
    i, q = (
        np.array([(c & 31) * (1 if c & 32 else -1) for c in codes]) for codes in (I_CODES, Q_CODES)
    )
    error = np.angle((i + 1j * q) * np.exp(-2j * np.pi * np.arange(128) / 128), deg=True)
    assert np.abs(error).max() < 3.2


@pytest.fixture
def spi(monkeypatch):
    """An SPI link of a lab's own, which records its frames; with no chips, it reads back memory."""
    frames, memory = [], {}

    def transfer(data):
        frames.append(data.hex(" ").upper())
        if data[0] < 0x80:
            memory[data[:2]] = data[2]
        return bytes([0, 0, memory.get(bytes([data[0] & 0x7F, data[1]]), 0)])

    link = types.SimpleNamespace(transfer=transfer, frames=frames)
    monkeypatch.setitem(sys.modules, "my_spi", types.SimpleNamespace(open=lambda resource: link))
    return link


def test_adar1000_frames(spi):
    hardware = bench(ARRAYS["adar1000"] | {"spi_factory": "my_spi:open", "reset": True})
    weights = np.ones(16, complex)
    weights[15], weights[4] = np.exp(-1j * np.pi / 4), 0
    with open_rig(hardware, meter=Idle()) as rig:
        rig.apply(hardware.array.realise(weights))
    frames = spi.frames
    assert frames[:5] == ["00 00 00", "00 00 81", "20 00 81", "40 00 81", "60 00 81"]
    order = ["24 01 02", "24 00 55", "A0 0A 00", "40 12 FF", "20 2E 3F", "60 1A 36", "60 1B 35"]
    assert sorted([*order, "60 28 01"], key=frames.index) == [*order, "60 28 01"]
    read = frames.index("80 0A 00")
    assert frames[read - 4 : read] == ["00 00 18", "20 00 00", "40 00 00", "60 00 00"]
    assert frames[read + 1] == "00 00 00"


def test_adar1000_link_test_finds_a_silent_miso(spi):
    spi.transfer = lambda data: bytes(3)
    table = ARRAYS["adar1000"] | {"spi_factory": "my_spi:open"}
    with pytest.raises(InstrumentError, match=r"0x00A of chip 0, got 0x00 for 0xAD.*MISO"):
        open_rig(bench(table), meter=Idle()).__enter__()
    with open_rig(bench(table | {"read_back": "nothing"}), meter=Idle()) as rig:
        assert rig.measure(bench(table).array.realise(np.ones(16)), 1).status == "good"


class Tap(Device):
    def __init__(self, replies):
        self.heard, self._replies = b"", replies

    def receive(self, data):
        self.heard += data
        return [self._replies(data)]


def test_bus_pirate_bytes_with_the_quirks_of_version_5(caplog):
    def reply(data):
        if data == b"\0":  # only the first of a run of zeros is answered
            return b"BBIO1" * (not tap.heard.endswith(b"\0\0"))
        data = data.removeprefix(b"\0")
        frames = b"\1\1\xff\xff\xff\1" * (len(data) // 6)
        return {b"\x01": b"SPI1", b"\x0f": b"HiZ>"}.get(data, frames or b"\1")

    with serving(tap := Tap(reply)) as endpoint:
        table = ARRAYS["adar1000"] | {"resource": endpoint.address, "read_back": "nothing"}
        with open_rig(bench(table), meter=Idle()):
            pass
    assert tap.heard.lstrip(b"\0").startswith(bytes.fromhex("01 41 63 8A 03 02 12 00 00 00 03"))
    assert "Bus Pirate 5 or later, which ignores open_drain" in caplog.text
    assert tap.heard.endswith(b"\x03\x00\x0f")


def test_the_16_byte_format_is_the_states_and_nothing_else():
    with serving(tap := Tap(lambda data: b"")) as endpoint:
        hardware = bench(ARRAYS["raw16"] | {"resource": endpoint.address})
        with open_rig(hardware, meter=Idle()) as rig:
            rig.apply(Setting(np.ones(16), np.arange(16) * 10, np.zeros(16, int)))
    assert tap.heard == bytes(range(0, 160, 10))
