"""A multistage program as a model, whatever draws its trees."""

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
from jackgap.models.multistage.policy import Grove, best_values, policy_values
from jackgap.models.multistage.shapes import MOST_N, MOST_NUMBERS, Shape, Sizes
from jackgap.models.multistage.stages import StagedProgram
from jackgap.models.multistage.tree_solver import FixedDecisions, solve_trees
from jackgap.models.solver_progress import SolverProgress, report
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.model import TwoStage
from jackgap.models.two_stage.randomness import merged, shares

#: A reference sample of the default size has so many numbers, and at least so many subtrees.
REFERENCE_NUMBERS, LEAST_REFERENCE = 1_000_000, 8
#: A tree's cost grows by at least about this power of its nodes.
SOLVING_POWER = 1.15


def generators(seeds: Floats, use: int) -> list[np.random.Generator]:
    """One for each subtree, so that it is the same in any company."""
    return [stream(int(seed), Purpose.SUBTREES, use) for seed in seeds]


class Multistage(StochasticProgram):
    """A row of a sample says how to grow one subtree. Its last number is a seed."""

    packages: Sequence[str] = ("highspy",)
    evaluates_policy, has_linear_size = True, False
    _reference_numbers = REFERENCE_NUMBERS

    def __init__(self, stages: StagedProgram, sizes: Sizes, options: TreeOptions) -> None:
        """``stages`` is in the units that were written."""
        p = stages.program
        if p.integer.any():
            integers = [p.column_names[k] for k in np.flatnonzero(p.integer)]
            raise InputError(
                f"with more than two stages the problem must be linear, and this one has integer "
                f"variables: {listed(integers, 3)}."
            )
        #: The same problem with all of the future known at once. It checks first-stage decisions.
        self._relaxed = own = TwoStage(p, SolverOptions("highs"))
        self.names, self.recourse_names = own.names, own.recourse_names
        self.maximise, self.tolerance, self.warnings = own.maximise, own.tolerance, own.warnings
        self.is_convex, self.truth_is_cheap = True, False
        self._sizes, self._options, self.rule = sizes, options, options.rule
        self.has_fixed_policy = any(options)
        self._take(self._shape_with(sizes.usual()))
        counts = ", ".join(str(len(block.column_names)) for block in stages.blocks)
        self.description = [
            p.origin,
            f"It has {stages.count} stages, with {counts} variables, and {len(p.row_names)} "
            f"constraints in all. Random numbers: {np.count_nonzero(stages.revealed)}.",
        ]

    @abstractmethod
    def _grove(self, sample: Floats, *, looks_ahead: bool) -> Grove: ...

    def _shape_with(self, default: tuple[int, ...]) -> Shape:
        branching, look_ahead, _ = self._options
        own = self._sizes.given(branching, "--branching") if branching else default
        return Shape(own, self._sizes.given(look_ahead, "--look-ahead") if look_ahead else own)

    def _take(self, shape: Shape) -> None:
        self.shape, self.max_sample_size = shape, self._sizes.most_children(shape)

    def _reshaped(self, shape: Shape) -> Self:
        other = copy.copy(self)
        other._take(shape)
        return other

    def _shape_for(self, n: int) -> Shape:
        return self._shape_with(self._sizes.following(n))

    def for_sample_size(self, n: int) -> Self:
        return self._reshaped(self._shape_for(n))

    def _first_past(self, numbers: int, shape_for: Callable[[int], Shape] | None = None) -> int:
        """The least n whose shape has more than so many numbers."""
        sizes, own = range(1, MOST_N + 1), shape_for or self._shape_for
        return 1 + bisect_right(sizes, numbers, key=lambda n: self._sizes.load(n, own(n)))

    def largest_sample(self, memory: float) -> int:
        return self._first_past(int(MOST_NUMBERS * min(memory / FULL_SAMPLE_BYTES, 1.0))) - 1

    @property
    def whole_problem(self) -> str:
        return "the whole tree"

    def effort(self, n: float) -> float:
        return float(n + sum(self._sizes.nodes(int(n), self._shape_for(int(n)))) ** SOLVING_POWER)

    def with_smallest_trees(self) -> Self:
        return self._reshaped(Shape(own := self._sizes.balanced(2), own))

    @property
    def tree_notes(self) -> list[str]:
        pairs = enumerate(zip(self.shape.branching, self._sizes.outcomes[1:], strict=True), 3)
        if not (foreseen := [str(stage) for stage, (own, most) in pairs if own == 1 < most]):
            return []
        return [
            f"With a branching of 1, the trees foresee stage{'s' * (len(foreseen) > 1)} "
            f"{listed(foreseen, 10)}, which can make the limit far wider than the gap. A "
            "--branching of 2 or more throughout avoids that."
        ]

    def why_too_large(self, n: int, maximum: int) -> str:
        return self._sizes.refusal(max(n, self.max_sample_size + 1), self.shape)

    @property
    def tree_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {name: list(own) for name, own in self.shape._asdict().items()}
        if self.rule:
            options["policy"] = getattr(self.rule, "__name__", type(self.rule).__name__)
        return options

    def solve(self, sample: Floats) -> Optimum:
        return self.solve_subsets(sample, [np.arange(len(sample))])[0]

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        rows, index = merged(sample)
        return optima(self._grove(rows, looks_ahead=False), shares(index, subsets))

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        rows, index = merged(sample)
        grove = self._grove(rows, looks_ahead=True)
        own = policy_values(grove, candidate, self.rule)[index]
        best, *others = optima(grove, shares(index, subsets))
        # Otherwise the tail's losses would be measured against a second policy, which is dear.
        with suppress(JackgapError):
            terms = best_values(grove, best.x)[index[subsets[0]]]
            best = replace(best, value=SampleMean(best.value, terms))
        return SampleMean(own.mean(), own), [best, *others]

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        rows, index = merged(sample)
        return policy_values(self._grove(rows, looks_ahead=True), x, self.rule)[index]

    def paired_gains(self, candidate: Floats, challenger: Floats, sample: Floats) -> Floats | None:
        rows, index = merged(sample)
        grove = self._grove(rows, looks_ahead=True)
        own = best_values(grove, candidate)
        try:
            gains = (own - policy_values(grove, challenger, None))[index]
        except InputError:
            return None
        return -gains if self.maximise else gains

    def _widened(self, n: int) -> Shape:
        """For a reference sample: the same policy, on trees with less bias."""
        wide = max(self.shape.branching, self._sizes.following(n), key=math.prod)
        wide = min(wide, self._sizes.within(n, MOST_NUMBERS), key=math.prod)
        return self.shape._replace(branching=wide)

    @property
    def reference_subtrees(self) -> int:
        return max(LEAST_REFERENCE, self._first_past(self._reference_numbers, self._widened) - 1)

    def policy_gap(self, x: Floats, size: int | None, seed: int) -> PolicyGap:
        size = size or self.reference_subtrees
        own = self._reshaped(self._widened(size))
        if size > own.max_sample_size:
            raise InputError(f"the reference sample is too large: {own.why_too_large(size, 0)}")
        report(
            SolverProgress(
                f"for the policy's gap, on a tree of {size:,} subtrees (see --reference-size)"
            )
        )
        rows, index = merged(own.sample(stream(seed, Purpose.REFERENCE), size))
        grove = own._grove(rows, looks_ahead=True)
        (best,) = optima(grove, shares(index, [np.arange(size)]))
        values = policy_values(grove, x, self.rule)[index]
        error = np.std(values - best_values(grove, best.x)[index], ddof=1) / math.sqrt(size)
        value = float(values.mean())
        return PolicyGap(float(error), best.value, value, False)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        return self._relaxed.feasible(x)

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        return self._relaxed.checked_candidate(x)


def optima(grove: Grove, weights: Floats, fixed: Floats | None = None) -> list[Optimum]:
    """Of the tree that each row of ``weights`` makes of the subtrees.

    The first stage is held at those entries of ``fixed`` that are not NaN.
    """
    units, trees = grove.stages.program.units, grove.subtrees.join(list(weights))
    own = None if fixed is None else np.tile(fixed / units.columns[: len(fixed)], (len(weights), 1))
    given = FixedDecisions(np.empty((len(weights), 0)), own)
    decisions, values, retries = solve_trees(grove.stages, trees, given)
    return [
        Optimum(value * units.objective, x * units.columns[: len(x)], 0.0, retries * (k == 0))
        for k, (x, value) in enumerate(zip(decisions, values.tolist(), strict=True))
    ]
