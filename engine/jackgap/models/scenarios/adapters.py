"""The matrices of each modelling tool. They never pass through a file, which would lose the sense,
the constant or the names.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jackgap.arrays import entry_name
from jackgap.errors import InputError
from jackgap.models.scenarios.matrices import Matrices, not_linear, not_supported

#: Pyomo's components that hold only data or names.
PYOMO_PLAIN = "Block Param Set RangeSet SetOf Expression Suffix BuildAction BuildCheck Port".split()


def tool_of(model: Any) -> str:
    """The package whose model this is."""
    for kind in type(model).__mro__:
        if (package := kind.__module__.partition(".")[0]) in ADAPTERS:
            return package
    raise InputError(
        f"a scenario's model is a {type(model).__name__}. Return one of {', '.join(ADAPTERS)}."
    )


def matrices_of(model: Any) -> Matrices:
    return ADAPTERS[tool_of(model)](model)


def _sides(senses: Iterable[str], rhs: Any) -> tuple[Any, Any]:
    signs = np.array(list(senses), dtype="U1")
    return np.where(signs == "<", -np.inf, rhs), np.where(signs == ">", np.inf, rhs)


def _bounds(pairs: Iterable[tuple[Any, Any]]) -> tuple[list[float], list[float]]:
    """None is no bound."""
    own = list(pairs)
    return [-math.inf if a is None else a for a, _ in own], [
        math.inf if b is None else b for _, b in own
    ]


def _domains(columns: list[str], letters: Any, lower: Any, upper: Any) -> tuple[Any, Any, Any]:
    """The bounds, and which columns are integers, where C, I and B stand for their kinds."""
    kinds = np.asarray(letters)
    for k in np.flatnonzero(~np.isin(kinds, list("CIB")))[:1]:
        raise not_supported(f"the semi-continuous variable {columns[k]!r}")
    lower, upper = (np.where(kinds == "B", np.clip(side, 0, 1), side) for side in (lower, upper))
    return lower, upper, kinds != "C"


def _pyomo_parts(model: Any) -> list[list[Any]]:
    """The variables, and the active constraints and objectives. A `Reference` repeats some."""
    parts: dict[str, dict[int, Any]] = {"Var": {}, "Constraint": {}, "Objective": {}}
    for component in model.component_objects(active=True):
        if (kind := component.ctype.__name__) in parts:
            parts[kind].update((id(own), own) for own in component.values() if own.active)
        elif kind not in PYOMO_PLAIN:
            raise not_supported(f"the {kind} {component.name!r}")
    return [list(own.values()) for own in parts.values()]


def _pyomo(model: Any) -> Matrices:
    import pyomo.environ as pyo
    from pyomo.repn.standard_repn import generate_standard_repn

    if not model.is_constructed():
        raise InputError("the Pyomo model is abstract. Return its `create_instance()`.")
    variables, constraints, objectives = _pyomo_parts(model)
    if len(objectives) != 1:
        raise InputError(f"the Pyomo model has {len(objectives)} active objectives. It needs one.")
    place = {id(variable): k for k, variable in enumerate(variables)}

    def linear(expression: Any, owner: Any) -> tuple[float, list[int], Any]:
        own = generate_standard_repn(expression, quadratic=False)
        if own.nonlinear_expr is not None:
            raise not_linear(f"the {owner.ctype.__name__.lower()} {owner.name!r}")
        # A variable may belong to a block that is not active.
        for variable in (v for v in own.linear_vars if id(v) not in place):
            place[id(variable)] = len(variables)
            variables.append(variable)
        return pyo.value(own.constant), [place[id(v)] for v in own.linear_vars], own.linear_coefs

    constant, used, values = linear(objectives[0].expr, objectives[0])
    bodies = [linear(own.body, own) for own in constraints]
    cost = np.bincount(np.array(used, dtype=int), np.array(values, dtype=float), len(variables))
    least, most = np.array(_bounds((c.lb, c.ub) for c in constraints)) - [own[0] for own in bodies]
    rows = [k for k, own in enumerate(bodies) for _ in own[1]]
    entries = rows, [k for own in bodies for k in own[1]], [a for own in bodies for a in own[2]]
    for variable in (own for own in variables if not (own.is_continuous() or own.is_integer())):
        raise not_supported(f"the domain of {variable.name!r}")
    bounds = _bounds((own.value,) * 2 if own.fixed else own.bounds for own in variables)
    columns, integer = [own.name for own in variables], [own.is_integer() for own in variables]
    maximise, names = objectives[0].sense == pyo.maximize, [own.name for own in constraints]
    return Matrices(
        maximise, constant, columns, cost, *bounds, integer, names, least, most, entries
    )


def _pulp(model: Any) -> Matrices:
    import pulp

    if getattr(model, "sos1", None) or getattr(model, "sos2", None):
        raise not_supported("a special ordered set")
    variables, objective = model.variables(), model.objective
    if objective is None:
        raise InputError("the PuLP problem has no objective.")
    place = {variable.name: k for k, variable in enumerate(variables)}
    if len(place) < len(variables):
        raise InputError("two variables of the PuLP problem have one name. Rename one of them.")
    given = model._constraints if hasattr(model, "_constraints") else model.constraints
    constraints = dict(given) if hasattr(given, "items") else {own.name: own for own in given()}
    terms = [
        (i, place[v.name], a) for i, own in enumerate(constraints.values()) for v, a in own.items()
    ]
    senses = ("<=>"[own.sense + 1] for own in constraints.values())
    return Matrices(
        model.sense == pulp.LpMaximize,
        objective.constant,
        list(place),
        [objective.get(variable, 0.0) for variable in variables],
        *_bounds((own.lowBound, own.upBound) for own in variables),
        [own.cat != pulp.LpContinuous for own in variables],
        list(constraints),
        *_sides(senses, [-own.constant for own in constraints.values()]),
        tuple(np.reshape(terms, (-1, 3)).T),
    )


def _linopy_names(container: Any, labels: Any) -> list[str]:
    """Such as x[north,2]."""
    names = {}
    for name, item in container.items():
        own = item.labels
        axes = [[str(value) for value in own.get_index(axis)] for axis in own.dims]
        for index, label in np.ndenumerate(own.values):
            names[label] = entry_name(name, [axis[k] for axis, k in zip(axes, index, strict=True)])
    return [names[label] for label in labels]


def _linopy(model: Any) -> Matrices:
    own = model.matrices
    if model.objective.is_quadratic:
        raise not_linear("the objective")
    columns = _linopy_names(model.variables, own.vlabels)
    # Its matrices are in the units that the user chose for the solver.
    units = getattr(own, "var_scaling", np.ones(len(columns)))
    domains = _domains(columns, own.vtypes, own.lb / units, own.ub / units)
    for name in (
        name for name, variable in model.variables.items() if "sos_type" in variable.attrs
    ):
        raise not_supported(f"the special ordered set {name!r}")
    if getattr(own, "indicator_A", None) is not None:
        raise not_supported("an indicator constraint")
    matrix = None if own.A is None else own.A.tocoo()
    cost = own.c * units / getattr(model.objective, "scaling", 1)
    return Matrices(
        model.objective.sense == "max",
        float(model.objective.expression.const.sum()),
        *(columns, cost, *domains),
        _linopy_names(model.constraints, own.clabels),
        *_sides(own.sense, own.b),
        ([], [], []) if matrix is None else (*matrix.coords, matrix.data * units[matrix.col]),
    )


def _highspy(model: Any) -> Matrices:
    import highspy

    if hasattr(model, "getHessianNumNz") and model.getHessianNumNz():
        raise not_linear("the objective")
    lp = model.getLp() if hasattr(model, "getLp") else model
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


def _gurobipy(model: Any) -> Matrices:
    model.update()
    if model.NumObj > 1:
        raise InputError(f"the Gurobi model has {model.NumObj} objectives. It needs one.")
    if model.NumQNZs or model.NumPWLObjVars:
        raise not_linear("the objective")
    for own in model.getQConstrs():
        raise not_linear(f"the constraint {own.QCName!r}")
    for own in model.getGenConstrs():
        raise not_supported(f"the general constraint {own.GenConstrName!r}")
    if model.NumSOS:
        raise not_supported("a special ordered set")
    variables, constraints = model.getVars(), model.getConstrs()
    columns, cost, lower, upper, kinds = (
        model.getAttr(name, variables) for name in ("VarName", "Obj", "LB", "UB", "VType")
    )
    domains = _domains(columns, kinds, lower, upper)
    rows, senses, rhs = (
        model.getAttr(name, constraints) for name in ("ConstrName", "Sense", "RHS")
    )
    matrix = model.getA().tocoo() if constraints else None
    return Matrices(
        *(model.ModelSense < 0, model.ObjCon, columns, cost, *domains, rows),
        *_sides(senses, rhs),
        ([], [], []) if matrix is None else (matrix.row, matrix.col, matrix.data),
    )


ADAPTERS: dict[str, Callable[[Any], Matrices]] = {
    "pyomo": _pyomo,
    "pulp": _pulp,
    "linopy": _linopy,
    "highspy": _highspy,
    "gurobipy": _gurobipy,
}
