"""An azimuth cut and an elevation cut, as one table of directions."""

import numpy as np

from .directions import degrees_of, source_columns
from .layout import Layout
from .powers import read_powers
from .sheet import Real, Sheet
from .turntable import blanks


def keep_own_cuts(sheet: Sheet, layout: Layout) -> None:
    """Leave the rows and columns of the cuts that the layout names, and of no table beside them."""
    for name in layout.ignore:
        sheet.named(name, "--ignore").ignore()
    own = [*source_columns(sheet, layout), sheet.power or sheet.chosen(layout.power, "--power")]
    if layout.second_cut is not None:
        _stack_cuts(sheet, layout)
    elif own[-1]:
        empty = np.all([blanks(column) for column in own if column], axis=0)
        sheet.keep(~empty | empty.all())


def _stack_cuts(sheet: Sheet, layout: Layout) -> None:
    """Put the second cut, which stands beside the first, below it."""
    angles = source_columns(sheet, layout)
    levels = sheet.chosen(layout.power, "--power"), sheet.chosen(layout.second_cut, "second_cut")
    if len({level.unit for level in levels if level and level.unit}) > 1:
        labels = " and ".join(repr(level.label) for level in levels if level)
        raise sheet.error(f"the cuts {labels} differ in their unit; give both one unit")
    cuts, lines = [], []
    for angle, level in zip(angles, levels, strict=True):
        if not (angle and level):
            raise sheet.error("second_cut needs power, source_azimuth and source_elevation too")
        rows = ~(blanks(angle) & blanks(level))
        own = [column.with_cells(column.cells[rows]) for column in (angle, level)]
        cut = Sheet(sheet.source, own, sheet.lines[rows])
        watts = read_powers(cut, own[1], layout).watts
        cuts.append((degrees_of(cut, own[:1], layout.angle_unit)[:, 0], watts, own[1].cells))
        lines.append(cut.lines)
    directions, kept = crossed(*cuts[0][:2], *cuts[1][:2])
    columns = [column for column in (*angles, levels[0]) if column]
    for column, cells in zip(
        columns, (*directions.T, np.append(cuts[0][2], cuts[1][2])), strict=True
    ):
        column.cells = cells[kept]
        column.unit = column.unit if column is levels[0] else "deg"
    sheet.columns, sheet.lines = columns, np.concatenate(lines)[kept]


def crossed(
    azimuth_deg: Real, across: Real, elevation_deg: Real, upwards: Real
) -> tuple[Real, np.ndarray]:
    """The (L, 2) directions of both cuts' linear levels, and which of them are not there twice.

    Each cut lies at 0° or passes through the other's peak, whichever makes their levels agree.
    """
    cuts = (azimuth_deg, np.nan_to_num(across)), (elevation_deg, np.nan_to_num(upwards))
    points = [(np.abs((at + 180) % 360 - 180).argmin(), level.argmax()) for at, level in cuts]
    pairs = [(i, j) for i in points[0] for j in points[1]]
    misses = [abs(np.log((cuts[0][1][i] + 1e-300) / (cuts[1][1][j] + 1e-300))) for i, j in pairs]
    i, j = pairs[int(np.argmin(np.round(misses, 2)))]
    # An elevation cut that goes over the top comes down behind the array.
    elevation = (elevation_deg + 180) % 360 - 180
    behind = np.abs(elevation) > 90
    elevation = np.where(behind, np.sign(elevation) * 180 - elevation, elevation)
    first = np.column_stack([azimuth_deg, np.full(len(across), elevation[j])])
    second = np.column_stack([(azimuth_deg[i] + 180 * behind) % 360, elevation])
    taken = np.isin((second[:, 0] % 360).round(6), (azimuth_deg % 360).round(6))
    twice = taken & (elevation == elevation[j])
    return np.vstack([first, second]), np.append(np.ones(len(across), bool), ~twice)
