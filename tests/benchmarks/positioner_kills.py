"""Kill a process that is turning an emulated table, again and again, and watch the table itself.

    python -m tests.benchmarks.positioner_kills [KILLS]

Each process reports the angles that it believes it has reached. A report is wrong if the table was
elsewhere. A refusal to move is answered as an operator would: the table goes back to zero.
"""

import multiprocessing
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.sim.registry import emulator

from ..drivers.benches import Idle, serving
from ..drivers.positioners.tables import WIRED, chamber, turntable

SPEED_DEG_PER_S = 400
LIMIT_DEG = 80


def turn_for_ever(hardware, seed, pipe):
    rng = random.Random(seed)
    pipe.send(None)  # kills are timed from here
    try:
        with open_rig(hardware, array=Idle(), meter=Idle()) as rig:
            while True:
                pipe.send(rig.move(rng.randrange(-75, 76, 5))[0])
                pipe.recv()  # the table has been looked at
                time.sleep(0.05)
    except InstrumentError as error:
        pipe.send(str(error))


def kill_often(table, restarts, kills, note, processes):
    keys = {"position_file": str(note)}
    hardware = turntable(table, **keys)
    device = emulator(hardware.positioner, chamber(hardware, turning_deg_per_s=SPEED_DEG_PER_S))
    (motor,), counts, rng = device.table.motors, Counter(), random.Random(1)
    with serving(device) as endpoint:
        on_visa = hasattr(hardware.positioner, "visa_library")
        hardware = turntable(table, **keys, resource=endpoint.visa if on_visa else endpoint.address)
        while counts["kills"] < kills:
            if restarts:  # as a board does when its port is opened
                device.restart()
            ours, theirs = processes.Pipe()
            process = processes.Process(target=turn_for_ever, args=(hardware, rng.random(), theirs))
            process.start()
            report = ours.recv()
            if counts["kills"] % 4:  # the others may come while it connects
                ours.poll(60)
            deadline = time.monotonic() + rng.uniform(0, 1.5)
            while time.monotonic() < deadline and not isinstance(report, str):
                counts["past a limit"] += abs(motor.target_deg) > LIMIT_DEG
                if ours.poll(0.002) and not isinstance(report := ours.recv(), str):
                    counts["angles"] += 1
                    counts["wrong"] += abs(report - motor.position_deg) > 0.1
                    ours.send(None)
            counts["in a move"] += motor.driven
            process.kill()
            process.join()
            if isinstance(report, str):
                assert "lost its count" in report, report
                counts["refusals"] += 1
                motor.go(0)
                time.sleep(LIMIT_DEG / SPEED_DEG_PER_S)
                note.unlink()
            else:
                counts["kills"] += 1
    return counts


def main(kills=50):
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["tests.drivers.positioners.tables", "pyvisa", "pyvisa_py"])
    columns = ("kills", "in a move", "angles", "refusals", "wrong", "past a limit")
    print(f"| Positioner | {' | '.join(columns)} |\n|---{'|---' * len(columns)}|")
    cases = [(name, table, False) for name, table in WIRED.items()]
    for name, table, restarts in [*cases, ("grbl, restarted each time", WIRED["grbl"], True)]:
        with tempfile.TemporaryDirectory() as folder:
            counts = kill_often(table, restarts, kills, Path(folder, "note.json"), processes)
        print(f"| {name} | {' | '.join(str(counts[each]) for each in columns)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
