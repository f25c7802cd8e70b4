"""The exceptions that a user can meet, and the helpers that word their messages.

A message gives the place, the value and the fix.
"""

import inspect
import linecache
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import SupportsInt


def inherit_attributes(cls: type) -> None:
    """Add the attributes that a class's parent describes to the end of the class's docstring."""
    heading, docstring = "\n\nAttributes\n----------", inspect.cleandoc(cls.__doc__ or "")
    _, _, inherited = inspect.cleandoc(cls.__mro__[1].__doc__ or "").partition(heading)
    cls.__doc__ = docstring + heading * (heading not in docstring) + inherited


class JackgapError(Exception):
    """The base class of jackgap's exceptions. Raised as it is, it means that a job failed.

    The cause may be a cluster, the disk, or an exception in a user's model. The command line exits
    with status 1.

    Attributes
    ----------
    replication : int or None
        The replication in which the error arose, counted through all runs, if that is known.
    location : tuple[str, int] or None
        The file and line of the user's code at which the error arose, if that is known.
    """

    replication: int | None = None
    location: tuple[str, int] | None = None

    def __init_subclass__(cls) -> None:
        inherit_attributes(cls)

    def __str__(self) -> str:
        # A worker may lack the user's file, so the line is read where the error is shown.
        line = linecache.getline(*self.location).strip() if self.location else ""
        return super().__str__() + (f"\n    {line}" if line else "")


class InputError(JackgapError, ValueError):
    """An option, a file or a model is wrong. The command line exits with status 2."""


class TruthUnknownError(InputError):
    """An exact optimum or expectation is needed, and the model cannot compute it."""


class NoRecourseError(InputError):
    """The candidate has no feasible recourse in some scenario, so its gap is infinite."""

    #: What to do about it, if the candidate is the user's own.
    ADVICE = " Its gap is infinite: change it, or let the model pay for a shortfall."

    def for_candidate_from(self, sample_size: int) -> "NoRecourseError":
        """Reword this for a candidate that solves a sample of that size. 0 means the user's own."""
        if not sample_size:
            return self
        return NoRecourseError(
            f"{str(self).replace(self.ADVICE, '')} No candidate was given, so this one solves a "
            f"sample of {sample_size:,}, which lacked that scenario. Give a larger -n, or as "
            "--candidate the solution of `solve --exact`; or let the model pay for a shortfall."
        )


class SolveError(JackgapError):
    """A sample problem was not solved to its tolerance. The command line exits with status 1."""


class TooFewValuesError(JackgapError):
    """A partial store holds too few replications for an interval. Resume the job to get more."""


def listed(items: Sequence[str], most: int) -> str:
    """Join the first ``most`` items with commas, and say how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to ``name``, or lists them all."""
    by_folded = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    choices = [repr(choice) for choice in by_folded.values()]
    return f"Choose from {listed(choices, 20)}."


def counted(count: SupportsInt, noun: str) -> str:
    """Return a number with its noun, such as "1 run" or "2,000 runs"."""
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"


def flag_of(option: str) -> str:
    """Return an option's command-line flag, such as -n or --per-task."""
    return f"-{option}" if len(option) == 1 else f"--{option.replace('_', '-')}"


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The base of the records that hold a few checked options, each in the field of its name."""

    #: The options that the user gave. The others hold their defaults.
    given: frozenset[str] = frozenset()

    def refuse(self, options: Iterable[str], reason: str) -> None:
        """Raise `InputError` if one of these options was given, since it would have no effect."""
        for option in (option for option in options if option in self.given):
            raise InputError(f"{flag_of(option)} {reason}. Leave it out.")

    def refuse_all(self, reason: str) -> None:
        """Raise `InputError` if any option of this record was given."""
        self.refuse(vars(self), reason)
