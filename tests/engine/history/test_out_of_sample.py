"""A table is one sample: `certify` must not take its noise for a gap."""

import json
import pickle

import cvxpy as cp
import numpy as np
import pytest

import jackgap
from history_worlds import CRRA, CVAR, EXPONENTIAL, MEAN_VARIANCE, MONTHS, World, candidates
from jackgap.history.inference import infer_gap
from jackgap.history.walk_forward import walk_forward
from jackgap.models.user_program import UserProgram
from jackgap.reducer.time_series import block_resamples
from support import EXAMPLES, run_json

HERE = {"workers": 0, "quiet": True}
PRICES, CAUTIOUS = EXAMPLES / "prices.csv", {"utility": "crra", "risk_aversion": 5, **HERE}
SIXTY_FORTY = {"candidate": {"Equities": 0.6, "Bonds": 0.4}}
STAR = World(10, MONTHS, 0, EXPONENTIAL, has_star=True)
NINE = {f"asset_{k}": 1 / 9 for k in range(2, 11)}


def figures(world, x, count):
    models = (world.model(world.history(seed)).on_history() for seed in range(count))
    found = [infer_gap(m, m.feasible(x)[0], 0.95, k, seconds=0) for k, m in enumerate(models)]
    return {
        name: np.array([each[name] for each in found])
        for name in ("hindsight", "noise", "lower", "upper", "estimate")
    }


class Mean(jackgap.Model):
    """The point nearest to some observations. The gap of x is (x - their true mean)^2."""

    names, maximise, tolerance = ("x",), False, 1e-12

    def __init__(self, observations):
        self.observations = observations

    def sample(self, rng, n):
        return rng.choice(self.observations, n)

    def solve(self, sample):
        return jackgap.Optimum(sample.var(), sample.mean())

    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2


def test_the_gap_of_an_optimal_portfolio_is_called_hindsight_and_noise():
    world = World(10, MONTHS, 0, EXPONENTIAL)
    best = dict(zip(world.model(world.history(0)).names, candidates(world)[0][0], strict=True))
    found = jackgap.certify(world.history(0), candidate=best, **world.options, **HERE)
    history, shown = found.out_of_sample, repr(found)
    assert found.exact and found.upper == pytest.approx(history.hindsight) and found.better
    assert (history.lower, history.better) == (0, None) and history.p_value > 0.05
    assert shown.startswith("In hindsight") and "no reason to trade" in shown
    assert "exact" not in shown and "better" not in shown
    assert repr(pickle.loads(pickle.dumps(found))) == shown


def test_noise_follows_the_chi_square_law_of_an_interior_optimum():
    """Under mean-variance with aversion a, the gap in hindsight is chi2(p - 1) / (2 a n)."""
    gross = 1 + np.random.default_rng(0).normal(0, 0.05, (2000, 6))
    options = {"values": "gross", "utility": "mean-variance", "risk_aversion": 20, **HERE}
    equal = {f"asset_{k + 1}": 1 / 6 for k in range(6)}
    history = jackgap.certify(gross, candidate=equal, **options).out_of_sample
    # The covariance is estimated too, which adds a share of a^2 times the portfolio's variance.
    expected = 4.351 / (2 * 20 * 2000) * (1 + 20**2 * 0.05**2 / 6)
    assert history.noise == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize(
    ("objective", "mandate"),
    [
        (EXPONENTIAL, "long only"),
        (CRRA, "short"),
        (CRRA, "cash"),
        (MEAN_VARIANCE, "turnover and costs"),
        (MEAN_VARIANCE, "capped"),
        (CVAR, "sectors"),
    ],
)
def test_the_shifted_table_makes_the_candidate_optimal_under_every_mandate(objective, mandate):
    world = World(8, MONTHS, 0, objective, mandate, 0.04)
    model = world.model(world.history(1)).on_history()
    x, _ = model.feasible(world.model(world.history(2)).exact_optimum().x)
    resamples = block_resamples(np.random.default_rng(0), 120, 8, 120, 2)
    table, shifted = model.observations, model.make_optimal(model, x, list(resamples))
    before, after = (model.solve(t).value - model.refitted_value(x, t) for t in (table, shifted))
    assert after < 0.02 * before
    np.testing.assert_allclose(np.cov(shifted.T), np.cov(table.T), atol=1e-12)
    np.testing.assert_allclose(model.wealth(x, shifted), model.wealth(x, table))


def test_walking_forward_never_sees_the_future():
    data = np.random.default_rng(0).standard_normal(100)
    changed = np.append(data[:58], data[58:] + 50)
    walks = [
        walk_forward(UserProgram(Mean(rows), None), np.zeros(1), 5) for rows in (data, changed)
    ]
    # The solution that is held from period 55 on is the mean of the periods up to 50.
    x = data[:51].mean()
    assert walks[0].gains[55 - 15] == pytest.approx(data[55] ** 2 - (data[55] - x) ** 2)
    assert np.array_equal(*(walk.gains[: 58 - 15] for walk in walks))


def test_weights_that_are_called_better_are_so_under_the_true_distribution():
    found = jackgap.certify(STAR.history(0), candidate=NINE, **STAR.options, **HERE)
    history, (mean, covariance) = found.out_of_sample, STAR.moments()

    def utility(weights):
        x = np.array(list(weights.values()))
        return -np.exp(-4 * mean @ x + 8 * x @ covariance @ x) / 4

    assert 0 < history.lower < utility(history.better) - utility(found.candidate) < history.upper
    assert "shown to be beaten" in repr(found) and "out_of_sample" in found.to_dataframe("changes")
    # An event of chance p is absent from 120 periods one time in 20 if (1 - p)^120 = 0.05.
    assert f"rarer than about 1 in {1 / (1 - 0.05 ** (1 / 120)):.0f}," in found.warnings[0]


def test_saved_weights_and_the_cost_of_trading_come_with_warnings(tmp_path):
    options = {"holdings": SIXTY_FORTY["candidate"], "cost": "1bp", "save": tmp_path / "x.csv"}
    cost, saved = jackgap.certify(PRICES, **SIXTY_FORTY, **CAUTIOUS, **options).warnings
    assert "divide --cost by k" in cost and "best solution in hindsight" in saved


def test_a_fitted_distribution_gets_the_same_figures_and_says_which_gap_was_tested():
    plain = jackgap.certify(PRICES, **SIXTY_FORTY, utility="cvar", **HERE).out_of_sample
    options = {"utility": "cvar", "distribution": "normal", "tolerance": "1bp", **HERE}
    fitted = jackgap.certify(PRICES, **SIXTY_FORTY, **options)
    assert fitted.out_of_sample.hindsight == pytest.approx(plain.hindsight)
    assert fitted.out_of_sample.lower == pytest.approx(plain.lower)
    assert fitted.within_tolerance is False and "is hindsight too" in repr(fitted)
    assert "The gap in hindsight is not within the tolerance of 1bp. Out of sample" in repr(fitted)


def test_a_model_with_no_data_has_no_such_figures():
    assert run_json("certify", "etf14")["out_of_sample"] is None


def test_a_candidate_that_is_fitted_to_the_table_is_warned_of():
    found = jackgap.certify(PRICES, **CAUTIOUS)
    assert found.out_of_sample.upper is None and "nothing bounds its gap" in found.warnings[0]
    given = jackgap.certify(PRICES, candidate=found.candidate, **CAUTIOUS)
    assert "fitted to these periods" in given.warnings[0]
    assert not jackgap.certify(PRICES, **SIXTY_FORTY, **CAUTIOUS).warnings


@pytest.mark.parametrize(
    ("periods", "message"), [(12, "there are 12"), (30, "30 periods are too few for 40 assets")]
)
def test_a_table_that_is_too_short_says_so(periods, message):
    gross = 1 + np.random.default_rng(0).normal(0.01, 0.05, (periods, 40))
    found = jackgap.certify(gross, values="gross", candidate={"asset_1": 1}, **HERE)
    assert any(message in warning for warning in found.warnings)
    assert repr(found).startswith("In hindsight") and "exact" not in repr(found)


def test_the_figures_are_stored_and_drawn(tmp_path, monkeypatch):
    first = jackgap.certify(PRICES, **SIXTY_FORTY, **CAUTIOUS, out=tmp_path)
    assert {"noise.png", "walk_forward.png", "out_of_sample.csv"} <= {
        path.name for path in tmp_path.iterdir()
    }
    monkeypatch.setattr("jackgap.certifier.out_of_sample.infer_gap", None)
    monkeypatch.setattr("jackgap.commands.certify.write_report", lambda *_: None)
    again = jackgap.certify(PRICES, **SIXTY_FORTY, **CAUTIOUS, out=tmp_path)
    written = json.loads((tmp_path / "result.json").read_text())["out_of_sample"]
    assert again.to_dict()["out_of_sample"] == written == first.to_dict()["out_of_sample"]


@pytest.mark.parametrize(("x", "is_beaten"), [(0.0, False), (1.0, True)])
def test_a_users_observations_are_a_sample_too(x, is_beaten):
    data = np.random.default_rng(0).standard_normal(200)
    found = jackgap.certify(Mean(data), candidate={"x": x}, time=0.3, **HERE).out_of_sample
    assert found.hindsight == pytest.approx((x - data.mean()) ** 2)
    assert found.lower <= x**2 <= found.upper
    assert (found.lower > 0) == (found.p_value < 0.05) == is_beaten
    # The squared error of a mean of 200 is chi2(1) / 200, whose median is 0.455 / 200.
    assert 0.5 < found.noise / (0.455 / 200) < 2


@pytest.mark.parametrize("utility", ["mean-variance", "cvar"])
def test_bagging_takes_the_tables_rows_under_every_objective(utility):
    found = jackgap.assess(PRICES, **SIXTY_FORTY, utility=utility, estimators="bagging", **HERE)
    hindsight = jackgap.certify(PRICES, **SIXTY_FORTY, utility=utility, **HERE).upper
    assert (found.inputs["n"], found.true_gap) == (120, None)
    assert found.values["full"] - found.values["candidate"] == pytest.approx(hindsight)
    assert not any("scenarios" in w or "-n" in w for w in found.warnings if w.code == "estimator")


def test_bagging_in_blocks_finds_the_long_run_variance():
    """At x far from the mean m, the gap is about x^2 - 2 x m, so its error is 2 x that of m."""
    shocks = np.random.default_rng(0).standard_normal(1001)
    model = Mean(shocks[1:] + shocks[:-1])
    options = {"candidate": {"x": 5}, "estimators": "bagging,bootstrap", "resamples": 2000, **HERE}
    rows, blocks = (jackgap.assess(model, **options, block_length=k) for k in (1, 10))
    for name in ("bagging", "bootstrap"):
        errors = [found.estimators[name].standard_error for found in (rows, blocks)]
        assert errors == pytest.approx(10 * np.sqrt(np.array([2, 4]) / 1000), rel=0.15)
    assert any("Give --block-length" in warning for warning in rows.warnings)
    assert not any(warning.code == "history" for warning in blocks.warnings)


@pytest.mark.parametrize(
    ("source", "length", "message"),
    [("etf14", 2, "is for assessing on a table"), (PRICES, 16, "15 or less")],
)
def test_a_block_length_that_cannot_be_used_is_refused(source, length, message):
    candidate = SIXTY_FORTY if source == PRICES else {}
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.assess(source, **candidate, estimators="bagging", block_length=length, **HERE)


@pytest.mark.long
def test_both_bounds_cover_where_they_are_tight_under_autocorrelation():
    world = World(5, MONTHS, 0.5, CRRA, has_star=True)
    x, gap = candidates(world)[1]
    found = figures(world, x, 200)
    assert np.mean(found["lower"] <= gap) >= 0.9 and np.mean(found["upper"] >= gap) >= 0.9
    assert np.mean(found["lower"] > 0) > 0.2


@pytest.mark.long
def test_an_optimum_at_a_corner_is_seldom_called_beaten():
    world = World(10, MONTHS, 0, EXPONENTIAL, shortfall=0.02)
    found = figures(world, candidates(world)[0][0], 100)
    assert np.mean(found["lower"] > 0) <= 0.07
    assert 1 / 1.5 < np.median(found["noise"]) / np.median(found["hindsight"]) < 1.5
    assert np.mean(found["estimate"] ** 2) < 0.5 * np.mean(found["hindsight"] ** 2)


@pytest.mark.long
def test_workers_give_the_same_figures_as_this_process(monkeypatch):
    def problem(points):
        return cp.Problem(cp.Minimize(cp.mean((points - cp.Variable(name="x")) ** 2)))

    data = np.random.default_rng(0).standard_normal(200)
    model = jackgap.CvxpyModel(lambda rng, n: rng.choice(data, n), problem, observations=data)
    options = {"candidate": {"x": 1.0}, "time": 4, "quiet": True}
    monkeypatch.setattr("jackgap.history.inference.MOST_PARTITIONS", 10)
    here = jackgap.certify(model, **options, workers=0).out_of_sample
    monkeypatch.setattr("jackgap.certifier.out_of_sample.START_UP_SECONDS", 0)
    monkeypatch.setattr("jackgap.certifier.executor.SHORT_SECONDS", 0)
    assert jackgap.certify(model, **options, workers=2).out_of_sample == here
