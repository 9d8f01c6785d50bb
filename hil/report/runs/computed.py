"""The patterns that are computed for a run: power over direction, and its beam's cuts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....data import Status
from ....data.units import to_dbm
from ....estimators import plane_wave
from ....estimators.array.patterns import AXIS_NAMES, Cut, computed_cuts, resolved_axes
from ....estimators.geometry import Real, direction_angles, direction_sines
from ....estimators.result import leading_modes
from ...bench.array_model import array_model
from ..drawing.sources import NothingToDrawError
from .run import Run

AXES = tuple(name.capitalize() for name in AXIS_NAMES)
ANGLES = np.linspace(-90, 90, 361)
RANGE_DB = 30  # that a figure shows under its highest level
MOST_MODES = 64  # of the covariance; the rest of a large array's are too weak to see
MARKED_LOOKS = 2000  # on the map; more would hide it
# Elements count as alike if their errors cost a steered beam no more than this. Derived: it is 14°
# rms, which moves the first side lobe of a 4×4 array by about 2 dB.
ALIKE_DB = 0.26


@dataclass(frozen=True, eq=False)
class PowerByDirection:
    """The looks that have a direction, and what the estimate predicts for every direction."""

    axes: list[int]  # those that the array resolves
    angles_deg: Real  # (2, L) of the looks that have a direction
    dbm: Real  # their readings
    failed: NDArray[np.bool_]
    predicted_dbm: Real | None  # at `ANGLES`: (elevations, azimuths), or along a line array's one
    limits_dbm: tuple[float, float]  # of a colour scale


def power_by_direction(run: Run) -> PowerByDirection:
    """What the map of a run shows."""
    looks, axes, sines = run.log.looks, resolved_axes(run.log.header.positions), _look_sines(run)
    aimed = np.flatnonzero(np.isfinite(sines).all(axis=1))
    if not axes or not (run.result.estimate or len(aimed)):
        raise NothingToDrawError(f"{run.log.path} has no directions to draw")
    marked = np.random.default_rng(0).permutation(aimed)[:MARKED_LOOKS]
    angles = np.array(direction_angles(sines[marked] * np.isin([0, 1], axes)))
    dbm, predicted = to_dbm(looks.power[marked]), None
    if run.result.estimate:
        grid = (ANGLES if axis in axes else np.zeros(1) for axis in (0, 1))
        predicted = to_dbm(_steered_power(run, *grid)).squeeze()
    levels = dbm if predicted is None else np.append(predicted, dbm)
    levels = levels[np.isfinite(levels)]
    top = float(levels.max()) if len(levels) else 0.0
    bottom = float(np.clip(levels.min(initial=top), top - RANGE_DB, top - 6))
    if predicted is not None:
        predicted = np.nan_to_num(predicted, nan=bottom)
    failed = looks.status[marked] != Status.GOOD
    return PowerByDirection(axes, angles, dbm, failed, predicted, (bottom, top))


def _look_sines(run: Run) -> Real:
    """(L, 2) where each look points; NaN unless it is a pencil beam."""
    looks, positions = run.log.looks, run.log.header.positions
    sines = direction_sines(looks.azimuth_deg, looks.elevation_deg)
    unnamed = np.flatnonzero(np.isnan(sines).any(axis=1))[:MARKED_LOOKS]
    if run.log.header.kind != "imported" or not len(unnamed):
        return sines
    # A table of phases names no angles, though its beams may have them.
    grid = np.reshape(np.meshgrid(ANGLES[::6], ANGLES[::6]), (2, -1))
    weights = looks.weights[unnamed]
    match = np.abs(weights.conj() @ plane_wave(positions, *grid).T)
    pencil = match.max(axis=1) > 0.9 * np.abs(weights).sum(axis=1)
    if pencil.mean() > 0.5:  # else they are random phases, a few of them alike by chance
        sines[unnamed[pencil]] = direction_sines(*grid[:, match.argmax(axis=1)[pencil]])
    return sines


def _steered_power(run: Run, azimuth_deg: Real, elevation_deg: Real) -> Real:
    """(elevations, azimuths) watts that the estimate predicts for a look in each direction."""
    found, array = run.estimate, array_model(run.log.header)
    gains, positions = array.gains, array.places
    taper = np.abs(run.beam.weights) * (1 if gains is None else np.exp(-1j * np.angle(gains)))
    values, vectors = leading_modes(found.covariance, MOST_MODES)
    # The response separates in direction sines, which makes a large array as quick as a small one.
    sines = np.linspace(-1, 1, 721)
    along_x = np.exp(-2j * np.pi * np.outer(positions[:, 0], sines))
    along_y = plane_wave(positions, 0, elevation_deg).conj() * taper
    power = np.full((len(elevation_deg), len(sines)), found.noise)
    for mode in np.flatnonzero(values > 1e-4 * values[0]):
        power += values[mode] * np.abs((along_y * vectors[:, mode]) @ along_x) ** 2
    wanted = np.outer(np.cos(np.radians(elevation_deg)), np.sin(np.radians(azimuth_deg)))
    return np.array([np.interp(at, sines, row) for at, row in zip(wanted, power, strict=True)])


def beam_cuts(run: Run) -> dict[int, Cut]:
    """The commanded beam's cuts, by axis; none unless it is known what the elements are like."""
    if why_no_pattern(run) or run.direction_deg is None:
        return {}
    return computed_cuts(run.beam.weights, array_model(run.log.header), run.direction_deg)


def why_no_pattern(run: Run) -> str:
    """Why no cuts can be computed, or nothing if they can.

    Without a calibration, the readings themselves must show that the elements are alike.
    """
    if run.direction_deg is None:
        return "the direction of the beam is not known"
    found, positions = run.estimate, run.log.header.positions
    if run.log.header.calibration:
        return ""
    live = run.beam.weights != 0
    gains = (found.beam * plane_wave(positions, *run.direction_deg).conj())[live]
    # What is left of a tilt, as at the edge of the view, is no error of the elements.
    plane = np.column_stack([np.ones(len(gains)), positions[live]])
    tilt = plane @ np.linalg.lstsq(plane, np.angle(gains * gains.sum().conj()))[0]
    likeness = abs(gains @ np.exp(-1j * tilt)) ** 2 / len(gains)
    unlike_db = max(-10 * np.log10(likeness + 1e-30), found.loss_bound_db or 0)
    if unlike_db <= ALIKE_DB:
        return ""
    return "the array has no calibration, and these readings cannot show that it needs none"
