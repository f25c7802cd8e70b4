"""A linopy model as matrices."""

import logging
from typing import Any

import numpy as np

from jackgap.arrays import entry_name
from jackgap.models.highs_threads import forget_other_threads
from jackgap.models.scenarios.matrices import (
    Matrices,
    NoAnswerError,
    check_counts,
    domains_of,
    not_linear,
    not_supported,
    sides_of,
)

#: What a variable may say of itself, for its matrices to hold all of it.
ATTRIBUTES = "name label_range binary integer semi_continuous".split()


def _names(container: Any, labels: Any) -> list[str]:
    """Such as x[north,2]."""
    names = {}
    for name, item in container.items():
        own = item.labels
        axes = [[str(value) for value in own.get_index(axis)] for axis in own.dims]
        for index, label in np.ndenumerate(own.values):
            names[label] = entry_name(name, [axis[k] for axis, k in zip(axes, index, strict=True)])
    return [names[label] for label in labels]


def _check_variables(model: Any) -> None:
    for name, variable in model.variables.items():
        for key in (key for key in variable.attrs if key not in ATTRIBUTES):
            if key.startswith("sos"):
                raise not_supported(f"the special ordered set {name!r}")
            if variable.attrs[key]:
                raise not_supported(f"the attribute {key!r} of the variable {name!r}")


def matrices(model: Any) -> Matrices:
    own = model.matrices
    # Some releases keep the matrices of a model that has since been changed.
    getattr(own, "clean_cached_properties", lambda: None)()
    if model.objective.is_quadratic:
        raise not_linear("the objective")
    _check_variables(model)
    if getattr(own, "indicator_A", None) is not None:
        raise not_supported("an indicator constraint")
    columns, rows = _names(model.variables, own.vlabels), _names(model.constraints, own.clabels)
    check_counts("linopy", variables=(model.nvars, len(columns)))
    # Its matrices are in the units that the user chose for the solver.
    units = getattr(own, "var_scaling", np.ones(len(columns)))
    domains = domains_of(columns, own.vtypes, own.lb / units, own.ub / units)
    matrix = None if own.A is None else own.A.tocoo()
    cost = own.c * units / getattr(model.objective, "scaling", 1)
    return Matrices(
        model.objective.sense == "max",
        float(model.objective.expression.const.sum()),
        *(columns, cost, *domains, rows),
        *sides_of(own.sense, own.b),
        ([], [], [])
        if matrix is None
        else (matrix.row, matrix.col, matrix.data * units[matrix.col]),
    )


def relaxed_optimum(model: Any) -> float | None:
    """Through its file, which it writes by other code than its matrices."""
    copy, logger = model.copy() if hasattr(model, "copy") else model, logging.getLogger("linopy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    forget_other_threads()
    try:
        _, end = copy.solve("highs", progress=False, output_flag=False, solve_relaxation=True)
    finally:
        logger.setLevel(level)
    if end in ("infeasible", "unbounded", "infeasible_or_unbounded"):
        return None
    if end != "optimal":
        raise NoAnswerError
    return float(copy.objective.value)
