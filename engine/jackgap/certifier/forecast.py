"""Choose the main run of `certify`: the n, r and estimator that promise the lowest upper bound.

The cost, the bias and the standard deviation of a replication are extrapolated from a pilot's
timings, as powers of n.
A poor forecast costs time or width. It cannot cost coverage, since the run is fixed before its
samples are drawn.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.procedures.jackknife import LEAST_GAIN, SAFE_CONFIDENCE, SAFE_REPLICATIONS
from jackgap.replication.schemes import Scheme

#: The smallest sample, and the range of the number of replications.
LEAST_SIZE, LEAST_REPLICATIONS, MOST_REPLICATIONS = 4, 10, 100_000
#: The sizes that are weighed: multiples of 4, eight to a doubling.
SIZES = np.unique(LEAST_SIZE * 2 ** (np.arange(200) / 8) // 4 * 4)
#: Few replications, or stratified ones, are not quite normal. Their bound is therefore taken at
#: this share of the error rate, which the stress set shows to be enough.
ERROR_SHARE = 0.7
#: The powers of n at which the bias falls, and the noise of independent and stratified samples.
BIAS_ORDER, PLAIN_ORDER, STRATIFIED_ORDER = 0.8, 0.5, 0.75
#: A pilot can hardly see a bias below its noise, so it assumes at least this share of that.
LEAST_BIAS = 0.5
#: At least this share of the last cost is taken to grow with n, and no cost faster than this power.
LEAST_GROWING_SHARE, STEEPEST_COST = 0.7, 4.0
#: A sample past this size leaves the processor's cache, and costs more by this power of its size.
CACHED_SCENARIOS, SLOWING = 2**16, 0.12
#: A cost that outgrows n by less than this factor between two timings counts as linear.
TIMING_NOISE = 1.3
#: On the reference case, a correction takes this share of the bias, up to so many standard errors,
#: and is reported in this share of the runs.
CORRECTED_SHARE, CORRECTED_ERRORS, REPORTED_SHARE = 0.5, 3.7, 0.35
#: Where the cost is steep, smaller samples add up to more scenarios, and so meet more rare events.
#: A run with this many times more is preferred, if its forecast is within this factor of the best.
MORE_SCENARIOS, NEAR_TIE = 1.3, 1.15
#: Workers wait for the last of them for this share of a replication.
STRAGGLING = 0.25


class Timing(NamedTuple):
    """A pilot's measurement at size ``n``: a sample's seconds, and the values' moments."""

    n: int
    seconds: float
    samples: int = 1
    mean: float = 0.0
    variance: float = 0.0


def seconds_at(
    timings: Sequence[Timing],
    n: float,
    *,
    is_linear: bool = False,
    effort: Callable[[float], float] = float,
) -> float:
    """Forecast the seconds of one sample of ``n``, where each n counts as its ``effort``.

    Between two timings the cost is a power of n. Beyond them it is a power if that is steep, and
    otherwise a straight line.
    """
    if n <= timings[0].n:
        return timings[0].seconds
    caution = 1 if is_linear else n / timings[0].n
    timings, n = [timing._replace(n=int(effort(timing.n))) for timing in timings], effort(n)
    last, growth = timings[-1], n / timings[-1].n
    if len(timings) == 1:
        return last.seconds * growth * caution
    # Between near neighbours, the noise of the timings would pass for a trend.
    base = next((timing for timing in reversed(timings) if 4 * timing.n <= last.n), timings[0])
    below, above = next((pair for pair in pairwise(timings) if n <= pair[1].n), (base, last))
    sizes, costs = above.n / below.n, above.seconds / below.seconds
    if growth <= 1 or (costs > TIMING_NOISE * sizes and not is_linear):
        return float(above.seconds * (n / above.n) ** min(math.log(costs, sizes), STEEPEST_COST))
    share = max((1 - 1 / costs) / (1 - 1 / sizes), LEAST_GROWING_SHARE)
    slowing = max(1.0, n / max(last.n, CACHED_SCENARIOS)) ** SLOWING
    return float(last.seconds * (1 + share * (growth - 1)) * slowing)


def noise_order(scheme: Scheme) -> float:
    """Return the power of n at which a replication's standard deviation is taken to fall."""
    return STRATIFIED_ORDER if scheme.is_stratified else PLAIN_ORDER


def least_replications(error_rate: float) -> int:
    """Return the fewest replications that a bound at this error rate may have.

    Where a few jumps make all the noise, r values may all agree, at a chance that is a power of r.
    So a lower error rate takes more of them.
    """
    return max(
        LEAST_REPLICATIONS, math.ceil(LEAST_REPLICATIONS * math.log(error_rate, 0.05) - 1e-6)
    )


def confidence_level(error_rate: float, scheme: Scheme, r: Any) -> Any:
    """Return the nominal level at which a bound is taken, so that it errs at most at this rate."""
    is_usual = (not scheme.is_stratified) & (np.asarray(r) >= SAFE_REPLICATIONS)
    return np.round(1 - error_rate * np.where(is_usual, 1.0, ERROR_SHARE), 12)


@dataclass(frozen=True)
class Design:
    """The settings of a main run, with forecasts of its ``bias`` and its ``excess`` over the gap.

    Its fields are stored in the journal, under their names.
    """

    sampling: str
    n: int
    r: int
    estimator: str
    confidence: float
    seconds: float
    bias: float
    excess: float


@dataclass(frozen=True)
class Profile:
    """How the cost, bias and noise of a replication go with n, under one scheme."""

    scheme: Scheme
    timings: Sequence[Timing]
    is_linear: bool = False
    effort: Callable[[float], float] = float

    def seconds(self, n: float) -> float:
        return seconds_at(self.timings, n, is_linear=self.is_linear, effort=self.effort)

    def _with_parts(self, n: float, parts: Sequence[int]) -> float:
        """Forecast the seconds of a sample together with its halves and quarters."""
        # The half of a tree has the whole one's branching, and so more effort than n / 2 has.
        return sum(self.seconds(n / k) * self.effort(n) / self.effort(n / k) for k in parts)

    @cached_property
    def _at_last_size(self) -> tuple[float, float, float]:
        """The gap, the bias and the standard deviation, at the largest size that was timed."""
        n, _, count, mean, variance = np.array(self.timings, dtype=float).T
        precision = (n / n[-1]) ** (2 * noise_order(self.scheme))
        fall, weights = (n / n[-1]) ** -BIAS_ORDER, count * precision
        spread = fall - np.average(fall, weights=weights)
        bias = weights @ (spread * mean) / (weights @ spread**2) if len(n) > 1 else mean[0] / 2
        noise = abs(bias)
        if (freedom := (count - 1) * np.sqrt(n)).any():
            noise = math.sqrt(np.average(variance * precision, weights=freedom))
        bias = max(bias, LEAST_BIAS * noise)
        # Where nothing shows, the choice must still favour large samples.
        bias, noise = (bias, noise) if bias > 0 else (1e-300, 1e-300)
        return max(float(np.average(mean - bias * fall, weights=weights)), 0.0), bias, noise

    def _sizes(self, most: int) -> Floats:
        most = max(LEAST_SIZE, self.scheme.largest_size(most))
        sizes = SIZES[np.log2(SIZES) % 1 == 0] if self.scheme.needs_power_of_two else SIZES
        return sizes[sizes <= most]

    def least_seconds(self, threads: int, error_rate: float) -> float:
        """Forecast the seconds of the smallest valid run."""
        waves = math.ceil(least_replications(error_rate) / threads) + STRAGGLING * (threads > 1)
        return waves * self.seconds(LEAST_SIZE)

    def best_design(
        self, seconds: float, threads: int, most: int, error_rate: float
    ) -> Design | None:
        """Return the best run that fits in ``seconds``, with n up to ``most``, if any fits."""
        may_correct = not self.scheme.is_stratified and 1 - error_rate <= SAFE_CONFIDENCE + 1e-12
        designs = (
            self._best_for(estimator, seconds, threads, self._sizes(most), error_rate)
            for estimator in ("mrp", "adaptive")[: 1 + may_correct]
        )
        return min(filter(None, designs), key=lambda design: design.excess, default=None)

    def _best_for(
        self, estimator: str, seconds: float, threads: int, n: Floats, error_rate: float
    ) -> Design | None:
        from scipy.special import stdtrit

        corrects = estimator == "adaptive"
        parts = (1, 2, 4) if corrects else (1,)
        costs = (self._with_parts(m, parts) for m in n.tolist())
        each = np.array(list(takewhile(lambda cost: cost <= seconds, costs)))
        n = n[: len(each)]
        waves = np.floor(seconds / each - STRAGGLING * (threads > 1))
        r = np.minimum(threads * waves, MOST_REPLICATIONS)
        if not (
            fits := r >= max(SAFE_REPLICATIONS * corrects, least_replications(error_rate))
        ).any():
            return None
        n, r, each = n[fits], r[fits], each[fits]
        (gap, bias, noise), growth = self._at_last_size, n / self.timings[-1].n
        biases, level = bias * growth**-BIAS_ORDER, confidence_level(error_rate, self.scheme, r)
        errors = noise * growth ** -noise_order(self.scheme) / np.sqrt(r)
        excess = biases + np.maximum(stdtrit(r - 1, level), 1.0) * errors
        if corrects:
            correction = np.minimum(CORRECTED_SHARE * biases, CORRECTED_ERRORS * errors)
            is_reportable = correction >= LEAST_GAIN * (gap + excess)
            excess = np.where(is_reportable, excess - REPORTED_SHARE * correction, np.inf)
        k, scenarios = int(np.argmin(excess)), r * list(map(self.effort, n))
        is_safer = (excess <= NEAR_TIE * excess[k]) & (scenarios >= MORE_SCENARIOS * scenarios[k])
        if is_safer.any():
            k = int(np.argmax(scenarios * is_safer))
        figures = level[k], each[k] * math.ceil(r[k] / threads), biases[k], excess[k]
        return Design(self.scheme.name, int(n[k]), int(r[k]), estimator, *map(float, figures))
