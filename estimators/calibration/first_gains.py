"""Rough element gains from sweeps of many scenes, however far the array is from ideal.

Gains and directions are found in turn: each scene's direction by matching its amplitudes, then
the gains by alternating projections. That finds only the nearest solution, so it is tried from
ideal elements and from the channels of single scenes.
"""

from collections.abc import Iterator

import numpy as np

from ..array.directions import sine_lattice
from ..geometry import Complex, Real, squares
from .retrieval import first_guess
from .sweeps import SceneReadings

# These are set by judgement, and checked by tests/benchmarks/learning.py on simulated arrays.
SCENES = 100  # that are used: more take longer, and these are enough to show the gains
SINGLE_STARTS = 12  # scenes tried as starts: more help where each has too few looks to be sure
TURNS, PROJECTIONS = 12, 4  # of finding the directions, and of the gains after each
CLEARLY_BETTER = 0.8  # of the misfit so far: ideal elements are not given up for a small gain
GOOD_ENOUGH = 0.02  # a misfit under this is no wrong solution, so other starts need no trying
CHANCE_EXPONENT = 6.0  # random phases pass for a plane wave about once in e to this power


def first_gains(sweeps: SceneReadings) -> tuple[Complex, bool]:
    """(N,) gains, and whether they fix where boresight is.

    Without known directions, a phase slope across the gains cannot be told from a shift of every
    direction. The slope is taken as zero if the gains are near enough to ideal to have one.
    Otherwise the scenes are taken to lie about boresight.
    """
    anchored = np.isfinite(sweeps.known[:, 0])
    order = np.random.default_rng(0).permutation(len(sweeps))
    part = sweeps[order[np.argsort(~anchored[order], kind="stable")][:SCENES]]
    grid = sine_lattice(sweeps.places, 4, 4096, visible=bool(anchored.any()))
    best, sines, least = _alternate(part, grid, np.ones(len(sweeps.places), complex))
    for start in _other_starts(part):
        if least < GOOD_ENOUGH:
            break
        gains, found, misfit = _alternate(part, grid, start)
        if misfit < CLEARLY_BETTER * least:
            best, sines, least = gains, found, misfit
    if anchored.any():
        return best, True
    slopes = sweeps.waves(sine_lattice(sweeps.places, 16, 2**22 // len(best), visible=False))
    coherence = squares(slopes.conj() @ best) / np.abs(best).sum() ** 2
    if coherence.max() > min((np.log(len(best)) + CHANCE_EXPONENT) / len(best), 0.8):
        return best * slopes[coherence.argmax()].conj(), True
    return best * slopes[_nearness(sweeps, sines, slopes).argmax()], False


def _other_starts(sweeps: SceneReadings) -> Iterator[Complex]:
    """A channel is the gains times a plane wave, so it does for them but for a phase slope."""
    anchored = np.isfinite(sweeps.known[:, 0])
    waves = sweeps.waves(np.nan_to_num(sweeps.known))
    choices = [anchored[sweeps.scene]] if anchored.any() else []
    fullest = np.lexsort((sweeps.faintness, -sweeps.counts, ~anchored))[:SINGLE_STARTS]
    for chosen in choices + [sweeps.scene == scene for scene in fullest]:
        used = np.flatnonzero(chosen)
        used = used[:: len(used) // (40 * len(sweeps.places)) + 1]
        rows = sweeps.looks[sweeps.look[used]].conj() * waves[sweeps.scene[used]]
        yield first_guess(rows, sweeps.amplitude[used] ** 2)


def _alternate(sweeps: SceneReadings, grid: Real, gains: Complex) -> tuple[Complex, Real, float]:
    """The gains nearest to a start, the scenes' direction sines, and the median misfit."""
    looks, candidates = sweeps.looks, sweeps.waves(grid)
    for _ in range(TURNS):
        found = grid[sweeps.locate(candidates * gains, looks)]
        sines = np.where(np.isnan(sweeps.known), found, sweeps.known)
        waves = sweeps.waves(sines)
        normal = (looks.T @ looks.conj()) * (waves.conj().T @ waves) * len(sweeps.look)
        normal /= len(sweeps) * len(looks)
        inverse = np.linalg.inv(normal + 0.05 * np.diag(normal).mean() * np.eye(len(gains)))
        for _ in range(PROJECTIONS):
            fields = sweeps.fields(waves * gains, looks)
            size = np.abs(fields) + 1e-30
            level = np.sqrt(sweeps.by_scene(size**2) / sweeps.counts)[sweeps.scene]
            pull = sweeps.matrix(fields * (level * sweeps.amplitude / size - 1)) @ looks
            gains = gains + inverse @ np.sum(waves.conj() * pull, axis=0)
        gains = gains / np.sqrt(squares(gains).mean())
    return gains, sines, float(np.median(sweeps.misfit(sweeps.fields(waves * gains, looks))))


def _nearness(sweeps: SceneReadings, sines: Real, centres: Complex) -> Real:
    """How near the scenes lie to each of (G, N) plane waves, as neighbouring elements see it."""
    apart = np.linalg.norm(sweeps.places[:, None] - sweeps.places, axis=-1)
    taper, waves = np.exp(-((apart / apart[apart > 0].min()) ** 2)), sweeps.waves(sines)
    return np.asarray(np.vecdot(centres, centres @ (taper * (waves.conj().T @ waves))).real)
