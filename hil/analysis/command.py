"""From an estimate to the beam that the log's array is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data import Log
from ...drivers import ARRAYS
from ...estimators import Estimate
from ...estimators.model.beams import realisable_beam
from ...estimators.model.geometry import Complex


@dataclass(frozen=True, eq=False)
class Commanded:
    """A beam as the array takes it, in element order. An imported log has no hardware states."""

    weights: Complex
    phase_states: NDArray[np.integer[Any]] | None = None
    gain_states: NDArray[np.integer[Any]] | None = None


def commanded(log: Log, found: Estimate) -> Commanded:
    """The best beam that the log's array can realise."""
    table = log.settings.get("array")
    if not table:
        return Commanded(realisable_beam(found, None))
    array = ARRAYS[table["driver"]].model_validate(table)
    setting = array.realise(realisable_beam(found, array.phase_steps, array.active))
    return Commanded(
        setting.weights, setting.phase_states[array.channels], setting.gain_states[array.channels]
    )
