"""Statistics for serially dependent rows: block resampling, and HAC standard errors of a mean."""

import math

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.reducer.estimates import normal_quantile

#: The columns whose autocorrelations choose the block length.
MOST_COLUMNS = 200
#: The chance that independent rows are taken for dependent ones, by Bonferroni's inequality.
FALSE_ALARM = 0.02
#: A series is cut into at least so many blocks.
LEAST_BLOCKS = 8
#: The range of a standard error's degrees of freedom. More would hardly narrow an interval.
LEAST_DEGREES, MOST_DEGREES = 3, 60


def autocorrelations(rows: Floats) -> Floats:
    """Return the lag-one autocorrelation of each column that varies, or one 0 if none does."""
    table = rows.reshape(len(rows), -1)[:, :MOST_COLUMNS]
    table = table[:, np.ptp(table, axis=0) > 1e-12 * np.abs(table).max(axis=0)]
    table = table - table.mean(axis=0)
    rho = (table[1:] * table[:-1]).sum(axis=0) / (table**2).sum(axis=0)
    return rho if len(rho) else np.zeros(1)


def serial_dependence(rows: Floats) -> float | None:
    """Return the largest lag-one autocorrelation of a column, if chance can hardly explain it."""
    rho = autocorrelations(rows)
    critical = normal_quantile(1 - FALSE_ALARM / len(rho)) / math.sqrt(len(rows))
    return largest if (largest := float(rho.max(initial=0))) > critical else None


def _truncation_biases(rows: Floats) -> tuple[Floats, Floats]:
    """Return each column's bias in a block estimate of its long-run variance, and a weight for it.

    For an AR(1) process, blocks of length b miss the share 2 rho / (1 - rho^2) / b of it. The
    weights are Andrews's, and favour the columns that depend the most.
    """
    rho = autocorrelations(rows).clip(-0.97, 0.97)
    return 2 * rho / (1 - rho**2), ((1 + rho) / (1 - rho)) ** 2


def block_length(rows: Floats) -> int:
    """Choose the block length for resampling, by Andrews's (1991) AR(1) plug-in rule.

    The rule is applied to the columns and to their absolute deviations, which show clustered
    volatility, and the longer length is taken.
    """
    both = map(_truncation_biases, (rows, np.abs(rows - rows.mean(axis=0))))
    alpha = max(np.average(biases**2, weights=weights) for biases, weights in both)
    return max(1, min(round((1.5 * alpha * len(rows)) ** (1 / 3)), len(rows) // LEAST_BLOCKS))


def resample_size(rows: Floats, length: int) -> int:
    """Return the size of block resample whose mean varies as much as that of the rows themselves.

    Blocks cut some dependence off, and centring loses one of them, so it is less than their number.
    """
    biases, weights = _truncation_biases(rows)
    missed = np.clip(np.average(biases, weights=weights) / length, 0, 0.5)
    return round((len(rows) - length) * (1 - missed))


def block_resamples(
    rng: np.random.Generator, n: int, count: int, size: int, length: int
) -> Indices:
    """Draw ``count`` resamples of about ``size`` of n rows, by the circular block bootstrap.

    Each is a whole number of blocks, whose first rows are ``resample[::length]``.
    """
    starts = rng.integers(n, size=(count, max(1, round(size / length))))
    return (starts[:, :, None] + np.arange(length)).reshape(count, -1) % n


def block_shuffle(rng: np.random.Generator, n: int, length: int) -> Indices:
    """Return all n rows, cut into blocks from a random row on, with the blocks in random order."""
    blocks = np.array_split(np.roll(np.arange(n), rng.integers(n)), n // length)
    return np.concatenate([blocks[k] for k in rng.permutation(len(blocks))])


def mean_error(series: Floats, length: int) -> tuple[float, int]:
    """Return the standard error of a dependent series' mean, and its degrees of freedom.

    This is the equal-weighted cosine estimator of the long-run variance (Lazarus, Lewis, Stock and
    Watson, 2018), with a cosine for every two blocks of this ``length``. The mean over this error
    has nearly Student's t distribution.
    """
    n = len(series)
    degrees = max(LEAST_DEGREES, int(min(n / (2 * length), MOST_DEGREES)))
    phases = np.pi * (np.arange(n) + 0.5) / n
    transforms = np.array([np.cos(k * phases) @ series for k in range(1, degrees + 1)])
    return math.sqrt(2 * np.mean(transforms**2)) / n, degrees
