"""`Enumeration`: all the scenarios of a finite problem."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from jackgap.arrays import Floats


class Enumeration(NamedTuple):
    """A table with one scenario a row, their probabilities, and any names that the user gave."""

    table: Floats
    probabilities: Floats
    names: list[str] | None = None

    @classmethod
    def named(cls, table: Floats, probabilities: Floats, names: Sequence[str]) -> "Enumeration":
        """Return those of a user's scenarios that can occur, in their own order."""
        can_occur = probabilities > 0
        return cls(table[can_occur], probabilities[can_occur], list(compress(names, can_occur)))

    def name_of(self, scenario: Floats) -> str | None:
        """Return the name of the scenario with these numbers, if it has one."""
        matches = (self.table == scenario).all(axis=1)
        return self.names[matches.argmax()] if self.names and matches.any() else None
