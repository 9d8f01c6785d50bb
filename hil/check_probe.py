"""The measurements behind `check`, which must work on a fading channel and a lagging meter."""

import time
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..drivers import InstrumentError, Rig
from ..drivers.protocols import Status
from ..estimators.geometry import Complex, Real
from .bench import Bench

CHANCE = 1e-5  # a difference less likely than this is real
STEADY = 0.2  # the largest scatter, as a share of the mean, that a source with no fading shows
HALF = 3  # readings in each of the two looks of a visit
TRIES = 5


class OverloadError(InstrumentError):
    """The meter was out of range, so nothing more can be judged."""


@dataclass(frozen=True, eq=False)
class Steps:
    """Visits to a strong and a weak beam in turn: a row of readings each, in time order."""

    beams: tuple[Complex, Complex]
    strong: Real
    weak: Real

    @property
    def levels(self) -> tuple[Real, Real]:
        """The last readings of each visit, by when all should have settled."""
        return self.strong[:, -2:], self.weak[:, -2:]

    @property
    def scatter(self) -> float:
        """Of one reading of the strong beam, as a share of its level."""
        settled = self.levels[0]
        return float(np.sqrt(settled.var(axis=1, ddof=1).mean()) / (abs(settled.mean()) or 1))

    @property
    def follows(self) -> bool:
        return exceeds(*self.levels)

    def carried_over(self, position: int) -> float:
        """The share of the last beam's power that shows in that reading; 0 if it may be chance."""
        high, low = self.levels
        falling, rising = self.weak[:, position], self.strong[:, position]
        return float(
            max(
                exceeds(falling, low) * (falling.mean() - low.mean()),
                exceeds(high, rising) * (high.mean() - rising.mean()),
            )
            / (high.mean() - low.mean())
        )


def exceeds(higher: Real, lower: Real) -> bool:
    """Student's test on cube roots, which are near normal whether or not the readings fade."""
    from scipy.special import stdtr

    a, b = np.cbrt(higher.ravel()), np.cbrt(lower.ravel())
    freedom = a.size + b.size - 2
    variance = (a.size * a.var() + b.size * b.var()) / freedom * (1 / a.size + 1 / b.size)
    error = np.sqrt(variance) + 1e-4 * abs(a.mean())
    return bool(error and stdtr(freedom, (b.mean() - a.mean()) / error) < CHANCE)


class Probe:
    """Takes looks, and keeps count of them."""

    def __init__(self, bench: Bench, rig: Rig) -> None:
        self.bench, self.rig = bench, rig
        self.unreadable = 0
        self.timings: list[tuple[int, float]] = []  # readings in a look, and its seconds
        self._rng = np.random.default_rng(bench.sequence.seed)

    def random_beams(self, count: int) -> Complex:
        turns = self._rng.random((count, self.bench.array.elements))
        return np.array([self.bench.array.realise(u).weights for u in np.exp(2j * np.pi * turns)])

    def read(self, beam: Complex, count: int, pause_s: float = 0.0) -> Real:
        """One look, with 0 for a reading below the meter's range."""
        setting = self.bench.array.realise(beam)
        if pause_s:
            self.rig.apply(setting)
            time.sleep(pause_s)
        for _ in range(TRIES):
            began = time.perf_counter()
            look = self.rig.measure(setting, count)
            self.timings.append((count, time.perf_counter() - began))
            if look.status is Status.OVERLOAD:
                raise OverloadError("The meter is overloaded")
            if look.status is not Status.UNREADABLE:
                return np.nan_to_num(look.readings_watts)
            self.unreadable += 1
        raise InstrumentError(f"The meter gave no reading in {TRIES} tries")

    def visit(self, beam: Complex, first: int, second: int, pause_s: float = 0.0) -> Real:
        """Two looks at one beam: the second is right even if the array is a command behind."""
        return np.concatenate([self.read(beam, first, pause_s), self.read(beam, second)])

    def extremes(self, pause_s: float) -> tuple[Complex, Complex]:
        """A strong and a weak beam, from pencil beams and, for uncalibrated arrays, random ones."""
        sines = np.array(list(product((-0.75, -0.25, 0.25, 0.75), repeat=2)))
        pencils = np.unique(np.exp(2j * np.pi * sines @ self.bench.positions.T), axis=0)
        beams = np.vstack([pencils, self.random_beams(4)])
        glance = np.array([self.visit(beam, 1, 1, pause_s)[-1] for beam in beams])
        ranked = beams[np.argsort(glance)]
        shortlist = np.vstack([ranked[:2], ranked[-4:]])
        levels = [self.visit(beam, 2, 4, pause_s)[2:].mean() for beam in shortlist]
        return shortlist[np.argmax(levels)], shortlist[np.argmin(levels)]

    def steps(self, beams: tuple[Complex, Complex], pause_s: float = 0.0) -> Steps:
        """Four visits to each beam; more if they fade, and more again while they look alike."""
        visits = []
        self.visit(beams[1], 1, HALF, pause_s)
        while True:
            visits += [[self.visit(beam, HALF, HALF, pause_s) for beam in beams] for _ in range(4)]
            steps = Steps(beams, *np.swapaxes(visits, 0, 1))
            settled = steps.scatter < STEADY and (steps.follows or len(visits) >= 8)
            if settled or (len(visits) >= 12 and steps.follows) or len(visits) >= 32:
                return steps
