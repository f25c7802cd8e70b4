"""Turn the numbers of a sampling scheme into returns. A t is drawn this way under any scheme."""

from jackgap.kernel.elementary import chebyshev, exp, log, normal_quantiles
from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.lanes import load, maximum, minimum, splat, store
from jackgap.kernel.portfolio.generator import next_chi_square, seed
from jackgap.kernel.portfolio.layout import (
    ANTITHETIC,
    BLURRED_SOBOL,
    IID,
    LHS,
    TILE,
    Design,
    Problem,
    Sampler,
)
from jackgap.kernel.portfolio.scenarios import correlate_tile, draw_directly, draw_normals, place
from jackgap.kernel.records import LANES
from jackgap.kernel.sampling.designs import blur, fill_hypercube, fill_sobol, fill_uniformly, line
from jackgap.kernel.series import EDGE, FARTHEST, MIXING_TERMS


@inlined
def _fill_design(design: Design, sampler: Sampler, n: int, run: int, replication: int) -> None:
    """With uniform numbers, or for an independent t, with normals and then chi-squares."""
    state = seed(sampler.pool, run, replication, 0)
    if design.scheme == IID:
        last = design.dimension - 1
        state = draw_normals(sampler, last, n, state, design.points, design.stride)
        for i in range(n):
            line(design, last)[i], state = next_chi_square(sampler, state)
        return
    if design.scheme == ANTITHETIC:
        fill_uniformly(design, n, state, 2)
    elif design.scheme == LHS:
        fill_hypercube(design, n, state, seed(sampler.pool, run, replication, 1))
    else:
        fill_sobol(design, n, seed(sampler.pool, run, replication, 1))
    if design.scheme == BLURRED_SOBOL:
        blur(design, n, state)
    for i in range(0, design.dimension * design.stride, LANES):
        store(design.points, i, minimum(maximum(load(design.points, i), EDGE), 1.0 - EDGE))


@inlined
def _normals_of_tile(design: Design, sampler: Sampler, assets: int, first: int, count: int) -> None:
    for axis in range(design.dimension):
        given, normals = shifted(line(design, axis), first), shifted(sampler.normals, axis * TILE)
        if design.scheme == IID:
            for i in range(0, count, LANES):
                store(normals, i, load(given, i))
        else:
            normal_quantiles(design.quantiles, given, count, normals)
    for i in range(0, count if sampler.dof else 0, LANES):
        last = load(sampler.normals, assets * TILE + i)
        if design.scheme == IID:
            logarithm = log(last)
        else:
            logarithm = chebyshev(design.chi_squares, MIXING_TERMS, last, -FARTHEST, FARTHEST)
        scale = exp((log(splat(sampler.dof - 2.0)) - logarithm) * 0.5)
        for at in range(i, assets * TILE, TILE):
            store(sampler.normals, at, load(sampler.normals, at) * scale)


@compiled
def draw(
    problem: Problem, sampler: Sampler, design: Design, n: int, run: int, replication: int
) -> float:
    """Draw a sample, and return how many of its returns were floored."""
    if not design.dimension:
        return float(draw_directly(problem, sampler, design, n, run, replication))
    _fill_design(design, sampler, n, run, replication)
    floored = 0.0
    for first in range(0, n, TILE):
        count = min(TILE, n - first)
        if sampler.periods:
            for k in range(count):
                sampler.picks[k] = int(design.points[first + k] * sampler.periods)
            floored += place(problem, first, count, sampler.table, sampler.picks)
        else:
            _normals_of_tile(design, sampler, problem.assets, first, count)
            floored += correlate_tile(problem, sampler, first, count)
    return floored
