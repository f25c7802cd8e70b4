"""Read a linopy model as matrices."""

import logging
from collections.abc import Collection
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from jackgap.arrays import entry_name
from jackgap.models.scenarios.matrices import (
    LateNames,
    Matrices,
    check_counts,
    domains_of,
    has_optimum,
    not_linear,
    not_supported,
    row_bounds_of,
)

#: What a variable may say of itself, for its matrices to hold all of it.
ATTRIBUTES = "name label_range binary integer semi_continuous".split()


def _names(container: Any, labels: Any, counted_axes: Collection[str]) -> list[str]:
    """Return the name of each label, such as x[north,2]."""
    names: dict[int, str] = {}
    for name, item in container.items():
        array = item.labels
        axes = [
            list(map(str, range(size) if axis in counted_axes else array.get_index(axis)))
            for axis, size in array.sizes.items()
        ]
        every = (entry_name(name, index) for index in product(*axes))
        names.update(zip(array.values.ravel().tolist(), every, strict=True))
    return [names[label] for label in labels.tolist()]


def _check_variables(model: Any) -> None:
    """Refuse a variable with an attribute that the matrices do not hold."""
    for name, variable in model.variables.items():
        for key in (key for key in variable.attrs if key not in ATTRIBUTES):
            if key.startswith("sos"):
                raise not_supported(f"the special ordered set {name!r}")
            if variable.attrs[key]:
                raise not_supported(f"the attribute {key!r} of the variable {name!r}")


def matrices(model: Any, counted_axes: Collection[str] = ()) -> Matrices:
    """Return a linopy model's matrices, or refuse a model that they cannot hold.

    Along the ``counted_axes``, a name has a position in place of a coordinate.
    """
    stored = model.matrices
    # Some releases keep the matrices of a model that has since been changed.
    getattr(stored, "clean_cached_properties", lambda: None)()
    if model.objective.is_quadratic:
        raise not_linear("the objective")
    _check_variables(model)
    if getattr(stored, "indicator_A", None) is not None:
        raise not_supported("an indicator constraint")
    columns, rows = (
        LateNames(len(labels), partial(_names, container, labels, counted_axes))
        for container, labels in (
            (model.variables, stored.vlabels),
            (model.constraints, stored.clabels),
        )
    )
    check_counts("linopy", variables=(model.nvars, len(columns)))
    # Its matrices are in the units that the user chose for the solver.
    units = getattr(stored, "var_scaling", np.ones(len(columns)))
    domains = domains_of(columns, stored.vtypes, stored.lb / units, stored.ub / units)
    matrix = None if stored.A is None else stored.A.tocoo()
    cost = stored.c * units / getattr(model.objective, "scaling", 1)
    return Matrices(
        model.objective.sense == "max",
        float(model.objective.expression.const.sum()),
        *(columns, cost, *domains, rows),
        *row_bounds_of(stored.sense, stored.b),
        ([], [], [])
        if matrix is None
        else (matrix.row, matrix.col, matrix.data * units[matrix.col]),
    )


def relaxed_optimum(model: Any) -> float | None:
    """Return linopy's optimal value of the LP relaxation, or None if there is none.

    The solve goes through linopy's file, which other code writes than its matrices.
    """
    copy, logger = model.copy() if hasattr(model, "copy") else model, logging.getLogger("linopy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        _, end = copy.solve("highs", progress=False, output_flag=False, solve_relaxation=True)
    finally:
        logger.setLevel(level)
    no_optimum = "infeasible", "unbounded", "infeasible_or_unbounded"
    return float(copy.objective.value) if has_optimum(end, "optimal", no_optimum) else None
