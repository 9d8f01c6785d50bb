"""Grids of directions, and the search for a beam's peaks on them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import Complex, FieldOfView, Real, direction_angles, squares, wave_phases

MOST_LOBES = 9
CANDIDATE_DB = 4.5  # derived: a lobe within 3 dB of the highest, and 1.5 dB for the coarse grid
ZOOMS = 5  # each is three times finer, so the last is within a thousandth of a beamwidth
_STEPS = np.array([0, -1, 1, -2, 2]) / 3  # the centre comes first, and so wins a tie
_ZOOM = np.stack(np.meshgrid(_STEPS, _STEPS), axis=-1).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Directions:
    """Candidate directions, in front of the array unless its response was measured."""

    azimuth_deg: Real  # (G,)
    elevation_deg: Real  # (G,)
    response: Complex  # (G, N)
    prior: Real  # (G,) the share of the field of view's azimuths and elevations; sums to one
    spacing: Real  # (2,) in direction sines; zero along an axis that has no points in between

    @property
    def angles_deg(self) -> Real:
        """(G, 2) azimuth and elevation."""
        return np.column_stack([self.azimuth_deg, self.elevation_deg])

    def __getitem__(self, rows: NDArray[np.int64]) -> "Directions":
        angles = self.azimuth_deg[rows], self.elevation_deg[rows]
        return Directions(*angles, self.response[rows], self.prior[rows], self.spacing)

    def __add__(self, other: "Directions") -> "Directions":
        return Directions(
            np.append(self.azimuth_deg, other.azimuth_deg),
            np.append(self.elevation_deg, other.elevation_deg),
            np.vstack([self.response, other.response]),
            np.append(self.prior, other.prior),
            other.spacing,
        )


def sine_cells(
    positions: Real, view: FieldOfView | None, per_beamwidth: float, limit: int
) -> tuple[Real, Real, Real, Real]:
    """The azimuths, elevations, prior and spacing of `Directions`. A line array gets one row."""
    view = view or FieldOfView()
    # Points per unit of direction sine: a beam is about 1 / (aperture + one spacing) wide.
    aperture = np.ptp(positions, axis=0)
    density = np.where(aperture > 1e-9, per_beamwidth * (aperture + 0.5), 0.0)
    azimuth, elevation, share = _grid(view, density)
    if len(share) > limit:
        density *= (limit / len(share)) ** (1 / np.count_nonzero(density))
        azimuth, elevation, share = _grid(view, density)
    varies = np.array([np.ptp(azimuth), np.ptp(elevation)]) > 0
    spacing = np.where(varies, 1 / np.maximum(density, 1e-9), 0.0)
    return azimuth, elevation, share / share.sum(), spacing


def sine_lattice(places: Real, per_beamwidth: float, most: int, visible: bool = True) -> Real:
    """(G, 2) sines in rows and columns, boresight first; with `visible` false, a whole square."""
    aperture = np.ptp(places, axis=0)
    sides = np.where(aperture > 1e-9, 2 * per_beamwidth * (aperture + 0.5), 1)
    axes = max(int(np.count_nonzero(sides > 1)), 1)
    sides /= max(sides.prod() * (np.pi / 4 if visible else 1) / most, 1) ** (1 / axes)
    x, y = ((2 * np.arange(side) + 1) / side - 1 for side in np.ceil(sides))
    sines = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    radius = np.linalg.norm(sines, axis=1)
    order = np.argsort(radius, kind="stable")
    return np.asarray(sines[order[radius[order] <= 1] if visible else order])


def angle_grid(limits: Real, per_degree: Real, limit: int) -> tuple[Real, Real]:
    """(G, 2) even azimuths and elevations, and for each angle its number of cells and their span.

    Elevation varies fastest. `limits` has a row for each angle, in degrees.
    """
    span = np.ptp(limits, axis=1)
    wanted = np.maximum(span * per_degree, 1)
    excess = max(wanted.prod() / limit, 1) ** (1 / max(int(np.sum(wanted > 1)), 1))
    cells = np.ceil(wanted / excess)
    sides = (limits[k, 0] + (np.arange(cells[k]) + 0.5) / cells[k] * span[k] for k in (0, 1))
    angles = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, 2)
    return angles, np.column_stack([cells, np.maximum(span, 1e-3)])


def lobe_peaks(weights: Complex, positions: Real, view: FieldOfView | None) -> Real:
    """(K, 2) direction sines of the highest lobes of Σ weights × plane wave, within the view.

    It searches a grid of four points a beamwidth, then closes in on each of the grid's peaks.
    """
    aperture = np.ptp(positions, axis=0)
    sides = np.where(aperture > 1e-9, np.clip(4 * aperture + 2, 8, 512), 0).astype(int)
    x, y = (np.arange(-side, side + 1) / max(side, 1) for side in sides)
    step = (sides > 0) / np.maximum(sides, 1)
    grid = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    seen = within_view(grid, view)
    near = ((np.abs(seen - grid) <= step / 2 + 1e-9) | (sides == 0)).all(axis=-1)
    pattern = np.pad(squares(_fields(weights, positions, x, y)) * near, 1)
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


def beam_direction(
    beam: Complex, positions: Real, gains: Complex | None = None
) -> tuple[float, float]:
    """Azimuth and elevation in degrees of the beam's highest lobe."""
    # Each look of a search is labelled by this, and `lobe_peaks` would take half as long again.
    aperture = np.ptp(positions, axis=0)
    weights = beam.conj() if gains is None else beam.conj() * gains
    centre, reach = np.zeros(2), np.where(aperture > 0, 1.0, 0.0)
    sides = np.where(aperture > 0, np.clip(4 * aperture, 8, 512), 0).astype(int)
    for _ in range(4):
        x, y = (centre[k] + np.linspace(-reach[k], reach[k], 2 * sides[k] + 1) for k in (0, 1))
        radius = np.hypot(x[:, None], y)
        # Of equal grating lobes, the one nearest boresight is the likely one.
        pattern = np.abs(_fields(weights, positions, x, y)) * (radius <= 1) * (1 - 1e-6 * radius)
        i, j = np.unravel_index(pattern.argmax(), pattern.shape)
        centre, reach = np.array([x[i], y[j]]), reach / np.maximum(sides, 1)
    azimuth, elevation = direction_angles(centre)
    return float(azimuth), float(elevation)


def _fields(weights: Complex, positions: Real, x: Real, y: Real) -> Complex:
    """(X, Y) Σ weights × plane wave. It separates in direction sines, so a large array is quick."""
    along_x = np.exp(2j * np.pi * np.outer(x, positions[:, 0]))
    along_y = np.exp(2j * np.pi * np.outer(y, positions[:, 1]))
    return np.asarray((along_x * weights) @ along_y.T)


def within_view(sines: Real, view: FieldOfView | None) -> Real:
    """(..., 2) direction sines, with any that lie outside the view moved to its edge."""
    sines = sines / np.maximum(np.hypot(sines[..., :1], sines[..., 1:]), 1)
    if view is None or view.is_whole:
        return np.asarray(sines)
    low, high = np.sin(np.radians([view.front_azimuth_deg, view.elevation_deg])).T
    y = np.clip(sines[..., 1], low[1], high[1])
    level = np.sqrt(1 - y**2)
    return np.stack([np.clip(sines[..., 0], low[0] * level, high[0] * level), y], axis=-1)


def _grid(view: FieldOfView, density: Real) -> tuple[Real, Real, Real]:
    _, elevation, height = _rows(view.elevation_deg, density[1:])
    row, azimuth, width = _rows(view.front_azimuth_deg, density[0] * np.cos(elevation))
    return np.degrees(azimuth), np.degrees(elevation[row]), width * height[row]


def _rows(extremes_deg: ArrayLike, densities: Real) -> tuple[NDArray[np.int64], Real, Real]:
    """For each density, cells of equal width in sine: their row, centre and width in angle."""
    sines = np.sin(np.radians(extremes_deg))
    low, high = sines.min(), sines.max()
    if not densities.any() or high - low < 1e-9:
        rows = np.arange(len(densities))
        return rows, np.full(len(rows), np.arcsin(np.clip(0, low, high))), np.ones(len(rows))
    counts = np.maximum(np.ceil((high - low) * densities), 1).astype(np.int64)
    rows = np.repeat(np.arange(len(counts)), counts)
    cells = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    left, centre, right = (
        np.arcsin(np.minimum(low + (high - low) * (cells + part) / counts[rows], 1))
        for part in (0, 0.5, 1)
    )
    return rows, centre, right - left
