"""The mandate's constraints in an interior-point method: their Newton step and their dual bound.

The constraints are in `StandardForm`: bounded segments, and linear equations on them. The segments
are eliminated from the Newton system, which leaves the variables and the equations' duals. Segments
of one variable enter through their differences alone: a segment's scaling may be huge, and would
magnify the rounding error of anything that they have in common.
"""

import math
from typing import Any, NamedTuple

from jackgap.kernel.jit import compiled, dot, inlined, shifted
from jackgap.kernel.mandate.layout import EQUATION_ARRAYS, SEGMENT_ARRAYS
from jackgap.kernel.mandate.lu import lu_factorise, lu_solve
from jackgap.kernel.portfolio.layout import TOLERANCE, SaaProblem
from jackgap.kernel.records import LANES, FloatPointer, IntPointer

#: The curvature that holds a variable without segments in its place.
FIXED_CURVATURE = 1e30


class MandateIterate(NamedTuple):
    """A `StandardForm`, with the primal-dual iterate and the Newton direction on it."""

    variables: int
    segments: int
    rows: int
    #: The index of each variable's first segment.
    firsts: IntPointer
    #: The row exchanges of the LU factorisation.
    pivots: IntPointer
    #: As in `StandardForm`.
    base: FloatPointer
    length: FloatPointer
    start: FloatPointer
    matrix: FloatPointer
    rhs: FloatPointer
    #: For each segment: the slacks to its two bounds, their duals, and the steps of those.
    filled: FloatPointer
    room: FloatPointer
    lower_dual: FloatPointer
    upper_dual: FloatPointer
    step: FloatPointer
    lower_step: FloatPointer
    upper_step: FloatPointer
    #: For each segment: 1 / (lower_dual / filled + upper_dual / room).
    scaling: FloatPointer
    #: The variables, the objective's gradient in them, and the equations' duals.
    point: FloatPointer
    gradient: FloatPointer
    duals: FloatPointer
    #: The steps of the variables, then those of the equations' duals.
    direction: FloatPointer
    #: For each asset, its mean net return: plain, and weighted by the curvature.
    mean: FloatPointer
    weighted_mean: FloatPointer
    #: One number: the sum of the scenarios' curvatures.
    total_curvature: FloatPointer
    #: The matrix of the Newton system, and then its LU factors.
    system: FloatPointer
    #: Scratch space.
    tile: FloatPointer


@inlined
def map_memory(problem: SaaProblem) -> MandateIterate:
    """Point a `MandateIterate` into the arrays of `StandardForm.pack`."""
    shape, numbers = problem.mandate_shape, problem.mandate_numbers
    variables, segments, rows = shape[0], shape[1], shape[2]
    length, width = shifted(numbers, variables), variables + rows + LANES
    rhs = shifted(length, (2 + rows) * segments)

    def segment(k: int) -> Any:
        return shifted(rhs, rows + k * segments)

    def row(k: int) -> Any:
        return shifted(segment(SEGMENT_ARRAYS), k * width)

    sizes = variables, segments, rows, shifted(shape, 3), shifted(shape, 4 + variables)
    given = numbers, length, shifted(length, segments), shifted(length, 2 * segments), rhs
    by_segment = segment(0), segment(1), segment(2), segment(3), segment(4), segment(5), segment(6)
    by_row = row(0), row(1), row(2), row(3), row(4), row(5)
    system, tile = row(EQUATION_ARRAYS), row(EQUATION_ARRAYS + variables + rows)
    # The last of those arrays has room to spare at its end, for the total curvature.
    rest = shifted(system, -1), system, tile
    return MandateIterate(*sizes, *given, *by_segment, segment(7), *by_row, *rest)


@inlined
def _fill_point(s: MandateIterate) -> None:
    """Sum each variable's segments."""
    for v in range(s.variables):
        s.point[v] = s.base[v]
        for k in range(s.firsts[v], s.firsts[v + 1]):
            s.point[v] += s.filled[k]


@compiled
def initialise(s: MandateIterate) -> None:
    """Start at the interior point of the standard form, with the equations' duals at zero."""
    for k in range(s.segments):
        s.filled[k], s.room[k] = s.start[k], s.length[k] - s.start[k]
        s.step[k] = s.lower_step[k] = s.upper_step[k] = 0.0
    for k in range(s.variables + s.rows):
        s.gradient[k] = s.duals[k] = 0.0
    _fill_point(s)


@compiled
def initialise_duals(s: MandateIterate, target: float) -> None:
    """Set the bounds' duals so that each slack times its dual is ``target``."""
    for k in range(s.segments):
        s.lower_dual[k], s.upper_dual[k] = target / s.filled[k], target / s.room[k]


@inlined
def add_gradient(problem: SaaProblem, s: MandateIterate, marginal_utility: float) -> None:
    """Add the gradients of the penalty and of the trading cost to that of the objective."""
    for a in range(problem.assets):
        s.gradient[a] -= 2.0 * problem.penalty * (s.point[a] - problem.target[a])
    if problem.cost:
        s.gradient[problem.assets] = -problem.cost * marginal_utility


@inlined
def trading_cost(problem: SaaProblem, variables: FloatPointer) -> float:
    """Return the cost of the turnover, which is the variable after the weights."""
    return problem.cost * variables[problem.assets] if problem.cost else 0.0


@inlined
def _total_scaling(s: MandateIterate, v: int) -> float:
    total = 0.0
    for k in range(s.firsts[v], s.firsts[v + 1]):
        total += s.scaling[k]
    return total


@inlined
def _add_variable(s: MandateIterate, v: int, width: int) -> None:
    """Eliminate the segments of variable ``v`` into the Newton system."""
    corner = shifted(s.system, s.variables * (width + 1))
    total = _total_scaling(s, v)
    inverse = 1.0 / total if total else FIXED_CURVATURE
    s.system[v * (width + 1)] += inverse
    for k in range(s.firsts[v], s.firsts[v + 1]):
        column, share = shifted(s.matrix, k * s.rows), s.scaling[k] * inverse
        for i in range(s.rows):
            s.system[v * width + s.variables + i] += share * column[i]
        for j in range(s.firsts[v], k):
            other = shifted(s.matrix, j * s.rows)
            for i in range(s.rows):
                if column[i] != other[i]:
                    weight = share * s.scaling[j] * (column[i] - other[i])
                    for m in range(s.rows):
                        corner[i * width + m] -= weight * (column[m] - other[m])
    for i in range(s.rows):
        s.system[(s.variables + i) * width + v] = s.system[v * width + s.variables + i]


@compiled
def factorise(problem: SaaProblem, s: MandateIterate, curvature: float) -> None:
    """Form the Newton system and factorise it.

    The negated Hessian of the objective is ``problem.hessian``, plus ``curvature`` times the outer
    product of the weighted means.
    """
    size, assets = s.variables + s.rows, problem.assets
    width = size + LANES
    for k in range(size * width):
        s.system[k] = 0.0
    s.weighted_mean[assets] = -problem.cost
    for a in range(assets + (problem.cost != 0.0)):
        for b in range(a + 1):
            entry = curvature * s.weighted_mean[a] * s.weighted_mean[b]
            if a < assets:
                entry += problem.hessian[a * assets + b] + 2.0 * problem.penalty * (a == b)
            s.system[a * width + b] = s.system[b * width + a] = entry
    for k in range(s.segments):
        filled, room = s.filled[k], s.room[k]
        s.scaling[k] = filled * room / (s.lower_dual[k] * room + s.upper_dual[k] * filled)
    for v in range(s.variables):
        _add_variable(s, v, width)
    lu_factorise(s.system, size, width, s.pivots)


@inlined
def _reduced_cost(s: MandateIterate, v: int, k: int) -> float:
    """Return the derivative of the Lagrangian in segment ``k``, of variable ``v``."""
    return s.gradient[v] - dot(shifted(s.matrix, k * s.rows), s.duals, s.rows)


@inlined
def _relative_cost(s: MandateIterate, k: int, first: int, duals: FloatPointer) -> float:
    """Return the cost of segment ``k`` at these duals, less that of its variable's first."""
    total = 0.0
    for i in range(s.rows if k > first else 0):
        total += (s.matrix[k * s.rows + i] - s.matrix[first * s.rows + i]) * duals[i]
    return total


@inlined
def _fill_residuals(s: MandateIterate, residuals: FloatPointer) -> None:
    """Compute the primal residuals of the equations."""
    for i in range(s.rows):
        residual = s.rhs[i]
        for k in range(s.segments):
            residual -= s.matrix[k * s.rows + i] * s.filled[k]
        residuals[i] = residual


@inlined
def _fill_right_side(s: MandateIterate, target: float, second_order: float) -> None:
    """Put the right-hand side of the Newton system into ``direction``.

    Each segment's own term of it is left in ``step``, and the bounds' terms in ``lower_step`` and
    ``upper_step``.
    """
    residuals = shifted(s.direction, s.variables)
    _fill_residuals(s, residuals)
    for v in range(s.variables):
        first, total = s.firsts[v], _total_scaling(s, v)
        s.direction[v] = _reduced_cost(s, v, first) if total else 0.0
        for k in range(first, s.firsts[v + 1]):
            last, share = s.step[k] * second_order, s.scaling[k] / total
            s.lower_step[k] = (target - last * s.lower_step[k]) / s.filled[k]
            s.upper_step[k] = (target + last * s.upper_step[k]) / s.room[k]
            s.step[k] = s.lower_step[k] - s.upper_step[k] - _relative_cost(s, k, first, s.duals)
            s.direction[v] += share * s.step[k]
            for j in range(s.firsts[v], k):
                weight = share * s.scaling[j] * (s.step[k] - s.step[j])
                for i in range(s.rows):
                    residuals[i] -= weight * (s.matrix[k * s.rows + i] - s.matrix[j * s.rows + i])


@inlined
def _split_step(s: MandateIterate, v: int, moves: FloatPointer) -> None:
    """Divide a variable's step among its segments."""
    first, total, duals = s.firsts[v], _total_scaling(s, v), shifted(s.direction, s.variables)
    for k in range(first, s.firsts[v + 1]):
        share = s.scaling[k] / total
        s.step[k] -= _relative_cost(s, k, first, duals)
        moves[k - first] = share * s.direction[v]
        for j in range(first, k):
            exchange = share * s.scaling[j] * (s.step[k] - s.step[j])
            moves[k - first] += exchange
            moves[j - first] -= exchange
    for k in range(first, s.firsts[v + 1]):
        s.step[k] = moves[k - first]


@compiled
def find_direction(s: MandateIterate, target: float, second_order: float) -> tuple[float, float]:
    """Solve the Newton system, and return the primal and dual ratio tests.

    The arguments are as in `kernel.mehrotra`.
    """
    size = s.variables + s.rows
    _fill_right_side(s, target, second_order)
    lu_solve(s.system, size, size + LANES, s.pivots, s.direction)
    primal, dual = 1.0, 1.0
    for v in range(s.variables):
        _split_step(s, v, s.tile)
    for k in range(s.segments):
        down, up = -s.step[k] / s.filled[k], s.step[k] / s.room[k]
        s.lower_step[k] -= s.lower_dual[k] * (1.0 - down)
        s.upper_step[k] -= s.upper_dual[k] * (1.0 - up)
        rates = -s.lower_step[k] / s.lower_dual[k], -s.upper_step[k] / s.upper_dual[k]
        primal = max(primal, max(down, up))
        dual = max(dual, max(rates[0], rates[1]))
    return primal, dual


@compiled
def complementarity(s: MandateIterate, primal: float, dual: float) -> float:
    """Return the sum of each slack times its dual, after a step of these lengths."""
    total = 0.0
    for k in range(s.segments):
        move = primal * s.step[k]
        total += (s.filled[k] + move) * (s.lower_dual[k] + dual * s.lower_step[k])
        total += (s.room[k] - move) * (s.upper_dual[k] + dual * s.upper_step[k])
    return total


@compiled
def advance(s: MandateIterate, primal: float, dual: float) -> None:
    """Take a step of these primal and dual lengths."""
    for k in range(s.segments):
        s.filled[k] += primal * s.step[k]
        s.room[k] -= primal * s.step[k]
        s.lower_dual[k] += dual * s.lower_step[k]
        s.upper_dual[k] += dual * s.upper_step[k]
    for i in range(s.rows):
        s.duals[i] += dual * s.direction[s.variables + i]
    _fill_point(s)


@compiled
def optimality_bound(s: MandateIterate) -> float:
    """Bound what any feasible point gains over this one on the objective's tangent plane.

    This is Lagrangian duality: it holds for any duals of the equations, with each segment at its
    better end. The bound is infinite if this point is infeasible.
    """
    _fill_residuals(s, s.tile)
    gain = 0.0
    for i in range(s.rows):
        if not abs(s.tile[i]) <= 0.1 * TOLERANCE:
            return math.inf
        gain += abs(s.duals[i] * s.tile[i])
    for v in range(s.variables):
        for k in range(s.firsts[v], s.firsts[v + 1]):
            slope = _reduced_cost(s, v, k)
            gain += slope * (s.length[k] - s.filled[k] if slope > 0.0 else -s.filled[k])
    return gain
