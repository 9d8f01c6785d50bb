"""The looks that show an array's states and its faults, for `check` and `calibrate` alike."""

import numpy as np

from ...drivers.arrays.steps import Steps
from ...estimators.array.measured_states import MeasuredStates
from ...estimators.array.states import MUTED, Indices, StateTable
from ...estimators.calibration.retrieval import first_guess
from ...estimators.calibration.state_features import Part
from ...estimators.calibration.states import StateFit, fit_states
from ...estimators.geometry import Complex, Real
from ...sequences import Sequence

# tests/benchmarks/states.py would notice a change to these.
ATTENUATED = 0.7  # of the elements in a look: the others show the phase states at full strength
STRONG_LOOKS = 10  # the last ones, which climb to the best beam and so show compression
MOST_PHASES, MOST_GAINS = 1024, 256  # of finer steps, only the upper bits are told apart


class Survey(Sequence):
    """Random phase and gain states on all elements, and at the end a few strong beams."""

    def __init__(self, steps: Steps, states: StateTable, length: int, seed: int) -> None:
        self.steps, self.states, self.length, self._seed = steps, states, length, seed
        self.weights: list[Complex] = []
        self.powers: list[float] = []
        self._channel: Complex | None = None

    @property
    def done(self) -> bool:
        return len(self.powers) >= self.length

    def ask(self) -> Complex:
        steps, left = self.steps, self.length - len(self.powers)
        rng, count = np.random.default_rng([self._seed, len(self.powers)]), len(steps.active)
        phase = rng.integers(len(steps.phase_states), size=count)
        gain = rng.integers(len(steps.gain_states), size=count) * (rng.random(count) < ATTENUATED)
        gain[rng.choice(np.flatnonzero(steps.active))] = 0  # as in every beam
        if left > STRONG_LOOKS:
            self._channel = None
        else:
            aligned = rng.random(count) > 0.08 * (left - 3)
            best = self.states.nearest(np.exp(1j * (np.angle(self._rough_channel()) + left)))[1]
            phase, gain = np.where(aligned, best, phase), gain * ~aligned
        return self.states.weights_at(phase, np.where(steps.active, gain, MUTED))

    def tell(self, weights: Complex, power: float) -> None:
        self.weights.append(weights)
        self.powers.append(power)

    def fit(self) -> StateFit:
        """Of all the looks so far."""
        _, phase, gain = zip(*map(self.states.nearest, self.weights), strict=True)
        gains = [0 * phase[0] if each is None else each for each in gain]
        return fit_looks(self.steps, self.states, np.array([phase, gains]), np.array(self.powers))

    def _rough_channel(self) -> Complex:
        if self._channel is None:
            power = np.nan_to_num(self.powers)
            self._channel = np.ones(len(self.steps.active), complex)
            if np.median(power) > 0:
                rows = np.conj(self.weights)[:, self.steps.active]
                self._channel[self.steps.active] = first_guess(rows, power / power.mean())
        return self._channel


def fit_looks(
    steps: Steps, states: StateTable, looks: Indices, read: Complex | Real, validate: bool = False
) -> StateFit:
    """Fit (2, L, N) steps and their readings, starting from the states as the bench has them."""
    phase, gain = looks[0][:, steps.active] % len(steps.phase_states), looks[1][:, steps.active]
    levels = len(steps.gain_states) if gain.any() else 1
    across, down = -(-len(steps.phase_states) // MOST_PHASES), -(-levels // MOST_GAINS)
    phases, gains = steps.phase_states[::across], steps.gain_states[:levels:down]
    if isinstance(states, MeasuredStates):
        table = states.of_elements(steps.active).weights[:, :levels:down, ::across].conj()
    else:
        turned = np.exp(2j * np.pi * steps.phase_sign * phases / steps.states_per_turn)
        table = np.outer(steps.amplitudes[:levels:down], turned).astype(complex)[None]
    part = Part.of(table, phases, np.abs(gains - steps.full_gain_state), phase.shape[1])
    # A look's weights have unit norm, and the table's have a size of one.
    scale = len(steps.active) ** (0.5 if np.iscomplexobj(read) else 1)
    return fit_states(
        part, steps.active, np.array([phase // across, gain // down]), read * scale, validate
    )
