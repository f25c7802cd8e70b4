"""An interior point method for a sum of maxima of planes. Each step is linear in their number.

The simplex method would take a pivot for each scenario, and each pivot would visit them all. What
is found here only guides the search: `master` proves its bounds by other means.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jackgap.arrays import Floats, Indices

MAX_STEPS = 400
#: The share of the way to the boundary that a step goes, and what keeps its equations solvable.
STRIDE, RIDGE = 0.99, 1e-14
#: Among tens of thousands of planes, such strides can leave a few so near the boundary that they
#: block every later step. So after this many steps, the stride is shorter.
BOLD_STEPS, SHORT_STRIDE = 20, 0.8
#: The share of the first breach of the constraints that may be left.
LEFT = 1e-11


@dataclass(frozen=True)
class Kinked:
    """min ``cost . d`` plus, for each group, its weight times its highest ``levels + slopes d``.

    The constraints are ``rows d >= limits`` and ``equations d = targets``, and keep d within about
    1 of 0. A group's planes lie together, and the highest level of each is 0.
    """

    cost: Floats
    slopes: Floats
    levels: Floats
    groups: Indices
    weights: Floats
    rows: Floats
    limits: Floats
    equations: Floats
    targets: Floats

    @cached_property
    def starts(self) -> Indices:
        return np.searchsorted(self.groups, np.arange(len(self.weights) + 1))

    def sums(self, numbers: Floats) -> Floats:
        return np.bincount(self.groups, numbers, len(self.weights)).astype(float, copy=False)

    def value(self, d: Floats) -> float:
        highest = np.maximum.reduceat(self.levels + self.slopes @ d, self.starts[:-1])
        return float(self.cost @ d + self.weights @ highest)


class Point(NamedTuple):
    """Or a step from one. The slacks and their prices list the planes, then the rows."""

    d: Floats
    slacks: Floats
    prices: Floats
    free_prices: Floats


class Answer(NamedTuple):
    d: Floats
    value: float
    #: How far the value may be above the least.
    gap: float
    #: Each plane's share in its group, in a mixture that bounds the function from below.
    shares: Floats


def minimise(problem: Kinked, gap: float, share_of_gain: float) -> Answer | None:
    """To within the larger of ``gap`` and that share of the gain over d = 0. None if it fails."""
    point = _start(problem)
    # Measured residuals would stall at their rounding error. These follow from the steps.
    primal_left, dual_left = 1.0, np.abs(_dual_residual(problem, point)).sum()
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for count in range(MAX_STEPS):
            value, left = problem.value(point.d), point.slacks @ point.prices + dual_left
            if not np.isfinite(value + left):
                return None
            if primal_left <= LEFT and left <= max(gap, -share_of_gain * value):
                prices = point.prices[: len(problem.levels)]
                return Answer(point.d, value, left, prices / problem.sums(prices)[problem.groups])
            step = _Newton(problem, point).step()
            stride = STRIDE if count < BOLD_STEPS else SHORT_STRIDE
            primal, dual = (stride * reach for reach in _reaches(point, step))
            point = Point(
                *(
                    a + s * b
                    for a, b, s in zip(point, step, (primal, primal, dual, dual), strict=True)
                )
            )
            primal_left, dual_left = primal_left * (1 - primal), dual_left * (1 - dual)
    return None


def _start(problem: Kinked) -> Point:
    p, counts = problem, np.diff(problem.starts)
    sizes = p.weights * p.sums(np.abs(p.slopes).sum(axis=1)) / counts
    product = 0.1 * sizes.mean() if len(sizes) else 0.0
    slacks = (np.maximum(0.1 * sizes, product) / p.weights)[p.groups] - p.levels
    prices = (p.weights / p.sums(1 / slacks))[p.groups] / slacks
    pull = max(np.abs(p.cost + prices @ p.slopes).mean(), product, 1e-30)
    room = np.maximum(-p.limits, 0.3)
    zeros = np.zeros(len(p.cost)), np.zeros(len(p.targets))
    return Point(zeros[0], np.append(slacks, room), np.append(prices, pull / room), zeros[1])


def _dual_residual(p: Kinked, point: Point) -> Floats:
    of_planes, of_rows = np.split(point.prices, [len(p.levels)])
    return p.cost + of_planes @ p.slopes - of_rows @ p.rows - point.free_prices @ p.equations


def _reaches(point: Point, step: Point) -> tuple[float, float]:
    """How much of the step the slacks, and the prices, can take before one is 0."""
    primal, dual = (-step.slacks / point.slacks).max(), (-step.prices / point.prices).max()
    return 1 / max(1.0, primal), 1 / max(1.0, dual)


class _Newton:
    """Newton's equations at a point, reduced to d and the prices of the equations."""

    def __init__(self, problem: Kinked, point: Point) -> None:
        p, count = problem, len(problem.levels)
        self._problem, self._point, self._ratios = p, point, point.prices / point.slacks
        own, of_rows = np.split(self._ratios, [count])
        self._totals = p.sums(own)
        mixing = own / self._totals[p.groups], np.arange(count), p.starts
        self._means = csr_array(mixing, shape=(len(p.weights), count)) @ p.slopes
        # Measured from their group's mean, large ratios do not cancel each other.
        planes = self._means[p.groups]
        planes -= p.slopes
        planes *= np.sqrt(own)[:, None]
        rows = p.rows * np.sqrt(of_rows)[:, None]
        bends = planes.T @ planes + rows.T @ rows
        np.fill_diagonal(bends, bends.diagonal() * (1 + RIDGE))
        corner = np.diag(-RIDGE * (p.equations**2 @ (1 / bends.diagonal())))
        self._matrix = np.block([[bends, p.equations.T], [p.equations, corner]])
        self._breach = p.rows @ point.d - p.limits - point.slacks[count:]
        self._residual = _dual_residual(p, point)

    def step(self) -> Point:
        """Mehrotra's predictor and corrector."""
        _, slacks, prices, _ = self._point
        trial = self._towards(-prices)
        primal, dual = _reaches(self._point, trial)
        reached = (slacks + primal * trial.slacks) @ (prices + dual * trial.prices)
        product = reached**2 / (slacks @ prices) / len(slacks)
        return self._towards((product - trial.slacks * trial.prices) / slacks - prices)

    def _towards(self, changes: Floats) -> Point:
        """The step in which the prices change by ``changes``, less ratios times the slacks'."""
        p, point, count = self._problem, self._point, len(self._problem.levels)
        (own, of_rows), ratios = np.split(changes, [count]), np.split(self._ratios, [count])
        lifts = (p.sums(own + point.prices[:count]) - p.weights) / self._totals
        wanted = (of_rows - ratios[1] * self._breach) @ p.rows - self._residual
        wanted -= (own - ratios[0] * lifts[p.groups]) @ p.slopes
        solved = np.linalg.solve(self._matrix, np.append(wanted, p.targets - p.equations @ point.d))
        d, free_prices = np.split(solved, [len(p.cost)])
        of_planes = (lifts + self._means @ d)[p.groups] - p.slopes @ d
        slacks = np.append(of_planes, p.rows @ d + self._breach)
        return Point(d, slacks, changes - self._ratios * slacks, -free_prices)
