"""One analysis of a certification: the exact gap if it is within reach, or else both bounds.

For the bounds it finds a challenger, compares that with the candidate, runs a pilot, fixes the main
run, and makes it. Each step goes into the journal, so that an interrupted job resumes the same
plan. The journal, and the result's ``run.look``, call an analysis a look.
"""

from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.challenger import Comparison, SampleSolution, compare, find_solution
from jackgap.certifier.executor import LARGEST_SAMPLE, Executor
from jackgap.certifier.forecast import Design
from jackgap.certifier.request import CertifyRequest, GapBounds, TooLittleTimeError
from jackgap.certifier.scheme_selection import eligible_schemes, profile_best_scheme
from jackgap.errors import JackgapError, NoRecourseError, TruthUnknownError, counted
from jackgap.jobs.true_gap import exact_gap
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.notes import Note, as_notes
from jackgap.precision import resolution
from jackgap.replication.timed_tasks import ComparisonTask, GapTask, SolveTask
from jackgap.store.journal import Journal

#: Shares of the time: to find a candidate or else a challenger, to compare them, and for the pilot.
CANDIDATE_SHARE, CHALLENGER_SHARE, COMPARISON_SHARE, PILOT_SHARE = 0.25, 0.03, 0.04, 0.05
#: The main run gets this share even if those steps, or earlier analyses, have overrun.
LEAST_RUN_SHARE = 0.3
#: The speed of the largest samples is that of memory, which swings with all else that the machine
#: does. Their bound has little left to gain, so they plan for only this share of their time.
LARGEST_SHARE = 0.6
#: An early analysis with fewer scenarios could stop the job for want of having met a rare event.
LEAST_EARLY_SCENARIOS = 4000
#: A forecast tells what this many times the time would buy.
MORE_TIME = 10


class InterimAnalysis:
    """The analysis of this ``number``, which ends at ``deadline`` and may err at ``error_rate``."""

    def __init__(
        self,
        executor: Executor,
        request: CertifyRequest,
        journal: Journal,
        number: int,
        deadline: float,
        error_rate: float,
    ) -> None:
        self._executor, self._request, self._journal = executor, request, journal
        self._number, self._deadline, self._error_rate = number, deadline, error_rate
        self._model, self._began = executor.model, executor.now()
        self._seconds = max(deadline - self._began, LEAST_RUN_SHARE * deadline)
        self._schemes = eligible_schemes(self._model, may_stratify=request.may_stratify)
        self._may_be_exact = request.may_be_exact and self._model.evaluates_exactly
        self._may_be_exact &= not request.is_fitted

    def run(self, *, is_last: bool) -> GapBounds:
        self._executor.choose_runner(self._seconds)
        is_cheap = self._model.truth_is_cheap and self._number == 1
        is_in_reach = self._may_be_exact and (is_cheap or self._is_exact_in_reach())
        if is_in_reach and (exact := self._once("exact", self._solve_exactly)):
            x, better = (exact[key] and np.array(exact[key]) for key in ("x", "better"))
            notes = [self._candidate_note()] if exact["is_sampled"] else []
            return GapBounds(x, exact["value"], exact["gap"], exact["gap"], better, notes=notes)
        if self._request.candidate is not None:
            return self._sample_bounds(self._request.candidate, is_last)
        try:
            return self._sample_bounds(np.array(self._solution.x), is_last)
        except NoRecourseError as error:
            raise NoRecourseError(
                f"the solution that was found from {counted(self._solution.n, 'scenario')} fails "
                "on another. If the outcomes are few, more --time may find one that does not. As "
                f"it is, {error}"
            ) from error

    def _once(self, name: str, step: Callable[[], Any]) -> Any:
        """Take a step, unless the journal holds it. Its time counts either way."""
        steps, key = self._journal.steps, f"look {self._number}: {name}"
        if key not in steps:
            steps[key] = {"found": step(), "seconds": self._executor.now()}
            self._journal.write()
        self._executor.skip_to(steps[key]["seconds"])
        return steps[key]["found"]

    def _seed(self, use: int) -> int:
        return int(stream(self._request.seed, Purpose.SEEDS, self._number, use).integers(2**48))

    def _threads(self) -> int:
        return self._executor.ready_threads(self._schemes)

    def _is_exact_in_reach(self) -> bool:
        return bool(self._model.support_size) and self._solution.is_exact_in_reach

    @cached_property
    def _solution(self) -> SampleSolution:
        """The challenger, or the candidate itself if the user gave none."""

        def step() -> dict[str, Any]:
            is_challenger = self._request.candidate is not None
            budget = self._seconds * (CHALLENGER_SHARE if is_challenger else CANDIDATE_SHARE)
            task = SolveTask(self._model, self._schemes[0], 0, self._seed(0))
            exact_by = self._request.seconds * self._may_be_exact
            return find_solution(
                self._executor, task, self._threads(), budget, exact_by, may_fail=is_challenger
            )._asdict()

        return SampleSolution(**self._once("solution", step))

    def _solve_exactly(self) -> dict[str, Any] | None:
        """Compute the exact gap, as a step of the journal. None if the model cannot."""
        model, x, best = self._model, self._request.candidate, None
        try:
            with explained(JackgapError):
                optimum = self._executor.exact_optimum()
                if not np.isnan(optimum.x).any():
                    best, _ = model.feasible(optimum.x)
                is_sampled = x is None and best is None
                if x is None:
                    x = np.array(self._solution.x) if best is None else best
                truth = exact_gap(model, x, optimum)
        except TruthUnknownError:
            return None
        better = best.tolist() if truth.gap and best is not None and x is not best else None
        figures = {"gap": truth.gap, "value": truth.candidate_value, "is_sampled": is_sampled}
        return {"x": x.tolist(), "better": better, **figures}

    def _sample_bounds(self, x: Floats, is_last: bool) -> GapBounds:
        """Compute both confidence bounds on the gap of ``x``."""
        is_found = self._request.candidate is None
        comparison = Comparison(None) if is_found else self._compare(x)
        plan = self._once("plan", lambda: self._plan_run(x))
        if "least" in plan:
            raise TooLittleTimeError(plan["least"])
        design, seed = Design(**plan["design"]), self._request.seed if is_last else self._seed(3)
        if not is_last and design.n * design.r < LEAST_EARLY_SCENARIOS:
            raise TooLittleTimeError(0.0)
        run = self._executor.assess(design, x, seed, f"look-{self._number}")
        self._once("run", lambda: None)
        lower = comparison.capped_bound(run, design)
        lower = lower if lower > resolution(self._model.tolerance, run.value) else 0.0
        # What more time cannot remove is the gap itself, unless it also finds a better candidate.
        may_vanish = is_found and not self._model.has_fixed_policy
        gap = 0.0 if may_vanish else min(max(lower, run.estimate - design.bias), run.upper)
        explanation = self._candidate_note() if is_found else self._explain(comparison, lower)
        return GapBounds(
            x,
            run.value,
            lower,
            run.upper,
            np.array(self._solution.x) if lower else None,
            design,
            gap + (run.upper - gap) * plan["later_share"],
            self._number,
            as_notes("lower-bound", [explanation]),
            comparison.scenarios if lower else None,
            as_notes("heavy-tail", [comparison.warning] if lower else []),
        )

    def _compare(self, x: Floats) -> Comparison:
        if not self._model.evaluates_exactly:
            return Comparison(None)
        if not self._solution.x:
            return Comparison(None, is_feasible=False)
        if np.allclose(challenger := np.array(self._solution.x), x, rtol=1e-9, atol=1e-12):
            return Comparison(0.0)

        def step() -> dict[str, Any]:
            task = ComparisonTask(
                self._model, self._schemes[0], 0, self._seed(1), candidate=x, challenger=challenger
            )
            threads, budget = self._threads(), COMPARISON_SHARE * self._seconds
            return compare(self._executor, task, threads, budget, self._error_rate)._asdict()

        return Comparison(**self._once("test", step))

    def _plan_run(self, x: Floats) -> dict[str, Any]:
        """Run the pilot, and return the main run's design, or the ``least`` time that one needs."""
        executor, threads, budget = self._executor, self._threads(), PILOT_SHARE * self._seconds
        task = GapTask(self._model, self._schemes[0], 0, self._seed(2), candidate=x)
        run_seconds = self._deadline - executor.now() - budget
        limits = threads, executor.largest_sample(threads), self._error_rate
        # A single slow timing must not be the ground for a refusal.
        for _ in range(2):
            profile = profile_best_scheme(
                executor, task, self._schemes, threads, budget, run_seconds
            )
            left = self._deadline - executor.now() - executor.overhead
            left = max(left, LEAST_RUN_SHARE * self._seconds)
            if design := profile.best_design(left, *limits):
                break
        else:
            # In a longer analysis the other steps grow too.
            least = profile.least_seconds(threads, self._error_rate)
            return {"least": 2 * (executor.now() - self._began + least)}
        if design.n > LARGEST_SAMPLE / 2:
            design = profile.best_design(LARGEST_SHARE * left, *limits) or design
        later = profile.best_design(MORE_TIME * left, *limits) or design
        return {"design": asdict(design), "later_share": min(later.excess / design.excess, 1.0)}

    def _candidate_note(self) -> Note:
        n, count = self._solution.n, self._solution.samples
        is_mean = count > 1 and self._model.is_convex
        how = f"is the mean solution of {count:,} samples" if is_mean else "solves a sample"
        return Note("candidate", f"No candidate was given, so this one {how} of {n:,} scenarios.")

    def _explain(self, comparison: Comparison, lower: float) -> str:
        """Say where the lower bound came from, or why it is 0."""
        if not self._model.evaluates_exactly:
            return (
                "There is no lower bound, since an integer recourse that stops short makes the "
                "candidate look worse than it is. For one, leave out --time-limit and --mip-gap."
            )
        solution = f"the solution that was found from {self._solution.n:,} scenarios"
        if not comparison.is_feasible:
            return f"The lower bound is 0, since {solution} has no feasible recourse in others."
        if comparison.limit is None:
            return f"The lower bound is 0, since there was no time to test {solution}."
        if not comparison.scenarios:
            return f"The lower bound is 0, since {solution} is the candidate itself."
        fresh = f"{comparison.scenarios:,} fresh scenarios"
        if not lower and comparison.limit > 0:
            return (
                f"The lower bound is 0. On {fresh}, {solution} seemed to gain "
                f"{comparison.limit:.2g} or more, but the run's values vary so much that these may "
                "have missed a loss."
            )
        if not lower:
            return f"The lower bound is 0, since {solution} is not clearly better on {fresh}."
        return (
            f"The better solution was found from {self._solution.n:,} scenarios. The lower bound "
            f"is the least that it gains on {fresh}, and it is known to be feasible only in those."
        )
