"""Real drivers on emulators that misbehave: is any reading ever stored under the wrong beam?

The scene has no noise, so every good reading must equal the power of the weights logged with it.
The instruments start untidy. The ADAR1000's bias must be as it began after every look without a
fault, and a generator's connector must at no instant carry more than the level asked for.
A network analyser must be right at every frequency. A positioner turns to a random angle before
every few looks, each of which must carry the angle at which the table truly stands.
A Pluto's converter has noise of its own, which is allowed for. It must be muted after each of many
short runs, whose ends the faults strike too.
With an array at each end, the far one is steered by number, and a reading must be the pair's.

The first bench takes `--trials` looks, and each of the others a twentieth as many.
"""

import argparse
import itertools
import logging
import re
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from beambench.drivers import Hardware, InstrumentError, Setting, Status, open_rig
from beambench.drivers.positioners.chamber import ChamberSettings
from beambench.drivers.sim import Faults, Scene, Simulation
from beambench.drivers.sim.faults import DIGIT, KINDS
from beambench.drivers.sim.lan import LAN_LINKS
from tests.benchmarks import phaser
from tests.drivers.benches import (
    ARRAYS,
    METERS,
    PLUTO,
    PLUTO_SOURCE,
    SOURCES,
    UNUSED,
    bench,
    emulated,
    random_settings,
    still_scene,
    true_watts,
)
from tests.drivers.positioners.tables import WIRED

READINGS = 2
TIMEOUT_S = 0.08
SHARE = 250  # looks on one connection; several run at once, since faults are mostly waiting
ANALYSERS = ("keysight_xseries", "rs_fsw", "rigol_dsa")
QUICK = {"rs_nrp": {"aperture_s": 1e-3}} | {name: {"sweep_s": 1e-3} for name in ANALYSERS}
LOOKS_PER_ANGLE = 4
SWEEP = {"frequencies_hz": [2e9, 2.2e9, 2.4e9, 2.6e9, 2.61e9], **UNUSED}  # in two segments
VNAS = {"nanovna": {"driver": "nanovna", **SWEEP}} | {
    name: {"driver": name, **SWEEP, "level_dbm": -10}
    for name in ("keysight_pna", "rs_znb", "keysight_ena", "copper_mountain")
}
RADIO = PLUTO | {"offset_db": 5, "samples": 4096}  # that offset is the emulator's own
RADIOS = {"pluto": RADIO, "pluto with two receivers": RADIO | {"receivers": [0, 1]}}
PLUTOS = {"the same pluto": PLUTO_SOURCE, "a second pluto": PLUTO_SOURCE | {"resource": "ip:other"}}
PLUTO_SHARE = 10
NUMBERED = {"driver": "scpi", "resource": "far", "beams": "beams.csv", "timeout_s": TIMEOUT_S}
NUMBERED |= {"commands": ["BEAM {beam}"], "beam_query": "BEAM?", "settle_s": 0}
TURNS = {"azimuth_limits_deg": [-80, 80], "settle_s": 0, "stall_s": 0.5, "timeout_s": TIMEOUT_S}
# Array, meter, source or positioner, LAN link, share of exchanges struck, and whether digits
# change. Only a meter that fetches twice can see a changed digit. An ADAR1000 look has ten times as
# many exchanges.
BENCHES = (
    ("serial", "keysight_power", None, "socket", 0.02, False),
    ("serial", "keysight_power on RS-232", "keysight_generator", "socket", 0.02, True),
    ("opensource_ris", "keysight_power", None, "socket", 0.02, False),
    ("serial with gains", "tinysa", None, "socket", 0.02, False),
    ("serial", "voltmeter on RS-232", None, "socket", 0.02, True),
    *(
        (array, meter, source, lan, rate, False)
        for array, meter, source, rate in (
            ("adar1000", "rs_nrp", "keysight_generator", 0.002),
            ("scpi in lists", "rs_fsw", "rs_generator", 0.01),
            ("serial", "keysight_xseries", None, 0.02),
            ("serial", "siglent_ssa", None, 0.02),
            ("serial", "rigol_dsa", None, 0.02),
        )
        for lan in LAN_LINKS
    ),
    *(("serial", "keysight_pna", None, lan, 0.01, False) for lan in LAN_LINKS),
    ("serial", "rs_znb", None, "vxi11", 0.01, False),
    ("serial", "keysight_ena", None, "hislip", 0.01, False),
    ("serial", "copper_mountain", None, "socket", 0.01, False),
    ("serial", "nanovna", None, "socket", 0.02, False),
    *(
        ("serial", "keysight_power", positioner, lan, 0.01, False)
        for positioner, lan in (
            ("rotctld", "socket"),
            ("grbl", "socket"),
            ("ets_2090", "vxi11"),
            ("ets_emcenter", "hislip"),
            ("innco", "vxi11"),
            ("maturo", "socket"),
        )
    ),
    ("serial", "pluto", "the same pluto", "socket", 0.01, False),
    ("serial", "pluto with two receivers", "a second pluto", "socket", 0.01, False),
    ("phaser", "phaser", None, "socket", 0.002, False),
    ("serial", "keysight_power", "a numbered transmit_array", "socket", 0.02, False),
)
COLUMNS = (
    "faults",
    "good",
    "flagged",
    "stalls",
    "failed",
    "wrong",
    "bias changed",
    "over the limit",
    "left sending",
)


def tables(array, meter, third):
    own = ARRAYS[array] | {"settle_s": 0}, (METERS | VNAS | RADIOS)[meter] | QUICK.get(meter, {})
    hardware = bench(*own, (SOURCES | PLUTOS).get(third), timeout_s=TIMEOUT_S)
    turntable = WIRED[third] | TURNS if third in WIRED else None
    return Hardware(**dict(hardware) | {"positioner": turntable})


def is_right(look, setting, hardware, scene, devices):
    read = look.readings_watts[np.isfinite(look.readings_watts)]
    rounding = 5e-3 if hardware.meter.driver == "tinysa" else 1e-3
    right = np.allclose(read, true_watts(scene, setting), rtol=rounding, atol=1e-14)
    if hardware.meter.driver == "pluto":  # five times its noise, and a step of the source's gain
        right = np.allclose(read**0.5, true_watts(scene, setting) ** 0.5, rtol=5e-3, atol=3e-6)
    if look.s21 is not None and look.status is Status.GOOD:
        ratios = hardware.meter.sweep_hz(hardware.frequency_hz) / hardware.frequency_hz
        s21 = scene.response(20, 0, ratios) @ setting.weights.conj() / 40  # the best gives -20 dB
        right &= np.allclose(abs(look.s21), abs(s21), rtol=rounding, atol=1e-7)
    if hardware.positioner:
        # A restart can stop the table anywhere, and the chamber controllers read in tenths.
        limit_deg = 0.0501 if isinstance(hardware.positioner, ChamberSettings) else 0.01
        right &= abs(look.direction_deg[0] - devices["positioner"].table.position()[0]) < limit_deg
    return right


def preset_low(analyser, level_dbm):
    """A restart brings the RF on at the preset level, which the manual says to set low."""
    analyser.knobs = analyser.knobs | {"level": analyser.knobs["level"]._replace(reset=level_dbm)}


def turn(rig, azimuth_deg):
    """Counts the stalls on the way. Each ends a run, so the move is made again as on resuming."""
    for stalls in range(3):
        try:
            rig.move(azimuth_deg)
        except InstrumentError as error:
            if "stalled" not in str(error):
                raise
        else:
            return stalls
    raise InstrumentError(f"it stalled three times on its way to {azimuth_deg}°")


def harm(hardware, devices):
    """What the sources did, once the rig has closed."""
    found = Counter()
    for role, table in hardware.instruments.items():
        if table.transmits:
            found["over the limit"] += devices[role].highest_dbm > table.level_dbm
            found["left sending"] += table.driver == "pluto" and devices[role].sent()[1] > -np.inf
    return found


def soak_both_ends(rate, looks, seed):
    """The truth is the channel's matrix, with the pair of settings that the look was given."""
    near = bench(ARRAYS["serial"] | {"settle_s": 0}, METERS["keysight_power"], timeout_s=TIMEOUT_S)
    hardware = Hardware(**dict(near) | {"transmit_array": NUMBERED})
    truth = Simulation(channel="static", noise_dbm=-180, snr_db=130, reflections_db=(-6,))
    scene = Scene(truth, xy := hardware.array.positions(), seed, transmit_positions=xy)
    rng, faults, outcomes, slowest_s = np.random.default_rng(seed), Faults(rate, seed), Counter(), 0
    beams = scene.transmit.beams = dict(enumerate(np.exp(2j * np.pi * rng.random((64, 16))) / 4))
    with emulated(hardware, seed, scene, faults=faults) as (served, _, _), open_rig(served) as rig:
        for setting in random_settings(hardware, looks, seed):
            number, start = int(rng.integers(64)), time.perf_counter()
            far = Setting(beams[number], np.full(16, -1), np.zeros(16, int), number)
            try:
                look = rig.measure({"array": setting, "transmit_array": far}, READINGS)
            except InstrumentError as error:
                print(error, file=sys.stderr)
                outcomes["failed"] += 1
                continue
            slowest_s = max(slowest_s, time.perf_counter() - start)
            watts = abs(setting.weights.conj() @ scene.channel[0] @ far.weights.conj()) ** 2
            read = look.readings_watts[np.isfinite(look.readings_watts)]
            outcomes[look.status if np.allclose(read, watts, 1e-3, 1e-14) else "wrong"] += 1
    return outcomes + Counter(faults=faults.injected.total()), slowest_s


def soak(array, meter, third, lan, rate, digits, looks, seed):
    """Counts the outcomes, and times the slowest look."""
    if array == "phaser":  # a whole kit, with a truth of its own
        return phaser.soak(rate, looks, seed)
    if third == "a numbered transmit_array":
        return soak_both_ends(rate, looks, seed)
    hardware, angles = tables(array, meter, third), np.random.default_rng(seed)
    aimed = {"azimuth_deg": 20, "elevation_deg": 0} if meter in VNAS else {}
    scene = still_scene(hardware, reference_level_dbm=-10, turning_deg_per_s=3e3, **aimed)
    scene.frequency_hz = hardware.frequency_hz
    outcomes, slowest_s = Counter(), 0.0
    faults = Faults(rate, seed, (*KINDS, DIGIT) if digits else KINDS)
    with emulated(hardware, seed, scene, faults=faults, lan=lan) as (served, devices, _):
        chips = getattr(devices["array"], "bus", None)
        bias, choose = chips and chips.bias, faults.choose
        if third == "grbl":  # it would rightly refuse to go on, until somebody gave its angle
            devices["positioner"].restart = lambda: None
        if chips:  # a bias that is lost before it has been read cannot be put back
            faults.choose = lambda role, sent: None if role == "array" else choose(role, sent)
        if hardware.meter.transmits:
            preset_low(devices["meter"], hardware.meter.level_dbm)
        with open_rig(served) as rig:
            faults.choose = choose
            for number, setting in enumerate(random_settings(hardware, looks, seed)):
                start, struck = time.perf_counter(), faults.injected.total()
                try:
                    if hardware.positioner and number % LOOKS_PER_ANGLE == 0:
                        outcomes["stalls"] += turn(rig, round(angles.uniform(-60, 60), 1))
                    look = rig.measure(setting, READINGS)
                except InstrumentError as error:
                    print(error, file=sys.stderr)
                    outcomes["failed"] += 1
                    continue
                slowest_s = max(slowest_s, time.perf_counter() - start)
                right = is_right(look, setting, hardware, scene, devices)
                outcomes[look.status if right else "wrong"] += 1
                # A fault in a look's last frames shows only in the next look.
                if chips and faults.injected.total() == struck:
                    outcomes["bias changed"] += chips.bias != bias
    return outcomes + harm(hardware, devices) + Counter(faults=faults.injected.total()), slowest_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a pattern for the names of the benches to run")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    headings = "Bench", "Looks", "Exchanges struck", *map(str.capitalize, COLUMNS), "Slowest"
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    seeds, spoilt = itertools.count(1000 * options.seed), 0
    totals = [options.trials] + [max(1, options.trials // 20)] * (len(BENCHES) - 1)
    with ThreadPoolExecutor(6) as pool:
        rows = []
        for case, looks in zip(BENCHES, totals, strict=True):
            name = ", ".join(filter(None, case[:4]))
            size = PLUTO_SHARE if case[2] in PLUTOS else 50 if case[0] == "phaser" else SHARE
            parts = [(min(size, looks - done), next(seeds)) for done in range(0, looks, size)]
            if re.search(options.only, name):
                rows.append((name, case[4], looks, [pool.submit(soak, *case, *p) for p in parts]))
        for name, rate, looks, shares in rows:
            counts, slowest_s = zip(*(share.result() for share in shares), strict=True)
            outcomes = sum(counts, Counter())
            outcomes["flagged"] = sum(outcomes[status] for status in Status if status != "good")
            cells = [outcomes[name] for name in COLUMNS]
            row = name, looks, f"{rate:.1%}", *cells
            print("|", " | ".join(map(str, row)), f"| {max(slowest_s):.2f} s |", flush=True)
            spoilt += sum(cells[COLUMNS.index("failed") :])
    sys.exit(bool(spoilt))


if __name__ == "__main__":
    main()
