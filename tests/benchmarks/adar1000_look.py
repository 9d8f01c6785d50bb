"""How long an ADAR1000 look takes through a Bus Pirate, from the traffic that the driver sends.

The emulator answers at once, so the time is a model: each exchange costs its bytes at 115200 baud,
the firmware's wait after each command, and one latency of the USB adapter.
"""

import argparse

from beambench.drivers import open_rig
from beambench.drivers.sim.adar1000 import LAG_PER_COMMAND
from tests.drivers.benches import ARRAYS, METERS, Script, bench, emulated, random_settings

BYTE_S = 10 / 115200
LATENCIES_S = (0.001, 0.016)  # an FTDI adapter with its latency timer at 1 ms, and at its default
CASES = {
    "default": {},
    '`read_back = "scratchpad"`': {"read_back": "scratchpad"},
    "`burst_frames = 64` (not for a v3)": {"burst_frames": 64},
    "chips that take one register a frame": {"spi_hz": 125e3},
}


def traffic(keys, looks):
    """Exchanges, frames and bytes in one look."""
    hardware, script = bench(ARRAYS["adar1000"] | keys, METERS["rs_nrp"], timeout_s=20), Script()
    with emulated(hardware, faults=script) as (served, _, _), open_rig(served) as rig:
        script.heard.clear()
        for setting in random_settings(hardware, looks):
            rig.measure(hardware.array.realise(setting.weights + 1e-3), 1)  # none is muted
        bursts = [command for command in script.heard if command.startswith(b"\x02")]
    frames = sum(burst.count(b"\x03\x02") + 1 for burst in bursts)
    return len(bursts) / looks, frames / looks, sum(map(len, bursts)) / looks


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    looks = parser.parse_args().trials
    print("| Bench file | Exchanges | Bytes | At 1 ms latency | At 16 ms |\n" + "|---" * 5 + "|")
    for name, keys in CASES.items():
        exchanges, frames, count = traffic(keys, looks)
        wire_s = (count + exchanges + 3 * frames * LAG_PER_COMMAND) * BYTE_S
        times = " | ".join(f"{1e3 * (wire_s + exchanges * each):.0f} ms" for each in LATENCIES_S)
        print(f"| {name} | {exchanges:.0f} | {count:.0f} | {times} |")


if __name__ == "__main__":
    main()
