"""The interface by which a procedure adds its own work to a replication.

Every replication solves its sample and evaluates the candidate. A `Step` adds more, such as the
resamples of bagging, and returns further columns of values.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import NoRecourseError
from jackgap.models.base import Optimum
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.replication.schemes import Scheme
from jackgap.replication.tail import objectives_of

Row = dict[str, float]


def diagnostics(solves: Sequence[Optimum]) -> Row:
    """Sum up some solves: how often a solver fell back, and the largest slack of a bound."""
    return {"retries": sum(s.retries for s in solves), "slack": max(s.slack for s in solves)}


@dataclass
class Replication:
    """One replication under way: its sample, and what has been solved so far.

    ``solves`` begins with the optima of its ``subsets``.
    """

    model: StochasticProgram
    candidate: Floats
    sample: Floats
    scheme: Scheme
    #: The seed, the run and the replication.
    place: tuple[int, int, int]
    subsets: list[Indices]
    solves: list[Optimum] = field(default_factory=list)
    #: The rows of the replication's parts, if they were solved beforehand.
    parts: Floats | None = None
    #: The candidate's mean objective, once it is known.
    mean: float = math.nan
    #: How much worse than it is an integer recourse that stopped early may have made that look.
    evaluation_slack: float = 0.0

    def stream(self, purpose: Purpose) -> np.random.Generator:
        """Open this replication's random stream for a purpose."""
        return stream(self.place[0], purpose, *self.place[1:])

    @cached_property
    def candidate_values(self) -> Floats:
        """The candidate's objective in each scenario."""
        return self.model.evaluate(self.candidate, self.sample)

    def losses_and_costs(self, best: Optimum | None = None) -> tuple[Floats, Floats]:
        """Return the candidate's loss against a solution, and its cost, in each scenario.

        By default the solution is that of the SAA problem.
        """
        model, best, sign = self.model, best or self.solves[0], -1 if self.model.maximise else 1
        costs = sign * objectives_of(model, self.candidate, self.sample, self.mean)
        # Rounding may leave a solver's own solution without a recourse. It then shows no losses.
        with suppress(NoRecourseError):
            if np.isfinite(best.x).all():
                losses = costs - sign * objectives_of(model, best.x, self.sample, best.value)
                if np.isfinite(losses).all():
                    return losses, costs
        return np.zeros(len(costs)), costs

    def solve(self, subsets: Sequence[Indices]) -> list[Optimum]:
        """Solve more problems on rows of the sample, and count them in the diagnostics."""
        optima = self.model.solve_subsets(self.sample, subsets)
        self.solves += optima
        return optima


class Step(ABC):
    """A procedure's extra work in a replication.

    A subclass is a frozen dataclass. Its label and the names of its fields are stored.
    """

    label: ClassVar[str]
    #: It runs in the first replication of each run alone. Elsewhere its columns are NaN.
    is_first_only: ClassVar[bool] = False
    #: It reads optimal solutions. No solver then starts from the candidate, which would win every
    #: tie and so hide the variance of the gap.
    reads_solutions: ClassVar[bool] = False
    #: The columns that do not depend on which of several optimal solutions a solver returns.
    repeatable: ClassVar[tuple[str, ...]] = ()
    #: The pairs of a statistic and a column that the summary of a run must keep for it.
    statistics: ClassVar[tuple[tuple[str, str], ...]] = ()

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The names of the values that it adds to a replication's row."""

    @property
    def influence_columns(self) -> tuple[str, ...]:
        """Those of its columns that hold the `largest_influences` on a gap of its own."""
        return ()

    def subsets(self, replication: Replication) -> list[Indices]:
        """Return more problems, to be solved in one call with the full, half and quarter ones."""
        return []

    def values(self, replication: Replication) -> Mapping[str, float]:
        """Compute its columns, once the replication's subsets are solved."""
        return {}

    @property
    def partitions(self) -> int:
        """`Batch.splits`, for the one step that a compiled replication can take."""
        return 0

    @property
    def part_count(self) -> int:
        """The number of parts that its work comes in, which workers can share and a store keep."""
        return 0

    @property
    def part_columns(self) -> tuple[str, ...]:
        return ()

    def parts(self, replication: Replication, numbers: range) -> Floats:
        """Return a row for each of these parts. It must not depend on which others come with it."""
        raise NotImplementedError

    def leeway(self, row: Mapping[str, float]) -> float:
        """Return how far beyond the solver's error a repeated row may differ from a stored one."""
        return 0.0

    def continuing(self, stored: Self) -> Self:
        """Return this step as it goes on in a store that was begun with the ``stored`` one."""
        return self

    def data_warnings(self, observations: Floats) -> Iterable[str]:
        """Return its warnings about a fixed data set that is taken as the sample."""
        return ()

    def warnings(self) -> Iterable[str]:
        return ()


class SequentialStep(Step):
    """The step of a sequential procedure, which is a whole run and finds its own solution.

    Its columns include ``scenarios``, ``true_gap``, and the solution as ``x_1``, ``x_2``, ...
    Its parts come one after another. Each holds the run's columns as they then stand, with
    ``retries``, ``floored`` and ``slack``, and ``next_size``, which is 0 once the run has ended.
    """

    #: The confidence that it stops by.
    confidence: float

    @property
    @abstractmethod
    def estimator(self) -> str:
        """The name of the estimator that reads its columns."""

    @abstractmethod
    def advance(
        self, model: StochasticProgram, n: int, seed: int, run: int, last: Row | None
    ) -> Row:
        """Compute the iteration that follows ``last``, or else the first."""

    @abstractmethod
    def progress_line(self, part: Row) -> str:
        """Describe a finished iteration to the user."""

    @abstractmethod
    def tested_size(self, n: int, row: Mapping[str, float]) -> int:
        """Return the number of scenarios on which the solution in this row was tested."""
