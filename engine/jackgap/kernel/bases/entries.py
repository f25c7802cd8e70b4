"""The function that Python calls. A value counts only with a solution and duals that prove it."""

import math
from typing import Any

from jackgap.kernel.bases.elimination import activity, eliminate
from jackgap.kernel.bases.layout import Linear, Visits, Work
from jackgap.kernel.jit import compiled, entry, inlined, shifted
from jackgap.kernel.records import FloatPointer, IntPointer

#: How far a limit may be broken, outright and relative to its size; and a price that counts as 0.
#: None is looser than what HiGHS allows itself.
BREACH, ROUNDING, NO_PRICE = 1e-9, 1e-15, 1e-7


@inlined
def _resting(price: float, lower: float, upper: float) -> float:
    if abs(price) > NO_PRICE:
        return lower if price > 0 else upper
    nearer = lower if abs(lower) <= abs(upper) else upper
    return nearer if abs(nearer) < math.inf else 0.0


@inlined
def _holds(value: float, price: float, lower: float, upper: float) -> bool:
    """It is within its limits, and on the one that its price presses it against."""
    room = BREACH + ROUNDING * abs(value)
    least = upper if price < -NO_PRICE else lower
    most = lower if price > NO_PRICE else upper
    return abs(value) < math.inf and least - room <= value <= most + room


@inlined
def _limits(linear: Linear, row: int) -> tuple[float, float]:
    if abs(linear.rhs[row]) == math.inf:
        return -math.inf, math.inf
    return linear.rhs[row] + linear.below[row], linear.rhs[row] + linear.above[row]


@compiled
def _settle(linear: Linear, work: Work, basics: IntPointer, duals: FloatPointer) -> float:
    for column in range(linear.columns):
        work.reduced[column] = linear.sign * linear.cost[column]
    for row in range(linear.rows):
        if duals[row] != 0.0:
            for at in range(linear.row_starts[row], linear.row_starts[row + 1]):
                work.reduced[linear.entry_columns[at]] -= duals[row] * linear.entries[at]
        lower, upper = _limits(linear, row)
        work.targets[row], work.unknowns[row] = _resting(duals[row], lower, upper), 0
    for j in range(linear.columns):
        work.values[j] = _resting(work.reduced[j], linear.lower[j], linear.upper[j])
        work.is_open[j] = 0
    for k in range(linear.rows):
        if basics[k] < 0:
            work.unknowns[-1 - basics[k]] = -1
        else:
            work.is_open[basics[k]], work.values[basics[k]] = 1, 0.0
    eliminate(linear, work)
    total = 0.0
    for j in range(linear.columns):
        if not _holds(work.values[j], work.reduced[j], linear.lower[j], linear.upper[j]):
            return math.nan
        total += linear.cost[j] * work.values[j]
    for row in range(linear.rows):
        lower, upper = _limits(linear, row)
        if not _holds(activity(linear, work, row), duals[row], lower, upper):
            return math.nan
    return linear.sign * total


@entry(Linear, Work, Visits)
def settle(linear_at: Any, work_at: Any, visits_at: Any) -> None:
    linear, visits = linear_at[0], visits_at[0]
    for visit in range(visits.visits):
        scenario = shifted(visits.scenarios, visits.members[visit] * visits.width)
        for k in range(visits.width):
            linear.cost[visits.places[k]] = scenario[k]
        first = visits.lenders[visit] * linear.rows
        basics, duals = shifted(visits.basics, first), shifted(visits.duals, first)
        visits.values[visit] = _settle(linear, work_at[0], basics, duals)


ENTRIES = {"settle": settle}
