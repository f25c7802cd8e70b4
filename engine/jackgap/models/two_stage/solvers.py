"""The solvers of a two-stage program's sample average approximation (SAA) problems, in order.

An integer program goes to branch and bound. A linear one goes to the compiled single-cut L-shaped
method, the multi-cut one with a trust region, and HiGHS on the extensive form. Each gets the
problems that the earlier ones could not certify. Whether one applies rests on counts, never on the
clock, so every machine makes the same choice.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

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
from jackgap.models.two_stage.extensive import WarmExtensiveForms
from jackgap.models.two_stage.integer import IntegerExtensiveForms
from jackgap.models.two_stage.recourse import SecondStage

#: The most columns, rows and entries in an extensive form.
MAX_FORM_SIZE = 50_000_000
#: A step of the decomposition costs the cube of the decisions, so past this many it never pays.
MAX_DECISIONS = 2000
#: Past this many decisions, decomposition pays only on a large sample.
MANY_DECISIONS = 150
#: The fewest scenarios for each decision at which it then pays.
SCENARIOS_PER_DECISION = 3
#: Up to this many scenarios, the extensive form is chosen without a pilot.
FEW_SCENARIOS = 20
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

    def solve(
        self, scenarios: Floats, weights: Floats, candidate: Floats | None
    ) -> tuple[Floats | None, list[Optimum]]:
        """Return the candidate's objectives, if there is one, and each SAA problem's optimum.

        A row of ``weights`` over the scenarios is one problem. An optimum counts one retry if any
        solver has failed on its problem.
        """

        def start(start_from: Callable[[Floats], Floats]) -> Floats | None:
            """Start a method from the candidate, and return the candidate's objectives."""
            if candidate is None:
                return None
            return self._confirm(start_from(candidate), candidate, scenarios)

        p, problems, sizes = self.program, range(len(weights)), np.count_nonzero(weights, axis=1)
        # The solutions of small problems start the large ones.
        smallest_first = np.argsort(sizes, kind="stable").tolist()
        objectives, optima, is_retry = None, dict[int, Optimum](), False
        # Each method takes the candidate first: if it is infeasible, that is the error to report.
        if p.integer.any():
            integer_forms = IntegerExtensiveForms(p, scenarios, self.options)
            objectives = start(integer_forms.start_from)
            optima = {k: integer_forms.solve(weights[k]) for k in smallest_first}
        elif self.kernel:
            objectives = None if candidate is None else self.evaluate(candidate, scenarios)
            attempts = self.kernel.solve(scenarios, weights)
            optima = {k: best for k, best in enumerate(attempts) if best}
            is_retry = True
        if len(optima) < len(weights) and self.decomposes(sizes.max()):
            from jackgap.models.two_stage.decomposition.lshaped import Decomposition
            from jackgap.models.two_stage.decomposition.recession import is_unbounded

            method = Decomposition(p, scenarios)
            objectives = start(method.start_from)
            for k in [k for k in problems if k not in optima]:
                if not (best := method.solve(weights[k], at_vertex=len(weights) == 1)):
                    if is_unbounded(p, scenarios, weights[k]):
                        raise no_optimum(Status.kUnbounded)
                    break
                optima[k] = replace(best, retries=1) if is_retry else best
            is_retry = True
        if objectives is None and candidate is not None:
            objectives = self.evaluate(candidate, scenarios)
        forms = WarmExtensiveForms(p, scenarios)
        for k in [k for k in smallest_first if k not in optima]:
            best = self._solve_extensive_form(forms, weights[k])
            optima[k] = replace(best, retries=1) if is_retry else best
        return objectives, [optima[k] for k in problems]

    def _solve_extensive_form(self, forms: WarmExtensiveForms, weights: Floats) -> Optimum:
        """Solve one problem by HiGHS, which is the last resort of every linear program."""
        maximum = MAX_FORM_SIZE // self.program.scenario_size
        if (count := np.count_nonzero(weights)) > max(1, maximum):
            raise SolveError(
                f"decomposition proves no optimum for {count:,} scenarios, and the extensive "
                f"form holds only {maximum:,}. Solve that many to learn the cause."
            )
        report(SolverProgress("by HiGHS on the extensive form"))
        return forms.solve(weights)

    def evaluate(self, x: Floats, scenarios: Floats) -> Floats:
        """Return each scenario's objective at ``x``: by compiled code, by bunching, or by HiGHS."""
        values = self.kernel.evaluate(x, scenarios) if self.kernel else np.full(1, np.nan)
        is_open = np.isnan(values).any() and len(scenarios) >= BUNCHING_SCENARIOS
        if is_open and can_decompose(self.program, self.options):
            from jackgap.models.two_stage.decomposition.subproblems import (
                Subproblems,
                UndecidedError,
            )

            p, members = self.program, np.arange(len(scenarios))
            with suppress(UndecidedError):
                values = p.sign * Subproblems(p, scenarios).objectives(x, members)
        return self._confirm(values, x, scenarios)

    def _confirm(self, values: Floats, x: Floats, scenarios: Floats) -> Floats:
        """Return ``values`` if all are finite. Otherwise HiGHS finds them, or names the fault."""
        if np.isfinite(values).all():
            return values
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
        if not can_decompose(self.program, self.options) or scenarios <= FEW_SCENARIOS:
            return False
        decisions, rows = self.program.first_columns, self.program.recourse_shape[0]
        if decisions > MANY_DECISIONS and scenarios < SCENARIOS_PER_DECISION * decisions:
            return False
        break_even = (FIXED_WORK + WORK_PER_SIZE * self.program.scenario_size) / (scenarios * rows)
        return (
            scenarios > MANY_SCENARIOS
            or rows / 10 > break_even
            or (rows * 3 > break_even and self._pivots_per_scenario > break_even)
        )

    @cached_property
    def _pivots_per_scenario(self) -> float:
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
