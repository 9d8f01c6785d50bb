"""An array and a meter with faults to order, which share no code with the simulator."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from beambench.hil import Bench

BENCH = """
frequency_hz = 10e9
[array]
driver = "python"
settle_s = 0.0
can_mute = true
[meter]
driver = "python"
"""


def bench(**changes):
    """Keys are written with __ for the dot."""
    return Bench.parse(BENCH).changed({k.replace("__", "."): v for k, v in changes.items()})


@dataclass
class Chamber:
    """Sixteen 6-bit channels with arbitrary phases and 2 dB gain errors, and one source."""

    seed: int = 0
    places: np.ndarray = field(default_factory=lambda: np.arange(16))  # of each channel, by rows
    sign: int = 1
    dead: tuple = ()
    stuck: tuple = ()
    fades: bool = False
    snr_db: float = 40.0
    jitter_db: float = 0.05
    stale_readings: int = 0  # the meter's buffer
    memory: float = 0.0  # of its running average
    settle_s: float = 0.0  # by `clock_s`, which only `sleep` moves
    late_latch: bool = False
    drift_db: float = 0.0  # at each reading
    exponent: float = 1.0  # of the detector's law
    serial: str = "A1"

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.gains = 10 ** (self.rng.normal(0, 0.1, 16)) * np.exp(2j * np.pi * self.rng.random(16))
        self.gains[list(self.dead)] = 0
        self.now = self.next = self.held = np.zeros(16)
        self.clock_s = self.due_s = self.average = 0.0
        self.buffer, self.readings = deque([1e-10] * self.stale_readings), 0
        self.move(0, 0)

    @property
    def instruments(self):
        return {"array": self, "meter": self}

    def identify(self):
        return f"chamber {self.serial}"

    def move(self, azimuth_deg, elevation_deg):
        az, el = np.radians([azimuth_deg, elevation_deg])
        row, column = np.divmod(self.places, 4)
        path = column * np.sin(az) * np.cos(el) + row * np.sin(el)
        self.field = self.gains * np.exp(1j * np.pi * path)

    def sleep(self, seconds):
        self.clock_s += seconds

    def apply(self, setting):
        wanted = np.exp(2j * np.pi * self.sign * setting.phase_states / 64) / 4
        wanted[list(self.stuck)] = 1 / 4
        wanted *= setting.gain_states >= 0
        if self.late_latch:
            wanted, self.held = self.held, wanted
        if not np.array_equal(wanted, self.next):
            self._settle()
            self.next, self.due_s = wanted, self.clock_s + self.settle_s

    def _settle(self):
        if self.clock_s >= self.due_s:
            self.now = self.next

    def read_watts(self):
        self._settle()
        self.readings += 1
        fade, noise = self.rng.normal(0, 0.5**0.5, 4).view(complex)
        signal = self.now @ self.field * 10 ** (self.snr_db / 20) * (fade if self.fades else 1)
        level_db = self.rng.normal(0, self.jitter_db) + self.drift_db * self.readings
        watts = 1e-10 * abs(signal + noise) ** (2 * self.exponent) * 10 ** (level_db / 10)
        self.average = self.memory * self.average + (1 - self.memory) * watts
        self.buffer.append(self.average)
        return self.buffer.popleft()
