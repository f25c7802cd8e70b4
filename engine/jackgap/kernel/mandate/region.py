"""The mandate's part of an interior point step, and of the certificate.

With W each segment's give, Newton's equations are reduced to the variables and the rows' prices.
Segments of one variable enter through their differences alone: a W may be huge, and would magnify
the rounding of anything that they have in common.
"""

import math
from typing import Any, NamedTuple

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.mandate.elimination import eliminate, substitute
from jackgap.kernel.mandate.layout import EQUATION_LINES, SEGMENT_LINES
from jackgap.kernel.portfolio.layout import TOLERANCE, Problem
from jackgap.kernel.records import LANES, FloatPointer, IntPointer

#: The curvature that holds a variable without segments in its place.
FIXED = 1e30


class State(NamedTuple):
    variables: int
    segments: int
    rows: int
    firsts: IntPointer
    pivots: IntPointer
    base: FloatPointer
    length: FloatPointer
    start: FloatPointer
    matrix: FloatPointer
    bound: FloatPointer
    #: For each segment: what is filled and what is left, their prices, and the steps of those.
    execute_job: FloatPointer
    room: FloatPointer
    floor_price: FloatPointer
    cap_price: FloatPointer
    step: FloatPointer
    floor_step: FloatPointer
    cap_step: FloatPointer
    give: FloatPointer
    #: The variables, the objective's gradient in them, and the rows' prices.
    point: FloatPointer
    gradient: FloatPointer
    price: FloatPointer
    #: The steps of the variables, then those of the rows' prices.
    solution: FloatPointer
    #: For each asset, its mean return: plain, and weighted by the curvature.
    mean: FloatPointer
    centre: FloatPointer
    system: FloatPointer
    tile: FloatPointer


@inlined
def laid_out(problem: Problem) -> State:
    shape, numbers = problem.region_shape, problem.region_numbers
    variables, segments, rows = shape[0], shape[1], shape[2]
    length, width = shifted(numbers, variables), variables + rows + LANES
    bound = shifted(length, (2 + rows) * segments)

    def own(k: int) -> Any:
        return shifted(bound, rows + k * segments)

    def line(k: int) -> Any:
        return shifted(own(SEGMENT_LINES), k * width)

    sizes = variables, segments, rows, shifted(shape, 3), shifted(shape, 4 + variables)
    given = numbers, length, shifted(length, segments), shifted(length, 2 * segments), bound
    state = own(0), own(1), own(2), own(3), own(4), own(5), own(6), own(7)
    lines = line(0), line(1), line(2), line(3), line(4), line(5), line(EQUATION_LINES)
    return State(*sizes, *given, *state, *lines, line(EQUATION_LINES + variables + rows))


@inlined
def _fill_point(s: State) -> None:
    for v in range(s.variables):
        s.point[v] = s.base[v]
        for k in range(s.firsts[v], s.firsts[v + 1]):
            s.point[v] += s.execute_job[k]


@compiled
def place_at_start(s: State) -> None:
    for k in range(s.segments):
        s.execute_job[k], s.room[k] = s.start[k], s.length[k] - s.start[k]
        s.step[k] = s.floor_step[k] = s.cap_step[k] = 0.0
    for k in range(s.variables + s.rows):
        s.gradient[k] = s.price[k] = 0.0
    _fill_point(s)


@compiled
def set_prices(s: State, product: float) -> None:
    for k in range(s.segments):
        s.floor_price[k], s.cap_price[k] = product / s.execute_job[k], product / s.room[k]


@inlined
def add_mandate(problem: Problem, s: State, worth: float) -> None:
    """Add the penalty to the gradient, and the cost of trading at this ``worth`` of wealth."""
    for a in range(problem.assets):
        s.gradient[a] -= 2.0 * problem.penalty * (s.point[a] - problem.target[a])
    if problem.cost:
        s.gradient[problem.assets] = -problem.cost * worth


@inlined
def charge_at(problem: Problem, variables: FloatPointer) -> float:
    return problem.cost * variables[problem.assets] if problem.cost else 0.0


@inlined
def _whole_give(s: State, v: int) -> float:
    whole = 0.0
    for k in range(s.firsts[v], s.firsts[v + 1]):
        whole += s.give[k]
    return whole


@inlined
def _add_variable(s: State, v: int, width: int) -> None:
    corner = shifted(s.system, s.variables * (width + 1))
    whole = _whole_give(s, v)
    inverse = 1.0 / whole if whole else FIXED
    s.system[v * (width + 1)] += inverse
    for k in range(s.firsts[v], s.firsts[v + 1]):
        own, share = shifted(s.matrix, k * s.rows), s.give[k] * inverse
        for i in range(s.rows):
            s.system[v * width + s.variables + i] += share * own[i]
        for j in range(s.firsts[v], k):
            other = shifted(s.matrix, j * s.rows)
            for i in range(s.rows):
                if own[i] != other[i]:
                    weight = share * s.give[j] * (own[i] - other[i])
                    for m in range(s.rows):
                        corner[i * width + m] -= weight * (own[m] - other[m])
    for i in range(s.rows):
        s.system[(s.variables + i) * width + v] = s.system[v * width + s.variables + i]


@compiled
def factorise(problem: Problem, s: State, bend: float) -> None:
    """The objective's curvature is ``problem.hessian``, and ``bend`` along the weighted means."""
    size, assets = s.variables + s.rows, problem.assets
    width = size + LANES
    for k in range(size * width):
        s.system[k] = 0.0
    s.centre[assets] = -problem.cost
    for a in range(assets + (problem.cost != 0.0)):
        for b in range(a + 1):
            entry = bend * s.centre[a] * s.centre[b]
            if a < assets:
                entry += problem.hessian[a * assets + b] + 2.0 * problem.penalty * (a == b)
            s.system[a * width + b] = s.system[b * width + a] = entry
    for k in range(s.segments):
        execute_job, room = s.execute_job[k], s.room[k]
        s.give[k] = execute_job * room / (s.floor_price[k] * room + s.cap_price[k] * execute_job)
    for v in range(s.variables):
        _add_variable(s, v, width)
    eliminate(s.system, size, width, s.pivots)


@inlined
def _dot(one: FloatPointer, other: FloatPointer, count: int) -> float:
    whole = 0.0
    for i in range(count):
        whole += one[i] * other[i]
    return whole


@inlined
def _reduced_gain(s: State, v: int, k: int) -> float:
    return s.gradient[v] - _dot(shifted(s.matrix, k * s.rows), s.price, s.rows)


@inlined
def _excess(s: State, k: int, first: int, prices: FloatPointer) -> float:
    """What the rows charge a segment beyond what they charge its variable's first."""
    whole = 0.0
    for i in range(s.rows if k > first else 0):
        whole += (s.matrix[k * s.rows + i] - s.matrix[first * s.rows + i]) * prices[i]
    return whole


@inlined
def _fill_misses(s: State, misses: FloatPointer) -> None:
    for i in range(s.rows):
        miss = s.bound[i]
        for k in range(s.segments):
            miss -= s.matrix[k * s.rows + i] * s.execute_job[k]
        misses[i] = miss


@inlined
def _fill_right_side(s: State, product: float) -> None:
    """Leaves each segment's own wish in ``step``, and in the prices' steps what they aim at."""
    misses, is_corrector = shifted(s.solution, s.variables), product != 0.0
    _fill_misses(s, misses)
    for v in range(s.variables):
        first, whole = s.firsts[v], _whole_give(s, v)
        s.solution[v] = _reduced_gain(s, v, first) if whole else 0.0
        for k in range(first, s.firsts[v + 1]):
            last, share = s.step[k] * is_corrector, s.give[k] / whole
            s.floor_step[k] = (product - last * s.floor_step[k]) / s.execute_job[k]
            s.cap_step[k] = (product + last * s.cap_step[k]) / s.room[k]
            s.step[k] = s.floor_step[k] - s.cap_step[k] - _excess(s, k, first, s.price)
            s.solution[v] += share * s.step[k]
            for j in range(s.firsts[v], k):
                weight = share * s.give[j] * (s.step[k] - s.step[j])
                for i in range(s.rows):
                    misses[i] -= weight * (s.matrix[k * s.rows + i] - s.matrix[j * s.rows + i])


@inlined
def _share_out(s: State, v: int, moves: FloatPointer) -> None:
    """Divide a variable's step among its segments."""
    first, whole, prices = s.firsts[v], _whole_give(s, v), shifted(s.solution, s.variables)
    for k in range(first, s.firsts[v + 1]):
        share = s.give[k] / whole
        s.step[k] -= _excess(s, k, first, prices)
        moves[k - first] = share * s.solution[v]
        for j in range(first, k):
            exchange = share * s.give[j] * (s.step[k] - s.step[j])
            moves[k - first] += exchange
            moves[j - first] -= exchange
    for k in range(first, s.firsts[v + 1]):
        s.step[k] = moves[k - first]


@compiled
def find_step(s: State, product: float) -> tuple[float, float]:
    """The step that aims each distance times its price at ``product``, less what the last step's
    own product adds. Returns the inverses of the longest primal and dual strides.
    """
    size = s.variables + s.rows
    _fill_right_side(s, product)
    substitute(s.system, size, size + LANES, s.pivots, s.solution)
    primal, dual = 1.0, 1.0
    for v in range(s.variables):
        _share_out(s, v, s.tile)
    for k in range(s.segments):
        down, up = -s.step[k] / s.execute_job[k], s.step[k] / s.room[k]
        s.floor_step[k] -= s.floor_price[k] * (1.0 - down)
        s.cap_step[k] -= s.cap_price[k] * (1.0 - up)
        primal = max(primal, max(down, up))
        dual = max(dual, max(-s.floor_step[k] / s.floor_price[k], -s.cap_step[k] / s.cap_price[k]))
    return primal, dual


@compiled
def products(s: State, primal: float, dual: float) -> float:
    """The sum of each distance times its price, after such strides. It estimates the gap."""
    whole = 0.0
    for k in range(s.segments):
        move = primal * s.step[k]
        whole += (s.execute_job[k] + move) * (s.floor_price[k] + dual * s.floor_step[k])
        whole += (s.room[k] - move) * (s.cap_price[k] + dual * s.cap_step[k])
    return whole


@compiled
def advance(s: State, primal: float, dual: float) -> None:
    for k in range(s.segments):
        s.execute_job[k] += primal * s.step[k]
        s.room[k] -= primal * s.step[k]
        s.floor_price[k] += dual * s.floor_step[k]
        s.cap_price[k] += dual * s.cap_step[k]
    for i in range(s.rows):
        s.price[i] += dual * s.solution[s.variables + i]
    _fill_point(s)


@compiled
def most_gain(s: State) -> float:
    """No feasible point gains more on the tangent plane. It is infinite if this one is infeasible.

    By Lagrange, that holds for any prices of the rows, with each segment at its better end.
    """
    _fill_misses(s, s.tile)
    gain = 0.0
    for i in range(s.rows):
        if not abs(s.tile[i]) <= 0.1 * TOLERANCE:
            return math.inf
        gain += abs(s.price[i] * s.tile[i])
    for v in range(s.variables):
        for k in range(s.firsts[v], s.firsts[v + 1]):
            slope = _reduced_gain(s, v, k)
            gain += slope * (s.length[k] - s.execute_job[k] if slope > 0.0 else -s.execute_job[k])
    return gain
