"""The records of a certification: what the user asks for, and the bounds that are found."""

import math
from dataclasses import dataclass, field, replace

from jackgap.arrays import Floats
from jackgap.certifier.challenger import SampleSolution
from jackgap.certifier.design import Design
from jackgap.models.utilities import CertaintyEquivalent
from jackgap.notes import Note
from jackgap.results import Assessment
from jackgap.store.record import JobRecord

#: A forecast tells what this many times the time would buy.
MORE_TIME = 10


@dataclass(frozen=True)
class Tolerance:
    """The largest gap that the user accepts."""

    amount: float
    #: "" for the objective's units, "%" of the objective, or "bp" a year.
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.amount:.10g}{self.unit}"

    def holds(
        self, lower: float, upper: float, value: float, equivalent: CertaintyEquivalent | None
    ) -> bool | None:
        """Tell whether a gap between these bounds is within it. None if they leave that open."""
        if self.measure(upper, value, equivalent) <= self.amount:
            return True
        return False if self.measure(lower, value, equivalent) > self.amount else None

    def measure(self, gap: float, value: float, equivalent: CertaintyEquivalent | None) -> float:
        """Convert a gap to this unit, for a candidate whose objective has that ``value``."""
        if not (self.unit and gap):
            return gap
        if self.unit == "%":
            return 100 * gap / abs(value) if value else math.inf
        points = equivalent.basis_points(gap, value) if equivalent else None
        return math.inf if points is None else points


@dataclass(frozen=True)
class CertifyRequest:
    """What `certify` is asked to do."""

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
    #: The user gave the time, so it holds even if there is no answer yet.
    is_strict: bool = True
    wants_evpi: bool = False
    #: The part of the user's time that is not in ``seconds``, since other work will need it.
    reserved: float = 0.0

    def reserving(self, share: float) -> "CertifyRequest":
        """Return the request with a share of its time kept back."""
        return replace(self, seconds=(1 - share) * self.seconds, reserved=share * self.seconds)


@dataclass(frozen=True)
class SampledRun:
    """A round's run of the multiple replications procedure."""

    #: The name of its store, and the number of its round, counted from 1.
    name: str
    round: int
    design: Design
    candidate: Floats
    #: Where the candidate came from, if the user gave none.
    found: SampleSolution | None
    result: Assessment
    record: JobRecord
    #: The share of its excess over the gap that its bound would keep with more time.
    later_share: float
    #: The replications in which the clock stopped a solve.
    stopped: int = 0
    #: The jackknife's estimate of the gap.
    estimate: float | None = None


@dataclass(frozen=True)
class GapBounds:
    """An answer: the gap of ``candidate`` lies between ``lower`` and ``upper``."""

    candidate: Floats
    #: The candidate's objective value, or an estimate of it.
    value: float
    lower: float
    upper: float
    #: A solution that gains at least ``lower``, if that is above 0.
    better: Floats | None
    #: The run behind the upper bound, and that bound with `MORE_TIME` times the time. None if the
    #: bounds come from the true problem.
    run: SampledRun | None = None
    later_upper: float | None = None
    notes: list[Note] = field(default_factory=list)
    #: The fresh scenarios behind a lower bound above 0.
    compared: int | None = None
    warnings: list[Note] = field(default_factory=list)
    #: In the true problem, how much worse than it is a stopped solve may have made ``value``.
    value_slack: float = 0.0
    #: The seconds, the lower bound and the upper bound after each round so far.
    progress: list[tuple[float, float, float]] = field(default_factory=list)

    def is_within(
        self, tolerance: Tolerance | None, equivalent: CertaintyEquivalent | None
    ) -> bool | None:
        """Tell whether the gap is within the tolerance. None if the bounds leave that open."""
        if tolerance is None:
            return None
        return tolerance.holds(self.lower, self.upper, self.value, equivalent)
