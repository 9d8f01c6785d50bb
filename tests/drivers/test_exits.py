"""The RF goes off on the ways out of a process that pass no `finally`."""

import faulthandler
import logging
import math
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from beambench.drivers import open_rig
from beambench.drivers.process import exits, shutdown
from beambench.drivers.sim import emulate

from .benches import Idle, bench, faulty_rig, still_scene
from .test_rig import BROADSIDE, WITH_SOURCE, Switch

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")

CHILD = """if True:
    import sys, threading
    from beambench.drivers import Hardware, open_rig
    def measure():
        hardware = Hardware.model_validate_json(sys.argv[1])
        with open_rig(hardware) as rig:
            print("on", flush=True)
            while True:
                rig.measure(hardware.array.realise([1] * 16), 1)
    if sys.argv[2] == "main":
        measure()
    threading.Thread(target=measure, daemon=sys.argv[2] == "daemon").start()
    sys.stdin.read()"""


@pytest.mark.parametrize(("thread", "status"), [("main", 143), ("worker", -15), ("daemon", 0)])
def test_rf_goes_off_when_the_process_ends(thread, status):
    scene = still_scene(WITH_SOURCE)
    with emulate(WITH_SOURCE, scene) as served:
        command = [sys.executable, "-c", CHILD, served.model_dump_json(), thread]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(command, text=True, **pipes) as child:
            line, level_db = child.stdout.readline(), scene.level_db
            if status:
                child.terminate()
                child.wait(60)
            complaints = child.communicate(timeout=60)[1]
    assert (line, level_db) == ("on\n", 0)
    assert (child.returncode, scene.level_db, complaints) == (status, -math.inf, "")


def test_rf_goes_off_though_every_log_message_fails(caplog, monkeypatch):
    def closed_terminal(record):
        raise OSError(5, "Input/output error")

    with caplog.at_level(logging.DEBUG, "beambench"), faulty_rig(WITH_SOURCE, None) as (_, scene):
        monkeypatch.setattr(caplog.handler, "emit", closed_terminal)
    assert scene.level_db == -math.inf


def test_rf_goes_off_while_another_thread_waits_for_a_meter(monkeypatch):
    monkeypatch.setattr(shutdown, "LOOK_WAIT_S", 0.01)
    source, meter, reading, answer = Switch(), Idle(), threading.Event(), threading.Event()
    meter.read_watts = lambda: reading.set() or answer.wait(60)
    with open_rig(bench(), array=Idle(), meter=meter, source=source) as rig:
        with ThreadPoolExecutor(1) as pool:
            look = pool.submit(rig.measure, BROADSIDE, 1)
            reading.wait(60)
            exits._rescue_at_exit()
            assert (source.history, look.done()) == ([False, True, False], False)
            answer.set()
        with pytest.raises(SystemExit):
            rig.measure(bench().array.realise(np.ones(16)), 1)
    assert source.history == [False, True, False]


def test_a_thread_that_cannot_watch_for_signals_is_warned(caplog, monkeypatch):
    def refuse(*arguments, **options):
        raise RuntimeError("not here")

    def run():
        with open_rig(bench(), array=Idle(), meter=Idle(), source=Switch()):
            return list(caplog.messages)

    monkeypatch.setattr(faulthandler, "register", refuse)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    with ThreadPoolExecutor(1) as pool:
        (warning,) = pool.submit(run).result()
    assert "the RF may stay on" in warning
