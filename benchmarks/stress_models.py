"""The stress problems as models, which return solutions, and one that is aimed at Sobol points."""

import itertools
from functools import cache

import numpy as np
from scipy.special import ndtri

import jackgap
import stress_problems as problems


class StressModel(jackgap.Model):
    """A family's member with one candidate."""

    maximise, tolerance = False, 1e-10

    def __init__(self, member, candidate, gap, **own):
        self.member, self.candidate, self.gap = member, np.atleast_1d(candidate) * 1.0, float(gap)
        self.names = [f"x{k}" for k in range(len(self.candidate))]
        vars(self).update(own)

    def sample(self, rng, n):
        return self.from_uniform(rng.random((n, self.dimension)))


def reserve(losses, price, cost=1):
    """The x with the least cost * x + price * mean((losses - x)+)."""
    if not 0 <= cost < price:
        raise jackgap.SolveError("unbounded")
    rank = int(np.ceil(len(losses) * (1 - cost / price) - 1e-12)) - 1
    return np.partition(losses, rank, axis=0)[rank]


class Reserve(StressModel):
    dimension = 1

    @classmethod
    def each(cls, member):
        return [cls(member, x, gap, price=member.prices[k]) for k, x, gap in member.candidates]

    def from_uniform(self, uniforms):
        return self.member.demand(uniforms)

    def evaluate(self, x, sample):
        return x[0] + self.price * np.maximum(sample - x[0], 0)

    def solve(self, sample):
        return self.solve_tilted(sample, np.zeros(1))

    def gradients(self, x, sample):
        return 1.0 - self.price * (sample[:, None] > x[0])

    def solve_tilted(self, sample, slope):
        x = [reserve(sample, self.price, 1 + slope[0])]
        return jackgap.Optimum(self.mean_value(x, sample) + slope @ x, x)


class MeanCvar(StressModel):
    dimension = 2

    @classmethod
    def each(cls, member):
        best = min(member.true_cost(weight)[0] for weight in member.WEIGHTS)
        pairs = itertools.product(member.WEIGHTS[::2], (0.0, -0.5))
        costs = [(weight, *member.true_cost(weight, shift)) for weight, shift in pairs]
        return [cls(member, [weight, level], cost - best) for weight, cost, level in costs]

    def from_uniform(self, uniforms):
        return -(self.member.means + self.member.deviations * ndtri(uniforms))

    def _costs(self, loss, level):
        return (loss + level + self.member.PRICE * np.maximum(loss - level, 0)) / 2

    def evaluate(self, x, sample):
        return self._costs(sample @ [x[0], 1 - x[0]], x[1])

    def solve(self, sample):
        return self.solve_tilted(sample, np.zeros(2))

    def gradients(self, x, sample):
        in_tail = self.member.PRICE * (sample @ [x[0], 1 - x[0]] > x[1])
        return np.column_stack([(1 + in_tail) * (sample @ [1, -1]), 1 - in_tail]) / 2

    def solve_tilted(self, sample, slope):
        weights, price = self.member.WEIGHTS, self.member.PRICE
        levels = reserve(losses := sample @ [weights, 1 - weights], price, 1 + 2 * slope[1])
        k = (costs := self._costs(losses, levels).mean(axis=0) + slope @ [weights, levels]).argmin()
        return jackgap.Optimum(costs[k], [weights[k], levels[k]])


class Choice(StressModel):
    """The decision is the number of an option, and `costs` has a column for each."""

    dimension = problems.DIMENSION

    def costs(self, sample):
        return sample

    def evaluate(self, x, sample):
        return self.costs(sample)[:, int(x[0])]

    def solve(self, sample):
        return self.solve_tilted(sample, np.zeros(1))

    def gradients(self, x, sample):
        """The step to the next option. It is no gradient, and the bound must hold all the same."""
        costs = self.costs(sample)
        return costs[:, [(int(x[0]) + 1) % costs.shape[1]]] - costs[:, [int(x[0])]]

    def solve_tilted(self, sample, slope):
        means = self.costs(sample).mean(axis=0)
        means += slope[0] * np.arange(len(means))
        return jackgap.Optimum(means.min(), means.argmin())


class Knapsack(Choice):
    @classmethod
    def each(cls, member):
        true = member.true_costs()
        return [cls(member, k, true[k] - true.min()) for k in np.argsort(true)[[1, 2, 4, 8, 16]]]

    def from_uniform(self, uniforms):
        return self.member.costs(uniforms)


class Menu(Choice):
    """The options' costs are in the standard errors of a sample of 100."""

    @classmethod
    def each(cls, member):
        return [cls(member, 0, gap, worse=w, spread=s) for gap, w, s in member.SETTINGS]

    def from_uniform(self, uniforms):
        return 10 * self.member.draws(uniforms)

    def costs(self, sample):
        steady, risky = self.spread * sample[:, :1], sample[:, 1:] + self.worse
        return np.hstack([np.full_like(steady, self.gap), steady, risky]) - self.gap


class RareLoss(StressModel):
    dimension = 2

    @classmethod
    def each(cls, member):
        return [cls(member, x, (x - 0.9) ** 2) for x in member.CANDIDATES]

    def from_uniform(self, uniforms):
        return self.member.pulls(uniforms)

    def evaluate(self, x, sample):
        return x[0] ** 2 - 2 * x[0] * sample

    def solve(self, sample):
        return self.solve_tilted(sample, np.zeros(1))

    def gradients(self, x, sample):
        return 2 * (x[0] - sample[:, None])

    def solve_tilted(self, sample, slope):
        return jackgap.Optimum(-((x := sample.mean() - slope[0] / 2) ** 2), x)


class Resonant(problems.RareLoss):
    """A loss whose chance is just over a power of 2, beside a product that favours Sobol points."""

    def pulls(self, uniforms):
        product = 0.05 * (2 * uniforms[..., 0] - 1) * (2 * uniforms[..., 1] - 1)
        return 1 + product - (uniforms[..., 1] < self.chance) * 0.1 / self.chance


@cache
def models():
    """By family."""
    kinds = {kind.__name__: kind for kind in (Reserve, MeanCvar, Knapsack, Menu, RareLoss)}
    found = {
        family: [model for own in members for model in kinds[type(own).__name__].each(own)]
        for family, members in problems.families().items()
    }
    chances = (1 / 4 + 2e-5, 1 / 16 + 1e-4, 1 / 64 + 5e-5)
    found["a resonant jump"] = [m for chance in chances for m in RareLoss.each(Resonant(chance))]
    steps = problems.discrete([1, 2, 5], [0.5001, 0.2499, 0.25])
    found["a resonant jump"] += Reserve.each(problems.Reserve(steps, (1.5, 3, 10)))
    return found
