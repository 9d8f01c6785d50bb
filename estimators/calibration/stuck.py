"""Stuck bits, phase shifters and attenuators. Each is a map from the slot asked to that reached."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..array.states import Indices
from ..geometry import Complex, squares
from .state_features import Part
from .state_model import StateModel

# Logs of the odds. tests/benchmarks/states.py counts the misses and false alarms that they give.
WORTH_TRYING = 0.5  # beyond the log of the elements; low, as own errors stretch to cover a fault
PROVEN = 12.0  # once the fit has settled on it
LIKELIEST = 3  # of an element's faults, whose odds are worked out
IDLE = 0.15  # of what a control should do: a working one of a short range still does more
ROUNDS = 5  # each can find one more fault in every element


class Stuck(NamedTuple):
    """A control that changes nothing."""

    is_phase: bool  # else it is the attenuator's
    bit: int | None  # counted from the least; None for the whole part
    value: int = 0


def possible(part: Part) -> Iterator[tuple[Stuck, Indices]]:
    """Each fault that this part can have, with its map."""
    slots = np.arange(len(part.codes))
    for is_phase in (True, False):
        own = slots[part.is_phase == is_phase]
        codes, slot_of = part.codes[own], dict(zip(part.codes[own].tolist(), own, strict=True))
        forced = {Stuck(is_phase, None): np.full_like(codes, codes[0])} if len(own) > 1 else {}
        for bit in range(int(codes.max()).bit_length() if len(own) > 2 else 0):
            if np.ptp(codes >> bit & 1):
                forced[Stuck(is_phase, bit, 0)] = codes & ~(1 << bit)
                forced[Stuck(is_phase, bit, 1)] = codes | 1 << bit
        for fault, reached in forced.items():
            if set(reached.tolist()) <= slot_of.keys():
                moved = slots.copy()
                moved[own] = [slot_of[code] for code in reached.tolist()]
                yield fault, moved


def stuck_everywhere(part: Part, table: Complex) -> Iterator[Stuck]:
    """What a fitted (N, slots) table shows to be stuck in all elements, as by a shared line."""
    idle_parts = set()
    for fault, reached in possible(part):
        due, seen = (
            squares(np.log(each[:, reached] / each + 1e-9)).mean() for each in (part.nominal, table)
        )
        if seen < IDLE**2 * due and not fault.value and fault.is_phase not in idle_parts:
            idle_parts |= {fault.is_phase} if fault.bit is None else set()
            yield fault


class Suspects:
    """The faults that a model is fitted with."""

    def __init__(self, model: StateModel) -> None:
        self.model, self.maps = model, dict(possible(model.part))
        self.found: list[frozenset[Stuck]] = [frozenset()] * len(model.elements)

    def settle(self, steps: int) -> None:
        """Fit the model, take up each fault that helps, and keep those that are then proven."""
        cleared: set[tuple[int, Stuck]] = set()
        least = WORTH_TRYING + np.log(len(self.found))
        self.model.settle(steps)
        for left in reversed(range(ROUNDS)):
            changes = {}
            for odds, element, fault, gain in sorted(self._odds(), key=lambda each: each[0]):
                if fault in self.found[element]:
                    if odds > -PROVEN:
                        changes[element] = fault, gain
                        cleared.add((element, fault))
                elif left and odds > least and (element, fault) not in cleared:
                    changes[element] = fault, gain
            if not changes:
                return
            for element, (fault, gain) in changes.items():
                self.found[element] = self._toggled(element, fault)
                self.model.rewire(element, self._reached(self.found[element]), gain)
            self.model.settle(steps // 2)

    def _toggled(self, element: int, fault: Stuck) -> frozenset[Stuck]:
        """A whole part that is stuck takes the place of its bits."""
        same = {each for each in self.found[element] if each.is_phase == fault.is_phase}
        replaced = {each for each in same - {fault} if fault.bit in (None, each.bit)}
        return self.found[element] - replaced ^ {fault}

    def _reached(self, faults: frozenset[Stuck]) -> Indices:
        reached = np.arange(len(self.model.part.codes))
        for fault in faults:
            reached = self.maps[fault][reached]
        return reached

    def _odds(self) -> Iterator[tuple[float, int, Stuck, complex]]:
        """For taking up or dropping a fault, with the gain that its element would then have."""
        model, faults, tried, columns = self.model, list(self.maps), [], []
        for n, (table, gain) in enumerate(zip(model.table(own=False), model.gains, strict=True)):
            maps = [model.reached[n], *(self._reached(self._toggled(n, each)) for each in faults)]
            terms = table[np.transpose(maps)][model.slots[..., n]].prod(axis=0)
            both = np.stack([model.rows(terms), model.rows(1j * terms)], axis=-1).swapaxes(0, 1)
            now = both[0] @ [gain.real, gain.imag]
            gains = (
                np.linalg.pinv(both[1:].mT @ both[1:])
                @ ((model.errors + now) @ both[1:])[..., None]
            )
            changes = (both[1:] @ gains)[..., 0] - now
            scores = changes @ model.errors / (np.linalg.norm(changes, axis=1) + 1e-9)
            present = [faults.index(each) for each in self.found[n]]
            for at in {*np.argsort(-scores)[:LIKELIEST].tolist(), *present}:
                tried.append((n, faults[at], complex(*gains[at, :, 0])))
                columns.append(changes[at].copy())
        support = model.support(np.transpose(columns), np.array([each[0] for each in tried]))
        return ((odds, *each) for odds, each in zip(support.tolist(), tried, strict=True))
