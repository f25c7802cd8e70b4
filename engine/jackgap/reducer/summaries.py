"""Run summaries, for `--keep summaries`: a run's moments in place of its replications' values.

They are all that the estimators need, for any q, beta and confidence, so a very large study fits in
memory.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, permutations

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.reducer.values import Moments, Values
from jackgap.replication.plan import SPLIT_COLUMNS, Plan
from jackgap.replication.tail import TAIL_COLUMNS, Tail

ALWAYS = [
    *((statistic, column) for column in ("full", "candidate") for statistic in ("mean", "sd")),
    *(("size", "full"), ("sum", "retries"), ("sum", "floored")),
    *(("mean", "slack"), ("max", "slack")),
]
STEP_TAIL_COLUMNS = tuple(f"step_{column}" for column in TAIL_COLUMNS)
#: The bytes of a run's SHA-256 that are kept, as a whole number that a double holds exactly.
HASH_BYTES = 6


def _statistics(plan: Plan) -> list[tuple[str, str]]:
    """List the pairs of a statistic and a column that a summary keeps."""
    has_single_sample = any(step.is_first_only for step in plan.steps)
    firsts = [("first", column) for column in plan.value_columns if has_single_sample]
    return [*ALWAYS, *firsts, *(pair for step in plan.steps for pair in step.statistics)]


def _moments(plan: Plan) -> list[tuple[bool, tuple[int, ...]]]:
    """List the moments of `gap_steps` that a summary keeps.

    Each is given by whether it is over all partitions, and by which of G1, G2 - G1 and G4 - G2
    it multiplies.
    """
    kinds = [(False, 2), *([(True, 3)] if SPLIT_COLUMNS[0] in plan.columns else [])]
    return [
        (split, steps)
        for split, highest in kinds
        for order in range(1, highest + 1)
        for steps in combinations_with_replacement(range(3), order)
    ]


def summary_columns(plan: Plan) -> tuple[str, ...]:
    moments = (
        "split_" * split + "moment_" + "".join("124"[k] for k in steps)
        for split, steps in _moments(plan)
    )
    statistics = (f"{statistic}_{column}" for statistic, column in _statistics(plan))
    step_tail = STEP_TAIL_COLUMNS * bool(plan.step_influence_columns)
    return (*moments, *statistics, *step_tail, *TAIL_COLUMNS * bool(plan.influences), "hash")


def summarise_values(values: Values) -> Floats:
    """Reduce each run to a row of `summary_columns`."""
    columns = []
    for split, steps in _moments(values.plan):
        moments = values.split_moments if split else values.moments
        table = (moments.mean, moments.covariance, moments.third)[len(steps) - 1]
        columns.append(np.moveaxis(np.asarray(table), 0, -1)[steps])
    columns += [values.per_run(*pair) for pair in _statistics(values.plan)]
    columns += values.step_tail if values.plan.step_influence_columns else ()
    columns += values.tail if values.plan.influences else ()
    runs = np.ascontiguousarray(values.array[:, :, : len(values.plan.value_columns)], dtype="<f8")
    hashes = [int.from_bytes(hashlib.sha256(run).digest()[:HASH_BYTES]) for run in runs]
    return np.column_stack([*columns, np.array(hashes, dtype=float)])


@dataclass(frozen=True)
class Summaries(Values):
    """`Values` of which only summaries were kept: ``array[run, 0]`` holds the `summary_columns`."""

    def __getitem__(self, column: str) -> Floats:
        raise InputError("this estimator needs every value. Run the study with --keep values.")

    def per_run(self, statistic: str, column: str) -> Floats:
        if (name := f"{statistic}_{column}") in (columns := summary_columns(self.plan)):
            return self.array[:, 0, columns.index(name)]
        return super().per_run(statistic, column)

    @property
    def by_column(self) -> dict[str, Floats]:
        return {}

    @property
    def replications(self) -> int:
        return self.plan.r

    @cached_property
    def tail(self) -> Tail:
        return Tail(*self.array[:, 0, -3:-1].T) if self.plan.influences else super().tail

    @cached_property
    def step_tail(self) -> Tail:
        columns = summary_columns(self.plan)
        return Tail(*(self.array[:, 0, columns.index(name)] for name in STEP_TAIL_COLUMNS))

    def _moments(self, *, split: bool) -> Moments:
        tables = [np.empty((len(self), *[3] * order)) for order in range(1, 3 + split)]
        for k, (is_split, steps) in enumerate(_moments(self.plan)):
            for at in set(permutations(steps)) if is_split == split else ():
                np.moveaxis(tables[len(steps) - 1], 0, -1)[at] = self.array[:, 0, k]
        return Moments(*tables)

    def digest(self) -> str:
        """Hash the runs' own hashes. Unlike the moments, they are the same for any packing."""
        return hashlib.sha256(self.array[:, 0, -1].astype("<f8").tobytes()).hexdigest()
