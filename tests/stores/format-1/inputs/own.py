"""Models as users write them. Their text is part of what the stores' fingerprints hash."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import stats
from tariff import penalty

import jackgap

SETTINGS = {"scale": 2.0, "level": 0.75}
DEMAND = stats.gamma(3, scale=2)


class Quantile(jackgap.Model):
    """Its instance and its methods share one dictionary."""

    names, maximise, tolerance, dimension = ("x",), False, 1e-12, 1

    def __init__(self, settings):
        self.settings = settings

    def sample(self, rng, n):
        return rng.exponential(SETTINGS["scale"], size=n)

    def from_uniform(self, uniforms):
        return -SETTINGS["scale"] * np.log1p(-uniforms[:, 0])

    def solve(self, sample):
        x = np.quantile(sample, [self.settings["level"]], method="inverted_cdf")
        return jackgap.Optimum(self.evaluate(x, sample).mean(), x)

    def evaluate(self, x, sample):
        return x[0] + np.maximum(sample - x[0], 0) / (1 - self.settings["level"])


def shared():
    return Quantile(SETTINGS)


def plain():
    return Quantile(dict(SETTINGS))


@dataclass
class Costs:
    holding: float

    def of(self, stock, demand):
        return self.holding * stock + penalty() * cp.mean(cp.pos(demand - stock))


COSTS = Costs(1.0)
STOCK = cp.Variable(nonneg=True, name="stock")


def problem(demand):
    return cp.Problem(cp.Minimize(1e-4 * COSTS.of(STOCK, demand)))


def with_everything():
    return jackgap.CvxpyModel(
        lambda rng, n: DEMAND.rvs(n, random_state=rng),
        problem,
        decisions=["stock"],
        from_uniform=lambda uniforms: DEMAND.ppf(uniforms[:, 0]),
        dimension=1,
        observations=np.arange(1.0, 13.0),
    )


class Derived(jackgap.CvxpyModel):
    def __init__(self):
        super().__init__(lambda rng, n: rng.uniform(0, self.top, n), self.build)
        self.top = 10

    def build(self, demand):
        order = cp.Variable(integer=True, name="order")
        return cp.Problem(cp.Maximize(15 * cp.mean(cp.minimum(order, demand)) - 5 * order))
