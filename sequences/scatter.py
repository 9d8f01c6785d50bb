"""Whether a scene is steady or fades, from readings that were taken under the same beam."""

import numpy as np

from ..estimators.geometry import Complex, Real

# The cases, as the relative variance of a reading's signal. Steady ones repeat to between 0.01 dB
# and 1 dB. The others are Rayleigh fading, and means of a few fades. Each kind has half the chance.
STEADY_VARIANCES, FADING_VARIANCES = np.geomspace(5e-6, 0.05, 13), np.array([0.125, 0.25, 0.5, 1])
STRONG = 0.25  # of the strongest beam's power; weaker beams scatter with the floor, known or not
# The chances of a steady scene at which it is taken to be one, and taken to fade. A fading scene
# then passes for steady at most once in 24 runs. The opposite mistake costs only looks.
STEADY_CHANCE, FADING_CHANCE = 0.96, 0.3


class ScatterTest:
    """Weighs the cases by the Gamma law of each beam's readings, given their sum."""

    def __init__(self, noise: float | None) -> None:
        self._noise = noise or 0.0
        self._beams: dict[bytes, Real] = {}  # each one's count, sum and sum of logarithms
        self._variances = np.append(STEADY_VARIANCES, FADING_VARIANCES)
        kinds = (len(STEADY_VARIANCES), len(FADING_VARIANCES))
        self._prior = self._chances = np.repeat(0.5 / np.array(kinds), kinds)
        self._readings_per_look = 1
        self.steady: bool | None = None  # None while the readings leave it open

    def add(self, look: Complex, readings: Real) -> None:
        """The single readings of one look. Any at or under zero count as very weak."""
        readings = np.maximum(readings, 1e-3 * np.abs(readings).max() + 1e-300)
        key = (look.round(9) + 0.0).tobytes()  # adding zero turns −0 into 0
        sums = np.array([len(readings), readings.sum(), np.log(readings).sum()])
        self._beams[key] = self._beams.get(key, 0) + sums
        self._readings_per_look = len(readings)
        if self._beams[key][0] > 1:
            self._weigh()

    @property
    def scatter(self) -> float:
        """The relative variance of a look's amplitude, if the scene is steady."""
        chances = self._chances[: len(STEADY_VARIANCES)] + 1e-300
        return float(np.average(STEADY_VARIANCES, weights=chances) / (4 * self._readings_per_look))

    def _weigh(self) -> None:
        from scipy.special import gammaln  # late, since a run that only records needs no SciPy

        repeated = np.array([sums for sums in self._beams.values() if sums[0] > 1])
        mean = repeated[:, 1] / repeated[:, 0]
        count, total, logs = repeated[mean >= STRONG * mean.max()].T
        # The floor's noise scatters a reading too, unless the meter averages it away.
        signal = np.array([np.ones(len(count)), np.maximum(1 - self._noise * count / total, 0)])
        shape = 1 / (self._variances[:, None, None] * signal**2 + 1 - signal**2)
        each = (
            gammaln(count * shape) - count * gammaln(shape) + shape * (logs - count * np.log(total))
        )
        likelihood = np.logaddexp.reduce(each.sum(axis=2), axis=1)
        self._chances = self._prior * np.exp(likelihood - likelihood.max())
        self._chances /= self._chances.sum()
        chance = self._chances[: len(STEADY_VARIANCES)].sum()
        if not FADING_CHANCE < chance < STEADY_CHANCE:
            self.steady = bool(chance >= STEADY_CHANCE)
