"""The gap from the true problem: exact, or between two certain bounds if its solve is stopped."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.challenger import SampleSolution
from jackgap.errors import JackgapError, NoRecourseError, TruthUnknownError
from jackgap.jobs.solver_display import showing_solver_progress
from jackgap.jobs.true_gap import gap_between
from jackgap.models.interface import StochasticProgram
from jackgap.models.limits import OutOfTimeError, current_limits, limited
from jackgap.models.user_errors import explained
from jackgap.precision import resolution


class TrueProblemGap(NamedTuple):
    """The ``gap`` of the solution ``x``, which may be too high by up to ``slack``.

    Its fields are stored in the journal, under their names.
    """

    x: list[float]
    #: The optimal solution, or the best that was found, if that is better than ``x``.
    better: list[float] | None
    gap: float
    value: float
    #: Whether ``x`` solves a sample, since the model knows only its optimal value.
    is_sampled: bool
    slack: float = 0.0
    #: The part of that by which ``value`` may be worse than the true value of ``x``.
    value_slack: float = 0.0
    #: Where ``x`` came from if it ``is_sampled``, as a `SampleSolution`.
    origin: list[Any] | None = None


def solve_true_problem(
    model: StochasticProgram,
    candidate: Floats | None,
    found: SampleSolution | None,
    search: Callable[[], SampleSolution],
    *,
    soft: float,
    hard: float,
    quiet: bool,
) -> TrueProblemGap | None:
    """Solve it in so many seconds, from the ``candidate`` or else a solution that was ``found``.

    If there is neither, and the model knows only its optimal value, ``search`` finds a solution.
    Returns None if the model cannot, or if nothing was proven in the time.
    """
    try:
        with (
            explained(JackgapError),
            showing_solver_progress(quiet=quiet),
            limited(soft=soft, hard=hard),
        ):
            return _solve(model, candidate, found, search)
    except (TruthUnknownError, OutOfTimeError):
        return None


def _solve(
    model: StochasticProgram,
    candidate: Floats | None,
    found: SampleSolution | None,
    search: Callable[[], SampleSolution],
) -> TrueProblemGap | None:
    limits, sign = current_limits(), -1 if model.maximise else 1
    try:
        value, optimum = model.exact_optimum_from(np.array(found.x) if found else candidate)
    except NoRecourseError:
        if not found:
            raise
        value, optimum = model.exact_optimum_from(None)
    precision = resolution(model.tolerance, optimum.value)
    # A slack that --time-limit or --mip-gap has left need not be any tighter than sampling.
    if optimum.slack > precision and not limits.is_late:
        return None
    best = None if np.isnan(optimum.x).any() else model.feasible(optimum.x)[0]
    origin = (found or search()) if candidate is None and best is None else None
    x = next(x for x in (candidate, best, np.array(origin.x if origin else [])) if x is not None)
    if not x.size:
        return None
    if x is best and (model.is_two_stage or model.integer_names or optimum.slack):
        value = optimum.value + sign * optimum.slack
    elif x is best or value is None:
        value = model.exact_value(x)
    gap = gap_between(model, value, optimum.value)
    value_slack = 0.0 if x is best else limits.log.evaluation_slack
    slack = min(gap, optimum.slack + value_slack) * (optimum.slack + value_slack > precision)
    is_beaten = gap - slack > precision and x is not best
    better = best.tolist() if is_beaten and best is not None else None
    figures = float(gap), float(value), bool(origin), float(slack), float(value_slack)
    return TrueProblemGap(x.tolist(), better, *figures, origin and list(origin))
