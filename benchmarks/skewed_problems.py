"""Problems with known gaps, in which one solution's loss against another has a long right tail.

Each law has the mean 1, and turns two uniform numbers into a loss.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

import jackgap


def lognormal(sigma, u):
    return np.exp(sigma * ndtri(u[:, 0]) - sigma**2 / 2)


def pareto(index, u):
    return u[:, 0] ** (-1 / index) * (index - 1) / index


def weibull(shape, u):
    return (-np.log(u[:, 0])) ** (1 / shape) / math.gamma(1 + 1 / shape)


def log_logistic(index, u):
    return (1 / u[:, 0] - 1) ** (1 / index) * np.sinc(1 / index)


def doubling(index, u):
    """A loss of 2^j, at a chance that falls as 2^(-index j)."""
    ratio = 2.0**-index
    return 2 ** np.floor(np.log(u[:, 0]) / np.log(ratio)) * (1 - 2 * ratio) / (1 - ratio)


def product(index, u):
    """A Pareto loss times a lognormal one, whose tail no single coordinate stratifies."""
    return pareto(index, u) * lognormal(1, u[:, 1:])


def occasional(chance, u):
    """A normal loss, and now and then a lognormal one that makes up half of the mean."""
    large = lognormal(1.5, np.minimum(u / chance, 1 - 1e-12)) / chance
    return (1 + ndtri(u[:, 1]) + (u[:, 0] < chance) * large) / 2


class Skewed(jackgap.Model):
    names, maximise, tolerance, dimension = ("x",), False, 1e-10, 2

    def __init__(self, law, x, price=0.0):
        self.law, self.candidate, self.price = law, np.array([x], dtype=float), price

    def sample(self, rng, n):
        return self.from_uniform(rng.random((n, 2)).clip(1e-16))

    def from_uniform(self, uniforms):
        return self.law(uniforms)

    def solve(self, sample):
        return self.solve_tilted(sample, np.zeros(1))

    def at(self, x, sample, slope):
        return jackgap.Optimum(self.mean_value([x], sample) + slope[0] * x, [x])


class Insurance(Skewed):
    """Cover the share x of the loss, at a price."""

    @property
    def gap(self):
        return 1 + (self.price - 1) * self.candidate[0] - min(self.price, 1)

    def evaluate(self, x, sample):
        return self.price * x[0] + (1 - x[0]) * sample

    def gradients(self, x, sample):
        return self.price - sample[:, None]

    def solve_tilted(self, sample, slope):
        return self.at(float(sample.mean() > self.price + slope[0]), sample, slope)


class Lottery(Insurance):
    """Buy x tickets at a price. A candidate of 0 has no tail, and the optimum may never show."""

    def evaluate(self, x, sample):
        return x[0] * (self.price - sample)


class Production(Skewed):
    """Make x at the cost x^2, and sell it at twice a random price. The best x is 1.

    It is the *optimum* whose value has the tail here, and a candidate of 0 has none at all.
    """

    @property
    def gap(self):
        return (self.candidate[0] - 1) ** 2

    def evaluate(self, x, sample):
        return x[0] ** 2 - 2 * x[0] * sample

    def gradients(self, x, sample):
        return 2 * (x[0] - sample[:, None])

    def solve_tilted(self, sample, slope):
        return self.at(sample.mean() - slope[0] / 2, sample, slope)


class ExponentialUtility(Skewed):
    """Hold x of an asset with a normal gain of variance 1, whose mean is ``price``."""

    def __init__(self, x, mean):
        super().__init__(None, x, mean)
        self.gap = math.exp(x * x / 2 - x * mean) - math.exp(-(mean**2) / 2)

    def from_uniform(self, uniforms):
        return self.price + ndtri(uniforms[:, 0])

    def evaluate(self, x, sample):
        return np.exp(-x[0] * sample)

    def gradients(self, x, sample):
        return -(sample * np.exp(-x[0] * sample))[:, None]

    def solve_tilted(self, sample, slope):
        def rise(x):
            return len(sample) * slope[0] - sample @ np.exp(-x * sample)

        is_inside = rise(0) < 0 < rise(3)
        return self.at(brentq(rise, 0, 3) if is_inside else 3.0 * (rise(0) < 0), sample, slope)


class Family(NamedTuple):
    """The mirrored problems have the tail on the side that threatens the lower bound."""

    problems: list
    mirrored: list


def on_laws(law, *parameters):
    laws = [partial(law, parameter) for parameter in parameters]
    problems = [Insurance(own, 0, price) for own in laws for price in (0.5, 0.8, 0.98)]
    mirrored = [Insurance(own, 1, price) for own in laws for price in (0.95, 1.5)]
    problems += [Production(own, x) for own in laws for x in (0, 0.7)]
    return Family(problems, mirrored + [Production(own, x) for own in laws for x in (1, 2)])


@cache
def families():
    """The rule was fixed on the starred ones."""
    utility = [ExponentialUtility(x, 1) for x in (1.5, 2, 2.5)]
    return {
        "lognormal, sigma 1 to 2.5*": on_laws(lognormal, 1, 2, 2.5),
        "Pareto, index 2.5 to 1.4*": on_laws(pareto, 2.5, 1.8, 1.4),
        "exponential utility*": Family(utility, [ExponentialUtility(x, 2) for x in (1, 1.5, 2)]),
        "Weibull, shape 0.25": on_laws(weibull, 0.25),
        "log-logistic, index 1.5": on_laws(log_logistic, 1.5),
        "doubling losses, index 1.6": on_laws(doubling, 1.6),
        "Pareto 1.6 times lognormal": on_laws(product, 1.6),
        "an occasional large loss": on_laws(occasional, 0.02),
    }


@cache
def heavier_families():
    return {f"Pareto, index {index}": on_laws(pareto, index) for index in (1.25, 1.1)}
