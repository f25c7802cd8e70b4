"""Integer programs on one set of scenarios, each started from the best solution known for it."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.models.base import Optimum, SampleMean, SolverOptions
from jackgap.models.highs import Highs, Status, no_optimum
from jackgap.models.solver_progress import SolverProgress, watcher
from jackgap.models.two_stage.extensive import EXACT_GAP, extensive_form, read_solution
from jackgap.models.two_stage.program import Program
from jackgap.models.two_stage.recourse import SecondStage
from jackgap.precision import solver_error


class Solved(NamedTuple):
    weights: Floats
    #: Times `Program.sign`, as every objective here is.
    bound: float
    x: Floats


class IntegerExtensiveForms:
    def __init__(self, program: Program, scenarios: Floats, options: SolverOptions) -> None:
        self._program, self._scenarios = program, scenarios
        self._mip_gap, self._time_limit = options.mip_gap, options.time_limit
        self._second: SecondStage | None = None
        #: For each first stage: its objective and recourse in the scenarios where they are known.
        self._outcomes: dict[bytes, dict[int, tuple[float, Floats]]] = defaultdict(dict)
        self._starts: list[Floats] = []
        self._solved: list[Solved] = []

    def start_from(self, x: Floats) -> Floats:
        """Each scenario's objective at ``x``. It is not finite where that is in any doubt.

        Without such a start, every problem is solved cold.
        """
        self._starts.append(x)
        return self._program.sign * self._objectives(x, np.arange(len(self._scenarios)))

    def solve(self, weights: Floats) -> Optimum:
        """The solver's bound, which stays valid when it stops short, and its best solution."""
        members, halves = np.flatnonzero(weights), self._halves(weights) if self._starts else []
        starts = [*(half.x for half in halves), *self._starts]
        values = [float(weights[members] @ self._objectives(x, members)) for x in starts]
        best = min(values, default=np.inf)
        start = starts[values.index(best)] if best < np.inf else None
        # No solution beats the mean of the halves' optima, so one that reaches it is optimal.
        bound = (halves[0].bound + halves[1].bound) / 2 if halves else -np.inf
        if start is not None and best - bound <= solver_error(EXACT_GAP, best):
            optimum = Optimum(self._program.sign * bound, start, abs(best - bound))
        else:
            optimum = self._branch(weights, start)
        self._solved.append(Solved(weights, self._program.sign * optimum.value, optimum.x))
        if len(members) < len(weights):
            return optimum
        known = self._outcomes[optimum.x.tobytes()]
        terms = self._program.sign * np.array([known[k][0] for k in members.tolist()])
        return replace(optimum, value=SampleMean(optimum.value, terms))

    def _halves(self, weights: Floats) -> list[Solved]:
        """Two solved problems whose mean is this one, or none."""
        inside = [own for own in self._solved if (own.weights <= 2 * weights + 1e-15).all()]
        for k, one in enumerate(inside):
            for other in inside[:k]:
                if np.allclose(one.weights + other.weights, 2 * weights, rtol=1e-12, atol=0):
                    return [one, other]
        return []

    def _objectives(self, x: Floats, members: Indices) -> Floats:
        """Infinite from the first member that has no recourse."""
        values, known = np.full(len(members), np.inf), self._outcomes[x.tobytes()]
        self._second = self._second or SecondStage(self._program, self._scenarios, self._time_limit)
        self._second.fix(x)
        with suppress(SolveError):
            for k, member in enumerate(members.tolist()):
                if member not in known:
                    if (value := self._second.solve(member)) is None:
                        break
                    recourse = self._second.highs.getSolution().col_value[len(x) :]
                    known[member] = value, np.array(recourse)
                values[k] = known[member][0]
        return values

    def _branch(self, weights: Floats, start: Floats | None) -> Optimum:
        p, n1, members = self._program, self._program.first_columns, np.flatnonzero(weights)
        scenarios, count = self._scenarios[members], len(members)
        highs = extensive_form(p, scenarios, weights[members] * count)
        highs.setOptionValue("mip_rel_gap", max(self._mip_gap, EXACT_GAP))
        highs.setOptionValue("mip_abs_gap", EXACT_GAP)
        if self._time_limit:
            highs.setOptionValue("time_limit", self._time_limit)
        _report_bounds(highs, p.sign * p.units.objective / count)
        if start is not None:
            known = self._outcomes[start.tobytes()]
            start = np.concatenate([start, *(known[member][1] for member in members.tolist())])
        (status, retries), info = highs.solve_integer(start), highs.getInfo()
        slack = abs(info.objective_function_value - info.mip_dual_bound) / count
        if status not in (Status.kOptimal, Status.kTimeLimit) or not slack < np.inf:
            raise no_optimum(status)
        whole, values = read_solution(p, scenarios, highs)
        x = np.where(p.integer[:n1], whole[0, :n1].round(), whole[0, :n1]) + 0.0
        for member, value, own in zip(members.tolist(), p.sign * values, whole, strict=True):
            self._outcomes[x.tobytes()].setdefault(member, (value, own[n1:]))
        return Optimum(p.sign * info.mip_dual_bound / count, x, slack, retries)


def _report_bounds(highs: Highs, worth: float) -> None:
    if listener := watcher.get():

        def tell(event: Any) -> None:
            own = event.data_out
            bounds = worth * own.mip_dual_bound, worth * own.mip_primal_bound
            listener.hear(SolverProgress(f"node {own.mip_node_count:,}", bounds))

        highs.subscribe(tell)
