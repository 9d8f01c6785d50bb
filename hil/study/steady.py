"""Steady benches as labs have them, drawn at random for studies and benchmarks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...drivers.sim.channels import element_errors
from ...estimators import FieldOfView, grid_positions, plane_wave
from ...estimators.geometry import Complex
from ...sequences import Sequence

ANY_PHASE_DEG = 1e4  # an rms error of so many turns leaves every phase equally likely
SOURCES = FieldOfView((-57, 57), (-34, 34))
LEVELS_DBM = (-90, -30)  # at one element


@dataclass(frozen=True)
class SteadyBench:
    """Errors are rms values. By default the array is ideal."""

    phase_deg: float = 0.0
    gain_db: float = 0.0
    state_deg: float = 0.0  # of each state of each shifter
    state_db: float = 0.0
    reflection_db: float | None = None  # from anywhere
    side: int = 4  # elements
    phase_steps: int = 64
    scatter_db: float = 0.1
    floor_db: float = -30.0  # relative to one element
    dead: int = 0  # elements
    drift_db: float = 0.0  # each look

    def draw(self, rng: np.random.Generator) -> "Trial":
        positions = grid_positions(self.side, self.side)
        field = plane_wave(positions, *SOURCES.draw(rng, 1))[0]
        if self.reflection_db is not None:
            echo = 10 ** (self.reflection_db / 20) * np.exp(2j * np.pi * rng.random())
            field += echo * plane_wave(positions, *FieldOfView().draw(rng, 1))[0]
        field *= element_errors(rng, len(field), self.gain_db, self.phase_deg)
        field[rng.permutation(len(field))[: self.dead]] = 0
        states = element_errors(rng, len(field) * self.phase_steps, self.state_db, self.state_deg)
        watts = 1e-3 * 10 ** (rng.uniform(*LEVELS_DBM) / 10)
        return Trial(self, field, states.reshape(len(field), -1), watts, int(rng.integers(2**63)))


def imperfect(phase_deg: float, reflection_db: float | None = None) -> SteadyBench:
    """With the gain and state errors of a typical beamformer chip."""
    return SteadyBench(phase_deg, 1.0, 3.0, 0.3, reflection_db)


class Trial(NamedTuple):
    """One drawn bench. Every search meets the same noise on it."""

    bench: SteadyBench
    field: Complex  # (N,) at the elements, in units of an ideal one's
    states: Complex  # (N, steps) what each state of each shifter multiplies it by
    watts: float  # at an ideal element
    seed: int

    def looks(self, sequence: Sequence) -> Iterator[int]:
        """Measure each look that the sequence asks for with one reading, and yield their count."""
        bench, rng, count = self.bench, np.random.default_rng(self.seed), 0
        while True:
            look, made = self._realised(sequence.ask(), bench.phase_steps)
            noise = 10 ** (bench.floor_db / 20) * complex(*rng.normal(0, np.sqrt(0.5), 2))
            error_db = rng.normal(0, bench.scatter_db) + bench.drift_db * count
            power = abs(np.vdot(made, self.field) + noise) ** 2 * 10 ** (error_db / 10)
            sequence.tell(look, self.watts * power)
            yield (count := count + 1)

    def loss_db(self, beam: Complex) -> float:
        """Of the beam's phases, against the best phases."""
        caught = abs(np.vdot(np.exp(1j * np.angle(beam)), self.field))
        return float(20 * np.log10(np.abs(self.field).sum() / max(caught, 1e-9)))

    def _realised(self, weights: Complex, steps: int) -> tuple[Complex, Complex]:
        """The look as it is logged, and as the shifters really make it."""
        state = np.rint(np.angle(weights) * steps / (2 * np.pi)).astype(int) % steps
        look = np.abs(weights) * np.exp(2j * np.pi * state / steps)
        return look, look * self.states[np.arange(len(look)), state]


BENCHES = {
    "ideal": SteadyBench(),
    "10_deg_reflection": imperfect(10, -12),
    "25_deg": imperfect(25),
    "45_deg_reflection": imperfect(45, -8),
    "any_phases": imperfect(ANY_PHASE_DEG),
}
