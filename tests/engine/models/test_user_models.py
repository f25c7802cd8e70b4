"""A user's own model: through cvxpy, from a file, or with a solver of their own."""

import shlex

import cvxpy as cp
import numpy as np
import pytest

import jackgap
from jackgap.models.convex import solving
from support import CANDIDATE, CASE, EXAMPLES, TARGET, model_of, run, run_json, write


def demand(rng, n):
    return 10 * rng.random(n)


def newsvendor(sign=1, recourse=False, divide=True):
    def problem(demands):
        order, n = cp.Variable(nonneg=True, name="order"), demands.shape[0]
        sold = cp.Variable(n) if recourse else cp.minimum(order, demands)
        profit = 15 * cp.sum(sold) / (n if divide else 1) - 5 * order
        constraints = [order <= 9, *([sold <= order, sold <= demands] if recourse else [])]
        return cp.Problem(cp.Maximize(profit) if sign > 0 else cp.Minimize(-profit), constraints)

    return problem


@pytest.mark.parametrize("recourse", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_model_and_its_negation_give_the_built_in_gaps(sign, recourse):
    options = {"candidate": {"order": 8}, "n": 40, "r": 4, "estimators": "adaptive,a2rp"}
    model = jackgap.CvxpyModel(
        demand,
        newsvendor(sign, recourse),
        optimal_value=sign * 100 / 3,
        expected_value=lambda x: sign * (10 * x["order"] - 0.75 * x["order"] ** 2),
    )
    ours, built_in = (
        jackgap.assess(model, **options, workers=0),
        jackgap.assess("newsvendor", **options),
    )
    np.testing.assert_allclose(sign * ours.values["full"], built_in.values["full"], rtol=1e-7)
    assert ours.true_gap == pytest.approx(4 / 3)
    for name, own in ours.estimators.items():
        assert own.upper == pytest.approx(built_in.estimators[name].upper, abs=1e-4)


def test_the_portfolio_as_a_cvxpy_model_matches_the_built_in_one():
    built_in = model_of("etf14")
    target, candidate = (
        [weights.get(name, 0) for name in built_in.names] for weights in (TARGET, CANDIDATE)
    )

    def problem(returns):
        x = cp.Variable(14, nonneg=True, name="x")
        utility = cp.mean(cp.power(returns @ x, 0.2)) - 0.002 * cp.sum_squares(x - target)
        return cp.Problem(cp.Maximize(utility), [cp.sum(x) == 1])

    model = jackgap.CvxpyModel(built_in.sample, problem)
    ours, theirs = (
        jackgap.assess(model, candidate={"x": candidate}, r=4),
        jackgap.assess("etf14", **CASE, r=4),
    )
    for column in ("full", "half_1", "quarter_4", "candidate"):
        np.testing.assert_allclose(ours.values[column], theirs.values[column], rtol=0, atol=1e-7)


def test_numpy_code_that_cannot_take_a_parameter_still_works():
    def problem(rows):
        x = cp.Variable(name="x")
        return cp.Problem(cp.Minimize(cp.mean(cp.square(x - np.sqrt(rows) * rows))))

    best = jackgap.solve(jackgap.CvxpyModel(demand, problem), n=4000)
    assert best.solution["x"] == pytest.approx(10**1.5 / 2.5, rel=0.05)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_the_bound_does_not_depend_on_the_objectives_unit(unit):
    def problem(demands):
        plain = newsvendor(recourse=True)(demands)
        return cp.Problem(unit * plain.objective, plain.constraints)

    options = {"candidate": {"order": 8}, "r": 5}
    ours = jackgap.assess(jackgap.CvxpyModel(demand, problem), **options).estimators["adaptive"]
    assert ours.upper == pytest.approx(
        unit * jackgap.assess("newsvendor", **options).estimators["adaptive"].upper, rel=1e-4
    )


@pytest.mark.long
def test_indices_as_scenarios_and_a_named_variable_for_each():
    demands = np.array([2.0, 5.0, 9.0])

    def problem(indices):
        order = cp.Variable(nonneg=True, name="order")
        sold = [cp.Variable(name=f"sold{k}") for k in range(len(indices))]
        limits = [s <= cp.minimum(order, demands[k]) for s, k in zip(sold, indices, strict=True)]
        return cp.Problem(cp.Maximize(10 * cp.sum(sold) / len(sold) - 5 * order), limits)

    model = jackgap.CvxpyModel(lambda rng, n: rng.integers(3, size=n), problem)
    assert jackgap.solve(model, n=60).solution == pytest.approx({"order": 5})


def test_a_rare_and_costly_event_is_no_wrong_solve():
    def problem(events):
        cover = cp.Variable(nonneg=True, name="cover")
        return cp.Problem(cp.Minimize(cover + 5000 * cp.mean(cp.pos(1000 * events - cover))))

    model = jackgap.CvxpyModel(lambda rng, n: 1.0 * (rng.random(n) < 0.01), problem)
    own = jackgap.assess(model, candidate={"cover": 0}, workers=0).estimators["mrp"]
    assert own.estimate == pytest.approx(49_000, abs=3 * own.standard_error)


def test_sequential_sampling_notices_a_wrong_solve(tmp_path):
    text = OWN_SOLVER.format(limit=-99, failure="jackgap.Optimum(9.0, np.zeros(1))")
    with pytest.raises(jackgap.SolveError, match="cannot happen"):
        model = write(tmp_path, "wrong.py", text.replace("== 25", "== 1498"))
        jackgap.assess(f"{model}:Centre", tolerance=0.05)


def test_the_wrong_sense_is_refused(tmp_path):
    text = OWN_SOLVER.format(limit=99, failure=0).replace('["x"], False', '["x"], True')
    with pytest.raises(jackgap.InputError, match="check `maximise`"):
        jackgap.assess(f"{write(tmp_path, 'upside_down.py', text)}:Centre", tolerance=0.05)


def test_an_integer_model():
    def problem(demands):
        order = cp.Variable(integer=True, name="order")
        return cp.Problem(cp.Maximize(15 * cp.mean(cp.minimum(order, demands)) - 5 * order))

    model = jackgap.CvxpyModel(demand, problem)
    assert jackgap.solve(model, n=2000).solution == {"order": 7}
    with pytest.raises(jackgap.InputError, match="integrality"):
        jackgap.assess(model, candidate={"order": 6.5})


def objective(build):
    def problem(demands):
        x = cp.Variable(name="x", bounds=[0, 10])
        return cp.Problem(cp.Minimize(build(x, demands)))

    return problem


def robust(demands):
    x = cp.Variable(name="x")
    return cp.Problem(cp.Minimize(x), [x >= cp.mean(demands)])


@pytest.mark.parametrize(
    ("sampler", "problem", "message"),
    [
        (lambda rng, n: np.random.default_rng().random(n), newsvendor(), "ignores the generator"),
        (lambda rng, n: np.random.default_rng(1).random(n), newsvendor(), "ignores the generator"),
        (lambda rng, n: rng.random((2, n)), newsvendor(), r"shape \(2, 7\)"),
        (lambda rng, n: np.full(n, np.nan), newsvendor(), "NaN"),
        (demand, objective(lambda x, d: cp.mean(cp.sqrt(x + d))), "not convex"),
        (demand, newsvendor(divide=False), "not a sample mean"),
        (demand, objective(lambda x, d: cp.max(cp.abs(x - d))), "not a sample mean"),
        (demand, objective(lambda x, d: cp.sum(cp.abs(x - d)) / 100), "not a sample mean"),
        (
            demand,
            objective(lambda x, d: cp.mean(cp.abs(x + cp.Variable() - d))),
            "all scenarios share",
        ),
        (lambda rng, n: np.sort(rng.random(n)), newsvendor(), "sorted, grouped or dependent"),
        (
            lambda rng, n: rng.random(n) + (np.arange(n) < rng.binomial(n, 0.03)),
            newsvendor(),
            "grouped",
        ),
        (demand, objective(lambda x, d: 1e-9 * cp.max(cp.abs(x - d))), "not a sample mean"),
        (demand, robust, "ties them together"),
        (demand, lambda demands: 3, "returns int"),
        (demand, lambda d: cp.Problem(cp.Minimize(cp.mean(cp.abs(cp.Variable() - d)))), "name"),
    ],
)
def test_the_quick_check(sampler, problem, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.assess(jackgap.CvxpyModel(sampler, problem), r=2)


def test_an_infeasible_candidate_names_the_constraint_or_the_scenario():
    with pytest.raises(jackgap.InputError, match=r"breaks constraint 1, order <= 9"):
        jackgap.assess(jackgap.CvxpyModel(demand, newsvendor()), candidate={"order": 9.5})

    def problem(demands):
        stock, extra = (
            cp.Variable(nonneg=True, name="stock"),
            cp.Variable(demands.shape[0], nonneg=True),
        )
        return cp.Problem(
            cp.Minimize(stock + 2 * cp.mean(extra)), [stock + extra >= demands, extra <= 3]
        )

    with pytest.raises(
        jackgap.InputError, match=r"replication 0: .*no feasible recourse.*scenario [89]\."
    ):
        jackgap.assess(jackgap.CvxpyModel(demand, problem), candidate={"stock": 5})


OWN_SOLVER = """
import numpy as np
import jackgap

class Centre(jackgap.Model):
    names, maximise = ["x"], False

    def sample(self, rng, n):
        print("noise on standard output")
        return rng.normal(size=n)

    def solve(self, sample):
        if len(sample) == 25 and sample[0] > {limit}:
            return {failure}
        return jackgap.Optimum(sample.var(), np.array([sample.mean()]))

    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2
"""


def own_solver(folder, limit=99, failure="1 / 0"):
    return f"{write(folder, 'centre.py', OWN_SOLVER.format(limit=limit, failure=failure))}:Centre"


def test_a_solver_of_ones_own_has_the_bias_that_theory_gives(tmp_path):
    # The sample variance falls short by 1 / n, which the jackknife removes exactly.
    flags = ["--candidate", "x=0.5", "--true-gap", 0.25, "-n", 8, "--runs", 100, "--workers", 2]
    own = run_json("study", own_solver(tmp_path), *flags)["estimators"]
    assert own["mrp"]["bias"] == pytest.approx(1 / 8, abs=4 * own["mrp"]["bias_se"])
    assert own["jackknife"]["bias"] == pytest.approx(0, abs=4 * own["jackknife"]["bias_se"])


def test_an_error_on_a_worker_shows_the_users_line_and_can_be_replayed(tmp_path):
    done = run("assess", own_solver(tmp_path, limit=1.5), "--candidate", "x=0.5", "--workers", 1)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "centre.py, line 14: ZeroDivisionError" in done.stderr and "return 1 / 0" in done.stderr
    again = run(*shlex.split(done.stderr.partition("To replay it: jackgap")[2]))
    assert again.returncode == 1 and "line 14: ZeroDivisionError" in again.stderr


def test_a_wrong_solve_breaks_the_order_of_the_gaps_and_stops_the_job(tmp_path):
    model = own_solver(tmp_path, limit=1.5, failure="jackgap.Optimum(9.0, np.zeros(1))")
    with pytest.raises(jackgap.SolveError, match="which cannot happen"):
        jackgap.assess(model, candidate={"x": 0.5})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def model(:\n", r"m\.py, line 1"),
        ("import numpy\n\nnumpy.zeros(-1)\n", r"m\.py, line 3: ValueError"),
        ("def modle(): pass\n", "Did you mean 'modle'"),
        ("def model(): return 3\n", "is a int"),
    ],
)
def test_a_faulty_model_file(tmp_path, text, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.solve(f"{write(tmp_path, 'm.py', text)}:model")


def test_a_saved_solution_is_a_candidate(tmp_path):
    model = f"{EXAMPLES / 'bakery.py'}:model"
    solved = jackgap.solve(model, save=tmp_path / "plan.csv")
    assessed = jackgap.assess(model, candidate=tmp_path / "plan.csv", r=2, n=8)
    assert assessed.candidate == solved.solution


def test_a_coefficient_that_highs_would_drop_is_refused():
    def problem(demands):
        order, sold = cp.Variable(integer=True, name="order"), cp.Variable(demands.shape[0])
        profit = 15 * cp.mean(sold) - 5e-10 * order
        return cp.Problem(cp.Maximize(profit), [sold <= demands, sold <= 1e-10 * order])

    with pytest.raises(jackgap.InputError, match="coefficient of size 1e-10"):
        jackgap.solve(jackgap.CvxpyModel(demand, problem))


def test_a_sampler_of_nothing_but_a_very_rare_event():
    problem = objective(lambda x, d: cp.mean(cp.abs(x - d)))
    model = jackgap.CvxpyModel(lambda rng, n: 1.0 * (rng.random(n) < 5e-5), problem)
    assert jackgap.solve(model).solution["x"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("shared", [False, True])
def test_many_scenarios_are_evaluated_in_stacks(monkeypatch, shared):
    kept = {}

    def problem(demand):
        order, sold = cp.Variable(name="order"), cp.Variable(demand.shape[0])
        sold = kept.setdefault(demand.shape, sold) if shared else sold
        rules = [sold <= order, sold <= demand, sold >= 0.5 * demand]
        return cp.Problem(cp.Maximize(15 * cp.mean(sold) - 5 * order), rules)

    model = model_of(jackgap.CvxpyModel(lambda rng, n: rng.uniform(0, 10, n), problem))
    demand, solves, solve = np.linspace(0, 10, 210), [], solving.solve
    monkeypatch.setattr(solving, "solve", lambda *a, **k: solves.append(1) or solve(*a, **k))
    values = model.evaluate(np.array([6.0]), demand)
    np.testing.assert_allclose(values, 15 * np.minimum(demand, 6) - 30, atol=1e-6)
    assert len(solves) == (210 if shared else 18)
    demand[100] = 13
    with pytest.raises(jackgap.InputError, match=r"no feasible recourse.*scenario 13"):
        model.evaluate(np.array([6.0]), demand)
