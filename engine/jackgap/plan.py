"""What each replication does, and the columns of values that it returns."""

from dataclasses import dataclass
from functools import cached_property

OPTIMA = ("full", "half_1", "half_2", "quarter_1", "quarter_2", "quarter_3", "quarter_4")
#: Means of the optimal values over all partitions, the consecutive one included.
SPLIT_COLUMNS = ("split_half", "split_quarter")
#: Standard deviations over the scenarios: of the candidate's objective, of the objective of the
#: full problem's solution, and of the differences between the two kinds.
SPREAD_COLUMNS = ("candidate_sd", "full_sd", "gap_sd")
HALF_SPREAD_COLUMNS = ("half_1_gap_sd", "half_2_gap_sd")
BAGGING_COLUMNS = ("bagged_gap", "bagged_se")
BOOTSTRAP_COLUMNS = ("bootstrap_se",)
SEQUENTIAL_COLUMNS = ("gap", "gap_se", "limit", "iterations", "scenarios", "true_gap")
#: These describe the solving, not the problem, and so stay out of the digest.
DIAGNOSTICS = ("retries", "floored", "slack")


@dataclass(frozen=True)
class Stopping:
    """The rule of a sequential procedure."""

    rule: str
    tolerance: float
    confidence: float
    budget: int
    decisions: int
    #: Version 1 can certify from a small sample. It lives on only in the stores that it wrote.
    version: int = 2


@dataclass(frozen=True)
class Plan:
    """Everything but the model and the candidate that decides a replication's values.

    The columns for `spreads`, `bagging_size` and `bootstrap` are filled in the first replication
    of each run alone: their procedures use a single sample.
    """

    n: int
    r: int
    seed: int = 0
    #: The finest division of the sample: 1, 2 or 4.
    parts: int = 4
    sampling: str = "iid"
    splits: int = 0
    #: The finest division whose solutions are evaluated scenario by scenario: 0, 1 or 2.
    spreads: int = 0
    resamples: int = 0
    bagging_size: int = 0
    bootstrap: bool = False
    #: The sample is the model's own observations, not a draw.
    fixed_data: bool = False
    stopping: Stopping | None = None

    @property
    def problems(self) -> int:
        return 2 * self.parts - 1

    @property
    def is_plain(self) -> bool:
        """Nothing but the optimal values and the candidate's, on an independent sample."""
        return (
            self.sampling == "iid"
            and len(self.value_columns) == self.problems + 1
            and (self.stopping is None)
        )

    @cached_property
    def value_columns(self) -> tuple[str, ...]:
        if self.stopping:
            return (
                *SEQUENTIAL_COLUMNS,
                *(("last_sample",) if self.stopping.version > 1 else ()),
                *(f"x_{k + 1}" for k in range(self.stopping.decisions)),
            )
        return (
            *OPTIMA[: self.problems],
            "candidate",
            *(SPLIT_COLUMNS if self.splits else ()),
            *(SPREAD_COLUMNS if self.spreads else ()),
            *(HALF_SPREAD_COLUMNS if self.spreads == 2 else ()),
            *(BAGGING_COLUMNS if self.bagging_size else ()),
            *(BOOTSTRAP_COLUMNS if self.bootstrap else ()),
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.value_columns, *DIAGNOSTICS)
