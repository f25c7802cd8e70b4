"""Match the names that a user wrote to the names that a model has."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from jackgap.errors import InputError, suggestion

#: Byte-order marks and zero-width characters.
INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060]")


class NamedValue(NamedTuple):
    """A name and its value, as the user gave them."""

    name: str
    value: Any
    #: Where it was written, for an error message.
    place: str


def tidy(name: object) -> str:
    """Strip a name of the padding, and the apostrophe against formulas, that files add to it."""
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    text = " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", str(name))).split())
    return text[1:] if re.match(r"'[-=+@]", text) else text


class NameIndex:
    """A lookup from names to positions. ``noun`` says what they name, for messages.

    Case and spacing do not count, unless two names differ in nothing else.
    """

    def __init__(self, names: Sequence[str], noun: str) -> None:
        self.names, self.noun = names, noun
        self._exact = {name: index for index, name in enumerate(names)}
        self._loose = defaultdict(list)
        for index, name in enumerate(names):
            self._loose[tidy(name).casefold()].append(index)

    def find(self, name: object) -> int | None:
        """Return a name's position, or None if it is unknown or ambiguous."""
        for spelling in (name, tidy(name)):
            if isinstance(spelling, str) and spelling in self._exact:
                return self._exact[spelling]
        matches = self._loose.get(tidy(name).casefold(), [])
        return matches[0] if len({self.names[k] for k in matches}) == 1 else None

    def index(self, name: object, place: str) -> int:
        """Return a name's position, or raise an error that gives ``place`` and a suggestion."""
        if (index := self.find(name)) is None:
            hint = suggestion(tidy(name), self.names)
            raise InputError(f"{place}: no {self.noun} {tidy(name)!r}. {hint}")
        return index

    def _as_list(self, wanted: Any) -> list[Any]:
        """Turn a list of names, or a text of names with commas between, into a list."""
        if wanted is None:
            return []
        if isinstance(wanted, str) or not hasattr(wanted, "__iter__"):
            whole = self._matches(wanted)
            return [wanted] if whole else [n for n in str(wanted).split(",") if n.strip()]
        return list(wanted)

    def _matches(self, name: object) -> list[int]:
        """Return every position of a name: several, if it is repeated."""
        index, alike = self.find(name), self._loose.get(tidy(name).casefold(), [])
        return [k for k in alike if index is not None and self.names[k] == self.names[index]]

    def among(self, wanted: Any) -> list[int]:
        """Return the positions, in rising order, of those ``wanted`` names that are known."""
        return sorted({k for name in self._as_list(wanted) for k in self._matches(name)})

    def has_all(self, wanted: Any) -> bool:
        return all(map(self._matches, self._as_list(wanted)))

    def select(self, wanted: Any, flag: str) -> list[int]:
        """Return the positions of the ``wanted`` names, which must all be known. None means all."""
        if wanted is None:
            return list(range(len(self.names)))
        if not [self.index(name, flag) for name in self._as_list(wanted)]:
            raise InputError(f"{flag} is empty. Name at least one {self.noun}.")
        return self.among(wanted)
