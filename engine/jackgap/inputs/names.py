"""Match the names that a user wrote to the names that a model has."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from jackgap.errors import InputError, suggestion

INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060]")


class Entry(NamedTuple):
    name: str
    value: Any
    #: Where it was written, for an error message.
    place: str


def tidy(name: object) -> str:
    """A name without the padding, and the guard against formulas, that files add to it."""
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    text = " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", str(name))).split())
    return text[1:] if re.match(r"'[-=+@]", text) else text


class Names:
    """Case and spacing do not count, unless two names differ in nothing else."""

    def __init__(self, names: Sequence[str], noun: str) -> None:
        self.names, self.noun = names, noun
        self._exact = {name: index for index, name in enumerate(names)}
        self._loose = defaultdict(list)
        for index, name in enumerate(names):
            self._loose[tidy(name).casefold()].append(index)

    def find(self, name: object) -> int | None:
        for spelling in (name, tidy(name)):
            if isinstance(spelling, str) and spelling in self._exact:
                return self._exact[spelling]
        matches = self._loose.get(tidy(name).casefold(), [])
        return matches[0] if len(matches) == 1 else None

    def index(self, name: object, place: str) -> int:
        if (index := self.find(name)) is None:
            hint = suggestion(tidy(name), self.names)
            raise InputError(f"{place}: no {self.noun} {tidy(name)!r}. {hint}")
        return index

    def chosen(self, wanted: Any, flag: str) -> list[int]:
        """The positions of a list of names, or of names with commas between, in our order."""
        if wanted is None:
            return list(range(len(self.names)))
        if isinstance(wanted, str) or not hasattr(wanted, "__iter__"):
            whole = self.find(wanted) is not None
            wanted = [wanted] if whole else [n for n in str(wanted).split(",") if n.strip()]
        if not (positions := sorted({self.index(name, flag) for name in wanted})):
            raise InputError(f"{flag} is empty. Name at least one {self.noun}.")
        return positions
