"""What readings of a steady scene say of the channel: a beam, its bound, and likely channels."""

from dataclasses import replace

import numpy as np

from ...array.states import CONTINUOUS, StateTable
from ...bound import Draws
from ...geometry import Complex, Real, squares
from ...problem import BenchModel
from ...result import Estimate, Path
from ..summary import FAINT, Channels
from . import prior
from .modes import Modes

# New starts after each reading, and once one mode holds nearly all the weight. They take most of
# a look's time; tuned on the `steady` benchmark, where 80 gained little.
STARTS, SETTLED_STARTS, SETTLED_LIKENESS = 32, 8, 0.9
FIT_ROUNDS = 6  # of that many starts, for readings that come all at once
DRAWS = 192  # channels that stand for the posterior; their own scatter costs the beam under 0.01 dB
QUANTILE = 0.93  # of their losses, for a bound that is to hold 9 times in 10; tuned likewise
# Where a fit is dear, it is renewed only so many times while the looks double. Tuned on `surface`.
FITS_PER_DOUBLING = 8
PLANE_WAVE_ERROR = 0.5  # the largest rms error of the elements' fields at which a path is named


class SteadyBelief:
    """The posterior over one field at each element. A power of zero or less was too weak to read.

    The same seed and readings give the same answers, whatever was asked in between.
    """

    def __init__(
        self,
        model: BenchModel,
        elements: int,
        seed: int,
        arrays: tuple[prior.ArrayErrors, ...] | None = None,
        starts: int = STARTS,
    ) -> None:
        self._seed, self._starts = seed, starts
        if arrays is None:
            arrays = prior.arrays_like(model.array)
        elif not model.array.has_geometry:
            arrays = prior.UNKNOWN_ARRAYS
        self.modes = Modes(model, elements, arrays)
        self.scatter: float | None = None  # the relative variance of a reading's amplitude
        self._heard = self._fitted = 0  # readings, and how many of them the modes have taken in
        self._samples: dict[int, Channels] = {}  # of the present modes, by their count

    def fit(
        self, looks: Complex, power: Real, rounds: int = FIT_ROUNDS, patience: float = 1.0
    ) -> None:
        """Start afresh from these readings, of which one at least is above zero."""
        self.modes.clear()
        self._heard = self._fitted = len(power)
        self._samples = {}
        rng = self._stream(0)
        for _ in range(min(rounds, len(power))):
            self.modes.update(looks, power, self.scatter, self._starts, rng, patience)

    def update(self, looks: Complex, power: Real) -> None:
        """Take in the last reading."""
        self._heard = self._fitted = self._heard + 1
        self._samples = {}
        starts = min(self._starts, SETTLED_STARTS) if self._is_settled() else self._starts
        self.modes.update(looks, power, self.scatter, starts, self._stream(0))

    def follow(self, looks: Complex, power: Real) -> None:
        """As `update`, but a large array's readings are taken in by batches, once they are many."""
        batch = 1 << (len(power) // (2 * FITS_PER_DOUBLING)).bit_length()
        if self.modes.affordable(len(power)) >= 1 or (self._heard + 1) % batch == 0:
            self.update(looks, power)
        else:
            self._heard += 1

    def sample(self, count: int = DRAWS) -> Channels:
        """Equally likely channels."""
        if count not in self._samples:
            self._samples[count] = self._drawn(count)
        return self._samples[count]

    def _drawn(self, count: int) -> Channels:
        modes = self.modes
        drawn = modes.draw(count, self._stream(1))
        signal = squares(drawn.field).mean(axis=1) + 1e-300
        waves, leak = drawn.field / np.sqrt(signal)[:, None], drawn.leak / np.sqrt(signal)
        # While one look is all there is, a level may be drawn that single precision cannot hold.
        signal = np.clip(signal, np.median(signal) / 1e3, np.median(signal) * 1e3)
        floor = np.maximum(drawn.floor**2, 1e-6 * np.median(signal))
        scatter = modes.readings[drawn.reading, 0]
        mismatch = modes.arrays.size[drawn.array] ** 2
        return Channels.of_fields(waves, signal, floor, scatter, mismatch, leak)

    def estimate(self, states: StateTable = CONTINUOUS) -> Estimate:
        """The bound holds for the beam itself, and for its states against the best ones."""
        channels = self.sample()
        beam = channels.safest_beam()
        signal, floor = float(np.median(channels.signal)), float(np.median(channels.floor))
        found = Estimate(
            channels.covariance(np.full(len(channels.signal), signal)),
            beam,
            "steady",
            floor,
            paths=self._paths(signal) if np.median(channels.mismatch) < PLANE_WAVE_ERROR**2 else (),
            warnings=(FAINT,) if signal * len(beam) < floor else (),
        )
        draws = self.draws(states, channels)
        if draws.is_leaky:
            cross_term = channels.leak.conj() @ channels.waves[0] / len(channels.leak)
            found = replace(found, leak=signal * float(squares(channels.leak).mean()))
            found = replace(found, cross_term=signal * cross_term, beam=draws.turned(beam))
        return replace(found, loss_bound_db=draws.loss_bound_db(found.beam))

    def draws(self, states: StateTable = CONTINUOUS, channels: Channels | None = None) -> Draws:
        """The channels behind the bound."""
        channels = channels or self.sample()
        waves = channels.waves.astype(complex)
        return Draws(waves, leak=channels.leak, states=states, quantile=QUANTILE)

    def _paths(self, signal: float) -> tuple[Path, ...]:
        steered = self.modes.arrays.concentration[self.modes.guesses.array] > 0
        return (Path(*self.modes.direction_deg(int(steered.argmax())), signal / self.modes.gain),)

    def _is_settled(self) -> bool:
        """Whether the modes all but agree, after looks enough to have found any other."""
        fields = self.modes.guesses.field
        if self._heard <= 1.5 * fields.shape[1] or not len(fields):
            return False
        shapes = fields / (np.linalg.norm(fields, axis=1, keepdims=True) + 1e-300)
        likeness = squares(shapes @ shapes[0].conj())
        return bool(np.exp(self.modes.log_weight) @ likeness > SETTLED_LIKENESS)

    def _stream(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, self._fitted, purpose])
