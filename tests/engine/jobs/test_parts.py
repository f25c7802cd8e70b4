"""Resamples spread over the workers, and both they and a sequential run's steps resume."""

import json
import os

import pytest

import jackgap
from support import run, run_json, write

COUNTING = """
import os
import jackgap

class Centre(jackgap.Model):
    names, maximise, tolerance = ["x"], False, 1e-12
    def sample(self, rng, n):
        return rng.normal(0, float(os.environ.get("SCALE", 1)) if n == 202 else 1, n)
    def solve(self, sample):
        with open("solved", "a") as log:
            print(len(sample), os.getpid(), file=log)
        if len(sample) == int(os.environ.get("FAILS_AT", 0)):
            count = sum(line.startswith(f"{len(sample)} ") for line in open("solved"))
            if count > int(os.environ["PASSES"]):
                raise jackgap.SolveError("stopped on purpose")
        return jackgap.Optimum(sample.var(), [sample.mean()])
    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2
"""
BAGGING = ["--candidate", "x=0.5", "--estimators", "bagging,bootstrap", "-n", 202]


@pytest.fixture
def assess(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return ["assess", f"{write(tmp_path, 'm.py', COUNTING)}:Centre"]


def solvers_of(folder, size):
    """The process of each solve of that size since the last look."""
    lines = [line.split() for line in (folder / "solved").read_text().splitlines()]
    (folder / "solved").unlink()
    return [pid for own, pid in lines if int(own) == size]


@pytest.mark.parametrize("model", ["etf14", "farmer"])
def test_the_values_do_not_depend_on_how_the_parts_are_dealt(model):
    options = {"estimators": "bagging,bootstrap,mrp", "resamples": 45, "r": 2, "workers": 0}
    few, many = (jackgap.study(model, **options, runs=k, per_task=3).values for k in (2, 40))
    for column in ("bagged_gap", "bagged_se", "bootstrap_se"):
        assert few[column][:, 0].tolist() == many[column][:2, 0].tolist()


@pytest.mark.long
def test_resamples_spread_and_resume(assess, tmp_path):
    whole = run_json(*assess, *BAGGING, "--workers", 2, "--per-task", 5)
    solvers = solvers_of(tmp_path, 101)
    assert len(solvers) == 500 and len(set(solvers)) == 2
    stored = [*assess, *BAGGING, "--workers", 0, "--per-task", 1, "--out", "out"]
    stopped = run(*stored, env=os.environ | {"FAILS_AT": "101", "PASSES": "205"})
    assert stopped.returncode == 1 and len(solvers_of(tmp_path, 101)) == 206
    changed = run(*stored, env=os.environ | {"SCALE": "2"})
    assert changed.returncode == 2 and "a part was stored with" in changed.stderr
    solvers_of(tmp_path, 101)
    resumed = run_json(*stored)
    assert resumed["digest"] == whole["digest"]
    assert "Resumed: 20 of the samples' 100 parts were in the store." in resumed["notes"]
    # One stored part is solved again, as a check.
    assert len(solvers_of(tmp_path, 101)) == 310
    assert not (tmp_path / "out" / "parts").exists()


@pytest.mark.long
@pytest.mark.parametrize("workers", [0, 1])
@pytest.mark.long
def test_a_sequential_run_shows_its_steps_and_resumes_from_the_last(assess, tmp_path, workers):
    command = [*assess, "--tolerance", 0.001, "--workers", workers, "--json"]
    whole = run(*command)
    steps = [line for line in whole.stderr.splitlines() if line.startswith("Step ")]
    result = json.loads(whole.stdout)
    assert len(steps) == result["estimators"]["fixed-width"]["iterations"] > 2
    assert steps[-1].endswith("certified.")
    third = int(steps[1].rpartition(" ")[2].strip(".").replace(",", ""))
    stopped = run(
        *command, "--out", "out", env=os.environ | {"FAILS_AT": str(2 * third), "PASSES": "0"}
    )
    assert stopped.returncode == 1 and steps[1] in stopped.stderr
    (tmp_path / "solved").unlink()
    resumed = run_json(*command[:-1], "--out", "out")
    assert resumed["digest"] == result["digest"]
    assert "Resumed: 2 steps were in the store." in resumed["notes"]
    # The halves of the second step's sample are not solved again.
    second = int(steps[0].rpartition(" ")[2].strip(".").replace(",", ""))
    assert not solvers_of(tmp_path, second // 2)


@pytest.mark.long
def test_a_sequential_run_whose_first_step_is_damaged_starts_again(assess, tmp_path):
    command = [*assess, "--tolerance", 0.001, "--workers", 0]
    whole = run(*command, "--json")
    third = int(whole.stderr.splitlines()[1].rpartition(" ")[2].strip(".").replace(",", ""))
    run(*command, "--out", "out", env=os.environ | {"FAILS_AT": str(2 * third), "PASSES": "0"})
    first, _ = sorted((tmp_path / "out" / "parts").glob("*.npy"))
    first.write_bytes(first.read_bytes() + b"x")
    refused = run(*command, "--out", "out", "--confidence", 0.9)
    assert refused.returncode == 2 and "it has confidence = 0.95" in refused.stderr
    resumed = run_json(*command, "--out", "out")
    assert resumed["digest"] == json.loads(whole.stdout)["digest"]
    assert any(f"{first.name} was damaged" in warning for warning in resumed["warnings"])
