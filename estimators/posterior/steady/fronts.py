"""Curved wavefronts, and which of them match the readings, beside a leak of any size."""

import numpy as np

from ...array.directions import sine_lattice, within_view
from ...geometry import Complex, FieldOfView, Real, squares

STEEPEST = 1.6  # of the slopes tried: both antennas of a surface 53° off, on the same side
MOST_CURVED = 1.1  # the array's size over the source's distance
# Derived: a front between these steps is within 0.3 rad rms of one, from where a fit finds it.
PER_BEAMWIDTH, CURVE_STEP_RAD = 3, 2.0
MOST_SLOPES = 4096
MOST_HEARD = 64  # new readings in a call, which take 20 ms on 256 elements; at first, four times


def phase_offsets(positions: Real) -> Real:
    """(5, N) the phase that a unit of each slope, the bowl, the saddle and the twist gives."""
    x, y = (positions - positions.mean(axis=0)).T
    curves = np.array([-x * x - y * y, x * x - y * y, 2 * x * y])
    curves -= curves.mean(axis=1, keepdims=True)
    size = np.hypot(np.ptp(x), np.ptp(y)) + 0.5
    return np.asarray(np.pi * np.vstack([2 * x, 2 * y, curves / size]))


class Fronts:
    """A lattice of slopes and bowls. A front that a look receives as z reads |level · z + leak|².

    That is linear in |z|² and z, so running sums fit the level and the leak of every front at once.
    """

    def __init__(self, positions: Real, anchor: Complex, view: FieldOfView | None) -> None:
        offsets = phase_offsets(positions)
        gaps = [np.diff(np.unique(axis.round(3))).min(initial=np.inf) for axis in positions.T]
        reach = np.minimum(0.5 / np.array(gaps), STEEPEST)  # steeper slopes repeat these
        self._slopes = sine_lattice(positions * reach, PER_BEAMWIDTH, MOST_SLOPES, False) * reach
        if view and not view.is_whole:
            self._slopes = np.unique(within_view(self._slopes, view), axis=0)
        steps = int(MOST_CURVED * np.ptp(offsets[2]) / CURVE_STEP_RAD) + 1
        self._bowls = (np.arange(steps) + 0.5) * MOST_CURVED / steps
        self._flat = (anchor * np.exp(1j * self._slopes @ offsets[:2])).astype(np.complex64)
        self._bent = np.exp(1j * np.outer(self._bowls, offsets[2]))
        # Of the products of 1, |z|², both parts of z and the power, for each front.
        self._sums, self._heard = np.zeros((5, 5, len(self._bowls) * len(self._slopes))), 0

    def matching(
        self, looks: Complex, power: Real, count: int, rng: np.random.Generator
    ) -> tuple[Complex, Real, Complex]:
        """Fronts drawn by how well they fit: their fields, slopes and bowl, and leaks.

        The readings must begin with those of earlier calls.
        """
        self._hear(looks, np.maximum(power, 0))
        weight, means = self._sums[0, 0], self._sums[0, 1:] / self._sums[0, 0]
        moments = self._sums[1:, 1:] / weight - means * means[:, None]
        unit = np.mean(np.maximum(power, 0))
        ridge = 1e-3 * means[0] * np.array([means[0], np.ones_like(weight), np.ones_like(weight)])
        fit = _solved(moments[:3, :3] + np.eye(3)[..., None] * (ridge + 1e-30), moments[:3, 3])
        # Beside a strong leak, the level shows more clearly in their product than in its square.
        least = (fit[1] ** 2 + fit[2] ** 2) / (4 * unit) + 1e-2 * unit / (means[0].mean() + 1e-30)
        fit[0] = np.maximum(fit[0], least)
        errors = np.vstack([fit, -np.ones_like(weight)])
        misfit = np.einsum("ig,ijg,jg->g", errors, moments, errors) + 1e-6 * unit**2
        score = -self._heard / 2 * np.log(misfit) + rng.gumbel(size=len(misfit))
        best = np.argpartition(-score, min(count, len(score)) - 1)[:count]
        best = np.resize(best[np.argsort(-score[best])], count)
        (bowl, slope), level = np.divmod(best, len(self._slopes)), np.sqrt(fit[0, best])
        fields = level[:, None] * self._flat[slope] * self._bent[bowl]
        leaks = (fit[1, best] + 1j * fit[2, best]) / (2 * level)
        return fields, np.column_stack([self._slopes[slope], self._bowls[bowl]]), leaks

    def _hear(self, looks: Complex, power: Real) -> None:
        usual = np.median(power[power > 0])
        new = slice(self._heard, self._heard + MOST_HEARD * (1 if self._heard else 4))
        for look, read in zip(looks[new], power[new], strict=True):
            z = ((self._bent * look.conj()).astype(np.complex64) @ self._flat.T).ravel()
            parts = np.array([np.ones(len(z)), squares(z), z.real, z.imag, np.full(len(z), read)])
            self._sums += parts[:, None] * (parts / (read + usual))  # errors grow with amplitude
            self._heard += 1


def _solved(matrices: Real, values: Real) -> Real:
    """(3, G) by Cramer's rule, for (3, 3, G) symmetric matrices: LAPACK takes ten times as long."""
    adjugate = np.cross(matrices[[1, 2, 0]], matrices[[2, 0, 1]], axis=1)
    return np.asarray((adjugate * values).sum(axis=1) / (adjugate[0] * matrices[0]).sum(axis=0))
