"""Solve the second-stage (recourse) problem by HiGHS, for one scenario after another."""

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import NoRecourseError, listed
from jackgap.models.highs import Status, no_optimum
from jackgap.models.limits import current_limits, note_evaluation_slack, time_share
from jackgap.models.linear.blocks import row_bounds
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.extensive import EXACT_GAP, extensive_form

#: The most random numbers, or constraints, that a message names.
MAX_NAMED = 8
#: Some integer scenarios are harder than others, so each may take this many even shares of time.
EVEN_SHARES = 3
#: A number this near to an integer is one, even beside a "big M".
WHOLE = 1e-13


def refuse_by_name(program: Program, unserved: Floats) -> None:
    """Raise `NoRecourseError` with the names of these scenarios, if there are any."""
    if not (program.listed and program.listed.names and len(unserved)):
        return
    names = sorted(repr(program.listed.name_of(row * program.units.scenario)) for row in unserved)
    raise NoRecourseError(
        f"the candidate has no feasible recourse in the scenario{'s' * (len(names) > 1)} "
        f"{listed(names, 5 * MAX_NAMED)}.{NoRecourseError.ADVICE}"
    )


class SecondStage:
    """One HiGHS model of the second stage, into which each scenario's numbers are loaded."""

    def __init__(
        self, program: Program, scenarios: Floats, time_limit: float | None = None
    ) -> None:
        self._program, self._scenarios, self._time_limit = program, scenarios, time_limit
        self._is_integer = program.has_integer_recourse
        rows = program.rhs.positions
        self._rows = (rows - program.first_rows).astype(np.int32)
        self._row_bounds = row_bounds(
            scenarios[:, program.rhs.columns], program.below[rows], program.above[rows]
        )
        self.highs = extensive_form(program, scenarios[:1], np.ones(1))
        self._entries = self.highs.prepare_entries(scenarios[:, program.entry.columns])
        self.highs.is_slow = self._is_integer
        # The first stage is given, and its rounding must not make a scenario look infeasible.
        n1, m1 = program.first_columns, program.first_rows
        self.highs.deleteRows(m1, np.arange(m1, dtype=np.int32))
        self.highs.changeColsIntegrality(n1, np.arange(n1, dtype=np.int32), np.zeros(n1, np.uint8))
        self.highs.setOptionValue("mip_rel_gap", EXACT_GAP)
        self.highs.setOptionValue("mip_abs_gap", max(EXACT_GAP, current_limits().gap))
        # This heuristic takes longer than all the rest of a small problem.
        self.highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        #: How much lower than its value the objective of the last scenario may be.
        self.slack = 0.0
        # Devex pricing: exact edge weights cost more to set up than these short solves take.
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)

    def fix(self, x: Floats) -> None:
        """Fix the first-stage decision."""
        self.highs.changeColsBounds(len(x), np.arange(len(x), dtype=np.int32), x, x)

    def load(self, index: int) -> None:
        """Put one scenario's random numbers into the model."""
        p, highs, scenario = self._program, self.highs, self._scenarios[index : index + 1]
        lower, upper = self._row_bounds
        highs.changeRowsBounds(len(self._rows), self._rows, lower[index], upper[index])
        if p.cost.is_random:
            costs = p.sign * scenario[0, p.cost.columns]
            highs.changeColsCost(len(costs), p.cost.positions.astype(np.int32), costs)
        if p.lower.is_random or p.upper.is_random:
            later = np.arange(p.first_columns, len(p.column_names), dtype=np.int32)
            (lowest,), (highest,) = p.blocks[1].column_bounds(scenario)
            highs.changeColsBounds(len(later), later, lowest, highest)
        if p.entry.is_random:
            for at, value in zip(p.entry.positions, self._entries[index], strict=True):
                highs.set_entry(p.entry_rows[at] - p.first_rows, p.entry_columns[at], value)
        if p.offset.is_random:
            highs.changeObjectiveOffset(-p.sign * scenario[0, p.offset.columns[0]])

    def solve(self, index: int) -> float | None:
        """Return one scenario's objective times `Program.sign`, or None if it is infeasible.

        An integer solve that stops early gives the best recourse found, which can only overstate
        a gap.
        """
        highs, self.slack = self.highs, 0.0
        self.load(index)
        if self._is_integer and self._has_integer_relaxation():
            return float(highs.getObjectiveValue())
        if self._is_integer:
            with time_share(EVEN_SHARES / (len(self._scenarios) - index)):
                status, _ = highs.solve_integer(time_limit=self._time_limit)
        else:
            status, _ = highs.solve_linear()
        value = highs.getObjectiveValue()
        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
            return None
        if status not in (Status.kOptimal, Status.kTimeLimit) or not np.isfinite(value):
            raise no_optimum(status)
        if self._is_integer:
            self.slack = highs.slack
            note_evaluation_slack(self.slack)
        return float(value)

    def _has_integer_relaxation(self) -> bool:
        """Solve the linear relaxation, which is far quicker, and tell whether that will do."""
        highs, p = self.highs, self._program
        highs.setOptionValue("solve_relaxation", True)
        highs.setOptionValue("time_limit", np.inf)
        status = highs.run()
        highs.setOptionValue("solve_relaxation", False)
        if status != Status.kOptimal:
            return False
        values = np.array(highs.getSolution().col_value)[p.integer]
        return bool(np.abs(values - values.round()).max() <= WHOLE)

    def objectives(self, x: Floats) -> Floats:
        """Return each scenario's objective at ``x``, or raise `NoRecourseError`."""
        self.fix(x)
        values = np.empty(len(self._scenarios))
        for index in range(len(values)):
            if (value := self.solve(index)) is None:
                raise self._no_recourse_error(index)
            values[index] = self._program.sign * value
        return values

    def _no_recourse_error(self, index: int) -> NoRecourseError:
        """Return an error that names the infeasible scenario and its conflicting constraints."""
        p = self._program
        scenario = self._scenarios[index] * p.units.scenario
        setting = [
            f"{name} = {value:g}" for name, value in zip(p.random_names, scenario, strict=True)
        ]
        which = f"with {listed(setting, MAX_NAMED)}"
        if p.listed and (name := p.listed.name_of(scenario)):
            which = repr(name) if len(setting) > MAX_NAMED else f"{name!r}, {which}"
        _, has_ray, ray = self.highs.getDualRay() if not self._is_integer else (None, False, [])
        rows = [p.row_names[p.first_rows + k] for k in np.flatnonzero(np.abs(ray) > 1e-9)]
        conflict = (
            f" These constraints conflict: {listed(rows, MAX_NAMED)}." if has_ray and rows else ""
        )
        return NoRecourseError(
            f"the candidate has no feasible recourse in the scenario {which}."
            f"{conflict}{NoRecourseError.ADVICE}"
        )
