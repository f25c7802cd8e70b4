"""The built-in newsvendor problem: order before demand is known, and sell what is demanded."""

import math

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, SolveError
from jackgap.models.base import Optimum
from jackgap.models.interface import StochasticProgram

#: What a unit costs to order, and what it sells for.
COST, PRICE = 5.0, 15.0
#: The demand is uniform between 0 and this.
MAX_DEMAND = 10.0
#: The best order is this quantile of the demand.
CRITICAL_RATIO = 1 - COST / PRICE


class Newsvendor(StochasticProgram):
    """Maximise the expected profit. The SAA problem and the true one have closed-form solutions."""

    names = ("order",)
    maximise = is_convex = has_linear_cost = True
    tolerance = 1e-12
    dimension, why_no_gradients = 1, None
    description = (
        f"Newsvendor: buy at {COST:g}, sell at {PRICE:g}, demand uniform from 0 to "
        f"{MAX_DEMAND:g}. The objective is the profit.",
    )

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.from_uniform(rng.random((n, 1)))

    def from_uniform(self, uniforms: Floats) -> Floats:
        return MAX_DEMAND * uniforms

    def solve(self, sample: Floats) -> Optimum:
        rank = int(CRITICAL_RATIO * len(sample))
        order = np.partition(sample[:, 0], rank)[rank : rank + 1]
        return Optimum(self.mean_value(order, sample), order.copy())

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        return PRICE * np.minimum(sample[:, 0], x[0]) - COST * x[0]

    def gradients(self, x: Floats, sample: Floats) -> Floats:
        return PRICE * (sample > x[0]) - COST

    def solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        """Solve the problem in which a unit costs ``slope`` less."""
        rank = math.floor((CRITICAL_RATIO + slope[0] / PRICE) * len(sample))
        if rank >= len(sample):
            raise SolveError("the order is unbounded, since a unit costs nothing.")
        order = np.partition(sample[:, 0], rank)[rank : rank + 1] if rank >= 0 else np.zeros(1)
        return Optimum(self.mean_value(order, sample) + float(slope @ order), order.copy())

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        if x[0] < 0:
            raise InputError(f"the candidate breaks the constraint order >= 0: it is {x[0]:g}.")
        return x, []

    def exact_optimum(self) -> Optimum:
        order = np.array([CRITICAL_RATIO * MAX_DEMAND])
        return Optimum(self.exact_value(order), order)

    def exact_value(self, x: Floats) -> float:
        useful = min(float(x[0]), MAX_DEMAND)
        return PRICE * (useful - useful**2 / (2 * MAX_DEMAND)) - COST * float(x[0])

    def identity(self) -> object:
        return ["newsvendor", COST, PRICE, MAX_DEMAND]
