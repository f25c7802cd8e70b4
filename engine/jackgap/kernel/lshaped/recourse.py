"""Solve the second stage of each scenario, and turn the duals into a cut."""

import math

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.lshaped.layout import FAILED, INFEASIBLE, UNKNOWN, Recourse, Scenarios
from jackgap.kernel.lshaped.pool import clear, inverse_row, negated_duals, pivot
from jackgap.kernel.records import FloatPointer

#: How far a basic variable may break a bound, relative to the largest right-hand side.
FEASIBILITY = 1e-11
#: Past half of these steps the first broken row leaves, not the worst, which ends most cycles.
MAX_STEPS = 400


@compiled
def forget_bases(recourse: Recourse, scenarios: Scenarios) -> bool:
    for scenario in range(scenarios.scenarios):
        scenarios.bases[scenario] = 0
    return clear(recourse)


@inlined
def dot(left: FloatPointer, right: FloatPointer, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += left[k] * right[k]
    return total


@compiled
def set_first_stage(recourse: Recourse, scenarios: Scenarios, x: FloatPointer) -> None:
    for row in range(recourse.rows):
        entries = shifted(scenarios.technology, row * scenarios.decisions)
        scenarios.shift[row] = dot(entries, x, scenarios.decisions)


@inlined
def _fill_h(recourse: Recourse, scenarios: Scenarios, scenario: int, x: FloatPointer) -> float:
    """Returns the tolerance that goes with it."""
    largest = 1.0
    for row in range(recourse.rows):
        scenarios.h[row] = scenarios.rhs[scenario * recourse.rows + row] - scenarios.shift[row]
        largest = max(largest, abs(scenarios.h[row]))
    for k in range(scenarios.entries):
        entry = scenarios.entry_values[scenario * scenarios.entries + k]
        product = entry * x[scenarios.entry_columns[k]]
        scenarios.h[scenarios.entry_rows[k]] -= product
        largest = max(largest, abs(product))
    return FEASIBILITY * largest


@inlined
def _broken_bound(
    recourse: Recourse, basis: int, h: FloatPointer, tolerance: float, first: bool
) -> int:
    """2 row + side of the worst broken bound; -1 if the basis is feasible, and so optimal."""
    worst, excess = -1, tolerance
    for row in range(recourse.rows):
        value = dot(inverse_row(recourse, basis, row), h, recourse.rows)
        low = recourse.lows[basis * recourse.rows + row] - value
        high = value - recourse.highs[basis * recourse.rows + row]
        if max(low, high) > excess:
            worst, excess = 2 * row + (high > low), math.inf if first else max(low, high)
    return worst


@compiled
def settle(recourse: Recourse, scenarios: Scenarios, scenario: int, x: FloatPointer) -> int:
    """Walk to the scenario's optimal basis, and return -1.

    If it is infeasible, return the bound that cannot be met; on a numerical failure, `FAILED`.
    """
    tolerance = _fill_h(recourse, scenarios, scenario, x)
    for step in range(MAX_STEPS):
        basis = scenarios.bases[scenario]
        broken = _broken_bound(recourse, basis, scenarios.h, tolerance, 2 * step > MAX_STEPS)
        if broken < 0:
            return -1
        link = shifted(recourse.links, 2 * basis * recourse.rows + broken)
        if link[0] == UNKNOWN and recourse.size[0] == recourse.capacity:
            forget_bases(recourse, scenarios)
            continue
        if link[0] == UNKNOWN:
            link[0] = pivot(recourse, basis, broken // 2, broken % 2)
        if link[0] < 0:
            return broken if link[0] == INFEASIBLE else FAILED
        scenarios.bases[scenario] = link[0]
    return FAILED


@inlined
def settled_cost(recourse: Recourse, scenarios: Scenarios, scenario: int) -> float:
    basis = scenarios.bases[scenario]
    return recourse.constants[basis] - dot(
        negated_duals(recourse, basis), scenarios.h, recourse.rows
    )


@inlined
def _add_term(
    recourse: Recourse,
    scenarios: Scenarios,
    scenario: int,
    duals: FloatPointer,
    weight: float,
    normal: FloatPointer,
) -> float:
    """Gather ``weight * duals . h(x)``: its slope in x, negated, and (returned) its constant."""
    for row in range(recourse.rows):
        scenarios.duals[row] += weight * duals[row]
    for k in range(scenarios.entries):
        entry = scenarios.entry_values[scenario * scenarios.entries + k]
        normal[scenarios.entry_columns[k]] += weight * duals[scenarios.entry_rows[k]] * entry
    return weight * dot(duals, shifted(scenarios.rhs, scenario * recourse.rows), recourse.rows)


@inlined
def _begin_cut(recourse: Recourse, scenarios: Scenarios, normal: FloatPointer) -> None:
    for row in range(recourse.rows):
        scenarios.duals[row] = 0.0
    for column in range(scenarios.decisions + 1):
        normal[column] = 0.0


@compiled
def make_cut(
    recourse: Recourse,
    scenarios: Scenarios,
    weights: FloatPointer,
    x: FloatPointer,
    normal: FloatPointer,
) -> tuple[float, float]:
    """Fill ``normal``, and return the cut's limit and the mean recourse cost at ``x``.

    That cost is infinite if a scenario is infeasible, and the cut then excludes ``x``. It is NaN
    on a numerical failure.
    """
    set_first_stage(recourse, scenarios, x)
    _begin_cut(recourse, scenarios, normal)
    limit, cost = 0.0, 0.0
    for scenario in range(scenarios.scenarios):
        if weights[scenario] == 0.0:
            continue
        broken, basis = settle(recourse, scenarios, scenario, x), scenarios.bases[scenario]
        if broken == FAILED:
            return math.nan, math.nan
        if broken >= 0:
            _begin_cut(recourse, scenarios, normal)
            row, sign = broken // 2, 1.0 if broken % 2 else -1.0
            bound = (recourse.highs if broken % 2 else recourse.lows)[basis * recourse.rows + row]
            limit = _add_term(
                recourse, scenarios, scenario, inverse_row(recourse, basis, row), sign, normal
            )
            limit, cost = limit - sign * bound, math.inf
            break
        duals, weight = negated_duals(recourse, basis), weights[scenario]
        limit += _add_term(recourse, scenarios, scenario, duals, -weight, normal)
        limit += weight * recourse.constants[basis]
        cost += weight * settled_cost(recourse, scenarios, scenario)
    for row in range(recourse.rows):
        for column in range(scenarios.decisions):
            entry = scenarios.technology[row * scenarios.decisions + column]
            normal[column] += scenarios.duals[row] * entry
    normal[scenarios.decisions] = cost < math.inf
    return limit, cost
