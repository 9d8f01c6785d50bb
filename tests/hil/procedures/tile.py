"""Arrays whose parts are worked out from circuits, and share no code with the simulator."""

import numpy as np

from tests.hil.procedures.chamber import bench

PHASES, GAINS = 64, 32
AMPLITUDES = 10 ** (-0.5 * np.arange(GAINS) / 20)


def tile_bench(**changes):
    return bench(array__attenuation_steps=GAINS - 1, **changes)


def reflection_type(rng):
    """A hybrid that ends in two lossy tuned diodes. Its attenuator has a feed-through."""
    volts = 0.2 + 12 * np.arange(PHASES) / PHASES
    reactance = 2.0 - 4.2 / (1 + volts / 0.8) ** 0.5 * (1 + rng.normal(0, 0.03, (16, 1)))
    load = 0.05 + 2.2j * reactance
    shifter = ((load - 1) / (load + 1)).conj()
    attenuator = AMPLITUDES * np.exp(0.02j * np.arange(GAINS)) + 0.01j
    return shifter[:, None] * attenuator[:, None] / attenuator[0]


def mismatched(rng):
    """Switched lines before a switched pad, with a wave that bounces between the two."""
    bits = np.arange(PHASES)[:, None] >> np.arange(6) & 1
    lines = 2 * np.pi / PHASES * 2.0 ** np.arange(6) * (0.9 + rng.normal(0, 0.015, (16, 6)))
    shifter = np.exp((1j - 0.04) * lines @ bits.T)[:, None]
    pad = AMPLITUDES[:, None]
    return shifter * pad / (1 - 0.08 * shifter**2 * pad**2)


def iq_attenuated(rng):
    """A vector modulator that makes its gain steps too. Its two arms are limiters, and unequal."""
    wanted = AMPLITUDES[:, None] * np.exp(2j * np.pi * np.arange(PHASES) / PHASES)
    second = 1.12j * np.exp(0.12j) + rng.normal(0, 0.02, (16, 1, 2)).view(complex)
    return np.tanh(0.5 * wanted.real) + second * np.tanh(0.8 * wanted.imag) / 1.6


def rough(rng):
    """Ideal, but for an error of 3° in each state of each channel."""
    phases = 2 * np.pi * np.arange(PHASES) / PHASES + np.radians(rng.normal(0, 3, (16, 1, PHASES)))
    return AMPLITUDES[:, None] * np.exp(1j * phases)


PARTS = reflection_type, mismatched, iq_attenuated, rough


class Tile:
    """Sixteen channels with any phases, read to 0.1 dB. `table` is (channels, gains, phases)."""

    def __init__(self, part, seed=0, compression_db=0.0):
        self.rng = rng = np.random.default_rng(seed)
        gains = 10 ** rng.normal(0, 0.05, 16) * np.exp(2j * np.pi * rng.random(16))
        self.table = part(rng) * gains[:, None, None]
        self.peak = np.median(np.abs(self.table[:, 0]), axis=1).sum() ** 2
        self.excess, self.readings = 10 ** (compression_db / 5) - 1, 0
        self.instruments = {"array": self, "meter": self}

    def stick_bit(self, channel, bit, value):
        self.table[channel] = self.table[channel][
            ..., np.arange(PHASES) & ~(1 << bit) | value << bit
        ]

    def stick_attenuator(self, channel, state):
        self.table[channel] = self.table[channel][..., [state], :]

    def apply(self, setting):
        terms = self.table[np.arange(16), setting.gain_states, setting.phase_states]
        self.power = abs(terms @ (setting.gain_states >= 0)) ** 2 / self.peak

    def read_watts(self):
        self.readings += 1
        power = self.power / np.sqrt(1 + self.excess * self.power**2)
        return 1e-5 * power * 10 ** self.rng.normal(0, 0.01)


def table_error(calibration, table):
    """The rms error of a calibration's states, as a share; a common factor does not count."""
    learnt = calibration.gains[:, None, None] * calibration.known_states.gains
    match = abs(np.vdot(learnt, table)) / np.linalg.norm(learnt) / np.linalg.norm(table)
    return np.sqrt(1 - match**2)
