"""The two functions that Python calls, around any solver. Each takes pointers to records."""

import math
from typing import Any

from jackgap.kernel.jit import compiled, entry, inlined, shifted
from jackgap.kernel.lanes import largest, leading, load, maximum, splat, store, total
from jackgap.kernel.portfolio.generator import seed, shuffle
from jackgap.kernel.portfolio.layout import (
    ANTITHETIC,
    SAME_SOLUTION,
    Batch,
    Design,
    Problem,
    Sampler,
    Subsets,
)
from jackgap.kernel.portfolio.scenarios import place
from jackgap.kernel.records import LANES, FloatPointer


@compiled
def _shuffle_returns(problem: Problem, design: Design, batch: Batch, state: Any, spare: int) -> Any:
    """An antithetic pair stays together."""
    order, paired = design.order, int(design.scheme == ANTITHETIC)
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
def _inherit(problem: Problem, solutions: FloatPointer, index: int, parent: int) -> FloatPointer:
    """A problem starts from its parent's solution."""
    for asset in range(problem.assets):
        solutions[index * problem.assets + asset] = solutions[parent * problem.assets + asset]
    return shifted(solutions, index * problem.assets)


@compiled
def _keep_influences(problem: Problem, batch: Batch, influences: FloatPointer) -> None:
    """`replication.tail.largest_influences`, of the last terms less those in ``batch.losses``.

    A sample that shows only gains is not told apart.
    """
    n, count, losses, whole = batch.sample_size, batch.influences, batch.losses, splat(0.0)
    # The spans are taken from the first scenario, which is within a factor of 2 of the whole.
    loss_span, cost_span, first = splat(0.0), splat(0.0), problem.terms[0] - losses[0]
    for i in range(0, n, LANES):
        own, mask = load(losses, i), leading(n - i)
        change, spread = (load(problem.terms, i) - own - first) * mask, (own - losses[0]) * mask
        loss_span = maximum(maximum(change, 0.0 - change), loss_span)
        cost_span = maximum(maximum(spread, 0.0 - spread), cost_span)
    is_tied = largest(loss_span) <= SAME_SOLUTION * largest(cost_span)
    for i in range(0, n, LANES):
        store(losses, i, load(problem.terms, i) * (0.0 if is_tied else 1.0) - load(losses, i))
        whole += load(losses, i) * leading(n - i)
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
    others = total(whole)
    for k in range(count):
        others -= influences[k]
    for k in range(count):
        influence = max(influences[k] - others / max(n - count, 1), 0.0) * (k < n - 1)
        influences[k] = 0.0 - influence if is_tied else influence


def replicator(draw: Any, start: Any, solve: Any, evaluate: Any, *, shuffles: bool) -> Any:
    """From a sampler, and a solver's cold start, solve from a start, and value of a candidate."""

    @entry(Problem, Sampler, Design, Batch)
    def replicate(problem_at: Any, sampler_at: Any, design_at: Any, batch_at: Any) -> None:
        problem, design, batch = problem_at[0], design_at[0], batch_at[0]
        width = batch.problems + 4 + batch.influences
        for number in range(batch.start, batch.stop):
            row = shifted(batch.values, (number - batch.start) * width)
            rest, n = shifted(row, batch.problems), batch.sample_size
            run, replication = number // batch.per_run, number % batch.per_run
            rest[3] = draw(problem, sampler_at[0], design, n, run, replication)
            rest[0], rest[1], rest[2] = evaluate(problem, problem.returns, n, batch.candidate), 0, 0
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
                    x = _inherit(problem, batch.solutions, index, max(index - 1, 0) // 2)
                    value = solve(problem, shifted(returns, block * count), count, x)
                    if level:
                        rest[level] += value / (batch.shuffles + 1 << level)
                    elif batch.influences:
                        _keep_influences(problem, batch, shifted(rest, 4))
                    if not partition:
                        row[index] = value
                if shuffles and partition < batch.shuffles:
                    state, spare = _shuffle_returns(problem, design, batch, state, spare)

    return replicate


def subset_solver(start: Any, solve: Any) -> Any:
    @entry(Problem, Subsets)
    def solve_subsets(problem_at: Any, subsets_at: Any) -> None:
        problem, subsets = problem_at[0], subsets_at[0]
        for index in range(subsets.problems):
            first = subsets.offsets[index]
            count = subsets.offsets[index + 1] - first
            place(problem, 0, count, subsets.sample, shifted(subsets.rows, first))
            if index == 0:
                start(problem, count, subsets.solutions)
            x = _inherit(problem, subsets.solutions, index, 0)
            subsets.values[index] = solve(problem, problem.returns, count, x)

    return solve_subsets
