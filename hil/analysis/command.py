"""From an estimate to the beam that the log's array is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data import Log
from ...drivers import ARRAYS
from ...drivers.arrays.base import ArraySettings
from ...estimators import Estimate
from ...estimators.array.beams import realisable_beam
from ...estimators.geometry import Complex


@dataclass(frozen=True, eq=False)
class Commanded:
    """A beam as the array takes it, in element order. An imported log has no hardware states."""

    weights: Complex
    phase_states: NDArray[np.integer[Any]] | None = None
    gain_states: NDArray[np.integer[Any]] | None = None


def commanded(log: Log, found: Estimate) -> Commanded:
    """The best beam that the log's array can realise."""
    array = array_of(log)
    steps, active = (array.phase_steps, array.active) if array else (None, None)
    weights = found.beam if found.beam_is_on_steps else realisable_beam(found, steps, active)
    return as_set(log, weights) if array else Commanded(weights)


def array_of(log: Log) -> ArraySettings | None:
    """The run's `[array]` table; an imported log has none."""
    table = log.settings.get("array")
    return ARRAYS[table["driver"]].model_validate(table) if table else None


def as_set(log: Log, weights: Complex) -> Commanded:
    """The nearest that the log's array comes to these weights. An imported one has phases alone."""
    if not (array := array_of(log)):
        return Commanded(np.exp(1j * np.angle(weights)) / np.sqrt(len(weights)))
    setting = array.realise(weights)
    return Commanded(
        setting.weights, setting.phase_states[array.channels], setting.gain_states[array.channels]
    )
