"""Read a PuLP problem as matrices."""

from typing import Any

import numpy as np
import pulp

from jackgap.errors import InputError
from jackgap.models.scenarios.matrices import (
    Matrices,
    NoAnswerError,
    bounds_of,
    check_counts,
    not_supported,
    optimum_of,
    row_bounds_of,
)

#: The parts of PuLP's own description of a problem that the matrices hold.
SUPPORTED_PARTS = ("parameters", "objective", "variables", "constraints")


def _constraints(model: Any) -> list[tuple[str, Any]]:
    """Return each constraint with its name.

    PuLP 4 lists them, and lets two share a name. Earlier releases keep them by their names.
    """
    given = model._constraints if hasattr(model, "_constraints") else model.constraints
    return list(given.items()) if hasattr(given, "items") else [(c.name, c) for c in given()]


def matrices(model: Any) -> Matrices:
    """Return a PuLP problem's matrices, or refuse a problem that they cannot hold."""
    has_sos = getattr(model, "has_sos", None)
    if has_sos() if has_sos else model.sos1 or model.sos2:
        raise not_supported("a special ordered set")
    if model.objective is None:
        raise InputError("the PuLP problem has no objective.")
    variables, objective = model.variables(), pulp.LpAffineExpression(model.objective)
    place = {variable.name: k for k, variable in enumerate(variables)}
    if len(place) < len(variables):
        raise InputError("two variables of the PuLP problem have one name. Rename one of them.")
    constraints, cost = _constraints(model), np.zeros(len(place))
    check_counts("PuLP", constraints=(model.numConstraints(), len(constraints)))
    for variable, coefficient in objective.items():
        cost[place[variable.name]] += coefficient
    terms = [
        (i, place[v.name], a) for i, (_, row) in enumerate(constraints) for v, a in row.items()
    ]
    senses = ("<=>"[row.sense + 1] for _, row in constraints)
    return Matrices(
        model.sense == pulp.LpMaximize,
        objective.constant,
        list(place),
        cost,
        *bounds_of((variable.lowBound, variable.upBound) for variable in variables),
        [variable.isInteger() for variable in variables],
        [name for name, _ in constraints],
        *row_bounds_of(senses, [-row.constant for _, row in constraints]),
        tuple(np.reshape(terms, (-1, 3)).T),
    )


def relaxed_optimum(model: Any) -> float | None:
    """Solve the LP relaxation through PuLP's own interface, as a check on our matrices.

    Returns None if it has no optimum.
    """
    copy = model.deepcopy()
    # PuLP 4 describes no problem in which two constraints have one name.
    if len(dict(constraints := _constraints(copy))) < len(constraints):
        for k, (_, row) in enumerate(constraints):
            row.name = f"row{k}"
    for part, content in copy.toDict().items():
        if content and part not in SUPPORTED_PARTS:
            raise not_supported(f"the problem's {part!r}")
    copy.solve(pulp.HiGHS(mip=False, msg=False))
    if optimum_of(copy.solverModel) is None:
        return None
    if (value := pulp.value(copy.objective)) is None:
        raise NoAnswerError
    return float(value)
