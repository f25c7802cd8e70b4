"""`certify` where solves are dear: it answers, keeps to its time, and keeps what it has.

A test of the time runs on the counted clock, so the machine's speed does not matter.
"""

import json
import signal
import subprocess
import time

import highspy
import numpy as np
import pytest

import jackgap
import stress_problems as problems
from counted_clock import Budget, Metered, certified
from jackgap.commands.certify import run_certify
from jackgap.commands.job_setup import ModelAndCandidate
from jackgap.commands.options import CertifyOptions
from jackgap.commands.settings import Settings
from market_split import market_split
from stress_models import RareLoss
from support import JACKGAP, run_json, write

POOR = RareLoss.each(problems.RareLoss(0.05))[0]


class Centre(jackgap.Model):
    """The point nearest to 20 normal numbers, which is 0. A sample of n shows a gap of 20 / n."""

    names, maximise, tolerance = tuple(f"x{k}" for k in range(20)), False, 1e-12
    candidate, gap = np.zeros(20), 0.0

    def sample(self, rng, n):
        return rng.standard_normal((n, 20))

    def solve(self, sample):
        return self.solve_tilted(sample, np.zeros(20))

    def evaluate(self, x, sample):
        return ((sample - x) ** 2).sum(axis=1)

    def gradients(self, x, sample):
        return 2 * (x - sample)

    def solve_tilted(self, sample, slope):
        x = sample.mean(axis=0) - slope / 2
        return jackgap.Optimum(self.mean_value(x, sample) + slope @ x, x)


def counted_certify(model, budget, monkeypatch, **options):
    metered = Metered(model, budget)
    monkeypatch.setattr("time.perf_counter", lambda: metered.clock)
    settings = Settings(CertifyOptions, {"workers": 0, "quiet": True, **options})
    return run_certify(model, settings, ModelAndCandidate(metered, model.candidate, []))


@pytest.mark.parametrize(("power", "knee"), [(0, 1), (1.5, 1), (3, 30), (4, 300)])
@pytest.mark.parametrize("units", [3e4, 1e6])
def test_the_time_is_used_and_kept_whatever_the_cost(units, power, knee):
    found, _ = certified(POOR, Budget(units, False, power, knee), 0)
    assert 0.7 <= found.seconds / units <= 1.25
    assert [each.seconds for each in found.rounds] == sorted(each.seconds for each in found.rounds)
    assert (found.rounds[-1].lower, found.rounds[-1].upper) == (found.lower, found.upper)


def test_a_run_that_proves_too_slow_is_given_up_for_a_smaller_one(monkeypatch):
    def cliff(self, units, task, n):
        self.clock += units * (3 if task == "gap" and self.clock > 4e4 else 1)

    monkeypatch.setattr(Metered, "charge", cliff)
    found, runs = certified(Centre(), Budget(2e5, False), 0)
    assert found.seconds <= 1.25 * 2e5 and found.run.look > len(runs)
    assert found.run.n > 1.5 * runs[-2].inputs["n"]


def test_with_no_time_given_it_goes_on_to_a_first_answer(monkeypatch):
    found = counted_certify(POOR, Budget(0, False), monkeypatch)
    assert found.seconds > 100 and found.upper > POOR.gap and len(found.rounds) == 1
    assert any("first valid answer" in note for note in found.notes)


def test_a_time_that_allows_no_answer_is_refused_within_it(monkeypatch, tmp_path):
    monkeypatch.setattr("jackgap.commands.certify.write_report", lambda *_: None)
    with pytest.raises(jackgap.InputError, match="leave --time out"):
        counted_certify(POOR, Budget(0, False), monkeypatch, time=80, out=tmp_path)
    assert time.perf_counter() - Budget.FIXED - 4 <= 1.25 * 80
    assert counted_certify(POOR, Budget(0, False), monkeypatch, time=2000, out=tmp_path).run


def test_the_control_variate_is_used_where_it_pays_and_only_there():
    plain, cheap, dear = (
        certified(Centre(), Budget(5e4, False, gradient=cost), 0)[0] for cost in (None, 0.01, 1)
    )
    assert (cheap.run.estimator, dear.run.estimator) == ("mrp-cv", "mrp")
    assert cheap.upper < plain.upper / 10 and dear.upper < 1.5 * plain.upper
    names = ("n", "r", "sampling", "confidence", "seed", "control_size", "control_share")
    options = {name: getattr(cheap.run, name) for name in names} | {"estimators": "mrp-cv"}
    again = jackgap.assess(Centre(), candidate=[0] * 20, by_position=True, workers=0, **options)
    assert (again.upper, again.digest) == (cheap.upper, cheap.run.digest)


def test_the_jackknife_estimates_the_gap_only_where_the_bound_is_mostly_bias():
    biased = [certified(Centre(), Budget(5e4, False), seed)[0] for seed in range(8)]
    assert np.mean([found.estimate / found.upper for found in biased]) < 1 / 4
    assert "which is no bound" in repr(biased[0])
    poor, _ = certified(POOR, Budget(5e4, False), 0)
    assert poor.estimate is None and poor.lower > POOR.gap / 2


@pytest.mark.parametrize("no_exact", [False, True])
def test_a_solve_that_cannot_end_is_stopped_at_its_bound(no_exact):
    model = market_split()
    candidate = np.append(100.0, model.best_completion(np.r_[100, [np.nan] * 10, [0] * 40])[1:])
    settings = Settings(CertifyOptions, {"workers": 0, "time": 2, "no_exact": no_exact})
    found = run_certify("split", settings, ModelAndCandidate(model, candidate, []))
    # Nothing is taken, so the split misses by all of its targets; 270 bounds the optimum.
    most = model.exact_value(candidate) - 270
    assert not found.exact and found.lower < found.upper == pytest.approx(most, rel=0.01)
    assert (found.run is None) == (found.confidence == 1) != no_exact
    assert no_exact or (found.lower > 0.98 * most and "That is certain" in repr(found))


def test_a_repeated_scenario_is_built_once_and_once_more_as_a_check(tmp_path):
    def build(demand):
        with open(tmp_path / "builds", "a") as log:
            log.write(".")
        model = highspy.Highs()
        model.silent()
        capacity, short = model.addVariable(0, 120, 3, name="capacity"), model.addVariable(obj=10)
        model.addConstr(capacity + short >= demand)
        return model

    def sample(rng, n):
        return rng.choice([40.0, 70.0, 100.0], size=n, p=[0.5, 0.3, 0.2])

    model = jackgap.ScenarioModel(sample, build, "capacity")
    found = jackgap.certify(model, candidate="capacity=100", time=1, workers=0, confidence=0.9999)
    assert found.lower <= 30 <= found.upper
    assert len((tmp_path / "builds").read_text()) == 6


def test_an_interrupt_keeps_the_best_answer_and_saves_its_solution(monkeypatch, tmp_path):
    def interrupting(self, units, *_):
        self.clock += units
        if self.clock > 5e4:
            raise KeyboardInterrupt

    monkeypatch.setattr(Metered, "charge", interrupting)
    with pytest.raises(KeyboardInterrupt) as caught:
        counted_certify(POOR, Budget(0, False), monkeypatch, time=2e5, save=tmp_path / "x.json")
    found = caught.value.result
    assert 0 < found.lower < POOR.gap < found.upper and "interrupt" in found.warnings[-1]
    assert json.loads((tmp_path / "x.json").read_text()) == found.better


def test_the_command_shows_its_answer_as_it_improves_and_prints_it_on_an_interrupt():
    words = "certify newsvendor --candidate order=8 --no-exact --time 100 --workers 0 --json"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*JACKGAP, *words.split()], **pipes) as process:
        line = process.stderr.readline()
        process.send_signal(signal.SIGINT)
        printed, _ = process.communicate(timeout=60)
    assert line.startswith("After ") and process.returncode == 130
    assert json.loads(printed)["upper"] == pytest.approx(4 / 3, rel=0.2)


def test_a_long_candidate_is_repeated_from_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr("jackgap.commands.certify.write_report", lambda *_: None)
    source = "from jackgap import Model, Optimum\n" + (
        "class Own(Model):\n"
        "    names, maximise = [f'x{k}' for k in range(20)], False\n"
        "    def sample(self, rng, n): return rng.random((n, 20))\n"
        "    def evaluate(self, x, s): return ((s - x) ** 2).sum(axis=1)\n"
        "    def solve(self, s): return Optimum(s.var(axis=0).sum(), s.mean(axis=0))\n"
    )
    model = f"{write(tmp_path, 'own.py', source)}:Own"
    found = jackgap.certify(model, time=0.3, workers=0, out=tmp_path / "kept")
    assert found.repeat[found.repeat.index("--candidate") + 1].startswith(str(tmp_path / "kept"))
    assert run_json(*found.repeat[1:], "--workers", 0)["upper"] == found.upper
