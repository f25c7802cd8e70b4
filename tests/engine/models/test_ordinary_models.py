"""Samples with names, other solvers, CVaR as cvxpy writes it, and candidates with small errors."""

from collections import namedtuple

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm

import jackgap
from jackgap.inputs.candidates import read_candidate
from support import model_of

Day = namedtuple("Day", "demand price")
KINDS = {
    tuple: (tuple, lambda s: s),
    Day: (Day._make, lambda s: (s.demand, s.price)),
    dict: (lambda s: dict(zip("dp", s, strict=True)), lambda s: (s["d"], s["p"])),
    pd.DataFrame: (
        lambda s: pd.DataFrame({"d": s[0], "p": s[1]}),
        lambda s: (s.d.values, s.p.values),
    ),
    pl.DataFrame: (
        lambda s: pl.DataFrame({"d": s[0], "p": s[1]}),
        lambda s: (s["d"].to_numpy(), s["p"].to_numpy()),
    ),
}


def draw(rng, n):
    return rng.uniform(0, 10, n), rng.uniform(10, 20, n)


def vendor(demand, price):
    order = cp.Variable(nonneg=True, name="order")
    return cp.Problem(cp.Maximize(price @ cp.minimum(order, demand) / len(demand) - 5 * order))


def profits(order, demand, price):
    return price * np.minimum(order, demand) - 5 * order


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: f"{kind.__module__[:6]}.{kind.__name__}")
def test_a_function_gets_the_kind_that_the_sampler_gave(kind):
    pack, unpack = KINDS[kind]

    def parts(sample):
        assert type(sample) is kind
        return unpack(sample)

    class Own(jackgap.Model):
        names, maximise = ("order",), True

        def sample(self, rng, n):
            return pack(draw(rng, n))

        def solve(self, sample):
            best = max(parts(sample)[0], key=lambda x: profits(x, *parts(sample)).mean())
            return jackgap.Optimum(profits(best, *parts(sample)).mean(), np.array([best]))

        def evaluate(self, x, sample):
            return profits(x[0], *parts(sample))

    demand, price = draw(np.random.default_rng(3), 30)
    convex = jackgap.CvxpyModel(
        Own().sample, lambda s: vendor(*parts(s)), observations=pack((demand, price))
    )
    for model in map(model_of, (convex, Own())):
        found = model.solve(model.sample(np.random.default_rng(3), 30)).value
        assert found == pytest.approx(max(profits(x, demand, price).mean() for x in demand))
    assert (model_of(convex).observations == np.column_stack([demand, price])).all()


def test_a_function_that_takes_a_frames_array_still_gets_it():
    model = jackgap.CvxpyModel(
        lambda rng, n: pd.DataFrame(np.column_stack(draw(rng, n))),
        lambda s: vendor(s[:, 0], s[:, 1]),
    )
    assert model_of(model).solve(np.array([[4.0, 10.0]])).value == pytest.approx(20)


def square(**kind):
    def problem(d):
        return cp.Problem(
            cp.Minimize(cp.sum_squares(cp.Variable(name="x", **kind) - d) / d.shape[0])
        )

    return jackgap.CvxpyModel(lambda rng, n: rng.normal(4.3, 1, n), problem)


@pytest.mark.parametrize(
    ("solver", "integer"),
    [("auto", True), ("gurobi", True), ("osqp", False), ("scs", False), ("gurobi", False)],
)
def test_other_solvers(solver, integer):
    sample = np.random.default_rng(0).normal(4.3, 1, 50)
    best = model_of(square(integer=integer), solver=solver).solve(sample)
    x = round(sample.mean()) if integer else sample.mean()
    assert (best.value, *best.x) == pytest.approx((((sample - x) ** 2).mean(), x), rel=1e-6)


@pytest.mark.parametrize(
    ("source", "solver", "message"),
    [
        (square(), "nonesuch", "no 'nonesuch' installed"),
        (square(), "scipy", "cannot take this problem"),
        ("farmer", "scs", "auto or highs"),
        ("etf14", "scs", "takes no --solver scs"),
    ],
)
def test_a_solver_that_cannot_serve(source, solver, message):
    with pytest.raises(jackgap.InputError, match=message):
        model_of(source, solver=solver)


def test_cvar_in_the_objective_gets_a_threshold_that_is_set_once():
    def problem(loss):
        w = cp.Variable(2, nonneg=True, name="w")
        return cp.Problem(cp.Minimize(cp.cvar(loss @ w, 0.9)), [cp.sum(w) == 1])

    model = model_of(jackgap.CvxpyModel(lambda rng, n: rng.normal(size=(n, 2)), problem))
    sample = model.sample(np.random.default_rng(0), 200)
    assert model.solve(sample).value == pytest.approx(problem(sample).solve("HIGHS"))
    x, *_ = read_candidate(model, {"w": [1, 0]}, by_position=False)
    # The standard error of that quantile of 20,000 is 0.012.
    assert x == pytest.approx([norm.ppf(0.9), 1, 0], abs=0.05)


def shares(noise):
    w, on = cp.Variable(3, name="w"), cp.Variable(boolean=True, name="on")
    return cp.Problem(cp.Minimize(cp.mean(cp.abs(w[0] - noise)) + on), [cp.sum(w) == 1, w <= on])


def must_meet(demand):
    stock, bought = cp.Variable(name="stock"), cp.Variable(demand.shape[0], bounds=[0, 5])
    return cp.Problem(cp.Minimize(stock + 2 * cp.mean(bought)), [stock + bought >= demand])


@pytest.mark.parametrize(
    ("problem", "given", "right"),
    [
        (shares, {"w": [0.333333] * 3, "on": 0.999999}, lambda x: (x[3], x[:3].sum())),
        (must_meet, {"stock": 14.999999}, lambda x: (x[0] / 15, 1)),
    ],
)
def test_a_solvers_error_in_a_candidate_is_mended_and_a_larger_one_is_not(problem, given, right):
    source = jackgap.CvxpyModel(lambda rng, n: rng.choice([10.0, 20.0], n), problem)
    x, said, _ = read_candidate(model_of(source), given, by_position=False)
    assert right(x) == pytest.approx((1, 1), abs=1e-9) and "by rounding" in said[0]
    with pytest.raises(jackgap.InputError, match=r"candidate (breaks|has no feasible)"):
        wrong = {name: 0.99 * np.array(value) for name, value in given.items()}
        jackgap.assess(source, candidate=wrong, n=8, r=2, workers=0)


def test_a_frame_inside_a_dictionary_keeps_its_headings_and_text_is_named():
    def sample(rng, n):
        return {"day": pd.DataFrame(dict(zip("dp", draw(rng, n), strict=True)))}

    model = jackgap.CvxpyModel(sample, lambda s: vendor(s["day"].d.values, s["day"].p.values))
    assert model_of(model).solve(np.array([[4.0, 10.0]])).value == pytest.approx(20)
    with pytest.raises(jackgap.InputError, match="'sky' of a sample holds text"):
        model_of(jackgap.CvxpyModel(lambda rng, n: {"sky": rng.choice(["sun", "rain"], n)}, vendor))


def test_the_mean_of_whole_numbers_comes_with_a_warning():
    def problem(k):
        return vendor(np.array([10, 200, 30])[k.astype(int)], np.full(len(k), 15))

    model = model_of(jackgap.CvxpyModel(lambda rng, n: rng.integers(0, 3, n), problem))
    assert "If they are labels" in read_candidate(model, "mean-value", by_position=False)[1][0]
