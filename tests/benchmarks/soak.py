"""Real drivers on emulators that misbehave: is any reading ever stored under the wrong beam?

The scene has no noise, so every good reading must equal the power of the weights logged with it.
The instruments start untidy. The ADAR1000's bias must be as it began after every look without a
fault, and a generator's connector must at no instant carry more than the level asked for.

The first bench takes `--trials` looks, and each of the others a twentieth as many.
"""

import argparse
import itertools
import logging
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from beambench.drivers import InstrumentError, Status, open_rig
from beambench.drivers.sim import Faults
from beambench.drivers.sim.faults import DIGIT, KINDS
from beambench.drivers.sim.lan import LAN_LINKS
from tests.drivers.benches import (
    ARRAYS,
    METERS,
    SOURCES,
    bench,
    emulated,
    random_settings,
    true_watts,
)

READINGS = 2
TIMEOUT_S = 0.08
SHARE = 250  # looks on one connection; several run at once, since faults are mostly waiting
ANALYSERS = ("keysight_xseries", "rs_fsw", "rigol_dsa")
QUICK = {"rs_nrp": {"aperture_s": 1e-3}} | {name: {"sweep_s": 1e-3} for name in ANALYSERS}
# Array, meter, source, LAN link, share of exchanges struck, and whether digits change. Only a meter
# that fetches twice can see a changed digit. An ADAR1000 look has ten times as many exchanges.
BENCHES = (
    ("serial", "keysight_power", None, "socket", 0.02, False),
    ("serial", "keysight_power on RS-232", "keysight_generator", "socket", 0.02, True),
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
)
COLUMNS = ("faults", "good", "flagged", "failed", "wrong", "bias changed", "over the limit")


def soak(array, meter, source, lan, rate, digits, looks, seed):
    """Counts the outcomes, and times the slowest look."""
    tables = ARRAYS[array] | {"settle_s": 0}, METERS[meter] | QUICK.get(meter, {})
    hardware = bench(*tables, SOURCES.get(source), timeout_s=TIMEOUT_S)
    outcomes, slowest_s = Counter(), 0.0
    faults = Faults(rate, seed, (*KINDS, DIGIT) if digits else KINDS)
    with emulated(hardware, untidy=seed, faults=faults, lan=lan) as (served, devices, scene):
        chips = getattr(devices["array"], "bus", None)
        bias, choose = chips and chips.bias, faults.choose
        if chips:  # a bias that is lost before it has been read cannot be put back
            faults.choose = lambda role, sent: None if role == "array" else choose(role, sent)
        with open_rig(served) as rig:
            faults.choose = choose
            for setting in random_settings(hardware, looks, seed):
                start, struck = time.perf_counter(), faults.injected.total()
                try:
                    look = rig.measure(setting, READINGS)
                except InstrumentError as error:
                    print(error, file=sys.stderr)
                    outcomes["failed"] += 1
                    continue
                slowest_s = max(slowest_s, time.perf_counter() - start)
                read = look.readings_watts[np.isfinite(look.readings_watts)]
                rounding = 5e-3 if meter == "tinysa" else 1e-3
                right = np.allclose(read, true_watts(scene, setting), rtol=rounding, atol=1e-14)
                outcomes[look.status if right else "wrong"] += 1
                # A fault in a look's last frames shows only in the next look.
                if chips and faults.injected.total() == struck:
                    outcomes["bias changed"] += chips.bias != bias
    if source:
        outcomes["over the limit"] += devices["source"].highest_dbm > hardware.source.level_dbm
    return outcomes + Counter(faults=faults.injected.total()), slowest_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    headings = "Bench", "Looks", "Exchanges struck", *map(str.capitalize, COLUMNS), "Slowest"
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    seeds, spoilt = itertools.count(1000 * options.seed), 0
    totals = [options.trials] + [max(1, options.trials // 20)] * (len(BENCHES) - 1)
    with ThreadPoolExecutor(6) as pool:
        jobs = [
            [
                pool.submit(soak, *case, min(SHARE, looks - done), next(seeds))
                for done in range(0, looks, SHARE)
            ]
            for case, looks in zip(BENCHES, totals, strict=True)
        ]
        for (*names, rate, _), looks, shares in zip(BENCHES, totals, jobs, strict=True):
            counts, slowest_s = zip(*(share.result() for share in shares), strict=True)
            outcomes = sum(counts, Counter())
            outcomes["flagged"] = sum(outcomes[status] for status in Status if status != "good")
            cells = [outcomes[name] for name in COLUMNS]
            row = ", ".join(filter(None, names)), looks, f"{rate:.1%}", *cells
            print("|", " | ".join(map(str, row)), f"| {max(slowest_s):.2f} s |", flush=True)
            spoilt += sum(cells[COLUMNS.index("failed") :])
    sys.exit(bool(spoilt))


if __name__ == "__main__":
    main()
