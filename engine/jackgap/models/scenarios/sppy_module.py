"""Read an mpi-sppy module, which builds the Pyomo model of a scenario from its name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, TruthUnknownError
from jackgap.models.base import Optimum
from jackgap.models.scenarios.model import ScenarioModel

#: The range of scenario numbers that are drawn.
#: A generator seeds itself from the number in a name, perhaps with an offset, and a seed is below
#: 2^32. The first numbers may be special, and a candidate may well have been fitted to them.
FIRST_NUMBER, LAST_NUMBER = 10**6, 2**31


@dataclass(frozen=True)
class ScenarioCreator:
    """A module's `scenario_creator`, its names of scenarios, and the keywords that it takes."""

    create: Callable[..., Any]
    name_scenarios: Callable[..., Any] | None
    keywords: Mapping[str, Any]
    #: Its `sample_tree_scen_creator`, which only a module with more than two stages needs.
    sample_tree: Callable[..., Any] | None = None

    def names(self, count: int) -> list[str]:
        """Return the names of the first scenarios, which a module counts from 0 or from 1."""
        if self.name_scenarios:
            return list(self.name_scenarios(count))
        return [self.name_of(k) for k in range(count)]

    def name_of(self, number: int) -> str:
        return self.name_scenarios(1, start=number)[0] if self.name_scenarios else f"scen{number}"

    def named(self, name: str) -> Any:
        """Build the Pyomo model of the scenario with this name."""
        return self.create(name, **self.keywords)

    def __call__(self, number: Any) -> Any:
        return self.named(self.name_of(int(number)))


def nodes_of(model: Any) -> list[Any]:
    """Return a scenario's tree nodes, one for each stage but the last."""
    if not (nodes := getattr(model, "_mpisppy_node_list", None)):
        raise InputError(
            "the scenario has no `_mpisppy_node_list`. Name its decisions with "
            "`sputils.attach_root_node`."
        )
    return list(nodes)


def _shared_at(node: Any) -> tuple[list[str], list[str]]:
    """Return a node's decisions, and its other non-anticipative variables."""
    surrogates = set(map(id, getattr(node, "surrogate_vardatas", ())))
    decisions = [v.name for v in node.nonant_vardata_list if id(v) not in surrogates]
    others = (v.name for v in getattr(node, "nonant_ef_suppl_vardata_list", ()))
    return decisions, [name for name in others if name not in decisions]


def shared_variables(model: Any) -> tuple[list[str], list[str]]:
    """Return the root's decisions, and its other shared variables, which a candidate may omit."""
    decisions, others = _shared_at(nodes_of(model)[0])
    if not decisions:
        raise InputError("the root node has no variables, so there is nothing to decide.")
    return decisions, others


class VariableStages:
    """The stage of each of a module's variables. One that no node shares is in the last."""

    def __init__(self, model: Any) -> None:
        self._shared, self.count = self._shared_stages(model), len(nodes_of(model)) + 1

    @staticmethod
    def _shared_stages(model: Any) -> dict[str, int]:
        nodes = reversed(list(enumerate(nodes_of(model))))
        return {name: k for k, node in nodes for names in _shared_at(node) for name in names}

    def check(self, model: Any) -> None:
        """Refuse a scenario with other stages: a variable put too late would see the future."""
        if len(nodes_of(model)) + 1 != self.count:
            raise InputError("the module's scenarios differ in their number of stages.")
        for name, _ in sorted(self._shared.items() ^ self._shared_stages(model).items())[:1]:
            raise InputError(f"{name!r} belongs to a node in one scenario, and not in another.")

    def of(self, names: Sequence[str]) -> Indices:
        """Return the stage of each of these variables."""
        return np.array([self._shared.get(name, self.count - 1) for name in names])


def probability_of(model: Any) -> float | None:
    """Return a scenario's probability, or None if the module leaves all equally likely."""
    given = getattr(model, "_mpisppy_probability", None)
    return None if given is None or isinstance(given, str) else float(given)


def draw_numbers(rng: np.random.Generator, n: int) -> Floats:
    """Draw ``n`` scenario numbers, far from the first ones."""
    return rng.integers(FIRST_NUMBER, LAST_NUMBER, n).astype(float)


class SppyTwoStage(ScenarioModel):
    """A two-stage mpi-sppy module in which every scenario number gives a fresh draw."""

    _assumptions = ()

    def __init__(self, creator: ScenarioCreator, decisions: list[str], options: str) -> None:
        super().__init__(draw_numbers, creator, decisions)
        self._options = options

    def exact_optimum(self) -> Optimum:
        raise TruthUnknownError(
            "the module is taken as a generator. For a finite list, give --scenarios N"
        )

    def identity(self) -> object:
        # The creator refers to a generator, whose state is that of the last scenario.
        return ["mpi-sppy", self._options, self._probe_model.identity()]
