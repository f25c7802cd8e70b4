"""The extensive form of a two-stage sample, and its solution by HiGHS from earlier bases."""

from typing import Any

import highspy
import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.models.base import Optimum, SampleMean
from jackgap.models.highs import Highs, Status, no_optimum
from jackgap.models.linear.extensive_form import ExtensiveForm
from jackgap.models.linear.program import Program
from jackgap.models.linear.trees import ScenarioTrees

#: The gap at which an integer program counts as solved.
EXACT_GAP = 1e-9
#: The most columns, rows and entries in an extensive form.
MAX_FORM_SIZE = 50_000_000


def extensive_form(program: Program, scenarios: Floats, weights: Floats) -> Highs:
    """Return the extensive form of the scenarios, which are a tree of depth one.

    It minimises the weighted sum, not mean, of their objectives, times `Program.sign`. HiGHS's
    tolerances are absolute, so weights should be near 1.
    """
    branch_stages = np.minimum(np.arange(len(scenarios)), 1)
    form = ExtensiveForm(program.blocks, ScenarioTrees(0, branch_stages, weights, scenarios))
    costs = program.sign * weights[:, None] * program.cost.realise(scenarios)
    first, second = costs[:, : program.first_columns], costs[:, program.first_columns :]
    offset = -program.sign * float(weights @ program.offset.realise(scenarios)[:, 0])
    form.load(highs := Highs(), [first.sum(axis=0), second], offset)
    return highs


def too_large_for_a_form(program: Program, scenarios: int) -> SolveError:
    """Return the error for a problem on which decomposition has failed, with no other way."""
    maximum = MAX_FORM_SIZE // program.scenario_size
    return SolveError(
        f"decomposition proves no optimum for {scenarios:,} scenarios, and the extensive form "
        f"holds only {maximum:,}. Solve that many to learn the cause."
    )


def read_solution(program: Program, scenarios: Floats, highs: Highs) -> tuple[Floats, Floats]:
    """Return the variables and the objective of each scenario in a solved extensive form."""
    x, later = np.split(np.array(highs.getSolution().col_value), [program.first_columns])
    variables = np.hstack([np.tile(x, (len(scenarios), 1)), later.reshape(len(scenarios), -1)])
    costs = (program.cost.realise(scenarios) * variables).sum(axis=1)
    return variables, costs - program.offset.realise(scenarios)[:, 0]


class WarmExtensiveForms:
    """Solves linear extensive forms on one set of scenarios, each warm-started from the last."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        self._program, self._scenarios = program, scenarios
        #: The statuses of the columns and the rows: of the first stage, and of each scenario.
        self._first: tuple[list[Any], list[Any]] | None = None
        self._later: dict[int, tuple[list[Any], list[Any]]] = {}
        #: The simplex iterations of the last solve.
        self.iterations = 0

    def solve(self, weights: Floats) -> Optimum:
        """Solve the SAA problem with these weights on the scenarios."""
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
        """Assemble a starting basis. A scenario not yet solved takes the statuses of another."""
        columns, rows, known = list(first[0]), list(first[1]), list(self._later.values())
        for k, member in enumerate(members):
            statuses = self._later.get(member) or known[(k - len(members)) % len(known)]
            columns += statuses[0]
            rows += statuses[1]
        basis = highspy.HighsBasis()
        # An "alien" basis may have too many or too few basic variables; HiGHS repairs it.
        basis.col_status, basis.row_status, basis.alien = columns, rows, True
        return basis

    def _remember(self, members: list[int], basis: Any) -> None:
        """Keep the statuses of the first stage and of each scenario."""
        n1, m1 = self._program.first_columns, self._program.first_rows
        (m2, n2), columns, rows = self._program.recourse_shape, basis.col_status, basis.row_status
        self._first = columns[:n1], rows[:m1]
        for k, member in enumerate(members):
            column, row = n1 + k * n2, m1 + k * m2
            self._later[member] = columns[column : column + n2], rows[row : row + m2]
