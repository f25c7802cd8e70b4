"""The compiled mean-CVaR solver against programs that the test writes itself."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import jackgap
from jackgap.kernel.portfolio.layout import CVAR, ObjectiveForm
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.portfolio.weights import Bounds
from support import EXAMPLES, model_of


def random_problem(seed):
    """Draw a random problem: returns, bounds, the risk's weight and level, and a target.

    Among them: fewer scenarios than assets, repeats, a riskless asset, and fixed weights.
    """
    rng = np.random.default_rng(seed)
    assets, n = rng.choice([1, 2, 5, 14, 40]), rng.choice([1, 3, 20, 100, 300])
    size = rng.choice([1e-3, 0.05, 0.5])
    gross = np.exp(size * (rng.standard_t(4, (n, assets)).clip(-6, 6) + rng.normal(0.1, 1, (n, 1))))
    if seed % 3 == 0:
        gross = gross[rng.integers(n, size=n)][:, rng.integers(assets, size=assets)]
    if seed % 4 == 0:
        gross[:, 0] = 1.002
    lower, upper = np.zeros(assets), np.ones(assets)
    if seed % 5 < 2 and assets > 2:
        lower, upper = rng.uniform(0, 0.5 / assets, assets), np.full(assets, 2.5 / assets)
        upper[1] = lower[1]
    terms = rng.choice([0.01, 0.5, 1.0]), rng.choice([0.5, 0.95, 0.999])
    return gross, lower, upper, *terms, rng.dirichlet(np.ones(assets))


def objective(x, gross, weight, level):
    """Compute mean-CVaR by trying each loss as the threshold."""
    losses = 1 - gross @ x
    risks = losses + np.maximum(losses - losses[:, None], 0).mean(axis=1) / (1 - level)
    return -(1 - weight) * losses.mean() - weight * risks.min()


def by_simplex(gross, lower, upper, weight, level):
    """Return the optimal weights of Rockafellar and Uryasev's linear program."""
    (n, assets), net = gross.shape, gross - 1
    cost = np.r_[-(1 - weight) * net.mean(axis=0), weight, np.full(n, weight / n / (1 - level))]
    rows, whole = -np.c_[net, np.ones(n), np.eye(n)], np.r_[np.ones(assets), np.zeros(n + 1)]
    bounds = [*zip(lower, upper, strict=True), (None, None), *[(0, None)] * n]
    return linprog(1e4 * cost, rows, np.zeros(n), [whole], [1], bounds).x[:assets]


def by_clarabel(gross, lower, upper, weight, level, penalty, target):
    """Return the optimal weights under a penalty, through cvxpy."""
    x, t = cp.Variable(len(lower)), cp.Variable()
    loss = 1 - gross @ x
    cost = (1 - weight) * cp.mean(loss) + weight * (t + cp.mean(cp.pos(loss - t)) / (1 - level))
    cost += penalty * cp.sum_squares(x - target)
    cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1, lower <= x, x <= upper]).solve("CLARABEL")
    return x.value


@pytest.mark.parametrize(("penalty", "count", "error"), [(0.0, 200, 1e-9), (0.01, 60, 1e-7)])
def test_random_problems(penalty, count, error):
    certified = 0
    for seed in range(count):
        gross, lower, upper, weight, level, target = random_problem(seed)
        bounds = Bounds(list(map(str, range(len(lower)))), lower, np.minimum(upper, 1))
        solver = Mandate(bounds, target, penalty).solver(ObjectiveForm(CVAR, level, weight))
        (value,), (x,) = solver.solve_subsets(gross, [np.arange(len(gross))])
        if np.isnan(value):
            continue
        terms = gross, lower, upper, weight, level
        reference = by_clarabel(*terms, penalty, target) if penalty else by_simplex(*terms)
        at_ours, at_reference = (
            objective(w, gross, weight, level) - penalty * np.sum((w - target) ** 2)
            for w in (x, reference)
        )
        assert (lower <= x).all() and (x <= upper).all() and x.sum() == pytest.approx(1, abs=1e-11)
        assert value == pytest.approx(at_ours, rel=2e-10, abs=2e-10), seed
        assert value == pytest.approx(at_reference, rel=error, abs=error), seed
        certified += 1
    assert certified >= 0.99 * count


def test_bounds_that_leave_one_portfolio():
    model = model_of("etf14", utility="cvar", max_weight=1 / 14)
    best = model.solve(sample := model.sample(np.random.default_rng(0), 50))
    assert best.retries == 0
    assert best.value == pytest.approx(objective(np.full(14, 1 / 14), sample, 0.5, 0.95), abs=1e-9)


def test_a_solution_has_exact_zeros_and_its_own_value_at_risk():
    model = model_of("etf14", utility="cvar")
    best = model.solve(sample := model.sample(np.random.default_rng(0), 1000))
    weights, threshold = best.x[:-1], best.x[-1]
    assert 0 == weights.min() < 1e-4 < weights[weights > 0].min()
    assert threshold == np.quantile(1 - sample @ weights, 0.95, method="inverted_cdf")
    assert model.mean_value(best.x, sample) == pytest.approx(best.value, abs=1e-10)


def test_a_large_sample_with_heavy_tails_needs_no_other_solver():
    options = {"utility": "cvar", "risk_aversion": 0.3, "cvar_level": 0.99, "distribution": "t"}
    sizes = {"n": 2**17, "r": 2, "sampling": "blurred-sobol", "estimators": "mrp", "workers": 0}
    found = jackgap.assess(EXAMPLES / "prices.csv", **options, dof=3, candidate="Gold=1", **sizes)
    assert found.retries == 0
