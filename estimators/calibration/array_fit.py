"""The array's patterns and the errors of its looks, fitted to sweeps of many scenes.

Each scene is one path. Element n answers direction sines s with its plane wave times
Σ_k B[k, n]·exp(j2π d_k·s): the element acts as if small copies of it stood at offsets d_k, which
is what coupling and an uneven pattern come to. The offset zero carries its gain. Look ℓ is really
u_ℓ + δ_ℓ, because no phase shifter takes its states exactly. A reading's amplitude is

    √(level² · |(u_ℓ + δ_ℓ)ᴴ a(s)|² + floor) + noise.

B and δ have Gaussian priors. Rounds of L-BFGS fit them with the levels and unknown directions.
Between rounds the noise is learnt from the residuals, and the priors' widths by MacKay's evidence
rule, so that what the sweeps do not show stays nominal. Wild readings and scenes with strong
reflections come to count for little.
"""

import numpy as np

from ..array.directions import sine_lattice
from ..geometry import Complex, Real, squares
from .sweeps import SceneReadings

OFFSET_STEP = 0.4  # wavelengths; under a half, so that opposite horizons can differ
# These were tuned by tests/benchmarks/learning.py, on simulated arrays and UCLA's 20-04-15.
REACH = {1: 2.5, 2: 1.65}  # of the offsets in wavelengths, on a line or a plane: more cost time
ROUNDS, STEPS = 10, 20  # of L-BFGS: more take longer for little gain
PLAIN_ROUNDS = 4  # before the looks' errors come in, so that the patterns explain all they can
# These are set by judgement, and checked by tests/benchmarks/learning.py.
REPEATS = 8  # scenes that must have read a look before its own error can be told from noise
TAIL = 6.0  # degrees of freedom of the noise: fewer give wild readings less weight, and good ones
LEAST_LOOK_ERROR = 0.004  # derived: that of phase shifters whose states err by 3° and 0.3 dB
LEAST_VARIANCE = 1e-6  # of the noise and the priors: nothing is trusted beyond 60 dB


class ArrayFit:
    """The model, being fitted to one set of sweeps.

    With `mirrored`, the looks cannot tell the array from its mirror image. The patterns are then
    held halfway between the two, and the looks' errors take up the rest.
    """

    def __init__(self, sweeps: SceneReadings, gains: Complex, mirrored: bool) -> None:
        self.sweeps, self._mirrored = sweeps, mirrored
        self._offsets = _offsets(sweeps.places)
        self._ring = np.rint(np.linalg.norm(self._offsets, axis=1) / OFFSET_STEP).astype(int)
        self._patterns = np.outer(self._ring == 0, gains)
        self._pattern_prior = 0.1 * 0.05 ** np.sqrt(self._ring)
        self._pattern_covariance = np.diag(self._pattern_prior).astype(complex)
        self._errors = np.zeros_like(sweeps.looks)
        self.learnt = np.zeros(len(sweeps.looks), bool)  # the looks whose errors are fitted
        self._look_prior = 0.01 / len(gains)
        self._free = np.isnan(sweeps.known) & (np.ptp(sweeps.places, axis=0) > 1e-9)
        self.sines = np.nan_to_num(sweeps.known)
        self._floors = np.array([0.03, 0.03])  # the roots of one common to all, and one relative
        self.noise = np.array([0.02, 0.002])  # an amplitude m has a variance of a + b·m²
        self.spread = np.ones(len(sweeps))  # each scene's variance, relative to that
        self._weight = np.full(len(sweeps.look), 25.0)  # each reading's, 1 / (2·variance)

    def solve(self) -> None:
        """Fit everything."""
        grid = sine_lattice(self.sweeps.places, 6, 8192)
        for turn in range(ROUNDS):
            if turn == PLAIN_ROUNDS:
                self._admit_look_errors()
            self._relocate(grid, turn == 0)
            self._weigh_information()
            self._descend()
            self._learn_noise(self._learn_priors())

    @property
    def realised(self) -> Complex:
        """(L, N) the looks as the array makes them."""
        return self.sweeps.looks + self._errors

    @property
    def look_error(self) -> float:
        """The further error of a look that was not fitted, on the scale of `stray`.

        It has an error of its own. Also, the patterns have taken up some of the fitted looks'
        errors, and with fewer looks than their 2N unknowns, a part of them has not been seen.
        """
        looks, elements = self.sweeps.looks.shape
        own = self._look_prior * elements if self.learnt.any() else 0.0
        unseen = self._pattern_prior.sum() * max(1 - looks / (2 * elements), 0)
        unseen /= squares(self._patterns).sum() / elements
        if self._mirrored:  # the errors that cannot be seen are as large as those that can
            unseen += 1 / self.ideal_share - 1
        return float(max(own, LEAST_LOOK_ERROR) * (1 + elements / looks) + unseen)

    @property
    def ideal_share(self) -> float:
        """The share of the power that a beam steered for ideal elements catches."""
        patterns = self._basis(self.sines) @ self._patterns
        return float(squares(patterns.mean(axis=1)).mean() / squares(patterns).mean())

    @property
    def stray(self) -> Real:
        """(S,) the power of each scene's unexplained field, over what a random look hears."""
        return np.asarray(2 * self.noise[0] * self.spread / self._heard())

    @property
    def floor(self) -> Real:
        """(S,) each scene's floor, on the same scale."""
        return np.asarray(self._floor_powers(self._floors) / self._heard())

    def response(self, sines: Real) -> Complex:
        """(G, N) for (G, 2) direction sines."""
        return self.sweeps.waves(sines) * (self._basis(sines) @ self._patterns)

    def uncertainty(self, sines: Real) -> Real:
        """(G,) the power of the error in what a fitted look hears, on the scale of `stray`."""
        basis, response = self._basis(sines), self.response(sines)
        variance = np.vecdot(basis, basis @ self._pattern_covariance).real
        if self.learnt.any():
            of_axes = self._look_variance[self.learnt].mean(axis=0)
            variance = variance + squares(response @ self._look_axes.conj()) @ of_axes
        return np.asarray(variance / squares(response).mean(axis=1))

    def _basis(self, sines: Real) -> Complex:
        return np.asarray(np.exp(2j * np.pi * (sines @ self._offsets.T)))

    def _fields(self, sines: Real) -> Complex:
        return self.sweeps.fields(self.response(sines), self.realised)

    def _heard(self) -> Real:
        return np.asarray(self._levels**2 * squares(self.response(self.sines)).mean(axis=1))

    def _floor_powers(self, floors: Real) -> Real:
        return np.asarray(floors[0] ** 2 * self.sweeps.faintness + floors[1] ** 2 + 1e-12)

    def _amplitudes(self, fields: Complex, levels: Real, floors: Real) -> Real:
        floor, scene = self._floor_powers(floors), self.sweeps.scene
        return np.asarray(np.sqrt((levels**2)[scene] * squares(fields) + floor[scene]))

    def _admit_look_errors(self) -> None:
        self.learnt = np.bincount(self.sweeps.look) >= REPEATS
        # Errors of exactly zero are a saddle point if the mirror image fits as well.
        nudge = np.random.default_rng(0).normal(size=(*self._errors.shape, 2)) @ [1, 1j]
        self._errors = 0.1 * self._look_prior**0.5 * nudge * self._adjustable

    @property
    def _adjustable(self) -> Real:
        """(L, N) ones for the weights that may be in error. A muted element stays muted."""
        return np.asarray(1.0 * (self.learnt[:, None] & (self.sweeps.looks != 0)))

    def _relocate(self, grid: Real, first: bool) -> None:
        """Move each scene that another direction suits better; descent finds only the nearest."""
        sweeps = self.sweeps
        found = grid[sweeps.locate(self.response(grid), self.realised)]
        found = np.where(self._free, found, self.sines)
        there = self._fields(found)
        better = sweeps.misfit(there) < 0.9 * sweeps.misfit(self._fields(self.sines))
        moved = better | first
        self.sines = np.where(moved[:, None], found, self.sines)
        levels = np.sqrt(sweeps.counts / (sweeps.by_scene(squares(there)) + 1e-12))
        self._levels: Real = levels if first else np.where(moved, levels, self._levels)

    def _weigh_information(self) -> None:
        """Posterior variances, as if the looks were random. They also scale the descent's steps."""
        sweeps, channels = self.sweeps, self.response(self.sines)
        weight = self._weight * self._levels[sweeps.scene] ** 2
        # An amplitude shows one of the field's two parts, hence the halves.
        heard = sweeps.by_scene(weight * squares(sweeps.looks).mean(axis=1)[sweeps.look]) / 2
        basis = self._basis(self.sines)
        information = (basis.conj().T * heard) @ basis + np.diag(1 / self._pattern_prior)
        self._pattern_covariance = np.linalg.inv(information)
        seen = sweeps.by_scene(weight)
        values, self._look_axes = np.linalg.eigh((channels.T * seen) @ channels.conj() / seen.sum())
        of_looks = np.outer(np.bincount(sweeps.look, weight) / 2, np.maximum(values, 0))
        self._look_variance = 1 / (of_looks + 1 / self._look_prior)
        lever = (2 * np.pi) ** 2 * squares(channels) @ sweeps.places**2
        self._sine_step = self._free / np.sqrt(heard[:, None] * lever + 1e-9)
        self._level_step = sweeps.by_scene(self._weight * sweeps.amplitude**2) ** -0.5

    def _descend(self) -> None:
        from scipy.optimize import minimize

        sweeps, scene, adjustable = self.sweeps, self.sweeps.scene, self._adjustable
        pattern_step = np.linalg.cholesky(self._pattern_covariance)
        look_step, axes = np.sqrt(self._look_variance), self._look_axes
        floor_step = 2 * self._weight.sum() ** -0.5
        centre = np.outer(self._ring == 0, np.ones(len(sweeps.places)))
        centre = centre * self._patterns[self._ring == 0].mean()
        sizes = [2 * self._patterns.size, 2 * self._errors.size, self.sines.size, len(sweeps), 2]

        def moved(step: Real) -> tuple[Complex, Complex, Real, Real, Real]:
            patterns, errors, sines, levels, floors = np.split(step, np.cumsum(sizes[:-1]))
            by_pattern = pattern_step @ patterns.view(complex).reshape(self._patterns.shape)
            by_look = (look_step * errors.view(complex).reshape(look_step.shape)) @ axes.T
            levels = self._level_step * levels
            return (
                self._symmetric(self._patterns + by_pattern),
                self._errors + adjustable * by_look,
                self.sines + self._sine_step * sines.reshape(-1, 2),
                # Their mean is held, or the priors would shrink the patterns without end.
                self._levels * np.exp(np.clip(levels - levels.mean(), -20, 20)),
                self._floors + floor_step * floors,
            )

        def objective(step: Real) -> tuple[float, Real]:
            patterns, errors, sines, levels, floors = moved(step)
            waves, basis, looks = sweeps.waves(sines), self._basis(sines), sweeps.looks + errors
            channels = waves * (basis @ patterns)
            fields = sweeps.fields(channels, looks)
            mean = self._amplitudes(fields, levels, floors)
            residual = mean - sweeps.amplitude
            pattern_pull = (patterns - centre) / self._pattern_prior[:, None]
            value = residual @ (self._weight * residual) + squares(errors).sum() / self._look_prior
            value += np.vdot(pattern_pull, patterns - centre).real

            slope = self._weight * residual / mean
            by_field = sweeps.matrix(fields * (slope * (levels**2)[scene]))
            by_channel = by_field @ looks
            by_element = by_channel * waves.conj()
            by_pattern = self._symmetric(basis.conj().T @ by_element + pattern_pull)
            by_look = (by_field.T @ channels.conj()).conj() + errors / self._look_prior
            along = by_channel.conj() * channels
            by_sine = along.imag @ sweeps.places
            by_sine += (basis * (by_element.conj() @ patterns.T)).imag @ self._offsets
            by_level, by_floor = along.real.sum(axis=1), sweeps.by_scene(slope)
            parts = (
                (pattern_step.conj().T @ by_pattern).view(float),
                (look_step * ((adjustable * by_look) @ axes.conj())).view(float),
                -2 * np.pi * self._sine_step * by_sine,
                self._level_step * (by_level - by_level.mean()),
                floor_step * floors * [by_floor @ sweeps.faintness, by_floor.sum()],
            )
            return float(value), 2 * np.concatenate([part.ravel() for part in parts])

        options = {"maxiter": STEPS, "maxcor": 6, "ftol": 1e-6}
        step = minimize(
            objective, np.zeros(sum(sizes)), jac=True, method="L-BFGS-B", options=options
        )
        self._patterns, self._errors, self.sines, self._levels, self._floors = moved(step.x)

    def _symmetric(self, patterns: Complex) -> Complex:
        return (patterns + patterns[::-1, ::-1].conj()) / 2 if self._mirrored else patterns

    def _learn_priors(self) -> float:
        """Returns how many real numbers the readings have determined."""
        elements, ring = len(self.sweeps.places), self._ring
        shown = elements * (1 - np.diag(self._pattern_covariance).real / self._pattern_prior)
        size = np.where(ring == 0, self._patterns.var(axis=1), squares(self._patterns).mean(axis=1))
        # One more value of the old width is counted in, which keeps it where nothing is shown.
        totals = np.bincount(ring, elements * size + self._pattern_prior / len(ring))
        widths = totals / np.bincount(ring, shown + 1 / len(ring))
        self._pattern_prior = widths[ring] + LEAST_VARIANCE
        of_looks = np.sum(1 - self._look_variance[self.learnt] / self._look_prior)
        self._look_prior = (squares(self._errors).sum() + self._look_prior) / (of_looks + 1)
        self._look_prior += LEAST_VARIANCE / elements
        return float(2 * (shown.sum() + of_looks) + self._free.sum() + len(self.sweeps))

    def _learn_noise(self, determined: float) -> None:
        from scipy.optimize import nnls

        sweeps, scene = self.sweeps, self.sweeps.scene
        mean = self._amplitudes(self._fields(self.sines), self._levels, self._floors)
        errors = (mean - sweeps.amplitude) ** 2 / max(1 - determined / len(mean), 0.2)
        basis = np.column_stack([np.ones_like(mean), mean**2])
        for _ in range(3):
            variance = self.spread[scene] * (basis @ self.noise)
            trust = (TAIL + 1) / (TAIL + errors / variance)
            law = basis * (self.spread[scene] / variance)[:, None]
            self.noise = nnls(law.T @ law, law.T @ (trust * errors / variance))[0] + LEAST_VARIANCE
            total = sweeps.by_scene(trust * errors / (basis @ self.noise))
            self.spread = (total + TAIL) / (sweeps.counts + TAIL)
            self.spread /= np.median(self.spread)
        self._weight = trust / (2 * self.spread[scene] * (basis @ self.noise))


def _offsets(places: Real) -> Real:
    """(K, 2) a lattice along the array's axes, in an order that reversing negates."""
    extends = np.ptp(places, axis=0) > 1e-9
    reach = REACH[int(extends.sum())]
    steps = OFFSET_STEP * np.arange(-(reach // OFFSET_STEP), reach // OFFSET_STEP + 1)
    lattice = np.stack(np.meshgrid(*(steps if on else [0.0] for on in extends)), -1).reshape(-1, 2)
    return np.asarray(lattice[np.linalg.norm(lattice, axis=1) <= reach])
