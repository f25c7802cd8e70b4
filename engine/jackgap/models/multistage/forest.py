"""Scenario trees, as the lists of their leaves. Stages count from 0.

The leaves of a node stand together. So one number for each leaf tells the whole shape: the stage
at which its path *parts* from that of the leaf before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices


def parting(nodes: np.ndarray) -> tuple[Indices, Indices]:
    """An order of the leaves, and where each parts. ``nodes`` numbers their nodes, a stage a row.

    Leaves that share all of those part at the next stage.
    """
    order = np.lexsort(nodes[::-1])
    differs = np.vstack([np.diff(nodes[:, order]) != 0, np.ones(len(order) - 1, dtype=bool)])
    return order, np.append(0, differs.argmax(axis=0))


def revealed_at(parts: Indices, paths: Floats) -> Indices:
    """For each random number, the first stage in whose every node it has one value."""
    return np.asarray(((paths[1:] != paths[:-1]) * parts[1:, None]).max(axis=0, initial=0))


def ranks(sizes: Indices) -> Indices:
    """0, 1, ... up to each size in turn."""
    return np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)


def branched(parts: Indices, sizes: Indices, stage: int) -> Indices:
    """Where the nodes of ``stage`` part, if each of the stage before has so many children."""
    return np.where(ranks(sizes) == 0, np.repeat(parts, sizes), stage)


@dataclass(frozen=True)
class Forest:
    """Trees whose roots lie at ``stage``."""

    stage: int
    parts: Indices
    #: Each leaf's probability within its tree, and the random numbers of all stages on its path.
    weights: Floats
    paths: Floats

    def starts(self, stage: int) -> Indices:
        """The first leaf of each node."""
        return np.flatnonzero(self.parts <= stage)

    def nodes(self, stage: int) -> Indices:
        """The node of each leaf."""
        return np.cumsum(self.parts <= stage) - 1

    @cached_property
    def edges(self) -> Indices:
        """The first leaf of each tree, and then the number of leaves."""
        return np.append(self.starts(self.stage), len(self.parts))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, trees: slice) -> "Forest":
        own = slice(self.edges[trees.start], self.edges[trees.stop])
        return Forest(self.stage, self.parts[own], self.weights[own], self.paths[own])

    def means(self, values: Floats) -> Floats:
        """For each tree, of a value for each leaf."""
        return np.add.reduceat(self.weights * values, self.edges[:-1])

    def leaves(self, stage: int) -> "Forest":
        """Each as a tree of its own, at the last ``stage``."""
        return Forest(stage, self.parts, np.ones(len(self.parts)), self.paths)

    def joined(self, weights: Sequence[Floats]) -> "Forest":
        """For each row of ``weights``, a new root above the trees that have one."""
        trees, pieces = self.nodes(self.stage), []
        for row in weights:
            own = np.flatnonzero(row[trees])
            parts = self.parts[own].clip(self.stage)
            parts[0] = 0
            pieces.append((parts, self.weights[own] * row[trees[own]], self.paths[own]))
        return Forest(self.stage - 1, *map(np.concatenate, zip(*pieces, strict=True)))
