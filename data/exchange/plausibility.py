"""What is implausible in a sweep, though every cell of it can be read."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..log.layout import Status
from ..log.scenes import beam_keys
from ..units import to_dbm
from .codebooks import Lookup
from .grouping import Groups
from .powers import Powers
from .sheet import Real, Sheet

# No data set tuned these limits. Each trades a missed mistake against a needless warning.
FAR_ABOVE_DB = 25  # over all other looks, beyond what the beams' overlap allows; no fade is so high
FAR_BELOW_DB = 50  # under all other looks; few real nulls are so deep
FEWEST_LOOKS = 5  # with fewer, no row can be called far from the others
MARKER_GAP_DB = 3  # between a lowest value that recurs and the next
FEW_BEHIND = 0.1  # a smaller share of angles behind the array is a slip or an overrun, not a turn
SAME_BEAM_DB = 3  # within which two readings of one beam agree
SAME_BEAM_OVERLAP = 0.5  # the share of power that beams within a half-power width have in common
MAIN_LOBE_DB = 15  # below the peak, within which a reading says where the beam points
NARROWER = 1.4  # a lobe this much too narrow is beyond a second path or a 10 % spacing error
# How far a pattern's repeats lie apart, in amplitude, as a share of their beam's peak.
ALIKE_REPEATS, UNLIKE_REPEATS = 0.12, 0.3  # at the peak, 1 dB and 3 dB
_SAME_READING = 0.002  # likewise: one direction written twice, as a sphere's pole is
BY_CHANCE = 1e-3  # the chance that scatter alone makes a lobe look so narrow


def question_sweep(
    sheet: Sheet, beams: Lookup, groups: Groups, powers: Powers, may_steer_behind: bool
) -> None:
    """Refuse what cannot be a sweep, and add warnings to the sheet for what is only unlikely."""
    used = np.unique(beams.rows)
    weights, angles = beams.codebook.weights[used], beams.codebook.directions_deg[used]
    if len(set(beam_keys(weights))) == 1 < len(beams.rows):
        raise sheet.error(
            "every row has the same beam; if the beams have numbers, give --beam and --codebook, "
            "and if the array was turned, --pattern"
        )
    if (
        beams.steered
        and len(weights) >= FEWEST_LOOKS
        and np.abs(angles).max() <= np.pi
        and _overlaps(weights, weights[0]).min() > SAME_BEAM_OVERLAP
    ):
        sheet.doubt(
            f"All the angles are within ±{np.abs(angles).max():.2g}°, so the beams hardly differ. "
            "If the angles are in radians, correct the unit in the header and import again."
        )
    if not may_steer_behind:
        _question_angles_behind(sheet, beams, powers)
    _question_far_rows(sheet, beams, groups, powers)
    _question_marker(sheet, powers)
    order = np.lexsort((np.nan_to_num(powers.watts), groups.rows))
    best = order[np.diff(groups.rows[order], append=-1) != 0]  # each scene's strongest reading
    aims = beams.codebook.directions_deg[beams.rows[best], 0]
    question_turn(sheet, aims, groups.directions_deg[:, 0])


def _question_far_rows(sheet: Sheet, beams: Lookup, groups: Groups, powers: Powers) -> None:
    """Leave out readings that the other looks refute, and warn of those that are only odd."""
    levels = to_dbm(powers.watts)
    order = np.lexsort((-levels, groups.rows))
    order = order[np.isfinite(levels[order])]
    refuted, high, low = (list[tuple[int, float]]() for _ in range(3))
    for rows in np.split(order, np.flatnonzero(np.diff(groups.rows[order])) + 1):
        if len(rows) < FEWEST_LOOKS:
            continue
        gaps = -np.diff(levels[rows])
        if gaps[-1] > FAR_BELOW_DB:
            low.append((rows[-1], gaps[-1]))
        count = gaps[: len(rows) // 4].argmax() + 1
        for row in rows[: count if gaps[count - 1] > FAR_ABOVE_DB else 0]:
            weights, gap = beams.codebook.weights, levels[row] - levels[rows[count]]
            # The nearest beam could lie in a null, but hardly the next one as well.
            overlap = np.sort(
                _overlaps(weights[beams.rows[rows[count:]]], weights[beams.rows[row]])
            )[-2]
            (refuted if overlap * 10 ** ((gap - FAR_ABOVE_DB) / 10) > 1 else high).append(
                (row, gap)
            )
    for row, _ in refuted:
        powers.watts[row], powers.status[row] = np.nan, Status.UNREADABLE
    for found, side, verdict in (
        (refuted, "above", "Similar beams read far less, so it must be wrong, and is left out"),
        (high, "above", "It is kept; remove it if it is not a real reading"),
        (low, "below", "It is kept; if that value marks a missing reading, give it with --missing"),
    ):
        if found:
            row, gap = found[0]
            more = f" The same holds for {len(found) - 1:,} more." if len(found) > 1 else ""
            sheet.warnings.append(
                f"In {Path(sheet.source).name}, row {sheet.lines[row]} is {gap:.0f} dB {side} all "
                f"the other looks of its sweep. {verdict}.{more}"
            )


def _question_marker(sheet: Sheet, powers: Powers) -> None:
    """Many loggers write one very low value where they have no reading."""
    levels, counts = np.unique(to_dbm(powers.watts[powers.watts > 0]), return_counts=True)
    recurs = len(levels) > FEWEST_LOOKS and counts[0] >= max(FEWEST_LOOKS, counts[1:].max())
    if recurs and levels[1] - levels[0] > MARKER_GAP_DB:
        sheet.warnings.append(
            f"{counts[0]:,} readings are exactly {levels[0]:g} dBm, well under all the others. If "
            f"that value marks a missing reading, import again with --missing {levels[0]:g}."
        )


def _question_angles_behind(sheet: Sheet, beams: Lookup, powers: Powers) -> None:
    """A flat array steers to an angle behind it as to the mirror image in front."""
    azimuth, elevation = beams.codebook.directions_deg[beams.rows].T
    behind = np.cos(np.radians(azimuth)) < -0.01
    if not beams.steered or not behind.any():
        return
    problem = f"{behind.sum():,} of the {len(behind):,} azimuths are behind the array"
    problem += f" (the first in row {sheet.lines[behind.argmax()]})"
    steps = np.diff(np.unique(azimuth.round(3)))
    stepped = len(steps) > 2 and np.isclose(steps, np.median(steps), rtol=0.2).mean() > 0.8
    few = behind.mean() < FEW_BEHIND
    if few or not stepped or _mirrors_agree(azimuth, elevation, behind, to_dbm(powers.watts)):
        sheet.warnings.append(
            f"{problem}, and are taken as their mirror images in front. If they are a turntable's "
            "angles, import again with --pattern; if boresight is not at 0°, with --boresight."
        )
        return
    centre = 90 * round((azimuth.min() + azimuth.max()) / 180)
    one_side = np.abs(azimuth - centre).max() <= 90
    raise sheet.question(
        f"{problem}, where it cannot steer. If the array stood on a turntable, this is a pattern "
        "and not a sweep of beams: import it with --pattern. If the file has boresight at another "
        "azimuth than 0°, give that with --boresight. If the beams really were steered so, give "
        "--field-of-view 180",
        **{"boresight_deg": centre} if one_side else {"pattern": True},
    )


def question_turn(sheet: Sheet, aims_deg: Real, peaks_deg: Real) -> None:
    """`aims_deg` are beams' azimuths, and `peaks_deg` those of the source that they heard best."""
    known = np.isfinite(aims_deg + peaks_deg)
    aims, peaks = aims_deg[known], peaks_deg[known]
    if known.sum() > 2 and np.median(np.abs(aims + peaks)) < np.median(np.abs(aims - peaks)) / 2:
        sheet.warnings.append(
            "The beams peak on the side opposite to their azimuths, so the turntable seems to "
            "count the other way. If so, import again with --reverse, or without it if you gave it."
        )


def narrow_lobe(beams: Lookup, groups: Groups, watts: Real, positions: Real) -> tuple[str, ...]:
    """A warning if the strongest scene's main lobe needs a larger array than the one given."""
    rows = np.flatnonzero((groups.rows == groups.rows[np.nanargmax(watts)]) & (watts > 0))
    if not beams.steered or len(rows) < FEWEST_LOOKS:
        return ()
    azimuth, elevation = np.radians(beams.codebook.directions_deg[beams.rows[rows]]).T
    sines = np.column_stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    levels = to_dbm(watts[rows])
    counts = np.array([len(np.unique(axis.round(6))) for axis in positions.T])
    spacing = np.ptp(positions, axis=0) / np.maximum(counts - 1, 1)
    apertures, offsets = counts * spacing, sines - sines[levels.argmax()]
    near = (np.abs(offsets) * apertures < 1).all(axis=1)  # inside the first nulls
    axes = (apertures > 0) & (np.ptp(offsets[near], axis=0) > 0.02)
    axes &= np.ptp(np.column_stack([azimuth, elevation]), axis=0) > 0
    found = _fitted_apertures(offsets[near][:, axes], levels[near] - levels.max(), apertures[axes])
    if found is None:
        return ()
    given = counts.copy()
    counts[axes] = np.maximum(np.round(found / spacing[axes]), given[axes])
    return (
        f"The main lobe is too narrow for a {given[1]}x{given[0]} array at this spacing. It fits "
        f"about {counts[1]}x{counts[0]} elements, so check --rows, --columns and --spacing.",
    )


def _fitted_apertures(offsets: Real, levels: Real, apertures: Real) -> Real | None:
    """The apertures in wavelengths that fit the main lobe, if clearly larger than the array's."""
    axes = len(apertures)
    spare = len(levels) - 2 - 2 * axes
    if not axes or spare < 2:
        return None
    from scipy.optimize import least_squares
    from scipy.special import fdtrc

    def errors(unknown: Real, *scales: float) -> Real:
        (peak_db, floor_db), centre = unknown[:2], unknown[2 : 2 + axes]
        size = apertures * (scales or np.abs(unknown[2 + axes :]))
        lobe = np.sinc(size * (offsets - centre)).prod(axis=1) ** 2
        floor = 10 ** (np.clip(floor_db, -100, 100) / 10)
        return np.asarray(peak_db + 10 * np.log10(lobe + floor) - levels)

    start = [0, np.percentile(levels, 10), *[0] * axes]
    given = least_squares(errors, start, args=(1.0,) * axes, max_nfev=50)
    fits = (least_squares(errors, start + [scale] * axes, max_nfev=50) for scale in (1.5, 3, 6))
    best = min(fits, key=lambda fit: float(fit.cost))
    scales = np.abs(best.x[2 + axes :])
    chance = fdtrc(axes, spare, max(given.cost / max(best.cost, 1e-12) - 1, 0) * spare / axes)
    clear = chance < BY_CHANCE and best.cost < given.cost / 2 and scales.max() > NARROWER
    return np.asarray(apertures * scales) if clear else None


def _overlaps(weights: NDArray[np.complex128], one: NDArray[np.complex128]) -> Real:
    """The share of power that each look gets from a wave that matches the look `one`."""
    return np.asarray(np.abs(weights.conj() @ one) ** 2 / max(np.vdot(one, one).real ** 2, 1e-30))


def _mirrors_agree(azimuth: Real, elevation: Real, behind: NDArray[np.bool_], levels: Real) -> bool:
    """Whether the strong beams read the same under their angles in front and behind."""
    keys = list(zip(np.sin(np.radians(azimuth)).round(3), elevation.round(3), strict=True))
    front = {keys[row]: levels[row] for row in np.flatnonzero(~behind)}
    pairs = np.array(
        [(front.get(keys[row], np.nan), levels[row]) for row in np.flatnonzero(behind)]
    )
    if np.isnan(pairs.sum(axis=1)).all():
        return False
    strong = pairs[pairs.max(axis=1) > np.nanmax(pairs.max(axis=1)) - MAIN_LOBE_DB]
    return bool(np.median(np.ptp(strong, axis=1)) < SAME_BEAM_DB)


def question_repeats(
    sheet: Sheet, cells: NDArray[np.int64], beams: NDArray[np.int64], watts: Real, average: bool
) -> None:
    """Refuse a pattern's rows that fall in one of its `cells` and are too unlike to be repeats."""
    row, point = np.nonzero(watts >= 0)
    sizes, peaks = np.sqrt(watts[row, point]), np.full(beams.max() + 1, 1e-150)
    np.maximum.at(peaks, beams[row], sizes)
    order = np.lexsort((sizes, cell := cells[row, point]))
    last = np.flatnonzero(np.diff(cell[order], append=-1))
    low, high = order[np.append(0, last[:-1] + 1)[: len(last)]], order[last]
    if (low == high).all():
        return
    spreads = (sizes[high] - sizes[low]) / peaks[beams[row[high]]]
    pair = low[spreads.argmax()], high[spreads.argmax()]
    lines = sorted(sheet.lines[row[list(pair)]])
    apart_db = 20 * np.log10(sizes[pair[1]] / max(sizes[pair[0]], 1e-15 * sizes[pair[1]]) + 1e-99)
    problem = (
        f"rows {lines[0]} and {lines[1]} have the same beam, angle and frequency, but their levels "
        f"are {apart_db:.1f} dB apart"
    )
    if spreads.max() > UNLIKE_REPEATS and not average:
        raise sheet.error(
            f"{problem}. If one is no reading, remove it. If a column tells them apart, name it "
            "with --beam or --where. If they are repeats, give --average"
        )
    if spreads.max() > ALIKE_REPEATS:
        sheet.doubt(f"They are averaged as repeats, though {problem}.")
    elif spreads.max() > _SAME_READING:
        sheet.assumed.append("readings of one beam at one angle are repeats, to be averaged")


def question_steps(sheet: Sheet, angles: Real) -> None:
    """A turntable moves in steps. Numbers that do not are seldom its angles."""
    steps = np.diff(np.unique(angles.round(1)))
    if len(steps) > FEWEST_LOOKS and (np.abs(steps / np.median(steps) - 1) < 0.5).mean() < 0.5:
        sheet.doubt("The turntable's angles have no regular step. Check that they are its angles.")
