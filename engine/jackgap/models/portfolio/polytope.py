"""Any mandate as segments between bounds, and linear equations on how far they are filled.

A weight is cut at 0 and at today's holding, so that leverage and turnover are linear on each piece.
Filling pieces out of order only overstates those two, and so lets no other portfolio in. Each limit
has a variable too, for its measure.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.kernel.mandate.layout import StandardForm
from jackgap.models.portfolio.limits import Limit

#: A shorter segment is none. One below the second is too short for a linear program to see into.
NO_ROOM, LITTLE_ROOM = 1e-13, 1e-7
#: A mandate that leaves no more room than this in some segments leaves none.
THIN = 1e-9
CENTRING_STEPS = 200


@dataclass(frozen=True)
class Polytope:
    """As a `StandardForm`, but it may be empty or flat, and its rows may repeat one another."""

    base: Floats
    owners: Indices
    #: Where each segment begins, in its variable.
    begins: Floats
    length: Floats
    matrix: Floats
    bound: Floats

    @classmethod
    def of(cls, lower: Floats, upper: Floats, limits: Sequence[Limit]) -> "Polytope":
        # Segments far longer than a limit lets them be used would drown it in rounding.
        for own in (limit for limit in limits if limit.is_distance):
            lower, upper = (np.clip(own.vector + k * own.most, lower, upper) for k in (-1, 1))
        # A cap that the other bounds imply is kept clear of them, so that it leaves an interior.
        upper = np.minimum(upper, lower + 2 * max(1 - lower.sum(), 0))
        kinks = [limit.vector for limit in limits if limit.is_distance]
        cuts = np.sort(np.clip([lower, upper, *kinks], lower, upper), axis=0).T
        assets, pieces = np.nonzero(np.diff(cuts) > NO_ROOM)
        begins, length = cuts[assets, pieces], np.diff(cuts)[assets, pieces]
        slopes = [limit.slopes(assets, begins + length / 2) for limit in limits]
        extents = np.reshape([limit.extent(lower, upper) for limit in limits], (-1, 2))
        ends = np.reshape([(limit.least, limit.most) for limit in limits], (-1, 2))
        least, most = np.clip(ends, extents[:, :1] - 1, extents[:, 1:] + 1).T
        least = np.where([limit.is_distance for limit in limits], 0.0, least)
        free = np.flatnonzero(most - least > NO_ROOM)
        return cls(
            np.append(lower, least),
            np.append(assets, len(lower) + free),
            np.append(begins, least[free]),
            np.append(length, (most - least)[free]),
            np.vstack(
                [
                    np.column_stack([np.ones(len(assets)), *slopes]),
                    -np.eye(len(limits) + 1)[1 + free],
                ]
            ),
            np.append(1 - lower.sum(), least - [limit.measure(lower) for limit in limits]),
        )

    def point(self, filled: Floats) -> Floats:
        return self.base + np.bincount(self.owners, filled, len(self.base))

    def fillings(self, point: Floats) -> Floats:
        return np.clip(point[self.owners] - self.begins, 0, self.length)

    def most_gain(
        self, filled: Floats, gradient: Floats, prices: Floats | None = None
    ) -> float:
        """No feasible point gains more along ``gradient``, whatever the rows' ``prices`` are."""
        if prices is None:
            scale = max(float(np.ptp(gradient)), 1e-300) / 1e4
            found = _solved(
                -gradient[self.owners] / scale,
                0 * filled,
                self.length,
                self.matrix.T,
                self.bound,
            )
            prices = np.zeros(len(self.bound)) if found is None else -scale * found[1]
        slopes = gradient[self.owners] - self.matrix @ prices
        missed = prices @ (self.bound - filled @ self.matrix)
        return float(
            np.maximum(slopes * (self.length - filled), -slopes * filled).sum() + missed
        )

    def nearest(self, filled: Floats, prices: Floats) -> Floats | None:
        """The feasible fillings that are cheapest to reach, at these prices for moving each."""
        misses = self.bound - filled @ self.matrix
        matrix = np.hstack([self.matrix.T, -self.matrix.T])
        # In the first of these units, the solver's tolerance is below the rounding of the result.
        # Where there is no interior, that rounding may leave no feasible point.
        for unit in np.maximum(np.abs(misses).max(), [1e-4, 1e-2]):
            rooms = np.append(self.length - filled, filled) / unit
            if found := _solved(np.tile(prices, 2), 0 * rooms, rooms, matrix, misses / unit):
                up, down = found[0].reshape(2, -1)
                return np.clip(filled + unit * (up - down), 0, self.length)
        return None

    @property
    def is_empty(self) -> bool:
        return not self.reaches(np.empty((0, len(self.base))), 0)

    def reaches(self, rows: Floats, level: float) -> bool:
        """Whether some point has ``rows @ point >= level``."""
        zeros, matrix = np.zeros(len(self.length)), np.vstack([self.matrix.T, rows[:, self.owners]])
        least = np.append(self.bound, level - rows @ self.base)
        most = np.append(self.bound, np.full(len(rows), np.inf))
        return _solved(zeros, zeros, self.length, matrix, least, most) is not None

    def region(self) -> StandardForm:
        """Without the segments that have only one feasible filling, or rows that add nothing."""
        own, start = self._opened()
        if len(own.bound) > 1 and len(start):
            from scipy.linalg import qr

            triangle, order = qr(own.matrix, mode="r", pivoting=True)
            sizes = np.abs(np.diag(triangle))
            rows = np.sort(order[: np.count_nonzero(sizes > 1e-10 * sizes[0])])
        else:
            rows = np.arange(min(len(start), 1))
        own = replace(own, matrix=own.matrix[:, rows], bound=own.bound[rows])
        start = own._centred(start) if len(rows) > 1 else start
        return StandardForm(own.base, own.owners, own.length, start, own.matrix, own.bound)

    def _without(self, fixed: np.ndarray, filled: Floats) -> "Polytope":
        base, bound = (
            self.point(filled * fixed),
            self.bound - (filled * fixed) @ self.matrix,
        )
        kept = (own[~fixed] for own in (self.owners, self.begins, self.length, self.matrix))
        owners, begins, length, matrix = kept
        return Polytope(base, owners, begins, length, matrix, bound)

    def _opened(self) -> tuple["Polytope", Floats]:
        """One with an interior, and a point of that."""
        if len(self.bound) == 1 or not len(self.length):
            share = self.bound[0] / max(self.length.sum(), 1e-300)
            if NO_ROOM < share < 1 - NO_ROOM:
                return self, share * self.length
            return self._without(self.length > 0, round(min(share, 1)) * self.length), np.empty(0)
        from scipy import sparse

        # Find the largest distance by which every segment can avoid both its ends.
        count, margins = len(self.length), (self.length > LITTLE_ROOM).astype(float)
        each = sparse.eye(count)
        blocks = [[self.matrix.T, None], [each, -margins[:, None]], [-each, -margins[:, None]]]
        least = np.concatenate([self.bound, np.zeros(count), -self.length])
        most = np.append(self.bound, np.full(2 * count, np.inf))
        costs, caps = np.append(np.zeros(count), -1), np.append(self.length, 0.5)
        if (found := _solved(costs, 0 * caps, caps, sparse.bmat(blocks), least, most)) is None:
            raise SolveError("the mandate leaves too little room to be solved. Loosen a limit.")
        (*filled, room), prices = found[0], found[1][len(self.bound) :].reshape(2, -1)
        if room > THIN:
            inside = np.clip(filled, room / 2, self.length - room / 2)
            return self, np.where(margins > 0, inside, self.length / 2)
        is_low, is_high = np.abs(prices) * margins > 1e-9
        return self._without(is_low | is_high, is_high * self.length)._opened()

    def _centred(self, filled: Floats) -> Floats:
        """Towards the analytic centre, by damped Newton steps."""
        for _ in range(CENTRING_STEPS):
            room = self.length - filled
            slope, give = 1 / filled - 1 / room, 1 / (filled**-2 + room**-2)
            root, misses = np.sqrt(give), self.bound - filled @ self.matrix
            wanted = misses - (give * slope) @ self.matrix
            step = give * slope + root * np.linalg.lstsq(self.matrix.T * root, wanted)[0]
            longest = np.abs(step / root).max()
            filled = filled + step / (1 + longest)
            if longest < 0.05:
                break
        return filled


def _solved(
    costs: Floats,
    lower: Floats,
    upper: Floats,
    matrix: object,
    least: Floats,
    most: Floats | None = None,
) -> tuple[Floats, Floats] | None:
    """A linear program's solution and its rows' prices; None if it has no feasible point."""
    from jackgap.models.highs import Highs, Status, no_optimum

    most = least if most is None else most
    if not len(costs):
        return (costs, 0 * least) if least.max() < THIN and most.min() > -THIN else None
    highs = Highs()
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.addVars(len(costs), lower, upper)
    highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
    highs.add_rows(least, most, matrix)
    status, _ = highs.solve_linear()
    if status == Status.kInfeasible:
        return None
    if status != Status.kOptimal:
        raise no_optimum(status)
    solution = highs.getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)
