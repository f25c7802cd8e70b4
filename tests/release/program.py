"""A user's program, written against release 1.0. It prints what it saw, as JSON.

Run it in a copy of tests/stores/format-1/inputs. What that release printed is in `seen.json`.
Neither file may be changed: users' programs will not be.
"""

import inspect
import json
import re
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pandas as pd

import jackgap

COMMANDS = ("solve", "assess", "study", "report", "replay", "scale", "reproduce")
HERE = {"workers": 0, "quiet": True}


class Centre(jackgap.Model):
    """It uses every optional part of the interface."""

    names, maximise, tolerance, dimension = ("x",), False, 1e-12, 1
    description, warnings, packages = ("A centre.",), ("A warning.",), ("scipy",)
    unnamed_value, max_sample_size, reference_size, truth_is_cheap = 0.0, 10_000, None, True
    observations, certainty_equivalent = np.linspace(0, 1, 30), None

    def sample(self, rng, n):
        return rng.random(n)

    def from_uniform(self, uniforms):
        return uniforms[:, 0]

    def solve(self, sample):
        return jackgap.Optimum(value=sample.var(), x=[sample.mean()], slack=0.0, retries=0)

    def solve_subsets(self, sample, subsets):
        return super().solve_subsets(sample, subsets)

    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2

    def mean_value(self, x, sample):
        return super().mean_value(x, sample)

    def replicate(self, plan, candidate, numbers):
        assert plan.n and plan.r and plan.seed == 0 and "full" in plan.columns
        return super().replicate(plan, candidate, numbers)

    def floored(self, sample):
        return int((sample < 0.01).sum())

    def feasible(self, x):
        return np.clip(x, 0, 1), ["Clipped."]

    def exact_optimum(self):
        return jackgap.Optimum(1 / 12, [0.5])

    def exact_value(self, x):
        return 1 / 12 + (x[0] - 0.5) ** 2

    def identity(self):
        return [super().identity(), "more"]


def newsvendor(demand):
    order = cp.Variable(nonneg=True, name="order")
    return cp.Problem(cp.Maximize(15 * cp.mean(cp.minimum(order, demand)) - 5 * order))


def results():
    convex = jackgap.CvxpyModel(
        sample=lambda rng, n: rng.uniform(0, 10, n),
        problem=newsvendor,
        decisions=["order"],
        optimal_value=100 / 3,
        expected_value=lambda x: 10 * x["order"] - 0.75 * x["order"] ** 2,
        from_uniform=lambda uniforms: 10 * uniforms[:, 0],
        dimension=1,
        observations=np.arange(10.0),
    )
    prices = pd.read_csv("prices.csv", index_col=0, parse_dates=True)
    best = jackgap.solve(prices, n=400, seed=3, utility="log", save="best.json")
    every = "mrp,jackknife,adaptive,calibrated,srp,a2rp"
    small = {"n": 16, "r": 4, **HERE}
    yield "solve", best
    yield "exact", jackgap.solve("depot", exact=True, solver="highs", sense="min")
    yield "assess", jackgap.assess(prices, candidate=best, utility="log", estimators=every, **HERE)
    yield "by position", jackgap.assess("farmer", candidate=[120, 80, 300], by_position=True)
    yield "cvxpy", jackgap.assess(convex, candidate={"order": 8}, sampling="lhs", **small)
    yield "subclass", jackgap.assess(Centre(), candidate={"x": 0.7}, q=2, beta=0.9, **small)
    yield "bagging", jackgap.assess(Centre, candidate="x=0.7", estimators=["bagging"], **HERE)
    yield "study", jackgap.study("newsvendor", candidate="order=8", runs=5, out="kept", **small)
    yield "sweep", jackgap.study(Centre(), candidate="x=0.7", n=[8, 16], r=4, runs=5, **HERE)
    yield "load", jackgap.load("kept", confidence=0.9, csv="values.csv")
    yield "table", jackgap.load("values.csv", true_gap=4 / 3, sense="max")
    yield "replay", jackgap.replay("kept", run=2, replication=1)
    yield "reproduce", jackgap.reproduce(runs=3, **HERE)


def command(*words):
    return subprocess.run([sys.executable, "-m", "jackgap", *words], capture_output=True, text=True)


def refusal(call):
    try:
        call()
    except jackgap.JackgapError as error:
        return [kind.__name__ for kind in type(error).__mro__]


seen = {"results": {}, "types": {}}
for name, result in results():
    seen["results"][name], seen["types"][name] = result.to_dict(), type(result).__name__
    assert all(hasattr(result, key) for key in result.to_dict()) and str(result)
    if isinstance(result, jackgap.Assessment):
        assert result.estimators[result.lead].upper >= 0 and result.values["full"].ndim == 2
seen["results"]["command"] = json.loads(command("assess", "farmer", "-r", "3", "--json").stdout)
seen["names"] = dict.fromkeys(jackgap.__all__, True)
seen["arguments"] = {
    name: next(iter(inspect.signature(getattr(jackgap, name)).parameters))
    for name in ("solve", "assess", "study", "load", "replay", "scale")
}
seen["flags"] = {
    name: dict.fromkeys(re.findall(r"^  (--?[\w-]+)", command(name, "--help").stdout, re.M), True)
    for name in COMMANDS
}
seen["errors"] = refusal(lambda: jackgap.assess("etf14", n=25))
seen["status"] = command("assess", "nothing").returncode
print(json.dumps(seen, indent=1))
