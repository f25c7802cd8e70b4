"""Three solvers on the extensive form of a sample. Building the form is not timed."""

import time

import clarabel
import numpy as np
from scipy import sparse

from jackgap.models.highs import Status
from jackgap.models.limits import OutOfTimeError
from jackgap.models.two_stage.extensive import extensive_form


def by_highs(program, sample, method, time_limit):
    """Return HiGHS's seconds, and its value if it found one within the time limit."""
    highs = extensive_form(program, sample, np.ones(len(sample)))
    for name, value in {"solver": method, "run_crossover": "off", "time_limit": time_limit}.items():
        highs.setOptionValue(name, value)
    began = time.perf_counter()
    try:
        is_solved = highs.run() == Status.kOptimal
    except OutOfTimeError:
        is_solved = False
    value = program.sign * highs.getObjectiveValue() / len(sample)
    return time.perf_counter() - began, value if is_solved else None


def by_clarabel(program, sample, method, time_limit):
    """Return Clarabel's seconds, and its value if it found one within the time limit."""
    lp = extensive_form(program, sample, np.ones(len(sample))).getLp()
    stored, count = lp.a_matrix_, lp.num_col_
    rows = sparse.csc_array(
        (stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, count)
    )
    rows = sparse.vstack([rows, sparse.eye_array(count)]).tocsr()
    lower, upper = np.append(lp.row_lower_, lp.col_lower_), np.append(lp.row_upper_, lp.col_upper_)
    equal = lower == upper
    above, below = (~equal & np.isfinite(side) for side in (upper, lower))
    matrix = sparse.vstack([rows[equal], rows[above], -rows[below]]).tocsc()
    rhs = np.concatenate([upper[equal], upper[above], -lower[below]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(rhs) - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, time_limit
    settings.direct_solve_method, settings.max_iter = method, 1000
    costs, nothing = np.array(lp.col_cost_) / len(sample), sparse.csc_array((count, count))
    began = time.perf_counter()
    solution = clarabel.DefaultSolver(nothing, costs, matrix, rhs, cones, settings).solve()
    value = program.sign * (solution.obj_val + lp.offset_ / len(sample))
    is_solved = str(solution.status) in ("Solved", "AlmostSolved")
    return time.perf_counter() - began, value if is_solved else None


PEERS = {
    "Clarabel": (by_clarabel, "qdldl"),
    "HiGHS's simplex": (by_highs, "simplex"),
    "HiGHS's interior point": (by_highs, "ipm"),
}


def fastest(program, sample, favourite):
    """Return the fastest solver's name, seconds and value. Each stops at the best time so far."""
    best = ("none", np.inf, np.nan)
    for name in sorted(PEERS, key=lambda name: name != favourite):
        peer, method = PEERS[name]
        seconds, value = peer(program, sample, method, best[1])
        best = (name, seconds, value) if value is not None and seconds < best[1] else best
    return best
