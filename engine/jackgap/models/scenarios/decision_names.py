"""Find the variables that a user's list of first-stage names stands for."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jackgap.errors import InputError, listed, suggestion
from jackgap.models.scenarios.matrices import Matrices

#: What may follow a family's name in those of its members: x[1] or x(1), and else x_1.
FAMILY_ENDINGS = (r"[\[(].*", "_.*")
#: What a wildcard stands for: within brackets one index, or several if it is doubled.
WILDCARDS = {"**": r"[^\]]*", "*": r"[^,\]]*"}


class MatchedDecisions(NamedTuple):
    """The first-stage variables of a model."""

    #: The variables that each of the user's names stands for.
    families: list[list[str]]
    #: A regular expression that any member of those families matches.
    pattern: str
    warnings: list[str]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for family in self.families for name in family))


def _patterns(decision: str) -> Iterator[str]:
    """Yield the regular expressions that a name may mean, the strictest first."""
    if "*" not in decision:
        yield from (re.escape(decision) + ending for ending in FAMILY_ENDINGS)
        return
    parts = re.split(r"(\*\*?)", re.sub(r"\s*,\s*", ",", decision))
    stem = "".join(WILDCARDS.get(part) or re.escape(part) for part in parts)
    yield f"{stem}(?:{FAMILY_ENDINGS[0]})?"
    # PySP's x[*] takes the whole family, however many indices it has.
    yield stem.replace(rf"\[{WILDCARDS['*']}\]", rf"\[{WILDCARDS['**']}\]")


def match_decisions(decisions: Sequence[str], scenarios: Sequence[Matrices]) -> MatchedDecisions:
    """Match each name to a variable, to a family such as x[1] or x_1, or by its wildcards."""
    families, warnings, used = [], [], []
    columns = dict.fromkeys(name for scenario in scenarios for name in scenario.columns)
    repeated = {name for each in scenarios for name, k in Counter(each.columns).items() if k > 1}
    for decision in decisions:
        members = [decision] if decision in columns else []
        for pattern in () if members else _patterns(decision):
            if members := [name for name in columns if re.fullmatch(pattern, name)]:
                used.append(pattern)
                break
        if not members:
            known = dict.fromkeys(re.sub(r"\[[^\[]*\]$", "", name) for name in columns)
            raise InputError(
                f"the model has no variable {decision!r}. {suggestion(decision, known)}"
            )
        if repeated.intersection(members):
            raise InputError(f"several variables are called {decision!r}. Give each its own name.")
        if members[0].startswith(f"{decision}_"):
            others = tuple(f"{other}_" for other in decisions if other.startswith(f"{decision}_"))
            members = [name for name in members if not f"{name}_".startswith(others)] or members
            warnings += _family_warnings(decision, members)
        families.append(members)
    return MatchedDecisions(families, "|".join(used), warnings)


def _family_warnings(decision: str, members: Sequence[str]) -> list[str]:
    """Refuse, or warn of, a family of names that may have taken in another.

    buy_spot_1 may belong to buy, or to buy_spot. As a decision, it changes the problem.
    """
    indices = {name.removeprefix(f"{decision}_") for name in members}
    words = {index for index in indices if index[:1].isalpha()}
    nested = {
        index
        for index in words
        if any(index[k + 1 :] in indices for k, c in enumerate(index) if c == "_")
    }
    if odd := nested or (words != indices and words):
        raise InputError(
            f"{decision!r} matches both {decision}_{min(indices - odd)} and {decision}_{min(odd)}, "
            "which look like two families. List each decision by its whole name."
        )
    warning = (
        f"{decision!r} was taken to mean {listed(members, 10)}. If one of those is recourse, list "
        "each decision by its whole name."
    )
    return [warning] * (len(words) > 1)
