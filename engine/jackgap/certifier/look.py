"""One look at the gap: find a solution, test it, pilot, fix a run, and make that run."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.forecast import Design
from jackgap.certifier.lab import LARGEST_SAMPLE, Lab
from jackgap.certifier.pilot import pilot, schemes_for
from jackgap.certifier.rival import Solved, Tested, solved, tested
from jackgap.certifier.terms import Finding, Terms, TooLittleTimeError
from jackgap.errors import JackgapError, NoRecourseError, TruthUnknownError, counted
from jackgap.jobs.truth import exact_truth
from jackgap.models.staged import is_pinned
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.precision import resolution
from jackgap.replication.errands import Gain, Gap, Solve
from jackgap.store.journal import Journal

#: Shares of a look's time: to find a candidate or else a rival, to test that, and for the pilot.
CANDIDATE_SHARE, RIVAL_SHARE, TEST_SHARE, PILOT_SHARE = 0.25, 0.03, 0.04, 0.05
#: The run gets this share even if those steps, or earlier looks, have overrun.
LEAST_RUN_SHARE = 0.3
#: The largest samples are bound by memory, whose speed swings with all else that the machine does.
#: Their limit has little left to gain, so they plan for only this share of their time.
LARGEST_SHARE = 0.6
#: An early look with fewer scenarios could stop the job for want of having met a rare event.
LEAST_EARLY_SCENARIOS = 4000
#: A forecast tells what this many times the time would buy.
MORE_TIME = 10


class Look:
    """It ends at the moment ``deadline``. Each limit may be wrong at the rate ``error``."""

    def __init__(
        self, lab: Lab, terms: Terms, journal: Journal, number: int, deadline: float, error: float
    ) -> None:
        self._lab, self._terms, self._journal, self._number = lab, terms, journal, number
        self._deadline, self._error, self._began = deadline, error, lab.now()
        self._model = lab.model
        self._seconds = max(deadline - self._began, LEAST_RUN_SHARE * deadline)
        self._schemes = schemes_for(lab.model, may_stratify=terms.may_stratify)
        self._may_be_exact = terms.may_be_exact and lab.model.evaluates_exactly
        self._may_be_exact &= not terms.is_fitted

    def _once(self, name: str, step: Callable[[], Any]) -> Any:
        """A step that the journal holds is not taken again, but its time still counts."""
        steps, key = self._journal.steps, f"look {self._number}: {name}"
        if key not in steps:
            steps[key] = {"found": step(), "seconds": self._lab.now()}
            self._journal.write()
        self._lab.skip_to(steps[key]["seconds"])
        return steps[key]["found"]

    def _seed(self, use: int) -> int:
        return int(stream(self._terms.seed, Purpose.SEEDS, self._number, use).integers(2**48))

    def _threads(self) -> int:
        return self._lab.threads(self._schemes)

    def take(self, *, is_last: bool) -> Finding:
        self._lab.expect(self._seconds)
        is_cheap = self._model.truth_is_cheap and self._number == 1
        is_in_reach = self._may_be_exact and (is_cheap or self._is_exact_in_reach())
        if is_in_reach and (exact := self._once("exact", self._exact)):
            x, better = (exact[key] and np.array(exact[key]) for key in ("x", "better"))
            notes = self._origin() if exact["is_sampled"] else []
            return Finding(x, exact["value"], exact["gap"], exact["gap"], better, notes=notes)
        if self._terms.candidate is not None:
            return self._sampled(self._terms.candidate, is_last)
        try:
            return self._sampled(np.array(self._solved.x), is_last)
        except NoRecourseError as error:
            raise NoRecourseError(
                f"the solution that was found from {counted(self._solved.n, 'scenario')} fails on "
                f"another. If the outcomes are few, more --time may find one that does not. As it "
                f"is, {error}"
            ) from error

    def _is_exact_in_reach(self) -> bool:
        return bool(self._model.exact_scenarios) and self._solved.is_exact_in_reach

    @cached_property
    def _solved(self) -> Solved:
        def step() -> dict[str, Any]:
            share = CANDIDATE_SHARE if self._terms.candidate is None else RIVAL_SHARE
            solve = Solve(self._model, self._schemes[0], 0, self._seed(0))
            exact_by = self._terms.seconds * self._may_be_exact
            return solved(
                self._lab,
                solve,
                self._threads(),
                share * self._seconds,
                exact_by,
                may_fail=self._terms.candidate is not None,
            )._asdict()

        return Solved(**self._once("solution", step))

    def _origin(self) -> list[str]:
        n, count = self._solved.n, self._solved.samples
        is_mean = count > 1 and self._model.mixes_solutions
        source = f"is the mean solution of {count:,} samples" if is_mean else "solves a sample"
        return [f"No candidate was given, so this one {source} of {n:,} scenarios."]

    def _exact(self) -> dict[str, Any] | None:
        model, x, best = self._model, self._terms.candidate, None
        try:
            with explained(JackgapError):
                optimum = self._lab.exact_optimum()
                if not np.isnan(optimum.x).any():
                    best, _ = model.feasible(optimum.x)
                is_sampled = x is None and best is None
                if x is None:
                    x = np.array(self._solved.x) if best is None else best
                truth = exact_truth(model, x, optimum)
        except TruthUnknownError:
            return None
        better = best.tolist() if truth.gap and best is not None and x is not best else None
        found = {"gap": truth.gap, "value": truth.candidate_value, "is_sampled": is_sampled}
        return {"x": x.tolist(), "better": better, **found}

    def _sampled(self, x: Floats, is_last: bool) -> Finding:
        is_found = self._terms.candidate is None
        test = Tested(None) if is_found else self._tested(x)
        plan = self._once("plan", lambda: self._plan(x))
        if "least" in plan:
            raise TooLittleTimeError(plan["least"])
        design, seed = Design(**plan["design"]), self._terms.seed if is_last else self._seed(3)
        if not is_last and design.n * design.r < LEAST_EARLY_SCENARIOS:
            raise TooLittleTimeError(0.0)
        limit = self._lab.assess(design, x, seed, f"look-{self._number}")
        self._once("run", lambda: None)
        lower = test.beside(limit, design)
        lower = lower if lower > resolution(self._model.tolerance, limit.value) else 0.0
        # What more time cannot remove is the gap itself, unless it also finds a better candidate.
        may_vanish = is_found and not is_pinned(self._model)
        gap = 0.0 if may_vanish else min(max(lower, limit.estimate - design.bias), limit.upper)
        return Finding(
            x,
            limit.value,
            lower,
            limit.upper,
            np.array(self._solved.x) if lower else None,
            design,
            gap + (limit.upper - gap) * plan["later_share"],
            self._number,
            self._origin() if is_found else [self._about(test, lower)],
            test.scenarios if lower else None,
            [test.warning] if lower and test.warning else [],
        )

    def _tested(self, x: Floats) -> Tested:
        if not self._model.evaluates_exactly:
            return Tested(None)
        if not self._solved.x:
            return Tested(None, is_feasible=False)
        if np.allclose(rival := np.array(self._solved.x), x, rtol=1e-9, atol=1e-12):
            return Tested(0.0)

        def step() -> dict[str, Any]:
            gain = Gain(self._model, self._schemes[0], 0, self._seed(1), candidate=x, rival=rival)
            allowance = TEST_SHARE * self._seconds
            return tested(self._lab, gain, self._threads(), allowance, self._error)._asdict()

        return Tested(**self._once("test", step))

    def _plan(self, x: Floats) -> dict[str, Any]:
        lab, threads, allowance = self._lab, self._threads(), PILOT_SHARE * self._seconds
        gap = Gap(self._model, self._schemes[0], 0, self._seed(2), candidate=x)
        run = self._deadline - lab.now() - allowance
        most = lab.most_scenarios(threads)
        # A single slow timing must not be the ground for a refusal.
        for _ in range(2):
            profile = pilot(lab, gap, self._schemes, threads, allowance, run)
            left = max(self._deadline - lab.now() - lab.overhead, LEAST_RUN_SHARE * self._seconds)
            if design := profile.best(left, threads, most, self._error):
                break
        else:
            # In a longer look the other steps grow too.
            least = profile.least_seconds(threads, self._error)
            return {"least": 2 * (lab.now() - self._began + least)}
        if design.n > LARGEST_SAMPLE / 2:
            design = profile.best(LARGEST_SHARE * left, threads, most, self._error) or design
        later = profile.best(MORE_TIME * left, threads, most, self._error) or design
        return {"design": asdict(design), "later_share": min(later.excess / design.excess, 1.0)}

    def _about(self, test: Tested, lower: float) -> str:
        if not self._model.evaluates_exactly:
            return (
                "There is no lower limit, since an integer recourse that stops short makes the "
                "candidate look worse than it is. For one, leave out --time-limit and --mip-gap."
            )
        found = f"the solution that was found from {self._solved.n:,} scenarios"
        if not test.is_feasible:
            return f"The lower limit is 0, since {found} has no feasible recourse in some others."
        if test.limit is None:
            return f"The lower limit is 0, since there was no time to test {found}."
        if not test.scenarios:
            return f"The lower limit is 0, since {found} is the candidate itself."
        tried = f"{test.scenarios:,} fresh scenarios"
        if not lower and test.limit > 0:
            return (
                f"The lower limit is 0. On {tried}, {found} seemed to gain {test.limit:.2g} or "
                "more, but the run's values vary so much that these may have missed a loss."
            )
        if not lower:
            return f"The lower limit is 0, since {found} is not clearly better on {tried}."
        return (
            f"The better solution was found from {self._solved.n:,} scenarios. The lower limit is "
            f"the least that it gains on {tried}, and it is known to be feasible only in those."
        )
