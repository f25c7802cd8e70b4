"""A network's capacities by name: read them as a design, and write a design into a network."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import entry_name
from jackgap.errors import InputError, listed
from jackgap.inputs.networks.files import read_network, using_pypsa
from jackgap.models.interface import NetworkFacts
from jackgap.precision import REPAIRABLE_ERROR

#: The key of a network's `meta` which says that its optimal capacities are a saved design.
SAVED = "jackgap_design"


class Design(dict[str, float]):
    """The capacities of all the assets of a network, by the names of PyPSA's variables."""


class Asset(NamedTuple):
    """One component that has a capacity, with that capacity's name in the linopy model."""

    name: str
    is_extendable: bool
    installed: float
    optimal: float
    #: The name of its number of modules, and the size of one; 0 if it has none.
    modules: str
    module_size: float


def _tables(network: Any) -> Iterator[tuple[str, str, Any]]:
    """Yield each kind of component that has a capacity, that attribute, and its static table."""
    from pypsa.descriptors import nominal_attrs

    for kind, attribute in nominal_attrs.items():
        if not (table := network.components[kind].static).empty:
            yield kind, attribute, table


def _names(kind: str, attribute: str, table: Any) -> list[str]:
    """Return the name that PyPSA's model gives to the capacity in each row of a table."""
    return [entry_name(f"{kind}-{attribute}", [name]) for name in table.index.get_level_values(-1)]


def assets_of(network: Any) -> Iterator[Asset]:
    """Yield the active assets. A stochastic network has each once for every scenario."""
    for kind, attribute, table in _tables(network):
        table = table[table["active"]]
        columns = [table[attribute + end].tolist() for end in ("_extendable", "", "_opt", "_mod")]
        for name, *facts, size in zip(table.index.get_level_values(-1), *columns, strict=True):
            capacity, modules = (entry_name(f"{kind}-{k}", [name]) for k in (attribute, "n_mod"))
            yield Asset(capacity, facts[0], facts[1], facts[2], modules, size)


def design_of(given: Any) -> Design:
    """Return the capacities of a solved network, or of the one in a file."""
    with using_pypsa(str(given) if isinstance(given, Path) else "the candidate") as pypsa:
        network = read_network(pypsa, given) if isinstance(given, Path) else given
        assets = list(assets_of(network))
        chosen = [asset.optimal for asset in assets if asset.is_extendable]
        if chosen and not (any(chosen) or network.is_solved or network.meta.get(SAVED)):
            raise InputError(
                "this network has not been solved, so it holds no design. Optimise it in PyPSA, "
                "or give it to `jackgap solve --exact --save design.nc`."
            )
        # An inactive asset is one that was not built.
        design = Design.fromkeys((k for table in _tables(network) for k in _names(*table)), 0.0)
    return Design(design | {a.name: a.optimal if a.is_extendable else a.installed for a in assets})


def decisions_of(design: Design, facts: NetworkFacts) -> dict[str, float]:
    """Return the values that a design gives to a model's decisions, and refuse another system."""
    values = {}
    for name, capacity in design.items():
        if name in facts.extendable:
            values[name] = capacity
        elif not np.isclose(capacity, fixed := facts.fixed.get(name, [0]), REPAIRABLE_ERROR).any():
            there = f"fixes it at {fixed[0]:g}" if name in facts.fixed else "has no such asset"
            raise InputError(
                f"the candidate has {name} = {capacity:g}, and the model {there}. The two must be "
                "the same system."
            )
    if missing := [name for name in facts.extendable if name not in values]:
        raise InputError(
            f"the candidate has no {listed(missing, 5)}, which the model may extend. The two must "
            "be the same system."
        )
    return values | {name: values[of] / size for name, (of, size) in facts.modules.items()}


def save_design(path: Path, solution: Mapping[str, float], facts: NetworkFacts) -> None:
    """Write the model's network with a solution as its optimal capacities, and no other result."""
    with using_pypsa(f"cannot write {path}") as pypsa:
        network = read_network(pypsa, facts.source)
        for component in network.components:
            defaults = component.defaults
            for output in defaults.index[defaults["status"] == "Output"]:
                if output in component.dynamic:
                    component.dynamic[output] = component.dynamic[output].iloc[:, :0]
        for kind, attribute, table in _tables(network):
            pairs = zip(_names(kind, attribute, table), table[attribute], strict=True)
            table[f"{attribute}_opt"] = [solution.get(name, installed) for name, installed in pairs]
        # PyPSA has no public way to forget the objective of an earlier solve.
        network._objective = None
        network.meta = {**network.meta, SAVED: True}
        network.export_to_netcdf(path)
