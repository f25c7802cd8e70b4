"""Sample scenario trees conditionally, from independent sources that unfold over the stages.

A node's *state* has a number for each source: the first of its outcomes that is still possible, or
for a continuous one its uniform number.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.series import UNIFORM_MARGIN
from jackgap.models.linear.randomness import Discrete, Source
from jackgap.models.linear.trees import (
    ScenarioTrees,
    child_branch_stages,
    revealed_at,
    sibling_ranks,
    sort_leaves,
)


class NodeLevel(NamedTuple):
    """The nodes of one stage of some trees. Each draws from the generator of its owner."""

    states: Floats
    owners: Indices
    branch_stages: Indices
    weights: Floats

    @classmethod
    def of_roots(cls, states: Floats, owners: Indices) -> "NodeLevel":
        return cls(states, owners, np.zeros(len(states), np.int64), np.ones(len(states)))


def branch_stages_at(source: Source, stage: int) -> Indices:
    """Return the branch stages of a source that becomes known all at once, at ``stage``."""
    if isinstance(source, Discrete):
        return np.array([0, *[stage] * (len(source.table) - 1)])
    return np.array([stage])


def in_tree_order(source: Discrete, nodes: np.ndarray) -> tuple[Discrete, Indices]:
    """Return a source's possible outcomes in the order of their tree, and their branch stages.

    ``nodes`` is as for `sort_leaves`.
    """
    possible = np.flatnonzero(source.probabilities)
    order, branch_stages = sort_leaves(nodes[:, possible])
    kept = possible[order]
    return Discrete(source.table[kept], source.probabilities[kept]), branch_stages


class _Branching:
    """The children, and their conditional probabilities, that a discrete source has in a stage."""

    def __init__(self, source: Discrete, branch_stages: Indices, stage: int) -> None:
        #: The state of each child, and of each parent: its first outcome.
        self.starts = np.flatnonzero(branch_stages <= stage)
        self._parents = np.flatnonzero(branch_stages < stage)
        #: The number of each parent's first child.
        self.firsts = np.searchsorted(self.starts, self._parents)
        self.counts = np.diff(self.firsts, append=len(self.starts))
        masses = np.add.reduceat(source.probabilities, self.starts)
        self.probabilities = masses / np.repeat(np.add.reduceat(masses, self.firsts), self.counts)
        # The children of parent k share out the interval from k to k + 1.
        self._ends = self.probabilities.cumsum()

    def parent(self, states: Floats) -> Indices:
        return np.searchsorted(self._parents, states)

    def draw(self, states: Floats, uniforms: Floats) -> Indices:
        """Return the state of one child of each of these states, by inverse transform."""
        parents = self.parent(states)
        first, children = self.firsts[parents], np.searchsorted(self._ends, parents + uniforms)
        return self.starts[children.clip(first, first + self.counts[parents] - 1)]


@dataclass(frozen=True)
class ScenarioProcess:
    """The stochastic process of a multistage program's random numbers.

    ``branch_stages`` has those of each source's outcomes, as in `ScenarioTrees`. For a continuous
    source it has one number, the stage at which that becomes known.
    """

    sources: Sequence[Source]
    branch_stages: Sequence[Indices]
    stages: int

    @cached_property
    def _branchings(self) -> list[dict[int, _Branching | None]]:
        """For each stage, the sources that branch into it. None stands for a continuous one."""
        by_stage: list[dict[int, _Branching | None]] = [{} for _ in range(self.stages)]
        for k, source in enumerate(self.sources):
            stages = self.branch_stages[k]
            for stage in np.unique(stages[stages > 0]).tolist():
                by_stage[stage][k] = None
                if isinstance(source, Discrete):
                    by_stage[stage][k] = _Branching(source, stages, stage)
        return by_stage

    @property
    def revealed(self) -> Indices:
        """The stage in which each random number becomes known."""
        by_source = [
            revealed_at(branch_stages, source.table)
            if isinstance(source, Discrete)
            else branch_stages.repeat(source.width)
            for source, branch_stages in zip(self.sources, self.branch_stages, strict=True)
        ]
        return np.concatenate([np.empty(0, np.int64), *by_source])

    def dimension(self, stage: int) -> int:
        """Return how many uniform numbers it takes to draw a child at ``stage``."""
        return len(self._branchings[stage])

    @property
    def outcomes(self) -> tuple[float, ...]:
        """The most children that a node of each stage has."""
        return tuple(
            math.prod(int(branching.counts.max()) for branching in branchings.values() if branching)
            if all(branchings.values())
            else math.inf
            for branchings in self._branchings[1:]
        )

    @property
    def node_counts(self) -> tuple[int, ...] | None:
        """The number of nodes in each stage of the whole tree; None if a source is continuous."""
        if math.inf in self.outcomes:
            return None
        return tuple(
            math.prod(int((branch_stages <= stage).sum()) for branch_stages in self.branch_stages)
            for stage in range(self.stages)
        )

    def paths(self, states: Floats) -> Floats:
        """Return the random numbers on the path of each leaf, given its state."""
        by_source = [
            source.table[state.astype(int)]
            if isinstance(source, Discrete)
            else source.values(state)
            for source, state in zip(self.sources, states.T, strict=True)
        ]
        return np.hstack([np.empty((len(states), 0)), *by_source])

    def draw_children(self, states: Floats, stage: int, uniforms: Floats) -> Floats:
        """Draw a child at ``stage`` for each state, by inverse transform."""
        children = states.copy()
        for (k, branching), column in zip(self._branchings[stage].items(), uniforms.T, strict=True):
            children[:, k] = branching.draw(states[:, k], column) if branching else column
        return children

    def _list_children(self, states: Floats, stage: int, places: Indices) -> tuple[Floats, Floats]:
        """Return the child with that place among each state's children, and its probability."""
        children, probabilities = states.copy(), np.ones(len(states))
        for k, branching in self._branchings[stage].items():
            assert branching
            parents = branching.parent(states[:, k])
            places, chosen = np.divmod(places, branching.counts[parents])
            chosen = branching.firsts[parents] + chosen
            children[:, k] = branching.starts[chosen]
            probabilities *= branching.probabilities[chosen]
        return children, probabilities

    def next_level(
        self, level: NodeLevel, stage: int, maximum: int, rngs: Sequence[np.random.Generator]
    ) -> NodeLevel:
        """Give each node all its children, or if they pass the ``maximum``, a Latin hypercube.

        Either way a weighted mean over them is unbiased, which is all that the bound needs.
        """
        counts = np.ones(len(level.states))
        for k, branching in self._branchings[stage].items():
            ways = branching.counts[branching.parent(level.states[:, k])] if branching else math.inf
            counts = np.minimum(counts * ways, maximum + 1)
        sizes = np.minimum(counts, maximum).astype(np.int64)
        states, is_listed = level.states.repeat(sizes, axis=0), (counts <= maximum).repeat(sizes)
        owners, weights = level.owners.repeat(sizes), level.weights.repeat(sizes)
        if is_listed.any():
            places = sibling_ranks(sizes)[is_listed]
            states[is_listed], probabilities = self._list_children(states[is_listed], stage, places)
            weights[is_listed] *= probabilities
        if not is_listed.all():
            sampled = level.owners[counts > maximum]
            uniforms = _hypercubes(sampled, maximum, self.dimension(stage), rngs)
            states[~is_listed] = self.draw_children(states[~is_listed], stage, uniforms)
            weights[~is_listed] /= maximum
        branch_stages = child_branch_stages(level.branch_stages, sizes, stage)
        return NodeLevel(states, owners, branch_stages, weights)

    def grow(
        self, roots: NodeLevel, branching: Sequence[int], rngs: Sequence[np.random.Generator]
    ) -> tuple[list[NodeLevel], ScenarioTrees]:
        """Grow trees from their roots to their leaves, with one entry of ``branching`` a stage."""
        levels, first = [roots], self.stages - 1 - len(branching)
        for stage, most in enumerate(branching, first + 1):
            levels.append(self.next_level(levels[-1], stage, most, rngs))
        states, _, branch_stages, weights = levels[-1]
        return levels, ScenarioTrees(first, branch_stages, weights, self.paths(states))


def _hypercubes(
    owners: Indices, size: int, dimension: int, rngs: Sequence[np.random.Generator]
) -> Floats:
    """Draw a Latin hypercube of ``size`` points for each owner, in rising order of the owners."""
    counts = zip(*(array.tolist() for array in np.unique(owners, return_counts=True)), strict=True)
    uniforms = np.concatenate([rngs[k].random((count, 2, size, dimension)) for k, count in counts])
    points = (uniforms[:, 0].argsort(axis=1) + uniforms[:, 1]) / size
    return np.asarray(points.reshape(-1, dimension).clip(UNIFORM_MARGIN, 1 - UNIFORM_MARGIN))
