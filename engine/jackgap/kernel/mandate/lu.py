"""Dense LU factorisation with partial pivoting, for the interior-point methods' Newton systems.

The rows are ``width`` apart, with room for a SIMD vector after the last entry of each.
"""

from jackgap.kernel.jit import compiled, shifted
from jackgap.kernel.records import LANES, FloatPointer, IntPointer
from jackgap.kernel.simd import load, store


@compiled
def lu_factorise(matrix: FloatPointer, size: int, width: int, pivots: IntPointer) -> None:
    """Factorise in place, with the multipliers below the diagonal and the diagonal inverted."""
    for k in range(size):
        best, largest = k, 0.0
        for i in range(k, size):
            if abs(matrix[i * width + k]) > largest:
                best, largest = i, abs(matrix[i * width + k])
        pivots[k], pivot_row, other = (
            best,
            shifted(matrix, k * width),
            shifted(matrix, best * width),
        )
        if best != k:
            for j in range(size):
                pivot_row[j], other[j] = other[j], pivot_row[j]
        pivot_row[k] = 1.0 / pivot_row[k]
        for i in range(k + 1, size):
            row = shifted(matrix, i * width)
            if row[k]:
                row[k] = factor = row[k] * pivot_row[k]
                for j in range(k + 1, size, LANES):
                    store(row, j, load(row, j) - load(pivot_row, j) * factor)


@compiled
def lu_solve(
    matrix: FloatPointer, size: int, width: int, pivots: IntPointer, vector: FloatPointer
) -> None:
    """Solve a factorised system, in place of its right-hand side ``vector``."""
    for k in range(size):
        vector[k], vector[pivots[k]] = vector[pivots[k]], vector[k]
    # By columns, so that no sum waits for the one before.
    for k in range(size):
        entry = vector[k]
        for i in range(k + 1, size):
            vector[i] -= matrix[i * width + k] * entry
    for k in range(size - 1, -1, -1):
        vector[k] = entry = vector[k] * matrix[k * (width + 1)]
        for i in range(k):
            vector[i] -= matrix[i * width + k] * entry
