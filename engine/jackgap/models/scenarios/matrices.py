"""One scenario's linear or integer program, as any modelling tool holds it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jackgap.errors import InputError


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


def not_supported(what: str) -> InputError:
    return InputError(f"{what} is not supported. Write it with linear constraints and integers.")


def not_linear(what: str) -> InputError:
    return InputError(
        f"{what} is not linear. A model of this kind is a linear or integer program; for a convex "
        "one, use jackgap.CvxpyModel."
    )
