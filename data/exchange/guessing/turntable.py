"""Which columns of a pattern hold the turntable's angles, and what tells its rows apart."""

import re

import numpy as np

from ..cells import DEGREES, quantity
from ..complex_columns import phase_column
from ..formats.arrays import Variables
from ..grouping import STILL_DEG, joined_keys
from ..layout import SOURCE_ROLES, SPHERICAL, ZENITH, Edits, Layout
from ..matrices import AIMS
from ..plausibility import question_steps
from ..powers import read_powers
from ..sheet import Column, Real, Sheet, listed
from ..spheres import MOST_CUTS
from ..turntable import Turned, blanks, describes_beams
from . import beams as guess_beams
from .columns import called, is_angle
from .readings import power_columns
from .scenes import named_source, source_in

_OWN = ("azimuth", "elevation")
_CO, _CROSS = r"\bco(?: ?pol\w*)?\b", r"\b(?:cross|cx|xp|x ?pol)"
_PAIRS = r"\b(?:[hv](?: ?pol)?|hori[sz]\w*|vert\w*)\b|[lr]hcp?\b"  # either may be co-polar
_POLARISATION = re.compile(r"\bpol|^probe|^component|^roll")
_REPEAT = re.compile(r"\b(?:rep|iter|av|run|trial|sweep|pass|sample|take|count|meas)")
# A lobe this near to theta 90° is no steered beam: it is on the horizon, and z points up.
_HORIZON_DEG = 20
_TELLING = 1.3  # a column tells rows apart if it makes so many times as many different ones


def own_format(layout: Layout, sheet: Sheet | Variables) -> Edits:
    """A far-field file is a pattern, and has no columns that a flag could name."""
    flags = ("power", "unit", *_OWN, "source_azimuth", "source_elevation", "spherical")
    if isinstance(sheet, Variables) or not sheet.format:
        return {}
    sheet.assumed.append(f"this is {sheet.format}, which needs no flags for its columns")
    return {flag: getattr(Layout, flag) for flag in flags} | {"pattern": True}


def second_level(layout: Layout, sheet: Sheet) -> Edits:
    """Two columns of levels may be two cuts side by side, or two polarisations."""
    levels = power_columns(sheet) if layout.power is None and sheet.power is None else []
    angles = [c for c in sheet.columns if c.role in (*_OWN, *SOURCE_ROLES)]
    if len(levels) == len(angles) == 2 and not layout.roles:
        cuts = sorted(zip(angles, levels, strict=True), key=lambda cut: str(cut[0].role))
        if angles[0].number < levels[0].number < angles[1].number < levels[1].number:
            sheet.assumed.append(f"{listed(angles)} are the angles of two cuts, side by side")
            (azimuth, power), (elevation, second) = cuts
            angle_edits = {"source_azimuth": azimuth, "source_elevation": elevation}
            return sheet.edits(power=power, second_cut=second, **angle_edits)
    co, cross, pair = ([c for c in levels if re.search(n, c.name)] for n in (_CO, _CROSS, _PAIRS))
    if len(pair) == 2 and not cross:
        pair.sort(key=lambda column: np.nanmax(read_powers(sheet, column, layout).watts))
        cross, co = pair[:1], pair[1:]
    if len(co) == len(cross) == 1:
        if not sheet.format:
            sheet.assumed.append(f"{co[0].label} is co-polar, and {cross[0].label} cross-polar")
        return sheet.edits(power=co[0], cross=cross[0])
    return {}


def turntable(layout: Layout, sheet: Sheet) -> Edits:
    """The columns of the source's direction, and those that only seem to be the beams' angles."""
    level = sheet.power or sheet.chosen(layout.power, "--power")
    for column in filter(None, (level, sheet.chosen(layout.cross, "--cross"))):
        for part in filter(None, (column, phase_column(sheet, column))):
            part.used = True
    aims = [None if layout.codebook else sheet.chosen(layout.roles.get(r), f"--{r}") for r in _OWN]
    free = [column for column in sheet.columns if column not in aims]
    theta, phi = both = [called(free, "theta|θ"), called(free, "phi|φ")]
    found = named_source(layout, sheet)
    edits, kind = Edits(), layout.source_angles
    if not any(found):
        found = both if all(both) else _unnamed(sheet, layout, aims)
        if any(column in found for column in aims if column):
            edits, aims = dict.fromkeys(_OWN), []
    if layout.spherical and not any(aims) and not layout.codebook:
        edits["spherical"], kind = False, kind or SPHERICAL
    if theta and phi and {*found} <= {theta, phi, None}:
        found, kind = (both, kind) if kind else _planes(sheet, layout, theta, phi, level)
    if not (sheet.format or kind) and found[0]:
        question_steps(sheet, np.unique(found[0].sample()[0]))
    ignored = [] if layout.second_cut else _strangers(sheet, found, level)
    edits |= sheet.edits(ignore=[*layout.ignore, *ignored], source_angles=kind)
    return edits | source_in(layout, sheet, found)


def beams(layout: Layout, sheet: Sheet, book: Sheet | None, elements: int) -> Edits:
    """The beams' angles or phases if the table has them all, and else their numbers."""
    aims = [column for column in sheet.columns if column.role in AIMS]
    aimed = aims and not any(blanks(column).any() for column in aims)
    if aimed or len(_loose_angles(sheet)) > 1 or describes_beams(sheet, layout):
        return guess_beams.beams(layout, sheet, book, elements)
    return sheet.edits(beam=sheet.find("beam", layout.beam))


def repeats(layout: Layout, sheet: Sheet, table: Turned) -> Edits:
    """What tells apart the rows of one beam at one angle: a polarisation, or any other column."""
    hertz = np.zeros(len(sheet.lines)) if table.hertz is None else table.hertz
    known = [Column("", each) for each in (table.place, table.beams.rows, hertz)]
    given = (sheet.named(name, "apart") for name in (*layout.apart, layout.polarisation) if name)
    cells, apart, edits = joined_keys([*known, *given]), list[Column](), Edits()
    for column in (c for c in sheet.columns if not c.used and cells.max() + 1 < len(cells)):
        finer, values = joined_keys([Column("", cells), column]), joined_keys([column]).max() + 1
        if finer.max() + 1 < _TELLING * (cells.max() + 1):
            continue
        if column.role == "time" or _REPEAT.search(column.name):
            edits["average"] = True
        elif values == 2 and _POLARISATION.search(column.name) and not table.cross:
            peak = np.nan_to_num(table.powers.watts).reshape(len(cells), -1).max(axis=1).argmax()
            co_polar = layout.co_polar or str(column.cells[peak])
            sheet.assumed.append(f"the rows in which {column.label} is {co_polar} are co-polar")
            cells, edits = finer, edits | sheet.edits(polarisation=column, co_polar=co_polar)
        elif values <= np.bincount(cells).max() and not layout.average:
            sheet.assumed.append(f"each value of {column.label} has patterns of its own (--where)")
            cells, apart = finer, [*apart, column]
    return edits | sheet.edits(apart=[*layout.apart, *apart])


def _loose_angles(sheet: Sheet) -> list[Column]:
    """Angles that change, and have no known use."""
    angles = (column for column in sheet.columns if is_angle(column) and not column.used)
    return [c for c in angles if c.varies and not _POLARISATION.search(c.name)]


def _unnamed(sheet: Sheet, layout: Layout, aims: list[Column | None]) -> list[Column | None]:
    """The turntable's angles, where no name says so: the only angles that there are."""
    chosen = [sheet.match(name) for name in layout.roles.values()]
    others = [column for column in _loose_angles(sheet) if column not in chosen]
    if len(others) == 1 and others[0].name in ("angle", "theta", "phi", ""):
        return [others[0], None]
    own = [aim or sheet.find(role) for aim, role in zip(aims, _OWN, strict=True)]
    if any(own) and not others and _turns_within_beams(sheet, own):
        return own
    numeric = [c for c in sheet.columns if c.role in (None, "scene") and not (c.used or c.family)]
    raise sheet.question(
        f"choose the turntable's angle among {listed(sheet.columns)} with --source-azimuth",
        source_azimuth=next(
            iter(others + [c for c in numeric if len(set(c.sample()[0])) > 1]), None
        ),
    )


def _turns_within_beams(sheet: Sheet, angles: list[Column | None]) -> bool:
    """An angle that is fixed for each beam is that beam's own."""
    beams = [column for column in sheet.columns if column.role == "beam"]
    return (
        not beams or joined_keys([*beams, *filter(None, angles)]).max() > joined_keys(beams).max()
    )


def _planes(
    sheet: Sheet, layout: Layout, theta: Column, phi: Column, level: Column | None
) -> tuple[list[Column | None], str]:
    """Theta and phi are one cut, a few cuts through boresight, or a sphere with either pole."""
    if not (theta.varies and phi.varies):
        return [phi if phi.varies else theta, None], ""
    thetas, phis = (_degrees(column) for column in (theta, phi))
    planes = np.unique(phis[np.isfinite(phis)])
    watts = read_powers(sheet, level, layout).watts if level else np.zeros(1)
    peak_deg = thetas[np.nan_to_num(watts).argmax()]
    if abs(peak_deg - 90) <= _HORIZON_DEG < np.nanmax(thetas) - 90 and np.nanmin(thetas) >= 0:
        sheet.assumed.append(
            "theta is from the zenith, and phi is the azimuth (--spherical if not)"
        )
        return [theta, phi], ZENITH
    if -90 < planes[0] < 0 and planes[-1] < 90:
        return [theta, phi], ""  # no sphere's phi stays so small, so it is the elevation
    if np.nanmin(thetas) < 0 and len(planes) <= MOST_CUTS and (planes % 90).any():
        return [theta, None], ""  # only as a pattern of its own has a slanting cut its figures
    sheet.assumed.append("theta is from boresight, and phi around it from x (--zenith if not)")
    return [theta, phi], SPHERICAL


def _strangers(sheet: Sheet, source: list[Column | None], level: Column | None) -> list[Column]:
    """Columns named like the beams' angles that are not: commanded angles, or another cut's."""
    aims = [c for c in sheet.columns if c.role in _OWN and c not in source]
    twins = [
        aim
        for aim in aims
        if (angle := source[_OWN.index(str(aim.role))])
        and (np.abs(_degrees(aim) - _degrees(angle)) <= STILL_DEG).all()
    ]
    strangers = twins if any(twin.varies for twin in twins) else []
    if strangers:
        sheet.assumed.append(f"{listed(twins)} follow the turntable, so they are no beam's angles")
    gaps = [c.number for c in sheet.columns if c.cells.dtype == object and not c.cells.any()]
    if level and (angle := source[0] or source[1]):
        ended = blanks(level) & blanks(angle)
        side = np.searchsorted(gaps, level.number)
        is_apart = side == np.searchsorted(gaps, angle.number)
        strangers += [
            aim
            for aim in aims
            if (ended & ~blanks(aim)).any()
            or (is_apart and np.searchsorted(gaps, aim.number) != side)
        ]
    return strangers


def _degrees(column: Column) -> Real:
    """NaN where blank."""
    values = [(quantity(str(cell)) or (np.nan,))[0] for cell in column.cells.tolist()]
    return np.asarray(np.array(values) * DEGREES.get(column.unit, 1))
