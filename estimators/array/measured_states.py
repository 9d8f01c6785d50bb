"""States that are listed one by one, as a datasheet or a measurement gives them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Complex, Real, squares
from ..inputs import finite_array
from .states import (
    MUTED,
    NEGLIGIBLE,
    TURNS,
    WEAKEST_EVENED,
    Indices,
    Mask,
    States,
    StateTable,
    thinned,
)

# Uneven states repeat only after a whole turn, so this many times more common phases are tried.
UNEVEN_TURNS = 8
FAITHFUL = 2  # roundings of a taper that are kept; more raise its side lobes


@dataclass(frozen=True, eq=False)
class MeasuredStates(StateTable):
    """The phases may be uneven, come in any order and leave part of a turn out."""

    weights: Complex  # (1 or N, gain steps, phase steps)

    @classmethod
    def of(cls, gains: ArrayLike, *, can_mute: bool = False, active: Mask | None = None) -> Self:
        """From (elements, gain steps, phase steps) complex gains, with full gain first.

        They are what the hardware multiplies by, as S21 is, with 1 for nominal full gain.
        A table of one element serves them all.
        """
        table = finite_array("A table of states", gains, complex, "N", "gains", "phases")
        if not (table.size and table[:, 0].any()):
            raise ValueError("A table of states needs a state at full gain that is not zero")
        return cls(table.conj(), can_mute=can_mute, active=active)

    @property
    def gain_steps(self) -> float:
        return int(self.weights.shape[1])

    @property
    def is_one_bit(self) -> bool:
        return bool(self.weights.shape[2] < 3)

    def of_elements(self, working: Mask) -> Self:
        return replace(self, weights=self._of(len(working))[working], active=None)

    def nearest(self, wanted: Complex) -> States:
        count, root = len(wanted), math.sqrt(len(wanted))
        sizes = np.abs(wanted) * self.working(count)
        shares = sizes / (sizes.max() or 1)
        muted = self.can_mute & (shares <= NEGLIGIBLE)
        if (state := self._made(wanted * root, shares)) is None:
            state, muted = self._states(self.sizes(shares), np.angle(wanted))
        gain, phase = np.divmod(state, self.weights.shape[2])
        return self._weights_in(state) * ~muted / root, phase, np.where(muted, MUTED, gain)

    def weights_at(self, phase: Indices, gain: Indices) -> Complex:
        count = phase.shape[-1]
        weights = self._of(count)[np.arange(count), gain, phase]
        return np.asarray(weights * (gain != MUTED) / math.sqrt(count))

    def listed(self, elements: int) -> Complex:
        table = thinned(thinned(self._of(elements)).swapaxes(1, 2)).swapaxes(1, 2)
        return np.pad(table, [(0, 0), (0, int(self.can_mute)), (0, 0)])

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
        reach = np.abs(self.weights[:, 0]).min(axis=1)
        reach = np.maximum(reach, WEAKEST_EVENED * np.median(reach))
        return np.asarray(shares * on / (shares / reach).max())

    def roundings(self, sizes: Real, phases: Real) -> Complex:
        turned = phases + self.turns(TURNS)[:, None]
        state, muted = self._states(sizes, turned)
        beams = self._weights_in(state) * ~muted
        # Of all roundings of a taper, the strongest is one that has lost its shape.
        misfit = squares(beams - sizes * np.exp(1j * turned)).sum(axis=1)
        return np.asarray(beams[misfit.argsort()[:FAITHFUL]] if self._tapers(sizes) else beams)

    def neighbours(self, weights: Complex) -> Complex:
        gain, phase = np.divmod(self._closest(weights), self.weights.shape[2])
        rings = self._of(len(weights))[np.arange(len(weights)), gain]
        order = np.angle(rings).argsort(axis=1)
        place = (order == phase[:, None]).argmax(axis=1)[:, None] + np.array([1, -1])
        steps = np.take_along_axis(order, place % order.shape[1], axis=1)
        return np.asarray(np.take_along_axis(rings, steps, axis=1) * (weights != 0)[:, None])

    def _made(self, wanted: Complex, shares: Real) -> Indices | None:
        """The states of a beam that the array can make, though it may have been rescaled.

        Lossy states give it unequal weights, which must not be mistaken for a taper.
        """
        largest = int(shares.argmax())
        scales = self._of(len(wanted))[largest].ravel() / (wanted[largest] or 1)
        scales = -np.sort(-scales.real[np.abs(np.angle(scales)) < NEGLIGIBLE])
        for scale in sorted(scales, key=lambda scale: abs(scale - 1) > NEGLIGIBLE):
            misfit = np.abs(
                self._weights_in(state := self._closest(scale * wanted)) - scale * wanted
            )
            if misfit[shares > NEGLIGIBLE].max(initial=0) <= NEGLIGIBLE:
                return state
        return None

    def _states(self, sizes: Real, phases: Real) -> tuple[Indices, Mask]:
        """The nearest states, and where muting is nearer. With no taper, gain comes first."""
        if not self._tapers(sizes):
            return self._furthest(phases), self.can_mute & (sizes == 0)
        state = self._closest(wanted := sizes * np.exp(1j * phases))
        return state, self.can_mute & (sizes <= np.abs(self._weights_in(state) - wanted))

    def _tapers(self, sizes: Real) -> bool:
        return self.gain_steps > 1 and not np.allclose(sizes[sizes > 0], 1)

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
