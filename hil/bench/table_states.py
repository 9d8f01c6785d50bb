"""What is sent for a table of beams: its raw states as written, or else its weights, rounded."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...data.exchange.beam_tables import BeamTable
from ...drivers import Setting
from ..wording import named_beams

if TYPE_CHECKING:
    from .ends import End

SAME_WEIGHT = 0.02  # of full gain: about 1°, which is more than a table loses in rounding
SAME_LEVEL_DB = 1.0  # between the largest weights of a beam, which real states lower a little


def table_settings(
    end: "End", table: BeamTable, source: str, as_written: bool = True
) -> tuple[list[Setting], tuple[str, ...]]:
    """Each beam's setting, and any warning. Without `as_written`, the states are ignored."""
    active = end.steps.active
    full = np.ones((len(table.names), len(active)), complex)
    rounded = [end.realise(each) for each in (full if table.weights is None else table.weights)]
    sent = list(rounded)
    for beam, own in enumerate(rounded if as_written else ()):
        phases = own.phase_states if table.phase_states is None else table.phase_states[beam]
        gains = own.gain_states if table.gain_states is None else table.gain_states[beam]
        try:
            sent[beam] = end.setting_of(phases, gains) if table.has_states else own
            if sent[beam].weights[~active].any():
                raise ValueError("it switches on an element of array.muted_elements")
            if not sent[beam].weights.any():
                raise ValueError("it mutes every element")
        except ValueError as error:
            raise ValueError(f"{source}, beam {table.names[beam]}: {error}") from None
    return sent, tuple(_doubts(table, rounded, sent))


def _doubts(table: BeamTable, rounded: list[Setting], sent: list[Setting]) -> Iterator[str]:
    """Which beams are not sent as the table's weights describe them."""
    if table.weights is None:
        return
    names, size = [], np.sqrt(table.weights.shape[1])
    written = table.weights * table.largest
    for name, weights, own, used in zip(table.names, written, rounded, sent, strict=True):
        ratio = np.abs(weights).max() / np.abs(used.weights).max()
        alike = np.array_equal(own.weights, used.weights) and ratio > 10 ** (-SAME_LEVEL_DB / 20)
        if not (alike or size * np.abs(weights - used.weights).max() < SAME_WEIGHT):
            names.append(name)
    if names and table.has_states:
        yield (
            f"The table's states and weights disagree for {named_beams(names)}. The states were "
            "used, as written."
        )
    elif names:
        yield (
            f"The table has no states, so the weights of {named_beams(names)} were used with the "
            "largest at full gain. To back a beam off, give the columns channel_0_gain_state and "
            "so on."
        )
