"""The compiled portfolio solver against Clarabel, and against a certificate computed here."""

import json
import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from jackgap.kernel.portfolio.ctypes_solver import PortfolioSolver
from jackgap.models.utilities import Utility
from jackgap.replication.sampling import nested_blocks
from support import CANDIDATE, REFERENCE, TARGET, model_of


def random_case(seed):
    """Draw returns, a penalty and a target, with repeated, riskless and collapsing assets."""
    rng = np.random.default_rng(seed)
    assets = int(rng.choice([1, 2, 3, 14, 50, 200]))
    n = int(rng.choice([1, 2, 3, 8, 25, 60]))
    returns = np.exp(rng.normal(0.005, rng.choice([0.003, 0.1, 0.6]), (n, assets)))
    if seed % 3 == 0:
        returns[:, rng.integers(assets, size=assets // 2)] = returns[:, :1]
    if seed % 4 == 0:
        returns[:, -1] = 1.002
    if seed % 5 == 0:
        returns[rng.random(returns.shape) < 0.15] = rng.choice([1e-3, 1e-7, 1e-12])
    penalty = float(rng.choice([0, 0, 1e-7, 0.002, 1]))
    return rng, returns, penalty, rng.dirichlet(np.full(assets, rng.choice([0.1, 5])))


def clarabel_value(utility, returns, penalty, target, lower, upper):
    """Return Clarabel's optimal value, or None if it does not report an optimum."""
    x = cp.Variable(len(target))
    objective = cp.mean(utility.expression(returns @ x)) - penalty * cp.sum_squares(x - target)
    problem = cp.Problem(cp.Maximize(objective), [cp.sum(x) == 1, x >= lower, x <= upper])
    for step in (0.99, 0.8, 0.5):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                problem.solve(
                    "CLARABEL",
                    max_step_fraction=step,
                    tol_gap_abs=1e-9,
                    tol_gap_rel=1e-9,
                    tol_feas=1e-9,
                )
            except cp.SolverError:
                continue
        if problem.status == "optimal":
            return problem.solution.opt_val
    return None


def check(utility, returns, penalty, target, lower, upper):
    """Assert that the compiled solution is optimal. Return whether Clarabel could confirm it."""
    solver = PortfolioSolver(utility.form, penalty, target, lower, upper)
    (value,), (x,) = solver.solve_subsets(returns, [np.arange(len(returns))])
    assert abs(x.sum() - 1) < 1e-12
    assert (x >= lower).all() and (x <= upper + 1e-14).all()
    wealth, scale = returns @ x, max(1, abs(value))
    objective = utility.value(wealth).mean() - penalty * ((x - target) ** 2).sum()
    assert value == pytest.approx(objective, rel=1e-13, abs=1e-14)
    # No feasible point gains more than 1e-10 on the tangent plane.
    gradient = utility.slope(wealth) @ returns / len(returns) - 2 * penalty * (x - target)
    gains = (gradient - gradient @ x) / scale
    best = gains.max()
    if lower.any() or upper.min() < 1:
        bounds = np.column_stack([lower, upper])
        best = -linprog(-1e6 * gains, A_eq=[np.ones(len(x))], b_eq=[1], bounds=bounds).fun / 1e6
    assert best <= 1e-10
    peer = clarabel_value(utility, returns, penalty, target, lower, upper)
    assert peer is None or value == pytest.approx(peer, abs=5e-8 * scale)
    return peer is not None


@pytest.mark.parametrize("batch", range(6))
def test_power_utility_on_the_simplex(batch):
    compared = 0
    for seed in range(40 * batch, 40 * batch + 40):
        rng, returns, penalty, target = random_case(seed)
        utility = Utility(
            "power", float(rng.choice([0.01, 0.2, 0.5, 0.99, rng.uniform(0.01, 0.99)]))
        )
        compared += check(utility, returns, penalty, target, 0 * target, 0 * target + 1)
    assert compared >= 36


@pytest.mark.parametrize(
    "utility",
    [Utility("power", 0.2), Utility("log"), Utility("crra", 4), Utility("exponential", 6)],
    ids=str,
)
def test_each_utility_within_bounds(utility):
    compared = 0
    for seed in range(1000, 1040):
        rng, returns, penalty, target = random_case(seed)
        assets = len(target)
        lower = rng.choice([0, 0.5 / assets], assets) * rng.integers(2)
        upper = np.minimum(1, rng.choice([1, 2, 5], assets if seed % 2 else 1) / assets + 0 * lower)
        compared += check(utility, np.maximum(returns, 0.2), penalty, target, lower, upper)
    assert compared >= 36


def test_gaps_grow_as_the_sample_is_divided():
    for seed in range(2000, 2400):
        rng, returns, penalty, target = random_case(seed)
        returns = np.concatenate([rng.permuted(returns, axis=0) for _ in range(4)])
        utility = Utility("power", rng.uniform(0.01, 0.99))
        solver = PortfolioSolver(utility.form, penalty, target, 0 * target, 0 * target + 1)
        values, _ = solver.solve_subsets(returns, nested_blocks(np.arange(len(returns)), 4))
        levels = [
            utility.value(returns @ target).mean(),
            values[0],
            values[1:3].mean(),
            values[3:].mean(),
        ]
        assert (np.diff(levels) >= -1e-10 * max(1, values.max())).all(), seed


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_the_reference_sample(solver):
    model = model_of("etf14", target=TARGET, solver=solver)
    sample = np.loadtxt(REFERENCE / "sample.csv", delimiter=",", skiprows=1)
    x = np.array([CANDIDATE.get(name, 0.0) for name in model.names])
    optima = model.solve_subsets(sample, nested_blocks(np.arange(100), 4))
    expected = json.loads((REFERENCE / "expected.json").read_text())["sample.csv"]
    ours = [*(optimum.value for optimum in optima), model.mean_value(x, sample)]
    np.testing.assert_allclose(ours, list(expected.values()), rtol=0, atol=1e-9)
    assert not any(optimum.retries for optimum in optima)


def test_rows_outside_the_sample_never_reach_compiled_code():
    solver = PortfolioSolver(Utility("log").form, 0.0, np.zeros(2), np.zeros(2), np.ones(2))
    with pytest.raises(ValueError, match="do not fit"):
        solver.solve_subsets(np.ones((3, 2)), [np.array([3])])
