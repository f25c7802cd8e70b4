"""An mpi-sppy module: one that builds the Pyomo model of a scenario from its name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.models.scenarios.model import ScenarioModel

#: A generator seeds itself from the number in a name, perhaps with an offset, and a seed is below
#: 2^32. The first numbers may be special, and a candidate may well have been fitted to them.
NEAREST, FARTHEST = 10**6, 2**31


@dataclass(frozen=True)
class Creator:
    create: Callable[..., Any]
    name_scenarios: Callable[..., Any] | None
    keywords: Mapping[str, Any]
    #: Its `sample_tree_scen_creator`, which only a module with more than two stages needs.
    sample_tree: Callable[..., Any] | None = None

    def names(self, count: int) -> list[str]:
        """The first ones, which a module counts from 0 or from 1."""
        return (
            list(self.name_scenarios(count))
            if self.name_scenarios
            else [f"scen{k}" for k in range(count)]
        )

    def name_of(self, number: int) -> str:
        return self.name_scenarios(1, start=number)[0] if self.name_scenarios else f"scen{number}"

    def named(self, name: str) -> Any:
        return self.create(name, **self.keywords)

    def __call__(self, number: Any) -> Any:
        return self.named(self.name_of(int(number)))


def nodes_of(model: Any) -> list[Any]:
    """One for each stage but the last."""
    if not (nodes := getattr(model, "_mpisppy_node_list", None)):
        raise InputError(
            "the scenario has no `_mpisppy_node_list`. Name its decisions with "
            "`sputils.attach_root_node`."
        )
    return list(nodes)


def _shared_at(node: Any) -> tuple[list[str], list[str]]:
    surrogates = set(map(id, getattr(node, "surrogate_vardatas", ())))
    decisions = [own.name for own in node.nonant_vardata_list if id(own) not in surrogates]
    others = (own.name for own in getattr(node, "nonant_ef_suppl_vardata_list", ()))
    return decisions, [name for name in others if name not in decisions]


def shared_variables(model: Any) -> tuple[list[str], list[str]]:
    """The decisions, and the variables that are shared too but are no part of a candidate."""
    decisions, others = _shared_at(nodes_of(model)[0])
    if not decisions:
        raise InputError("the root node has no variables, so there is nothing to decide.")
    return decisions, others


class Staging:
    """The stage of each variable. One that no node shares is each scenario's own."""

    def __init__(self, model: Any) -> None:
        self._shared, self.count = self._of(model), len(nodes_of(model)) + 1

    @staticmethod
    def _of(model: Any) -> dict[str, int]:
        nodes = reversed(list(enumerate(nodes_of(model))))
        return {name: k for k, node in nodes for own in _shared_at(node) for name in own}

    def check(self, model: Any) -> None:
        """A variable that passed for a scenario's own could see the future."""
        if len(nodes_of(model)) + 1 != self.count:
            raise InputError("the module's scenarios differ in their number of stages.")
        for name, _ in sorted(self._shared.items() ^ self._of(model).items())[:1]:
            raise InputError(f"{name!r} belongs to a node in one scenario, and not in another.")

    def of(self, names: Sequence[str]) -> Indices:
        return np.array([self._shared.get(name, self.count - 1) for name in names])


def probability_of(model: Any) -> float | None:
    given = getattr(model, "_mpisppy_probability", None)
    return None if given is None or isinstance(given, str) else float(given)


def far_numbers(rng: np.random.Generator, n: int) -> Floats:
    return rng.integers(NEAREST, FARTHEST, n).astype(float)


class GeneratorModule(ScenarioModel):
    """Every number gives a fresh scenario."""

    def __init__(self, creator: Creator, decisions: list[str], options: str) -> None:
        super().__init__(far_numbers, creator, decisions)
        self._options = options

    def identity(self) -> object:
        # The creator refers to a generator, whose state is that of the last scenario.
        return ["mpi-sppy", self._options, self._probe_model.identity()]
