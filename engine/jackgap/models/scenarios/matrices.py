"""One scenario's linear or integer program, as any modelling tool holds it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jackgap.errors import InputError
from jackgap.models.highs import Highs, Status


class NoAnswerError(Exception):
    """A solver neither found an optimum nor showed that there is none."""


class Matrices(NamedTuple):
    """Optimise ``cost . z + constant`` with ``least <= matrix z <= most``."""

    maximise: bool
    constant: float
    columns: Sequence[str]
    cost: Any
    lower: Any
    upper: Any
    integer: Any
    rows: Sequence[str]
    least: Any
    most: Any
    #: The matrix: the row, the column and the value of each entry.
    entries: Any

    def relaxed_optimum(self) -> float | None:
        """Without the integer conditions. None if it is infeasible or unbounded."""
        from scipy.sparse import coo_array

        highs, sign, count = Highs(), -1 if self.maximise else 1, len(self.columns)
        highs.addVars(count, *np.array([self.lower, self.upper], dtype=float))
        highs.changeColsCost(
            count, np.arange(count, dtype=np.int32), sign * np.array(self.cost, float)
        )
        *places, values = self.entries
        matrix = coo_array(
            (np.array(values, float), np.array(places, int)), (len(self.rows), count)
        )
        highs.add_rows(np.array(self.least, float), np.array(self.most, float), matrix)
        highs.run()
        return None if (value := optimum_of(highs)) is None else sign * value + self.constant

    def with_columns(self, more: dict[str, tuple[float, float, bool]]) -> "Matrices":
        """With further variables that nothing uses, each with its bounds and its integrality."""
        lower, upper, integer = zip(*more.values(), strict=True)
        return self._replace(
            columns=[*self.columns, *more],
            cost=[*self.cost, *[0.0] * len(more)],
            lower=[*self.lower, *lower],
            upper=[*self.upper, *upper],
            integer=[*self.integer, *integer],
        )


def optimum_of(highs: Any) -> float | None:
    """The objective value after a solve, or None if there is no optimum."""
    status = highs.getModelStatus()
    if status in (Status.kInfeasible, Status.kUnbounded, Status.kUnboundedOrInfeasible):
        return None
    if status != Status.kOptimal:
        raise NoAnswerError
    return float(highs.getObjectiveValue())


def sides_of(senses: Iterable[str], rhs: Any) -> tuple[Any, Any]:
    """The two limits of rows whose senses begin with <, = or >."""
    signs = np.array(list(senses), dtype="U1")
    return np.where(signs == "<", -np.inf, rhs), np.where(signs == ">", np.inf, rhs)


def bounds_of(pairs: Iterable[tuple[Any, Any]]) -> tuple[list[float], list[float]]:
    """The lower bounds and the upper ones, where None is no bound."""
    own = list(pairs)
    lower = [-math.inf if bound is None else bound for bound, _ in own]
    return lower, [math.inf if bound is None else bound for _, bound in own]


def domains_of(columns: list[str], letters: Any, lower: Any, upper: Any) -> tuple[Any, Any, Any]:
    """The bounds, and which columns are integers, where C, I and B stand for their kinds."""
    kinds = np.asarray(letters)
    for k in np.flatnonzero(~np.isin(kinds, list("CIB")))[:1]:
        raise not_supported(f"the semi-continuous variable {columns[k]!r}")
    lower = np.where(kinds == "B", np.maximum(lower, 0), lower)
    return lower, np.where(kinds == "B", np.minimum(upper, 1), upper), kinds != "C"


def check_counts(tool: str, **counts: tuple[int, int]) -> None:
    """For each kind of part: how many the tool counts, and how many were read."""
    for kind, (theirs, ours) in counts.items():
        if theirs != ours:
            raise InputError(
                f"{tool} counts {theirs:,} {kind} in a scenario, and jackgap reads {ours:,}. Write "
                "the model with linear constraints and integers alone."
            )


def not_supported(what: str) -> InputError:
    return InputError(f"{what} is not supported. Write it with linear constraints and integers.")


def not_linear(what: str) -> InputError:
    return InputError(
        f"{what} is not linear. A model of this kind is a linear or integer program; for a convex "
        "one, use jackgap.CvxpyModel."
    )
