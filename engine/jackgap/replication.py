"""One replication: draw a sample, solve its problems, evaluate the candidate, return values."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jackgap import resampling
from jackgap.arrays import Floats, Indices
from jackgap.errors import JackgapError, SolveError
from jackgap.models.base import Model, Optimum
from jackgap.models.proof import Proof
from jackgap.models.user_errors import explained
from jackgap.plan import HALF_SPREAD_COLUMNS, OPTIMA, Plan
from jackgap.reducer.values import first_disorder
from jackgap.sampling import draw, nested_blocks, shuffled_rows, unit_size
from jackgap.sequential import run_sequential
from jackgap.streams import Purpose, stream

#: Rows checked at once, so that the check's temporaries stay in the cache.
CHECKED_ROWS = 4096
#: Sampled numbers that a compiled solver gets through in about two milliseconds.
PROBED_NUMBERS = 140_000


@dataclass(frozen=True)
class Replicator:
    """The work of a job. Piece k is replication ``k % r`` of run ``k // r``."""

    model: Model
    plan: Plan
    #: None for a sequential procedure, which needs the optimal value instead to know its gap.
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
            rows = model.replicate(plan, self.candidate, numbers)
        if rows is None:
            rows = np.array([self._row(number) for number in numbers])
        else:
            for missed in np.unique(np.flatnonzero(np.isnan(rows)) // rows.shape[1]):
                rows[missed] = self._row(numbers[missed])
                retries = plan.columns.index("retries")
                rows[missed, retries] = max(1, rows[missed, retries])
        for first in range(0, 0 if plan.stopping else len(rows), CHECKED_ROWS):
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
        if self.model.replicate(self.plan, self.candidate, range(1)) is None:
            return None
        began = time.perf_counter()
        self.model.replicate(self.plan, self.candidate, range(count))
        return count, time.perf_counter() - began

    def _row(self, number: int) -> list[float]:
        run, replication = divmod(number, self.plan.r)
        try:
            with explained(JackgapError):
                if self.plan.stopping:
                    values, solves = self._sequential(run)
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
        if plan.splits > 1:
            rng = stream(plan.seed, Purpose.SPLITS, run, replication)
            for _ in range(plan.splits - 1):
                subsets += nested_blocks(shuffled_rows(rng, plan.n, plan.sampling), 4)[1:]
        solves = model.solve_subsets(sample, subsets)
        values |= {name: optimum.value for name, optimum in zip(OPTIMA, solves, strict=False)}
        values["floored"] = model.floored(sample)
        if plan.splits:
            partitions = np.reshape([optimum.value for optimum in solves[1:]], (-1, 6))
            values["split_half"] = partitions[:, :2].mean()
            values["split_quarter"] = partitions[:, 2:].mean()
        if plan.spreads and replication == 0:
            own = model.evaluate(self.candidate, sample)
            values |= self._spreads(sample, own, subsets, solves)
            values |= self._resampled(sample, own, run, solves)
        return values, solves

    def _spreads(
        self, sample: Floats, own: Floats, subsets: Sequence[Indices], solves: Sequence[Optimum]
    ) -> dict[str, float]:
        unit = unit_size(self.plan.sampling)

        def spread(values: Floats) -> float:
            # Scaled so that it gives the mean's standard error when divided by sqrt(scenarios).
            return float(values.reshape(-1, unit).mean(axis=1).std(ddof=1) * math.sqrt(unit))

        best = self.model.evaluate(solves[0].x, sample)
        values = {"candidate_sd": spread(own), "full_sd": spread(best)}
        values["gap_sd"] = spread(best - own)
        if self.plan.spreads == 2:
            for name, rows, half in zip(HALF_SPREAD_COLUMNS, subsets[1:], solves[1:], strict=False):
                values[name] = spread(self.model.evaluate(half.x, sample[rows]) - own[rows])
        return values

    def _resampled(
        self, sample: Floats, own: Floats, run: int, solves: list[Optimum]
    ) -> dict[str, float]:
        """Bagging's and the bootstrap's columns. Their solves are added to ``solves``."""
        plan, sign, values = self.plan, 1 if self.model.maximise else -1, {}

        def gaps_of(subsets: Sequence[Indices]) -> Floats:
            optima = self.model.solve_subsets(sample, subsets)
            solves.extend(optima)
            means = [own[rows].mean() for rows in subsets]
            return sign * (np.array([optimum.value for optimum in optima]) - means)

        if plan.bagging_size:
            rng = stream(plan.seed, Purpose.BAGGING, run)
            values["bagged_gap"], values["bagged_se"] = resampling.bagging(
                gaps_of, rng, plan.n, plan.bagging_size, plan.resamples
            )
        if plan.bootstrap:
            rng = stream(plan.seed, Purpose.BOOTSTRAP, run)
            values["bootstrap_se"] = resampling.bootstrap(gaps_of, rng, plan.n, plan.resamples)
        return values

    def _sequential(self, run: int) -> tuple[dict[str, float], list[Optimum]]:
        values, solves = run_sequential(self.model, self.plan, run)
        if self.optimal_value is not None:
            x = np.array([values[f"x_{k + 1}"] for k in range(len(self.model.names))])
            shortfall = self.optimal_value - self.model.exact_value(x)
            values["true_gap"] = max(0.0, shortfall if self.model.maximise else -shortfall)
        return values, solves
