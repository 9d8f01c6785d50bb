"""Guesses at what the phase states really do, each the same for all elements."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..geometry import Complex, Real

Indices = NDArray[np.intp]
Fields = NDArray[np.complexfloating[Any, Any]]  # in either precision

DIRECTIONS, TURNS = 64, 16  # phases that an element can aim at, and common phases that are tried


def states_of(looks: Complex, ring: Complex) -> Indices:
    """Which of a `StateTable.ring` each weight is in. Finer states go with the one below them."""
    step = np.angle(ring[1]) if len(ring) > 1 else np.pi
    return np.asarray(np.floor(np.angle(looks) / step + 1e-3).astype(np.intp) % len(ring))


@dataclass(frozen=True, eq=False)
class SharedStates:
    """P tables, for as many channels. Beams are nominal weights, with 1 for full gain."""

    ring: Complex  # (S,) the nominal weight of each state
    errors: NDArray[np.complex64]  # (P, S) the factor by which each state's S21 misses that

    @property
    def are_poor(self) -> NDArray[np.bool_]:
        """Which tables are not nominal."""
        return np.asarray(self.errors[:, 0] != 1)

    def take(self, rows: Indices | NDArray[np.bool_]) -> "SharedStates":
        return SharedStates(self.ring, self.errors[rows])

    def mean(self) -> "SharedStates":
        return SharedStates(self.ring, self.errors.mean(axis=0, keepdims=True))

    def through(self, beam: Complex, fields: Fields) -> Fields:
        """The (P, N) fields that ideal states would need, to receive what this beam does."""
        return np.asarray(fields * self.errors[:, states_of(beam, self.ring)])

    def receive(self, looks: Complex, fields: Fields) -> Fields:
        """(K, P) what each look gets of each field, through its own table."""
        passed = self.errors.T[states_of(looks, self.ring)] * fields.T
        return np.asarray((looks.conj().astype(np.complex64)[:, None] @ passed)[:, 0])

    def along(self, phases: Real) -> Complex:
        """The (P, N) beams whose true weights reach furthest along these phases."""
        return self.ring[np.take_along_axis(self._furthest, _direction(phases), axis=1)]

    def best(self, fields: Fields, leak: Complex | float = 0.0) -> tuple[Complex, Real]:
        """For (P, N) fields, the beams that receive the most, and that power."""
        rows = np.arange(len(fields))
        aims = (
            _direction(np.angle(fields))[:, None]
            + np.arange(0, DIRECTIONS, DIRECTIONS // TURNS)[:, None]
        )
        aims = aims % DIRECTIONS + DIRECTIONS * rows[:, None, None]
        passed = np.take_along_axis(self._s21, self._furthest, axis=1).take(aims)
        power = np.abs((passed @ fields[..., None].astype(np.complex64))[..., 0].T + leak) ** 2
        return self.ring[self._furthest.take(aims[rows, power.argmax(axis=0)])], power.max(axis=0)

    @cached_property
    def _s21(self) -> NDArray[np.complex64]:
        return np.asarray(self.errors * self.ring.conj().astype(np.complex64))

    @cached_property
    def _furthest(self) -> Indices:
        """(P, DIRECTIONS) the state whose true weight reaches furthest that way."""
        angles = np.arange(DIRECTIONS, dtype=np.float32) * (2 * np.pi / DIRECTIONS)
        parts = np.stack([self._s21.real, -self._s21.imag], axis=1)
        return np.asarray((np.column_stack([np.cos(angles), np.sin(angles)]) @ parts).argmax(2))


def _direction(phases: NDArray[np.floating[Any]]) -> Indices:
    return np.asarray(np.rint(phases * (DIRECTIONS / (2 * np.pi))).astype(np.intp) % DIRECTIONS)
