"""The driver, and the emulator, against Hamlib's own rotctld with its dummy and real backends."""

import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.sim.device import Device
from beambench.drivers.sim.registry import emulator

from ..benches import Idle, serving
from .tables import WIRED, chamber, controller, turntable

real = pytest.mark.skipif(not shutil.which("rotctld"), reason="needs libhamlib-utils")


@contextmanager
def daemon(*options):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen(["rotctld", *options, "-T", "127.0.0.1", "-t", str(port)]) as process:
        try:
            for _ in range(500):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.01)
            yield port
        finally:
            process.kill()


@pytest.fixture
def port():
    with daemon("-m", "1") as port:
        yield port


class Yaesu(Device):
    """A GS-232B, which is at once wherever it is sent."""

    ending = b"\r"

    def __init__(self):
        self.goals = [120]

    def answer(self, line):
        if goal := re.fullmatch(rb"W(\d{3}) \d{3}", line):
            self.goals.append(int(goal[1]))
        return b"AZ=%03d  EL=000\r\n" % self.goals[-1] * (line == b"C2")


@contextmanager
def backend(model, device, *options):
    with (
        serving(device, pty=True) as wire,
        daemon("-m", model, "-r", wire.address, *options) as port,
    ):
        table = WIRED["rotctld"] | {"resource": f"socket://127.0.0.1:{port}"}
        hardware = turntable(table, azimuth_limits_deg=[-150, 150], tolerance_deg=1)
        with open_rig(hardware, array=Idle(), meter=Idle()) as rig:
            yield rig


def ask(port, command):
    with socket.create_connection(("127.0.0.1", port), timeout=10) as link:
        link.sendall(f"{command}\n".encode())
        reply = b""
        while b"RPRT" not in reply or not reply.endswith(b"\n"):
            reply += link.recv(4096)
        return reply


@real
def test_moves_on_the_real_daemon(port):
    table = WIRED["rotctld"] | {"resource": f"socket://127.0.0.1:{port}"}
    hardware = turntable(table, elevation_limits_deg=[-10, 10], run_up_deg=0.3)
    ask(port, "+P 300 0")  # as a killed run might leave it
    with open_rig(hardware, array=Idle(), meter=Idle()) as rig:
        assert rig.identities["positioner"] == "rotctld: Dummy rotator"
        assert ask(port, "+p") == ask(port, "+p")
        assert rig.move(-0.4, 0.7) == (-0.4, 0.7)
        assert b"Azimuth: -0.40\nElevation: 0.70" in ask(port, "+p")
        with pytest.raises(ValueError, match=r"set in the controller = \[0, 10\]"):
            rig.move(0, -5)


@real
@pytest.mark.parametrize("command", ["+p", "+S", "+P 1.5 0", "+P 999 0", "P 0 -1", "S"])
def test_the_emulator_answers_as_the_real_daemon_does(port, command):
    hardware = turntable(WIRED["rotctld"])
    emulated = emulator(hardware.positioner, chamber(hardware))
    assert emulated.answer(command.encode()) == ask(port, command)


def stays_above_the_stop(rig, offset):
    """The rotator's own 0° is at minus the offset. Even a run-up must not go below it."""
    with pytest.raises(ValueError, match="set in the controller"):
        rig.move(-offset - 1)
    assert rig.move(-offset + 1) == (-offset + 1, 0)


@real
@pytest.mark.parametrize("offset", [0, 100, -20])
def test_a_real_yaesu_backend_is_sent_nothing_that_it_would_wrap(offset, caplog):
    with backend("603", yaesu := Yaesu(), "-o", str(offset)) as rig:
        stays_above_the_stop(rig, offset)
    assert max(yaesu.goals[1:]) <= 2
    assert "long way round" in caplog.text


@pytest.mark.parametrize("offset", [0, 20])
def test_nor_is_the_emulated_one(offset):
    with controller(WIRED["rotctld"], azimuth_limits_deg=[0, 80]) as (device, _, opened):
        device.offset_deg = offset
        with opened(azimuth_limits_deg=[-80, 80]) as rig:
            stays_above_the_stop(rig, offset)
        assert device.table.position() == [1]
        device.answer(b"P %d 0" % (-offset - 2))
        assert device.table.motors[0].target_deg == 358


@real
def test_with_zero_in_the_south_it_stays_on_its_side_of_the_stop():
    with backend("603", yaesu := Yaesu(), "-C", "south_zero=1") as rig:
        assert rig.direction_deg == (300, 0)
        with pytest.raises(ValueError, match="set in the controller"):
            rig.move(140)
    assert yaesu.goals == [120]


@real
def test_a_real_backend_that_cannot_stop_is_refused():
    with pytest.raises(InstrumentError, match="lacks the command"), backend("801", Yaesu()):
        pass


def test_so_is_an_emulated_one():
    with controller(WIRED["rotctld"]) as (device, _, opened):
        device.model = 801
        with pytest.raises(InstrumentError, match="lacks the command"), opened():
            pass
