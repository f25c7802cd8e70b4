"""The values of a job's replications, and the sample moments that the estimators are made of."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats
from jackgap.precision import resolution
from jackgap.replication.gaps import gap_steps
from jackgap.replication.plan import Plan
from jackgap.replication.tail import TAIL_COLUMNS, Tail, estimate_tail

#: Replications reduced at once, which bounds the temporaries of a very large study.
CHUNK = 20_000
#: What may be asked of one column in each run, from an array of runs by replications.
STATISTICS: dict[str, Callable[[Floats], Floats]] = {
    "first": lambda values: values[:, 0],
    "mean": lambda values: values.mean(axis=1),
    "sd": lambda values: values.std(axis=1, ddof=1),
    "size": lambda values: np.abs(values).mean(axis=1),
    "sum": lambda values: values.sum(axis=1),
    "max": lambda values: values.max(axis=1),
}


@dataclass(frozen=True)
class Moments:
    """For each run, the means of `gap_steps` and the covariance of those means."""

    mean: Floats
    covariance: Floats
    #: The third central moments of the three means, where they are needed.
    third: Floats | None = None

    def skewness(self, weights: Floats) -> Floats:
        """Return the skewness of a linear form in the three means; 0 if it has no variance."""
        assert self.third is not None
        third = np.einsum("ni,nj,nk,nijk->n", weights, weights, weights, self.third)
        cube = self.standard_error(weights) ** 3
        # No mean of r numbers is more skewed than 1; beyond that lies only rounding error.
        return np.clip(np.divide(third, cube, out=np.zeros_like(third), where=cube > 0), -1, 1)

    def standard_error(self, weights: Floats) -> Floats:
        """Return the standard error of a linear form in the three means, given for each run."""
        variance = np.einsum("ni,ni->n", weights, np.einsum("nij,nj->ni", self.covariance, weights))
        return np.sqrt(np.maximum(variance, 0.0))


@dataclass(frozen=True)
class Values:
    """The values of whole runs: ``array[run, replication]`` holds one row of `Plan.columns`."""

    plan: Plan
    array: Floats
    maximise: bool
    tolerance: float

    def __getitem__(self, column: str) -> Floats:
        return self.array[:, :, self.plan.columns.index(column)]

    def per_run(self, statistic: str, column: str) -> Floats:
        """Compute one of the `STATISTICS` of a column in each run.

        Estimators that ask only for this, and for `moments`, work on summaries too.
        """
        return STATISTICS[statistic](self[column])

    def first(self, column: str) -> Floats:
        """Return a column's value in the first replication of each run."""
        return self.per_run("first", column)

    @property
    def by_column(self) -> dict[str, Floats]:
        return {column: self[column] for column in self.plan.columns}

    def __len__(self) -> int:
        return len(self.array)

    @property
    def replications(self) -> int:
        return int(self.array.shape[1])

    @cached_property
    def precision(self) -> float:
        """The solver's error in the difference of two values, in the objective's units."""
        if self.plan.sequential:
            return 0.0
        return float(resolution(self.tolerance, self.per_run("size", "full").mean()))

    @cached_property
    def moments(self) -> Moments:
        return self._moments(split=False)

    @cached_property
    def split_moments(self) -> Moments:
        """The moments with the halves and quarters averaged over several partitions."""
        return self._moments(split=True)

    @cached_property
    def tail(self) -> Tail:
        """The tail of the candidate's losses in each run."""
        plan, first = self.plan, len(self.plan.value_columns)
        if not plan.influences:
            return Tail(*np.full((2, len(self)), np.nan))
        if plan.tail_columns == TAIL_COLUMNS:
            return Tail(*map(self.first, TAIL_COLUMNS))
        return self._tail_in(first, plan.influences)

    @cached_property
    def step_tail(self) -> Tail:
        """The same for the losses behind a step's own estimate of the gap."""
        columns = self.plan.step_influence_columns
        return self._tail_in(self.plan.columns.index(columns[0]), len(columns))

    def _tail_in(self, first: int, count: int) -> Tail:
        columns = slice(first, first + count)
        return Tail(*np.hstack([estimate_tail(chunk[:, :, columns]) for chunk in self._chunks()]))

    def _chunks(self) -> list[Floats]:
        step = max(1, CHUNK // self.replications)
        return [self.array[first : first + step] for first in range(0, len(self), step)]

    def _moments(self, *, split: bool) -> Moments:
        means, covariances, thirds, r = [], [], [], self.replications
        for chunk in self._chunks():
            steps = gap_steps(self.plan.columns, chunk, self.maximise, split=split)
            mean = steps.mean(axis=2)
            steps -= mean[:, :, None]
            means.append(mean.T)
            covariances.append(np.einsum("inr,jnr->nij", steps, steps) / max(1, r * (r - 1)))
            if split:
                thirds.append(np.einsum("inr,jnr,knr->nijk", steps, steps, steps) / r**3)
        third = np.concatenate(thirds) if split else None
        return Moments(np.concatenate(means), np.concatenate(covariances), third)

    def digest(self) -> str:
        """Hash every value with SHA-256, in order, as little-endian doubles."""
        digest, width = hashlib.sha256(), len(self.plan.value_columns)
        for chunk in self._chunks():
            digest.update(np.ascontiguousarray(chunk[:, :, :width], dtype="<f8").data)
        return digest.hexdigest()
