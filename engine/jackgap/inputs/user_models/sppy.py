"""Build a model from an mpi-sppy module, of two stages or more.

A module is either a generator, whose scenario numbers seed independent draws, or a finite list of
scenarios. The protocol does not say which, so that is inferred from scenarios with large numbers.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, JackgapError, counted
from jackgap.inputs.choices import ModelChoices
from jackgap.inputs.programs import (
    multistage_model,
    rounding_warnings,
    tree_options,
    two_stage_model,
)
from jackgap.inputs.user_models.checks import wrap_and_check
from jackgap.models.enumeration import Enumeration
from jackgap.models.interface import StochasticProgram
from jackgap.models.linear.randomness import Discrete
from jackgap.models.multistage.process import in_tree_order
from jackgap.models.scenarios.adapters import check_against_tool, matrices_of
from jackgap.models.scenarios.finite_list import is_distribution
from jackgap.models.scenarios.matrices import Matrices
from jackgap.models.scenarios.model import LOCK
from jackgap.models.scenarios.program import build_program
from jackgap.models.scenarios.sppy_module import (
    FIRST_NUMBER,
    ScenarioCreator,
    SppyTwoStage,
    VariableStages,
    draw_numbers,
    nodes_of,
    probability_of,
    shared_variables,
)
from jackgap.models.scenarios.table import ScenarioTable
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained

#: How many small and how many large scenario numbers are tried.
PROBES = 12
#: How many large numbers are tried if the first ones all give the same scenario.
MAX_PROBES = 500
#: The growth of the data from small to large numbers that shows a formula run past its range.
MAX_GROWTH = 1000


def module_model(
    creator: ScenarioCreator,
    count: int | None,
    choices: ModelChoices,
    label: str,
    texts: Sequence[bytes],
) -> StochasticProgram:
    """Build a module's model as a finite list, a two-stage generator or a generator of trees."""
    with explained(InputError, label), LOCK:
        first, scenarios = creator.named(creator.names(1)[0]), choices.program.scenarios
        decisions, others = shared_variables(first)
        if len(nodes_of(first)) > 1:
            tree = _tree_model(creator, first, count, choices, label, texts)
            return check_conversion(first, tree)
        evidence = None if scenarios else _evidence_of_list(creator, [*decisions, *others])
        if evidence and not count:
            raise InputError(
                f"{label} is a finite list of scenarios, and no generator: {evidence}. Give their "
                "number with --scenarios N."
            )
        if size := scenarios or (evidence and count):
            return check_conversion(first, _list_model(creator, first, int(size), choices, label))
    generator = SppyTwoStage(creator, [*decisions, *others], choices.program.model_args or "")
    model = wrap_and_check(generator, choices, texts)
    model.optional_names, model.decision_families = others, ()
    instead = "--scenarios N takes only its first N."
    if count:
        instead = f"For its first {count} alone, give --scenarios {count}."
    population = f"all that it makes from the numbers {FIRST_NUMBER:,} to 2^31. {instead}"
    return _describe_generator(model, label, population)


def _describe_generator(model: StochasticProgram, label: str, population: str) -> StochasticProgram:
    """Replace the first sentence of a model's description with what its population is."""
    sense = "maximised" if model.maximise else "minimised"
    sentence = f"{label} is an mpi-sppy generator, {sense}. The population is {population}"
    model.description = [sentence, *model.description[1:]]
    return model


def check_conversion(scenario: Any, model: StochasticProgram) -> StochasticProgram:
    """Check the matrices read from a scenario against its modelling tool, and add any warnings."""
    model.warnings = [*check_against_tool(scenario), *model.warnings]
    return model


def _tree_model(
    creator: ScenarioCreator,
    first: Any,
    count: int | None,
    choices: ModelChoices,
    label: str,
    texts: Sequence[bytes],
) -> StochasticProgram:
    """Build a multistage module's model: a finite tree, or a generator of sampled trees."""
    from jackgap.models.scenarios.sppy_trees import SppyMultistage

    if size := choices.program.scenarios or (not creator.sample_tree and count):
        return _list_model(creator, first, int(size), choices, label)
    instead = f"For its own finite tree, give --scenarios {count or 'N'}."
    if not creator.sample_tree:
        raise InputError(f"{label} has no `sample_tree_scen_creator` to draw trees with. {instead}")
    stages, given = len(nodes_of(first)) + 1, choices.program.model_args or ""
    try:
        model = SppyMultistage(creator, stages, tree_options(choices), given)
    except NotImplementedError:
        raise InputError(
            f"the `sample_tree_scen_creator` of {label} is a stub. {instead}"
        ) from None
    model.user_source = [*texts, given]
    population = f"all trees that its `sample_tree_scen_creator` draws. {instead}"
    return _describe_generator(model, label, population)


def _evidence_of_list(creator: ScenarioCreator, decisions: list[str]) -> str | None:
    """Return a reason to think that the module is a finite list, or None for a generator."""
    far = draw_numbers(stream(0, Purpose.CHECK), MAX_PROBES).astype(int).tolist()
    probabilities: list[float | None] = []

    def build(name: str) -> Matrices:
        probabilities.append(probability_of(model := creator.named(name)))
        return matrices_of(model)

    for count in (PROBES, MAX_PROBES):
        numbers = [*range(1, PROBES + 1), *far[:count], 1]
        probabilities.clear()
        try:
            names = list(map(creator.name_of, numbers))
            values = ScenarioTable((build(name) for name in names), decisions).values
        except JackgapError:
            raise
        except Exception as error:
            number = numbers[len(probabilities)]
            return f"scenario number {number} fails with {type(error).__name__}: {error}"
        if (values[0] != values[-1]).any():
            raise InputError(
                "one name gives two different scenarios, so no replication could be repeated. Seed "
                "the module's generator from the number in the name."
            )
        if len(set(probabilities)) > 1:
            return "their probabilities differ"
        if (values[PROBES:-1] != values[PROBES]).any():
            return _pattern_in_data(values[:PROBES], values[PROBES:-1], np.array(far[:count]))
    return f"{MAX_PROBES} far numbers all give the same scenario"


def _pattern_in_data(near: Floats, far: Floats, numbers: np.ndarray) -> str | None:
    """Describe how the data cycle or grow with the scenario's number, if they do.

    A generator with few outcomes repeats itself too, but by no rule.
    """
    for period in range(2, PROBES + 1):
        is_cyclic = (near[period:] == near[:-period]).all() and (near != near[0]).any()
        if is_cyclic and (far == near[(numbers - 1) % period]).all():
            return f"they repeat after {period}"
    near_sizes, far_sizes = (np.where(np.isfinite(data), np.abs(data), 0) for data in (near, far))
    largest = near_sizes.max(axis=0)
    if (far_sizes.min(axis=0) > MAX_GROWTH * largest).any(where=largest > 0):
        return "their data grow with their numbers"
    return None


def _read_list(
    creator: ScenarioCreator, names: Sequence[str], shared: list[str], staging: VariableStages
) -> tuple[ScenarioTable, Floats, list[list[str]]]:
    """Build each scenario once, and return their data, probabilities and paths of tree nodes.

    The probabilities are equal if the module states none. With two stages there are no paths.
    """
    stated: list[float | None] = []
    paths, parents = list[list[str]](), dict[str, str]()

    def build(name: str) -> Matrices:
        """Build a scenario, and record its probability and its path through the tree."""
        stated.append(probability_of(model := creator.named(name)))
        if staging.count > 2:
            staging.check(model)
            paths.append([node.name for node in nodes_of(model)])
            for parent, node in pairwise(paths[-1]):
                if parents.setdefault(node, parent) != parent:
                    raise InputError(
                        f"the node {node!r} has two parents, {parents[node]!r} and {parent!r}. "
                        "Give each node a name of its own."
                    )
        return matrices_of(model)

    table = ScenarioTable((build(name) for name in names), shared)
    if np.isnan(probabilities := np.array(stated, dtype=float)).all():
        probabilities[:] = 1 / len(names)
    return table, probabilities, paths


def _list_model(
    creator: ScenarioCreator, first: Any, count: int, choices: ModelChoices, label: str
) -> StochasticProgram:
    """Build the model of a module's first ``count`` scenarios."""
    names = creator.names(count)
    population = f"its first {counted(count, 'scenario')}, {names[0]} to {names[-1]}"
    fix = "Give --scenarios the length of the whole list."
    return named_scenarios_model(creator, first, names, choices, (label, population, fix))


def named_scenarios_model(
    creator: ScenarioCreator,
    first: Any,
    names: Sequence[str],
    choices: ModelChoices,
    words: tuple[str, str, str],
) -> StochasticProgram:
    """Build the model of the scenarios with these names. Workers need neither module nor Pyomo.

    The ``words`` name the source and its scenarios, and say how to mend their probabilities.
    """
    (decisions, others), staging = shared_variables(first), VariableStages(first)
    (label, population, fix), count = words, len(names)
    table, probabilities, paths = _read_list(creator, names, [*decisions, *others], staging)
    if not is_distribution(probabilities):
        raise InputError(
            f"{label}: the probabilities of {population}, sum to {probabilities.sum():.6g}, not to "
            f"1. {fix}"
        )
    weighed = "equally likely" if np.ptp(probabilities) == 0 else "with their own probabilities"
    origin = (
        f"{label} is read as a finite list, {'maximised' if table.maximise else 'minimised'}. The "
        f"population is {population}, {weighed}."
    )
    shares = probabilities / probabilities.sum()
    stack = build_program(table, shares, origin)
    program = replace(stack.program, warnings=rounding_warnings(probabilities))
    if paths:
        nodes = np.unique(paths, return_inverse=True)[1].reshape(count, -1).T
        tree, parts = in_tree_order(Discrete(stack.scenarios, shares), nodes)
        program, columns = replace(program, sources=[tree]), staging.of(program.column_names)
        model = multistage_model(program, columns, [parts], choices)
    else:
        listed = Enumeration.named(stack.scenarios, shares, names)
        model = two_stage_model(replace(program, listed=listed), choices)
    model.optional_names = others
    return model
