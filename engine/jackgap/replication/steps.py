"""How a family of procedures adds to a worker's replication."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.base import Model, Optimum
from jackgap.models.streams import Purpose, stream

#: The columns of a replication, and its solves.
Outcome = tuple[dict[str, float], list[Optimum]]


@dataclass
class Trial:
    """One replication under way. ``solves`` begins with the optima of its ``subsets``."""

    model: Model
    candidate: Floats
    sample: Floats
    sampling: str
    #: The seed, the run and the replication.
    place: tuple[int, int, int]
    subsets: list[Indices]
    solves: list[Optimum] = field(default_factory=list)

    def stream(self, purpose: Purpose) -> np.random.Generator:
        return stream(self.place[0], purpose, *self.place[1:])

    @cached_property
    def own(self) -> Floats:
        """The candidate's objective in each scenario."""
        return self.model.evaluate(self.candidate, self.sample)

    def solve(self, subsets: Sequence[Indices]) -> list[Optimum]:
        optima = self.model.solve_subsets(self.sample, subsets)
        self.solves += optima
        return optima


class Step(ABC):
    """A frozen dataclass. Its label and the names of its fields are part of the store's format."""

    label: ClassVar[str]
    #: It runs in the first replication of each run alone. Elsewhere its columns are NaN.
    is_first_only: ClassVar[bool] = False
    #: The columns that do not depend on which of several optimal solutions a solver returns.
    repeatable: ClassVar[tuple[str, ...]] = ()
    #: The options that decide it, for the message when a store holds another.
    set_by: ClassVar[str] = "--estimators"

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]: ...

    def subsets(self, trial: Trial) -> list[Indices]:
        """More problems, to be solved in one call with the full, half and quarter ones."""
        return []

    def values(self, trial: Trial) -> Mapping[str, float]:
        return {}

    def leeway(self, row: Mapping[str, float]) -> float:
        """How much further than the solver's error a repeated row may be from a stored one."""
        return 0.0

    def continuing(self, stored: Self) -> Self:
        """This step, as it goes on in a store that holds that one."""
        return self

    def warnings(self) -> Iterable[str]:
        return ()


class Search(Step):
    """A step that is the whole of a run, and finds its own solution.

    Its columns include ``scenarios``, ``true_gap``, and the solution as ``x_1``, ``x_2``, ...
    """

    #: The confidence that it stops by.
    confidence: float

    @property
    @abstractmethod
    def estimator(self) -> str:
        """The one that reads its columns."""

    @abstractmethod
    def run(self, model: Model, n: int, seed: int, run: int) -> Outcome:
        """One whole run."""

    @abstractmethod
    def tested_size(self, n: int, row: Mapping[str, float]) -> int:
        """The scenarios on which the solution in this row was tested."""
