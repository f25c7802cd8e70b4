"""The rounds of a certification, each of which gives a valid answer on fresh samples.

A round's design and error rate are fixed before its samples are drawn, and the rates sum to at most
one less the confidence. So by Bonferroni's inequality a bound holds whichever round gave it, and
whether the job was ended by the clock, by a tolerance or by the user.

Each step goes into the journal, so that an interrupted job resumes the same plan. The journal, and
the result's ``run.look``, call a round a look.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.challenger import Challenger, Comparison, SampleSolution
from jackgap.certifier.design import LEAST_SIZE, Design, least_replications, scheme_for
from jackgap.certifier.executor import LARGEST_SAMPLE, Executor
from jackgap.certifier.planner import Planner, RunCost
from jackgap.certifier.request import MORE_TIME, CertifyRequest, GapBounds, SampledRun
from jackgap.certifier.true_problem import TrueProblemGap, solve_true_problem
from jackgap.errors import InputError, NoRecourseError, counted
from jackgap.legacy.journal import upgraded_steps
from jackgap.models.limits import OutOfTimeError
from jackgap.models.streams import Purpose, stream
from jackgap.notes import Note, as_notes
from jackgap.precision import resolution
from jackgap.replication.pacing import TIMING_COLUMNS
from jackgap.store.journal import Journal

#: The layout of the steps in the journal.
JOURNAL_VERSION = 2
#: The shares of the time at which the early rounds end, and at which the last one aims to.
EARLY_ENDS, LAST_END = (1 / 125, 1 / 25, 1 / 5), 0.96
#: In the last round, solves are stopped at this share of the time. Work that cannot be is given up
#: at the next, or so many seconds after the budget if that is later.
SOFT_END, HARD_END, LEAST_GRACE = 1.1, 1.2, 0.5
#: An early round's solves are stopped once it has taken this many times its time.
EARLY_PATIENCE = 1.5
#: A round begins only while this share of the time to its end is left.
LEAST_LEFT = 0.3
#: The shares of the unspent error rate that a round takes: an early one, an early one that may
#: settle a tolerance, and the last, which leaves some in case it ends far too soon.
EARLY_ERROR, SETTLING_ERROR, LAST_ERROR = 1 / 32, 1 / 8, 15 / 16
#: An early round with fewer scenarios could settle a tolerance for want of having met a rare event.
LEAST_SETTLING_SCENARIOS = 4000
#: The share of a round that a search for a candidate takes, if earlier rounds have left none.
CANDIDATE_SHARE = 0.25
#: The lower bound's share of a round lies between these, the more the larger the gap seems to be.
LEAST_LOWER_SHARE, MOST_LOWER_SHARE = 0.04, 0.25
#: The largest samples have little left to gain, so they take only this share of their time.
LARGEST_SHARE = 0.6
#: The true problem is solved if this many times its forecast cost fits. Without an answer to fall
#: back on, that must be within this share of the time.
TRUE_PROBLEM_MARGIN, UNGUARDED_SHARE = 2, 0.1
#: An integer problem no larger than so many samples is taken whole, and stopped if need be.
WHOLE_SAMPLES = 5


class RoundPlan(NamedTuple):
    """What a round will do. Its fields are stored in the journal, under their names."""

    #: The share of the time at which it aims to end.
    end: float
    #: "run" for a sampled run, "exact" for the true problem, or "none" if it is left out.
    kind: str
    error_rate: float = 0.0
    design: dict[str, Any] | None = None
    seed: int = 0
    #: The moments of the two deadlines. None for no deadline of its own.
    soft: float | None = None
    hard: float | None = None
    #: The share of its excess that the bound would keep with `MORE_TIME` times the time.
    later_share: float = 1.0
    #: The solution that stands in for a candidate, as a `SampleSolution`.
    found: list[Any] | None = None
    #: Why it is left out, if that solution has no recourse.
    failure: str | None = None


class RunLog(NamedTuple):
    """What a run has shown beside its values. Its fields are stored in the journal."""

    #: As a `RunCost`, and the merged solution of its samples as a `SampleSolution`.
    cost: list[float] | None = None
    solution: list[Any] | None = None
    #: The replications in which a solve was stopped, and the distinct scenarios of a sample.
    stopped: int = 0
    distinct: float = 0.0
    #: The time ran out, or the solution that was found has no recourse, which this then says.
    is_abandoned: bool = False
    failure: str | None = None


class Rounds:
    """Takes the rounds in turn, and tells ``on_answer`` of the best answer as it changes.

    Its second argument says whether a round has just ended.
    """

    def __init__(
        self,
        executor: Executor,
        request: CertifyRequest,
        journal: Journal,
        on_answer: Callable[[GapBounds, bool], None],
    ) -> None:
        self._executor, self._request, self._journal = executor, request, journal
        self._model, self._on_answer = executor.model, on_answer
        self._scheme = scheme_for(self._model, may_stratify=request.may_stratify)
        self._planner = Planner(executor, self._scheme)
        self._challenger = Challenger(executor, self._scheme)
        self._may_be_exact = request.may_be_exact and self._model.evaluates_exactly
        self._may_be_exact &= not request.is_fitted
        self._unspent, self._number = 1 - request.confidence, 0
        #: The latest round's end, the moment of the latest step, and the bounds after each round.
        self._end, self._moment, self._progress = 0.0, 0.0, list[tuple[float, float, float]]()
        self._best: GapBounds | None = None
        self._test: tuple[SampleSolution, Comparison] | None = None
        #: The latest run's merged solution, and why a solution that was found has failed.
        self._solution: SampleSolution | None = None
        self._failure: str | None = None
        self._trusts_merging = True
        if journal.steps and journal.version < JOURNAL_VERSION:
            journal.steps = upgraded_steps(journal.steps, journal.inputs, LAST_END, self._run_seed)
        journal.version = JOURNAL_VERSION

    def run(self) -> GapBounds:
        """Return the best answer, or raise `InputError` if the time allows none."""
        for self._number in count(1):
            self._executor.hard = self._hard_deadline()
            if not (stored := self._once("plan", self._plan)):
                break
            plan = RoundPlan(**stored)
            if plan.failure:
                self._note_failure(plan.failure)
            if plan.kind == "exact" and self._solve_true_problem(plan):
                break
            if plan.kind == "run" and self._sample(plan):
                break
            if plan.kind == "none":
                self._end, self._unspent = plan.end, self._unspent - plan.error_rate
        self._executor.hard = math.inf
        if self._failure:
            raise NoRecourseError(self._failure)
        if self._best is None:
            # Nothing of worth is stored, so the folder may be used again with more time.
            self._journal.discard()
            raise InputError(
                f"--time {self._request.seconds:g} is too short to evaluate the candidate, and to "
                "bound the optimum, in even ten scenarios. Give more, or leave --time out to go on "
                "until there is a first answer."
            )
        return self._best

    def _hard_deadline(self) -> float:
        seconds = self._request.seconds
        is_open_ended = self._best is None and not self._request.is_strict
        return math.inf if is_open_ended else max(HARD_END * seconds, seconds + LEAST_GRACE)

    def _once(self, name: str, step: Callable[[], Any]) -> Any:
        """Take a step of this round, unless the journal holds it. Its time counts either way."""
        steps, key = self._journal.steps, f"look {self._number}: {name}"
        if key not in steps:
            steps[key] = {"found": step(), "seconds": self._executor.now()}
            self._journal.write()
        self._executor.skip_to(steps[key]["seconds"])
        self._moment = max(self._moment, steps[key]["seconds"])
        return steps[key]["found"]

    def _seed(self, use: int) -> int:
        return int(stream(self._request.seed, Purpose.SEEDS, self._number, use).integers(2**48))

    def _run_seed(self, number: int) -> int:
        return int(stream(self._request.seed, Purpose.SEEDS, number, 3).integers(2**48))

    def _start(self) -> None:
        self._executor.start(self._scheme, self._request.seconds)

    def _answer(self, bounds: GapBounds) -> None:
        self._progress.append((self._moment, bounds.lower, bounds.upper))
        self._best, self._failure = replace(bounds, progress=[*self._progress]), None
        self._on_answer(self._best, True)

    def _note_failure(self, failure: str) -> None:
        """Give up the solutions so far. One from a larger sample may have recourse everywhere."""
        self._failure, self._solution, self._trusts_merging = failure, None, False

    # Planning

    def _plan(self) -> dict[str, Any] | None:
        """Plan the next round, or return None if the time is used."""
        if self._number == 1 and self._may_be_exact and self._model.truth_is_cheap:
            return RoundPlan(0.0, "exact")._asdict()
        self._start()
        self._executor.count_threads()
        for end in (*EARLY_ENDS, LAST_END):
            try:
                if self._is_due(end) and (plan := self._plan_until(end)):
                    return plan._asdict()
            except OutOfTimeError:
                break
        return None

    def _is_due(self, end: float) -> bool:
        """Tell whether a round that ends at this share of the time may begin."""
        has_time = self._executor.now() < (1 - LEAST_LEFT) * end * self._request.seconds
        if end < LAST_END or self._end < LAST_END:
            is_needed = end == LAST_END and self._best is None and not self._failure
            return end > self._end and (has_time or is_needed)
        # The last round has ended far too soon. Another is of use unless its samples cannot grow.
        is_largest = self._best and self._best.run and self._is_largest(self._best.run.design)
        return has_time and not (is_largest or self._failure)

    def _is_largest(self, design: Design) -> bool:
        return design.n > min(LARGEST_SAMPLE, self._planner.plain.largest_size) / 2

    def _plan_until(self, end: float) -> RoundPlan | None:
        """Plan a round that ends at this share of the time, or return None if none fits."""
        x, found = self._request.candidate, self._solution
        if x is None and not (found and found.x):
            left = max(end * self._request.seconds - self._executor.now(), 0.0)
            found = self._challenger.find(self._seed(0), CANDIDATE_SHARE * left)
            self._solution = found if self._trusts_merging else None
        if x is not None:
            return self._plan_run(x, end)
        assert found is not None
        try:
            plan = (
                self._plan_run(self._model.feasible(np.array(found.x))[0], end) if found.x else None
            )
        except NoRecourseError as error:
            return RoundPlan(end, "none", failure=_no_recourse(found, error))
        if not found.x:
            return RoundPlan(end, "none", failure=_no_recourse(found, None))
        return plan and plan._replace(found=list(found))

    def _plan_run(self, x: Floats, end: float) -> RoundPlan | None:
        request, planner, now = self._request, self._planner, self._executor.now
        is_last, deadline = end == LAST_END, end * request.seconds
        share = LAST_ERROR if is_last else SETTLING_ERROR if request.tolerance else EARLY_ERROR
        error_rate = share * self._unspent
        least_r = least_replications(error_rate if request.tolerance else 1 - request.confidence)
        planner.time_samples(x, self._seed(2), max(deadline - now(), 0.0), least_r)
        if not is_last or planner.has_tried_control:
            planner.time_control_variate(x, self._seed(2), deadline - now(), least_r, error_rate)
        else:
            planner.forgo_control()
        seconds = deadline - now()
        design = planner.best_design(seconds, least_r, error_rate)
        if design:
            seconds *= 1 - self._lower_share(design)
            seconds *= LARGEST_SHARE if design.n > LARGEST_SAMPLE / 2 else 1
            design = planner.best_design(seconds, least_r, error_rate) or design
        if true_problem := self._plan_true_problem(design, is_last):
            return true_problem
        if not design and is_last and self._best is None:
            design = planner.smallest_design(max(seconds, request.seconds / 2), least_r, error_rate)
        if not design or (self._best and self._best.run and not self._is_news(design)):
            return None
        later = planner.best_design(MORE_TIME * max(seconds, design.seconds), least_r, error_rate)
        soft = now() + EARLY_PATIENCE * (deadline - now())
        if is_last:
            soft = max(SOFT_END * request.seconds, now() + LEAST_LEFT * request.seconds)
        seed = request.seed if is_last and self._end < LAST_END else self._run_seed(self._number)
        later_share = min((later or design).excess / design.excess, 1.0)
        return RoundPlan(end, "run", error_rate, asdict(design), seed, soft, None, later_share)

    def _is_news(self, design: Design) -> bool:
        """Tell whether a run could improve on the best so far: by its size, or its candidate."""
        assert self._best and self._best.run
        run, is_found = self._best.run, self._request.candidate is None
        is_larger = design.scenarios + design.control_size > run.design.scenarios
        return is_found or is_larger or bool(run.stopped)

    def _lower_share(self, design: Design) -> float:
        if self._request.candidate is None or not self._model.evaluates_exactly:
            return 0.0
        gap = self._planner.trend.gap
        is_gap = gap / (gap + design.excess)
        return LEAST_LOWER_SHARE + (MOST_LOWER_SHARE - LEAST_LOWER_SHARE) * is_gap**2

    def _plan_true_problem(self, design: Design | None, is_last: bool) -> RoundPlan | None:
        """Plan to solve the true problem instead of the run of this design, if that is better."""
        model, now, budget = self._model, self._executor.now(), self._request.seconds
        if not (self._may_be_exact and model.support_size):
            return None
        needed = TRUE_PROBLEM_MARGIN * self._planner.true_problem_seconds()
        is_guarded = is_last or self._best is not None
        fits = now + needed <= budget and (is_guarded or needed <= UNGUARDED_SHARE * budget)
        sampled = WHOLE_SAMPLES * max(design.n if design else 0, LEAST_SIZE)
        if model.integer_names and (fits or (is_guarded and model.support_size <= sampled)):
            return RoundPlan(self._end, "exact", soft=max(budget, now + LEAST_LEFT * budget))
        # A linear program may prove nothing before it ends, so some time is kept for sampling.
        hard = now + max(2 * needed, LEAST_LEFT * budget, LEAST_GRACE)
        return RoundPlan(self._end, "exact", soft=budget, hard=hard) if fits else None

    # Running

    def _solve_true_problem(self, plan: RoundPlan) -> bool:
        """Try to answer from the true problem, and tell whether that succeeded."""

        def step() -> dict[str, Any] | None:
            x, now = self._request.candidate, self._executor.now()
            found = np.array(plan.found[0]) if plan.found else None
            soft, hard = math.inf, math.inf
            if plan.soft is not None:
                soft, hard = plan.soft - now, min(plan.hard or math.inf, self._executor.hard) - now
            quiet = self._executor.quiet
            gap = solve_true_problem(self._model, x, found, soft=soft, hard=hard, quiet=quiet)
            return gap and gap._asdict()

        self._may_be_exact = False
        if not (stored := self._once("exact", step)):
            return False
        true = TrueProblemGap(**stored)
        better = None if true.better is None else np.array(true.better)
        notes = (
            [self._origin(SampleSolution(*plan.found))] if true.is_sampled and plan.found else []
        )
        bounds = GapBounds(np.array(true.x), true.value, true.gap - true.slack, true.gap, better)
        self._answer(replace(bounds, notes=notes, value_slack=true.value_slack))
        return True

    def _sample(self, plan: RoundPlan) -> bool:
        """Make a round's run and its comparison, and tell whether they settle the tolerance."""
        assert plan.design is not None
        design, found = Design(**plan.design), plan.found and SampleSolution(*plan.found)
        x = np.array(found.x) if found else self._request.candidate
        assert x is not None
        self._end, (log, run) = plan.end, self._run(plan, design, x)
        if log.failure:
            # A candidate without recourse has no finite gap, so no error rate was at stake.
            self._note_failure(log.failure)
            return False
        self._unspent -= plan.error_rate
        if run is None:
            return False
        cost = RunCost(*log.cost) if log.cost else None
        self._planner.learn(design, run.result, cost, log.stopped, log.distinct)
        if self._trusts_merging:
            self._solution = SampleSolution(*log.solution) if log.solution else None
        run = replace(run, estimate=None if log.stopped else self._planner.estimate(design))
        best = self._best
        if best and best.run and _is_kept(best.run, run) and not self._failure:
            run, x, notes = best.run, best.candidate, best.notes
        else:
            notes = [self._origin(found)] if found else []
            self._journal.lead_with(run.name)
        if not found:
            # The upper bound stands, should the comparison be interrupted.
            self._on_answer(replace(self._bounds(x, run, []), progress=self._progress), False)
            self._compare(plan, design, x)
        self._answer(bounds := self._bounds(x, run, notes if found else []))
        is_settled = bounds.is_within(self._request.tolerance, self._model.certainty_equivalent)
        return is_settled is not None and design.scenarios >= LEAST_SETTLING_SCENARIOS

    def _run(self, plan: RoundPlan, design: Design, x: Floats) -> tuple[RunLog, SampledRun | None]:
        """Make a round's run, or read it from the store."""
        executor, name, runs = self._executor, f"look-{self._number}", list[SampledRun]()

        def assess() -> RunLog:
            began = executor.now()
            pacer = self._planner.pacer(design, math.inf if plan.soft is None else plan.soft)
            result, record = executor.assess(design, x, plan.seed, name, pacer)
            runs.append(SampledRun(name, self._number, design, result, record, plan.later_share))
            cost, extras = (
                RunCost.of(design, pacer, executor.now() - began),
                pacer.replications.table,
            )
            solutions = extras[np.isfinite(extras).all(axis=1), 1:-TIMING_COLUMNS]
            merged = (
                SampleSolution.merging(self._model, solutions, design.n) if solutions.size else ()
            )
            # Of a replication that was in the store, only its slack tells whether it was stopped.
            is_loose = result.values["slack"] > 2 * design.absolute_gap + 1e-6 * abs(
                result.upper or 0
            )
            stopped = pacer.replications.stopped if cost else int(is_loose.sum())
            distinct = float(extras[:, 0].max(initial=0))
            return RunLog(cost and list(cost), list(merged) or None, stopped, distinct)

        def step() -> dict[str, Any]:
            self._start()
            try:
                return assess()._asdict()
            except OutOfTimeError:
                return RunLog(is_abandoned=True)._asdict()
            except NoRecourseError as error:
                if not plan.found:
                    raise
                return RunLog(failure=_no_recourse(SampleSolution(*plan.found), error))._asdict()

        if plan.soft is None:
            executor.hard = math.inf
        log = RunLog(**self._once("run", step))
        if not (runs or log.is_abandoned or log.failure):
            hard, executor.hard = executor.hard, math.inf
            with executor.off_the_clock():
                assess()
            executor.hard = hard
        return log, replace(runs[0], stopped=log.stopped) if runs else None

    def _compare(self, plan: RoundPlan, design: Design, x: Floats) -> None:
        """Test the round's solution against the candidate, in what is left of the round."""
        if not self._model.evaluates_exactly:
            return
        executor, least = self._executor, self._lower_share(design) * design.seconds

        def step() -> list[Any] | None:
            left = plan.end * self._request.seconds - executor.now()
            is_roomy = plan.end == LAST_END and design.n <= LARGEST_SAMPLE / 2
            seconds = max(least, left if is_roomy else min(left, 2 * least))
            end = min(executor.now() + seconds, (executor.now() + executor.hard) / 2)
            try:
                self._start()
                solution = self._solution or self._challenger.find(self._seed(0), seconds / 3)
                if not solution.x:
                    return [list(solution), Comparison(None, is_feasible=False)._asdict()]
                if np.allclose(challenger := np.array(solution.x), x, rtol=1e-9, atol=1e-12):
                    return [list(solution), Comparison(0.0)._asdict()]
                left, seed = max(end - executor.now(), 0.0), self._seed(1)
                comparison = self._challenger.compare(x, challenger, seed, left, plan.error_rate)
            except OutOfTimeError:
                return None
            return [list(solution), comparison._asdict()]

        if stored := self._once("test", step):
            comparison = Comparison(**stored[1])
            # A test that time has cut short is no reason to give up a larger one.
            is_cut = comparison.is_feasible and comparison.limit != 0
            if not (self._test and is_cut and comparison.scenarios < self._test[1].scenarios / 2):
                self._test = SampleSolution(*stored[0]), comparison

    def _bounds(self, x: Floats, run: SampledRun, notes: list[Note]) -> GapBounds:
        """Put a run's upper bound and the latest comparison's lower bound together."""
        result, design = run.result, run.design
        assert result.candidate_value and result.upper is not None
        value, upper = result.candidate_value.estimate, result.upper
        challenger, comparison = self._test or (None, Comparison(None))
        lower = comparison.capped_bound(result, design)
        lower = lower if lower > resolution(self._model.tolerance, value) else 0.0
        if self._request.candidate is not None:
            notes = as_notes("lower-bound", [self._explanation(lower)])
        # What more time cannot remove is the gap itself, unless it also finds a better candidate.
        may_vanish = self._request.candidate is None and not self._model.has_fixed_policy
        estimate = result.estimators["mrp-cv" if design.control_size else "mrp"].estimate
        gap = 0.0 if may_vanish else min(max(lower, estimate - design.bias), upper)
        return GapBounds(
            x,
            value,
            lower,
            upper,
            np.array(challenger.x) if lower and challenger else None,
            run,
            gap + (upper - gap) * run.later_share,
            notes,
            comparison.scenarios if lower else None,
            as_notes("heavy-tail", [comparison.warning] if lower else []),
        )

    def _explanation(self, lower: float) -> str:
        if not self._model.evaluates_exactly:
            return (
                "There is no lower bound, since an integer recourse that stops short makes the "
                "candidate look worse than it is. For one, leave out --time-limit and --mip-gap."
            )
        if self._test is None:
            return "The lower bound is 0, since there was no time to test another solution."
        return self._test[1].explanation(self._test[0], lower)

    def _origin(self, found: SampleSolution) -> Note:
        is_mean = found.samples > 1 and self._model.is_convex
        how = f"is the mean solution of {found.samples:,} samples" if is_mean else "solves a sample"
        size = counted(found.n, "scenario")
        return Note("candidate", f"No candidate was given, so this one {how} of {size}.")


def _is_kept(earlier: SampledRun, later: SampledRun) -> bool:
    """Tell whether an earlier run's upper bound stands, if it is lower than a later run's.

    A larger run meets rarer events, so it replaces a smaller one even if its bound is higher. The
    exception is one that is higher only by the slack of solves that were stopped.
    """
    before, now = earlier.result.upper or 0.0, later.result.upper or 0.0
    slack = later.result.values["slack"]
    doubt = slack.mean() + slack.max() if later.stopped else 0.0
    is_no_larger = later.design.scenarios <= earlier.design.scenarios
    return before < now and (is_no_larger or before > now - doubt)


def _no_recourse(found: SampleSolution, error: NoRecourseError | None) -> str:
    return (
        f"the solution that was found from {counted(found.n, 'scenario')} fails on another. If the "
        "outcomes are few, more --time may find one that does not."
        + f" As it is, {error}"
        * bool(error)
    )
