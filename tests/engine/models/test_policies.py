"""Policies: they see only the past, their gaps are those of theory, and their bounds cover."""

from dataclasses import replace

import numpy as np
import pytest

import jackgap
from jackgap.errors import NoRecourseError
from jackgap.models.multistage import model as multistage
from jackgap.models.multistage.policy import hindsight_values, policy_values
from support import EXAMPLES, model_of, run_json
from tree_problems import guess, order_gap, orders

SEASONS = EXAMPLES / "seasons"
HERE = {"workers": 0, "quiet": True}


@pytest.fixture
def counted_clock(monkeypatch):
    """Replace `time.perf_counter` with a count that solving advances, whatever the machine's load.

    Every solve and evaluation begins by merging its sample, so that is where it is charged.
    """
    seconds, merge = 0.0, multistage.merge_duplicates

    def charged(sample):
        nonlocal seconds
        seconds += 5e-3 + 1e-5 * len(sample)
        return merge(sample)

    monkeypatch.setattr(multistage, "merge_duplicates", charged)
    monkeypatch.setattr("time.perf_counter", lambda: seconds)


def test_the_bound_covers_where_fixing_the_first_stage_does_not(tmp_path):
    options = {"candidate": {"PLAY": 1}, "n": 8, "r": 30, "branching": 2, **HERE}
    assert jackgap.study(guess(tmp_path), **options, true_gap=1, runs=10).quoted.coverage == 1
    model, x = model_of(tmp_path, branching=2), np.ones(1)
    sample = model.sample(np.random.default_rng(0), 4000)
    values = model.evaluate(x, sample)
    assert abs(values.mean() - 1) < 4 * values.std() / 4000**0.5 < 0.5
    shortcut = hindsight_values(model._grow_trees(sample, looks_ahead=False), x).mean()
    assert shortcut - model.solve(sample).value < 1e-6


@pytest.mark.long
def test_the_counterexample_on_the_trees_that_it_was_stated_for(tmp_path):
    options = {"candidate": {"PLAY": 1}, "n": 8, "r": 30, "branching": 8, "quiet": True}
    assert jackgap.study(guess(tmp_path), **options, true_gap=1, runs=300).quoted.coverage >= 0.92


@pytest.mark.parametrize("stage", [2, 3])
def test_no_decision_depends_on_a_later_outcome(stage):
    """The assessed outcomes from one stage on are replaced, and the decisions before it stay."""
    model = model_of(SEASONS, branching=2, look_ahead=3)
    sample = model.sample(np.random.default_rng(1), 12)

    def decisions(change):
        trees, seen = model._grow_trees(sample, looks_ahead=True), {2: [], 3: [], 4: []}
        paths = trees.subtrees.paths + change * (trees.stages.revealed >= stage)
        trees = trees._replace(subtrees=replace(trees.subtrees, paths=paths))
        values = policy_values(trees, np.array([20.0]), lambda t, _, x: seen[t].append(x))
        return seen[stage + 1], values

    (before, values), (after, others) = decisions(0), decisions(40)
    assert before == after and f"MAKE{stage}" in before[0] and (others > values).all()


def test_a_rule_is_shown_the_past_and_no_more():
    calls = []

    def rule(stage, observed, decided):
        calls.append((stage, tuple(observed), tuple(decided)))

    model = model_of(SEASONS, branching=2, policy=rule)
    model.evaluate(np.array([20.0]), model.sample(np.random.default_rng(0), 3))
    demands = ("rhs of SPRING", "rhs of SUMMER", "rhs of AUTUMN")
    names = ("STOCK", *(f"{name}{t}" for t in (2, 3) for name in ("MAKE", "RUSH", "KEEP")))
    assert calls == sorted(calls)
    assert set(calls) == {(t, demands[: t - 1], names[: 3 * t - 5]) for t in (2, 3, 4)}


@pytest.mark.parametrize(("stages", "look_ahead"), [(3, 1), (3, 4), (5, 2)])
def test_the_look_ahead_loses_what_theory_says(tmp_path, stages, look_ahead):
    model = model_of(orders(tmp_path, stages), branching=2, look_ahead=look_ahead)
    sample, x = model.sample(np.random.default_rng(0), 2000), np.array([5.0])
    best = model_of(
        tmp_path, branching=2, policy=lambda t, *_: {f"ORDER{t}": 20 / 3} if t < stages else {}
    )
    losses = model.evaluate(x, sample) - best.evaluate(np.array([20 / 3]), sample)
    error = losses.std() / 2000**0.5
    assert abs(losses.mean() - order_gap(5, stages, look_ahead)) < 4 * error < 0.5


def always_seven(stage, observed, decided):
    return {"ORDER2": 7} if stage == 2 else None


def test_a_study_takes_the_gap_of_the_policy(tmp_path):
    """The demand is 0 or 10. The best order is 10, at a cost of 10, and 0 costs 15."""
    options = {"candidate": {"ORDER1": 10}, "n": 4, "r": 2, "runs": 2, **HERE}
    folder = orders(tmp_path, 3, {0: 0.5, 10: 0.5})
    assert jackgap.study(folder, **options).true_gap == 0
    assert jackgap.study(folder, **options, policy=always_seven).true_gap == pytest.approx(1.5)
    blind = jackgap.study(folder, **options, look_ahead=1)
    assert abs(blind.true_gap - 2.5) < 4 * blind.true_gap_se < 0.2
    assert "true gap is a policy's" in repr(blind) and "reference sample" in repr(blind)
    options["candidate"] = {"ORDER1": 0}
    with pytest.raises(jackgap.InputError, match="alone loses 5"):
        jackgap.study(folder, **options, true_gap=4)


def test_the_reference_of_a_tree_that_cannot_be_enumerated(tmp_path):
    options = {"candidate": {"ORDER1": 3}, "n": 4, "r": 2, "runs": 2, "branching": 2, **HERE}
    result = jackgap.study(orders(tmp_path, 3), **options, reference_size=120)
    assert abs(result.true_gap - order_gap(3, 3, 2)) < 4 * result.true_gap_se < 2
    assert "overstated" in repr(result)


def test_an_infeasible_node_stops_the_job_and_is_named(tmp_path):
    core = orders(tmp_path, 3, {2: 0.5, 9: 0.5}) / "problem.cor"
    core.write_text(core.read_text().replace("ENDATA", "BOUNDS\n UP B SHORT3 0\nENDATA"))
    options = {"candidate": {"ORDER1": 5}, "branching": 2, "r": 4, **HERE}
    path = r"stage 3 of this path: in stage 2, rhs of MET2 = \d; in stage 3, rhs of MET3 = 9\."
    with pytest.raises(NoRecourseError, match=rf"(?s){path}.*--look-ahead.*jackgap replay"):
        jackgap.assess(tmp_path, **options, look_ahead=1)
    with pytest.raises(NoRecourseError, match=r"stage 2 of this path.*Your rule"):
        jackgap.assess(tmp_path, **options, policy=always_seven)
    assert jackgap.assess(tmp_path, **options).true_gap == pytest.approx(2)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"MAKE3": 1}, "decides 'MAKE3' at stage 2.*Did you mean 'MAKE2'"),
        ({"MAKE2": 51}, "past its bound of 50, at stage 2 of this path"),
        ({"MAKE2": float("nan")}, "Give a number"),
        ([1, 2], "returned a list"),
    ],
)
def test_a_rule_that_answers_wrongly(answer, message):
    with pytest.raises(jackgap.InputError, match=message):
        jackgap.assess(SEASONS, policy=lambda *_: answer, **HERE)


def test_workers_the_store_and_replay_serve_a_policy(tmp_path):
    options = {"candidate": {"STOCK": 10}, "n": 8, "r": 4, "branching": "3,2", "quiet": True}
    plain = jackgap.assess(SEASONS, **options, workers=0, out=tmp_path / "plain")
    assert jackgap.replay(tmp_path / "plain", replication=3).difference == 0
    assert "look-ahead 3,2" in repr(jackgap.load(tmp_path / "plain"))
    with pytest.raises(jackgap.InputError, match="other inputs"):
        jackgap.assess(SEASONS, **options, look_ahead=4, out=tmp_path / "plain")
    options["policy"] = lambda stage, *_: {f"MAKE{stage}": 50}
    ruled = jackgap.assess(SEASONS, **options, workers=2, out=tmp_path / "ruled")
    assert ruled.digest == jackgap.assess(SEASONS, **options, workers=0).digest != plain.digest
    assert "follows your rule" in repr(ruled)
    options["policy"] = lambda stage, *_: {f"MAKE{stage}": 40}
    with pytest.raises(jackgap.InputError, match="other inputs"):
        jackgap.assess(SEASONS, **options, out=tmp_path / "ruled")


@pytest.mark.usefixtures("counted_clock")
def test_certify_is_exact_only_about_the_first_stage(tmp_path):
    folder, options = orders(tmp_path, 3, {0: 0.5, 10: 0.5}), {"candidate": {"ORDER1": 4}, **HERE}
    result = jackgap.certify(folder, **options)
    assert result.exact and result.upper == pytest.approx(3) and "first-stage" in result.notes[2]
    blind = jackgap.certify(folder, **options, look_ahead=1, time=1, confidence=0.9999)
    assert not blind.exact and blind.upper >= 3 + 2.5
    ruled = jackgap.certify(folder, **options, policy=always_seven, time=1, confidence=0.9999)
    assert not ruled.exact and ruled.lower <= 3 and ruled.upper + 1e-9 >= 4.5 and not ruled.repeat


@pytest.mark.long
def test_certify_chooses_a_shape_that_its_command_repeats(tmp_path):
    options = {"candidate": {"ORDER1": 2}, "time": 2, "confidence": 0.9999, **HERE}
    result = jackgap.certify(orders(tmp_path, 4), **options)
    assert (
        result.lower <= 0.15 * (2 - 20 / 3) ** 2 <= result.upper and "--branching" in result.repeat
    )
    again = run_json(*result.repeat[1:], "--workers", 0)
    assert again["digest"] == result.run.digest
    assert again["inputs"]["look_ahead"] == result.inputs["look_ahead"]


def test_certify_leaves_no_stage_of_a_small_deep_tree_foreseen(tmp_path):
    rare = model_of(orders(tmp_path, 10, {0: 0.97, 100: 0.03}))
    assert (
        rare.for_sample_size(4).shape.branching == (2,) * 8
        and not rare.for_sample_size(4).tree_notes
    )
    assert model_of(orders(tmp_path, 10)).for_sample_size(4).shape.branching == (2,) * 8
    assert "foresee stages 7, 8, 9, 10" in model_of(tmp_path).tree_notes[0]


def test_a_later_decision_in_a_candidate_is_set_aside_aloud():
    result = jackgap.assess(SEASONS, candidate="STOCK=35,MAKE2=3000", n=4, r=2, **HERE)
    assert "set aside MAKE2" in result.warnings[0]


def test_a_sure_gain_in_a_small_subtree_is_explained(tmp_path):
    core = guess(tmp_path) / "problem.cor"
    core.write_text(core.read_text().replace(" L UP\n G DOWN", " N UP\n N DOWN"))
    with pytest.raises(jackgap.SolveError, match=r"stage 2.*sure gain.*--look-ahead"):
        jackgap.assess(tmp_path, candidate={"PLAY": 1}, **HERE)


@pytest.mark.long
@pytest.mark.usefixtures("counted_clock")
def test_the_loss_of_a_poor_rule_passes_neither_for_bias_nor_for_a_want_of_time(
    tmp_path, monkeypatch
):
    folder = orders(tmp_path, 3, {0: 0.5, 10: 0.5})
    options = {"policy": always_seven, **HERE}
    assert "Most of" not in repr(jackgap.assess(folder, candidate={"ORDER1": 10}, r=10, **options))
    assert jackgap.certify(folder, time=1, **options).forecast.upper > 1.4
