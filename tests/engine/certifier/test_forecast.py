"""Forecasts from exact measurements, against the laws that made them."""

import pytest

from jackgap.certifier.pilot import Timing, seconds_at
from jackgap.certifier.trend import Observation, Trend, jackknife_estimate

SIZES = (4, 16, 64, 256)


@pytest.mark.parametrize("cost", [lambda n: 5 + n, lambda n: n**2, lambda n: n**3])
def test_a_line_and_a_power_are_carried_on(cost):
    timings = [Timing(n, cost(n)) for n in SIZES]
    assert seconds_at(timings, 4096) == pytest.approx(cost(4096))
    assert seconds_at(timings, 64) == pytest.approx(cost(64))


def test_a_cost_that_has_not_grown_yet_is_expected_to():
    assert seconds_at([Timing(n, 1.0) for n in SIZES], 25_600) > 50


def test_the_trend_of_a_quadratic_objective():
    def variance(bias):
        """That of a noncentral chi-square with 50 degrees, scaled to the mean 3 + bias."""
        return 2 * bias * (bias + 2 * 3) / 50

    biases = {n: 40 * n**-0.8 for n in SIZES}
    trend = Trend.fitted_to([Observation(n, 10, 3 + b, variance(b)) for n, b in biases.items()])
    assert (trend.gap, trend.bias_at(1024)) == pytest.approx((3, 40 * 1024**-0.8))
    assert trend.noise_with(0.01) == pytest.approx(variance(0.01) ** 0.5)


@pytest.mark.parametrize("order", [1, 1.5, 3])
def test_the_jackknife_removes_a_power_of_n(order):
    observations = [Observation(n, 10, 2 + 500 / n**order, 0.0) for n in SIZES]
    assert jackknife_estimate(observations) == pytest.approx(2)
    assert jackknife_estimate(observations[:1]) is None
