"""The solvers of a two-stage program's sample average approximation (SAA) problems, in order.

Each solver gets the problems that the earlier ones could not certify. Whether one applies rests on
counts, never on the clock, so every machine makes the same choice.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.kernel.loader import why_unavailable
from jackgap.models.base import Optimum, SolverOptions
from jackgap.models.highs import Status, no_optimum
from jackgap.models.linear.program import Program
from jackgap.models.linear.randomness import inverse_transform
from jackgap.models.solver_progress import SolverProgress, report
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.compiled import CompiledLShaped
from jackgap.models.two_stage.extensive import (
    MAX_FORM_SIZE,
    WarmExtensiveForms,
    too_large_for_a_form,
)
from jackgap.models.two_stage.recourse import SecondStage, refuse_by_name

if TYPE_CHECKING:
    from jackgap.models.two_stage.decomposition.lshaped import Decomposition
    from jackgap.models.two_stage.integer.methods import IntegerMethods

#: A pass gives a slope in each decision for each scenario, which past this many is too much.
MAX_DECISIONS = 10_000
#: Past this many decisions, decomposition pays only on a large sample.
MANY_DECISIONS = 150
#: The fewest scenarios for each decision at which it then pays.
SCENARIOS_PER_DECISION = 3
#: On one large scenario it pays up to so many decisions, and each further one adds so many more. A
#: pass gives only one cut for each scenario, from which many decisions are learnt too slowly.
FEW_DECISIONS, DECISIONS_PER_LARGE_SCENARIO = 12, 8
#: The extensive form of large scenarios is quick up to this many rows.
QUICK_FORM_ROWS = 30_000
#: Up to this many scenarios, the extensive form is chosen without a pilot.
FEW_SCENARIOS = 8
#: Past this many scenarios, decomposition is chosen without a pilot.
MANY_SCENARIOS = 3000
#: The size of each of the pilot's two SAA problems.
PILOT_SCENARIOS = 10
#: From this many scenarios on, an evaluation shares bases between them.
BUNCHING_SCENARIOS = 200
#: What any scenario costs a decomposition, in rows that a pivot visits.
FIXED_WORK = 100_000
#: What each of the scenario's columns, rows and entries adds to that.
WORK_PER_SIZE = 60

#: The numbers of some problems, each with its optimum, or None if that is not certified.
Attempts: TypeAlias = Iterator[tuple[int, Optimum | None]]


def can_decompose(program: Program, options: SolverOptions) -> bool:
    """Whether the L-shaped method is able and allowed to solve the program."""
    is_linear = not program.integer.any() and options.solver != "highs"
    return is_linear and program.recourse_shape[0] > 0 and program.first_columns <= MAX_DECISIONS


@dataclass(frozen=True)
class SolverChain:
    """Solves and evaluates one program, in its own units, on scenarios without repeats."""

    program: Program
    options: SolverOptions
    wants_kernel: bool
    pilot: "PivotPilot"

    def solve(
        self, scenarios: Floats, weights: Floats, candidate: Floats | None
    ) -> tuple[Floats | None, list[Optimum]]:
        """Return the candidate's objectives, if there is one, and each SAA problem's optimum.

        A row of ``weights`` over the scenarios is one problem. An optimum counts one retry if any
        solver has failed on its problem.
        """
        optima: dict[int, Optimum] = {}
        objectives, is_retry = None, False
        for kind in SOLVERS:
            if not (unsolved := [k for k in range(len(weights)) if k not in optima]):
                break
            if not (solver := kind(self, scenarios, weights)).applies():
                continue
            # The candidate comes first: if it is infeasible, that is the error to report.
            if candidate is not None:
                if (values := solver.start_from(candidate)) is not None:
                    objectives = self._confirm(values, candidate, scenarios)
                elif objectives is None:
                    objectives = self.evaluate(candidate, scenarios)
            for k, optimum in solver.solve(unsolved):
                if optimum:
                    optima[k] = replace(optimum, retries=1) if is_retry else optimum
            is_retry = True
        return objectives, [optima[k] for k in range(len(weights))]

    def evaluate(self, x: Floats, scenarios: Floats) -> Floats:
        """Return each scenario's objective at ``x``: by compiled code, by bunching, or by HiGHS."""
        values = self.kernel.evaluate(x, scenarios) if self.kernel else np.full(1, np.nan)
        is_many = len(scenarios) >= BUNCHING_SCENARIOS or self.program.has_large_scenarios
        if np.isnan(values).any() and is_many and can_decompose(self.program, self.options):
            from jackgap.models.two_stage.decomposition.bunching import evaluate_by_bunching

            values = evaluate_by_bunching(self.program, scenarios, x)
        return self._confirm(values, x, scenarios)

    def gradients(self, x: Floats, scenarios: Floats) -> Floats:
        """Return a subgradient of each scenario's objective at ``x``, with integers relaxed."""
        from jackgap.models.two_stage.decomposition.bunching import gradients_by_bunching

        if (gradients := gradients_by_bunching(self.program, scenarios, x)) is None:
            # This names the scenario, if one has no recourse.
            SecondStage(self.program.relaxed, scenarios).objectives(x)
            raise SolveError("HiGHS finds no reliable duals at the candidate. Use mrp.")
        return gradients

    def solve_tilted(self, scenarios: Floats, weights: Floats, slope: Floats) -> Optimum:
        """Solve the SAA problem with ``slope . x`` added to its objective."""
        program, scenarios = self.program.tilted(slope, scenarios)
        tilted = replace(self, program=program)
        return tilted.solve(scenarios, weights[None], None)[1][0]

    def _confirm(self, values: Floats, x: Floats, scenarios: Floats) -> Floats:
        """Return ``values`` if all are finite. Otherwise HiGHS finds them, or names the fault."""
        if np.isfinite(values).all():
            return values
        if self.program.has_large_scenarios and not self.program.integer.any():
            refuse_by_name(self.program, scenarios[np.isinf(values)])
        return SecondStage(self.program, scenarios, self.options.time_limit).objectives(x)

    @cached_property
    def kernel(self) -> CompiledLShaped | None:
        """The compiled L-shaped method, if it is wanted and can be set up."""
        p = self.program
        if not self.wants_kernel or why_unavailable("lshaped"):
            return None
        median = inverse_transform(p.sources, np.full((1, len(p.sources)), 0.5))
        return CompiledLShaped.of(p, median / p.units.scenario)

    def decomposes(self, scenarios: int) -> bool:
        """Whether decomposition is likely to beat the extensive form on so many scenarios.

        Each scenario adds pivots to an extensive form, and each pivot visits all its rows.
        """
        if not can_decompose(self.program, self.options):
            return False
        decisions, rows = self.program.first_columns, self.program.recourse_shape[0]
        if self.program.has_large_scenarios:
            most = FEW_DECISIONS + DECISIONS_PER_LARGE_SCENARIO * (scenarios - 1)
            return decisions <= most and scenarios * rows >= QUICK_FORM_ROWS
        if scenarios <= FEW_SCENARIOS:
            return False
        if decisions > MANY_DECISIONS and scenarios < SCENARIOS_PER_DECISION * decisions:
            return False
        break_even = (FIXED_WORK + WORK_PER_SIZE * self.program.scenario_size) / (scenarios * rows)
        return (
            scenarios > MANY_SCENARIOS
            or rows / 10 > break_even
            or (rows * 3 > break_even and self.pilot.pivots_per_scenario > break_even)
        )


@dataclass(frozen=True)
class PivotPilot:
    """Measures how hard a program's extensive form is. Its result travels with the model."""

    program: Program

    @cached_property
    def pivots_per_scenario(self) -> float:
        """The pivots that a scenario adds to an extensive form that starts from others' bases.

        The pilot has a fixed sample, so every worker comes to the same answer.
        """
        p = self.program
        uniforms = stream(0, Purpose.AUXILIARY).random((2 * PILOT_SCENARIOS, len(p.sources)))
        forms = WarmExtensiveForms(p, inverse_transform(p.sources, uniforms) / p.units.scenario)
        for half in np.kron(np.eye(2), np.full(PILOT_SCENARIOS, 1 / PILOT_SCENARIOS)):
            try:
                forms.solve(half)
            except SolveError:
                return math.inf
        return forms.iterations / PILOT_SCENARIOS


class SaaSolver(ABC):
    """One method of solving the SAA problems of a sample, each of which is a row of ``weights``."""

    def __init__(self, chain: SolverChain, scenarios: Floats, weights: Floats) -> None:
        self.chain, self.program = chain, chain.program
        self.scenarios, self.weights = scenarios, weights

    @abstractmethod
    def applies(self) -> bool:
        """Whether to try this method on these problems."""

    def start_from(self, candidate: Floats) -> Floats | None:
        """Take the candidate as a start, and return its objectives; None if that is of no use.

        An objective that is in any doubt is not finite.
        """
        return None

    @abstractmethod
    def solve(self, problems: list[int]) -> Attempts:
        """Try these problems. Raise `SolveError` if one has no optimum that any method finds."""

    def _smallest_first(self, problems: list[int]) -> list[int]:
        """Order the problems so that the solutions of small ones can start the large ones."""
        return sorted(problems, key=lambda k: np.count_nonzero(self.weights[k]))


class ByIntegerMethods(SaaSolver):
    """The L-shaped method with an integer master, or HiGHS's branch and bound."""

    def applies(self) -> bool:
        return bool(self.program.integer.any())

    @cached_property
    def _methods(self) -> "IntegerMethods":
        from jackgap.models.two_stage.integer.methods import IntegerMethods

        return IntegerMethods(self.program, self.scenarios, self.chain.options)

    def start_from(self, candidate: Floats) -> Floats:
        return self._methods.start_from(candidate)

    def solve(self, problems: list[int]) -> Attempts:
        # The whole problem's cuts serve its parts, and the parts' solutions an extensive form.
        ordered = problems if self._methods.decomposes else self._smallest_first(problems)
        return ((k, self._methods.solve(self.weights[k])) for k in ordered)


class ByCompiledLShaped(SaaSolver):
    """The compiled single-cut L-shaped method, for small programs with fixed recourse."""

    def applies(self) -> bool:
        return self.chain.kernel is not None

    def solve(self, problems: list[int]) -> Attempts:
        assert self.chain.kernel
        optima = self.chain.kernel.solve(self.scenarios, self.weights)
        return ((k, optima[k]) for k in problems)


class ByDecomposition(SaaSolver):
    """The multi-cut L-shaped method with a trust region, where it beats the extensive form."""

    def applies(self) -> bool:
        return self.chain.decomposes(np.count_nonzero(self.weights, axis=1).max())

    @cached_property
    def _method(self) -> "Decomposition":
        from jackgap.models.two_stage.decomposition.lshaped import Decomposition

        return Decomposition(self.program, self.scenarios)

    def start_from(self, candidate: Floats) -> Floats:
        return self._method.start_from(candidate)

    def solve(self, problems: list[int]) -> Attempts:
        from jackgap.models.two_stage.decomposition.recession import is_unbounded

        for k in problems:
            optimum = self._method.solve(self.weights[k], at_vertex=len(self.weights) == 1)
            if not optimum and is_unbounded(self.program, self.scenarios, self.weights[k]):
                raise no_optimum(Status.kUnbounded)
            yield k, optimum
            if not optimum:
                return


class ByExtensiveForm(SaaSolver):
    """HiGHS on warm-started extensive forms: the last resort of every linear program."""

    def applies(self) -> bool:
        return True

    def solve(self, problems: list[int]) -> Attempts:
        forms = WarmExtensiveForms(self.program, self.scenarios)
        maximum = MAX_FORM_SIZE // self.program.scenario_size
        for k in self._smallest_first(problems):
            if (count := np.count_nonzero(self.weights[k])) > max(1, maximum):
                raise too_large_for_a_form(self.program, int(count))
            report(SolverProgress("by HiGHS on the extensive form"))
            yield k, forms.solve(self.weights[k])


#: The methods, in the order in which they are tried.
SOLVERS = (ByIntegerMethods, ByCompiledLShaped, ByDecomposition, ByExtensiveForm)
