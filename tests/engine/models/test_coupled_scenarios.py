"""A constraint across the scenarios is refused by name; one that holds in each is not."""

import cvxpy as cp
import numpy as np
import pytest

import jackgap
from support import model_of


def stock_model(extra):
    """Hold x of two goods, and buy y late. ``extra(x, y, d, n)`` gives further constraints."""

    def problem(d):
        n = d.shape[0]
        x, y = cp.Variable(2, nonneg=True, name="x"), cp.Variable((n, 2), nonneg=True)
        rules = [cp.outer(np.ones(n), x) + y >= d, *extra(x, y, d, n)]
        return cp.Problem(cp.Minimize(cp.sum(x) + 3 * cp.sum(y) / n), rules)

    return jackgap.CvxpyModel(lambda rng, n: rng.uniform(0, 10, (n, 2)), problem)


def chance(x, y, d, n, level=0.05):
    missed = cp.Variable(n, boolean=True)
    return [cp.sum(missed) <= level * n, x[0] >= d[:, 0] - 10 * missed]


def cvar_by_hand(x, y, d, n):
    level = cp.Variable(name="level")
    return [level + cp.mean(cp.pos(d[:, 0] - x[0] - level)) / 0.01 <= 50]


def big_m(x, y, d, n):
    orders = cp.Variable(n, boolean=True)
    return [y[:, 0] <= d[:, 0] + np.max(d) * orders]


# Most limits are so loose that no sample would ever show them.
COUPLED = {
    "chance": chance,
    "rare chance": lambda *given: chance(*given, level=0.0001),
    "budget": lambda x, y, d, n: [cp.sum(y) <= 1e6],
    "mean recourse": lambda x, y, d, n: [cp.mean(y[:, 1]) <= 100],
    "mean by column": lambda x, y, d, n: [cp.sum(y, axis=0) / n <= 100],
    "mean of data": lambda x, y, d, n: [cp.mean(d @ x) <= 1e4],
    "numpy mean": lambda x, y, d, n: [x[0] >= np.mean(d) - 100],
    "numpy quantile": lambda x, y, d, n: [x[0] >= np.quantile(d[:, 0], 0.9) - 100],
    "cvar by hand": cvar_by_hand,
    "cvar atom": lambda x, y, d, n: [cp.cvar(d @ x, 0.98) <= 1e4],
    "cvar of recourse": lambda x, y, d, n: [cp.cvar(y[:, 0] + y[:, 1], 0.98) <= 1e4],
    "mean in each row": lambda x, y, d, n: [y[:, 0] <= np.mean(d) + 100],
    "norm": lambda x, y, d, n: [cp.norm(y[:, 0]) <= 1e4],
    "neighbours": lambda x, y, d, n: [y[1:, 0] - y[:-1, 0] <= 100],
    "fair share": lambda x, y, d, n: [y[:, 0] <= cp.mean(y[:, 0]) + 100],
    "python sum": lambda x, y, d, n: [sum(y[k, 0] for k in range(n)) <= 1e6],
}
SEPARATE = {
    "each": lambda x, y, d, n: [cp.sum(y, axis=1) <= 30, cp.sum(x) <= 30],
    "worst recourse": lambda x, y, d, n: [cp.max(y) <= 20],
    "worst by column": lambda x, y, d, n: [cp.max(d - y, axis=0) <= x + 1],
    "worst product": lambda x, y, d, n: [cp.max(cp.multiply(d, y)) <= 200],
    "numpy worst": lambda x, y, d, n: [x[0] >= np.max(d[:, 0]) - 8],
    "norm by row": lambda x, y, d, n: [cp.norm(y, axis=1) + cp.norm(x) <= 90],
    "cone": lambda x, y, d, n: [cp.SOC(90 * np.ones(n), y, axis=1)],
    "loop": lambda x, y, d, n: [y[k, 0] + y[k, 1] <= 20 + d[k, 0] for k in range(n)],
    "big M": big_m,
    "some scenarios": lambda x, y, d, n: [y[d > 5] <= 20],
    "some in a loop": lambda x, y, d, n: [
        y[k, 0] <= d[k, 1] + 9 for k in np.flatnonzero(d[:, 0] > 5)
    ],
    "in order": lambda x, y, d, n: [x[0] + 9 >= np.sort(d[:, 0])],
}


@pytest.mark.parametrize("name", COUPLED)
def test_a_coupling_constraint_is_named(name):
    with pytest.raises(jackgap.InputError, match="the scenarios are coupled: constraint 2, "):
        model_of(stock_model(COUPLED[name]))


@pytest.mark.parametrize("name", SEPARATE)
def test_constraints_that_hold_in_each_scenario_are_accepted(name):
    if name == "some scenarios":
        pytest.importorskip("cvxpy", minversion="1.9", reason="cvxpy takes no empty selection")
    assert model_of(stock_model(SEPARATE[name])).names == ["x[0]", "x[1]"]


class Cover(jackgap.Model):
    """The least x that covers a share of the demands: with all of them, that is no coupling."""

    names, maximise, tolerance = ("x",), False, 1e-12

    def __init__(self, share):
        self.share = share

    def sample(self, rng, n):
        return rng.uniform(0, 10, n)

    def solve(self, sample):
        x = np.quantile(sample, self.share, method="inverted_cdf")
        return jackgap.Optimum(x, x)

    def evaluate(self, x, sample):
        return np.full(len(sample), x[0])


@pytest.mark.parametrize("share", [0.5, 0.8, 0.9, 0.95, 0.99])
def test_a_chance_constraint_inside_a_solver_of_ones_own(share):
    with pytest.raises(jackgap.InputError, match="the scenarios are coupled"):
        jackgap.assess(Cover(share), candidate={"x": 10}, n=16)


def test_a_worst_case_inside_a_solver_of_ones_own():
    assert jackgap.assess(Cover(1.0), candidate={"x": 10}, n=16).estimators["mrp"].upper > 0
