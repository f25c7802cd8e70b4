"""Exact values, fallbacks and options of the portfolio models."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jackgap
from jackgap.kernel.portfolio.ctypes_solver import PortfolioSolver
from jackgap.models.convex import solving
from support import CASE, EXAMPLES, TARGET, model_of

PRICES = EXAMPLES / "prices.csv"
UTILITIES = {
    "power": lambda w: w**0.2,
    "log": math.log,
    "crra": lambda w: -1 / (2 * w**2),
    "exponential": lambda w: -math.exp(-3 * (w - 1)) / 3,
}


def test_the_exact_optimum_of_etf14():
    plain = jackgap.solve("etf14", exact=True)
    assert plain.value == pytest.approx(1.001546076880, abs=1e-11)
    held = {name: weight for name, weight in plain.solution.items() if weight}
    assert held == pytest.approx({"MDY": 0.0751, "BTK": 0.7347, "GOX": 0.1902}, abs=6e-5)
    assert jackgap.solve("etf14", exact=True, target=TARGET).value == pytest.approx(
        1.001535079112, abs=1e-11
    )


@pytest.mark.parametrize("name", UTILITIES)
def test_the_normal_optimum_against_adaptive_quadrature_and_slsqp(name):
    table = model_of(PRICES).observations
    mean, covariance = table.mean(axis=0), np.cov(table.T)

    def loss(x):
        centre, spread = mean @ x, math.sqrt(x @ covariance @ x)

        def weighted(z):
            return (
                UTILITIES[name](centre + spread * z) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            )

        return -integrate.quad(weighted, -9, 9, epsabs=1e-14)[0]

    whole = {"type": "eq", "fun": lambda x: x.sum() - 1}
    peer = optimize.minimize(
        lambda x: 1e3 * loss(x),
        np.full(5, 0.2),
        bounds=[(0.05, 0.6)] * 5,
        constraints=whole,
        tol=1e-11,
    )
    options = {"distribution": "normal", "utility": name, "min_weight": 0.05, "max_weight": 0.6}
    assert jackgap.solve(PRICES, exact=True, **options).value == pytest.approx(
        -peer.fun / 1e3, abs=1e-9
    )


@pytest.mark.parametrize("name", UTILITIES)
def test_basis_points_are_the_riskless_return_that_closes_the_gap(name):
    equivalent = model_of(PRICES, utility=name).certainty_equivalent
    now, better = UTILITIES[name](1.004), UTILITIES[name](1.0045)
    assert equivalent.basis_points(better - now, now) == pytest.approx(60)


@pytest.mark.parametrize("name", UTILITIES)
def test_the_solvers_agree_for_each_utility(name):
    options = {"utility": name, "max_weight": {"Small caps": 0.3}, "target": {"Bonds": 1}, "r": 3}
    compiled, clarabel = (jackgap.assess(PRICES, **options, solver=s) for s in ("auto", "clarabel"))
    np.testing.assert_allclose(
        compiled.values["quarter_1"], clarabel.values["quarter_1"], rtol=0, atol=1e-9
    )
    assert compiled.true_gap == pytest.approx(clarabel.true_gap, abs=1e-6)


def test_an_uncertified_solve_falls_back_on_clarabel_and_is_counted(monkeypatch):
    expected = jackgap.assess("etf14", **CASE, r=3)
    for method, spoil in {
        "replicate": lambda rows: rows[1:2, 2],
        "solve_subsets": lambda out: out[0][2:3],
    }.items():
        real = getattr(PortfolioSolver, method)

        def spoilt(*args, _real=real, _spoil=spoil):
            result = _real(*args)
            _spoil(result).fill(np.nan)
            return result

        monkeypatch.setattr(PortfolioSolver, method, spoilt)
    result = jackgap.assess("etf14", **CASE, r=3, per_task=3)
    assert result.retries == 1
    np.testing.assert_allclose(
        result.values["half_2"], expected.values["half_2"], rtol=0, atol=1e-9
    )


def test_a_solve_that_no_solver_certifies_stops_the_job_with_a_replay(monkeypatch):
    real = PortfolioSolver.solve_subsets
    monkeypatch.setattr(solving, "attempt", lambda *_: "failed")
    monkeypatch.setattr(
        PortfolioSolver,
        "solve_subsets",
        lambda self, sample, rows: (
            (np.full(1, np.nan), np.zeros((1, 14)))
            if len(sample) == 100
            else real(self, sample, rows)
        ),
    )
    with pytest.raises(
        jackgap.SolveError, match=r"run 0, replication 0:(.|\n)*jackgap replay etf14 .*--run 0"
    ):
        jackgap.assess("etf14", **CASE, solver="clarabel")


def moments(correlation, sd=(0.05, 0.05, 0.02)):
    return {
        "assets": ["a", "b", "c"],
        "mean": [0.01, 0.01, 0.009],
        "sd": sd,
        "correlation": correlation,
    }


def test_a_matrix_that_is_not_semidefinite_is_refused_with_its_eigenvalue():
    with pytest.raises(jackgap.InputError, match=r"smallest eigenvalue is -0\.8"):
        jackgap.solve(moments([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]))


def test_a_singular_matrix_and_a_riskless_asset_work():
    twins = moments([[1, 1, 0], [1, 1, 0], [0, 0, 1]], sd=(0.05, 0.05, 0))
    sample = model_of(twins).sample(np.random.default_rng(0), 50)
    np.testing.assert_allclose(sample[:, 0], sample[:, 1], rtol=0, atol=1e-14)
    alone = jackgap.solve(twins, exact=True, assets="a,c")
    assert jackgap.solve(twins, exact=True).value == pytest.approx(alone.value, abs=1e-10)
    # Merton's share: the excess return over risk aversion times the variance.
    assert alone.solution["a"] == pytest.approx(0.001 * 1.009 / (0.8 * 0.05**2), rel=0.01)
    assert jackgap.assess(twins, candidate={"c": 1}).retries == 0


def test_frequent_flooring_is_reported_and_the_optimum_not_called_exact():
    result = jackgap.assess(moments(np.eye(3), sd=(0.5, 0.05, 0.02)), candidate={"c": 1})
    assert result.floored > 0 and result.true_gap is None
    assert any("floor" in warning for warning in result.warnings)


def test_a_reference_sample_finds_the_true_gap_within_its_error():
    options = {"distribution": "normal", "candidate": {"Bonds": 1}, "runs": 2, "workers": 0}
    exact, estimated = (
        jackgap.study(PRICES, **options),
        jackgap.study(PRICES, **options, reference_size=200_000),
    )
    assert 0 < abs(estimated.true_gap - exact.true_gap) < 4 * estimated.true_gap_se
    assert jackgap.study(PRICES, **options | {"distribution": "t"}).true_gap_se > 0
    assert (
        jackgap.study(PRICES, **options | {"distribution": "t"}, true_gap=0.001).true_gap == 0.001
    )


def test_a_candidate_outside_its_bounds_is_refused():
    with pytest.raises(jackgap.InputError, match="'Bonds' a weight of 1, outside"):
        jackgap.assess(PRICES, candidate={"Bonds": 1}, max_weight=0.5)


def test_mean_cvar_by_sorting():
    table = model_of(PRICES).observations

    def objective(weights):
        returns = np.sort(table @ weights - 1)
        return 0.8 * returns.mean() + 0.2 * returns[:12].mean()

    options = {"utility": "cvar", "risk_aversion": 0.2, "cvar_level": 0.9}
    best = jackgap.solve(PRICES, exact=True, **options)
    assert best.value == pytest.approx(objective(np.array(list(best.solution.values()))[:5]))
    assert all(
        objective(x) < best.value for x in np.random.default_rng(0).dirichlet([0.5] * 5, 2000)
    )
    result = jackgap.assess(PRICES, candidate={"Gold": 1}, r=3, **options)
    assert result.true_gap == pytest.approx(best.value - objective(np.eye(5)[3]))
    assert jackgap.assess(PRICES, candidate=best, r=3, **options).true_gap == 0


def test_the_cvar_candidates_threshold_is_not_fitted_to_the_sample():
    # With 8 scenarios a fitted threshold would lift the candidate's mean value by a quarter.
    model = model_of(PRICES, utility="cvar", distribution="normal")
    x, _ = model.feasible(np.array([0, 0, 0, 1.0, 0, 0]))
    gold = model_of(PRICES).observations[:, 3]
    truth = gold.mean() - 1 - 0.5 * gold.std(ddof=1) * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    assert model.exact_value(x) == pytest.approx(truth)
    rng = np.random.default_rng(0)
    values = [model.mean_value(x, model.sample(rng, 8)) for _ in range(4000)]
    assert np.mean(values) == pytest.approx(truth, abs=4 * stats.sem(values))
    assert model.exact_optimum().value > truth
