"""From an estimate to the beam that the log's array is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data import Log
from ...estimators import Estimate
from ...estimators.array.beams import realisable_beam
from ...estimators.geometry import Complex
from ..bench.array_model import UNKNOWN, array_model, steps_of


@dataclass(frozen=True, eq=False)
class Commanded:
    """A beam as the array takes it, in element order. Its raw states may not be known."""

    weights: Complex
    phase_states: NDArray[np.integer[Any]] | None = None
    gain_states: NDArray[np.integer[Any]] | None = None


def commanded(log: Log, found: Estimate) -> Commanded:
    """The best beam that the log's array can realise."""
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
