"""What the engine asks of a stochastic program."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, TruthUnknownError
from jackgap.models.hooks import Hooks


class SampleMean(float):
    """A mean objective that keeps its ``terms``, the objective in each scenario.

    A method may return one in place of a float, which spares the engine an `evaluate`.
    """

    terms: Floats

    def __new__(cls, mean: float, terms: Floats) -> "SampleMean":
        own = super().__new__(cls, mean)
        own.terms = terms
        return own

    def __reduce__(self) -> tuple[type[float], tuple[float]]:
        return float, (float(self),)


@dataclass(frozen=True)
class Optimum:
    """The answer to one problem, in the model's own sense.

    A solver that stops short, as on an integer program, gives its *bound* as ``value``, its
    incumbent as ``x``, and the distance between the two objective values as ``slack``.
    ``retries`` counts the solvers that missed the tolerance before one met it.
    """

    value: float
    x: Floats
    slack: float = 0.0
    retries: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", np.atleast_1d(np.asarray(self.x, dtype=float)))


def as_sample(drawn: Any, n: int) -> Floats:
    """What a user's sampler returned, if it is ``n`` rows of finite numbers."""
    try:
        # Whole numbers stay whole, since they may be indices into the user's data.
        sample = np.asarray(drawn)
        sample = sample if sample.dtype.kind in "iu" else sample.astype(float)
    except (TypeError, ValueError):
        sample = np.empty(())
    if sample.shape[:1] != (n,):
        found = f"shape {sample.shape}" if sample.ndim else f"a {type(drawn).__name__}"
        raise InputError(
            f"asked for {n} scenarios, the sampler returned {found}. It must return one array of "
            "numbers with a row for each scenario, of shape (n,) or (n, d), or a tuple, dictionary "
            "or DataFrame of such."
        )
    if not np.isfinite(sample).all():
        raise InputError("the sampler returned NaN or infinity. Scenarios must be finite numbers.")
    return sample


@dataclass(frozen=True)
class Solving:
    """Which solver leads, and what may stop an integer solve short."""

    solver: str = "auto"
    mip_gap: float = 0
    time_limit: float | None = None


class Model(Hooks, ABC):
    """A problem that optimises an expectation. Subclass it to bring your own solver.

    Set ``names`` and ``maximise``, and write `sample`, `solve` and `evaluate`. The five groups
    that follow them are optional. A model is pickled to reach the workers, and each worker thread
    has its own copy. A result must depend on the arguments alone, never on what was solved before.
    """

    #: The first-stage decisions, in the order of ``x``.
    names: Sequence[str]
    maximise: bool
    #: The error of an optimal value, relative to max(1, |value|).
    tolerance: float = 1e-7

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        """Draw ``n`` independent scenarios, one a row, with ``rng`` as the only randomness."""

    @abstractmethod
    def solve(self, sample: Floats) -> Optimum:
        """Optimise the mean objective over the rows of ``sample``, or raise `SolveError`."""

    @abstractmethod
    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        """The objective of decision ``x`` in each scenario, under the best recourse."""

    # Other ways to sample

    #: How many uniform numbers `from_uniform` turns into a scenario; None without that method.
    dimension: int | None = None
    #: The user's fixed data set, one scenario a row, for bagging and the bootstrap.
    observations: Floats | None = None
    #: The largest sample that fits in memory.
    max_sample_size: int = 10_000_000

    def from_uniform(self, uniforms: Floats) -> Floats:
        """Map each row of `dimension` numbers in (0, 1) to a scenario, by inverse transform."""
        raise NotImplementedError

    # Checking a candidate

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        """Return a user's candidate with its rounding mended, and a sentence for each mend.

        Raises `InputError`, naming the constraint, if the candidate is infeasible.
        """
        return x, []

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        """`feasible`, with the dearer checks that only a user's candidate gets."""
        return self.feasible(x)

    # The true gap

    #: Whether the exact optimum is quick enough for `assess` to show it unasked.
    truth_is_cheap: bool = True
    #: The sample from which a study takes the true gap unasked, if the model does not know it.
    reference_size: int | None = None

    def exact_optimum(self) -> Optimum:
        """Solve the true problem."""
        raise TruthUnknownError("this model does not know its exact optimum")

    def exact_value(self, x: Floats) -> float:
        """The true expected objective of decision ``x``."""
        raise TruthUnknownError("this model does not know the exact value of a candidate")

    # Speed

    def mean_value(self, x: Floats, sample: Floats) -> float:
        """The mean of `evaluate`, for models that have a faster way to it."""
        terms = np.array(self.evaluate(x, sample), dtype=float)
        return SampleMean(np.mean(terms), terms)

    def _scenario_objectives(self, x: Floats, sample: Floats) -> Floats:
        """`evaluate`, for the tail of the losses, where a model may have a quicker way to that."""
        return np.asarray(self.evaluate(x, sample), dtype=float)

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        """Solve one problem for each set of rows, sharing work between them where that pays.

        A subset may repeat rows. A replication asks for its full, half and quarter problems in one
        call, in that order.
        """
        return [self.solve(sample[rows]) for rows in subsets]

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        """The candidate's mean value, and `solve_subsets`, for solvers that can start from it."""
        return self.mean_value(candidate, sample), self.solve_subsets(sample, subsets)

    # Describing itself

    #: Sentences for the output: what the model is, and what deserves a warning.
    description: Sequence[str] = ()
    warnings: Sequence[str] = ()
    #: What the workers must have installed, beside jackgap and NumPy.
    packages: Sequence[str] = ()

    def identity(self) -> object:
        """The inputs that decide the values: arrays, numbers, text and containers of them.

        A store is resumed only by a model of the same identity.
        """
        return [type(self), self.__getstate__()]
