"""A serial port that another program has locked is left exactly as it was."""

import os
import select
import subprocess
import sys
from contextlib import contextmanager

import pytest
import serial

from beambench.drivers import InstrumentError
from beambench.drivers.links.link import Link
from beambench.drivers.process import port_locks

from .benches import METERS, bench

termios = pytest.importorskip("termios", reason="Windows lets only one program open a port")

LOCKS = {
    "flock": "fcntl.flock(port, fcntl.LOCK_EX)",
    "shared flock": "fcntl.flock(port, fcntl.LOCK_SH)",
    "lockf": "fcntl.lockf(port, fcntl.LOCK_EX)",
    "TIOCEXCL": "fcntl.ioctl(port, termios.TIOCEXCL)",
    "UUCP": "open(note, 'w').write(f'{os.getpid():10} minicom\\n')",
    "binary UUCP": "open(note, 'wb').write(os.getpid().to_bytes(4, sys.byteorder))",
}
both_ways = pytest.mark.parametrize("way", ["port", "VISA"])


@pytest.fixture
def pty(tmp_path, monkeypatch):
    """The instrument's end, the port's end, a link to the port, and its UUCP lock file."""
    monkeypatch.setattr(port_locks, "UUCP_FOLDERS", [tmp_path])
    instrument, port = os.openpty()
    (link := tmp_path / "by-id").symlink_to(name := os.ttyname(port))
    yield instrument, port, link, tmp_path / f"LCK..{name.removeprefix('/dev/').replace('/', '_')}"
    os.close(port)
    os.close(instrument)


@contextmanager
def opened(way, path):
    driver, resource = ("tinysa", str(path)) if way == "port" else ("rs_nrp", f"ASRL{path}::INSTR")
    link = Link(bench(meter=METERS[driver] | {"resource": resource}).meter)
    link.open()
    try:
        yield link
    finally:
        link.close()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not list their locks")
@both_ways
@pytest.mark.parametrize("lock", LOCKS)
def test_a_locked_port_gets_no_byte_and_keeps_its_settings(pty, way, lock, monkeypatch):
    instrument, port, path, note = pty
    code = f"""if True:
        import fcntl, os, sys, termios
        port, note = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY), sys.argv[2]
        {LOCKS[lock]}
        input("held")"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-S", "-c", code, path, note], **pipes) as other:
        assert other.stdout.read(4) == b"held"
        settings, opens, system_open = termios.tcgetattr(port), [], os.open
        monkeypatch.setattr(os, "open", lambda *given: opens.append(given) or system_open(*given))
        with pytest.raises(InstrumentError, match=r"locked by|busy"), opened(way, path) as link:
            link.send(b"*IDN?\n")
        assert termios.tcgetattr(port) == settings
        assert not select.select([instrument], [], [], 0)[0]
        assert len(opens) == (lock == "TIOCEXCL")  # an open raises DTR, unless it is refused


@both_ways
def test_a_port_is_locked_while_it_is_open_and_a_dead_programs_file_is_ignored(pty, way):
    instrument, _, path, note = pty
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        note.write_text(f"{ended.pid:10}\n")
    with opened(way, path) as link:
        link.send(b"ours")
        assert os.read(instrument, 4) == b"ours"
        with pytest.raises(serial.SerialException, match="exclusively lock"):
            serial.Serial(str(path), exclusive=True)
    serial.Serial(str(path), exclusive=True).close()


@both_ways
def test_a_port_that_this_program_has_locked_is_refused_too(pty, way):
    with serial.Serial(str(pty[2]), exclusive=True), pytest.raises(InstrumentError, match="locked"):
        opened(way, pty[2]).__enter__()


def test_two_roles_may_share_an_instrument_through_visa(pty):
    with opened("VISA", pty[2]), opened("VISA", pty[2]) as second:
        second.send(b"both")
        assert os.read(pty[0], 4) == b"both"
