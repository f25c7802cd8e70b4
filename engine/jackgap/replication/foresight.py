"""The task behind the expected value of perfect information: solve each scenario on its own."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.models.limits import limited
from jackgap.models.user_errors import explained
from jackgap.replication.sample_tasks import SampleTask
from jackgap.replication.schemes import Scheme


class Outcomes(NamedTuple):
    """The objective in each of some scenarios, under two decisions and with foresight."""

    candidate: Floats
    #: That of the best solution that is known. NaN where it has no feasible recourse.
    best: Floats
    #: The proven bound on each scenario's own optimum, which is its wait-and-see value.
    foresight: Floats
    #: What stopped integer solves may have added to the distance from ``candidate`` to that.
    slack: Floats

    @classmethod
    def from_rows(cls, rows: Floats) -> "Outcomes":
        """Join the rows of a `ForesightTask`."""
        return cls(*(part.ravel() for part in np.hsplit(rows, len(cls._fields))))

    def part(self, which: slice) -> "Outcomes":
        return Outcomes(*(values[which] for values in self))


@dataclass(frozen=True, kw_only=True)
class ForesightTask(SampleTask):
    """Gives the `Outcomes` of a sample, without any risk measure of the model.

    With a ``table`` of scenarios, the samples are its consecutive blocks, and the last is filled up
    with copies of the last scenario.
    """

    candidate: Floats
    best: Floats | None
    table: Floats | None = None

    @property
    def width(self) -> int:
        return len(Outcomes._fields) * self.n

    def compute(self, scheme: Scheme, size: int, number: int) -> Floats:
        model = self.model.risk_neutral
        if self.table is None:
            sample = self.sample(scheme, self.n, number)
        else:
            sample = self.table.take(number * self.n + np.arange(self.n), axis=0, mode="clip")
        if model.is_two_stage:
            model, sample = model.as_two_stage(sample)
        decisions = slice(len(model.names))
        with limited() as log:
            candidate = best = model.evaluate(self.candidate[decisions], sample)
        if self.best is not None:
            try:
                with explained(InputError):
                    best = model.evaluate(self.best[decisions], sample)
            except InputError:
                best = np.full(self.n, np.nan)
        optima = [model.solve(sample[k : k + 1]) for k in range(self.n)]
        slack = [optimum.slack + log.evaluation_slack for optimum in optima]
        return np.concatenate([candidate, best, [optimum.value for optimum in optima], slack])
