"""Any mix of mishaps, on every positioner, judged by where the emulated motor truly is.

The real drivers talk to the emulators through a port in memory, on a clock that only waits move. So
a table turns at a real speed, a mishap strikes at a chosen command, and a failure repeats.
"""

import io
import json
import os
import re
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.links.link import port_opener
from beambench.drivers.process.stops import obeying
from beambench.drivers.sim.registry import emulator

from ..benches import Idle
from .tables import WIRED, chamber, look, turntable

EXAMPLES = int(os.environ.get("BEAMBENCH_MISHAP_EXAMPLES", "8"))  # for each positioner
LIMIT_DEG = 80
UNSEEN_DEG = 1.5  # a restart in the last short step to zero, or within the tolerance of zero
CASES = {
    **WIRED,
    "maturo": WIRED["maturo"] | {"command_gap_s": 0.1},
    "grbl that homes": WIRED["grbl"] | {"home": True},
    "grblHAL": WIRED["grbl"],
    "python": WIRED["rotctld"],  # whose driver is passed in, as a lab's own would be
}
ON_SERIAL_PORTS = {"grbl": "{}", "ets_emcenter": "ASRL{}::INSTR"}
RESTARTS = ("restart", "silent restart", "restart and drop")
START_UP_S = 0.5
READS_POSITION = re.compile(rb"\+p|CP|RP")
ANGLES = st.sampled_from([0, 0, 2, -3, 8, -8, 40, -40, 72, -72])
MISHAPS = st.tuples(
    st.sampled_from([None, "drop", "lost reply", "interrupt", "kill", *RESTARTS]),
    st.integers(0, 12) | st.integers(0, 60),  # commands that pass first
)


class Killed(BaseException):
    """From here on, the process sends nothing."""


class Clock:
    now, strftime = 1e3, time.strftime

    def monotonic(self):
        return self.now

    perf_counter = time = monotonic

    def sleep(self, seconds):
        self.now += max(seconds, 1e-6)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for name, module in list(sys.modules.items()):
        if name.startswith("beambench.drivers."):
            for attribute in ("time", "monotonic", "perf_counter"):
                if (real := getattr(module, attribute, None)) is time:
                    monkeypatch.setattr(module, attribute, clock)
                elif real is getattr(time, attribute):
                    monkeypatch.setattr(module, attribute, clock.monotonic)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    monkeypatch.setattr("os.fsync", lambda _: None)
    return clock


class Lab(RuleBasedStateMachine):
    """The table, its operator, and the port through which a run reaches the controller."""

    streams = True

    def __init__(self, case, clock):
        super().__init__()
        self.case, self.clock, self.is_grbl = case, clock, case.startswith("grbl")
        self.rig, self.run, self.stop = None, ExitStack(), threading.Event()
        self.mishap, self.replies, self.killed = (None, 0), b"", False
        self.deaf_until, self.furthest_deg, self.sent_after_stop = 0.0, 0.0, []
        self.in_doubt = False  # whether a run has had any reason to refuse
        self.asked, self.around = False, ExitStack()
        self.home = Path(self.around.enter_context(tempfile.TemporaryDirectory()))
        patch = self.around.enter_context(pytest.MonkeyPatch.context())
        patch.setattr(Path, "home", lambda: self.home)
        self.around.callback(port_opener.reset, port_opener.set(self.open))
        self.port = self.home / "ttyUSB0"
        self.port.touch()

    @initialize(speed=st.sampled_from([6, 40]))
    def set_up(self, speed):
        hardware = self.hardware()
        self.device = emulator(hardware.positioner, chamber(hardware, turning_deg_per_s=speed))
        self.device.hal = self.case == "grblHAL"
        (self.motor,) = self.device.table.motors

    def teardown(self):
        with self.around:
            self.end_run()
        assert self.furthest_deg <= LIMIT_DEG
        assert not self.sent_after_stop

    def hardware(self):
        table = CASES[self.case]
        if sys.platform != "win32" and table["driver"] in ON_SERIAL_PORTS:
            table = table | {"resource": ON_SERIAL_PORTS[table["driver"]].format(self.port)}
        return turntable(table, position_file=None)

    def open(self, _settings):
        self.replies = b""
        self.device.hang_up()
        return self

    def close(self):
        pass

    def read(self, timeout_s):
        data, self.replies = self.replies, b""
        self.clock.sleep(1e-3 if data else timeout_s)
        return data

    def write(self, data, timeout_s):
        kind, later = self.mishap
        # Only GRBL has a guard against a restart so quick that the very next command is obeyed.
        quick = kind == "silent restart" and not self.is_grbl
        if not (quick and later == 0 and not READS_POSITION.search(data)):
            self.mishap, kind = (kind, later - 1), None if later else kind
        else:
            kind = None
        self.killed |= kind == "kill"
        if self.killed:
            raise Killed
        if kind in RESTARTS:
            self.restart(silently=kind != "restart")
        if kind == "restart and drop":
            raise OSError("unplugged")
        if kind == "restart" and not self.is_grbl:
            self.deaf_until = self.clock.now + START_UP_S
        if self.clock.now < self.deaf_until:
            return
        goal = self.motor.target_deg
        reply = b"".join(self.device.receive(data))
        self.clock.sleep(self.device.busy_s)
        self.device.busy_s = 0
        # An assertion here would pass for a dropped link, and the driver would recover from it.
        self.furthest_deg = max(self.furthest_deg, abs(self.motor.target_deg))
        if self.stop.is_set() and self.motor.driven and self.motor.target_deg != goal:
            self.sent_after_stop.append(data)
        self.replies += b"" if kind == "lost reply" else reply
        if kind == "drop":
            raise OSError("unplugged")
        if kind == "interrupt":
            self.stop.set()
            raise KeyboardInterrupt

    def restart(self, silently=False):
        self.in_doubt = True
        self.device.restart()
        self.device.table.lose_count()
        if silently:
            self.device.receive(b"")  # its banner is lost

    @rule(angle=ANGLES, mishap=MISHAPS)
    def turn(self, angle, mishap):
        self.attempt(lambda: self.rig.move(angle), mishap, angle)

    @rule(mishap=MISHAPS, wait_s=st.sampled_from([0, 30]))
    def measure(self, mishap, wait_s):
        self.clock.sleep(wait_s)
        self.attempt(lambda: look(self.rig).direction_deg, mishap)

    @rule(silently=st.booleans())
    def restart_at_rest(self, silently):
        self.restart(silently)
        if self.rig and not self.is_grbl:
            self.measure((None, 0), 30 * silently)

    @precondition(lambda self: CASES[self.case]["driver"] in ON_SERIAL_PORTS)
    @rule()
    def plug_in_under_another_name(self):
        self.end_run()
        self.restart()
        self.port = self.port.rename(self.home / f"ttyUSB{(int(self.port.name[-1]) + 1) % 3}")

    @rule()
    def end_run(self):
        self.mishap = None, 0
        with suppress(Killed):
            self.run.close()
        assert self.killed or not self.rig or not self.motor.driven
        for path in self.notes():  # the next run is another process
            path.write_text(json.dumps(json.loads(path.read_text()) | {"process": 0}))
        self.rig, self.killed = None, False
        self.stop.clear()

    def notes(self):
        return self.home.glob(".beambench/*.json")

    def attempt(self, action, mishap, wanted=None):
        try:
            self.mishap = mishap
            if not self.rig:
                self.start_run()
                self.mishap = self.mishap if self.mishap[0] else mishap
            azimuth, _ = action()
        except (KeyboardInterrupt, Killed):
            self.in_doubt |= self.is_grbl or self.killed  # it may have been caught at zero
            self.end_run()
        except InstrumentError as error:
            if not self.in_doubt:
                raise
            self.end_run()
            self.follow_advice(str(error))
        else:
            assert azimuth == pytest.approx(self.motor.position_deg, abs=self.allowed_deg())
            assert wanted is None or azimuth == pytest.approx(wanted, abs=0.06)
            if abs(azimuth - self.motor.position_deg) > 0.06:  # so that such errors do not add up
                self.end_run()
                self.put_right(*self.notes())

    def allowed_deg(self):
        return UNSEEN_DEG if self.in_doubt else 0.06

    def start_run(self):
        hardware, own = self.hardware(), {"array": Idle(), "meter": Idle()}
        if self.case == "python":
            own["positioner"] = hardware.positioner.build(0)
            hardware = turntable({"driver": "python"}, position_file=str(self.home / "own.json"))
        self.run.enter_context(obeying(self.stop))
        self.rig = self.run.enter_context(open_rig(hardware, **own))

    def follow_advice(self, message):
        """But only at the second time of asking, so that a refusal has to outlast its run."""
        repeated, self.asked = self.asked, True
        if repeated and "delete " in message:
            self.put_right(Path(message.partition("delete ")[2].partition(".json")[0] + ".json"))

    def put_right(self, *notes):
        self.motor.go(0)
        self.clock.sleep(60)
        self.restart()
        for path in notes:
            path.unlink()
        self.in_doubt = self.asked = False


@pytest.mark.parametrize("case", CASES)
def test_no_mix_of_mishaps_passes_a_limit_or_gives_a_wrong_angle(case, clock):
    effort = settings(max_examples=EXAMPLES, stateful_step_count=12)
    run_state_machine_as_test(lambda: Lab(case, clock), settings=effort)


def once(case, clock, *steps):
    """Follows a script, on a table that turns at 6° a second."""
    lab = Lab(case, clock)
    try:
        lab.set_up(6)
        for angle, mishap in steps:
            lab.turn(angle, mishap)
        return lab.rig is not None
    finally:
        lab.teardown()


@pytest.mark.parametrize("case", ["rotctld", "grblHAL"])
@pytest.mark.parametrize("way", [(-8, 0), (0, 8), (-8, 8)], ids=str)
def test_at_any_command_near_zero_a_drop_is_ridden_out_and_a_restart_is_seen(case, way, clock):
    start, goal = way
    for later in range(10):
        assert once(case, clock, (start, (None, 0)), (goal, ("drop", later)))
        once(case, clock, (start, (None, 0)), (goal, (RESTARTS[later % 3], later)))
