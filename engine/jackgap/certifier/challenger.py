"""The lower bound on the gap: find a challenger, and bound what it gains on the candidate.

The challenger merges the solutions of a round's SAA problems. No solution gains more than the gap,
so a lower confidence bound on its gain is also a lower bound on the gap. That bound is a paired t
bound on fresh scenarios, with an allowance for the tail.

The fields of both records here are stored in the journal, under their names.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.design import LEAST_REPLICATIONS, Design, confidence_level
from jackgap.certifier.executor import Executor
from jackgap.certifier.pilot import Pilot
from jackgap.errors import InputError, JackgapError, NoRecourseError, counted
from jackgap.models.interface import StochasticProgram
from jackgap.models.user_errors import explained
from jackgap.notes import Note
from jackgap.reducer.diagnostics import heavy_tail_warning, tail_index
from jackgap.reducer.estimates import t_quantile
from jackgap.replication.sample_tasks import ComparisonTask, SolveTask
from jackgap.replication.schemes import Scheme
from jackgap.replication.tail import estimate_tail, influence_count, tail_of
from jackgap.results import Assessment

#: A search solves a sample on each thread, up to this many.
MOST_SOLVED = 32
#: A comparison takes up to this many samples for each that it must take.
MORE_SAMPLES = 3
#: A comparison is suspect if its standard error is below this share of what the run predicts. Its
#: bound is then held this many times as far below the run's gaps.
SUSPECT_ERROR, SUSPECT_MARGINS = 1 / 3, 5


class SampleSolution(NamedTuple):
    """A solution merged from ``samples`` SAA problems of ``n`` scenarios each.

    It is empty if the model knows it to be infeasible.
    """

    x: list[float]
    n: int
    samples: int

    @classmethod
    def merging(cls, model: StochasticProgram, solutions: Floats, n: int) -> Self | None:
        """Merge those of the solutions that are known. None if there are none."""
        if not (solutions := solutions[np.isfinite(solutions).all(axis=1)]).size:
            return None
        try:
            return cls(merge_solutions(model, solutions).tolist(), n, len(solutions))
        except NoRecourseError:
            return cls([], n, len(solutions))

    def origin(self, model: StochasticProgram) -> Note:
        """Say where this solution came from, which stands in for a candidate."""
        is_mean = self.samples > 1 and model.is_convex
        how = f"is the mean solution of {self.samples:,} samples" if is_mean else "solves a sample"
        size = counted(self.n, "scenario")
        return Note("candidate", f"No candidate was given, so this one {how} of {size}.")

    def why_it_fails(self, error: NoRecourseError) -> str:
        is_wrapped = isinstance(error.__cause__, NoRecourseError)
        return (
            f"the solution that was found from {counted(self.n, 'scenario')} fails on another. If "
            f"the outcomes are few, more --time may find one that does not. With it as the "
            f"candidate, this is the fault: {error.__cause__ if is_wrapped else error}"
        )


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

    def yields_to(self, earlier: Self) -> bool:
        """Tell whether an earlier comparison stands, as one that was larger and showed more."""
        is_weaker = self.limit is None or self.limit < (earlier.limit or 0.0)
        return (
            self.is_feasible
            and is_weaker
            and self.limit != 0
            and self.scenarios < earlier.scenarios
        )

    def capped_bound(self, run: Assessment, design: Design) -> float:
        """Cap the lower bound, in case the comparison missed a rare loss that the run saw.

        Such a loss shows in the spread of the run's gaps. So if the run drew more scenarios, the
        bound is capped at their mean less t standard deviations, or five times as many if the
        comparison's own standard error is suspiciously small.
        """
        plain, bound = run.estimators["mrp"], min(self.limit or 0.0, run.upper or 0.0)
        spread = plain.standard_error * design.r**0.5
        expected_error = spread * (design.n / max(self.scenarios, 1)) ** 0.5
        if self.scenarios >= design.scenarios:
            return bound
        is_suspect = self.standard_error < SUSPECT_ERROR * expected_error
        margin = t_quantile(design.r - 1, design.confidence) * spread
        return min(bound, plain.estimate - margin * (SUSPECT_MARGINS if is_suspect else 1))

    def explanation(self, challenger: SampleSolution, lower: float) -> str:
        """Say where the ``lower`` bound came from, or why it is 0."""
        size = counted(challenger.n, "scenario")
        solution = f"the solution that was found from {size}"
        if not self.is_feasible:
            return f"The lower bound is 0, since {solution} has no feasible recourse in others."
        if self.limit is None:
            return f"The lower bound is 0, since there was no time to test {solution}."
        if not self.scenarios:
            return f"The lower bound is 0, since {solution} is the candidate itself."
        fresh = f"{self.scenarios:,} fresh scenarios"
        if not lower and self.limit > 0:
            return (
                f"The lower bound is 0. On {fresh}, {solution} seemed to gain {self.limit:.2g} or "
                "more, but the run's values vary so much that these may have missed a loss."
            )
        if not lower:
            return f"The lower bound is 0, since {solution} is not clearly better on {fresh}."
        return (
            f"The better solution was found from {size}. The lower bound is "
            f"the least that it gains on {fresh}, and it is known to be feasible only in those."
        )


class Challenger:
    """Finds solutions and tests them, each time on samples as large as its seconds allow."""

    def __init__(self, executor: Executor, scheme: Scheme) -> None:
        self._executor, self._model, self._scheme = executor, executor.model, scheme
        self._solving = Pilot(executor, scheme, "solving", is_linear=self._model.has_linear_cost)
        is_linear = self._model.has_linear_size
        self._testing = Pilot(executor, scheme, "timing a test", is_linear=is_linear)

    def find(self, seed: int, seconds: float) -> SampleSolution:
        """Solve a sample on each thread, and merge their solutions."""
        executor, pilot, began = self._executor, self._solving, self._executor.now()
        task, solved = SolveTask(self._model, self._scheme, 0, seed), dict[int, Floats]()

        def keep(n: int, solutions: Floats) -> bool:
            solved[n] = solutions
            return True

        pilot.grow(lambda n: replace(task, n=n), seconds, 1, keep)
        sizes, _ = pilot.sizes_within(max(began + seconds - executor.now(), 0.0))
        n = int(sizes[-1]) if len(sizes) else pilot.least_size
        if n > max(solved, default=0):
            count, soft = min(pilot.threads, MOST_SOLVED), began + seconds
            task, each = replace(task, n=n), pilot.seconds(n)
            solved[n], _ = executor.run(task, count, each, "solving", soft=soft, threads=count)
        n = max(solved)
        return SampleSolution.merging(self._model, solved[n], n) or SampleSolution([], n, 1)

    def compare(
        self, x: Floats, solution: SampleSolution, seed: int, seconds: float, error_rate: float
    ) -> Comparison:
        """Bound a solution's gain on the candidate ``x`` from below."""
        if not solution.x:
            return Comparison(None, is_feasible=False)
        if np.allclose(challenger := np.array(solution.x), x, rtol=1e-9, atol=1e-12):
            return Comparison(0.0)
        executor, pilot, end = self._executor, self._testing, self._executor.now() + seconds
        task = ComparisonTask(
            self._model, self._scheme, 0, seed, candidate=x, challenger=challenger
        )
        pilot.grow(lambda n: replace(task, n=n), seconds, self._waves())
        left, threads = end - executor.now(), pilot.threads
        sizes, _ = pilot.sizes_within(left / self._waves())
        # An integer recourse can be stopped, so it may fit after all.
        if not (len(sizes) or (self._model.integer_names and left > pilot.seconds(1) / 2)):
            return Comparison(None)
        n = int(sizes[-1]) if len(sizes) else pilot.least_size
        each = pilot.seconds(n)
        waves = min(int(left / each - (threads > 1) / 2), MORE_SAMPLES * int(self._waves()))
        count = max(LEAST_REPLICATIONS, threads * waves)
        # Its samples are not those that were timed, whose values may have steered the timing.
        task = replace(task, n=n, seed=seed + 1, influences=influence_count(n, count))
        label, soft = "testing a better solution", end + seconds / 4
        rows, log = executor.run(task, count, each, label, soft=soft, threads=threads)
        pilot.record(n, float(log.seconds.mean()))
        if not np.isfinite(gains := rows[:, 0]).all():
            return Comparison(None, is_feasible=False)
        level = float(confidence_level(error_rate, self._scheme, 0))
        error = float(gains.std(ddof=1) / count**0.5)
        bound, warning = float(gains.mean()) - t_quantile(count - 1, level) * error, None
        # A sample of one scenario has no influences, and then the samples themselves are the tail.
        tail = estimate_tail(rows[None, :, 1:]) if task.influences else tail_of([-gains])
        (for_tail,) = tail.allowance(error, level)
        if for_tail and tail.is_heavy(n * count)[0]:
            index = tail_index(tail.shape[0])
            warning = heavy_tail_warning(index, "the better solution's", "lower")
        return Comparison(float(bound - for_tail), error, n * count, warning=warning)

    def _waves(self) -> float:
        """Return the smallest comparison's time in samples, with the wait for the last."""
        threads = self._testing.threads
        return -(-LEAST_REPLICATIONS // threads) + (threads > 1) / 2
