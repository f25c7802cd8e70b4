"""Gaussian elimination with partial pivoting. Each row has a vector's room after its last entry."""

from jackgap.kernel.jit import compiled, shifted
from jackgap.kernel.lanes import load, store
from jackgap.kernel.records import LANES, FloatPointer, IntPointer


@compiled
def eliminate(matrix: FloatPointer, size: int, width: int, pivots: IntPointer) -> None:
    """Leaves the multipliers below the diagonal, and the diagonal inverted."""
    for k in range(size):
        best, largest = k, 0.0
        for i in range(k, size):
            if abs(matrix[i * width + k]) > largest:
                best, largest = i, abs(matrix[i * width + k])
        pivots[k], own, other = best, shifted(matrix, k * width), shifted(matrix, best * width)
        if best != k:
            for j in range(size):
                own[j], other[j] = other[j], own[j]
        own[k] = 1.0 / own[k]
        for i in range(k + 1, size):
            row = shifted(matrix, i * width)
            if row[k]:
                row[k] = factor = row[k] * own[k]
                for j in range(k + 1, size, LANES):
                    store(row, j, load(row, j) - load(own, j) * factor)


@compiled
def substitute(
    matrix: FloatPointer, size: int, width: int, pivots: IntPointer, vector: FloatPointer
) -> None:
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
