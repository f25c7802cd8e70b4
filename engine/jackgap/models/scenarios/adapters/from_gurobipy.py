"""Read a gurobipy model as matrices."""

from typing import Any

from gurobipy import GRB, GurobiError

from jackgap.errors import InputError
from jackgap.models.scenarios.matrices import (
    Matrices,
    NoAnswerError,
    domains_of,
    has_optimum,
    not_linear,
    not_supported,
    row_bounds_of,
)

#: Gurobi's counts and flags of what the matrices hold, or of what is no part of the problem.
READ = """
    NumVars NumIntVars NumBinVars NumConstrs NumNZs NumObj NumObjPasses NumStart NumTagged IsMIP
    IsMultiObj IsConvex
""".split()
#: Every other one must be 0, whichever release has added it.
OTHER_COUNTS = [n for n in dir(GRB.Attr) if n.startswith(("Num", "Is")) and n not in READ]
MEANINGS = {"NumSOS": "a special ordered set", "NumScenarios": "Gurobi's own list of scenarios"}


def _check_all_is_read(model: Any) -> None:
    """Refuse a model with anything that its matrices do not hold."""
    for constraint in model.getQConstrs():
        raise not_linear(f"the constraint {constraint.QCName!r}")
    for constraint in model.getGenConstrs():
        raise not_supported(f"the general constraint {constraint.GenConstrName!r}")
    counts = [name for name in OTHER_COUNTS if getattr(model, name, 0)]
    if "NumNLConstrs" in counts:
        raise not_linear(f"the constraint {model.getNLConstrs()[0].NLCName!r}")
    if {"NumQNZs", "NumPWLObjVars", "IsNLP"}.intersection(counts):
        raise not_linear("the objective")
    for name in counts:
        raise not_supported(MEANINGS.get(name, f"what Gurobi counts as {name}"))
    if model.NumObj > 1:
        raise InputError(f"the Gurobi model has {model.NumObj} objectives. It needs one.")
    if model.IsMultiObj and model.ObjNWeight != 1:
        raise InputError("a weight in `setObjectiveN` is not supported. Multiply it in.")
    if model.Params.LazyConstraints:
        raise not_supported("a callback for lazy constraints, which LazyConstraints announces,")


def matrices(model: Any) -> Matrices:
    """Return a gurobipy model's matrices, or refuse a model that they cannot hold."""
    model.update()
    _check_all_is_read(model)
    variables, constraints = model.getVars(), model.getConstrs()
    columns, cost, lower, upper, kinds = (
        model.getAttr(name, variables) for name in ("VarName", "Obj", "LB", "UB", "VType")
    )
    domains = domains_of(columns, kinds, lower, upper)
    rows, senses, rhs = (
        model.getAttr(name, constraints) for name in ("ConstrName", "Sense", "RHS")
    )
    matrix = model.getA().tocoo() if constraints else None
    return Matrices(
        *(model.ModelSense < 0, model.ObjCon, columns, cost, *domains, rows),
        *row_bounds_of(senses, rhs),
        ([], [], []) if matrix is None else (matrix.row, matrix.col, matrix.data),
    )


def relaxed_optimum(model: Any) -> float | None:
    """Return Gurobi's optimal value of the LP relaxation, or None if there is none.

    Gurobi's own `relax` would also drop the very constraints that are looked for.
    """
    with model.copy() as copy:
        copy.Params.OutputFlag = 0
        for variable in copy.getVars():
            if variable.VType == GRB.BINARY:
                variable.LB, variable.UB = max(variable.LB, 0), min(variable.UB, 1)
            variable.VType = GRB.CONTINUOUS
        try:
            copy.optimize()
        except GurobiError as error:
            # The licence that comes with gurobipy builds any model, but solves only small ones.
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise NoAnswerError from None
            raise
        no_optimum = GRB.INFEASIBLE, GRB.UNBOUNDED, GRB.INF_OR_UNBD
        return float(copy.ObjVal) if has_optimum(copy.Status, GRB.OPTIMAL, no_optimum) else None
