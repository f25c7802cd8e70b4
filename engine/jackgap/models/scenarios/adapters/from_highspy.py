"""Read a highspy model, or its `HighsLp`, as matrices."""

from typing import Any

import highspy
import numpy as np

from jackgap.errors import InputError
from jackgap.models.scenarios.matrices import Matrices, not_linear, not_supported, optimum_of

#: HiGHS's counts of what the matrices hold. Any other count must be 0.
READ = ("getNumCol", "getNumRow", "getNumNz")
OTHER_COUNTS = [n for n in dir(highspy.Highs) if n.startswith("getNum") and n not in READ]
#: The options that change the problem, and not only the way to its optimum.
PROBLEM_OPTIONS = {"solve_relaxation": False, "infinite_bound": 1e20, "infinite_cost": 1e20}


def _check_all_is_read(model: Any) -> None:
    """Refuse a model with anything that its matrices do not hold."""
    if model.getHessianNumNz():
        raise not_linear("the objective")
    for name in (name for name in OTHER_COUNTS if getattr(model, name)()):
        if name == "getNumLinearObjectives":
            raise InputError(
                "an objective from `addLinearObjective` is not supported. Give the columns their "
                "costs, as `setObjective` does."
            )
        raise not_supported(f"what HiGHS counts by `{name}`")
    for name, usual in PROBLEM_OPTIONS.items():
        if model.getOptionValue(name)[1] != usual:
            raise not_supported(f"HiGHS's option {name}")
    if getattr(getattr(model, "cbMipDefineLazyConstraints", None), "callbacks", None):
        raise not_supported("a callback for lazy constraints")


def matrices(model: Any) -> Matrices:
    """Return a highspy model's matrices, or refuse a model that they cannot hold."""
    if isinstance(lp := model, highspy.HighsModel):
        if model.hessian_.dim_:
            raise not_linear("the objective")
        lp = model.lp_
    elif not isinstance(model, highspy.HighsLp):
        _check_all_is_read(model)
        lp = model.getLp()
    columns, rows = (
        [name or f"{letter}{k}" for k, name in enumerate([*names, *[""] * (count - len(names))])]
        for letter, names, count in (
            ("c", lp.col_names_, lp.num_col_),
            ("r", lp.row_names_, lp.num_row_),
        )
    )
    kinds = np.array(list(map(int, lp.integrality_)) or [0] * lp.num_col_)
    for k in np.flatnonzero(kinds > 1)[:1]:
        raise not_supported(f"the semi-continuous variable {columns[k]!r}")
    matrix = lp.a_matrix_
    outer = np.repeat(np.arange(len(matrix.start_) - 1), np.diff(matrix.start_))
    inner, values = matrix.index_[: len(outer)], matrix.value_[: len(outer)]
    is_by_column = matrix.format_ == highspy.MatrixFormat.kColwise
    return Matrices(
        lp.sense_ == highspy.ObjSense.kMaximize,
        lp.offset_,
        # The arrays are views of memory that the model frees.
        *(columns, np.array(lp.col_cost_), np.array(lp.col_lower_), np.array(lp.col_upper_)),
        kinds == 1,
        *(rows, np.array(lp.row_lower_), np.array(lp.row_upper_)),
        (inner, outer, values) if is_by_column else (outer, inner, values),
    )


def relaxed_optimum(model: Any) -> float | None:
    """Return the model's own optimal value of the LP relaxation, or None if there is none.

    A copy would lack what is not known here, so the model itself is solved, and restored.
    """
    if not hasattr(highs := model, "run"):
        highs = highspy.Highs()
        highs.silent()
        highs.passModel(model)
    was_shown = highs.getOptionValue("output_flag")[1]
    highs.setOptionValue("output_flag", False), highs.setOptionValue("solve_relaxation", True)
    try:
        highs.run()
        return optimum_of(highs)
    finally:
        highs.clearSolver(), highs.setOptionValue("solve_relaxation", False)
        highs.setOptionValue("output_flag", was_shown)
