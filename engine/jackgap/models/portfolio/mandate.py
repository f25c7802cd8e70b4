"""What an investor may hold, and what holding it costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, SolveError, listed
from jackgap.kernel.mandate.layout import StandardForm
from jackgap.kernel.portfolio.binding import PortfolioSolver
from jackgap.kernel.portfolio.layout import CVAR, ObjectiveForm
from jackgap.models.portfolio.limits import Limit
from jackgap.models.portfolio.polytope import Polytope
from jackgap.models.portfolio.weights import NOISE, ROUNDING_ERROR, Bounds
from jackgap.precision import last_digit

#: A limit with no more room than this binds.
BINDING = 1e-6
#: No rounding excuses a larger move of a weight to meet a limit. A breach below the second is none.
MOST_MOVE, NO_BREACH = 0.003, 1e-12
#: In the search for a conflict, this bound stands for none.
UNBOUNDED = 1e3


@dataclass(frozen=True)
class Mandate:
    """If trading has a ``cost``, the first limit is that on turnover, even one without an end."""

    bounds: Bounds
    target: Floats
    penalty: float
    limits: Sequence[Limit] = ()
    cost: float = 0.0

    def __post_init__(self) -> None:
        if self.limits and self._polytope.is_empty:
            raise InputError(self._conflict())
        if self.limits:
            # It travels with the model, so that every worker starts from the very same point.
            vars(self)["region"] = self._polytope.region()

    @cached_property
    def _polytope(self) -> Polytope:
        return Polytope.of(self.bounds.lower, self.bounds.upper, self.limits)

    @cached_property
    def region(self) -> StandardForm:
        return self._polytope.region()

    def _conflict(self) -> str:
        """Drop each limit and bound in turn, unless that makes the rest feasible."""
        lower, upper = self.bounds.lower, self.bounds.upper
        floor = "--min-weight" if lower.any() else "no short positions (--min-weight 0)"
        kept: list[Any] = [floor, "--max-weight", *self.limits]

        def is_empty(items: list[Any]) -> bool:
            words = [item for item in items if isinstance(item, str)]
            least = lower if floor in words else np.full(len(lower), -UNBOUNDED)
            # Without short positions, 1 is no cap of the user's.
            most = np.where((upper == 1) & (lower.min() >= 0), np.inf, upper)
            most = most if "--max-weight" in words else most + np.inf
            return Polytope.of(least, most, items[len(words) :]).is_empty

        for item in list(kept):
            rest = [own for own in kept if own is not item]
            kept = rest if is_empty(rest) else kept
        names = [item if isinstance(item, str) else item.text for item in reversed(kept)]
        if len(names) == 1:
            return f"no weights that sum to 1 meet {names[0]}. Change it."
        return f"no portfolio meets all of these: {'; '.join(names)}. Loosen one of them."

    def solver(self, form: ObjectiveForm, *, penalty: float | None = None) -> PortfolioSolver:
        region = self.region.pack(len(self.target)) if self.limits or form.kind == CVAR else None
        bounds = self.bounds.lower, self.bounds.upper
        return PortfolioSolver(
            form,
            self.penalty if penalty is None else penalty,
            self.target,
            *bounds,
            region,
            self.cost,
        )

    def identity(self) -> list[object]:
        """Part of the store's format, which has no more than the first four without limits."""
        own = [self.target.round(14), self.penalty, self.bounds.lower, self.bounds.upper]
        limits = [
            [own.vector.round(14), own.least, own.most, own.is_distance] for own in self.limits
        ]
        return [*own, limits, self.cost] if limits else own

    # What a portfolio costs

    def deviation(self, x: Floats) -> float:
        """The penalty, which is taken from the objective."""
        return self.penalty * float(np.sum((x - self.target) ** 2))

    def deviation_gradient(self, x: Floats) -> Floats:
        return 2 * self.penalty * (x - self.target)

    def charge(self, x: Floats) -> float:
        """What trading to ``x`` costs, which is taken from the gross return."""
        return self.cost * self.limits[0].measure(x) if self.cost else 0.0

    # Feasibility

    def _fillings(self, x: Floats) -> Floats:
        return self._polytope.fillings(np.append(x, [limit.measure(x) for limit in self.limits]))

    def mended(self, x: Floats) -> Floats:
        """A feasible point close to a nearly feasible one, with no new holding if it can."""
        x = self.bounds.mended(x)
        if all(limit.breach(x) <= NO_BREACH for limit in self.limits):
            return x
        polytope = self._polytope
        prices = np.append(np.where(x, 1.0, 10.0), np.zeros(len(self.limits)))[polytope.owners]
        if (filled := polytope.nearest(self._fillings(x), prices)) is None:
            raise SolveError("the mandate leaves too little room to be solved. Loosen a limit.")
        moves = polytope.point(filled) - polytope.point(self._fillings(x))
        return np.clip(x + moves[: len(x)], self.bounds.lower, self.bounds.upper)

    def swept(self, x: Floats, dust: float = ROUNDING_ERROR) -> Floats:
        """Without the dust that an interior point method leaves beside bounds and holdings."""
        if not self.limits:
            return self.bounds.swept(x)
        kinks = [
            self.bounds.lower,
            self.bounds.upper,
            *(own.vector for own in self.limits if own.is_distance),
        ]
        is_free = np.ones(len(x), dtype=bool)
        for kink in kinks:
            is_near = np.abs(x - kink) < dust
            x, is_free = np.where(is_near, kink, x), is_free & ~is_near
        return self.mended(x + is_free * (1 - x.sum()) / max(is_free.sum(), 1))

    def admitted(self, x: Floats) -> tuple[Floats, list[str]]:
        """A user's candidate with its rounding mended, and a sentence for each mend."""
        digit = last_digit(x / 100 if x.sum() > 50 else x)
        x, mends = self.bounds.admitted(x, "candidate")
        if not self.limits:
            return x, mends
        mended, broken = (
            self.mended(x),
            [own for own in self.limits if own.breach(x) > ROUNDING_ERROR],
        )
        told = "; and ".join(
            f"{own.text} by {own.breach(x) * own.unit:.3g}, with {own.measure(x) * own.unit:.6g}"
            for own in broken
        )
        # Weights with two decimals are taken to be meant as they are.
        rounding = 0.5 * digit * np.count_nonzero(x) * (digit < 0.01)
        if (moved := np.abs(mended - x).max()) > min(2 * NOISE + rounding, MOST_MOVE):
            raise InputError(
                f"the candidate breaks {told or 'a limit'}. Change it, or the mandate."
            )
        if broken:
            mends.append(
                f"The candidate breaks {told}. That is taken as rounding, and its weights were "
                f"moved by up to {moved:.1g}."
            )
        return mended, mends

    @property
    def _bounds_set(self) -> list[tuple[str, Floats, np.ndarray]]:
        lower, upper = self.bounds.lower, self.bounds.upper
        is_capped = np.isfinite(upper) if self.bounds.allows_shorts else upper < 1
        return [("--min-weight", lower, lower != 0), ("--max-weight", upper, is_capped)]

    @property
    def has_constraints(self) -> bool:
        """Beyond holding nothing short."""
        has_ends = any(np.isfinite([limit.least, limit.most]).any() for limit in self.limits)
        return has_ends or any(is_set.any() for _, _, is_set in self._bounds_set)

    def binding(self, x: Floats) -> list[str]:
        found = [limit.text for limit in self.limits if limit.breach(x) > -BINDING]
        for flag, bounds, is_set in self._bounds_set:
            if assets := np.flatnonzero(is_set & (np.abs(x - bounds) < BINDING)).tolist():
                found.append(f"{flag} for {listed([self.bounds.names[k] for k in assets], 15)}")
        return found

    # Ruin

    def may_be_short(self) -> np.ndarray:
        """For each asset. Limits may forbid what its bound allows."""
        may = self.bounds.lower < 0
        if not (self.limits and may.any()):
            return may
        filled, variables = (
            np.zeros(len(self._polytope.length)),
            np.eye(len(self._polytope.base)),
        )
        for k in np.flatnonzero(may):
            may[k] = (
                self._polytope.base[k] - self._polytope.most_gain(filled, -variables[k])
                < -ROUNDING_ERROR
            )
        return may

    def may_lose_all(self, table: Floats) -> bool:
        """False only if no portfolio does in any of these periods."""
        shorts = [
            (own.most - 1) / 2 for own in self.limits if own.is_distance and not own.vector.any()
        ]
        short = min([-np.minimum(self.bounds.lower, 0).sum(), *shorts])
        charge = (
            self.cost * self.limits[0].extent(self.bounds.lower, self.bounds.upper)[1]
            if self.cost
            else 0
        )
        return bool((table.min(axis=1) - short * np.ptp(table, axis=1)).min() <= charge)

    def may_survive(self, table: Floats) -> bool:
        """Whether some portfolio keeps a little wealth in all of these periods."""
        rows = np.zeros((len(table), len(self._polytope.base) + 1))
        rows[:, : table.shape[1]], rows[:, table.shape[1]] = table, -self.cost
        return self._polytope.reaches(rows[:, :-1], ROUNDING_ERROR)

    # For a general solver

    def certificate(
        self, x: Floats, gradient: Floats, worth: float, prices: Floats | None = None
    ) -> float:
        """No feasible portfolio beats ``x`` by more, under a concave objective.

        ``gradient`` is that objective's, and ``worth`` its slope in a sure return.
        """
        if not self.limits:
            return self.bounds.certificate(x, gradient, self.penalty)
        slopes = np.append(gradient, np.zeros(len(self.limits)))
        slopes[len(x)] = -self.cost * worth
        polytope = self._polytope
        return (
            polytope.most_gain(self._fillings(x), slopes, prices) if len(polytope.length) else 0.0
        )

    def program(self, x: Any) -> tuple[Any, list[Any]]:
        """For cvxpy's weights ``x``: what trading costs, and the constraints.

        With limits, the duals of the first are prices for `certificate`.
        """
        import cvxpy as cp

        lower, upper, polytope = self.bounds.lower, self.bounds.upper, self._polytope
        if not self.limits:
            is_capped = bool((upper < 1).any() or self.bounds.allows_shorts)
            return 0.0, [cp.sum(x) == 1, x >= lower, *[x <= self.bounds.reach] * is_capped]
        if not len(polytope.length):
            return self.charge(only := polytope.base[: len(lower)]), [x == only]
        filled = cp.Variable(len(polytope.length))
        point = (
            polytope.base
            + (np.arange(len(polytope.base))[:, None] == polytope.owners) @ filled
        )
        rows = polytope.matrix.T @ filled == polytope.bound
        constraints = [
            rows,
            filled >= 0,
            filled <= polytope.length,
            x == point[: len(lower)],
        ]
        return self.cost * point[len(lower)], constraints

    def problem(self, x: Any, objective: Any, constraints: list[Any]) -> Any:
        """The cvxpy problem that maximises ``objective`` less the penalty."""
        import cvxpy as cp

        if self.penalty:
            objective = objective - self.penalty * cp.sum_squares(x - self.target)
        return cp.Problem(cp.Maximize(objective), constraints)
