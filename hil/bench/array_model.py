"""The model of a run's array, from what the header of its log holds. It needs no driver."""

import json
from dataclasses import replace
from typing import Any

from ...data import Header, Log, Status
from ...data.states import KnownStates
from ...drivers.arrays.base import ArraySettings
from ...drivers.arrays.steps import Steps
from ...estimators.array.measured_states import MeasuredStates
from ...estimators.array.model import ArrayModel
from ...estimators.array.states import CONTINUOUS, StateTable
from .calibration_file import calibration_of

STATES = "states"  # the key, among a log's settings, of what only the array's driver knows
STATE_TABLE = "state_table"  # and that of the file's states, at the run's frequency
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
    states = state_table(*_states_of(header))
    if calibration := calibration_of(header):
        return ArrayModel.of(
            header.positions, calibration.response, states, gains=calibration.gains
        )
    return ArrayModel(header.positions, states=states)


def state_table(steps: Steps | None, known: KnownStates | None = None) -> StateTable:
    """What the states do. An array whose steps are not known is taken to make any phase."""
    if steps is None:
        return CONTINUOUS
    active = None if steps.active.all() else steps.active
    if known:
        return MeasuredStates.of(known.gains, can_mute=steps.can_mute, active=active)
    return StateTable.ideal(
        steps.phase_steps, steps.amplitudes, phase_sign=steps.phase_sign, active=active
    )


def with_header(log: Log, header: Header) -> Log:
    """The log under another calibration, with the weights that its raw states then give."""
    (steps, known), before = _states_of(header), _states_of(log.header)[1]
    tables: dict[str, Any] = {}
    if steps and (known or before):
        for name in ("looks", "reference", "checks"):
            rows = tables[name] = getattr(log, name).copy()
            sound = rows.status != Status.DAMAGED
            numbers = steps.numbered(rows.phase_states[sound], rows.gain_states[sound])
            rows.weights[sound] = state_table(steps, known).weights_at(*numbers)
    return replace(log, header=header, **tables)


def states_for_log(array: ArraySettings) -> dict[str, int]:
    """What a log needs, beside the `[array]` table, for `steps_of`."""
    return {key: getattr(array, key) for key in _OF_DRIVER}


def steps_of(header: Header) -> Steps | None:
    """The steps of a run's array; None if the readings were imported."""
    return _states_of(header)[0]


def _states_of(header: Header) -> tuple[Steps | None, KnownStates | None]:
    """The states that a run uses. Those of a calibration take the place of a table's."""
    settings = json.loads(header.settings)
    if not settings.get("array"):
        return None, None
    steps, known = _nominal_steps(settings), None
    if stored := settings.get(STATE_TABLE):
        known = KnownStates.from_stored(stored)
    if (calibration := calibration_of(header)) and (learnt := calibration.known_states):
        known = learnt.only(steps.phase_states, steps.gain_states)
    elif calibration and known and len(known.gains) > 1 and not calibration.array.channel_table:
        known = known.levelled()  # the calibration's gains hold the channels' differences already
    return using(steps, known), known


def using(steps: Steps, known: KnownStates | None) -> Steps:
    """The steps of an array that uses only the states that are known, if any are."""
    return replace(steps, listed=(known.phase_states, known.gain_states)) if known else steps


def _nominal_steps(settings: dict[str, Any]) -> Steps:
    table = settings["array"]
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
