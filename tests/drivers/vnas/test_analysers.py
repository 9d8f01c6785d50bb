"""Every network analyser's driver, on its emulator."""

from contextlib import contextmanager
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from beambench.drivers import InstrumentError, Status, open_rig
from beambench.drivers.meters.vna.base import segments
from beambench.drivers.sim import Faults, simulated_rig
from beambench.drivers.sim.device import Device
from beambench.drivers.sim.ideal import SimArray
from beambench.drivers.sim.registry import emulator

from ..benches import UNUSED, Idle, Script, bench, random_settings, serving, still_scene

SCPI = ["keysight_pna", "keysight_ena", "copper_mountain", "rs_znb"]
SWEEPS = {
    "one frequency": None,
    "a band": {"start": "2 GHz", "stop": "2.7 GHz", "points": 204},
    "uneven": [2e9, 2.2e9, 2.4e9, 2.45e9, 2.6e9, 2.61e9],
}


def true_s21(weights, hertz):
    """|S21| of a 4×4 array, half a wavelength apart at 2.4 GHz, for `still_scene` at 20°."""
    phases = np.pi * np.sin(np.radians(20)) * np.outer(np.divide(hertz, 2.4e9), np.arange(16) % 4)
    return abs(np.exp(1j * phases) @ weights.conj()) * np.sqrt(10**-2 / 16)


@contextmanager
def analyser(driver, faults=None, lan="socket", **keys):
    """Gives an emulator, and a function that opens a rig on it."""
    hardware = bench(meter={"driver": driver, **UNUSED, **keys})
    scene = still_scene(hardware, azimuth_deg=20, elevation_deg=0)
    scene.frequency_hz = hardware.frequency_hz
    device = emulator(hardware.meter, scene)
    with serving(device, faults=faults, timeout_s=hardware.meter.timeout_s, lan=lan) as endpoint:
        address = endpoint.address if driver == "nanovna" else endpoint.visa
        served = bench(meter={"driver": driver, "resource": address, **keys})
        yield device, hardware, lambda: open_rig(served, array=SimArray(hardware.array, scene))


def assert_true(rig, hardware, looks=2):
    hertz = hardware.meter.sweep_hz(2.4e9)
    for setting in random_settings(hardware, looks):
        taken = rig.measure(setting, 2)
        assert abs(taken.s21) == pytest.approx(true_s21(setting.weights, hertz), rel=1e-4)
        (at_carrier,) = true_s21(setting.weights, [2.4e9])
        assert taken.power_watts == pytest.approx(1e-3 * at_carrier**2, rel=1e-4)


@pytest.mark.parametrize("sweep", SWEEPS.values(), ids=SWEEPS)
@pytest.mark.parametrize("driver", [*SCPI, "nanovna"])
def test_each_reading_is_a_fresh_s21_at_each_frequency(driver, sweep):
    with analyser(driver, frequencies_hz=sweep) as (_, hardware, opened), opened() as rig:
        assert_true(rig, hardware)


@pytest.mark.parametrize(("seed", "lan"), list(enumerate(["socket", "vxi11", "hislip"])))
@pytest.mark.parametrize("driver", SCPI)
def test_whatever_was_left_in_it_the_level_holds_and_the_rf_goes_off(driver, seed, lan):
    with analyser(driver, lan=lan, frequencies_hz=SWEEPS["a band"], level_dbm=-25) as served:
        device, hardware, opened = served
        device.make_untidy(Random(seed))
        with opened() as rig:
            assert_true(rig, hardware)
        assert (device.highest_dbm, device.reverse_sweeps) == (-25, 0)
        assert not device.state["output"]


@pytest.mark.parametrize("driver", [*SCPI, "nanovna"])
def test_no_fault_gives_a_wrong_reading(driver):
    kinds = ("garbled", "duplicated", "split", "dropped", "restart", "misheard")
    faults = Faults(0.03, seed=2, kinds=kinds)
    keys = {"frequencies_hz": SWEEPS["uneven"], "timeout_s": 0.1}
    with analyser(driver, faults, **keys) as (_, hardware, opened), opened() as rig:
        assert_true(rig, hardware, looks=6)
    assert faults.injected


def test_a_delay_left_in_a_nanovna_does_not_turn_the_phase():
    with analyser("nanovna") as (device, hardware, opened):
        setting, found = next(random_settings(hardware, 1)), []
        for seed in range(2):
            device.make_untidy(Random(seed))
            with opened() as rig:
                found.append(rig.measure(setting, 1).s21)
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_an_overload_spoils_its_look_alone():
    with analyser("keysight_pna", script := Script()) as (_, hardware, opened), opened() as rig:
        script.arm("device", "overload", b"MODE SING")
        taken = rig.measure(next(random_settings(hardware, 1)), 1)
        assert (taken.status, np.isnan(taken.s21).all()) == (Status.OVERLOAD, True)
        assert_true(rig, hardware)


def test_a_level_that_the_analyser_clips_is_never_switched_on():
    with analyser("rs_znb", level_dbm=-70) as (device, _, opened):
        usual = device.changed
        device.changed = lambda name: (device.state.update(level=-30.0), usual(name))
        with pytest.raises(InstrumentError, match=r"POW\?', got '-30': expected -70"), opened():
            pass
        assert not device.state["output"]


@pytest.mark.parametrize(
    ("driver", "command", "most_db", "outcome"),
    [
        ("rs_znb", "SOUR:POW:OFFS 30,CPAD", None, r"offset would put \+10 dBm"),
        ("rs_znb", "SOUR:POW2:OFFS 30,CPAD", None, r"offset would put \+10 dBm"),
        ("rs_znb", "SOUR:POW:OFFS 5,ONLY", None, r"offset would put \+5 dBm"),
        ("rs_znb", "SOUR:POW:OFFS 5,CPAD", None, -15),
        ("rs_znb", "SOUR:POW:OFFS -5,ONLY", None, -5),
        ("rs_znb", "SOUR:POW:SLOP 2", 25, r"would put \+5 dBm"),
        ("rs_znb", "SOUR:POW:CORR:STAT ON", 25, r"would put \+5 dBm"),
        ("keysight_pna", "SOUR:POW:CORR ON", 25, r"would put \+5 dBm"),
        ("keysight_pna", "SOUR:POW:CORR ON", 6, -14),
        ("keysight_pna", "SENS:SWE:TYPE POW", None, "expected CW"),
        ("keysight_ena", "SOUR:POW:PORT:COUP OFF", 25, r"would put \+5 dBm"),
        ("keysight_ena", "SENS:CORR:EXT ON", None, -20),
        ("copper_mountain", "SOUR:POW:PORT1:CORR ON", 25, r"would put \+5 dBm"),
    ],
)
def test_no_setup_command_beats_the_limit(driver, command, most_db, outcome):
    with analyser(driver, setup=[command], max_correction_db=most_db) as (device, hardware, opened):
        if isinstance(outcome, str):
            with pytest.raises(InstrumentError, match=outcome), opened():
                pass
            assert (device.state["output"], device.highest_dbm) == (False, -np.inf)
        else:
            with opened() as rig:
                rig.measure(next(random_settings(hardware, 1)), 1)
            assert device.highest_dbm == outcome


def test_a_converter_shifts_the_frequencies_and_the_floor_comes_from_a_muted_array():
    keys = {"frequency_hz": "1 GHz", "frequencies_hz": ["0.8 GHz", "1 GHz"]}
    hardware = bench(meter={"driver": "sim_vna", **keys})
    assert hardware.meter.sweep_hz(2.4e9).tolist() == [2.2e9, 2.4e9]
    scene = still_scene(hardware, azimuth_deg=20, elevation_deg=0)
    with simulated_rig(hardware, scene, wire=False) as rig:
        assert rig.measure_floor(400).power_watts == pytest.approx(
            scene.noise_watts, rel=0.2, abs=0
        )
        assert_true(rig, hardware)


def test_a_labs_own_analyser_must_give_a_value_for_each_frequency():
    class Own:
        def read_s21(self):
            return [0.1, 0.1j]

        def set_output(self, on):
            self.on = on

    for hertz, fits in ([2e9, 2.4e9], True), ([2.4e9], False):
        hardware = bench(meter={"driver": "python_vna", "frequencies_hz": hertz})
        with open_rig(hardware, array=Idle(), meter=(own := Own())) as rig:
            setting = next(random_settings(hardware, 1))
            if fits:
                assert rig.measure(setting, 1).power_watts == pytest.approx(1e-5)
            else:
                with pytest.raises(InstrumentError, match="2 values for 1 frequencies"):
                    rig.measure(setting, 1)
        assert own.on is False


@given(st.sets(st.integers(1, 40), min_size=1), st.integers(2, 9))
def test_segments_cover_just_the_frequencies_asked_for(megahertz, most):
    hertz = np.array(sorted(megahertz)) * 1e6
    found = segments(hertz, most)
    assert all(2 <= each.points <= most for each in found)
    swept = [np.linspace(*each[:3])[-each.kept :] for each in found]
    assert np.concatenate(swept) == pytest.approx(hertz)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"frequencies_hz": [2e9, 3e9]}, "must include the bench's frequency, 2.4 GHz"),
        ({"frequencies_hz": [2.4e9, 2e9]}, "must rise"),
        ({"frequencies_hz": [2.4]}, "give the unit"),
        ({"frequencies_hz": {"start": 2e9, "stop": 3e9, "step": 1e8}}, "points = 21"),
        ({"level_dbm": 5}, "above max_level_dbm"),
        ({"driver": "nanovna", **UNUSED, "max_level_dbm": -10}, "fit an attenuator"),
    ],
)
def test_a_senseless_table_is_refused(keys, reason):
    with pytest.raises(ValidationError, match=reason):
        bench(meter={"driver": "sim_vna"} | keys)


def test_a_nanovna_is_not_asked_for_more_than_it_can_measure():
    with (
        analyser("nanovna", frequencies_hz=[2.4e9, 2.71e9]) as (_, _, opened),
        pytest.raises(InstrumentError, match=r"cannot measure above 2\.7 GHz"),
    ):
        opened().__enter__()


def test_a_nanovna_without_a_calibration_cannot_correct():
    with analyser("nanovna", correction=True) as (device, _, opened):
        device.terms = "Es Er"
        with pytest.raises(InstrumentError, match="no calibration of S21"):
            opened().__enter__()


@pytest.mark.parametrize(
    ("widest_hz", "asked_hz", "divider", "warning"),
    [(2000, 100, 19, ""), (8000, 100, 79, ""), (4000, 5, 511, "as 7"), (2000, 4000, 0, "as 2000")],
)
def test_a_nanovnas_bandwidth_suits_its_build(widest_hz, asked_hz, divider, warning, caplog):
    with analyser("nanovna", bandwidth_hz=asked_hz) as (device, _, opened):
        device.widest_hz = widest_hz
        with opened():
            assert device.state["bandwidth"] == str(divider)
    taken = [text for text in caplog.messages if "took bandwidth_hz" in text]
    assert [text.endswith(warning) for text in taken] == [True] * bool(warning)


def test_a_nanovna_v2_is_named():
    class V2(Device):
        """It takes a letter for an opcode with two arguments, and answers a bare return."""

        arguments = 0

        def receive(self, data):
            replies = []
            for byte in data:
                if self.arguments or byte != 13:
                    self.arguments = (self.arguments + 2) % 3
                else:
                    replies.append(b"2")
            return replies

    with serving(V2()) as endpoint:
        hardware = bench(meter={"driver": "nanovna", "resource": endpoint.address}, timeout_s=0.2)
        with pytest.raises(InstrumentError, match="NanoVNA V2"):
            open_rig(hardware, array=Idle()).__enter__()


def test_a_pna_whose_port_1_was_left_off_transmits():
    with analyser("keysight_pna") as (device, hardware, opened):
        device.answer(b"SOUR:POW1:MODE OFF")
        with opened() as rig:
            assert_true(rig, hardware)


@pytest.mark.parametrize(("harmless", "status"), [([], "unreadable"), ([1012], "good")])
def test_a_fault_is_not_excused_by_having_been_queued_before(harmless, status):
    with analyser("keysight_pna", harmless_errors=harmless) as (device, hardware, opened):
        device.faults.append((1012, "Phase lock lost"))
        device.sweep()
        with opened() as rig:
            assert rig.measure(next(random_settings(hardware, 1)), 1).status == status
        if not harmless:
            device.conditions = list(device.faults)
            device.sweep()
            with pytest.raises(InstrumentError, match=r"Phase lock lost.*harmless_errors"):
                opened().__enter__()
