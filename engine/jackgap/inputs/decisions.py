"""Match names to a model's first-stage decisions, however a solver's file spells them."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import entry_name
from jackgap.errors import counted
from jackgap.inputs.names import NamedValue, NameIndex, tidy

#: The position that stands for any recourse variable.
RECOURSE = -1
#: The looseness of a match that ignores case; 0 is exact, and 1 ignores punctuation.
OTHER_CASE = 2


def _without_punctuation(name: object) -> str:
    """Normalise a name's punctuation, since writers turn a.x[1,2] into a_x(1_2) or a_x_1_2_."""
    return re.sub(r"[\W_]+", "_", tidy(name)).strip("_")


def _without_case(name: object) -> str:
    return _without_punctuation(name).casefold()


class _NormalisedNames:
    """The model's variables, indexed by one normalised form of their names."""

    def __init__(
        self, normalise: Callable[[object], str], decisions: Sequence[str], recourse: set[str]
    ) -> None:
        self._normalise, self._recourse = normalise, set(map(normalise, recourse))
        self._decisions = defaultdict(list)
        for index, name in enumerate(decisions):
            self._decisions[normalise(name)].append(index)
        later, first = ({n.partition("_")[0] for n in s} for s in (self._recourse, self._decisions))
        self._first_words_of_recourse = later - first

    def matches(self, name: object) -> list[int]:
        """List the decisions that a name may be, and `RECOURSE` if it may be a later variable."""
        normal = self._normalise(name)
        if positions := self._decisions.get(normal, []) + [RECOURSE] * (normal in self._recourse):
            return positions
        stems = {normal[: gap.start()] for gap in re.finditer("_", normal)}
        is_copy = (
            stems & self._recourse or normal.partition("_")[0] in self._first_words_of_recourse
        )
        return [RECOURSE] * bool(is_copy)


class DecisionNames(NameIndex):
    """A lookup of first-stage decisions that also recognises recourse variables.

    ``warnings`` gathers a sentence for each thing that was done to arrive at a candidate.
    """

    def __init__(
        self,
        names: Sequence[str],
        noun: str,
        recourse: Sequence[str] = (),
        optional: Sequence[str] = (),
        integers: Sequence[str] = (),
    ) -> None:
        super().__init__(names, noun)
        self._recourse, self.optional, self.integers = set(recourse), optional, integers
        self.warnings: list[str] = []

    @cached_property
    def _normalised(self) -> list[_NormalisedNames]:
        return [
            _NormalisedNames(form, self.names, self._recourse)
            for form in (_without_punctuation, _without_case)
        ]

    def warn_of_unknown(self, unknown: Sequence[str], place: str) -> None:
        """Warn that a file has names that the model lacks, beside all the decisions."""
        if unknown:
            self.warnings.append(
                f"{place} has {counted(len(unknown), 'name')} that the model lacks, such as "
                f"{unknown[0]!r}, which we set aside."
            )

    def resolve(self, name: object, *, in_a_block: bool = False) -> tuple[int | None, int]:
        """Return a decision's position, or `RECOURSE`, and how loosely the name had to be read.

        The strictest reading that fits any variable decides: as it is written, then with other
        punctuation, then in another case. If that fits several, or none does, there is no answer.
        With ``in_a_block``, the name may begin with a scenario's block, as in an extensive form.
        """
        inner = str(name).partition(".")[2]
        names = [name, inner] if inner else [name]
        readings = [self._as_written, *(index.matches for index in self._normalised)]
        tried = (reading(each) for reading in readings for each in names)
        for looseness, positions in enumerate(tried):
            is_inner = looseness % len(names) > 0
            if positions and (in_a_block or not is_inner or positions == [RECOURSE]):
                return positions[0] if len(positions) == 1 else None, looseness // len(names)
        # Pyomo writes the objective's constant as a column.
        return RECOURSE if name == "ONE_VAR_CONSTANT" else None, 0

    def _as_written(self, name: object) -> list[int]:
        for form in (name, tidy(name)):
            if isinstance(form, str) and (form in self._exact or form in self._recourse):
                return [self._exact.get(form, RECOURSE)]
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
        """Whether the name is that of a decision, or of a vector of decisions."""
        return self.find(name) is not None or bool(self._components(name))

    def _components(self, name: object) -> list[str]:
        return [component for component in self.names if component.startswith(f"{name}[")]

    def entries(self, name: object, value: Any, place: str) -> list[NamedValue]:
        """Expand a vector given under its variable's name, in order or by index."""
        if hasattr(value, "items"):
            indexed = ((k if isinstance(k, tuple) else [k], number) for k, number in value.items())
            return [NamedValue(entry_name(name, index), number, place) for index, number in indexed]
        values = np.asarray(value, dtype=object)
        if not values.ndim or self.is_recourse(name):
            return [NamedValue(str(name), value, place)]
        names = [entry_name(name, index) for index in np.ndindex(values.shape)]
        # A tool may count from 1, or by labels.
        if len(family := self._components(name)) == len(values) == values.size:
            names = family
        return [NamedValue(a, b, place) for a, b in zip(names, values.ravel(), strict=True)]
