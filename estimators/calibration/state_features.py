"""The shapes in which a phase shifter's and an attenuator's states may miss their nominal values.

The logarithm of a state's error is a sum of these shapes. Each kind of part needs only a few
groups of them, and the evidence chooses which, so the kind is never asked for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..array.states import Indices, Mask
from ..geometry import Complex, Real, squares

FINEST_RIPPLE = 256  # half cycles over all states: every state of 8 bits can differ from the next
HARMONICS = 4  # a vector modulator's leak, image and third harmonic are the 1st, 2nd and 4th
WIDE, NARROW = 0.1, 0.01  # prior widths, in nepers or radians, from which the evidence starts


@dataclass(frozen=True, eq=False)
class Part:
    """The states as they are described. Its slots are the P phase steps, then the G gain steps.

    An element multiplies by its phase slot, its gain slot, and the joint factor of the two.
    """

    nominal: Complex  # (N, P + G), as S21 is
    joint: Complex  # (G, P)
    phase_states: Indices  # (P,) raw
    gain_steps: Indices  # (G,) how many raw steps below full gain

    @classmethod
    def of(cls, gains: Complex, phase_states: Indices, gain_steps: Indices, count: int) -> Self:
        """From a (1 or N, G, P) table, for `count` elements."""
        full = gains[:, 0]
        levels = np.vecdot(full[:, None], gains) / squares(full).sum(axis=1, keepdims=True)
        joint = np.einsum("ng,np,ngp->gp", levels.conj(), full.conj(), gains)
        joint /= squares(levels).T @ squares(full) + 1e-300
        nominal = np.tile(np.hstack([full, levels]), (count // len(gains), 1))
        return cls(nominal, joint, phase_states, gain_steps)

    @cached_property
    def is_phase(self) -> Mask:
        """(P + G,) which slots are the phase shifter's."""
        return np.arange(self.nominal.shape[1]) < len(self.phase_states)

    @cached_property
    def codes(self) -> Indices:
        """(P + G,) the number whose bits select each slot."""
        return np.append(self.phase_states, self.gain_steps)

    @cached_property
    def features(self) -> tuple[Complex, Real, Indices]:
        """(P + G, K) shapes, real for loss and imaginary for phase, with their widths and groups.

        The first is a slope of phase: a range that is not a whole turn. Phase shapes have a mean
        of zero and gain shapes start there, which leaves the rest to the element's gain.
        """
        blocks = []
        for slots in (self.is_phase, ~self.is_phase):
            for shapes, width in _groups(self.codes[slots], self.nominal[0, slots], slots[0]):
                placed = np.zeros((len(slots), shapes.shape[1]))
                placed[slots] = shapes - (shapes.mean(axis=0) if slots[0] else shapes[0])
                placed = placed[:, np.abs(placed).max(axis=0) > 1e-9]
                blocks += [(1j * placed, width), (placed, width)]
        columns, widths = zip(*blocks, strict=True)
        groups = np.repeat(np.arange(len(blocks)), [each.shape[1] for each in columns])
        return np.hstack(columns), np.array(widths)[groups], groups

    @cached_property
    def joint_features(self) -> tuple[Real, Complex]:
        """(G, 2) and (P, 8) shapes, whose products are errors that need both states.

        A mismatch between the two parts changes with the attenuation, and a signal that slips
        past the attenuator grows as the wanted one falls.
        """
        size = np.abs(self.nominal[0, ~self.is_phase]).clip(1e-3)
        rising = np.column_stack([-np.log(size), 1 / size - 1])
        turned = np.exp(1j * np.outer(np.angle(self.nominal[0, self.is_phase]), [1, -1, 2, -2]))
        turned -= turned.mean(axis=0)
        return rising / np.abs(rising).max(axis=0).clip(1e-9), np.hstack([turned, 1j * turned])


def _groups(codes: Indices, nominal: Complex, is_phase: bool) -> Iterator[tuple[Real, float]]:
    """The (states, shapes) of each group, with its width."""
    count = len(codes)
    smooth = chebvander(2 * (codes - codes.min()) / (np.ptp(codes) or 1) - 1, 3)[:, 1:count]
    yield smooth[:, :1], 3 * WIDE
    yield smooth[:, 1:], WIDE if is_phase else NARROW
    if count < 3:
        return
    worth = 1 << np.arange(int(codes.max()).bit_length())
    bits = (codes[:, None] // worth % 2).astype(float)
    yield bits * worth / worth[-1], WIDE  # each section is off by a share of its own size
    yield bits, WIDE / 2 if is_phase else NARROW
    if is_phase:
        turned = np.outer(np.angle(nominal), np.arange(1, min(HARMONICS, count // 2) + 1))
        yield np.hstack([np.cos(turned), np.sin(turned)]), WIDE / 2
    ripples = np.arange(4, min(count, FINEST_RIPPLE))
    places, octaves = (codes.argsort().argsort() + 0.5) / count, np.log2(ripples).astype(int)
    for octave in np.unique(octaves):
        yield np.cos(np.pi * np.outer(places, ripples[octaves == octave])), WIDE / 2**octave
