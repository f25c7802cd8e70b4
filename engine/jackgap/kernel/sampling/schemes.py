"""The sampling schemes of `replication.schemes` in compiled code. They draw the same numbers."""

from typing import Any

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.portfolio.layout import JITTER, SOBOL_BITS, PointSet
from jackgap.kernel.portfolio.random_numbers import next_half, next_uniform, shuffle
from jackgap.kernel.records import FloatPointer


@inlined
def axis_values(points: PointSet, axis: int) -> FloatPointer:
    """Return the coordinates of all points on one axis."""
    return shifted(points.values, axis * points.stride)


@compiled
def fill_uniformly(points: PointSet, n: int, state: Any, step: int) -> Any:
    """Draw independent uniform points, or with a ``step`` of 2, antithetic pairs."""
    for i in range(n // step):
        for axis in range(points.dimension):
            uniform, state = next_uniform(state)
            axis_values(points, axis)[(i + 1) * step - 1] = 1.0 - uniform
            axis_values(points, axis)[i * step] = uniform
    return state


@compiled
def _stratify(points: PointSet, n: int, state: Any) -> None:
    """Draw one coordinate in each of the n strata of each axis, in rising order."""
    state, spare = fill_uniformly(points, n, state, 1), -1
    for axis in range(points.dimension):
        row = axis_values(points, axis)
        for i in range(n):
            points.order[i] = i
        state, spare = shuffle(points.order, n, state, spare)
        for i in range(n):
            points.scratch[points.order[i]] = row[i]
        for i in range(n):
            row[i] = (i + 1 - points.scratch[i]) / n


@compiled
def _swap_pairs(points: PointSet, n: int, first: int, gap: int, state: Any, spare: int) -> Any:
    """Swap each pair of neighbours, or not, at random, among every ``gap``-th point."""
    for pair in range(n // (2 * gap)):
        i = first + 2 * gap * pair
        for axis in range(points.dimension):
            half, state, spare = next_half(state, spare)
            row, other = axis_values(points, axis), i + gap * (1 - (half & 1))
            row[i], row[other] = row[other], row[i]
    return state, spare


@compiled
def fill_hypercube(points: PointSet, n: int, state: Any, spawned: Any) -> None:
    """Draw a Latin hypercube whose halves and quarters are Latin hypercubes too."""
    _stratify(points, n, spawned)
    blocks, spare = 1, -1
    while blocks < 4 and n // blocks % 2 == 0:
        for block in range(blocks):
            state, spare = _swap_pairs(points, n, block, blocks, state, spare)
        blocks *= 2
    size = n // blocks
    for axis in range(points.dimension):
        row = axis_values(points, axis)
        for block in range(blocks):
            first = block if blocks < 4 else block // 2 + block % 2 * 2
            for i in range(size):
                points.scratch[block * size + i] = row[first + i * blocks]
        for i in range(n):
            row[i] = points.scratch[i]
    for block in range(blocks):
        for axis in range(points.dimension):
            state, spare = shuffle(
                shifted(axis_values(points, axis), block * size), size, state, spare
            )


@compiled
def fill_sobol(points: PointSet, n: int, state: Any) -> None:
    """Draw Sobol points under a random linear scramble and a random digital shift."""
    spare, columns, moves = -1, points.order, shifted(points.order, SOBOL_BITS)
    shifts = shifted(moves, SOBOL_BITS)
    for axis in range(points.dimension):
        shifts[axis] = 0
        for bit in range(SOBOL_BITS):
            half, state, spare = next_half(state, spare)
            shifts[axis] |= half >> 31 << bit
    for axis in range(points.dimension):
        for row in range(SOBOL_BITS):
            for column in range(SOBOL_BITS):
                half, state, spare = next_half(state, spare)
                columns[column] |= half >> 31 << (SOBOL_BITS - 1 - row)
            columns[row] = 1 << (SOBOL_BITS - 1 - row)
        for k in range(points.depth):
            direction, moves[k] = points.directions[k * points.dimension + axis], 0
            for column in range(k + 1):
                moves[k] ^= columns[column] * (direction >> (SOBOL_BITS - 1 - column) & 1)
        point, row = shifts[axis], axis_values(points, axis)
        for i in range(n):
            row[i], k = point * 2.0**-SOBOL_BITS, 0
            while i >> k & 1:
                k += 1
            point ^= moves[k]


@compiled
def jitter(points: PointSet, n: int, state: Any) -> None:
    """Move each coordinate by a small uniform amount, with reflection at 0 and 1."""
    reach = JITTER / n
    for axis in range(points.dimension):
        row = axis_values(points, axis)
        for i in range(n):
            uniform, state = next_uniform(state)
            moved = abs(row[i] + (2.0 * uniform - 1.0) * reach)
            row[i] = min(moved, 2.0 - moved)
