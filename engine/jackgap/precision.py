"""Numerical tolerances: when two numbers count as equal, given a solver's error or rounding."""

from functools import reduce
from typing import Any

import numpy as np

from jackgap.arrays import Floats

#: Solvers meet their tolerances only roughly, so a breach must be this many times larger.
BREACH = 10
#: How far from whole HiGHS may leave an integer: its default, then what is tried if that fails.
INTEGER_TOLERANCES = (1e-6, 1e-8, 1e-10)
#: Solvers and their files take a number of this size for infinity.
INFINITE = 1e20
#: A candidate may break a constraint by this share of its terms' size, as last digits do.
ROUNDING_ERROR = 1e-9
#: Up to this share, as from a solver's tolerance or from rounding for print, it is repaired.
REPAIRABLE_ERROR = 1e-4


def repair_note(what: str, moved: float) -> str:
    """Say that the candidate was projected onto a constraint which it broke by rounding."""
    return f"The candidate broke {what} by rounding, and was moved by {moved:.1g} to meet it."


def solver_error(tolerance: float, *values: Any) -> Any:
    """Return how far off a solver may be on values, or arrays of them, of these sizes."""
    return tolerance * reduce(np.maximum, map(np.abs, values), 1.0)


def resolution(tolerance: float, *values: Any) -> Any:
    """Return the difference up to which two solved values may well be equal."""
    return 2 * solver_error(tolerance, *values)


def allowance(tolerance: float, *values: Any, slack: Any = 0.0) -> Any:
    """Return the most by which two solved values may break an equality or an order."""
    return BREACH * solver_error(tolerance, *values) + slack


def last_digit(numbers: Floats, noise: float = 1e-12) -> float:
    """Return the place value of the last decimal that the numbers use, from 0.01 down to 1e-9."""
    decimals = next((d for d in range(2, 9) if np.allclose(numbers, numbers.round(d), 0, noise)), 9)
    return 10.0**-decimals
