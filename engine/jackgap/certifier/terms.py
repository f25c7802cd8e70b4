"""What is asked of a certification, and what it finds."""

import math
from dataclasses import dataclass, field

from jackgap.arrays import Floats
from jackgap.certifier.forecast import Design
from jackgap.errors import InputError
from jackgap.models.utilities import CertaintyEquivalent


@dataclass(frozen=True)
class Tolerance:
    amount: float
    #: "" for the objective's units, "%" of the objective, or "bp" a year.
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.amount:.10g}{self.unit}"

    def measure(self, gap: float, value: float, worth: CertaintyEquivalent | None) -> float:
        """A gap in this unit, for a candidate of that ``value``."""
        if not (self.unit and gap):
            return gap
        if self.unit == "%":
            return 100 * gap / abs(value) if value else math.inf
        points = worth.basis_points(gap, value) if worth else None
        return math.inf if points is None else points


@dataclass(frozen=True)
class Terms:
    #: None if one is to be found.
    candidate: Floats | None
    seconds: float
    confidence: float = 0.95
    tolerance: Tolerance | None = None
    seed: int = 0
    may_be_exact: bool = True
    #: False for a model whose `from_uniform` is not to be trusted.
    may_stratify: bool = True
    #: The candidate has a variable that was set from a sample, so no gap of it is exact.
    is_fitted: bool = False


@dataclass(frozen=True)
class Finding:
    """The gap of ``candidate`` lies between ``lower`` and ``upper``."""

    candidate: Floats
    #: The candidate's objective value, or an estimate of it.
    value: float
    lower: float
    upper: float
    #: A solution that gains at least ``lower``, if that is above 0.
    better: Floats | None
    #: The run behind the upper limit, and that limit with ten times the time. None if it is exact.
    design: Design | None = None
    later_upper: float | None = None
    #: The look that it comes from, counted from 1.
    look: int = 1
    notes: list[str] = field(default_factory=list)
    #: The fresh scenarios behind a lower limit above 0.
    tested: int | None = None
    warnings: list[str] = field(default_factory=list)

    def is_within(
        self, tolerance: Tolerance | None, worth: CertaintyEquivalent | None
    ) -> bool | None:
        if tolerance is None:
            return None
        lower, upper = (tolerance.measure(g, self.value, worth) for g in (self.lower, self.upper))
        if upper <= tolerance.amount:
            return True
        return False if lower > tolerance.amount else None


class TooLittleTimeError(InputError):
    def __init__(self, least: float) -> None:
        #: Seconds that would do.
        self.least = least
