"""Small matrix products and factors.

LAPACK is called directly, since at 16 elements `numpy.linalg` takes longer to start than to finish.
"""

import numpy as np
from scipy.linalg import lapack

from ..geometry import Complex, Real

NUMERICAL_RANK = 1e-7  # of the trace: what single precision would lose is not worth a column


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
