"""Sequential sampling: find a solution, test it, and go on with larger samples until it passes.

Step k solves a sample of 2 n_k for a candidate, and estimates its gap G and deviation s by A2RP
on another sample of n_k. Every sample is fresh.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.models.base import Model, Optimum
from jackgap.plan import Plan, Stopping
from jackgap.reducer.values import BREACH
from jackgap.streams import Purpose, stream

GROWTH = 1.5
#: No step counts whose sample could miss an event that comes once in this many scenarios.
RAREST = 1000
#: The most of the budget that the tolerance alone may demand for one sample. A step draws three.
DEMANDED_SHARE = 1 / 12
#: In version 1, the least sample that counts when all its problems have the same solution.
LEAST_WITHOUT_VARIANCE = 2000
#: The relative-width schedule's parameter p. It minimises the total sample over 50 steps.
SCHEDULE_P = 0.191


@dataclass(frozen=True)
class Step:
    """A solution, and what a fresh sample of ``size`` says of it."""

    x: Floats
    size: int
    gap: float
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


def _limit(stopping: Stopping, step: Step, level: float, inflation: float = 0.0) -> float:
    """The upper limit on the gap if the step passes its test, and otherwise NaN."""
    from scipy.special import stdtrit

    tolerance = stopping.tolerance
    if stopping.rule == "relative-width":
        passes = step.gap <= tolerance / 2 * step.deviation + step.precision
        return tolerance * step.deviation + 2 * step.precision if passes else math.nan
    margin = stdtrit(step.size - 1, level) * step.deviation / math.sqrt(step.size)
    return tolerance if step.gap + margin + inflation + step.precision <= tolerance else math.nan


def _take_step(model: Model, seed: int, place: tuple[int, int], size: int) -> Step:
    best = model.solve(model.sample(stream(seed, Purpose.CANDIDATE, *place), 2 * size))
    x, _ = model.feasible(best.x)
    sample = model.sample(stream(seed, Purpose.ASSESSMENT, *place), size)
    halves = list(np.arange(size).reshape(2, -1))
    optima, own = model.solve_subsets(sample, halves), model.evaluate(x, sample)
    gaps, variances = [], []
    for optimum, rows in zip(optima, halves, strict=True):
        gaps.append((optimum.value - own[rows].mean()) * (1 if model.maximise else -1))
        variances.append(np.var(model.evaluate(optimum.x, sample[rows]) - own[rows], ddof=1))
        if not gaps[-1] >= -BREACH * model.tolerance * max(1.0, abs(optimum.value)):
            raise SolveError(
                f"another sample's solution beats the optimal value by {-gaps[-1]:.3g}, which "
                "cannot happen. A solve is wrong, or the objective is not a mean."
            )
    return Step(
        x=x,
        size=size,
        gap=float(np.mean(gaps)),
        deviation=math.sqrt(np.mean(variances)),
        spread=float(own.std(ddof=1)),
        precision=model.tolerance * max(1.0, abs(best.value)),
        floored=model.floored(sample),
        solves=[best, *optima],
    )


def _has_variance(step: Step) -> bool:
    return step.deviation > BREACH * step.precision


def _next_size(stopping: Stopping, first: int, steps: list[Step], largest: int) -> int:
    size = scheduled_size(stopping, first, len(steps) + 1)
    if stopping.version == 1:
        return size if all(map(_has_variance, steps)) else max(size, LEAST_WITHOUT_VARIANCE)
    if steps and stopping.rule == "fixed-width":
        size = _even(GROWTH * steps[-1].size)
    spread = steps[-1].spread if steps else 0.0
    return max(size, least_size(stopping, spread, largest))


def _certified_limit(stopping: Stopping, first: int, steps: list[Step], largest: int) -> float:
    step, k = steps[-1], len(steps)
    if stopping.version == 1:
        counts = _has_variance(step) or step.size >= LEAST_WITHOUT_VARIANCE
        inflation = stopping.tolerance / 2 * math.sqrt(first / step.size)
        return _limit(stopping, step, stopping.confidence, inflation) if counts else math.nan
    # Every look is another chance to be wrong. These shares of the risk add up to 1.
    level = 1 - (1 - stopping.confidence) / (k * (k + 1))
    counts = step.size >= least_size(stopping, step.spread, largest)
    return _limit(stopping, step, level) if counts else math.nan


def run_sequential(model: Model, plan: Plan, run: int) -> tuple[dict[str, float], list[Optimum]]:
    """The columns of one run, and its solves. ``limit`` is NaN if the budget ran out first."""
    stopping, limit, drawn = plan.stopping, math.nan, 0
    assert stopping is not None
    steps: list[Step] = []
    largest = model.max_sample_size // 4 * 2
    while math.isnan(limit):
        size = _next_size(stopping, plan.n, steps, largest)
        room = min((stopping.budget - drawn) // 6 * 2, largest)
        if steps and size > room:
            break
        # With no room for a step that counts, a smaller one still finds a solution.
        steps.append(_take_step(model, plan.seed, (run, len(steps)), min(size, room)))
        drawn += 3 * steps[-1].size
        limit = _certified_limit(stopping, plan.n, steps, largest)
    last = steps[-1]
    values = {
        "gap": last.gap,
        "gap_se": last.deviation / math.sqrt(last.size) if _has_variance(last) else 0.0,
        "limit": limit,
        "iterations": len(steps),
        "scenarios": drawn,
        "last_sample": last.size,
        "floored": sum(step.floored for step in steps),
        **{f"x_{k + 1}": value for k, value in enumerate(last.x)},
    }
    return values, [solve for step in steps for solve in step.solves]
