"""The sequential stopping rules of releases 1.0 and 1.1, which go on in the stores they began."""

import math
from collections.abc import Iterator

from jackgap.procedures.sequential import Iteration, StoppingRule
from jackgap.replication.steps import Step
from jackgap.replication.tail import TAIL_COLUMNS, Tail

#: In version 1, the least sample that counts when all its problems have the same solution.
LEAST_WITHOUT_VARIANCE = 2000


class StoppingRule2(StoppingRule):
    """The rule of release 1.1, which makes no allowance for the tail of the losses."""

    @property
    def part_columns(self) -> tuple[str, ...]:
        return tuple(name for name in super().part_columns if name not in TAIL_COLUMNS)

    def tail_allowance(self, tail: Tail, standard_error: float, confidence: float) -> float:
        return 0.0


class StoppingRule1(StoppingRule2):
    """The rule of release 1.0, which tests each iteration at the full error rate.

    It keeps to its schedule of sizes, and so can certify from a small sample.
    """

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in super().columns if name != "last_sample")

    def wanted_size(self, first: int, k: int, last: Iteration | None, largest: int) -> int:
        return self.scheduled_size(first, k)

    def size_floor(self, floor: float, last: Iteration) -> float:
        return floor if last.has_variance else LEAST_WITHOUT_VARIANCE

    def final_size(self, room: int, last: Iteration) -> int:
        return 0

    def certified_bound(self, first: int, k: int, iteration: Iteration, largest: int) -> float:
        if not (iteration.has_variance or iteration.size >= LEAST_WITHOUT_VARIANCE):
            return math.nan
        inflation = self.tolerance / 2 * math.sqrt(first / iteration.size)
        return self.bound_if_passed(iteration, self.confidence, inflation)

    def warnings(self) -> Iterator[str]:
        yield (
            "This store keeps the sequential rule of jackgap 1.0, which can certify from a small "
            "sample and miss rare events. For a certificate to rely on, give --out a new folder."
        )


#: By a stored step's label and version.
FORMER_STEPS: dict[tuple[str, int | None], type[Step]] = {
    ("stopping", 1): StoppingRule1,
    ("stopping", 2): StoppingRule2,
}
