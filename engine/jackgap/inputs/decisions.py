"""A model's decisions as names to match, however a solver's file spells them."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import entry_name
from jackgap.errors import counted
from jackgap.inputs.names import Entry, Names, tidy

#: What a name comes to if it is a recourse variable's.
RECOURSE = -1
#: The looseness of a name that fits only in another case.
OTHER_CASE = 2


def _spelled(name: object) -> str:
    """Writers turn a.x[1,2] into a_x(1_2) or a_x_1_2_."""
    return re.sub(r"[\W_]+", "_", tidy(name)).strip("_")


def _without_case(name: object) -> str:
    return _spelled(name).casefold()


class _Spelling:
    """The model's variables, by what one way of writing names makes of them."""

    def __init__(
        self, spell: Callable[[object], str], decisions: Sequence[str], recourse: Sequence[str]
    ) -> None:
        self._spell, self._recourse = spell, set(map(spell, recourse))
        self._decisions = defaultdict(list)
        for index, name in enumerate(decisions):
            self._decisions[spell(name)].append(index)
        later, own = ({n.partition("_")[0] for n in s} for s in (self._recourse, self._decisions))
        self._first_words_of_recourse = later - own

    def matches(self, name: object) -> list[int]:
        """The decisions that it may be, and `RECOURSE` if it may be that or a scenario's copy."""
        own = self._spell(name)
        if found := self._decisions.get(own, []) + [RECOURSE] * (own in self._recourse):
            return found
        stems = {own[: gap.start()] for gap in re.finditer("_", own)}
        is_copy = stems & self._recourse or own.partition("_")[0] in self._first_words_of_recourse
        return [RECOURSE] * bool(is_copy)


class Decisions(Names):
    """``said`` gathers a sentence for each thing that was done to arrive at a candidate."""

    def __init__(
        self,
        names: Sequence[str],
        noun: str,
        recourse: Sequence[str] = (),
        optional: Sequence[str] = (),
        integers: Sequence[str] = (),
    ) -> None:
        super().__init__(names, noun)
        self._recourse, self.optional, self.integers = recourse, optional, integers
        self.said: list[str] = []

    @cached_property
    def _spellings(self) -> list[_Spelling]:
        return [_Spelling(own, self.names, self._recourse) for own in (_spelled, _without_case)]

    @cached_property
    def _exact_recourse(self) -> set[str]:
        return set(self._recourse)

    def set_aside(self, strangers: Sequence[str], place: str) -> None:
        """Names that a file has beside all the decisions."""
        if strangers:
            self.said.append(
                f"{place} has {counted(len(strangers), 'name')} that the model lacks, such as "
                f"{strangers[0]!r}, which we set aside."
            )

    def resolve(self, name: object, *, in_a_block: bool = False) -> tuple[int | None, int]:
        """The decision's position, or `RECOURSE`, and how loosely the name had to be read.

        The strictest reading that fits any variable decides: as it is written, then with other
        punctuation, then in another case. If that fits several, or none does, there is no answer.
        With ``in_a_block``, the name may begin with a scenario's block, as in an extensive form.
        """
        inner = str(name).partition(".")[2]
        names = [name, inner] if inner else [name]
        readings = [self._as_written, *(own.matches for own in self._spellings)]
        tried = (reading(own) for reading in readings for own in names)
        for looseness, found in enumerate(tried):
            is_inner = looseness % len(names) > 0
            if found and (in_a_block or not is_inner or found == [RECOURSE]):
                return found[0] if len(found) == 1 else None, looseness // len(names)
        # Pyomo writes the objective's constant as a column.
        return RECOURSE if name == "ONE_VAR_CONSTANT" else None, 0

    def _as_written(self, name: object) -> list[int]:
        for own in (name, tidy(name)):
            if isinstance(own, str) and (own in self._exact or own in self._exact_recourse):
                return [self._exact.get(own, RECOURSE)]
        return []

    def find(self, name: object) -> int | None:
        if self.noun == "asset":
            return super().find(name)
        index, _ = self.resolve(name)
        # Two names that differ only in their punctuation may still be told apart in any case.
        return super().find(name) if index is None else None if index == RECOURSE else index

    def is_recourse(self, name: object) -> bool:
        if self.noun == "asset":
            return self.find(name) is None and name in self._recourse
        return self.resolve(name)[0] == RECOURSE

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
