"""From an estimate to the beam that the log's array is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data import Log
from ...data.numbered import NumberedBeams
from ...estimators import Estimate
from ...estimators.array.beams import realisable_beam
from ...estimators.geometry import Complex
from ..bench.array_model import UNKNOWN, array_model, steps_of
from ..bench.ends import Beam


@dataclass(frozen=True, eq=False)
class Commanded:
    """A beam as the array takes it, in element order. Its raw states may not be known."""

    weights: Complex
    phase_states: NDArray[np.integer[Any]] | None = None
    gain_states: NDArray[np.integer[Any]] | None = None
    beam_number: int | None = None

    @property
    def beam(self) -> Beam:
        """What `End.realise` takes."""
        return self.weights if self.beam_number is None else self.beam_number


def commanded(log: Log, found: Estimate) -> Commanded:
    """The best beam that the log's array can realise."""
    if beams := NumberedBeams.of(log.header):
        if (number := found.beam_number) is None:
            number = beams.numbers[found.signal(beams.weights).argmax()]
        return Commanded(beams.weights[beams.rows[number]], beam_number=number)
    steps, states = steps_of(log.header), array_model(log.header).states
    weights = found.beam if found.beam_is_on_steps else realisable_beam(found, states)
    if steps is None:
        return Commanded(weights)
    setting = steps.setting(states.nearest, weights)
    if steps.states_per_turn == UNKNOWN:
        return Commanded(setting.weights)
    return Commanded(
        setting.weights, setting.phase_states[steps.channels], setting.gain_states[steps.channels]
    )
