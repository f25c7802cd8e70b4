"""The records and constants that Python and the compiled code share."""

from typing import NamedTuple

from jackgap.kernel.records import FloatPointer, IntPointer

#: Scenarios whose normals are drawn before they are correlated; a tile stays in the L1 cache.
TILE = 64
#: Every solve is certified to be this close to optimal, relative to max(1, |value|).
TOLERANCE = 1e-10
#: The smallest gross return. Utilities are undefined, or infinitely steep, at zero wealth.
FLOOR = 1e-12

#: A solution whose losses span less than this share of the candidate's own costs is the candidate.
SAME_SOLUTION = 1e-5

#: With a the parameter and w the wealth: w^a, ln w, exp(-a (w - 1)), (w - 1) - a (w - 1)^2 / 2.
POWER, LOG, EXPONENTIAL, QUADRATIC = range(4)
#: No utility, but mean-CVaR. The parameter is the level, and the scale is the weight of the risk.
CVAR = 4
#: The quadratic about the sample's mean wealth, which makes it mean - a variance / 2.
MEAN_VARIANCE = 5
#: The lines of ``stride`` numbers that mean-CVaR needs beside.
CVAR_LINES = 10

SCHEMES = ("iid", "antithetic", "lhs", "sobol", "blurred-sobol")
IID, ANTITHETIC, LHS, SOBOL, BLURRED_SOBOL = range(5)
SOBOL_BITS = 53
#: A blurred point moves by up to this many strata, either way. With less, ten samples too often
#: agree at a jump.
BLUR = 1.0


class Form(NamedTuple):
    """A utility: ``scale`` times one of those four functions."""

    kind: int
    parameter: float = 0.0
    scale: float = 1.0


class Problem(NamedTuple):
    """Maximise mean utility less ``penalty * |x - target|^2``, and the memory to do it in."""

    assets: int
    utility: int
    parameter: float
    scale: float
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
    bend: FloatPointer
    #: And its share in the objective that was last evaluated, up to a constant.
    terms: FloatPointer
    #: For each asset.
    gradient: FloatPointer
    origin: FloatPointer
    goal: FloatPointer
    held: IntPointer
    #: For each member of the working set.
    members: IntPointer
    moving: IntPointer
    residual: FloatPointer
    direction: FloatPointer
    hessian: FloatPointer
    cholesky: FloatPointer
    spare: FloatPointer
    #: For the interior point methods: the cost of a unit of turnover, and a packed `Region`.
    cost: float
    region_shape: IntPointer
    region_numbers: FloatPointer


class Sampler(NamedTuple):
    """Rows of ``table`` if there are ``periods``, else ``mean + factor @ normals``."""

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
    #: If not 0: the result is a logarithm; the normals are mixed into a t with so many degrees.
    is_logarithm: int
    dof: float


class Design(NamedTuple):
    """A sampling scheme, and the memory for the numbers that a sample is made from."""

    scheme: int
    dimension: int
    #: A line of ``stride`` numbers for each dimension, and a spare line of each type.
    points: FloatPointer
    stride: int
    scratch: FloatPointer
    order: IntPointer
    #: Sobol's first ``depth`` directions, each with a whole number for each dimension.
    depth: int
    directions: IntPointer
    #: From `kernel.series`.
    quantiles: FloatPointer
    chi_squares: FloatPointer


class Batch(NamedTuple):
    """Replications ``start`` to ``stop``, counted through all runs, and where their values go."""

    start: int
    stop: int
    per_run: int
    sample_size: int
    #: 1, 3 or 7 problems: the full one, then the halves, then the quarters.
    problems: int
    #: Its weights, its threshold or centre, and what its trades cost.
    candidate: FloatPointer
    solutions: FloatPointer
    #: A row for each replication: the optimal values, the candidate's value, the mean values of
    #: the halves and of the quarters over all partitions, the floored draws, and so many of the
    #: scenarios' largest ``influences`` on the gap.
    values: FloatPointer
    influences: int
    #: Room for a number for each scenario.
    losses: FloatPointer
    #: The partitions after the consecutive one, their entropy pool, and room for their returns.
    shuffles: int
    pool: IntPointer
    shuffled: FloatPointer


class Subsets(NamedTuple):
    """Problem k is on the rows ``rows[offsets[k]:offsets[k + 1]]`` of ``sample``."""

    problems: int
    sample: FloatPointer
    rows: IntPointer
    offsets: IntPointer
    solutions: FloatPointer
    values: FloatPointer
