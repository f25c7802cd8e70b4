"""mpi-sppy modules with more than two stages, against mpi-sppy's own solves and against theory."""

import numpy as np
import pytest
from scipy import stats

import jackgap
from jackgap.replication.sampling import draw
from jackgap.replication.schemes import LHS
from support import model_of, write

aircond = pytest.importorskip("mpisppy.tests.examples.aircond")
HERE = {"workers": 0, "quiet": True}

#: A random walk. A bet of up to 1 either way wins the next step, and nobody can foresee that.
#: An order should meet the next level, which one who knows the present level misses by less.
WALK = """
import numpy as np, pyomo.environ as pyo
from mpisppy.scenario_tree import ScenarioNode

def scenario_creator(name, stages=3):
    return sample_tree_scen_creator(name, 1, [2] * (stages - 1), 0)

def sample_tree_scen_creator(sname, stage, sample_branching_factors, seed, given_scenario=0, **_):
    counts = sample_branching_factors
    path = [int(k) for k in np.unravel_index(int(sname[4:]) % np.prod(counts), counts)]
    steps = [np.random.default_rng([seed, t, *path[: t + 1]]).normal() for t in range(len(path))]
    m, later = pyo.ConcreteModel(), range(1, len(path))
    m.fee = pyo.Var(bounds=(0, 1))
    m.bet, m.order, m.miss = pyo.Var(later, bounds=(-1, 1)), pyo.Var(later), pyo.Var(later)
    m.under = pyo.Constraint(later, rule=lambda m, t: m.miss[t] >= sum(steps[: t + 1]) - m.order[t])
    m.over = pyo.Constraint(later, rule=lambda m, t: m.miss[t] >= m.order[t] - sum(steps[: t + 1]))
    m.cost = pyo.Objective(expr=m.fee + sum(m.miss[t] - steps[t] * m.bet[t] for t in later))
    m.start = pyo.Constraint(expr=m.order[1] >= steps[0] - 100)
    name = lambda t: "_".join(["ROOT", *map(str, path[:t])])
    m._mpisppy_node_list = [ScenarioNode("ROOT", 1.0, 1, 0, [m.fee], m)] + [
        ScenarioNode(name(t), 1.0, t + 1, 0, [m.bet[t], m.order[t]], m, parent_name=name(t - 1))
        for t in later
    ]
    return m
"""


def walk(folder, old="", new=""):
    assert old in WALK
    return write(folder, "walk.py", WALK.replace(old, new) if old else WALK)


@pytest.mark.parametrize("factors", [[3, 2], [2, 3, 2]])
def test_a_finite_tree_has_the_optimum_that_mpi_sppy_finds(factors):
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import create_EF

    count, keywords = (
        int(np.prod(factors)),
        {k: parameter[1] for k, parameter in aircond.parms.items()},
    )
    keywords |= {"branching_factors": factors}
    form = create_EF(aircond.scenario_names_creator(count), aircond.scenario_creator, keywords)
    pyo.SolverFactory("appsi_highs").solve(form)
    words = " ".join(map(str, factors))
    for given in (words, f"'{words}'"):
        options = {"model_args": f"--branching-factors {given} --mu-dev 0", "scenarios": count}
        assert jackgap.solve(aircond, exact=True, **options).value == pytest.approx(
            pyo.value(form.EF_Obj)
        )


@pytest.mark.parametrize(("stages", "count"), [(3, 300), (4, 180)])
def test_the_look_ahead_knows_the_present_and_not_the_future(tmp_path, stages, count):
    """With one child to go by, it misses by the difference of two steps, and its bets gain 0."""
    model = model_of(walk(tmp_path), model_args=f"--stages {stages}", branching=1)
    values = model.evaluate(np.zeros(1), model.sample(np.random.default_rng(0), count))
    expected = (stages - 2) * 2 / np.pi**0.5
    assert abs(values.mean() - expected) < 3.5 * values.std() / count**0.5 < 0.7


def test_draws_that_a_stage_shares_do_not_reach_the_look_ahead(tmp_path):
    path = walk(tmp_path, "*path[: t + 1]]", "path[t]]")
    model = model_of(path, model_args="--stages 5", branching=2)
    trees = model._grow_trees(model.sample(np.random.default_rng(0), 3), looks_ahead=True)
    for stage in (1, 2, 3):
        later = [k for k, name in enumerate(trees.stages.program.random_names) if "cost" in name]
        later = [k for k in later if trees.stages.revealed[k] > stage]
        assert later and not np.isin(trees.ahead(stage).paths[:, later], trees.subtrees.paths).any()


def test_aircond_looks_ahead_from_where_its_demand_stands():
    """Its own subtrees below a given scenario would start from the first demand again."""
    model = model_of(aircond, branching=2, look_ahead=4)
    trees = model._grow_trees(model.sample(np.random.default_rng(0), 30), looks_ahead=True)
    second, third = trees.ahead(1).paths.T
    assert (second == trees.subtrees.paths[::2, 0].repeat(4)).all()
    assert np.std(third - second) == pytest.approx(40, rel=0.2)
    assert not np.isin(third, trees.subtrees.paths).any()


def test_ranking_stratifies_the_root_and_leaves_each_child_a_fair_draw():
    model, rng = model_of(aircond, branching=1, look_ahead=31), np.random.default_rng(0)
    sample = draw(model, rng, 96, LHS)
    demands = model._grow_trees(sample, looks_ahead=False).subtrees.paths[:, 0]
    assert stats.kstest(demands, stats.norm(200, 40).cdf).pvalue > 0.01
    # Among eight normal numbers, the rank explains about four fifths of the variance.
    assert np.corrcoef(demands, sample[:, 0])[0, 1] > 0.75


@pytest.mark.long
def test_a_rule_on_workers(tmp_path):
    def rule(stage, observed, decided):
        assert list(observed) == [f"rhs of MaterialBalance[{t}]" for t in range(2, stage + 1)]
        return {f"stage_model_{stage}.RegularProd": 200}

    first = {"stage_model_1.RegularProd": 20, "stage_model_1.OvertimeProd": 0}
    options = {"candidate": first, "n": 4, "r": 2, "branching": 2, "policy": rule, "quiet": True}
    result = jackgap.assess(aircond, **options, workers=1, out=tmp_path)
    assert result.digest == jackgap.assess(aircond, **options, workers=0, out=tmp_path).digest
    assert result.candidate["stage_model_1.Inventory"] == pytest.approx(20)


def test_scenarios_that_count_from_one(tmp_path):
    options = {"n": 4, "branching": 3, "model_args": "--stages 4"}
    usual = jackgap.solve(walk(tmp_path), **options).value
    assert (
        jackgap.solve(walk(tmp_path, "int(sname[4:])", "(int(sname[4:]) - 1)"), **options).value
        == usual
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[seed, t,", "[t,", "the same tree for 128 seeds"),
        ("[seed, t, *path[: t + 1]]", "", "two different scenarios"),
        ("counts), counts)]", "counts), counts, order='F')]", "order of their tree"),
        (
            "    return m",
            "    m._mpisppy_probability = 0.1 + path[-1]\n    return m",
            "equally likely",
        ),
        ("[m.bet[t], m.order[t]]", "[m.bet[t], m.order[t]][: 1 + path[-1]]", "in one scenario"),
        ("    name = ", "    m.order[1].setlb(steps[-1])\n    name = ", "not yet known in stage 2"),
        (
            "    m, later",
            "    steps[0] = path[0] - (counts[0] - 1) / 2\n    m, later",
            "no independent draws",
        ),
        ("sample_tree_scen_creator", "helper", "no `sample_tree_scen_creator`.*--scenarios N"),
    ],
)
def test_a_module_that_breaks_the_protocol_is_refused(tmp_path, old, new, message):
    with pytest.raises(jackgap.InputError, match=message):
        model_of(walk(tmp_path, old, new), model_args="--stages 4")


def test_a_finite_tree_must_be_whole(tmp_path):
    twice = walk(
        tmp_path, '"_".join(["ROOT", *map(str, path[:t])])', 'f"{t}_{path[t - 1]}" if t else "ROOT"'
    )
    with pytest.raises(jackgap.InputError, match="two parents"):
        model_of(twice, model_args="--stages 4", scenarios=8)
    with pytest.raises(jackgap.InputError, match="branching factors make 6"):
        model_of(aircond, model_args="--branching-factors 3 2", scenarios=10)
    with pytest.raises(jackgap.InputError, match="needs its branching factors"):
        model_of(aircond, branching=3, scenarios=9)
