"""What every driver must do, checked over the wire against the scene's own arithmetic."""

import re
from random import Random

import numpy as np
import pytest

from beambench import drivers
from beambench.drivers import open_rig
from beambench.drivers.links.scpi import VisaSettings
from beambench.drivers.sim import simulated_rig
from beambench.drivers.sim.bench import emulators, serve
from beambench.drivers.sim.registry import instant

from .benches import (
    ARRAYS,
    METERS,
    SIM,
    SOURCES,
    Script,
    assert_true_readings,
    bench,
    emulated,
    faulty_rig,
    random_settings,
    still_scene,
    true_watts,
)

CASES = {
    f"{role} {name}": {role: table}
    for role, tables in (("array", ARRAYS), ("meter", METERS), ("source", SOURCES))
    for name, table in tables.items()
}
ROUNDING = 5e-3  # the tinySA's levels come in steps of 1/32 dB


def test_the_cases_cover_every_driver_that_has_a_wire():
    no_wire = {"sim", "python", "python_iq", "pluto", "usrp", "phaser", "adar1000_iio", "tmytek"}
    for known, tables in zip(
        (drivers.ARRAYS, drivers.METERS, drivers.SOURCES), (ARRAYS, METERS, SOURCES), strict=True
    ):
        powers = {name for name in known if not getattr(known[name], "measures_s21", False)}
        assert {table["driver"] for table in tables.values()} == powers - no_wire


def on_lan(case):
    ((role, table),) = CASES[case].items()
    settings = getattr(bench(**{role: table}), role)
    return isinstance(settings, VisaSettings) and not settings.is_serial


LINKS = [(case, "socket") for case in CASES] + [
    (case, lan) for case in CASES if on_lan(case) for lan in ("vxi11", "hislip")
]
LEFTOVERS_REPORTED = "held errors|held a level offset|keeps reporting|is made for"


@pytest.mark.parametrize(("case", "lan"), LINKS)
def test_each_reading_is_fresh_and_is_the_power_of_the_logged_weights(case, lan, caplog):
    """From an untidy start, which differs from link to link."""
    tables = {"array": SIM} | CASES[case]
    wiring = np.random.default_rng(1).permutation(bench(**tables).array.elements)
    shuffled = tables["array"] | {"wiring": wiring, "phase_sign": -1}
    hardware = bench(**tables | {"array": shuffled}, timeout_s=20)
    scene = still_scene(hardware, reference_level_dbm=-10)
    devices = emulators(hardware, scene, CASES[case], untidy=LINKS.index((case, lan)))
    others = {role: table for role, table in hardware.instruments.items() if role not in devices}
    own = {role: instant(table, scene) for role, table in others.items()}
    with serve(hardware, devices, lan=lan) as served, open_rig(served, **own) as rig:
        for setting in random_settings(hardware, 3):
            look = rig.measure(setting, 2)
            assert look.status == "good"
            assert look.readings_watts == pytest.approx([true_watts(scene, setting)] * 2, ROUNDING)
        assert rig.errors() == []
        assert all(text and "127.0.0.1" not in text for text in rig.identities.values())
    assert not [text for text in caplog.messages if not re.search(LEFTOVERS_REPORTED, text)]
    # Closing leaves the beam, and switches off only the source.
    left_watts = scene.noise_watts if hardware.source else true_watts(scene, setting)
    assert scene.mean_watts() == pytest.approx(left_watts, rel=1e-6, abs=0)


@pytest.mark.parametrize("case", [case for case in CASES if "array" not in case])
def test_every_leftover_at_once_spoils_no_reading(case):
    """Each knob stands as far from its preset as an untidy start can put it."""

    class Worst(Random):
        def random(self):
            return 0.0

        def choice(self, values):
            return values[-1]

    plain = {"array": ARRAYS["serial"], "meter": METERS["rs_nrp"]}
    hardware = bench(**plain | CASES[case], timeout_s=20)
    with emulated(hardware) as (served, devices, scene):
        for role in CASES[case]:
            devices[role].make_untidy(Worst())
        with open_rig(served) as rig:
            assert_true_readings(rig, scene, hardware)


@pytest.mark.parametrize("case", [case for case in CASES if case != "array raw16"])
def test_a_restart_or_a_repeated_reply_costs_only_a_repeat(case):
    plain = {"array": ARRAYS["serial"], "meter": METERS["keysight_power"]}
    hardware, script = bench(**plain | CASES[case], timeout_s=0.3), Script()
    (role,) = CASES[case]
    with faulty_rig(hardware, script) as (rig, scene):
        kinds = ("restart", "duplicated", None)
        for kind, setting in zip(kinds, random_settings(hardware, 3), strict=True):
            script.arm(role, kind, containing=b"?" if "scpi" in case else b"")
            look = rig.measure(setting, 2)
            assert look.power_watts == pytest.approx(true_watts(scene, setting), ROUNDING)
    assert script.injected["restart"] == 1


@pytest.mark.parametrize(
    "meter", ["keysight_xseries", "rs_fsw", "rigol_dsa", "siglent_ssa", "tinysa"]
)
def test_analysers_average_noise_in_watts(meter):
    """Averaging decibels would read 2.5 dB low, volts 1 dB low, and a peak detector high."""
    points = {"points": 200} if meter == "tinysa" else {}
    hardware = bench(meter=METERS[meter] | points, timeout_s=20)
    scene = still_scene(hardware)
    with simulated_rig(hardware, scene, wire=True) as rig:
        assert rig.measure_floor(25).power_watts / scene.noise_watts == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    "array",
    [
        {"driver": "tmytek", "resource": "never-opened", "serial_number": "X"},
        {"driver": "adar1000_iio", "resource": "ip:never-opened"},
        {"driver": "python", "factory": "never_imported:make"},
        ARRAYS["adar1000"] | {"spi_factory": "never_imported:make", "rows": 2, "columns": 3},
    ],
    ids=lambda table: table["driver"],
)
@pytest.mark.parametrize("wire", [False, True])
def test_any_bench_can_be_rehearsed_without_its_libraries(array, wire):
    meter = METERS["keysight_power"] | {
        "visa_library": "never-loaded.dll",
        "model": "N9999Z",
        "setup": ["SENS:CORR:GAIN2 3", "CAL?"],
    }
    hardware = bench(array, meter)
    scene = still_scene(hardware)
    with simulated_rig(hardware, scene, wire=wire) as rig:
        (setting,) = random_settings(hardware, 1)
        assert rig.measure(setting, 1).power_watts == pytest.approx(
            true_watts(scene, setting), 1e-4
        )
