"""A multistage program whose randomness is stated in full, as an SMPS problem's is."""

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
from jackgap.models.linear.trees import ScenarioTrees
from jackgap.models.multistage.model import REFERENCE_NUMBERS, Multistage, generators, optima
from jackgap.models.multistage.policy import Grove, best_values
from jackgap.models.multistage.process import Level, Process
from jackgap.models.multistage.shapes import MOST_NUMBERS, USUAL_N, Sizes, roughly
from jackgap.models.multistage.stages import StagedProgram
from jackgap.models.solver_progress import SolverProgress, report
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.model import CHEAP_NUMBERS
from jackgap.models.two_stage.program import Program

SEEDS, CHEAP_SUBTREE = 2**52, 10_000
#: A reference follows the policy down the whole tree this often, at least and at most.
LEAST_PASSES, MOST_PASSES = 10, 10_000


class StatedTree(Multistage):
    """A row of a sample is the state of one child of the root, and a seed."""

    def __init__(
        self,
        program: Program,
        columns: Indices,
        parts: Sequence[Indices],
        options: TreeOptions,
        masses: Floats | None,
    ) -> None:
        count = int(max(own.max() for own in (columns, *parts))) + 1
        self._process = process = Process(program.sources, parts, count)
        stages = StagedProgram(program, count, columns, process.revealed, masses=masses)
        numbers, whole = tuple(block.size for block in stages.blocks), process.whole
        super().__init__(
            stages, sizes := Sizes(numbers, process.outcomes, whole, CHEAP_SUBTREE), options
        )
        self._stages = replace(stages, program=self._relaxed.scaled)
        self.dimension = process.dimension(1) + 1
        self._numbers = sizes.weight(whole) if whole else math.inf
        self.truth_is_cheap = self._numbers <= CHEAP_NUMBERS
        if self._numbers <= MOST_NUMBERS:
            self.support_size = self._first_past(int(self._numbers) - 1)
        extent = "Its distribution is continuous."
        if whole:
            extent = f"Its tree has {roughly(whole[-1])} scenarios and {roughly(sum(whole))} nodes."
        self.description = [*self.description[:-1], f"{self.description[-1]} {extent}"]

    def identity(self) -> object:
        stages, program = self._stages, self._relaxed.program.identity()
        layout = stages.column_stages, stages.masses, list(self._process.parts)
        return ["multistage", program, layout, tuple(self.shape), self.rule]

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.from_uniform(rng.random((n, self._process.dimension(1) + 1)))

    def from_uniform(self, uniforms: Floats) -> Floats:
        roots = np.zeros((len(uniforms), len(self._process.sources)))
        seeds = np.floor(uniforms[:, -1] * SEEDS) * (not self._sizes.is_complete(self.shape))
        return np.column_stack([self._process.drawn(roots, 1, uniforms[:, :-1]), seeds])

    def _grove(self, sample: Floats, *, looks_ahead: bool) -> Grove:
        def grown(
            roots: Level, counts: Sequence[int], rngs: list[np.random.Generator]
        ) -> tuple[list[Level], ScenarioTrees]:
            levels, forest = self._process.grown(roots, counts, rngs)
            return levels, replace(forest, paths=forest.paths / self._stages.program.units.scenario)

        def rngs_for(counts: Sequence[int], use: int) -> list[np.random.Generator]:
            return [] if self._sizes.takes_all(counts) else generators(sample[:, -1], use)

        def ahead(stage: int) -> ScenarioTrees:
            roots = Level.of_roots(*levels[stage - 1][:2])
            return grown(roots, look_ahead[stage - 1 :], fresh)[1]

        branching, look_ahead = self.shape
        children = Level.of_roots(sample[:, :-1], np.arange(len(sample)))
        levels, subtrees = grown(children, branching, rngs_for(branching, 0))
        fresh = rngs_for(look_ahead, 1) if looks_ahead else []
        return Grove(self._stages, subtrees, ahead)

    def expected_value_solution(self) -> Floats:
        return self._relaxed.expected_value_solution()

    @cached_property
    def _every_child(self) -> tuple[Floats, Floats]:
        """As a sample, and the probabilities of its rows."""
        sizes = self._sizes
        if self._numbers > MOST_NUMBERS:
            size = f"has {sizes.past_the_limit(sizes.whole)}" if sizes.whole else "is continuous"
            raise TruthUnknownError(
                f"the whole tree {size} (a sampled one that fits is {sizes.that_fits(USUAL_N)})"
            )
        root = Level.of_roots(np.zeros((1, len(self._process.sources))), np.zeros(1, np.int64))
        children = self._process.below(root, 1, int(sizes.outcomes[0]), [])
        return np.column_stack([children.states, 0 * children.weights]), children.weights

    def _in_full(self) -> "StatedTree":
        return self._reshaped(self.shape._replace(branching=self._sizes.every))

    def exact_optimum(self) -> Optimum:
        rows, chances = self._every_child
        return optima(self._in_full()._grove(rows, looks_ahead=False), chances[None])[0]

    def best_completion(self, x: Floats) -> Floats | None:
        with suppress(TruthUnknownError, SolveError):
            rows, chances = self._every_child
            (best,) = optima(self._in_full()._grove(rows, looks_ahead=False), chances[None], x)
            return np.where(np.isnan(x), best.x, x)
        return None

    def exact_value(self, x: Floats) -> float:
        rows, chances = self._every_child
        return float(chances @ best_values(self._in_full()._grove(rows, looks_ahead=False), x))

    def policy_gap(self, x: Floats, size: int | None, seed: int) -> PolicyGap:
        """On the whole tree, if that fits. Then only the look-ahead is random."""
        if self._numbers > MOST_NUMBERS:
            return super().policy_gap(x, size, seed)
        (rows, chances), whole = self._every_child, self._in_full()
        at_once = max(1, REFERENCE_NUMBERS // int(self._numbers))
        passes = max(2, size // len(rows)) if size else np.clip(at_once, LEAST_PASSES, MOST_PASSES)
        passes = 1 if self._sizes.takes_all(self.shape.look_ahead) else int(passes)
        report(SolverProgress("for the policy's gap, on the whole tree (see --reference-size)"))
        rng, values = stream(seed, Purpose.REFERENCE), []
        for done in range(0, passes, at_once):
            sample = np.tile(rows, (min(at_once, passes - done), 1))
            sample[:, -1] = rng.integers(SEEDS, size=len(sample))
            values += list(whole.evaluate(x, sample).reshape(-1, len(rows)) @ chances)
        error = np.std(values, ddof=1) / math.sqrt(passes) if passes > 1 else 0.0
        value, best = float(np.mean(values)), self.exact_optimum().value
        return PolicyGap(float(error), best, value, True)
