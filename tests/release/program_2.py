"""A user's program, written against release 1.1. It prints what it saw, as JSON.

Run it in a copy of tests/stores/format-2/inputs. What that release printed is in `seen_2.json`.
Neither file may be changed: users' programs will not be.
"""

import json
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import plant

import jackgap
import tools

COMMANDS = ("certify", "solve", "assess", "study", "report", "replay", "scale", "reproduce")
HERE = {"workers": 0, "quiet": True}
SMALL = {"n": 8, "r": 4, **HERE}


class Centre(jackgap.Model):
    """Its samples have names, and it starts from the candidate."""

    names, maximise, tolerance = ("x",), False, 1e-12

    def sample(self, rng, n):
        return {"point": rng.random(n)}

    def solve(self, sample):
        return jackgap.Optimum(sample["point"].var(), [sample["point"].mean()], 0.0, 0)

    def evaluate(self, x, sample):
        return (sample["point"] - x[0]) ** 2

    def solve_beside(self, candidate, sample, subsets):
        parts = [{"point": sample["point"][rows]} for rows in subsets]
        return self.mean_value(candidate, sample) + 0.0, list(map(self.solve, parts))


class Replicating(jackgap.Model):
    """It makes whole replications itself, in the columns that it was once shown."""

    names, maximise, tolerance = ("x",), False, 1e-12

    def sample(self, rng, n):
        return rng.random(n)

    def solve(self, sample):
        return jackgap.Optimum(sample.var(), [sample.mean()])

    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2

    def replicate(self, plan, candidate, numbers):
        assert plan.columns == ("full", "candidate", "retries", "floored", "slack")
        samples = [np.random.default_rng(k).random(plan.n) for k in numbers]
        return np.array([[s.var(), self.mean_value(candidate, s), 0, 0, 0] for s in samples])


def top_up(stage, observed, decided):
    if stage == 3:
        return {"MAKE3": min(50, max(0, observed["rhs of SUMMER"] + 20 - decided["KEEP2"]))}
    return {}


def results():
    kiosk = jackgap.ScenarioModel(
        sample=tools.sample,
        build=tools.in_highspy,
        decisions="order",
        optimal_value=-1000 / 3,
        expected_value=lambda x: 0.075 * x["order"] ** 2 - 10 * x["order"],
        from_uniform=tools.from_uniform,
        dimension=2,
        observations=None,
    )
    prices = pd.read_csv("prices.csv", index_col=0, parse_dates=True)
    mandate = {
        "utility": "mean-variance",
        "cash": 0.02,
        "min_weight": -0.1,
        "max_leverage": 1.3,
        "groups": {"Shares": ["Equities", "Small caps"]},
        "limit": ["Shares <= 50%"],
        "holdings": {"Equities": 0.4, "Bonds": 0.6},
        "max_turnover": 0.6,
        "cost": "10bp",
    }
    module = {"scenarios": 3, "model_args": "--penalty 10"}
    tree = {"candidate": {"STOCK": 35}, "branching": [2, 2], "look_ahead": 2, **SMALL}
    order = {"candidate": {"order": 50}}
    yield "exact", jackgap.certify(kiosk, **order, tolerance="10%", time="5s", confidence=0.9)
    yield "statement", jackgap.certify(prices, candidate="statement.csv", save="better.csv")
    yield "mandate", jackgap.solve(prices, exact=True, **mandate)
    yield "scenario model", jackgap.assess(kiosk, **order, sampling="varied-lhs", **SMALL)
    yield "mean value", jackgap.assess("depot", candidate="mean-value", **SMALL)
    yield "module", jackgap.certify(plant, candidate={"capacity": 100}, **module)
    yield "policy", jackgap.assess("seasons", policy=top_up, **tree)
    yield "named", jackgap.assess(Centre(), candidate={"x": 0.7}, **SMALL)
    yield "own", jackgap.assess(Replicating(), candidate="x=0.7", estimators="mrp", **SMALL)
    summaries = {"keep": "summaries", "sampling": "blurred-sobol", "runs": 5}
    yield "summaries", jackgap.study("etf14", **summaries, **SMALL)


def command(*words):
    return subprocess.run([sys.executable, "-m", "jackgap", *words], capture_output=True, text=True)


def keys_of(item):
    return {k: keys_of(v) for k, v in item.items()} if isinstance(item, dict) else True


seen = {"results": {}, "types": {}, "tables": {}}
for name, result in results():
    seen["results"][name], seen["types"][name] = result.to_dict(), type(result).__name__
    seen["tables"][name] = dict.fromkeys(result.to_dataframe().columns, True)
    assert all(hasattr(result, key) for key in result.to_dict()) and result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()

# A sampled certificate goes by the clock, so only its keys can be kept. Its run can be repeated.
asked = {"candidate": {"order": 8}, **HERE}
sampled = jackgap.certify("newsvendor", no_exact=True, time=0.3, **asked)
run = {key: getattr(sampled.run, key) for key in ("sampling", "n", "r", "confidence", "seed")}
again = jackgap.assess("newsvendor", estimators=sampled.run.estimator, **run, **asked)
assert again.estimators[again.lead].upper == sampled.upper
repeated = json.loads(command(*sampled.repeat[1:], "--json").stdout)
assert repeated["estimators"][repeated["lead"]]["upper"] == sampled.upper
assert all(len(sampled.to_dataframe(table)) for table in ("limits", "changes", "candidate"))
seen["certificate"] = keys_of(sampled.to_dict())
seen["names"] = dict.fromkeys(jackgap.__all__, True)
seen["flags"] = {
    name: dict.fromkeys(re.findall(r"^  (--?[\w-]+)", command(name, "--help").stdout, re.M), True)
    for name in COMMANDS
}
print(json.dumps(seen, indent=1))
