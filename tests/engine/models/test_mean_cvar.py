"""Mean-CVaR and the EVPI of two-stage programs, against an extensive form in SciPy and theory."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jackgap
from random_two_stage import Problem, highspy
from support import EXAMPLES, model_of

HERE = {"workers": 0, "quiet": True}


def mean_cvar(costs, probabilities, weight, level):
    """Average the costs' quantiles above the level, which is the definition of the CVaR."""
    order = np.argsort(costs)
    beyond = np.diff(np.maximum(np.append(0, probabilities[order].cumsum()), level))
    return (1 - weight) * probabilities @ costs + weight * beyond @ costs[order] / (1 - level)


@pytest.mark.parametrize("seed", range(16))
def test_a_list_agrees_with_an_independent_extensive_form(seed, tmp_path):
    problem = Problem(seed, count=[4, 9, 60][seed % 3])
    weight, level = [(0.3, 0.8), (1.0, 0.9), (0.5, 0.99), (0.0, 0.5), (1.0, 0.4)][seed % 5]
    risk = {"cvar_weight": weight, "cvar_level": level} if weight else {}
    model = jackgap.ExtensiveModel.from_scenarios(
        problem.scenarios, problem.builder(highspy), problem.names, problem.probabilities
    )
    model, sign = problem.write_smps(tmp_path) if seed % 2 else model, problem.sign
    best, value = (problem.optimum(None, x, weight, level) for x in (None, 1.0))
    candidate = dict.fromkeys(problem.names, 1)
    found = jackgap.certify(model, candidate=candidate, evpi=True, **risk, **HERE)
    assert found.exact and found.evpi.exact
    assert found.optimal_value.estimate == pytest.approx(best, abs=1e-5)
    assert found.upper == pytest.approx(sign * (value - best), abs=1e-5)
    alone = np.array([problem.optimum([scenario]) for scenario in problem.scenarios])
    with_foresight = mean_cvar(sign * alone, problem.probabilities, weight, level)
    assert found.evpi.estimate == pytest.approx(sign * best - with_foresight, abs=1e-4)
    if not seed % 2:
        assert [each.foresight for each in found.scenarios] == pytest.approx(alone, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_decomposition_agrees_with_highs_on_every_part_of_a_sample(seed, tmp_path):
    source = Problem(seed, count=3500, integer=False).write_smps(tmp_path)
    risk = {"cvar_weight": [0.4, 1.0][seed % 2], "cvar_level": [0.9, 0.99, 0.6][seed % 3]}
    values = [
        jackgap.solve(source, exact=True, solver=solver, quiet=True, **risk).value
        for solver in ("auto", "highs")
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-6)


def test_the_farmer_has_the_textbook_values():
    # Birge and Louveaux (2011), section 1.1.
    found = jackgap.certify("farmer", candidate="mean-value", evpi=True, **HERE)
    assert (found.upper, found.evpi.estimate) == pytest.approx((1150, 7015.56), abs=0.01)
    assert sorted(abs(each.foresight) for each in found.scenarios) == pytest.approx(
        [59_950, 118_600, 167_666.67], abs=0.01
    )
    assert "value of perfect information is 7,016" in str(found).replace("7016", "7,016")


def test_a_threshold_from_another_level_is_set_again_or_warned_of():
    risk = {"cvar_weight": 0.5, "cvar_level": 0.2}
    best = jackgap.solve("farmer", exact=True, quiet=True, **risk).solution
    stale = {"candidate": best | {"(value at risk)": 0}} | risk | HERE
    assert jackgap.certify("farmer", **stale).upper == pytest.approx(0, abs=1e-4)
    assert any("its own (value" in text for text in jackgap.assess("farmer", **stale).warnings)


def test_the_report_has_the_table_and_the_figure_and_the_store_keeps_them(tmp_path):
    options = {"candidate": "mean-value", "out": tmp_path} | HERE
    assert jackgap.certify("farmer", **options).evpi is None
    first, again = (jackgap.certify("farmer", evpi=True, **options) for _ in range(2))
    assert first.evpi == again.evpi and first.scenarios == again.scenarios
    assert (tmp_path / "scenarios.csv").read_text().count("\n") == 4
    assert (tmp_path / "scenarios.png").stat().st_size > 1000


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("etf14", {"evpi": True}, "this is a portfolio"),
        (EXAMPLES / "seasons", {"evpi": True}, "has more stages"),
        (EXAMPLES / "seasons", {"cvar_weight": 0.5}, "two stages"),
        ("etf14", {"cvar_weight": 0.5}, "--cvar-weight"),
        ("farmer", {"cvar_level": 0.9}, "needs --cvar-weight"),
    ],
)
def test_what_has_no_meaning_is_refused(source, options, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.certify(source, **options, **HERE)


# Capacity costs 3, each unit of demand beyond it costs 10, and the demand is exponential.


def build(demands):
    import highspy

    m, n = highspy.Highs(), len(demands)
    m.silent()
    m.addVariable(0, 1000, 3, name="cap")
    m.addCols(n, np.full(n, 10 / n), np.zeros(n), np.full(n, np.inf), 0, [], [], [])
    columns = np.column_stack([np.zeros(n, int), np.arange(1, n + 1)]).ravel()
    m.addRows(n, demands, np.full(n, np.inf), 2 * n, 2 * np.arange(n), columns, np.ones(2 * n))
    return m


def true_value(cap, weight, level):
    """The demand's value at risk is -ln(1 - level), and its mean excess over anything is 1."""
    at_risk, mean = -np.log(1 - level), np.exp(-cap)
    cvar = at_risk - cap + 1 if cap < at_risk else mean / (1 - level)
    return 3 * cap + 10 * ((1 - weight) * mean + weight * cvar)


def truth(cap, weight, level):
    """Return the gap and the EVPI. With foresight, the cost is 3 times the demand."""
    best = minimize_scalar(true_value, bounds=(0, 20), args=(weight, level)).fun
    return true_value(cap, weight, level) - best, best - 3 * (1 - weight * np.log(1 - level))


@pytest.fixture
def capacity():
    by_inversion = {"from_uniform": lambda u: -np.log1p(-u[:, 0]), "dimension": 1}
    return jackgap.ExtensiveModel(
        lambda rng, n: rng.exponential(1, n), build, "cap", **by_inversion
    )


def test_an_omitted_threshold_is_the_value_at_risk(capacity):
    risk = {"cvar_weight": 0.5, "cvar_level": 0.9}
    found = jackgap.assess(capacity, candidate={"cap": 1}, n=2000, r=10, **risk, **HERE)
    assert found.candidate["(value at risk)"] == pytest.approx(3 + 10 * (np.log(10) - 1), rel=1e-2)
    plain = found.estimators["mrp"]
    assert plain.estimate == pytest.approx(truth(1, 0.5, 0.9)[0], abs=4 * plain.standard_error)


def test_gradients_are_the_slopes_of_the_objectives(capacity):
    model, x = model_of(capacity, cvar_weight=0.6, cvar_level=0.8), np.array([1.0, 9.0])
    sample = model.sample(np.random.default_rng(0), 50)
    slopes = [model.evaluate(x + 1e-6 * e, sample) - model.evaluate(x, sample) for e in np.eye(2)]
    assert model.gradients(x, sample) == pytest.approx(np.transpose(slopes) / 1e-6, abs=1e-4)


@pytest.mark.parametrize(("weight", "level"), [(0.0, 0.5), (0.5, 0.9), (1.0, 0.99)])
@pytest.mark.parametrize("times", [1, 5])
def test_the_bounds_on_a_regret_cover_from_the_fewest_scenarios(weight, level, times):
    from jackgap.certifier.perfect_information import LEAST_IN_TAIL, LEAST_SCENARIOS
    from jackgap.models.risk import MeanCvarMeasure
    from jackgap.reducer.regret import sampled_regret
    from jackgap.replication.foresight import Outcomes

    risk, rng, cap = MeanCvarMeasure(weight, level, 1), np.random.default_rng(0), 2.0
    count = times * max(LEAST_SCENARIOS, round(LEAST_IN_TAIL / (1 - level)))
    regret, covered = sum(truth(cap, weight, level)), []
    threshold = 3 * cap + 10 * max(-np.log(1 - level) - cap, 0)
    for _ in range(400):
        costs = 3 * cap + 10 * np.maximum((demand := rng.exponential(1, count)) - cap, 0)
        outcomes = Outcomes(costs, costs, 3 * demand, 0 * demand)
        found = sampled_regret(outcomes, risk, threshold, (0.95, 0.95))
        covered.append([found.at_least <= regret, regret <= found.at_most])
    assert np.mean(covered, axis=0).min() >= 0.92


def test_a_sampled_model_gets_bounds_on_the_evpi(capacity):
    options = {"candidate": {"cap": 2}, "cvar_weight": 0.5, "cvar_level": 0.9} | HERE
    # With a tolerance and no time, it ends soon, and still draws enough scenarios on any machine.
    found = jackgap.certify(capacity, **options, evpi=True, tolerance=9, confidence=0.999).evpi
    assert 0 < found.lower <= truth(2, 0.5, 0.9)[1] <= found.upper and found.sampled >= 200
    assert found.lower <= found.estimate <= found.upper and not found.exact


def test_too_little_time_gives_the_gap_without_the_evpi(capacity):
    options = {"candidate": {"cap": 2}, "cvar_weight": 0.5, "cvar_level": 0.9999} | HERE
    found = jackgap.certify(capacity, **options, evpi=True, time=1)
    assert found.evpi is None and any("no EVPI" in text for text in found.warnings)
