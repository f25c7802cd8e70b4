"""An interior-point method for the master problem of the multi-cut L-shaped method.

A step takes linear time in the number of cuts. The simplex method would take a pivot for each
scenario, and each pivot would visit them all. The iteration is that of `kernel.mehrotra`, run here
on NumPy. Its solution only guides the search: `master` proves its bounds by other means.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from jackgap.arrays import Floats, Indices
from jackgap.kernel.mehrotra import BREAKDOWN, Convergence, predictor_corrector
from jackgap.models.two_stage.decomposition.matrices import (
    Matrix,
    gram,
    saddle_point_solver,
    times_rows,
)

MAX_ITERATIONS = 400
#: The share of the way to the boundary that a step goes.
STEP_FRACTION = 0.99
#: The iterations that take such long steps. Among tens of thousands of cuts, they can leave a few
#: slacks so near zero that they block every later step.
LONG_STEPS = 20
#: The share of the way to the boundary in later iterations.
SHORT_STEP_FRACTION = 0.8
#: The relative regularisation that keeps the Newton system solvable.
RIDGE = 1e-14
#: The share of the starting point's primal infeasibility that may be left.
FEASIBILITY_TOLERANCE = 1e-11


@dataclass(frozen=True)
class PiecewiseLinear:
    """Minimise ``cost . d`` plus a weighted sum of maxima of cuts, under linear constraints.

    Each group adds its weight times the highest of its cuts ``levels + slopes d``. A group's cuts
    are consecutive, and its highest level is 0. The constraints are ``rows d >= lower`` and
    ``equations d = targets``, and keep d within about 1 of 0.
    """

    cost: Floats
    slopes: Matrix
    levels: Floats
    groups: Indices
    weights: Floats
    rows: Matrix
    lower: Floats
    equations: Matrix
    targets: Floats

    @cached_property
    def starts(self) -> Indices:
        """The index of each group's first cut, and then the number of cuts."""
        return np.searchsorted(self.groups, np.arange(len(self.weights) + 1))

    def group_sums(self, numbers: Floats) -> Floats:
        return np.bincount(self.groups, numbers, len(self.weights)).astype(float, copy=False)

    def value(self, d: Floats) -> float:
        highest = np.maximum.reduceat(self.levels + self.slopes @ d, self.starts[:-1])
        return float(self.cost @ d + self.weights @ highest)


class PiecewiseLinearSolution(NamedTuple):
    """An approximate minimiser ``d``, with its value and the cuts' duals."""

    d: Floats
    value: float
    #: How far the value may be above the minimum.
    gap: float
    #: Each cut's share in its group, in a convex combination that bounds the function from below.
    shares: Floats


def minimise(
    problem: PiecewiseLinear, gap: float, share_of_gain: float
) -> PiecewiseLinearSolution | None:
    """Minimise to within the larger of ``gap`` and that share of the gain over d = 0.

    Returns None if the method fails.
    """
    s = _Iterate(problem, gap, share_of_gain)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        if not np.isnan(value := _iterate(len(s.slacks), s)):
            duals = s.duals[: len(problem.levels)]
            shares = duals / problem.group_sums(duals)[problem.groups]
            return PiecewiseLinearSolution(s.d, value, s.error, shares)
    return None


class _Iterate:
    """The primal-dual iterate, and the steps that `predictor_corrector` takes on it.

    The slacks and their duals list the cuts first, and then the inequality rows.
    """

    def __init__(self, p: PiecewiseLinear, gap: float, share_of_gain: float) -> None:
        self._problem, self._tolerance, self._share_of_gain = p, gap, share_of_gain
        sizes = p.weights * p.group_sums(abs(p.slopes).sum(axis=1)) / np.diff(p.starts)
        product = 0.1 * sizes.mean() if len(sizes) else 0.0
        slacks = (np.maximum(0.1 * sizes, product) / p.weights)[p.groups] - p.levels
        duals = (p.weights / p.group_sums(1 / slacks))[p.groups] / slacks
        row_product = max(np.abs(p.cost + duals @ p.slopes).mean(), product, 1e-30)
        room = np.maximum(-p.lower, 0.3)
        self.d, self._free_duals = np.zeros(len(p.cost)), np.zeros(len(p.targets))
        self.slacks, self.duals = np.append(slacks, room), np.append(duals, row_product / room)
        # Measured residuals would stall at their rounding error. These follow from the steps.
        self._primal_error, self._dual_error = 1.0, np.abs(self._dual_residual()).sum()

    def _dual_residual(self) -> Floats:
        p = self._problem
        of_cuts, of_rows = np.split(self.duals, [len(p.levels)])
        return p.cost + of_cuts @ p.slopes - of_rows @ p.rows - self._free_duals @ p.equations

    def test_convergence(self, _iteration: int) -> Convergence:
        value, gap = self._problem.value(self.d), np.float64(self.slacks @ self.duals)
        self.error = gap + self._dual_error
        if not np.isfinite(value + self.error):
            return BREAKDOWN
        is_close = bool(self.error <= max(self._tolerance, -self._share_of_gain * value))
        return Convergence(is_close and self._primal_error <= FEASIBILITY_TOLERANCE, value, gap, 0)

    def factorise(self, _iteration: int) -> None:
        """Form the Newton system, reduced to d and the duals of the equations."""
        p, count, self._ratios = self._problem, len(self._problem.levels), self.duals / self.slacks
        of_cuts, of_rows = np.split(self._ratios, [count])
        self._totals = p.group_sums(of_cuts)
        mixing = of_cuts / self._totals[p.groups], np.arange(count), p.starts
        self._means = csr_array(mixing, shape=(len(p.weights), count)) @ p.slopes
        rows = times_rows(p.rows, np.sqrt(of_rows))
        if issparse(p.slopes):
            parts = (
                times_rows(p.slopes, np.sqrt(of_cuts)),
                times_rows(self._means, np.sqrt(self._totals)),
            )
            hessian = gram(parts[0]) - gram(parts[1]) + gram(rows)
        else:
            # Measured from their group's mean, large ratios do not cancel each other.
            cuts = self._means[p.groups]
            cuts -= p.slopes
            cuts *= np.sqrt(of_cuts)[:, None]
            hessian = cuts.T @ cuts + rows.T @ rows
        self._solve = saddle_point_solver(hessian, p.equations, RIDGE)
        self._row_residual = p.rows @ self.d - p.lower - self.slacks[count:]
        self._residual = self._dual_residual()

    def find_direction(self, target: float, second_order: float) -> tuple[float, float]:
        """Solve the Newton system, and return the primal and dual ratio tests."""
        p, count, changes = self._problem, len(self._problem.levels), -self.duals
        # The duals move by these changes, less their ratios times the steps of the slacks.
        if second_order:
            changes += (target - self._slack_step * self._dual_step) / self.slacks
        (of_cuts, of_rows), ratios = np.split(changes, [count]), np.split(self._ratios, [count])
        lifts = (p.group_sums(of_cuts + self.duals[:count]) - p.weights) / self._totals
        rhs = (of_rows - ratios[1] * self._row_residual) @ p.rows - self._residual
        rhs -= (of_cuts - ratios[0] * lifts[p.groups]) @ p.slopes
        solution = self._solve(np.append(rhs, p.targets - p.equations @ self.d))
        self._step, self._free_step = step, _ = np.split(solution, [len(p.cost)])
        of_cuts = (lifts + self._means @ step)[p.groups] - p.slopes @ step
        self._slack_step: Floats = np.append(of_cuts, p.rows @ step + self._row_residual)
        self._dual_step: Floats = changes - self._ratios * self._slack_step
        primal, dual = -self._slack_step / self.slacks, -self._dual_step / self.duals
        return max(1.0, primal.max()), max(1.0, dual.max())

    def complementarity(self, primal: float, dual: float) -> float:
        slacks = self.slacks + primal * self._slack_step
        return np.float64(slacks @ (self.duals + dual * self._dual_step))

    def step_lengths(self, primal: float, dual: float, iteration: int) -> tuple[float, float]:
        fraction = STEP_FRACTION if iteration < LONG_STEPS else SHORT_STEP_FRACTION
        return fraction * (1 / primal), fraction * (1 / dual)

    def advance(self, primal: float, dual: float) -> None:
        self.d += primal * self._step
        self.slacks += primal * self._slack_step
        self.duals += dual * self._dual_step
        self._free_duals -= dual * self._free_step
        self._primal_error *= 1 - primal
        self._dual_error *= 1 - dual


_iterate = predictor_corrector(
    *(_Iterate.test_convergence, _Iterate.factorise, _Iterate.find_direction),
    *(_Iterate.complementarity, _Iterate.step_lengths, _Iterate.advance),
    max_iterations=MAX_ITERATIONS,
    power=2,
)
