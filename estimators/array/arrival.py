"""Where a beam points, how surely, and whether it points anywhere at all."""

from dataclasses import replace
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
    wave_phases,
)
from ..problem import BenchModel
from ..result import Direction
from .directions import candidate_directions, modelled_response, within_view
from .patterns import SAME_PLANE_DEG
from .response import MeasuredResponse

MOST_LOBES = 9
CANDIDATE_DB = 4.5  # derived: a lobe within 3 dB of the highest, and 1.5 dB for the coarse grid
OUTSIDE_DB = 1.0  # chosen by judgement: a source on the very edge of the view is still inside
ZOOMS = 5  # each is three times finer, so the last is within a thousandth of a beamwidth
_STEPS = np.array([0, -1, 1, -2, 2]) / 3  # the centre comes first, and so wins a tie
_ZOOM = np.stack(np.meshgrid(_STEPS, _STEPS), axis=-1).reshape(-1, 2)


class Lobes(NamedTuple):
    """A beam's highest lobes within the field of view, the highest first."""

    angles_deg: Real  # (K, 2) azimuth and elevation
    waves: Complex  # (K, N) the array's response to each, of unit norm
    drop_db: Real  # (K,) under the highest


def find_lobes(beam: Complex, model: BenchModel) -> Lobes:
    """Search a grid of four points a beamwidth, then close in on each of its peaks."""
    if isinstance(model.response, MeasuredResponse):
        grid = candidate_directions(model)
        angles, waves = np.column_stack([grid.azimuth_deg, grid.elevation_deg]), grid.response
    else:
        sines = _peaks(beam, model)
        angles, waves = np.column_stack(direction_angles(sines)), modelled_response(model, sines)
    waves = waves / (np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30)
    level_db = 10 * np.log10(squares(waves @ beam.conj()) + 1e-30)
    distinct = _distinct(angles, level_db, _lobe_reach(model, len(beam)))
    return Lobes(angles[distinct], waves[distinct], level_db.max() - level_db[distinct])


def lies_outside_view(beam: Complex, model: BenchModel) -> bool:
    """Whether the beam's highest lobe is clearly higher than any within the field of view."""
    if model.field_of_view is None or model.field_of_view.is_whole:
        return False
    inside, anywhere = (
        abs(np.vdot(find_lobes(beam, each).waves[0], beam))
        for each in (model, replace(model, field_of_view=None))
    )
    return bool(inside < anywhere * 10 ** (-OUTSIDE_DB / 20))


def _peaks(beam: Complex, model: BenchModel) -> Real:
    assert model.positions is not None
    assert not isinstance(model.response, MeasuredResponse)
    positions, view = model.positions, model.field_of_view or FieldOfView()
    weights = beam.conj() if model.response is None else beam.conj() * model.response
    aperture = np.ptp(positions, axis=0)
    sides = np.where(aperture > 1e-9, np.clip(4 * aperture + 2, 8, 512), 0).astype(int)
    x, y = (np.arange(-side, side + 1) / max(side, 1) for side in sides)
    # The response separates in direction sines, which keeps a large array quick.
    along_x, along_y = (
        np.exp(2j * np.pi * np.outer(sines, positions[:, k])) for k, sines in enumerate((x, y))
    )
    step = (sides > 0) / np.maximum(sides, 1)
    grid = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    seen = within_view(grid, view)
    near = ((np.abs(seen - grid) <= step / 2 + 1e-9) | (sides == 0)).all(axis=-1)
    pattern = np.pad(squares((along_x * weights) @ along_y.T) * near, 1)
    inner = pattern[1:-1, 1:-1]
    around = (pattern[:-2, 1:-1], pattern[2:, 1:-1], pattern[1:-1, :-2], pattern[1:-1, 2:])
    tops = near & (inner >= np.max(around, axis=0))
    tops &= inner >= inner.max() * 10 ** (-CANDIDATE_DB / 10)
    # Of very many grating lobes, those nearest boresight are kept.
    merit = inner[tops] * (1 - 0.3 * np.linalg.norm(seen[tops], axis=1))
    peaks = seen[tops][np.argsort(-merit)[:MOST_LOBES]]
    for zoom in range(ZOOMS):
        tried = within_view(peaks[:, None] + _ZOOM * step / 3**zoom, view)
        power = np.abs(np.exp(1j * wave_phases(positions, tried)) @ weights)
        peaks = tried[np.arange(len(peaks)), power.argmax(axis=1)]
    return np.asarray(peaks)


def _distinct(angles: Real, level_db: Real, reach: Real) -> NDArray[np.int64]:
    """The highest direction, then the highest outside its main lobe, and so on."""
    sines, left = direction_sines(*angles.T), level_db >= level_db.max() - CANDIDATE_DB
    found: list[int] = []
    while left.any() and len(found) < MOST_LOBES:
        found.append(int(np.where(left, level_db, -np.inf).argmax()))
        left &= np.linalg.norm((sines - sines[found[-1]]) / reach, axis=1) > 1
    return np.array(found)


def _spread(model: BenchModel, elements: int) -> Real:
    """(2,) s such that pointing δ off, in direction sines, loses (s·δ)² nepers of power."""
    if model.positions is None:  # as if square, at half a wavelength
        return np.full(2, np.pi * np.sqrt(elements / 12))
    return np.asarray(2 * np.pi * model.positions.std(axis=0))


def _lobe_reach(model: BenchModel, elements: int) -> Real:
    """(2,) from a lobe's peak to its first null, in direction sines."""
    return np.asarray(np.pi / 3**0.5 / np.maximum(_spread(model, elements), 1e-9))


def coherence(covariance: Complex, wave: Complex) -> float:
    """The share of the signal whose phases are the wave's. Weak or dead elements cost nothing."""
    most = np.abs(wave) @ np.sqrt(np.maximum(covariance.diagonal().real, 0))
    return float(np.vdot(wave, covariance @ wave).real / most**2) if most > 0 else 0.0


def beam_coherence(beam: Complex, wave: Complex) -> float:
    """The `coherence` of a channel that holds nothing but this beam."""
    return float(abs(np.vdot(wave, beam)) ** 2 / ((np.abs(wave) @ np.abs(beam)) ** 2 + 1e-30))


def chance_of_coherence(share: float, beam: Complex, model: BenchModel) -> float:
    """How often elements with arbitrary phases give this `coherence` towards some direction.

    It is Rayleigh's test of uniform phases, times the number of independent directions.
    """
    sizes = np.abs(beam)
    count = sizes.sum() ** 2 / (sizes @ sizes)
    once = np.exp(np.sqrt(1 + 4 * count + 4 * count**2 * (1 - min(share, 1))) - 1 - 2 * count)
    spread = _spread(model, len(beam))
    tries = np.prod(1 + 2 * spread * np.sqrt(max(share, 0) * count / np.pi))
    return float(min(once * tries, 1))


def direction_of(lobes: Lobes, doubt_db: float, model: BenchModel) -> Direction:
    """Every direction that would lose the beam no more than `doubt_db` is taken as possible."""
    # A ragged beam has other high lobes too, but only one that the array hears alike is an alias.
    unlike_db = -10 * np.log10(squares(lobes.waves @ lobes.waves[0].conj()) + 1e-30)
    alike = lobes.angles_deg[np.maximum(lobes.drop_db, unlike_db) <= max(doubt_db, 0.01)]
    sines = direction_sines(*alike.T)
    order = np.argsort(np.linalg.norm(sines, axis=1).round(3), kind="stable")
    (azimuth, elevation), *aliases = alike[order].tolist()
    spread = _spread(model, lobes.waves.shape[1])
    reach = np.sqrt(doubt_db / POWER_DB_PER_NEPER) / np.maximum(spread, 1e-9) * (spread > 1e-9)
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    circle = sines[order[0]] + reach * np.column_stack([np.cos(turns), np.sin(turns)])
    rim = np.column_stack(direction_angles(within_view(circle, None)))
    errors = np.abs(rim - np.ravel(direction_angles(sines[order[:1]]))).max(axis=0)
    measured = (spread > 1e-9) & _free_angles(model)
    azimuth_error, elevation_error = (
        float(error) if known else None for error, known in zip(errors, measured, strict=True)
    )
    others = tuple((left, up) for left, up in aliases)
    return Direction(azimuth, elevation, azimuth_error, elevation_error, others)


def _free_angles(model: BenchModel) -> NDArray[np.bool_]:
    """Whether the azimuth and the elevation are left open by the view and any measured response."""
    view, table = model.field_of_view or FieldOfView(), model.response
    free = np.ptp([view.azimuth_deg, view.elevation_deg], axis=1) > 0
    if isinstance(table, MeasuredResponse):
        free &= np.ptp([table.azimuth_deg, table.elevation_deg], axis=1) >= SAME_PLANE_DEG
    return np.asarray(free)
