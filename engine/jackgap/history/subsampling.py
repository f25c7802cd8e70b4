"""The task that solves a data set's subsamples and resamples, in blocks of consecutive periods."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.streams import Purpose, stream
from jackgap.reducer.time_series import block_resamples, block_shuffle
from jackgap.replication.sample_tasks import SampleTask
from jackgap.replication.schemes import Scheme
from jackgap.replication.tail import objectives_of

#: The resamples of the null hypothesis that go with each partition.
NULL_RESAMPLES = 4


class Subsamples(NamedTuple):
    """What the task gave, with a row for each partition of the periods."""

    #: The mean gap in hindsight of the two halves.
    half_gaps: Floats
    #: The gaps in hindsight of a truly optimal candidate, in `NULL_RESAMPLES` resamples.
    null_gaps: Floats
    #: For each period, what the candidate loses in it against the solution of its half.
    losses: Floats

    @classmethod
    def from_rows(cls, rows: Floats) -> "Subsamples":
        return cls(rows[:, 0], *np.split(rows[:, 1:], [NULL_RESAMPLES], axis=1))


@dataclass(frozen=True, kw_only=True)
class SubsamplingTask(SampleTask):
    """Gives one row of `Subsamples`, from the model's n observations."""

    candidate: Floats
    #: The candidate's objective in each period, negated if that is maximised.
    costs: Floats
    block_length: int
    resample_size: int
    #: Data, and a solution that is optimal for them.
    null_data: Floats
    null_optimum: Floats
    #: The partition that the number 0 stands for.
    first: int = 0

    @property
    def width(self) -> int:
        return 1 + NULL_RESAMPLES + self.n

    def compute(self, scheme: Scheme, size: int, number: int) -> Floats:
        model, data, n = self.model, self.model.observations, self.n
        assert data is not None
        rng = stream(self.seed, Purpose.BLOCKS, 0, self.first + number)
        sign = 1 if model.maximise else -1
        halves = np.array_split(block_shuffle(rng, n, self.block_length), 2)
        optima = model.solve_subsets(data, halves)
        gaps = self._gaps([best.value for best in optima], self.candidate, data, halves)
        losses = self.costs.copy()
        for best, rows in zip(optima, halves, strict=True):
            losses[rows] += sign * objectives_of(model, best.x, data[rows], best.value)
        resamples = list(
            block_resamples(rng, n, NULL_RESAMPLES, self.resample_size, self.block_length)
        )
        values = [best.value for best in model.solve_subsets(self.null_data, resamples)]
        null_gaps = self._gaps(values, self.null_optimum, self.null_data, resamples)
        return np.concatenate([[gaps.mean()], null_gaps, losses])

    def _gaps(self, optima: list[float], x: Floats, data: Floats, subsets: list[Indices]) -> Floats:
        gaps = np.array(optima) - [self.model.refitted_value(x, data[rows]) for rows in subsets]
        return np.maximum(gaps if self.model.maximise else -gaps, 0.0)
