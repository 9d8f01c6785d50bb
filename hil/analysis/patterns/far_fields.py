"""One beam of a pattern in the formats that simulators and planning tools read."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....data import read_pattern
from ....data.exchange.formats.far_fields import HALF_IMPEDANCE
from ....data.exchange.spheres import from_spherical
from ....estimators.array.patterns import WHOLE_TURN_DEG
from ....estimators.geometry import Complex, Real, wrapped
from .cuts import BeamCut, grid_of
from .result import PatternResult

SUFFIXES = (".msi", ".pln", ".ffd")
TURN = np.arange(360)  # an MSI file has a level for each degree

_warn = logging.getLogger(__name__).warning


def far_field_text(result: PatternResult, suffix: str, name: str | None) -> str:
    """`name` is the beam's. It may be left out if there is only one."""
    names = result.pattern.axes.names[: result.pattern.axes.beams]
    if name not in names and (name is not None or len(names) != 1):
        raise ValueError(
            f"a file in {suffix} format holds one beam; choose it with --beam among "
            f"{', '.join(names[:20])}"
        )
    beam = names.index(name) if name else 0
    cuts = {cut.line.axis: cut for cut in result.all_cuts if cut.beam == beam and cut.curve}
    if not cuts:
        raise ValueError(f"beam {names[beam]} has too few good readings for a pattern")
    return _hfss(result, beam, cuts) if suffix == ".ffd" else _msi(result, names[beam], cuts)


def _msi(result: PatternResult, name: str, cuts: dict[int, BeamCut]) -> str:
    """The cuts through the peak, as losses against it. The vertical angle counts downwards."""
    curves = {axis: cut.curve for axis, cut in cuts.items() if cut.curve}
    lines = [f"NAME {' '.join(name.split())}"]
    lines += [f"FREQUENCY {result.frequency_hz / 1e6:.10g}"] if result.frequency_hz else []
    if result.level_unit == "dBi":
        peak_db = max(curve.peak_db for curve in curves.values()) + 30 + result.offset_db
        lines.append(f"GAIN {peak_db:.2f} dBi")
    else:
        _warn("The pattern's gain is not known in dBi, so the file has no GAIN.")
    planes, lacking = [], []
    for axis, title in enumerate(("HORIZONTAL", "VERTICAL")):
        losses = np.zeros(len(TURN))
        if curve := curves.get(axis):
            start, lowest = curve.angle_deg[0], curve.level_db.min()
            angles = start + ((-TURN if axis else TURN) - start + 1e-6) % 360 - 1e-6
            is_whole = np.ptp(curve.angle_deg) > WHOLE_TURN_DEG
            beyond = curve.level_db[-1] if is_whole else lowest
            losses = -np.interp(angles, curve.angle_deg, curve.level_db, right=beyond)
            lacking += [f"the rest of the {title} turn has the lowest level"] * (not is_whole)
        else:
            lacking.append(f"the {title} cut is written as flat")
        rows = zip(TURN, np.clip(losses, 0, 99.99), strict=True)
        planes += [f"{title} {len(TURN)}", *(f"{angle} {loss:.2f}" for angle, loss in rows)]
    if lacking:
        lines.append(f"COMMENT Not all angles were measured: {', and '.join(lacking)}.")
        _warn(lines[-1].removeprefix("COMMENT "))
    return "\n".join([*lines, *planes]) + "\n"


def _hfss(result: PatternResult, beam: int, cuts: dict[int, BeamCut]) -> str:
    """rE for 1 W at every frequency, with the co-polar field along x."""
    pattern = read_pattern(result.pattern.path)
    angles = pattern.axes.angles_deg
    fields = np.zeros((len(angles), len(pattern.frequencies_hz), 2), complex)
    for part, (name, own) in enumerate((("co", pattern), ("cross", pattern.cross))):
        if own:
            phase = 0 if own.s21 is None else np.nan_to_num(np.angle(own.s21[:, beam]))
            size = np.nan_to_num(10 ** (result.levels_db(name)[:, beam] / 20))
            fields[..., part] = size * np.exp(1j * phase)
    if result.level_unit == "dBi":
        fields *= np.sqrt(HALF_IMPEDANCE)
    else:
        _warn("The pattern's gain is not known in dBi, so the fields have no absolute scale.")
    if pattern.s21 is None:
        _warn("The pattern has no phases, so the file's are all zero.")
    theta, phi, found = _on_sphere(angles, fields, cuts)
    cos, sin = (f(np.radians(phi))[:, None] for f in (np.cos, np.sin))
    x, y = found[..., 0], found[..., 1]
    parts = np.stack([x * cos + y * sin, y * cos - x * sin], axis=-1)
    lines = [f"{each[0]:.10g} {each[-1]:.10g} {len(each)}" for each in (theta, phi)]
    known = np.isfinite(pattern.frequencies_hz).all()
    lines += [f"Frequencies {parts.shape[2]}"] * bool(known)
    for hertz, block in zip(pattern.frequencies_hz, np.moveaxis(parts, 2, 0), strict=True):
        lines += [f"Frequency {hertz:.12e}"] * bool(known)
        rows = block.copy().view(float).reshape(-1, 4)
        lines += [" ".join(f"{value:.7e}" for value in row) for row in rows.tolist()]
    return "\n".join(lines) + "\n"


def _on_sphere(
    angles: Real, fields: Complex, cuts: dict[int, BeamCut]
) -> tuple[Real, Real, Complex]:
    """Theta, phi and the (thetas, phis, F, 2) fields: of a sphere, or of cuts through boresight."""
    from scipy.interpolate import NdBSpline

    if grid := grid_of(angles):
        axes = grid.elevation_deg, grid.azimuth_deg
        step = 90 / np.ceil(90 / min(np.median(np.diff(axis)) for axis in axes) - 1e-6)
        theta, phi = (np.linspace(0, end, round(end / step) + 1) for end in (180, 360))
        at = from_spherical(*(each.ravel() for each in np.meshgrid(theta, phi, indexing="ij")))
        at[:, 0] = axes[1][0] + (at[:, 0] - axes[1][0]) % 360
        across = _spline(
            axes[1], np.swapaxes(fields[grid.rows] * (grid.rows >= 0)[..., None, None], 0, 1)
        )
        up = _spline(axes[0], np.swapaxes(across.c, 0, 1))
        found = NdBSpline((up.t, across.t), up.c, (up.k, across.k))(at[:, ::-1])
        if not grid.is_whole_turn:
            found[at[:, 0] > axes[1][-1] + 1e-6] = 0
        found[np.abs(at[:, 1] - np.clip(at[:, 1], *axes[0][[0, -1]])) > 1e-6] = 0
        return theta, phi, found.reshape(len(theta), len(phi), *fields.shape[1:])
    if any(abs(cut.line.held_deg) > 1 for cut in cuts.values()):
        raise ValueError("an .ffd file needs a grid, or cuts that pass through boresight")
    lines = []
    for axis, cut in sorted(cuts.items()):
        along, first = np.unique(wrapped(angles[cut.line.rows, axis]), return_index=True)
        lines.append((along, fields[cut.line.rows[first]]))
    low, high = max(along[0] for along, _ in lines), min(along[-1] for along, _ in lines)
    step = min(np.median(np.diff(along)) for along, _ in lines)
    theta = np.linspace(low, high, round((high - low) / step) + 1)
    found = np.stack([_spline(*line)(theta) for line in lines], axis=1)
    return theta, 90.0 * np.array(sorted(cuts)), found


def _spline(places: Real, values: NDArray[Any]) -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(places, values, min(3, len(places) - 1))
