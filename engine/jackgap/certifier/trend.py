"""How the estimated gap falls as the samples grow: its bias and noise, and the jackknife's limit.

A poor fit costs width. It cannot cost coverage, since a run is fixed before its samples are drawn.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats

#: The power of n at which the bias is taken to fall, and the least bias.
BIAS_ORDER, TINY = 0.8, 1e-150
#: A bias below the noise can hardly be seen, so it is taken to be at least this share of that.
LEAST_BIAS = 0.5
#: Samples that are more than this many times smaller than the largest are left out of the fit.
FITTED_RANGE = 20
#: The jackknife compares samples whose sizes differ at least this much.
LEAST_RATIO, FEW_SAMPLES = 1.9, 5


class Observation(NamedTuple):
    """The mean and the variance of the gaps of so many samples of size ``n``."""

    n: float
    samples: int
    mean: float
    variance: float

    @classmethod
    def of(cls, n: float, gaps: Floats) -> "Observation":
        variance = float(gaps.var(ddof=1)) if len(gaps) > 1 else 0.0
        return cls(n, len(gaps), float(gaps.mean()), variance)


class Trend(NamedTuple):
    """The true ``gap``, and a replication's ``bias`` and standard deviation at the size ``n``."""

    n: float
    gap: float
    bias: float
    noise: float

    @classmethod
    def fitted_to(cls, observations: Sequence[Observation]) -> "Trend":
        """Fit the means by weighted least squares, with a gap of at least 0."""
        table = np.array(observations, dtype=float)
        n, count, mean, variance = table[FITTED_RANGE * table[:, 0] >= table[:, 0].max()].T
        fall = (n / n.max()) ** -BIAS_ORDER
        spread = fall - np.average(fall, weights=(weights := count / fall**2))
        bias = weights @ (spread * mean) / (weights @ spread**2) if np.ptp(n) else mean.mean() / 2
        # Where nothing shows, a choice must still favour large samples.
        bias = max(min(bias, np.average(mean / fall, weights=count)), TINY)
        gap = max(float(np.average(mean - bias * fall, weights=weights)), 0.0)
        noise = bias
        if (freedom := (count - 1) / fall).any():
            shape = fall * (2 * gap + bias * fall) / (2 * gap + bias)
            noise = math.sqrt(np.average(variance / shape, weights=freedom))
        return cls(float(n.max()), gap, float(max(bias, LEAST_BIAS * noise)), float(noise))

    def bias_at(self, n: Any) -> Any:
        return self.bias * (n / self.n) ** -BIAS_ORDER

    def noise_with(self, bias: Floats) -> Floats:
        """Return the standard deviation of replications that have this bias.

        For a quadratic objective, the variance is proportional to bias * (bias + 2 gap).
        """
        shares = bias / self.bias, (2 * self.gap + bias) / (2 * self.gap + self.bias)
        return np.asarray(self.noise * np.sqrt(shares[0] * shares[1]))


def jackknife_estimate(observations: Sequence[Observation]) -> float | None:
    """Extrapolate the last mean to an infinite sample, by the generalised jackknife.

    The smaller sample is an earlier round's, and not the half of this one, so nothing more is
    solved. The bias is taken to fall as 1 / n, or faster if three sizes show that it does.
    """
    chain = [last := observations[-1]]
    smaller = [each for each in observations if LEAST_RATIO * each.n <= last.n]
    # A pilot's few samples are too noisy, unless there is no earlier round.
    for each in reversed([each for each in smaller if each.samples >= FEW_SAMPLES] or smaller):
        chain += [each] * (LEAST_RATIO * each.n <= chain[-1].n)
    if len(chain) < 2:
        return None
    before, order = chain[1], 1.0
    if (step := before.mean - last.mean) <= 0:
        return last.mean
    if len(chain) > 2 and chain[2].samples > 1 and chain[2].mean > before.mean:
        falls = (chain[2].mean - before.mean) / step
        order = max(order, math.log(falls) / math.log(before.n / chain[2].n))
    return last.mean - step / ((last.n / before.n) ** min(order, 3.0) - 1)
