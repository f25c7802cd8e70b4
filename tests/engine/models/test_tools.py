"""Models that are written one scenario at a time, against an extensive form in SciPy."""

import sys

import numpy as np
import pytest

import jackgap
import tool_models as vans
from support import model_of, run_json, write


def prepared(build, decisions=vans.DECISIONS, sample=vans.sample):
    return model_of(jackgap.ScenarioModel(sample, build, decisions))


@pytest.mark.parametrize(
    "build",
    # linopy takes a tenth of a second for a scenario.
    [
        pytest.param(build, marks=[pytest.mark.long, pytest.mark.linopy] * (build is vans.linopy))
        for build in vans.BUILDERS
    ],
    ids=lambda build: build.__name__,
)
def test_each_tool_keeps_the_sense_the_constant_and_the_integer(build):
    model, drawn = prepared(build), vans.sample(np.random.default_rng(1), 16)
    sample = model.sample(np.random.default_rng(1), 16)
    subsets = [rows for parts in (1, 2, 4) for rows in np.split(np.arange(16), parts)]
    value, optima = model.solve_beside(np.array([2.0, 12.0]), sample, subsets)
    assert model.maximise and list(model.names) == vans.DECISIONS
    assert value == pytest.approx(vans.optimum(drawn, [2, 12]), rel=1e-9)
    right = [vans.optimum({key: part[rows] for key, part in drawn.items()}) for rows in subsets]
    assert [optimum.value for optimum in optima] == pytest.approx(right, rel=1e-9)


def test_a_scenario_is_built_once_for_its_problems_and_again_when_it_is_drawn_again():
    model, built = prepared(vans.highspy), []
    model.wrapped._build = lambda scenario: built.append(1) or vans.highspy(scenario)
    sample = model.sample(np.random.default_rng(2), 8)
    model.solve_beside(np.array([2.0, 12.0]), sample, [np.arange(8), *np.split(np.arange(8), 2)])
    model.evaluate(np.array([1.0, 3.0]), sample)
    assert len(built) == 8
    # `certify` times a sample twice, and believes the shorter time.
    model.solve(sample.copy())
    assert len(built) == 16


@pytest.mark.parametrize(
    ("names", "decisions", "right"),
    [
        ("buy_1 buy_2 buy_spot_1", ["buy"], "two families"),
        ("buy_1 buy_2 buy_extra", ["buy"], "two families"),
        ("buy_a buy_b buy_spot_a", ["buy"], "two families"),
        ("buy_1 buy_spot_1 sell", ["buy", "buy_spot"], (2, False)),
        ("buy_LA buy_New_York sell", ["buy"], (2, True)),
        ("buy buy_spot", ["buy"], (1, False)),
    ],
)
def test_a_family_never_takes_in_another_in_silence(names, decisions, right):
    def build(demand):
        import pulp

        model = pulp.LpProblem("market")
        total = pulp.lpSum(model.add_variable(name, 0) for name in names.split())
        model += total * float(demand)
        return model

    if isinstance(right, str):
        with pytest.raises(jackgap.InputError, match=right):
            prepared(build, decisions, lambda rng, n: rng.random(n))
    else:
        model = prepared(build, decisions, lambda rng, n: rng.random(n))
        assert (len(model.names), bool(model.warnings)) == right


def changed(build, change):
    def other(scenario):
        change(model := build(scenario), scenario)
        return model

    return other


def pyomo_rule(rule):
    import pyomo.environ as pyo

    return changed(
        vans.pyomo, lambda m, s: m.add_component("rule", pyo.Constraint(expr=rule(m, s)))
    )


def gurobi_square(model, _scenario):
    model.update()
    model.addConstr(model.getVarByName("stock") ** 2 <= 9, "disc")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pyomo_rule(lambda m, s: m.stock <= s["price"]), "first stage differs.*'rule'"),
        (
            lambda: pyomo_rule(lambda m, s: s["price"] * m.stock <= 99),
            "first stage differs.*'rule'",
        ),
        (lambda: changed(vans.pyomo, lambda m, s: m.stock.setub(s["price"])), "bound of 'stock'"),
        (lambda: pyomo_rule(lambda m, s: m.stock * m.vans <= 99), "'rule' is not linear"),
        (lambda: changed(vans.gurobipy, gurobi_square), "'disc' is not linear"),
        (lambda: lambda s: "model", "is a str. Return one of pyomo"),
    ],
)
def test_refusals_name_their_cause(build, message):
    with pytest.raises(jackgap.InputError, match=message):
        prepared(build())


def test_a_first_stage_that_differs_only_in_a_later_sample_stops_the_job():
    def build(scenario):
        return changed(vans.highspy, lambda m, s: m.changeColBounds(1, 0, 60 - (s["price"] > 50)))(
            scenario
        )

    model = prepared(build)
    sample = model.sample(np.random.default_rng(0), 2)
    sample[:, 2] = 51
    with pytest.raises(jackgap.InputError, match=r"first stage differs.*'stock'"):
        model.solve(sample)


def test_an_unknown_decision_and_a_missing_tool_are_named(monkeypatch):
    with pytest.raises(jackgap.InputError, match=r"no variable 'van'.*vans"):
        prepared(vans.highspy, ["van"])
    monkeypatch.setitem(sys.modules, "pulp", None)
    with pytest.raises(jackgap.InputError, match="pip install pulp"):
        prepared(vans.pulp)


def test_scenarios_may_have_different_variables_and_constraints():
    def build(customers):
        import pulp

        model = pulp.LpProblem("tables", pulp.LpMinimize)
        seats = model.add_variable("seats", 0, 10)
        served = [model.add_variable(f"guest{k}", 0, 1) for k in range(int(customers))]
        model += seats - 3 * pulp.lpSum(served) + 3 * int(customers)
        if served:
            model += pulp.lpSum(served) <= seats, "room"
        return model

    model = prepared(build, "seats", lambda rng, n: rng.integers(0, 6, n))
    customers = np.array([0.0, 1, 5, 4, 4, 2])
    costs = [seats + 3 * np.maximum(customers - seats, 0).mean() for seats in range(6)]
    assert model.solve(customers).value == pytest.approx(min(costs))
    assert model.evaluate(np.array([2.0]), customers) == pytest.approx([2, 2, 11, 8, 8, 2])


@pytest.mark.long
@pytest.mark.linopy
def test_linopys_scaling_for_solvers_is_undone():
    linopy = pytest.importorskip("linopy", minversion="0.10")

    def build(demand):
        model = linopy.Model()
        order = model.add_variables(1, 8, name="order", scaling=100.0)
        sold = model.add_variables(0, float(demand), name="sold", scaling=0.1)
        model.add_constraints(sold <= order, scaling=5.0)
        model.add_objective(15 * sold - 5 * order, sense="max", scaling=0.01)
        return model

    best = prepared(build, "order", lambda rng, n: rng.uniform(0, 10, n)).solve(
        np.array([4.0, 9.0])
    )
    assert (best.value, *best.x) == pytest.approx((50, 8))


@pytest.mark.long
def test_workers_agree_and_the_bound_is_near_the_true_gap(tmp_path):
    source = """
import highspy, jackgap
def build(demand):
    model = highspy.Highs()
    order, sold = model.addVariable(obj=5, name="order"), model.addVariable(0, demand, -15)
    model.addConstr(sold <= order)
    return model
def model():
    options = dict(from_uniform=lambda u: 10 * u[:, 0], dimension=1)
    return jackgap.ScenarioModel(lambda rng, n: rng.uniform(0, 10, n), build, "order", **options)
"""
    model, flags = f"{write(tmp_path, 'rows.py', source)}:model", ["--candidate", "order=5"]
    flags += ["-n", 96, "-r", 8, "--sampling", "lhs"]
    here, there = (run_json("assess", model, *flags, "--workers", k) for k in (0, 2))
    assert here["digest"] == there["digest"]
    # The gap of a newsvendor is 0.75 (x - 20/3)^2.
    assert here["estimators"]["mrp"]["estimate"] == pytest.approx(25 / 12, rel=0.01)
