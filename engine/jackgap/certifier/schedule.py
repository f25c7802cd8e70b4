"""The schedule of a certification: when each round ends, what it does, and its error rate.

A round's design and error rate are fixed before its samples are drawn, and the rates sum to at most
one less the confidence. So by Bonferroni's inequality a bound holds whichever round gave it, and
whether the job was ended by the clock, by a tolerance or by the user.
"""

import math
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.challenger import Challenger, SampleSolution
from jackgap.certifier.design import LEAST_REPLICATIONS, LEAST_SIZE, Design, least_replications
from jackgap.certifier.executor import LARGEST_SAMPLE, Executor
from jackgap.certifier.forecast import Forecaster
from jackgap.certifier.request import MORE_TIME, CertifyRequest, SampledRun
from jackgap.errors import NoRecourseError
from jackgap.models.limits import OutOfTimeError
from jackgap.models.streams import Purpose, stream

#: The shares of the time at which the early rounds end, and at which the last one aims to.
EARLY_ENDS, LAST_END = (1 / 200, 1 / 50, 1 / 12), 0.98
#: The early ends with a thread for each replication. A pilot then costs as much as a round of its
#: size, so the rounds themselves come nearer to the last. So they do to settle a tolerance.
WIDE_EARLY_ENDS = (1 / 125, 1 / 25, 1 / 5)
#: If no early round fits, the smallest possible is tried by this share, to fall back on.
FIRST_ANSWER_END = 0.3
#: In the last round, solves are stopped at this share of the time. Work that cannot be is given up
#: at the next, or so many seconds after the budget if that is later.
SOFT_END, HARD_END, LEAST_GRACE = 1.1, 1.2, 0.5
#: A stopped decomposition proves little. With an answer in hand, it goes on until this share.
LINEAR_SOFT_END = 1.17
#: An early round's solves are stopped once it has taken this many times its time.
EARLY_PATIENCE = 1.5
#: A round needs this share of the time to its end. Until there is an answer, it gets that at least.
LEAST_LEFT = 0.3
#: The shares of the unspent error rate that a round takes: an early one, an early one that may
#: settle a tolerance, and the last, which leaves some in case its forecast proves far off.
EARLY_ERROR, SETTLING_ERROR, LAST_ERROR = 1 / 32, 1 / 8, 7 / 8
#: The share of a round that goes to finding its solution, if no candidate was given.
CANDIDATE_SHARE = 0.22
#: The lower bound's share of a round lies between these, the more the larger the gap seems to be.
LEAST_LOWER_SHARE, MOST_LOWER_SHARE = 0.04, 0.25
#: It is this where only single scenarios can be solved.
DEAR_LOWER_SHARE = 0.4
#: The largest samples have little left to gain, so they take only this share of their time.
LARGEST_SHARE = 0.6
#: The true problem is solved if this many times its forecast cost fits. Without an answer to fall
#: back on, that must be within this share of the time.
TRUE_PROBLEM_MARGIN, UNGUARDED_SHARE = 2, 0.1
#: An integer problem no larger than so many samples is taken whole, and stopped if need be.
WHOLE_SAMPLES = 5
#: The uses of a round's seeds.
FOR_SOLVING, FOR_TESTING, FOR_PILOTS, FOR_THE_RUN = range(4)


def seed_for(use: int, seed: int, number: int) -> int:
    """Return the seed of one use in the round of this number."""
    return int(stream(seed, Purpose.SEEDS, number, use).integers(2**48))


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


class Schedule:
    """Plans one round after another. Whoever takes a round tells it what became of that."""

    def __init__(
        self,
        executor: Executor,
        request: CertifyRequest,
        forecaster: Forecaster,
        challenger: Challenger,
    ) -> None:
        self._executor, self._request, self._model = executor, request, executor.model
        self._forecaster, self._challenger = forecaster, challenger
        self.may_be_exact = request.may_be_exact and self._model.evaluates_exactly
        self.may_be_exact &= not request.is_fitted
        #: The error rate that is left, and the share of the time at which the latest round ended.
        self.unspent, self.end = 1 - request.confidence, 0.0
        #: The run behind the answer so far, and why the latest solution that was found has failed.
        self.best: SampledRun | None = None
        self.failure: str | None = None
        self.was_abandoned = False
        self._has_failed, self._number = False, 0

    @property
    def hard_deadline(self) -> float:
        seconds = self._request.seconds
        is_open_ended = self.best is None and not self._request.is_strict
        return math.inf if is_open_ended else max(HARD_END * seconds, seconds + LEAST_GRACE)

    def note_failure(self, failure: str) -> None:
        """Give up the solutions so far. One from a larger sample may have recourse everywhere."""
        self.failure, self._has_failed = failure, True

    def lower_share(self, design: Design) -> float:
        """Return the share of a round with this design that goes to its lower bound."""
        if self._request.candidate is None or not self._model.evaluates_exactly:
            return 0.0
        if design.n < LEAST_SIZE:
            # Such samples cannot tell gap from bias, and their upper bound has little to lose.
            return DEAR_LOWER_SHARE
        gap = self._forecaster.trend.gap
        share_of_gap = gap / (gap + design.excess)
        return LEAST_LOWER_SHARE + (MOST_LOWER_SHARE - LEAST_LOWER_SHARE) * share_of_gap**2

    def plan(self, number: int) -> RoundPlan | None:
        """Plan the round of this number, or return None if the time is used.

        Round 0 is for a true problem that is known to be quick, or no dearer than a sample.
        """
        if number == 0 and self.may_be_exact and self._model.is_solved_whole:
            return RoundPlan(0.0, "exact", soft=self._request.seconds)
        if number == 0:
            return RoundPlan(
                0.0, "exact" if self.may_be_exact and self._model.truth_is_cheap else "none"
            )
        self._number = number
        self._executor.start(self._forecaster.scheme, self._request.seconds)
        self._executor.count_threads()
        is_wide = self._executor.threads >= LEAST_REPLICATIONS or self._request.tolerance
        early = WIDE_EARLY_ENDS if is_wide else EARLY_ENDS
        for end in (*early, *[FIRST_ANSWER_END] * (self.best is None), LAST_END):
            try:
                if self._is_due(end) and (plan := self._plan_until(end)):
                    return plan
            except OutOfTimeError:
                break
        return None

    def _seed(self, use: int) -> int:
        return seed_for(use, self._request.seed, self._number)

    def _is_due(self, end: float) -> bool:
        """Tell whether a round that ends at this share of the time may begin."""
        has_time = self._executor.now() < (1 - LEAST_LEFT) * end * self._request.seconds
        if end < LAST_END or self.end < LAST_END:
            return end > self.end and (has_time or not (self.best or self.failure))
        if self.was_abandoned and self.best:
            return self._executor.now() < (SOFT_END - LEAST_LEFT / 2) * self._request.seconds
        # The last round has ended far too soon. Another is of use unless its samples cannot grow.
        largest = min(LARGEST_SAMPLE, self._forecaster.plain.largest_size)
        return has_time and not (self.failure or (self.best and self.best.design.n > largest / 2))

    def _plan_until(self, end: float) -> RoundPlan | None:
        """Plan a round that ends at this share of the time, or return None if none fits."""
        request, forecaster, now = self._request, self._forecaster, self._executor.now()
        deadline = max(end * request.seconds, now + LEAST_LEFT * end * request.seconds)
        deadline = min(deadline, SOFT_END * request.seconds) if self.best else deadline
        share = LAST_ERROR if end == LAST_END else EARLY_ERROR
        error_rate = self.unspent * (max(share, SETTLING_ERROR) if request.tolerance else share)
        least_r = least_replications(error_rate if request.tolerance else 1 - request.confidence)
        if (x := request.candidate) is not None:
            is_controlled = forecaster.is_control_worthwhile(deadline - now, least_r, error_rate)
            if not (is_controlled and forecaster.has_tried_control):
                forecaster.time_samples(x, self._seed(FOR_PILOTS), deadline - now, least_r)
            return self._plan_run(x, end, deadline, error_rate, least_r)
        try:
            found = self._find_candidate(deadline - now, least_r)
            plan = self._plan_run(np.array(found.x), end, deadline, error_rate, least_r)
        except NoRecourseError as error:
            failed = forecaster.solution or SampleSolution([], LEAST_SIZE, 1)
            return RoundPlan(end, "none", failure=failed.why_it_fails(error))
        return plan and plan._replace(found=list(found))

    def _find_candidate(self, seconds: float, least_r: int) -> SampleSolution:
        """Return a solution for a round to bound: where it can be, that of the largest pilots."""
        forecaster, seed, end = (
            self._forecaster,
            self._seed(FOR_PILOTS),
            self._executor.now() + seconds,
        )
        # A model's own `replicate` shows no solutions.
        has_own_search = self._has_failed or self._model.replicates_any_batch
        if has_own_search or not forecaster.solution:
            share = CANDIDATE_SHARE if has_own_search else 0.0
            forecaster.solution = self._challenger.find(self._seed(FOR_SOLVING), share * seconds)
        if not (found := forecaster.solution).x:
            raise NoRecourseError("the model knows it to be infeasible.")
        if has_own_search:
            forecaster.time_samples(np.array(found.x), seed, end - self._executor.now(), least_r)
            forecaster.solution = found
        else:
            forecaster.time_samples(None, seed, seconds, least_r, CANDIDATE_SHARE)
        return forecaster.solution

    def _plan_run(
        self, x: Floats, end: float, deadline: float, error_rate: float, least_r: int
    ) -> RoundPlan | None:
        request, forecaster, now = self._request, self._forecaster, self._executor.now
        is_last = end == LAST_END

        def is_worth() -> bool:
            """Tell whether the last round would gain by the control variate.

            An early round then tries it, and the last relies on it only once one has.
            """
            left = LAST_END * request.seconds - (now() if is_last else deadline)
            rate = error_rate if is_last else self.unspent
            return forecaster.is_control_worthwhile(left, least_r, rate)

        if may_control := not is_last or forecaster.has_tried_control:
            seed = self._seed(FOR_PILOTS)
            forecaster.time_control_variate(x, seed, deadline - now(), least_r, is_worth)
        is_controlled = may_control and is_worth()

        def best_design(seconds: float) -> Design | None:
            design = is_controlled and forecaster.controlled_design(seconds, least_r, error_rate)
            return design or forecaster.plain_design(seconds, least_r, error_rate)

        seconds = max(deadline - now(), LEAST_LEFT * end * request.seconds * (self.best is None))
        if design := best_design(seconds):
            seconds *= 1 - self.lower_share(design)
            seconds *= LARGEST_SHARE if design.n > LARGEST_SAMPLE / 2 else 1
            design = best_design(seconds) or design
        if true_problem := self._plan_true_problem(design, end >= FIRST_ANSWER_END):
            return true_problem
        if (design and end == FIRST_ANSWER_END) or (not design and is_last and self.best is None):
            design = forecaster.smallest_design(seconds, least_r, error_rate)
        if not (design and self._may_improve(design)):
            return None
        later = best_design(MORE_TIME * seconds) or design
        soft = now() + EARLY_PATIENCE * seconds
        if is_last:
            kept = self.lower_share(design) * (deadline - now())
            soft = max(SOFT_END * request.seconds - kept, now() + seconds)
            if self.best and not self._model.integer_names:
                soft = max(soft, LINEAR_SOFT_END * request.seconds)
        seed = request.seed if is_last and self.end < LAST_END else self._seed(FOR_THE_RUN)
        later_share = min(later.excess / design.excess, 1.0)
        return RoundPlan(end, "run", error_rate, asdict(design), seed, soft, None, later_share)

    def _may_improve(self, design: Design) -> bool:
        """Tell whether a run could improve on the best so far: by its size, or its candidate."""
        if self.best is None or self._request.candidate is None or self.best.stopped:
            return True
        # After the last round little of the error rate is left, which only more scenarios repay.
        factor = 2 if self.end == LAST_END and not self.was_abandoned else 1
        return design.scenarios + design.control_size > factor * self.best.design.scenarios

    def _plan_true_problem(self, design: Design | None, is_late: bool) -> RoundPlan | None:
        """Plan to solve the true problem instead of the run of this design, if that is better."""
        model, now, budget = self._model, self._executor.now(), self._request.seconds
        if not (self.may_be_exact and model.support_size):
            return None
        needed = TRUE_PROBLEM_MARGIN * self._forecaster.true_problem_seconds()
        is_guarded = is_late or self.best is not None
        fits = now + needed <= budget and (is_guarded or needed <= UNGUARDED_SHARE * budget)
        sampled = WHOLE_SAMPLES * max(design.n if design else 0, LEAST_SIZE)
        if model.integer_names and (fits or (is_guarded and model.support_size <= sampled)):
            return RoundPlan(self.end, "exact", soft=max(budget, now + LEAST_LEFT * budget))
        # A linear program may prove nothing before it ends, so some time is kept for sampling.
        hard = now + max(2 * needed, LEAST_LEFT * budget, LEAST_GRACE)
        return RoundPlan(self.end, "exact", soft=budget, hard=hard) if fits else None
