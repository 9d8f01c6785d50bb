"""What instruments' own documents say they do, as the emulators do it, under the real drivers."""

import numpy as np
import pytest

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.sim import analysers
from beambench.drivers.sim.device import Device
from beambench.drivers.sim.small_analysers import Rigol
from beambench.drivers.sim.tinysa import TinySa

from .benches import (
    ARRAYS,
    METERS,
    SOURCES,
    Idle,
    assert_true_readings,
    bench,
    dbm,
    emulated,
    meter_rig,
    serving,
)


@pytest.mark.parametrize("name", ["keysight_xseries", "rs_fsw", "rs_fsw channel"])
def test_an_analysers_overload_is_asked_for_and_lasts_as_long_as_it_does(name):
    kind, watts = analysers.RsFsw if "fsw" in name else analysers.KeysightX, [1e-3]
    with meter_rig(kind(lambda: watts[0]), METERS[name]) as look:
        statuses = []
        for watts[0] in (1e-3, 0.1, 0.1, 1e-3):
            statuses.append(look().status)
    assert statuses == ["good", "overload", "overload", "good"]


def test_an_overload_in_only_one_reading_of_a_look_is_seen():
    device = analysers.RsFsw(lambda: 1e-3)
    with meter_rig(device, METERS["rs_fsw"]) as look:
        device.overload()
        assert [look(3).status, look(3).status] == ["overload", "good"]


@pytest.mark.parametrize("found", ["ON", "LIGH", "OFF"])
def test_auto_alignment_is_suspended_and_then_put_back(found, monkeypatch):
    monkeypatch.setattr(analysers, "ALIGN_EVERY", 2)
    device = analysers.KeysightX(lambda: 1e-3)
    device.answer(f":CAL:AUTO {found}".encode())
    with meter_rig(device, METERS["keysight_xseries"] | {"recovery_s": 0}) as look:
        assert dbm(look(3)) == pytest.approx(0, abs=1e-4)
        assert device.state["alignment"] == "OFF"
    assert device.state["alignment"] == found


def test_a_frequency_that_was_clamped_in_silence_is_an_error():
    hardware = bench(ARRAYS["serial"], METERS["rigol_dsa"] | {"model": "DSA815", "timeout_s": 0.3})
    with (
        emulated(hardware) as (served, _, _),
        pytest.raises(InstrumentError, match=r"CENT\?', got '1500000000': expected 2400000000"),
    ):
        open_rig(served).__enter__()


def test_the_rigols_own_socket_hangs_and_is_advised_against(caplog):
    device = Rigol(lambda: 1e-3, 601)
    device.port = 5555
    assert [bool(device.answer(line)) for line in (b"*IDN?", b"NO?", b"*IDN?")] == [1, 0, 0]
    table = METERS["rigol_dsa"] | {"resource": "TCPIP::127.0.0.1::5555::SOCKET"}
    bench(meter=table).meter.build(1e9)  # which opens nothing
    assert "TCPIP::HOST::INSTR" in caplog.text


@pytest.mark.parametrize("attenuation_db", [0, 31])
def test_the_tinysa_leaves_automatic_attenuation(attenuation_db):
    device = TinySa(lambda: 1e-6)
    device.answer(b"attenuate 0")
    assert device.state["attenuate"] == "auto"
    with meter_rig(device, METERS["tinysa"] | {"attenuation_db": attenuation_db}):
        assert device.state["attenuate"] == str(attenuation_db)


def test_a_standing_condition_is_warned_of_once_and_blamed_on_no_command(caplog):
    hardware = bench(ARRAYS["serial"], METERS["rs_nrp"], SOURCES["keysight_generator"])
    with emulated(hardware) as (served, devices, scene):
        devices["source"].conditions.append((514, "Reference Oven Cold"))
        with open_rig(served) as rig:
            assert_true_readings(rig, scene, hardware)
            assert rig.errors() == []
    assert caplog.messages == ['N5183B keeps reporting +514,"Reference Oven Cold"']


def test_a_generator_that_reports_a_fault_gives_no_good_look():
    hardware = bench(ARRAYS["serial"], METERS["rs_nrp"], SOURCES["keysight_generator"])
    with emulated(hardware) as (served, devices, scene), open_rig(served) as rig:
        devices["source"].conditions.append(fault := (508, "Synthesizer unlocked"))
        devices["source"].complain(*fault)
        with pytest.raises(InstrumentError, match=r"keeps reporting \+508.*harmless_errors"):
            assert_true_readings(rig, scene, hardware)
        devices["source"].conditions.clear()


def test_a_board_at_micropythons_prompt_is_recognised():
    class Prompt(Device):
        def receive(self, data):
            return [data.replace(b"\n", b"").replace(b"\r", b"\r\nSyntaxError\r\n>>> ")]

    with serving(Prompt()) as endpoint:
        hardware = bench(ARRAYS["serial"] | {"resource": endpoint.address, "timeout_s": 0.2})
        with pytest.raises(InstrumentError, match=r">>> prompt.*mpremote reset"):
            open_rig(hardware, meter=Idle()).__enter__()


@pytest.mark.parametrize("meter", ["keysight_power", "scpi"])
def test_quoted_text_in_a_set_up_command_stays_text(meter, caplog):
    setup = ['DISP:TEXT "ready?; go"', "DISP:TEXT 'why?'"]
    hardware = bench(ARRAYS["serial"], METERS[meter] | {"setup": setup})
    with emulated(hardware) as (served, _, _), open_rig(served) as rig:
        assert rig.measure(hardware.array.realise(np.ones(16)), 1).status == "good"
    assert caplog.messages == []
