"""A setting that changes under a run never gives a good look: it is noticed, and put right."""

import os
import re
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.links.link import port_opener
from beambench.drivers.sim import tinysa
from beambench.drivers.sim.bench import emulators
from beambench.drivers.sim.ideal import SimArray

from .benches import (
    ARRAYS,
    METERS,
    SOURCES,
    assert_true_readings,
    bench,
    emulated,
    random_settings,
    still_scene,
)
from .vnas.test_analysers import SCPI, SWEEPS, analyser, assert_true

# Knobs on which no reading depends, while the others stand as the driver sets them.
# Another format does not parse.
HARMLESS = {
    "any": {"format", "byte_order", "alignment", "function", "application"},
    "keysight_xseries": {
        f"channel_{name}" for name in ["width", "span", "rbw", "averaging", "detector", "mode"]
    },
    "keysight_xseries channel": {
        *["span", "rbw", "vbw", "sweep", "mode", "points", "detector", "average", "trigger"]
    },
    "rs_fsw": {"power", "neighbours", "channel_width"},
    "rs_fsw channel": {"summary", "rms", "power"},
    "keysight_generator": {"pulse"},
    "siglent_ssa": {"shift"},  # it has none
    "rigol_dsa": {"shift"},
    "analysers": {"time", "averages", "averaging_mode", "mode", "shown", "cw"},
}
KNOWN_METERS = [name for name in METERS if not re.match("scpi|serial_adc|tinysa|.*RS-232", name)]


class Direct:
    """A port straight to an emulator, on which a reply that is not there yet will never come."""

    streams = False

    def __init__(self, device):
        self._device, self._input = device, b""

    def write(self, data, timeout_s):
        self._input += b"".join(self._device.receive(data))

    def read(self, timeout_s):
        data, self._input = self._input, b""
        if not data:
            raise TimeoutError
        return data

    def close(self):
        pass


@contextmanager
def direct_rig(prepare=lambda devices: None, **tables):
    """Gives the rig, its emulators, and a function that takes a look and checks it."""
    unique = {role: t | {"resource": f"{role}-{os.getpid()}"} for role, t in tables.items()}
    hardware = bench(**unique)
    scene = still_scene(hardware, reference_level_dbm=-10, azimuth_deg=20, elevation_deg=0)
    scene.frequency_hz = hardware.frequency_hz
    prepare(devices := emulators(hardware, scene, tables))
    token = port_opener.set(lambda table: Direct(devices[table.resource.partition("-")[0]]))
    own = {} if "array" in tables else {"array": SimArray(hardware.array, scene)}
    try:
        with open_rig(hardware, **own) as rig:
            if hardware.meter.measures_s21:
                yield rig, devices, lambda: assert_true(rig, hardware, looks=1)
            else:
                yield rig, devices, lambda: assert_true_readings(rig, scene, hardware, looks=1)
    finally:
        port_opener.reset(token)


def other_value(knob, value):
    if isinstance(knob.reset, bool):
        return not value
    if isinstance(knob.reset, str):
        choices = [re.sub("[a-z]+", "", choice) for choice in knob.allowed.split()]
        return next((each for each in choices[::-1] if each != value), value)
    if "BWID" in knob.header:  # which goes in steps
        return 10 * value
    return value - 1 if value + 1 > knob.allowed[1] else value + max(1, value // 1e5)


def changes(device, harmless):
    """Each turn of a knob, and a preset, with what shows that it has been undone."""
    for name in sorted(device.knobs.keys() - harmless - HARMLESS["any"]):

        def turn(name=name):
            if name == "offset" and "output" in device.knobs:  # more could mean an amplifier
                return device.store(name, "-3")
            device.state[name] = other_value(device.knobs[name], device.state[name])
            return device.changed(name)

        yield name, turn
    yield "a preset", device.reset


def strike(device, change, word, skip=0):
    """Make the change just before the device takes a command that holds this word."""
    usual, left = type(device).answer, [skip]

    def answer(line):
        if re.search(word, line) and (left.append(left.pop() - 1) or left == [-1]):
            change()
        return usual(device, line)

    device.answer = answer
    return left


@pytest.fixture
def noticed(caplog):
    """Whether an instrument has been set up again since the last call."""

    def since_last_call():
        seen = any(getattr(record, "topic", "") == "recovery" for record in caplog.records)
        caplog.clear()
        return seen

    caplog.set_level("DEBUG", "beambench.drivers.process.recovery")
    return since_last_call


@pytest.mark.parametrize("name", [*KNOWN_METERS, *SOURCES])
def test_any_knob_turned_during_a_look_is_noticed(name, noticed):
    role, table = ("source", SOURCES[name]) if name in SOURCES else ("meter", METERS[name])
    with direct_rig(**{"meter": METERS["rs_nrp"], role: table}) as (_, devices, look):
        missed = []
        for k, (knob, change) in enumerate(changes(devices[role], HARMLESS.get(name, set()))):
            left = strike(devices["meter"], change, rb"READ|INIT(?!:CONT)", skip=k % 2)
            look()
            assert left[0] < 0
            missed += [knob] * (not noticed())
        assert missed == []


@pytest.mark.parametrize("driver", SCPI)
def test_any_knob_turned_in_any_part_of_a_sweep_is_noticed(driver, noticed):
    table = {"driver": driver, "frequencies_hz": SWEEPS["uneven"], "level_dbm": -10}
    with direct_rig(meter=table) as (_, devices, look):
        missed = []
        for k, (knob, change) in enumerate(changes(devices["meter"], HARMLESS["analysers"])):
            # A look is two readings of three parts. Only tuning could hide a change.
            for part in range(6) if knob in ("start", "stop", "points", "a preset") else [k % 6]:
                left = strike(devices["meter"], change, rb";\*OPC", skip=part)
                look()
                assert left[0] < 0
                missed += [(knob, part)] * (not noticed())
        assert missed == []


@pytest.mark.parametrize(
    ("name", "knob"),
    [("keysight_power", "count"), ("voltmeter", "nplc"), ("rs_fsw", "attenuation")],
)
@settings(max_examples=15)
@given(commands_before=st.integers(0, 110))
def test_a_change_during_the_first_set_up_is_not_taken_for_the_set_up(name, knob, commands_before):
    def prepare(devices):
        strike(meter := devices["meter"], lambda: meter.store(knob, "30"), b"", commands_before)

    with direct_rig(prepare, meter=METERS[name]) as (_, devices, look):
        del devices["meter"].answer
        look()
        assert devices["meter"].state[knob] == (10 if name == "rs_fsw" else 1)


def test_what_the_bench_file_sets_up_is_held_but_not_what_it_makes_automatic(noticed):
    setup = ["SENS:CORR:GAIN2 3", "SENS:AVER:COUN:AUTO ON"]
    with direct_rig(meter=METERS["keysight_power"] | {"setup": setup}) as (_, devices, look):
        devices["meter"].state["count"] = 64
        look()
        assert not noticed()
        devices["meter"].state["offset"] = 3.01
        look()
        assert (noticed(), devices["meter"].state["offset"]) == (True, 3)


@pytest.mark.parametrize("role", ["array", "meter"])
def test_a_labs_own_queries_are_asked_after_each_look(role):
    tables = {"array": ARRAYS["scpi"], "meter": METERS["scpi"]}
    tables[role] = tables[role] | {"setting_queries": ["FREQ?"]}
    with direct_rig(**tables) as (_, devices, look):
        look()
        usual = devices[role].obey
        devices[role].obey = lambda line: "5" if line == "FREQ?" else usual(line)
        with pytest.raises(InstrumentError, match=r"'FREQ\?', got '5': expected 0"):
            look()


def test_a_tinysa_is_set_again_before_each_scan():
    with direct_rig(meter=METERS["tinysa"]) as (_, devices, look):
        as_set = dict((meter := devices["meter"]).state)
        for name, value in (tinysa.UNTIDY | {"rbw": "3", "lna": "on", "attenuate": "9"}).items():
            strike(meter, partial(meter.state.update, {name: value}), b"mode", skip=1)
            look()
            assert meter.state == as_set


@pytest.mark.parametrize("correction", [False, True])
def test_a_nanovna_is_read_back(correction):
    with analyser("nanovna", correction=correction) as (device, hardware, opened), opened() as rig:
        setting, as_set = next(random_settings(hardware, 1)), dict(device.state)
        first = rig.measure(setting, 1).s21
        turned = {"cal": "off" if correction else "on", "bandwidth": "9", "s21offset": "6"}
        for name, value in turned.items():
            strike(device, partial(device.state.update, {name: value}), b"scan")
            assert rig.measure(setting, 1).s21 == pytest.approx(first, rel=1e-4)
            assert device.state == as_set


def test_an_adar1000s_currents_are_read_back():
    hardware = bench(ARRAYS["adar1000"], METERS["rs_nrp"])
    with emulated(hardware, ports={"array": 0}) as (served, devices, _), open_rig(served) as rig:
        devices["array"].bus.registers[2][0x035] = 0
        rig.measure(hardware.array.realise(np.ones(16)), 1)
        assert devices["array"].bus.registers[2][0x035] == 0x55
