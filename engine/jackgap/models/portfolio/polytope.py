"""A mandate's feasible set as a polytope: bounded segments, and linear equations on them.

Each weight is split into segments at 0 and at today's holding, so that leverage and turnover are
linear on each. Filling segments out of order only overstates those two, and so lets no other
portfolio in. Each constraint has a slack variable too, which holds its measure.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.kernel.mandate.layout import StandardForm
from jackgap.models.portfolio.constraints import WeightConstraint

#: A shorter segment counts as none.
MIN_LENGTH = 1e-13
#: A shorter segment is below what a linear program can resolve.
MIN_RESOLVED_LENGTH = 1e-7
#: If no point keeps further than this from the ends of all segments, there is no interior.
MIN_MARGIN = 1e-9
#: The most Newton steps towards the analytic centre.
CENTRING_STEPS = 200
TOO_TIGHT = "the mandate leaves too little room to be solved. Loosen a constraint."


@dataclass(frozen=True)
class Polytope:
    """A `StandardForm` before presolve: it may be empty, have no interior, or repeat equations."""

    base: Floats
    owners: Indices
    #: Where each segment begins, in its variable.
    begins: Floats
    length: Floats
    matrix: Floats
    rhs: Floats

    @classmethod
    def build(
        cls, lower: Floats, upper: Floats, constraints: Sequence[WeightConstraint]
    ) -> "Polytope":
        """Build the polytope of weights that sum to 1 and meet these bounds and constraints."""
        # Segments far longer than a constraint lets them be used would drown it in rounding.
        for c in (c for c in constraints if c.is_distance):
            lower, upper = (np.clip(c.vector + k * c.most, lower, upper) for k in (-1, 1))
        # A cap that the other bounds imply is kept clear of them, so that it leaves an interior.
        upper = np.minimum(upper, lower + 2 * max(1 - lower.sum(), 0))
        kinks = [c.vector for c in constraints if c.is_distance]
        cuts = np.sort(np.clip([lower, upper, *kinks], lower, upper), axis=0).T
        assets, pieces = np.nonzero(np.diff(cuts) > MIN_LENGTH)
        begins, length = cuts[assets, pieces], np.diff(cuts)[assets, pieces]
        slopes = [c.slopes(assets, begins + length / 2) for c in constraints]
        extents = np.reshape([c.extent(lower, upper) for c in constraints], (-1, 2))
        ends = np.reshape([(c.least, c.most) for c in constraints], (-1, 2))
        least, most = np.clip(ends, extents[:, :1] - 1, extents[:, 1:] + 1).T
        least = np.where([c.is_distance for c in constraints], 0.0, least)
        free = np.flatnonzero(most - least > MIN_LENGTH)
        of_weights = np.column_stack([np.ones(len(assets)), *slopes])
        return cls(
            np.append(lower, least),
            np.append(assets, len(lower) + free),
            np.append(begins, least[free]),
            np.append(length, (most - least)[free]),
            np.vstack([of_weights, -np.eye(len(constraints) + 1)[1 + free]]),
            np.append(1 - lower.sum(), least - [c.measure(lower) for c in constraints]),
        )

    def point(self, filled: Floats) -> Floats:
        """Return the variables, given how far each segment is filled."""
        return self.base + np.bincount(self.owners, filled, len(self.base))

    def fillings(self, point: Floats) -> Floats:
        """Return how far each segment is filled at ``point``, filling them in order."""
        return np.clip(point[self.owners] - self.begins, 0, self.length)

    def optimality_bound(
        self, filled: Floats, gradient: Floats, duals: Floats | None = None
    ) -> float:
        """Bound what any feasible point gains along ``gradient``, by Lagrangian duality.

        The bound holds for any ``duals`` of the equations. By default a linear program finds the
        best.
        """
        if duals is None:
            scale = max(float(np.ptp(gradient)), 1e-300) / 1e4
            costs = -gradient[self.owners] / scale
            solution = _solve_lp(costs, self.length, self.matrix.T, self.rhs)
            duals = np.zeros(len(self.rhs)) if solution is None else -scale * solution[1]
        slopes = gradient[self.owners] - self.matrix @ duals
        residual_term = duals @ (self.rhs - filled @ self.matrix)
        gains = np.maximum(slopes * (self.length - filled), -slopes * filled)
        return float(gains.sum() + residual_term)

    def nearest(self, filled: Floats, costs: Floats) -> Floats | None:
        """Project onto the polytope in a weighted 1-norm, with ``costs`` for moving segments."""
        residuals = self.rhs - filled @ self.matrix
        matrix = np.hstack([self.matrix.T, -self.matrix.T])
        # In the first of these units, the solver's tolerance is below the rounding of the result.
        # Where there is no interior, that rounding may leave no feasible point.
        for unit in np.maximum(np.abs(residuals).max(), [1e-4, 1e-2]):
            rooms = np.append(self.length - filled, filled) / unit
            if solution := _solve_lp(np.tile(costs, 2), rooms, matrix, residuals / unit):
                up, down = solution[0].reshape(2, -1)
                return np.clip(filled + unit * (up - down), 0, self.length)
        return None

    @property
    def is_empty(self) -> bool:
        return not self.is_feasible(np.empty((0, len(self.base))), 0)

    def is_feasible(self, rows: Floats, level: float) -> bool:
        """Whether some point of the polytope has ``rows @ point >= level``."""
        matrix = np.vstack([self.matrix.T, rows[:, self.owners]])
        least = np.append(self.rhs, level - rows @ self.base)
        most = np.append(self.rhs, np.full(len(rows), np.inf))
        return _solve_lp(np.zeros(len(self.length)), self.length, matrix, least, most) is not None

    def standard_form(self) -> StandardForm:
        """Presolve: drop fixed segments and dependent equations, and find a central start."""
        reduced, start = self._find_interior()
        if len(reduced.rhs) > 1 and len(start):
            from scipy.linalg import qr

            triangle, order = qr(reduced.matrix, mode="r", pivoting=True)
            sizes = np.abs(np.diag(triangle))
            rows = np.sort(order[: np.count_nonzero(sizes > 1e-10 * sizes[0])])
        else:
            rows = np.arange(min(len(start), 1))
        reduced = replace(reduced, matrix=reduced.matrix[:, rows], rhs=reduced.rhs[rows])
        start = reduced._centre(start) if len(rows) > 1 else start
        return StandardForm(
            reduced.base, reduced.owners, reduced.length, start, reduced.matrix, reduced.rhs
        )

    def _fix_segments(self, fixed: np.ndarray, filled: Floats) -> "Polytope":
        """Return the polytope with the ``fixed`` segments held at ``filled``, and removed."""
        base, rhs = self.point(filled * fixed), self.rhs - (filled * fixed) @ self.matrix
        owners, begins, length = self.owners[~fixed], self.begins[~fixed], self.length[~fixed]
        return Polytope(base, owners, begins, length, self.matrix[~fixed], rhs)

    def _find_interior(self) -> tuple["Polytope", Floats]:
        """Fix segments until the polytope has an interior. Return it, and a point inside."""
        if len(self.rhs) == 1 or not len(self.length):
            share = self.rhs[0] / max(self.length.sum(), 1e-300)
            if MIN_LENGTH < share < 1 - MIN_LENGTH:
                return self, share * self.length
            filled = round(min(share, 1)) * self.length
            return self._fix_segments(self.length > 0, filled), np.empty(0)
        from scipy import sparse

        # Find the largest distance by which every segment can avoid both its ends.
        count, margins = len(self.length), (self.length > MIN_RESOLVED_LENGTH).astype(float)
        each = sparse.eye(count)
        blocks = [[self.matrix.T, None], [each, -margins[:, None]], [-each, -margins[:, None]]]
        least = np.concatenate([self.rhs, np.zeros(count), -self.length])
        most = np.append(self.rhs, np.full(2 * count, np.inf))
        costs, caps = np.append(np.zeros(count), -1), np.append(self.length, 0.5)
        if (solution := _solve_lp(costs, caps, sparse.bmat(blocks), least, most)) is None:
            raise SolveError(TOO_TIGHT)
        (*centre, room), duals = solution[0], solution[1][len(self.rhs) :].reshape(2, -1)
        if room > MIN_MARGIN:
            inside = np.clip(centre, room / 2, self.length - room / 2)
            return self, np.where(margins > 0, inside, self.length / 2)
        is_low, is_high = np.abs(duals) * margins > 1e-9
        return self._fix_segments(is_low | is_high, is_high * self.length)._find_interior()

    def _centre(self, filled: Floats) -> Floats:
        """Move an interior point towards the analytic centre, by damped Newton steps."""
        for _ in range(CENTRING_STEPS):
            room = self.length - filled
            slope, scaling = 1 / filled - 1 / room, 1 / (filled**-2 + room**-2)
            root, residuals = np.sqrt(scaling), self.rhs - filled @ self.matrix
            remainder = residuals - (scaling * slope) @ self.matrix
            step = scaling * slope + root * np.linalg.lstsq(self.matrix.T * root, remainder)[0]
            longest = np.abs(step / root).max()
            filled = filled + step / (1 + longest)
            if longest < 0.05:
                break
        return filled


def _solve_lp(
    costs: Floats, upper: Floats, matrix: object, least: Floats, most: Floats | None = None
) -> tuple[Floats, Floats] | None:
    """Return what `solve_lp` does, even without variables. By default the rows are equations."""
    from jackgap.models.highs import solve_lp

    most = least if most is None else most
    if not len(costs):
        return (costs, 0 * least) if least.max() < MIN_MARGIN and most.min() > -MIN_MARGIN else None
    return solve_lp(costs, upper, (least, most, matrix))
