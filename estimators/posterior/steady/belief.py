"""What readings of a steady scene say of the channel: a beam, its bound, and likely channels."""

from dataclasses import replace

import numpy as np

from ...array.states import CONTINUOUS, StateTable
from ...bound import Draws
from ...geometry import Complex, Real, squares
from ...problem import BenchModel
from ...result import POOR_STATES, UNTESTED_STATES, Estimate, Path, top_beam
from ..summary import FAINT, Channels
from . import prior
from .modes import Guesses, Modes
from .shifters import NOMINAL, shifters_like

# New starts after each reading, and once one mode holds nearly all the weight. They take most of
# a look's time; tuned on the `steady` benchmark, where 80 gained little.
STARTS, SETTLED_STARTS, SETTLED_LIKENESS = 32, 8, 0.9
FIT_ROUNDS = 6  # of that many starts, for readings that come all at once
DRAWS = 192  # channels that stand for the posterior; their own scatter costs the beam under 0.01 dB
QUANTILE = 0.93  # of their losses, for a bound that is to hold 9 times in 10; tuned likewise
# Where a fit is dear, it is renewed only so many times while the looks double. Tuned on `surface`.
FITS_PER_DOUBLING = 8
DEAR_DRAWS = 0.2  # under this share of the usual modes, half the draws must do: all take 30 ms
# The states are tested once the beam would be this near, were they nominal. Tuned on `steady`:
# tests that start sooner cost accuracy, and later ones cost looks.
NEARLY_DB = 0.7
# Chances of poor states, set by hand. From the first, a trusting search tests them at once. By wary
# odds, it stops testing under the second, and takes its beam from the learnt states over the third.
SUSPECTED, RULED_OUT, SHOWN = 0.3, 0.02, 0.97
# Derived: a channel's own errors of the states cost their variance through its phase, and about as
# much again through the gain that the best states would find.
OWN_LOSS = 2.0
USUAL_TARGET_DB = 0.5  # without a target, poor states are worth a warning over this bound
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
        shifters = NOMINAL if arrays else shifters_like(model.array)
        if arrays is None:
            arrays = prior.arrays_like(model.array)
        elif not model.array.has_geometry:
            arrays = prior.UNKNOWN_ARRAYS
        self.modes = Modes(model, elements, arrays, shifters)
        self.scatter: float | None = None  # the relative variance of a reading's amplitude
        self._heard = self._fitted = 0  # readings, and how many of them the modes have taken in
        self._samples: dict[tuple[int, bool], tuple[Channels, Guesses]] = {}  # of the present modes

    def fit(
        self, looks: Complex, power: Real, rounds: int = FIT_ROUNDS, patience: float = 1.0
    ) -> None:
        """Start afresh from these readings, of which one at least is above zero."""
        self.modes.clear()
        self._heard = self._fitted = len(power)
        self._samples = {}
        rng = self._stream(0)
        for _ in range(min(rounds, max(len(power), 2))):  # the second brings in poor shifters
            self.modes.update(looks, power, self.scatter, self._starts, rng, patience, wary=True)

    def update(self, looks: Complex, power: Real) -> None:
        """Take in the last reading."""
        self._heard = self._fitted = self._heard + 1
        self._samples = {}
        is_settled = self._is_settled()
        starts = min(self._starts, SETTLED_STARTS) if is_settled else self._starts
        self.modes.update(looks, power, self.scatter, starts, self._stream(0), wary=is_settled)

    def follow(self, looks: Complex, power: Real) -> None:
        """As `update`, but a large array's readings are taken in by batches, once they are many."""
        batch = 1 << (len(power) // (2 * FITS_PER_DOUBLING)).bit_length()
        if self.modes.affordable(len(power)) >= 1 or (self._heard + 1) % batch == 0:
            self.update(looks, power)
        else:
            self._heard += 1

    def sample(self, count: int = DRAWS) -> Channels:
        """Equally likely channels, as they would be behind nominal states."""
        return self._drawn(count, wary=False)[0]

    def to_test_states(self) -> Channels | None:
        """Channels with their states, once it is worth spending looks on those."""
        modes = self.modes
        if modes.poor_share(wary=True) < RULED_OUT:
            return None
        if not (modes.poor_share(wary=False) > SUSPECTED or self._is_nearly_known()):
            return None
        channels, drawn = self._drawn(DRAWS, wary=True)
        return replace(channels, states=modes.states(drawn))

    def estimate(self, states: StateTable = CONTINUOUS, target_db: float | None = None) -> Estimate:
        """The bound holds for the beam itself, and for its states against the best ones.

        If the states are likely to be poor, the beam is the best of them as they were learnt.
        """
        on_steps = self.modes.poor_share(wary=True) > SHOWN
        channels, drawn = self._drawn(DRAWS, wary=on_steps)
        beam, draws = channels.safest_beam(), self.draws(states)
        is_leaky = draws.is_leaky
        signal, floor = float(np.median(channels.signal)), float(np.median(channels.floor))
        if on_steps:
            learnt, root = self.modes.states(drawn), len(beam) ** 0.5
            field, leak = draws.along(beam)
            beam = learnt.mean().best(field[None], root * leak)[0][0] / root
            channels = replace(channels, waves=learnt.through(beam, channels.waves[0])[None])
        elif is_leaky:
            beam = draws.turned(beam)
        bound_db, is_faint = draws.loss_bound_db(beam), signal * len(beam) < floor
        if draws.shared and not on_steps:  # doubt of the states must not hide that of the field
            bound_db = max(bound_db, self.draws(states, wary=False).loss_bound_db(beam))
        found = Estimate(
            channels.covariance(np.full(len(channels.signal), signal)),
            beam,
            "steady",
            floor,
            paths=self._paths(signal) if np.median(channels.mismatch) < PLANE_WAVE_ERROR**2 else (),
            loss_bound_db=bound_db,
            warnings=(FAINT,) if is_faint else self._advice(bound_db, target_db),
            beam_is_on_steps=on_steps,
        )
        if is_leaky:
            cross_term = signal * channels.leak.conj() @ channels.waves[0] / len(channels.leak)
            leak = signal * float(squares(channels.leak).mean())
            found = replace(found, leak=leak, cross_term=cross_term)
        return found

    def draws(self, states: StateTable = CONTINUOUS, wary: bool = True) -> Draws:
        """The channels behind the bound."""
        modes = self.modes
        channels, drawn = self._drawn(DRAWS, wary and modes.poor_share(wary) > RULED_OUT)
        draws = Draws(channels.waves.astype(complex), leak=channels.leak, states=states)
        if wary and (shared := modes.states(drawn)).are_poor.any():
            kinds = modes.arrays.shifter[drawn.array]
            own = modes.shifters.own[kinds] ** 2 + modes.readings[drawn.reading, 2] ** 2
            draws = replace(draws, shared=shared, stray=OWN_LOSS * own * shared.are_poor)
        return replace(draws, quantile=QUANTILE)

    def _advice(self, bound_db: float, target_db: float | None) -> tuple[str, ...]:
        """If the bound is wider than is wanted, and the states may be the cause."""
        share = self.modes.poor_share(wary=True)
        if bound_db <= (target_db or USUAL_TARGET_DB) or share <= (
            RULED_OUT if target_db else SHOWN
        ):
            return ()
        return (POOR_STATES if share > SHOWN else UNTESTED_STATES,)

    def _drawn(self, count: int, wary: bool) -> tuple[Channels, Guesses]:
        if (count, wary) in self._samples:
            return self._samples[count, wary]
        modes = self.modes
        is_dear = count == DRAWS and modes.affordable(self._fitted) < DEAR_DRAWS
        drawn = modes.draw(count // 2 if is_dear else count, self._stream(1), wary=wary)
        signal = squares(drawn.field).mean(axis=1) + 1e-300
        waves, leak = drawn.field / np.sqrt(signal)[:, None], drawn.leak / np.sqrt(signal)
        # While one look is all there is, a level may be drawn that single precision cannot hold.
        signal = np.clip(signal, np.median(signal) / 1e3, np.median(signal) * 1e3)
        floor = np.maximum(drawn.floor**2, 1e-6 * np.median(signal))
        scatter = modes.readings[drawn.reading, 0]
        mismatch = modes.arrays.size[drawn.array] ** 2
        channels = Channels.of_fields(waves, signal, floor, scatter, mismatch, leak)
        return self._samples.setdefault((count, wary), (channels, drawn))

    def _is_nearly_known(self) -> bool:
        """Whether the beam would be nearly found, if the states could be trusted."""
        channels = self.sample()
        waves = channels.waves[0]
        beam = top_beam(channels.covariance(np.ones(len(waves))))
        caught = squares(waves @ beam.conj()) / len(beam)
        return bool(np.mean(caught > 10 ** (-NEARLY_DB / 10)) > QUANTILE)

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
