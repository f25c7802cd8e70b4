"""Statistics for serially dependent rows: block resampling, and HAC standard errors of a mean."""

import math
from statistics import NormalDist

import numpy as np

from jackgap.arrays import Floats, Indices

#: The columns whose autocorrelations choose the block length.
MOST_COLUMNS = 200
#: The chance that independent rows are taken for dependent ones, by Bonferroni's inequality.
FALSE_ALARM = 0.02
#: A series is cut into at least so many blocks.
LEAST_BLOCKS = 8
#: The range of a standard error's degrees of freedom. More would hardly narrow an interval.
LEAST_DEGREES, MOST_DEGREES = 3, 60


def autocorrelations(rows: Floats) -> Floats:
    """Return the lag-one autocorrelation of each column that varies."""
    table = rows.reshape(len(rows), -1)[:, :MOST_COLUMNS]
    table = table[:, np.ptp(table, axis=0) > 1e-12 * np.abs(table).max(axis=0)]
    table = table - table.mean(axis=0)
    return np.asarray((table[1:] * table[:-1]).sum(axis=0) / (table**2).sum(axis=0))


def serial_dependence(rows: Floats) -> float | None:
    """Return the largest lag-one autocorrelation of a column, if chance can hardly explain it."""
    rho = autocorrelations(rows)
    critical = NormalDist().inv_cdf(1 - FALSE_ALARM / max(len(rho), 1)) / math.sqrt(len(rows))
    return largest if (largest := float(rho.max(initial=0))) > critical else None


def block_length(rows: Floats) -> int:
    """Choose the block length for resampling, by Andrews's (1991) AR(1) plug-in rule.

    The rule is applied to the columns and to their absolute deviations, which show clustered
    volatility, and the longer length is taken.
    """
    lengths = [1.0]
    for series in (rows, np.abs(rows - rows.mean(axis=0))):
        if len(rho := autocorrelations(series).clip(-0.97, 0.97)):
            long_run_variances = (1 + rho) / (1 - rho)
            alpha = np.average((2 * rho / (1 - rho**2)) ** 2, weights=long_run_variances**2)
            lengths.append((1.5 * alpha * len(rows)) ** (1 / 3))
    return max(1, min(round(max(lengths)), len(rows) // LEAST_BLOCKS))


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
