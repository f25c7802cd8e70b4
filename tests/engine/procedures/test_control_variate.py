"""`mrp-cv` against theory, and each model's gradients and tilted problem against other means."""

import runpy
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import jackgap
from jackgap.models.two_stage.extensive import extensive_form
from smps_cases import Case
from supply_network import network
from support import CASE, EXAMPLES, model_of, run_json

CV = {"estimators": "mrp,mrp-cv", "workers": 0, "quiet": True}
ZEROS = {"candidate": [0] * 5, "by_position": True}


class Centre(jackgap.Model):
    """The point nearest to five normal numbers. A sample of n shows a gap of 5 / n at 0."""

    names, maximise, tolerance = tuple("abcde"), False, 1e-12

    def sample(self, rng, n):
        return rng.standard_normal((n, 5))

    def solve(self, sample):
        return self.solve_tilted(sample, np.zeros(5))

    def evaluate(self, x, sample):
        return ((sample - x) ** 2).sum(axis=1)

    def gradients(self, x, sample):
        return 2 * (x - sample)

    def solve_tilted(self, sample, slope):
        x = sample.mean(axis=0) - slope / 2
        return jackgap.Optimum(self.mean_value(x, sample) + slope @ x, x)


def assert_near(found, expected):
    assert abs(found.estimate - expected) < 4 * found.standard_error < 0.25 * expected


@pytest.mark.parametrize(("size", "share"), [(100, 1), (100, 0.5), (1400, 1)])
def test_the_bias_is_what_theory_gives(size, share):
    options = {"n": 10, "r": 120, "control_size": size, "control_share": share}
    found = jackgap.assess(Centre(), **ZEROS, **CV, **options)
    assert found.lead.startswith("mrp-cv")
    assert_near(found.estimators["mrp"], 5 / 10)
    assert_near(found.estimators["mrp-cv"], 5 * ((1 - share) ** 2 / 10 + share**2 / size))


def test_subgradients_that_depend_on_the_size_of_the_sample_bring_no_bias():
    class Moody(Centre):
        """Like a warm-started solver, it answers the first scenario of a call differently."""

        def gradients(self, x, sample):
            return super().gradients(x, sample) - 20.0 * (np.arange(len(sample)) == 0)[:, None]

    options = CV | {"candidate": [1] * 5, "by_position": True, "n": 10, "control_size": 300}
    assert_near(jackgap.assess(Moody(), **options).estimators["mrp-cv"], 5 + 5 / 300)


def test_an_unbounded_tilted_problem_gives_the_figures_of_mrp(tmp_path):
    found = jackgap.assess("newsvendor", candidate={"order": 4}, n=2, **CV, out=tmp_path)
    unbounded = np.isnan(found.values["tilted_gap"][0])
    assert 0 < unbounded.sum() < 40 and found.lead in ("mrp", "mrp+tail")
    assert found.estimators["mrp-cv"] == replace(found.estimators["mrp"], scenarios=40 * (2 + 200))
    assert any("no optimum" in warning for warning in found.warnings)
    assert run_json("replay", tmp_path, "--replication", unbounded.argmax())["difference"] == 0


@pytest.mark.long
def test_it_covers_where_only_some_runs_meet_an_unbounded_problem():
    options = {"candidate": {"order": 5}, "n": 8, "r": 10, "control_size": 80, "runs": 300}
    found = jackgap.study("newsvendor", **options, **CV)
    assert 0.1 < np.isnan(found.values["tilted_gap"]).any(axis=1).mean() < 0.9
    assert found.estimators["mrp-cv"].coverage >= 0.95 and found.estimators["mrp-cv"].bias > 0


def test_a_tilt_with_the_wrong_sign_is_refused():
    class Backwards(Centre):
        def solve_tilted(self, sample, slope):
            return super().solve_tilted(sample, -slope)

    with pytest.raises(jackgap.JackgapError, match="plus slope"):
        jackgap.assess(Backwards(), **ZEROS, **CV, n=10, control_size=20)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (type("Own", (Centre,), {"gradients": [1, 2]})(), CV, "no `gradients` and `solve_tilted`"),
        (type("Own", (Centre,), {"gradients": lambda _, x, s: x})(), CV, "a row for each"),
        (EXAMPLES / "seasons", CV, "more than two stages"),
        ("farmer", {"control_size": 100}, "only for --estimators mrp-cv"),
        ("farmer", CV | {"control_share": 0}, "above 0"),
    ],
)
def test_what_cannot_be_served_is_refused(source, options, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.assess(source, **options, n=8)


def test_one_digest_whether_or_not_the_parts_are_spread(tmp_path, monkeypatch):
    options = CV | {"n": 20, "r": 6, "control_size": 3000, "sampling": "varied-lhs", "runs": 2}
    options |= {"candidate": {"order": 8}}
    spread = jackgap.study("newsvendor", **options | {"workers": 2, "per_task": 50})
    monkeypatch.setattr("jackgap.jobs.execution.FEW_RUNS", 0)
    monkeypatch.setattr("jackgap.commands.assess.write_report", lambda *_: None)
    jackgap.study("newsvendor", **options | {"runs": 1}, out=tmp_path)
    extended = jackgap.study("newsvendor", **options, out=tmp_path)
    assert extended.digest == spread.digest == jackgap.load(tmp_path).digest
    summarised = jackgap.study("newsvendor", **options, keep="summaries")
    assert summarised.quoted.mean_upper == pytest.approx(spread.quoted.mean_upper, rel=1e-12)
    with pytest.raises(jackgap.InputError, match="share = 1"):
        jackgap.study("newsvendor", **options, control_share=0.5, out=tmp_path)


def check_against_values(model, x, sample, directions):
    """Check that no move beats the mean gradient, and that none beats the tilted optimum."""
    sign, value = -1 if model.maximise else 1, model.mean_value(x, sample)
    gradient = model.control_gradients(x, sample).mean(axis=0)
    rises = np.array([model.mean_value(x + 1e-4 * d, sample) - value for d in directions]) / 1e-4
    np.testing.assert_allclose(rises, directions @ gradient, atol=0.01 * np.abs(rises).max())
    # Less its own gradient, the objective is least at x.
    best = model.solve_tilted(sample, -gradient)
    assert best.value == pytest.approx(value - gradient @ x, rel=1e-6, abs=1e-7)
    assert sign * (value - model.solve(sample).value) > 1e-5


@pytest.mark.parametrize(
    "options",
    [
        {"utility": "crra", "risk_aversion": 5},
        {"utility": "exponential", "risk_aversion": 4, "max_turnover": 1.9, "holdings": "Gold=1"},
        {"utility": "mean-variance", "risk_aversion": 4},
        {"utility": "cvar", "risk_aversion": 0.5, "cvar_level": 0.8},
    ],
)
def test_portfolios(options):
    model, rng = model_of(EXAMPLES / "prices.csv", **options), np.random.default_rng(0)
    x, _ = model.feasible(np.resize(1 / model.assets, len(model.names)))
    directions = rng.standard_normal((6, len(x)))
    directions[:, : model.assets] -= directions[:, : model.assets].mean(axis=1, keepdims=True)
    check_against_values(model, x + 1e-3 * directions[0], model.sample(rng, 50), directions)


def smooth_matrix(sample):
    x = cp.Variable((2, 3), name="x")
    misses = [cp.sum_squares(sample[:, k] - x[k // 3, k % 3]) * (1 + k) for k in range(6)]
    return cp.Problem(cp.Minimize(sum(misses) / sample.shape[0]))


def stocking(demand):
    order, short = cp.Variable(6, name="order"), cp.Variable(demand.shape, nonneg=True)
    rule = short >= demand - cp.outer(np.ones(demand.shape[0]), order)
    return cp.Problem(cp.Minimize(cp.sum(order) + 3 * cp.sum(short) / demand.shape[0]), [rule])


@pytest.mark.parametrize(
    ("source", "x"),
    [
        (runpy.run_path(EXAMPLES / "bakery.py")["model"], [100, 70, 50]),
        (runpy.run_path(EXAMPLES / "kiosk.py")["model"], [30]),
        (jackgap.CvxpyModel(lambda rng, n: rng.random((n, 6)), smooth_matrix), np.arange(6) / 3),
        (jackgap.CvxpyModel(lambda rng, n: rng.random((n, 6)), stocking), np.arange(1, 7) / 8),
        ("newsvendor", [3]),
    ],
)
def test_models_from_cvxpy_and_from_a_tool(source, x):
    model, rng = model_of(source), np.random.default_rng(0)
    check_against_values(model, np.array(x, float), model.sample(rng, 30), np.eye(len(x)))


def test_the_decomposition():
    model, rng = network(6, 30, random=("demand", "yield")), np.random.default_rng(0)
    assert model._solvers.decomposes(400)
    check_against_values(model, np.full(6, 70.0), model.sample(rng, 400), np.eye(6))


def test_random_programs_against_their_tilted_extensive_forms(tmp_path):
    for seed in range(30):
        model = model_of(Case(seed).write(tmp_path, fixed=False, section="INDEP"))
        p, rng = model.program, np.random.default_rng(seed)
        sample, slope = model.sample(rng, 9), rng.uniform(-0.4, 0.4, len(model.names))
        highs = extensive_form(p, sample, np.ones(9))
        costs = highs.getLp().col_cost_[: len(slope)] + 9 * p.sign * slope
        highs.changeColsCost(len(slope), np.arange(len(slope), dtype=np.int32), costs)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.run()
        best = model.solve_tilted(sample, slope)
        assert best.value == pytest.approx(p.sign * highs.getObjectiveValue() / 9, abs=1e-5), seed
        if model.is_convex:
            other = model.solve(model.sample(rng, 1)).x
            rise = model.evaluate(other, sample) - model.evaluate(best.x, sample)
            least = model.gradients(best.x, sample) @ (other - best.x)
            assert (p.sign * (rise - least) >= -1e-6).all(), seed


def test_it_removes_most_of_the_bias_on_the_reference_case():
    found = jackgap.assess("etf14", **CASE, **CV)
    assert abs(found.estimators["mrp-cv"].estimate - 1.4326e-4) < 0.6e-4
    assert found.estimators["mrp"].estimate > 5e-4


def test_a_rare_jump_of_the_gradient_in_one_stratum_does_not_lower_the_reported_bound():
    # The demand exceeds this order in about one stratified sample of seven.
    options = {"n": 100, "r": 10, "runs": 150, "control_size": 400, "sampling": "varied-lhs"}
    found = jackgap.study("newsvendor", candidate={"order": 9.985}, **CV, **options)
    assert found.estimators["mrp-cv"].coverage < 0.92 <= found.quoted.coverage
