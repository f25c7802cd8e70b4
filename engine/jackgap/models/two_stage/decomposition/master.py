"""The master problem of the multi-cut L-shaped method: the next trial point, and a lower bound.

An interior-point method proposes points within the trust region. Only HiGHS proves bounds.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from jackgap.arrays import Floats, Indices
from jackgap.models.highs import SMALL_ENTRY, Highs, Status
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.cuts import CutPool
from jackgap.models.two_stage.decomposition.interior import PiecewiseLinear, minimise
from jackgap.models.two_stage.decomposition.matrices import (
    Matrix,
    for_width,
    row_norms,
    stacked,
    times_columns,
    times_rows,
)
from jackgap.models.two_stage.first_stage import Polyhedron, first_stage_rows, nearest_feasible
from jackgap.precision import solver_error

#: HiGHS's tolerances are absolute, so a proof's weights are multiplied by up to this.
MAX_SCALE = 1e4


class Proposal(NamedTuple):
    """An approximate solution of the master problem within a trust region."""

    x: Floats
    #: The cutting-plane model's value at x, and a bound on its minimum in the trust region.
    value: float
    bound: float
    #: The cuts that were used, scenario by scenario, and the share of each in its scenario.
    cuts: Indices
    shares: Floats


class MasterProblem:
    """Minimises the cutting-plane model of one SAA problem over the first stage.

    The optimality ``cuts`` lie below their scenarios' objectives. The ``feasibility_cuts`` are at
    most 0 wherever their scenarios have a recourse. A trust region reaches ``widths`` times its
    radius in each variable.
    """

    def __init__(
        self,
        program: Program,
        weights: Floats,
        cuts: CutPool,
        feasibility_cuts: CutPool,
        widths: Floats,
    ) -> None:
        self._program, self.weights, self._widths = program, weights, widths
        self.has_large_scenarios = program.has_large_scenarios
        self._cuts, self._feasibility_cuts = cuts, feasibility_cuts
        self._rows, n1 = first_stage_rows(program), program.first_columns
        self._bounds = Polyhedron(
            for_width(eye_array(n1)), program.lower.base[:n1], program.upper.base[:n1]
        )

    @property
    def _induced_constraints(self) -> Polyhedron:
        """The feasibility cuts of this problem's scenarios, as constraints."""
        cuts = self._feasibility_cuts
        used = np.flatnonzero(self.weights[cuts.owners] > 0)
        return Polyhedron(cuts.slopes[used], np.full(len(used), -np.inf), -cuts.constants[used])

    def in_written_units(self, value: float) -> float:
        """Return an objective value in the sense and the units that were written."""
        return self._program.in_written_units(value)

    def nearest(self, x: Floats, margin: float = 0.0) -> Floats | None:
        """Project ``x`` on the constraints and the feasibility cuts; None if they leave no point.

        Each cut is moved out by ``margin`` times its distance from 0.
        """
        matrix, lower, upper = self._induced_constraints
        relaxed = Polyhedron(matrix, lower, upper + solver_error(margin, upper))
        return nearest_feasible(self._program, x, relaxed)

    def value(self, x: Floats) -> float:
        """Return the cutting-plane model's value at ``x``."""
        members = np.flatnonzero(self.weights)
        return float(self.weights[members] @ self._cuts.highest(x, len(self.weights))[members])

    def is_feasible(self, x: Floats) -> bool:
        """Whether ``x`` meets the first stage's constraints."""
        return self._rows.contains(x) and self._bounds.contains(x)

    def propose(
        self, centre: Floats, radius: float, since: int, gap: float, share_of_gain: float
    ) -> Proposal | None:
        """Find the best point within ``radius``, by the cuts that are likely to matter there.

        A cut that has been active ``since`` that evaluation is used wherever it could matter, so no
        step is tried twice. ``gap`` and ``share_of_gain`` set the accuracy.
        """
        # Each scenario's cuts are measured from its top one: the highest at the centre.
        used, levels = np.flatnonzero(self.weights[self._cuts.owners]), self._cuts.at(centre)
        used = used[np.lexsort((-levels[used], self._cuts.owners[used]))]
        is_top = np.diff(self._cuts.owners[used], prepend=-1) > 0
        tops, groups = used[is_top], is_top.cumsum() - 1
        weights = self.weights[self._cuts.owners[tops]]
        radii = radius * self._widths
        slopes = times_columns(self._cuts.slopes.differences(used, tops[groups]), radii)
        below, (most, likely) = levels[tops[groups]] - levels[used], row_norms(slopes)
        reach = np.where(self._cuts.last_active[used] >= since, most, likely)
        is_kept = is_top | (weights[groups] * (reach - below) > 1e-3 * gap / len(tops))
        is_kinked = np.bincount(groups, is_kept) > 1
        inside = is_kept & is_kinked[groups]
        problem = PiecewiseLinear(
            radius * weights @ self._cuts.slopes[tops] * self._widths,
            *(slopes[inside], -below[inside], (is_kinked.cumsum() - 1)[groups[inside]]),
            weights[is_kinked],
            *self._constraints(centre, radius),
        )
        if (answer := minimise(problem, gap, share_of_gain)) is None:
            return None
        shares = np.ones(len(used))
        shares[inside] = answer.shares
        x = np.clip(centre + radii * answer.d, self._bounds.lower, self._bounds.upper)
        value = float(weights @ levels[tops]) + answer.value
        return Proposal(x, value, value - answer.gap, used[is_kept], shares[is_kept])

    def _constraints(self, centre: Floats, radius: float) -> tuple[Matrix, Floats, Matrix, Floats]:
        """Return the constraints that the trust region reaches, in its scaled coordinates.

        They are inequalities with their lower sides, and then equations with their targets.
        """
        identity, lower, upper = self._bounds
        radii = radius * self._widths
        box = Polyhedron(identity, lower.clip(centre - radii), upper.clip(None, centre + radii))
        matrices, *sides = zip(box, self._rows, self._induced_constraints, strict=True)
        matrix, (lower, upper) = stacked(list(map(for_width, matrices))), map(np.concatenate, sides)
        sizes, _ = row_norms(times_columns(matrix, self._widths))
        matrix, lower, upper, sizes = (array[sizes > 0] for array in (matrix, lower, upper, sizes))
        lower, upper = ((side - matrix @ centre) / (radius * sizes) for side in (lower, upper))
        matrix = times_rows(times_columns(matrix, self._widths), 1 / sizes)
        is_equation = lower == upper
        from_below, from_above = (~is_equation & (room < 1.001) for room in (-lower, upper))
        rows = stacked([matrix[from_below], -matrix[from_above]])
        least = np.append(lower[from_below], -upper[from_above])
        return rows, least, matrix[is_equation], lower[is_equation]

    def prove_bound(self, proposal: Proposal, max_separate: int) -> tuple[float, Floats | None]:
        """Return a lower bound that holds everywhere, by HiGHS, and the vertex that attains it.

        A convex combination of a scenario's cuts is a cut. So all but ``max_separate`` scenarios,
        those whose cuts disagree most, are aggregated into the objective by the proposal's shares.
        """
        (x, _, _, used, shares), cuts = proposal, self._cuts
        owners, slopes, levels = cuts.owners[used], cuts.slopes[used], cuts.at(x)[used]
        tops = np.flatnonzero(np.diff(owners, prepend=-1))
        groups = np.repeat(np.arange(len(tops)), np.diff(tops, append=len(used)))
        weights, scale = self.weights[owners[tops]], min(len(tops), MAX_SCALE)
        # Each cut's slope, less that of its scenario's top cut.
        offsets = slopes - slopes[tops[groups]]
        spreads = weights * np.bincount(groups, shares * (1 - shares) * np.abs(offsets).sum(axis=1))
        widest = np.argsort(-spreads, kind="stable")[:max_separate]
        separate = np.sort(widest[: (spreads > 0).sum()])
        is_separate = np.isin(groups, separate)
        mixture = np.where(is_separate, 0.0, shares)
        mixture[tops[separate]] = 1.0
        mixture *= weights[groups]

        # The variables are the move from x, and each separate scenario's rise above its top cut.
        highs, free = Highs(), np.full(len(separate), np.inf)
        _, lower, upper = self._bounds
        costs = scale * np.append(mixture @ slopes, weights[separate])
        highs.add_columns(costs, np.append(lower - x, -free), np.append(upper - x, free))
        for matrix, lower, upper in (self._rows, self._induced_constraints):
            highs.add_rows(lower - matrix @ x, upper - matrix @ x, matrix)
        count, offsets = int(is_separate.sum()), offsets[is_separate]
        places = np.arange(count), np.searchsorted(separate, groups[is_separate])
        epigraph = csr_array((np.ones(count), places), shape=(count, len(separate)))
        # Smaller slopes are the rounding errors of reduced costs.
        rows = hstack([csr_array(np.where(np.abs(offsets) > SMALL_ENTRY, -offsets, 0.0)), epigraph])
        highs.add_rows((levels - levels[tops[groups]])[is_separate], np.full(count, np.inf), rows)
        if highs.run() != Status.kOptimal:
            return -np.inf, None
        vertex = x + highs.getSolution().col_value[: len(x)]
        return float(mixture @ levels + highs.getObjectiveValue() / scale), vertex
