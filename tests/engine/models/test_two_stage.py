"""The two-stage solvers against one another, and the soundness of their bounds."""

import numpy as np
import pytest

import jackgap
from jackgap.kernel.lshaped import ctypes_solver
from jackgap.models.highs import Status
from jackgap.models.two_stage.extensive import extensive_form
from jackgap.models.two_stage.recourse import SecondStage
from jackgap.replication.sampling import nested_blocks
from smps_cases import Case
from support import EXAMPLES, model_of


def cold_value(program, sample):
    """Return the SAA problem's optimal value from a cold solve of its extensive form, or None."""
    highs = extensive_form(program, sample, np.ones(len(sample)))
    highs.run()
    solved = highs.getModelStatus() == Status.kOptimal
    return program.sign * highs.getObjectiveValue() / len(sample) if solved else None


def test_the_farmer_of_the_textbook():
    best = jackgap.solve("farmer", exact=True)
    assert best.value == pytest.approx(-108390)
    assert best.solution == pytest.approx({"wheat": 170, "corn": 80, "sugar_beets": 250})
    # Planning for the mean harvest loses 1,150: the value of the stochastic solution.
    mean_plan = jackgap.assess("farmer", candidate={"wheat": 120, "corn": 80, "sugar_beets": 300})
    assert mean_plan.true_gap == pytest.approx(1150)


@pytest.mark.parametrize(("complete", "bases"), [(True, 4096), (False, 4096), (True, 12)])
def test_the_compiled_method_against_highs(tmp_path, monkeypatch, complete, bases):
    monkeypatch.setattr(ctypes_solver, "MAX_BASES", bases)
    proven = 0
    for seed in range(50):
        case = Case(seed, kinds=("rhs", "technology"), integer=False, complete=complete)
        model = model_of(case.write(tmp_path, fixed=False, section="INDEP"))
        sample, subsets = (
            model.sample(np.random.default_rng(seed), 16),
            nested_blocks(np.arange(16), 4),
        )
        if cold_value(model.program, sample) is None:
            with pytest.raises(jackgap.SolveError, match="Infeasible"):
                model.solve(sample)
            continue
        optima = model.solve_subsets(sample, subsets)
        for rows, optimum in zip(subsets, optima, strict=True):
            assert optimum.value == pytest.approx(
                cold_value(model.program, sample[rows]), rel=1e-8, abs=1e-8
            )
        each = SecondStage(model.program, sample).objectives(optima[0].x)
        np.testing.assert_allclose(model.evaluate(optima[0].x, sample), each, rtol=1e-7, atol=1e-7)
        proven += not any(optimum.retries for optimum in optima)
    assert proven >= (48 if complete else 30)


def test_warm_bases_against_cold_solves(tmp_path):
    for seed in range(25):
        model = model_of(
            Case(seed, integer=False).write(tmp_path, fixed=False, section="INDEP"), solver="highs"
        )
        sample, subsets = (
            model.sample(np.random.default_rng(seed), 12),
            nested_blocks(np.arange(12), 4),
        )
        for rows, warm in zip(subsets, model.solve_subsets(sample, subsets), strict=True):
            expected = pytest.approx(cold_value(model.program, sample[rows]), rel=1e-7, abs=1e-7)
            assert warm.value == expected, seed
            assert model.mean_value(warm.x, sample[rows]) == expected


def test_an_integer_solve_that_stops_short_gives_its_bound(tmp_path):
    loose = 0
    for seed in range(40):
        case = Case(seed, integer=True)
        if case.integer.any():
            model = model_of(case.write(tmp_path, fixed=False, section="INDEP"), mip_gap=0.5)
            bound = model.exact_optimum()
            assert -1e-6 <= case.sign * (case.optimum() - bound.value) <= bound.slack + 1e-6
            loose += bound.slack > 1e-3
    assert loose >= 3


def test_an_infeasible_candidate_names_the_constraint_or_the_scenario():
    with pytest.raises(
        jackgap.InputError, match="constraint 'land': it comes to 510, and must be at most 500"
    ):
        jackgap.assess("farmer", candidate="wheat=180,corn=80,sugar_beets=250")
    with pytest.raises(jackgap.InputError, match="bound on 'corn'"):
        jackgap.assess("farmer", candidate="wheat=180,corn=-1,sugar_beets=250")
    with pytest.raises(
        jackgap.InputError, match=r"no feasible recourse.*rhs of NORTH = \d+.*conflict: .*SUPPLY"
    ):
        jackgap.assess(EXAMPLES / "depot", candidate="STOCK=10")


def test_a_rounded_candidate_is_moved_onto_its_constraints():
    result = jackgap.assess("farmer", candidate="wheat=166.67,corn=83.34,sugar_beets=250", r=2)
    assert sum(result.candidate.values()) == pytest.approx(500, abs=1e-9)
    assert "by rounding" in result.warnings[0]


def test_a_candidate_that_misses_its_recourse_by_rounding_is_repaired():
    # The largest demands are 80 and 55, and 40 of each can be rushed in.
    near = jackgap.assess(EXAMPLES / "depot", candidate={"STOCK": 54.999999}, r=2, workers=0)
    assert near.candidate["STOCK"] == pytest.approx(55, abs=1e-9)
    assert "broke its recourse by rounding" in near.warnings[0]
    _, notes = model_of(EXAMPLES / "depot").checked_candidate(np.array([54.9]))
    assert "true gap is infinite" in notes[0]
