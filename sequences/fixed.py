"""Sequences that do not depend on the readings.

Looks are made a block at a time, each from its own number, so a million take no more memory than
sixty and a resumed run goes on exactly as an unbroken one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..estimators import FieldOfView, steer
from ..estimators.geometry import Complex, Real
from .protocol import Proposal, Sequence

BLOCK = 256
FRONT = FieldOfView(azimuth_deg=(-90, 90))


class Block(NamedTuple):
    weights: Complex
    directions_deg: Real  # (azimuth, elevation); NaN for a look that points nowhere


class FixedSequence(Sequence):
    """Each `tell` moves on to the next look. A `length` of None has no end."""

    def __init__(self, block: Callable[[int], Block], length: int | None = None) -> None:
        self.length = length
        self._make_block = block
        self._told = 0
        self._number, self._looks = 0, self._proposals(0)

    def ask(self) -> Complex:
        return self.propose().weights

    def tell(self, weights: Complex, power: float) -> None:
        self._told += 1

    def propose(self) -> Proposal:
        if self._told == self.length:
            raise IndexError(f"the sequence has only {self.length} looks")
        number, row = divmod(self._told, BLOCK)
        if number != self._number:
            self._number, self._looks = number, self._proposals(number)
        return self._looks[row]

    @property
    def done(self) -> bool:
        return self._told == self.length

    @property
    def direction_deg(self) -> tuple[float, float]:
        """Where the present look points."""
        return self.propose().direction_deg

    def _proposals(self, number: int) -> list[Proposal]:
        weights, directions = self._make_block(number)
        return list(map(Proposal, weights, map(tuple, directions.tolist())))


def random_directions(
    positions: Real,
    *,
    seed: int = 0,
    field_of_view: FieldOfView = FRONT,
    gains: Complex | None = None,
) -> FixedSequence:
    """The paper's sweep: pencil beams, uniform in azimuth and elevation."""

    def block(number: int) -> Block:
        azimuth, elevation = field_of_view.draw(np.random.default_rng([seed, number]), BLOCK)
        return _steered(positions, azimuth, elevation, gains)

    return FixedSequence(block)


def random_phases(elements: int, *, seed: int = 0) -> FixedSequence:
    """Looks that identify a channel without any model of the array."""

    def block(number: int) -> Block:
        turns = np.random.default_rng([seed, number]).random((BLOCK, elements))
        return Block(np.exp(2j * np.pi * turns) / np.sqrt(elements), np.full((BLOCK, 2), np.nan))

    return FixedSequence(block)


def raster(
    positions: Real,
    *,
    step_deg: float = 15.0,
    field_of_view: FieldOfView = FRONT,
    gains: Complex | None = None,
) -> FixedSequence:
    """A grid of pencil beams from the lowest angles up, azimuth changing fastest."""
    if not step_deg > 0:
        raise ValueError(f"step_deg must be above 0, not {step_deg}")
    (left, right), (bottom, top) = field_of_view.azimuth_deg, field_of_view.elevation_deg
    columns, rows = (int(span / step_deg + 1e-9) + 1 for span in (right - left, top - bottom))

    def block(number: int) -> Block:
        row, column = np.divmod(number * BLOCK + np.arange(BLOCK), columns)
        return _steered(positions, left + step_deg * column, bottom + step_deg * row, gains)

    return FixedSequence(block, rows * columns)


def beam_list(weights: ArrayLike, directions_deg: ArrayLike = np.nan) -> FixedSequence:
    """The user's own (L, N) beams in order, with their (L, 2) directions where known."""
    beams = np.asarray(weights, np.complex128)
    if beams.ndim != 2 or not beams.size or not np.isfinite(beams).all():
        raise ValueError("a beam list needs finite weights, with a row for each look")
    directions = np.broadcast_to(np.asarray(directions_deg, np.float64), (len(beams), 2))

    def block(number: int) -> Block:
        rows = slice(number * BLOCK, (number + 1) * BLOCK)
        return Block(beams[rows], directions[rows])

    return FixedSequence(block, len(beams))


def _steered(positions: Real, azimuth: Real, elevation: Real, gains: Complex | None) -> Block:
    return Block(steer(positions, azimuth, elevation, gains), np.column_stack([azimuth, elevation]))
