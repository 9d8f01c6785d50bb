"""The posterior over one plane wave and a flat floor.

A look that gives a plane wave the gain g, from 0 to 1, reads about floor · (1 + contrast · g^k).
With k = 1 the lobe is the ideal one. Other values widen or narrow it, and raise or lower its side
lobes, as a real array does. Errors are normal in some root of the power, which is not known
either. All four unknowns lie on grids, so the posterior is a table.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..array.directions import Directions
from ..bound import Draws
from ..geometry import Complex, Real, direction_sines, squares
from ..problem import BenchModel
from ..result import Path
from .readings import DECISIVE, Readings, strong_and_random

CONTRASTS = 2.0 ** np.array([-1, 0.5, 2, 3.5, 5, 7, 9, 12, 16])  # peaks 2 to 48 dB over the floor
# Each k with its log prior. Derived: a spacing that is 10 % off gives 0.8 or 1.25. The widest suits
# tapered or compressed lobes.
LOBES = {0.5: 0.0, 0.8: 0.0, 1.0: 1.0, 1.25: 0.0}
SQUARE_ROOTS = (1, 3)  # taken of the power before errors are measured
# The roots and the next two were tuned on every second scene of the `pencil_sweeps` benchmark. A
# wider prior on the peak's height over every reading finds more unseen lobes, and invents more.
UNSEEN_PEAK_DB = 12.0
LOOKS_PER_LOBE = 2  # looks within one lobe share their errors, so more than this count no further
# A few looks can be fitted exactly by chance, so the misfit starts as if from so many looks with
# this relative error. On `pencil_sweeps`, watch the rows of 16 looks if these change.
PRIOR_LOOKS, PRIOR_SCATTER = 2, 0.3
SECTOR_LOOKS = 10  # fewer do not show which sector was meant
# These trade time for accuracy, which `pencil_sweeps` measures.
MOST_LOOKS, MOST_ENTRIES = 512, 2**17  # of the table of gains
PER_BEAMWIDTH, REFINEMENTS, REFINED = 4, 2, 12
CELL_DB = 0.02  # derived: what a beam loses at the edge of a cell that was refined once
PENCIL_GAIN = 0.5  # a look that gives some direction this much points there
KEPT = 256  # rows of the posterior
LEAST_STRAY = 0.03  # of the signal: errors of 10° rms, which so rough a model cannot rule out
FLOOR_QUANTILE = 0.15  # of the readings, taken as an unknown floor. Lower is more cautious


@dataclass(frozen=True, eq=False)
class PlaneWave:
    """The posterior over the direction, and the best pencil beam under it."""

    path: Path
    beam: Complex
    signal: float  # what the plane wave gives `beam`
    stray: float  # what the rest of the signal gives any beam
    noise: float
    floor: float  # what a look that misses it reads, on the scale of `Readings.power`
    exponent: float  # the likeliest k
    draws: Draws  # of the direction alone

    @property
    def peak(self) -> float:
        """What `beam` is expected to read."""
        return self.floor + self.signal

    def expected(self, looks: Complex) -> Real:
        """What other looks are expected to read."""
        return self.floor + self.signal * squares(looks @ self.beam.conj()) ** self.exponent

    def covariance(self, beam: Complex) -> Complex:
        """The channel, if the plane wave comes from where this unit beam points."""
        covariance = np.outer(self.signal * beam, beam.conj())
        covariance.flat[:: len(beam) + 1] += self.stray
        return np.asarray(covariance)

    @property
    def stray_share(self) -> float:
        """What a better beam would gain, if all the stray power came from the elements' errors."""
        return max(len(self.beam) * self.stray / self.signal, LEAST_STRAY)


class _Posterior(NamedTuple):
    chances: Real  # (roots, lobes, contrasts, directions)
    floors: Real  # the same shape


def fit_plane_wave(
    model: BenchModel, readings: Readings, grid: Directions | None = None, quick: bool = False
) -> PlaneWave:
    """With `quick` the lobe is taken as ideal, which is enough for a direction."""
    used = strong_and_random(readings.power, MOST_LOOKS)
    weights, top = readings.weights[used], readings.power.max()
    power = readings.power[used] / top
    lobes, roots = ({1.0: 0.0}, (2,)) if quick else (LOBES, SQUARE_ROOTS)
    unit = weights / (np.linalg.norm(weights, axis=1, keepdims=True) + 1e-30)
    crowding = np.square(squares(unit @ unit.conj().T)).sum() / len(unit)
    worth = min(LOOKS_PER_LOBE / float(crowding + 1e-30), 1.0)  # of a look, to an independent one
    grid = grid or model.array.grid(model.field_of_view, PER_BEAMWIDTH)
    spacing, priors = grid.spacing, np.ones(len(grid.response))
    finest = np.ones(len(priors), bool)
    last = 1 if quick else REFINEMENTS
    for level in range(last + 1):
        lengths = np.vecdot(grid.response, grid.response).real[:, None] + 1e-60
        gains = (squares(grid.response @ weights.conj().T) / lengths).astype(np.float32)
        if not level:
            priors = _swept_prior(grid, gains)
        if gains.size > MOST_ENTRIES:
            kept = _correlated(gains, power, MOST_ENTRIES // len(power))
            grid, priors, finest = grid[kept], priors[kept], finest[kept]
            gains = gains[kept]
        posterior = _posterior(gains, power, priors, lobes, roots, worth)
        chances = posterior.chances.sum(axis=(0, 1, 2)) * finest
        split = np.argsort(-chances)[: min(REFINED, np.count_nonzero(chances > 1e-3))]
        # A posterior that stays vague gains nothing from still finer cells.
        if level == last or not spacing.any() or chances[split].sum() <= 0.5 * level:
            break
        finer = model.array.finer(grid[split], spacing / 3 ** (level + 1), model.field_of_view)
        likeliest = posterior.chances.max(axis=(0, 1, 2))
        kept = np.setdiff1d(np.flatnonzero(likeliest > likeliest.max() * np.exp(-DECISIVE)), split)
        parts = len(finer.response) // len(split)
        priors = np.append(priors[kept], priors[split].repeat(parts) / parts)
        grid = grid[kept] + finer
        finest = np.arange(len(priors)) >= len(kept)
    return _summary(readings, grid, posterior, np.array(list(lobes)))


def _swept_prior(grid: Directions, gains: NDArray[np.float32]) -> Real:
    """People sweep where they expect the source, so it is unlikely outside the sector swept."""
    sines = direction_sines(grid.azimuth_deg, grid.elevation_deg)
    pencil = gains.max(axis=0) > PENCIL_GAIN
    if pencil.sum() < max(len(pencil) / 2, SECTOR_LOOKS) or not grid.spacing.any():
        return np.ones(len(sines))
    aims = sines[gains.argmax(axis=0)[pencil]]
    # A few looks at random fall short of their sector's edges by about one gap.
    margin = np.ptp(aims, axis=0) / len(aims) + grid.spacing * PER_BEAMWIDTH / 2
    inside = (sines >= aims.min(axis=0) - margin) & (sines <= aims.max(axis=0) + margin)
    return np.where(inside.all(axis=1), 1, np.exp(-DECISIVE / 2))


def _correlated(gains: NDArray[np.float32], power: Real, count: int) -> NDArray[np.int64]:
    """The directions whose gains rise and fall most nearly as the readings do."""
    shapes = np.sqrt(gains)
    shapes -= shapes.mean(axis=1, keepdims=True)
    likeness = shapes @ np.sqrt(power) / (np.linalg.norm(shapes, axis=1) + 1e-9)
    return np.argsort(-likeness)[:count]


def _posterior(
    gains: NDArray[np.float32],
    power: Real,
    priors: Real,
    lobes: dict[float, float],
    roots: tuple[int, ...],
    worth: float,
) -> _Posterior:
    exponents, contrasts = np.array(list(lobes), np.float32), CONTRASTS.astype(np.float32)
    shapes = np.maximum(gains, 1e-6) ** exponents[:, None, None, None]
    expected = 1 + contrasts[:, None, None] * shapes
    best_gain = 1 + contrasts[:, None] * gains.max() ** exponents[:, None, None]
    prior = np.array(list(lobes.values()))[:, None, None] + np.log(priors)
    scores, floors = [], []
    for root in roots:
        exponent, shape = 0.5**root, expected
        for _ in range(root):
            shape = np.sqrt(shape)
        read = (power**exponent).astype(np.float32)
        matched, total = shape @ read, read @ read
        scale = np.maximum(matched / (np.vecdot(shape, shape) + 1e-30), 1e-4)
        usual = PRIOR_LOOKS * (exponent * PRIOR_SCATTER) ** 2 * total / len(power)
        misfit = np.maximum(total - scale * matched, 0) + usual + 1e-30
        jacobian = np.log(exponent * power**exponent).sum()
        likelihood = worth * (jacobian - len(power) / 2 * np.log(misfit))
        floors.append(scale ** (2**root))
        unseen_db = 10 * np.log10(np.maximum(floors[-1] * best_gain / power.max(), 1))
        surprise = np.minimum((unseen_db / UNSEEN_PEAK_DB) ** 2 / 2, DECISIVE)
        scores.append(likelihood + prior - surprise)
    chances = np.exp(np.maximum(scores - np.max(scores), -50))
    return _Posterior(chances / chances.sum(), np.array(floors))


def _summary(
    readings: Readings,
    grid: Directions,
    posterior: _Posterior,
    exponents: Real,
) -> PlaneWave:
    """The beam is the likely direction that is expected to read the most, in dB."""
    flat = posterior.chances.ravel()
    marks = (np.arange(KEPT) + 0.5) / KEPT
    rows = np.searchsorted(np.cumsum(flat)[:-1], marks)
    _, lobe, contrast, direction = np.unravel_index(rows, posterior.chances.shape)
    floors = posterior.floors.ravel()[rows] * readings.power.max()
    distinct, which = np.unique(direction, return_inverse=True)
    waves = grid.response[distinct]  # only these, as a large array's grid fills gigabytes
    waves /= np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30
    gains = squares(waves @ waves.conj().T)[:, which]
    levels = np.log(floors * (1 + CONTRASTS[contrast] * gains ** exponents[lobe])).mean(axis=1)
    best = distinct[levels.argmax()]
    beam, floor = waves[levels.argmax()], float(np.median(floors))
    signal = float(np.median(floors * CONTRASTS[contrast]))
    rest = readings.power - signal * squares(readings.weights @ beam.conj())
    bottom = readings.known_floor
    if readings.noise is None:
        bottom = max(min(float(np.quantile(readings.power, FLOOR_QUANTILE)), floor), bottom)
    element_power = float(signal / (squares(grid.response[best]).sum() + 1e-30))
    return PlaneWave(
        Path(float(grid.azimuth_deg[best]), float(grid.elevation_deg[best]), element_power),
        beam,
        signal,
        max(max(float(np.median(rest)), floor) - bottom, 0.0),
        bottom - readings.pedestal,
        floor,
        float(np.median(exponents[lobe])),
        Draws(waves[None, which], allowance_db=CELL_DB),
    )
