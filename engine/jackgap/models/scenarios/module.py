"""An mpi-sppy module: one that builds the Pyomo model of a scenario from its name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jackgap.arrays import Floats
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


def shared_variables(model: Any) -> tuple[list[str], list[str]]:
    """The decisions, and the variables that are shared too but are no part of a candidate."""
    if not (nodes := getattr(model, "_mpisppy_node_list", None)):
        raise InputError(
            "the scenario has no `_mpisppy_node_list`. Name its decisions with "
            "`sputils.attach_root_node`."
        )
    if len(nodes) > 1:
        raise InputError(
            f"the problem has {len(nodes) + 1} stages, and more than two stages are not supported."
        )
    surrogates = set(map(id, getattr(nodes[0], "surrogate_vardatas", ())))
    decisions = [own.name for own in nodes[0].nonant_vardata_list if id(own) not in surrogates]
    others = (own.name for own in getattr(nodes[0], "nonant_ef_suppl_vardata_list", ()))
    if not decisions:
        raise InputError("the root node has no variables, so there is nothing to decide.")
    return decisions, [name for name in others if name not in decisions]


def far_numbers(rng: np.random.Generator, n: int) -> Floats:
    return rng.integers(NEAREST, FARTHEST, n).astype(float)


class GeneratorModule(ScenarioModel):
    """Every number gives a fresh scenario."""

    def __init__(
        self, creator: Creator, decisions: list[str], others: list[str], options: str
    ) -> None:
        super().__init__(far_numbers, creator, [*decisions, *others])
        self.optional_names, self._options = others, options

    def identity(self) -> object:
        # The creator refers to a generator, whose state is that of the last scenario.
        return ["mpi-sppy", self._options, self._probe_model.identity()]
