"""The master problem of the compiled L-shaped method, by a dual simplex method on active sets."""

import math

from jackgap.kernel.jit import compiled, dot, inlined, shifted
from jackgap.kernel.lshaped.layout import DenseMaster

#: How far a constraint may be broken, relative to the size of its terms.
FEASIBILITY = 1e-12
#: The smallest pivot, relative to the largest entry of its column.
SMALLEST_PIVOT = 1e-11
#: The relative error that the multipliers may show against the cost.
DRIFT = 1e-10
MAX_PIVOTS = 1000


@compiled
def start_at_corner(master: DenseMaster) -> None:
    """Start at the corner of the bounds that is best for the cost, which is dual feasible."""
    for j in range(master.size):
        master.active[j] = 2 * j + (master.cost[j] < 0)
        for k in range(master.size):
            master.inverse[j * master.size + k] = master.normals[master.active[j] * master.size + k]


@inlined
def _express(master: DenseMaster, constraint: int) -> None:
    """Write a constraint's normal in terms of the active ones. ``inverse`` is stored transposed."""
    normal = shifted(master.normals, constraint * master.size)
    for k in range(master.size):
        master.column[k] = dot(normal, shifted(master.inverse, k * master.size), master.size)


@compiled
def _exchange(master: DenseMaster, constraint: int, position: int) -> None:
    """Pivot: make a constraint active in place of the one at ``position``."""
    size, edge = master.size, shifted(master.inverse, position * master.size)
    for j in range(size):
        edge[j] /= master.column[position]
    for k in range(size):
        for j in range(size if k != position else 0):
            master.inverse[k * size + j] -= master.column[k] * edge[j]
    master.active[position] = constraint


@compiled
def refresh(master: DenseMaster) -> None:
    """Remove the inverse's rounding errors, by exchanging each active constraint for itself."""
    for position in range(master.size):
        _express(master, master.active[position])
        _exchange(master, master.active[position], position)


@inlined
def _compute_vertex(master: DenseMaster) -> None:
    """Compute the point at which the active constraints meet, and their multipliers."""
    size = master.size
    for j in range(size):
        master.point[j] = 0.0
    for k in range(size):
        edge = shifted(master.inverse, k * size)
        master.multipliers[k] = dot(master.cost, edge, size)
        for j in range(size):
            master.point[j] += master.rhs[master.active[k]] * edge[j]


@inlined
def _most_violated(master: DenseMaster, constraints: int) -> int:
    """Return the constraint that the point violates most, or -1 if it is feasible."""
    worst, excess = -1, 0.0
    for constraint in range(constraints):
        normal = shifted(master.normals, constraint * master.size)
        shortfall = master.rhs[constraint] - dot(normal, master.point, master.size)
        if shortfall > excess:
            size = 0.0
            for j in range(master.size):
                size += abs(normal[j]) * (1.0 + abs(master.point[j]))
            if shortfall > FEASIBILITY * size:
                worst, excess = constraint, shortfall
    return worst


@inlined
def _leaving(master: DenseMaster) -> int:
    """Return the position that leaves the active set, or -1 if the master is infeasible.

    This is Harris's ratio test: the largest pivot among those that nearly keep the multipliers >=
    0.
    """
    largest, scale, reach = 0.0, 0.0, math.inf
    for k in range(master.size):
        largest, scale = max(largest, abs(master.column[k])), max(scale, master.multipliers[k])
    for k in range(master.size):
        if master.column[k] > SMALLEST_PIVOT * largest:
            reach = min(reach, (max(master.multipliers[k], 0.0) + 1e-14 * scale) / master.column[k])
    best, pivot = -1, SMALLEST_PIVOT * largest
    for k in range(master.size):
        if master.column[k] > pivot and master.multipliers[k] <= reach * master.column[k]:
            best, pivot = k, master.column[k]
    return best


@compiled
def optimise(master: DenseMaster, constraints: int) -> bool:
    """Move ``point`` to the optimum under the first ``constraints``; False if there is none."""
    for _ in range(MAX_PIVOTS):
        _compute_vertex(master)
        entering = _most_violated(master, constraints)
        if entering < 0:
            return True
        _express(master, entering)
        position = _leaving(master)
        if position < 0:
            return False
        repeated = master.active[position] == entering
        _exchange(master, entering, position)
        if repeated:
            refresh(master)
    return False


@compiled
def dual_bound(master: DenseMaster) -> float:
    """Return the lower bound that the multipliers prove on the original data, or -infinity."""
    size, bound = master.size, 0.0
    for k in range(size):
        is_stand_in = master.active[k] < 2 * size and master.artificial[master.active[k]]
        is_void = master.multipliers[k] < 0.0 or is_stand_in
        master.column[k] = 0.0 if is_void else master.multipliers[k]
        bound += master.column[k] * master.rhs[master.active[k]]
    for j in range(size):
        residual, scale = master.cost[j], 1.0
        for k in range(size):
            term = master.column[k] * master.normals[master.active[k] * size + j]
            residual -= term
            scale += abs(term)
        if not abs(residual) <= DRIFT * scale:
            return -math.inf
    return bound
