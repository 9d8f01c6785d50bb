"""Where a beam points, how surely, and whether it points anywhere at all."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..geometry import (
    POWER_DB_PER_NEPER,
    Complex,
    FieldOfView,
    Real,
    direction_angles,
    direction_sines,
    squares,
)
from ..result import Direction
from .directions import CANDIDATE_DB, MOST_LOBES, within_view
from .model import ArrayModel

OUTSIDE_DB = 1.0  # a margin, so that a source on the very edge of the view is still inside


class Lobes(NamedTuple):
    """A beam's highest lobes within the field of view, the highest first."""

    angles_deg: Real  # (K, 2) azimuth and elevation
    waves: Complex  # (K, N) the array's response to each, of unit norm
    drop_db: Real  # (K,) under the highest


def find_lobes(beam: Complex, array: ArrayModel, view: FieldOfView | None) -> Lobes:
    """The beam's peaks, without those that lie on the flank of a higher one."""
    angles, waves = array.peaks(beam, view)
    waves = waves / (np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30)
    level_db = 10 * np.log10(squares(waves @ beam.conj()) + 1e-30)
    distinct = _distinct(angles, level_db, _lobe_reach(array, len(beam)))
    return Lobes(angles[distinct], waves[distinct], level_db.max() - level_db[distinct])


def lies_outside_view(beam: Complex, array: ArrayModel, view: FieldOfView | None) -> bool:
    """Whether the beam's highest lobe is clearly higher than any within the field of view."""
    if view is None or view.is_whole:
        return False
    inside, anywhere = (
        abs(np.vdot(find_lobes(beam, array, each).waves[0], beam)) for each in (view, None)
    )
    return bool(inside < anywhere * 10 ** (-OUTSIDE_DB / 20))


def _distinct(angles: Real, level_db: Real, reach: Real) -> NDArray[np.int64]:
    """The highest direction, then the highest outside its main lobe, and so on."""
    sines, left = direction_sines(*angles.T), level_db >= level_db.max() - CANDIDATE_DB
    found: list[int] = []
    while left.any() and len(found) < MOST_LOBES:
        found.append(int(np.where(left, level_db, -np.inf).argmax()))
        left &= np.linalg.norm((sines - sines[found[-1]]) / reach, axis=1) > 1
    return np.array(found)


def _spread(array: ArrayModel, elements: int) -> Real:
    """(2,) s such that pointing δ off, in direction sines, loses (s·δ)² nepers of power."""
    if array.positions is None:  # as if square, at half a wavelength
        return np.full(2, np.pi * np.sqrt(elements / 12))
    return np.asarray(2 * np.pi * array.positions.std(axis=0))


def _lobe_reach(array: ArrayModel, elements: int) -> Real:
    """(2,) from a lobe's peak to its first null, in direction sines."""
    return np.asarray(np.pi / 3**0.5 / np.maximum(_spread(array, elements), 1e-9))


def coherence(covariance: Complex, wave: Complex) -> float:
    """The share of the signal whose phases are the wave's. Weak or dead elements cost nothing."""
    most = np.abs(wave) @ np.sqrt(np.maximum(covariance.diagonal().real, 0))
    return float(np.vdot(wave, covariance @ wave).real / most**2) if most > 0 else 0.0


def beam_coherence(beam: Complex, wave: Complex) -> float:
    """The `coherence` of a channel that holds nothing but this beam."""
    return float(abs(np.vdot(wave, beam)) ** 2 / ((np.abs(wave) @ np.abs(beam)) ** 2 + 1e-30))


def chance_of_coherence(share: float, beam: Complex, array: ArrayModel) -> float:
    """How often elements with arbitrary phases give this `coherence` towards some direction.

    It is Rayleigh's test of uniform phases, times the number of independent directions.
    """
    sizes = np.abs(beam)
    count = sizes.sum() ** 2 / (sizes @ sizes)
    once = np.exp(np.sqrt(1 + 4 * count + 4 * count**2 * (1 - min(share, 1))) - 1 - 2 * count)
    spread = _spread(array, len(beam))
    tries = np.prod(1 + 2 * spread * np.sqrt(max(share, 0) * count / np.pi))
    return float(min(once * tries, 1))


def direction_of(
    lobes: Lobes, doubt_db: float, array: ArrayModel, view: FieldOfView | None
) -> Direction:
    """Every direction that would lose the beam no more than `doubt_db` is taken as possible."""
    # A ragged beam has other high lobes too, but only one that the array hears alike is an alias.
    unlike_db = -10 * np.log10(squares(lobes.waves @ lobes.waves[0].conj()) + 1e-30)
    alike = lobes.angles_deg[np.maximum(lobes.drop_db, unlike_db) <= max(doubt_db, 0.01)]
    sines = direction_sines(*alike.T)
    order = np.argsort(np.linalg.norm(sines, axis=1).round(3), kind="stable")
    (azimuth, elevation), *aliases = alike[order].tolist()
    spread = _spread(array, lobes.waves.shape[1])
    reach = np.sqrt(doubt_db / POWER_DB_PER_NEPER) / np.maximum(spread, 1e-9) * (spread > 1e-9)
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    circle = sines[order[0]] + reach * np.column_stack([np.cos(turns), np.sin(turns)])
    rim = np.column_stack(direction_angles(within_view(circle, None)))
    errors = np.abs(rim - np.ravel(direction_angles(sines[order[:1]]))).max(axis=0)
    view = view or FieldOfView()
    in_view = np.ptp([view.azimuth_deg, view.elevation_deg], axis=1) > 0
    measured = (spread > 1e-9) & in_view & [array.knows_axis(axis) for axis in (0, 1)]
    azimuth_error, elevation_error = (
        float(error) if known else None for error, known in zip(errors, measured, strict=True)
    )
    others = tuple((left, up) for left, up in aliases)
    return Direction(azimuth, elevation, azimuth_error, elevation_error, others)
