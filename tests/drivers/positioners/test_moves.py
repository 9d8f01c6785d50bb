"""The rules of a safe move, on every wire protocol and on a lab's own positioner."""

import io
import re
import signal
import threading
import time
from contextlib import nullcontext
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.opening import reserved
from beambench.drivers.process.stops import obeying
from beambench.drivers.sim import Faults, simulated_rig
from beambench.hil.measure.interrupts import stop_on_signals

from ..benches import SIM, Idle
from .tables import WIRED, chamber, controller, look, source_deg, turntable

every_protocol = pytest.mark.parametrize("table", WIRED.values(), ids=WIRED)


@every_protocol
def test_the_source_ends_where_it_was_asked_to_be(table):
    keys = {"azimuth_sign": -1, "azimuth_zero_deg": 10}
    if tilts := table["driver"] != "ets_2090":
        keys["elevation_limits_deg"] = [-30, 30]
    with controller(table, **keys) as (device, scene, opened), opened() as rig:
        for direction in (40.3, 10 * tilts), (40.5, 10 * tilts), (-20.1, -5 * tilts):
            assert rig.move(*direction) == pytest.approx(direction, abs=1e-3)
            assert source_deg(scene) == pytest.approx(direction, abs=1e-3)
            assert look(rig).direction_deg == pytest.approx(direction, abs=1e-3)
        assert device.table.position()[0] == pytest.approx(30.1, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "lan"),
    [
        *((name, "socket") for name in WIRED),
        ("ets_2090", "vxi11"),
        ("innco", "vxi11"),
        ("ets_emcenter", "hislip"),
    ],
)
def test_from_an_untidy_start_and_over_each_link(name, lan):
    with controller(WIRED[name], lan=lan) as (device, scene, opened):
        device.make_untidy(Random(7))
        with opened(azimuth_deg=12.5) as rig:
            assert look(rig).direction_deg == pytest.approx((12.5, 0), abs=0.01)
        assert source_deg(scene)[0] == pytest.approx(12.5, abs=1e-3)


@every_protocol
def test_a_stall_ends_the_run_with_the_motor_off(table):
    with controller(table, {"jam_deg": 30}, stall_s=0.05) as (device, _, opened):
        with pytest.raises(InstrumentError, match=r"stalled|not moving|Alarm"), opened() as rig:
            rig.move(50)
        assert device.table.position() == [30]
        assert not device.table.moving()


@every_protocol
def test_a_move_that_a_killed_run_left_going_is_stopped_first(table):
    with controller(table, {"turning_deg_per_s": 1}) as (device, _, opened):
        device.table.move_to(70)
        with opened() as rig:
            assert not device.table.moving()
            assert rig.direction_deg[0] == pytest.approx(device.table.position()[0], abs=0.06)


@every_protocol
def test_ctrl_c_stops_the_motor_at_once_where_it_would_otherwise_wait(table):
    def press_ctrl_c():
        while not device.table.moving():
            time.sleep(0.001)
        signal.raise_signal(signal.SIGINT)

    with controller(table, {"turning_deg_per_s": 1}) as (device, _, opened):
        with stop_on_signals(stop := threading.Event()), opened() as rig:
            threading.Thread(target=press_ctrl_c, daemon=True).start()
            with pytest.raises(KeyboardInterrupt):
                rig.move(70)
        assert stop.is_set()
        assert not device.table.moving()
        assert device.table.position()[0] < 30


@every_protocol
def test_a_table_that_slips_is_turned_back_before_a_look_counts(table):
    with controller(table) as (device, _, opened), opened() as rig:
        rig.move(20)
        device.table.move_to(23)
        time.sleep(0.002)
        assert look(rig).direction_deg == (20, 0)
        assert device.table.position() == [20]


@every_protocol
def test_spoilt_replies_never_give_a_wrong_angle(table):
    kinds = ("garbled", "duplicated", "split", "dropped", "missing")
    faults = Faults(0.03, seed=3, kinds=kinds)
    with controller(table, faults=faults, timeout_s=0.1) as (_, scene, opened), opened() as rig:
        for angle in range(-9, 30, 3):
            assert rig.move(angle) == look(rig).direction_deg == (angle, 0)
            assert source_deg(scene)[0] == pytest.approx(angle, abs=1e-3)
    assert faults.injected


def test_a_2090_that_restarts_does_not_go_on_in_whole_degrees():
    with controller(WIRED["ets_2090"]) as (device, _, opened), opened() as rig:
        rig.move(10.4)
        device.restart()
        assert look(rig).direction_deg == (10.4, 0)


def test_a_2090_that_restarts_just_before_its_reply_is_asked_again(monkeypatch):
    with controller(WIRED["ets_2090"]) as (device, _, opened), opened() as rig:
        rig.move(10.4)
        run, restarts = device.run, [device.restart] * 2

        def restarting(command):
            if command == "CP?" and restarts:
                restarts.pop()()
            return run(command)

        monkeypatch.setattr(device, "run", restarting)
        assert (look(rig).direction_deg, restarts) == ((10.4, 0), [])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(-70, 70), min_size=1, max_size=5),
    st.sampled_from([1, -1]),
    st.sampled_from([("rising", -0.5), ("falling", 0.5)]),
)
def test_backlash_shifts_every_angle_alike(angles, sign, way):
    hardware = turntable(SIM, azimuth_sign=sign, approach=way[0])
    with simulated_rig(hardware, scene := chamber(hardware, backlash_deg=1), wire=False) as rig:
        for angle in angles:
            rig.move(angle / 2)
            assert source_deg(scene)[0] == pytest.approx(angle / 2 + way[1], abs=1e-6)


class Own:
    """Notes where it is sent, and goes there, or to where `result` says."""

    def __init__(self, at=0.0, result=lambda angle: angle):
        self.at, self.result, self.sent, self.stopped = at, result, [], False

    def move_to(self, angle):
        self.sent.append(angle)
        self.at, self.stopped = self.result(angle), False

    def position(self):
        return self.at

    def stop(self):
        self.stopped = True


def own_rig(own, **keys):
    hardware = turntable({"driver": "python"}, **keys)
    return open_rig(hardware, array=Idle(), meter=Idle(), positioner=own)


def test_nothing_is_sent_past_a_limit_not_even_a_run_up():
    own = Own(at=180)
    own.limits = lambda: [(0, 250)]
    with own_rig(own, azimuth_limits_deg=[100, 260], azimuth_zero_deg=180) as rig:
        for direction, reason in [
            ((-81, 0), r"99° on the positioner's scale\) is outside positioner.azimuth_limits"),
            ((75, 0), "set in the controller"),
            ((0, 5), "second axis"),
            ((float("nan"), 0), "outside"),
        ]:
            with pytest.raises(ValueError, match=reason):
                rig.move(*direction)
        assert own.sent == []
        rig.move(-79)
        rig.move(-78)
        assert own.sent == [100, 101, 102]


def test_the_angle_read_is_given_and_one_out_of_tolerance_is_an_error():
    own = Own(result=lambda angle: angle - 0.4)
    with own_rig(own) as rig:
        assert rig.move(10) == (9.6, 0)
    with own_rig(own, tolerance_deg=0.3, stall_s=0.01) as rig:
        with pytest.raises(InstrumentError, match=r"stalled at azimuth 19\.6°"):
            rig.move(20)
        assert own.stopped
    assert own.sent == [10, 20]


def test_a_slow_table_that_cannot_say_that_it_moves_is_waited_for():
    own = Own()
    with own_rig(own, approach="either") as rig:
        own.move_to, began = lambda _: None, time.monotonic()
        own.position = lambda: min(1.5 * (time.monotonic() - began), 0.4)
        assert rig.move(0.4) == (0.4, 0)


def test_a_table_that_is_read_just_before_it_arrives_is_read_again():
    own = Own()
    with own_rig(own, approach="either") as rig:
        on_the_way = [0.0, 8.99]
        own.position = lambda: on_the_way.pop(0) if on_the_way else own.at
        assert rig.move(9) == (9, 0)


def test_a_motor_wired_backwards_is_stopped():
    with own_rig(own := Own(result=lambda angle: -angle)) as rig:
        with pytest.raises(InstrumentError, match="wrong way"):
            rig.move(10)
        assert own.stopped


def test_a_table_that_the_run_has_not_turned_is_never_turned_back():
    with own_rig(own := Own(at=5)) as rig:
        own.at = 9
        with pytest.raises(InstrumentError, match="moved from azimuth 5° to azimuth 9°"):
            look(rig)
    assert own.sent == []


def test_the_manual_table_logs_what_the_operator_says(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\nabout there\n25\n20,3°\n"))
    with open_rig(turntable({"driver": "manual"}), array=Idle(), meter=Idle()) as rig:
        assert look(rig).direction_deg is None
        assert (rig.move(0), rig.move(20)) == ((0, 0), (20.3, 0))
        with pytest.raises(InstrumentError, match="run this from a terminal"):
            rig.move(30)
    assert "Turn the table to azimuth 20°" in capsys.readouterr().err


def test_the_time_of_a_cut_counts_its_run_up():
    table = turntable(SIM, speed_deg_per_s=2, settle_s=0.5).positioner
    assert table.travel_s([(-10, 0), (0, 0), (10, 0)]) == (12 + 2 + 10 + 10) / 2 + 3 * 0.5


@pytest.mark.parametrize(
    ("table", "keys", "reason"),
    [
        (SIM, {"azimuth_limits_deg": [80, -80]}, "lowest, highest"),
        (SIM, {"azimuth_deg": 81}, "outside"),
        (SIM, {"elevation_deg": 3}, "second axis"),
        (WIRED["rotctld"], {"resource": "127.0.0.1:4533"}, "socket://"),
        (WIRED["innco"], {"azimuth_device": "1 DV GO"}, "pattern"),
        (WIRED["ets_2090"], {"elevation_limits_deg": [0, 9]}, "one axis"),
    ],
)
def test_a_senseless_table_is_refused(table, keys, reason):
    with pytest.raises(ValidationError, match=reason):
        turntable(table, **keys)


@pytest.mark.parametrize(("at", "reads"), [(48, 0), (3, 0), (48, 20)])
def test_a_lost_count_ends_the_run_and_the_next_until_it_is_put_right(tmp_path, at, reads):
    own, note = Own(), tmp_path / "table.json"
    with own_rig(own, position_file=str(note)) as rig:
        rig.move(at)
        own.at = reads
        for action in (look, lambda rig: rig.move(60)):
            with pytest.raises(InstrumentError, match="lost its count"):
                action(rig)
        assert rig.direction_deg is None
    refusal = pytest.raises(InstrumentError, match=f"earlier run.* last at azimuth {at}°")
    with refusal, own_rig(own, position_file=str(note), azimuth_deg=60):
        pass
    assert own.sent == [at]
    own.at = at
    with own_rig(own, position_file=str(note), azimuth_deg=60):
        assert own.at == 60


@pytest.mark.parametrize("typed", ["", "0\n"], ids=["alone", "with an operator"])
def test_a_table_that_reads_zero_where_it_was_not_left_needs_an_operator(
    tmp_path, monkeypatch, typed
):
    own, keys = Own(), {"position_file": str(tmp_path / "table.json")}
    with own_rig(own, azimuth_deg=60, **keys):
        pass
    own.at = 20  # from its front panel, which is no cause for doubt
    with own_rig(own, **keys):
        pass
    own.at = 0
    monkeypatch.setattr("sys.stdin", terminal := io.StringIO(typed))
    terminal.isatty = lambda: bool(typed)
    refusal = pytest.raises(InstrumentError, match=r"may have lost .* last at azimuth 20°")
    with nullcontext() if typed else refusal, own_rig(own, azimuth_deg=70, **keys):
        pass
    assert own.sent == [60] + [70] * bool(typed)


def test_a_table_whose_position_cannot_be_noted_turns_with_a_warning(tmp_path, caplog):
    (blocked := tmp_path / "a file").touch()
    with own_rig(Own(), position_file=str(blocked / "table.json")) as rig:
        assert rig.move(20) == (20, 0)
    assert caplog.text.count("may not see a restart") == 1


def test_a_restart_between_two_runs_of_a_campaign_is_a_lost_count():
    own = Own()
    with reserved([turntable({"driver": "python"})], simulate=False):
        with own_rig(own, azimuth_deg=40):
            pass
        own.at = 0
        with pytest.raises(InstrumentError, match="lost its count"), own_rig(own, azimuth_deg=60):
            pass
    assert own.sent == [40]


def test_a_table_that_reads_a_whole_turn_away_is_not_sent_the_long_way_round():
    with own_rig(own := Own(at=350)) as rig, pytest.raises(InstrumentError, match="long way"):
        rig.move(10)
    assert own.sent == []


def test_after_a_stop_neither_a_second_leg_nor_a_turning_back_starts():
    own, stop = Own(), threading.Event()
    with own_rig(own) as rig:
        rig.move(20)
        own.at, own.verify = 23, stop.set
        with obeying(stop), pytest.raises(KeyboardInterrupt):
            look(rig)
        stop.clear()
        own.result = lambda angle: stop.set() or angle
        with obeying(stop), pytest.raises(KeyboardInterrupt):
            rig.move(10)
    assert own.sent == [20, 8]


@pytest.mark.parametrize(
    ("table", "query", "habit"),
    [
        (WIRED["maturo"] | {"termination": "\n"}, b"*IDN?\n", rb"\0$"),
        (WIRED["rotctld"], b"+\\dump_state\n", rb"Minimum Azimuth: (?!-180)"),
        (WIRED["grbl"], b"T5\n$G\n", rb" T0 "),
    ],
    ids=["NUL", "offset", "grblHAL"],
)
def test_the_habits_of_an_untidy_controller_do_no_harm(table, query, habit):
    with controller(table) as (device, scene, opened):
        assert not re.search(habit, b"".join(device.receive(query)))
        for seed in range(50):
            device.make_untidy(Random(seed))
            if shown := re.search(habit, b"".join(device.receive(query))):
                break
        with opened(azimuth_deg=-70):
            assert shown
            assert source_deg(scene)[0] == pytest.approx(-70, abs=1e-3)


def test_a_maturo_gets_a_gap_between_commands_and_a_hint_about_its_line_ending():
    with controller(WIRED["maturo"], command_gap_s=0.1) as (device, _, opened):
        device.receive(b"LD 1 DV\0LD 9 DG NP GO\0")
        assert device.table.motors[0].target_deg == 0
        with opened() as rig:
            assert rig.move(20) == (20, 0)
        hint = pytest.raises(InstrumentError, match=r"need termination = .\\u0000")
        with hint, opened(termination="\n", timeout_s=0.02, recovery_s=0):
            pass


@pytest.mark.parametrize(("at", "speed", "reads"), [(-40, 6, 1e-5), (12, 3600, 8)])
def test_a_move_that_sets_off_from_zero_when_the_table_was_elsewhere_is_stopped(at, speed, reads):
    own = Own(at=at, result=lambda angle: time.sleep(0.01) or reads)  # it restarts, and then obeys
    refusal = pytest.raises(InstrumentError, match="lost its count")
    with own_rig(own, speed_deg_per_s=speed) as rig, refusal:
        rig.move(70)
    assert own.stopped
