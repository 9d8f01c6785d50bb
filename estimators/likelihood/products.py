"""Small matrix products and factors.

LAPACK is called directly, since at 16 elements `numpy.linalg` takes longer to start than to finish.
"""

import numpy as np
from scipy.linalg import lapack

from ..compiled import kernel
from ..geometry import Complex, Real
from ..result import top_beam

NUMERICAL_RANK = 1e-7  # of the trace: what single precision would lose is not worth a column
POWER_STEPS = 60  # they cost less than LAPACK, and suffice if the second eigenvalue is 1.2 dB down


def outer_sum(
    looks: Complex, shares: Real | Complex | float = 1.0, diagonal: float = 0.0
) -> Complex:
    """Σ share·u·uᴴ over the (L, N) looks, plus a multiple of I."""
    total: Complex = np.dot(looks.T * shares, looks.conj())
    if diagonal:
        total.ravel()[:: len(total) + 1] += diagonal
    return total


def leading_columns(matrix: Complex, most: int) -> Complex:
    """The first columns of a semidefinite matrix's pivoted Cholesky factor, a row each."""
    upper, pivots, rank, _ = lapack.zpstrf(matrix.T, NUMERICAL_RANK * matrix.trace().real)
    upper = upper[: max(min(rank, most), 1)]
    for k in range(1, len(upper)):
        upper[k, :k] = 0
    columns: Complex = upper.take(pivots.argsort(), axis=1)
    return columns if rank else 0 * columns


def inverse_root(matrix: Complex) -> Complex:
    """The inverse of a positive definite matrix's lower Cholesky factor."""
    inverse: Complex = lapack.ztrtri(lapack.zpotrf(matrix, True)[0], True)[0]
    return inverse


def is_definite(matrix: Complex) -> bool:
    """Whether all the eigenvalues of a Hermitian matrix are above zero."""
    return not lapack.zpotrf(matrix.T, True, False)[1]


def dominant_vector(matrix: Complex) -> Complex:
    """`top_beam`, which would take a twelfth of the time of `exact_ml`, tried a quicker way."""
    vector, squared = np.zeros(len(matrix), complex), np.vdot(matrix, matrix).real
    vector[matrix.diagonal().real.argmax()] = 1
    value = _power_iteration(matrix, vector, np.empty_like(vector))
    # The eigenvalues' squares add up to `squared`, so then none other can be as large.
    return vector if value > (squared / 2) ** 0.5 else top_beam(matrix)


@kernel
def _power_iteration(matrix: Complex, vector: Complex, image: Complex) -> float:
    """Turn `vector` into an eigenvector. Returns its eigenvalue, or zero if that takes too long."""
    for _ in range(POWER_STEPS):
        value, length = 0.0, 1e-300
        for row in range(len(matrix)):
            entry = 0j
            for n in range(len(matrix)):
                entry += matrix[row, n] * vector[n]
            image[row] = entry
            value += vector[row].real * entry.real + vector[row].imag * entry.imag
            length += entry.real**2 + entry.imag**2
        for n in range(len(matrix)):
            vector[n] = image[n] * length**-0.5
        if value**2 > (1 - 1e-14) * length:
            return value
    return 0.0
