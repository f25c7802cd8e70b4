"""The lower bound on the gap: find a challenger, and bound what it gains on the candidate.

The challenger merges the solutions of the largest SAA problems that a time budget allows. No
solution gains more than the gap, so a lower confidence bound on its gain is also a lower bound on
the gap. That bound is a paired t bound on fresh scenarios, with an allowance for the tail.

The fields of both records here are stored in the journal, under their names.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.executor import Executor, UpperBound
from jackgap.certifier.forecast import LEAST_REPLICATIONS, LEAST_SIZE, Design, confidence_level
from jackgap.certifier.pilot import STRETCH, Pilot
from jackgap.errors import InputError, JackgapError, NoRecourseError
from jackgap.models.interface import StochasticProgram
from jackgap.models.user_errors import explained
from jackgap.reducer.diagnostics import heavy_tail_warning, tail_index
from jackgap.reducer.estimates import t_quantile
from jackgap.replication.reproducibility import reproducibility_check_for
from jackgap.replication.tail import estimate_tail, influence_count
from jackgap.replication.timed_tasks import ComparisonTask, SolveTask

#: The true problem's cost is forecast from a sample with at least this share of its scenarios.
EXACT_SHARE = 1 / 16
#: The samples on which a challenger is compared with the candidate.
COMPARED_SAMPLES = 16
#: The share of one such sample's time that the largest sample of its pilot may take.
TIMED_SHARE = 0.6
#: A sample may always cost this many times what the smallest does.
OVERHEAD_MULTIPLE = 1.6
#: A comparison is suspect if its standard error is below this share of what the main run
#: predicts. Its bound is then held this many times as far below the run's gaps.
SUSPECT_ERROR, SUSPECT_MARGINS = 1 / 3, 5


class SampleSolution(NamedTuple):
    """A solution merged from ``samples`` SAA problems of ``n`` scenarios each.

    It also tells whether the true problem could be solved in the time.
    """

    x: list[float]
    n: int
    samples: int
    is_exact_in_reach: bool


def find_solution(
    executor: Executor,
    task: SolveTask,
    threads: int,
    budget: float,
    exact_by: float,
    *,
    may_fail: bool,
) -> SampleSolution:
    """Solve ever larger samples for ``budget`` seconds, and return the last ones' solution.

    The search ends early if the true problem can be solved by the moment ``exact_by``. If it
    ``may_fail``, a solution that the model knows to be infeasible is left empty.
    """
    model, pilot = executor.model, Pilot(executor, task, threads, budget, "solving")
    is_in_reach = False
    for timing in pilot.grow():
        seen = pilot.rows[:, -1].mean() / (model.support_size or np.inf)
        # A tree grows by a power of n, so a small share of n says little.
        if seen >= (EXACT_SHARE if len(pilot.timings) > 1 and model.has_linear_size else 0.5):
            # Its solve and the candidate's evaluation, with room for a forecast that is too low.
            is_in_reach = executor.now() + 2 * pilot.seconds(timing.n / seen) <= exact_by
        if is_in_reach:
            break
    try:
        x = merge_solutions(model, pilot.rows[:, :-1]).tolist()
    except NoRecourseError:
        if not may_fail:
            raise
        x = []
    return SampleSolution(x, pilot.last.n, pilot.last.samples, bool(is_in_reach))


def merge_solutions(model: StochasticProgram, solutions: Floats) -> Floats:
    """Return the solutions' mean where the problem is convex, and otherwise the nearest to it."""
    mean = solutions.mean(axis=0)
    with explained(JackgapError):
        if model.is_convex:
            with suppress(InputError):
                return model.feasible(mean)[0]
        return model.feasible(solutions[np.abs(solutions - mean).sum(axis=1).argmin()])[0]


class Comparison(NamedTuple):
    """A challenger's gain on the candidate, measured on so many fresh ``scenarios``."""

    #: The lower confidence bound on the gain. None if no comparison was made.
    limit: float | None
    standard_error: float = 0.0
    scenarios: int = 0
    is_feasible: bool = True
    #: Set if the challenger's losses have so heavy a tail that the bound is in doubt.
    warning: str | None = None

    def capped_bound(self, run: UpperBound, design: Design) -> float:
        """Cap the lower bound, in case the comparison missed a rare loss that the main run saw.

        The run draws far more scenarios, and such a loss shows in the spread of its gaps. So the
        bound is capped at their mean less t standard deviations, or five times as many if the
        comparison's own standard error is suspiciously small.
        """
        spread = run.standard_error * design.r**0.5
        expected_error = spread * (design.n / max(self.scenarios, 1)) ** 0.5
        margin = t_quantile(design.r - 1, design.confidence) * spread
        margin *= SUSPECT_MARGINS if self.standard_error < SUSPECT_ERROR * expected_error else 1
        return min(self.limit or 0.0, run.estimate - margin, run.upper)


def compare(
    executor: Executor, task: ComparisonTask, threads: int, budget: float, error_rate: float
) -> Comparison:
    """Bound the challenger's gain from below, on as many scenarios as ``budget`` seconds allow."""
    began, waves = executor.now(), -(-COMPARED_SAMPLES // threads)
    pilot = Pilot(executor, task, threads, budget / 2, "timing a test")
    for _ in pilot.grow(TIMED_SHARE * budget / waves):
        if not np.isfinite(pilot.rows).all():
            return Comparison(None, is_feasible=False)
    left, n = max(began + budget - executor.now(), budget / 2), LEAST_SIZE
    # Below the second of these, a smaller sample would be no cheaper.
    affordable = max(left / waves, OVERHEAD_MULTIPLE * pilot.overhead)
    while 2 * n <= pilot.largest_size and pilot.seconds(2 * n) <= affordable:
        n *= 2
    each = pilot.seconds(n)
    if each * -(-LEAST_REPLICATIONS // threads) > STRETCH * budget:
        return Comparison(None)
    most = 2 * max(COMPARED_SAMPLES, threads)
    count = max(LEAST_REPLICATIONS, min(threads * int(left / each), most))
    # Its samples are not those that were timed, whose values may have steered the timing.
    task = replace(task, n=n, seed=task.seed + 1, influences=influence_count(n, count))
    if executor.is_remote():
        task = replace(task, check=reproducibility_check_for(executor.model))
    rows = executor.run(task, count, each, "testing a better solution")
    if not np.isfinite(gains := rows[:, 0]).all():
        return Comparison(None, is_feasible=False)
    level = float(confidence_level(error_rate, task.scheme, 0))
    standard_error, tail = gains.std(ddof=1) / count**0.5, estimate_tail(rows[None, :, 1:-1])
    (for_tail,) = tail.allowance(standard_error, level)
    bound = gains.mean() - t_quantile(count - 1, level) * standard_error - for_tail
    warning = None
    if for_tail and tail.is_heavy(n * count)[0]:
        warning = heavy_tail_warning(tail_index(tail.shape[0]), "the better solution's", "lower")
    return Comparison(float(bound), float(standard_error), n * count, warning=warning)
