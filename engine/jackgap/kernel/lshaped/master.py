"""The master problem, by a dual simplex method that moves from vertex to vertex."""

import math

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.lshaped.layout import Master
from jackgap.kernel.lshaped.recourse import dot

#: How far a constraint may be broken, relative to the size of its terms.
FEASIBILITY = 1e-12
SMALLEST_PIVOT = 1e-11
#: The relative error that the multipliers may show against the cost.
DRIFT = 1e-10
MAX_PIVOTS = 1000


@compiled
def start_at_corner(master: Master) -> None:
    """The corner of the bounds that is best for the cost alone. Its multipliers are all >= 0."""
    for j in range(master.size):
        master.active[j] = 2 * j + (master.cost[j] < 0)
        for k in range(master.size):
            master.inverse[j * master.size + k] = master.normals[master.active[j] * master.size + k]


@inlined
def _express(master: Master, constraint: int) -> None:
    """Write a constraint's normal in terms of the active ones. ``inverse`` is stored transposed."""
    normal = shifted(master.normals, constraint * master.size)
    for k in range(master.size):
        master.column[k] = dot(normal, shifted(master.inverse, k * master.size), master.size)


@compiled
def _exchange(master: Master, constraint: int, position: int) -> None:
    size, edge = master.size, shifted(master.inverse, position * master.size)
    for j in range(size):
        edge[j] /= master.column[position]
    for k in range(size):
        for j in range(size if k != position else 0):
            master.inverse[k * size + j] -= master.column[k] * edge[j]
    master.active[position] = constraint


@compiled
def refresh(master: Master) -> None:
    """Exchanging each active constraint for itself removes the inverse's rounding errors."""
    for position in range(master.size):
        _express(master, master.active[position])
        _exchange(master, master.active[position], position)


@inlined
def _locate(master: Master) -> None:
    size = master.size
    for j in range(size):
        master.point[j] = 0.0
    for k in range(size):
        edge = shifted(master.inverse, k * size)
        master.multipliers[k] = dot(master.cost, edge, size)
        for j in range(size):
            master.point[j] += master.limits[master.active[k]] * edge[j]


@inlined
def _most_broken(master: Master, constraints: int) -> int:
    worst, excess = -1, 0.0
    for constraint in range(constraints):
        normal = shifted(master.normals, constraint * master.size)
        shortfall = master.limits[constraint] - dot(normal, master.point, master.size)
        if shortfall > excess:
            size = 0.0
            for j in range(master.size):
                size += abs(normal[j]) * (1.0 + abs(master.point[j]))
            if shortfall > FEASIBILITY * size:
                worst, excess = constraint, shortfall
    return worst


@inlined
def _leaving(master: Master) -> int:
    """Harris's ratio test: the largest pivot among those that nearly keep the multipliers >= 0."""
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
def optimise(master: Master, constraints: int) -> bool:
    """Move ``point`` to the optimum under the first ``constraints``; False if there is none."""
    for _ in range(MAX_PIVOTS):
        _locate(master)
        entering = _most_broken(master, constraints)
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
def proven_bound(master: Master) -> float:
    """The lower bound that the multipliers prove on the original data; -infinity for none."""
    size, bound = master.size, 0.0
    for k in range(size):
        is_stand_in = master.active[k] < 2 * size and master.artificial[master.active[k]]
        is_void = master.multipliers[k] < 0.0 or is_stand_in
        master.column[k] = 0.0 if is_void else master.multipliers[k]
        bound += master.column[k] * master.limits[master.active[k]]
    for j in range(size):
        residual, scale = master.cost[j], 1.0
        for k in range(size):
            term = master.column[k] * master.normals[master.active[k] * size + j]
            residual -= term
            scale += abs(term)
        if not abs(residual) <= DRIFT * scale:
            return -math.inf
    return bound
