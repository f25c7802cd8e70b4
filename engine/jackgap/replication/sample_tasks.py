"""The tasks of `certify` beside its replications: finding solutions, and comparing two of them.

Their samples come from streams that the runs behind the upper bound do not share.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import JackgapError
from jackgap.models.interface import StochasticProgram
from jackgap.models.limits import limited
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.replication.plan import Plan
from jackgap.replication.replicator import Replicator
from jackgap.replication.reproducibility import CheckedWork, ReproducibilityCheck
from jackgap.replication.sampling import draw
from jackgap.replication.schemes import Scheme
from jackgap.replication.tail import largest_influences

#: The seconds after which a solve that only warms up is given up.
WARM_UP_SECONDS = 1.0


@dataclass(frozen=True)
class SampleTask(CheckedWork, ABC):
    """Work on numbered samples of about ``n`` scenarios, each of which gives a row."""

    model: StochasticProgram
    scheme: Scheme
    n: int
    seed: int
    check: ReproducibilityCheck | None = None

    @property
    def width(self) -> int:
        """The length of a row."""
        return 1

    def __call__(self, numbers: range) -> Floats:
        self.verify()
        rows = np.empty((len(numbers), self.width))
        task = replace(self, model=self.model.for_sample_size(self.n))
        for row, number in zip(rows, numbers, strict=True):
            scheme, size = self.scheme.for_replication(self.n, 1, self.seed, self.n, number)
            with explained(JackgapError):
                row[:] = task.compute(scheme, size, number)
        return rows

    @abstractmethod
    def compute(self, scheme: Scheme, size: int, number: int) -> Floats | float:
        """Return the row of one sample."""

    def sample(self, scheme: Scheme, size: int, number: int) -> Floats:
        return draw(self.model, stream(self.seed, Purpose.SOLUTIONS, self.n, number), size, scheme)


@dataclass(frozen=True)
class SolveTask(SampleTask):
    """Gives a sample's optimal solution."""

    @property
    def width(self) -> int:
        return len(self.model.names)

    def compute(self, scheme: Scheme, size: int, number: int) -> Floats:
        return self.model.solve(self.sample(scheme, size, number)).x


@dataclass(frozen=True, kw_only=True)
class GradientTask(SampleTask):
    """Evaluates the candidate's gradients in a sample, so that their cost can be measured."""

    candidate: Floats

    def compute(self, scheme: Scheme, size: int, number: int) -> float:
        sample = self.sample(scheme, size, number)
        return float(np.sum(self.model.control_gradients(self.candidate, sample)))


@dataclass(frozen=True, kw_only=True)
class ComparisonTask(SampleTask):
    """Gives a challenger's mean gain on the candidate, and the `largest_influences` of its losses.

    They are NaN if the challenger lacks a feasible recourse.
    """

    candidate: Floats
    challenger: Floats
    influences: int = 1

    @property
    def width(self) -> int:
        return self.influences + 1

    def compute(self, scheme: Scheme, size: int, number: int) -> Floats | float:
        sample = self.sample(scheme, size, number)
        gains = self.model.paired_gains(self.candidate, self.challenger, sample)
        if gains is None or not np.isfinite(gains).all():
            return np.nan
        return np.append(gains.mean(), largest_influences(-gains, self.influences))


@dataclass(frozen=True, kw_only=True)
class WarmUpTask(SampleTask):
    """Imports and loads what the other tasks need, which would else pass for their cost.

    With a candidate, it does that for the control variate. A fault is left for those tasks to find.
    """

    candidate: Floats | None = None

    def compute(self, scheme: Scheme, size: int, number: int) -> float:
        model, sample = self.model, self.sample(scheme, size, number)
        with suppress(JackgapError), explained(JackgapError), limited(soft=0, hard=WARM_UP_SECONDS):
            if self.candidate is not None:
                model.control_gradients(self.candidate, sample)
                model.solve_tilted(sample, np.zeros(len(model.names)))
            elif model.replicates_any_batch:
                plan = Plan(size, 2, self.seed, 1, scheme.name)
                Replicator(model, plan, model.solve(sample).x)(range(1))
            else:
                model.solve(sample)
        return 0.0
