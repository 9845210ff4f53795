"""The logarithm of a whitened, shrunk covariance matrix, computed without eigenvectors.

The matrix is scaled to a mean eigenvalue of 1, and Householder reflections reduce it to a tridiagonal matrix
T. After shrinkage, the eigenvalues of T lie in a known range, so a fixed Gauss-Legendre rule for
log(x) = ∫₀¹ (x - 1) / (t (x - 1) + 1) dt is exact to rounding error. The rule turns log(T) into a weighted
sum of the inverses of T + s I, for a few dozen shifts s. The inverse of a tridiagonal matrix costs one
multiplication per entry. The same reflections then turn log(T) back.

Matrices are stored row by row, and each row is padded with zeros to fill `width` SIMD vectors. The nodes of
the rule fill `n_vectors` SIMD vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.kernels.jit import kernel, subkernel
from rtcx.kernels.lanes import LANES, Lanes, broadcast, lane_array, lane_sum
from rtcx.kernels.pointers import Pointer, after, flat, vectors

# Added to the power (the mean eigenvalue), so that a matrix of zeros has a finite logarithm.
_MIN_POWER = 1e-99
# A row with a squared length below this needs no reflection. By then the matrix has been normalised.
_NEGLIGIBLE_SQUARE = 1e-200


class LogWorkspace(NamedTuple):
    """The constants and the scratch memory of `whitened_logarithm`, for one whitener."""

    matrices: Floats
    """(3, size, width, LANES): the whitener, and scratch memory for two matrices."""
    rule: Floats
    """(2, n_vectors, LANES): the shifts of the quadrature rule, and their weights."""
    offset: float
    """The constant term of the rule."""
    shrinkage: float
    scratch: Floats
    """The diagonal and the off-diagonal of T, followed by working space for the subkernels."""


def workspace(whitener: Floats, shrinkage: float) -> LogWorkspace:
    """Prepare `whitened_logarithm` for a symmetric whitening matrix, and 0 < shrinkage < 1."""
    size = len(whitener)
    width = math.ceil(size / LANES)
    matrices = lane_array(3, size, width)
    matrices[0].reshape(size, -1)[:, :size] = whitener

    lowest, highest = shrinkage, shrinkage + (1 - shrinkage) * size
    # Each further node multiplies the rule's error by `ratio` squared. This is the usual rate of
    # convergence, (√x - 1) / (√x + 1), at the largest x = √(highest / lowest) that the rule must handle.
    ratio = math.tanh(math.log(highest / lowest) / 8)
    n_vectors = math.ceil(math.log(1e-16) / math.log(ratio) / 2 / LANES)
    nodes, weights = np.polynomial.legendre.leggauss(n_vectors * LANES)
    # The rule is applied to x / centre, which makes the range symmetric about 1 on a log scale.
    t, weights, centre = (nodes + 1) / 2, weights / 2, math.sqrt(lowest * highest)
    rule = lane_array(2, n_vectors)
    rule.reshape(2, -1)[:] = centre * (1 - t) / t, -centre * weights / t**2
    offset = math.log(centre) + float(np.sum(weights / t))
    return LogWorkspace(matrices, rule, offset, shrinkage, lane_array(3 * width + 2 * size * n_vectors))


@kernel(_nrt=False, fastmath={"contract"})
def whitened_logarithm(
    gram: Floats,
    matrices: Floats,
    rule: Floats,
    offset: float,
    shrinkage: float,
    scratch: Floats,
    out: Floats,
) -> float:
    """Compute log((1 - shrinkage) A + shrinkage p I), where A = W gram W and p is the power of A.

    The power is the mean eigenvalue. `gram` is positive semi-definite. The next five arguments are the fields
    of a `LogWorkspace`, which holds the whitener W. `out` receives the upper triangle row by row, with the
    off-diagonal entries multiplied by √2. Returns p.
    """
    _, size, width, _ = matrices.shape
    stride, whitener = width * LANES, vectors(matrices)
    reduced, logarithm = after(whitener, size * width), after(whitener, 2 * size * width)
    diagonal = flat(scratch)
    off_diagonal, row_scratch = after(diagonal, stride), after(vectors(scratch), 2 * width)

    # `logarithm` holds gram W for now. `reduced` receives A, which is then reduced in place.
    _multiply(flat(gram), size, whitener, size, width, logarithm)
    _multiply(flat(whitener), stride, logarithm, size, width, reduced)
    power = 0.0
    for i in range(size):
        power += flat(reduced)[i * stride + i] / size
    _tridiagonalise(
        reduced, size, width, (1 - shrinkage) / (power + _MIN_POWER), diagonal, off_diagonal, row_scratch
    )
    for i in range(size):
        diagonal[i] += shrinkage

    rule_vectors, n_vectors = vectors(rule), rule.shape[1]
    _sum_inverses(diagonal, off_diagonal, size, rule_vectors, n_vectors, row_scratch, flat(logarithm), stride)
    for n in range(1, size):
        _reflect(logarithm, size, width, after(reduced, n * width), n, row_scratch)

    out_row, offset = flat(out), offset + math.log(power + _MIN_POWER)
    for i in range(size):
        row = after(flat(logarithm), i * stride + i)
        out_row[0] = row[0] + offset
        for j in range(1, size - i):
            out_row[j] = row[j] * math.sqrt(2)
        out_row = after(out_row, size - i)
    return power


@subkernel(fastmath={"contract"})
def _sum_rows(matrix: Pointer, width: int, weights: Pointer, n_rows: int) -> Lanes:
    """Return the weighted sum of the first SIMD vector of each row."""
    # Four partial sums, so that no addition waits for the previous one.
    a = b = c = d = broadcast(0.0, LANES)
    i = 0
    while i + 4 <= n_rows:
        a += weights[i] * matrix[i * width]
        b += weights[i + 1] * matrix[(i + 1) * width]
        c += weights[i + 2] * matrix[(i + 2) * width]
        d += weights[i + 3] * matrix[(i + 3) * width]
        i += 4
    while i < n_rows:
        a += weights[i] * matrix[i * width]
        i += 1
    return a + b + (c + d)


@subkernel()
def _multiply(left: Pointer, left_stride: int, right: Pointer, size: int, width: int, out: Pointer) -> None:
    """Multiply two square matrices. The rows of `left` are `left_stride` numbers apart."""
    for k in range(width):
        for i in range(size):
            out[i * width + k] = _sum_rows(after(right, k), width, after(left, i * left_stride), size)


@subkernel(fastmath={"contract"})
def _reflect(matrix: Pointer, size: int, width: int, u: Pointer, n: int, q: Pointer) -> None:
    """Replace the leading `size` rows and columns of a symmetric matrix A by H A H, where H = I - u uᵀ.

    Only the first `n` entries of u are not zero. `q` is scratch memory for one row.
    """
    n_blocks, projection = (size + LANES - 1) // LANES, broadcast(0.0, LANES)
    for k in range(n_blocks):
        q[k] = _sum_rows(after(matrix, k), width, flat(u), n)
        projection += q[k] * u[k]
    half_projection = 0.5 * lane_sum(projection)
    for k in range(n_blocks):
        q[k] -= half_projection * u[k]
    for k in range(n_blocks):
        u_k, q_k = u[k], q[k]
        # Entries whose row and column are both n or more do not change, since u is zero there.
        for i in range(size if k * LANES < n else n):
            matrix[i * width + k] = matrix[i * width + k] - flat(u)[i] * q_k - flat(q)[i] * u_k


@subkernel(fastmath={"contract"})
def _tridiagonalise(
    matrix: Pointer,
    size: int,
    width: int,
    gain: float,
    diagonal: Pointer,
    off_diagonal: Pointer,
    row_scratch: Pointer,
) -> None:
    """Reduce `gain` times a symmetric matrix to tridiagonal form.

    Each row of `matrix` is overwritten with the Householder vector u that was used to reduce that row.
    """
    for i in range(size * width):
        matrix[i] *= gain
    for n in range(size - 1, -1, -1):
        u = after(matrix, n * width)
        diagonal[n] = flat(u)[n]
        if not n:
            return
        for i in range(n, width * LANES):
            flat(u)[i] = 0.0
        squares = broadcast(0.0, LANES)
        for k in range(width):
            squares += u[k] * u[k]
        square, last = lane_sum(squares), flat(u)[n - 1]
        length = math.copysign(math.sqrt(square), last)
        off_diagonal[n - 1], flat(u)[n - 1] = -length, last + length
        scale = 1.0 / math.sqrt(square + last * length) if square > _NEGLIGIBLE_SQUARE else 0.0
        for k in range(width):
            u[k] *= scale
        _reflect(matrix, n, width, u, n, row_scratch)


@subkernel(fastmath={"contract"})
def _sum_inverses(
    diagonal: Pointer,
    off_diagonal: Pointer,
    size: int,
    rule: Pointer,
    n_vectors: int,
    scratch: Pointer,
    out: Pointer,
    stride: int,
) -> None:
    """Fill `out` with the weighted sum of the inverses of T + s I, with one shift s in each lane.

    With the factors T + s I = L D Lᵀ, row i of the inverse, right of the diagonal, is row i + 1 times
    -L[i + 1, i]. So the rows are computed from the last one up, and only one of them is kept.
    """
    shifts, weights = rule, after(rule, n_vectors)
    # `row` first receives the reciprocal pivots 1 / D. The second pass replaces them with the kept row.
    ratios, row = scratch, after(scratch, size * n_vectors)
    for k in range(n_vectors):
        row[k] = 1.0 / (diagonal[0] + shifts[k])
    for i in range(size - 1):
        for k in range(n_vectors):
            ratio = ratios[i * n_vectors + k] = -off_diagonal[i] * row[i * n_vectors + k]
            row[(i + 1) * n_vectors + k] = 1.0 / (diagonal[i + 1] + shifts[k] + off_diagonal[i] * ratio)
    for i in range(size - 1, -1, -1):
        row_ratios, total = after(ratios, i * n_vectors), broadcast(0.0, LANES)
        for k in range(n_vectors):
            entry = row[i * n_vectors + k] * weights[k]
            if i + 1 < size:
                entry += row_ratios[k] * row_ratios[k] * row[(i + 1) * n_vectors + k]
            row[i * n_vectors + k] = entry
            total += entry
        out[i * stride + i] = lane_sum(total)
        for j in range(i + 1, size):
            total = broadcast(0.0, LANES)
            for k in range(n_vectors):
                entry = row[j * n_vectors + k] = row[j * n_vectors + k] * row_ratios[k]
                total += entry
            out[i * stride + j] = out[j * stride + i] = lane_sum(total)
