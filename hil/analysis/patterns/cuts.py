"""The cuts through each beam of a pattern, their figures of merit, and the limits they break."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....data import Pattern, Status
from ....estimators.array.measured_cuts import FEWEST_ANGLES, measured_cut
from ....estimators.array.patterns import AXIS_NAMES, HALF_POWER_DB, Cut, uniform_width
from ....estimators.geometry import Real, wrapped
from ...bench.pattern_table import PatternLimits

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


class Line(NamedTuple):
    """The angles of a pattern that differ along one axis alone."""

    axis: int  # 0 for azimuth, 1 for elevation
    held_deg: float  # the other angle
    rows: NDArray[np.int64]  # their places along the pattern's angle axis

    def readings(self, pattern: Pattern, beam: int, frequency: int) -> tuple[Real, Real]:
        """The angles as read, and the powers: NaN where missing, and 0 where too weak to read."""
        weak = pattern.status[self.rows, beam] == Status.BELOW_FLOOR
        power = np.where(weak, 0, pattern.power[self.rows, beam, frequency])
        return pattern.directions_deg[self.rows, beam, self.axis], power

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
    """The level of that peak, in dBm or in dB of S21."""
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
    """The limits that the cut breaks, in words."""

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


def beam_cuts(pattern: Pattern, frequency: int) -> list[tuple[BeamCut, ...]]:
    """For each swept axis, each beam's cut: on a grid, the one through its strongest reading."""
    by_axis = [
        [_beam_cut(pattern, lines, beam, frequency) for beam in range(pattern.axes.beams)]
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


def _beam_cut(pattern: Pattern, lines: list[Line], beam: int, frequency: int) -> BeamCut:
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
    if curve is None or (peak := curve.peak_deg) is None:
        return cut
    if _lobe_is_out_of_reach(pattern, line, aim, peak):
        return replace(cut, beside_peak=True)
    squint = None
    if len(pattern.frequencies_hz) > 1:
        low, high = (peak_at(pattern, cut, end) for end in (0, -1))
        squint = None if math.isnan(high - low) else high - low
    return replace(
        cut,
        peak_deg=peak,
        peak_level_db=curve.peak_db + 30,
        pointing_error_deg=None if math.isnan(aim) else float(wrapped(np.array(peak - aim))),
        width_deg=curve.width_deg,
        side_lobe_db=curve.side_lobe_db,
        squint_deg=squint,
    )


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


def with_failures(
    by_axis: list[tuple[BeamCut, ...]], limits: PatternLimits
) -> list[tuple[BeamCut, ...]]:
    """The same cuts, judged. A beam fails if none of its cuts passes through its main lobe."""
    seen = {cut.beam for cuts in by_axis for cut in cuts if not cut.beside_peak}

    def failures(cut: BeamCut) -> tuple[str, ...]:
        if cut.beam not in seen:
            return ("the cut does not pass through its main lobe",)
        return () if cut.beside_peak else tuple(_broken_limits(cut, limits))

    return [tuple(replace(cut, failures=failures(cut)) for cut in cuts) for cuts in by_axis]


def _broken_limits(cut: BeamCut, limits: PatternLimits) -> Iterator[str]:
    """Each limit that the cut breaks, in words. A figure that was not measured breaks its limit."""
    narrowest, widest = limits.width_deg or (None, None)
    pointing, squint = (each and abs(each) for each in (cut.pointing_error_deg, cut.squint_deg))
    for name, value, unit, least, most in (
        ("peak level", cut.peak_level_db, " dB", limits.peak_level_db, None),
        ("pointing error", pointing, "°", None, limits.pointing_error_deg),
        ("width", cut.width_deg, "°", narrowest, widest),
        ("side lobe", cut.side_lobe_db, " dB", None, limits.side_lobe_db),
        ("scan loss", cut.scan_loss_db, " dB", None, limits.scan_loss_db),
        ("squint", squint, "°", None, limits.squint_deg),
    ):
        if value is None:
            if (least, most) != (None, None):
                yield f"its {name} was not measured"
        elif least is not None and value < least:
            yield f"its {name} of {value:.2f}{unit} is under {least:g}{unit}"
        elif most is not None and value > most:
            yield f"its {name} of {value:.2f}{unit} is over {most:g}{unit}"
