"""VXI-11, HiSLIP, RS-232 and USB. The last is only ever a stand-in: no bus is searched."""

import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest
import serial

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.links import visa
from beambench.drivers.links.link import Link
from beambench.drivers.sim.device import Device
from beambench.drivers.sim.sensors import Voltmeter
from beambench.drivers.sim.small_analysers import Rigol

from .benches import METERS, Canned, Idle, bench, dbm, meter_rig, serving

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")


def test_a_write_that_a_busy_instrument_holds_back_gets_the_slow_commands_time(caplog):
    device = Rigol(lambda: 1e-3, 601)
    device.reset_s = 0.45
    with meter_rig(device, METERS["rigol_dsa"] | {"timeout_s": 0.3}, lan="vxi11") as look:
        assert dbm(look()) == pytest.approx(0, abs=1e-4)
    assert caplog.messages == []


def test_hislip_prints_nothing_on_standard_output(capsys):
    with meter_rig(Rigol(lambda: 1e-3, 601), METERS["rigol_dsa"], lan="hislip") as look:
        assert look().status == "good"
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("lan", ["vxi11", "hislip"])
def test_a_connection_that_closes_is_seen_at_once_and_not_as_a_timeout(lan):
    with serving(Canned(b"A,B,C,D", {}), lan=lan) as endpoint:
        link = Link(bench(meter=METERS["rs_nrp"] | {"resource": endpoint.visa}).meter)
        link.open()
        link.send(b"NO?\n")
    with pytest.raises(InstrumentError, match=r"link dropped \(.*(closed|reset|pipe)"):
        link.read_until(b"\n")


@needs_pty
def test_a_serial_port_is_not_reconfigured_once_it_is_in_use(monkeypatch):
    with meter_rig(Voltmeter(lambda: 1.0), METERS["voltmeter"], pty=True) as look:
        monkeypatch.setattr(serial.Serial, "_reconfigure_port", reconfigure := MagicMock())
        assert dbm(look(2)) == pytest.approx(-40)
    assert reconfigure.call_count == 0


@needs_pty
def test_a_silent_voltmeter_on_rs232_suggests_the_other_framing():
    device = Device()
    device.answer = lambda line: b""
    table = METERS["voltmeter"] | {"timeout_s": 0.02, "recovery_s": 0}
    with pytest.raises(InstrumentError, match='try data_bits = 7 and parity = "even"'):
        meter_rig(device, table, pty=True).__enter__()


def failure_to_open(resource, monkeypatch, vendors=False, lacking=(), **keys):
    """The message, and the libraries that were tried, on a computer with no such instrument."""
    tried = []

    def manager(library):
        tried.append(library)
        module = "pyvisa.ctwrapper" if vendors and library != "@py" else "pyvisa_py.highlevel"
        visalib = type("Library", (), {"__module__": module})()
        return SimpleNamespace(
            visalib=visalib, open_resource=MagicMock(side_effect=OSError(module))
        )

    monkeypatch.setattr("pyvisa.ResourceManager", manager)
    monkeypatch.setattr(visa, "find_spec", lambda name: name not in lacking)
    monkeypatch.setattr(visa, "_has_libusb", lambda: "libusb" not in lacking)
    hardware = bench(meter=METERS["rs_nrp"] | {"resource": resource} | keys)
    with pytest.raises(InstrumentError) as caught:
        open_rig(hardware, array=Idle()).__enter__()
    return str(caught.value), tried


@pytest.mark.parametrize(
    ("resource", "lacking", "advice"),
    [
        ("USB0::1::2::A::INSTR", ["usb", "libusb"], "pip install pyusb"),
        ("USB0::1::2::B::INSTR", ["libusb"], "pip install libusb-package"),
        ("USB0::1::2::C::INSTR", [], "No USB instrument at this address"),
        ("GPIB7::22::INSTR", ["gpib", "gpib_ctypes"], "linux-gpib"),
        ("RSNRP::0x0003::1::INSTR", [], "R&S VISA"),
    ],
)
def test_the_one_thing_that_is_missing_is_named(resource, lacking, advice, monkeypatch):
    message, _ = failure_to_open(resource, monkeypatch, lacking=lacking)
    assert advice in message
    assert message.count("pip install") <= 1


@pytest.mark.parametrize(
    ("resource", "keys", "libraries"),
    [
        ("USB0::1::2::D::INSTR", {}, ["", "@py"]),
        ("GPIB7::23::INSTR", {"visa_library": "@ivi"}, ["@ivi"]),
        ("ASRL-never-opened", {}, ["@py"]),
    ],
)
def test_a_vendors_visa_comes_first_where_it_owns_the_device(
    resource, keys, libraries, monkeypatch
):
    message, tried = failure_to_open(resource, monkeypatch, vendors=True, lacking=["usb"], **keys)
    assert (tried, "pip install" in message) == (libraries, False)
