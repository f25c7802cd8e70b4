"""Conditional sampling from independent sources, each of which unfolds over the stages.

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
from jackgap.kernel.series import EDGE
from jackgap.models.linear.trees import (
    ScenarioTrees,
    child_branch_stages,
    revealed_at,
    sibling_ranks,
    sort_leaves,
)
from jackgap.models.two_stage.randomness import Discrete, Source


class Level(NamedTuple):
    """The nodes of one stage. Each draws from the generator of its ``owner``."""

    states: Floats
    owners: Indices
    parts: Indices
    weights: Floats

    @classmethod
    def of_roots(cls, states: Floats, owners: Indices) -> "Level":
        return cls(states, owners, np.zeros(len(states), np.int64), np.ones(len(states)))


def parts_at(source: Source, stage: int) -> Indices:
    """For a source that becomes known all at once."""
    if isinstance(source, Discrete):
        return np.array([0, *[stage] * (len(source.table) - 1)])
    return np.array([stage])


def in_tree_order(source: Discrete, nodes: np.ndarray) -> tuple[Discrete, Indices]:
    """The possible outcomes, and where each parts. ``nodes`` is as for `sort_leaves`."""
    possible = np.flatnonzero(source.probabilities)
    order, parts = sort_leaves(nodes[:, possible])
    return Discrete(source.table[possible[order]], source.probabilities[possible[order]]), parts


class _Fork:
    """How a discrete source branches into one stage."""

    def __init__(self, source: Discrete, parts: Indices, stage: int) -> None:
        self.starts, parents = np.flatnonzero(parts <= stage), np.flatnonzero(parts < stage)
        self._parents, self._firsts = parents, np.searchsorted(self.starts, parents)
        self.counts = np.diff(self._firsts, append=len(self.starts))
        masses = np.add.reduceat(source.probabilities, self.starts)
        self.chances = masses / np.repeat(np.add.reduceat(masses, self._firsts), self.counts)
        # The children of parent k share out the interval from k to k + 1.
        self._ends = self.chances.cumsum()

    def parent(self, states: Floats) -> Indices:
        return np.searchsorted(self._parents, states)

    def child(self, parents: Indices, places: Indices) -> Indices:
        return self._firsts[parents] + places

    def drawn(self, parents: Indices, uniforms: Floats) -> Indices:
        first, found = self._firsts[parents], np.searchsorted(self._ends, parents + uniforms)
        return found.clip(first, first + self.counts[parents] - 1)


@dataclass(frozen=True)
class Process:
    """``parts`` has the stage at which each outcome of a source parts, as in a `ScenarioTrees`.

    For a continuous source it has one number, the stage at which that becomes known.
    """

    sources: Sequence[Source]
    parts: Sequence[Indices]
    stages: int

    @cached_property
    def _forks(self) -> list[dict[int, _Fork | None]]:
        """For each stage, the sources that branch into it. None stands for a continuous one."""
        found: list[dict[int, _Fork | None]] = [{} for _ in range(self.stages)]
        for k, (source, parts) in enumerate(zip(self.sources, self.parts, strict=True)):
            for stage in np.unique(parts[parts > 0]).tolist():
                fork = _Fork(source, parts, stage) if isinstance(source, Discrete) else None
                found[stage][k] = fork
        return found

    @property
    def revealed(self) -> Indices:
        own = [
            revealed_at(parts, source.table)
            if isinstance(source, Discrete)
            else parts.repeat(source.width)
            for source, parts in zip(self.sources, self.parts, strict=True)
        ]
        return np.concatenate([np.empty(0, np.int64), *own])

    def dimension(self, stage: int) -> int:
        return len(self._forks[stage])

    @property
    def outcomes(self) -> tuple[float, ...]:
        """The most children that a node of each stage has."""
        return tuple(
            math.prod(int(fork.counts.max()) for fork in forks.values() if fork)
            if all(forks.values())
            else math.inf
            for forks in self._forks[1:]
        )

    @property
    def whole(self) -> tuple[int, ...] | None:
        """The nodes of each stage; None if a source is continuous."""
        if math.inf in self.outcomes:
            return None
        return tuple(
            math.prod(int((parts <= stage).sum()) for parts in self.parts)
            for stage in range(self.stages)
        )

    def paths(self, states: Floats) -> Floats:
        own = [
            source.table[state.astype(int)]
            if isinstance(source, Discrete)
            else source.values(state)
            for source, state in zip(self.sources, states.T, strict=True)
        ]
        return np.hstack([np.empty((len(states), 0)), *own])

    def drawn(self, states: Floats, stage: int, uniforms: Floats) -> Floats:
        """A child at ``stage`` for each state, by inverse transform."""
        children = states.copy()
        for (k, fork), own in zip(self._forks[stage].items(), uniforms.T, strict=True):
            children[:, k] = (
                fork.starts[fork.drawn(fork.parent(states[:, k]), own)] if fork else own
            )
        return children

    def _listed(self, states: Floats, stage: int, places: Indices) -> tuple[Floats, Floats]:
        """The child with that place among each state's children, and its probability."""
        children, chances = states.copy(), np.ones(len(states))
        for k, fork in self._forks[stage].items():
            assert fork
            parents = fork.parent(states[:, k])
            places, own = np.divmod(places, fork.counts[parents])
            own = fork.child(parents, own)
            children[:, k], chances = fork.starts[own], chances * fork.chances[own]
        return children, chances

    def below(
        self, level: Level, stage: int, most: int, rngs: Sequence[np.random.Generator]
    ) -> Level:
        """All of a node's children if it has at most ``most``, and else a Latin hypercube of them.

        Either way a weighted mean over them is unbiased, which is all that the bound needs.
        """
        counts = np.ones(len(level.states))
        for k, fork in self._forks[stage].items():
            own = fork.counts[fork.parent(level.states[:, k])] if fork else math.inf
            counts = np.minimum(counts * own, most + 1)
        sizes = np.minimum(counts, most).astype(np.int64)
        states, is_listed = level.states.repeat(sizes, axis=0), (counts <= most).repeat(sizes)
        owners, weights = level.owners.repeat(sizes), level.weights.repeat(sizes)
        if is_listed.any():
            places = sibling_ranks(sizes)[is_listed]
            states[is_listed], chances = self._listed(states[is_listed], stage, places)
            weights[is_listed] *= chances
        if not is_listed.all():
            uniforms = _hypercubes(level.owners[counts > most], most, self.dimension(stage), rngs)
            states[~is_listed] = self.drawn(states[~is_listed], stage, uniforms)
            weights[~is_listed] /= most
        return Level(states, owners, child_branch_stages(level.parts, sizes, stage), weights)

    def grown(
        self, roots: Level, branching: Sequence[int], rngs: Sequence[np.random.Generator]
    ) -> tuple[list[Level], ScenarioTrees]:
        """From the roots to the leaves, with one entry of ``branching`` for each step."""
        levels, first = [roots], self.stages - 1 - len(branching)
        for stage, most in enumerate(branching, first + 1):
            levels.append(self.below(levels[-1], stage, most, rngs))
        states, _, parts, weights = levels[-1]
        return levels, ScenarioTrees(first, parts, weights, self.paths(states))


def _hypercubes(
    owners: Indices, size: int, dimension: int, rngs: Sequence[np.random.Generator]
) -> Floats:
    """One of ``size`` points for each owner, in rising order of the owners."""
    counts = zip(*(own.tolist() for own in np.unique(owners, return_counts=True)), strict=True)
    drawn = np.concatenate([rngs[k].random((count, 2, size, dimension)) for k, count in counts])
    points = (drawn[:, 0].argsort(axis=1) + drawn[:, 1]) / size
    return np.asarray(points.reshape(-1, dimension).clip(EDGE, 1 - EDGE))
