"""The master problem: where the cuts say to look next, and the bound that they prove."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from jackgap.arrays import Floats, Indices
from jackgap.models.highs import SMALL_ENTRY, Highs, Status
from jackgap.models.two_stage.decomposition.interior import Kinked, minimise
from jackgap.models.two_stage.decomposition.planes import Planes
from jackgap.models.two_stage.first_stage import Region, first_rows, nearest_feasible
from jackgap.models.two_stage.program import Program
from jackgap.precision import solver_error

#: How far a point may break a constraint, relative to the size of its terms.
ROUNDING_ERROR = 1e-9
#: HiGHS's tolerances are absolute, so a proof's weights are multiplied by up to this.
MOST_SCALE = 1e4


class Proposal(NamedTuple):
    x: Floats
    #: What the cuts make of x, and the least that they allow in the trust region.
    value: float
    bound: float
    #: The cuts that were used, scenario by scenario, and the share of each in its scenario.
    cuts: Indices
    shares: Floats


class Master:
    """``cuts`` lie below their scenarios' objectives. ``walls`` are at most 0 where feasible."""

    def __init__(self, program: Program, weights: Floats, cuts: Planes, walls: Planes) -> None:
        self._program, self.weights, self._cuts, self._walls = program, weights, cuts, walls
        self._rows, n1 = first_rows(program), program.first_columns
        self._bounds = Region(np.eye(n1), program.lower.base[:n1], program.upper.base[:n1])

    @property
    def walls(self) -> Region:
        own = self.weights[self._walls.owners] > 0
        upper = -self._walls.constants[own]
        return Region(self._walls.slopes[own], np.full(len(upper), -np.inf), upper)

    def objective(self, value: float) -> float:
        """In the program's own sense and units."""
        return self._program.sign * self._program.units.objective * value

    def nearest(self, x: Floats, margin: float = 0.0) -> Floats | None:
        """Within the walls, each moved out by that share of its distance from 0."""
        matrix, lower, upper = self.walls
        walls = Region(matrix, lower, upper + solver_error(margin, upper))
        return nearest_feasible(self._program, x, walls)

    def value(self, x: Floats) -> float:
        """What the cuts make of it."""
        members = np.flatnonzero(self.weights)
        return float(self.weights[members] @ self._cuts.highest(x, len(self.weights))[members])

    def admits(self, x: Floats) -> bool:
        """Whether it meets the first stage's constraints."""
        return all(
            (
                np.maximum(lower - a @ x, a @ x - upper)
                <= ROUNDING_ERROR * (abs(a) @ abs(x)).clip(1)
            ).all()
            for a, lower, upper in (self._rows, self._bounds)
        )

    def propose(
        self, centre: Floats, radius: float, since: int, gap: float, share_of_gain: float
    ) -> Proposal | None:
        """The best point within ``radius``, by the cuts that are likely to matter there.

        Those touched ``since`` that visit are used wherever they could, so no step is tried twice.
        """
        used, levels = np.flatnonzero(self.weights[self._cuts.owners]), self._cuts.at(centre)
        used = used[np.lexsort((-levels[used], self._cuts.owners[used]))]
        is_top = np.diff(self._cuts.owners[used], prepend=-1) > 0
        tops, groups = used[is_top], is_top.cumsum() - 1
        weights = self.weights[self._cuts.owners[tops]]
        slopes = radius * (self._cuts.slopes[used] - self._cuts.slopes[tops[groups]])
        below, most = levels[tops[groups]] - levels[used], np.abs(slopes).sum(axis=1)
        likely = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))
        reach = np.where(self._cuts.touched[used] >= since, most, likely)
        is_kept = is_top | (weights[groups] * (reach - below) > 1e-3 * gap / len(tops))
        is_kinked = np.bincount(groups, is_kept) > 1
        inside = is_kept & is_kinked[groups]
        problem = Kinked(
            radius * weights @ self._cuts.slopes[tops],
            *(slopes[inside], -below[inside], (is_kinked.cumsum() - 1)[groups[inside]]),
            weights[is_kinked],
            *self._constraints(centre, radius),
        )
        if (answer := minimise(problem, gap, share_of_gain)) is None:
            return None
        shares = np.ones(len(used))
        shares[inside] = answer.shares
        x = np.clip(centre + radius * answer.d, self._bounds.lower, self._bounds.upper)
        value = float(weights @ levels[tops]) + answer.value
        return Proposal(x, value, value - answer.gap, used[is_kept], shares[is_kept])

    def _constraints(self, centre: Floats, radius: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Those that the trust region reaches, in its own coordinates, as `Kinked` takes them."""
        identity, lower, upper = self._bounds
        box = Region(identity, lower.clip(centre - radius), upper.clip(None, centre + radius))
        regions = (box, self._rows._replace(matrix=self._rows.matrix.toarray()), self.walls)
        matrix, lower, upper = map(np.concatenate, zip(*regions, strict=True))
        sizes = np.abs(matrix).sum(axis=1)
        matrix, lower, upper, sizes = (own[sizes > 0] for own in (matrix, lower, upper, sizes))
        lower, upper = ((limit - matrix @ centre) / (radius * sizes) for limit in (lower, upper))
        matrix, is_equation = matrix / sizes[:, None], lower == upper
        from_below, from_above = (~is_equation & (room < 1.001) for room in (-lower, upper))
        rows = np.vstack([matrix[from_below], -matrix[from_above]])
        limits = np.append(lower[from_below], -upper[from_above])
        return rows, limits, matrix[is_equation], lower[is_equation]

    def prove(self, proposal: Proposal, most_apart: int) -> tuple[float, Floats | None]:
        """A bound that holds everywhere, by HiGHS, and the vertex at which it is met.

        Any mixture of a scenario's cuts is a cut. So all but the most undecided scenarios are
        merged into the objective, by the proposal's shares.
        """
        (x, _, _, used, shares), cuts = proposal, self._cuts
        owners, slopes, levels = cuts.owners[used], cuts.slopes[used], cuts.at(x)[used]
        tops = np.flatnonzero(np.diff(owners, prepend=-1))
        groups = np.repeat(np.arange(len(tops)), np.diff(tops, append=len(used)))
        weights, scale = self.weights[owners[tops]], min(len(tops), MOST_SCALE)
        turns = slopes - slopes[tops[groups]]
        doubts = weights * np.bincount(groups, shares * (1 - shares) * np.abs(turns).sum(axis=1))
        apart = np.sort(np.argsort(-doubts, kind="stable")[: min(most_apart, (doubts > 0).sum())])
        is_apart = np.isin(groups, apart)
        mixture = np.where(is_apart, 0.0, shares)
        mixture[tops[apart]] = 1.0
        mixture *= weights[groups]

        # The variables are the move from x, and how far each scenario apart lies above its top cut.
        highs, free = Highs(), np.full(len(apart), np.inf)
        _, lower, upper = self._bounds
        highs.addVars(len(x) + len(free), np.append(lower - x, -free), np.append(upper - x, free))
        costs = scale * np.append(mixture @ slopes, weights[apart])
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        for matrix, lower, upper in (self._rows, self.walls):
            highs.add_rows(lower - matrix @ x, upper - matrix @ x, matrix)
        count, turns = int(is_apart.sum()), turns[is_apart]
        places = np.arange(count), np.searchsorted(apart, groups[is_apart])
        own = csr_array((np.ones(count), places), shape=(count, len(apart)))
        # Smaller slopes are the rounding errors of reduced costs.
        rows = hstack([csr_array(np.where(np.abs(turns) > SMALL_ENTRY, -turns, 0.0)), own])
        highs.add_rows((levels - levels[tops[groups]])[is_apart], np.full(count, np.inf), rows)
        if highs.run() != Status.kOptimal:
            return -np.inf, None
        vertex = x + highs.getSolution().col_value[: len(x)]
        return float(mixture @ levels + highs.getObjectiveValue() / scale), vertex
