"""The beams of a pattern: designed from their angles, or sent as a table has them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....data.exchange.beam_tables import BeamTable, read_beam_table
from ....data.numbered import NumberedBeams
from ....drivers import Setting
from ....estimators.geometry import Complex, Real
from ...bench.beamformer import Beamformer
from ...bench.ends import End
from ...bench.pattern_table import PatternSettings
from ...bench.sizes import check_beams
from ...wording import named_beams

SAME_WEIGHT = 0.02  # of full gain: about 1°, which is more than a table loses in rounding
SAME_LEVEL_DB = 1.0  # between the largest weights of a beam, which real states lower a little


class PlannedBeams(NamedTuple):
    """What is sent for each beam, and what it is called."""

    names: tuple[str, ...]
    aims_deg: Real
    settings: list[Setting]
    warnings: tuple[str, ...] = ()


def planned_beams(
    wanted: PatternSettings, former: Beamformer, probes: int, as_written: bool = True
) -> PlannedBeams:
    """Without `as_written`, a table's weights are rounded to states even if it has its own."""
    plan, array = former.plan, former.array

    def designed(azimuths: Real, elevations: Real) -> Complex:
        check_beams("looks at each angle", len(azimuths) + probes, array.elements)
        beams = [former.design(*aim).weights for aim in zip(azimuths, elevations, strict=True)]
        return np.reshape(beams, (-1, array.elements))

    if isinstance(wanted.beams, str):
        path = plan.bench.locate(wanted.beams)
        table = read_beam_table(path, array.channels.tolist(), designed)
    else:
        usual = () if wanted.element_patterns else ((0.0, 0.0),)
        aims = np.reshape(np.array(usual if wanted.beams is None else wanted.beams, float), (-1, 2))
        table = BeamTable(tuple(map(str, range(len(aims)))), aims, designed(*aims.T))
    if numbered := plan.ends["array"].beams:
        return _by_number(plan.ends["array"], numbered, table, wanted)
    full = np.ones((len(table.names), array.elements), complex)
    rounded = [plan.realise(each) for each in (full if table.weights is None else table.weights)]
    sent = list(rounded)
    for beam, own in enumerate(rounded if as_written else ()):
        phases = own.phase_states if table.phase_states is None else table.phase_states[beam]
        gains = own.gain_states if table.gain_states is None else table.gain_states[beam]
        try:
            sent[beam] = plan.setting_of(phases, gains) if _has_states(table) else own
            if sent[beam].weights[~array.active].any():
                raise ValueError("it switches on an element of array.muted_elements")
            if not sent[beam].weights.any():
                raise ValueError("it mutes every element")
        except ValueError as error:
            raise ValueError(f"{wanted.beams}, beam {table.names[beam]}: {error}") from None
    doubts = _doubts(table, rounded, sent) if isinstance(wanted.beams, str) else ()
    return PlannedBeams(table.names, table.aims_deg, sent, tuple(doubts))


def _by_number(
    end: End, beams: NumberedBeams, table: BeamTable, wanted: PatternSettings
) -> PlannedBeams:
    """Those that a table names by number, or the nearest to each aim, or else all of them."""
    numbers = beams.numbers if wanted.beams is None else table.numbers
    if numbers is None:
        numbers = tuple(map(beams.nearest, end.model.steer(*table.aims_deg.T)))
    if unknown := set(numbers) - beams.rows.keys():
        raise ValueError(f"{wanted.beams} has beam {min(unknown)}, which the array's table lacks")
    numbers = tuple(dict.fromkeys(numbers))
    aims = beams.aims_deg[[beams.rows[number] for number in numbers]]
    return PlannedBeams(tuple(map(str, numbers)), aims, [*map(end.realise, numbers)])


def _has_states(table: BeamTable) -> bool:
    return table.phase_states is not None or table.gain_states is not None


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
    if names and _has_states(table):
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
