"""Turn the points of a sampling scheme into gross returns, by inverse transforms.

A multivariate t is drawn this way under every scheme, since it needs a chi-square too.
"""

from jackgap.kernel.elementary import chebyshev, exp, log, normal_quantiles
from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.portfolio.layout import (
    ANTITHETIC,
    IID,
    JITTERED_SOBOL,
    LHS,
    TILE,
    PointSet,
    ReturnSampler,
    SaaProblem,
)
from jackgap.kernel.portfolio.random_numbers import next_chi_square, seed
from jackgap.kernel.portfolio.scenarios import (
    copy_scenarios,
    correlate_tile,
    draw_iid,
    draw_normals,
)
from jackgap.kernel.records import LANES
from jackgap.kernel.sampling.schemes import (
    axis_values,
    fill_hypercube,
    fill_sobol,
    fill_uniformly,
    jitter,
)
from jackgap.kernel.series import CHI_SQUARE_TERMS, MAX_NORMAL, UNIFORM_MARGIN
from jackgap.kernel.simd import load, maximum, minimum, splat, store


@inlined
def _draw_points(
    points: PointSet, sampler: ReturnSampler, n: int, run: int, replication: int
) -> None:
    """Draw the scheme's uniform points or, for an independent t, normals and then chi-squares."""
    state = seed(sampler.pool, run, replication, 0)
    if points.scheme == IID:
        last = points.dimension - 1
        state = draw_normals(sampler, last, n, state, points.values, points.stride)
        for i in range(n):
            axis_values(points, last)[i], state = next_chi_square(sampler, state)
        return
    if points.scheme == ANTITHETIC:
        fill_uniformly(points, n, state, 2)
    elif points.scheme == LHS:
        fill_hypercube(points, n, state, seed(sampler.pool, run, replication, 1))
    else:
        fill_sobol(points, n, seed(sampler.pool, run, replication, 1))
    if points.scheme == JITTERED_SOBOL:
        jitter(points, n, state)
    for i in range(0, points.dimension * points.stride, LANES):
        store(
            points.values,
            i,
            minimum(maximum(load(points.values, i), UNIFORM_MARGIN), 1.0 - UNIFORM_MARGIN),
        )


@inlined
def _fill_normals(
    points: PointSet, sampler: ReturnSampler, assets: int, first: int, count: int
) -> None:
    """Turn a tile of points into standard normals, or into a t of variance 1."""
    for axis in range(points.dimension):
        given = shifted(axis_values(points, axis), first)
        normals = shifted(sampler.normals, axis * TILE)
        if points.scheme == IID:
            for i in range(0, count, LANES):
                store(normals, i, load(given, i))
        else:
            normal_quantiles(points.quantiles, given, count, normals)
    for i in range(0, count if sampler.dof else 0, LANES):
        last = load(sampler.normals, assets * TILE + i)
        if points.scheme == IID:
            logarithm = log(last)
        else:
            logarithm = chebyshev(
                points.chi_squares, CHI_SQUARE_TERMS, last, -MAX_NORMAL, MAX_NORMAL
            )
        scale = exp((log(splat(sampler.dof - 2.0)) - logarithm) * 0.5)
        for at in range(i, assets * TILE, TILE):
            store(sampler.normals, at, load(sampler.normals, at) * scale)


@compiled
def draw(
    problem: SaaProblem,
    sampler: ReturnSampler,
    points: PointSet,
    n: int,
    run: int,
    replication: int,
) -> float:
    """Draw a sample, and return how many of its returns were floored."""
    if not points.dimension:
        return float(draw_iid(problem, sampler, points, n, run, replication))
    _draw_points(points, sampler, n, run, replication)
    floored = 0.0
    for first in range(0, n, TILE):
        count = min(TILE, n - first)
        if sampler.periods:
            for k in range(count):
                sampler.picks[k] = int(points.values[first + k] * sampler.periods)
            floored += copy_scenarios(problem, first, count, sampler.table, sampler.picks)
        else:
            _fill_normals(points, sampler, problem.assets, first, count)
            floored += correlate_tile(problem, sampler, first, count)
    return floored
