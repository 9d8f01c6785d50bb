"""What a large pattern adds to its instruments' own time, its memory, and the time of its report.

The emulators answer at once, in this process. The pattern is measured by another, over loopback.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from beambench.drivers.sim import emulate
from beambench.hil import Bench, measure_pattern
from beambench.hil.bench.connect import scene_for
from beambench.hil.procedures.patterns.plan import PatternPlan

from .common import print_table

BENCH = """
frequency_hz = 10e9
array = { driver = "serial", resource = "unused" }
pattern = { azimuth_deg = { start = -90, stop = 90, step = 1 } }
simulation = { element_cos_power = 1.0, turning_deg_per_s = 3000.0 }

[positioner]
driver = "rotctld"
resource = "socket://unused:1"
azimuth_limits_deg = [-95, 95]

[meter]
driver = "keysight_pna"
resource = "TCPIP::unused::5025::SOCKET"
frequencies_hz = { start = "9 GHz", stop = "11 GHz", points = 201 }
"""


def peak_mb():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(folder):
    """The measuring process. It skips the waits that the stated time already counts."""
    bench = Bench.model_validate_json((folder / "bench.json").read_text())
    bench, memory = bench.changed({"array.settle_s": 0.0, "positioner.settle_s": 0.0}), []

    def note(progress):
        if progress.looks in (progress.total // 10, progress.total):
            memory.append(peak_mb())

    measure_pattern(bench, folder / "p.h5", on_look=note)
    print(json.dumps([time.process_time(), *memory, peak_mb()]))


def timed(*command):
    """Its output, its time on the clock, and the processor time of every child so far."""
    import resource

    start = time.perf_counter()
    output = subprocess.run([sys.executable, "-m", *command], stdout=subprocess.PIPE, check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return output.stdout, time.perf_counter() - start, used.ru_utime + used.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beams", type=int, default=64)
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure)
    aims = [[-60 + 120 * beam / options.beams, 0] for beam in range(options.beams)]
    bench = Bench.parse(BENCH).changed({"pattern.beams": aims})
    plan = PatternPlan(bench)
    with tempfile.TemporaryDirectory() as folder:
        with emulate(bench, scene_for(bench, True)) as served:
            Path(folder, "bench.json").write_text(served.model_dump_json(exclude_unset=True))
            output, wall_s, before_s = timed(__spec__.name, "--measure", folder)
        own_s, early, late, end = json.loads(output)
        _, report_s, after_s = timed("beambench.hil", "report", str(Path(folder, "p.h5")))
    stated_s, looks = plan.duration_s, plan.axes.rows
    rows = {
        "Angles, beams, frequencies": plan.axes.shape,
        "The instruments' stated time": f"{stated_s:.0f} s",
        "Processor time of beambench, start-up and figures included": (
            f"{own_s:.1f} s: {own_s / stated_s:.1%}, or {1e3 * own_s / looks:.1f} ms a look"
        ),
        "On the clock, with the emulators' work": f"{wall_s:.0f} s: {wall_s / stated_s:.1%}",
        "Peak memory after a tenth, after all, and with the figures": (
            f"{early:.0f}, {late:.0f} and {end:.0f} MB"
        ),
        "Report": f"{after_s - before_s:.1f} s of the processor, {report_s:.1f} s on the clock",
    }
    return print_table(("Measure", "Result"), rows.items())


if __name__ == "__main__":
    main()
