"""Solve each scenario's second stage, and turn the duals into an optimality or feasibility cut."""

import math

from jackgap.kernel.jit import compiled, dot, inlined, shifted
from jackgap.kernel.lshaped.layout import FAILED, INFEASIBLE, UNKNOWN, Recourse, SampleData
from jackgap.kernel.lshaped.pool import clear, inverse_row, negated_duals, pivot
from jackgap.kernel.records import FloatPointer

#: How far a basic variable may break a bound, relative to the largest right-hand side.
FEASIBILITY = 1e-11
#: Past half of these steps the first violated row leaves, not the worst, which ends most cycles.
MAX_STEPS = 400


@compiled
def forget_bases(recourse: Recourse, scenarios: SampleData) -> bool:
    """Empty the pool, and put every scenario back on basis 0. Return whether it is accurate."""
    for scenario in range(scenarios.scenarios):
        scenarios.bases[scenario] = 0
    return clear(recourse)


@compiled
def set_first_stage(recourse: Recourse, scenarios: SampleData, x: FloatPointer) -> None:
    """Multiply the fixed part of the technology matrix by ``x``."""
    for row in range(recourse.rows):
        entries = shifted(scenarios.technology, row * scenarios.decisions)
        scenarios.shift[row] = dot(entries, x, scenarios.decisions)


@inlined
def _fill_h(recourse: Recourse, scenarios: SampleData, scenario: int, x: FloatPointer) -> float:
    """Compute a scenario's right-hand side h at ``x``, and return its feasibility tolerance."""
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
def _violated_bound(
    recourse: Recourse, basis: int, h: FloatPointer, tolerance: float, first: bool
) -> int:
    """Return 2 row + side of the worst violated bound, or of the ``first``.

    Returns -1 if the basis is primal feasible, and so optimal.
    """
    worst, excess = -1, tolerance
    for row in range(recourse.rows):
        value = dot(inverse_row(recourse, basis, row), h, recourse.rows)
        low = recourse.lows[basis * recourse.rows + row] - value
        high = value - recourse.highs[basis * recourse.rows + row]
        if max(low, high) > excess:
            worst, excess = 2 * row + (high > low), math.inf if first else max(low, high)
    return worst


@compiled
def solve_subproblem(
    recourse: Recourse, scenarios: SampleData, scenario: int, x: FloatPointer
) -> int:
    """Pivot from the scenario's last basis to its optimal one, and return -1.

    If it is infeasible, return the bound that cannot be met; on a numerical failure, `FAILED`.
    """
    tolerance = _fill_h(recourse, scenarios, scenario, x)
    for step in range(MAX_STEPS):
        basis = scenarios.bases[scenario]
        violated = _violated_bound(recourse, basis, scenarios.h, tolerance, 2 * step > MAX_STEPS)
        if violated < 0:
            return -1
        link = shifted(recourse.links, 2 * basis * recourse.rows + violated)
        if link[0] == UNKNOWN and recourse.size[0] == recourse.capacity:
            forget_bases(recourse, scenarios)
            continue
        if link[0] == UNKNOWN:
            link[0] = pivot(recourse, basis, violated // 2, violated % 2)
        if link[0] < 0:
            return violated if link[0] == INFEASIBLE else FAILED
        scenarios.bases[scenario] = link[0]
    return FAILED


@inlined
def recourse_cost(recourse: Recourse, scenarios: SampleData, scenario: int) -> float:
    """Return the optimal second-stage cost of the scenario that was solved last."""
    basis, h = scenarios.bases[scenario], scenarios.h
    return recourse.constants[basis] - dot(negated_duals(recourse, basis), h, recourse.rows)


@inlined
def _add_term(
    recourse: Recourse,
    scenarios: SampleData,
    scenario: int,
    duals: FloatPointer,
    weight: float,
    normal: FloatPointer,
) -> float:
    """Add ``weight * duals . h(x)`` to a cut: gather its negated slope, and return its constant."""
    for row in range(recourse.rows):
        scenarios.duals[row] += weight * duals[row]
    for k in range(scenarios.entries):
        entry = scenarios.entry_values[scenario * scenarios.entries + k]
        normal[scenarios.entry_columns[k]] += weight * duals[scenarios.entry_rows[k]] * entry
    return weight * dot(duals, shifted(scenarios.rhs, scenario * recourse.rows), recourse.rows)


@inlined
def _begin_cut(recourse: Recourse, scenarios: SampleData, normal: FloatPointer) -> None:
    for row in range(recourse.rows):
        scenarios.duals[row] = 0.0
    for column in range(scenarios.decisions + 1):
        normal[column] = 0.0


@compiled
def make_cut(
    recourse: Recourse,
    scenarios: SampleData,
    weights: FloatPointer,
    x: FloatPointer,
    normal: FloatPointer,
) -> tuple[float, float]:
    """Make the cut at ``x``: fill ``normal``, and return its right-hand side and the mean cost.

    That recourse cost is infinite if a scenario is infeasible, and the cut is then a feasibility
    cut. It is NaN on a numerical failure.
    """
    set_first_stage(recourse, scenarios, x)
    _begin_cut(recourse, scenarios, normal)
    constant, cost = 0.0, 0.0
    for scenario in range(scenarios.scenarios):
        if weights[scenario] == 0.0:
            continue
        violated = solve_subproblem(recourse, scenarios, scenario, x)
        basis = scenarios.bases[scenario]
        if violated == FAILED:
            return math.nan, math.nan
        if violated >= 0:
            _begin_cut(recourse, scenarios, normal)
            row, sign = violated // 2, 1.0 if violated % 2 else -1.0
            bound = (recourse.highs if violated % 2 else recourse.lows)[basis * recourse.rows + row]
            ray = inverse_row(recourse, basis, row)
            constant = _add_term(recourse, scenarios, scenario, ray, sign, normal)
            constant, cost = constant - sign * bound, math.inf
            break
        duals, weight = negated_duals(recourse, basis), weights[scenario]
        constant += _add_term(recourse, scenarios, scenario, duals, -weight, normal)
        constant += weight * recourse.constants[basis]
        cost += weight * recourse_cost(recourse, scenarios, scenario)
    for row in range(recourse.rows):
        for column in range(scenarios.decisions):
            entry = scenarios.technology[row * scenarios.decisions + column]
            normal[column] += scenarios.duals[row] * entry
    normal[scenarios.decisions] = cost < math.inf
    return constant, cost
