"""The measurements behind `check`, which must work on a fading channel and a lagging meter."""

import time
from dataclasses import dataclass
from itertools import product

import numpy as np

from ....drivers import InstrumentError, Rig, Setting
from ....drivers.protocols import Status
from ....estimators.geometry import Complex, Real, wave_phases
from ....estimators.scatter import ScatterTest
from ...bench.file import Bench
from ...bench.state_table import bench_states

# tests/benchmarks/checkup.py counts the false alarms and misses that these give.
P_SIGNIFICANT = 1e-5  # a difference less likely than this is real; small, as a check tests often
P_SUGGESTIVE = 0.05  # and one less likely than this is worth more readings
CARRY_OVER = 0.01  # of the last beam's power: more buries the nulls
READINGS_PER_HALF = 3  # in each of the two looks of a visit: the longest lag that it can resolve
VISITS_AT_ONCE = 4  # between tests: fewer would test more often, and so err more often
FEWEST_FADING_VISITS = 8  # fewer say too little when single readings scatter widely
MOST_VISITS = 48  # more would see a weaker contrast through fading, and take longer
FLOOR_READINGS = 16 + READINGS_PER_HALF  # sixteen give a noise power to about 1 dB
TRIES = 5  # at a look that cannot be read
PENCIL_SINES = (-0.75, -0.25, 0.25, 0.75)  # a 4×4 array's orthogonal beams, along each axis
SEARCH_BEAMS = 300  # read once each, to find a contrast through fading: more take longer
LEAST_ERROR = 1e-4  # of the mean: a meter that repeats its digits is still not exact

Pair = tuple[Complex, Complex]  # a strong beam and a weak one


class OverloadError(InstrumentError):
    """The meter was out of range, so nothing more can be judged."""


@dataclass(frozen=True, eq=False)
class BeamSteps:
    """Visits to a strong and a weak beam in turn: a row of readings each, in time order."""

    beams: Pair
    strong: Real
    weak: Real

    @property
    def levels(self) -> tuple[Real, Real]:
        """The second look of each visit, by when all should have settled."""
        return self.strong[:, READINGS_PER_HALF:], self.weak[:, READINGS_PER_HALF:]

    @property
    def scatter(self) -> float:
        """Of one reading of the strong beam, as a share of its level."""
        settled = self.levels[0]
        return float(np.sqrt(settled.var(axis=1, ddof=1).mean()) / (abs(settled.mean()) or 1))

    @property
    def is_steady(self) -> bool:
        """Each visit counts as a beam of its own, so that drift does not pass for fading."""
        visits = np.arange(len(self.strong), dtype=complex)
        return bool(ScatterTest.of(visits, self.levels[0]).steady)

    @property
    def follows(self) -> bool:
        """Whether the strong beam reads higher than the weak one, beyond doubt."""
        return p_value(*self.levels) < P_SIGNIFICANT

    @property
    def undecided(self) -> bool:
        """Whether more visits might change a verdict."""
        if not self.is_steady and len(self.strong) < FEWEST_FADING_VISITS:
            return True
        if not self.follows:
            return p_value(*self.levels) < P_SUGGESTIVE
        return (
            self.carried_over(0) > CARRY_OVER
            and P_SIGNIFICANT <= self.lag_p_value(0, self) < P_SUGGESTIVE
        )

    @property
    def stale_readings(self) -> int:
        """How many readings after a change of beam still show the last one."""
        stale = [
            at
            for at in range(READINGS_PER_HALF)
            if self.carried_over(at) > CARRY_OVER and self.lag_p_value(at, self) < P_SIGNIFICANT
        ]
        return stale[-1] + 1 if 0 in stale else 0

    def lag_p_value(self, position: int | slice, settled: "BeamSteps") -> float:
        """That the readings at this place in a visit would lag so much by chance."""
        high, low = settled.levels
        return min(p_value(self.weak[:, position], low), p_value(high, self.strong[:, position]))

    def carried_over(self, position: int) -> float:
        """The share of the last beam's power that shows in that reading."""
        high, low = (level.mean() for level in self.levels)
        falling, rising = self.weak[:, position].mean(), self.strong[:, position].mean()
        return float(min(max(falling - low, high - rising) / (high - low), 1))


def p_value(higher: Real, lower: Real) -> float:
    """That equal levels would differ so: Student's test on cube roots, which even out fading."""
    from scipy.special import stdtr

    a, b = np.cbrt(higher.ravel()), np.cbrt(lower.ravel())
    freedom = a.size + b.size - 2
    variance = (a.size * a.var() + b.size * b.var()) / freedom * (1 / a.size + 1 / b.size)
    error = np.sqrt(variance) + LEAST_ERROR * abs(a.mean())
    return float(stdtr(freedom, (b.mean() - a.mean()) / error)) if error else 1.0


class Probe:
    """Takes looks, and keeps count of them."""

    def __init__(self, bench: Bench, rig: Rig) -> None:
        self.bench, self.rig = bench, rig
        self.array_steps, self.states = bench_states(bench)
        self._listed = rig.beams.get(bench.role)
        self.unreadable = 0
        self.timings: list[tuple[int, float]] = []  # readings in a look, and its seconds
        self._rng = np.random.default_rng(bench.sequence.seed)

    def random_beams(self, count: int) -> Complex:
        """Beams of random phases, as the array realises them."""
        if self._listed:
            rows = self._rng.integers(len(self._listed), size=count)
            return np.array([self._listed[row].weights for row in rows])
        turns = self._rng.random((count, self.bench.array.elements))
        return np.array([self.states.realised(u) for u in np.exp(2j * np.pi * turns)])

    def setting(self, beam: Complex) -> Setting:
        """The nearest that the array can make."""
        if self._listed:
            return max(self._listed, key=lambda each: abs(np.vdot(each.weights, beam)))
        return self.array_steps.setting(self.states.nearest, beam)

    def read(self, beam: Complex, count: int, pause_s: float = 0.0) -> Real:
        """One look, with 0 for a reading below the meter's range."""
        setting = self.setting(beam)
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

    def quick_pair(self, pause_s: float = 0.0) -> Pair:
        """A strong and a weak beam, from pencil beams and, for uncalibrated arrays, random ones."""
        sines = np.array(list(product(PENCIL_SINES, repeat=2)))
        pencils = np.unique(np.exp(1j * wave_phases(self.bench.positions, sines)), axis=0)
        beams = np.vstack([pencils, self.random_beams(4)])
        ranked = beams[np.argsort([self.visit(beam, 1, 1, pause_s)[-1] for beam in beams])]
        return self._extremes(np.vstack([ranked[:2], ranked[-4:]]), 4, pause_s)

    def thorough_pair(self) -> Pair:
        """For when fading hides the contrast: the beams that go most and least with the power."""
        beams = self.random_beams(SEARCH_BEAMS)
        power = np.array([self.read(beam, 1)[0] for beam in beams])
        basis, looks = np.linalg.qr(beams.T)
        vectors = basis @ np.linalg.eigh((looks * (power - power.mean())) @ looks.conj().T)[1]
        ends = np.vstack([vectors.T[:4], vectors.T[-2:], beams[np.argsort(power)[-2:]]])
        return self._extremes(np.exp(1j * np.angle(ends)), 16, 0.0)

    def _extremes(self, beams: Complex, readings: int, pause_s: float) -> Pair:
        levels = [self.visit(beam, 2, readings, pause_s)[2:].mean() for beam in beams]
        return beams[np.argmax(levels)], beams[np.argmin(levels)]

    def steps(self, beams: Pair, pause_s: float = 0.0, fewest: int = VISITS_AT_ONCE) -> BeamSteps:
        """A few visits to each beam, and more for as long as they leave a doubt."""
        visits = []
        self.visit(beams[1], 1, READINGS_PER_HALF, pause_s)
        while True:
            visits += [
                [self.visit(beam, READINGS_PER_HALF, READINGS_PER_HALF, pause_s) for beam in beams]
                for _ in range(VISITS_AT_ONCE)
            ]
            steps = BeamSteps(beams, *np.swapaxes(visits, 0, 1))
            if (len(visits) >= fewest and not steps.undecided) or len(visits) >= MOST_VISITS:
                return steps

    def long_lag(self, steps: BeamSteps, pause_s: float) -> int:
        """Stale readings in one long look: a lag of whole visits would pass for none in `steps`."""
        high, low = steps.levels
        self.visit(steps.beams[0], READINGS_PER_HALF, READINGS_PER_HALF, pause_s)
        late = self.read(steps.beams[1], 8 * READINGS_PER_HALF, pause_s)[READINGS_PER_HALF:]
        risen = low.mean() + (high.mean() - low.mean()) / 4
        for start, stop in (
            (0, 7 * READINGS_PER_HALF),
            (READINGS_PER_HALF, 3 * READINGS_PER_HALF),
            (0, READINGS_PER_HALF),
        ):
            part = late[start:stop]
            if part.mean() > risen and p_value(part, low) < P_SIGNIFICANT:
                return READINGS_PER_HALF + stop
        return 0

    def floor(self) -> Real | None:
        """Readings with no signal, where the bench can arrange that."""
        measured = self.rig.measure_floor(FLOOR_READINGS)
        return np.nan_to_num(measured.readings_watts[READINGS_PER_HALF:]) if measured else None
