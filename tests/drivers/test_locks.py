"""One run owns a bench, however its resources are spelt."""

import itertools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.process import locks
from beambench.drivers.process.locks import identities, locked
from beambench.drivers.sim import emulate
from beambench.hil import Bench, run_campaign
from beambench.hil.procedures import calibration

from ..hil.benches import WIRED, Chamber, sim
from .benches import ARRAYS, METERS, Script, bench, still_scene

# Each row is one instrument. Nothing is opened.
SPELLINGS = [
    (
        "TCPIP::127.0.0.1::5025::SOCKET",
        "tcpip0::localhost::inst0::instr",
        "TCPIP::LOCALHOST::INSTR",
        "TCPIP::127.0.0.1",
        "TCPIP1::127.0.0.1::hislip0,4880::INSTR",
        "socket://localhost:5025",
        "ip:127.0.0.1",
        "ip:localhost:30431",
        "127.0.0.1",
    ),
    ("TCPIP::127.0.0.2::INSTR",),
    ("ip:127.0.0.1:50901",),
    ("TCPIP::[::1]::6000::SOCKET", "socket://[::1]:6000"),
    ("socket://127.0.0.1:4001", "ASRLsocket://localhost:4001::INSTR", "rfc2217://127.0.0.1:4001"),
    ("TCPIP::127.0.0.1::4002::SOCKET", "TCPIP::127.0.0.1,4002::INSTR"),
    ("TCPIP::127.0.0.1::gpib0,5::INSTR", "TCPIP0::localhost::GPIB0,5"),
    ("TCPIP::127.0.0.1::gpib0,6::INSTR",),
    ("COM3", "com3", "ASRL3::INSTR", "ASRLCOM3::INSTR", r"\\.\COM3"),
    ("COM13",),
    ("/dev/ttyUSB0", "ASRL/dev/ttyUSB0::INSTR", "/dev/../dev/ttyUSB0", "spy:///dev/ttyUSB0"),
    ("/dev/cu.usbmodem1", "/dev/tty.usbmodem1"),
    ("USB0::0x0AAD::0x0138::100001::INSTR", "usb::2733::312::100001::0", "RSNRP::0x0138::100001"),
    ("USB0::0x0AAD::0x0138::100002::INSTR",),
    ("GPIB::22", "GPIB0::22::INSTR"),
    ("GPIB1::22::INSTR",),
]


def test_spellings_share_a_lock_exactly_when_they_reach_one_instrument():
    named = [(row, text, identities(text)) for row, texts in enumerate(SPELLINGS) for text in texts]
    for (row, text, keys), (other_row, other, other_keys) in itertools.combinations(named, 2):
        assert bool(keys & other_keys) == (row == other_row), (text, other)


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_a_link_to_a_port_is_that_port(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    assert identities(f"{tmp_path}/by-id") == identities(f"ASRL{tmp_path}/ttyUSB0::INSTR")


def test_a_second_run_is_refused_before_it_sends_anything():
    hardware, script = bench(ARRAYS["serial"], METERS["rs_nrp"]), Script()
    with emulate(hardware, still_scene(hardware), faults=script) as served:
        other_spelling = served.meter.resource.replace("127.0.0.1", "localhost")
        with (
            locked({"meter": other_spelling}),
            pytest.raises(InstrumentError, match=f"meter rs_nrp.*in use by process {os.getpid()}"),
        ):
            open_rig(served).__enter__()
        assert script.heard == []
        with open_rig(served) as rig:
            assert rig.errors() == []


def test_a_killed_run_leaves_no_lock(tmp_path):
    resources = {"array": str(tmp_path / "port"), "meter": f"ASRL{tmp_path}/port::INSTR"}
    code = f"""if True:
        from beambench.drivers.process.locks import locked
        with locked({resources}):
            input("held")"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        assert child.stdout.read(4) == b"held"
        with pytest.raises(InstrumentError, match="in use by process"):
            locked(resources).__enter__()
        child.kill()
    with locked(resources), pytest.raises(InstrumentError, match=f"process {os.getpid()} "):
        locked(resources).__enter__()


def test_a_run_that_cannot_lock_goes_on_with_a_warning(tmp_path, monkeypatch, caplog):
    (tmp_path / "a file").touch()
    monkeypatch.setattr(locks, "_folder", lambda: tmp_path / "a file")
    with locked({"meter": "COM3"}):
        assert "meter cannot be locked" in caplog.text


def is_free(resource):
    """As another thread finds it, which is treated as another process is."""

    def take():
        with suppress(InstrumentError), locked({"meter": resource}):
            return True
        return False

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(take).result()


@pytest.mark.parametrize("job", ["campaign", "calibration"])
def test_the_bench_stays_ours_between_runs(job, tmp_path, monkeypatch):
    chamber, free = Chamber(), []
    port = str(tmp_path / "port")
    table = {"driver": "python", "factory": "lab:meter", "options": {"resource": port}}
    monkeypatch.setitem(sys.modules, "lab", SimpleNamespace(meter=lambda resource: chamber))
    changes = {"array.driver": "python", "estimator.method": "off", "sequence.looks": 2}
    wired = sim(changes | {"meter": table})

    def between(*_):
        free.append(is_free(port))
        with open_rig(wired, array=chamber), pytest.raises(InstrumentError, match="in use"):
            open_rig(wired, array=chamber).__enter__()  # the caller may use it, once at a time

    if job == "campaign":
        sweep = {"labels.n": [1, 2]}
        run_campaign(wired, tmp_path, sweep=sweep, before=between, array=chamber)
    else:
        monkeypatch.setattr(calibration, "fit_run", between)
        monkeypatch.setattr(calibration, "calibration_from_runs", lambda *_: MagicMock(text=""))
        calibration.calibrate(wired, tmp_path / "c.json", move=between, array=chamber)
    assert (free, is_free(port)) == ([False, False], True)


def test_a_rehearsal_reserves_nothing_and_a_refused_campaign_leaves_nothing(tmp_path):
    wired = Bench.parse(WIRED).changed({"estimator.method": "off", "sequence.looks": 1})
    wired = wired.changed({"array.resource": str(tmp_path / "port"), "campaign": {"repeats": 1}})
    with locked({"array": wired.array.resource}):
        with pytest.raises(InstrumentError, match="in use by process"):
            run_campaign(wired, tmp_path / "night", meter=Chamber())
        assert run_campaign(wired, tmp_path / "night", simulate=True)[0].outcome == "done"
