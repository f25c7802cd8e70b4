"""Multistage programs: their optima, their sampled trees, and their maximum sizes."""

import json
import re

import numpy as np
import pytest

import jackgap
from jackgap.models.multistage.policy import hindsight_values
from support import EXAMPLES, ROOT, model_of, run
from tree_cases import TreeCase
from tree_problems import orders

SEASONS = EXAMPLES / "seasons"
FIRST = [1.0, 0.5, 2.0, 10.0]


@pytest.mark.parametrize("kind", ["INDEP", "BLOCKS", "SCENARIOS"])
def test_the_whole_tree_agrees_with_a_formulation_by_scenarios(kind, tmp_path):
    for seed in range(12):
        case = TreeCase(seed, kind)
        model = model_of(case.write(tmp_path), branching=1000)
        assert model.exact_optimum().value == pytest.approx(case.optimum(), abs=1e-7)
        assert model.exact_value(np.array(FIRST)) == pytest.approx(case.optimum(FIRST), abs=1e-7)
        # A look-ahead that sees the whole tree loses nothing.
        assert model.policy_gap(np.array(FIRST), None, 0).policy_value == pytest.approx(
            case.optimum(FIRST), abs=1e-6
        )


@pytest.mark.parametrize("kind", ["INDEP", "BLOCKS", "SCENARIOS"])
def test_each_path_has_its_probability_in_a_sampled_tree(kind, tmp_path):
    for seed, branching in zip(range(6), [1, 2] * 3, strict=True):
        model = model_of(TreeCase(seed, kind).write(tmp_path), branching=branching)
        rows, probabilities = model._all_children
        whole = model._with_all_children()._grow_trees(rows, looks_ahead=False).subtrees
        sample = model.sample(np.random.default_rng(seed), count := 3000)
        drawn = model._grow_trees(sample, looks_ahead=False).subtrees
        which = np.unique(np.vstack([whole.paths, drawn.paths]), axis=0, return_inverse=True)[1]
        known, met = np.split(which.ravel(), [len(whole.paths)])
        expected = np.bincount(known, whole.weights * probabilities[whole.ancestors(1)])
        observed = np.bincount(met, drawn.weights / count, len(expected))
        assert (abs(observed - expected) <= 5 * np.sqrt(expected / count) + 1 / count).all()


def test_a_subtree_is_the_same_in_any_sample(tmp_path):
    # With three outcomes and a critical ratio of 2/3, every look-ahead has a tie to break.
    model = model_of(orders(tmp_path, 4), branching=2, look_ahead=3)
    sample, x = model.sample(np.random.default_rng(0), 40), np.array([5.0])
    alone = [model.evaluate(x, row[None])[0] for row in sample]
    assert model.evaluate(x, sample) == pytest.approx(alone, rel=1e-9)
    whole, half = model.solve_subsets(sample, [np.arange(40), np.arange(20)])
    assert half.value == pytest.approx(model.solve(sample[:20]).value, rel=1e-9)
    trees = model._grow_trees(sample, looks_ahead=False)
    assert whole.value == pytest.approx(hindsight_values(trees, whole.x).mean(), rel=1e-9)


def test_sampled_trees_close_in_on_a_continuous_optimum(tmp_path):
    result = jackgap.solve(orders(tmp_path, 3), n=400, branching=25)
    # The first stage's demand has a standard deviation of about 3 in the objective.
    assert result.value == pytest.approx(2 * 25 / 3, abs=4 * 3 / 400**0.5)
    assert "sampled tree (400 x 25" in repr(result)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("lands_3stage/lands-indep.sto", 719.206667),
        ("lands_3stage/lands-dep.sto", 722.583667),
        ("pltexpA3_6", -13.969368),
        ("fxm3_6", 18616.036),
        ("sgpf5y3", -3027.6035),
        ("wati_10_16", -2158.7519),
    ],
)
def test_published_optima(public_data, name, optimum):
    result = jackgap.solve(public_data / "smps" / name, exact=True)
    assert result.value == pytest.approx(optimum, rel=1e-7)
    options = {"candidate": result, "n": 4, "r": 2, "workers": 0, "estimators": "mrp"}
    assert jackgap.assess(public_data / "smps" / name, **options).true_gap == 0


def test_the_built_in_example_against_cvxpy():
    import cvxpy as cp

    from jackgap.models.interface import TreeOptions
    from jackgap.models.multistage.explicit import ExplicitMultistage
    from jackgap.models.multistage.rebalance import COST, GAMMA, WEALTHS, rebalance, yearly_returns

    funds = json.loads((ROOT / "engine/jackgap/inputs/etf14.json").read_text())
    means, sd = (np.array(funds[key]) for key in ("annual_mean", "annual_sd"))
    returns = yearly_returns(means, np.outer(sd, sd) * funds["correlation"])
    assert returns.mean(axis=0) == pytest.approx(1 + means, abs=1e-4)
    assert returns.std(axis=0) == pytest.approx(sd, rel=0.15)
    few, constraints = returns[:5], []
    held = first = cp.Variable((1, 14), nonneg=True)
    for _ in range(2):
        count = held.shape[0]
        before = cp.multiply(np.eye(count).repeat(5, 0) @ held, np.tile(few, (count, 1)))
        held = cp.Variable(before.shape, nonneg=True)
        constraints += [cp.sum(held - before + COST * cp.abs(held - before), axis=1) <= 0]
    wealth, slopes = cp.vec(held @ few.T, order="C"), np.diff(WEALTHS**GAMMA) / np.diff(WEALTHS)
    lines = [w**GAMMA + slope * (wealth - w) for w, slope in zip(WEALTHS, slopes, strict=False)]
    problem = cp.Problem(
        cp.Maximize(cp.mean(cp.minimum(*lines))), [*constraints, cp.sum(first) == 1]
    )
    optimum = ExplicitMultistage(
        *rebalance(funds["assets"], few), TreeOptions(), None
    ).exact_optimum()
    assert optimum.value == pytest.approx(problem.solve("CLARABEL"), abs=1e-6)


def test_ten_stages_fit_by_default(tmp_path):
    result = jackgap.assess(orders(tmp_path, 10), candidate={"ORDER1": 6}, r=2, n=8, workers=0)
    assert result.inputs["branching"] == [2, 2, 2, 2, 1, 1, 1, 1]
    assert model_of(tmp_path).max_sample_size > 400


@pytest.mark.parametrize(
    ("command", "nodes"),
    [
        (["assess", "--branching", "10"], "tree of 100 x 10 x .* has 11,111,111,101 nodes"),
        (["assess", "--look-ahead", "50"], "look-ahead of 50,.* nodes"),
        (["certify", "--branching", "10"], "tree of 4 x 10 x .* has 444,444,445 nodes"),
        (["solve", "-n", "1000000"], "95,000,001 nodes"),
        (["solve", "--exact"], "the whole tree has 1,111,111,111 nodes"),
    ],
)
def test_a_tree_past_the_maximum_is_refused_with_a_shape_that_fits(tmp_path, command, nodes):
    folder = orders(
        tmp_path, 10, dict.fromkeys(range(10), 0.1) if "--exact" in command else "UNIFORM 0 10"
    )
    done = run(command[0], folder, *command[1:], timeout=60)
    assert done.returncode == 2 and re.search(nodes, done.stderr), done.stderr
    n, branching = re.search(r"-n (\d+) --branching ([\d,]*\d)", done.stderr).groups()
    assert model_of(folder, branching=branching).max_sample_size >= int(n)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (SEASONS, {"branching": "2,2,2"}, "3 numbers, and the problem 4 stages"),
        (SEASONS, {"mip_gap": 0.1}, "integer programs"),
        (SEASONS, {"policy": "myopic"}, "give a function"),
        (SEASONS, {"tolerance": 1}, "fixed-width is not known to hold"),
        *(
            (SEASONS, {"estimators": name}, "not known to hold")
            for name in ("srp", "a2rp", "bagging", "bootstrap")
        ),
        (EXAMPLES / "depot", {"branching": 2}, "more than two stages"),
        (f"{EXAMPLES}/bakery.py:model", {"look_ahead": 2}, "more than two stages"),
        ("etf14", {"branching": 2}, "not for a portfolio"),
    ],
)
def test_what_has_no_use_or_no_theory_is_refused(source, options, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.assess(source, **options)


@pytest.mark.parametrize("stages", [3, 4, 10])
@pytest.mark.parametrize("branching", [None, 1, 2])
def test_the_default_reference_is_wide_and_of_a_moderate_size(tmp_path, stages, branching):
    model = model_of(orders(tmp_path, stages), branching=branching)
    shape = model._reference_shape(n := model.reference_subtrees)
    assert 500_000 < model._sizes.problem_size(n, shape) <= 1_000_000 and min(shape.branching) > 1
