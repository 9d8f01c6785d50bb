"""The model of a run's array, from what the header of its log holds. It needs no driver."""

import json
from dataclasses import replace

from ...data import Header
from ...drivers.arrays.base import ArraySettings
from ...drivers.arrays.steps import Steps
from ...estimators.array.model import ArrayModel
from ...estimators.array.states import CONTINUOUS, StateTable
from .calibration_file import calibration_of

STATES = "states"  # the key, among a log's settings, of what only the array's driver knows
_OF_DRIVER = ("phase_steps", "states_per_turn", "full_gain_state")
# For logs without that key: the states in a turn and the state of full gain, of every driver that
# wrote such logs. None stands for one state to each phase step.
_RELEASED: dict[str, tuple[int | None, int]] = {
    "sim": (None, 0),
    "python": (None, 0),
    "scpi": (None, 0),
    "serial": (256, 0),
    "adar1000": (128, 0xFF),
    "adar1000_iio": (128, 0xFF),
    "tmytek": (72, 0),
}
UNKNOWN = 0  # states in a turn, for a log that names another driver and does not say
FINEST_BITS = 16


def array_model(header: Header) -> ArrayModel:
    """The array's geometry, its calibration at the run's frequency, and its states."""
    states = state_table(steps_of(header))
    if calibration := calibration_of(header):
        return ArrayModel.of(
            header.positions, calibration.response, states, gains=calibration.gains
        )
    return ArrayModel(header.positions, states=states)


def state_table(steps: Steps | None) -> StateTable:
    """What the states do. An array whose steps are not known is taken to make any phase."""
    if steps is None:
        return CONTINUOUS
    active = None if steps.active.all() else steps.active
    return StateTable.ideal(
        steps.phase_steps, steps.amplitudes, phase_sign=steps.phase_sign, active=active
    )


def states_for_log(array: ArraySettings) -> dict[str, int]:
    """What a log needs, beside the `[array]` table, for `steps_of`."""
    return {key: getattr(array, key) for key in _OF_DRIVER}


def steps_of(header: Header) -> Steps | None:
    """The steps of a run's array; None if the readings were imported."""
    settings = json.loads(header.settings)
    if not (table := settings.get("array")):
        return None
    common = {key: value for key, value in table.items() if key in ArraySettings.model_fields}
    array = ArraySettings.model_validate(common | {"bits": table.get("bits") or FINEST_BITS})
    if own := settings.get(STATES):
        return replace(array.steps, **{key: own[key] for key in _OF_DRIVER})
    per_turn, full_gain = _RELEASED.get(array.driver, (UNKNOWN, 0))
    count = per_turn if per_turn and not table.get("bits") else array.phase_steps
    per_turn = count if per_turn is None else per_turn
    return replace(
        array.steps, phase_steps=count, states_per_turn=per_turn, full_gain_state=full_gain
    )
