"""The RF goes off on the ways out of a process that pass no `finally`."""

import ctypes
import faulthandler
import json
import logging
import math
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import ANY

import numpy as np
import pytest

from beambench.drivers import open_rig
from beambench.drivers.process import awake, exits, shutdown, signals
from beambench.drivers.sim import Faults, emulate, simulated_rig
from beambench.hil.measure.interrupts import stop_on_signals

from .benches import Idle, bench, faulty_rig, still_scene
from .test_rig import BROADSIDE, WITH_SOURCE, Switch

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
windows_only = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")

# It measures with a meter that never answers, and ends in the way that its input gives as code.
CHILD = """if True:
    import ctypes, os, signal, sys, threading
    from beambench.drivers import Hardware, open_rig
    def measure():
        hardware = Hardware.model_validate_json(sys.argv[1])
        with open_rig(hardware) as rig:
            rig.measure(hardware.array.realise([1] * 16), 1)
    def send(name):
        os.kill(os.getpid(), getattr(signal, name))
    def tell_window(*message):
        user32 = ctypes.windll.user32
        window, process = None, ctypes.c_ulong()
        while process.value != os.getpid():  # its thread may not have made it yet
            window = ctypes.c_void_p(user32.FindWindowExW(None, window, "beambench", None))
            user32.GetWindowThreadProcessId(window, ctypes.byref(process))
        user32.SendMessageW(window, *message, 0)
    def end():
        exec(input())
    if sys.platform == "win32":
        kernel32, tell_console = ctypes.windll.kernel32, ctypes.windll.kernelbase.CtrlRoutine
        kernel32.SetConsoleCtrlHandler(None, False)  # a parent may have Ctrl-C switched off
    else:
        import resource
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGQUIT, signal.SIG_DFL)  # a background job ignores it
    if sys.argv[2] == "main":
        threading.Thread(target=end, daemon=True).start()
        try:
            measure()
        except KeyboardInterrupt:
            sys.exit(130)
    threading.Thread(target=measure, daemon=sys.argv[2] == "daemon").start()
    end()"""


class MuteMeter(Faults):
    def __init__(self):
        super().__init__(0)
        self.scene, self.waiting = still_scene(WITH_SOURCE), threading.Event()

    def choose(self, role, command):
        if role == "meter" and self.scene.level_db == 0 and b"?" in command:
            self.waiting.set()
        return "missing" if role == "meter" and self.waiting.is_set() else None


def on(system, *case):
    return pytest.param(*case, marks=system)


@pytest.mark.parametrize(
    ("thread", "ending", "status"),
    [
        ("daemon", "pass", 0),
        on(posix_only, "main", "send('SIGQUIT')", 131),
        on(posix_only, "worker", "send('SIGTERM')", -15),
        on(posix_only, "worker", "send('SIGALRM')", -14),
        on(windows_only, "main", "kernel32.GenerateConsoleCtrlEvent(0, 0)", 130),  # Ctrl-C
        # Wine sends no other event, so these call what Windows itself would call.
        on(windows_only, "main", "tell_console(1)", 149),  # Ctrl-Break
        on(windows_only, "worker", "tell_console(1)", ANY),
        on(windows_only, "main", "tell_console(2)", ANY),  # it closes
        on(windows_only, "worker", "tell_window(0x16, 1); os._exit(7)", 7),  # a log-off
        on(windows_only, "main", "tell_window(0x10, 0)", 130),  # taskkill
    ],
)
def test_rf_goes_off_when_the_process_ends_during_a_long_wait(thread, ending, status):
    meter = MuteMeter()
    with emulate(WITH_SOURCE, meter.scene, faults=meter) as served:
        hardware = served.model_dump(mode="json")
        hardware["meter"]["timeout_s"] = 3600
        command = [sys.executable, "-c", CHILD, json.dumps(hardware), thread]
        options = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        options["creationflags"] = getattr(subprocess, "CREATE_NEW_CONSOLE", 0)
        with subprocess.Popen(command, text=True, **options) as child:
            try:
                while not (rf_was_on := meter.waiting.wait(0.01)) and child.poll() is None:
                    pass
                complaints = child.communicate(ending, timeout=30)[1]
            finally:
                child.kill()
    assert (rf_was_on, meter.scene.level_db, child.returncode) == (True, -math.inf, status)
    assert complaints in ("", "the process is ending\n")  # a main thread may yet say so


@posix_only
def test_the_signals_that_are_caught_are_those_that_end_a_shell():
    suspending = {signal.SIGSTOP, signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU}
    beyond_help = {signal.SIGKILL, signal.SIGSEGV, signal.SIGBUS, signal.SIGILL, signal.SIGFPE}
    for number in signal.valid_signals() - suspending - beyond_help:
        if signal.getsignal(number) is signal.SIG_DFL:
            ended = subprocess.run(["sh", "-c", f"ulimit -c 0; kill -{int(number)} $$"]).returncode
            assert bool(ended) == (number in signals.ENDING), number


@posix_only
def test_the_programs_own_handlers_stay(tmp_path):
    heard, source = [], Switch()
    usual = signal.signal(signal.SIGUSR1, lambda number, _: heard.append(number))
    with (tmp_path / "stack").open("w") as stack:
        faulthandler.register(signal.SIGUSR2, stack)  # which `signal.getsignal` does not show
        try:
            with (
                stop_on_signals(stop := threading.Event()),
                open_rig(bench(), array=Idle(), meter=Idle(), source=source),
            ):
                signal.raise_signal(signal.SIGUSR1)
                signal.raise_signal(signal.SIGUSR2)
                assert (heard, stop.is_set()) == ([signal.SIGUSR1], False)
                signal.raise_signal(signal.SIGVTALRM)
        finally:
            faulthandler.unregister(signal.SIGUSR2)
            signal.signal(signal.SIGUSR1, usual)
    assert (stop.is_set(), signal.getsignal(signal.SIGVTALRM)) == (True, signal.SIG_DFL)
    assert "test_the_programs_own_handlers_stay" in (tmp_path / "stack").read_text()


@posix_only
def test_only_a_real_bench_keeps_the_computer_awake_and_only_while_it_is_open(monkeypatch):
    children, start = [], subprocess.Popen
    monkeypatch.setattr(awake, "_inhibitor", lambda: ["env"])

    def noted(command, **options):
        child = start(command, **options)
        if command[0] == "env":  # loading PyVISA starts other programs
            children.append(child)
        return child

    monkeypatch.setattr(subprocess, "Popen", noted)
    with simulated_rig(WITH_SOURCE, still_scene(WITH_SOURCE), wire=True):
        assert children == []
    with open_rig(bench(), array=Idle(), meter=Idle()):
        assert children[0].poll() is None
    assert children[0].poll() is not None
    with open_rig(bench(), array=Idle(), meter=Idle()):
        children[1].stdin.close()  # as the system does if this process is killed
        assert children[1].wait(60) == 0
    monkeypatch.setattr(awake, "_inhibitor", lambda: ["no-such-program"])
    with open_rig(bench(), array=Idle(), meter=Idle()) as rig:
        assert rig.measure(BROADSIDE, 1).status == "good"


@windows_only
def test_windows_is_kept_awake_while_a_bench_is_open():
    def is_kept_awake():
        ask = ctypes.windll.kernel32.SetThreadExecutionState
        ask(state := ask(ctypes.c_uint32(0x80000000)))
        return bool(state & 1)

    ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint32(0x80000000))
    with open_rig(bench(), array=Idle(), meter=Idle()):
        assert is_kept_awake()
    assert not is_kept_awake()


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


@posix_only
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
