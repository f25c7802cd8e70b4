"""The allowance for the tail of the losses: its parts against theory, and the bounds' coverage."""

import math
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import jackgap
import skewed_problems as skewed
import tool_models
from counted_clock import Budget, assessed, certified
from jackgap.models.base import SampleMean
from jackgap.replication.tail import estimate_tail, influence_count, largest_influences, tail_of
from support import CASE, EXAMPLES, model_of

HERE = {"workers": 0, "quiet": True}
ENTROPIC = skewed.ExponentialUtility(2, 1)


def insurance(index, x=0, price=0.8):
    return skewed.Insurance(partial(skewed.pareto, index), x, price)


def test_an_influence_is_what_a_large_loss_adds_to_the_mean():
    losses = np.array([1.0, 9.0, 4.0, -2.0, 7.0])
    assert largest_influences(losses, 2) == pytest.approx([(9 - 1) / 5, (7 - 1) / 5])
    assert largest_influences(0 * losses, 2, losses) == pytest.approx([-8 / 5, -6 / 5])


def test_a_heavy_tail_is_warned_of_though_every_sample_returns_the_candidate():
    options = {"n": 1000, "r": 10, "sampling": "varied-lhs", "estimators": "mrp", **HERE}
    results = [
        jackgap.assess(insurance(1.1), candidate={"x": 0}, seed=k, **options) for k in range(9)
    ]
    blind = [own for own in results if own.estimators["mrp"].upper < 1e-9]
    assert blind and all(own.upper > 0.1 and "tail index" in own.warnings[0] for own in blind)
    assert [own.tail_index for own in blind] == pytest.approx([1.1] * len(blind), abs=0.2)


def test_a_heavy_tail_is_warned_of_though_the_samples_solutions_lie_on_the_wrong_side():
    """The best x is 1, and most samples put it below the candidate, which then only gains."""
    model = skewed.Production(partial(skewed.pareto, 1.1), 0.7)
    quotes = [
        assessed(model, model.candidate, "varied-lhs", 400, 10, "mrp", 0.95, k)[1]
        for k in range(40)
    ]
    assert np.mean([own.estimates["mrp"].upper < model.gap for own in quotes]) > 0.3
    assert np.mean([(own.upper >= model.gap) | own.is_heavy for own in quotes]) >= 0.95


def test_the_compiled_solver_tells_a_sample_that_returns_the_candidate(monkeypatch):
    asked = {"candidate": {"BTK": 1}, "n": 16, "r": 30, **HERE}
    compiled = jackgap.assess("etf14", **asked).values["influence_1"]
    monkeypatch.setattr("jackgap.models.portfolio.model.PortfolioModel.replicate", lambda *_: None)
    assert compiled == pytest.approx(
        jackgap.assess("etf14", **asked).values["influence_1"], abs=1e-7
    )
    assert compiled.min() < 0 < compiled.max()


@pytest.mark.parametrize("index", [1.3, 2.0])
def test_the_shape_and_the_excess_are_those_of_a_pareto_tail(index):
    rng, n, r = np.random.default_rng(0), 20_000, 10
    tails = []
    for _ in range(30):
        losses = rng.random((r, n)) ** (-1 / index)
        tail, largest, threshold = tail_of(losses), *np.sort(losses, axis=None)[[-1, -101]]
        # Beyond any level, a Pareto loss has the mean level * index / (index - 1).
        right = (largest * index / (index - 1) - threshold) / losses.size
        tails.append([tail.shape[0], tail.excess[0] / right])
    assert np.median(tails, axis=0) == pytest.approx([1 / index, 1], rel=0.15)


def test_a_rare_loss_of_one_size_gets_the_rule_of_three():
    losses = np.zeros((40, 100))
    losses[:9, 0] = 50
    tail = tail_of(losses + 0.01 * np.random.default_rng(0).standard_normal(losses.shape))
    assert tail.allowance(0.03, 0.95) == pytest.approx([3 * 50 / 4000], rel=0.01)
    assert not tail.is_heavy(4000)


def test_solutions_that_differ_in_scale_are_no_heavy_tail():
    rng = np.random.default_rng(0)
    losses = rng.standard_normal((300, 40, 100)) * rng.exponential(size=(300, 40, 1)) ** 2
    influences = np.apply_along_axis(largest_influences, 2, losses, influence_count(100, 40))
    assert not estimate_tail(influences).is_heavy(4000).any()


@pytest.mark.parametrize("model", [ENTROPIC, insurance(1.8), insurance(1.4)])
def test_assess_covers_where_mrp_does_not(model):
    options = {"estimators": "mrp", "r": 10, "n": 400, "sampling": "varied-lhs", "runs": 200}
    study = jackgap.study(
        model, candidate={"x": model.candidate[0]}, true_gap=model.gap, **options, **HERE
    )
    assert study.estimators["mrp"].coverage < 0.85 and study.quoted.coverage >= 0.95


def test_the_cases_have_their_published_gaps():
    assert (ENTROPIC.gap, insurance(1.8).gap) == pytest.approx((0.39347, 0.2), abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [ENTROPIC, insurance(1.8), insurance(2.5), insurance(1.4, 1, 1.5), insurance(1.4, 1, 0.95)],
)
@pytest.mark.long
def test_both_of_certifys_limits_cover(model):
    found = [certified(model, Budget(20_000), seed)[0] for seed in range(150)]
    slack = np.array([[own.upper - model.gap, model.gap - own.lower] for own in found])
    assert (slack > -1e-9).mean(axis=0).min() >= 0.95


@pytest.mark.long
def test_the_test_of_a_better_solution_allows_for_its_tail(monkeypatch):
    """Without the guard that the run's own gaps give, which would hide a fault of the test."""
    monkeypatch.setattr(
        "jackgap.certifier.challenger.Comparison.capped_bound", lambda test, *_: test.limit or 0
    )
    model = insurance(1.4, 1, 1.5)
    lowers = np.array([certified(model, Budget(40_000), seed)[0].lower for seed in range(60)])
    assert np.mean(lowers <= model.gap) >= 0.95


@pytest.mark.long
def test_a_sequential_run_does_not_certify_for_want_of_the_large_losses():
    model = insurance(1.4, price=0.93)
    options = {"tolerance": 0.05, "budget": 200_000, **HERE}
    results = [jackgap.assess(model, seed=seed, **options) for seed in range(60)]
    wrong = [own.upper is not None and own.candidate["x"] == 0 for own in results]
    assert np.mean(wrong) <= 0.05


def test_a_heavy_tail_is_said_and_the_estimators_keep_their_numbers():
    result = jackgap.assess(insurance(1.2), candidate={"x": 0}, n=1000, **HERE)
    gaps = (result.values["candidate"] - result.values["full"])[0]
    t_bound = gaps.mean() + 1.684875 * gaps.std(ddof=1) / math.sqrt(40)
    assert result.estimators["mrp"].upper == pytest.approx(t_bound)
    assert result.lead == "mrp+tail" and result.estimators[result.lead].upper == result.upper
    assert result.upper == pytest.approx(t_bound + result.tail_allowance)
    assert result.tail_index == pytest.approx(1.2, abs=0.25)
    assert f"tail index is estimated at {result.tail_index:.2g}" in result.warnings[0]
    assert "allows for large losses" in str(result).splitlines()[0]
    again = jackgap.assess(
        insurance(1.2), candidate={"x": 0}, n=1000, estimators=result.lead, **HERE
    )
    assert again.upper == result.upper


def test_a_bounded_loss_gets_no_allowance_and_no_warning():
    result = jackgap.assess("newsvendor", candidate={"order": 8})
    assert (result.lead, result.tail_allowance, result.warnings) == ("mrp", 0, [])


def test_summaries_and_one_sample_keep_the_tail():
    whole, summed = (
        jackgap.study("etf14", **CASE, runs=30, keep=k, **HERE) for k in ("values", "summaries")
    )
    assert whole.quoted.tail_allowed and whole.quoted.mean_upper == pytest.approx(
        summed.quoted.mean_upper
    )
    assert (
        jackgap.assess(ENTROPIC, candidate={"x": 2}, estimators="a2rp", n=4000).lead == "a2rp+tail"
    )


def test_values_without_losses_say_so():
    result = jackgap.load({"full": [10.5, 10.9, 10.4], "candidate": [10.0, 10.1, 10.2]})
    assert "makes no allowance" in str(result) and result.upper == result.estimators["mrp"].upper


def terms_match_evaluate(model, x, n):
    sample = model.sample(np.random.default_rng(3), n)
    own, (best,) = model.solve_beside(np.array(x), sample, [np.arange(n)])
    for point, mean in ((np.array(x), own), (best.x, best.value)):
        assert isinstance(mean, SampleMean)
        assert mean.terms == pytest.approx(model.evaluate(point, sample), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("n", [10, 3200])
def test_the_terms_of_an_extensive_form_and_of_a_decomposition(monkeypatch, n):
    monkeypatch.setattr("jackgap.models.two_stage.model.is_compilable", lambda _: False)
    monkeypatch.setattr(
        "jackgap.models.two_stage.solvers.SolverChain.decomposes", lambda _, k: n > 10
    )
    terms_match_evaluate(model_of(EXAMPLES / "depot"), [95.0], n)


def test_the_terms_of_an_integer_program():
    model = jackgap.ScenarioModel(tool_models.sample, tool_models.highspy, tool_models.DECISIONS)
    terms_match_evaluate(model_of(model), [2.0, 12.0], 8)


def with_recourse(d, x):
    short = cp.Variable(d.shape, nonneg=True)
    return cp.sum(x) + cp.sum(short @ np.array([3.0, 2])) / d.shape[0], [short >= d - x[None]]


OBJECTIVES = {
    "recourse": with_recourse,
    "mean": lambda d, x: (cp.mean(cp.exp(-d @ x)) + cp.sum_squares(x), []),
    "squares": lambda d, x: (cp.sum_squares(d @ x - 1) / d.shape[0], []),
    "norm": lambda d, x: (2 * cp.norm1(d @ x - 1) / d.shape[0] + cp.norm(x), []),
    "weights": lambda d, x: (np.full(d.shape[0], 1 / d.shape[0]) @ cp.abs(d @ x - 1), []),
    "by axis": lambda d, x: (cp.sum_squares(x) - (cp.sum(d, axis=0) / d.shape[0]) @ x, []),
}


def convex(objective):
    def problem(d):
        cost, constraints = objective(d, cp.Variable(2, name="x"))
        return cp.Problem(cp.Minimize(cost), constraints)

    return model_of(jackgap.CvxpyModel(lambda rng, n: rng.lognormal(size=(n, 2)), problem))


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_terms_of_a_cvxpy_objective(name):
    terms_match_evaluate(convex(OBJECTIVES[name]), [0.3, 0.6], 12)


def test_an_objective_that_hides_its_scenarios_is_evaluated_in_blocks():
    model = convex(lambda d, x: (cp.sum_squares(x) - np.asarray(d).mean(axis=0) @ x, []))
    sample, x = model.sample(np.random.default_rng(0), 400), np.array([-1.0, 0.0])
    sample[77, 0] = 1e4
    assert not isinstance(model.mean_value(x, sample), SampleMean)
    found, right = (
        largest_influences(own, 1) for own in (model.scenario_objectives(x, sample), sample[:, 0])
    )
    assert found == pytest.approx(right, rel=0.01)
