"""The map of a link's readings, by the beam at each end."""

import numpy as np
from numpy.typing import NDArray

from ....data import Log, read_log
from ....data.log.scenes import beam_keys
from ....data.numbered import NumberedBeams
from ....data.units import to_dbm
from ..drawing.plot import Axis, Marks, Panel, Plot, Scale
from ..drawing.sources import NothingToDrawError
from ..drawing.style import RED
from .run import Run

DEEPEST_DB = 40  # under the strongest reading; anything weaker has the darkest colour
MOST_BEAMS, TICKS = 1024, 8  # along one axis


def pair_map(run: Run) -> Plot:
    """The mean reading of each pair of beams, with the answer marked."""
    log = run.log if len(run.log.looks) == run.count else read_log(run.log.path)
    if not (run.result.transmit and (read := np.isfinite(log.looks.power)).any()):
        raise NothingToDrawError(f"{log.path} has no readings of pairs")
    (row, near), (column, far) = map(_places, log.ends)
    sums, counts = np.zeros((2, len(near), len(far)))
    np.add.at(sums, (row[read], column[read]), log.looks.power[read])
    np.add.at(counts, (row[read], column[read]), 1)
    levels = to_dbm(sums / np.where(counts, counts, np.nan))
    top = float(to_dbm(log.looks.power[read].max()))
    limits = max(float(np.nanmin(levels)), top - DEEPEST_DB), top
    answer, marks = (run.result.transmit.beam_number, run.result.beam_number), []
    if None not in answer:
        at = [[names.index(str(number))] for names, number in zip((far, near), answer, strict=True)]
        marks.append(Marks(at[0], at[1], "*", RED, "Best pair", 12))
    scale = Scale(f"Power ({log.header.unit})", limits, levels)
    return Plot([Panel(_axis("Transmit beam", far), _axis("Receive beam", near), marks, "", scale)])


def _places(end: Log) -> tuple[NDArray[np.int64], list[str]]:
    """Each look's place among one end's beams, and their names."""
    if table := NumberedBeams.of(end.header):
        places = [table.rows.get(number, 0) for number in end.looks.beam_number.tolist()]
        names = list(map(str, table.numbers))
    else:
        seen: dict[bytes, int] = {}
        places = [seen.setdefault(key, len(seen)) for key in beam_keys(end.looks.weights)]
        names = list(map(str, range(len(seen))))
    if len(names) > MOST_BEAMS or (not table and 2 * len(names) > len(places)):
        raise NothingToDrawError("the looks do not keep to a few beams at each end")
    return np.array(places), names


def _axis(label: str, names: list[str]) -> Axis:
    ticks = range(0, len(names), -(-len(names) // TICKS))
    return Axis(label, (-0.5, len(names) - 0.5), ticks=ticks, names=[names[k] for k in ticks])
