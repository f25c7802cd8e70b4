"""`TwoStage`: a two-stage linear or integer program with recourse, as a model for the engine.

It samples scenarios, merges repeated ones, and converts between the units that were written and
those of the scaled program. `solvers` does the solving.
"""

import copy
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, NoRecourseError, SolveError, TruthUnknownError, counted
from jackgap.kernel.loader import why_unavailable
from jackgap.models.base import Optimum, SampleMean, SolverOptions
from jackgap.models.enumeration import Enumeration
from jackgap.models.interface import StochasticProgram
from jackgap.models.limits import in_solver_units
from jackgap.models.linear.cvar import with_cvar
from jackgap.models.linear.program import Program
from jackgap.models.linear.randomness import (
    inverse_transform,
    merge_duplicates,
    subset_weights,
    support,
    support_size,
)
from jackgap.models.linear.scaling import scale_program
from jackgap.models.risk import MeanCvarMeasure
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.candidate_recourse import (
    FEW_LARGE_SCENARIOS,
    complete_candidate,
    extreme_scenarios,
    nearest_by_cuts,
    nearest_with_recourse,
)
from jackgap.models.two_stage.compiled import is_compilable
from jackgap.models.two_stage.extensive import MAX_FORM_SIZE
from jackgap.models.two_stage.first_stage import check_first_stage
from jackgap.models.two_stage.solvers import PivotPilot, SolverChain, can_decompose
from jackgap.precision import REPAIRABLE_ERROR, repair_note, resolution

#: The most columns, rows and entries in the extensive form of a true problem.
MAX_EXACT_SIZE = 5_000_000
#: The most of them in a true problem that `assess` solves unasked.
CHEAP_SIZE = 200_000
#: The most numbers that the L-shaped methods may hold in memory.
MAX_KEPT_NUMBERS = 200_000_000
#: The scenarios to which an omitted decision is fitted are as many as hold so many columns, rows
#: and entries, or at most so many: with compiled code, without, and with an integer recourse.
FITTED_SIZE, COMPILED_FITTED, LINEAR_FITTED, INTEGER_FITTED = 10**7, 2**18, 20_000, 200
#: HiGHS's tolerance. A candidate that is nearer to having a recourse has one.
SOLVER_FEASIBILITY = 1e-7
NO_RECOURSE = (
    "The candidate has no feasible recourse in some extreme scenarios, so its true gap is "
    "infinite, whatever a sample that misses them says."
)


class TwoStage(StochasticProgram):
    """A two-stage program whose random numbers come from independent sources."""

    packages, is_two_stage = ("highspy",), True

    def __init__(self, program: Program, options: SolverOptions) -> None:
        if options.solver not in ("auto", "highs"):
            raise InputError(
                f"a two-stage program takes --solver auto or highs, not {options.solver}."
            )
        self.program, self.maximise = program, program.maximise
        self.names = program.column_names[: program.first_columns]
        self.recourse_names = program.column_names[program.first_columns :]
        self.integer_names = [program.column_names[k] for k in np.flatnonzero(program.integer)]
        self.dimension, is_integer = len(program.sources), bool(program.integer.any())
        scaling, self._options = scale_program(program), options
        #: What the solvers see. Scenarios, solutions and values cross over in its `Units`.
        self.scaled, self._units = scaling.program, scaling.program.units
        self.tolerance = (1e-6 if is_integer else 1e-7) * min(1.0, scaling.objective_size)
        self.warnings = [*program.warnings, *scaling.warnings]
        self._pilot = PivotPilot(self.scaled)
        is_auto = options.solver != "highs"
        self._wants_kernel = is_auto and is_compilable(program) and scaling.is_well_scaled
        unit = "lshaped" if self._wants_kernel else "bases"
        if trouble := can_decompose(program, options) and why_unavailable(unit):
            self._wants_kernel = False
            self.warnings.append(trouble)
        self.why_no_gradients = None if program.recourse_shape[0] else "it has no second stage"
        if options.time_limit:
            self.warnings.append("With a time limit, the values depend on the machine's speed.")
        (rows, columns), size = program.recourse_shape, program.scenario_size
        self.max_sample_size = max(1, MAX_FORM_SIZE // size)
        self._max_exact_scenarios = max(1, MAX_EXACT_SIZE // size)
        if can_decompose(program.relaxed if program.has_exact_cuts else program, options):
            # A decomposition keeps a scenario's numbers, its basis and its cuts, in a few copies.
            cuts = 300 if is_integer else 50
            kept = 4 * len(program.random_names) + 3 * rows + cuts * (len(self.names) + 1)
            self.max_sample_size = max(self.max_sample_size, MAX_KEPT_NUMBERS // kept)
            compiled = MAX_KEPT_NUMBERS // size * self._wants_kernel
            self._max_exact_scenarios = max(self.max_sample_size, compiled)
        self._support_size = support_size(program.sources)
        is_small = (self._support_size or math.inf) <= CHEAP_SIZE // size
        self.truth_is_cheap = is_small and not is_integer
        is_short = (self._support_size or math.inf) <= FEW_LARGE_SCENARIOS
        self.is_solved_whole = is_short and program.has_large_scenarios and not is_small
        self.has_linear_cost, self.is_convex = self._wants_kernel, not is_integer
        self.takes_absolute_gap = not self._wants_kernel
        self.evaluates_exactly = not (options.time_limit and program.has_integer_recourse)
        most = COMPILED_FITTED if self._wants_kernel else LINEAR_FITTED
        self.fitting_size = min(FITTED_SIZE // size + 1, INTEGER_FITTED if is_integer else most)
        if (self._support_size or math.inf) <= self._max_exact_scenarios:
            self.support_size = self._support_size
        self.sizes = (
            f"First stage: {counted(len(self.names), 'decision')}, "
            f"{counted(program.first_rows, 'constraint')}. Second stage: "
            f"{counted(columns, 'variable')}, {counted(rows, 'constraint')}. Integer variables: "
            f"{program.integer.sum()}."
        )
        self.description = [
            program.origin,
            f"{self.sizes} Random numbers: {len(program.random_names)}, with "
            f"{self._scenario_count}.",
        ]

    @property
    def _scenario_count(self) -> str:
        if self._support_size is None:
            return "a continuous distribution"
        if self._support_size < 10**12:
            return counted(self._support_size, "scenario")
        return f"about 10^{math.log10(self._support_size):.0f} scenarios"

    def identity(self) -> object:
        stopping = self._options.mip_gap, self._options.time_limit
        return [self.program.identity(), stopping, self._options.solver == "highs"]

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.from_uniform(rng.random((n, len(self.program.sources))))

    def from_uniform(self, uniforms: Floats) -> Floats:
        return inverse_transform(self.program.sources, uniforms)

    @cached_property
    def _solvers(self) -> SolverChain:
        return SolverChain(self.scaled, self._options, self._wants_kernel, self._pilot)

    def prepare_solvers(self) -> None:
        # One of these sizes needs the pilot, if any does.
        for n in () if self._wants_kernel else (2**k for k in range(4, 12)):
            self._solvers.decomposes(n)

    def solve(self, sample: Floats) -> Optimum:
        return self.solve_subsets(sample, [np.arange(len(sample))])[0]

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        scenarios, index = merge_duplicates(sample)
        return self._solve(scenarios, subset_weights(index, subsets))[1]

    def solve_beside(
        self, candidate: Floats, sample: Floats, subsets: Sequence[Indices]
    ) -> tuple[float, list[Optimum]]:
        scenarios, index = merge_duplicates(sample)
        weights = subset_weights(index, subsets)
        objectives, (best, *others) = self._solve(scenarios, weights, candidate)
        assert objectives is not None
        if isinstance(best.value, SampleMean):
            terms = best.value.terms[index[subsets[0]]]
            best = replace(best, value=SampleMean(best.value, terms))
        objectives = objectives[index] * self._units.objective
        return SampleMean(objectives.mean(), objectives), [best, *others]

    def _solve(
        self, scenarios: Floats, weights: Floats, candidate: Floats | None = None
    ) -> tuple[Floats | None, list[Optimum]]:
        """Call `SolverChain.solve`, with arguments and results in the units that were written."""
        unit, columns = self._units.objective, self._units.columns[: len(self.names)]
        start = None if candidate is None else candidate / columns
        scenarios = scenarios / self._units.scenario
        with in_solver_units(unit):
            objectives, optima = self._solvers.solve(scenarios, weights, start)
        values = [best.value * unit for best in optima]
        if candidate is not None and isinstance(first := optima[0].value, SampleMean):
            values[0] = SampleMean(values[0], first.terms * unit)
        return objectives, [
            Optimum(value, best.x * columns, best.slack * unit, best.retries)
            for value, best in zip(values, optima, strict=True)
        ]

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        units, solvers = self._units, self._solvers
        # The compiled solver gets through a repeated scenario faster than it could be found.
        scenarios, index = (sample, slice(None)) if solvers.kernel else merge_duplicates(sample)
        with in_solver_units(units.objective):
            values = solvers.evaluate(x / units.columns[: len(x)], scenarios / units.scenario)
        return values[index] * units.objective

    def gradients(self, x: Floats, sample: Floats) -> Floats:
        (scenarios, index), units = merge_duplicates(sample), self._units
        columns = units.columns[: len(x)]
        gradients = self._solvers.gradients(x / columns, scenarios / units.scenario)
        return gradients[index] * (units.objective / columns)

    def solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        (scenarios, index), unit = merge_duplicates(sample), self._units.objective
        columns, weights = self._units.columns[: len(slope)], np.bincount(index) / len(index)
        scenarios, slope = scenarios / self._units.scenario, slope * columns / unit
        with in_solver_units(unit):
            best = self._solvers.solve_tilted(scenarios, weights, slope)
        return Optimum(best.value * unit, best.x * columns, best.slack * unit, best.retries)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        units = self._units.columns[: len(x)]
        repaired, repairs = check_first_stage(self.scaled, x / units)
        return repaired * units, repairs

    def checked_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        """Complete a candidate, repair its rounding, and test its recourse in extreme scenarios."""
        p, units = self.scaled, self._units.columns[: len(x)]
        extreme = extreme_scenarios(self.program)
        if np.isnan(x).any():
            typical = self.sample(stream(0, Purpose.AUXILIARY, 2), len(extreme) + 100)
            scenarios = np.vstack([extreme, typical]) / self._units.scenario
            x = complete_candidate(p, scenarios, x / units) * units
        x, repairs = self.feasible(x)
        # A fault in a scenario that may never be drawn is for the job to find.
        with suppress(SolveError):
            scenarios, start = extreme / self._units.scenario, x / units
            reach = REPAIRABLE_ERROR * max(1, np.abs(start).max())
            if p.has_large_scenarios:
                repaired = nearest_by_cuts(p, scenarios, start, reach)
            else:
                with suppress(NoRecourseError):
                    if not p.integer.any():
                        self.evaluate(x, extreme)
                        return x, repairs
                repaired = nearest_with_recourse(p, scenarios, start)
            if repaired is None or (moved := np.abs(repaired - start).max()) > reach:
                return x, [*repairs, NO_RECOURSE]
            if moved > SOLVER_FEASIBILITY or (moved and p.has_large_scenarios):
                note = repair_note("its recourse", np.abs(repaired * units - x).max())
                return repaired * units, [*repairs, note]
        return x, repairs

    def _with_form(self, scaled: Program) -> Self:
        """Return a copy whose solvers see another form of the scaled program."""
        other = copy.copy(self)
        other.scaled, other._units = scaled, scaled.units
        other.names = scaled.column_names[: scaled.first_columns]
        other._wants_kernel = self._wants_kernel and is_compilable(scaled)
        return other

    def with_cvar(self, measure: MeanCvarMeasure) -> Self:
        """Return the model that solves for this measure, whose threshold is its last decision."""
        return self._with_form(with_cvar(self.scaled, measure))

    def fixing(self, x: Floats) -> Self:
        """Return the model with each decision fixed that is not NaN in ``x``."""
        given, p = np.flatnonzero(~np.isnan(x)), self.scaled
        lower, upper = (replace(bound, base=bound.base.copy()) for bound in (p.lower, p.upper))
        lower.base[given] = upper.base[given] = x[given] / p.units.columns[given]
        return self._with_form(replace(p, lower=lower, upper=upper))

    def as_two_stage(self, sample: Floats) -> tuple[Self, Floats]:
        return self, sample

    def best_completion(self, x: Floats) -> Floats | None:
        """Solve the true problem with the given entries of ``x`` fixed, if that can be done."""
        with suppress(TruthUnknownError, SolveError):
            best = self.fixing(x).exact_optimum()
            if best.slack <= resolution(self.tolerance, best.value):
                return np.where(np.isnan(x), best.x, x)
        return None

    def expected_value_solution(self) -> Floats:
        means = [source.mean for source in self.program.sources]
        return self.solve(np.concatenate([[], *means])[None]).x

    @cached_property
    def _all_scenarios(self) -> tuple[Floats, Floats]:
        """Every scenario of the true problem, and its probability."""
        maximum = self._max_exact_scenarios
        if self._support_size is None or self._support_size > maximum:
            reason = f", past the maximum of {maximum:,} for its size" if self._support_size else ""
            raise TruthUnknownError(
                f"the problem has {self._scenario_count}{reason}, so it cannot be enumerated"
            )
        return support(self.program.sources)

    def all_scenarios(self) -> Enumeration:
        return self.program.listed or Enumeration(*self._all_scenarios)

    def exact_optimum(self) -> Optimum:
        scenarios, probabilities = self._all_scenarios
        return self._solve(scenarios, probabilities[None])[1][0]

    def exact_optimum_from(self, start: Floats | None) -> tuple[float | None, Optimum]:
        if start is None:
            return None, self.exact_optimum()
        scenarios, probabilities = self._all_scenarios
        values, (best,) = self._solve(scenarios, probabilities[None], start)
        assert values is not None
        return float(probabilities @ values) * self._units.objective, best

    def exact_value(self, x: Floats) -> float:
        scenarios, probabilities = self._all_scenarios
        return float(probabilities @ self.evaluate(x, scenarios))
