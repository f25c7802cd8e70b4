"""Portfolios under a mandate, against cvxpy models and formulas that the tests write themselves."""

from collections import Counter

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import qmc

import jackgap
from jackgap.models.streams import Purpose, stream
from random_mandates import cvxpy_problem, random_case
from support import EXAMPLES, ROOT, model_of, run, run_json

BASE, PRICES = ROOT / "tests" / "tables" / "base.csv", EXAMPLES / "prices.csv"
CRRA = {"utility": "crra", "risk_aversion": 5}
HELD = {"holdings": "AAA=0.25,BBB=0.25,CCC=0.25,DDD=0.25"}
TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "max_step_fraction": 0.9}


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize(
    ("options", "optimum", "binding"),
    [
        ({"min_weight": -0.3}, -0.2262807105, ["--min-weight for CCC, DDD"]),
        ({"min_weight": -1, "max_leverage": 1.6}, -0.2290198465, ["--max-leverage 1.6"]),
        ({"limit": ["AAA+BBB<=0.4", "DDD<=0.5"]}, -0.2428196836, ['--limit "AAA+BBB<=0.4"']),
        (HELD | {"max_turnover": 0.2}, -0.242593314, ["--max-turnover 0.2"]),
        (HELD | {"cost": "50bp"}, -0.2403672191, []),
        ({"assets": "AAA", "cash": 0.03, "risk_aversion": 20}, -0.0473882450, []),
        ({"utility": "mean-variance"}, 0.014858625, []),
    ],
)
def test_known_optima(options, optimum, binding, solver):
    result = jackgap.solve(BASE, exact=True, solver=solver, **CRRA | options)
    assert result.value == pytest.approx(optimum, abs=1e-9) and result.binding == binding


def peer_status(problem):
    try:
        problem.solve("CLARABEL", **TIGHT)
    except cp.SolverError:
        return "failed"
    return problem.status


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("first", range(0, 210, 70))
def test_random_mandates(first):
    seen = Counter()
    for case in map(random_case, range(first, first + 70)):
        problem, x = cvxpy_problem(case)
        try:
            model = model_of(case.gross, **case.options)
        except jackgap.InputError:
            assert peer_status(cp.Problem(cp.Minimize(0), problem.constraints)) == "infeasible"
            seen["refused"] += 1
            continue
        best = model.exact_optimum()
        if peer_status(problem) == "optimal":
            assert best.value == pytest.approx(problem.value, rel=1e-8, abs=1e-8), case.options
            seen["compared"] += 1
        x.value = best.x[: x.size]
        assert max(np.max(c.violation()) for c in problem.constraints) < 1e-10
        assert model.exact_value(best.x) == pytest.approx(best.value, rel=1e-9, abs=1e-9)
        seen["retried"] += best.retries
    assert seen["compared"] > 40 and seen["refused"] > 5 and seen["retried"] <= 1


EVERYTHING = {
    "cash": 0.02,
    "min_weight": -0.2,
    "max_leverage": 1.3,
    "holdings": "Equities=0.5,Bonds=0.5",
    "max_turnover": 0.9,
    "cost": 0.001,
    "limit": "Equities + Small caps <= 0.6",
    "target": "Equities=0.4,Gold=0.6",
}


@pytest.mark.parametrize("sampling", ["iid", "sobol"])
@pytest.mark.parametrize("mandate", [EVERYTHING, {"cash": 0.02, "min_weight": -0.2}])
@pytest.mark.parametrize(
    ("utility", "distribution"),
    [
        ("log", "historical"),
        ("exponential", "normal"),
        ("mean-variance", "t"),
        ("cvar", "lognormal"),
    ],
)
def test_a_compiled_replication_equals_clarabels(utility, distribution, mandate, sampling):
    options = {"utility": utility, "distribution": distribution, "sampling": sampling} | mandate
    options |= {"candidate": "Equities=0.45,Gold=0.2,Bonds=0.45,cash=-0.1", "n": 32, "r": 2}
    compiled, clarabel = (
        jackgap.assess(PRICES, **options, solver=s, workers=0) for s in ("auto", "clarabel")
    )
    assert not compiled.retries
    for name in compiled.values.keys() - {"retries"}:
        np.testing.assert_allclose(compiled.values[name], clarabel.values[name], rtol=0, atol=1e-8)


def test_a_candidates_centre_is_its_true_mean():
    options = HELD | {"utility": "mean-variance", "risk_aversion": 4, "cost": 0.01}
    result = jackgap.assess(BASE, candidate="AAA=1", n=8, r=2, workers=0, **options)
    model = model_of(BASE, **options)
    centre = model.distribution.table[:, 0].mean() - 1 - 0.015
    gains = model.sample(stream(0, Purpose.ASSESSMENT, 0, 0), 8)[:, 0] - 1 - 0.015
    assert result.candidate["(mean return)"] == pytest.approx(centre, abs=1e-15)
    assert result.values["candidate"].flat[0] == pytest.approx(
        np.mean(gains - 2 * (gains - centre) ** 2), abs=1e-15
    )


@pytest.mark.parametrize(
    ("utility", "distribution", "shorts"),
    [
        *((utility, "normal", True) for utility in ("exponential", "mean-variance", "cvar")),
        ("mean-variance", "lognormal", True),
        ("crra", "normal", False),
    ],
)
def test_an_exact_optimum_is_that_of_a_large_sample(utility, distribution, shorts):
    options = EVERYTHING | {"utility": utility, "distribution": distribution}
    model = model_of(PRICES, **options | ({} if shorts else {"min_weight": None}))
    best = model.exact_optimum()
    rng, size = np.random.default_rng(0), 2**16
    sample = model.from_uniform(
        qmc.Sobol(model.dimension, rng=rng).random(size).clip(1e-9, 1 - 1e-9)
    )
    other, _ = model.feasible(model.solve(sample).x)
    assert model.mean_value(best.x, sample) == pytest.approx(best.value, abs=2e-5)
    # A CVaR's solution rests on a twentieth of the scenarios.
    assert -1e-10 < best.value - model.exact_value(other) < (2e-6 if utility == "cvar" else 1e-7)


def test_mean_variance_without_bounds_has_a_formula():
    mean, covariance = np.array([0.01, 0.004]), np.array([[0.003, 0.0002], [0.0002, 0.0004]])
    moments = {"assets": ["A", "B"], "mean": mean, "covariance": covariance, "periods_per_year": 1}
    result = jackgap.solve(moments, exact=True, utility="mean-variance", cash=0.001, min_weight=-9)
    weights = np.linalg.solve(covariance, mean - 0.001) / 3
    assert [result.solution[name] for name in "AB"] == pytest.approx(weights, abs=1e-6)
    assert result.value == pytest.approx(0.001 + (mean - 0.001) @ weights / 2, abs=1e-10)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"min_weight": -0.1, "distribution": "normal"}, "historical.*exponential"),
        (
            {"min_weight": "cash=-0.5", "cash": 0, "distribution": "lognormal", "utility": "log"},
            "cvar",
        ),
        ({"min_weight": -0.1, "distribution": "lognormal", "utility": "exponential"}, "or normal"),
        ({"min_weight": -0.1, "distribution": "t", "utility": "exponential"}, "mean-variance"),
        (HELD | {"cost": 0.01, "distribution": "t", "dof": 4}, "less than --cost takes"),
        ({"min_weight": -20, "limit": "AAA-DDD>=35"}, "every portfolio within the mandate loses"),
    ],
)
def test_an_expected_utility_that_does_not_exist(options, advice):
    with pytest.raises(jackgap.InputError, match=f"does not exist.*{advice}"):
        model_of(BASE, **options)


def test_what_only_seems_to_risk_ruin_is_accepted():
    borrowing = {"cash": 0, "min_weight": "cash=-1", "utility": "exponential"}
    for options in (borrowing, {"min_weight": -0.3, "max_leverage": 1}):
        assert not model_of(BASE, distribution="lognormal", **options).warnings


def test_ruin_in_a_table_rules_a_portfolio_out():
    gross = np.c_[np.resize([1.3, 1.2, 1.25], 60), np.ones(60)]
    gross[0, 0] = 0.5
    options = {"values": "gross", "utility": "log", "min_weight": -5}
    result = jackgap.solve(gross, exact=True, **options)
    shares = np.linspace(1, 2, 200_001)[:-1]
    assert result.value == pytest.approx(
        np.log1p(np.outer(shares, gross[:, 0] - 1)).mean(axis=1).max(), abs=1e-8
    )
    assert "count as infeasible" in result.warnings[0]
    with pytest.raises(jackgap.InputError, match="loses everything in a period"):
        jackgap.assess(gross, candidate="asset_1=3,asset_2=-2", **options)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (
            {"limit": ["AAA+BBB<=0.3", "DDD<=0.9", "AAA>=0.4"]},
            ["AAA+BBB<=0.3", "AAA>=0.4", "no short"],
        ),
        (
            HELD | {"max_turnover": 0.1, "limit": "AAA>=0.5", "max_weight": 0.8},
            ["turnover", "AAA>=0.5"],
        ),
        ({"min_weight": -1, "max_leverage": 1.2, "limit": "AAA<=-0.3"}, ["leverage", "AAA<=-0.3"]),
        ({"max_weight": 0.3, "limit": "AAA+BBB>=0.7"}, ["--max-weight", "AAA+BBB>=0.7"]),
    ],
)
def test_a_conflict_names_its_constraints_and_no_others(options, named):
    with pytest.raises(jackgap.InputError, match="no portfolio meets") as caught:
        model_of(BASE, **options)
    assert all(name in str(caught.value) for name in named)
    assert str(caught.value).count(";") == len(named) - 1


def test_a_candidate_that_breaks_a_constraint():
    options = HELD | {"limit": "AAA+BBB<=0.4", "max_turnover": 0.5, "r": 2, "workers": 0}
    with pytest.raises(jackgap.InputError, match=r'turnover 0.5 by 0.2.*"AAA\+BBB<=0.4" by 0.1'):
        jackgap.assess(BASE, candidate="AAA=0.5,CCC=0.35,DDD=0.15", **options)
    result = jackgap.assess(BASE, candidate="AAA=0.2501,BBB=0.15,CCC=0.5,DDD=0.0999", **options)
    assert "taken as rounding" in result.warnings[0]
    x = np.array(list(result.candidate.values()))
    assert x[:2].sum() <= 0.4 + 1e-13 and np.abs(x - 0.25).sum() <= 0.5 + 1e-13
    assert x == pytest.approx([0.25, 0.15, 0.5, 0.1], abs=2e-4) and x.sum() == pytest.approx(
        1, abs=1e-13
    )


def test_cash_in_a_statement():
    result = jackgap.certify(BASE, candidate=BASE.with_name("holdings_cash.csv"), cash="3%")
    assert result.candidate == {"AAA": 0.5, "BBB": 0.3, "CCC": 0.15, "DDD": 0, "cash": 0.05}


@pytest.mark.long
def test_a_mandate_serves_every_command(tmp_path):
    flags = ["--limit", "AAA+BBB<=0.4", "--limit", "Tech>=0.1", "--groups", '{"Tech": ["DDD"]}']
    flags += ["--holdings", HELD["holdings"], "--cost", "10bp", "--min-weight", -0.1]
    result = run_json("certify", BASE, *flags, "--no-exact", "--time", 0.5, "--workers", 0)
    assert any(
        note.startswith("Constraints that bind") and "Tech>=0.1" in note for note in result["notes"]
    )
    assert run_json(*result["repeat"][1:], "--workers", 0)["digest"] == result["run"]["digest"]
    flags += ["-r", 4, "--runs", 3, "--out", tmp_path / "kept"]
    on_workers = run_json("study", BASE, *flags, "--workers", 1)
    assert jackgap.replay(tmp_path / "kept", run=2).difference == 0 and on_workers["true_gap"] >= 0
    done = run("study", BASE, *flags, "--max-turnover", 1.5)
    assert done.returncode == 2 and "other inputs" in done.stderr


@pytest.mark.long
@pytest.mark.parametrize("is_good", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        CRRA | {"min_weight": -1, "max_leverage": 2.5},
        {
            "utility": "log",
            "holdings": "Equities=0.6,Bonds=0.4",
            "max_turnover": 0.4,
            "cost": 0.001,
        },
        {"utility": "mean-variance", "distribution": "lognormal", "cash": 0.02, "min_weight": -0.3},
    ],
)
def test_the_reported_bound_covers(options, is_good):
    candidate = jackgap.solve(PRICES, n=4000, **options) if is_good else "Equities=0.5,Bonds=0.5"
    study = jackgap.study(PRICES, candidate=candidate, runs=400, r=30, workers=0, **options)
    assert study.true_gap > 0 and study.quoted.coverage >= 0.93


def test_a_small_violation_that_takes_a_large_move_is_no_rounding():
    limit = "1.02*AAA + 1.01*BBB + CCC + DDD <= 1.0145"
    with pytest.raises(jackgap.InputError, match=r"by 0\.00051"):
        jackgap.certify(BASE, candidate="AAA=0.501,BBB=0.499", limit=limit)


@pytest.mark.parametrize("scale", [1e-12, 1e6, 1e12])
def test_the_units_of_a_constraint_do_not_matter(scale):
    limit = f"{scale:g}*AAA + {scale:g}*BBB <= {0.4 * scale:g}"
    result = jackgap.solve(BASE, exact=True, limit=limit, **CRRA)
    assert result.value == pytest.approx(-0.2428196836, abs=1e-9) and result.binding


@pytest.mark.parametrize("utility", ["log", "mean-variance", "cvar"])
def test_very_little_turnover(utility):
    gross = np.exp(np.random.default_rng(0).normal(0.005, 0.05, (80, 40)))
    holdings = {f"asset_{k + 1}": 1 / 40 for k in range(40)}
    options = {"values": "gross", "utility": utility, "holdings": holdings, "min_weight": -20}
    turnovers = [0, *10.0 ** np.arange(-10, -2)]
    values = [jackgap.solve(gross, exact=True, max_turnover=t, **options).value for t in turnovers]
    # The gain is concave in the turnover, and at first linear.
    slope = (values[-1] - values[0]) / turnovers[-1]
    assert np.subtract(values, values[0]) == pytest.approx(
        slope * np.array(turnovers), rel=0.1, abs=3e-10
    )


def test_a_saved_solution_serves_as_holdings(tmp_path):
    best = jackgap.solve(BASE, exact=True, utility="cvar", save=tmp_path / "w.csv").solution
    kept = jackgap.solve(BASE, exact=True, holdings=tmp_path / "w.csv", max_turnover=0).solution
    assert kept == pytest.approx({name: best[name] for name in kept}, abs=1e-12)


def test_a_ruined_challenger_leaves_the_upper_bound(monkeypatch):
    gross = np.c_[np.resize([1.3, 1.2, 1.25], 5000), np.ones(5000)]
    gross[0, 0] = 0.5
    monkeypatch.setattr("jackgap.certifier.pilot.Pilot._next_size", lambda *_: None)
    options = {"values": "gross", "utility": "log", "min_weight": -5, "candidate": "asset_1=1"}
    result = jackgap.certify(gross, no_exact=True, time=0.3, workers=0, **options)
    assert result.lower == 0 and result.upper >= jackgap.certify(gross, **options).upper


def test_a_value_that_rare_scenarios_decide_is_warned_of():
    options = {"utility": "exponential", "distribution": "normal", "min_weight": -3, "r": 2}
    for aversion in (2, 10):
        result = jackgap.assess(
            PRICES, candidate="Small caps=4,Bonds=-3", risk_aversion=aversion, **options
        )
        assert any("very bad scenarios" in warning for warning in result.warnings) == (
            aversion == 10
        )
