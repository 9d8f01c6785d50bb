"""Each element's complex response to a steady source, from power readings alone or from S21.

A look u reads |uᴴh + leak|² + floor. The leak is whatever reaches the meter without following the
phase shifters, such as a stuck element. This is phase retrieval, with each reading weighted by a
noise law that is learnt from the residuals.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import AMPLITUDE_DB_PER_NEPER, POWER_DB_PER_NEPER, Complex, Real, squares
from ..inputs import checked_looks
from .one_bit import CLEARLY_BETTER, as_signs, reviewed, with_humbler_element
from .retrieval import Solution, descend, first_guess

MAX_ELEMENTS = 1024  # the fit inverts a matrix of twice this size at every step
# These are set by judgement, and checked by tests/benchmarks/calibration.py.
DEAD = 0.1  # of the rms amplitude: a higher limit would give up elements that are only weak
OUTLIER = 5.0  # standard deviations: a lower limit would drop good readings
NOTABLE_LEAK = 0.3  # of one element's amplitude: a weaker leak does little to a beam
VISIBLE = 4.0  # standard errors by which an element or a leak must stand out of the noise
SETTLED = 1e-4  # of the squared error: a step that gains less is lost in the error bars
USELESS_FIT_DB = 2.5  # scatter at which a wrong solution fits as well as the right one
CLEAR = 14.0  # standard errors of a typical element, so that one of half its size is still visible


@dataclass(frozen=True, eq=False)
class ElementFit:
    """Standard errors leave out what all elements share, which no power reading can show."""

    response: Complex  # (N,), in the square root of the readings' unit; 0 where no look used it
    gain_error_db: Real
    phase_error_deg: Real
    dead: NDArray[np.bool_]  # used by the looks, but next to nothing came through
    leak: float  # in units of one element's amplitude; 0 unless it stands out of the noise
    residual_db: float = 0.0  # the scatter of a reading of average power about the fit
    outliers: int = 0  # readings left out
    inverted: bool = False  # the phase of S21 turned against the weights, and was taken negated

    @property
    def live(self) -> NDArray[np.bool_]:
        """(N,) the elements that were used and that work."""
        return np.asarray((self.response != 0) & ~self.dead)


def require_identifiable(elements: int, looks: int, with_phase: bool = False) -> None:
    """Refuse what no readings, however good, could calibrate."""
    if not 3 <= elements <= MAX_ELEMENTS:
        raise ValueError(f"Calibration needs 3 to {MAX_ELEMENTS} elements in use, not {elements}")
    # With fewer, the noise cannot be judged from S21, and wrong solutions fit powers as well.
    if looks < (fewest := elements + 6 if with_phase else 5 * elements + 9):
        raise ValueError(
            f"{elements} elements need at least {fewest} looks with a reading, not {looks}"
        )


def fit_elements(weights: ArrayLike, power: ArrayLike) -> ElementFit:
    """Fit (L, N) looks, best of random phases, and their (L,) linear powers, NaN where missing.

    If the elements have two states each, the response may come out conjugated.
    """
    looks, readings, *_ = checked_looks(weights, power, None)
    used = np.asarray(looks.any(axis=0))
    unit, size = np.abs(readings).mean(), np.abs(looks).max()
    require_identifiable(int(used.sum()), len(looks))
    if not (np.ptp(readings) and readings.max() > 0):
        raise ValueError(
            "The power does not change with the look: the meter does not see the array"
        )
    rows = np.column_stack([looks[:, used].conj(), np.full(len(looks), size)])
    if signs := as_signs(rows[:, :-1]):
        rows = np.column_stack([signs[0], np.ones(len(looks))]) * size
    start = first_guess(rows, readings / unit)
    model = _Model(rows, readings / unit, with_humbler_element(start) if signs else start)
    if signs:
        rival = _Model(rows, readings / unit, start)
        model = rival if rival.misfit < CLEARLY_BETTER * model.misfit else model

    residual_db = POWER_DB_PER_NEPER * np.sqrt(model.noise_law.sum())
    fit = concluded(model.found.field * np.sqrt(unit), model.covariance[:-1, :-1] * unit, used)
    fit = replace(fit, residual_db=float(residual_db), outliers=int((~model.kept).sum()))
    if not signs:
        return fit
    fit = reviewed(fit, readings)
    fit.response[used] *= size / signs[1]
    return fit


def fit_elements_to_s21(weights: Complex, s21: Complex) -> list[ElementFit]:
    """A fit for each frequency of (L, F) complex readings uᴴh + leak, NaN where missing.

    The equations are linear, so N + 1 looks would do. Further ones show the noise.
    """
    read = np.isfinite(s21).all(axis=1)
    looks, s21, used = weights[read], s21[read], np.asarray(weights.any(axis=0))
    require_identifiable(int(used.sum()), len(looks), with_phase=True)
    rows = np.column_stack([looks[:, used].conj(), np.full(len(looks), np.abs(looks).max())])
    if np.linalg.matrix_rank(rows) < rows.shape[1]:
        raise ValueError("The looks are too much alike to tell the elements apart: take more")
    if not np.ptp(s21, axis=0).all():
        raise ValueError("S21 does not change with the look: the analyser does not see the array")
    inverse = np.linalg.inv(rows.conj().T @ rows)
    solve, spare = inverse @ rows.conj().T, len(rows) - len(inverse)
    direct, turned = (
        squares(each - rows @ (solve @ each)).sum(axis=0) for each in (s21, s21.conj())
    )
    inverted = bool(np.median(turned / (direct + 1e-300)) < 0.5)
    fields = solve @ (s21.conj() if inverted else s21)
    variances = (turned if inverted else direct) / spare / 2  # of each of a reading's two parts
    covariance = np.block([[inverse.real, -inverse.imag], [inverse.imag, inverse.real]])
    residuals_db = AMPLITUDE_DB_PER_NEPER * np.sqrt(variances / squares(s21).mean(axis=0))
    return [
        replace(concluded(field, variance * covariance, used), residual_db=db, inverted=inverted)
        for field, variance, db in zip(fields.T, variances, residuals_db.tolist(), strict=True)
    ]


def concluded(field: Complex, covariance: Real, used: NDArray[np.bool_]) -> ElementFit:
    """From the used elements' fields and then the leak's, and the covariance of their parts."""
    amplitude = np.abs(field)
    noise = np.sqrt(np.diag(covariance).reshape(2, -1).mean(axis=0))
    typical = np.sqrt(np.mean(amplitude[:-1] ** 2))
    # An element lost in the noise is dead only if a working one would not have been.
    visible = amplitude > VISIBLE * noise
    dead = ((amplitude < DEAD * typical) | (~visible & (CLEAR * noise < typical)))[:-1]
    gain_error, phase_error = _relative_errors(field, covariance, ~dead)
    placed = np.eye(len(used))[:, used]
    return ElementFit(
        placed @ field[:-1],
        placed @ gain_error * AMPLITUDE_DB_PER_NEPER,
        placed @ np.degrees(phase_error),
        placed @ dead > 0,
        float(amplitude[-1] / typical) if visible[-1] else 0.0,
    )


class _Model:
    """power = |rows · field|² + floor, with a mean power of one."""

    def __init__(self, rows: Complex, power: Real, start: Complex) -> None:
        self.rows, self.power = rows, power
        self.found = Solution(start, 0.0)
        self.kept = np.ones(len(power), bool)
        # Variance is a·λ² + b·λ + c: detector scatter, noise beating with the signal, and noise.
        self.noise_law = np.array([0.0, 1.0, 0.05])
        self.covariance = np.empty((0, 0))
        for _ in range(5):
            trust = self.kept / self._deviation()
            self.found, _ = descend(self.rows, self.power, trust, self.found, SETTLED)
            self._learn_noise()

    @property
    def misfit(self) -> float:
        return float(np.abs(self.power - self.found.power(self.rows)).mean())

    def _powers_of_mean(self) -> Real:
        signal = self.found.power(self.rows) - min(self.found.floor, 0)
        return np.column_stack([signal**2, signal, np.ones_like(signal)])

    def _deviation(self) -> Real:
        # No reading is trusted without limit, however near a null it is.
        least = 1e-3 * self.noise_law.sum() + 1e-16
        return np.asarray(np.sqrt(self._powers_of_mean() @ self.noise_law + least))

    def _jacobian(self) -> Real:
        return np.asarray(self.found.jacobian(self.rows) / self._deviation()[:, None])

    def _inverse(self, jacobian: Real) -> Real:
        """Of the information, with the common phase, which changes no reading, pinned."""
        information = jacobian.T @ jacobian
        turn = np.concatenate([-self.found.field.imag, self.found.field.real, [0]])
        pin = np.outer(turn, turn) / (turn @ turn) + 1e-15 * np.eye(len(turn))
        return np.asarray(np.linalg.inv(information + np.trace(information) * pin))

    def _learn_noise(self) -> None:
        from scipy.optimize import nnls

        misfit = self.power - self.found.power(self.rows)
        jacobian = self._jacobian()
        leverage = np.sum(jacobian @ self._inverse(jacobian[self.kept]) * jacobian, axis=1)
        # The fit pulls a kept reading's residual in, and adds its own error to one left out.
        share = np.where(self.kept, np.maximum(1 - leverage, 1e-3), 1 + leverage)
        variances, basis = misfit**2 / share, self._powers_of_mean()
        scores = np.sqrt(variances) / self._deviation()
        self.kept = scores <= max(OUTLIER * np.quantile(scores, 0.683), 1)
        for _ in range(3):
            trust = self.kept * np.minimum(share, 1) / self._deviation() ** 2
            trust /= trust.max()
            self.noise_law = nnls(basis * trust[:, None], variances * trust)[0]
        self.covariance = self._inverse(self._jacobian()[self.kept])


def _relative_errors(
    field: Complex, covariance: Real, live: NDArray[np.bool_]
) -> tuple[Real, Real]:
    """Standard errors of each element's log amplitude and phase, about the live elements' mean."""
    slopes = np.eye(len(field))[:-1] / np.where(field == 0, 1e-30, field)
    slopes = np.column_stack([slopes, 1j * slopes])
    slopes -= np.average(slopes, axis=0, weights=live * np.abs(field[:-1]) ** 2)
    gain, phase = (np.sum(part @ covariance * part, axis=1) for part in (slopes.real, slopes.imag))
    return np.sqrt(gain), np.sqrt(phase)
