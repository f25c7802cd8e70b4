"""The L-shaped method against extensive forms, and its cost in solves and cuts."""

import numpy as np
import pytest

import jackgap
from jackgap.models.base import SolverOptions
from jackgap.models.linear import program
from jackgap.models.linear.program import ProgramBuilder
from jackgap.models.linear.randomness import Continuous
from jackgap.models.solver_progress import watcher
from jackgap.models.two_stage import solvers
from jackgap.models.two_stage.decomposition import (
    interior,
    master,
    matrices,
    scenario_solver,
    subproblems,
)
from jackgap.models.two_stage.decomposition.lshaped import Decomposition
from jackgap.models.two_stage.decomposition.recession import is_unbounded
from jackgap.models.two_stage.mean_cvar import MeanCvarProgram
from jackgap.models.two_stage.model import TwoStage
from jackgap.models.two_stage.recourse import SecondStage
from jackgap.replication.sampling import nested_blocks
from smps_cases import Case, with_infinite_outcomes
from supply_network import network
from support import model_of

KINDS = ("rhs", "technology", "recourse", "cost", "upper")


def force_decomposition(monkeypatch):
    monkeypatch.setattr(solvers.SolverChain, "decomposes", lambda *_: True)
    monkeypatch.setattr(solvers.SolverChain, "kernel", None)
    monkeypatch.setattr(solvers, "BUNCHING_SCENARIOS", 1)


#: The settings that make a small problem take the way of a larger one.
WAYS = {
    "plain": [],
    "large scenarios": [(program, "LARGE_SCENARIO_ROWS", 1), (scenario_solver, "MOST_BLOCKS", 3)],
    "many decisions": [(matrices, "MANY_DECISIONS", 0)],
    "sparse factors": [
        (matrices, "MANY_DECISIONS", 0),
        (matrices, "DENSE_SHARE", 9),
        (matrices, "SPARSE_COST", 0),
    ],
}


@pytest.mark.parametrize(
    ("complete", "kinds", "way"),
    [
        *((complete, kinds, "plain") for complete in (True, False) for kinds in (KINDS[:2], KINDS)),
        *((False, KINDS, way) for way in list(WAYS)[1:]),
    ],
)
def test_random_problems(tmp_path, monkeypatch, complete, kinds, way):
    force_decomposition(monkeypatch)
    for setting in WAYS[way]:
        monkeypatch.setattr(*setting)
    solved = proven = 0
    seeds = range(40 if way == "plain" else 20)
    for seed in seeds:
        case = Case(seed, kinds=kinds, integer=False, complete=complete)
        if seed % 2:
            with_infinite_outcomes(case, np.random.default_rng(seed))
        model = model_of(case.write(tmp_path, fixed=False, section="INDEP"))
        if (expected := case.optimum()) is None:
            with pytest.raises(jackgap.SolveError, match=r"Infeasible|Unbounded|no value of"):
                model.exact_optimum()
            continue
        best = model.exact_optimum()
        for value in (best.value, model.exact_value(best.x)):
            assert value == pytest.approx(expected, rel=1e-7, abs=1e-7), seed
        solved, proven = solved + 1, proven + (not best.retries)
    assert proven == solved >= len(seeds) / 2


NETWORKS = [
    {},
    {"complete": False},
    {"random": ("demand", "yield")},
    {"random": ("demand", "cost", "loss", "lane"), "complete": False},
]


@pytest.mark.parametrize("options", NETWORKS, ids=str)
def test_a_replication_against_the_extensive_form(monkeypatch, options):
    model, plain = network(4, 6, **options), network(4, 6, **options, solver="highs")
    sample, subsets = model.sample(np.random.default_rng(0), 200), nested_blocks(np.arange(200), 4)
    candidate = np.full(len(model.names), 60.0)
    expected, plain_optima = plain.solve_beside(candidate, sample, subsets)
    force_decomposition(monkeypatch)
    value, optima = model.solve_beside(candidate, sample, subsets)
    assert value == pytest.approx(expected, rel=1e-9)
    for rows, optimum, other in zip(subsets, optima, plain_optima, strict=True):
        assert not optimum.retries and optimum.value == pytest.approx(other.value, rel=2e-8)
        assert plain.mean_value(optimum.x, sample[rows]) == pytest.approx(optimum.value, rel=1e-9)


@pytest.mark.parametrize("way", list(WAYS)[1:])
@pytest.mark.parametrize("weight", [0, 0.5])
def test_each_way_on_a_network_without_complete_recourse(monkeypatch, way, weight):
    model, plain = (network(4, 6, **NETWORKS[3], solver=solver) for solver in ("auto", "highs"))
    sample = model.sample(np.random.default_rng(0), 24)
    if weight:
        model, plain = (MeanCvarProgram(each, weight, 0.8) for each in (model, plain))
    expected = plain.solve(sample).value
    force_decomposition(monkeypatch)
    for setting in WAYS[way]:
        monkeypatch.setattr(*setting)
    optimum = model.solve(sample)
    assert not optimum.retries and optimum.value == pytest.approx(expected, rel=2e-8)


def test_blocks_give_the_value_of_the_extensive_form(monkeypatch):
    model, plain = (network(4, 6, **NETWORKS[3], solver=solver) for solver in ("auto", "highs"))
    force_decomposition(monkeypatch)
    monkeypatch.setattr(scenario_solver, "BLOCK_SIZE", 1000)
    found, expected = (jackgap.solve(each, n=60, workers=0) for each in (model, plain))
    assert found.value == pytest.approx(expected.value, rel=2e-8)


@pytest.mark.parametrize("options", NETWORKS, ids=str)
def test_a_shared_basis_gives_the_value_that_highs_does(options):
    model = network(4, 6, **options)
    sample, members = model.sample(np.random.default_rng(1), 300), np.arange(300)
    shared, alone = (
        subproblems.Subproblems(model.program, sample),
        SecondStage(model.program, sample),
    )
    for x in np.random.default_rng(2).uniform(55, 56, (4, len(model.names))):
        np.testing.assert_allclose(shared.objectives(x, members), alone.objectives(x), rtol=1e-10)
    assert shared.solves < 400


def test_a_scenario_costs_no_more_solves_or_cuts_in_a_large_sample(monkeypatch):
    model, counts, solves, load = network(6, 10), [], [], SecondStage.load
    monkeypatch.setattr(SecondStage, "load", lambda *a: solves.append(load(*a)))
    for n in (300, 3000):
        search = Decomposition(model.program, model.sample(np.random.default_rng(0), n))
        assert search.solve(np.full(n, 1 / n))
        counts.append(np.array([len(solves), len(search.oracle.cuts.owners)]) / n)
        solves.clear()
    assert (counts[1] <= counts[0]).all()


def test_short_steps_reach_the_same_optimum(monkeypatch):
    model = network(4, 6)
    sample = model.sample(np.random.default_rng(0), 100)
    by_highs = TwoStage(model.program, SolverOptions("highs")).solve(sample).value
    monkeypatch.setattr(interior, "LONG_STEPS", 0)
    optimum = Decomposition(model.program, sample).solve(np.full(100, 0.01))
    assert optimum.value == pytest.approx(by_highs, rel=1e-7)


def test_a_master_that_misleads_cannot_prove_a_wrong_value(monkeypatch):
    model = network(4, 6)
    sample, honest = model.sample(np.random.default_rng(0), 100), master.minimise
    monkeypatch.setattr(
        master, "minimise", lambda *a: honest(*a)._replace(d=0 * a[0].cost, value=0.0, gap=0.0)
    )
    assert Decomposition(model.program, sample).solve(np.full(100, 0.01)) is None


def test_without_compiled_code_highs_solves_every_scenario(monkeypatch):
    model = network(4, 6)
    sample, weights = model.sample(np.random.default_rng(0), 100), np.full(100, 0.01)
    expected = Decomposition(model.program, sample).solve(weights).value
    monkeypatch.setattr(subproblems, "why_unavailable", lambda _: "no compiler")
    optimum = Decomposition(model.program, sample).solve(weights)
    assert optimum.value == pytest.approx(expected, rel=2e-8)


def test_a_candidate_without_recourse_is_named(monkeypatch):
    force_decomposition(monkeypatch)
    with pytest.raises(jackgap.InputError, match="no feasible recourse in the scenario with"):
        model = network(4, 6, complete=False)
        jackgap.assess(model, candidate=dict.fromkeys(model.names, 1.0), workers=0)


def long_short(assets, drift=0.0):
    """The least CVaR at 0.9 over free weights. Fewer scenarios than assets leave it unbounded."""
    builder, free = ProgramBuilder(), (-np.inf, np.inf)
    builder.add_row("whole", 1.0, 0.0, 0.0, later=False)
    builder.add_row("loss", 0.0, 0.0, np.inf, later=True)
    builder.add_column("threshold", 1.0, {"loss": 1.0}, free, later=False)
    builder.add_column("excess", 10.0, {"loss": 1.0}, later=True)
    for k in range(assets):
        builder.add_column(f"w{k}", 0.0, {"whole": 1.0}, free, later=False)
        builder.make_random([("entry", "loss", f"w{k}")], Continuous(True, drift * k, 0.05))
    return TwoStage(builder.build(maximise=False, origin="Long and short."), SolverOptions())


def test_an_unbounded_subsample_is_passed_over():
    model = long_short(30)
    sample = model.sample(np.random.default_rng(0), 320)
    optimum = Decomposition(model.program, sample).solve(np.full(320, 1 / 320))
    assert optimum.value == pytest.approx(model.solve(sample).value, abs=1e-8)


@pytest.mark.parametrize(
    ("model", "verdict"),
    [(long_short(5, drift=0.1), "Unbounded"), (network(3, 4, complete=False, budget=80), "Infeas")],
)
def test_no_optimum_is_reported_without_the_extensive_form(monkeypatch, model, verdict):
    force_decomposition(monkeypatch)
    monkeypatch.setattr(solvers.ByExtensiveForm, "solve", lambda *_: pytest.fail("it was used"))
    with pytest.raises(jackgap.SolveError, match=verdict):
        model.solve(model.sample(np.random.default_rng(0), 400))


def test_a_bounded_problem_has_no_improving_direction():
    for model in (long_short(5), network(3, 4, complete=False)):
        sample = model.sample(np.random.default_rng(0), 200)
        assert not is_unbounded(model.program, sample, np.full(200, 1 / 200))


class Recorder(list):
    wants_report, receive = (lambda _: True), list.append


@pytest.mark.parametrize("integer", [False, True])
def test_the_bounds_that_are_shown_hold_and_change_nothing(monkeypatch, integer):
    force_decomposition(monkeypatch)
    model, reports = network(4, 6, integer=integer), Recorder([None])
    sample = model.sample(np.random.default_rng(0), 20 if integer else 200)
    token = watcher.set(reports)
    watched = model.solve(sample)
    watcher.reset(token)
    assert watched.value == model.solve(sample).value
    bounds = np.array([progress.bounds for progress in reports[1:] if progress.bounds])
    assert len(bounds) > 1 and np.isfinite(bounds[-1]).all()
    assert (bounds * [1, -1] <= np.array([1, -1]) * watched.value + 1e-6).all()
