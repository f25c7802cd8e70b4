"""Take the rounds of a certification in turn, and keep the best answer.

Each step goes into the journal, so that an interrupted job resumes the same plan. The journal, and
the result's ``run.look``, call a round a look.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.answer import is_kept, sampled_bounds, true_bounds
from jackgap.certifier.challenger import Challenger, Comparison, SampleSolution
from jackgap.certifier.design import Design, scheme_for
from jackgap.certifier.executor import LARGEST_SAMPLE, Executor, RunPacer
from jackgap.certifier.forecast import Forecaster
from jackgap.certifier.request import CertifyRequest, GapBounds, SampledRun
from jackgap.certifier.run_cost import RunCost
from jackgap.certifier.schedule import (
    CANDIDATE_SHARE,
    FOR_SOLVING,
    FOR_TESTING,
    FOR_THE_RUN,
    LAST_END,
    RoundPlan,
    Schedule,
    seed_for,
)
from jackgap.certifier.true_problem import TrueProblemGap, solve_true_problem
from jackgap.errors import InputError, NoRecourseError
from jackgap.legacy.journal import upgraded_steps
from jackgap.models.limits import OutOfTimeError
from jackgap.precision import resolution
from jackgap.replication.pacing import TIMING_COLUMNS
from jackgap.store.journal import Journal

#: A last run has ended too soon if this many times its length is left, which suits a larger one.
TOO_SOON = 2.4
#: The layout of the steps in the journal.
JOURNAL_VERSION = 2
#: An early round with fewer scenarios could settle a tolerance for want of having met a rare event.
LEAST_SETTLING_SCENARIOS = 4000


class RunLog(NamedTuple):
    """What a run has shown beside its values. Its fields are stored in the journal."""

    #: As a `RunCost`, and the merged solution of its samples as a `SampleSolution`.
    cost: list[float] | None = None
    solution: list[Any] | None = None
    #: The replications in which a solve was stopped, and the distinct scenarios of a sample.
    stopped: int = 0
    distinct: float = 0.0
    #: Whether it has no result, and why if that is a solution without recourse and not the time.
    is_abandoned: bool = False
    failure: str | None = None


class Rounds:
    """Takes the rounds, and tells ``on_answer`` of the best answer whenever that changes.

    Its second argument says whether a round has just ended.
    """

    def __init__(
        self,
        executor: Executor,
        request: CertifyRequest,
        journal: Journal,
        on_answer: Callable[[GapBounds | None, bool], None],
    ) -> None:
        self._executor, self._request, self._journal = executor, request, journal
        self._model, self._on_answer = executor.model, on_answer
        self._scheme = scheme = scheme_for(self._model, may_stratify=request.may_stratify)
        self._forecaster, self._challenger = (
            Forecaster(executor, scheme),
            Challenger(executor, scheme),
        )
        self._schedule = Schedule(executor, request, self._forecaster, self._challenger)
        #: The current round's number, and the moment at which its latest step ended.
        self._number, self._moment = -1, 0.0
        self._answer: GapBounds | None = None
        self._test: tuple[SampleSolution, Comparison] | None = None
        if journal.steps and journal.version < JOURNAL_VERSION:
            early_seed = partial(seed_for, FOR_THE_RUN, request.seed)
            journal.steps = upgraded_steps(journal.steps, journal.inputs, LAST_END, early_seed)
        journal.version = JOURNAL_VERSION

    def run(self) -> GapBounds:
        """Return the best answer, or raise `InputError` if the time allows none."""
        while (plan := self._next_plan()) and not self._take(plan):
            pass
        self._executor.hard = math.inf
        if self._schedule.failure:
            raise NoRecourseError(self._schedule.failure)
        if self._answer is None:
            # Nothing of worth is stored, so the folder may be used again with more time.
            self._journal.discard()
            given = self._request.seconds + self._request.reserved
            is_whole = self._model.is_solved_whole and self._request.may_be_exact
            where = "its large scenarios" if is_whole else "even ten scenarios"
            raise InputError(
                f"--time {given:g} is too short to evaluate the candidate, and to "
                f"bound the optimum, in {where}. Give more, or leave --time out to go on "
                "until there is a first answer."
            )
        return self._answer

    def _once(self, name: str, step: Callable[[], Any]) -> Any:
        """Take a step of this round, unless the journal holds it. Its time counts either way."""
        steps, key = self._journal.steps, f"look {self._number}: {name}"
        if key not in steps:
            found = step()
            found = found._asdict() if hasattr(found, "_asdict") else found
            steps[key] = {"found": found, "seconds": self._executor.now()}
            self._journal.write()
        self._executor.skip_to(steps[key]["seconds"])
        self._moment = max(self._moment, steps[key]["seconds"])
        return steps[key]["found"]

    def _next_plan(self) -> RoundPlan | None:
        self._number, self._executor.hard = self._number + 1, self._schedule.hard_deadline
        stored = self._once("plan", partial(self._schedule.plan, self._number))
        return RoundPlan(**stored) if stored else None

    def _take(self, plan: RoundPlan) -> bool:
        """Take a round, and tell whether its answer is the final one."""
        schedule, found = self._schedule, SampleSolution(*plan.found) if plan.found else None
        schedule.end = plan.end
        if plan.kind == "exact":
            return self._solve_true_problem(plan, found)
        if plan.kind == "run":
            return self._sample(plan, found)
        schedule.unspent -= plan.error_rate
        if plan.failure:
            self._withdraw(plan.failure)
        return False

    def _withdraw(self, failure: str) -> None:
        """Take back the answer: its solution came from smaller samples than one that has failed."""
        self._schedule.note_failure(failure)
        self._on_answer(None, False)

    def _publish(self, bounds: GapBounds, *, ends_round: bool = True) -> None:
        progress = [*(self._answer.progress if self._answer else ())]
        progress += [(self._moment, bounds.lower, bounds.upper)] * ends_round
        self._answer, self._schedule.failure = replace(bounds, progress=progress), None
        self._on_answer(self._answer, ends_round)

    def _solve_true_problem(self, plan: RoundPlan, found: SampleSolution | None) -> bool:
        def search() -> SampleSolution:
            request = self._request
            self._executor.start(self._scheme, request.seconds)
            seed = seed_for(FOR_SOLVING, request.seed, self._number)
            return self._challenger.find(seed, CANDIDATE_SHARE * request.seconds)

        def step() -> TrueProblemGap | None:
            soft, hard = math.inf, math.inf
            if plan.soft is not None:
                self._executor.start(self._scheme, self._request.seconds)
                now = self._executor.now()
                soft, hard = plan.soft - now, min(plan.hard or math.inf, self._executor.hard) - now
            x, quiet = self._request.candidate, self._executor.quiet
            with self._executor.spreading():
                return solve_true_problem(
                    self._model, x, found, search, soft=soft, hard=hard, quiet=quiet
                )

        self._schedule.may_be_exact = False
        if stored := self._once("exact", step):
            self._publish(true_bounds(self._model, TrueProblemGap(**stored)))
        return bool(stored)

    def _sample(self, plan: RoundPlan, found: SampleSolution | None) -> bool:
        """Make a round's run and its comparison, and tell whether they settle the tolerance."""
        schedule, request, design = self._schedule, self._request, Design(**plan.design or {})
        x = np.array(found.x) if found else request.candidate
        assert x is not None
        began = self._executor.now()
        log, run = self._run(plan, design, x, found)
        if log.failure:
            # A candidate without recourse has no finite gap, so no error rate was at stake.
            self._withdraw(log.failure)
            return False
        schedule.unspent -= plan.error_rate
        schedule.was_abandoned, cost = run is None, RunCost(*log.cost) if log.cost else None
        if run is None:
            assert cost is not None
            self._forecaster.learn_overrun(design, cost)
            return False
        solution = SampleSolution(*log.solution) if log.solution else None
        self._forecaster.learn(design, run.result, cost, log.stopped, log.distinct, solution)
        estimate = None if log.stopped else self._forecaster.estimate(run.result.lead)
        run = replace(run, stopped=log.stopped, estimate=estimate)
        if schedule.failure or not (schedule.best and is_kept(schedule.best, run)):
            schedule.best = run
            self._journal.lead_with(run.name)
        best = schedule.best
        if not found and self._model.evaluates_exactly:
            self._publish(sampled_bounds(self._model, best, self._test), ends_round=False)
            self._compare(plan, design, x, solution, self._executor.now() - began)
        self._publish(bounds := sampled_bounds(self._model, best, self._test))
        is_within = bounds.is_within(request.tolerance, self._model.certainty_equivalent)
        return is_within is not None and best.design.scenarios >= LEAST_SETTLING_SCENARIOS

    def _run(
        self, plan: RoundPlan, design: Design, x: Floats, found: SampleSolution | None
    ) -> tuple[RunLog, SampledRun | None]:
        """Make a round's run, or read it from the store."""
        executor, number, runs = self._executor, self._number, list[SampledRun]()
        soft = math.inf if plan.soft is None else plan.soft

        def assess(pacer: RunPacer) -> RunLog:
            began, name = executor.now(), f"look-{number}"
            result, record = executor.assess(design, x, plan.seed, name, pacer)
            runs.append(
                SampledRun(name, number, design, x, found, result, record, plan.later_share)
            )
            return self._log_of(runs[0], pacer, executor.now() - began)

        def step() -> RunLog:
            executor.start(self._scheme, self._request.seconds)
            # A stopped integer solve still has a good bound, so its run is worth finishing.
            gives_up = plan.end == LAST_END and not self._model.integer_names
            began = executor.now()
            pacer = self._forecaster.pacer(design, soft, gives_up=gives_up and bool(self._answer))
            try:
                return assess(pacer)
            except OutOfTimeError:
                cost = RunCost.of_abandoned(pacer, executor.now() - began)
                return RunLog(list(cost), is_abandoned=True)
            except NoRecourseError as error:
                if not found:
                    raise
                return RunLog(is_abandoned=True, failure=found.why_it_fails(error))

        hard, executor.hard = executor.hard, math.inf if plan.soft is None else executor.hard
        log = RunLog(**self._once("run", step))
        if not (runs or log.is_abandoned):
            executor.hard = math.inf
            with executor.off_the_clock():
                assess(self._forecaster.pacer(design, soft, gives_up=False))
        executor.hard = hard
        return log, runs[0] if runs else None

    def _log_of(self, run: SampledRun, pacer: RunPacer, seconds: float) -> RunLog:
        design, table, values = run.design, pacer.replications.table, run.result.values
        solutions, stopped = table[:, 1:-TIMING_COLUMNS], pacer.replications.stopped
        merged = SampleSolution.merging(self._model, solutions, design.n)
        if (cost := RunCost.of(design, pacer, seconds)) is None:
            # Of a replication that was in the store, only its slack tells whether it was stopped.
            allowed = 2 * design.absolute_gap + resolution(self._model.tolerance, values["full"])
            stopped = int((values["slack"] > allowed).sum())
        distinct = float(table[:, 0].max(initial=0))
        return RunLog(cost and list(cost), merged and list(merged), stopped, distinct)

    def _compare(
        self,
        plan: RoundPlan,
        design: Design,
        x: Floats,
        solution: SampleSolution | None,
        seconds_run: float,
    ) -> None:
        """Test a solution against the candidate, in what is left of the round."""
        executor, challenger, seed = self._executor, self._challenger, self._request.seed

        def step() -> list[Any] | None:
            now = executor.now()
            least = self._schedule.lower_share(design) * max(design.seconds, now / 2)
            left = plan.end * self._request.seconds - now
            # After a last run that has ended far too soon, the rest is for another.
            is_too_soon = left > TOO_SOON * seconds_run
            takes_rest = plan.end == LAST_END and not is_too_soon and design.n <= LARGEST_SAMPLE / 2
            seconds = min(
                max(least, left if takes_rest else min(left, 2 * least)), (executor.hard - now) / 2
            )
            solving, testing = (
                seed_for(use, seed, self._number) for use in (FOR_SOLVING, FOR_TESTING)
            )
            try:
                executor.start(self._scheme, self._request.seconds)
                best = solution or challenger.find(solving, seconds / 3)
                left = max(now + seconds - executor.now(), 0.0)
                comparison = challenger.compare(x, best, testing, left, plan.error_rate)
            except OutOfTimeError:
                return None
            return [list(best), comparison._asdict()]

        if stored := self._once("test", step):
            comparison = Comparison(**stored[1])
            if not (self._test and comparison.yields_to(self._test[1])):
                self._test = SampleSolution(*stored[0]), comparison
