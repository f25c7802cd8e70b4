"""Each estimator against the reference vectors, or against the formula worked by hand."""

import json
import math
from statistics import NormalDist, mean, stdev

import numpy as np
import pytest
from scipy import stats

import jackgap
from jackgap.procedures.jackknife import CALIBRATED_BETA, CALIBRATED_FLOOR
from jackgap.reducer.measures import fitted_order
from jackgap.replication.plan import OPTIMA
from support import REFERENCE

REPLICATIONS = REFERENCE / "replications.csv"


def table_of(g1, g2, g4, base=5.0):
    """Values whose gaps at the three levels are the given ones."""
    levels = [g1, g2, g2, g4, g4, g4, g4]
    table = {
        name: base + np.array(gaps, dtype=float) for name, gaps in zip(OPTIMA, levels, strict=True)
    }
    return table | {"candidate": np.full(len(g1), base)}


def test_the_reference_replications():
    expected = json.loads((REFERENCE / "expected.json").read_text())["replications.csv"]
    result = jackgap.load(REPLICATIONS, confidence=expected.pop("confidence"))
    for name, figures in expected.items():
        for key, value in figures.items():
            assert getattr(result.estimators[name], key) == pytest.approx(value, abs=1e-9), (
                name,
                key,
            )


@pytest.mark.parametrize("q", [0.3, 1, 2.5])
def test_the_jackknife_is_equation_7(q):
    g1, g2, n = [1.0, 2.0, 4.0], [1.1, 2.3, 4.2], 100
    each = [
        ((2 * n) ** q * a - n**q * b) / ((2 * n) ** q - n**q) for a, b in zip(g1, g2, strict=True)
    ]
    own = jackgap.load(table_of(g1, g2, g2), q=q, confidence=0.9).estimators["jackknife"]
    assert own.estimate == pytest.approx(mean(each))
    assert own.upper == pytest.approx(mean(each) + 1.885618083 * stdev(each) / math.sqrt(3))


@pytest.mark.parametrize("q", [2000, math.inf])
def test_a_huge_q_gives_mrp(q):
    own = jackgap.load(REPLICATIONS, q=q).estimators
    assert own["jackknife"].upper == own["mrp"].upper


def test_a_bias_of_order_p_is_removed_exactly():
    gaps = [[0.7 + 3 / (100 / parts) ** 0.8] * 5 for parts in (1, 2, 4)]
    own = jackgap.load(table_of(*gaps)).estimators["adaptive"]
    assert (own.p, own.estimate) == pytest.approx((0.8, 0.7))


@pytest.mark.parametrize("steps", [(0, 0), (1e-12, 0.5), (0.5, 1e-12)])
def test_without_bias_p_is_undefined_and_nothing_is_corrected(steps):
    g1 = np.array([1.0, 2.0, 3.0])
    result = jackgap.load(table_of(g1, g1 + steps[0], g1 + sum(steps)))
    own = result.to_dict()["estimators"]
    assert own["adaptive"]["p"] is own["adaptive"]["p_se"] is own["adaptive"]["q"] is None
    assert own["adaptive"]["upper"] == own["mrp"]["upper"]
    assert any("p is undefined" in warning for warning in result.warnings)
    assert "nan" not in str(result).lower()


def test_a_negative_estimate_is_kept_but_never_quoted_as_a_limit_of_zero():
    result = jackgap.load(table_of([1, 1.1, 0.9], [4, 4.2, 4.1], [9, 9.1, 9.3]))
    assert result.estimators["jackknife"].estimate == pytest.approx(-2.1)
    assert result.estimators["jackknife"].upper == 0
    assert any("cut off at 0" in warning for warning in result.warnings)
    assert result.lead == "mrp"


def test_a_zero_width_interval_carries_a_warning():
    result = jackgap.load(table_of([0, 0], [0, 0], [0, 0]))
    assert any("zero width" in warning for warning in result.warnings)


def test_loose_bounds_put_the_jackknife_in_doubt():
    table = table_of([1, 1.2, 0.9], [1.3, 1.4, 1.2], [1.9, 2.0, 1.7])
    assert not any("slack" in text for text in jackgap.load(table).warnings)
    result = jackgap.load(table | {"slack": [0.2, 0.2, 0.2]})
    assert any("slack" in text for text in result.warnings)
    assert result.lead == "mrp"


def test_a_minimised_table_gives_the_same_gaps():
    table = table_of([1, 2, 4], [1.5, 2.2, 4.9], [2.4, 3, 6])
    ours, negated = jackgap.load(table), jackgap.load({name: -v for name, v in table.items()})
    assert negated.estimators == ours.estimators
    assert negated.optimal_value.lower == pytest.approx(-ours.optimal_value.upper)


def test_calibrated_carries_the_variance_of_its_own_order():
    rng = np.random.default_rng(0)
    g1 = rng.gamma(4, 1, 30)
    g2 = g1 + rng.gamma(9, 0.1, 30)
    g4 = g2 + rng.gamma(9, 0.25, 30)
    table = table_of(g1, g1 + 9, g1 + 30) | {"split_half": 5 + g2, "split_quarter": 5 + g4}
    own = jackgap.load(table, estimators="calibrated").estimators["calibrated"]
    means, covariance = np.mean([g1, g2, g4], axis=1), np.cov([g1, g2, g4]) / 30

    def gradient(function):
        return (
            np.array([function(means + h) - function(means - h) for h in 1e-6 * np.eye(3)]) / 2e-6
        )

    def delta_method(function):
        return math.sqrt(gradient(function) @ covariance @ gradient(function))

    def order(g):
        return math.log2((g[2] - g[1]) / (g[1] - g[0]))

    margin = stats.t.ppf(CALIBRATED_BETA, 29) * delta_method(order)

    def estimate(g):
        return g[0] - (g[1] - g[0]) / (2 ** (max(order(g), CALIBRATED_FLOOR) + margin) - 1)

    assert order(means) > CALIBRATED_FLOOR
    influence, t = gradient(estimate) @ [g1, g2, g4], stats.t.ppf(0.95, 29)
    skewness = stats.moment(influence, 3) / 30**2 / delta_method(estimate) ** 3
    assert skewness > 0
    quantile = t + skewness * (2 * t**2 + 1) / 6
    assert own.upper == pytest.approx(estimate(means) + quantile * delta_method(estimate))


def test_the_intervals_on_objective_values():
    table = {"full": [10.5, 10.9, 10.4, 11.0], "candidate": [10.0, 10.1, 10.2, 10.5]}
    result, t = jackgap.load(table), 3.182446305
    margins = {name: t * stdev(values) / 2 for name, values in table.items()}
    assert result.candidate_value.lower == pytest.approx(10.2 - margins["candidate"])
    assert result.candidate_value.upper == pytest.approx(10.2 + margins["candidate"])
    assert result.optimal_value.lower == result.candidate_value.lower
    assert result.optimal_value.upper == pytest.approx(10.7 + margins["full"])


def test_study_measures_by_hand():
    gaps = [1, 3, 4, 6, 0.4, 0.6, 5, 9]
    table = {"run": np.repeat(range(4), 2), "full": gaps, "candidate": np.zeros(8)}
    own = jackgap.load(table, true_gap=3.0).estimators["mrp"]
    errors, t = np.array([2, 5, 0.5, 7]) - 3, 6.313751515
    assert (own.mean, own.bias) == pytest.approx((3.625, 0.625))
    assert (own.mse, own.mse_minus, own.mse_plus) == pytest.approx((27.25 / 4, 7.25 / 4, 5))
    assert (own.below, own.coverage, own.coverage_se) == pytest.approx(
        (0.5, 0.75, math.sqrt(3) / 8)
    )
    assert own.mean_upper == pytest.approx(3.625 + t * mean([1, 1, 0.1, 2]))
    assert own.mse_se == pytest.approx(stdev(errors**2) / 2)


def test_the_coverage_function_of_an_unbiased_normal_mean_is_the_diagonal():
    gaps = np.random.default_rng(0).normal(10, 1, 4000 * 5)
    table = {"run": np.repeat(range(4000), 5), "full": gaps, "candidate": 0 * gaps}
    for level, coverage in jackgap.load(table, true_gap=10).coverage_function["mrp"].items():
        assert abs(coverage - level) < NormalDist().inv_cdf(0.9999) * math.sqrt(
            level * (1 - level) / 4000
        )


def test_the_fitted_order_of_a_power_law():
    noise = np.random.default_rng(0).normal(0, 0.001, (3, 500))
    order, error = fitted_order(
        [10, 40, 160], [2 / n**0.75 + e for n, e in zip([10, 40, 160], noise, strict=True)]
    )
    assert 0 < error < 0.001
    assert order == pytest.approx(0.75, abs=4 * error)
    assert math.isnan(fitted_order([10, 40], [noise[0] - noise[0].mean(), 1 + noise[1]])[0])
