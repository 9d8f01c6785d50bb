"""Nothing that drives a pin or an output changes unless the bench file asks."""

import math

import pytest

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.sim.adar1000 import BIAS, BusPirate

from .benches import ARRAYS, METERS, SOURCES, Script, assert_true_readings, bench, emulated

ADAR, POWER = ARRAYS["adar1000"], METERS["keysight_power"]


def watch_writes(bus):
    """Gives a list that fills with each (register, value) that chip 1 is sent."""
    writes, store = [], bus.store

    def spy(chip, register, value):
        writes.extend([(register, value)] * (chip == 1))
        store(chip, register, value)

    bus.store = spy
    return writes


@pytest.mark.parametrize("read_back", ["beam", "nothing"])
def test_bias_found_on_the_chips_is_never_written(read_back):
    hardware, script = bench(ADAR | {"read_back": read_back}, POWER, timeout_s=0.3), Script()
    with emulated(hardware, untidy=1, faults=script) as (served, devices, scene):
        bus = devices["array"].bus
        bias, writes = bus.bias, watch_writes(bus)
        with open_rig(served) as rig:
            script.arm("array", "missing")
            assert_true_readings(rig, scene, hardware)
    assert (bus.bias, script.injected["missing"]) == (bias, 1)
    assert not [register for register, _ in writes if register in BIAS]


def test_the_switch_drivers_stay_as_they_were_found():
    with emulated(bench(ADAR, POWER)) as (served, devices, _):
        chips = devices["array"].bus.registers
        chips[0][0x031], chips[1][0x031] = 0xD6, 0x09  # the first is transmitting
        chips[2][0x051] = 0x08  # its bias comes from its RAM
        with open_rig(served):
            assert [chip[0x031] for chip in chips] == [0xB0, 0x29, 0x20, 0x20]
            assert [chip[0x038] for chip in chips] == [0x60, 0x60, 0x40, 0x60]


@pytest.mark.parametrize("kind", ["restart", "misheard"])
def test_bias_that_a_fault_changes_is_put_back(kind, caplog):
    hardware, script = bench(ADAR, POWER), Script()
    script.damage = lambda _, frame: frame.replace(b"\x20\x28", b"\x20\x29")
    with emulated(hardware, untidy=2, faults=script) as (served, devices, scene):
        bias = devices["array"].bus.bias
        with open_rig(served) as rig:
            script.arm("array", kind, b"\x20\x28")
            assert_true_readings(rig, scene, hardware, looks=1)
    assert devices["array"].bus.bias == bias
    assert "bias registers had changed, and were set back" in caplog.text


def test_the_bench_files_bias_goes_first_even_if_the_link_test_fails():
    registers = [[0x030, 0x50], [0x02F, 0x00], [0x029, 0xFF]]
    hardware = bench(ADAR | {"registers": registers, "reset": True}, POWER)
    with emulated(hardware, untidy=3) as (served, devices, _):
        bus = devices["array"].bus
        writes, bus.output = watch_writes(bus), lambda address: 0
        with pytest.raises(InstrumentError, match="link test failed"):
            open_rig(served).__enter__()
    after_the_reset = [write for write in writes if write[0] not in (0x000, 0x400, 0x401)]
    assert after_the_reset[:2] == [(0x029, 0xFF), (0x030, 0x50)]


def test_a_bias_that_does_not_take_is_an_error():
    with emulated(bench(ADAR | {"registers": [[0x029, 0xFF]]}, POWER)) as (served, devices, _):
        bus = devices["array"].bus
        store = bus.store
        bus.store = lambda chip, register, value: store(chip, register, value * (register != 0x29))
        with pytest.raises(InstrumentError, match="bias cannot be set"):
            open_rig(served).__enter__()


def test_a_bus_pirate_v3_is_deaf_for_good_after_a_burst():
    with emulated(bench(ADAR, POWER)) as (_, devices, _):
        pirate, frame = devices["array"], b"\x02\x12\x00\x0a\x00\x03"
        pirate.receive(bytes(20) + b"\x01")
        assert [len(pirate.receive(frame)[0]) for _ in range(9)] == [6] * 9
        assert len(pirate.receive(9 * frame)[0]) < 3 * 6
        assert pirate.receive(bytes(20)) == [b""]


@pytest.mark.parametrize(("version", "warned"), [(3, False), (5, True)])
def test_a_bus_pirate_5_is_said_to_ignore_open_drain(version, warned, caplog):
    with emulated(bench(ADAR | {"open_drain": True}, POWER)) as (served, devices, _):
        assert isinstance(devices["array"], BusPirate)
        devices["array"]._version = version
        with open_rig(served):
            assert ("choose 1.8 V at its prompt" in caplog.text) == warned


def generator_left_with(offset_db, driver="rs_generator", **keys):
    source = SOURCES[driver] | keys
    return emulated(bench(ARRAYS["serial"], POWER, source)), f"POW:OFFS {offset_db}".encode()


@pytest.mark.parametrize("driver", SOURCES)
def test_a_level_offset_cannot_beat_the_limit(driver, caplog):
    bench_on_emulators, leftover = generator_left_with(-30, driver)
    with bench_on_emulators as (served, devices, _):
        devices["source"].answer(leftover + b";:OUTP ON")
        with open_rig(served):
            assert devices["source"].highest_dbm == -10
    assert "level offset of -30 dB, which has been cleared" in caplog.text


@pytest.mark.parametrize(
    ("left_db", "setup", "outcome"),
    [
        (30, [], "may stand for an amplifier"),
        (30, ["SOUR:POW:OFFS 30"], -40),
        (30, ["SOUR:POW:OFFS 0"], -10),
        (0, ["SOUR:POW:OFFS -5"], -5),
        (0, ["SOUR:POW:OFFS -30"], r"would put \+20 dBm on the connector"),
        (0, ["UNIT:POW DBUV"], -10),
    ],
)
def test_an_offset_that_is_meant_is_kept_within_the_limit(left_db, setup, outcome):
    bench_on_emulators, leftover = generator_left_with(left_db, setup=setup)
    with bench_on_emulators as (served, devices, _):
        devices["source"].answer(leftover)
        if isinstance(outcome, str):
            with pytest.raises(InstrumentError, match=outcome):
                open_rig(served).__enter__()
        else:
            with open_rig(served):
                pass
    assert devices["source"].highest_dbm == (-math.inf if isinstance(outcome, str) else outcome)


@pytest.mark.parametrize("command", ["SOUR:CORR:STAT ON", "SOUR:POW:MODE SWE"])
def test_a_setup_that_may_raise_the_level_runs_with_a_warning(command, caplog):
    with generator_left_with(0, setup=[command])[0] as (served, found, _), open_rig(served):
        assert found["source"].state["output"]
    assert f"`setup` changed {command.split()[0]}, which can raise the level" in caplog.text


@pytest.mark.parametrize("driver", SOURCES)
def test_a_correction_whose_size_is_given_counts_with_the_offset(driver):
    setup = ["SOUR:CORR:STAT ON", "SOUR:POW:OFFS -5"]
    within, _ = generator_left_with(0, driver, setup=setup, max_correction_db=3)
    with within as (served, found, _), open_rig(served):
        assert found["source"].highest_dbm == -2
    with generator_left_with(0, driver, setup=setup, max_correction_db=6)[0] as (served, found, _):
        with pytest.raises(InstrumentError, match=r"would put \+1 dBm"):
            open_rig(served).__enter__()
        assert found["source"].highest_dbm == -math.inf


def test_one_garbled_command_does_not_pass_for_a_feature_that_is_lacking():
    hardware, script = bench(ARRAYS["serial"], POWER, SOURCES["rs_generator"]), Script()
    script.damage = lambda _, command: command.replace(b"MODE", b"MXDE")
    script.arm("source", "misheard", b"FREQ:MODE CW")
    with emulated(hardware, faults=script) as (served, devices, scene):
        devices["source"].answer(b"FREQ:MODE SWE")
        with open_rig(served) as rig:
            assert_true_readings(rig, scene, hardware)
    assert script.injected["misheard"] == 1


def test_a_changed_digit_is_not_taken_for_a_level_offset():
    hardware, script = bench(ARRAYS["serial"], POWER, SOURCES["rs_generator"]), Script()
    script.arm("source", "digit", b"POW:OFFS?")
    with emulated(hardware, faults=script) as (served, devices, _), open_rig(served):
        assert (script.injected["digit"], devices["source"].highest_dbm) == (1, -10)
