"""`Multistage`: a linear program with more than two stages, as a model for the engine.

An SAA problem is a sampled scenario tree, whose optimal value is optimistic. A candidate is
evaluated by a feasible policy that begins with it (see `policy`), as in Chiralaksanakul and Morton
(2004). Subclasses say how the trees are drawn.
"""

import copy
import math
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, JackgapError, listed
from jackgap.models.base import Optimum, SampleMean, SolverOptions
from jackgap.models.interface import FULL_SAMPLE_BYTES, PolicyGap, StochasticProgram, TreeOptions
from jackgap.models.linear.randomness import merge_duplicates, subset_weights
from jackgap.models.multistage.policy import SampledTrees, hindsight_values, policy_values
from jackgap.models.multistage.shapes import MAX_N, MAX_TREE_SIZE, TreeShape, TreeSizes
from jackgap.models.multistage.stages import StagedProgram
from jackgap.models.multistage.tree_solver import solve_trees
from jackgap.models.solver_progress import SolverProgress, report
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.model import TwoStage

#: The columns, rows and entries of the default reference sample.
REFERENCE_SIZE = 1_000_000
#: The fewest subtrees in it.
MIN_REFERENCE_SUBTREES = 8
#: A tree's cost grows by at least about this power of its nodes.
SOLVING_POWER = 1.15


def subtree_generators(seeds: Floats, use: int) -> list[np.random.Generator]:
    """Return a generator for each subtree, so that a subtree is the same in any sample."""
    return [stream(int(seed), Purpose.SUBTREES, use) for seed in seeds]


class Multistage(StochasticProgram):
    """A multistage linear program, whose "scenarios" are the subtrees of the root.

    A row of a sample says how to grow one subtree. Its last number is a seed.
    """

    packages: Sequence[str] = ("highspy",)
    evaluates_policy, has_linear_size = True, False
    why_no_gradients = "the problem has more than two stages"
    _reference_size = REFERENCE_SIZE

    def __init__(self, stages: StagedProgram, sizes: TreeSizes, options: TreeOptions) -> None:
        """Take the program's ``stages`` in the units that were written."""
        p = stages.program
        if p.integer.any():
            integers = [p.column_names[k] for k in np.flatnonzero(p.integer)]
            raise InputError(
                f"with more than two stages the problem must be linear, and this one has integer "
                f"variables: {listed(integers, 3)}."
            )
        #: The problem with all of the future known at once. It checks first-stage decisions.
        self._relaxation = relaxation = TwoStage(p, SolverOptions("highs"))
        self.names, self.recourse_names = relaxation.names, relaxation.recourse_names
        self.maximise, self.tolerance = relaxation.maximise, relaxation.tolerance
        self.warnings, self.is_convex, self.truth_is_cheap = relaxation.warnings, True, False
        self._sizes, self._options, self.rule = sizes, options, options.rule
        self.has_fixed_policy = any(options)
        self._set_shape(self._shape_with(sizes.default_branching()))
        counts = ", ".join(str(len(block.column_names)) for block in stages.blocks)
        self.description = [
            p.origin,
            f"It has {stages.count} stages, with {counts} variables, and {len(p.row_names)} "
            f"constraints in all. Random numbers: {np.count_nonzero(stages.revealed)}.",
        ]

    @abstractmethod
    def _grow_trees(self, sample: Floats, *, looks_ahead: bool) -> SampledTrees:
        """Grow the sample's subtrees, and if it ``looks_ahead``, the policy's trees too."""

    def _shape_with(self, default: tuple[int, ...]) -> TreeShape:
        """Return the user's shape of tree, with this branching where they gave none."""
        (branching, look_ahead, _), check = self._options, self._sizes.checked_branching
        assessed = check(branching, "--branching") if branching else default
        return TreeShape(assessed, check(look_ahead, "--look-ahead") if look_ahead else assessed)

    def _set_shape(self, shape: TreeShape) -> None:
        self.shape, self.max_sample_size = shape, self._sizes.max_sample_size(shape)

    def _with_shape(self, shape: TreeShape) -> Self:
        other = copy.copy(self)
        other._set_shape(shape)
        return other

    def _shape_for(self, n: int) -> TreeShape:
        return self._shape_with(self._sizes.branching_for(n))

    def for_sample_size(self, n: int) -> Self:
        return self._with_shape(self._shape_for(n))

    def _first_n_above(self, size: int, shape_for: Callable[[int], TreeShape] | None = None) -> int:
        """Return the least n whose trees have more than ``size`` columns, rows and entries."""
        size_of, shape_of = self._sizes.problem_size, shape_for or self._shape_for
        return 1 + bisect_right(range(1, MAX_N + 1), size, key=lambda n: size_of(n, shape_of(n)))

    def largest_sample(self, memory: float) -> int:
        return self._first_n_above(int(MAX_TREE_SIZE * min(memory / FULL_SAMPLE_BYTES, 1.0))) - 1

    @property
    def whole_problem(self) -> str:
        return "the whole tree"

    def effort(self, n: float) -> float:
        return float(n + sum(self._sizes.nodes(int(n), self._shape_for(int(n)))) ** SOLVING_POWER)

    def with_smallest_trees(self) -> Self:
        return self._with_shape(TreeShape(pairs := self._sizes.balanced(2), pairs))

    @property
    def tree_notes(self) -> list[str]:
        pairs = enumerate(zip(self.shape.branching, self._sizes.outcomes[1:], strict=True), 3)
        if not (foreseen := [str(stage) for stage, (count, most) in pairs if count == 1 < most]):
            return []
        return [
            f"With a branching of 1, the trees foresee stage{'s' * (len(foreseen) > 1)} "
            f"{listed(foreseen, 10)}, which can make the bound far wider than the gap. A "
            "--branching of 2 or more throughout avoids that."
        ]

    def why_too_large(self, n: int, maximum: int) -> str:
        return self._sizes.refusal(max(n, self.max_sample_size + 1), self.shape)

    @property
    def tree_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {k: list(counts) for k, counts in self.shape._asdict().items()}
        if self.rule:
            options["policy"] = getattr(self.rule, "__name__", type(self.rule).__name__)
        return options

    def solve(self, sample: Floats) -> Optimum:
        return self.solve_subsets(sample, [np.arange(len(sample))])[0]

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        rows, index = merge_duplicates(sample)
        trees = self._grow_trees(rows, looks_ahead=False)
        return solve_saa_trees(trees, subset_weights(index, subsets))

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        rows, index = merge_duplicates(sample)
        trees = self._grow_trees(rows, looks_ahead=True)
        values = policy_values(trees, candidate, self.rule)[index]
        best, *others = solve_saa_trees(trees, subset_weights(index, subsets))
        # Otherwise the tail's losses would be measured against a second policy, which is dear.
        with suppress(JackgapError):
            terms = hindsight_values(trees, best.x)[index[subsets[0]]]
            best = replace(best, value=SampleMean(best.value, terms))
        return SampleMean(values.mean(), values), [best, *others]

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        rows, index = merge_duplicates(sample)
        return policy_values(self._grow_trees(rows, looks_ahead=True), x, self.rule)[index]

    def paired_gains(self, candidate: Floats, challenger: Floats, sample: Floats) -> Floats | None:
        """Compare the challenger's policy with the best that could follow the candidate."""
        rows, index = merge_duplicates(sample)
        trees = self._grow_trees(rows, looks_ahead=True)
        optimistic = hindsight_values(trees, candidate)
        try:
            gains = (optimistic - policy_values(trees, challenger, None))[index]
        except InputError:
            return None
        return -gains if self.maximise else gains

    def _reference_shape(self, n: int) -> TreeShape:
        """Return the shape of a reference sample: the same policy, on trees with less bias."""
        wide = max(self.shape.branching, self._sizes.branching_for(n), key=math.prod)
        wide = min(wide, self._sizes.widest_within(n, MAX_TREE_SIZE), key=math.prod)
        return self.shape._replace(branching=wide)

    @property
    def reference_subtrees(self) -> int:
        """The default number of subtrees in a reference sample."""
        largest = self._first_n_above(self._reference_size, self._reference_shape) - 1
        return max(MIN_REFERENCE_SUBTREES, largest)

    def policy_gap(self, x: Floats, size: int | None, seed: int) -> PolicyGap:
        """Estimate the policy's gap on one wide sampled tree, whose optimum is optimistic."""
        size = size or self.reference_subtrees
        wide = self._with_shape(self._reference_shape(size))
        if size > wide.max_sample_size:
            raise InputError(f"the reference sample is too large: {wide.why_too_large(size, 0)}")
        task = f"for the policy's gap, on a tree of {size:,} subtrees (see --reference-size)"
        report(SolverProgress(task))
        rows, index = merge_duplicates(wide.sample(stream(seed, Purpose.REFERENCE), size))
        trees = wide._grow_trees(rows, looks_ahead=True)
        (best,) = solve_saa_trees(trees, subset_weights(index, [np.arange(size)]))
        values = policy_values(trees, x, self.rule)[index]
        error = np.std(values - hindsight_values(trees, best.x)[index], ddof=1) / math.sqrt(size)
        return PolicyGap(float(error), best.value, float(values.mean()), is_unbiased=False)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        return self._relaxation.feasible(x)

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        return self._relaxation.checked_candidate(x)


def solve_saa_trees(
    trees: SampledTrees, weights: Floats, fixed: Floats | None = None
) -> list[Optimum]:
    """Solve the tree that each row of ``weights`` makes of the root's subtrees.

    The first stage is held at those entries of ``fixed`` that are not NaN.
    """
    units, joined = trees.stages.program.units, trees.subtrees.join(list(weights))
    root = np.empty(0) if fixed is None else fixed / units.columns[: len(fixed)]
    decisions, values, retries = solve_trees(trees.stages, joined, np.tile(root, (len(weights), 1)))
    return [
        Optimum(value * units.objective, x * units.columns[: len(x)], 0.0, retries * (k == 0))
        for k, (x, value) in enumerate(zip(decisions, values.tolist(), strict=True))
    ]
