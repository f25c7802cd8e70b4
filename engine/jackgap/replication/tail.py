"""The allowance for skewed losses: a Pareto tail fitted to the largest, which widens the bound.

A scenario's *loss* is what the candidate loses in it against another solution. Student's t bound
on their mean is too low when they have a long right tail, since a sample that lacks the large
losses shows both a low mean and a low variance. See "Skewed losses" in docs/explanation/method.md.
"""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats, Indices
from jackgap.kernel.portfolio.layout import SAME_SOLUTION
from jackgap.models.base import SampleMean
from jackgap.models.interface import StochasticProgram

#: The columns that hold a `Tail`, where a row stands for a whole run.
TAIL_COLUMNS = ("tail_excess", "tail_shape")
#: Hill's estimator takes the square root of the number of scenarios, up to this many.
MOST_EXCEEDANCES = 100
#: The replications keep this many times more, since the largest are not spread evenly among them.
OVERSUPPLY = 2.5
#: The error rate of the test that some of the losses have a lighter tail than all together.
LIGHTER_TAIL_LEVEL = 1e-4
#: That test takes at least this many, since a discrete loss can tie by chance.
LEAST_SPACINGS = 4
#: An influence below this share of the largest is no part of the tail.
LEAST_SHARE = 1e-4
#: A sample shows only gains if the largest is so many times further from the mean than any loss.
ONLY_GAINS = 10
#: The mean of a Pareto tail is infinite at a shape of 1, so the allowance assumes at most this.
MOST_SHAPE = 0.85
#: Below this many standard errors, an excess skews the t statistic too little to matter.
NEGLIGIBLE_EXCESS = 1 / 8


class Tail(NamedTuple):
    """The largest losses of each run, as a Pareto tail. Both are NaN where they were not kept."""

    #: What one more loss, beyond the largest that was seen, is expected to add to the mean.
    excess: Floats
    #: Hill's estimate of the shape, which is the reciprocal of the tail index.
    shape: Floats

    def allowance(self, standard_error: Floats | float, confidence: float) -> Floats:
        """Return what to add to a t bound on the mean loss, for the losses that the run has missed.

        Whatever the distribution, the chance of a loss beyond the largest of N is at most
        ln(1 / alpha) / N, with the confidence 1 - alpha (Wilks's tolerance limit).
        """
        matters = self.excess > NEGLIGIBLE_EXCESS * standard_error
        return np.where(matters, -math.log1p(-confidence) * self.excess, 0.0)

    def is_heavy(self, scenarios: float) -> NDArray[np.bool_]:
        """Tell whether the true shape could be past `MOST_SHAPE`, going by so many scenarios.

        From few of them, Hill's estimate is too high and erratic, even for a light tail. The line
        is at 0.8 for 250 scenarios, and at 0.6 for 4,000.
        """
        return self.shape > 0.4 + 1.6 / math.sqrt(min(math.sqrt(scenarios), MOST_EXCEEDANCES))

    def first_as_row(self) -> dict[str, float]:
        return {name: float(values[0]) for name, values in zip(TAIL_COLUMNS, self, strict=True)}


def influence_count(n: int, r: int) -> int:
    """Return how many influences each of r samples of n keeps. One scenario alone has none."""
    exceedances = min(math.isqrt(n * r), MOST_EXCEEDANCES)
    return min(exceedances + 1, math.ceil(OVERSUPPLY * exceedances / r), (n + 2) // 4)


def largest_influences(losses: Floats, count: int, costs: Floats | None = None) -> Floats:
    """Return what each of the largest losses adds to the mean, beyond the mean of all the others.

    A sample whose solution is the candidate shows no losses, however large a missed one may be. It
    gives the influences of the candidate's own ``costs`` instead, negated to tell them apart. One
    that shows only large *gains* gives theirs: against a solution on the candidate's other side,
    which a sample with a still larger one would have found, they are losses.
    """
    if costs is not None:
        if np.ptp(losses) <= SAME_SOLUTION * np.ptp(costs):
            return 0.0 - largest_influences(costs, count)
        if (mean := losses.mean()) - losses.min() > ONLY_GAINS * (losses.max() - mean):
            return 0.0 - largest_influences(-losses, count)
    n, influences = len(losses), np.zeros(count)
    if kept := min(count, n - 1):
        others, largest = np.split(np.partition(losses, -kept), [n - kept])
        influences[:kept] = np.maximum(np.sort(largest)[::-1] - others.mean(), 0) / n
    return influences


def estimate_tail(influences: Floats) -> Tail:
    """Fit each run's tail to its `largest_influences`, an array of runs by replications by ranks.

    Those that are negated count where most samples give such, and their variance is infinite.
    """
    tail = _pooled(np.maximum(influences, 0))
    if (is_mostly_blind := (influences[:, :, 0] < 0).mean(axis=1) > 0.5).any():
        of_costs = _pooled(np.maximum(-influences, 0))
        counts = is_mostly_blind & (of_costs.shape > 0.5)
        excess = np.where(counts, np.maximum(of_costs.excess, tail.excess), tail.excess)
        # Those samples are the ones with the smaller losses, and the others those with the larger.
        shape = np.where(
            tail.excess > 0, (of_costs.shape + np.minimum(tail.shape, 1)) / 2, of_costs.shape
        )
        return Tail(excess, np.where(counts, shape, tail.shape))
    return tail


def _pooled(influences: Floats) -> Tail:
    """Fit a Pareto tail to the influences of all of a run's replications together.

    The shape is Hill's estimate, unless a part of the data shows a lighter tail beyond doubt. That
    part is the very largest losses, as when a rare loss has one fixed size; or the losses within
    each replication, as when only their solutions differ in scale.
    """
    runs, r, count = influences.shape
    most = min(MOST_EXCEEDANCES, max(count - 1, int(r * count / OVERSUPPLY)))
    pooled = np.sort(influences.reshape(runs, -1), axis=1)[:, ::-1][:, : most + 1] / r
    largest, floor = pooled[:, 0], LEAST_SHARE * pooled[:, :1]
    # A replication may have had more than it kept, so it counts only for its share of the most.
    is_large = influences > r * floor[:, None]
    supply = is_large.sum(axis=(1, 2)) - (count - most / r) * is_large[:, :, -1].sum(axis=1)
    spacings, is_in_tail = _spacings(pooled, floor)
    is_in_tail &= np.arange(pooled.shape[1] - 1) < np.round(supply)[:, None]
    sums, counts = (spacings * is_in_tail).cumsum(axis=1), is_in_tail.cumsum(axis=1)
    exceedances, total = is_in_tail.sum(axis=1), sums.max(axis=1, initial=0)
    hill = np.where(exceedances, total / np.maximum(exceedances, 1), np.inf)
    within = (array.sum(axis=(1, 2)) for array in _spacings(influences, r * floor[:, None]))
    at_the_top = _largest_shape(sums, counts).min(axis=1, initial=np.inf)
    shape = np.min([hill, at_the_top, _largest_shape(*within)], axis=0)
    threshold = np.where(exceedances, pooled[np.arange(runs), exceedances], 0.0)
    excess = largest / (1 - np.minimum(shape, MOST_SHAPE)) - threshold
    return Tail(excess, np.where(largest > 0, shape, 0 * largest))


def _spacings(falling: Floats, floor: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return i ln(x_i / x_(i+1)) for the values above ``floor``, and which those are.

    Under a Pareto tail they are independent and exponential, and their mean is the shape (Renyi's
    representation). Their sample mean is Hill's estimate.
    """
    is_in_tail = falling[..., 1:] > floor
    ratios = np.divide(falling[..., :-1], falling[..., 1:], out=1.0 * ~is_in_tail, where=is_in_tail)
    return np.log(ratios) * np.arange(1, falling.shape[-1]), is_in_tail


def _largest_shape(sums: Floats, counts: Indices) -> Floats:
    """Return an upper confidence bound on the shape, from the sum of so many `_spacings`."""
    from scipy.special import gammaincinv

    distinct, which = np.unique(counts, return_inverse=True)
    quantiles = gammaincinv(np.maximum(distinct, 1), LIGHTER_TAIL_LEVEL)[which.reshape(sums.shape)]
    return np.where(counts >= LEAST_SPACINGS, sums / quantiles, np.inf)


def tail_of(losses: Sequence[Floats], costs: Sequence[Floats] | None = None) -> Tail:
    """Fit the tail of one run, from the losses and the candidate's costs in each of its samples."""
    count = max(1, influence_count(len(losses[0]), len(losses)))
    pairs = zip_longest(losses, costs or ())
    return estimate_tail(np.array([[largest_influences(a, count, b) for a, b in pairs]]))


def objectives_of(model: StochasticProgram, x: Floats, sample: Floats, mean: float) -> Floats:
    """Return the objective of ``x`` in each scenario, from its ``mean`` if that has kept them."""
    return mean.terms if isinstance(mean, SampleMean) else model.scenario_objectives(x, sample)
