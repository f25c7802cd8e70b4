"""The plan of a job: what each replication samples and solves, and the columns that it returns."""

from dataclasses import dataclass
from functools import cached_property

from jackgap.models.base import Batch
from jackgap.replication.schemes import SCHEMES, Scheme
from jackgap.replication.steps import SequentialStep, Step
from jackgap.replication.tail import TAIL_COLUMNS

OPTIMA = ("full", "half_1", "half_2", "quarter_1", "quarter_2", "quarter_3", "quarter_4")
#: Means of the optimal values over several partitions, the consecutive one included.
SPLIT_COLUMNS = ("split_half", "split_quarter")
#: These describe the solving. They stay out of the digest, as do the tail's columns, which depend
#: on which of several optimal solutions a solver returns.
DIAGNOSTICS = ("retries", "floored", "slack")


@dataclass(frozen=True)
class Plan:
    """Everything but the model and the candidate that decides a replication's values.

    Its fields are stored under their names.
    """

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
    #: How many of its scenarios' largest influences on the gap a replication measures. It is 0 in
    #: a store that began without them.
    influences: int = 0
    #: A built-in solver may stop once its bound is this near to its solution's value.
    absolute_gap: float = 0.0

    @property
    def scheme(self) -> Scheme:
        return SCHEMES[self.sampling]

    @property
    def problems(self) -> int:
        """The number of SAA problems of one sample: 1, 3 or 7."""
        return 2 * self.parts - 1

    @property
    def batch(self) -> Batch | None:
        """The plan as `Model.replicate` takes it. None if that could not serve it."""
        splits = [step.partitions for step in self.steps]
        if self.fixed_data or not self.scheme.is_compiled or not all(splits):
            return None
        shape = self.n, self.r, self.seed, self.problems, self.columns, self.sampling
        return Batch(*shape, sum(splits), self.influences)

    @property
    def starts_from_candidate(self) -> bool:
        return self.starts and not any(step.reads_solutions for step in self.steps)

    @property
    def sequential(self) -> SequentialStep | None:
        """The step of a sequential procedure, if this is one."""
        return next((step for step in self.steps if isinstance(step, SequentialStep)), None)

    @property
    def divided(self) -> Step | None:
        """The first step that comes in parts, if there is one."""
        return next((step for step in self.steps if step.part_columns), None)

    @property
    def divided_replications(self) -> int:
        """How many replications of each run come in parts."""
        step = self.divided
        return 0 if step is None else 1 if step.is_first_only or self.sequential else self.r

    @cached_property
    def step_influence_columns(self) -> tuple[str, ...]:
        return tuple(column for step in self.steps for column in step.influence_columns)

    @cached_property
    def value_columns(self) -> tuple[str, ...]:
        """The columns that the estimators read, and that count in the digest."""
        usual = () if self.sequential else (*OPTIMA[: self.problems], "candidate")
        return (*usual, *(column for step in self.steps for column in step.columns))

    @cached_property
    def tail_columns(self) -> tuple[str, ...]:
        """The influences, or the `Tail` itself where a run is one replication."""
        if self.influences and self.r == 1:
            return TAIL_COLUMNS
        return tuple(f"influence_{k + 1}" for k in range(self.influences))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return (*self.value_columns, *self.tail_columns, *DIAGNOSTICS)
