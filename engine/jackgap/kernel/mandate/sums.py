"""Sums over the ``count`` scenarios that start at ``block``. Weights past the last one are 0."""

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.lanes import load, splat, store, total
from jackgap.kernel.mandate.layout import TILE
from jackgap.kernel.mandate.region import State
from jackgap.kernel.portfolio.layout import Problem
from jackgap.kernel.records import LANES, FloatPointer


@compiled
def weigh(
    problem: Problem, block: FloatPointer, count: int, weights: FloatPointer, sums: FloatPointer
) -> float:
    """Each asset's net returns, summed with the weights. Returns the sum of those."""
    for one in range(0, problem.assets, 2):
        other = min(one + 1, problem.assets - 1)
        first, second = splat(0.0), splat(0.0)
        for i in range(0, count, LANES):
            weight = load(weights, i)
            first += (load(block, one * problem.stride + i) - 1.0) * weight
            second += (load(block, other * problem.stride + i) - 1.0) * weight
        sums[one], sums[other] = total(first), total(second)
    whole = splat(0.0)
    for i in range(0, count, LANES):
        whole += load(weights, i)
    return float(total(whole))


@compiled
def fill_gains(
    problem: Problem,
    block: FloatPointer,
    count: int,
    x: FloatPointer,
    shift: float,
    gains: FloatPointer,
) -> None:
    """The net returns times ``x``, plus ``shift``."""
    for asset in range(problem.assets):
        shift -= x[asset]
    for i in range(0, count, LANES):
        gain = splat(shift)
        for asset in range(problem.assets):
            gain += load(block, asset * problem.stride + i) * x[asset]
        store(gains, i, gain)


@inlined
def _add_tile(
    problem: Problem, s: State, block: FloatPointer, count: int, weights: FloatPointer
) -> None:
    size = problem.assets
    for a in range(size):
        returns, own = shifted(block, a * problem.stride), shifted(s.tile, a * TILE)
        for i in range(0, count, LANES):
            centred = load(returns, i) - (1.0 + s.centre[a])
            store(own, i, centred)
            store(problem.slope, i, centred * load(weights, i))
        for b in range(0, a + 1, 2):
            c, one, other = min(b + 1, a), splat(0.0), splat(0.0)
            for i in range(0, count, LANES):
                weighted = load(problem.slope, i)
                one += weighted * load(s.tile, b * TILE + i)
                other += weighted * load(s.tile, c * TILE + i)
            problem.hessian[a * size + b] += total(one)
            problem.hessian[a * size + c] += total(other) if c > b else 0.0


@compiled
def fill_covariance(
    problem: Problem, s: State, block: FloatPointer, count: int, weights: FloatPointer
) -> float:
    """The weighted means, and the Hessian's lower triangle about them. Returns the weights' sum.

    It overwrites the slopes.
    """
    whole = weigh(problem, block, count, weights, s.centre)
    for a in range(problem.assets):
        s.centre[a] = s.centre[a] / whole if whole else 0.0
        for b in range(a + 1):
            problem.hessian[a * problem.assets + b] = 0.0
    for first in range(0, count, TILE):
        _add_tile(
            problem, s, shifted(block, first), min(TILE, count - first), shifted(weights, first)
        )
    return whole
