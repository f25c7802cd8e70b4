"""Weighted means and covariances of the scenarios' net returns, for the interior-point methods.

Each function takes the ``count`` scenarios that start at ``block``. Their weights must be 0 past
the last one.
"""

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.mandate.constraints import MandateIterate
from jackgap.kernel.mandate.layout import TILE
from jackgap.kernel.portfolio.layout import SaaProblem
from jackgap.kernel.records import LANES, FloatPointer
from jackgap.kernel.simd import load, reduce_sum, splat, store


@compiled
def sum_returns(
    problem: SaaProblem, block: FloatPointer, count: int, weights: FloatPointer, sums: FloatPointer
) -> float:
    """Put each asset's weighted sum of net returns into ``sums``. Return the weights' sum."""
    for one in range(0, problem.assets, 2):
        other = min(one + 1, problem.assets - 1)
        first, second = splat(0.0), splat(0.0)
        for i in range(0, count, LANES):
            weight = load(weights, i)
            first += (load(block, one * problem.stride + i) - 1.0) * weight
            second += (load(block, other * problem.stride + i) - 1.0) * weight
        sums[one], sums[other] = reduce_sum(first), reduce_sum(second)
    total = splat(0.0)
    for i in range(0, count, LANES):
        total += load(weights, i)
    return float(reduce_sum(total))


@compiled
def fill_net_returns(
    problem: SaaProblem,
    block: FloatPointer,
    count: int,
    x: FloatPointer,
    shift: float,
    net_returns: FloatPointer,
) -> None:
    """Compute the net return of the portfolio ``x`` in each scenario, plus ``shift``."""
    for asset in range(problem.assets):
        shift -= x[asset]
    for i in range(0, count, LANES):
        net = splat(shift)
        for asset in range(problem.assets):
            net += load(block, asset * problem.stride + i) * x[asset]
        store(net_returns, i, net)


@inlined
def _add_tile(
    problem: SaaProblem, s: MandateIterate, block: FloatPointer, count: int, weights: FloatPointer
) -> None:
    """Add the weighted products of at most `TILE` scenarios' centred returns to the Hessian."""
    size = problem.assets
    for a in range(size):
        returns, deviations = shifted(block, a * problem.stride), shifted(s.tile, a * TILE)
        for i in range(0, count, LANES):
            centred = load(returns, i) - (1.0 + s.weighted_mean[a])
            store(deviations, i, centred)
            store(problem.slope, i, centred * load(weights, i))
        for b in range(0, a + 1, 2):
            c, one, other = min(b + 1, a), splat(0.0), splat(0.0)
            for i in range(0, count, LANES):
                weighted = load(problem.slope, i)
                one += weighted * load(s.tile, b * TILE + i)
                other += weighted * load(s.tile, c * TILE + i)
            problem.hessian[a * size + b] += reduce_sum(one)
            problem.hessian[a * size + c] += reduce_sum(other) if c > b else 0.0


@compiled
def fill_covariance(
    problem: SaaProblem, s: MandateIterate, block: FloatPointer, count: int, weights: FloatPointer
) -> None:
    """Compute the weights' sum, the weighted means, and the Hessian's lower triangle about them.

    The weights are the scenarios' curvatures. ``problem.slope`` is overwritten.
    """
    total = s.total_curvature[0] = sum_returns(problem, block, count, weights, s.weighted_mean)
    for a in range(problem.assets):
        s.weighted_mean[a] = s.weighted_mean[a] / total if total else 0.0
        for b in range(a + 1):
            problem.hessian[a * problem.assets + b] = 0.0
    for first in range(0, count, TILE):
        size = min(TILE, count - first)
        _add_tile(problem, s, shifted(block, first), size, shifted(weights, first))
