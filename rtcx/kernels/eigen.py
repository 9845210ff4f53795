"""Eigenvalues of small Gram matrices, with one matrix in each SIMD lane.

Householder reflections reduce each matrix to tridiagonal form. Reinsch's rational QL iteration, which needs
no square root in its inner loop, then finds the eigenvalues. Lanes are never combined, and a lane that has
converged is left unchanged while the others continue. A matrix's result therefore does not depend on the
matrices in the other lanes.
"""

import math

from rtcx.kernels.jit import subkernel
from rtcx.kernels.lanes import LANES, any_lane, broadcast, has_avx512, square_root, where
from rtcx.kernels.pointers import Pointer, after

# Added to divisors so that they are never zero. It is far below the rounding error of a matrix of trace 1.
_TINY = 1e-40
# A "coupling" is the square of an off-diagonal entry e. If e is between the diagonal entries a and b, it is
# neglected once e² <= _COUPLING * a * b + _ROUNDING². This changes an eigenvalue by a relative error of about
# _COUPLING.
_COUPLING = 1e-13
_ROUNDING = 1e-17
_MAX_SWEEPS = 60

GROUPS = 4 if has_avx512() else 1
"""The number of SIMD vectors that the QL iteration processes together.

Each step depends on a division in the previous step, and working on several independent SIMD vectors hides
that latency. Without AVX-512, one of them spans several registers, which is enough to keep the divider busy.
"""
WIDTH = GROUPS * LANES


@subkernel(fastmath={"contract"})
def tridiagonalise(cells: Pointer, n: int, diagonal: Pointer, couplings: Pointer) -> None:
    """Reduce a symmetric n × n matrix of trace 1 to tridiagonal form.

    Only the lower triangle of `cells` is read, and it is overwritten. `couplings[i]` receives the square of
    the off-diagonal entry between `diagonal[i]` and `diagonal[i + 1]`.
    """
    zero = broadcast(0.0, LANES)
    for size in range(n - 1, 0, -1):
        # The Householder reflection with normal u zeroes this row to the left of its subdiagonal entry.
        # The part of `diagonal` that is not yet filled serves as scratch memory, q.
        u, q = after(cells, size * n), diagonal
        diagonal[size] = u[size]
        square = zero
        for i in range(size):
            square += u[i] * u[i]
        couplings[size - 1] = square + _TINY
        length = math.copysign(square_root(square), u[size - 1])
        scale = where(square > _TINY, 1.0 / (square + u[size - 1] * length), 0.0)
        u[size - 1] += length

        for i in range(size):
            weight = u[i]
            total = cells[i * n + i] * weight
            for j in range(i):
                entry = cells[i * n + j]
                total += entry * u[j]
                q[j] += entry * weight
            q[i] = total
        projection = zero
        for i in range(size):
            projection += q[i] * u[i]
        projection *= 0.5 * scale
        for i in range(size):
            u_i = u[i]
            q_i = q[i] = (q[i] - projection * u_i) * scale
            for j in range(i + 1):
                cells[i * n + j] = cells[i * n + j] - u_i * q[j] - q_i * u[j]
    diagonal[0] = cells[0]


@subkernel(fastmath={"contract"})
def diagonalise(n: int, diagonal: Pointer, couplings: Pointer) -> None:
    """Replace `diagonal` with the eigenvalues of WIDTH tridiagonal matrices, one in each lane.

    In a lane that does not converge, the last eigenvalue is NaN.
    """
    last = n - 1
    for top in range(last):
        for sweep in range(_MAX_SWEEPS + 1):
            first, second, coupling = diagonal[top], diagonal[top + 1], couplings[top]
            # The active lanes are those that have not converged yet.
            active = coupling > max(_COUPLING * first * second, 0.0) + _ROUNDING**2
            if not any_lane(active):
                break
            if sweep == _MAX_SWEEPS:
                diagonal[last] = where(active, broadcast(math.nan, WIDTH), diagonal[last])
                break
            # Wilkinson's shift: the eigenvalue of the top 2 × 2 block that is nearer its first entry.
            half = 0.5 * (second - first)
            shift = first - coupling / (half + math.copysign(square_root(half * half + coupling), half))

            pivot = diagonal[last] - shift + _TINY
            carried, sine2 = pivot, broadcast(0.0, WIDTH)
            for i in range(last - 1, top - 1, -1):
                entry, coupling = diagonal[i] - shift, couplings[i]
                p = pivot * carried
                radius2 = p + coupling
                couplings[i + 1] = where(active, sine2 * radius2 + _TINY, couplings[i + 1])
                # One division gives both 1 / radius2 and 1 / pivot.
                reciprocal = 1.0 / (radius2 * pivot)
                sine2, cosine2 = coupling * pivot * reciprocal, p * pivot * reciprocal
                diagonal[i + 1] = where(active, carried + sine2 * (carried + entry) + shift, diagonal[i + 1])
                pivot = entry - coupling * radius2 * reciprocal + _TINY
                carried = pivot * cosine2
            couplings[top] = where(active, sine2 * pivot * carried + _TINY, couplings[top])
            diagonal[top] = where(active, carried + shift, first)
