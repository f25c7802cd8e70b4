"""Compute replications: draw each one's sample, solve its SAA problems, and evaluate the candidate.

A `Replicator` is the function that is sent to the workers.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from jackgap.arrays import Floats, count_distinct
from jackgap.errors import JackgapError, SolveError
from jackgap.models.interface import StochasticProgram
from jackgap.models.limits import limited, time_share
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.replication.gaps import first_disorder
from jackgap.replication.plan import DIAGNOSTICS, OPTIMA, Plan
from jackgap.replication.reproducibility import CheckedWork, ReproducibilityCheck
from jackgap.replication.sampling import draw, nested_blocks
from jackgap.replication.steps import Replication, Row, SequentialStep, diagnostics
from jackgap.replication.tail import TAIL_COLUMNS, largest_influences, tail_of

#: Rows checked at once, so that the check's temporaries stay in the cache.
CHECKED_ROWS = 4096
#: Sampled numbers that a compiled solver gets through in about two milliseconds.
PROBED_NUMBERS = 140_000


@dataclass(frozen=True)
class Replicator(CheckedWork):
    """Computes a job's replications by number: k is replication ``k % r`` of run ``k // r``."""

    model: StochasticProgram
    plan: Plan
    #: None for a `SequentialStep`, which needs the optimal value instead to know its gap.
    candidate: Floats | None
    optimal_value: float | None = None
    check: ReproducibilityCheck | None = None
    #: For some replications, by number, the rows of the parts that are already solved.
    solved_parts: Mapping[int, Floats] = field(default_factory=dict)
    #: Is shown each replication that the model's ordinary methods have solved.
    observer: Callable[[Replication], None] | None = None

    def __call__(self, numbers: range) -> Floats:
        """Return a row of `Plan.columns` for each of these replications."""
        self.verify()
        if self.plan.scheme.size_variation:
            return np.concatenate([self._resized(k)(range(k, k + 1)) for k in numbers])
        model, plan = self.model, self.plan
        rows = self._in_batch(numbers)
        if rows is None:
            rows = np.array([self._row(number) for number in numbers])
        else:
            values = rows[:, : len(plan.value_columns)]
            for missed in np.unique(np.flatnonzero(np.isnan(values)) // values.shape[1]):
                rows[missed] = self._row(numbers[missed])
                retries = plan.columns.index("retries")
                rows[missed, retries] = max(1, rows[missed, retries])
        for first in range(0, 0 if plan.sequential else len(rows), CHECKED_ROWS):
            chunk = rows[first : first + CHECKED_ROWS]
            if disorder := first_disorder(plan.columns, chunk, model.maximise, model.tolerance):
                error = SolveError(
                    f"{disorder[1]}. A solve is wrong, the candidate is infeasible, or the "
                    "objective is not a mean over the scenarios."
                )
                error.replication = numbers[first + disorder[0]]
                raise error
        return rows

    def with_solutions(self, numbers: range) -> Floats:
        """Return each replication's row, then its number of distinct scenarios, then its solution.

        The number is 0 unless the true problem may be within reach. The solution is NaN where the
        model's own `replicate` has kept it.
        """
        model, rows = self.model, []
        for number in numbers:
            seen: list[Replication] = []
            (row,) = replace(self, observer=seen.append)(range(number, number + 1))
            x = seen[0].solves[0].x if seen else np.full(len(model.names), np.nan)
            distinct = self.plan.n if model.support_size else 0
            if seen and distinct and model.has_linear_size:
                distinct = 0 if number else count_distinct(seen[0].sample)
            rows.append(np.concatenate([row, [distinct], x]))
        return np.array(rows)

    def _resized(self, number: int) -> "Replicator":
        """Return the replicator for one replication of a scheme whose sizes vary."""
        plan = self.plan
        scheme, n = plan.scheme.for_replication(
            plan.n, plan.parts, plan.seed, *divmod(number, plan.r)
        )
        return replace(self, plan=replace(plan, sampling=scheme.name, n=n), check=None)

    def _in_batch(self, numbers: range) -> Floats | None:
        """Compute whole replications by the model's own `replicate`, if it can take this plan."""
        model, plan, batch = self.model, self.plan, self.plan.batch
        if not batch or self.candidate is None:
            return None
        if model.replicates_any_batch:
            return model.replicate(batch, self.candidate, numbers)
        if plan.scheme.uniforms or batch.splits:
            return None
        # A user's own `replicate` knows nothing of the tail's columns.
        plain = batch._replace(columns=(*plan.value_columns, *DIAGNOSTICS), influences=0)
        if (rows := model.replicate(plain, self.candidate, numbers)) is None:
            return None
        return np.insert(rows, [len(plan.value_columns)] * len(plan.tail_columns), np.nan, axis=1)

    def probe(self) -> tuple[int, float] | None:
        """Time some replications here, if they cost less than asking a worker would.

        Returns their number and their seconds.
        """
        partitions = sum(step.partitions for step in self.plan.steps) or 1
        count = PROBED_NUMBERS // (self.plan.n * len(self.model.names) * partitions)
        # The first call loads the solver.
        if not count or self._in_batch(range(1)) is None:
            return None
        began = time.perf_counter()
        self._in_batch(range(count))
        return count, time.perf_counter() - began

    def parts(self, numbers: range) -> Floats:
        """Compute parts of replications, for a step that is spread over workers.

        Number k is part ``k % count`` of the replication that `owner_of` gives, or a sequential
        procedure's next iteration.
        """
        self.verify()
        step, rows = self.plan.divided, []
        assert step is not None
        if isinstance(step, SequentialStep):
            with self._errors_marked(0):
                part = self._next_iteration(
                    step, 0, self._last_part(step, 0) if numbers.start else None
                )
            return np.array([[part.get(column, math.nan) for column in step.part_columns]])
        count = step.part_count
        for first in range(numbers[0] // count * count, numbers.stop, count):
            wanted = range(count)[max(0, numbers.start - first) : numbers.stop - first]
            with self._errors_marked(number := self.owner_of(first)):
                state = self._resized(number)._start(*divmod(number, self.plan.r))
                rows.append(step.parts(state, wanted))
        return np.concatenate(rows)

    def owner_of(self, part: int) -> int:
        """Return the number of the replication that a part belongs to."""
        plan, step = self.plan, self.plan.divided
        if not (step and step.part_count):
            return 0
        run, replication = divmod(part // step.part_count, plan.divided_replications)
        return run * plan.r + replication

    @contextmanager
    def _errors_marked(self, number: int) -> Iterator[None]:
        """Mark any error in the block with the number of its replication."""
        try:
            with explained(JackgapError):
                yield
        except JackgapError as error:
            error.replication = number
            raise

    def _row(self, number: int) -> list[float]:
        """Compute one replication by the model's ordinary methods."""
        run, replication = divmod(number, self.plan.r)
        with self._errors_marked(number), limited(gap=self.plan.absolute_gap):
            sequential = self.plan.sequential
            values = (
                self._sequential_run(sequential, run)
                if sequential
                else self._fixed_sample(run, replication)
            )
        return [values.get(column, math.nan) for column in self.plan.columns]

    def _start(self, run: int, replication: int) -> Replication:
        """Draw the sample of a replication, or take the fixed data set."""
        model, plan, sample = self.model, self.plan, self.model.observations
        if not plan.fixed_data:
            rng = stream(plan.seed, Purpose.ASSESSMENT, run, replication)
            sample = draw(model, rng, plan.n, plan.scheme)
        assert self.candidate is not None and sample is not None
        place, subsets = (plan.seed, run, replication), nested_blocks(np.arange(plan.n), plan.parts)
        return Replication(model, self.candidate, sample, plan.scheme, place, subsets)

    def _fixed_sample(self, run: int, replication: int) -> Row:
        """Solve one sample's problems, and run each procedure's step on it."""
        model, plan, state = self.model, self.plan, self._start(run, replication)
        steps = [step for step in plan.steps if replication == 0 or not step.is_first_only]
        for step in steps:
            state.subsets += step.subsets(state)
        solver = type(model) if plan.starts_from_candidate else StochasticProgram
        with time_share(1 / (1 + len(steps))), limited() as log:
            state.mean, optima = solver.solve_beside(
                model, state.candidate, state.sample, state.subsets
            )
        state.solves, state.evaluation_slack = [*optima], log.evaluation_slack
        values = {
            name: best.value for name, best in zip(OPTIMA[: plan.problems], optima, strict=False)
        }
        values["candidate"] = state.mean
        values |= self._tail(state) if plan.influences else {}
        values["floored"] = model.floored(state.sample)
        for step in steps:
            parts = self.solved_parts.get(run * plan.r + replication)
            state.parts = parts if step is plan.divided else None
            values |= step.values(state)
        if self.observer:
            self.observer(state)
        totals = diagnostics(state.solves)
        return values | totals | {"slack": totals["slack"] + state.evaluation_slack}

    def _tail(self, state: Replication) -> Row:
        """Measure the largest losses of the candidate in this sample."""
        plan, (losses, costs) = self.plan, state.losses_and_costs()
        if plan.tail_columns == TAIL_COLUMNS:
            return tail_of([losses], [costs]).first_as_row()
        influences = largest_influences(losses, plan.influences, costs)
        return dict(zip(plan.tail_columns, influences.tolist(), strict=True))

    def _last_part(self, sequential: SequentialStep, run: int) -> Row | None:
        rows = self.solved_parts.get(run * self.plan.r, np.empty(0)).tolist()
        return dict(zip(sequential.part_columns, rows[-1], strict=True)) if rows else None

    def _next_iteration(self, sequential: SequentialStep, run: int, last: Row | None) -> Row:
        return sequential.advance(self.model, self.plan.n, self.plan.seed, run, last)

    def _sequential_run(self, sequential: SequentialStep, run: int) -> Row:
        """Run a sequential procedure to its end, from the last stored iteration."""
        values = self._last_part(sequential, run)
        while values is None or values["next_size"]:
            values = self._next_iteration(sequential, run, values)
        if self.optimal_value is not None:
            x = np.array([values[f"x_{k + 1}"] for k in range(len(self.model.names))])
            shortfall = self.optimal_value - self.model.exact_value(x)
            values["true_gap"] = max(0.0, shortfall if self.model.maximise else -shortfall)
        return values
