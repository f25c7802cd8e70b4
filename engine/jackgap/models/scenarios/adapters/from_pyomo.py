"""Read a Pyomo model as matrices."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.standard_repn import generate_standard_repn

from jackgap.errors import InputError
from jackgap.models.scenarios.matrices import (
    LateNames,
    Matrices,
    NoAnswerError,
    bounds_of,
    not_linear,
    not_supported,
)

#: The components that hold only data or names.
PLAIN = "Block Param Set RangeSet SetOf Expression BuildAction BuildCheck Port".split()
#: The suffixes that only guide a solver. Any other that is sent to one may state a constraint.
HINTS = """
    dual rc slack urc lrc iis sstatus scaling_factor priority direction branch_priorities lazy
    ipopt_zL_in ipopt_zU_in
""".split()


def _parts(model: Any) -> list[list[Any]]:
    """Return the variables, and the active constraints and objectives, each once.

    A `Reference` repeats some. Any other component that could state a constraint is refused.
    """
    parts: dict[str, dict[int, Any]] = {"Var": {}, "Constraint": {}, "Objective": {}}
    for component in model.component_objects(active=True):
        if (kind := component.ctype.__name__) in parts:
            parts[kind].update((id(item), item) for item in component.values() if item.active)
        elif kind == "Suffix":
            if len(component) and component.export_enabled() and component.local_name not in HINTS:
                raise not_supported(f"the suffix {component.name!r}")
        elif kind not in PLAIN:
            raise not_supported(f"the {kind} {component.name!r}")
    return [list(members.values()) for members in parts.values()]


def _is_integer(variable: Any) -> bool:
    if not (variable.is_continuous() or variable.is_integer()):
        raise not_supported(f"the domain of {variable.name!r}")
    # A fixed variable is a constant, whatever its domain.
    return bool(variable.is_integer() and not (variable.fixed and variable.value % 1))


def _names(model: Any, parts: list[Any]) -> LateNames:
    # A part knows its name only while its model lives.
    return LateNames(len(parts), lambda: [part.name for part in parts if model is not None])


def matrices(model: Any) -> Matrices:
    """Return a Pyomo model's matrices, or refuse a model that they cannot hold."""
    if not isinstance(model, pyo.Block) and not hasattr(model, "is_constructed"):
        raise InputError("the model is of Pyomo's kernel library. Return a `ConcreteModel`.")
    if not model.is_constructed():
        raise InputError("the Pyomo model is abstract. Return its `create_instance()`.")
    variables, constraints, objectives = _parts(model)
    if len(objectives) != 1:
        raise InputError(f"the Pyomo model has {len(objectives)} active objectives. It needs one.")
    for variable in (v for v in variables if v.fixed and v.value is None):
        raise InputError(f"the variable {variable.name!r} is fixed, but has no value.")
    place = {id(variable): k for k, variable in enumerate(variables)}

    def linear(expression: Any, owner: Any) -> tuple[float, list[int], Any]:
        """Return a linear expression's constant, its columns and their coefficients."""
        terms = generate_standard_repn(expression, quadratic=False)
        if terms.nonlinear_expr is not None:
            raise not_linear(f"the {owner.ctype.__name__.lower()} {owner.name!r}")
        # A variable may belong to a block that is not active.
        for variable in (v for v in terms.linear_vars if id(v) not in place):
            place[id(variable)] = len(variables)
            variables.append(variable)
        columns = [place[id(v)] for v in terms.linear_vars]
        return pyo.value(terms.constant), columns, terms.linear_coefs

    constant, used, values = linear(objectives[0].expr, objectives[0])
    ranges = [row.to_bounded_expression(True) for row in constraints]
    bodies = [linear(body, row) for (_, body, _), row in zip(ranges, constraints, strict=True)]
    cost = np.bincount(np.array(used, dtype=int), np.array(values, dtype=float), len(variables))
    sides = np.array(bounds_of((lower, upper) for lower, _, upper in ranges))
    row_lower, row_upper = sides - [row[0] for row in bodies]
    rows = [k for k, row in enumerate(bodies) for _ in row[1]]
    entries = rows, [k for row in bodies for k in row[1]], [a for row in bodies for a in row[2]]
    bounds = bounds_of((v.value,) * 2 if v.fixed else v.bounds for v in variables)
    columns, integer = _names(model, variables), list(map(_is_integer, variables))
    maximise, names = objectives[0].sense == pyo.maximize, _names(model, constraints)
    return Matrices(
        maximise, constant, columns, cost, *bounds, integer, names, row_lower, row_upper, entries
    )


def relaxed_optimum(model: Any) -> float | None:
    """Return Pyomo's optimal value of the LP relaxation, or None if there is none."""
    from pyomo.contrib.appsi.base import TerminationCondition as End
    from pyomo.contrib.appsi.solvers import Highs

    solver = Highs()
    solver.config.load_solution, solver.highs_options = False, {"solve_relaxation": True}
    result = solver.solve(model)
    if result.termination_condition in (End.infeasible, End.unbounded, End.infeasibleOrUnbounded):
        return None
    if result.termination_condition != End.optimal or result.best_feasible_objective is None:
        raise NoAnswerError
    return float(result.best_feasible_objective)
