"""The extensive form: one copy of the second stage for each scenario, as a HiGHS model."""

from typing import Any

import highspy
import numpy as np

from jackgap.arrays import Floats
from jackgap.models.base import Optimum, SampleMean
from jackgap.models.highs import LONG_SOLVE_ENTRIES, Highs, Status, no_optimum
from jackgap.models.two_stage.program import Program

#: The gap at which an integer program counts as solved.
EXACT_GAP = 1e-9


def extensive_form(program: Program, scenarios: Floats, weights: Floats) -> Highs:
    """Minimise the weighted sum, not mean, of the scenarios' objectives, times `Program.sign`.

    HiGHS's tolerances are absolute, so weights should be near 1.
    """
    p, count = program, len(scenarios)
    n1, m1, e1 = p.first_columns, p.first_rows, p.first_entries
    (m2, n2), copies = p.recourse_shape, np.arange(count)[:, None]

    def stacked(first: np.ndarray, later: np.ndarray) -> np.ndarray:
        return np.concatenate([first, np.broadcast_to(later, (count, later.shape[-1])).ravel()])

    costs = p.sign * weights[:, None] * p.cost.under(scenarios)
    limits = map(stacked, p.first_limits, p.later_limits(scenarios))
    bounds = map(stacked, (p.lower.base[:n1], p.upper.base[:n1]), p.later_bounds(scenarios))
    columns = p.entry_columns[e1:] + copies * n2 * (p.entry_columns[e1:] >= n1)
    lengths = np.bincount(p.entry_rows, minlength=m1 + m2)
    values = stacked(p.entry.base[:e1], p.entry.under(scenarios, e1))
    highs = Highs()
    highs.is_slow = bool(p.integer.any()) or len(values) > LONG_SOLVE_ENTRIES
    highs.passModel(
        *(n1 + count * n2, m1 + count * m2, len(values)),
        *(highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize),
        -p.sign * float(weights @ p.offset.under(scenarios)[:, 0]),
        stacked(costs[:, :n1].sum(axis=0), costs[:, n1:]),
        *bounds,
        *limits,
        np.concatenate([[0], stacked(lengths[:m1], lengths[m1:]).cumsum()]).astype(np.int32),
        stacked(p.entry_columns[:e1], columns).astype(np.int32),
        highs.taking(values),
        stacked(p.integer[:n1], p.integer[n1:]).astype(np.int32),
    )
    return highs


def read_solution(program: Program, scenarios: Floats, highs: Highs) -> tuple[Floats, Floats]:
    """For each scenario of a solved extensive form: all its variables, and its objective."""
    x, later = np.split(np.array(highs.getSolution().col_value), [program.first_columns])
    whole = np.hstack([np.tile(x, (len(scenarios), 1)), later.reshape(len(scenarios), -1)])
    costs = (program.cost.under(scenarios) * whole).sum(axis=1)
    return whole, costs - program.offset.under(scenarios)[:, 0]


class WarmForms:
    """Linear extensive forms over one set of scenarios, each started from the bases so far."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        self._program, self._scenarios = program, scenarios
        #: The statuses of the columns and the rows: of the first stage, and of each scenario.
        self._first: tuple[list[Any], list[Any]] | None = None
        self._later: dict[int, tuple[list[Any], list[Any]]] = {}
        self.iterations = 0

    def solve(self, weights: Floats) -> Optimum:
        members = np.flatnonzero(weights)
        shares = weights[members] * len(members)
        highs = extensive_form(self._program, self._scenarios[members], shares)
        if self._first:
            highs.setBasis(self._basis(members.tolist(), self._first))
        status, retries = highs.solve_linear()
        if status != Status.kOptimal:
            raise no_optimum(status)
        self.iterations = highs.getInfo().simplex_iteration_count
        self._remember(members.tolist(), highs.getBasis())
        x = np.array(highs.getSolution().col_value[: self._program.first_columns])
        value = self._program.sign * highs.getObjectiveValue() / len(members)
        if len(members) == len(weights):
            value = SampleMean(value, read_solution(self._program, self._scenarios, highs)[1])
        return Optimum(value, x, 0.0, retries)

    def _basis(self, members: list[int], first: tuple[list[Any], list[Any]]) -> Any:
        columns, rows, known = list(first[0]), list(first[1]), list(self._later.values())
        for k, member in enumerate(members):
            own = self._later.get(member) or known[(k - len(members)) % len(known)]
            columns += own[0]
            rows += own[1]
        basis = highspy.HighsBasis()
        # An "alien" basis may have too many or too few basic variables; HiGHS mends it.
        basis.col_status, basis.row_status, basis.alien = columns, rows, True
        return basis

    def _remember(self, members: list[int], basis: Any) -> None:
        n1, m1 = self._program.first_columns, self._program.first_rows
        (m2, n2), columns, rows = self._program.recourse_shape, basis.col_status, basis.row_status
        self._first = columns[:n1], rows[:m1]
        for k, member in enumerate(members):
            column, row = n1 + k * n2, m1 + k * m2
            self._later[member] = columns[column : column + n2], rows[row : row + m2]
