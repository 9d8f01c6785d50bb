"""Which dips to read again, as a brief dropout on a side lobe looks just like a null."""

from itertools import product

import numpy as np

from ....estimators.array.measured_grids import Grid
from .cuts import gaps_in, grids_of, lobe_widths, powers_of
from .result import PatternResult
from .signal import Mask

DIP_DB = 6.0  # under a beam's highest side lobe, or its mask; a shallower dropout is not sought


def doubtful_dips(result: PatternResult) -> list[int]:
    """The rows that are still to be read again, in their order.

    Every dip is taken for a gap. Its middle is read again, and so on with each half that could
    hide a lobe. On a grid, the rows above and below a dip may vouch for all of it.
    """
    pattern, at, chosen = result.pattern, result.frequency, set[int]()
    for figures, grid in product(result.beams, grids_of(pattern.axes.angles_deg)):
        if figures.peak_level_db is None:
            continue
        beam, side_lobe_db = figures.beam, figures.side_lobe_db
        power = powers_of(pattern, at, beam) / 10 ** (figures.peak_level_db / 10 - 3)
        most_db = grid.take(np.fmin(result.mask_db(beam), side_lobe_db or np.nan))
        low = grid.take(power) < 10 ** ((most_db - DIP_DB) / 10)
        widths, odd = lobe_widths(pattern, beam, at), np.indices(low.shape)[0] % 2 == 1
        is_cut = min(low.shape) == 1
        for doubted in (low,) if is_cut else (low & odd, low & ~odd):
            rows = _take_middles(grid, doubted) if is_cut else []
            while doubted.any():
                rest = power.copy()
                rest[grid.rows[doubted]] = np.nan
                gaps, hidden = np.isnan(grid.take(rest)), gaps_in(grid, rest, widths, side_lobe_db)
                doubted[gaps] &= hidden.level_db[: gaps.sum()] > most_db[gaps]
                rows += _take_middles(grid, doubted)
            chosen |= {row * len(pattern.axes.names) + beam for row in rows}
    return sorted(chosen - set(() if pattern.dips is None else pattern.dips.row))


def _take_middles(grid: Grid, doubted: Mask) -> list[int]:
    """The angle in the middle of each run of doubted looks, which is then doubted no more."""
    from scipy.ndimage import find_objects, label

    runs = find_objects(label(doubted)[0])
    middles = [tuple((each.start + each.stop) // 2 for each in run) for run in runs]
    for middle in middles:
        doubted[middle] = False
    return [int(grid.rows[middle]) for middle in middles]
