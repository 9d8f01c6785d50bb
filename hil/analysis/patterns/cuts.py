"""The cuts through each beam of a pattern, and their figures of merit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ....data import Pattern, Status
from ....estimators.array.measured_cuts import FEWEST_ANGLES, measured_cut
from ....estimators.array.measured_grids import Grid
from ....estimators.array.patterns import (
    AXIS_NAMES,
    HALF_POWER_DB,
    Cut,
    cut_directions,
    uniform_width,
)
from ....estimators.geometry import Real, wrapped

FIGURES = (
    "peak_deg",
    "peak_level_db",
    "pointing_error_deg",
    "width_deg",
    "side_lobe_db",
    "scan_loss_db",
    "squint_deg",
)
_HELD_DECIMALS = 1  # angles that agree to 0.1° lie in one plane, even if they were read back
# Derived: the power pattern repeats about every 1.1 widths, so it needs two steps in that.
STEPS_IN_WIDTH = 1.8
HIDDEN_DB = 3.0  # if a gap could hide a lobe so far over the highest that was seen, that is unknown
MAIN_GAP_WIDTHS = 0.75  # over a wider gap in the main lobe, a spline misses the peak by 0.2 dB
WIDEST_LOBE = 1.0  # in sines: even a single element has lobes, from the edges of its ground plane


class Levels(NamedTuple):
    """Some directions, with their levels against a beam's peak."""

    directions_deg: Real  # (K, 2)
    level_db: Real

    @classmethod
    def of(cls, directions_deg: Real, power: Real) -> Self:
        """From linear powers."""
        with np.errstate(divide="ignore"):
            return cls(directions_deg, 10 * np.log10(np.maximum(power, 0)))

    @classmethod
    def joined(cls, parts: Sequence["Levels"]) -> Self:
        """All of these as one."""
        return cls(*map(np.concatenate, zip((np.zeros((0, 2)), np.zeros(0)), *parts, strict=True)))

    def at(self, place: int | None) -> "Levels":
        """One of them, or none."""
        places = [] if place is None else [place]
        return Levels(self.directions_deg[places], self.level_db[places])

    def highest(self) -> tuple[float, tuple[float, float]] | None:
        """The highest level and its direction."""
        if not (self.level_db > -np.inf).any():
            return None
        azimuth, elevation = self.directions_deg[top := self.level_db.argmax()].tolist()
        return float(self.level_db[top]), (azimuth, elevation)


class Line(NamedTuple):
    """The angles of a pattern that differ along one axis alone."""

    axis: int  # 0 for azimuth, 1 for elevation
    held_deg: float  # the other angle
    rows: NDArray[np.int64]  # their places along the pattern's angle axis

    def readings(self, pattern: Pattern, beam: int, frequency: int) -> tuple[Real, Real]:
        """The angles as read, and the powers: NaN where missing, and 0 where too weak to read."""
        power = powers_of(pattern, frequency, beam)[self.rows]
        return pattern.directions_deg[self.rows, beam, self.axis], power

    def grid(self, angles_deg: Real) -> Grid:
        """The line as a grid of one row or column."""
        along = angles_deg[self.rows, self.axis]
        return Grid.of(cut_directions((self.held_deg,) * 2, self.axis, along).T, self.rows)

    def cut(self, pattern: Pattern, beam: int, frequency: int, aim_deg: float) -> Cut | None:
        """None if there are too few readings, or if an overload hides the peak."""
        if np.any(pattern.status[self.rows, beam] == Status.OVERLOAD):
            return None
        return measured_cut(*self.readings(pattern, beam, frequency), aim_deg)


@dataclass(frozen=True, eq=False)
class BeamCut:
    """One beam's figures along one axis. A figure is None where the readings do not show it."""

    beam: int
    """The beam's place in the file, counted from 0."""
    name: str
    """The beam's name."""
    line: Line
    """The angles that make up this cut."""
    curve: Cut | None
    """The interpolated pattern; None if there are too few good readings."""
    aim_deg: float | None
    """Where along this cut an ideal array would have its peak."""
    peak_deg: float | None = None
    """The angle of the main lobe's peak."""
    peak_level_db: float | None = None
    """The level of that peak, in the meter's unit."""
    pointing_error_deg: float | None = None
    """The angle of the peak minus the aim."""
    width_deg: float | None = None
    """The width between the half-power points."""
    side_lobe_db: float | None = None
    """The highest level outside the main lobe, relative to the peak."""
    scan_loss_db: float | None = None
    """How far the peak lies under that of the beam aimed nearest to boresight."""
    squint_deg: float | None = None
    """The angle of the peak at the highest frequency minus that at the lowest."""
    beside_peak: bool = False
    """Whether the cut misses the top of the main lobe. Such a cut is not judged."""
    failures: tuple[str, ...] = ()
    """The limits that the cut breaks, in words. A beam's first cut also has those of the beam."""
    gaps: Levels | None = None
    """The most that a lobe could reach in each gap between the readings."""

    @property
    def axis(self) -> str:
        """Either "azimuth" or "elevation"."""
        return AXIS_NAMES[self.line.axis]

    def summary(self) -> dict[str, Any]:
        """The object that `pattern --json` prints for this cut."""
        first = {"beam": self.beam, "name": self.name, "axis": self.axis}
        first |= {"held_deg": self.line.held_deg, "aim_deg": self.aim_deg}
        figures = {name: getattr(self, name) for name in FIGURES}
        return first | figures | {"beside_peak": self.beside_peak, "failures": list(self.failures)}


def lines_of(angles_deg: Real) -> dict[int, list[Line]]:
    """By axis, every line that is long enough for a cut. If none is, one line holds all angles."""
    found: dict[int, list[Line]] = {}
    for axis in (0, 1):
        held = angles_deg[:, 1 - axis].round(_HELD_DECIMALS) + 0.0
        for value in np.unique(held):
            rows = np.flatnonzero(held == value)
            if len(np.unique(angles_deg[rows, axis].round(_HELD_DECIMALS))) >= FEWEST_ANGLES:
                found.setdefault(axis, []).append(Line(axis, float(value), rows))
    axis = int(np.ptp(angles_deg, axis=0).argmax())
    return found or {axis: [Line(axis, float(angles_deg[0, 1 - axis]), np.arange(len(angles_deg)))]}


def grid_of(angles_deg: Real) -> Grid | None:
    """The angles in rows and columns, unless they are only cuts."""
    rounded = angles_deg.round(_HELD_DECIMALS) + 0.0
    rows, columns = (len(np.unique(each)) for each in rounded.T)
    filled = len(angles_deg) > max(rows + columns, rows * columns / 2) and min(rows, columns) > 1
    return Grid.of(rounded, np.arange(len(rounded))) if filled else None


def grids_of(angles_deg: Real) -> list[Grid]:
    """The grid, or else each cut."""
    if grid := grid_of(angles_deg):
        return [grid]
    return [line.grid(angles_deg) for lines in lines_of(angles_deg).values() for line in lines]


def powers_of(pattern: Pattern, frequency: int, beam: int | slice = slice(None)) -> Real:
    """By angle: NaN where missing, and 0 where too weak to read."""
    weak = pattern.status[:, beam] == Status.BELOW_FLOOR
    return np.where(weak, 0, pattern.power[:, beam, frequency])


def lobe_widths(pattern: Pattern, beam: int, frequency: int, *cuts: BeamCut) -> Real:
    """(2,) in sines, the aperture's uniform beam. In an imported pattern, the cuts must show it."""
    header, widths = pattern.header, np.full(2, WIDEST_LOBE)
    if header.kind == "pattern":
        used = header.positions[pattern.axes.weights[beam] != 0]
        stretch = pattern.frequencies_hz[frequency] / header.frequency_hz
        widths = np.array([uniform_width(used * stretch, axis) for axis in (0, 1)])
    for cut in cuts if header.kind != "pattern" else ():
        if cut.width_deg and cut.peak_deg is not None:
            slant = max(abs(math.cos(math.radians(cut.peak_deg))), 0.5)
            widths[cut.line.axis] = math.radians(cut.width_deg) * slant
    return widths.clip(max=WIDEST_LOBE)


def gaps_in(grid: Grid, power: Real, widths: Real, side_lobe_db: float | None) -> Levels:
    """What could be hidden between powers against the peak, or under the meter's floor."""
    power, side_lobe = grid.take(power), 10 ** ((side_lobe_db or HALF_POWER_DB) / 10)
    weak = np.full((power == 0).sum(), power[power > 0].min(initial=1))
    between = Levels.of(*grid.hidden(power, widths, side_lobe * 10 ** (HIDDEN_DB / 10)))
    return Levels.joined([between, Levels.of(grid.directions_deg[power == 0], weak)])


def beam_cuts(pattern: Pattern, frequency: int, squint: bool = True) -> list[tuple[BeamCut, ...]]:
    """For each swept axis, each beam's cut: on a grid, the one through its strongest reading."""
    by_axis = [
        [_beam_cut(pattern, lines, beam, frequency, squint) for beam in range(pattern.axes.beams)]
        for lines in lines_of(pattern.axes.angles_deg).values()
    ]
    levels = np.array(
        [[cut.curve and cut.curve.peak_db for cut in cuts] for cuts in by_axis], float
    )
    low = levels < np.fmax.reduce(levels) + HALF_POWER_DB
    return [
        _with_scan_loss(
            pattern, [replace(cut, beside_peak=True) if row[cut.beam] else cut for cut in cuts]
        )
        for cuts, row in zip(by_axis, low, strict=True)
    ]


def widths_apart(pattern: Pattern, axis: int, first_deg: float, second_deg: float) -> float:
    """How far apart two angles are, in the widths of a uniform beam along that axis."""
    sines = np.sin(np.radians([first_deg, second_deg]))
    return float(np.ptp(sines)) / uniform_width(pattern.header.positions, axis)


def too_coarse(pattern: Pattern, cut: BeamCut) -> bool:
    """Whether the steps are too wide for the main lobe, so that its figures are rough."""
    if cut.width_deg is None or cut.peak_deg is None:
        return False
    angles = np.unique(pattern.axes.angles_deg[cut.line.rows, cut.line.axis])
    step = np.interp(cut.peak_deg, (angles[1:] + angles[:-1]) / 2, np.diff(angles))
    return bool(cut.width_deg < STEPS_IN_WIDTH * step)


def _beam_cut(
    pattern: Pattern, lines: list[Line], beam: int, frequency: int, squint: bool
) -> BeamCut:
    power = np.nan_to_num(pattern.power[:, beam, frequency], nan=-1.0)
    power[pattern.status[:, beam] == Status.OVERLOAD] = np.inf
    line = max(lines, key=lambda line: power[line.rows].max())
    aim = _aim_along(line, *pattern.axes.aims_deg[beam])
    curve = line.cut(pattern, beam, frequency, aim)
    other = 1 - line.axis
    off_plane = widths_apart(pattern, other, pattern.axes.aims_deg[beam, other], line.held_deg)
    cut = BeamCut(
        beam,
        pattern.axes.names[beam],
        line,
        curve,
        aim_deg=None if math.isnan(aim) else aim,
        beside_peak=len(lines) == 1 and off_plane > 0.5,
    )
    if curve is None or curve.is_flat or (peak := curve.peak_deg) is None:
        return cut
    if _lobe_is_out_of_reach(pattern, line, aim, peak):
        return replace(cut, beside_peak=True)
    power = powers_of(pattern, frequency, beam) / 10 ** (curve.peak_db / 10)
    if _main_lobe_has_a_gap(pattern.axes.angles_deg[line.rows, line.axis], power[line.rows], cut):
        return cut
    low, high = math.nan, math.nan
    if squint and len(pattern.frequencies_hz) > 1:
        low, high = (peak_at(pattern, cut, end) for end in (0, -1))
    cut = replace(
        cut,
        peak_deg=peak,
        peak_level_db=curve.peak_db + 30,
        pointing_error_deg=None if math.isnan(aim) else float(wrapped(np.array(peak - aim))),
        width_deg=curve.width_deg,
        squint_deg=None if math.isnan(high - low) else high - low,
    )
    widths, side_lobe = lobe_widths(pattern, beam, frequency, cut), curve.side_lobe_db
    gaps = gaps_in(line.grid(pattern.axes.angles_deg), power, widths, side_lobe)
    is_hidden = side_lobe is None or (gaps.level_db > side_lobe + HIDDEN_DB).any()
    return replace(cut, side_lobe_db=None if is_hidden else side_lobe, gaps=gaps)


def _main_lobe_has_a_gap(planned_deg: Real, power: Real, cut: BeamCut) -> bool:
    """Whether readings lack at the aim, or between the half-power points of the highest lobe."""
    assert cut.curve
    read = np.unique([planned_deg.min(), *planned_deg[np.isfinite(power)], planned_deg.max()])
    usual, width = np.median(np.diff(np.unique(planned_deg))), cut.curve.width_deg or 0
    wide = np.diff(read) > max(1.5 * usual, MAIN_GAP_WIDTHS * width)
    marks = np.array([cut.aim_deg, cut.curve.peak_deg, *(cut.curve.edges_deg or ())], float)
    return bool(((marks[:, None] - read[:-1][wide]) % 360 < np.diff(read)[wide]).any())


def _lobe_is_out_of_reach(pattern: Pattern, line: Line, aim_deg: float, peak_deg: float) -> bool:
    """Whether the beam is aimed past the measured angles, and the peak is only a side lobe."""
    angles = pattern.axes.angles_deg[line.rows, line.axis]
    outside = (aim_deg - angles.min()) % 360 > np.ptp(angles)
    return bool(outside) and widths_apart(pattern, line.axis, aim_deg, peak_deg) > 0.5


def peak_at(pattern: Pattern, cut: BeamCut, frequency: int) -> float:
    """Where the cut has its peak at another frequency; NaN if it has none."""
    if not cut.curve or (peak := cut.curve.peak_deg) is None:
        return math.nan
    other = cut.line.cut(pattern, cut.beam, frequency, peak)
    if not other or other.peak_deg is None:
        return math.nan
    return peak + float(wrapped(np.array(other.peak_deg - peak)))


def _aim_along(line: Line, azimuth_deg: float, elevation_deg: float) -> float:
    """A flat array's beam keeps its direction sine, so its azimuth depends on the elevation."""
    if line.axis:
        return float(elevation_deg)
    elevation_deg = line.held_deg if math.isnan(elevation_deg) else elevation_deg
    if elevation_deg == line.held_deg:
        return float(azimuth_deg)
    cosines = np.cos(np.radians([elevation_deg, line.held_deg]))
    sine = math.sin(math.radians(azimuth_deg)) * cosines[0] / cosines[1]
    return math.degrees(math.asin(sine)) if abs(sine) <= 1 else math.nan


def _with_scan_loss(pattern: Pattern, cuts: list[BeamCut]) -> tuple[BeamCut, ...]:
    """Against the beam aimed nearest to boresight or, if no aim is known, the strongest."""
    levels = {
        cut.beam: cut.peak_level_db
        for cut in cuts
        if cut.peak_level_db is not None and not cut.beside_peak
    }
    aims = pattern.axes.aims_deg
    off = np.where(np.isnan(aims).all(axis=1), np.inf, np.hypot(*np.nan_to_num(aims).T))
    middle = min(levels, key=lambda beam: (off[beam], -levels[beam]), default=0)
    return tuple(
        replace(cut, scan_loss_db=levels[middle] - levels[cut.beam]) if cut.beam in levels else cut
        for cut in cuts
    )
