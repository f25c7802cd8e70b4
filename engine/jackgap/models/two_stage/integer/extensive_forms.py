"""Solve the SAA problems of an integer program by HiGHS's branch and bound on extensive forms.

Each starts from the best solution known for it. One whose two halves are solved may need no
branching at all.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.models.base import Optimum, SampleMean, SolverOptions
from jackgap.models.highs import Highs, Status, no_optimum
from jackgap.models.limits import EVALUATION_SHARE, OutOfTimeError, current_limits, time_share
from jackgap.models.linear.program import Program
from jackgap.models.solver_progress import SolverProgress, watcher
from jackgap.models.two_stage.extensive import EXACT_GAP, extensive_form, read_solution
from jackgap.models.two_stage.recourse import SecondStage
from jackgap.precision import solver_error


class SolvedSample(NamedTuple):
    """An SAA problem that has been solved: its weights, its proven bound and its solution."""

    weights: Floats
    #: Times `Program.sign`, as every objective here is.
    bound: float
    x: Floats


class IntegerExtensiveForms:
    """Solves integer SAA problems on one set of scenarios, and keeps what each teaches."""

    def __init__(self, program: Program, scenarios: Floats, options: SolverOptions) -> None:
        self._program, self._scenarios = program, scenarios
        self._mip_gap, self._time_limit = options.mip_gap, options.time_limit
        self._second_stage: SecondStage | None = None
        #: For each first stage: its objective and recourse in the scenarios where they are known.
        self._known_recourse: dict[bytes, dict[int, tuple[float, Floats]]] = defaultdict(dict)
        self._starts: list[Floats] = []
        self._solved: list[SolvedSample] = []

    def start_from(self, x: Floats) -> Floats:
        """Take ``x`` as an incumbent, and return its objectives, not finite where in any doubt.

        Without such a start, every problem is solved cold.
        """
        self._starts.append(x)
        with time_share(EVALUATION_SHARE):
            return self._program.sign * self._objectives(x, np.arange(len(self._scenarios)))

    def solve(self, weights: Floats, hint: Floats | None = None) -> Optimum:
        """Return the proven bound, which is valid even if HiGHS stops early, and the incumbent."""
        members, halves = np.flatnonzero(weights), self._halves(weights) if self._starts else []
        starts = [*(half.x for half in halves), *self._starts, *([] if hint is None else [hint])]
        values = [float(weights[members] @ self._objectives(x, members)) for x in starts]
        best = min(values, default=np.inf)
        start = starts[values.index(best)] if best < np.inf else None
        # No solution beats the mean of the halves' optima, so one that reaches it is optimal.
        bound = (halves[0].bound + halves[1].bound) / 2 if halves else -np.inf
        if start is not None and best - bound <= solver_error(EXACT_GAP, best):
            optimum = Optimum(self._program.sign * bound, start, abs(best - bound))
        else:
            optimum = self._branch_and_bound(weights, start)
        self._solved.append(SolvedSample(weights, self._program.sign * optimum.value, optimum.x))
        if len(members) < len(weights):
            return optimum
        known = self._known_recourse[optimum.x.tobytes()]
        terms = self._program.sign * np.array([known[k][0] for k in members.tolist()])
        return replace(optimum, value=SampleMean(optimum.value, terms))

    def _halves(self, weights: Floats) -> list[SolvedSample]:
        """Return two solved problems whose mean is this one, or an empty list."""
        inside = [part for part in self._solved if (part.weights <= 2 * weights + 1e-15).all()]
        for k, one in enumerate(inside):
            for other in inside[:k]:
                if np.allclose(one.weights + other.weights, 2 * weights, rtol=1e-12, atol=0):
                    return [one, other]
        return []

    def _objectives(self, x: Floats, members: Indices) -> Floats:
        """Return the members' objectives at ``x``; infinite from the first without recourse."""
        values, known = np.full(len(members), np.inf), self._known_recourse[x.tobytes()]
        if not self._second_stage:
            self._second_stage = SecondStage(self._program, self._scenarios, self._time_limit)
        self._second_stage.fix(x)
        with suppress(SolveError):
            for k, member in enumerate(members.tolist()):
                if member not in known:
                    if (value := self._second_stage.solve(member)) is None:
                        break
                    recourse = self._second_stage.highs.getSolution().col_value[len(x) :]
                    known[member] = value, np.array(recourse)
                values[k] = known[member][0]
        return values

    def _branch_and_bound(self, weights: Floats, start: Floats | None) -> Optimum:
        """Solve the extensive form, from the incumbent ``start`` if there is one."""
        p, n1, members = self._program, self._program.first_columns, np.flatnonzero(weights)
        scenarios, count = self._scenarios[members], len(members)
        highs = extensive_form(p, scenarios, weights[members] * count)
        highs.setOptionValue("mip_rel_gap", max(self._mip_gap, EXACT_GAP))
        highs.setOptionValue("mip_abs_gap", max(EXACT_GAP, count * current_limits().gap))
        _report_bounds(highs, p.in_written_units(1.0) / count)
        if start is not None:
            known = self._known_recourse[start.tobytes()]
            start = np.concatenate([start, *(known[member][1] for member in members.tolist())])
        status, retries = highs.solve_integer(start, self._time_limit)
        slack = highs.slack / count
        if status not in (Status.kOptimal, Status.kTimeLimit) or not slack < np.inf:
            raise no_optimum(status)
        bound = highs.getInfo().mip_dual_bound / count
        variables, values = read_solution(p, scenarios, highs)
        if p.has_integer_recourse and not p.integer[:n1].all() and _polish(p, highs, count):
            variables, values = read_solution(p, scenarios, highs)
            slack = max(slack, highs.getObjectiveValue() / count - bound)
        x = np.where(p.integer[:n1], variables[0, :n1].round(), variables[0, :n1]) + 0.0
        for member, value, row in zip(members.tolist(), p.sign * values, variables, strict=True):
            self._known_recourse[x.tobytes()].setdefault(member, (value, row[n1:]))
        return Optimum(p.sign * bound, x, slack, retries)


def _polish(program: Program, highs: Highs, scenarios: int) -> bool:
    """Solve a solved extensive form again with its integers fixed. Tell whether that worked.

    Branch and bound may leave a capacity short of a demand by its tolerance. Evaluated alone, that
    first stage would lose a whole step of its integer recourse.
    """
    first, later = np.split(program.integer, [program.first_columns])
    columns = np.flatnonzero(np.append(first, np.tile(later, scenarios))).astype(np.int32)
    whole = np.array(highs.getSolution().col_value)[columns].round()
    highs.changeColsBounds(len(columns), columns, whole, whole)
    highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), np.uint8))
    highs.clearSolver()
    highs.setOptionValue("time_limit", np.inf)
    with suppress(OutOfTimeError):
        return bool(highs.run() == Status.kOptimal)
    return False


def _report_bounds(highs: Highs, unit: float) -> None:
    """Report the bounds, times ``unit``, as branch and bound goes on."""
    if receiver := watcher.get():

        def report_event(event: Any) -> None:
            state = event.data_out
            bounds = unit * state.mip_dual_bound, unit * state.mip_primal_bound
            receiver.receive(SolverProgress(f"node {state.mip_node_count:,}", bounds))

        highs.subscribe(report_event)
