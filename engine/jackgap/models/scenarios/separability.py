"""Prove that an extensive form is the mean of its scenarios' own models, or say why it is not.

Each scenario is also built alone. The extensive form must hold the first stage once and exactly
their blocks, with each block's costs divided by the number of scenarios.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jackgap.errors import InputError
from jackgap.models.scenarios.colours import Colours, Graph, colour
from jackgap.models.scenarios.decision_names import MatchedDecisions
from jackgap.models.scenarios.matrices import Matrices

#: The error that is allowed in a mean of costs, relative to the largest of them.
MEAN_ROUNDING = 1e-9
EQUAL_WEIGHTS = (
    "Weigh each scenario by 1 / n, where n is the length of the sample that the builder gets. If a "
    "probability is left in the objective, take it out: the sampler, or the `probabilities` of "
    "`from_scenarios`, already accounts for it."
)
OWN_DATA = (
    "Build each scenario's part from its own data, without another's variables, and put a fixed "
    "number in place of the sample's size, mean or maximum."
)


def prove_mean(
    whole: Matrices, alone: Sequence[Matrices], decisions: MatchedDecisions
) -> list[Colours]:
    """Refuse an extensive form that is not the mean of the scenarios that were built ``alone``.

    Returns its colours, and then those of each scenario.
    """
    positions, n = {name: k for k, name in enumerate(decisions.names)}, len(alone)
    for name in (c for c in whole.columns if c not in positions):
        if decisions.pattern and re.fullmatch(decisions.pattern, name):
            raise InputError(
                f"{name!r} is one of the decisions by its name, but is not in the model of a "
                "single scenario. Declare each decision once, with no index for the scenario, and "
                "drop the constraints that make its copies equal."
            )
    if any(bool(each.maximise) != bool(whole.maximise) for each in alone):
        raise InputError("one sample's model is maximised, and another's minimised.")
    graphs = [Graph.of(whole, positions).times(n), *(Graph.of(each, positions) for each in alone)]
    colours = colour(graphs)
    if not _agree(graphs, colours):
        raise InputError(_cause(graphs))
    _check_first_stage_costs(graphs, decisions.names)
    return colours


def _agree(graphs: Sequence[Graph], colours: Sequence[Colours]) -> bool:
    """Whether the first program has the blocks of all the others, and their first stage."""
    pairs = list(zip(graphs, colours, strict=True))
    later = [np.append(c.columns[g.is_recourse], c.rows[g.is_later_row]) for g, c in pairs]
    first = [np.append(c.columns[g.decision >= 0], c.rows[~g.is_later_row]) for g, c in pairs]
    if not np.array_equal(np.sort(later[0]), np.sort(np.concatenate(later[1:]))):
        return False
    # A row of the first stage may be repeated for each scenario, which changes nothing.
    return np.array_equal(np.unique(first[0]), np.unique(np.concatenate(first[1:])))


def _check_first_stage_costs(graphs: Sequence[Graph], names: Sequence[str]) -> None:
    """Refuse a decision's cost, or the objective's constant, that is not the scenarios' mean."""
    n, costs = len(graphs) - 1, np.zeros((len(graphs), len(names) + 1))
    for row, graph in zip(costs, graphs, strict=True):
        row[graph.decision[graph.decision >= 0]] = graph.cost[graph.decision >= 0]
        row[-1] = graph.source.constant
    costs[0, :-1] /= n
    mean, size = costs[1:].mean(axis=0), np.abs(costs).max(axis=0)
    for k in np.flatnonzero(np.abs(costs[0] - mean) > MEAN_ROUNDING * size)[:1]:
        what = f"the cost of {names[k]!r}" if k < len(names) else "its constant"
        raise InputError(
            f"the objective is not a mean over the scenarios: {what} is {costs[0, k]:.6g} with "
            f"{n} scenarios, and {mean[k]:.6g} on average with each alone. {EQUAL_WEIGHTS}"
        )


def _cause(graphs: Sequence[Graph]) -> str:
    """Name the variable, the constraint or the cost that keeps a model from being a mean."""
    whole, n = graphs[0], len(graphs) - 1
    free = [graph.times(0) for graph in graphs]
    if _agree(free, shapes := colour(free)):
        return _wrong_weight(graphs, shapes)
    own = colour(free, refines=False)
    is_odd = _unmatched([c.columns for c in own])
    is_odd_row = _unmatched([c.rows for c in own])
    counts = [int(graph.is_recourse.sum()) for graph in graphs]
    if counts[0] < sum(counts[1:]):
        families = _odd_families(graphs, lambda g: (g.source.columns, g.is_recourse))
        name = _busiest(whole.source.columns, whole.columns, whole.is_recourse, families)
        return (
            f"the scenarios share the variable {name!r}, which is not one of the decisions. If it "
            "is chosen before the scenario is known, as a CVaR's threshold is, add it to the "
            "decisions; a candidate may leave it out. If it only adds up the scenarios' costs, "
            "write that sum in the objective itself."
        )
    counts = [int(graph.is_later_row.sum()) for graph in graphs]
    if counts[0] != sum(counts[1:]):
        families = _odd_families(graphs, lambda g: (g.source.rows, g.is_later_row))
        name = _busiest(whole.source.rows, whole.rows, whole.is_later_row, families, is_odd_row)
        return (
            f"the constraint {name!r} ties scenarios together, as a limit on a mean, a chance "
            "constraint or a shared budget does. The problem is then no expectation, and no bound "
            "holds. Let it hold in each scenario, or move it into the objective at a price."
        )
    everywhere = np.ones(len(whole.row_lower), dtype=bool)
    if is_odd.any():
        what = f"the bounds of {whole.source.columns[int(is_odd.argmax())]!r} depend"
    elif name := _odd_first_stage_row(graphs, own):
        what = f"the constraint {name!r} depends"
    else:
        is_moved = _unmatched([c.rows for c in shapes])
        name = _busiest(whole.source.rows, whole.rows, everywhere, is_odd_row, is_moved)
        what = f"the constraint {name!r} depends"
    return (
        f"{what} on more than one scenario: with {n} of them it is not what it is with each alone. "
        f"{OWN_DATA}"
    )


def _odd_first_stage_row(graphs: Sequence[Graph], colours: Sequence[Colours]) -> str:
    """Name a row on the decisions alone that some scenario has, and the extensive form lacks."""
    for graph, own in zip(graphs[1:], colours[1:], strict=True):
        for k in np.flatnonzero(~graph.is_later_row & ~np.isin(own.rows, colours[0].rows)):
            return graph.source.rows[int(k)]
    return ""


def _wrong_weight(graphs: Sequence[Graph], shapes: Sequence[Colours]) -> str:
    """Name a variable whose cost is wrong, in programs that agree in all but their costs."""
    whole, n = graphs[0], len(graphs) - 1
    is_odd = _unmatched([c.columns for c in colour(graphs, refines=False)]) & whole.is_recourse
    k = int(np.argmax(is_odd if is_odd.any() else whole.is_recourse & (whole.cost != 0)))
    pairs = zip(graphs[1:], shapes[1:], strict=True)
    twins = np.concatenate([g.cost[c.columns == shapes[0].columns[k]] for g, c in pairs])
    cost = whole.cost[k] / n
    alone = twins[np.abs(twins - cost).argmin()]
    return (
        f"the objective is not a mean over the scenarios: {whole.source.columns[k]!r} costs "
        f"{alone:.6g} with its scenario alone, and {cost:.6g} among {n}, where a mean would give "
        f"{alone / n:.6g}. {EQUAL_WEIGHTS}"
    )


def _unmatched(colours: Sequence[Any]) -> Any:
    """Tell which colours of the first program are in none of the others."""
    return ~np.isin(colours[0], np.concatenate(colours[1:]))


def _odd_families(
    graphs: Sequence[Graph], parts: Callable[[Graph], tuple[Sequence[str], Any]]
) -> Any:
    """Tell which of the first program's names are in a family of another size than the others'."""
    stems = [[re.sub(r"[\[(].*[\])]|\d+", "", name) for name in parts(g)[0]] for g in graphs]
    excess = Counter[str]()
    for k, graph in enumerate(graphs):
        for stem, is_counted in zip(stems[k], parts(graph)[1].tolist(), strict=True):
            excess[stem] += is_counted * (-1 if k else 1)
    return np.array([excess[stem] != 0 for stem in stems[0]])


def _busiest(names: Sequence[str], places: Any, *masks: Any) -> str:
    """Return the name with the most entries, among those that meet as many masks as can be met."""
    keys = np.bincount(places, None, len(names)), *reversed(masks)
    return names[int(np.lexsort((-np.arange(len(names)), *keys))[-1])]
