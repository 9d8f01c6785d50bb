"""Phase retrieval: the complex field for which power = |rows · field|² + floor.

Alternating projections find the basin, and Gauss-Newton steps find its bottom.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..geometry import Complex, Real, squares

# Of the first guess. With fewer, tests/benchmarks/calibration.py misses the solution more often.
STARTS = 24
MOST_STEPS = 30  # a start in the right basin needs about five
LENGTHS = 0.5 ** np.arange(12)  # of a step, tried in turn until one helps
RIDGE = 1e-9  # of the information's trace: holds the common phase, which changes no reading


class Solution(NamedTuple):
    field: Complex
    floor: float

    def power(self, rows: Complex) -> Real:
        """What each look should read."""
        return squares(rows @ self.field) + self.floor

    def jacobian(self, rows: Complex) -> Real:
        """Of that power, by the field's real parts, its imaginary parts and the floor."""
        slopes = 2 * (rows @ self.field).conj()[:, None] * rows
        return np.column_stack([slopes.real, -slopes.imag, np.ones(len(slopes))])


def descend(
    rows: Complex,
    power: Real,
    trust: Real,
    start: Solution,
    settled: float,
    weak: NDArray[np.bool_] | bool = False,
) -> tuple[Solution, float]:
    """The nearest least-squares solution, and its mean squared error.

    Args:
        trust: (L,) what each reading's error is multiplied by.
        settled: it stops once a step removes less than this share of the squared error.
        weak: (L,) true where `power` is only an upper limit.
    """

    def errors_of(tried: Solution) -> Real:
        errors = trust * (power - tried.power(rows))
        return np.where(weak, np.minimum(errors, 0), errors)

    found, errors = start, errors_of(start)
    for _ in range(MOST_STEPS):
        jacobian = found.jacobian(rows) * np.where(weak & (errors == 0), 0, trust)[:, None]
        information = jacobian.T @ jacobian
        information += RIDGE * np.trace(information) * np.eye(len(information))
        step, before = np.linalg.solve(information, errors @ jacobian), errors @ errors
        real, imaginary = step[:-1].reshape(2, -1)
        for length in LENGTHS:
            field = found.field + length * (real + 1j * imaginary)
            moved = Solution(field, found.floor + length * step[-1])
            if (after := errors_of(moved)) @ after < before:
                found, errors = moved, after
                break
        if errors @ errors >= (1 - settled) * before:
            break
    return found, float(np.mean(errors**2))


def first_guess(rows: Complex, power: Real) -> Complex:
    """The best of several runs of alternating projections, one from the spectral estimate."""
    power = np.clip(power, 0, 12 * np.median(np.abs(power)))  # a glitch must not lead
    amplitude = np.sqrt(np.maximum(power - 0.9 * power.min(), 0))[:, None]
    basis, triangle = np.linalg.qr(rows)
    emphasis = 1 - 1 / (amplitude**2 / np.mean(amplitude**2) + 0.2)
    fields = np.random.default_rng(0).normal(size=(rows.shape[1], 2 * STARTS)).view(complex)
    leading = np.linalg.eigh(basis.conj().T @ (emphasis * basis))[1]
    # Real rows show a field's real and imaginary parts as two vectors.
    fields[:, 0] = leading[:, -1] if np.iscomplexobj(rows) else leading[:, -2:] @ [1j, 1]
    for _ in range(80):
        signals = basis @ fields
        fields = basis.conj().T @ (amplitude * signals / (np.abs(signals) + 1e-30))
    best = np.abs(np.abs(basis @ fields) - amplitude).sum(axis=0).argmin()
    return np.asarray(np.linalg.lstsq(triangle, fields[:, best])[0], complex)
