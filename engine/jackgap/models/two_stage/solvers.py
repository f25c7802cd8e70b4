"""Which solver takes a program's problems. The choice rests on counts, never on the clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.kernel.loader import obstacle
from jackgap.models.base import Optimum, SolverOptions
from jackgap.models.highs import Status, no_optimum
from jackgap.models.solver_progress import SolverProgress, report
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.compiled import CompiledProgram
from jackgap.models.two_stage.extensive import WarmForms
from jackgap.models.two_stage.integer import IntegerForms
from jackgap.models.two_stage.program import Program
from jackgap.models.two_stage.randomness import scenarios_of
from jackgap.models.two_stage.recourse import SecondStage

#: The most numbers in an extensive form.
MAX_FORM_NUMBERS = 50_000_000
#: A step of the decomposition costs the cube of the decisions. Past the first of these, it pays
#: only with several scenarios for each, and past the second never.
MANY_DECISIONS, MOST_DECISIONS, SCENARIOS_PER_DECISION = 150, 2000, 3
#: Below and above these, the choice needs no pilot. An evaluation shares bases from the third on.
FEW_SCENARIOS, MANY_SCENARIOS, POOLED_SCENARIOS = 20, 3000, 200
PILOT_SCENARIOS = 10
#: What a scenario costs a decomposition, in rows that a pivot visits: outright, and by its numbers.
FIXED_WORK, WORK_PER_NUMBER = 100_000, 60


def can_decompose(program: Program, solving: SolverOptions) -> bool:
    is_linear = not program.integer.any() and solving.solver != "highs"
    return is_linear and program.recourse_shape[0] > 0 and program.first_columns <= MOST_DECISIONS


@dataclass(frozen=True)
class Solvers:
    """They work in the units of ``program``, and on scenarios without repeats."""

    program: Program
    solving: SolverOptions
    wants_kernel: bool

    @cached_property
    def kernel(self) -> CompiledProgram | None:
        p = self.program
        if not self.wants_kernel or obstacle("lshaped"):
            return None
        typical = scenarios_of(p.sources, np.full((1, len(p.sources)), 0.5))
        return CompiledProgram.of(p, typical / p.units.scenario)

    @cached_property
    def _pivots(self) -> float:
        """What a scenario adds to an extensive form that starts from other scenarios' bases.

        The pilot has a fixed sample, so every worker comes to the same answer.
        """
        p = self.program
        uniforms = stream(0, Purpose.AUXILIARY).random((2 * PILOT_SCENARIOS, len(p.sources)))
        forms = WarmForms(p, scenarios_of(p.sources, uniforms) / p.units.scenario)
        for half in np.kron(np.eye(2), np.full(PILOT_SCENARIOS, 1 / PILOT_SCENARIOS)):
            try:
                forms.solve(half)
            except SolveError:
                return math.inf
        return forms.iterations / PILOT_SCENARIOS

    def decomposes(self, scenarios: int) -> bool:
        """Each scenario adds pivots to an extensive form, and each pivot visits all its rows."""
        if not can_decompose(self.program, self.solving) or scenarios <= FEW_SCENARIOS:
            return False
        decisions, rows = self.program.first_columns, self.program.recourse_shape[0]
        if decisions > MANY_DECISIONS and scenarios < SCENARIOS_PER_DECISION * decisions:
            return False
        even = (FIXED_WORK + WORK_PER_NUMBER * self.program.scenario_numbers) / (scenarios * rows)
        return (
            scenarios > MANY_SCENARIOS
            or rows / 10 > even
            or (rows * 3 > even and self._pivots > even)
        )

    def solve(
        self, scenarios: Floats, weights: Floats, candidate: Floats | None
    ) -> tuple[Floats | None, list[Optimum]]:
        """The candidate's objectives, if there is one, and an optimum for each row of weights."""
        if self.program.integer.any():
            limits = self.solving.mip_gap, self.solving.time_limit
            integer = IntegerForms(self.program, scenarios, *limits)
            own = self._start(integer.start_from, candidate, scenarios)
            found = {k: integer.solve(weights[k]) for k in _small_first(weights)}
            return own, [found[k] for k in range(len(weights))]
        optima: list[Optimum | None] = [None] * len(weights)
        own, has_failed = None, False
        if self.kernel:
            own = self._start(lambda x: self.evaluate(x, scenarios), candidate, scenarios)
            optima, has_failed = self.kernel.solve(scenarios, weights), True
        if not all(optima) and self.decomposes(np.count_nonzero(weights, axis=1).max()):
            from jackgap.models.two_stage.decomposition.recession import has_endless_gain
            from jackgap.models.two_stage.decomposition.search import Decomposition

            search = Decomposition(self.program, scenarios)
            own = self._start(search.start_from, candidate, scenarios)
            for k in (k for k in range(len(weights)) if not optima[k]):
                if not (best := search.solve(weights[k], at_vertex=len(weights) == 1)):
                    if has_endless_gain(self.program, scenarios, weights[k]):
                        raise no_optimum(Status.kUnbounded)
                    break
                optima[k] = replace(best, retries=int(has_failed))
            has_failed = True
        elif own is None:
            own = self._start(lambda x: self.evaluate(x, scenarios), candidate, scenarios)
        forms = WarmForms(self.program, scenarios)
        for k in [] if all(optima) else (k for k in _small_first(weights) if not optima[k]):
            self._check_fits(int(np.count_nonzero(weights[k])))
            report(SolverProgress("by HiGHS on the extensive form"))
            best = forms.solve(weights[k])
            optima[k] = replace(best, retries=max(int(has_failed), best.retries))
        return own, [optimum for optimum in optima if optimum]

    def evaluate(self, x: Floats, scenarios: Floats) -> Floats:
        """Each scenario's objective. One without recourse is named in an error."""
        values = self.kernel.evaluate(x, scenarios) if self.kernel else np.full(1, np.nan)
        if (
            np.isnan(values).any()
            and can_decompose(self.program, self.solving)
            and len(scenarios) >= POOLED_SCENARIOS
        ):
            from jackgap.models.two_stage.decomposition.pool import objectives_at

            values = objectives_at(self.program, scenarios, x)
        return self._confirmed(values, x, scenarios)

    def _start(
        self, evaluate: Callable[[Floats], Floats], candidate: Floats | None, scenarios: Floats
    ) -> Floats | None:
        """The candidate comes first: if it is infeasible, that is the error to report."""
        return (
            None
            if candidate is None
            else self._confirmed(evaluate(candidate), candidate, scenarios)
        )

    def _confirmed(self, values: Floats, x: Floats, scenarios: Floats) -> Floats:
        if np.isfinite(values).all():
            return values
        return SecondStage(self.program, scenarios, self.solving.time_limit).objectives(x)

    def _check_fits(self, scenarios: int) -> None:
        if scenarios > max(1, most := MAX_FORM_NUMBERS // self.program.scenario_numbers):
            raise SolveError(
                f"decomposition proves no optimum for {scenarios:,} scenarios, and the extensive "
                f"form holds only {most:,}. Solve that many to learn the cause."
            )


def _small_first(weights: Floats) -> list[int]:
    """The solutions of small problems start the large ones."""
    return list(np.argsort(np.count_nonzero(weights, axis=1), kind="stable").tolist())
