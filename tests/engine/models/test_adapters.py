"""An adapter gives the tool's own optimum, or refuses."""

import cvxpy as cp
import numpy as np
import pytest

import jackgap
import tool_models as vans
from jackgap.models.base import SolverOptions
from jackgap.models.scenarios.adapters import check_against_tool, matrices_of
from jackgap.models.scenarios.program import build_program
from jackgap.models.scenarios.table import ScenarioTable
from jackgap.models.two_stage.model import TwoStage
from random_models import TOOLS, random_model, tool_optimum
from support import model_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def our_optimum(model):
    assert check_against_tool(model) == []
    tabled = build_program(ScenarioTable([matrices_of(model)], ["x0"]), np.ones(1), "")
    return TwoStage(tabled.program, SolverOptions("highs")).solve(tabled.scenarios).value


@pytest.mark.parametrize(
    # linopy takes half a second for a model.
    "tool",
    [
        pytest.param(tool, marks=[pytest.mark.long, pytest.mark.linopy] * (tool == "linopy"))
        for tool in TOOLS
    ],
)
def test_random_models_give_the_tools_own_optimum_or_are_refused(tool):
    solved, count = 0, random_model(tool, 0)[2] * (2 if tool == "linopy" else 5)
    for seed in range(count):
        model, is_beyond, _ = random_model(tool, seed)
        if is_beyond:
            with pytest.raises(jackgap.InputError, match=r"not supported|not linear|objectives"):
                our_optimum(model)
        else:
            right = tool_optimum(tool, random_model(tool, seed)[0])
            assert our_optimum(model) == pytest.approx(right, rel=1e-6, abs=1e-6), seed
            solved += 1
    assert solved > count / 4


@pytest.mark.parametrize(
    "build",
    [
        pytest.param(build, marks=[pytest.mark.long, pytest.mark.linopy] * (build is vans.linopy))
        for build in vans.BUILDERS
    ],
    ids=lambda build: build.__name__,
)
def test_a_part_that_an_adapter_misses_shows_in_the_tools_own_solve(monkeypatch, build):
    adapter = pytest.importorskip(f"jackgap.models.scenarios.adapters.from_{build.__name__}")
    whole = adapter.matrices

    def without_its_rows(model):
        matrices = whole(model)
        return matrices._replace(row_lower=np.full(2, -np.inf), row_upper=np.full(2, np.inf))

    monkeypatch.setattr(adapter, "matrices", without_its_rows)
    with pytest.raises(jackgap.InputError, match="a part that jackgap does not read"):
        model_of(jackgap.ScenarioModel(vans.sample, build, vans.DECISIONS))


def bets(gains):
    import pulp

    model = pulp.LpProblem("bets", pulp.LpMaximize)
    new = getattr(model, "add_variable", pulp.LpVariable)
    model += pulp.lpSum(float(gain) * new(f"x_{k}", 0, 1) for k, gain in enumerate(gains) if gain)
    return model


def test_a_decision_that_some_scenarios_omit_is_still_a_decision():
    def sample(rng, n):
        return np.column_stack([np.ones(n), rng.choice([-10.0, 0, 0, 0, 0, 0, 0, 8], n)])

    model = model_of(jackgap.ScenarioModel(sample, bets, ["x"]))
    best = model.solve(np.array([[1.0, 0], [1, -10], [1, 8]]))
    assert (list(model.names), best.value, *best.x) == (["x_0", "x_1"], 1, 1, 0)
    with pytest.raises(jackgap.InputError, match="'x_2' is one of the decisions by its name"):
        model.solve(np.ones((1, 3)))


@pytest.mark.long
@pytest.mark.linopy
def test_one_linopy_model_may_serve_every_scenario():
    import linopy

    model = linopy.Model()
    order, sold = model.add_variables(0, 200, name="order"), model.add_variables(0, name="sold")
    model.add_constraints(sold - order <= 0)
    demand = model.add_constraints(1 * sold <= 1)
    model.add_objective(5 * order - 15 * sold)

    def build(drawn):
        demand.rhs = float(drawn)
        return model

    program = model_of(jackgap.ScenarioModel(lambda rng, n: rng.uniform(0, 100, n), build, "order"))
    assert program.solve(np.array([10.0, 40.0])).value == pytest.approx(5 * 40 - 15 * 25)


@pytest.mark.parametrize("solver", ["scipy", "cplex"])
def test_a_solvers_gap_is_measured_without_the_objectives_constant(solver):
    if solver.upper() not in cp.installed_solvers():
        pytest.skip(f"needs {solver}")
    rng = np.random.default_rng(3)
    weights = rng.integers(20, 100, (3, 30))
    values = weights.mean(axis=0) + rng.integers(0, 10, 30)

    def problem(luck):
        x = cp.Variable(30, boolean=True, name="x")
        aim = cp.Maximize(values @ x * cp.sum(luck) / luck.shape[0] - 960)
        return cp.Problem(aim, [weights @ x <= weights.sum(axis=1) // 2])

    model = jackgap.CvxpyModel(lambda rng, n: rng.uniform(0.999, 1.001, n), problem)
    low, high = jackgap.solve(model, n=5, solver=solver, mip_gap=0.05).value_range
    assert low - 1e-6 <= jackgap.solve(model, n=5).value <= high
