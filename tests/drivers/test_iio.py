"""The link through the real libiio, and the emulator of iiod as libiio and pyadi-iio see it."""

import socket
import sys
import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.errors import AbsentError, NoAnswerError
from beambench.drivers.links.iio import IioLink, IioSettings
from beambench.drivers.process.stops import Stopped, obeying
from beambench.drivers.sim import simulated_rig
from beambench.drivers.sim.iiod import Iiod, IiodEndpoint, IioDevice
from beambench.drivers.sim.server import Server

from .benches import IIO, Idle, Script, assert_true_readings, bench, needs_libiio, still_scene


class Converter(IioDevice):
    """Each sample is its level at the time, plus its channel's number."""

    def __init__(self):
        attributes = {"level": "0", "in voltage0 gain": "3.000000 dB", "debug mode": "fast"}
        super().__init__("adc", attributes, "Left", scan=["voltage0", "voltage1", "voltage2"])

    def write(self, key, text):
        super().write(key, str(int(text)))

    def samples(self, channels, count):
        return np.tile(channels, (count, 1)) + int(self.attributes["level"])


@contextmanager
def board(faults=None):
    with Server() as server:
        server.add(wire := IiodEndpoint("meter", Iiod([Converter()], {"hw_model": "X"}), faults, 9))
        server.start()
        yield wire.address


def link_to(uri, timeout_s=20):
    return closing(IioLink(IioSettings(driver="any", resource=uri, timeout_s=timeout_s)))


@needs_libiio
def test_attributes_registers_and_fresh_samples(capfd):
    with board() as uri, link_to(uri) as link:
        link.open()
        assert (link.fact("hw_model"), link.fact("hw_serial")) == ("X", "")
        assert (link.number("left", "in voltage0 gain"), link.read("adc", "debug mode")) == (
            3,
            "fast",
        )
        assert link.has("adc")
        assert not link.has("dac")
        assert not link.has("adc", "out voltage0 gain")
        link.set_register("adc", 0x80000088, 4)
        assert (link.register("adc", 0x80000088), link.register("adc", 1)) == (4, 0)
        for level in (-100, 200):
            link.write("adc", "level", level)
            samples = link.capture("adc", ["voltage0", "voltage2"], 50_000)
            assert (samples == [level, level + 2]).all()
        with pytest.raises(InstrumentError, match=r"level, 1.5.*Invalid argument.*refused"):
            link.write("adc", "level", 1.5)
        with pytest.raises(InstrumentError, match="adc has no attribute in voltage1 gain"):
            link.read("adc", "in voltage1 gain")
        with pytest.raises(InstrumentError, match=r"fast.*expected a number"):
            link.number("adc", "debug mode")
    assert capfd.readouterr().err == ""


@needs_libiio
@pytest.mark.parametrize(("blocks", "expected"), [(4, [0, 0, 0, 0, 2]), (1, [0, 2, 3, 4, 5])])
def test_the_kernels_queue_is_stale(blocks, expected):
    import iio

    with board() as uri:
        device = iio.Context(uri).find_device("adc")
        device.find_channel("voltage0").enabled = True
        device.set_kernel_buffers_count(blocks)
        buffer, seen = iio.Buffer(device, 8), []
        for level in range(1, 6):
            device.attrs["level"].value = str(level)
            buffer.refill()
            seen.append(buffer.read()[0])
        del buffer, device
    assert seen == expected


@needs_libiio
@pytest.mark.parametrize("kind", ["missing", "dropped"])
def test_a_lost_reply_is_silence_and_opening_again_mends_it(kind):
    with board(script := Script()) as uri, link_to(uri, timeout_s=0.5) as link:
        link.open()
        script.arm("meter", kind, b"READBUF")
        with pytest.raises(NoAnswerError, match="capture"):
            link.capture("adc", ["voltage1"], 4)
        link.open()
        assert link.capture("adc", ["voltage1"], 4).tolist() == [[1]] * 4


@needs_libiio
def test_a_stop_ends_the_wait_for_libiio():
    class StopsAndIsSilent(Script):
        def choose(self, role, command):
            if command.startswith(b"READ "):
                stop.set()
            return "missing" if stop.is_set() else None

    stop = threading.Event()
    with board(StopsAndIsSilent()) as uri, link_to(uri, timeout_s=3600) as link, obeying(stop):
        link.open()
        with pytest.raises(Stopped):
            link.read("adc", "level")


@needs_libiio
def test_a_dead_port_is_absent():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        uri = f"ip:127.0.0.1:{listener.getsockname()[1]}"
    with link_to(uri) as link, pytest.raises(AbsentError, match=r"refused.*Check `resource`"):
        link.open()


def test_without_libiio_its_extra_is_named_and_a_simulation_still_runs(monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", None)
    hardware = bench(IIO | {"resource": "usb:never.opened"})
    with pytest.raises(InstrumentError, match=r"cannot import iio.*beambench\[iio\]"):
        open_rig(hardware, meter=Idle()).__enter__()
    with simulated_rig(hardware, scene := still_scene(hardware), wire=True) as rig:
        assert_true_readings(rig, scene, hardware)
