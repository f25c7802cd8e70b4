"""What each replication does, and the columns of values that it returns."""

from dataclasses import dataclass
from functools import cached_property

from jackgap.models.hooks import Batch
from jackgap.replication.sampling import VARIED
from jackgap.replication.steps import Search, Step

OPTIMA = ("full", "half_1", "half_2", "quarter_1", "quarter_2", "quarter_3", "quarter_4")
#: Means of the optimal values over several partitions, the consecutive one included.
SPLIT_COLUMNS = ("split_half", "split_quarter")
#: These describe the solving, not the problem, and so stay out of the digest.
DIAGNOSTICS = ("retries", "floored", "slack")


@dataclass(frozen=True)
class Plan:
    """Everything but the model and the candidate that decides a replication's values."""

    n: int
    r: int
    seed: int = 0
    #: The finest division of the sample: 1, 2 or 4.
    parts: int = 4
    sampling: str = "iid"
    #: The sample is the model's own observations, not a draw.
    fixed_data: bool = False
    #: What the chosen procedures need beside the optimal values and the candidate's.
    steps: tuple[Step, ...] = ()
    #: Workers return a summary of each run in place of its replications' values.
    summaries: bool = False
    #: Solvers may start from the candidate. That moves the bound of a solve that stops short, so a
    #: store that began without such starts goes on without them.
    starts: bool = True

    @property
    def problems(self) -> int:
        return 2 * self.parts - 1

    @property
    def batch(self) -> Batch | None:
        """None if replications differ in size, or need more than the usual values."""
        splits = [step.partitions for step in self.steps]
        if self.fixed_data or self.sampling == VARIED or not all(splits):
            return None
        return Batch(self.n, self.r, self.seed, self.problems, self.columns, self.sampling, *splits)

    @property
    def starts_from_candidate(self) -> bool:
        return self.starts and not any(step.reads_solutions for step in self.steps)

    @property
    def search(self) -> Search | None:
        return next((step for step in self.steps if isinstance(step, Search)), None)

    @property
    def divided(self) -> Step | None:
        """The step that comes in parts, if there is one."""
        return next((step for step in self.steps if step.part_columns), None)

    @cached_property
    def value_columns(self) -> tuple[str, ...]:
        usual = () if self.search else (*OPTIMA[: self.problems], "candidate")
        return (*usual, *(column for step in self.steps for column in step.columns))

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.value_columns, *DIAGNOSTICS)
