"""The loops that Python calls, built around any compiled portfolio solver.

One runs whole replications: it draws a sample, evaluates the candidate, and solves the SAA problems
of the sample, its halves and its quarters. The other solves on given subsets of a sample.
"""

import math
from typing import Any

from jackgap.kernel.jit import compiled, entry, inlined, shifted
from jackgap.kernel.portfolio.layout import (
    ANTITHETIC,
    SAME_SOLUTION,
    PointSet,
    ReplicationBatch,
    ReturnSampler,
    SaaProblem,
    SubsetBatch,
)
from jackgap.kernel.portfolio.random_numbers import seed, shuffle
from jackgap.kernel.portfolio.scenarios import copy_scenarios
from jackgap.kernel.records import LANES, FloatPointer
from jackgap.kernel.simd import lane_mask, load, maximum, reduce_max, reduce_sum, splat, store


@compiled
def _shuffle_returns(
    problem: SaaProblem, points: PointSet, batch: ReplicationBatch, state: Any, spare: int
) -> Any:
    """Copy the scenarios to ``batch.shuffled`` in random order, with antithetic pairs intact."""
    order, paired = points.order, int(points.scheme == ANTITHETIC)
    for i in range(batch.sample_size >> paired):
        order[i] = i
    state, spare = shuffle(order, batch.sample_size >> paired, state, spare)
    for i in range(batch.sample_size * paired - 1, -1, -1):
        order[i] = 2 * order[i >> 1] + (i & 1)
    for asset in range(problem.assets):
        first = asset * problem.stride
        for i in range(batch.sample_size):
            batch.shuffled[first + i] = problem.returns[first + order[i]]
    return state, spare


@inlined
def _warm_start(
    problem: SaaProblem, solutions: FloatPointer, index: int, parent: int
) -> FloatPointer:
    """Copy the parent problem's solution to problem ``index`` as its start, and return that."""
    for asset in range(problem.assets):
        solutions[index * problem.assets + asset] = solutions[parent * problem.assets + asset]
    return shifted(solutions, index * problem.assets)


@compiled
def _fill_influences(
    problem: SaaProblem, batch: ReplicationBatch, influences: FloatPointer
) -> None:
    """Find the scenarios' largest influences on the gap, as `replication.tail` does.

    A scenario's loss is its term at the optimum, which was evaluated last, less the candidate's
    term in ``batch.losses``. A sample that shows only gains is not told apart.
    """
    n, count, losses, total = batch.sample_size, batch.influences, batch.losses, splat(0.0)
    # The spans are taken from the first scenario, which is within a factor of 2 of the whole.
    loss_span, cost_span, first = splat(0.0), splat(0.0), problem.terms[0] - losses[0]
    for i in range(0, n, LANES):
        candidate, mask = load(losses, i), lane_mask(n - i)
        change = (load(problem.terms, i) - candidate - first) * mask
        spread = (candidate - losses[0]) * mask
        loss_span = maximum(maximum(change, 0.0 - change), loss_span)
        cost_span = maximum(maximum(spread, 0.0 - spread), cost_span)
    is_tied = reduce_max(loss_span) <= SAME_SOLUTION * reduce_max(cost_span)
    for i in range(0, n, LANES):
        store(losses, i, load(problem.terms, i) * (0.0 if is_tied else 1.0) - load(losses, i))
        total += load(losses, i) * lane_mask(n - i)
    least = -math.inf
    for k in range(count):
        influences[k] = least
    for i in range(n):
        if losses[i] > least:
            # Insertion into a falling list, without a branch that the processor could misjudge.
            loss = losses[i]
            for k in range(count):
                influences[k], loss = max(influences[k], loss), min(influences[k], loss)
            least = influences[count - 1]
    others = reduce_sum(total)
    for k in range(count):
        others -= influences[k]
    for k in range(count):
        influence = max(influences[k] - others / max(n - count, 1), 0.0) * (k < n - 1)
        influences[k] = 0.0 - influence if is_tied else influence


def make_replicate(draw: Any, start: Any, solve: Any, evaluate: Any, *, shuffles: bool) -> Any:
    """Build the entry point that runs a `ReplicationBatch`.

    ``draw`` fills a sample, ``start`` chooses a cold start, ``solve`` optimises from a start, and
    ``evaluate`` values the candidate. Random partitions are compiled in only with ``shuffles``.
    """

    @entry(SaaProblem, ReturnSampler, PointSet, ReplicationBatch)
    def replicate(problem_at: Any, sampler_at: Any, points_at: Any, batch_at: Any) -> None:
        problem, points, batch = problem_at[0], points_at[0], batch_at[0]
        width = batch.problems + 4 + batch.influences
        for number in range(batch.start, batch.stop):
            row = shifted(batch.values, (number - batch.start) * width)
            # After the optimal values: the candidate, halves, quarters, floored draws, influences.
            extras, n = shifted(row, batch.problems), batch.sample_size
            run, replication = number // batch.per_run, number % batch.per_run
            extras[3] = draw(problem, sampler_at[0], points, n, run, replication)
            extras[0] = evaluate(problem, problem.returns, n, batch.candidate)
            extras[1] = extras[2] = 0.0
            for i in range(0, n, LANES):
                store(batch.losses, i, load(problem.terms, i))
            start(problem, n, batch.solutions)
            if shuffles:
                state, spare = seed(batch.pool, run, replication, 0), -1
            for partition in range(batch.shuffles + 1):
                returns = batch.shuffled if partition else problem.returns
                # The problems form a binary tree, stored level by level: full, halves, quarters.
                for index in range(min(partition, 1), batch.problems):
                    level = (index > 0) + (index > 2)
                    count, block = n >> level, index + 1 - (1 << level)
                    x = _warm_start(problem, batch.solutions, index, max(index - 1, 0) // 2)
                    value = solve(problem, shifted(returns, block * count), count, x)
                    if level:
                        extras[level] += value / (batch.shuffles + 1 << level)
                    elif batch.influences:
                        _fill_influences(problem, batch, shifted(extras, 4))
                    if not partition:
                        row[index] = value
                if shuffles and partition < batch.shuffles:
                    state, spare = _shuffle_returns(problem, points, batch, state, spare)

    return replicate


def make_solve_subsets(start: Any, solve: Any) -> Any:
    """Build the entry point that solves a `SubsetBatch`, each from the first problem's solution."""

    @entry(SaaProblem, SubsetBatch)
    def solve_subsets(problem_at: Any, subsets_at: Any) -> None:
        problem, subsets = problem_at[0], subsets_at[0]
        for index in range(subsets.problems):
            first = subsets.offsets[index]
            count = subsets.offsets[index + 1] - first
            copy_scenarios(problem, 0, count, subsets.sample, shifted(subsets.rows, first))
            if index == 0:
                start(problem, count, subsets.solutions)
            x = _warm_start(problem, subsets.solutions, index, 0)
            subsets.values[index] = solve(problem, problem.returns, count, x)

    return solve_subsets
