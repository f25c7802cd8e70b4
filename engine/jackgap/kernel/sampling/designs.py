"""The compiled twins of the schemes in `replication.sampling`. They draw the same numbers."""

from typing import Any

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.portfolio.generator import next_half, next_uniform, shuffle
from jackgap.kernel.portfolio.layout import BLUR, SOBOL_BITS, Design
from jackgap.kernel.records import FloatPointer


@inlined
def line(design: Design, axis: int) -> FloatPointer:
    return shifted(design.points, axis * design.stride)


@compiled
def fill_uniformly(design: Design, n: int, state: Any, step: int) -> Any:
    """Independent points, or with a ``step`` of 2, antithetic pairs."""
    for i in range(n // step):
        for axis in range(design.dimension):
            uniform, state = next_uniform(state)
            line(design, axis)[(i + 1) * step - 1] = 1.0 - uniform
            line(design, axis)[i * step] = uniform
    return state


@compiled
def _stratify(design: Design, n: int, state: Any) -> None:
    """On each axis, a point in each stratum, in rising order."""
    state, spare = fill_uniformly(design, n, state, 1), -1
    for axis in range(design.dimension):
        own = line(design, axis)
        for i in range(n):
            design.order[i] = i
        state, spare = shuffle(design.order, n, state, spare)
        for i in range(n):
            design.scratch[design.order[i]] = own[i]
        for i in range(n):
            own[i] = (i + 1 - design.scratch[i]) / n


@compiled
def _toss_pairs(design: Design, n: int, first: int, gap: int, state: Any, spare: int) -> Any:
    """Neighbours in the block of every ``gap``-th point change places, or not."""
    for pair in range(n // (2 * gap)):
        i = first + 2 * gap * pair
        for axis in range(design.dimension):
            half, state, spare = next_half(state, spare)
            own, other = line(design, axis), i + gap * (1 - (half & 1))
            own[i], own[other] = own[other], own[i]
    return state, spare


@compiled
def fill_hypercube(design: Design, n: int, state: Any, spawned: Any) -> None:
    _stratify(design, n, spawned)
    blocks, spare = 1, -1
    while blocks < 4 and n // blocks % 2 == 0:
        for block in range(blocks):
            state, spare = _toss_pairs(design, n, block, blocks, state, spare)
        blocks *= 2
    size = n // blocks
    for axis in range(design.dimension):
        own = line(design, axis)
        for block in range(blocks):
            first = block if blocks < 4 else block // 2 + block % 2 * 2
            for i in range(size):
                design.scratch[block * size + i] = own[first + i * blocks]
        for i in range(n):
            own[i] = design.scratch[i]
    for block in range(blocks):
        for axis in range(design.dimension):
            state, spare = shuffle(shifted(line(design, axis), block * size), size, state, spare)


@compiled
def fill_sobol(design: Design, n: int, state: Any) -> None:
    """A random digital shift, and a random triangular matrix on the digits of each direction."""
    spare, columns, moves = -1, design.order, shifted(design.order, SOBOL_BITS)
    shifts = shifted(moves, SOBOL_BITS)
    for axis in range(design.dimension):
        shifts[axis] = 0
        for bit in range(SOBOL_BITS):
            half, state, spare = next_half(state, spare)
            shifts[axis] |= half >> 31 << bit
    for axis in range(design.dimension):
        for row in range(SOBOL_BITS):
            for column in range(SOBOL_BITS):
                half, state, spare = next_half(state, spare)
                columns[column] |= half >> 31 << (SOBOL_BITS - 1 - row)
            columns[row] = 1 << (SOBOL_BITS - 1 - row)
        for k in range(design.depth):
            direction, moves[k] = design.directions[k * design.dimension + axis], 0
            for column in range(k + 1):
                moves[k] ^= columns[column] * (direction >> (SOBOL_BITS - 1 - column) & 1)
        point, own = shifts[axis], line(design, axis)
        for i in range(n):
            own[i], k = point * 2.0**-SOBOL_BITS, 0
            while i >> k & 1:
                k += 1
            point ^= moves[k]


@compiled
def blur(design: Design, n: int, state: Any) -> None:
    reach = BLUR / n
    for axis in range(design.dimension):
        own = line(design, axis)
        for i in range(n):
            uniform, state = next_uniform(state)
            moved = abs(own[i] + (2.0 * uniform - 1.0) * reach)
            own[i] = min(moved, 2.0 - moved)
