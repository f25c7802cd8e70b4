"""Support for the solvers that cvxpy reaches beside Clarabel and HiGHS: SCIP, Gurobi and others.

It chooses one, sets its tolerances, and reads its bound on an integer program.
"""

from functools import cache
from typing import Any

import numpy as np

from jackgap.errors import InputError, suggestion
from jackgap.models.base import SolverOptions

OURS = ("auto", "clarabel", "highs")
#: In order of preference, for integer programs that are not linear.
NONLINEAR_INTEGER = ("SCIP", "GUROBI", "CPLEX", "MOSEK", "XPRESS", "COPT")
PACKAGES = {"SCIP": "pyscipopt", "GUROBI": "gurobipy", "CPLEX": "cplex", "MOSEK": "mosek"}
#: The solvers that take a time limit, and give their bound when it stops them.
STOPPABLE = ("SCIP", "GUROBI", "CPLEX")
#: The relative gap at which most integer solvers stop, unless they are told otherwise.
USUAL_GAP = 1e-4


def options_for(solver: str, choice: SolverOptions, *, is_integer: bool) -> dict[str, Any]:
    """Return a solver's settings: one thread, tight tolerances, the time limit and the MIP gap."""
    limit, gap = choice.time_limit or 1e20, choice.mip_gap
    tight = {"eps_abs": 1e-9, "eps_rel": 1e-9}
    gurobi = dict.fromkeys(("FeasibilityTol", "OptimalityTol", "BarConvTol", "IntFeasTol"), 1e-9)
    gurobi |= {"BarQCPConvTol": 1e-8, "MIPGap": gap, "MIPGapAbs": 0.0}
    cplex = {"mip.tolerances.mipgap": gap, "mip.tolerances.absmipgap": 0.0}
    scip = {"numerics/feastol": 1e-8, "limits/gap": gap, "limits/time": limit}
    scipy = {"mip_rel_gap": gap} if is_integer else {}
    settings: dict[str, dict[str, Any]] = {
        "SCS": tight,
        "OSQP": tight | {"max_iter": 100_000},
        "SCIPY": {"scipy_options": {"method": "highs", **scipy}},
        "SCIP": {"scip_params": scip},
        "GUROBI": gurobi | {"Threads": 1, "TimeLimit": limit},
        "CPLEX": {"cplex_params": {"threads": 1, "timelimit": limit, **cplex}},
    }
    return {"solver": solver, **settings.get(solver, {})}


def slack_of(problem: Any, solver: str, choice: SolverOptions) -> float:
    """Return the distance from an integer solution's value to the solver's bound."""
    stats = problem.solver_stats.extra_stats
    if solver == "HIGHS":
        return abs(stats.objective_function_value - stats.mip_dual_bound)
    if solver == "SCIP":
        return abs(stats["model"].getPrimalbound() - stats["model"].getDualbound())
    if solver == "GUROBI":
        return abs(stats.ObjVal - stats.ObjBound)
    if solver == "CPLEX" and stats:
        return abs(stats.solution.get_objective_value() - stats.solution.MIP.get_best_objective())
    if problem.status != "optimal":
        return float("inf")
    gap = choice.mip_gap if solver in ("SCIPY", "CPLEX") else USUAL_GAP
    return gap and gap * max(1.0, abs(_solvers_value(problem, solver)))


def _solvers_value(problem: Any, solver: str) -> float:
    """Return the value that a solver measures its relative gap by, which lacks the constant."""
    import cvxpy as cp

    _, _, inverses = problem.get_problem_data(solver)
    minimised = -problem.value if isinstance(problem.objective, cp.Maximize) else problem.value
    return float(minimised - np.sum(inverses[-1][cp.settings.OFFSET]))


def is_linear(problem: Any) -> bool:
    """Tell whether a problem is piecewise linear, so that HiGHS can take it."""
    kinds = ("Inequality", "Equality", "NonNeg", "Zero")
    has_cones = any(type(part).__name__ not in kinds for part in problem.constraints)
    sides = (side for part in [problem.objective, *problem.constraints] for side in part.args)
    return not has_cones and all(side.is_pwl() for side in sides)


@cache
def _installed() -> list[str]:
    """List cvxpy's installed solvers, once: it tries to import every one whenever it is asked."""
    import cvxpy as cp

    return list(cp.installed_solvers())


def chosen(problem: Any, choice: SolverOptions) -> str | None:
    """Return cvxpy's name of the solver to try first, or None if that is Clarabel or HiGHS."""
    if choice.solver not in OURS:
        return choice.solver.upper()
    if not problem.is_mixed_integer() or is_linear(problem):
        return None
    if able := [name for name in NONLINEAR_INTEGER if name in _installed()]:
        return able[0]
    raise InputError(
        "HiGHS takes only linear integer programs, and no solver for others is installed. Install "
        "SCIP with `pip install pyscipopt`."
    )


def check_takes(problem: Any, solver: str, choice: SolverOptions) -> None:
    """Refuse a solver that is not installed, or that cannot take this problem or the time limit."""
    import cvxpy as cp

    if solver not in _installed():
        installed = [name.lower() for name in _installed()]
        hint = suggestion(solver.lower(), ["auto", *installed])
        package = f" It comes with the package {PACKAGES[solver]}." if solver in PACKAGES else ""
        raise InputError(f"--solver: cvxpy has no {solver.lower()!r} installed.{package} {hint}")
    if choice.time_limit and solver not in STOPPABLE:
        raise InputError(f"--time-limit cannot be passed to {solver}. Leave it out.")
    try:
        problem.get_problem_data(solver)
    except cp.SolverError as error:
        raise InputError(f"--solver {solver.lower()} cannot take this problem: {error}") from None
