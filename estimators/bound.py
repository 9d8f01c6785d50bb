"""The bound on a beam's loss. Every model and every search gets it from this one formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .array.beams import best_beside_leak
from .array.shared_states import SharedStates
from .array.states import CONTINUOUS, StateTable
from .geometry import Complex, Real, squares

TURNS = 6  # common phases that are tried for each channel, if the states are coarse
POWER_STEPS = 3  # find a channel's best beam, since they start from its strongest wave
# Many cells average out, so draws of one size of error all lose about the same, while the true size
# lies between two. Tuned on `surface`, where a margin of 1.25 holds 17 times in 20.
ONE_BIT_MARGIN, ONE_BIT_LEAST = 1.5, 1.005


@dataclass(frozen=True, eq=False)
class Draws:
    """P channels that are equally likely under a model, each with Q = Σ wave·waveᴴ + diffuse·I.

    The bound is a quantile of the beam's losses on them. Draws that are known to be surer than
    they should be say so, with a higher quantile, a margin or an allowance.
    """

    waves: NDArray[np.complexfloating[Any, Any]]  # (rank, P, N), strongest first
    diffuse: Real | float = 0.0
    stray: Real | float = 0.0  # power outside the model that a better beam would gather, over Q's
    leak: Complex | float = 0.0  # (P,) what every look receives beside the first wave
    states: StateTable | None = None  # if given, the bound also holds between beams of these states
    shared: SharedStates | None = None  # what the states really do, if some channels doubt them
    quantile: float = 0.9
    margin: float = 1.0
    allowance_db: float = 0.0
    least_db: float = 0.0

    @property
    def is_leaky(self) -> bool:
        """Whether a leak is likely. A beam's common phase then counts, and is commanded."""
        return bool(np.mean(self.leak != 0) > 0.5)

    def along(self, beam: Complex) -> tuple[Complex, complex]:
        """The mean channel as a multiple of this unit beam, and the mean leak beside it."""
        received = self.waves[0] @ beam.conj()
        leak = np.mean(self.leak * np.sign(received).conj())
        return beam * np.abs(received).mean(), complex(leak)

    def turned(self, beam: Complex) -> Complex:
        """The beam with the common phase at which its nearest states add best to the leak."""
        field, leak = self.along(beam)
        leak *= len(beam) ** 0.5  # full gain is 1 here
        return np.asarray(beam * best_beside_leak(field, leak, self.states or CONTINUOUS)[1])

    def loss_bound_db(self, beam: Complex) -> float:
        """What a unit beam loses against the best one, nine times in ten at most."""
        waves, best = self.waves, self.waves[0]
        for _ in range(POWER_STEPS if len(waves) > 1 else 1):
            best = best / (np.linalg.norm(best, axis=1, keepdims=True) + 1e-30)
            best = (np.vecdot(waves, best).T[:, None] @ waves.transpose(1, 0, 2))[:, 0]
        received = waves @ beam.conj().astype(waves.dtype)
        received[0] += self.leak
        most = (np.sqrt(np.linalg.norm(best, axis=1)) + np.abs(self.leak)) ** 2
        ratios = [(most + self.diffuse) / (squares(received).sum(axis=0) + self.diffuse + 1e-30)]
        if states := self.states:
            ratios = [] if states.is_one_bit else ratios  # two states never show the whole field
            ratios.append(self._ratios_on(states, beam))
        every = np.array(ratios)
        if shared := self.shared:  # with poor states, only beams of those states count
            every[:, shared.are_poor] = self._ratios_through(shared, beam)
        ratio = np.quantile(np.maximum(every, 1) * (1 + self.stray), self.quantile, axis=1).max()
        return max(self.margin * 10 * float(np.log10(ratio)) + self.allowance_db, self.least_db)

    def _ratios_through(self, shared: SharedStates, beam: Complex) -> Real:
        """As `_ratios_on`, for the channels whose states are poor."""
        nominal, poor, root = StateTable.ideal(len(shared.ring)), shared.are_poor, len(beam) ** 0.5
        made = nominal.along(np.angle(beam))
        if not (self.is_leaky or np.allclose(made, root * beam)):  # else its common phase is meant
            made = nominal.best(beam)
        fields, leak = self.waves[0, poor], root * (self.leak * poor)[poor]
        states = shared.take(poor)
        caught = squares(states.through(made, fields) @ made.conj() + leak)
        return np.asarray(states.best(fields, leak)[1] / (caught + 1e-30))

    def _ratios_on(self, states: StateTable, beam: Complex) -> Real:
        """What each channel's best states receive, over what those of the beam do."""
        fields, leak = self.waves[0], self.leak * len(beam) ** 0.5  # full gain is 1 here
        if self.is_leaky:
            best, made = best_beside_leak(fields, leak, states)[0], states.along(np.angle(beam))
            most = np.abs(np.vecdot(best, fields) + leak)
        else:
            best, made = _rounded(fields, states), _rounded(beam, states)
            most = np.abs(np.vecdot(best, fields)) + np.abs(leak)
        ratios = most**2 / (squares(fields @ made.conj() + leak) + 1e-30)
        return np.asarray(ONE_BIT_LEAST * ratios**ONE_BIT_MARGIN if states.is_one_bit else ratios)


def _rounded(waves: Complex, states: StateTable) -> Complex:
    """For each of (..., N) waves, the states that catch about the most of it."""
    return waves / (np.abs(waves) + 1e-300) if states.is_fine else states.best(waves, TURNS)
