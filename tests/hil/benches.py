"""Benches and helpers that the tests of runs share."""

import json
import threading

import numpy as np
from typer.testing import CliRunner

from beambench.hil import Bench
from beambench.hil.cli import app

SIM = """
frequency_hz = 10e9

[array]
driver = "sim"

[meter]
driver = "sim"

[sequence]
readings = 40
seed = 1

[estimator]
method = "exact_ml"
"""

WIRED = SIM.replace(
    '[array]\ndriver = "sim"', '[array]\ndriver = "serial"\nresource = "no-such-port"'
).replace(
    '[meter]\ndriver = "sim"',
    '[meter]\ndriver = "keysight_power"\nresource = "ASRLno-such-port::INSTR"',
)


def sim(changes=None):
    return Bench.parse(SIM).changed(changes or {})


def cli(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def cli_json(*arguments):
    done = cli(*arguments, "--json")
    assert done.exit_code == 0, done.output
    return [json.loads(line) for line in done.stdout.splitlines()]


def stop_after(looks):
    """Arguments for a run that stops itself."""
    stop = threading.Event()
    return {"stop": stop, "on_look": lambda progress: progress.looks == looks and stop.set()}


class Chamber:
    """An array and a meter in one object, with its own physics: a noise-free source."""

    def __init__(self, azimuth_deg=25.0, elevation_deg=-12.0, name="chamber 1"):
        azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
        row, column = np.divmod(np.arange(16), 4)
        self.wave = np.exp(
            1j * np.pi * (column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation))
        )
        self.name, self.reads, self.level = name, 0, 1e-9

    def identify(self):
        return self.name

    def apply(self, setting):
        self.shifts = np.exp(2j * np.pi * setting.phase_states / 64) * (setting.gain_states >= 0)

    def read_watts(self):
        self.reads += 1
        return self.level * abs(self.shifts @ self.wave) ** 2 / 16 + 1e-12

    @property
    def instruments(self):
        return {"array": self, "meter": self}
