"""An investment mandate: which portfolios are feasible, and what holding or reaching one costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, SolveError, listed
from jackgap.kernel.mandate.layout import StandardForm
from jackgap.kernel.portfolio.ctypes_solver import PortfolioSolver
from jackgap.kernel.portfolio.layout import CVAR, ObjectiveForm
from jackgap.models.portfolio.constraints import WeightConstraint
from jackgap.models.portfolio.polytope import TOO_TIGHT, Polytope
from jackgap.models.portfolio.weights import EXPORT_ERROR, ROUNDING_ERROR, Bounds
from jackgap.precision import last_digit

#: A constraint with no more slack than this binds.
BINDING = 1e-6
#: The largest move of a candidate's weight, to meet a constraint, that rounding can excuse.
MAX_REPAIR = 0.003
#: A smaller violation of a constraint counts as none.
FEASIBILITY_TOLERANCE = 1e-12
#: In the search for a conflict, this bound stands for none.
UNBOUNDED = 1e3


@dataclass(frozen=True)
class Mandate:
    """The bounds and constraints on the weights, the penalty and the trading cost.

    The penalty is ``penalty * |x - target|^2``, and the trading cost is ``cost`` times the
    turnover. With a cost, the first constraint is the one on turnover, even if it has no maximum.
    """

    bounds: Bounds
    target: Floats
    penalty: float
    constraints: Sequence[WeightConstraint] = ()
    cost: float = 0.0

    def __post_init__(self) -> None:
        if self.constraints:
            if self._polytope.is_empty:
                raise InputError(self._describe_conflict())
            # Cached now, it is pickled with the model, so all workers start from the same point.
            vars(self)["standard_form"] = self._polytope.standard_form()

    @cached_property
    def _polytope(self) -> Polytope:
        return Polytope.build(self.bounds.lower, self.bounds.upper, self.constraints)

    @cached_property
    def standard_form(self) -> StandardForm:
        """The constraints as the compiled interior-point solvers take them."""
        return self._polytope.standard_form()

    def _describe_conflict(self) -> str:
        """Name an irreducible infeasible set of constraints and bounds, by a deletion filter."""
        lower, upper = self.bounds.lower, self.bounds.upper
        floor = "--min-weight" if lower.any() else "no short positions (--min-weight 0)"
        kept: list[Any] = [floor, "--max-weight", *self.constraints]

        def is_empty(items: list[Any]) -> bool:
            words = [item for item in items if isinstance(item, str)]
            least = lower if floor in words else np.full(len(lower), -UNBOUNDED)
            # Without short positions, 1 is no cap of the user's.
            most = np.where((upper == 1) & (lower.min() >= 0), np.inf, upper)
            most = most if "--max-weight" in words else most + np.inf
            return Polytope.build(least, most, items[len(words) :]).is_empty

        for item in list(kept):
            rest = [other for other in kept if other is not item]
            kept = rest if is_empty(rest) else kept
        names = [item if isinstance(item, str) else item.text for item in reversed(kept)]
        if len(names) == 1:
            return f"no weights that sum to 1 meet {names[0]}. Change it."
        return f"no portfolio meets all of these: {'; '.join(names)}. Loosen one of them."

    def solver(self, form: ObjectiveForm, *, penalty: float | None = None) -> PortfolioSolver:
        """Return a compiled solver for an objective under this mandate, or with another penalty."""
        is_general = self.constraints or form.kind == CVAR
        packed = self.standard_form.pack(len(self.target)) if is_general else None
        penalty = self.penalty if penalty is None else penalty
        bounds = self.bounds.lower, self.bounds.upper
        return PortfolioSolver(form, penalty, self.target, *bounds, packed, self.cost)

    def identity(self) -> list[object]:
        """Return what the store's fingerprint hashes. Its format must not change."""
        parts = [self.target.round(14), self.penalty, self.bounds.lower, self.bounds.upper]
        rows = [[c.vector.round(14), c.least, c.most, c.is_distance] for c in self.constraints]
        return [*parts, rows, self.cost] if rows else parts

    # What a portfolio costs

    def target_penalty(self, x: Floats) -> float:
        """Return the penalty for leaving the target, which is taken from the objective."""
        return self.penalty * float(np.sum((x - self.target) ** 2))

    def penalty_gradient(self, x: Floats) -> Floats:
        return 2 * self.penalty * (x - self.target)

    def trading_cost(self, x: Floats) -> float:
        """Return what trading to ``x`` costs, which is taken from the gross return."""
        return self.cost * self.constraints[0].measure(x) if self.cost else 0.0

    # Feasibility

    def _fillings(self, x: Floats) -> Floats:
        """Express the weights ``x`` as the amounts by which the polytope's segments are filled."""
        return self._polytope.fillings(np.append(x, [c.measure(x) for c in self.constraints]))

    def repair(self, x: Floats) -> Floats:
        """Project a nearly feasible point onto the feasible set, avoiding new holdings."""
        x = self.bounds.repair(x)
        if all(c.violation(x) <= FEASIBILITY_TOLERANCE for c in self.constraints):
            return x
        polytope = self._polytope
        costs = np.append(np.where(x, 1.0, 10.0), np.zeros(len(self.constraints)))[polytope.owners]
        if (filled := polytope.nearest(self._fillings(x), costs)) is None:
            raise SolveError(TOO_TIGHT)
        moves = polytope.point(filled) - polytope.point(self._fillings(x))
        return np.clip(x + moves[: len(x)], self.bounds.lower, self.bounds.upper)

    def snap(self, x: Floats, tolerance: float = ROUNDING_ERROR) -> Floats:
        """Snap weights to the bounds and holdings that they nearly meet, and repair the rest.

        An interior-point method never quite reaches those.
        """
        if not self.constraints:
            return self.bounds.snap(x)
        holdings = [c.vector for c in self.constraints if c.is_distance]
        is_free = np.ones(len(x), dtype=bool)
        for kink in (self.bounds.lower, self.bounds.upper, *holdings):
            is_near = np.abs(x - kink) < tolerance
            x, is_free = np.where(is_near, kink, x), is_free & ~is_near
        return self.repair(x + is_free * (1 - x.sum()) / max(is_free.sum(), 1))

    def check_candidate(self, x: Floats) -> tuple[Floats, list[str]]:
        """Repair the rounding of a user's candidate, with a note for each repair, or refuse it."""
        digit = last_digit(x / 100 if x.sum() > 50 else x)
        x, notes = self.bounds.check_candidate(x)
        if not self.constraints:
            return x, notes
        repaired = self.repair(x)
        broken = [c for c in self.constraints if c.violation(x) > ROUNDING_ERROR]
        violations = "; and ".join(
            f"{c.text} by {c.violation(x) * c.unit:.3g}, with {c.measure(x) * c.unit:.6g}"
            for c in broken
        )
        # Weights with two decimals are taken to be meant as they are.
        rounding = 0.5 * digit * np.count_nonzero(x) * (digit < 0.01)
        if (moved := np.abs(repaired - x).max()) > min(2 * EXPORT_ERROR + rounding, MAX_REPAIR):
            raise InputError(
                f"the candidate breaks {violations or 'a constraint'}. Change it, or the mandate."
            )
        if broken:
            notes.append(
                f"The candidate breaks {violations}. That is taken as rounding, and its weights "
                f"were moved by up to {moved:.1g}."
            )
        return repaired, notes

    @property
    def _user_bounds(self) -> list[tuple[str, Floats, np.ndarray]]:
        """Each kind of bound: its flag, its values, and the assets for which it was given."""
        lower, upper = self.bounds.lower, self.bounds.upper
        is_capped = np.isfinite(upper) if self.bounds.allows_shorts else upper < 1
        return [("--min-weight", lower, lower != 0), ("--max-weight", upper, is_capped)]

    @property
    def has_constraints(self) -> bool:
        """Whether the mandate forbids anything but short positions."""
        has_ends = any(np.isfinite([c.least, c.most]).any() for c in self.constraints)
        return has_ends or any(is_set.any() for _, _, is_set in self._user_bounds)

    def binding(self, x: Floats) -> list[str]:
        """Describe each constraint and bound that binds at ``x``."""
        texts = [c.text for c in self.constraints if c.violation(x) > -BINDING]
        for flag, bounds, is_set in self._user_bounds:
            if assets := np.flatnonzero(is_set & (np.abs(x - bounds) < BINDING)).tolist():
                texts.append(f"{flag} for {listed([self.bounds.names[k] for k in assets], 15)}")
        return texts

    # Ruin

    def may_be_short(self) -> np.ndarray:
        """For each asset, whether some feasible portfolio is short in it."""
        may = self.bounds.lower < 0
        if not (self.constraints and may.any()):
            return may
        polytope = self._polytope
        filled, variables = np.zeros(len(polytope.length)), np.eye(len(polytope.base))
        for k in np.flatnonzero(may):
            lowest = polytope.base[k] - polytope.optimality_bound(filled, -variables[k])
            may[k] = lowest < -ROUNDING_ERROR
        return may

    def may_be_ruined(self, table: Floats) -> bool:
        """Whether a portfolio might lose everything in one of these periods. Only False is sure."""
        shorts = [
            (c.most - 1) / 2 for c in self.constraints if c.is_distance and not c.vector.any()
        ]
        short = min([-np.minimum(self.bounds.lower, 0).sum(), *shorts])
        bounds = self.bounds.lower, self.bounds.upper
        cost = self.cost * self.constraints[0].extent(*bounds)[1] if self.cost else 0
        return bool((table.min(axis=1) - short * np.ptp(table, axis=1)).min() <= cost)

    def may_survive(self, table: Floats) -> bool:
        """Whether some portfolio keeps a little wealth in all of these periods."""
        rows = np.zeros((len(table), len(self._polytope.base) + 1))
        rows[:, : table.shape[1]], rows[:, table.shape[1]] = table, -self.cost
        return self._polytope.is_feasible(rows[:, :-1], ROUNDING_ERROR)

    # For a general solver

    def optimality_bound(
        self, x: Floats, gradient: Floats, marginal_utility: float, duals: Floats | None = None
    ) -> float:
        """Bound what any feasible portfolio gains over ``x``, under a concave objective.

        ``gradient`` is the objective's in the weights, and ``marginal_utility`` its slope in a sure
        return.
        """
        if not self.constraints:
            return self.bounds.optimality_bound(x, gradient, self.penalty)
        slopes = np.append(gradient, np.zeros(len(self.constraints)))
        slopes[len(x)] = -self.cost * marginal_utility
        if not len(self._polytope.length):
            return 0.0
        return self._polytope.optimality_bound(self._fillings(x), slopes, duals)

    def cvxpy_constraints(self, x: Any) -> tuple[Any, list[Any]]:
        """Return the trading cost and the constraints for the cvxpy variable ``x``.

        If the mandate has more than bounds, the first constraint's duals serve `optimality_bound`.
        """
        import cvxpy as cp

        lower, upper, polytope = self.bounds.lower, self.bounds.upper, self._polytope
        if not self.constraints:
            is_capped = bool((upper < 1).any() or self.bounds.allows_shorts)
            return 0.0, [cp.sum(x) == 1, x >= lower, *[x <= self.bounds.reach] * is_capped]
        if not len(polytope.length):
            return self.trading_cost(only := polytope.base[: len(lower)]), [x == only]
        filled = cp.Variable(len(polytope.length))
        membership = np.arange(len(polytope.base))[:, None] == polytope.owners
        point = polytope.base + membership @ filled
        rows = polytope.matrix.T @ filled == polytope.rhs
        box = filled >= 0, filled <= polytope.length
        return self.cost * point[len(lower)], [rows, *box, x == point[: len(lower)]]

    def cvxpy_problem(self, x: Any, objective: Any, constraints: list[Any]) -> Any:
        """Return the cvxpy problem that maximises ``objective`` less the penalty."""
        import cvxpy as cp

        if self.penalty:
            objective = objective - self.penalty * cp.sum_squares(x - self.target)
        return cp.Problem(cp.Maximize(objective), constraints)
