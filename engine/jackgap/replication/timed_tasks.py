"""The timed tasks from which `certify` plans: solving, estimating a gap, and comparing solutions.

Their samples come from streams that the run behind the upper bound does not share.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import JackgapError
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.replication.gaps import gap_steps
from jackgap.replication.plan import Plan
from jackgap.replication.replicator import Replicator
from jackgap.replication.reproducibility import CheckedWork, ReproducibilityCheck
from jackgap.replication.sampling import draw
from jackgap.replication.schemes import Scheme
from jackgap.replication.tail import influence_count, largest_influences


@dataclass(frozen=True)
class TimedTask(CheckedWork, ABC):
    """Work on numbered samples of about ``n``. Each gives a row that ends in its seconds."""

    model: StochasticProgram
    scheme: Scheme
    n: int
    seed: int
    check: ReproducibilityCheck | None = None

    @property
    def width(self) -> int:
        """The length of a row."""
        return 2

    def __call__(self, numbers: range) -> Floats:
        self.verify()
        rows = np.empty((len(numbers), self.width))
        task = replace(self, model=self.model.for_sample_size(self.n))
        for row, number in zip(rows, numbers, strict=True):
            scheme, size = self.scheme.for_replication(self.n, 1, self.seed, self.n, number)
            began = time.perf_counter()
            with explained(JackgapError):
                row[:-1] = task.compute(scheme, size, number)
            row[-1] = (time.perf_counter() - began) * self.n / size
        return rows

    @abstractmethod
    def compute(self, scheme: Scheme, size: int, number: int) -> Floats | float:
        """Return the row of one sample, without its seconds."""

    def sample(self, scheme: Scheme, size: int, number: int) -> Floats:
        return draw(self.model, stream(self.seed, Purpose.SOLUTIONS, self.n, number), size, scheme)


@dataclass(frozen=True)
class SolveTask(TimedTask):
    """Gives a sample's optimal solution, and how many of its scenarios are distinct."""

    @property
    def width(self) -> int:
        return len(self.model.names) + 2

    def compute(self, scheme: Scheme, size: int, number: int) -> Floats:
        sample, distinct = self.sample(scheme, size, number), size
        if self.model.support_size and self.model.has_linear_size:
            # A random linear form tells rows apart faster than sorting them would.
            form = stream(0, Purpose.CHECK).random(sample.shape[1])
            distinct = len(np.unique((sample.clip(-1e20, 1e20) * form).sum(axis=1)))
        return np.append(self.model.solve(sample).x, distinct)


@dataclass(frozen=True, kw_only=True)
class GapTask(TimedTask):
    """Gives one replication's estimate of the gap, by the very route that an assessment takes."""

    candidate: Floats

    def compute(self, scheme: Scheme, size: int, number: int) -> float:
        plan = Plan(size, 2, self.seed, 1, scheme.name, influences=influence_count(size, 10))
        rows = Replicator(self.model, plan, self.candidate)(range(number, number + 1))
        return float(gap_steps(plan.columns, rows, self.model.maximise)[0, 0])


@dataclass(frozen=True, kw_only=True)
class ComparisonTask(TimedTask):
    """Gives a challenger's mean gain on the candidate, and the `largest_influences` of its losses.

    They are NaN if the challenger lacks a feasible recourse.
    """

    candidate: Floats
    challenger: Floats
    influences: int = 1

    @property
    def width(self) -> int:
        return self.influences + 2

    def compute(self, scheme: Scheme, size: int, number: int) -> Floats | float:
        sample = self.sample(scheme, size, number)
        gains = self.model.paired_gains(self.candidate, self.challenger, sample)
        if gains is None or not np.isfinite(gains).all():
            return np.nan
        return np.append(gains.mean(), largest_influences(-gains, self.influences))


@dataclass(frozen=True, kw_only=True)
class WarmUpTask(TimedTask):
    """Imports and loads all that the other tasks need, which would else pass for their cost."""

    schemes: Sequence[Scheme]

    def compute(self, scheme: Scheme, size: int, number: int) -> float:
        x = self.model.solve(self.sample(scheme, size, number)).x
        for other in (each.base or each for each in self.schemes):
            self.sample(other, size, number)
            if self.model.replicates_any_batch:
                GapTask(self.model, other, size, self.seed, candidate=x).compute(
                    other, size, number
                )
        return 0.0
