"""A two-stage program as a model: its sampling, its limits, and its units."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, NoRecourseError, SolveError, TruthUnknownError
from jackgap.kernel.loader import obstacle
from jackgap.models.base import Optimum, SampleMean, SolverOptions
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.compiled import is_compilable
from jackgap.models.two_stage.first_stage import admitted
from jackgap.models.two_stage.mending import completed, hard_scenarios, nearest_with_recourse
from jackgap.models.two_stage.program import Program
from jackgap.models.two_stage.randomness import merged, scenarios_of, shares, support, support_size
from jackgap.models.two_stage.solvers import MAX_FORM_SIZE, Solvers, can_decompose
from jackgap.models.two_stage.units import scaled
from jackgap.precision import ROUNDING, repair_note, resolution

#: Limits in scenarios times the numbers that each takes: in a true problem as an extensive form, in
#: any problem for the other solvers, and in a true problem that `assess` solves unasked.
MAX_EXACT_NUMBERS, MAX_KEPT_NUMBERS, CHEAP_NUMBERS = 5_000_000, 200_000_000, 200_000
#: HiGHS's tolerance. A candidate that is nearer to having a recourse has one.
SOLVER_FEASIBILITY = 1e-7
NO_RECOURSE = (
    "The candidate has no feasible recourse in some extreme scenarios, so its true gap is "
    "infinite, whatever a sample that misses them says."
)


class TwoStage(StochasticProgram):
    packages = ("highspy",)

    def __init__(self, program: Program, solving: SolverOptions) -> None:
        if solving.solver not in ("auto", "highs"):
            raise InputError(
                f"a two-stage program takes --solver auto or highs, not {solving.solver}."
            )
        self.program, self.maximise = program, program.maximise
        self.names = program.column_names[: program.first_columns]
        self.recourse_names = program.column_names[program.first_columns :]
        self.integer_names = [program.column_names[k] for k in np.flatnonzero(program.integer)]
        self.dimension, is_integer = len(program.sources), bool(program.integer.any())
        safe, self._solving = scaled(program), solving
        #: What the solvers see. Scenarios, solutions and values cross over in its `Units`.
        self.scaled, self._units = safe.program, safe.program.units
        self.tolerance = (1e-6 if is_integer else 1e-7) * min(1.0, safe.objective_size)
        self.warnings = [*program.warnings, *safe.warnings]
        self._wants_kernel = is_compilable(program) and safe.is_tame and solving.solver != "highs"
        unit = "lshaped" if self._wants_kernel else "bases"
        if trouble := can_decompose(program, solving) and obstacle(unit):
            self._wants_kernel = False
            self.warnings.append(trouble)
        if solving.time_limit:
            self.warnings.append("With a time limit, the values depend on the machine's speed.")
        (rows, columns), numbers = program.recourse_shape, program.scenario_size
        self.max_sample_size = max(1, MAX_FORM_SIZE // numbers)
        self._most_exact = max(1, MAX_EXACT_NUMBERS // numbers)
        if can_decompose(program, solving):
            # A decomposition keeps a scenario's numbers, its basis and its cuts, in a few copies.
            kept = 4 * len(program.random_names) + 3 * rows + 50 * len(self.names) + 50
            self.max_sample_size = max(self.max_sample_size, MAX_KEPT_NUMBERS // kept)
            compiled = MAX_KEPT_NUMBERS // numbers * self._wants_kernel
            self._most_exact = max(self.max_sample_size, compiled)
        self._support = support_size(program.sources)
        is_small = (self._support or math.inf) <= CHEAP_NUMBERS // numbers
        self.truth_is_cheap = is_small and not is_integer
        self.has_linear_cost, self.is_convex = self._wants_kernel, not is_integer
        has_integer_recourse = program.integer[len(self.names) :].any()
        self.evaluates_exactly = not (solving.time_limit and has_integer_recourse)
        if (self._support or math.inf) <= self._most_exact:
            self.support_size = self._support
        self.sizes = (
            f"First stage: {len(self.names)} decisions, {program.first_rows} constraints. Second "
            f"stage: {columns} variables, {rows} constraints. Integer variables: "
            f"{program.integer.sum()}."
        )
        self.description = [
            program.origin,
            f"{self.sizes} Random numbers: {len(program.random_names)}, with "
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
        own = self._solving
        return [self.program.identity(), (own.mip_gap, own.time_limit), own.solver == "highs"]

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.from_uniform(rng.random((n, len(self.program.sources))))

    def from_uniform(self, uniforms: Floats) -> Floats:
        return scenarios_of(self.program.sources, uniforms)

    @cached_property
    def _solvers(self) -> Solvers:
        return Solvers(self.scaled, self._solving, self._wants_kernel)

    def solve(self, sample: Floats) -> Optimum:
        return self.solve_subsets(sample, [np.arange(len(sample))])[0]

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        scenarios, index = merged(sample)
        return self._solve(scenarios, shares(index, subsets))[1]

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        scenarios, index = merged(sample)
        own, (best, *others) = self._solve(scenarios, shares(index, subsets), candidate)
        assert own is not None
        if isinstance(best.value, SampleMean):
            terms = best.value.terms[index[subsets[0]]]
            best = replace(best, value=SampleMean(best.value, terms))
        own = own[index] * self._units.objective
        return SampleMean(own.mean(), own), [best, *others]

    def _solve(
        self, scenarios: Floats, weights: Floats, candidate: Floats | None = None
    ) -> tuple[Floats | None, list[Optimum]]:
        worth, columns = self._units.objective, self._units.columns[: len(self.names)]
        start = None if candidate is None else candidate / columns
        own, optima = self._solvers.solve(scenarios / self._units.scenario, weights, start)
        values = [best.value * worth for best in optima]
        if candidate is not None and isinstance(first := optima[0].value, SampleMean):
            values[0] = SampleMean(values[0], first.terms * worth)
        return own, [
            Optimum(value, best.x * columns, best.slack * worth, best.retries)
            for value, best in zip(values, optima, strict=True)
        ]

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        units, solvers = self._units, self._solvers
        # The compiled solver gets through a repeated scenario faster than it could be found.
        scenarios, index = (sample, slice(None)) if solvers.kernel else merged(sample)
        values = solvers.evaluate(x / units.columns[: len(x)], scenarios / units.scenario)
        return values[index] * units.objective

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        units = self._units.columns[: len(x)]
        mended, mends = admitted(self.scaled, x / units)
        return mended * units, mends

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        p, units = self.scaled, self._units.columns[: len(x)]
        hard = hard_scenarios(self.program)
        if np.isnan(x).any():
            usual = self.sample(stream(0, Purpose.AUXILIARY, 2), len(hard) + 100)
            x = completed(p, np.vstack([hard, usual]) / self._units.scenario, x / units) * units
        x, mends = self.feasible(x)
        # A fault in a scenario that may never be drawn is for the job to find.
        with suppress(SolveError):
            if not p.integer.any():
                with suppress(NoRecourseError):
                    self.evaluate(x, hard)
                    return x, mends
            mended = nearest_with_recourse(p, hard / self._units.scenario, x / units)
            moved = np.inf if mended is None else np.abs(mended - x / units).max()
            if mended is None or moved > ROUNDING * max(1, np.abs(x / units).max()):
                return x, [*mends, NO_RECOURSE]
            if moved > SOLVER_FEASIBILITY:
                return mended * units, [
                    *mends,
                    repair_note("its recourse", np.abs(mended * units - x).max()),
                ]
        return x, mends

    def best_completion(self, x: Floats) -> Floats | None:
        given, p = np.flatnonzero(~np.isnan(x)), self.program
        lower, upper = (replace(part, base=part.base.copy()) for part in (p.lower, p.upper))
        lower.base[given] = upper.base[given] = x[given]
        with suppress(TruthUnknownError, SolveError):
            best = TwoStage(replace(p, lower=lower, upper=upper), self._solving).exact_optimum()
            if best.slack <= resolution(self.tolerance, best.value):
                return np.where(np.isnan(x), best.x, x)
        return None

    def expected_value_solution(self) -> Floats:
        return self.solve(np.concatenate([[], *(own.mean for own in self.program.sources)])[None]).x

    @cached_property
    def _all_scenarios(self) -> tuple[Floats, Floats]:
        limit = self._most_exact
        if self._support is None or self._support > limit:
            reason = f", past the limit of {limit:,} for its size" if self._support else ""
            raise TruthUnknownError(
                f"the problem has {self._scenario_count}{reason}, so it cannot be enumerated"
            )
        return support(self.program.sources)

    def exact_optimum(self) -> Optimum:
        scenarios, probabilities = self._all_scenarios
        return self._solve(scenarios, probabilities[None])[1][0]

    def exact_value(self, x: Floats) -> float:
        scenarios, probabilities = self._all_scenarios
        return float(probabilities @ self.evaluate(x, scenarios))
