"""The errors that a user can meet. Each message gives the place, the value and the fix."""

import linecache
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import SupportsInt


class JackgapError(Exception):
    """The job failed. The command line exits with status 1."""

    #: The replication in which it happened, counted through all runs.
    replication: int | None = None
    #: The user's file and line. A worker may lack the file, so it is read where this is shown.
    location: tuple[str, int] | None = None

    def __str__(self) -> str:
        line = linecache.getline(*self.location).strip() if self.location else ""
        return super().__str__() + (f"\n    {line}" if line else "")


class InputError(JackgapError, ValueError):
    """An option, a file or a model is wrong. The command line exits with status 2."""


class TruthUnknownError(InputError):
    """The model cannot compute an exact expectation."""


class NoRecourseError(InputError):
    """The candidate is infeasible in a scenario, so its gap is infinite."""


class SolveError(JackgapError):
    """No solver reached the tolerance on a sample problem."""


def listed(items: Sequence[str], most: int) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to ``name``, or lists the choices."""
    by_folded = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    choices = [repr(choice) for choice in by_folded.values()]
    return f"Choose from {listed(choices, 20)}."


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"


def flag_of(option: str) -> str:
    return f"-{option}" if len(option) == 1 else f"--{option.replace('_', '-')}"


@dataclass(frozen=True, kw_only=True)
class Choices:
    """A few checked options. Each field of a subclass is the option of that name."""

    #: The options that the user gave. The others hold their defaults.
    given: frozenset[str] = frozenset()

    def refuse(self, options: Iterable[str], reason: str) -> None:
        """Stop at an option that would otherwise be ignored in silence."""
        for option in (option for option in options if option in self.given):
            raise InputError(f"{flag_of(option)} {reason}. Leave it out.")

    def refuse_all(self, reason: str) -> None:
        self.refuse(vars(self), reason)
