"""A model's decisions as names to match, however a solver's file spells them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import entry_name
from jackgap.errors import counted
from jackgap.inputs.names import Entry, Names, tidy


def _bare(name: object) -> str:
    """Writers turn a.x[1,2] into a_x(1_2) or a_x_1_2_."""
    return re.sub(r"[\W_]+", "_", tidy(name)).strip("_").casefold()


class Decisions(Names):
    """``said`` gathers a sentence for each thing that was done to arrive at a candidate."""

    def __init__(
        self,
        names: Sequence[str],
        noun: str,
        recourse: Sequence[str] = (),
        optional: Sequence[str] = (),
    ) -> None:
        super().__init__(names, noun)
        self._recourse, self.optional = recourse, optional
        self.said: list[str] = []

    @cached_property
    def _by_bare(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for index, name in enumerate(self.names):
            found[_bare(name)].append(index)
        return found

    @cached_property
    def _bare_recourse(self) -> set[str]:
        return set(map(_bare, self._recourse))

    def set_aside(self, strangers: Sequence[str], place: str) -> None:
        """Names that a file has beside all the decisions."""
        if strangers:
            self.said.append(
                f"{place} has {counted(len(strangers), 'name')} that the model lacks, such as "
                f"{strangers[0]!r}, which we set aside."
            )

    def find(self, name: object) -> int | None:
        if (index := super().find(name)) is not None or self.noun == "asset":
            return index
        matches = self._by_bare.get(bare := _bare(name), [])
        return matches[0] if len(matches) == 1 and bare not in self._bare_recourse else None

    @cached_property
    def _recourse_stems(self) -> set[str]:
        """The first words that only recourse has."""
        later, own = (
            {b.partition("_")[0] for b in s} for s in (self._bare_recourse, self._by_bare)
        )
        return later - own

    def is_recourse(self, name: object) -> bool:
        """Or one scenario's copy of it, as y_3 or scen3.y. Pyomo writes a constant as a column."""
        if self.find(name) is not None:
            return False
        if self.noun == "asset":
            return name in self._recourse
        for bare in map(_bare, (name, str(name).partition(".")[2] or name)):
            stems = {bare[: gap.start()] for gap in re.finditer(r"_|$", bare)}
            if stems & self._bare_recourse or bare.partition("_")[0] in self._recourse_stems:
                return True
        return name == "ONE_VAR_CONSTANT"

    def has(self, name: object) -> bool:
        """As a decision, or as the name of a vector of them."""
        return self.find(name) is not None or bool(self._family(name))

    def _family(self, name: object) -> list[str]:
        return [own for own in self.names if own.startswith(f"{name}[")]

    def entries(self, name: object, value: Any, place: str) -> list[Entry]:
        """A whole vector may stand under the name of its variable: in order, or by its indices."""
        if hasattr(value, "items"):
            return [
                Entry(entry_name(name, index if isinstance(index, tuple) else [index]), own, place)
                for index, own in value.items()
            ]
        values = np.asarray(value, dtype=object)
        if not values.ndim or self.is_recourse(name):
            return [Entry(str(name), value, place)]
        names = [entry_name(name, index) for index in np.ndindex(values.shape)]
        # A tool may count from 1, or by labels.
        if len(family := self._family(name)) == len(values) == values.size:
            names = family
        return [Entry(a, b, place) for a, b in zip(names, values.ravel(), strict=True)]
