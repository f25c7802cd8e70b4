"""Minimisation problems with known gaps, solved for thousands of samples at once.

A family turns uniform numbers into scenarios. `solve` takes those of many replications, of shape
(replications, n, DIMENSION), and the row orders of their partitions, of shape (replications,
splits, n). For each of its problems it yields the optimal values, the candidate's mean and its gap.
"""

import itertools
from functools import cache

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtri

DIMENSION = 5
PRICES = (4, 10, 20, 35, 50, 70, 100, 200, 500)


def over_blocks(value_of, scenarios, orders):
    """``value_of`` the whole sample, then of each partition's two halves and four quarters.

    It gets an array (replications, blocks, rows, ...), and returns (..., replications, blocks).
    """
    count, _, *rest = scenarios.shape
    values = [value_of(scenarios[:, None])]
    for order in orders.swapaxes(0, 1):
        rows = scenarios[np.arange(count)[:, None], order]
        values += [value_of(rows.reshape(count, parts, -1, *rest)) for parts in (2, 4)]
    return np.concatenate(values, axis=-1)


def least_reserve_cost(demand, prices):
    """For each price, the least of x + price * mean((demand - x)+) along the last axis."""
    demand, rows, costs = np.sort(demand), demand.shape[-1], []
    for price in prices:
        rank = int(np.ceil(rows * (1 - 1 / price) - 1e-12)) - 1
        x = demand[..., rank]
        costs.append(x + price * (demand[..., rank:].sum(axis=-1) - (rows - rank) * x) / rows)
    return np.array(costs)


def normal_excess(mean, deviation, level):
    z = (level - mean) / deviation
    return deviation * (stats.norm.pdf(z) - z * stats.norm.sf(z))


class Reserve:
    """Hold x at cost 1, and pay a price for each unit of demand beyond it."""

    def __init__(self, law, prices=PRICES, multiples=(0.5, 0.9, 1.5)):
        self.law, self.prices, self.candidates = law, prices, []
        for k, price in enumerate(prices):
            best = law.ppf(1 - 1 / price)
            for x in best * np.array(multiples):
                gap = x - best + price * (self.excess(x) - self.excess(best))
                self.candidates.append((k, x, max(gap, 0.0)))

    def excess(self, x):
        if hasattr(self.law, "xk"):
            return self.law.pk @ np.maximum(self.law.xk - x, 0)
        top = self.law.support()[1]
        return integrate.quad(self.law.sf, x, top, epsabs=1e-11, limit=500)[0] if x < top else 0.0

    def demand(self, uniforms):
        if hasattr(self.law, "xk"):
            return self.law.xk[np.searchsorted(self.law.pk.cumsum()[:-1], uniforms[..., 0])]
        return self.law.ppf(uniforms[..., 0])

    def solve(self, uniforms, orders):
        demand = self.demand(uniforms)
        optima = over_blocks(lambda rows: least_reserve_cost(rows, self.prices), demand, orders)
        for k, x, gap in self.candidates:
            yield optima[k], x + self.prices[k] * np.maximum(demand - x, 0).mean(axis=1), gap


class MeanCvar:
    """Two normal assets in lots of 10%: half the mean loss, and half its CVaR at 0.99."""

    WEIGHTS, PRICE = np.linspace(0, 1, 11), 100

    def __init__(self, means, deviations):
        self.means, self.deviations = np.array(means), np.array(deviations)

    def true_cost(self, weight, shift=0.0):
        """The cost and the threshold, which lies ``shift`` deviations from the value at risk."""
        mix = np.array([weight, 1 - weight])
        mean, deviation = -mix @ self.means, np.linalg.norm(mix * self.deviations)
        level = mean + deviation * (ndtri(1 - 1 / self.PRICE) + shift)
        return (mean + level + self.PRICE * normal_excess(mean, deviation, level)) / 2, level

    def solve(self, uniforms, orders):
        losses = -(self.means + self.deviations * ndtri(uniforms[..., :2]))

        def least(rows):
            mixed = (rows @ [w, 1 - w] for w in self.WEIGHTS)
            costs = [m.mean(axis=-1) + least_reserve_cost(m, [self.PRICE])[0] for m in mixed]
            return np.min(costs, axis=0) / 2

        optima = over_blocks(least, losses, orders)
        best = min(self.true_cost(weight)[0] for weight in self.WEIGHTS)
        for weight, shift in itertools.product(self.WEIGHTS[::2], (0.0, -0.5)):
            (cost, level), loss = self.true_cost(weight, shift), losses @ [weight, 1 - weight]
            each = loss + level + self.PRICE * np.maximum(loss - level, 0)
            yield optima, each.mean(axis=1) / 2, cost - best


class Knapsack:
    """An integer program: choose among five items of normal size, and pay for any overflow."""

    SIZES, REWARDS = np.array([3.0, 4, 5, 6, 7]), np.array([3.2, 4.1, 5.3, 6.2, 7.4])
    CHOICES = np.array(list(itertools.product((0.0, 1.0), repeat=5)))[1:]

    def __init__(self, capacity, price, spread):
        self.capacity, self.price, self.deviations = capacity, price, spread * self.SIZES

    def costs(self, uniforms):
        loads = (self.SIZES + self.deviations * ndtri(uniforms)) @ self.CHOICES.T
        return self.price * np.maximum(loads - self.capacity, 0) - self.CHOICES @ self.REWARDS

    def true_costs(self):
        moments = self.CHOICES @ self.SIZES, np.sqrt(self.CHOICES @ self.deviations**2)
        return self.price * normal_excess(*moments, self.capacity) - self.CHOICES @ self.REWARDS

    def solve(self, uniforms, orders):
        costs, true = self.costs(uniforms), self.true_costs()
        optima = over_blocks(lambda rows: rows.mean(axis=2).min(axis=-1), costs, orders)
        for k in np.argsort(true)[[1, 2, 4, 8, 16]]:
            yield optima, costs[..., k].mean(axis=1), true[k] - true.min()


class Menu:
    """Choose one option. The candidate costs 0, a steady one is better, and many risky ones are
    worse, but tempting in a small sample. ``risks`` gives their costs, of mean 0 and variance 1.
    """

    #: The gap, how much worse the risky options are, and the steady one's spread.
    SETTINGS = tuple(itertools.product((0.2, 0.6), (1, 2, 2.5, 3), (0.03, 0.3)))

    def __init__(self, risks):
        self.risks = risks

    def draws(self, uniforms):
        return np.concatenate([ndtri(uniforms[..., 4:]), self.risks(uniforms[..., :4])], axis=-1)

    def solve(self, uniforms, orders):
        each = self.draws(uniforms)
        means = over_blocks(lambda rows: np.moveaxis(rows.mean(axis=2), -1, 0), each, orders)
        # Costs are in standard errors of a risky option's mean over the whole sample.
        steady, risky = np.sqrt(each.shape[1]) * np.array([means[0], means[1:].min(axis=0)])
        for gap, worse, spread in self.SETTINGS:
            optima = np.minimum(np.minimum(spread * steady, risky + worse) - gap, 0.0)
            yield optima, np.zeros(len(optima)), gap


def mixtures(count):
    directions = np.random.default_rng(0).standard_normal((4, count))
    return lambda uniforms: ndtri(uniforms) @ (directions / np.linalg.norm(directions, axis=0))


def jackpots(chance):
    return lambda uniforms: (chance - (uniforms < chance)) / np.sqrt(chance * (1 - chance))


class RareLoss:
    """Track a signal near 1, with a rare loss in proportion to x. The best x is 0.9."""

    CANDIDATES = (0.5, 0.88, 1.0, 2.0)

    def __init__(self, chance):
        self.chance = chance

    def pulls(self, uniforms):
        losses = (uniforms[..., 1] < self.chance) * 0.2 / self.chance
        return 1 + 0.01 * ndtri(uniforms[..., 0]) - losses / 2

    def solve(self, uniforms, orders):
        pulls = self.pulls(uniforms)
        # The cost is x^2 - 2 x pull, and a term that is the same for every x.
        optima = over_blocks(lambda rows: -(rows.mean(axis=-1) ** 2), pulls, orders)
        for x in self.CANDIDATES:
            yield optima, x * x - 2 * x * pulls.mean(axis=1), (x - 0.9) ** 2


def discrete(values, chances):
    return stats.rv_discrete(values=(np.array(values, float), np.divide(chances, np.sum(chances))))


def two_modes(share, far):
    """Uniform on [1, 2], but with the chance ``share`` on [far, far + 1]."""
    return stats.rv_histogram(([1 - share, 0, share], [1, 2, far, far + 1]), density=False)


@cache
def families():
    counts = np.arange(60)
    return {
        "lognormal demand": [Reserve(stats.lognorm(sigma)) for sigma in (0.3, 1, 1.5)],
        "Pareto demand": [Reserve(stats.pareto(shape)) for shape in (2.5, 4)],
        "discrete demand": [
            Reserve(discrete(counts, stats.poisson.pmf(counts, 6))),
            Reserve(discrete([1, 3, 10, 40], [0.8, 0.16, 0.033, 0.007])),
        ],
        "long shots": [Menu(mixtures(count)) for count in (2, 30)],
        "skewed long shots": [Menu(jackpots(0.05)), Menu(lambda uniforms: -np.log(uniforms) - 1)],
        "Weibull demand": [Reserve(stats.weibull_min(shape)) for shape in (0.6, 1, 3)],
        "bimodal demand": [Reserve(two_modes(*modes)) for modes in ((0.03, 10), (0.15, 5))],
        # Every x between the two modes is optimal.
        "a flat optimum": [
            Reserve(two_modes(1 / price, 6), [price], (0.3, 0.5, 0.8, 1.1, 1.5, 2, 4))
            for price in (2, 5, 20, 50)
        ],
        "mean-CVaR at 0.99": [
            MeanCvar((0.01, 0.004), (0.05, 0.02)),
            MeanCvar((0.008, 0.007), (0.04, 0.04)),
        ],
        "an integer program": [Knapsack(14, 3, 0.3), Knapsack(18, 40, 0.2)],
        "a rare loss": [RareLoss(chance) for chance in (0.05, 0.01, 0.002)],
    }
