"""A stop is final, wherever in a look or in a recovery it comes, and it ends every wait."""

import signal
import socket
import sys
import threading
from contextlib import suppress

import pytest

from beambench.data import read_log
from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.process import stops
from beambench.drivers.process.stops import Stopped
from beambench.hil import Bench, calibrate, check_bench, measure_pattern, run, run_campaign
from beambench.hil.measure.interrupts import interruptible

from ..drivers.benches import (
    ARRAYS,
    METERS,
    SOURCES,
    Idle,
    Script,
    bench,
    emulated,
    meter_rig,
    serving,
)
from ..drivers.benches import Canned as CannedDevice

LAB = Bench.parse("""
frequency_hz = 10e9
array = { driver = "python", rows = 1, columns = 3, settle_s = 0 }
meter = { driver = "python" }
source = { driver = "python", level_dbm = -20 }
positioner = { driver = "python", azimuth_limits_deg = [-60, 60], azimuth_deg = 10, settle_s = 0 }
sequence = { looks = 2, readings_per_look = 1 }
estimator = { method = "off", noise_readings = 1 }
""")
PATTERN = {"pattern.azimuth_deg": [20, 30]}
CAMPAIGN = {"campaign": {"repeats": 2, "keep_going": True}}
FOR_EVER_S = 3600  # a wait that is not ended shows as a test that hangs


class Lab:
    """Every role in one object. It calls `stop` at its call number `stop_at`, and notes the rest.

    Its meter and its source each fail once, and its table slips once.
    """

    def __init__(self, stop_at=None, stop=None):
        self.calls, self.after_stop, self._stop_at, self._stop = [], None, stop_at, stop
        self.angle, self.rf_on, self.driven = 0.0, False, False
        self.roles = dict.fromkeys(("array", "meter", "source", "positioner"), self)

    def _note(self, call, fails_at=None):
        self.calls.append(call)
        if self.after_stop is not None:
            self.after_stop.append(call)
        elif len(self.calls) == self._stop_at:
            self.after_stop = []
            self._stop()
        if self.calls.count(call) == fails_at:
            raise OSError("a glitch")

    def connect(self):
        self._note("connect")

    def apply(self, setting):
        self._note("apply")

    def read_watts(self):
        self.angle += 5 * (self.calls.count("read") == 2)
        self._note("read", fails_at=2)
        return 1e-6

    def set_output(self, on):
        self.rf_on = on
        self._note("on" if on else "off", fails_at=2 if on else None)

    def move_to(self, angle):
        self.angle, self.driven = angle, True
        self._note("move")

    def position(self):
        self._note("position")
        return self.angle

    def stop(self):
        self.driven = False


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def hidden_ctrl_c():
    """As in a driver whose tidying up fails."""
    try:
        ctrl_c()
    except KeyboardInterrupt as interrupt:
        raise OSError("the port did not close") from interrupt


def swallowed_ctrl_c():
    with suppress(KeyboardInterrupt):
        ctrl_c()
    raise OSError("no reading")


def script(out, stop=None, **own):
    with stops.obeying(stop or threading.Event()), open_rig(LAB, **own) as rig:
        rig.measure_floor(1)
        rig.move(20)
        rig.measure(LAB.array.realise([1, 1, 1]), 2)


def command_line_check(out, **own):
    with interruptible():
        check_bench(LAB, **own)


COMMANDS = {
    "run": lambda out, **own: run(LAB, out, **own),
    "campaign": lambda out, **own: run_campaign(LAB.changed(CAMPAIGN), out, **own),
    "pattern": lambda out, **own: measure_pattern(LAB.changed(PATTERN), out, **own),
    "calibrate": lambda out, **own: calibrate(LAB, out, frequencies_hz=[9e9, 10e9], **own),
    "check": command_line_check,
    "script": script,
}


@pytest.fixture(autouse=True)
def _ctrl_c_raises():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    yield
    signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize(
    ("command", "how"),
    [
        *((command, ctrl_c) for command in COMMANDS),
        *((command, "event") for command in ("run", "pattern", "script")),
        ("script", hidden_ctrl_c),
        ("check", swallowed_ctrl_c),
    ],
)
def test_nothing_moves_or_is_switched_on_after_a_stop_at_any_call(command, how, tmp_path):
    # The commands that write files are slower, and share the rig with those that try every call.
    stride = 1 if command in ("script", "check") else 4
    for number in range(1 + len(command) % stride, 50, stride):
        event = threading.Event()
        lab = Lab(number, event.set if how == "event" else how)
        try:
            options = {"stop": event} if how == "event" else {}
            COMMANDS[command](tmp_path / f"{number}.h5", **options, **lab.roles)
        except KeyboardInterrupt:
            assert how != "event" or command == "script"
        else:
            if lab.after_stop is None:
                break
            assert how in ("event", swallowed_ctrl_c), lab.calls
        assert not {"on", "move", "connect"} & set(lab.after_stop), (number, lab.calls)
        assert (lab.rf_on, lab.driven) == (False, False), (number, lab.calls)
    assert lab.calls.count("connect") > 5  # the stops reached into the recoveries


def test_a_campaign_that_keeps_going_ends_at_a_stop_though_the_shutdown_fails(tmp_path):
    class Deaf(Lab):
        def stop(self):
            if self.after_stop is not None:
                raise InstrumentError("refused")

    lab = Deaf(stop=ctrl_c)

    def press(progress):
        lab.after_stop = []
        ctrl_c()

    with pytest.raises(InstrumentError, match="MAY STILL BE MOVING"):
        run_campaign(LAB.changed(CAMPAIGN), tmp_path, on_look=press, **lab.roles)
    assert not {"on", "move"} & set(lab.after_stop)
    assert [log.name for log in tmp_path.glob("*.h5")] == ["run-001.h5"]


@pytest.fixture
def stop(monkeypatch):
    monkeypatch.setattr(stops, "GRACE_S", 0.01)
    with stops.obeying(event := threading.Event()):
        yield event


def test_a_stop_ends_the_settling_time_and_the_run_resumes(tmp_path):
    slow, lab = LAB.changed({"array.settle_s": 60, "estimator.noise_readings": 0}), Lab()
    lab.apply = lambda setting: ctrl_c()
    with pytest.raises(KeyboardInterrupt) as caught:
        run(slow, tmp_path / "run.h5", **lab.roles)
    assert (caught.value.result.readings, "read" in lab.calls) == (0, False)
    assert read_log(tmp_path / "run.h5").outcome == "interrupted"


@pytest.mark.parametrize(
    "link", [{"lan": "socket"}, {"lan": "vxi11"}, {"lan": "hislip"}, {"pty": True}], ids=str
)
def test_a_stop_ends_the_wait_for_a_reply(link, stop):
    if "pty" in link and sys.platform == "win32":
        pytest.skip("needs a pty")
    table = METERS["scpi"] | {"timeout_s": FOR_EVER_S}
    device = CannedDevice(b"A,B,C,D", {"POW?": stop.set})
    with meter_rig(device, table, **link) as look, pytest.raises(Stopped):
        look()


def test_a_stop_ends_the_wait_for_a_connection(stop, monkeypatch):
    def unanswered(*arguments):
        stop.set()
        release.wait(FOR_EVER_S)
        return connect(*arguments)

    release, connect = threading.Event(), socket.create_connection
    monkeypatch.setattr(socket, "create_connection", unanswered)
    with serving(CannedDevice(b"", {})) as endpoint:
        hardware = bench(meter=METERS["tinysa"] | {"resource": endpoint.address})
        with pytest.raises(Stopped):
            open_rig(hardware, array=Idle()).__enter__()
        release.set()


@pytest.mark.parametrize("lan", ["socket", "vxi11", "hislip"])
def test_a_source_that_is_cut_off_in_an_exchange_goes_off_without_its_set_up(lan, stop):
    class StopAndIgnore(Script):
        armed = False

        def choose(self, role, command):
            self.heard.append(command)
            if self.armed and role == "source" and b"?" in command and not stop.is_set():
                self.heard.clear()
                stop.set()
                return "missing"
            return None

    source = SOURCES["keysight_generator"] | {"setup": ["OUTP:STAT 1"]}
    hardware = bench(ARRAYS["serial"], METERS["keysight_power"], source, timeout_s=FOR_EVER_S)
    faults = StopAndIgnore()
    with emulated(hardware, faults=faults, lan=lan) as (served, _, scene):
        with open_rig(served) as rig:
            faults.armed = True
            with pytest.raises(Stopped):
                rig.measure(hardware.array.realise([1] * 16), 1)
        assert scene.level_db == -float("inf")
    assert not any(b"OUTP:STAT 1" in command for command in faults.heard)
