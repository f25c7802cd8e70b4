"""A solve that is stopped gives a proven bound, and one that has none raises in time."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest

import jackgap
from jackgap.models.limits import OutOfTimeError, limited
from market_split import market_split
from supply_network import network
from support import EXAMPLES, model_of


def test_a_decomposition_stopped_at_any_step_brackets_the_optimum(monkeypatch):
    model = network(6, 30, random=("demand", "yield"))
    sample = model.sample(np.random.default_rng(0), 120)
    monkeypatch.setattr("jackgap.models.two_stage.solvers.MANY_SCENARIOS", 100)
    optimum, slacks = network(6, 30, random=("demand", "yield"), solver="highs").solve(sample), []
    for steps in (0, 8, 12, 14, 16):
        asked = itertools.count()
        is_late = property(lambda _, asked=asked, steps=steps: next(asked) >= steps)
        monkeypatch.setattr("jackgap.models.limits.Limits.is_late", is_late)
        with limited() as log:
            best = model.solve(sample)
        assert best.value - 1e-5 <= optimum.value <= best.value + best.slack + 1e-5
        assert model.mean_value(best.x, sample) == pytest.approx(best.value + best.slack)
        assert log.was_stopped == (best.slack > 0)
        slacks.append(best.slack)
    assert slacks[0] > 100 * slacks[-1] and np.count_nonzero(slacks) > 1


def test_an_absolute_gap_ends_a_decomposition_sooner(monkeypatch):
    monkeypatch.setattr("jackgap.models.two_stage.solvers.MANY_SCENARIOS", 100)
    model = network(6, 30, random=("demand", "yield"))
    fine = model.solve(sample := model.sample(np.random.default_rng(0), 120))
    with limited(gap=20) as log:
        coarse = model.solve(sample)
    assert 0 < fine.value - coarse.value <= coarse.slack <= 20 and not log.was_stopped


def test_branch_and_bound_that_cannot_end_gives_its_bound():
    model = market_split()
    sample = np.array([[40.0]] * 5 + [[70.0]] * 3 + [[100.0]] * 2)
    with limited(soft=0.2) as log:
        best = model.solve(sample)
    # The capacity costs 270 at best, and the split's misses at least nothing.
    assert log.was_stopped and best.value == pytest.approx(270) and 0 < best.slack < math.inf
    with limited(gap=50) as log:
        assert 0 < model.solve(sample).slack <= 50 and not log.was_stopped


def test_a_recourse_that_is_stopped_never_flatters_a_challenger():
    model = market_split(is_recourse=True)
    sample = np.array([[40.0], [100.0]])
    with limited(soft=0.3) as log:
        gains = model.paired_gains(np.array([100.0]), np.array([70.0]), sample)
    assert log.was_stopped and (gains < [90, -210]).all()


def test_an_integer_model_in_cvxpy_is_stopped_too():
    weights = np.random.default_rng(0).integers(100, size=(5, 40))

    def problem(demand):
        capacity, taken = cp.Variable(name="c"), cp.Variable(40, boolean=True, name="z")
        misses = cp.norm1(weights @ taken - weights.sum(axis=1) // 2)
        return cp.Problem(cp.Minimize(misses + cp.mean(cp.abs(demand - capacity))))

    with limited(soft=0.3):
        model = model_of(jackgap.CvxpyModel(lambda rng, n: rng.random(n), problem))
        with limited() as log:
            best = model.solve(np.array([0.0, 1.0]))
    # How far the bound has come depends on the machine. The demand alone costs 0.5.
    assert log.was_stopped and -math.inf < best.value - 1e-6 <= 0.5 < best.value + best.slack


@pytest.mark.parametrize(
    "build",
    [
        lambda: network(6, 30, solver="highs"),
        lambda: network(6, 30, integer=True),
        lambda: model_of(EXAMPLES / "seasons"),
        lambda: model_of("etf14", solver="clarabel"),
    ],
)
def test_the_hard_deadline_stops_a_solver_that_has_proven_nothing(build):
    model = build()
    sample = model.sample(np.random.default_rng(0), 500)
    with limited(hard=1e-4), pytest.raises(OutOfTimeError):
        model.solve(sample)
    assert not model.solve(sample[:4]).slack > 1e-5
