"""The checks of a candidate that need the second stage: completing it, and giving it a recourse."""

from contextlib import suppress

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, SolveError
from jackgap.models.highs import Status
from jackgap.models.linear.program import Program
from jackgap.models.linear.randomness import Continuous, inverse_transform, support, support_size
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.extensive import extensive_form
from jackgap.precision import ROUNDING_ERROR

#: The fewest and the most scenarios that a candidate is tried on.
MIN_TRIED, MAX_TRIED = 4, 256
#: Between those, the size of their extensive form.
TRIED_SIZE = 100_000
#: A sample of up to so many large scenarios holds most of them, so all are tried and solved.
FEW_LARGE_SCENARIOS = 64
#: The most rounds of feasibility cuts that may repair a candidate's rounding.
MOST_PROJECTIONS = 50


def extreme_scenarios(program: Program) -> Floats:
    """Return all scenarios if they are few, and else some with every source at one of its ends."""
    count = int(np.clip(TRIED_SIZE // program.scenario_size, MIN_TRIED, MAX_TRIED))
    few = FEW_LARGE_SCENARIOS if program.has_large_scenarios else count
    if (support_size(program.sources) or np.inf) <= few:
        return support(program.sources)[0]
    uniforms = stream(0, Purpose.AUXILIARY, 1).random((count, len(program.sources)))
    corners = np.vstack([0 * uniforms[:1], 0 * uniforms[:1] + 1, uniforms[2:].round()])
    # A normal has no ends, and one source alone would have only two scenarios.
    is_free = [isinstance(source, Continuous) and source.normal for source in program.sources]
    is_free = np.array(is_free) | (np.arange(count)[:, None] >= 2 ** min(len(program.sources), 9))
    return inverse_transform(program.sources, np.where(is_free, uniforms, corners))


def nearest_with_recourse(program: Program, scenarios: Floats, x: Floats) -> Floats | None:
    """Project ``x``, in the 1-norm, on the decisions that have a recourse in these scenarios.

    Integer decisions stay, and an integer recourse is relaxed. Returns None if there is no such
    point.
    """
    from scipy import sparse

    highs, n1 = extensive_form(program, scenarios, np.zeros(len(scenarios))), len(x)
    count = highs.getNumCol()
    highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.zeros(count, np.uint8))
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    room = np.tile(np.where(program.integer[:n1], 0, np.inf), 2)
    highs.add_columns(np.ones(2 * n1), np.zeros(2 * n1), room)
    highs.add_rows(x, x, sparse.hstack([sparse.eye(n1, count), sparse.eye(n1), -sparse.eye(n1)]))
    is_found = highs.solve_linear()[0] == Status.kOptimal
    return np.array(highs.getSolution().col_value[:n1]) if is_found else None


def nearest_by_cuts(program: Program, scenarios: Floats, x: Floats, reach: float) -> Floats | None:
    """Do `nearest_with_recourse` by feasibility cuts. Give up past a move of ``reach``."""
    from jackgap.models.two_stage.decomposition.master import MasterProblem
    from jackgap.models.two_stage.decomposition.oracle import MeanOracle
    from jackgap.models.two_stage.decomposition.subproblems import UndecidedError

    oracle, weights, moved = MeanOracle(program, scenarios), np.ones(len(scenarios)), x
    master = MasterProblem(program, weights, oracle.cuts, oracle.feasibility_cuts, oracle.widths)
    with suppress(UndecidedError):
        for _ in range(MOST_PROJECTIONS):
            if oracle.value(oracle.new_point(moved), weights) < np.inf:
                return moved
            nearest = master.nearest(x, -ROUNDING_ERROR)
            if nearest is None or np.abs(nearest - x).max() > reach:
                return None
            moved = nearest
    raise SolveError("the feasibility cuts do not settle whether the candidate has a recourse.")


def complete_candidate(program: Program, scenarios: Floats, x: Floats) -> Floats:
    """Fill in the NaN of ``x`` with the values that are best on these scenarios."""
    highs, given = extensive_form(program, scenarios, np.ones(len(scenarios))), ~np.isnan(x)
    columns = np.flatnonzero(given).astype(np.int32)
    highs.changeColsBounds(len(columns), columns, x[given], x[given])
    # Rounding is repaired afterwards.
    highs.setOptionValue("primal_feasibility_tolerance", 1e-5)
    status, _ = highs.solve_integer() if program.integer.any() else highs.solve_linear()
    if status != Status.kOptimal:
        raise InputError("the candidate is infeasible, whatever the other shared variables are.")
    return np.where(given, x, highs.getSolution().col_value[: len(x)])
