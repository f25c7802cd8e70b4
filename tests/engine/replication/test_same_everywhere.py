"""A worker, a second call and a resumed store compute what the client would, or are refused."""

import json
import subprocess
import sys

import numpy as np
import pytest

import jackgap
from jackgap.store import record
from support import run, run_json, snapshot, write

TOP_LEVEL = """
import cvxpy as cp, jackgap
a, b = cp.Variable(nonneg=True, name="a"), cp.Variable(nonneg=True, name="b")
plan = cp.Variable(name="plan")
base = cp.Problem(cp.Minimize(plan), [plan >= 3])
base.solve(solver="CLARABEL")

def sample(rng, n):
    return rng.normal([0.6, 0.3], [2.0, 0.5], size=(n, 2))

def problem(d):
    c = cp.Variable(nonneg=True, name="c")
    misses = cp.abs(d[:, 0] - a) + cp.abs(d[:, 1] - b) + cp.abs(d[:, 0] + base.value - c)
    return cp.Problem(cp.Minimize(cp.mean(misses)))

def model():
    return jackgap.CvxpyModel(sample, problem)

class OwnSolver(jackgap.Model):
    names, maximise = ["a", "b", "c"], False
    def sample(self, rng, n):
        return sample(rng, n)
    def solve(self, d):
        own = problem(d)
        return jackgap.Optimum(own.solve("CLARABEL"), [own.var_dict[k].value for k in self.names])
    def evaluate(self, x, d):
        return abs(d[:, 0] - x[0]) + abs(d[:, 1] - x[1]) + abs(d[:, 0] + 3 - x[2])
"""
MEDIAN = """
import os, pathlib, threading
import numpy as np, jackgap

class Median(jackgap.Model):
    names, maximise, tolerance = ["x"], False, 1e-12
    def sample(self, rng, n):
        return rng.exponential({scale}, size=n)
    def solve(self, sample):
        x = np.array([np.median(sample)])
        return jackgap.Optimum(self.evaluate(x, sample).mean(), x)
    def evaluate(self, x, sample):
        return {cost} * np.abs(sample - x[0])
"""


def median(folder, more="", scale="1", cost="1"):
    return write(folder, "median.py", MEDIAN.format(scale=scale, cost=cost) + more)


def printed(script):
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.long
@pytest.mark.parametrize("name", ["model", "OwnSolver"])
def test_cvxpy_variables_and_a_solved_problem_at_the_top_of_a_file(tmp_path, name):
    model = f"{write(tmp_path, 'top.py', TOP_LEVEL)}:{name}"
    flags = ["--candidate", "a=5,b=0.7,c=0", "-r", 30, "-n", 40]
    here, there = (run_json("assess", model, *flags, "--workers", k) for k in (0, 1))
    assert here["digest"] == there["digest"]
    # The true gap, from the formula for E|N - x|.
    assert 5.006 < there["estimators"]["mrp"]["upper"] < 5.5


def test_a_second_call_sees_a_changed_global_and_a_worker_sees_the_scripts_file(tmp_path):
    calls = """
for SCALE in (1.0, 100.0):
    for workers in (0, 1):
        print(jackgap.assess(Median(), candidate="x=1", workers=workers).estimators["mrp"].upper)
"""
    script = median(tmp_path, calls, scale="SCALE * pathlib.Path(__file__).exists()")
    first, first_there, second, second_there = map(float, printed(script))
    assert (first, second) == (first_there, second_there)
    # The gap of x = 1 is 1 - s + 2 s exp(-1 / s) - s ln 2 at the scale s: 0.0426 and 29.70.
    assert 0.0426 < first < 0.07 and 29.7 < second < 34


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scale": "settings.K"}, "`sample` gives other scenarios"),
        ({"cost": "settings.K"}, "the optimal value on a small sample is"),
        ({"cost": "np.where(sample > 9, settings.K, 1)"}, "on a small sample is"),
    ],
)
def test_a_worker_that_computes_something_else_is_refused(tmp_path, changes, message):
    (tmp_path / "elsewhere").mkdir()
    write(tmp_path / "elsewhere", "settings.py", "K = 1\n")
    call = """
import sys
sys.path.append(str(pathlib.Path(__file__).with_name("elsewhere")))
import settings
settings.K = 2
try:
    jackgap.assess(Median(), candidate="x=1", workers=1, out="{out}")
except jackgap.JackgapError as error:
    print(error)
"""
    (said,) = printed(median(tmp_path, call.format(out=tmp_path / "out"), **changes))
    assert "something else on a worker" in said and message in said
    assert not list(tmp_path.glob("out/values/*"))


def test_what_a_script_sets_in_its_neighbour_travels(tmp_path):
    write(tmp_path, "settings.py", "K = 1\n")
    calls = """
import settings
settings.K = 2
for workers in (0, 1):
    print(jackgap.assess(Median(), candidate="x=1", workers=workers).digest)
"""
    here, there = printed(median(tmp_path, calls, cost="settings.K"))
    assert here == there


def test_a_model_that_remembers_earlier_solves_is_refused(tmp_path):
    more = """
class Drifting(Median):
    calls = 0
    def solve_subsets(self, sample, subsets):
        self.calls += 1
        return super().solve_subsets(self.calls * sample, subsets)
"""
    with pytest.raises(jackgap.InputError, match="does not repeat itself"):
        jackgap.assess(f"{median(tmp_path, more)}:Drifting")


def test_a_model_that_cannot_travel_still_runs_here(tmp_path):
    model = f"{median(tmp_path, 'LOCK = threading.Lock()', cost='(not LOCK.locked())')}:Median"
    options = {"candidate": "x=1", "true_gap": 0.0426, "runs": 2}
    here, unasked = (jackgap.study(model, **options, workers=k) for k in (0, None))
    assert here.digest == unasked.digest and not here.warnings
    assert "All work was done in one process" in unasked.warnings[0]
    with pytest.raises(jackgap.InputError, match="cannot be sent to workers"):
        jackgap.study(model, **options, workers=1)


@pytest.mark.parametrize("where", ["True", "sample > 8"])
@pytest.mark.long
def test_a_store_is_not_resumed_once_hidden_data_has_changed(tmp_path, where):
    read = f"float(pathlib.Path({str(write(tmp_path, 'cost.txt', '100'))!r}).read_text())"
    model = median(tmp_path, cost=f"np.where({where}, {read}, 1)")
    model.write_text(model.read_text().replace("np.median(sample)", "1.0"))
    study = ["study", f"{model}:Median", "--candidate", "x=1", "-r", 40]
    study += ["--true-gap", 0.04, "--workers", 0, "--out", tmp_path / "out"]
    run_json(*study, "--runs", 2)
    before = snapshot(tmp_path / "out")
    write(tmp_path, "cost.txt", "100.1")
    done = run(*study, "--runs", 4)
    assert done.returncode == 2 and "was stored with full = " in done.stderr
    assert snapshot(tmp_path / "out") == before


def test_a_store_keeps_every_writers_versions_and_notices_other_draws(tmp_path, monkeypatch):
    monkeypatch.setattr("jackgap.commands.assess.write_report", lambda *_: None)
    options = {"candidate": "order=8", "r": 4, "workers": 0, "out": tmp_path}
    jackgap.study("newsvendor", **options, runs=2)
    monkeypatch.setitem(record._versions(), "numpy", "9.9")
    jackgap.study("newsvendor", **options, runs=3)
    writers = json.loads((tmp_path / "manifest.json").read_text())["record"]["writers"]
    assert [writer["numpy"] for writer in writers] == [np.__version__, "9.9"]
    assert f"numpy {np.__version__} and 9.9" in jackgap.load(tmp_path).notes[-1]
    monkeypatch.setattr(np.random, "SFC64", np.random.PCG64)
    with pytest.raises(jackgap.InputError, match=r"a version matters \(numpy .* and 9\.9\)"):
        jackgap.study("newsvendor", **options, runs=4)
