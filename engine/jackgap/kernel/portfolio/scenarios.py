"""Fill an SAA problem's matrix of gross returns, from a table or from correlated normals."""

from typing import Any

from jackgap.kernel.elementary import exp
from jackgap.kernel.jit import compiled, shifted
from jackgap.kernel.portfolio.layout import (
    FLOOR,
    TILE,
    PointSet,
    ReturnSampler,
    SaaProblem,
)
from jackgap.kernel.portfolio.random_numbers import next_normal, next_uniform, seed
from jackgap.kernel.records import LANES, FloatPointer, IntPointer
from jackgap.kernel.simd import is_less, lane_mask, load, maximum, reduce_sum, splat, store


@compiled
def copy_scenarios(
    problem: SaaProblem, first: int, count: int, table: FloatPointer, rows: IntPointer
) -> int:
    """Copy ``rows`` of ``table`` to the scenarios from ``first`` on; count the floored returns."""
    floored = 0
    # A tile of rows at a time: they stay in the cache while the matrix fills line by line.
    for start in range(0, count, TILE):
        for asset in range(problem.assets):
            column = shifted(problem.returns, asset * problem.stride + first)
            for k in range(start, min(start + TILE, count)):
                column[k] = table[rows[k] * problem.assets + asset]
                floored += column[k] <= FLOOR
    return floored


@compiled
def draw_normals(
    sampler: ReturnSampler, assets: int, count: int, state: Any, normals: FloatPointer, stride: int
) -> Any:
    """Draw standard normals in NumPy's order, into a row for each asset."""
    for scenario in range(count):
        for asset in range(assets):
            normal, state = next_normal(sampler, state)
            normals[asset * stride + scenario] = normal
    return state


@compiled
def correlate_tile(problem: SaaProblem, sampler: ReturnSampler, first: int, count: int) -> float:
    """Turn a tile of normals into floored gross returns, and count the floored ones."""
    floored = splat(0.0)
    for asset in range(problem.assets):
        loadings = shifted(sampler.factor, asset * problem.assets)
        terms = asset + 1 if sampler.triangular else problem.assets
        for i in range(0, count, LANES):
            gross = splat(sampler.mean[asset])
            for k in range(terms):
                gross += load(sampler.normals, k * TILE + i) * loadings[k]
            if sampler.is_logarithm:
                gross = exp(gross)
            floored += is_less(gross, FLOOR) * lane_mask(count - i)
            store(problem.returns, asset * problem.stride + first + i, maximum(gross, FLOOR))
    return reduce_sum(floored)


@compiled
def draw_iid(
    problem: SaaProblem,
    sampler: ReturnSampler,
    _points: PointSet,
    n: int,
    run: int,
    replication: int,
) -> float:
    """Draw independent scenarios, and return how many of their returns were floored."""
    floored, state = 0.0, seed(sampler.pool, run, replication, 0)
    for first in range(0, n, TILE):
        count = min(TILE, n - first)
        if sampler.periods:
            for k in range(count):
                uniform, state = next_uniform(state)
                sampler.picks[k] = int(uniform * sampler.periods)
            floored += copy_scenarios(problem, first, count, sampler.table, sampler.picks)
        else:
            state = draw_normals(sampler, problem.assets, count, state, sampler.normals, TILE)
            floored += correlate_tile(problem, sampler, first, count)
    return floored
