"""Learn the structure of a user's cvxpy problem by building it for a few small samples.

The variables that do not grow with the sample are the first stage, and the rest are recourse.
"""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, SolveError, suggestion
from jackgap.models.base import SolverOptions
from jackgap.models.convex import other_solvers, solving
from jackgap.precision import solver_error

#: Two sizes that show the structure, unlikely to be a decision's, and one that shows the scale.
PROBE_SIZES = (7, 11, 40)
#: Solvers' tolerances are absolute, so an objective below this is scaled up.
SMALL_OBJECTIVE = 0.01


@dataclass(frozen=True)
class Structure:
    """What is known of a cvxpy model, whatever its sample."""

    #: The first-stage variables, by name.
    shapes: dict[str, tuple[int, ...]]
    maximise: bool
    is_integer: bool
    has_recourse: bool
    #: What the objective is multiplied by for the solver.
    scale: float
    takes_parameter: bool
    #: The cvxpy solver to try first, unless that is Clarabel or HiGHS.
    other_solver: str | None


def brief(part: Any) -> str:
    """Shorten a cvxpy expression or constraint for a message."""
    text = " ".join(str(part).split())
    return text if len(text) <= 120 else f"{text[:60]} ... {text[-50:]}"


def scaled(problem: Any, scale: float) -> Any:
    """Return the problem with its objective multiplied by ``scale``."""
    return problem if scale == 1 else type(problem)(scale * problem.objective, problem.constraints)


def structure_of(
    build: Callable[[Any], Any],
    samples: Sequence[Floats],
    decisions: Sequence[str] | None,
    solver: SolverOptions,
) -> Structure:
    """Learn the structure from samples of the `PROBE_SIZES`, and check the solver on them."""
    small, larger, largest = (checked(build(sample)) for sample in samples)
    shapes = _first_stage(small, larger, decisions)
    if other := other_solvers.chosen(small, solver):
        other_solvers.check_takes(small, other, solver)
    goes_to_highs = not other and (small.is_mixed_integer() or solver.solver == "highs")
    if goes_to_highs and (lost := solving.entry_lost_by_highs(largest)):
        raise InputError(
            f"a constraint has a coefficient of size {lost:g}, and HiGHS takes only those between "
            "1e-9 and 1e15. Change the units of its variable."
        )
    scale = _scale(largest, solver)
    if solver.solver not in other_solvers.OURS and not small.is_mixed_integer():
        _check_agrees([scaled(problem, scale) for problem in (small, larger, largest)], solver)
    return Structure(
        other_solver=other,
        shapes=shapes,
        maximise=type(small.objective).__name__ == "Maximize",
        is_integer=small.is_mixed_integer(),
        has_recourse=len(small.variables()) > len(shapes),
        scale=scale,
        takes_parameter=_takes_parameter(
            lambda rows: scaled(build(rows), scale), samples[0], solver
        ),
    )


def _check_agrees(problems: list[Any], solver: SolverOptions) -> None:
    """Refuse a solver whose values differ from ours, since we cannot set every one's tolerances."""
    for problem in problems:
        value = solving.solve(problem, solver).value
        expected = solving.solve(problem, SolverOptions()).value
        if abs(value - expected) > solver_error(1e-6, expected):
            raise InputError(
                f"--solver {solver.solver} is too coarse for a bound: it gives {value:.10g} on a "
                f"small sample whose optimal value is {expected:.10g}. Use another."
            )


def checked(problem: Any) -> Any:
    """Return what the user's function built, if it is a convex cvxpy problem."""
    import cvxpy as cp

    if not isinstance(problem, cp.Problem):
        raise InputError(
            f"the model's problem function returns {type(problem).__name__}, not a cvxpy.Problem."
        )
    for index, part in enumerate([problem.objective, *problem.constraints]):
        if not part.is_dcp():
            which = f"constraint {index}" if index else "its objective"
            raise InputError(
                f"the problem is not convex by cvxpy's rules: see {which}, {brief(part)}. A local "
                "optimum would give a wrong bound."
            )
    return problem


def _first_stage(small: Any, larger: Any, decisions: Sequence[str] | None) -> dict[str, Any]:
    """Return the shapes of the first-stage variables: those that do not grow with the sample."""
    before, after = ({v.name(): v.shape for v in p.variables()} for p in (small, larger))
    uses = Counter(variable.name() for variable in larger.variables())
    steady = [name for name in before if after.get(name) == before[name] and uses[name] == 1]
    for name in decisions or ():
        if name not in steady:
            raise InputError(
                f"the problem has no single variable {name!r} of a fixed shape. "
                f"{suggestion(name, steady)}"
            )
    # If s7 appears with the eighth scenario, then s0 belongs to the first.
    numbered = {re.sub(r"\d+", "#", name) for name in after.keys() - before.keys()}
    chosen = decisions or [name for name in steady if re.sub(r"\d+", "#", name) not in numbered]
    if not chosen:
        raise InputError(
            "give each first-stage variable a name of its own: cp.Variable(3, name='x')."
        )
    # Recourse grows in proportion to the sample. Anything left over is shared by the scenarios.
    few, many = (
        sum(v.size for v in p.variables() if v.name() not in chosen) for p in (small, larger)
    )
    if few * PROBE_SIZES[1] != many * PROBE_SIZES[0]:
        raise InputError(
            "a variable that all scenarios share, such as a CVaR threshold, is a first-stage "
            "decision. Give it a name of its own, and list it in `decisions` if you give that."
        )
    return {name: before[name] for name in chosen}


def _scale(problem: Any, solver: SolverOptions) -> float:
    """Choose the factor by which a small objective is scaled up for the solver.

    A small value that survives being scaled up is the objective's size; noise does not.
    """
    if abs(solving.solve(problem, solver).value) >= SMALL_OBJECTIVE:
        return 1.0
    with suppress(SolveError):
        for scale in 10.0 ** np.arange(2, 13, 2):
            value = solving.solve(scaled(problem, scale), solver).value
            if abs(value) >= SMALL_OBJECTIVE:
                again = solving.solve(scaled(problem, 7 * scale), solver).value
                return float(scale) if abs(again / 7 - value) <= 1e-4 * abs(value) else 1.0
    return 1.0


def _takes_parameter(build: Callable[[Any], Any], sample: Floats, solver: SolverOptions) -> bool:
    """Tell whether the sample can be a cvxpy parameter. NumPy code may fail on one, or err."""
    expected = solving.solve(build(sample), solver).value
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            problem = solving.Problems(build).on(sample)
            if len(problem.parameters()) != 1 or not problem.is_dpp():
                return False
        value = solving.solve(problem, solver).value
    except Exception:
        return False
    return bool(abs(value - expected) <= solver_error(1e-6, expected))
