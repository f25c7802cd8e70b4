"""How the estimated gap falls as the samples grow: its bias and noise, and the jackknife's limit.

A poor fit costs width. It cannot cost coverage, since a run is fixed before its samples are drawn.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.replication.schemes import Scheme

#: The powers of n at which the bias falls, and the noise of independent and stratified samples.
BIAS_ORDER, PLAIN_ORDER, STRATIFIED_ORDER = 0.8, 0.5, 0.75
#: A bias below the noise can hardly be seen, so it is taken to be at least this share of that.
LEAST_BIAS = 0.5
#: The jackknife compares samples whose sizes differ at least this much.
LEAST_RATIO = 1.9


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
    noise_order: float

    @classmethod
    def fitted_to(cls, observations: Sequence[Observation], scheme: Scheme) -> "Trend":
        """Fit the means by weighted least squares."""
        order = STRATIFIED_ORDER if scheme.is_stratified else PLAIN_ORDER
        n, count, mean, variance = np.array(observations, dtype=float).T
        precision, fall = (n / n.max()) ** (2 * order), (n / n.max()) ** -BIAS_ORDER
        spread = fall - np.average(fall, weights=(weights := count * precision))
        bias = weights @ (spread * mean) / (weights @ spread**2) if np.ptp(n) else mean.mean() / 2
        noise = abs(bias)
        if (freedom := (count - 1) * np.sqrt(n)).any():
            noise = math.sqrt(np.average(variance * precision, weights=freedom))
        # Where nothing shows, a choice must still favour large samples.
        bias, noise = max(bias, LEAST_BIAS * noise, 1e-300), max(noise, 1e-300)
        gap = max(float(np.average(mean - bias * fall, weights=weights)), 0.0)
        return cls(float(n.max()), gap, float(bias), noise, order)

    def at(self, n: Floats) -> tuple[Floats, Floats]:
        """Return the bias and the standard deviation at these sizes."""
        return self.bias * (n / self.n) ** -BIAS_ORDER, self.noise * (
            n / self.n
        ) ** -self.noise_order


def jackknife_estimate(observations: Sequence[Observation]) -> float | None:
    """Extrapolate the last mean to an infinite sample, by the generalised jackknife.

    The smaller sample is an earlier round's, and not the half of this one, so nothing more is
    solved. The bias is taken to fall as 1 / n, or faster if three sizes show that it does.
    """
    chain = [observations[-1]]
    for each in reversed(observations):
        chain += [each] * (LEAST_RATIO * each.n <= chain[-1].n)
    if len(chain) < 2:
        return None
    (last, before), order = chain[:2], 1.0
    if (step := before.mean - last.mean) <= 0:
        return last.mean
    if len(chain) > 2 and chain[2].samples > 1 and chain[2].mean > before.mean:
        falls = (chain[2].mean - before.mean) / step
        order = max(order, math.log(falls) / math.log(before.n / chain[2].n))
    return last.mean - step / ((last.n / before.n) ** min(order, 3.0) - 1)
