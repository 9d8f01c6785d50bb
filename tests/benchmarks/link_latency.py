"""A write followed by a query on a loopback socket: our link against plain pyvisa-py."""

import argparse
import statistics
import time
from contextlib import closing

import pyvisa

from beambench.drivers.links.scpi import Scpi
from beambench.drivers.sim import emulate
from tests.drivers.benches import ARRAYS, METERS, bench, still_scene


def median_ms(instrument, trials):
    times_s = []
    for _ in range(trials):
        start = time.perf_counter()
        instrument.write("UNIT:POW W")
        reply = instrument.query("UNIT:POW?")
        times_s.append(time.perf_counter() - start)
        assert reply == "W"
    return 1e3 * statistics.median(times_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    trials = parser.parse_args().trials
    hardware = bench(ARRAYS["serial"], METERS["keysight_power"])
    with emulate(hardware, still_scene(hardware)) as served:
        with pyvisa.ResourceManager("@py").open_resource(
            served.meter.resource, read_termination="\n", write_termination="\n"
        ) as plain:
            plain_ms = median_ms(plain, trials)
        ours = Scpi(served.meter)
        with closing(ours.link):
            ours.connect()
            ours_ms = median_ms(ours, trials)
    print("| Link | Write, then query (median) | Ratio |\n|---|---|---|")
    print(f"| plain pyvisa-py | {plain_ms:.2f} ms | 1 |")
    print(f"| beambench | {ours_ms:.3f} ms | {ours_ms / plain_ms:.4f} |")


if __name__ == "__main__":
    main()
