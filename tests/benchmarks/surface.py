"""The search on a reflecting surface of 16×16 cells and one bit: its loss, bound and speed.

python -m tests.benchmarks.surface [--trials N] [--seed N] [CASE ...]
"""

import argparse
import time
from typing import NamedTuple

import numpy as np

from beambench.estimators.array.beams import realisable_beam
from beambench.estimators.array.states import StateTable
from beambench.sequences import AdaptiveSearch

from .common import mean_and_error, means_at, print_table

WAVELENGTH_M = 299_792_458 / 5.53e9
STATES = np.array([1, 0.8 * np.exp(1j * np.radians(165))])
SCATTER_DB, FLOOR_DB = 0.1, -10  # of a reading; the floor is relative to one cell's field


class Room(NamedTuple):
    direct: float = 0.0  # in fields of one cell
    scattered_db: float = -14.0
    side: int = 16

    @property
    def cells_m(self):
        row, column = np.divmod(np.arange(self.side**2), self.side)
        cells = np.column_stack([0.020 * column, 0.013 * row, 0 * row])
        return cells - cells.mean(axis=0)


# Each room, and the looks at which its loss is given.
CASES = {
    "no_direct_path": (Room(), (48, 96)),
    "direct_path": (Room(32), (48, 96)),
    "scattered": (Room(0, 0), (256, 512, 1024)),
    "scattered_direct_path": (Room(32, 0), (256, 512, 1024)),
    "8x8_direct_path": (Room(10, side=8), (48, 96)),
}


class Surface:
    """Two antennas at their true distances from each cell, anywhere within 60° and 20°."""

    def __init__(self, room, rng):
        self.room, self._rng, cells = room, rng, room.cells_m
        field = np.exp(1j * rng.normal(0, np.radians(9), len(cells)))
        for reach in rng.uniform(0.6, 1.5), rng.uniform(1.5, 3):
            azimuth, elevation = np.radians(rng.uniform([-60, -20], [60, 20]))
            level = np.cos(elevation)
            place = reach * np.array(
                [np.sin(azimuth) * level, np.sin(elevation), np.cos(azimuth) * level]
            )
            distance = np.linalg.norm(cells - place, axis=1)
            field *= np.exp(-2j * np.pi * distance / WAVELENGTH_M) * reach / distance
        self.field = field + 10 ** (room.scattered_db / 20) * self._noise(len(cells))
        self.direct = room.direct * np.exp(2j * np.pi * rng.random())
        # At the best states, no cell can reach further along the phase of the sum.
        along = np.exp(-1j * np.radians(np.arange(360)))[:, None, None]
        tried = (along * np.outer(self.field, STATES)).real.argmax(axis=2)
        self.best = np.abs(self.received(tried)).max()

    def received(self, states):
        return STATES[states] @ self.field + self.direct

    def read(self, states):
        power = abs(self.received(states) + 10 ** (FLOOR_DB / 20) * self._noise(1)[0]) ** 2
        return 1e-11 * power * 10 ** (self._rng.normal(0, SCATTER_DB) / 10)

    def loss_db(self, states):
        return 20 * np.log10(self.best / abs(self.received(states)))

    def search(self, seed):
        """Yields the search before the first look, and after each."""
        positions = self.room.cells_m[:, :2] / WAVELENGTH_M
        search = AdaptiveSearch(positions, phase_steps=2, scatter_db=SCATTER_DB, seed=seed)
        while True:
            yield search
            look = search.ask()
            search.tell(look, self.read(states_of(look)))

    def commanded_loss_db(self, found):
        return self.loss_db(states_of(realisable_beam(found, StateTable.ideal(2))))

    def flipping_loss_db(self):
        """The rival flips one cell at a time, and keeps each flip that reads stronger."""
        states = np.zeros(len(self.field), int)
        power = self.read(states)
        for cell in range(len(states)):
            states[cell] ^= 1
            if (tried := self.read(states)) > power:
                power = tried
            else:
                states[cell] ^= 1
        return self.loss_db(states)

    def _noise(self, size):
        return self._rng.normal(0, np.sqrt(0.5), 2 * size).view(complex)


def states_of(weights):
    return (weights.real < 0).astype(int)


def search_once(surface, marks, seed):
    """At each mark the loss and the bound, and the time of each step."""
    scores, seconds, steps = [], [], surface.search(seed)
    search = next(steps)
    for looks in range(1, marks[-1] + 1):
        began = time.process_time()
        next(steps)
        seconds.append(time.process_time() - began)
        if looks in marks:
            found = search.estimate()
            scores.append((surface.commanded_loss_db(found), found.loss_bound_db))
    return scores, seconds


def row(name, trials, seed):
    room, marks = CASES[name]
    surfaces = [Surface(room, np.random.default_rng([seed, number])) for number in range(trials)]
    runs = [search_once(each, marks, number) for number, each in enumerate(surfaces)]
    (loss, bound), ms = (
        np.transpose([run[0] for run in runs]),
        1e3 * np.array([run[1] for run in runs]),
    )
    return (
        name,
        means_at(marks, loss),
        mean_and_error([each.flipping_loss_db() for each in surfaces]),
        ", ".join(f"{share:.0%}" for share in (loss <= bound).mean(axis=1)),
        ", ".join(f"{each:.2f}" for each in np.median(bound, axis=1)),
        f"{ms.mean():.0f}, {np.quantile(ms, 0.99):.0f}, {ms.max():.0f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all if none")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    search_once(Surface(Room(side=4), np.random.default_rng(0)), (4,), 0)  # loads the kernels
    header = ["Case", "Mean loss, dB, at so many looks", "Flipping, N + 1 looks", "Bound held"]
    header += ["Median bound, dB", "CPU ms a step: mean, 99 in 100, most"]
    print_table(
        header, (row(name, options.trials, options.seed) for name in options.cases or CASES)
    )
