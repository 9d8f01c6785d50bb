"""Links with an array at each end, built from their geometry alone."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from beambench.estimators import grid_positions
from beambench.estimators.array.model import ArrayModel
from beambench.estimators.array.states import StateTable
from beambench.sequences.pairs import End

FADES = 4  # in each look of a fading scene


def waves(positions, azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    sines = np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)
    return np.exp(2j * np.pi * sines @ positions.T)


def direct_and_reflected(rng):
    """Each path's power, and (end, angle, path) angles. The reflection comes from anywhere."""
    return np.array([1, 0.1]), rng.uniform(-1, 1, (2, 2, 2)) * [[60, 90], [45, 90]]


def direct(rng):
    power, angles = direct_and_reflected(rng)
    return power[:1], angles[..., :1]


def room(path):
    """Draws the paths of a ray-traced link, with each array facing any way."""
    with np.load(Path(path)) as file:
        gain_db = file["gain_db"].astype(float)
        names = [
            [f"{end}{axis}_deg" for axis in ("azimuth", "elevation")] for end in ("", "departure_")
        ]
        angles = np.array([[file[name] for name in end] for end in names], float)

    def draw(rng):
        link = rng.integers(len(gain_db))
        found = gain_db[link] > np.nanmax(gain_db[link]) - 50
        power = 10 ** (gain_db[link, found] / 10)
        facing = rng.uniform(-180, 180, (2, 1, 1)) * [[1], [0]]
        return power / power.sum(), angles[:, :, link, found] + facing

    return draw


@dataclass(frozen=True)
class Setting:
    """Errors are rms values, and each end has its own."""

    paths: object = direct_and_reflected
    phase_deg: float = 10.0
    gain_db: float = 1.0
    fades: bool = False
    snr_db: float = 30.0  # from one element to one element
    shape: tuple = (4, 4)
    numbered: tuple = (False, False)  # one entry for one array alone
    guess: tuple | None = None  # the shape that is assumed, if only the beams' aims are known


class Trial:
    """The true link, and the ends as a search is told of them."""

    def __init__(self, setting, seed):
        self.setting, self.rng = setting, np.random.default_rng(seed)
        rng, xy, count = self.rng, grid_positions(*setting.shape), len(setting.numbered)
        power, self.angles = setting.paths(rng)
        self.noise = 1e-9 * 10 ** (-setting.snr_db / 10)
        self.amplitudes = np.sqrt(1e-9 * power) * np.exp(2j * np.pi * rng.random(len(power)))
        gain, phase = rng.normal(size=(2, count, 1, len(xy)))
        errors = 10 ** (setting.gain_db * gain / 20) * np.exp(
            1j * np.radians(setting.phase_deg) * phase
        )
        self.responses = [waves(xy, *self.angles[end]) * errors[end] for end in range(count)]
        # 64 pencil beams, over ±60° of azimuth and, unless the array is a line, ±45° of elevation.
        rows = 8 if setting.shape[0] > 1 else 1
        across, up = np.linspace(-60, 60, 64 // rows), np.linspace(-45, 45, rows) * (rows > 1)
        aims = np.reshape(np.meshgrid(across, up), (2, -1))
        self.table = waves(xy, *aims) / np.sqrt(len(xy))
        told = grid_positions(*(setting.guess or setting.shape))
        array = ArrayModel(told, states=StateTable.ideal(64))
        beams = waves(told, *aims) / np.sqrt(len(told))
        numbered = End(array, beams, aims.T, weights_known=setting.guess is None)
        self.ends = tuple(numbered if each else End(array) for each in setting.numbered)

    def fields(self, beams):
        """What each path brings to the meter."""
        fields = self.amplitudes
        for response, beam in zip(self.responses, beams, strict=True):
            fields = fields * (response @ np.conj(beam if np.ndim(beam) else self.table[beam]))
        return fields

    def signal(self, beams):
        return self._power(self.fields(beams))

    def read(self, beams):
        """The single readings of a look: four fades, or one that repeats to 0.1 dB."""
        rng, fields = self.rng, self.fields(beams)
        if self.setting.fades:
            return (self._power(fields) + self.noise) * rng.exponential(size=FADES)
        noise = np.sqrt(self.noise / 2) * rng.normal(size=2).view(complex)
        return np.abs(fields.sum() + noise) ** 2 * 10 ** rng.normal(0, 0.01)

    def run(self, sequence, looks):
        for _ in range(looks):
            beams = sequence.ask()
            readings = self.read(beams)
            sequence.observe(beams, readings.mean(), readings)
        return sequence

    def loss_db(self, beams):
        """Of the beams' phases, against the best pair of phase-only or numbered beams."""
        made = [
            np.exp(1j * np.angle(each)) / len(each) ** 0.5 if np.ndim(each) else each
            for each in beams
        ]
        signal = self.signal(made)
        return 10 * np.log10(max(self.best, signal) / signal)

    @cached_property
    def best(self):
        if all(self.setting.numbered):
            *far, near = (self.table.conj() @ each.T for each in self.responses)
            return self._power(self.amplitudes * near * (far[0][:, None] if far else 1)).max()
        strongest = np.argsort(-np.abs(self.amplitudes))[:8]
        return max(self._climbed([each[path] / 4 for each in self.responses]) for path in strongest)

    def _climbed(self, beams):
        for end in (0, 1) * 30:
            parts = (self.amplitudes * (self.responses[1 - end] @ beams[1 - end].conj()))[:, None]
            parts = parts * self.responses[end]
            parts = parts if self.setting.fades else parts.sum(axis=0, keepdims=True)
            if self.setting.numbered[end]:
                beams[end] = self.table[
                    (np.abs(parts @ self.table.conj().T) ** 2).sum(axis=0).argmax()
                ]
            else:
                pull = parts.T @ (parts.conj() @ beams[end])
                beams[end] = np.exp(1j * np.angle(pull)) / np.sqrt(len(pull))
        return self.signal(beams)

    def _power(self, fields):
        if self.setting.fades:
            return (np.abs(fields) ** 2).sum(axis=-1)
        return np.abs(fields.sum(axis=-1)) ** 2
