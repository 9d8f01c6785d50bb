"""Small matrix products and factors, each in one compiled call. Importing this loads Numba.

At 16 elements, NumPy takes longer to start each of these steps than to do it. Complex products
are made as real ones of twice the size, for which BLAS has quicker routines for small matrices.
Looks must therefore be contiguous.
"""

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..geometry import Complex, Real

# These are set by judgement. They change how soon a fit ends, and not where.
RIDGE = 0.1  # of the metric's mean: with less, whitening magnifies what the looks barely see
POWER_STEPS = 60  # they cost less than LAPACK, and suffice if the second eigenvalue is 1.2 dB down
NUMERICAL_RANK = 1e-7  # of the trace: what single precision would lose is not worth a column


@kernel
def outer_sum(looks: Complex, shares: Real, diagonal: float) -> Complex:
    """Σ share·u·uᴴ over the (L, N) looks, plus a multiple of I."""
    parts, size = looks.view(np.float64), looks.shape[1]
    scaled = np.empty_like(parts)
    for look in range(len(parts)):
        for n in range(2 * size):
            scaled[look, n] = shares[look] * parts[look, n]
    sums, total = np.dot(parts.T, scaled), np.empty((size, size), np.complex128)
    for row in range(size):
        real, imaginary = sums[2 * row], sums[2 * row + 1]
        for n in range(size):
            total[row, n] = complex(
                real[2 * n] + imaginary[2 * n + 1], imaginary[2 * n] - real[2 * n + 1]
            )
        total[row, row] += diagonal
    return total


@kernel
def _images(matrix: Complex, looks: Complex) -> Real:
    """The real and imaginary parts of M·u for each of the (L, N) looks."""
    size = len(matrix)
    real = np.empty((2 * size, 2 * size))
    for n in range(size):
        for row in range(size):
            entry = matrix[row, n]
            real[2 * n, 2 * row], real[2 * n, 2 * row + 1] = entry.real, entry.imag
            real[2 * n + 1, 2 * row], real[2 * n + 1, 2 * row + 1] = -entry.imag, entry.real
    images: Real = np.dot(looks.view(np.float64), real)
    return images


@kernel
def look_powers(covariance: Complex, looks: Complex) -> Real:
    """uᴴQu for each of the (L, N) looks."""
    parts, images, power = looks.view(np.float64), _images(covariance, looks), np.empty(len(looks))
    for look in range(len(parts)):
        total = 0.0
        for n in range(parts.shape[1]):
            total += parts[look, n] * images[look, n]
        power[look] = total
    return power


@kernel
def leading_columns(matrix: Complex, most: int) -> Complex:
    """The first columns of a semidefinite matrix's pivoted Cholesky factor, a row each."""
    size = len(matrix)
    columns, left = np.zeros((min(most, size), size), np.complex128), np.empty(size)
    least = 0.0
    for n in range(size):
        left[n] = matrix[n, n].real
        least += NUMERICAL_RANK * left[n]
    for k in range(len(columns)):
        pivot = 0
        for n in range(size):
            pivot = n if left[n] > left[pivot] else pivot
        if not left[pivot] > least:
            return columns[: max(k, 1)]
        scale = left[pivot] ** -0.5
        for n in range(size):
            columns[k, n] = scale * matrix[pivot, n].conjugate()
        for earlier in range(k):
            share = scale * columns[earlier, pivot].conjugate()
            for n in range(size):
                columns[k, n] -= share * columns[earlier, n]
        for n in range(size):
            left[n] -= columns[k, n].real ** 2 + columns[k, n].imag ** 2
    return columns


@kernel
def _inverse_root(matrix: Complex) -> tuple[Complex, bool]:
    """The inverse of a Hermitian matrix's lower Cholesky factor, and whether it has one."""
    size = len(matrix)
    rows = np.zeros((size, 2 * size), np.complex128)  # elimination turns [M | I] into [Lᴴ | L⁻¹]
    for k in range(size):
        row = rows[k]
        for n in range(size):
            row[n] = matrix[k, n]
        row[size + k] = 1
        for earlier in range(k):
            share, above = rows[earlier, k].conjugate(), rows[earlier, k:]
            below = row[k : size + earlier + 1]
            for n in range(len(below)):
                below[n] -= share * above[n]
        if not row[k].real > 0:
            return rows[:, size:].copy(), False
        scale = 1 / np.sqrt(row[k].real)
        for n in range(k, size + k + 1):
            row[n] *= scale
    return rows[:, size:].copy(), True


@kernel
def whitened(
    looks: Complex, power: Real, least: float, mu: float
) -> tuple[float, Complex, Complex, Complex]:
    """The readings' total precision, the metric M, W with W·M·Wᴴ = I, and each look times Wᵀ.

    M is the mean of u·uᴴ, each weighted by one over its power or `least`.
    """
    shares, total = np.empty(len(power)), 0.0
    for look in range(len(power)):
        shares[look] = 1 / max(power[look], least)
        total += shares[look]
    for look in range(len(power)):
        shares[look] /= total
    metric = outer_sum(looks, shares, mu / total + RIDGE / looks.shape[1])
    whiten = _inverse_root(metric)[0]
    return total, metric, whiten, _images(whiten, looks).view(np.complex128)


@kernel
def most_seen(looks: Complex, rank: int, total_power: float) -> Complex:
    """Columns, a row each, that the looks see most of, scaled to read this power in all."""
    seen = outer_sum(looks, np.ones(len(looks)), 0.0)
    columns, level = leading_columns(seen, rank), 1e-30
    for power in look_powers(seen, columns):
        level += power
    scale = np.sqrt(total_power / level)
    for k in range(len(columns)):
        for n in range(len(seen)):
            columns[k, n] *= scale
    return columns


@kernel
def slopes_by_covariance(
    looks: Complex, columns: Complex, power: Real, floor: float, added: Complex, slight: float
) -> tuple[Real, Complex, bool]:
    """Each look's mean, J's gradient by Q plus `added` and `slight`·I, and if that is definite."""
    mean, slope = np.empty(len(looks)), np.empty(len(looks))
    for look in range(len(looks)):
        mean[look] = floor
        for k in range(len(columns)):
            field = 0j
            for n in range(looks.shape[1]):
                field += looks[look, n].conjugate() * columns[k, n]
            mean[look] += field.real**2 + field.imag**2
        slope[look] = (mean[look] - power[look]) / mean[look] ** 2
    gradient = outer_sum(looks, slope, slight)
    for row in range(len(added)):
        for n in range(len(added)):
            gradient[row, n] += added[row, n]
    return mean, gradient, _inverse_root(gradient)[1]


@kernel
def covariance_of(columns: Complex, whiten: Complex) -> Complex:
    """FFᴴ in the looks' own coordinates, from F's whitened columns, a row each."""
    factor = np.zeros_like(columns)
    for k in range(len(columns)):
        for row in range(len(whiten)):
            for n in range(row + 1):
                factor[k, n] += columns[k, row] * whiten[row, n].conjugate()
    return outer_sum(factor, np.ones(len(factor)), 0.0)


@kernel
def dominant_vector(matrix: Complex) -> tuple[Complex, bool]:
    """Power iteration on a Hermitian matrix, and whether it surely reached the top eigenvector."""
    size, first, total = len(matrix), 0, 0.0
    for row in range(size):
        first = row if matrix[row, row].real > matrix[first, first].real else first
        for n in range(size):
            total += matrix[row, n].real ** 2 + matrix[row, n].imag ** 2
    vector, image = np.zeros(size, np.complex128), np.empty(size, np.complex128)
    vector[first] = 1
    for _ in range(POWER_STEPS):
        value, length = 0.0, 1e-300
        for row in range(size):
            entry = 0j
            for n in range(size):
                entry += matrix[row, n] * vector[n]
            image[row] = entry
            value += (vector[row].conjugate() * entry).real
            length += entry.real**2 + entry.imag**2
        for n in range(size):
            vector[n] = image[n] * length**-0.5
        if value**2 > (1 - 1e-14) * length:
            # The eigenvalues' squares add up to the total, so none other can be as large.
            return vector, value > 0 and length > total / 2
    return vector, False


@kernel
def likelihood(covariance: Complex, looks: Complex, power: Real, noise: float, mu: float) -> float:
    """The paper's J."""
    signal, total = look_powers(covariance, looks), 0.0
    for look in range(len(looks)):
        mean = max(signal[look] + noise, 1e-30)
        total += np.log(mean) + power[look] / mean
    for n in range(len(covariance)):
        total += mu * covariance[n, n].real
    return total


@kernel
def overlaps(looks: Complex, diagonal: float) -> NDArray[np.float32]:
    """|uᴴv|² for each pair of the (L, N) looks, plus a multiple of I, in single precision."""
    count, size = looks.shape
    # Rows u and j·u make the real and imaginary parts one real matrix product.
    rows, columns = (
        np.empty((2 * count, 2 * size), np.float32),
        np.empty((2 * size, count), np.float32),
    )
    for look in range(count):
        for n in range(size):
            real, imaginary = looks[look, n].real, looks[look, n].imag
            rows[look, 2 * n], rows[look, 2 * n + 1] = real, imaginary
            rows[count + look, 2 * n], rows[count + look, 2 * n + 1] = -imaginary, real
            columns[2 * n, look], columns[2 * n + 1, look] = real, imaginary
    parts = np.dot(rows, columns)
    squares = np.empty((count, count), np.float32)
    for look in range(count):
        for other in range(count):
            squares[look, other] = parts[look, other] ** 2 + parts[count + look, other] ** 2
        squares[look, look] += diagonal
    return squares


@kernel
def has_twin_pair(weights: Complex, first: int, second: int, likeness: float) -> bool:
    """Whether another pair's phase difference follows this pair's, by a squared correlation.

    `weights` is (N, L), with a row an element.
    """
    size, count = weights.shape
    own, power = np.empty(count, np.complex128), 0.0
    for look in range(count):
        own[look] = weights[first, look].conjugate() * weights[second, look]
        power += own[look].real ** 2 + own[look].imag ** 2
    for apart in range(size):  # neighbours come first, since in a grid they are the twins
        for one in range(size):
            other = (one + apart + 1) % size
            if (one == first and other == second) or (one == second and other == first):
                continue
            match, most = 0j, 0.0
            for look in range(count):
                pair = weights[one, look] * weights[other, look].conjugate()
                match += own[look] * pair
                most += pair.real**2 + pair.imag**2
            if match.real**2 + match.imag**2 > likeness * power * most + 1e-30:
                return True
    return False
