"""Block lengths, block resampling and HAC errors, against the theory of an AR(1) process."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from jackgap.reducer.time_series import (
    block_length,
    block_resamples,
    block_shuffle,
    mean_error,
    resample_size,
    serial_dependence,
)


def autoregression(rho, shape, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((shape[0] + 200, *shape[1:]))
    return lfilter([(1 - rho**2) ** 0.5], [1, -rho], shocks, axis=0)[200:]


@pytest.mark.parametrize("rho", [0.3, 0.5, 0.8])
def test_the_block_length_is_the_optimal_one_for_an_autoregression(rho):
    optimal = (2 * rho / (1 - rho**2)) ** (2 / 3) * (1.5 * 20_000) ** (1 / 3)
    assert block_length(autoregression(rho, (20_000, 3))) == pytest.approx(optimal, rel=0.1)


def test_one_smoothed_column_among_many_lengthens_the_blocks():
    rows = np.column_stack([autoregression(0, (500, 20)), autoregression(0.7, (500,), 1)])
    assert block_length(rows[:, :-1]) <= 3 and block_length(rows) >= 10
    assert block_length(np.ones((500, 2))) == 1


@pytest.mark.parametrize("rho", [0, 0.5, 0.8])
def test_a_bound_on_the_mean_covers_under_dependence(rho):
    covered = []
    for series in autoregression(rho, (240, 2000)).T:
        error, degrees = mean_error(series, block_length(series))
        covered.append(series.mean() + stats.t.ppf(0.95, degrees) * error >= 0)
    assert 0.925 < np.mean(covered) < 0.965


@pytest.mark.parametrize("rho", [0, 0.5])
def test_a_resamples_mean_varies_as_the_samples_does(rho):
    rng, variances = np.random.default_rng(0), []
    for seed in range(40):
        rows = autoregression(rho, (120, 10), seed)
        size = resample_size(rows, length := block_length(rows))
        variances.append(rows[block_resamples(rng, 120, 50, size, length)].mean(axis=1).var(axis=0))
    assert np.mean(variances) == pytest.approx((1 + rho) / (1 - rho) / 120, rel=0.1)


def test_blocks_are_consecutive_rows_and_a_shuffle_keeps_every_row():
    rng = np.random.default_rng(0)
    blocks = block_resamples(rng, 50, 400, 24, 6).reshape(400, 4, 6)
    assert (np.diff(blocks) % 50 == 1).all()
    assert stats.chisquare(np.bincount(blocks[:, :, 0].ravel())).pvalue > 0.001
    order = block_shuffle(rng, 53, 5)
    assert sorted(order) == list(range(53)) and np.count_nonzero(np.diff(order) % 53 != 1) < 10


def test_dependence_is_seldom_seen_where_there_is_none():
    alarms = [
        [serial_dependence(autoregression(rho, (120, 10), seed)) is not None for seed in range(300)]
        for rho in (0, 0.4)
    ]
    assert np.mean(alarms[0]) < 0.04 and np.mean(alarms[1]) > 0.95
