"""The limit that is quoted covers where the paper's estimator does not, and says why."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import jackgap
from support import CASE


class Reserve(jackgap.Model):
    """Hold x at cost 1, and pay 100 for each unit of lognormal demand beyond it."""

    names, maximise, tolerance, dimension = ("x",), False, 1e-10, 1

    def from_uniform(self, uniforms):
        return np.exp(1.5 * ndtri(uniforms[:, 0]))

    def sample(self, rng, n):
        return np.exp(1.5 * rng.standard_normal(n))

    def evaluate(self, x, sample):
        return x[0] + 100 * np.maximum(sample - x[0], 0)

    def solve(self, sample):
        rank = math.ceil(0.99 * len(sample) - 1e-9) - 1
        x = np.partition(sample, rank)[rank : rank + 1]
        return jackgap.Optimum(self.evaluate(x, sample).mean(), x)

    def exact_value(self, x):
        z = np.log(x[0]) / 1.5
        return x[0] + 100 * (np.exp(1.5**2 / 2) * ndtr(1.5 - z) - x[0] * ndtr(-z))

    def exact_optimum(self):
        return jackgap.Optimum(self.exact_value(x := np.exp([1.5 * ndtri(0.99)])), x)


def assert_covers(study):
    assert study.quoted.coverage >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / study.runs)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"splits": 6}, marks=pytest.mark.long),
        pytest.param({"sampling": "sobol", "n": 4096}, marks=pytest.mark.long),
    ],
    ids=str,
)
@pytest.mark.long
def test_an_optimum_in_the_tail(options):
    study = jackgap.study(Reserve(), candidate={"x": 10}, runs=300, workers=0, **options)
    assert study.true_gap == pytest.approx(34.39, abs=0.005)
    assert study.estimators["adaptive"].coverage < 0.6
    assert_covers(study)


class LongShots(jackgap.Model):
    """Pick one payoff: nothing, 2 with a deviation of 3, or one of thirty of -10 with 50."""

    names, maximise, tolerance = ("choice",), True, 1e-12

    def sample(self, rng, n):
        return rng.normal([0, 2, *[-10] * 30], [0, 3, *[50] * 30], (n, 32))

    def evaluate(self, x, sample):
        return sample[:, int(x[0])]

    def solve(self, sample):
        return jackgap.Optimum(sample.mean(axis=0).max(), sample.mean(axis=0).argmax())


@pytest.mark.long
def test_a_bias_that_has_all_but_vanished_in_the_full_sample():
    study = jackgap.study(LongShots(), candidate={"choice": 0}, true_gap=2, runs=300, workers=0)
    assert study.estimators["adaptive"].coverage < 0.4
    assert_covers(study)


def test_the_reference_case_keeps_a_tenth_of_the_gain():
    study = jackgap.study("etf14", **CASE, workers=0)
    values = {name: own.ravel() for name, own in study.values.items() if "influence" not in name}
    values["run"] = np.repeat(np.arange(study.runs), 40)
    no_allowance = jackgap.load(values, true_gap=study.true_gap).quoted.mean_upper
    assert no_allowance <= 0.9 * study.estimators["mrp"].mean_upper
    assert no_allowance < study.quoted.mean_upper <= 1.1 * no_allowance
    assert_covers(study)


def test_many_replications_leave_no_margin_for_a_wrong_order():
    study = jackgap.study("etf14", **CASE, r=1000, runs=150, workers=0)
    assert study.estimators["adaptive"].coverage < 0.85
    assert_covers(study)


def test_a_study_reports_what_each_assessment_would_quote():
    study = jackgap.study("etf14", **CASE, runs=60, splits=2, workers=0)
    columns = study.values.keys() - {"retries", "floored"}
    each = [
        jackgap.load({k: study.values[k][run] for k in columns}, estimators=list(study.estimators))
        for run in range(60)
    ]
    uppers = [result.estimators[result.lead].upper for result in each]
    assert study.quoted.mean_upper == pytest.approx(np.mean(uppers))
    assert study.quoted.mean_upper_se == pytest.approx(np.std(uppers, ddof=1) / math.sqrt(60))
    assert study.quoted.coverage == np.mean(np.array(uppers) >= study.true_gap)
    leads = [result.lead.removesuffix("+tail") for result in each]
    assert set(leads) == {"mrp", "adaptive", "calibrated"}
    assert [result.lead_reason is None for result in each] == [k == "calibrated" for k in leads]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"sampling": "lhs"}, "under lhs sampling"),
        ({"r": 10}, "it takes 30 replications"),
        ({"confidence": 0.99}, "above 95% confidence"),
        ({"beta": 0.8}, "--beta is below its default"),
        ({"estimators": "jackknife"}, "its fixed q is an assumption"),
        ({"estimators": "adaptive", "r": 2000}, "if the bias fell only a little faster"),
        ({"candidate": {"MDY": 1}, "n": 4000, "r": 400}, "the gain is too small"),
    ],
)
def test_mrp_stands_in_with_the_reason(options, reason):
    result = jackgap.assess("etf14", **CASE | options)
    assert result.lead in ("mrp", "mrp+tail") and "mrp" in result.estimators
    assert reason in result.lead_reason and str(result).count(result.lead_reason) == 1


@pytest.mark.parametrize(
    ("options", "independent"),
    [({}, 4000), ({"sampling": "antithetic", "n": 16}, 320), ({"estimators": "srp"}, 100)],
)
def test_an_assessment_says_how_rare_an_event_it_could_have_missed(options, independent):
    result = jackgap.assess("newsvendor", **options, confidence=0.9)
    assert (1 - result.missable_probability) ** independent == pytest.approx(0.1)
    assert f"rarer than about 1 in {float(f'{1 / result.missable_probability:.2g}'):,g}" in str(
        result
    )
