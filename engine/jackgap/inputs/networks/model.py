"""Make the two-stage model of a stochastic network, or of a folder of weather years.

The capacities are the first stage, and the dispatch in each scenario is its recourse.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, counted, listed
from jackgap.inputs.choices import ModelChoices
from jackgap.inputs.networks.files import content_of, is_network_file, read_network, using_pypsa
from jackgap.inputs.networks.scenarios import BuiltScenario, ScenarioBuilder
from jackgap.inputs.programs import rounding_warnings, two_stage_model
from jackgap.models.interface import NetworkFacts, StochasticProgram
from jackgap.models.scenarios.finite_list import is_distribution
from jackgap.models.scenarios.matrices import Matrices
from jackgap.models.scenarios.program import program_of_list
from jackgap.models.scenarios.table import ScenarioTable
from jackgap.models.spreading import make_actors

ONE_SCENARIO = (
    "This network has no scenarios, so nothing in it is uncertain. For several weather years, "
    "name the folder that holds a network for each."
)


class NetworkScenarios(NamedTuple):
    """The scenarios of a model, once they are built."""

    names: list[str]
    probabilities: Floats
    built: list[BuiltScenario]
    #: The network into which a design is saved.
    source: Path | bytes
    #: The weight and the level of the CVaR in its risk preference, if it has one.
    risk: tuple[float, float] | None = None


def _build_all(builder: ScenarioBuilder, calls: Sequence[Any]) -> list[BuiltScenario]:
    actors = make_actors(builder, ("pypsa",))
    return list(actors.call(dict(enumerate(calls)), changes_state=False).values())


def _from_folder(folder: Path) -> NetworkScenarios:
    files = sorted(f for f in folder.iterdir() if f.suffix.lower() == ".nc" and f.name[0] != ".")
    for other in (file for file in files if not is_network_file(file)):
        raise InputError(
            f"{other} is no network that PyPSA has written, or it cannot be read. Each .nc file in "
            "the folder is taken for a weather year."
        )
    calls = [methodcaller("build_year", str(file), file.read_bytes()) for file in files]
    built, probabilities = _build_all(ScenarioBuilder(), calls), np.full(len(files), 1 / len(files))
    return NetworkScenarios([file.stem for file in files], probabilities, built, files[0].resolve())


def _from_network(given: Any) -> NetworkScenarios:
    is_file = isinstance(given, Path)
    with using_pypsa(place := str(given) if is_file else "the network") as pypsa:
        network = read_network(pypsa, given) if is_file else given
        content = given.read_bytes() if is_file else content_of(network)
    source = given.resolve() if is_file else content
    if not network.has_scenarios:
        name = given.stem if is_file else str(network.name)
        return NetworkScenarios(
            [name], np.ones(1), [ScenarioBuilder().build_year(place, content)], source
        )
    weights = network.scenario_weightings["weight"]
    if not is_distribution(probabilities := weights.to_numpy(float)):
        raise InputError(f"{place}: the scenarios' weights are no probabilities that sum to 1.")
    calls = [methodcaller("build_scenario", f"{place}, scenario {k}", k) for k in weights.index]
    built, risk = _build_all(ScenarioBuilder(content), calls), network.risk_preference
    stated = (float(risk["omega"]), float(risk["alpha"])) if risk else None
    return NetworkScenarios(list(map(str, weights.index)), probabilities, built, source, stated)


def _facts_of(scenarios: NetworkScenarios) -> NetworkFacts:
    """Say which capacities are decisions, and refuse scenarios that disagree on that."""
    first, *others = ([a for a in each.assets if a.is_extendable] for each in scenarios.built)
    for name, assets in zip(scenarios.names[1:], others, strict=True):
        if odd := sorted({a.name for a in first} ^ {a.name for a in assets}):
            raise InputError(
                f"{listed(odd, 5)} can be extended in only one of {scenarios.names[0]!r} and "
                f"{name!r}. One design must serve all, so each needs the same extendable assets."
            )
    if not first:
        raise InputError(
            "the network has no extendable asset, so there is nothing to decide. Set "
            "p_nom_extendable, or its like, on those whose capacity is to be planned."
        )
    fixed: dict[str, list[float]] = {}
    for asset in (a for each in scenarios.built for a in each.assets if not a.is_extendable):
        fixed.setdefault(asset.name, []).append(asset.installed)
    modules = {a.modules: (a.name, a.module_size) for a in first if a.module_size > 0}
    return NetworkFacts(scenarios.source, [a.name for a in first], fixed, modules)


def _with_mean_capital_costs(
    scenarios: Sequence[Matrices], probabilities: Floats, decisions: Sequence[str]
) -> list[Matrices]:
    """Give each decision its expected cost. PyPSA's CVaR is that of the operating cost alone."""
    places = [np.array([[*s.columns].index(name) for name in decisions]) for s in scenarios]
    costs = [np.array(scenario.cost, dtype=float) for scenario in scenarios]
    table = np.array([cost[at] for cost, at in zip(costs, places, strict=True)])
    mean = np.where(np.ptp(table, axis=0) > 0, probabilities @ table, table[0])
    for cost, at in zip(costs, places, strict=True):
        cost[at] = mean
    return [s._replace(cost=cost) for s, cost in zip(scenarios, costs, strict=True)]


def _describe(scenarios: NetworkScenarios, is_folder: bool) -> str:
    first, count = scenarios.built[0], len(scenarios.names)
    what = counted(count, "weather year" if is_folder else "scenario")
    names = [repr(name) if "," in name else name for name in scenarios.names]
    weighed = " They are equally likely." if is_folder and count > 1 else ""
    periods = f" in {counted(first.periods, 'investment period')}" * bool(first.periods)
    has_built = any(asset.is_extendable and asset.installed for asset in first.assets)
    constant = ", which is PyPSA's objective plus its objective_constant" * has_built
    return (
        f"A PyPSA network of {counted(first.snapshots, 'snapshot')}{periods}, with {what}: "
        f"{listed(names, 12)}.{weighed} The cost is that of capital and operation"
        f"{constant}."
    )


def network_model(given: Any, choices: ModelChoices) -> StochasticProgram:
    """Build the model of a network, of its file, or of a folder with one for each weather year."""
    is_folder = isinstance(given, Path) and given.is_dir()
    scenarios = _from_folder(given) if is_folder else _from_network(given)
    facts, probabilities = _facts_of(scenarios), scenarios.probabilities
    decisions, shares = [*facts.extendable, *facts.modules], probabilities / probabilities.sum()
    matrices = [each.matrices for each in scenarios.built]
    if scenarios.risk or choices.program.cvar_weight:
        matrices = _with_mean_capital_costs(matrices, shares, decisions)
    origin = _describe(scenarios, is_folder)
    program = program_of_list(ScenarioTable(matrices, decisions), shares, scenarios.names, origin)
    model = two_stage_model(replace(program, warnings=rounding_warnings(probabilities)), choices)
    model.description = [*model.description, *[ONE_SCENARIO] * (len(matrices) == 1)]
    model.network, model.stated_risk = facts, scenarios.risk
    return model
