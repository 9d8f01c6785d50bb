"""The beams of a pattern: designed from their angles, or sent as a table has them."""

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
from ...bench.table_states import table_settings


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
    sent, doubts = table_settings(plan.ends["array"], table, str(wanted.beams), as_written)
    return PlannedBeams(table.names, table.aims_deg, sent, doubts * isinstance(wanted.beams, str))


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
