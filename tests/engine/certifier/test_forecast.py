"""A forecast from exact measurements, against the laws that made them."""

import pytest
from scipy import stats

from jackgap.certifier.forecast import NEAR_TIE, Profile, Timing, seconds_at
from jackgap.replication.schemes import SCHEMES


def timings(cost, bias=1.0, noise=1.0, gap=0.0, sizes=(4, 16, 64, 256)):
    return [Timing(n, cost(n), 12, gap + bias * n**-0.8, noise**2 / n) for n in sizes]


@pytest.mark.parametrize("cost", [lambda n: 5 + n, lambda n: n**2, lambda n: n**3])
def test_a_line_and_a_power_are_carried_on(cost):
    assert seconds_at(timings(cost), 4096) == pytest.approx(cost(4096))
    assert seconds_at(timings(cost), 64) == pytest.approx(cost(64))


def test_a_cost_that_has_not_grown_yet_is_expected_to():
    assert seconds_at(timings(lambda n: 1.0), 25_600) > 50


@pytest.mark.parametrize("threads", [1, 2, 64])
@pytest.mark.parametrize("sampling", ["iid", "varied-lhs", "blurred-sobol"])
def test_a_design_fills_its_time_and_no_more(sampling, threads):
    design = Profile(SCHEMES[sampling], timings(float)).best_design(1e5, threads, 10**6, 0.05)
    # Sobol sizes double, and many workers have time for only one replication each.
    assert (0.4e5 if sampling == "blurred-sobol" else 0.7e5) < design.n * design.r / threads <= 1e5
    assert design.r >= 10 and design.r % threads == 0
    assert sampling != "blurred-sobol" or design.n.bit_count() == 1


def test_the_design_is_nearly_the_best_of_all_that_fit():
    def excess(n, r):
        return 30 * n**-0.8 + stats.t.ppf(0.95 if r >= 30 else 0.965, r - 1) / (n * r) ** 0.5

    design = Profile(SCHEMES["iid"], timings(lambda n: n**1.5, bias=30)).best_design(
        1e6, 1, 10**6, 0.05
    )
    least = min(excess(n, 1e6 // n**1.5) for n in range(4, 2150, 4))
    assert design.excess == pytest.approx(excess(design.n, design.r))
    assert design.excess < 1.08 * NEAR_TIE * least


def test_the_jackknife_is_planned_only_where_bias_matters_and_a_correction_may_be_reported():
    def estimator(sampling="iid", error=0.05, power=4, **values):
        profile = Profile(SCHEMES[sampling], timings(lambda n: float(n) ** power, bias=5, **values))
        return profile.best_design(30 * 240.0**power, 1, 10**6, error).estimator

    assert estimator() == "adaptive"
    others = {"power": 1}, {"gap": 10.0}, {"error": 0.01}, {"sampling": "varied-lhs"}
    assert {estimator(**other) for other in others} == {"mrp"}


def test_nothing_fits_in_less_than_the_least_time():
    profile = Profile(SCHEMES["iid"], timings(float))
    least = profile.least_seconds(2, 0.05)
    assert profile.best_design(0.99 * least, 2, 100, 0.05) is None
    assert profile.best_design(1.01 * least, 2, 100, 0.05).r == 10
