"""Single-sample and sequential procedures: by hand, and by their coverage on the newsvendor."""

import math
from statistics import NormalDist, mean, variance

import numpy as np
import pytest
from scipy import stats

import jackgap
from jackgap.models.streams import Purpose, stream
from jackgap.procedures.sequential import schedule_constant
from support import CASE, EXAMPLES

Z, ORDER = NormalDist().inv_cdf(0.95), 8.0


def demands(n, purpose=Purpose.ASSESSMENT, replication=0):
    return (10 * stream(0, purpose, 0, replication).random(n)).tolist()


def profits(order, sample):
    return [15 * min(order, demand) - 5 * order for demand in sample]


def best_order(sample):
    return max(sample, key=lambda order: sum(profits(order, sample)))


def differences(sample, order=ORDER):
    return [
        a - b
        for a, b in zip(profits(best_order(sample), sample), profits(order, sample), strict=True)
    ]


def assessed(name, **options):
    result = jackgap.assess("newsvendor", candidate={"order": ORDER}, estimators=name, **options)
    return result.estimators[name]


def test_srp():
    each = differences(demands(20))
    assert assessed("srp", n=20).upper == pytest.approx(
        mean(each) + Z * math.sqrt(variance(each) / 20)
    )


def test_a2rp_pools_two_gaps_and_two_variances_over_the_total_size():
    halves = [differences(demands(20)[:10]), differences(demands(20)[10:])]
    expected = mean(map(mean, halves)) + Z * math.sqrt(mean(map(variance, halves))) / math.sqrt(20)
    assert assessed("a2rp", n=20).upper == pytest.approx(expected)


def test_srp_takes_an_antithetic_pair_as_one_observation():
    sample = [d for first in demands(10) for d in (first, 10 - first)]
    each = differences(sample)
    pairs = [mean(each[k : k + 2]) for k in range(0, 20, 2)]
    own = assessed("srp", n=20, sampling="antithetic")
    assert own.upper == pytest.approx(mean(pairs) + Z * math.sqrt(variance(pairs) / 10))


def test_bagging():
    sample, rows = np.array(demands(12)), stream(0, Purpose.BAGGING).integers(12, size=(50, 5))
    gaps = np.array([mean(differences(sample[own].tolist())) for own in rows])
    counts = (rows[:, :, None] == np.arange(12)).sum(axis=1)
    influence = sum(np.mean((counts[:, i] - 5 / 12) * (gaps - gaps.mean())) ** 2 for i in range(12))
    debiased = max(influence - 5 * 11 / (50 * 12) * gaps.var(), 0) + gaps.var() / 50
    own = assessed("bagging", n=12, resamples=50, resample_size=5)
    assert own.upper == pytest.approx(gaps.mean() + Z * math.sqrt(debiased))


def test_bootstrap():
    sample, rows = np.array(demands(12)), stream(0, Purpose.BOOTSTRAP).integers(12, size=(50, 12))
    gaps = [mean(differences(sample[own].tolist())) for own in rows]
    expected = mean(differences(sample.tolist())) + Z * math.sqrt(variance(gaps))
    assert assessed("bootstrap", n=12, resamples=50).upper == pytest.approx(expected)


def test_split_columns_average_the_partitions():
    result = jackgap.assess("newsvendor", candidate={"order": ORDER}, n=20, r=2, splits=3)
    sample, rng = np.array(demands(20)), stream(0, Purpose.SPLITS)
    orders = [sample, sample[rng.permutation(20)], sample[rng.permutation(20)]]
    for column, parts in (("split_half", 2), ("split_quarter", 4)):
        blocks = [block.tolist() for order in orders for block in np.split(order, parts)]
        expected = mean(mean(profits(best_order(block), block)) for block in blocks)
        assert result.values[column][0, 0] == pytest.approx(expected)
    plain = jackgap.assess("newsvendor", candidate={"order": ORDER}, n=20, r=2)
    assert all(result.estimators[name] == own for name, own in plain.estimators.items())


def a2rp_step(step, size):
    order = sorted(demands(2 * size, Purpose.CANDIDATE, step))[int(2 * size * (1 - 5 / 15))]
    sample = demands(size, replication=step)
    halves = []
    for half in (sample[: size // 2], sample[size // 2 :]):
        best = sorted(half)[int(len(half) * (1 - 5 / 15))]
        halves.append(np.subtract(profits(best, half), profits(order, half)).tolist())
    return order, mean(map(mean, halves)), math.sqrt(mean(map(variance, halves)))


def best_rivals_limit(step, size, order, level):
    sample, limits = np.array(demands(size, replication=step)), []
    for tenth in np.array_split(sample, 10):
        rival = sorted(tenth)[int(len(tenth) * (1 - 5 / 15))]
        each = np.subtract(profits(rival, sample), profits(order, sample))
        gains = [batch.mean() for batch in np.array_split(each, 30)]
        limits.append(mean(gains) + stats.t.ppf(level, 29) * math.sqrt(variance(gains) / 30))
    return max(limits)


def test_fixed_width_stops_at_the_first_step_that_passes():
    # The first step sees an event of 1 in 1,000; the second, one that could add the tolerance.
    order, _, _ = a2rp_step(0, 2996)
    spread = math.sqrt(variance(profits(order, demands(2996))))
    size = 2 * math.ceil(math.log(20) * spread / 0.012 / 2)
    for step in range(1, 20):
        order, gap, deviation = a2rp_step(step, size)
        level = 1 - 0.05 / ((step + 1) * (step + 2))
        limit = gap + stats.t.ppf(level, size - 1) * deviation / math.sqrt(size)
        if limit <= 0.012 and best_rivals_limit(step, size, order, level) <= 0.012:
            break
        size *= 2
    result = jackgap.assess("newsvendor", tolerance=0.012)
    own = result.estimators["fixed-width"]
    assert step > 1
    assert (own.iterations, own.upper, own.certified) == (step + 1, 0.012, True)
    assert (result.candidate["order"], own.estimate) == pytest.approx((order, gap))
    assert result.true_gap == pytest.approx(0.75 * (order - 20 / 3) ** 2)
    assert (1 - result.missable_probability) ** size == pytest.approx(0.05)


def test_relative_width():
    # With p = 0.191 the series, summed term by term, gives c_p.
    series = np.exp(-0.191 * np.log(np.arange(1, 3_000_000)) ** 2).sum()
    constant = 2 * math.log(series / (math.sqrt(2 * math.pi) * 0.05))
    assert schedule_constant(0.95) == pytest.approx(constant, abs=1e-6)
    _, gap, deviation = a2rp_step(0, 2 * math.ceil(constant / 0.04**2 / 2))
    assert gap <= 0.04 * deviation
    own = jackgap.assess("newsvendor", estimators="relative-width", tolerance=0.08).estimators
    assert own["relative-width"].upper == pytest.approx(0.08 * deviation)


class RareLoss(jackgap.Model):
    """Track a signal near 1, with a rare loss in proportion to x. The gap is (x - 0.9)^2."""

    names, maximise, tolerance = ("x",), False, 1e-12

    def __init__(self, chance, unit=1):
        self.chance, self.unit = chance, unit

    def sample(self, rng, n):
        return np.c_[rng.normal(1, 0.01, n), (rng.random(n) < self.chance) * 0.2]

    def evaluate(self, x, sample):
        return self.unit * ((x[0] - sample[:, 0]) ** 2 + sample[:, 1] / (self.chance or 1) * x[0])

    def solve(self, sample):
        x = [sample[:, 0].mean() - sample[:, 1].mean() / (self.chance or 1) / 2]
        return jackgap.Optimum(self.evaluate(x, sample).mean(), x)

    def exact_value(self, x):
        return self.unit * ((x[0] - 1) ** 2 + 1e-4 + 0.2 * bool(self.chance) * x[0])

    def exact_optimum(self):
        return jackgap.Optimum(self.exact_value(x := [0.9 if self.chance else 1]), x)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "tolerance", "unit"),
    [("fixed-width", 0.001, 1), ("fixed-width", 3000, 1e6), ("relative-width", 0.5, 1)],
)
def test_sequential_coverage_with_a_rare_loss(name, tolerance, unit):
    options = {"estimators": name, "tolerance": tolerance, "runs": 200, "workers": 0}
    study = jackgap.study(RareLoss(0.002, unit), **options)
    assert study.estimators[name].certified > 0.9
    assert study.quoted.coverage == study.estimators[name].coverage >= 0.95


class Insurance(jackgap.Model):
    """Pay 1, or risk 106 once in a hundred times, which is worse by 0.06. y is beside the point."""

    names, maximise, tolerance = ("insure", "y"), False, 1e-12

    def sample(self, rng, n):
        return np.c_[106.0 * (rng.random(n) < 0.01), rng.normal(0, 0.1, n)]

    def evaluate(self, x, sample):
        return x[0] + (1 - x[0]) * sample[:, 0] + (x[1] - sample[:, 1]) ** 2

    def solve(self, sample):
        x = [float(sample[:, 0].mean() > 1), sample[:, 1].mean()]
        return jackgap.Optimum(self.evaluate(x, sample).mean(), x)

    def exact_value(self, x):
        return 1.07 - 0.06 * x[0] + x[1] ** 2

    def exact_optimum(self):
        return jackgap.Optimum(1.01, [1, 0])


@pytest.mark.long
@pytest.mark.parametrize(("name", "tolerance"), [("fixed-width", 0.05), ("relative-width", 0.1)])
def test_sequential_coverage_where_samples_often_agree_on_the_wrong_choice(name, tolerance):
    options = {"estimators": name, "tolerance": tolerance, "runs": 200, "workers": 0}
    own = jackgap.study(Insurance(), **options).estimators[name]
    assert own.certified > 0.5 and own.coverage >= 0.95


def test_a_tighter_tolerance_forces_a_larger_sample_though_nothing_seems_amiss():
    results = [jackgap.assess(RareLoss(0), tolerance=t) for t in (1e-2, 5e-4, 1e-4)]
    assert [r.estimators["fixed-width"].scenarios // 3 for r in results] == [2996, 5992, 29958]


def test_a_budget_too_small_for_a_step_that_counts():
    result = jackgap.assess("newsvendor", tolerance=100, budget=5000)
    assert not result.estimators["fixed-width"].certified
    assert "draws 8,988 scenarios or more" in result.warnings[0]


def test_reaching_the_budget_is_not_certified():
    result = jackgap.assess("newsvendor", tolerance=1e-4, budget=2000)
    own = result.estimators["fixed-width"]
    assert (own.certified, own.upper) == (False, None)
    assert own.scenarios <= 2000
    assert str(result).startswith("Not certified")


def test_fixed_data_are_the_rows_themselves():
    options = {"candidate": {"Bonds": 1}, "estimators": "bootstrap,bagging", "resamples": 50}
    result = jackgap.assess(EXAMPLES / "prices.csv", **options)
    under_the_rows = jackgap.assess(EXAMPLES / "prices.csv", candidate={"Bonds": 1}).true_gap
    assert result.estimators["bootstrap"].estimate == pytest.approx(under_the_rows)
    assert (result.true_gap, result.inputs["n"]) == (None, 120)


def assert_covers(study, runs):
    for name, own in study.estimators.items():
        # These procedures are valid as the sample grows; 0.93 allows for its being finite.
        assert own.coverage >= 0.93 - 3 * math.sqrt(0.93 * 0.07 / runs), name
        assert own.mean_upper < 4 * max(study.true_gap, 0.25), name


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"estimators": "mrp,jackknife,adaptive,calibrated", "n": 48, "r": 20},
        {"estimators": "srp,a2rp,bagging,bootstrap", "n": 1000, "resamples": 100},
        {
            "estimators": "mrp,jackknife,adaptive,calibrated",
            "sampling": "antithetic",
            "n": 48,
            "r": 20,
        },
        {"estimators": "srp,a2rp", "sampling": "antithetic", "n": 1000},
        {"sampling": "lhs", "n": 32, "r": 10},
        {"sampling": "sobol", "n": 32, "r": 10},
    ],
    ids=str,
)
def test_coverage_on_the_newsvendor(options):
    study = jackgap.study("newsvendor", candidate={"order": ORDER}, runs=1000, workers=0, **options)
    assert study.true_gap == pytest.approx(4 / 3)
    assert_covers(study, 1000)
    for own in study.value_coverage.values():
        assert own["coverage"] >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 1000)


@pytest.mark.parametrize(("name", "tolerance"), [("fixed-width", 0.2), ("relative-width", 0.2)])
@pytest.mark.long
def test_sequential_coverage_on_the_newsvendor(name, tolerance):
    study = jackgap.study("newsvendor", estimators=name, tolerance=tolerance, runs=500, workers=0)
    assert study.estimators[name].certified == 1
    assert_covers(study, 500)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": "srp", "sampling": "lhs"}, "does not hold"),
        ({"estimators": "bagging", "sampling": "antithetic"}, "does not hold"),
        ({"splits": 4, "sampling": "sobol", "n": 64}, "does not hold"),
        ({"sampling": "sobol"}, "power of 2. Use -n 128"),
        ({"sampling": "antithetic"}, "multiple of 8"),
        ({"estimators": "mrp", "splits": 4}, "only for --estimators calibrated"),
        ({"estimators": "fixed-width"}, "needs --tolerance"),
        ({"estimators": "fixed-width,mrp", "tolerance": 1}, "runs alone"),
        ({"tolerance": 1, "budget": 10}, "first step alone"),
        ({"estimators": "a2rp", "n": 2}, "at least 4"),
    ],
)
def test_combinations_without_a_theory_are_refused(options, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.assess("newsvendor", **options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("etf14", {"r": 10}, "jackknife, adaptive: with only 10 replications"),
        ("etf14", {"estimators": "srp,a2rp", "n": 200}, "srp, a2rp: from one sample of only 200"),
        ("etf14", {"estimators": "bagging", "n": 4000, "resamples": 200}, "--resamples 317"),
        ("etf14", {"estimators": "jackknife"}, "Add adaptive"),
        (EXAMPLES / "depot", {"candidate": "STOCK=95"}, "the bias falls faster"),
    ],
)
def test_assess_warns_where_the_calibration_table_shows_low_coverage(model, options, message):
    assert any(message in warning for warning in jackgap.assess(model, **options).warnings)


def test_the_default_assessment_of_the_reference_case_has_no_warning():
    assert jackgap.assess("etf14", **CASE).warnings == []


def test_sequential_sampling_does_not_trust_a_small_sample_without_variance():
    # With this seed, three problems of the schedule's first size all put everything in one fund.
    result = jackgap.assess("etf14", estimators="relative-width", tolerance=0.5, seed=131)
    assert result.estimators["relative-width"].upper > result.true_gap
    sharp = jackgap.assess("farmer", tolerance=10, n=1000)
    assert sharp.estimators["fixed-width"].scenarios >= 3 * 2996
    assert "no sampling error" in sharp.warnings[0]


def test_a_true_gap_that_the_model_contradicts_is_refused():
    with pytest.raises(jackgap.InputError, match=r"gap is 1\.33333"):
        jackgap.study("newsvendor", candidate={"order": ORDER}, true_gap=5)


def test_stratified_sampling_raises_the_default_q(tmp_path):
    options = {"candidate": {"order": ORDER}, "sampling": "lhs", "n": 32}
    assert jackgap.assess("newsvendor", **options, out=tmp_path).estimators["jackknife"].q == 3
    assert jackgap.load(tmp_path).estimators["jackknife"].q == 3
    asked = jackgap.assess("newsvendor", **options, q=1)
    assert asked.estimators["adaptive"].p == pytest.approx(
        2, abs=3 * asked.estimators["adaptive"].p_se
    )
    assert any("the bias falls faster" in warning for warning in asked.warnings)
