"""A multistage program whose distribution is given explicitly, as an SMPS problem's is."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError, TruthUnknownError
from jackgap.models.base import Optimum
from jackgap.models.interface import PolicyGap, TreeOptions
from jackgap.models.linear.program import Program
from jackgap.models.linear.trees import ScenarioTrees
from jackgap.models.multistage.model import (
    REFERENCE_SIZE,
    Multistage,
    solve_saa_trees,
    subtree_generators,
)
from jackgap.models.multistage.policy import SampledTrees, hindsight_values
from jackgap.models.multistage.process import NodeLevel, ScenarioProcess
from jackgap.models.multistage.shapes import DEFAULT_N, MAX_TREE_SIZE, TreeSizes, format_count
from jackgap.models.multistage.stages import StagedProgram
from jackgap.models.solver_progress import SolverProgress, report
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.model import CHEAP_SIZE

#: A subtree's seed is below this, so that a float holds it exactly.
SEEDS = 2**52
#: The size of a subtree that is worth having, however short the time.
CHEAP_SUBTREE = 10_000
#: A reference follows the policy down the whole tree this often, at least and at most.
MIN_PASSES, MAX_PASSES = 10, 10_000


class ExplicitMultistage(Multistage):
    """A multistage program whose trees are sampled from its own `ScenarioProcess`.

    A row of a sample is the state of one child of the root, and a seed.
    """

    def __init__(
        self,
        program: Program,
        column_stages: Indices,
        branch_stages: Sequence[Indices],
        options: TreeOptions,
        masses: Floats | None,
    ) -> None:
        count = int(max(array.max() for array in (column_stages, *branch_stages))) + 1
        self._process = process = ScenarioProcess(program.sources, branch_stages, count)
        stages = StagedProgram(program, count, column_stages, process.revealed, masses=masses)
        node_sizes, whole = tuple(block.size for block in stages.blocks), process.node_counts
        sizes = TreeSizes(node_sizes, process.outcomes, whole, CHEAP_SUBTREE)
        super().__init__(stages, sizes, options)
        self._stages = replace(stages, program=self._relaxation.scaled)
        self.dimension = process.dimension(1) + 1
        self._whole_size = sizes.size_of(whole) if whole else math.inf
        self.truth_is_cheap = self._whole_size <= CHEAP_SIZE
        if self._whole_size <= MAX_TREE_SIZE:
            self.support_size = self._first_n_above(int(self._whole_size) - 1)
        extent = "Its distribution is continuous."
        if whole:
            leaves, nodes = format_count(whole[-1]), format_count(sum(whole))
            extent = f"Its tree has {leaves} scenarios and {nodes} nodes."
        self.description = [*self.description[:-1], f"{self.description[-1]} {extent}"]

    def identity(self) -> object:
        stages, program = self._stages, self._relaxation.program.identity()
        layout = stages.column_stages, stages.masses, list(self._process.branch_stages)
        return ["multistage", program, layout, tuple(self.shape), self.rule]

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.from_uniform(rng.random((n, self._process.dimension(1) + 1)))

    def from_uniform(self, uniforms: Floats) -> Floats:
        roots = np.zeros((len(uniforms), len(self._process.sources)))
        seeds = np.floor(uniforms[:, -1] * SEEDS) * (not self._sizes.is_complete(self.shape))
        return np.column_stack([self._process.draw_children(roots, 1, uniforms[:, :-1]), seeds])

    def _grow_trees(self, sample: Floats, *, looks_ahead: bool) -> SampledTrees:
        def grow(
            roots: NodeLevel, counts: Sequence[int], rngs: list[np.random.Generator]
        ) -> tuple[list[NodeLevel], ScenarioTrees]:
            levels, trees = self._process.grow(roots, counts, rngs)
            return levels, replace(trees, paths=trees.paths / self._stages.program.units.scenario)

        def rngs_for(counts: Sequence[int], use: int) -> list[np.random.Generator]:
            return [] if self._sizes.takes_all(counts) else subtree_generators(sample[:, -1], use)

        def ahead(stage: int) -> ScenarioTrees:
            roots = NodeLevel.of_roots(*levels[stage - 1][:2])
            return grow(roots, look_ahead[stage - 1 :], fresh)[1]

        branching, look_ahead = self.shape
        children = NodeLevel.of_roots(sample[:, :-1], np.arange(len(sample)))
        levels, subtrees = grow(children, branching, rngs_for(branching, 0))
        fresh = rngs_for(look_ahead, 1) if looks_ahead else []
        return SampledTrees(self._stages, subtrees, ahead)

    def expected_value_solution(self) -> Floats:
        return self._relaxation.expected_value_solution()

    @cached_property
    def _all_children(self) -> tuple[Floats, Floats]:
        """Every child of the root, as a sample, and their probabilities."""
        sizes = self._sizes
        if self._whole_size > MAX_TREE_SIZE:
            size = f"has {sizes.describe_excess(sizes.whole)}" if sizes.whole else "is continuous"
            flags = sizes.flags_that_fit(DEFAULT_N)
            raise TruthUnknownError(f"the whole tree {size} (a sampled one that fits is {flags})")
        root = NodeLevel.of_roots(np.zeros((1, len(self._process.sources))), np.zeros(1, np.int64))
        children = self._process.next_level(root, 1, int(sizes.outcomes[0]), [])
        return np.column_stack([children.states, 0 * children.weights]), children.weights

    def _with_all_children(self) -> "ExplicitMultistage":
        return self._with_shape(self.shape._replace(branching=self._sizes.full_branching))

    def _whole_tree(self) -> tuple[SampledTrees, Floats]:
        """Return every subtree of the root in full, and their probabilities."""
        rows, probabilities = self._all_children
        return self._with_all_children()._grow_trees(rows, looks_ahead=False), probabilities

    def exact_optimum(self) -> Optimum:
        trees, probabilities = self._whole_tree()
        return solve_saa_trees(trees, probabilities[None])[0]

    def best_completion(self, x: Floats) -> Floats | None:
        with suppress(TruthUnknownError, SolveError):
            trees, probabilities = self._whole_tree()
            (best,) = solve_saa_trees(trees, probabilities[None], x)
            return np.where(np.isnan(x), best.x, x)
        return None

    def exact_value(self, x: Floats) -> float:
        trees, probabilities = self._whole_tree()
        return float(probabilities @ hindsight_values(trees, x))

    def policy_gap(self, x: Floats, size: int | None, seed: int) -> PolicyGap:
        """Follow the policy on the whole tree, if that fits. Then only the look-ahead is random."""
        if self._whole_size > MAX_TREE_SIZE:
            return super().policy_gap(x, size, seed)
        (rows, probabilities), whole = self._all_children, self._with_all_children()
        at_once = max(1, REFERENCE_SIZE // int(self._whole_size))
        passes = max(2, size // len(rows)) if size else np.clip(at_once, MIN_PASSES, MAX_PASSES)
        passes = 1 if self._sizes.takes_all(self.shape.look_ahead) else int(passes)
        report(SolverProgress("for the policy's gap, on the whole tree (see --reference-size)"))
        rng, values = stream(seed, Purpose.REFERENCE), []
        for done in range(0, passes, at_once):
            sample = np.tile(rows, (min(at_once, passes - done), 1))
            sample[:, -1] = rng.integers(SEEDS, size=len(sample))
            values += list(whole.evaluate(x, sample).reshape(-1, len(rows)) @ probabilities)
        error = np.std(values, ddof=1) / math.sqrt(passes) if passes > 1 else 0.0
        value, best = float(np.mean(values)), self.exact_optimum().value
        return PolicyGap(float(error), best, value, True)
