"""A multistage program from an mpi-sppy module, which builds the leaves of sampled trees.

Each child of the root gets a tree of its own from the module, wide enough for the assessed children
and the look-ahead's at every node. Only the leaves in use are built. A module can also be asked for
a subtree below a `given_scenario`, but mpi-sppy's own aircond then forgets where the demand stood,
so that is never done.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, product
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.models.base import SolverOptions
from jackgap.models.interface import TreeOptions
from jackgap.models.linear.scaling import scale_program
from jackgap.models.linear.trees import ScenarioTrees, revealed_at, sort_leaves
from jackgap.models.multistage.model import Multistage, subtree_generators
from jackgap.models.multistage.policy import SampledTrees
from jackgap.models.multistage.shapes import TreeSizes
from jackgap.models.multistage.stages import StagedProgram
from jackgap.models.scenarios.adapters import matrices_of
from jackgap.models.scenarios.matrices import Matrices
from jackgap.models.scenarios.model import AVERAGED, LOCK
from jackgap.models.scenarios.program import build_program
from jackgap.models.scenarios.sppy_module import (
    FIRST_NUMBER,
    LAST_NUMBER,
    ScenarioCreator,
    VariableStages,
    draw_numbers,
    nodes_of,
    probability_of,
    shared_variables,
)
from jackgap.models.scenarios.table import ScenarioTable
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.model import TwoStage
from jackgap.precision import INFINITE

#: The trees that are built to learn the structure.
PROBED = 8
#: The trees that are built if those all look alike.
MAX_PROBED = 128
#: A module may add a node's number to the seed, so each tree takes a range of seeds. The seeds
#: must have room for this many.
MIN_TREES = 1000
#: The leaves of a reference sample of the default size.
REFERENCE_LEAVES = 10_000
#: The rank of a child of the root that is not stratified.
UNRANKED = -1.0
#: The most draws among which a stratified child is ranked.
MAX_RANKED = 16
#: The largest share that those draws may add to the leaves that are built.
RANKED_SHARE = 0.25


class BuiltLeaves(NamedTuple):
    """Scenarios that the module has built, as leaves of trees.

    ``nodes`` numbers their nodes, from the root's children on, a stage a row.
    """

    matrices: list[Matrices]
    nodes: Indices

    def revealed(self, values: Floats) -> Indices:
        """Return the stage in which each column of ``values`` becomes known."""
        order, branch_stages = sort_leaves(np.vstack([np.zeros(len(values), np.int64), self.nodes]))
        return revealed_at(branch_stages, values[order])


class _LeafOrderError(InputError):
    """Leaves that should share a node do not."""


def _leaves_below(counts: Sequence[int]) -> Indices:
    """Return the number of leaves below a node of each stage, as a column."""
    return np.cumprod([1, *counts[::-1]])[::-1, None]


class SppyMultistage(Multistage):
    """A multistage program whose trees an mpi-sppy module's `sample_tree_scen_creator` draws.

    A row of a sample is a rank, as a share, and a seed. The module takes no uniform numbers. So to
    stratify the root's children, each is the one of that rank among several. A rank that is uniform
    leaves it a fair draw. `UNRANKED` takes the first.
    """

    packages, dimension = ("highspy", "pyomo"), 2

    def __init__(
        self, creator: ScenarioCreator, stages: int, options: TreeOptions, arguments: str
    ) -> None:
        self._creator, self._arguments, self._first_name = creator, arguments, 0
        with LOCK:
            first = self._build_leaf(FIRST_NUMBER, [1] * (stages - 1), 0)
        if (count := len(nodes_of(first)) + 1) != stages:
            raise InputError(f"asked for {stages} stages, the module builds {count}.")
        self._staging, (decisions, others) = VariableStages(first), shared_variables(first)
        self._first_stage = [*decisions, *others]
        self._probe = self._build_probe(stages - 2)
        self._check_only_children(stages)
        staged, _ = self._stages_of(self._probe)
        node_sizes = tuple(block.size for block in staged.blocks)
        super().__init__(staged, TreeSizes(node_sizes, (math.inf,) * (stages - 1), None), options)
        self._known = {staged.program.random_names[k] for k in np.flatnonzero(staged.revealed)}
        self.optional_names, self._reference_size = others, REFERENCE_LEAVES * node_sizes[-1]

    def identity(self) -> object:
        program = self._relaxation.program.identity()
        return ["mpi-sppy tree", self._arguments, program, tuple(self.shape), self.rule]

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return np.column_stack([np.full(n, UNRANKED), draw_numbers(rng, n)])

    def from_uniform(self, uniforms: Floats) -> Floats:
        seeds = FIRST_NUMBER + uniforms[:, 1] * (LAST_NUMBER - FIRST_NUMBER) // 1
        return np.column_stack([uniforms[:, 0], seeds])

    def _ranked_seeds(self, sample: Floats, widths: Sequence[int]) -> Floats:
        """Return the seed of each row's tree. Trees are ranked by their second stage's numbers."""
        count = min(MAX_RANKED, int(RANKED_SHARE * sum(map(math.prod, self.shape))))
        seeds, is_ranked = sample[:, 1].copy(), sample[:, 0] != UNRANKED
        if count < 2 or not is_ranked.any():
            return seeds
        rngs, leaves = subtree_generators(seeds[is_ranked], 1), math.prod(widths)
        tried = np.array([draw_numbers(rng, count) for rng in rngs])
        firsts = self._build_leaves(tried.ravel(), widths, np.arange(tried.size) * leaves)
        table = ScenarioTable(self._probe.matrices + firsts.matrices, self._first_stage)
        probed, drawn = np.split(table.values, [len(self._probe.matrices)])
        scores = drawn[:, self._probe.revealed(probed) == 1].clip(-INFINITE, INFINITE).sum(axis=1)
        order = scores.reshape(tried.shape).argsort(axis=1, kind="stable")
        rows, ranks = np.arange(len(tried)), (sample[is_ranked, 0] * count).astype(int)
        seeds[is_ranked] = tried[rows, order[rows, ranks]]
        return seeds

    def _build_leaf(self, seed: int, widths: Sequence[int], place: int) -> Any:
        """Build one leaf as mpi-sppy asks for it: a tree's scenarios count on from its seed."""
        creator = self._creator
        assert creator.sample_tree
        return creator.sample_tree(
            creator.name_of(seed + place + self._first_name),
            stage=1,
            sample_branching_factors=list(widths),
            seed=seed,
            given_scenario=None,
            **{name: value for name, value in creator.keywords.items() if name != "seed"},
        )

    def _build_leaves(
        self, seeds: Floats, widths: Sequence[int], places: Indices, *, is_probe: bool = False
    ) -> BuiltLeaves:
        """Build and read the leaves at ``places``, which count through all the seeds' trees."""
        leaves = math.prod(widths)
        span = leaves * math.ceil((2 + sum(accumulate(widths, mul))) / leaves)
        if span * MIN_TREES > LAST_NUMBER:
            raise InputError(
                f"the module would need {leaves:,} leaves in a subtree, for the branching and the "
                "look-ahead together, and has too few seeds for that. Make either smaller."
            )
        nodes = places // _leaves_below(widths)
        names, probabilities = dict[tuple[int, int], str](), set()

        # A model that outlived the building of the next would be far dearer to collect.
        def read(place: int, ancestors: list[int]) -> Matrices:
            """Build one leaf, check it against the others of its nodes, and read its matrices."""
            seed = int(seeds[ancestors[0]]) // span * span
            model = self._build_leaf(seed, [1, *widths], place % leaves)
            if is_probe:
                self._staging.check(model)
            for at, node in zip(enumerate(ancestors), nodes_of(model)[1:], strict=False):
                if names.setdefault(at, node.name) != node.name:
                    raise _LeafOrderError(
                        "the module's scenarios do not come in the order of their tree: those of "
                        "one node must have consecutive numbers, as mpi-sppy expects."
                    )
            probabilities.add(probability_of(model))
            return matrices_of(model)

        with LOCK:
            matrices = list(map(read, places.tolist(), nodes.T.tolist()))
        if len(probabilities) > 1:
            raise InputError("the scenarios of a sampled tree must be equally likely, and are not.")
        return BuiltLeaves(matrices, nodes)

    def _build_probe(self, depth: int) -> BuiltLeaves:
        """Build small trees to learn the structure, and check that their seeds decide them.

        Each tree has one path, and another that branches off it at each stage.
        """
        widths, comb = [2] * depth, np.append(0, 2 ** np.arange(depth))

        def build(count: int) -> BuiltLeaves:
            seeds = draw_numbers(stream(0, Purpose.CHECK), count)
            places = (np.arange(count)[:, None] * 2**depth + comb).ravel()
            try:
                return self._build_leaves(seeds, widths, places, is_probe=True)
            except _LeafOrderError:
                # Some modules count their scenarios from 1.
                self._first_name = 1
                return self._build_leaves(seeds, widths, places, is_probe=True)

        for count in (PROBED, MAX_PROBED):
            probe = build(count)
            values = ScenarioTable(probe.matrices + build(1).matrices, self._first_stage).values
            if (values[: len(comb)] != values[-len(comb) :]).any():
                raise InputError(
                    "one name and seed give two different scenarios, so no replication could be "
                    "repeated. Draw everything in `sample_tree_scen_creator` from its seed."
                )
            if (values.reshape(count + 1, -1) != values[: len(comb)].ravel()).any():
                return probe
        raise InputError(
            f"`sample_tree_scen_creator` gives the same tree for {MAX_PROBED} seeds. If the tree "
            "is a finite one, give the number of its scenarios with --scenarios N."
        )

    def _check_only_children(self, stages: int) -> None:
        """Refuse a module that spreads a node's children evenly, and does not draw them.

        Such a module gives an only child the mean, every time.
        """
        seeds = draw_numbers(stream(0, Purpose.CHECK), PROBED).astype(int) // 64 * 64
        widths, places = [2] + [1] * (stages - 2), product(seeds.tolist(), (0, 1))
        with LOCK:
            twins = [matrices_of(self._build_leaf(seed, widths, k)) for seed, k in places]
        table = ScenarioTable([*twins, *self._probe.matrices], self._first_stage)
        pairs, alone = np.split(table.values, [len(twins)])
        is_placed = (pairs[::2] != pairs[1::2]).all(axis=0) & (alone == alone[0]).all(axis=0)
        for key in table.varying[is_placed]:
            raise InputError(
                f"the module's children are no independent draws: {table.name_of(key)} depends on "
                "a node's place among them, and not on the seed. Draw each child at random, or if "
                "the tree is a finite one, give the number of its scenarios with --scenarios N."
            )

    def _stages_of(self, leaves: BuiltLeaves) -> tuple[StagedProgram, Floats]:
        """Return the leaves' program and their paths. They show when each number becomes known."""
        table, count = ScenarioTable(leaves.matrices, self._first_stage), len(leaves.matrices)
        tabled = build_program(table, np.full(count, 1 / count), "")
        revealed = leaves.revealed(tabled.scenarios)
        columns = self._staging.of(tabled.program.column_names)
        stages = StagedProgram(tabled.program, self._staging.count, columns, revealed)
        return stages, tabled.scenarios

    def _choose_leaves(self, sample: Floats) -> tuple[list[int], list[Indices]]:
        """Return the widths of the module's trees, and the places of the leaves to build.

        Those are the assessed leaves, and then each stage's look-ahead.

        The places among a node's children are shared out once for each stage, since a module may
        give all nodes of a stage the same draws. That is done at random, in case its first children
        differ from its last.
        """
        widths = [assessed + ahead for assessed, ahead in zip(*self.shape, strict=True)]
        by_row: list[list[Indices]] = []
        for row, rng in enumerate(subtree_generators(sample[:, 1], 0)):
            nodes, ahead = np.array([row]), list[Indices]()
            for width, count in zip(widths, self.shape.branching, strict=True):
                assessed, others = np.split(rng.permutation(width), [count])
                ahead = [np.add.outer(above * width, others).ravel() for above in (*ahead, nodes)]
                nodes = np.add.outer(nodes * width, assessed).ravel()
            by_row.append([nodes, *ahead])
        return widths, [np.concatenate(group) for group in zip(*by_row, strict=True)]

    def _grow_trees(self, sample: Floats, *, looks_ahead: bool) -> SampledTrees:
        widths, groups = self._choose_leaves(sample)
        groups = groups[: None if looks_ahead else 1]
        seeds, probe = self._ranked_seeds(sample, widths), self._probe
        built = self._build_leaves(seeds, widths, np.concatenate(groups))
        # With the probe's leaves, every sample has the same first stage and the same names.
        nodes = np.hstack([built.nodes, -1 - probe.nodes])
        stages, paths = self._stages_of(BuiltLeaves(built.matrices + probe.matrices, nodes))
        # A number that seldom varies may only happen to be the same in all of a node's leaves.
        is_known = np.isin(stages.program.random_names, list(self._known))
        shown = np.where(is_known, stages.revealed, stages.count - 1)
        stages = replace(stages, program=scale_program(stages.program).program, shown=shown)
        ends = np.cumsum(list(map(len, groups)))
        pieces = np.split(paths / stages.program.units.scenario, ends)

        def trees_of(stage: int, group: int, counts: Sequence[int]) -> ScenarioTrees:
            is_new = np.arange(len(groups[group])) % _leaves_below(counts) == 0
            weights = np.full(len(groups[group]), 1 / math.prod(counts))
            return ScenarioTrees(stage, stage + is_new.argmax(axis=0), weights, pieces[group])

        subtrees, look_ahead = trees_of(1, 0, self.shape.branching), self.shape.look_ahead
        return SampledTrees(stages, subtrees, lambda k: trees_of(k, k, look_ahead[k - 1 :]))

    def expected_value_solution(self) -> Floats:
        seeds = draw_numbers(stream(0, Purpose.AUXILIARY), AVERAGED)
        paths = self._build_leaves(seeds, [1] * len(self.shape.branching), np.arange(AVERAGED))
        stages, _ = self._stages_of(paths)
        return TwoStage(stages.program, SolverOptions("highs")).expected_value_solution()
