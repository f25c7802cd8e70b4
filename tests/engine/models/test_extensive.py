"""Models with an index for the scenario, and finite lists, against extensive forms in SciPy."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import extensive_models
import jackgap
import tool_models as vans
from jackgap import ExtensiveModel, InputError, ScenarioModel
from random_two_stage import COUPLINGS, TOOLS, Problem
from support import model_of

HERE = {"workers": 0, "quiet": True}


def optimum_of(model, **options):
    return jackgap.solve(model, exact=True, quiet=True, **options).value


@pytest.mark.parametrize(
    "build",
    [
        pytest.param(b, marks=[pytest.mark.long, pytest.mark.linopy] * (b.__name__ == "linopy"))
        for b in extensive_models.BUILDERS
    ],
    ids=lambda build: build.__name__,
)
def test_each_tool_is_read_from_one_build_of_a_sample(build):
    sizes = []
    counting = lambda sample: sizes.append(len(sample["price"])) or build(sample)  # noqa: E731
    model = model_of(ExtensiveModel(vans.sample, counting, vans.DECISIONS))
    drawn, sample = (each(np.random.default_rng(1), 32) for each in (vans.sample, model.sample))
    subsets = [rows for parts in (1, 2, 4) for rows in np.split(np.arange(32), parts)]
    sizes.clear()
    value, optima = model.solve_beside(np.array([2.0, 12.0]), sample, subsets)
    assert sizes == [32]
    assert value == pytest.approx(vans.optimum(drawn, [2, 12]), rel=1e-9)
    right = [vans.optimum({key: part[rows] for key, part in drawn.items()}) for rows in subsets]
    assert [optimum.value for optimum in optima] == pytest.approx(right, rel=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_every_form_of_a_random_problem_has_one_optimum(seed, tmp_path):
    problem = Problem(seed, count=30 if seed % 5 == 1 else None)
    whole, given = problem.builder(TOOLS[seed % 3]), (problem.names, problem.probabilities)
    forms = [
        ExtensiveModel.from_scenarios(problem.scenarios, whole, *given),
        ScenarioModel.from_scenarios(problem.scenarios, lambda one: whole([one]), *given),
        problem.write_smps(tmp_path),
    ]
    assert list(map(optimum_of, forms)) == pytest.approx([problem.optimum()] * 3, abs=1e-6)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("seed", range(6))
def test_a_random_problem_with_a_coupling_is_refused_by_its_cause(seed, coupling):
    problem = Problem(100 * seed + len(coupling))
    whole = problem.builder(TOOLS[seed % 3], coupling)
    model = ExtensiveModel.from_scenarios(problem.scenarios, whole, problem.names, "probability")
    with pytest.raises(InputError, match=COUPLINGS[coupling]):
        optimum_of(model)


def capacity(demands, fault=None):
    """Capacity costs 3, and each unit of demand beyond it costs 10."""
    import pyomo.environ as pyo

    m, n = pyo.ConcreteModel(), len(demands)
    m.cap, m.short = pyo.Var(bounds=(0, 120)), pyo.Var(range(n), bounds=(0, None))
    m.meet = pyo.Constraint(range(n), rule=lambda m, k: m.cap + m.short[k] >= demands[k])
    m.cost = pyo.Objective(expr=3 * m.cap + 10 * sum(m.short.values()) / n)
    if fault:
        fault(pyo, m, demands)
    return m


def uniform(rng, n):
    return rng.uniform(0, 100, n)


def with_cvar(pyo, m, demands):
    """Replace the mean shortfall by its CVaR at 0.9."""
    every = range(len(demands))
    m.level, m.over = pyo.Var(), pyo.Var(every, bounds=(0, None))
    m.tail = pyo.Constraint(every, rule=lambda m, k: m.over[k] >= 10 * m.short[k] - m.level)
    m.cost.expr = 3 * m.cap + m.level + sum(m.over.values()) / len(demands) / 0.1


def with_limit(pyo, m, demands):
    m.emit = pyo.Constraint(expr=sum(m.short.values()) / len(demands) <= 20)


def with_limit_if_large(pyo, m, demands):
    if len(demands) > 60:
        with_limit(pyo, m, demands)


def with_outliers_excused(pyo, m, demands):
    for k in np.argsort(demands)[len(demands) - len(demands) // 50 :]:
        m.meet[k].set_value(m.cap + m.short[k] >= 0)


def with_reserve_on_the_peak(pyo, m, demands):
    m.reserve = pyo.Constraint(expr=m.cap >= max(demands) / 2)


def with_rare_link(pyo, m, demands):
    for k in np.flatnonzero(np.asarray(demands[1:]) // 1 == 41):
        m.meet[k + 1].set_value(m.cap + m.short[k + 1] + m.short[k] >= demands[k + 1])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (with_cvar, "share the variable 'level'.*add it to the decisions"),
        (with_limit, "'emit' ties scenarios together"),
        (with_limit_if_large, "'emit' ties scenarios together"),
        (with_outliers_excused, r"'meet\[0\]' depends on more than one scenario: among 300"),
        (with_reserve_on_the_peak, "'reserve' depends on more than one scenario"),
        (with_rare_link, r"'meet\[\d+\]' depends on more than one scenario"),
    ],
)
def test_a_sampled_model_that_is_no_mean_gets_no_bound(fault, message):
    model = ExtensiveModel(uniform, partial(capacity, fault=fault), "cap")
    with pytest.raises(InputError, match=message):
        jackgap.assess(model, candidate={"cap": 70}, n=200, r=4, **HERE)


def test_a_threshold_that_the_candidate_omits_is_set_near_its_best():
    # The optimum is 295.5, and a capacity of 70 costs 460 at the threshold 200.
    model = ExtensiveModel(uniform, partial(capacity, fault=with_cvar), ["cap", "level"])
    found = jackgap.assess(model, candidate={"cap": 70}, n=400, r=10, estimators="mrp", **HERE)
    assert found.candidate["level"] == pytest.approx(200, abs=15)
    assert any("level = " in warning for warning in found.warnings)
    plain = found.estimators["mrp"]
    assert plain.estimate == pytest.approx(164.5, abs=4 * plain.standard_error + 2)


def test_an_omitted_decision_of_a_list_is_set_at_its_best():
    # The worst tenth lies within the demand of 100, in which a capacity of 70 costs 510.
    build = partial(capacity, fault=with_cvar)
    model = ExtensiveModel.from_scenarios([40, 70, 100], build, ["cap", "level"], [0.5, 0.3, 0.2])
    found = jackgap.certify(model, candidate={"cap": 70}, **HERE)
    assert (found.exact, found.upper, found.candidate["level"]) == pytest.approx((1, 210, 300))
    assert any("set at its best: level = 300" in warning for warning in found.warnings)


@dataclass
class Year:
    name: str
    demand: float


YEARS = [Year("wet", 40), Year("usual", 70), Year("dry", 100)]


def of_years(scenarios):
    if hasattr(scenarios, "columns"):
        return capacity(scenarios["demand"].tolist())
    return capacity([getattr(year, "demand", year) for year in scenarios])


def lists():
    import pandas as pd

    by_name = {"dry": 0.2, "wet": 0.5, "usual": 0.3}
    frame = pd.DataFrame({"demand": [40, 70, 100]}, ["wet", "usual", "dry"])
    return [
        (YEARS, [0.5, 0.3, 0.2]),
        (iter(YEARS), by_name),
        ({"wet": 40, "usual": 70, "dry": 100}, np.array([0.5, 0.3, 0.2])),
        (frame, pd.Series(by_name)),
        (frame.assign(share=[0.5, 0.3, 0.2]), "share"),
        ([*YEARS, Year("never", 900)], [0.5, 0.3, 0.2, 0]),
    ]


@pytest.mark.parametrize("k", range(6))
def test_a_list_of_any_objects_gives_exact_gaps_and_each_scenario_s_costs(k):
    scenarios, probabilities = lists()[k]
    model = ExtensiveModel.from_scenarios(scenarios, of_years, "cap", probabilities)
    found = jackgap.certify(model, candidate={"cap": 40}, **HERE)
    assert found.exact and found.upper == pytest.approx(60) and found.evpi is None
    table = found.to_dataframe("scenarios")
    assert table["name"].tolist() == ["wet", "usual", "dry"]
    right = [[0.5, 120, 210, 120], [0.3, 420, 210, 210], [0.2, 720, 510, 300]]
    assert table[["probability", "candidate", "best", "foresight"]].to_numpy() == pytest.approx(
        np.array(right)
    )


def test_a_list_is_refused_if_only_its_whole_shows_the_fault():
    build = partial(capacity, fault=with_outliers_excused)
    with pytest.raises(InputError, match="more than one scenario: among 60"):
        optimum_of(ExtensiveModel.from_scenarios(range(1, 61), build, "cap"))


def test_in_a_list_a_limit_on_the_decisions_may_depend_on_the_scenario():
    def with_reserve(pyo, m, demands):
        m.reserve = pyo.Constraint(range(len(demands)), rule=lambda m, k: m.cap >= 0.9 * demands[k])

    build = partial(capacity, fault=with_reserve)
    model = ExtensiveModel.from_scenarios([40, 70, 100], build, "cap", [0.5, 0.3, 0.2])
    assert optimum_of(model) == pytest.approx(3 * 90 + 0.2 * 10 * 10)


def test_each_scenario_of_a_list_is_built_once():
    built = []
    model = ScenarioModel.from_scenarios(YEARS, lambda y: built.append(y) or of_years([y]), "cap")
    jackgap.assess(model, candidate={"cap": 40}, n=40, r=5, **HERE)
    assert built == YEARS


@pytest.mark.parametrize(
    ("scenarios", "probabilities", "message"),
    [
        ([], None, "is empty"),
        ([{"prob": 0.4}, {"prob": 0.6}], None, "probabilities='prob'"),
        ([{"prob": 0.4}, {}], "prob", "not every scenario has"),
        ({1, 2}, None, "is a set"),
        ([1, 2], [1], "2 scenarios, and 1 probabilities"),
        ([1, 2], [2, 3], "sum to 5, not to 1"),
        ([1, 2], [1.5, -0.5], "scenario '2' is -0.5"),
        ([1, 2], [np.nan, 1], "scenario '1' is nan"),
        ({"a": 1, "b": 2}, {"a": 1}, "none for the scenario 'b'"),
    ],
)
def test_a_wrong_list_is_refused(scenarios, probabilities, message):
    with pytest.raises(InputError, match=message):
        ExtensiveModel.from_scenarios(scenarios, capacity, "cap", probabilities)


def test_a_bare_extensive_form_is_pointed_to_its_class():
    for given in (capacity([1, 2]), lambda: capacity([1, 2])):
        with pytest.raises(InputError, match=r"ExtensiveModel\.from_scenarios"):
            optimum_of(given)


@pytest.mark.parametrize(
    ("decision", "right"),
    [
        ("site[north].p[1,*]", ["1,a", "1,b"]),
        ("site[*].p[*, b]", ["1,b", "2,b"]),
        ("site[north].p[*]", ["1,a", "1,b", "2,a", "2,b"]),
        ("site[*].p", ["1,a", "1,b", "2,a", "2,b"]),
    ],
)
def test_wildcards_name_decisions(decision, right):
    def build(demand):
        import pyomo.environ as pyo

        m = capacity([demand])
        m.site = pyo.Block(["north"])
        m.site["north"].p = pyo.Var([1, 2], ["a", "b"], bounds=(0, 1))
        m.cost.expr += sum(m.site["north"].p.values())
        return m

    names = model_of(ScenarioModel.from_scenarios([1, 2], build, [decision])).names
    assert list(names) == [f"site[north].p[{index}]" for index in right]


def test_workers_give_the_digest_of_this_process():
    model = ExtensiveModel(vans.sample, extensive_models.highspy, vans.DECISIONS)
    options = {"candidate": {"vans": 2, "stock": 12}, "n": 8, "r": 4, "cvar_weight": 0.5}
    assert len({jackgap.assess(model, **options, workers=k).digest for k in (0, 1)}) == 1
