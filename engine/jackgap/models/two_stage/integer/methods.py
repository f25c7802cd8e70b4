"""Choose the methods for an integer program's SAA problems, and put their bounds together."""

import math
import time
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.models.base import Optimum, SampleMean, SolverOptions
from jackgap.models.limits import (
    EVALUATION_SHARE,
    OutOfTimeError,
    current_limits,
    limited,
    time_share,
)
from jackgap.models.linear.program import Program
from jackgap.models.spreading import is_spread
from jackgap.models.two_stage.decomposition.lshaped import Decomposition
from jackgap.models.two_stage.decomposition.oracle import TOLERANCE
from jackgap.models.two_stage.decomposition.subproblems import UndecidedError
from jackgap.models.two_stage.extensive import MAX_FORM_SIZE, too_large_for_a_form
from jackgap.models.two_stage.integer.branch_and_cut import BranchAndCut
from jackgap.models.two_stage.integer.bundles import bundle_bound
from jackgap.models.two_stage.integer.extensive_forms import IntegerExtensiveForms
from jackgap.models.two_stage.integer.points import IntegerPoints
from jackgap.precision import allowance

#: HiGHS solves an extensive form of fewer columns, rows and entries before a search has begun.
SMALL_FORM = 4000
#: A first stage of more integers than this, and than there are scenarios, is the hard part. HiGHS's
#: cuts and heuristics then beat our plain search.
MANY_INTEGERS = 30
#: The search may cost as many linear second stages as the extensive form has columns, rows and
#: entries, and more in proportion beyond this size.
BUDGET_SIZE = 30_000
#: From this many scenarios on, a problem that no decomposition can solve gets bounds from some.
MANY_SCENARIOS = 200
#: The shares of the time left that the relaxed recourse, and then the bundles, may take.
RELAXATION_SHARE, BUNDLES_SHARE = 0.1, 0.4
#: With bounds in hand, the extensive form is given up this many seconds after the deadline.
GRACE_SECONDS = 0.5


class Bounds(NamedTuple):
    """A lower bound on a minimum, and the best solution with its value and its scenarios' terms."""

    lower: float = -math.inf
    upper: float = math.inf
    x: Floats | None = None
    terms: Floats | None = None

    def tightened(self, other: "Bounds") -> "Bounds":
        best = other if other.upper < self.upper else self
        return best._replace(lower=min(max(self.lower, other.lower), best.upper))

    @property
    def gap(self) -> float:
        return self.upper - self.lower


class IntegerMethods:
    """Solves the integer SAA problems on one set of scenarios. All of them share its cuts."""

    def __init__(self, program: Program, scenarios: Floats, options: SolverOptions) -> None:
        self._program, self._scenarios, self._options = program, scenarios, options
        self._forms = IntegerExtensiveForms(program, scenarios, options)
        self._starts: list[Floats] = []
        count, integers = len(scenarios), program.integer[: program.first_columns].sum()
        is_large = count > 1 and count * program.scenario_size > SMALL_FORM
        may_decompose = options.solver != "highs" and program.recourse_shape[0] > 0
        may_decompose &= is_large or program.has_large_scenarios
        self._may_search = may_decompose and integers <= max(MANY_INTEGERS, count)
        #: Whether the L-shaped method is able to prove an optimum, and likely to do so first.
        self.decomposes = self._may_search and program.has_exact_cuts
        has_deadline = bool(options.time_limit) or current_limits().soft < math.inf
        self._wants_bounds = (
            may_decompose and is_spread() and has_deadline and count >= MANY_SCENARIOS
        )

    @cached_property
    def _relaxation(self) -> Decomposition:
        return Decomposition(self._program, self._scenarios)

    @cached_property
    def _points(self) -> IntegerPoints:
        return IntegerPoints(self._program, self._relaxation.oracle)

    def start_from(self, x: Floats) -> Floats:
        """Take ``x`` as an incumbent, and return its objectives, not finite where in any doubt."""
        if self.decomposes or self._wants_bounds:
            seconds = (self._options.time_limit or math.inf) * len(self._scenarios)
            with suppress(UndecidedError), time_share(EVALUATION_SHARE, seconds):
                values = self._points.objectives(x)
                self._starts.append(x)
                return self._program.sign * values
        return self._forms.start_from(x)

    def solve(self, weights: Floats) -> Optimum:
        """Return the best proven bound, and the best solution."""
        if not (self.decomposes or self._wants_bounds):
            return self._forms.solve(weights)
        with limited(soft=self._options.time_limit or math.inf):
            known = self._by_search(weights) if self.decomposes else self._by_relaxations(weights)
            if not self._is_final(known):
                known = known.tightened(self._by_extensive_form(weights, known))
        assert known.x is not None
        slack = known.gap if known.gap > allowance(TOLERANCE, known.upper) else 0.0
        value = self._program.sign * (known.upper - slack)
        if weights.all() and known.terms is not None:
            value = SampleMean(value, self._program.sign * known.terms)
        return Optimum(value, known.x, slack)

    def _close_enough(self, value: float) -> float:
        """Return the gap at which a solve may end, given the value of its best solution."""
        return max(current_limits().gap, self._options.mip_gap * abs(value))

    def _is_final(self, known: Bounds) -> bool:
        if known.gap == math.inf:
            return False
        if known.gap <= allowance(TOLERANCE, known.upper, slack=self._close_enough(known.upper)):
            return True
        current_limits().log.was_stopped |= current_limits().is_late
        return current_limits().is_late

    def _by_search(self, weights: Floats) -> Bounds:
        """Use the L-shaped method, for as long as it promises to beat the extensive form."""
        size = np.count_nonzero(weights) * self._program.scenario_size
        budget = size * (1 + size / BUDGET_SIZE) if size <= MAX_FORM_SIZE else math.inf
        try:
            start = self._relaxation.rough_solution(weights)
            search = BranchAndCut(self._program, self._points, weights, start, self._close_enough)
            for x in self._starts:
                search.offer(x)
            search.solve(budget)
        except (UndecidedError, SolveError):
            return Bounds()
        # If it finds that there is no solution, the extensive form confirms that.
        if (best := search.incumbent) is None:
            return Bounds(search.bound if search.bound < math.inf else -math.inf)
        return Bounds(search.bound, search.value, best.x, best.values)

    def _by_relaxations(self, weights: Floats) -> Bounds:
        """Take the better bound of the relaxed recourse and of bundles, and try their solutions."""
        with time_share(RELAXATION_SHARE) as limits:
            relaxed = Bounds()
            with suppress(OutOfTimeError), limited(hard=2 * (limits.soft - time.perf_counter())):
                relaxed = self._by_search(weights) if self._may_search else relaxed
        with time_share(BUNDLES_SHARE):
            bound, typical = bundle_bound(self._program, self._scenarios, weights)
        known = Bounds(max(relaxed.lower, bound))
        for x in (
            *self._starts,
            *([typical, relaxed.x] if bound > relaxed.lower else [relaxed.x, typical]),
        ):
            if x is not None and not (known.x is not None and current_limits().is_late):
                with suppress(UndecidedError, SolveError), time_share(EVALUATION_SHARE / 2):
                    _, point, value = self._points.true_value(x, weights, known.upper)
                    known = known.tightened(Bounds(-math.inf, value, point.x, point.values))
        return known

    def _by_extensive_form(self, weights: Floats, known: Bounds) -> Bounds:
        """Let HiGHS go on from the best solution. If there are bounds already, it may fail."""
        has_bounds, sign = known.gap < math.inf, self._program.sign
        seconds = current_limits().soft - time.perf_counter() + GRACE_SECONDS
        if (count := np.count_nonzero(weights)) * self._program.scenario_size > MAX_FORM_SIZE:
            if not has_bounds:
                raise too_large_for_a_form(self._program, int(count))
            return known
        try:
            with limited(hard=seconds if has_bounds else math.inf):
                best = self._forms.solve(weights, known.x)
        except (OutOfTimeError, SolveError):
            if not (has_bounds and current_limits().is_late):
                raise
            current_limits().log.was_stopped = True
            return known
        terms = sign * best.value.terms if isinstance(best.value, SampleMean) else None
        return Bounds(sign * best.value, sign * best.value + best.slack, best.x, terms)
