"""Sequential sampling: find a solution, test it, and go on with larger samples until it passes.

Iteration k solves a sample of 2 n_k for a candidate, and estimates the candidate's gap G and the
standard deviation s by A2RP on another sample of n_k. Every sample is fresh. The relative-width
rule is that of Bayraksan and Morton (2011), and the fixed-width rule follows Bayraksan and
Pierre-Louis (2012).
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, SolveError
from jackgap.models.base import Optimum
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.precision import BREACH, allowance, solver_error
from jackgap.procedures.family import Family, PlanningContext, with_step
from jackgap.reducer.estimates import (
    Estimates,
    Estimator,
    EstimatorSettings,
    RunWarning,
    t_quantile,
)
from jackgap.reducer.values import Values
from jackgap.replication.plan import DIAGNOSTICS, Plan
from jackgap.replication.sampling import check_sample_fits
from jackgap.replication.steps import Row, SequentialStep, diagnostics
from jackgap.replication.tail import TAIL_COLUMNS, Tail, objectives_of, tail_of

RULES = FIXED_WIDTH, RELATIVE_WIDTH = "fixed-width", "relative-width"
#: The growth factor of fixed-width's nominal schedule. `wanted_size` doubles the actual sizes.
GROWTH = 1.5
#: No iteration counts whose sample could miss an event that comes once in this many scenarios.
RAREST = 1000
#: The tolerance may raise n_k to at most this share of the budget. An iteration draws 3 n_k.
DEMANDED_SHARE = 1 / 12
#: The relative-width schedule's parameter p. It minimises the total sample over 50 iterations.
SCHEDULE_P = 0.191
#: The parts of a sample whose solutions challenge the candidate.
CHALLENGERS = 10
#: The batches of a sample, whose means give a bound on each challenger's gain.
BATCHES = 30


class Iteration:
    """One iteration: a candidate, and the A2RP estimate of its gap from ``size`` scenarios."""

    def __init__(self, model: StochasticProgram, seed: int, run: int, k: int, size: int) -> None:
        best = model.solve(model.sample(stream(seed, Purpose.CANDIDATE, run, k - 1), 2 * size))
        self.x, _ = model.feasible(best.x)
        sample = model.sample(stream(seed, Purpose.ASSESSMENT, run, k - 1), size)
        halves = list(np.arange(size).reshape(2, -1))
        optima, values = model.solve_subsets(sample, halves), model.evaluate(self.x, sample)
        gaps, losses, sign = [], [], 1 if model.maximise else -1
        for optimum, rows in zip(optima, halves, strict=True):
            gaps.append(sign * (optimum.value - values[rows].mean()))
            losses.append(sign * (model.evaluate(optimum.x, sample[rows]) - values[rows]))
            if not gaps[-1] >= -allowance(model.tolerance, optimum.value):
                raise SolveError(
                    f"another sample's solution beats the optimal value by {-gaps[-1]:.3g}, which "
                    "cannot happen. A solve is wrong, or the objective is not a mean."
                )
        self._model, self._sample, self._values = model, sample, values
        self.size, self.gap = size, float(np.mean(gaps))
        self.tail = tail_of(losses, [-sign * values[rows] for rows in halves])
        self.loss_deviation = math.sqrt(np.mean(np.var(losses, axis=1, ddof=1)))
        self.objective_deviation = float(values.std(ddof=1))
        self.standard_error = self.loss_deviation / math.sqrt(size)
        self.precision = solver_error(model.tolerance, best.value)
        self.has_variance = self.loss_deviation > BREACH * self.precision
        self.floored = model.floored(sample)
        self.solves: list[Optimum] = [best, *optima]

    def challengers_gains(self) -> Iterator[list[Floats]]:
        """Yield what each of some other solutions gains on the candidate, batch by batch.

        Both halves may return the candidate, and so show no variance, though another solution is
        a little better. Smaller parts of the sample find such solutions.
        """
        model, sample, rows = self._model, self._sample, np.arange(self.size)
        optima = model.solve_subsets(sample, np.array_split(rows, CHALLENGERS))
        for x in np.unique([optimum.x for optimum in optima], axis=0):
            # A solution that is infeasible in some scenario is no challenger.
            with suppress(InputError):
                gains = [
                    objectives_of(model, x, sample[batch], model.mean_value(x, sample[batch]))
                    - self._values[batch]
                    for batch in np.array_split(rows, BATCHES)
                ]
                yield gains if model.maximise else [-batch for batch in gains]


@dataclass(frozen=True)
class StoppingRule(SequentialStep):
    """The sizes of the iterations, and the test that ends them."""

    rule: str
    tolerance: float
    confidence: float
    #: The most scenarios that all iterations together may draw.
    budget: int
    decisions: int
    #: Earlier versions are subclasses, in `legacy.sequential`.
    version: int = 3
    label, repeatable = "stopping", ("gap",)

    @property
    def estimator(self) -> str:
        return self.rule

    @property
    def columns(self) -> tuple[str, ...]:
        last = ("gap", "gap_se", "limit", "iterations", "scenarios", "true_gap", "last_sample")
        return (*last, *(f"x_{k + 1}" for k in range(self.decisions)))

    @property
    def part_columns(self) -> tuple[str, ...]:
        return (*self.columns, *TAIL_COLUMNS, *DIAGNOSTICS, "next_size", "least_size")

    def advance(
        self, model: StochasticProgram, n: int, seed: int, run: int, last: Row | None
    ) -> Row:
        """Run the next iteration. Its column ``limit`` is the certified bound, or NaN."""
        largest, last = model.max_sample_size // 4 * 2, last or defaultdict(float)
        k = int(last["iterations"]) + 1

        def room(drawn: float) -> int:
            return int(min((self.budget - drawn) // 6 * 2, largest))

        # A first iteration that has no room to count still finds a solution.
        size = int(last["next_size"]) or min(self.wanted_size(n, 1, None, largest), room(0))
        current, drawn = Iteration(model, seed, run, k, size), last["scenarios"] + 3 * size
        bound = self.certified_bound(n, k, current, largest)
        floor = self.size_floor(last["least_size"], current)
        next_size = max(self.wanted_size(n, k + 1, current, largest), floor)
        if next_size > room(drawn):
            next_size = self.final_size(room(drawn), current)
        solving = diagnostics(current.solves)
        return {
            "gap": current.gap,
            "gap_se": current.standard_error if current.has_variance else 0.0,
            "limit": bound,
            "iterations": k,
            "scenarios": drawn,
            "last_sample": size,
            **{f"x_{j + 1}": value for j, value in enumerate(current.x)},
            **current.tail.first_as_row(),
            "retries": last["retries"] + solving["retries"],
            "floored": last["floored"] + current.floored,
            "slack": max(last["slack"], solving["slack"]),
            "next_size": next_size if math.isnan(bound) else 0,
            "least_size": floor,
        }

    def scheduled_size(self, first: int, k: int) -> int:
        """Return n_k, counting from k = 1, before anything that was seen raises it."""
        if self.rule == FIXED_WIDTH:
            return _even(first * GROWTH ** (k - 1))
        # The tolerance is h, and the test uses h' = h / 2.
        effort = schedule_constant(self.confidence) + 2 * SCHEDULE_P * math.log(k) ** 2
        return _even(max(effort / max(self.tolerance / 2, 1e-9) ** 2, first))

    def least_size(self, deviation: float = 0.0, largest: float = 0.0) -> int:
        """Return the least sample that may certify; with the defaults, that for any tolerance.

        A sample of n misses an event of probability ln(1 / alpha) / n with the chance alpha. Under
        fixed-width, such an event must also be too rare to matter: if it costs the objective's
        standard ``deviation``, or 1 where that is less, it adds no more than the tolerance.
        """
        log_risk, demanded = -math.log1p(-self.confidence), 0.0
        if self.rule == FIXED_WIDTH:
            demanded = log_risk * max(1.0, deviation) / self.tolerance
            demanded = min(demanded, DEMANDED_SHARE * self.budget, largest)
        return _even(max(log_risk * RAREST, demanded))

    def wanted_size(self, first: int, k: int, last: Iteration | None, largest: int) -> int:
        """Return n_k, if the budget allows it. Fixed-width doubles, to waste few iterations."""
        size = 2 * last.size if last and self.rule == FIXED_WIDTH else self.scheduled_size(first, k)
        return max(size, self.least_size(last.objective_deviation if last else 0.0, largest))

    def size_floor(self, floor: float, last: Iteration) -> float:
        """Return the least size of later iterations. Only an earlier version raises it."""
        return floor

    def final_size(self, room: int, last: Iteration) -> int:
        """Cut a last iteration down to the budget's ``room``, or return 0 if that adds nothing."""
        return room if room > last.size else 0

    def tail_allowance(self, tail: Tail, standard_error: float, confidence: float) -> float:
        return float(tail.allowance(standard_error, confidence)[0])

    def bound_if_passed(self, iteration: Iteration, level: float, inflation: float = 0.0) -> float:
        """Return the upper bound on the gap if the iteration passes its test, and otherwise NaN."""
        tolerance, gap, precision = self.tolerance, iteration.gap, iteration.precision
        for_tail = self.tail_allowance(iteration.tail, iteration.standard_error, level)
        if self.rule == RELATIVE_WIDTH:
            width = tolerance * iteration.loss_deviation
            return width + for_tail + 2 * precision if gap <= width / 2 + precision else math.nan
        margin = t_quantile(iteration.size - 1, level) * iteration.standard_error + for_tail
        return tolerance if gap + margin + inflation + precision <= tolerance else math.nan

    def certified_bound(self, first: int, k: int, iteration: Iteration, largest: int) -> float:
        """Return the bound that iteration k certifies, or NaN."""
        # Every iteration is another chance to be wrong. These shares of the risk add up to 1.
        level = 1 - (1 - self.confidence) / (k * (k + 1))
        counts = iteration.size >= self.least_size(iteration.objective_deviation, largest)
        counts &= self.rule == FIXED_WIDTH or iteration.size >= self.scheduled_size(first, k)
        bound = self.bound_if_passed(iteration, level) if counts else math.nan
        for gains in () if math.isnan(bound) else iteration.challengers_gains():
            means = np.array([batch.mean() for batch in gains])
            error = means.std(ddof=1) / math.sqrt(BATCHES)
            most = means.mean() + t_quantile(BATCHES - 1, level) * error
            most += self.tail_allowance(tail_of(gains), error, level)
            if most > bound + BREACH * iteration.precision:
                return math.nan
        return bound

    def progress_line(self, part: Row) -> str:
        outcome = (
            f"the next tests {part['next_size']:,.0f}" if part["next_size"] else "it is the last"
        )
        return (
            f"Step {part['iterations']:.0f}: the gap is estimated at {part['gap']:.3g} (standard "
            f"error {part['gap_se']:.2g}), after {part['scenarios']:,.0f} scenarios in all; "
            f"{outcome if math.isnan(part['limit']) else 'certified'}."
        )

    def tested_size(self, n: int, row: Mapping[str, float]) -> int:
        return int(row.get("last_sample") or self.scheduled_size(n, int(row["iterations"])))

    def leeway(self, row: Mapping[str, float]) -> float:
        # The row holds no objective value to measure the solver's error by.
        return 1e-3 * (row["gap_se"] + self.tolerance * (self.rule == FIXED_WIDTH))

    def continuing(self, stored: Self) -> Self:
        return type(stored)(*astuple(replace(self, version=stored.version)))

    def warnings(self) -> Iterator[str]:
        if self.budget < (needed := 3 * self.least_size()):
            yield f"A step that can certify draws {needed:,} scenarios or more. Raise --budget."


@cache
def schedule_constant(confidence: float) -> float:
    """Return Bayraksan and Morton's c_p = max(2 ln(sum_j j^(-p ln j) / (sqrt(2 pi) alpha)), 1)."""
    terms, p = 10_000, SCHEDULE_P
    series = float(np.exp(-p * np.log(np.arange(1, terms + 1)) ** 2).sum())
    # The series converges slowly, so its tail is taken as an integral.
    start = math.sqrt(p) * (math.log(terms + 0.5) - 0.5 / p)
    series += math.exp(0.25 / p) * math.sqrt(math.pi / p) * math.erfc(start) / 2
    return max(2 * math.log(series / (math.sqrt(2 * math.pi) * (1 - confidence))), 1.0)


def _even(size: float) -> int:
    return 2 * math.ceil(size / 2)


def _plan(plan: Plan, context: PlanningContext) -> Plan:
    """Add the stopping rule to the plan, and refuse the options that it cannot work with."""
    choices, rule = context.choices, next(e.name for e in context.estimators if e.is_sequential)
    if len(context.estimators) > 1:
        raise InputError(f"{rule} finds its own solution, so it runs alone: --estimators {rule}.")
    if not choices.tolerance:
        raise InputError(f"{rule} needs --tolerance, the gap that it is to certify.")
    if choices.confidence <= 0.5:
        raise InputError(f"{rule} needs a --confidence above 0.5, such as 0.95.")
    choices.refuse(["candidate", "r"], f"has no use: {rule} finds its own solution")
    decisions = len(context.model.names)
    stopping = StoppingRule(rule, choices.tolerance, choices.confidence, choices.budget, decisions)
    if (cost := 3 * stopping.scheduled_size(plan.n, 1)) > choices.budget:
        raise InputError(
            f"--budget is {choices.budget:,}, but the first step alone draws {cost:,} scenarios. "
            "Raise --budget or --tolerance."
        )
    check_sample_fits(context.model, 2 * plan.n)
    return with_step(plan, stopping)


def _last_iteration(values: Values, _tuning: EstimatorSettings) -> Estimates:
    """Sequential: finds a solution, and certifies it to --tolerance."""
    details = {name: values.first(name) for name in ("iterations", "scenarios")}
    return Estimates(values.first("gap"), values.first("gap_se"), values.first("limit"), details)


def _run_warnings(_values: Values, estimates: Estimates) -> Iterator[RunWarning]:
    yield (
        np.isnan(estimates.bound),
        "the budget ran out, and the solution is not certified. Raise --budget or --tolerance.",
    )
    yield (
        ~np.isnan(estimates.bound) & (estimates.standard_error == 0),
        "the last samples all gave the same solution, so the interval has no sampling error. "
        "It may be optimal, or they may have missed rare scenarios. Try a larger -n.",
    )


FIXED = Estimator(
    FIXED_WIDTH, _last_iteration, rank=0, parts=2, is_sequential=True, run_warnings=_run_warnings
)
RELATIVE = replace(FIXED, name=RELATIVE_WIDTH)
FAMILY = Family((FIXED, RELATIVE), _plan, (StoppingRule,), {"tolerance": RULES, "budget": RULES})
