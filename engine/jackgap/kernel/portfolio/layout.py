"""The records and constants that Python shares with the compiled portfolio solvers.

A record is passed as a C structure (see `kernel.records`), so the order of its fields matters.
"""

from typing import NamedTuple

from jackgap.kernel.records import FloatPointer, IntPointer

#: Scenarios whose normals are drawn before they are correlated; a tile stays in the L1 cache.
TILE = 64
#: Every solve is certified to be this close to optimal, relative to max(1, |value|).
TOLERANCE = 1e-10
#: The smallest gross return. Utilities are undefined, or infinitely steep, at zero wealth.
FLOOR = 1e-12

#: A solution counts as the candidate itself if the differences between their objectives span less
#: than this share of the candidate's own range over the scenarios.
SAME_SOLUTION = 1e-5

#: The utilities, with a the parameter and w the wealth:
#: w^a, ln w, exp(-a (w - 1)) and (w - 1) - a (w - 1)^2 / 2.
POWER, LOG, EXPONENTIAL, QUADRATIC = range(4)
#: The mean-CVaR objective. The parameter is the level, and the scale is the weight of the risk.
CVAR = 4
#: The objective mean - a variance / 2: the quadratic utility about the sample's mean wealth.
MEAN_VARIANCE = 5
#: The working arrays of ``stride`` numbers that mean-CVaR needs. Three single numbers follow them.
CVAR_ARRAYS = 10

IID, ANTITHETIC, LHS, SOBOL, JITTERED_SOBOL = range(5)
#: The number by which compiled code knows each scheme of `replication.schemes` that it can draw.
SCHEME_CODES = {
    "iid": IID,
    "antithetic": ANTITHETIC,
    "lhs": LHS,
    "sobol": SOBOL,
    "blurred-sobol": JITTERED_SOBOL,
}
#: The binary digits of a Sobol coordinate: all that a double holds.
SOBOL_BITS = 53
#: The most strata by which jitter moves a Sobol point, either way. With less, ten samples too often
#: agree at a jump.
JITTER = 1.0


class ObjectiveForm(NamedTuple):
    """An objective for compiled code: ``scale`` times a utility, mean-CVaR or mean-variance."""

    kind: int
    parameter: float = 0.0
    scale: float = 1.0


class SaaProblem(NamedTuple):
    """The sample average approximation of a portfolio problem, with the solver's working memory.

    The problem is to maximise the mean objective less ``penalty * |x - target|^2``.
    """

    assets: int
    #: The `ObjectiveForm`.
    kind: int
    parameter: float
    scale: float
    #: The penalty on leaving the target, and the bounds on the weights.
    penalty: float
    target: FloatPointer
    lower: FloatPointer
    upper: FloatPointer
    #: Gross returns, one row of ``stride`` numbers for each asset.
    returns: FloatPointer
    stride: int
    #: For each scenario: wealth, and the utility's weighted slope and (negated) curvature there.
    wealth: FloatPointer
    slope: FloatPointer
    curvature: FloatPointer
    #: Each scenario's term in the objective that was last evaluated, up to a constant.
    terms: FloatPointer
    #: For each asset: the gradient, and the two ends of the line search.
    gradient: FloatPointer
    previous: FloatPointer
    newton_point: FloatPointer
    #: The assets whose weight is not zero.
    nonzero: IntPointer
    #: The assets that a Newton step may move, and which of them have not yet met a bound.
    working_set: IntPointer
    free: IntPointer
    #: On the working set: the quadratic model's gradient, the Newton direction and the Hessian.
    residual: FloatPointer
    direction: FloatPointer
    hessian: FloatPointer
    cholesky: FloatPointer
    #: The memory of `kernel.cvar.iterate`.
    cvar_memory: FloatPointer
    #: For the interior-point methods: the cost of a unit of turnover, and a packed `StandardForm`.
    cost: float
    mandate_shape: IntPointer
    mandate_numbers: FloatPointer


class ReturnSampler(NamedTuple):
    """A distribution of gross returns, with the tables and memory needed to draw from it.

    It draws rows of ``table`` if there are ``periods``, and otherwise ``mean + factor @ normals``.
    """

    periods: int
    table: FloatPointer
    picks: IntPointer
    mean: FloatPointer
    factor: FloatPointer
    triangular: int
    normals: FloatPointer
    #: The ziggurat: each layer's width over 2^52, the width of the layer above, and the density.
    widths: FloatPointer
    cores: FloatPointer
    heights: FloatPointer
    #: NumPy's entropy pool after the seed and the purpose have been mixed in.
    pool: IntPointer
    #: Whether the result is the logarithm of the returns.
    is_logarithm: int
    #: If not 0, the normals are scaled into a multivariate t with these degrees of freedom.
    dof: float


class PointSet(NamedTuple):
    """A sampling scheme, with memory for the points in the unit cube that make one sample."""

    scheme: int
    dimension: int
    #: A row of ``stride`` coordinates for each dimension. Two rows of scratch space follow.
    values: FloatPointer
    stride: int
    scratch: FloatPointer
    order: IntPointer
    #: Sobol's first ``depth`` directions, each with a whole number for each dimension.
    depth: int
    directions: IntPointer
    #: From `kernel.series`.
    quantiles: FloatPointer
    chi_squares: FloatPointer


class ReplicationBatch(NamedTuple):
    """The replications ``start`` to ``stop``, counted through all runs, with room for results."""

    start: int
    stop: int
    per_run: int
    sample_size: int
    #: 1, 3 or 7 problems: the full one, then the halves, then the quarters.
    problems: int
    #: The candidate's weights, then its threshold or centre, then its trading cost.
    candidate: FloatPointer
    #: Room for the optimal weights of each problem.
    solutions: FloatPointer
    #: A row for each replication: the optimal values, the candidate's value, the mean values of
    #: the halves and of the quarters over all partitions, the floored draws, and so many of the
    #: scenarios' largest ``influences`` on the gap.
    values: FloatPointer
    influences: int
    #: Room for a number for each scenario.
    losses: FloatPointer
    #: The number of random partitions, their entropy pool, and room for their returns.
    shuffles: int
    pool: IntPointer
    shuffled: FloatPointer


class SubsetBatch(NamedTuple):
    """SAA problems on subsets of one sample, and room for their solutions and values.

    Problem k is on the rows ``rows[offsets[k]:offsets[k + 1]]`` of ``sample``.
    """

    problems: int
    sample: FloatPointer
    rows: IntPointer
    offsets: IntPointer
    solutions: FloatPointer
    values: FloatPointer
