"""Call the compiled solver with NumPy arrays."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.loader import entry_point
from jackgap.kernel.portfolio.layout import TILE, Batch, Form, Problem, Sampler, Subsets
from jackgap.kernel.records import LANES, Packed, contiguous

#: Where the tail of a 256-layer normal ziggurat begins (Marsaglia and Tsang).
ZIGGURAT_EDGE = 3.6541528853610088


def _aligned(size: int, fill: float) -> Floats:
    """An array that starts on a cache line, so that few vector loads straddle two."""
    space = np.full(size + 8, fill)
    return space[-space.ctypes.data % 64 // 8 :][:size]


@cache
def _ziggurat() -> tuple[Floats, Floats, Floats]:
    """Layers of equal area under exp(-x^2 / 2). Layer 0 is the base, with the tail."""
    edge, density = ZIGGURAT_EDGE, lambda x: math.exp(-0.5 * x * x)
    area = edge * density(edge) + math.sqrt(math.pi / 2) * math.erfc(edge / math.sqrt(2))
    edges = [edge]
    while len(edges) < 255:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + density(edges[-1]))))
    edges.reverse()
    widths = np.array([area / density(edge), *edges]) / 2.0**52
    cores = np.array([edge, 0.0, *edges[:-1]])
    return np.concatenate([widths, -widths]), cores, np.array([1.0, *map(density, edges)])


def table_sampler(table: Floats, pool: Indices) -> Sampler:
    """Draws rows of ``table`` with equal probability."""
    return Sampler(
        len(table), contiguous(table), np.empty(TILE, np.int64), 0, 0, 0, 0, 0, 0, 0, pool
    )


def normal_sampler(mean: Floats, factor: Floats, pool: Indices) -> Sampler:
    """Draws ``mean + factor @ z``."""
    triangular = int(not np.triu(factor, 1).any())
    normals = _aligned(len(mean) * TILE, 0.0)
    return Sampler(
        0, 0, 0, contiguous(mean), contiguous(factor), triangular, normals, *_ziggurat(), pool
    )


class Solver:
    """The compiled solver for one objective, with its working memory. Use one in each thread."""

    def __init__(
        self, form: Form, penalty: float, target: Floats, lower: Floats, upper: Floats
    ) -> None:
        self._assets = len(target)
        # A cap that the other bounds imply must not pin an asset that holds all the rest.
        upper = np.where(upper - lower >= 1.0 - lower.sum(), np.inf, upper)
        arrays = contiguous(target), contiguous(lower), upper
        self._objective = (self._assets, form.kind, form.parameter, form.scale, penalty, *arrays)
        self._capacity = 0

    def _problem(self, scenarios: int) -> bytes:
        if scenarios > self._capacity:
            # Room for a last vector that overruns. An odd number of cache lines to a row keeps
            # the assets from competing for the same cache sets.
            stride, assets = (-(-scenarios // LANES) + 1 | 1) * LANES, self._assets
            fields: list[Any] = [
                *self._objective,
                *(_aligned(assets * stride, 1.0), stride),
                *(_aligned(stride, 1.0) for _ in ("wealth", "slope", "bend")),
                *(np.empty(assets) for _ in ("gradient", "origin", "goal")),
                *(np.empty(assets + 1, np.int64) for _ in ("held", "members", "moving")),
                *(np.empty(assets) for _ in ("residual", "direction")),
                *(np.empty(assets * assets) for _ in ("hessian", "cholesky")),
            ]
            self._packed, self._capacity = Packed(Problem(*fields)), scenarios
        return self._packed.bytes

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> tuple[Floats, Floats]:
        """Optimal values (NaN where a solve is not certified) and solutions, one for a subset."""
        sizes = [len(rows) for rows in subsets]
        rows = np.concatenate(subsets, dtype=np.int64)
        fits = sample.ndim == 2 and sample.shape[1] == self._assets and min(sizes) > 0
        if not (fits and rows.min() >= 0 and rows.max() < len(sample)):
            raise ValueError(f"the subsets do not fit a sample of {self._assets} assets")
        values, solutions = np.empty(len(sizes)), np.empty((len(sizes), self._assets))
        offsets = np.cumsum([0, *sizes], dtype=np.int64)
        work = Packed(Subsets(len(sizes), contiguous(sample), rows, offsets, solutions, values))
        entry_point("portfolio", "solve_subsets", 2)(self._problem(max(sizes)), work.bytes)
        return values, solutions

    def replicate(
        self, sampler: Sampler, numbers: range, per_run: int, n: int, problems: int, x: Floats
    ) -> Floats:
        """Whole replications for the candidate ``x``, as the rows that `Batch` describes."""
        values, solutions = np.empty((len(numbers), problems + 2)), np.empty((7, self._assets))
        source = Packed(sampler)
        sizes = numbers.start, numbers.stop, per_run, n, problems
        batch = Packed(Batch(*sizes, contiguous(x), solutions, values))
        entry_point("portfolio", "replicate", 3)(self._problem(n), source.bytes, batch.bytes)
        return values
