"""One replication: draw a sample, solve its problems, evaluate the candidate, return values."""

import math
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import JackgapError, SolveError
from jackgap.models.base import Model, Optimum
from jackgap.models.streams import Purpose, stream
from jackgap.models.user_errors import explained
from jackgap.replication.gaps import first_disorder
from jackgap.replication.plan import OPTIMA, Plan
from jackgap.replication.proof import Proof
from jackgap.replication.sampling import draw, nested_blocks
from jackgap.replication.steps import Search, Trial

#: Rows checked at once, so that the check's temporaries stay in the cache.
CHECKED_ROWS = 4096
#: Sampled numbers that a compiled solver gets through in about two milliseconds.
PROBED_NUMBERS = 140_000


@dataclass(frozen=True)
class Replicator:
    """The work of a job. Piece k is replication ``k % r`` of run ``k // r``."""

    model: Model
    plan: Plan
    #: None for a `Search`, which needs the optimal value instead to know its gap.
    candidate: Floats | None
    optimal_value: float | None = None
    #: What a user's model computed in the client. Each copy must repeat it before its values count.
    proof: Proof | None = None

    @cached_property
    def _breach(self) -> str | None:
        with explained(JackgapError):
            return self.proof.breach_by(self.model) if self.proof else None

    def __call__(self, numbers: range) -> Floats:
        """A row of `Plan.columns` for each replication."""
        if self._breach:
            raise JackgapError(
                "the model computes something else on a worker than in the client: "
                f"{self._breach}. It may depend on a file, an environment variable, or a setting "
                "of an imported module. Keep such data in the model itself, or use --workers 0."
            )
        model, plan = self.model, self.plan
        rows = None
        if plan.is_plain and self.candidate is not None:
            rows = model.replicate(plan.batch, self.candidate, numbers)
        if rows is None:
            rows = np.array([self._row(number) for number in numbers])
        else:
            for missed in np.unique(np.flatnonzero(np.isnan(rows)) // rows.shape[1]):
                rows[missed] = self._row(numbers[missed])
                retries = plan.columns.index("retries")
                rows[missed, retries] = max(1, rows[missed, retries])
        for first in range(0, 0 if plan.search else len(rows), CHECKED_ROWS):
            chunk = rows[first : first + CHECKED_ROWS]
            if disorder := first_disorder(plan.columns, chunk, model.maximise, model.tolerance):
                error = SolveError(
                    f"{disorder[1]}. A solve is wrong, the candidate is infeasible, or the "
                    "objective is not a mean over the scenarios."
                )
                error.replication = numbers[first + disorder[0]]
                raise error
        return rows

    def probe(self) -> tuple[int, float] | None:
        """Some replications and their seconds, where they cost less than asking a worker would."""
        count = PROBED_NUMBERS // (self.plan.n * len(self.model.names))
        if not (count and self.plan.is_plain and self.candidate is not None):
            return None
        # The first call loads the solver.
        if self.model.replicate(self.plan.batch, self.candidate, range(1)) is None:
            return None
        began = time.perf_counter()
        self.model.replicate(self.plan.batch, self.candidate, range(count))
        return count, time.perf_counter() - began

    def _row(self, number: int) -> list[float]:
        run, replication = divmod(number, self.plan.r)
        try:
            with explained(JackgapError):
                if search := self.plan.search:
                    values, solves = self._searched(search, run)
                else:
                    values, solves = self._fixed_sample(run, replication)
        except JackgapError as error:
            error.replication = number
            raise
        values["retries"] = sum(optimum.retries for optimum in solves)
        values["slack"] = max(optimum.slack for optimum in solves)
        return [values.get(column, math.nan) for column in self.plan.columns]

    def _fixed_sample(self, run: int, replication: int) -> tuple[dict[str, float], list[Optimum]]:
        model, plan = self.model, self.plan
        assert self.candidate is not None
        if plan.fixed_data:
            assert model.observations is not None
            sample = model.observations
        else:
            rng = stream(plan.seed, Purpose.ASSESSMENT, run, replication)
            sample = draw(model, rng, plan.n, plan.sampling)
        # The candidate comes first: if it is infeasible, that is the error to report.
        values = {"candidate": model.mean_value(self.candidate, sample)}
        subsets = nested_blocks(np.arange(plan.n), plan.parts)
        place = plan.seed, run, replication
        trial = Trial(model, self.candidate, sample, plan.sampling, place, subsets)
        steps = [step for step in plan.steps if replication == 0 or not step.is_first_only]
        for step in steps:
            subsets += step.subsets(trial)
        optima = trial.solve(subsets)[: plan.problems]
        values |= {name: optimum.value for name, optimum in zip(OPTIMA, optima, strict=False)}
        values["floored"] = model.floored(sample)
        for step in steps:
            values |= step.values(trial)
        return values, trial.solves

    def _searched(self, search: Search, run: int) -> tuple[dict[str, float], list[Optimum]]:
        values, solves = search.run(self.model, self.plan.n, self.plan.seed, run)
        if self.optimal_value is not None:
            x = np.array([values[f"x_{k + 1}"] for k in range(len(self.model.names))])
            shortfall = self.optimal_value - self.model.exact_value(x)
            values["true_gap"] = max(0.0, shortfall if self.model.maximise else -shortfall)
        return values, solves
