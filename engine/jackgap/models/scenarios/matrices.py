"""One scenario's linear or integer program, as any modelling tool holds it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.models.highs import Highs, Status


class NoAnswerError(Exception):
    """A solver neither found an optimum nor showed that there is none."""


class LateNames(Sequence[str]):
    """Names that are slow to make, and so are made only if one is asked for."""

    def __init__(self, count: int, make: Callable[[], list[str]]) -> None:
        self._count, self._make = count, make

    @cached_property
    def _names(self) -> list[str]:
        return self._make()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __getitem__(self, index: Any) -> Any:
        return self._names[index]


class Matrices(NamedTuple):
    """One scenario's linear or integer program, in matrix form.

    It optimises ``cost . z + constant`` with ``lower <= z <= upper`` and ``row_lower <= matrix z <=
    row_upper``.
    """

    maximise: bool
    constant: float
    columns: Sequence[str]
    cost: Any
    lower: Any
    upper: Any
    integer: Any
    rows: Sequence[str]
    row_lower: Any
    row_upper: Any
    #: The matrix: the row, the column and the value of each entry.
    entries: Any

    @property
    def size(self) -> int:
        """The number of its columns, rows and entries together."""
        return len(self.columns) + len(self.rows) + len(self.entries[2])

    def nonzeros(self) -> tuple[Indices, Indices, Floats]:
        """Return the rows, columns and values of the entries, each once and without the zeros."""
        rows, columns = (np.asarray(part, dtype=np.int64) for part in self.entries[:2])
        places, which = np.unique(rows * len(self.columns) + columns, return_inverse=True)
        values = np.bincount(which, np.asarray(self.entries[2], dtype=float), len(places))
        return *np.divmod(places[values != 0], len(self.columns)), values[values != 0]

    def with_names(self) -> "Matrices":
        """Make any `LateNames`, which hold on to the tool's whole model."""
        return self._replace(columns=list(self.columns), rows=list(self.rows))

    def in_order(self, order: Indices) -> "Matrices":
        """Return the program with its columns in this order."""
        rows, columns, values = self.entries
        fields = ("cost", "lower", "upper", "integer")
        moved: dict[str, Any] = {name: np.asarray(getattr(self, name))[order] for name in fields}
        return self._replace(
            columns=[self.columns[k] for k in order.tolist()],
            entries=(rows, np.argsort(order)[np.asarray(columns, dtype=np.int64)], values),
            **moved,
        )

    def relaxed_optimum(self) -> float | None:
        """Return the LP relaxation's optimal value, or None if it is infeasible or unbounded."""
        from scipy.sparse import coo_array

        highs, sign, (*places, values) = Highs(), -1 if self.maximise else 1, self.entries
        cost, lower, upper = np.array([self.cost, self.lower, self.upper], dtype=float)
        highs.add_columns(sign * cost, lower, upper)
        shape = len(self.rows), len(self.columns)
        matrix = coo_array((np.array(values, float), np.array(places, int)), shape)
        highs.add_rows(np.array(self.row_lower, float), np.array(self.row_upper, float), matrix)
        highs.run()
        return None if (value := optimum_of(highs)) is None else sign * value + self.constant

    def with_columns(self, more: dict[str, tuple[float, float, bool]]) -> "Matrices":
        """Add variables that nothing uses, each with its bounds and its integrality."""
        lower, upper, integer = zip(*more.values(), strict=True)
        return self._replace(
            columns=[*self.columns, *more],
            cost=[*self.cost, *[0.0] * len(more)],
            lower=[*self.lower, *lower],
            upper=[*self.upper, *upper],
            integer=[*self.integer, *integer],
        )


def has_optimum(status: Any, optimal: Any, no_optimum: Sequence[Any]) -> bool:
    """Whether a solver's status is ``optimal``. Raise `NoAnswerError` if it settles nothing."""
    if status != optimal and status not in no_optimum:
        raise NoAnswerError
    return bool(status == optimal)


def optimum_of(highs: Any) -> float | None:
    """Return HiGHS's objective value after a solve, or None if there is no optimum."""
    no_optimum = Status.kInfeasible, Status.kUnbounded, Status.kUnboundedOrInfeasible
    is_optimal = has_optimum(highs.getModelStatus(), Status.kOptimal, no_optimum)
    return float(highs.getObjectiveValue()) if is_optimal else None


def row_bounds_of(senses: Iterable[str], rhs: Any) -> tuple[Any, Any]:
    """Return the lower and upper bounds of rows whose senses are <, = or >."""
    signs = np.array(list(senses), dtype="U1")
    return np.where(signs == "<", -np.inf, rhs), np.where(signs == ">", np.inf, rhs)


def bounds_of(pairs: Iterable[tuple[Any, Any]]) -> tuple[list[float], list[float]]:
    """Split pairs into lower and upper bounds, with infinity for None."""
    bounds = list(pairs)
    lower = [-math.inf if bound is None else bound for bound, _ in bounds]
    return lower, [math.inf if bound is None else bound for _, bound in bounds]


def domains_of(
    columns: Sequence[str], letters: Any, lower: Any, upper: Any
) -> tuple[Any, Any, Any]:
    """Return the bounds and the integrality of columns whose kinds are C, I or B."""
    kinds = np.asarray(letters)
    for k in np.flatnonzero(~np.isin(kinds, list("CIB")))[:1]:
        raise not_supported(f"the semi-continuous variable {columns[k]!r}")
    lower = np.where(kinds == "B", np.maximum(lower, 0), lower)
    return lower, np.where(kinds == "B", np.minimum(upper, 1), upper), kinds != "C"


def check_counts(tool: str, **counts: tuple[int, int]) -> None:
    """Refuse a model if the tool counts more or fewer parts of some kind than were read.

    Each of the ``counts`` is the tool's, and then the adapter's.
    """
    for kind, (counted, read) in counts.items():
        if counted != read:
            raise InputError(
                f"{tool} counts {counted:,} {kind} in a scenario, and jackgap reads {read:,}. "
                "Write the model with linear constraints and integers alone."
            )


def not_supported(what: str) -> InputError:
    return InputError(f"{what} is not supported. Write it with linear constraints and integers.")


def not_linear(what: str) -> InputError:
    return InputError(
        f"{what} is not linear. A model of this kind is a linear or integer program; for a convex "
        "one, use jackgap.CvxpyModel."
    )
