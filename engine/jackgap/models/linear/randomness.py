"""A program's distribution, as independent sources that each turn a uniform number into values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.identity import Labelled, labelled


@dataclass(frozen=True)
class Discrete:
    """A finite distribution of one or more random numbers."""

    #: One row for each outcome.
    table: Floats
    probabilities: Floats

    @classmethod
    def of(cls, table: Floats, probabilities: Floats) -> "Discrete":
        """Drop impossible outcomes, and put the rest in rising order, as antithetic pairs need."""
        order = np.argsort(table.clip(-1e20, 1e20).sum(axis=1), kind="stable")
        order = order[probabilities[order] > 0]
        return cls(table[order], probabilities[order])

    def identity(self) -> Labelled:
        return labelled("Discrete", self, "table probabilities")

    @property
    def extremes(self) -> Floats:
        """Each number's least and largest magnitude, apart from 0 and infinity; NaN if none."""
        sizes = np.where(np.isinf(self.table) | (self.table == 0), np.nan, np.abs(self.table))
        return np.array([np.fmin.reduce(sizes), np.fmax.reduce(sizes)])

    @property
    def mean(self) -> Floats:
        return self.probabilities @ self.table

    def only(self, columns: Sequence[int]) -> "Discrete":
        """Return the marginal distribution of some of the numbers."""
        return Discrete(self.table[:, columns], self.probabilities)

    def values(self, uniforms: Floats) -> Floats:
        """Return the outcome for each uniform number, by inverse transform."""
        return self.table[np.searchsorted(self.probabilities[:-1].cumsum(), uniforms, side="right")]


@dataclass(frozen=True)
class Continuous:
    """A normal or uniform random number, which fills ``width`` places of a scenario.

    It is ``location + scale`` times a standard one.
    """

    normal: bool
    location: float
    scale: float
    width: int = 1

    def identity(self) -> Labelled:
        return labelled("Continuous", self, "normal location scale width")

    @property
    def extremes(self) -> Floats:
        """The size of the location plus that of the scale, as both the least and the largest.

        A draw that is near 0 is as good as 0.
        """
        return np.full((2, self.width), abs(self.location) + abs(self.scale) or np.nan)

    @property
    def mean(self) -> Floats:
        return np.full(self.width, self.location + (0 if self.normal else self.scale / 2))

    def values(self, uniforms: Floats) -> Floats:
        """Return the value for each uniform number, by inverse transform."""
        if self.normal:
            from scipy.special import ndtri

            uniforms = ndtri(np.maximum(uniforms, 2.0**-54))
        return np.repeat((self.location + self.scale * uniforms)[:, None], self.width, axis=1)


Source: TypeAlias = Discrete | Continuous


def inverse_transform(sources: Sequence[Source], uniforms: Floats) -> Floats:
    """Turn each row of ``uniforms``, which has a number for each source, into a scenario."""
    parts = [source.values(uniforms[:, k]) for k, source in enumerate(sources)]
    return np.hstack([np.empty((len(uniforms), 0)), *parts])


def support_size(sources: Sequence[Source]) -> int | None:
    """Return the number of scenarios, or None if there is a continuous source."""
    sizes = [len(source.table) for source in sources if isinstance(source, Discrete)]
    return math.prod(sizes) if len(sizes) == len(sources) else None


def support(sources: Sequence[Source]) -> tuple[Floats, Floats]:
    """Return every scenario of discrete sources, and its probability."""
    scenarios, probabilities = np.empty((1, 0)), np.ones(1)
    for source in sources:
        assert isinstance(source, Discrete)
        earlier = np.repeat(scenarios, len(source.table), axis=0)
        scenarios = np.hstack([earlier, np.tile(source.table, (len(scenarios), 1))])
        probabilities = np.outer(probabilities, source.probabilities).ravel()
    return scenarios, probabilities


def subset_weights(index: Indices, subsets: Sequence[Indices]) -> Floats:
    """For each subset of a sample's rows, return the weight of each distinct scenario."""
    count = index.max() + 1
    return np.array([np.bincount(index[rows], minlength=count) / len(rows) for rows in subsets])


def merge_duplicates(sample: Floats) -> tuple[Floats, Indices]:
    """Return a sample's distinct scenarios, and the index of each row among them."""
    if not sample.shape[1]:
        return sample[:1], np.zeros(len(sample), dtype=np.int64)
    order = np.lexsort(sample.T)
    ordered = sample[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    index = np.empty(len(sample), dtype=np.int64)
    index[order] = is_new.cumsum() - 1
    return ordered[is_new], index
