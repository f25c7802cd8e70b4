"""A two-stage program as a model: sampling, and the choice among its solvers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import TruthUnknownError
from jackgap.kernel.loader import obstacle
from jackgap.models.base import Model, Optimum, Solving
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.compiled import CompiledProgram, is_compilable
from jackgap.models.two_stage.cuts import SharedCuts
from jackgap.models.two_stage.extensive import WarmForms, solve_integer
from jackgap.models.two_stage.first_stage import admitted
from jackgap.models.two_stage.program import Program
from jackgap.models.two_stage.randomness import support, support_size
from jackgap.models.two_stage.recourse import SecondStage
from jackgap.models.two_stage.units import scaled

#: Limits in scenarios times the numbers that each adds: to a sample problem, to the true problem
#: for HiGHS and for the compiled solver, and to one that `assess` solves unasked.
MAX_SAMPLE_NUMBERS, MAX_EXACT_NUMBERS, MAX_COMPILED_NUMBERS = 50_000_000, 5_000_000, 200_000_000
CHEAP_NUMBERS = 200_000
PILOT_SCENARIOS = 10


class TwoStage(Model):
    packages = ("highspy",)

    def __init__(self, program: Program, solving: Solving) -> None:
        self.program, self.maximise = program, program.maximise
        self.names = program.column_names[: program.first_columns]
        self.dimension, self._is_integer = len(program.sources), bool(program.integer.any())
        self._limits, self._plain = (solving.mip_gap, solving.time_limit), solving.solver == "highs"
        safe = scaled(program)
        #: What the solvers see. Scenarios, solutions and values cross over in its `Units`.
        self._scaled, self._units = safe.program, safe.program.units
        self._wants_kernel = is_compilable(program) and safe.is_tame and not self._plain
        self.tolerance = (1e-6 if self._is_integer else 1e-7) * min(1.0, safe.objective_size)
        rows, columns = program.recourse_shape
        self._numbers = len(program.entry.base) - program.first_entries + rows + columns
        self._support = support_size(program.sources)
        self.max_sample_size = max(1, MAX_SAMPLE_NUMBERS // self._numbers)
        is_small = (self._support or math.inf) <= CHEAP_NUMBERS // self._numbers
        self.truth_is_cheap = is_small and not self._is_integer
        self.warnings = [*program.warnings, *safe.warnings]
        if trouble := self._wants_kernel and obstacle("lshaped"):
            self._wants_kernel = False
            self.warnings.append(trouble)
        if solving.time_limit:
            self.warnings.append("With a time limit, the values depend on the machine's speed.")
        self.description = [
            program.origin,
            f"First stage: {len(self.names)} decisions, {program.first_rows} constraints. Second "
            f"stage: {columns} variables, {rows} constraints. Integer variables: "
            f"{program.integer.sum()}. Random numbers: {len(program.random_names)}, with "
            f"{self._scenario_count}.",
        ]

    @property
    def _scenario_count(self) -> str:
        if self._support is None:
            return "a continuous distribution"
        if self._support < 10**12:
            return f"{self._support:,} scenarios"
        return f"about 10^{math.log10(self._support):.0f} scenarios"

    def identity(self) -> object:
        return [self.program.identity(), self._limits, self._plain]

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.from_uniform(rng.random((n, len(self.program.sources))))

    def from_uniform(self, uniforms: Floats) -> Floats:
        parts = [source.values(uniforms[:, k]) for k, source in enumerate(self.program.sources)]
        return np.hstack([np.empty((len(uniforms), 0)), *parts])

    @cached_property
    def _kernel(self) -> CompiledProgram | None:
        typical = self.from_uniform(np.full((1, len(self.program.sources)), 0.5))
        is_there = self._wants_kernel and not obstacle("lshaped")
        typical = typical / self._units.scenario
        return CompiledProgram.of(self._scaled, typical) if is_there else None

    @cached_property
    def _prefers_cuts(self) -> bool:
        """Cuts win where scenarios take many pivots and one sample's basis is no use to another.

        The pilot counts pivots on a fixed sample, so every worker comes to the same answer.
        """
        if self._plain:
            return False
        pilot = self.sample(stream(0, Purpose.AUXILIARY), 2 * PILOT_SCENARIOS)
        forms = WarmForms(self._scaled, pilot / self._units.scenario)
        halves = np.kron(np.eye(2), np.full(PILOT_SCENARIOS, 1 / PILOT_SCENARIOS))
        forms.solve(halves[0])
        if (cold := forms.iterations) < 100 * PILOT_SCENARIOS:
            return False
        forms.solve(halves[1])
        return forms.iterations > cold / 2

    def solve(self, sample: Floats) -> Optimum:
        return self.solve_subsets(sample, [np.arange(len(sample))])[0]

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        scenarios, index = _merged(sample)
        counts = [
            np.bincount(index[rows], minlength=len(scenarios)) / len(rows) for rows in subsets
        ]
        return self._solve_weighted(scenarios, np.array(counts))

    def _solve_weighted(self, scenarios: Floats, weights: Floats) -> list[Optimum]:
        if self._scaled is self.program:
            return self._solve_scaled(scenarios, weights)
        worth, columns = self._units.objective, self._units.columns[: len(self.names)]
        return [
            Optimum(best.value * worth, best.x * columns, best.slack * worth, best.retries)
            for best in self._solve_scaled(scenarios / self._units.scenario, weights)
        ]

    def _solve_scaled(self, scenarios: Floats, weights: Floats) -> list[Optimum]:
        if self._is_integer:
            return [
                solve_integer(self._scaled, scenarios[w > 0], w[w > 0], *self._limits)
                for w in weights
            ]
        optima: list[Optimum | None] = [None] * len(weights)
        if self._kernel:
            optima = self._kernel.solve(scenarios, weights)
        elif len(scenarios) > 2 * PILOT_SCENARIOS and self._prefers_cuts:
            cuts = SharedCuts(self._scaled, scenarios)
            for k in range(len(weights)):
                if (optimum := cuts.solve(weights[k])) is None:
                    break
                optima[k] = optimum
        forms, retries = WarmForms(self._scaled, scenarios), int(self._kernel is not None)
        # The small problems go first, and their bases start the large ones.
        left = [k for k, optimum in enumerate(optima) if optimum is None]
        for k in sorted(left, key=lambda k: np.count_nonzero(weights[k])):
            optimum = forms.solve(weights[k])
            optima[k] = replace(optimum, retries=max(retries, optimum.retries))
        return [optimum for optimum in optima if optimum]

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        units = self._units
        x, sample = x / units.columns[: len(x)], sample / units.scenario
        if not self._kernel or np.isnan(values := self._kernel.evaluate(x, sample)).any():
            scenarios, index = _merged(sample)
            values = SecondStage(self._scaled, scenarios, self._limits[1]).objectives(x)[index]
        return values * units.objective

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        units = self._units.columns[: len(x)]
        mended, mends = admitted(self._scaled, x / units)
        return mended * units, mends

    @cached_property
    def _all_scenarios(self) -> tuple[Floats, Floats]:
        limit = (MAX_COMPILED_NUMBERS if self._kernel else MAX_EXACT_NUMBERS) // self._numbers
        if self._support is None or self._support > max(limit, 1):
            reason = f", past the limit of {limit:,} for its size" if self._support else ""
            raise TruthUnknownError(
                f"the problem has {self._scenario_count}{reason}, so it cannot be enumerated"
            )
        return support(self.program.sources)

    def exact_optimum(self) -> Optimum:
        scenarios, probabilities = self._all_scenarios
        return self._solve_weighted(scenarios, probabilities[None])[0]

    def exact_value(self, x: Floats) -> float:
        scenarios, probabilities = self._all_scenarios
        return float(probabilities @ self.evaluate(x, scenarios))


def _merged(sample: Floats) -> tuple[Floats, Indices]:
    """The distinct scenarios, and which of them each row is."""
    if not sample.shape[1]:
        return sample[:1], np.zeros(len(sample), dtype=np.int64)
    order = np.lexsort(sample.T)
    ordered = sample[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    index = np.empty(len(sample), dtype=np.int64)
    index[order] = is_new.cumsum() - 1
    return ordered[is_new], index
