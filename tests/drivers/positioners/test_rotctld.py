"""The driver, and the emulator, against Hamlib's own rotctld with its dummy rotator."""

import shutil
import socket
import subprocess
import time

import pytest

from beambench.drivers import open_rig
from beambench.drivers.sim.registry import emulator

from ..benches import Idle
from .tables import WIRED, chamber, turntable

pytestmark = pytest.mark.skipif(not shutil.which("rotctld"), reason="needs libhamlib-utils")


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as daemon:
        try:
            for _ in range(500):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.01)
            yield port
        finally:
            daemon.kill()


def ask(port, command):
    with socket.create_connection(("127.0.0.1", port), timeout=10) as link:
        link.sendall(f"{command}\n".encode())
        reply = b""
        while b"RPRT" not in reply or not reply.endswith(b"\n"):
            reply += link.recv(4096)
        return reply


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


@pytest.mark.parametrize("command", ["+p", "+S", "+P 1.5 0", "+P 999 0", "P 0 -1", "S"])
def test_the_emulator_answers_as_the_real_daemon_does(port, command):
    hardware = turntable(WIRED["rotctld"])
    emulated = emulator(hardware.positioner, chamber(hardware))
    assert emulated.answer(command.encode()) == ask(port, command)
