"""The ctypes bindings of the compiled portfolio solvers, which take and return NumPy arrays."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.loader import entry_point, why_unavailable
from jackgap.kernel.portfolio import layout
from jackgap.kernel.portfolio.layout import (
    TILE,
    ObjectiveForm,
    PointSet,
    ReplicationBatch,
    ReturnSampler,
    SaaProblem,
    SubsetBatch,
)
from jackgap.kernel.records import LANES, Packed, contiguous
from jackgap.kernel.series import chi_square_series, quantile_series

#: Where the tail of a 256-layer normal ziggurat begins (Marsaglia and Tsang).
ZIGGURAT_EDGE = 3.6541528853610088


def _aligned(size: int, fill: float) -> Floats:
    """Allocate an array that starts on a cache line, so that few vector loads straddle two."""
    space = np.full(size + 8, fill)
    return space[-space.ctypes.data % 64 // 8 :][:size]


@cache
def _ziggurat() -> tuple[Floats, Floats, Floats]:
    """Build the ziggurat's tables: layers of equal area under exp(-x^2 / 2).

    Layer 0 is the base, with the tail.
    """
    edge, density = ZIGGURAT_EDGE, lambda x: math.exp(-0.5 * x * x)
    area = edge * density(edge) + math.sqrt(math.pi / 2) * math.erfc(edge / math.sqrt(2))
    edges = [edge]
    while len(edges) < 255:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + density(edges[-1]))))
    edges.reverse()
    widths = np.array([area / density(edge), *edges]) / 2.0**52
    cores = np.array([edge, 0.0, *edges[:-1]])
    return np.concatenate([widths, -widths]), cores, np.array([1.0, *map(density, edges)])


def table_sampler(table: Floats, pool: Indices) -> ReturnSampler:
    """Return a sampler that draws rows of ``table`` with equal probability."""
    picks = np.empty(TILE, np.int64)
    return ReturnSampler(len(table), contiguous(table), picks, 0, 0, 0, 0, 0, 0, 0, pool, 0, 0.0)


def normal_sampler(
    mean: Floats, factor: Floats, pool: Indices, *, is_logarithm: bool = False, dof: float = 0.0
) -> ReturnSampler:
    """Return a sampler of ``mean + factor @ z``, or of its exponential, for standard normal z.

    With ``dof``, z is a multivariate t of variance 1.
    """
    triangular = int(not np.triu(factor, 1).any())
    normals = _aligned((len(mean) + 1) * TILE, 0.0)
    moments = contiguous(mean), contiguous(factor), triangular
    return ReturnSampler(0, 0, 0, *moments, normals, *_ziggurat(), pool, int(is_logarithm), dof)


class SamplingPlan(NamedTuple):
    """How each sample is drawn, and how often it is partitioned at random."""

    #: One of `SCHEME_CODES`, and for a Sobol scheme its direction numbers.
    scheme: int = layout.IID
    directions: Indices = np.empty((0, 0), np.int64)
    #: The number of random partitions, and their entropy pool.
    shuffles: int = 0
    pool: Indices = np.zeros(4, np.int64)


def _stride(scenarios: int) -> int:
    """Return the row length for so many scenarios, with room for a last vector that overruns.

    An odd number of cache lines to a row keeps the rows from competing for the same cache sets.
    """
    return (-(-scenarios // LANES) + 1 | 1) * LANES


def _point_set(sampler: ReturnSampler, sampling: SamplingPlan, n: int) -> PointSet:
    """Allocate the `PointSet` for samples of ``n`` scenarios."""
    is_independent, stride = sampling.scheme == layout.IID, _stride(n)
    dimension = 1 if sampler.periods else len(sampler.mean) + bool(sampler.dof)
    # Independent draws, but for a t, go straight into the returns.
    dimension *= bool(sampler.dof) or not is_independent
    return PointSet(
        sampling.scheme,
        dimension,
        _aligned(dimension * stride, 0.5),
        stride,
        np.empty(n),
        np.zeros(max(n, 2 * layout.SOBOL_BITS + dimension), np.int64),
        len(sampling.directions),
        np.ascontiguousarray(sampling.directions),
        0 if is_independent or sampler.periods else quantile_series(),
        0 if is_independent or not sampler.dof else chi_square_series(sampler.dof),
    )


def library_for(form: ObjectiveForm, *, is_general: bool) -> str:
    """Name the compiled library that solves for this objective.

    A mandate ``is_general`` if it has more than bounds on each weight.
    """
    return "cvar" if form.kind == layout.CVAR else "mandate" if is_general else "portfolio"


class PortfolioSolver:
    """The compiled solver for one objective, with its working memory. Use one in each thread.

    Bounds alone go to the active-set method. A ``mandate`` from `StandardForm.pack`, which
    mean-CVaR must have, goes to an interior-point method.
    """

    def __init__(
        self,
        form: ObjectiveForm,
        penalty: float,
        target: Floats,
        lower: Floats,
        upper: Floats,
        mandate: tuple[Indices, Floats] | None = None,
        cost: float = 0.0,
    ) -> None:
        self._assets, self._library = len(target), library_for(form, is_general=mandate is not None)
        self._lower, self._upper, self._mandate = lower, upper, (cost, *(mandate or (0, 0)))
        # A cap that the other bounds imply must not pin an asset that holds all the rest.
        upper = np.where(upper - lower >= 1.0 - lower.sum(), np.inf, upper)
        arrays = contiguous(target), contiguous(lower), upper
        self._objective = (self._assets, form.kind, form.parameter, form.scale, penalty, *arrays)
        self._capacity = 0

    def _packed_problem(self, scenarios: int) -> bytes:
        """Return the `SaaProblem` as a C structure, with memory for at least so many scenarios."""
        if scenarios > self._capacity:
            stride, assets = _stride(scenarios), self._assets
            fields: list[Any] = [
                *self._objective,
                *(_aligned(assets * stride, 1.0), stride),
                *(_aligned(stride, 1.0) for _ in ("wealth", "slope", "curvature", "terms")),
                *(np.empty(assets) for _ in ("gradient", "previous", "newton_point")),
                *(np.empty(assets + 1, np.int64) for _ in ("nonzero", "working_set", "free")),
                *(np.empty(assets) for _ in ("residual", "direction")),
                *(np.empty(assets * assets) for _ in ("hessian", "cholesky")),
                _aligned(layout.CVAR_ARRAYS * stride * (self._library == "cvar") + 3, 0.0),
                *self._mandate,
            ]
            self._packed, self._capacity = Packed(SaaProblem(*fields)), scenarios
        return self._packed.bytes

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> tuple[Floats, Floats]:
        """Solve the SAA problem on each subset of the sample's rows.

        Returns the optimal values, NaN where a solve is not certified, and the solutions.
        """
        sizes = [len(rows) for rows in subsets]
        rows = np.concatenate(subsets, dtype=np.int64)
        fits = sample.ndim == 2 and sample.shape[1] == self._assets and min(sizes) > 0
        if not (fits and rows.min() >= 0 and rows.max() < len(sample)):
            raise ValueError(f"the subsets do not fit a sample of {self._assets} assets")
        values, solutions = np.empty(len(sizes)), np.empty((len(sizes), self._assets))
        offsets = np.cumsum([0, *sizes], dtype=np.int64)
        work = Packed(SubsetBatch(len(sizes), contiguous(sample), rows, offsets, solutions, values))
        entry_point(self._library, "solve_subsets", 2)(self._packed_problem(max(sizes)), work.bytes)
        return values, np.clip(solutions, self._lower, self._upper)

    def replicate(
        self,
        sampler: ReturnSampler,
        numbers: range,
        shape: tuple[int, int, int, int],
        x: Floats,
        sampling: SamplingPlan,
    ) -> Floats | None:
        """Run whole replications for the candidate ``x``, as the rows of a `ReplicationBatch`.

        ``shape`` is the replications in a run, and a sample's scenarios, problems and influences.
        Returns None if the library for such sampling cannot be built.
        """
        (per_run, n, problems, influences), problem = shape, self._packed_problem(shape[1])
        points, library = _point_set(sampler, sampling, n), self._library
        if library == "portfolio" and (points.dimension or sampling.shuffles):
            library = "sampling"
        if why_unavailable(library):
            return None
        values = np.empty((len(numbers), problems + 4 + influences))
        shuffled = _aligned(
            bool(sampling.shuffles) * self._assets * self._packed.record.stride, 1.0
        )
        fields: list[Any] = [
            *(numbers.start, numbers.stop, per_run, n, problems, contiguous(x)),
            *(np.empty((7, self._assets)), values, influences, _aligned(_stride(n), 0.0)),
            *(sampling.shuffles, sampling.pool, shuffled),
        ]
        batch = ReplicationBatch(*fields)
        records = [Packed(record) for record in (sampler, points, batch)]
        entry_point(library, "replicate", 4)(problem, *(record.bytes for record in records))
        return values
