"""The best solution that some time can find, and what it gains on the candidate."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.forecast import LEAST_REPLICATIONS, LEAST_SIZE, Design, level_of
from jackgap.certifier.lab import Lab, Limit
from jackgap.certifier.ladder import STRETCH, Ladder
from jackgap.errors import InputError, JackgapError, NoRecourseError
from jackgap.models.base import Model
from jackgap.models.staged import Staged
from jackgap.models.user_errors import explained
from jackgap.reducer.cautions import heavy_tail, tail_index
from jackgap.reducer.estimates import t_quantile
from jackgap.replication.errands import Gain, Solve
from jackgap.replication.proof import proof_if_needed
from jackgap.replication.tail import estimate_tail, influence_count

#: The true problem is forecast from a sample that holds at least this share of its scenarios.
EXACT_SHARE = 1 / 16
#: The samples of a test, and the share of one's time that the largest timed sample may take.
TEST_SAMPLES, TIMED_SHARE = 16, 0.6
#: A sample may always cost this many times what the smallest does.
NEARLY_FREE = 1.6
#: A test is too quiet with this share of the standard error that the run leads one to expect,
#: and is then held this many times as far below the run's gaps.
QUIET, QUIET_MARGINS = 1 / 3, 5


class Solved(NamedTuple):
    """A solution from some samples of ``n``, and whether the true problem is within reach."""

    x: list[float]
    n: int
    samples: int
    is_exact_in_reach: bool


def solved(
    lab: Lab, solve: Solve, threads: int, allowance: float, exact_by: float, *, may_fail: bool
) -> Solved:
    """The search ends early if the true problem can be solved by the moment ``exact_by``.

    If it ``may_fail``, a solution that the model knows to be infeasible is left empty.
    """
    ladder, scenarios = Ladder(lab, solve, threads, allowance, "solving"), lab.model.exact_scenarios
    is_in_reach = False
    for rung in ladder.climb():
        seen = ladder.rows[:, -1].mean() / (scenarios or np.inf)
        # A tree grows by a power of n, so a small share of n says little.
        is_telling = len(ladder.rungs) > 1 and not isinstance(lab.model, Staged)
        if seen >= (EXACT_SHARE if is_telling else 0.5):
            # Its solve and the candidate's evaluation, with room for a forecast that is too low.
            is_in_reach = lab.now() + 2 * ladder.seconds(rung.n / seen) <= exact_by
        if is_in_reach:
            break
    try:
        x = _merged(lab.model, ladder.rows[:, :-1]).tolist()
    except NoRecourseError:
        if not may_fail:
            raise
        x = []
    return Solved(x, ladder.top.n, ladder.top.samples, bool(is_in_reach))


def _merged(model: Model, solutions: Floats) -> Floats:
    """Their mean where the problem is convex, and otherwise the most typical of them."""
    mean = solutions.mean(axis=0)
    with explained(JackgapError):
        if model.mixes_solutions:
            with suppress(InputError):
                return model.feasible(mean)[0]
        return model.feasible(solutions[np.abs(solutions - mean).sum(axis=1).argmin()])[0]


class Tested(NamedTuple):
    """A lower limit on a rival's gain, from so many fresh scenarios. It is None without a test."""

    limit: float | None
    standard_error: float = 0.0
    scenarios: int = 0
    is_feasible: bool = True
    #: Set if the rival's own losses have so heavy a tail that the limit is in doubt.
    warning: str | None = None

    def beside(self, run: Limit, design: Design) -> float:
        """The limit, as far as the run bears it out.

        A test that misses a rare loss flatters the rival. The run draws far more scenarios, and
        such a loss shows in the spread of its gaps. So the limit is kept below nearly all of
        those, and far below them if the test is much quieter than they are.
        """
        spread = run.standard_error * design.r**0.5
        usual = spread * (design.n / max(self.scenarios, 1)) ** 0.5
        margin = t_quantile(design.r - 1, design.confidence) * spread
        margin *= QUIET_MARGINS if self.standard_error < QUIET * usual else 1
        return min(self.limit or 0.0, run.estimate - margin, run.upper)


def tested(lab: Lab, gain: Gain, threads: int, allowance: float, error: float) -> Tested:
    began, waves = lab.now(), -(-TEST_SAMPLES // threads)
    ladder = Ladder(lab, gain, threads, allowance / 2, "timing a test")
    for _ in ladder.climb(TIMED_SHARE * allowance / waves):
        if not np.isfinite(ladder.rows).all():
            return Tested(None, is_feasible=False)
    left, n = max(began + allowance - lab.now(), allowance / 2), LEAST_SIZE
    # Below the second of these, a smaller sample would be no cheaper.
    affordable = max(left / waves, NEARLY_FREE * ladder.overhead)
    while 2 * n <= ladder.most and ladder.seconds(2 * n) <= affordable:
        n *= 2
    each = ladder.seconds(n)
    if each * -(-LEAST_REPLICATIONS // threads) > STRETCH * allowance:
        return Tested(None)
    count = max(LEAST_REPLICATIONS, min(threads * int(left / each), 2 * max(TEST_SAMPLES, threads)))
    # Its samples are not those that were timed, whose values may have steered the timing.
    final = replace(gain, n=n, seed=gain.seed + 1, influences=influence_count(n, count))
    if lab.is_remote():
        final = replace(final, proof=proof_if_needed(lab.model))
    rows = lab.run(final, count, each, "testing a better solution")
    if not np.isfinite(gains := rows[:, 0]).all():
        return Tested(None, is_feasible=False)
    level, standard_error = float(level_of(error, gain.sampling, 0)), gains.std(ddof=1) / count**0.5
    tail = estimate_tail(rows[None, :, 1:-1])
    (for_tail,) = tail.allowance(standard_error, level)
    limit = gains.mean() - t_quantile(count - 1, level) * standard_error - for_tail
    warning = None
    if for_tail and tail.is_heavy(n * count)[0]:
        warning = heavy_tail(tail_index(tail.shape[0]), "the better solution's", "lower")
    return Tested(float(limit), float(standard_error), n * count, warning=warning)
