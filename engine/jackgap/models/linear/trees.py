"""Scenario trees, stored as lists of their leaves. Stages count from 0.

The leaves below a node are consecutive. So one number for each leaf gives the whole shape: its
*branch stage*, the first stage at which its path differs from that of the leaf before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices


def sort_leaves(nodes: np.ndarray) -> tuple[Indices, Indices]:
    """Return an order in which each node's leaves are consecutive, and their branch stages.

    ``nodes[t, k]`` numbers the node of leaf k at stage t. Leaves that share all of those nodes
    branch at the next stage.
    """
    order = np.lexsort(nodes[::-1])
    differs = np.vstack([np.diff(nodes[:, order]) != 0, np.ones(len(order) - 1, dtype=bool)])
    return order, np.append(0, differs.argmax(axis=0))


def revealed_at(branch_stages: Indices, paths: Floats) -> Indices:
    """For each random number, return the first stage in whose every node it has one value."""
    return np.asarray(((paths[1:] != paths[:-1]) * branch_stages[1:, None]).max(axis=0, initial=0))


def sibling_ranks(children: Indices) -> Indices:
    """Return 0, 1, ... up to each node's number of ``children`` in turn."""
    return np.arange(children.sum()) - np.repeat(children.cumsum() - children, children)


def child_branch_stages(branch_stages: Indices, children: Indices, stage: int) -> Indices:
    """Return the branch stages of the nodes of ``stage``, from those of their parents."""
    return np.where(sibling_ranks(children) == 0, np.repeat(branch_stages, children), stage)


@dataclass(frozen=True)
class ScenarioTrees:
    """One or more scenario trees, whose roots all lie at ``root_stage``."""

    root_stage: int
    branch_stages: Indices
    #: Each leaf's probability within its tree.
    weights: Floats
    #: For each leaf, the random numbers of all stages on its path.
    paths: Floats

    def first_leaves(self, stage: int) -> Indices:
        """Return the first leaf of each node of ``stage``."""
        return (self.branch_stages <= stage).nonzero()[0]

    def ancestors(self, stage: int) -> Indices:
        """Return each leaf's node at ``stage``."""
        return (self.branch_stages <= stage).cumsum() - 1

    @cached_property
    def tree_starts(self) -> Indices:
        """The first leaf of each tree, and then the number of leaves."""
        return np.append(self.first_leaves(self.root_stage), len(self.weights))

    def __len__(self) -> int:
        return len(self.tree_starts) - 1

    def __getitem__(self, trees: slice) -> "ScenarioTrees":
        leaves = slice(self.tree_starts[trees.start], self.tree_starts[trees.stop])
        arrays = self.branch_stages[leaves], self.weights[leaves], self.paths[leaves]
        return ScenarioTrees(self.root_stage, *arrays)

    def means(self, values: Floats) -> Floats:
        """Return each tree's expectation of ``values``, which has one for each leaf."""
        return np.add.reduceat(self.weights * values, self.tree_starts[:-1])

    def leaves_as_trees(self, last_stage: int) -> "ScenarioTrees":
        return ScenarioTrees(last_stage, self.branch_stages, np.ones(len(self.weights)), self.paths)

    def join(self, weights: Sequence[Floats]) -> "ScenarioTrees":
        """For each row of ``weights``, put a new root above the trees that have a weight in it."""
        trees, joined = self.ancestors(self.root_stage), []
        for row in weights:
            kept = np.flatnonzero(row[trees])
            branch_stages = self.branch_stages[kept].clip(self.root_stage)
            branch_stages[0] = 0
            joined.append((branch_stages, self.weights[kept] * row[trees[kept]], self.paths[kept]))
        return ScenarioTrees(self.root_stage - 1, *map(np.concatenate, zip(*joined, strict=True)))
