"""Solve cvxpy problems, falling back from solver to solver, and accept no answer unchecked."""

import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.models.base import SolverOptions
from jackgap.models.convex import other_solvers
from jackgap.models.highs_threads import ONE_THREAD, reset_thread_pool
from jackgap.models.limits import current_limits
from jackgap.precision import INTEGER_TOLERANCES, allowance

#: cvxpy keeps global state while it builds and solves, so threads take turns.
LOCK = threading.RLock()
#: Past this many numbers in a sample, a parameterised problem is slower than a new one.
MAX_PARAMETER_SIZE = 20_000
MAX_KEPT_PROBLEMS = 8
#: How far a solution may break a constraint, relative to the size of its terms.
FEASIBILITY = 1e-7

_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
#: Clarabel stalls on some cones with its long steps, and on others with its scaling.
_VARIATIONS: list[dict[str, Any]] = [
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.9, "equilibrate_enable": False},
]
CLARABEL = [{"solver": "CLARABEL", "max_threads": 1, **variation} for variation in _VARIATIONS]
TIGHT_CLARABEL = [options | _TIGHT for options in CLARABEL]
FINE_CLARABEL = CLARABEL[0] | dict.fromkeys(_TIGHT, 1e-9)
#: What each solver calls its time limit.
TIME_LIMITS = {"CLARABEL": "time_limit", "HIGHS": "time_limit", "SCS": "time_limit_secs"}
SCS = {"solver": "SCS", "eps_abs": 1e-9, "eps_rel": 1e-9}


class Problems:
    """A cache of cvxpy problems: one for each shape of sample, with the sample as its parameter."""

    def __init__(self, build: Callable[[Any], Any], *, parameterised: bool = True) -> None:
        self._build, self._parameterised = build, parameterised
        self._kept: dict[tuple[int, ...], tuple[Any, Any]] = {}

    def on(self, sample: Floats) -> Any:
        """Return the problem for this sample."""
        import cvxpy as cp

        if not self._parameterised or sample.size > MAX_PARAMETER_SIZE:
            return self._build(sample)
        if sample.shape not in self._kept:
            if len(self._kept) >= MAX_KEPT_PROBLEMS:
                del self._kept[next(iter(self._kept))]
            parameter = cp.Parameter(sample.shape)
            self._kept[sample.shape] = parameter, self._build(parameter)
        parameter, problem = self._kept[sample.shape]
        parameter.value = sample
        return problem


def _run(problem: Any, options: dict[str, Any]) -> None:
    if options["solver"] == "HIGHS":
        reset_thread_pool()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # A warm start would make the answer depend on what this worker solved before.
        problem.solve(warm_start=False, **options)


def attempt(problem: Any, options: dict[str, Any]) -> str:
    """Run one solver, and return its status. Beware: "optimal_inaccurate" may be off by 5e-5.

    It proves no bound before it ends, so only the hard deadline stops it.
    """
    import cvxpy as cp

    limits = current_limits()
    if (seconds := limits.seconds_left()) < math.inf and options["solver"] in TIME_LIMITS:
        options = options | {TIME_LIMITS[options["solver"]]: seconds}
    try:
        _run(problem, options)
        status = str(problem.status)
    except cp.SolverError:
        status = "failed"
    if status != "optimal":
        limits.check()
    return status


@dataclass(frozen=True)
class SolveOutcome:
    """The outcome of a cvxpy solve: the solution's value, and how much better the bound is."""

    value: float
    slack: float
    retries: int


class NoOptimumError(SolveError):
    """The problem is infeasible or unbounded."""


def solve(problem: Any, choice: SolverOptions, *, tight: bool = False) -> SolveOutcome:
    """Solve, trying other settings and other solvers until one meets its tolerance."""
    highs: dict[str, Any] = {"solver": "HIGHS", **ONE_THREAD}
    solver = choice.solver
    other = other_solvers.chosen(problem, choice)
    if problem.is_mixed_integer() and other:
        solved = _solve_integer(problem, {"solver": other}, choice)
        if not _holds_when_rounded(problem):
            raise SolveError(
                f'{other} returns a point that is not feasible. Use a smaller "big M".'
            )
        return solved
    if problem.is_mixed_integer():
        gaps = {"mip_rel_gap": choice.mip_gap, "mip_abs_gap": current_limits().gap}
        for retries, tolerance in enumerate(INTEGER_TOLERANCES):
            options = highs | gaps | {"mip_feasibility_tolerance": tolerance}
            solved = _solve_integer(problem, options, choice)
            if _holds_when_rounded(problem):
                return replace(solved, retries=min(retries, 1))
        raise SolveError('HiGHS takes a fraction for an integer. Use a smaller "big M".')
    if other:
        status = attempt(problem, other_solvers.options_for(other, choice, is_integer=False))
        if status == "optimal" and _is_feasible(problem, FEASIBILITY / 10):
            return SolveOutcome(float(problem.value), 0.0, 0)
        return replace(solve(problem, SolverOptions(), tight=tight), retries=1)
    first = [highs] if solver == "highs" else [TIGHT_CLARABEL[0] if tight else FINE_CLARABEL]
    verdicts: dict[str, str] = {}
    for tries, options in enumerate([*first, *CLARABEL, highs, SCS]):
        if tries and options is highs and entry_lost_by_highs(problem):
            continue
        verdicts[str(options["solver"])] = outcome = attempt(problem, options)
        if outcome == "optimal":
            # Clarabel's default tolerance is the one that we promise, so reaching it is no retry.
            return SolveOutcome(float(problem.value), 0.0, int(tries > (solver != "highs")))
        # One solver's verdict of infeasibility may be numerical trouble; two solvers are believed.
        for verdict in ("infeasible", "unbounded"):
            if list(verdicts.values()).count(verdict) > 1:
                raise NoOptimumError(f"a sample problem is {verdict}")
    raise SolveError(
        f"no solver met its tolerance (Clarabel: {verdicts['CLARABEL']}). Rescale the model so "
        "that its numbers are nearer to 1."
    )


def entry_lost_by_highs(problem: Any) -> float | None:
    """Find a coefficient that HiGHS would drop or reject, unless it is a mere rounding error."""
    import cvxpy as cp

    try:
        data, _, _ = problem.get_problem_data(cp.HIGHS)
    except cp.SolverError:
        return None
    matrices = [data[key] for key in ("A", "F") if data.get(key) is not None]
    sizes = np.abs(np.concatenate([np.empty(0), *(matrix.tocoo().data for matrix in matrices)]))
    lost = sizes[((sizes > 1e-15 * sizes.max(initial=0)) & (sizes <= 1e-9)) | (sizes >= 1e15)]
    return float(lost.max()) if len(lost) else None


def size_of(constraint: Any) -> float:
    """Return the size of a constraint's terms, by which its violation is measured."""
    return max(float(np.max(np.abs(side.value), initial=0)) for side in constraint.args)


def _is_feasible(problem: Any, tolerance: float) -> bool:
    excesses = ((c, np.max(c.violation(), initial=0)) for c in problem.constraints)
    return all(not e or e <= allowance(tolerance, size_of(c)) for c, e in excesses)


def _holds_when_rounded(problem: Any) -> bool:
    """Round the integer variables, and tell whether the solution is still feasible.

    A solver takes a number within its tolerance of 0 for 0, which a "big M" makes much of.
    """
    for variable in problem.variables():
        variable.save_value(variable.project(variable.value))
    return _is_feasible(problem, INTEGER_TOLERANCES[0])


def _solve_integer(problem: Any, options: dict[str, Any], choice: SolverOptions) -> SolveOutcome:
    """Solve a mixed-integer problem until its end, or a time limit at which it has a bound."""
    limits, solver = current_limits(), options["solver"]
    can_stop = solver in ("HIGHS", *other_solvers.STOPPABLE)
    for seconds in limits.attempts():
        is_ours = can_stop and seconds < (choice.time_limit or math.inf)
        timed, began = replace(choice, time_limit=seconds) if is_ours else choice, perf_counter()
        try:
            solved = _branch_and_bound(problem, options, timed)
        except SolveError:
            if is_ours and perf_counter() - began >= seconds:
                continue
            raise
        limits.log.was_stopped |= problem.status != "optimal"
        break
    return solved


def _branch_and_bound(problem: Any, options: dict[str, Any], choice: SolverOptions) -> SolveOutcome:
    import cvxpy as cp

    solver = options["solver"]
    name = "HiGHS" if solver == "HIGHS" else solver
    if solver != "HIGHS":
        options = other_solvers.options_for(solver, choice, is_integer=True)
    elif choice.time_limit:
        options = options | {"time_limit": choice.time_limit}
    try:
        _run(problem, options)
    except cp.SolverError as error:
        raise SolveError(f"{name} says: {error}") from error
    if problem.status in cp.settings.INF_OR_UNB:
        raise NoOptimumError(f"a sample problem is {problem.status.replace('_', ' ')}")
    # SCIP calls a solve inaccurate when a limit stops it. Its bound holds all the same.
    is_stopped = name == "SCIP" and problem.status == cp.OPTIMAL_INACCURATE
    if problem.status not in (cp.OPTIMAL, cp.USER_LIMIT) and not is_stopped:
        raise SolveError(f"{name} ends a sample problem as {problem.status.replace('_', ' ')}.")
    if not (slack := other_solvers.slack_of(problem, solver, choice)) < 1e19:
        raise SolveError(f"{name} stopped without a solution and a bound. Raise --time-limit.")
    return SolveOutcome(float(problem.value), slack, 0)
