"""Evaluate a non-anticipative policy on sampled trees, one stage at a time.

By default it is a look-ahead policy: a node's decision solves a fresh tree that was drawn for that
purpose. A user's decision rule may fix some of the decisions. Until the last stage, the assessed
trees give nothing but their nodes' past.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, by_name
from jackgap.errors import InputError, JackgapError, NoRecourseError, SolveError, suggestion
from jackgap.models.highs import Status
from jackgap.models.interface import DecisionRule
from jackgap.models.linear.trees import ScenarioTrees
from jackgap.models.multistage.stages import StagedProgram
from jackgap.models.multistage.tree_solver import (
    RootSolutions,
    UnsolvedSubtreeError,
    no_tree_optimum,
    solve_trees,
)
from jackgap.models.user_errors import explained
from jackgap.precision import ROUNDING_ERROR


class SampledTrees(NamedTuple):
    """The trees that are drawn for one sample, in the units of ``stages``."""

    stages: StagedProgram
    #: The root's subtrees.
    subtrees: ScenarioTrees
    #: Returns a look-ahead tree for each of their nodes at a stage. Ask for the stages in order.
    ahead: Callable[[int], ScenarioTrees]

    def first_stage(self, x: Floats) -> Floats:
        """Return a first-stage decision as the past of each subtree."""
        return np.tile(x / self.stages.program.units.columns[: len(x)], (len(self.subtrees), 1))


def policy_values(sampled: SampledTrees, x: Floats, rule: DecisionRule | None) -> Floats:
    """Return each subtree's expected objective under the policy that begins with ``x``."""
    stages, subtrees, past = sampled.stages, sampled.subtrees, sampled.first_stage(x)
    for stage in range(1, stages.count):
        is_last = stage == stages.count - 1
        trees = subtrees.leaves_as_trees(stage) if is_last else sampled.ahead(stage)
        fixed = np.hstack([past, _apply_rule(rule, stages, trees, past)]) if rule else past
        solutions = _solve_or_explain(stages, trees, fixed, "the policy", _advice(stage, rule))
        if not is_last:
            parents = subtrees.ancestors(stage)[subtrees.first_leaves(stage + 1)]
            past = np.hstack([past, solutions.decisions])[parents]
    return subtrees.means(solutions.values) * stages.program.units.objective


def hindsight_values(trees: SampledTrees, x: Floats) -> Floats:
    """Return each subtree's optimal value, given the first-stage decision ``x``.

    The later decisions are fitted to the subtree itself. That is no policy, and is optimistic.
    """
    advice = "Its gap is infinite: change it, or let the model pay for a shortfall."
    fixed = trees.first_stage(x)
    solutions = _solve_or_explain(trees.stages, trees.subtrees, fixed, "the candidate", advice)
    return solutions.values * trees.stages.program.units.objective


def _advice(stage: int, rule: DecisionRule | None) -> str:
    """Say what to do about a node at this stage that has no feasible decision."""
    if rule:
        return "Your rule's decisions, there or earlier, leave none."
    if stage == 1:
        return "The candidate's gap is infinite: change it, or let the model pay for a shortfall."
    return (
        "An earlier look-ahead may have missed these outcomes. Give --look-ahead room for all of "
        "them, or let the model pay for a shortfall."
    )


def _solve_or_explain(
    stages: StagedProgram, trees: ScenarioTrees, fixed: Floats, who: str, advice: str
) -> RootSolutions:
    """Solve the trees, or raise an error that names the node at fault."""
    has_future = trees.root_stage < stages.count - 1
    try:
        return solve_trees(stages, trees, fixed, break_ties=has_future)
    except UnsolvedSubtreeError as error:
        place = stages.describe_node(trees.paths[trees.tree_starts[error.tree]], trees.root_stage)
        if error.status not in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
            raise SolveError(f"at {place}. {no_tree_optimum(error.status)}") from None
        decision = "decision that suits what may follow" if has_future else "decision"
        raise NoRecourseError(f"{who} has no feasible {decision} at {place}. {advice}") from None


def _apply_rule(
    rule: DecisionRule, stages: StagedProgram, trees: ScenarioTrees, past: Floats
) -> Floats:
    """Return what the user's rule decides at each root, with NaN for what it leaves open."""
    p, stage, block = stages.program, trees.root_stage, stages.blocks[trees.root_stage]
    shown = stages.revealed if stages.shown is None else stages.shown
    known, earlier = np.flatnonzero(shown <= stage), stages.column_order[: past.shape[1]]
    observed, decisions = [p.random_names[k] for k in known], [p.column_names[k] for k in earlier]
    places = {name: place for place, name in enumerate(block.column_names)}
    paths, units = trees.paths[trees.tree_starts[:-1]], block.column_units
    chosen = np.full((len(trees), len(places)), np.nan)
    seen = zip((paths * p.units.scenario)[:, known], past * p.units.columns[earlier], strict=True)
    for row, (outcomes, before) in zip(chosen, seen, strict=True):
        with explained(JackgapError, "the policy"):
            answer = rule(stage + 1, by_name(observed, outcomes), by_name(decisions, before))
        for name, value in _check_answer(answer, stage, places).items():
            row[places[name]] = value
    lower, upper = block.lower.realise(paths) * units, block.upper.realise(paths) * units
    inside = chosen.clip(lower, upper)
    is_outside = abs(inside - chosen) > ROUNDING_ERROR * np.maximum(1, abs(chosen))
    for node, k in np.argwhere(is_outside)[:1]:
        raise NoRecourseError(
            f"the policy gives {list(places)[k]!r} the value {chosen[node, k]:g}, past its bound "
            f"of {inside[node, k]:g}, at {stages.describe_node(paths[node], stage)}."
        )
    return np.asarray(inside / units)


def _check_answer(answer: Any, stage: int, places: Mapping[str, int]) -> Mapping[str, float]:
    """Return a rule's answer as a dictionary, or refuse it."""
    if not (answer is None or hasattr(answer, "items")):
        raise InputError(
            f"the policy returned a {type(answer).__name__}. Return a dictionary from the names "
            "of some of the stage's variables to their values."
        )
    for name, value in (decisions := {} if answer is None else dict(answer.items())).items():
        if name not in places:
            raise InputError(
                f"the policy decides {name!r} at stage {stage + 1}, which has no such variable. "
                f"{suggestion(str(name), places)}"
            )
        if not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise InputError(f"the policy gives {name!r} the value {value!r}. Give a number.")
    return decisions
