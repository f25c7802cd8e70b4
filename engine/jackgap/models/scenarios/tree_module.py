"""An mpi-sppy module with more than two stages, which builds the leaves of sampled trees.

Each child of the root gets a tree of its own from the module, wide enough for the assessed children
and the look-ahead's at every node. Only the leaves in use are built. A module can also be asked
for a subtree below a `given_scenario`, but mpi-sppy's own aircond then forgets where the demand
stood, so that is never done.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.models.base import SolverOptions
from jackgap.models.interface import TreeOptions
from jackgap.models.linear.trees import ScenarioTrees, revealed_at, sort_leaves
from jackgap.models.multistage.model import Multistage, generators
from jackgap.models.multistage.policy import Grove
from jackgap.models.multistage.shapes import Sizes
from jackgap.models.multistage.stages import StagedProgram
from jackgap.models.scenarios.adapters import matrices_of
from jackgap.models.scenarios.matrices import Matrices
from jackgap.models.scenarios.model import AVERAGED, LOCK
from jackgap.models.scenarios.module import (
    FARTHEST,
    NEAREST,
    Creator,
    Staging,
    far_numbers,
    nodes_of,
    probability_of,
    shared_variables,
)
from jackgap.models.scenarios.program import stacked
from jackgap.models.scenarios.table import Table
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.model import TwoStage
from jackgap.models.two_stage.units import scaled
from jackgap.precision import INFINITE

#: The trees that show the structure, and the most of them, if the first all look alike.
PROBED, MOST_PROBED = 8, 128
#: A module may add a node's number to the seed, so each tree takes a range of seeds. The seeds
#: must have room for this many.
LEAST_TREES = 1000
#: The leaves of a reference sample of the default size.
REFERENCE_LEAVES = 10_000
#: A child of the root is ranked among at most so many, which add at most this share to its leaves.
UNRANKED, MOST_RANKED, RANKED_SHARE = -1.0, 16, 0.25


class Leaves(NamedTuple):
    """Built leaves. ``nodes`` numbers their nodes, from the root's children on, a stage a row."""

    matrices: list[Matrices]
    nodes: Indices

    def revealed(self, values: Floats) -> Indices:
        """When each of their numbers becomes known."""
        order, parts = sort_leaves(np.vstack([np.zeros(len(values), np.int64), self.nodes]))
        return revealed_at(parts, values[order])


class _DisorderError(InputError):
    """Leaves that should share a node do not."""


def _spans(counts: Sequence[int]) -> Indices:
    """The leaves below a node of each stage, as a column."""
    return np.cumprod([1, *counts[::-1]])[::-1, None]


class TreeModule(Multistage):
    """A row of a sample is a rank, as a share, and a seed.

    The module takes no uniform numbers. So to stratify the root's children, each is the one of that
    rank among several. A rank that is uniform leaves it a fair draw. `UNRANKED` takes the first.
    """

    packages, dimension = ("highspy", "pyomo"), 2

    def __init__(self, creator: Creator, stages: int, options: TreeOptions, given: str) -> None:
        self._creator, self._given, self._first_name = creator, given, 0
        with LOCK:
            first = self._leaf(NEAREST, [1] * (stages - 1), 0)
        if (count := len(nodes_of(first)) + 1) != stages:
            raise InputError(f"asked for {stages} stages, the module builds {count}.")
        self._staging, (decisions, others) = Staging(first), shared_variables(first)
        self._first_stage = [*decisions, *others]
        self._probe = self._probed(stages - 2)
        self._check_only_children(stages)
        own, _ = self._stages_of(self._probe)
        numbers = tuple(block.size for block in own.blocks)
        super().__init__(own, Sizes(numbers, (math.inf,) * (stages - 1), None), options)
        self._known = {own.program.random_names[k] for k in np.flatnonzero(own.revealed)}
        self.optional_names, self._reference_numbers = others, REFERENCE_LEAVES * numbers[-1]

    def identity(self) -> object:
        program = self._relaxed.program.identity()
        return ["mpi-sppy tree", self._given, program, tuple(self.shape), self.rule]

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return np.column_stack([np.full(n, UNRANKED), far_numbers(rng, n)])

    def from_uniform(self, uniforms: Floats) -> Floats:
        return np.column_stack(
            [uniforms[:, 0], NEAREST + uniforms[:, 1] * (FARTHEST - NEAREST) // 1]
        )

    def _seeds(self, sample: Floats, widths: Sequence[int]) -> Floats:
        """Of the rows' trees. They are ranked by the sum of their numbers of the second stage."""
        count = min(MOST_RANKED, int(RANKED_SHARE * sum(map(math.prod, self.shape))))
        seeds, is_ranked = sample[:, 1].copy(), sample[:, 0] != UNRANKED
        if count < 2 or not is_ranked.any():
            return seeds
        tried = np.array([far_numbers(rng, count) for rng in generators(seeds[is_ranked], 1)])
        firsts = self._built(tried.ravel(), widths, np.arange(tried.size) * math.prod(widths))
        table = Table(self._probe.matrices + firsts.matrices, self._first_stage)
        probed, own = np.split(table.values, [len(self._probe.matrices)])
        scores = own[:, self._probe.revealed(probed) == 1].clip(-INFINITE, INFINITE).sum(axis=1)
        order = scores.reshape(tried.shape).argsort(axis=1, kind="stable")
        rows, ranks = np.arange(len(tried)), (sample[is_ranked, 0] * count).astype(int)
        seeds[is_ranked] = tried[rows, order[rows, ranks]]
        return seeds

    def _leaf(self, seed: int, widths: Sequence[int], place: int) -> Any:
        """As mpi-sppy asks for it: the names of a tree's scenarios count on from its seed."""
        own = self._creator
        assert own.sample_tree
        return own.sample_tree(
            own.name_of(seed + place + self._first_name),
            stage=1,
            sample_branching_factors=list(widths),
            seed=seed,
            given_scenario=None,
            **{name: value for name, value in own.keywords.items() if name != "seed"},
        )

    def _built(
        self, seeds: Floats, widths: Sequence[int], places: Indices, *, is_probe: bool = False
    ) -> Leaves:
        """``places`` count through the leaves of all the seeds' trees."""
        leaves = math.prod(widths)
        span = leaves * math.ceil((2 + sum(accumulate(widths, mul))) / leaves)
        if span * LEAST_TREES > FARTHEST:
            raise InputError(
                f"the module would need {leaves:,} leaves in a subtree, for the branching and the "
                "look-ahead together, and has too few seeds for that. Make either smaller."
            )
        nodes = places // _spans(widths)
        names, chances = dict[tuple[int, int], str](), set()

        # A model that outlived the building of the next would be far dearer to collect.
        def read(place: int, own: list[int]) -> Matrices:
            model = self._leaf(int(seeds[own[0]]) // span * span, [1, *widths], place % leaves)
            if is_probe:
                self._staging.check(model)
            for at, node in zip(enumerate(own), nodes_of(model)[1:], strict=False):
                if names.setdefault(at, node.name) != node.name:
                    raise _DisorderError(
                        "the module's scenarios do not come in the order of their tree: those of "
                        "one node must have consecutive numbers, as mpi-sppy expects."
                    )
            chances.add(probability_of(model))
            return matrices_of(model)

        with LOCK:
            matrices = list(map(read, places.tolist(), nodes.T.tolist()))
        if len(chances) > 1:
            raise InputError("the scenarios of a sampled tree must be equally likely, and are not.")
        return Leaves(matrices, nodes)

    def _probed(self, depth: int) -> Leaves:
        """Each tree has one path, and another that branches off it at each stage."""
        widths, comb = [2] * depth, np.append(0, 2 ** np.arange(depth))

        def built(count: int) -> Leaves:
            seeds = far_numbers(stream(0, Purpose.CHECK), count)
            places = (np.arange(count)[:, None] * 2**depth + comb).ravel()
            try:
                return self._built(seeds, widths, places, is_probe=True)
            except _DisorderError:
                # Some modules count their scenarios from 1.
                self._first_name = 1
                return self._built(seeds, widths, places, is_probe=True)

        for count in (PROBED, MOST_PROBED):
            probe = built(count)
            values = Table(probe.matrices + built(1).matrices, self._first_stage).values
            if (values[: len(comb)] != values[-len(comb) :]).any():
                raise InputError(
                    "one name and seed give two different scenarios, so no replication could be "
                    "repeated. Draw everything in `sample_tree_scen_creator` from its seed."
                )
            if (values.reshape(count + 1, -1) != values[: len(comb)].ravel()).any():
                return probe
        raise InputError(
            f"`sample_tree_scen_creator` gives the same tree for {MOST_PROBED} seeds. If the tree "
            "is a finite one, give the number of its scenarios with --scenarios N."
        )

    def _check_only_children(self, stages: int) -> None:
        """One that spreads the root's children evenly gives an only child the mean, every time."""
        seeds = far_numbers(stream(0, Purpose.CHECK), PROBED).astype(int) // 64 * 64
        widths = [2] + [1] * (stages - 2)
        with LOCK:
            twins = [matrices_of(self._leaf(s, widths, k)) for s in seeds.tolist() for k in (0, 1)]
        table = Table([*twins, *self._probe.matrices], self._first_stage)
        pairs, alone = np.split(table.values, [len(twins)])
        is_placed = (pairs[::2] != pairs[1::2]).all(axis=0) & (alone == alone[0]).all(axis=0)
        for key in table.varying[is_placed]:
            raise InputError(
                f"the module's children are no independent draws: {table.name_of(key)} depends on "
                "a node's place among them, and not on the seed. Draw each child at random, or if "
                "the tree is a finite one, give the number of its scenarios with --scenarios N."
            )

    def _stages_of(self, leaves: Leaves) -> tuple[StagedProgram, Floats]:
        """And the leaves' paths. When a number becomes known is read off the leaves."""
        table, count = Table(leaves.matrices, self._first_stage), len(leaves.matrices)
        own = stacked(table, len(self._first_stage), np.full(count, 1 / count), "")
        revealed = leaves.revealed(own.scenarios)
        columns = self._staging.of(own.program.column_names)
        return StagedProgram(own.program, self._staging.count, columns, revealed), own.scenarios

    def _places(self, sample: Floats) -> tuple[list[int], list[Indices]]:
        """The widths of the module's trees; the assessed leaves, and each stage's look-ahead.

        The places among a node's children are shared out once for each stage, since a module may
        give all nodes of a stage the same draws. That is done at random, in case its first children
        differ from its last.
        """
        widths = [own + more for own, more in zip(*self.shape, strict=True)]
        found: list[list[Indices]] = []
        for row, rng in enumerate(generators(sample[:, 1], 0)):
            nodes, ahead = np.array([row]), list[Indices]()
            for width, own in zip(widths, self.shape.branching, strict=True):
                assessed, others = np.split(rng.permutation(width), [own])
                ahead = [np.add.outer(above * width, others).ravel() for above in (*ahead, nodes)]
                nodes = np.add.outer(nodes * width, assessed).ravel()
            found.append([nodes, *ahead])
        return widths, [np.concatenate(own) for own in zip(*found, strict=True)]

    def _grove(self, sample: Floats, *, looks_ahead: bool) -> Grove:
        widths, groups = self._places(sample)
        groups = groups[: None if looks_ahead else 1]
        own, probe = (
            self._built(self._seeds(sample, widths), widths, np.concatenate(groups)),
            self._probe,
        )
        # With the probe's leaves, every sample has the same first stage and the same names.
        both = Leaves(own.matrices + probe.matrices, np.hstack([own.nodes, -1 - probe.nodes]))
        stages, paths = self._stages_of(both)
        # A number that seldom varies may only happen to be the same in all of a node's leaves.
        is_known = np.isin(stages.program.random_names, list(self._known))
        shown = np.where(is_known, stages.revealed, stages.count - 1)
        stages = replace(stages, program=scaled(stages.program).program, shown=shown)
        ends = np.cumsum(list(map(len, groups)))
        pieces = np.split(paths / stages.program.units.scenario, ends)

        def forest(stage: int, group: int, counts: Sequence[int]) -> ScenarioTrees:
            is_new = np.arange(len(groups[group])) % _spans(counts) == 0
            weights = np.full(len(groups[group]), 1 / math.prod(counts))
            return ScenarioTrees(stage, stage + is_new.argmax(axis=0), weights, pieces[group])

        subtrees = forest(1, 0, self.shape.branching)
        return Grove(stages, subtrees, lambda k: forest(k, k, self.shape.look_ahead[k - 1 :]))

    def expected_value_solution(self) -> Floats:
        seeds = far_numbers(stream(0, Purpose.AUXILIARY), AVERAGED)
        paths = self._built(seeds, [1] * len(self.shape.branching), np.arange(AVERAGED))
        stages, _ = self._stages_of(paths)
        return TwoStage(stages.program, SolverOptions("highs")).expected_value_solution()
