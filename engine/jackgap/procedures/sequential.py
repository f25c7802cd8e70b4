"""Sequential sampling: find a solution, test it, and go on with larger samples until it passes.

Step k solves a sample of 2 n_k for a candidate, and estimates its gap G and deviation s by A2RP
on another sample of n_k. Every sample is fresh.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, SolveError
from jackgap.models.base import Model, Optimum
from jackgap.models.streams import Purpose, stream
from jackgap.precision import BREACH, allowance, solver_error
from jackgap.procedures.family import Brief, Family, with_step
from jackgap.reducer.estimates import Doubt, Estimates, Estimator, Tuning, t_quantile
from jackgap.reducer.values import Values
from jackgap.replication.plan import DIAGNOSTICS, Plan
from jackgap.replication.sampling import check_sample_fits
from jackgap.replication.steps import Row, Search, diagnostics
from jackgap.replication.tail import TAIL_COLUMNS, Tail, objectives_of, tail_of

RULES = ("fixed-width", "relative-width")
#: From step to step under fixed-width, in version 1. Doubling wastes fewer looks.
GROWTH = 1.5
#: No step counts whose sample could miss an event that comes once in this many scenarios.
RAREST = 1000
#: The most of the budget that the tolerance alone may demand for one sample. A step draws three.
DEMANDED_SHARE = 1 / 12
#: In version 1, the least sample that counts when all its problems have the same solution.
LEAST_WITHOUT_VARIANCE = 2000
#: The relative-width schedule's parameter p. It minimises the total sample over 50 steps.
SCHEDULE_P = 0.191
#: The parts of a sample whose solutions are a candidate's rivals, and those that test each rival.
RIVALS, BATCHES = 10, 30


@dataclass(frozen=True)
class Stopping(Search):
    rule: str
    tolerance: float
    confidence: float
    budget: int
    decisions: int
    #: Version 1 can certify from a small sample, and version 2 makes no allowance for the tail of
    #: the losses. They live on only in the stores that they wrote.
    version: int = 3
    label, repeatable = "stopping", ("gap",)

    @property
    def estimator(self) -> str:
        return self.rule

    @property
    def columns(self) -> tuple[str, ...]:
        last = ("gap", "gap_se", "limit", "iterations", "scenarios", "true_gap")
        solution = (f"x_{k + 1}" for k in range(self.decisions))
        return (*last, *["last_sample"] * (self.version > 1), *solution)

    @property
    def part_columns(self) -> tuple[str, ...]:
        tail = TAIL_COLUMNS * (self.version > 2)
        return (*self.columns, *tail, *DIAGNOSTICS, "next_size", "least_size")

    def advance(self, model: Model, n: int, seed: int, run: int, last: Row | None) -> Row:
        """``limit`` is NaN unless the step certifies its solution."""
        largest, last = model.max_sample_size // 4 * 2, last or defaultdict(float)
        k, drawn, least = int(last["iterations"]) + 1, last["scenarios"], last["least_size"]

        def room() -> int:
            return int(min((self.budget - drawn) // 6 * 2, largest))

        # A first step that has no room to count still finds a solution.
        first = min(_next_size(self, n, 1, None, largest), room())
        step = _look(model, seed, (run, k - 1), int(last["next_size"]) or first)
        limit, drawn = _certified_limit(self, n, k, step, largest), drawn + 3 * step.size
        if self.version == 1 and not _has_variance(step):
            least = LEAST_WITHOUT_VARIANCE
        size = max(_next_size(self, n, k + 1, step, largest), least)
        # A last step is cut down to what is left, if that is more than this one had.
        if size > room():
            size = room() if self.version > 1 and room() > step.size else 0
        solving = diagnostics(step.solves)
        return {
            "gap": step.gap,
            "gap_se": step.deviation / math.sqrt(step.size) if _has_variance(step) else 0.0,
            "limit": limit,
            "iterations": k,
            "scenarios": drawn,
            "last_sample": step.size,
            **{f"x_{j + 1}": value for j, value in enumerate(step.x)},
            **step.tail.first_as_row(),
            "retries": last["retries"] + solving["retries"],
            "floored": last["floored"] + step.floored,
            "slack": max(last["slack"], solving["slack"]),
            "next_size": size if math.isnan(limit) else 0,
            "least_size": least,
        }

    def told(self, part: Row) -> str:
        outcome = (
            f"the next tests {part['next_size']:,.0f}" if part["next_size"] else "it is the last"
        )
        return (
            f"Step {part['iterations']:.0f}: the gap is estimated at {part['gap']:.3g} (standard "
            f"error {part['gap_se']:.2g}), after {part['scenarios']:,.0f} scenarios in all; "
            f"{outcome if math.isnan(part['limit']) else 'certified'}."
        )

    def tested_size(self, n: int, row: Mapping[str, float]) -> int:
        return int(row.get("last_sample") or scheduled_size(self, n, int(row["iterations"])))

    def leeway(self, row: Mapping[str, float]) -> float:
        # The row holds no objective value to measure the solver's error by.
        return 1e-3 * (row["gap_se"] + self.tolerance * (self.rule == "fixed-width"))

    def continuing(self, stored: Self) -> Self:
        return replace(self, version=stored.version)

    def warnings(self) -> Iterator[str]:
        if self.version == 1:
            yield (
                "This store keeps the sequential rule of jackgap 1.0, which can certify from a "
                "small sample and miss rare events. For a certificate to rely on, give --out a new "
                "folder."
            )
        elif self.budget < (needed := 3 * least_size(self)):
            yield f"A step that can certify draws {needed:,} scenarios or more. Raise --budget."


@dataclass(frozen=True)
class Look:
    """A solution, and what a fresh sample of ``size`` says of it."""

    x: Floats
    size: int
    #: The most by which a rival may beat it, at a confidence level, with or without the tail.
    rivalry: Callable[[float, bool], float]
    gap: float
    tail: Tail
    #: Standard deviations over the scenarios: of their shares in the gap, and of the objective.
    deviation: float
    spread: float
    precision: float
    floored: int
    solves: list[Optimum]


@cache
def schedule_constant(confidence: float) -> float:
    """Bayraksan and Morton's c_p = max(2 ln(sum_j j^(-p ln j) / (sqrt(2 pi) alpha)), 1)."""
    terms, p = 10_000, SCHEDULE_P
    series = float(np.exp(-p * np.log(np.arange(1, terms + 1)) ** 2).sum())
    # The series converges slowly, so its tail is taken as an integral.
    start = math.sqrt(p) * (math.log(terms + 0.5) - 0.5 / p)
    series += math.exp(0.25 / p) * math.sqrt(math.pi / p) * math.erfc(start) / 2
    return max(2 * math.log(series / (math.sqrt(2 * math.pi) * (1 - confidence))), 1.0)


def _even(size: float) -> int:
    return 2 * math.ceil(size / 2)


def scheduled_size(stopping: Stopping, first: int, step: int) -> int:
    """n_k for k = ``step``, from 1, before anything that was seen raises it."""
    if stopping.rule == "fixed-width":
        return _even(first * GROWTH ** (step - 1))
    # The tolerance is h, and the test uses h' = h / 2.
    effort = schedule_constant(stopping.confidence) + 2 * SCHEDULE_P * math.log(step) ** 2
    return _even(max(effort / max(stopping.tolerance / 2, 1e-9) ** 2, first))


def least_size(stopping: Stopping, spread: float = 0.0, largest: float = 0.0) -> int:
    """The least sample from which a step may certify. With the defaults, that for any tolerance.

    A sample of n misses an event of probability ln(1 / alpha) / n with the chance alpha. Under
    fixed-width, such an event must also be too rare to matter: if it costs the objective's
    ``spread``, or 1 where that is less, it adds no more than the tolerance to the mean.
    """
    log_risk, demanded = -math.log1p(-stopping.confidence), 0.0
    if stopping.rule == "fixed-width":
        demanded = log_risk * max(1.0, spread) / stopping.tolerance
        demanded = min(demanded, DEMANDED_SHARE * stopping.budget, largest)
    return _even(max(log_risk * RAREST, demanded))


def _limit(stopping: Stopping, step: Look, level: float, inflation: float = 0.0) -> float:
    """The upper limit on the gap if the step passes its test, and otherwise NaN."""
    tolerance, error = stopping.tolerance, step.deviation / math.sqrt(step.size)
    for_tail = float(step.tail.allowance(error, level)[0]) if stopping.version > 2 else 0.0
    if stopping.rule == "relative-width":
        passes = step.gap <= tolerance / 2 * step.deviation + step.precision
        return tolerance * step.deviation + for_tail + 2 * step.precision if passes else math.nan
    margin = t_quantile(step.size - 1, level) * error + for_tail
    return tolerance if step.gap + margin + inflation + step.precision <= tolerance else math.nan


def _look(model: Model, seed: int, place: tuple[int, int], size: int) -> Look:
    best = model.solve(model.sample(stream(seed, Purpose.CANDIDATE, *place), 2 * size))
    x, _ = model.feasible(best.x)
    sample = model.sample(stream(seed, Purpose.ASSESSMENT, *place), size)
    halves = list(np.arange(size).reshape(2, -1))
    optima, own = model.solve_subsets(sample, halves), model.evaluate(x, sample)
    gaps, losses, sign = [], [], 1 if model.maximise else -1
    for optimum, rows in zip(optima, halves, strict=True):
        gaps.append(sign * (optimum.value - own[rows].mean()))
        losses.append(sign * (model.evaluate(optimum.x, sample[rows]) - own[rows]))
        if not gaps[-1] >= -allowance(model.tolerance, optimum.value):
            raise SolveError(
                f"another sample's solution beats the optimal value by {-gaps[-1]:.3g}, which "
                "cannot happen. A solve is wrong, or the objective is not a mean."
            )
    return Look(
        x=x,
        size=size,
        rivalry=partial(_rivalry, model, sample, own),
        gap=float(np.mean(gaps)),
        tail=tail_of(losses, [-sign * own[rows] for rows in halves]),
        deviation=math.sqrt(np.mean(np.var(losses, axis=1, ddof=1))),
        spread=float(own.std(ddof=1)),
        precision=solver_error(model.tolerance, best.value),
        floored=model.floored(sample),
        solves=[best, *optima],
    )


def _rivalry(model: Model, sample: Floats, own: Floats, level: float, with_tail: bool) -> float:
    """Both halves may return the candidate, and so show no variance, though another solution is
    a little better. Smaller parts of the sample find such rivals, and the whole tests each.
    """
    rows, limits = np.arange(len(sample)), [0.0]
    optima = model.solve_subsets(sample, np.array_split(rows, RIVALS))
    for x in np.unique([optimum.x for optimum in optima], axis=0):
        # A rival that some scenario cannot take is none.
        with suppress(InputError):
            losses = []
            for k in np.array_split(rows, BATCHES):
                theirs = objectives_of(model, x, sample[k], model.mean_value(x, sample[k]))
                losses.append(theirs - own[k] if model.maximise else own[k] - theirs)
            means = np.array([batch.mean() for batch in losses])
            error = means.std(ddof=1) / math.sqrt(BATCHES)
            for_tail = with_tail * tail_of(losses).allowance(error, level)[0]
            limits.append(means.mean() + t_quantile(BATCHES - 1, level) * error + for_tail)
    return max(limits)


def _has_variance(step: Look) -> bool:
    return step.deviation > BREACH * step.precision


def _next_size(stopping: Stopping, first: int, k: int, before: Look | None, largest: int) -> int:
    size = scheduled_size(stopping, first, k)
    if stopping.version == 1:
        return size
    if before and stopping.rule == "fixed-width":
        size = 2 * before.size
    return max(size, least_size(stopping, before.spread if before else 0.0, largest))


def _certified_limit(stopping: Stopping, first: int, k: int, step: Look, largest: int) -> float:
    if stopping.version == 1:
        counts = _has_variance(step) or step.size >= LEAST_WITHOUT_VARIANCE
        inflation = stopping.tolerance / 2 * math.sqrt(first / step.size)
        return _limit(stopping, step, stopping.confidence, inflation) if counts else math.nan
    # Every look is another chance to be wrong. These shares of the risk add up to 1.
    level = 1 - (1 - stopping.confidence) / (k * (k + 1))
    counts = step.size >= least_size(stopping, step.spread, largest)
    counts &= stopping.rule == RULES[0] or step.size >= scheduled_size(stopping, first, k)
    limit = _limit(stopping, step, level) if counts else math.nan
    if (
        math.isnan(limit)
        or step.rivalry(level, stopping.version > 2) > limit + BREACH * step.precision
    ):
        return math.nan
    return limit


def _plan(plan: Plan, brief: Brief) -> Plan:
    choices, rule = brief.choices, next(e.name for e in brief.estimators if e.searches)
    if len(brief.estimators) > 1:
        raise InputError(f"{rule} finds its own solution, so it runs alone: --estimators {rule}.")
    if not choices.tolerance:
        raise InputError(f"{rule} needs --tolerance, the gap that it is to certify.")
    if choices.confidence <= 0.5:
        raise InputError(f"{rule} needs a --confidence above 0.5, such as 0.95.")
    choices.refuse(["candidate", "r"], f"has no use: {rule} finds its own solution")
    decisions = len(brief.model.names)
    stopping = Stopping(rule, choices.tolerance, choices.confidence, choices.budget, decisions)
    if (cost := 3 * scheduled_size(stopping, plan.n, 1)) > choices.budget:
        raise InputError(
            f"--budget is {choices.budget:,}, but the first step alone draws {cost:,} scenarios. "
            "Raise --budget or --tolerance."
        )
    check_sample_fits(brief.model, 2 * plan.n)
    return with_step(plan, stopping)


def _last_step(values: Values, _tuning: Tuning) -> Estimates:
    """Sequential: finds a solution, and certifies it to --tolerance."""
    details = {name: values.first(name) for name in ("iterations", "scenarios")}
    return Estimates(values.first("gap"), values.first("gap_se"), values.first("limit"), details)


def _troubles(_values: Values, own: Estimates) -> Iterator[Doubt]:
    yield (
        np.isnan(own.limit),
        "the budget ran out, and the solution is not certified. Raise --budget or --tolerance.",
    )
    yield (
        ~np.isnan(own.limit) & (own.standard_error == 0),
        "the last samples all gave the same solution, so the interval has no sampling error. "
        "It may be optimal, or they may have missed rare scenarios. Try a larger -n.",
    )


FIXED = Estimator(RULES[0], _last_step, rank=0, parts=2, searches=True, troubles=_troubles)
RELATIVE = replace(FIXED, name=RULES[1])
FAMILY = Family((FIXED, RELATIVE), _plan, (Stopping,), {"tolerance": RULES, "budget": RULES})
