"""The public `Model`, which a user subclasses to bring a stochastic program and its solver.

The engine never calls a `Model` directly. It sees a `StochasticProgram`, from `models.interface`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, TruthUnknownError
from jackgap.models.limits import EVALUATION_SHARE, time_share
from jackgap.models.utilities import CertaintyEquivalent


class SampleMean(float):
    """A mean objective value that keeps its ``terms``, the objective in each scenario.

    A method may return one in place of a float, which spares the engine a call of `evaluate`.
    """

    terms: Floats

    def __new__(cls, mean: float, terms: Floats) -> "SampleMean":
        value = super().__new__(cls, mean)
        value.terms = terms
        return value

    def __reduce__(self) -> tuple[type[float], tuple[float]]:
        return float, (float(self),)


@dataclass(frozen=True)
class Optimum:
    """The optimal value and an optimal solution of one problem, as `Model.solve` returns them.

    Attributes
    ----------
    value : float
        The optimal value, in the model's own sense. A solver that stops early, as on an integer
        program, gives its proven bound here.
    x : ndarray
        The first-stage solution, in the order of `Model.names`: the incumbent, if the solver
        stopped early.
    slack : float, default 0
        The distance between the bound and the incumbent's objective value.
    retries : int, default 0
        How many solvers missed the tolerance before one met it.
    """

    value: float
    x: Floats
    slack: float = 0.0
    retries: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", np.atleast_1d(np.asarray(self.x, dtype=float)))


def as_sample(drawn: Any, n: int) -> Floats:
    """Check that a user's sampler returned ``n`` rows of finite numbers, and make them an array."""
    try:
        # Whole numbers stay whole, since they may be indices into the user's data.
        sample = np.asarray(drawn)
        sample = sample if sample.dtype.kind in "iu" else sample.astype(float)
    except (TypeError, ValueError):
        sample = np.empty(())
    if sample.shape[:1] != (n,):
        returned = f"shape {sample.shape}" if sample.ndim else f"a {type(drawn).__name__}"
        raise InputError(
            f"asked for {n} scenarios, the sampler returned {returned}. It must return one array "
            "of numbers with a row for each scenario, of shape (n,) or (n, d), or a tuple, "
            "dictionary or DataFrame of such."
        )
    if not np.isfinite(sample).all():
        raise InputError("the sampler returned NaN or infinity. Scenarios must be finite numbers.")
    return sample


@dataclass(frozen=True)
class SolverOptions:
    """Which solver is tried first, and what may stop an integer solve early."""

    solver: str = "auto"
    mip_gap: float = 0
    time_limit: float | None = None


class Batch(NamedTuple):
    """What `Model.replicate` is asked for: replications that each draw ``n`` scenarios."""

    n: int
    r: int
    seed: int
    #: 1, 3 or 7: the full problem, then its halves, then its quarters.
    problems: int
    columns: tuple[str, ...]
    sampling: str = "iid"
    #: The partitions whose halves and quarters are averaged, in the two columns after the
    #: candidate's; 0 without those columns.
    splits: int = 0
    #: How many of its scenarios' largest influences each keeps, in the columns after those.
    influences: int = 0


class Model(ABC):
    """A stochastic program, which optimises an expectation. Subclass it to bring your own solver.

    Set ``names`` and ``maximise``, and write `sample`, `solve` and `evaluate`. Everything else is
    optional, and any other attribute name is yours to use. A model is pickled to reach the
    workers, and each worker thread has its own copy. A result must depend on the arguments alone,
    never on what was solved before.

    Attributes
    ----------
    names : sequence of str
        The first-stage decisions, in the order of ``x``.
    maximise : bool
        Whether the objective is maximised.
    tolerance : float, default 1e-7
        The solver's error in an optimal value, relative to max(1, abs(value)).
    dimension : int, optional
        How many uniform numbers `from_uniform` turns into one scenario.
    observations : ndarray, optional
        A fixed data set, one scenario a row, for bagging and the bootstrap.
    max_sample_size : int, default 10,000,000
        The largest sample that fits in memory.
    unnamed_value : float, optional
        The value of a decision that a candidate does not name. By default all must be named.
    truth_is_cheap : bool, default True
        Whether `exact_optimum` is quick enough to be computed without being asked for.
    reference_size : int, optional
        The size of the sample from which a study estimates the true gap, if it is not known.
    description, warnings : sequence of str
        Sentences for the output: what the model is, and what deserves a warning.
    packages : sequence of str
        What the workers must have installed, beside jackgap and NumPy.

    Examples
    --------
    >>> class Centre(Model):
    ...     names, maximise = ["x"], False
    ...     def sample(self, rng, n):
    ...         return rng.standard_normal(n)
    ...     def solve(self, sample):
    ...         return Optimum(sample.var(), [sample.mean()])
    ...     def evaluate(self, x, sample):
    ...         return (sample - x[0]) ** 2
    >>> Centre().solve(np.array([1.0, 3.0])).x
    array([2.])
    """

    names: Sequence[str]
    maximise: bool
    tolerance: float = 1e-7
    dimension: int | None = None
    observations: Floats | None = None
    max_sample_size: int = 10_000_000
    unnamed_value: float | None = None
    truth_is_cheap: bool = True
    reference_size: int | None = None
    description: Sequence[str] = ()
    warnings: Sequence[str] = ()
    packages: Sequence[str] = ()
    #: For a portfolio, what turns a gap in expected utility into basis points a year.
    certainty_equivalent: CertaintyEquivalent | None = None

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        """Draw ``n`` independent scenarios, one a row, with ``rng`` as the only randomness."""

    @abstractmethod
    def solve(self, sample: Floats) -> Optimum:
        """Solve the sample average approximation over the rows of ``sample``.

        Raises `SolveError` if the solver cannot reach `tolerance`.
        """

    @abstractmethod
    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        """Return the objective of decision ``x`` in each scenario, under the best recourse."""

    def from_uniform(self, uniforms: Floats) -> Floats:
        """Map each row of `dimension` numbers in (0, 1) to a scenario, by inverse transform.

        Antithetic, Latin hypercube and Sobol sampling need this method.
        """
        raise NotImplementedError

    def gradients(self, x: Floats, sample: Floats) -> Floats:
        """Return the gradient in ``x`` of each scenario's objective, one a row.

        At a kink, any subgradient will do. The estimator ``mrp-cv`` needs this method and
        `solve_tilted`. Its bound stays valid if the gradients are only approximate.
        """
        raise NotImplementedError

    def solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        """Optimise the mean objective over ``sample`` plus ``slope @ x``, which the value includes.

        If that problem is unbounded, raise `SolveError` or return an infinite value.
        """
        raise NotImplementedError

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        """Return a candidate with its rounding errors repaired, and a sentence for each repair.

        Raises `InputError`, naming the constraint, if the candidate is infeasible.
        """
        return x, []

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        """Do what `feasible` does, with any dearer checks that only the user's candidate needs."""
        return self.feasible(x)

    def exact_optimum(self) -> Optimum:
        """Solve the true problem, whose objective is the expectation itself."""
        raise TruthUnknownError("this model does not know its exact optimum")

    def exact_value(self, x: Floats) -> float:
        """Return the true expected objective of decision ``x``."""
        raise TruthUnknownError("this model does not know the exact value of a candidate")

    def mean_value(self, x: Floats, sample: Floats) -> float:
        """Return the mean of `evaluate`. Override it if there is a faster way to that mean."""
        terms = np.array(self.evaluate(x, sample), dtype=float)
        return SampleMean(np.mean(terms), terms)

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        """Solve one problem for each set of rows. Override it to share work between them.

        A subset may repeat rows. A replication asks for its full, half and quarter problems in one
        call, in that order.
        """
        return [self.solve(sample[rows]) for rows in subsets]

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        """Return the candidate's `mean_value` and `solve_subsets`, which may start from it."""
        with time_share(EVALUATION_SHARE):
            mean = self.mean_value(candidate, sample)
        return mean, self.solve_subsets(sample, subsets)

    def replicate(self, plan: Batch, candidate: Floats, numbers: range) -> Floats | None:
        """Compute whole replications in one call, as rows of ``plan.columns``, or return None.

        A row with a NaN is computed again by the ordinary methods.
        """
        return None

    def floored(self, sample: Floats) -> int:
        """Count the sample's numbers that were raised to a floor to keep the problem defined."""
        return 0

    def identity(self) -> object:
        """Return the inputs that decide the values: arrays, numbers, text and containers of them.

        A store is resumed only by a model of the same identity.
        """
        return [type(self), self.__getstate__()]

    def __getstate__(self) -> Any:
        """Leave out each `functools.cached_property`: solvers are built where they are used."""
        state = super().__getstate__()
        attributes = {
            name: value
            for name, value in sorted(vars(self).items())
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
        # A class with slots has them as a second part.
        return (attributes, state[1]) if isinstance(state, tuple) else attributes
