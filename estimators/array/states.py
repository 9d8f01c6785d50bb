"""What each state of an array's elements really does, and the rounding of beams to those states.

A table speaks of weights, which the hardware applies conjugated, with 1 for nominal full gain.
Only `nearest` scales them as looks are, to unit norm.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import Complex, Real, squares
from ..inputs import checked_array, finite_array

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

MUTED = -1  # the gain step of an element that is switched off
NEGLIGIBLE = 1e-6  # of the largest weight: what rounding in a file leaves of a zero
FINE_STEPS = 32  # derived: rounding to so many equal phase steps costs 0.014 dB
TURNS = 16  # common phases tried within a step; 64 gain under 0.01 dB more at 3 bits or more
# Uneven states repeat only after a whole turn, so this many times more common phases are tried.
UNEVEN_TURNS = 8


class States(NamedTuple):
    """A beam that the array can make exactly, in element order."""

    weights: Complex  # as realised; of unit norm at nominal full gain
    phase: Indices  # each element's phase step
    gain: Indices  # each element's steps below full gain, or MUTED


@dataclass(frozen=True, eq=False, kw_only=True)
class StateTable(ABC):
    """The states of an array's elements. `ideal` and `measured` make one."""

    can_mute: bool = False
    active: Mask | None = None  # (N,) false for elements that are always muted; None if none is

    @staticmethod
    def ideal(
        phase_steps: int | None = None,
        amplitudes: ArrayLike | None = (1.0,),
        *,
        phase_sign: int = 1,
        active: Mask | None = None,
    ) -> "StateTable":
        """Equal steps of phase, with no loss of their own, behind an attenuator that turns nothing.

        Args:
            phase_steps: in a turn; None for any phase.
            amplitudes: those that an element can have, 0 among them if it can mute; None for any.
            phase_sign: 1 if a larger step advances the phase, and -1 if it delays it.
        """
        if phase_steps is not None and phase_steps < 1:
            raise ValueError(f"phase_steps must be at least 1, or None, not {phase_steps}")
        levels, can_mute = None, True
        if amplitudes is not None:
            given = finite_array("amplitudes", amplitudes, float, "K")
            levels, can_mute = np.unique(given[given > 0])[::-1], not given.all()
            if not len(levels):
                raise ValueError("amplitudes must hold one that is above zero")
        return _Ideal(phase_steps, levels, phase_sign, can_mute=can_mute, active=active)

    @staticmethod
    def measured(
        gains: ArrayLike, *, can_mute: bool = False, active: Mask | None = None
    ) -> "StateTable":
        """From (elements, gain steps, phase steps) complex gains, with full gain first.

        They are what the hardware multiplies by, as S21 is, with 1 for nominal full gain. A table
        of one element serves them all. The phases may come in any order, and need not fill a turn.
        """
        table = finite_array("A table of states", gains, complex, "N", "gains", "phases")
        if not (table.size and table[:, 0].any()):
            raise ValueError("A table of states needs a state at full gain that is not zero")
        return _Measured(table.conj(), can_mute=can_mute, active=active)

    @property
    @abstractmethod
    def gain_steps(self) -> float:
        """How many gains an element has, muting aside. Infinite if it can have any."""

    @property
    def is_continuous(self) -> bool:
        """Whether an element can have any phase."""
        return False

    @property
    def is_fine(self) -> bool:
        """Whether rounding costs a beam at full gain next to nothing."""
        return False

    def working(self, elements: int, active: ArrayLike | None = None) -> Mask:
        """(N,) the elements that both the table and `active` leave on. One must be."""
        on = np.ones(elements, bool) if self.active is None else self.active
        if active is not None:
            on = on & checked_array("active", active, bool, elements)
        if not on.any():
            raise ValueError("No element is active: a beam needs at least one")
        return on

    def of_elements(self, working: Mask) -> Self:
        """The table of some working elements alone."""
        return replace(self, active=None)

    @abstractmethod
    def nearest(self, wanted: Complex) -> States:
        """The nearest beam to (N,) finite weights of any scale, with the largest at full gain.

        Without gain control only the phases count, and a zero mutes its element if the part can.
        A beam that the array can make stays as it is.
        """

    def best(self, target: Complex, turns: int | None = None) -> Complex:
        """For each (..., N) target, the weights at full gain that catch the most of it.

        That is not always the nearest beam, since the phase that all elements share is free.
        `turns` limits how many such common phases are tried, for speed.
        """
        tried = self.along(np.angle(target)[..., None, :] + self.turns(turns or TURNS)[:, None])
        best = np.abs(np.vecdot(tried, target[..., None, :])).argmax(axis=-1)
        return np.take_along_axis(tried, best[..., None, None], axis=-2)[..., 0, :]

    @abstractmethod
    def along(self, phases: Real, element: int | None = None) -> Complex:
        """The weights at full gain that reach furthest along (..., N) phases, or one element's."""

    @abstractmethod
    def turns(self, count: int) -> Real:
        """Common phases that round a beam in different ways: `count` of them to a step."""

    @abstractmethod
    def sizes(self, shares: Real) -> Real:
        """The amplitudes to aim at, for a taper of (N,) shares of its largest."""

    @abstractmethod
    def rounded(self, sizes: Real, phases: Real) -> Complex:
        """The weights nearest to (N,) of those `sizes`, at (..., N) phases."""

    @abstractmethod
    def neighbours(self, weights: Complex) -> Complex:
        """(N, 2) what each of these rounded weights becomes, one phase step up and one down."""


@dataclass(frozen=True, eq=False)
class _Ideal(StateTable):
    """Never written out: with 16 bits and 4,096 gain steps it would not fit in memory."""

    steps: int | None
    amplitudes: Real | None  # falling, and above zero
    sign: int

    @property
    def gain_steps(self) -> float:
        return math.inf if self.amplitudes is None else len(self.amplitudes)

    @property
    def is_continuous(self) -> bool:
        return self.steps is None

    @property
    def is_fine(self) -> bool:
        return self.steps is None or self.steps >= FINE_STEPS

    def nearest(self, wanted: Complex) -> States:
        # Every look passes here, and tests/benchmarks/overhead.py notices a microsecond.
        angles, count = np.arctan2(wanted.imag, wanted.real), len(wanted)
        weights: Complex
        if self.steps is None:
            weights, phase = self.along(angles) / math.sqrt(count), np.zeros(count, np.int64)
        else:
            per_radian, phasors, numbers = _circle(-self.sign * self.steps, count)
            steps = np.rint(angles * per_radian).astype(np.int64)
            weights, phase = phasors[steps], numbers[steps]
        if self._has_gains:
            sizes = np.abs(wanted) if self.active is None else np.abs(wanted) * self.active
            largest = sizes[sizes.argmax()]  # quicker than max()
            if self.amplitudes is None:
                return States(weights * sizes / (largest or 1), phase, np.zeros(count, np.int64))
            if sizes[sizes.argmin()] <= largest * self._edges[-1]:
                gain = self._gain_numbers[self._edges.searchsorted(sizes / (largest or 1))]
                return States(weights * self._levels[gain], phase, gain)
        return States(weights, phase, np.zeros(count, np.int64))

    def best(self, target: Complex, turns: int | None = None) -> Complex:
        if self.steps is None:
            return self.along(np.angle(target))
        if turns or target.ndim > 1:
            return super().best(target, turns)
        # The optimum: as the common phase goes through a step, the elements step one by one.
        beam, turn = self.along(np.angle(target)), np.exp(2j * np.pi / self.steps)
        terms = beam.conj() * target
        order = np.argsort(-np.angle(terms))
        sums = terms.sum() + np.cumsum(terms[order]) * (turn.conjugate() - 1)
        beam[order[: np.abs(sums).argmax() + 1]] *= turn
        return beam

    def along(self, phases: Real, element: int | None = None) -> Complex:
        if self.steps is not None:
            step = 2 * np.pi / self.steps
            phases = np.rint(phases / step) * step
        return np.asarray(np.exp(1j * phases))

    def turns(self, count: int) -> Real:
        return np.zeros(1) if self.steps is None else np.fft.fftfreq(count) * 2 * np.pi / self.steps

    def sizes(self, shares: Real) -> Real:
        if self.amplitudes is None:
            return shares
        levels = self._levels if self.can_mute and self.gain_steps > 1 else self.amplitudes
        return np.asarray(levels[np.abs(shares[:, None] - levels).argmin(axis=1)])

    def rounded(self, sizes: Real, phases: Real) -> Complex:
        return sizes * self.along(phases)

    def neighbours(self, weights: Complex) -> Complex:
        return np.outer(weights, np.exp(2j * np.pi / (self.steps or 1) * np.array([1, -1])))

    @cached_property
    def _has_gains(self) -> bool:
        return self.can_mute or self.gain_steps > 1

    @cached_property
    def _levels(self) -> Real:
        """The amplitude of each gain step, with that of MUTED last."""
        assert self.amplitudes is not None
        return np.append(self.amplitudes, 0)

    @cached_property
    def _edges(self) -> Real:
        """The rising amplitudes at which the gain step changes: halfway in dB, but for muting."""
        rising = self._levels[-2::-1]
        muting = rising[0] / 2 if len(rising) > 1 else NEGLIGIBLE
        return np.append(muting if self.can_mute else -1, np.sqrt(rising[1:] * rising[:-1]))

    @cached_property
    def _gain_numbers(self) -> Indices:
        return np.append(MUTED, np.arange(len(self._edges))[::-1])


@lru_cache(maxsize=8)
def _circle(steps: int, elements: int) -> tuple[Real, Complex, Indices]:
    """Steps in a radian (NumPy is quicker with a 0-d array), and each step's weight and number."""
    per_radian, numbers = np.array(steps / (2 * np.pi)), np.arange(abs(steps))
    return per_radian, np.exp(1j * numbers / per_radian) / math.sqrt(elements), numbers


@dataclass(frozen=True, eq=False)
class _Measured(StateTable):
    weights: Complex  # (1 or N, gain steps, phase steps)

    @property
    def gain_steps(self) -> float:
        return int(self.weights.shape[1])

    def of_elements(self, working: Mask) -> Self:
        return replace(self, weights=self._of(len(working))[working], active=None)

    def nearest(self, wanted: Complex) -> States:
        count, root = len(wanted), math.sqrt(len(wanted))
        sizes = np.abs(wanted) * self.working(count)
        shares = sizes / (sizes.max() or 1)
        muted = self.can_mute & (shares <= NEGLIGIBLE)
        state = self._closest(wanted * root)
        # Scaling a beam of lossy states up to full gain would move it to other states.
        if np.abs(self._weights_in(state) - wanted * root)[~muted].max(initial=0) > NEGLIGIBLE:
            state, muted = self._states(self.sizes(shares), np.angle(wanted))
        gain, phase = np.divmod(state, self.weights.shape[2])
        return States(self._weights_in(state) * ~muted / root, phase, np.where(muted, MUTED, gain))

    def best(self, target: Complex, turns: int | None = None) -> Complex:
        beam = super().best(target, turns)
        return self.along(np.angle(target * np.vecdot(target, beam)[..., None]))  # one turn finer

    def along(self, phases: Real, element: int | None = None) -> Complex:
        if element is None:
            return self._weights_in(self._furthest(phases))
        full = self.weights[element % len(self.weights), 0]
        return np.asarray(full[(np.exp(-1j * phases)[..., None] * full).real.argmax(axis=-1)])

    def turns(self, count: int) -> Real:
        return np.asarray(np.fft.fftfreq(UNEVEN_TURNS * count) * 2 * np.pi)

    def sizes(self, shares: Real) -> Real:
        on = ~(self.can_mute & (shares <= NEGLIGIBLE))
        if self.gain_steps == 1 or shares[on].min(initial=1) > 1 - NEGLIGIBLE:
            return on.astype(float)
        # A taper keeps its shape only under a level that the lossiest phase can still reach.
        return shares * on * float(np.median(np.abs(self.weights[:, 0]).min(axis=1)))

    def rounded(self, sizes: Real, phases: Real) -> Complex:
        state, muted = self._states(sizes, phases)
        return self._weights_in(state) * ~muted

    def neighbours(self, weights: Complex) -> Complex:
        gain, phase = np.divmod(self._closest(weights), self.weights.shape[2])
        rings = self._of(len(weights))[np.arange(len(weights)), gain]
        order = np.angle(rings).argsort(axis=1)
        place = (order == phase[:, None]).argmax(axis=1)[:, None] + np.array([1, -1])
        steps = np.take_along_axis(order, place % order.shape[1], axis=1)
        return np.asarray(np.take_along_axis(rings, steps, axis=1) * (weights != 0)[:, None])

    def _states(self, sizes: Real, phases: Real) -> tuple[Indices, Mask]:
        """The states of `rounded`, and where muting is nearer. With no taper, gain comes first."""
        if self.gain_steps == 1 or np.allclose(sizes[sizes > 0], 1):
            return self._furthest(phases), self.can_mute & (sizes == 0)
        state = self._closest(wanted := sizes * np.exp(1j * phases))
        return state, self.can_mute & (sizes <= np.abs(self._weights_in(state) - wanted))

    def _furthest(self, phases: Real) -> Indices:
        pairs = zip(
            np.moveaxis(np.exp(-1j * phases), -1, 0), self._of(phases.shape[-1]), strict=True
        )
        return np.stack([np.multiply.outer(at, own[0]).real.argmax(-1) for at, own in pairs], -1)

    def _closest(self, wanted: Complex) -> Indices:
        """States are numbered through all phase steps of one gain step after another."""
        pairs = zip(np.moveaxis(wanted, -1, 0), self._of(wanted.shape[-1]), strict=True)
        return np.stack([squares(at[..., None] - own.ravel()).argmin(-1) for at, own in pairs], -1)

    def _weights_in(self, state: Indices) -> Complex:
        gain, phase = np.divmod(state, self.weights.shape[2])
        return np.asarray(self._of(state.shape[-1])[np.arange(state.shape[-1]), gain, phase])

    def _of(self, elements: int) -> Complex:
        if len(self.weights) not in (1, elements):
            raise ValueError(
                f"The table of states has {len(self.weights)} elements, not {elements}"
            )
        return np.broadcast_to(self.weights, (elements, *self.weights.shape[1:]))


CONTINUOUS = StateTable.ideal()
"""Any phase, at full gain."""
