"""The rig with a lab's own instruments, and the RF on every way out."""

import math
import signal
import sys

import numpy as np
import pytest

from beambench import data
from beambench.drivers import InstrumentError, Status, open_rig
from beambench.drivers.sim import simulated_rig

from .benches import ARRAYS, METERS, SIM, SOURCES, Idle, Script, bench, faulty_rig, still_scene

BROADSIDE = bench().array.realise(np.ones(16))
WITH_SOURCE = bench(ARRAYS["serial"], METERS["keysight_power"], SOURCES["keysight_generator"])


class Replay:
    def __init__(self, *readings):
        self._readings = iter(readings)

    def read_watts(self):
        if isinstance(reading := next(self._readings), BaseException):
            raise reading
        return reading


class Switch:
    def __init__(self):
        self.history = []

    def set_output(self, on):
        self.history.append(on)


@pytest.mark.parametrize(
    ("keys", "reading", "status"),
    [
        ({}, -1e-12, "good"),
        ({}, math.inf, "overload"),
        ({}, 9.9e37, "overload"),
        ({}, -9.9e37, "overload"),
        ({}, 9.91e37, "unreadable"),
        ({}, math.nan, "unreadable"),
        ({"overload_dbm": 0, "offset_db": -10}, 2e-3, "overload"),
    ],
)
def test_statuses(keys, reading, status):
    with open_rig(bench(meter=SIM | keys), array=Idle(), meter=Replay(1e-6, reading)) as rig:
        look = rig.measure(BROADSIDE, 2)
    assert look.status == status
    assert np.isnan([look.power_watts, *look.readings_watts]).tolist() == [
        status != "good",
        False,
        status != "good",
    ]


@pytest.mark.parametrize(
    ("keys", "readings", "watts"),
    [
        ({}, [4e-6, -math.inf], 2e-6),
        ({"floor_dbm": -30}, [7.5e-6, 1e-9], 4e-6),
        ({"floor_dbm": -30, "offset_db": 10}, [7.5e-6, 1e-6], 4e-5),
        ({"floor_dbm": -30}, [1.01e-6, 0.99e-6], 1e-6),
        ({"floor_dbm": -30}, [1e-6, -math.inf], math.nan),
    ],
)
def test_a_look_is_below_the_floor_only_if_all_its_readings_are(keys, readings, watts):
    with open_rig(bench(meter=SIM | keys), array=Idle(), meter=Replay(*readings)) as rig:
        look = rig.measure(BROADSIDE, 2)
    assert look.status == ("below_floor" if math.isnan(watts) else "good")
    assert look.power_watts == pytest.approx(watts, rel=1e-3, nan_ok=True)
    assert np.isnan(look.readings_watts[1])


def test_fades_under_the_floor_leave_the_mean_power_right():
    fading = np.random.default_rng(0).exponential(2e-6, (500, 8))  # two in five are under it
    hardware = bench(meter=SIM | {"floor_dbm": -30})
    with open_rig(hardware, array=Idle(), meter=Replay(*fading.ravel())) as rig:
        powers = [rig.measure(BROADSIDE, 8).power_watts for _ in fading]
    assert np.nanmean(powers) == pytest.approx(fading.mean(), rel=0.02)


def test_the_log_has_a_code_for_each_status_of_a_look():
    stored = {status.name for status in data.Status} - {"DAMAGED"}
    assert {status.upper() for status in Status} == stored


def test_a_lagging_meters_first_readings_can_be_discarded():
    hardware = bench(meter=SIM | {"discard_readings": 1, "offset_db": 10})
    with open_rig(hardware, array=Idle(), meter=Replay(9.0, 1.0, 3.0)) as rig:
        look = rig.measure(BROADSIDE, 2)
    assert (look.readings_watts.tolist(), look.power_watts) == ([10, 30], 20)


def test_the_settling_time_lies_between_the_beam_and_the_reading(monkeypatch):
    events, both = [], Idle()
    monkeypatch.setattr("beambench.drivers.rig.pause", events.append)
    both.apply = lambda setting: events.append("beam")
    both.read_watts = lambda: events.append("read") or 1.0
    with open_rig(bench(SIM | {"settle_s": 7}), array=both, meter=both) as rig:
        rig.measure(BROADSIDE, 2)
    assert events == ["beam", 7, "read", "read"]


def test_a_labs_meter_is_tried_again_only_if_it_can_get_back_in_step():
    meter = Replay(TimeoutError("slow"), 1.0, TimeoutError("slow"), 2.0, 4.0)
    with open_rig(bench(), array=Idle(), meter=meter) as rig:
        with pytest.raises(InstrumentError, match="meter Replay: TimeoutError: slow"):
            rig.measure(BROADSIDE, 2)
        meter.connect = lambda: None
        assert rig.measure(BROADSIDE, 2).readings_watts.tolist() == [2, 4]
    with pytest.raises(ValueError, match="closed"):
        rig.measure(BROADSIDE, 1)


def test_a_factory_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "rig_test_lab.py").write_text(
        "closed = []\n"
        "class Meter:\n"
        "    def __init__(self, frequency_hz, watts): self.hz, self.watts = frequency_hz, watts\n"
        "    def read_watts(self): return self.watts\n"
        "    def identify(self): return f'mine at {self.hz:g}'\n"
        "    def close(self): closed.append(True)\n"
    )
    monkeypatch.chdir(tmp_path)
    table = {"driver": "python", "factory": "rig_test_lab:Meter", "options": {"watts": 2.0}}
    with open_rig(bench(meter=table), array=Idle()) as rig:
        assert rig.measure(BROADSIDE, 1).power_watts == 2
        assert rig.identities == {"array": "Idle", "meter": "mine at 2.4e+09"}
    assert sys.modules["rig_test_lab"].closed == [True]
    with pytest.raises(InstrumentError, match="cannot load rig_test_lab:Missing"):
        open_rig(bench(meter=table | {"factory": "rig_test_lab:Missing"}), array=Idle()).__enter__()


def test_what_cannot_work_is_refused_on_opening():
    with pytest.raises(ValueError, match=r'array\.driver = "sim" works only'):
        open_rig(bench(meter=METERS["keysight_power"])).__enter__()
    with pytest.raises(ValueError, match="needs factory"):
        open_rig(bench(meter={"driver": "python"}), array=Idle()).__enter__()
    with pytest.raises(InstrumentError, match="needs a method read_watts"):
        open_rig(bench(), array=Idle(), meter=object()).__enter__()


@pytest.mark.parametrize(
    ("array", "source", "measurable"),
    [
        (ARRAYS["serial"], SIM, True),
        (ARRAYS["adar1000"], None, True),
        (ARRAYS["serial"], None, False),
    ],
)
def test_the_floor_is_measured_only_where_the_signal_can_be_removed(array, source, measurable):
    hardware = bench(array, source=source)
    scene = still_scene(hardware)
    with simulated_rig(hardware, scene, wire=True) as rig:
        rig.apply(hardware.array.realise(np.ones(16)))
        before_watts = scene.mean_watts()
        floor = rig.measure_floor(400)
        assert scene.mean_watts() == before_watts > 1e6 * scene.noise_watts
    assert (floor is not None) == measurable
    assert not floor or floor.power_watts / scene.noise_watts == pytest.approx(1, abs=0.2)


def test_a_look_after_a_failed_floor_has_its_rf():
    source = Switch()
    with open_rig(bench(), array=Idle(), meter=Replay(OSError(), 1.0), source=source) as rig:
        with pytest.raises(InstrumentError):
            rig.measure_floor(1)
        assert source.history[-1] is False
        rig.measure(BROADSIDE, 1)
        assert source.history[-1] is True


@pytest.mark.parametrize("way_out", [KeyboardInterrupt, SystemExit, ZeroDivisionError])
def test_rf_goes_off_on_any_exception(way_out):
    source, before = Switch(), signal.getsignal(signal.SIGTERM)
    with pytest.raises(way_out), open_rig(bench(), array=Idle(), meter=Idle(), source=source):
        raise way_out
    assert source.history == [False, True, False]
    assert signal.getsignal(signal.SIGTERM) == before


def test_rf_never_goes_on_if_another_instrument_is_missing():
    source = Switch()
    with pytest.raises(InstrumentError):
        open_rig(bench(), array=Idle(), meter=object(), source=source).__enter__()
    assert source.history == [False]


@pytest.mark.parametrize("kind", ["dropped", "misheard"])
def test_rf_goes_off_though_the_command_is_lost(kind):
    script = Script()
    hasty = WITH_SOURCE.source.model_copy(update={"timeout_s": 0.2})
    with faulty_rig(WITH_SOURCE.model_copy(update={"source": hasty}), script) as (_, scene):
        assert scene.level_db == 0
        script.arm("source", kind, b"OUTP:STAT 0")
    assert (script.injected[kind], scene.level_db) == (1, -math.inf)


def test_a_generator_that_hears_but_cannot_answer_is_switched_off_and_reported():
    hardware = bench(*(ARRAYS["serial"], METERS["keysight_power"]), SOURCES["rs_generator"])
    hasty = hardware.source.model_copy(update={"timeout_s": 0.2, "recovery_s": 0.0})
    hardware, script = hardware.model_copy(update={"source": hasty}), Script()
    opened = faulty_rig(hardware, script)
    rig, scene = opened.__enter__()
    script.arm("source", "missing", times=1000)
    with pytest.raises(InstrumentError, match="Recovery failed"):
        rig.measure(BROADSIDE, 1)
    with pytest.raises(InstrumentError, match="RF MAY STILL BE ON"):
        opened.__exit__(None, None, None)
    assert scene.level_db == -math.inf
