"""What each state of an array's elements really does, and the rounding of beams to those states.

A table speaks of weights, which the hardware applies conjugated, with 1 for nominal full gain.
Only `nearest` and `weights_at` scale them as looks are, to unit norm.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import Complex, Real
from ..inputs import checked_array, finite_array

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

MUTED = -1  # the gain step of an element that is switched off
NEGLIGIBLE = 1e-6  # of the largest weight: what rounding in a file leaves of a zero
FINE_STEPS = 32  # derived: rounding to so many equal phase steps costs 0.014 dB
TURNS = 16  # common phases tried within a step; 64 gain under 0.01 dB more at 3 bits or more
# Of the median amplitude. To even out a weaker element, a taper would turn all the others down by
# over 6 dB, and a nearly dead one would silence the array.
WEAKEST_EVENED = 0.5
LISTED = 256  # derived: rounding to so many phases puts side lobes near -55 dB on 16 elements


# A beam that the array can make exactly, in element order: its weights as realised, the index of
# each phase step, which may count from the end, and the steps below full gain, or MUTED. The last
# may be None if all are at full gain. A plain tuple, because every look makes one.
States = tuple[Complex, Indices, Indices | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class StateTable(ABC):
    """The states of an array's elements. `ideal` makes nominal ones; see also `MeasuredStates`."""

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

    @property
    @abstractmethod
    def is_one_bit(self) -> bool:
        """Whether an element has two phases at most, so that powers cannot tell lead from lag."""

    def ring(self, most: int) -> Complex | None:
        """The nominal weights of the phase steps in their order, or of `most` among very many.

        None if the states were measured.
        """
        return None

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
        A beam that the array can make keeps its shape.
        """

    @abstractmethod
    def weights_at(self, phase: Indices, gain: Indices) -> Complex:
        """The (..., N) weights, scaled as a look is, at each element's phase step and gain step."""

    @abstractmethod
    def listed(self, elements: int) -> Complex:
        """(N, G, P) weights by falling gain, ending in zeros if it can mute.

        Very fine steps are thinned out, to about LISTED of each kind.
        """

    def realised(self, wanted: Complex) -> Complex:
        """The weights of the `nearest` beam."""
        return self.nearest(wanted)[0]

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
    def roundings(self, sizes: Real, phases: Real) -> Complex:
        """(K, N) beams worth comparing, each near those `sizes` and phases plus a common phase."""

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

    @property
    def is_one_bit(self) -> bool:
        return self.steps is not None and self.steps < 3

    def ring(self, most: int) -> Complex:
        count = self.steps if self.steps and self.steps < 2 * most else most
        return _circle(-self.sign * count, 1)[1]

    def nearest(self, wanted: Complex) -> States:
        # Every look passes here, and tests/benchmarks/overhead.py notices a microsecond.
        angles = np.arctan2(wanted.imag, wanted.real)
        if self.steps is None:
            weights, phase = self.along(angles) / math.sqrt(len(wanted)), np.zeros(len(wanted), int)
        else:
            per_radian, phasors = _circle(-self.sign * self.steps, len(wanted))
            phase = np.rint(angles * per_radian).astype(np.int64)
            weights = phasors[phase]
        if not self._has_gains:
            return weights, phase, None
        sizes = np.abs(wanted) if self.active is None else np.abs(wanted) * self.active
        largest = sizes[sizes.argmax()]  # quicker than max()
        if self.amplitudes is None:
            return weights * sizes / (largest or 1), phase, None
        if sizes[sizes.argmin()] > largest * self._edges[-1]:
            return weights, phase, None
        gain = self._gain_numbers[self._edges.searchsorted(sizes / (largest or 1))]
        return weights * self._levels[gain], phase, gain

    def weights_at(self, phase: Indices, gain: Indices) -> Complex:
        assert self.steps is not None
        return _circle(-self.sign * self.steps, phase.shape[-1])[1][phase] * self._levels[gain]

    def listed(self, elements: int) -> Complex:
        steps = self.steps or LISTED
        levels = np.geomspace(1, 0.01, LISTED) if self.amplitudes is None else self.amplitudes
        levels = np.append(thinned(levels), [0] * self.can_mute)
        table = np.outer(levels, np.exp(2j * np.pi * thinned(np.arange(steps)) / steps))
        return np.broadcast_to(table, (elements, *table.shape))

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

    def roundings(self, sizes: Real, phases: Real) -> Complex:
        return sizes * self.along(phases + self.turns(TURNS)[:, None])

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


def thinned(steps: NDArray[Any]) -> NDArray[Any]:
    """Every so many along the last axis, which leaves LISTED at most."""
    return steps[..., :: math.ceil(steps.shape[-1] / LISTED)]


@lru_cache(maxsize=8)
def _circle(steps: int, elements: int) -> tuple[Real, Complex]:
    """The steps in a radian, as a 0-d array since NumPy is quicker so, and each step's weight."""
    per_radian = np.array(steps / (2 * np.pi))
    return per_radian, np.exp(1j * np.arange(abs(steps)) / per_radian) / math.sqrt(elements)


CONTINUOUS = StateTable.ideal()
"""Any phase, at full gain."""
