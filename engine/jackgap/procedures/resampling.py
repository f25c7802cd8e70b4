"""Bagging (Lam and Qian) and the bootstrap: bounds on the gap from one fixed sample or data set.

Both solve many resamples of the sample, and take each one's optimal value less the candidate's
mean on the same rows.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.models.base import Optimum
from jackgap.models.streams import Purpose
from jackgap.procedures.family import Family, PlanningContext, with_step
from jackgap.procedures.single_sample import (
    at_corners,
    first_gap,
    if_small,
    normal_interval,
    with_spreads,
)
from jackgap.reducer.estimates import Estimates, Estimator, EstimatorSettings
from jackgap.reducer.time_series import (
    LEAST_BLOCKS,
    block_length,
    block_resamples,
    serial_dependence,
)
from jackgap.reducer.values import Values
from jackgap.replication.plan import Plan
from jackgap.replication.steps import Replication, Step, diagnostics

NAMES = ("bagging", "bootstrap")
BAGGING_COLUMNS, BOOTSTRAP_COLUMNS = ("bagged_gap", "bagged_se"), ("bootstrap_se",)
#: With fewer, the calibration table has rows that cover too rarely.
SAFE_RESAMPLES_PER_ROOT_N = 5
#: The rows of the resamples that are held at once.
MAX_ROWS = 2_000_000
#: The resamples in a part, which share a solver's state. It decides the values' last digits.
PART_SIZE = 10
PART_OPTIMA = tuple(f"resample_{k + 1}" for k in range(PART_SIZE))

#: The gap on each of some subsets of the sample.
GapsOf = Callable[[Sequence[Indices]], Floats]


def _batches(n: int, resamples: int) -> list[int]:
    """Split the resamples into batches whose rows fit in memory together."""
    step = max(1, MAX_ROWS // n)
    return [min(step, resamples - done) for done in range(0, resamples, step)]


def _bagged(
    gaps_of: GapsOf, rng: np.random.Generator, n: int, size: int, resamples: int, length: int
) -> tuple[float, float]:
    """Compute the bagged gap and its standard error, for resamples drawn with replacement.

    The variance is the infinitesimal jackknife: the sum over the blocks of the squared covariance
    between a block's count in a resample and that resample's gap, times the blocks' ``length``. A
    finite number of resamples inflates that sum, which is corrected, and adds the variance of
    their own mean.
    """
    batches, excess_sum, product_sum = [], np.zeros(n), np.zeros(n)
    for count in _batches(n, resamples):
        rows = block_resamples(rng, n, count, size, length)
        batches.append(gaps_of(list(rows)))
        blocks = rows.shape[1] // length
        excess = (
            np.array([np.bincount(each, minlength=n) for each in rows[:, ::length]]) - blocks / n
        )
        excess_sum += excess.sum(axis=0)
        product_sum += batches[-1] @ excess
    gaps = np.concatenate(batches)
    covariances = (product_sum - gaps.mean() * excess_sum) / resamples
    noise = gaps.var() / resamples
    variance = length * max(covariances @ covariances - blocks * (n - 1) / n * noise, 0.0) + noise
    return float(gaps.mean()), math.sqrt(variance)


def _bootstrapped(
    gaps_of: GapsOf, rng: np.random.Generator, n: int, resamples: int, length: int
) -> float:
    """Compute the standard deviation of the gap over resamples of full size."""
    drawn = (block_resamples(rng, n, count, n, length) for count in _batches(n, resamples))
    return float(np.concatenate([gaps_of(list(rows)) for rows in drawn]).std(ddof=1))


@dataclass(frozen=True)
class Resampling(Step):
    """The step that solves the resamples of a sample, in parts that workers can share."""

    resamples: int
    #: 0 without bagging.
    bagging_size: int
    bootstrap: bool
    #: The consecutive rows that are resampled together.
    block_length: int = 1
    label, is_first_only = "resampling", True
    repeatable, part_columns = (
        ("bagged_gap", "bootstrap_se", *PART_OPTIMA),
        (*PART_OPTIMA, "retries", "slack"),
    )

    @property
    def columns(self) -> tuple[str, ...]:
        return BAGGING_COLUMNS * bool(self.bagging_size) + BOOTSTRAP_COLUMNS * self.bootstrap

    @property
    def part_count(self) -> int:
        return math.ceil(self.resamples / PART_SIZE) * (bool(self.bagging_size) + self.bootstrap)

    def _resamples(self, replication: Replication, numbers: range) -> Iterator[Indices]:
        """Yield the rows of the resamples in each of these parts. Bagging's parts come first."""
        n, per_kind = len(replication.sample), math.ceil(self.resamples / PART_SIZE)
        kinds = [(Purpose.BAGGING, self.bagging_size), (Purpose.BOOTSTRAP, n * self.bootstrap)]
        for kind, (purpose, size) in enumerate(kind for kind in kinds if kind[1]):
            rng, first = replication.stream(purpose), kind * per_kind
            wanted = min(per_kind, numbers.stop - first) * (numbers.start < first + per_kind)
            # A kind has one stream, so the parts before the wanted ones are drawn and dropped.
            for k in range(wanted):
                count = min(PART_SIZE, self.resamples - k * PART_SIZE)
                rows = block_resamples(rng, n, count, size, self.block_length)
                if first + k in numbers:
                    yield rows

    def parts(self, replication: Replication, numbers: range) -> Floats:
        table = np.full((len(numbers), len(self.part_columns)), np.nan)
        for row, resamples in zip(table, self._resamples(replication, numbers), strict=True):
            optima = replication.model.solve_subsets(replication.sample, list(resamples))
            row[: len(optima)] = [optimum.value for optimum in optima]
            row[PART_SIZE:] = list(diagnostics(optima).values())
        return table

    def values(self, replication: Replication) -> Mapping[str, float]:
        n, sign = len(replication.sample), 1 if replication.model.maximise else -1
        if (table := replication.parts) is None:
            table = self.parts(replication, range(self.part_count))
        replication.solves += [Optimum(0.0, np.empty(0), row[-1], int(row[-2])) for row in table]
        kinds = table[:, :PART_SIZE].reshape(bool(self.bagging_size) + self.bootstrap, -1)
        optima, values = iter(kinds[:, : self.resamples].ravel()), replication.candidate_values

        def gaps_of(subsets: Sequence[Indices]) -> Floats:
            return sign * np.array([next(optima) - values[rows].mean() for rows in subsets])

        figures, sizes = list[float](), (self.resamples, self.block_length)
        if self.bagging_size:
            rng = replication.stream(Purpose.BAGGING)
            figures += _bagged(gaps_of, rng, n, self.bagging_size, *sizes)
        if self.bootstrap:
            figures.append(_bootstrapped(gaps_of, replication.stream(Purpose.BOOTSTRAP), n, *sizes))
        return dict(zip(self.columns, figures, strict=True))

    def data_warnings(self, observations: Floats) -> Iterator[str]:
        if self.block_length == 1 and (rho := serial_dependence(observations)):
            yield (
                f"The rows depend on each other: one column has an autocorrelation of {rho:.2f}. "
                "Resampling them one by one makes the bound too low. Give --block-length "
                f"{max(2, block_length(observations))}, or use `certify`, which chooses it."
            )


def _plan(plan: Plan, context: PlanningContext) -> Plan:
    """Add the resampling step, on the model's observations if it has any and this is no study."""
    choices, observations = context.choices, context.model.observations
    if observations is not None and not context.is_study:
        _check_fixed_data(context)
        plan = replace(plan, n=len(observations), fixed_data=True)
    else:
        choices.refuse(["block_length"], "is for assessing on a table or on `observations`")
    if choices.block_length > max(1, plan.n // LEAST_BLOCKS):
        raise InputError(
            f"--block-length is {choices.block_length}, and {plan.n} rows must make at least "
            f"{LEAST_BLOCKS} blocks. Use {max(1, plan.n // LEAST_BLOCKS)} or less."
        )
    size = (choices.resample_size or max(1, plan.n // 2)) if "bagging" in context.names else 0
    if size > plan.n:
        raise InputError(f"--resample-size is {size}. It can be at most n, which is {plan.n}.")
    step = Resampling(choices.resamples, size, "bootstrap" in context.names, choices.block_length)
    return with_step(with_spreads(plan, context), step)


def _check_fixed_data(context: PlanningContext) -> None:
    """Refuse the options that make no sense on a fixed data set."""
    if others := context.names - set(NAMES):
        raise InputError(
            f"bagging and bootstrap take your rows as data, while {', '.join(sorted(others))} "
            "take them as the distribution. These answer different questions: run them apart."
        )
    context.choices.refuse(
        ["n"], "has no use: bagging and bootstrap take all the rows of your data"
    )
    if "candidate" not in context.choices.given:
        raise InputError(
            "bagging and bootstrap on a fixed data set need a --candidate that was chosen without "
            "those rows."
        )


def bagging(values: Values, tuning: EstimatorSettings) -> Estimates:
    """The mean over resamples of one sample, or of your data."""
    return normal_interval(values.first("bagged_gap"), values.first("bagged_se"), tuning)


def bootstrap(values: Values, tuning: EstimatorSettings) -> Estimates:
    """One sample, or your data, with its error from resamples."""
    return normal_interval(first_gap(values, "full"), values.first("bootstrap_se"), tuning)


def _if_noisy(values: Values, tuning: EstimatorSettings) -> Iterator[str]:
    yield from if_small(values, tuning)
    enough = math.ceil(SAFE_RESAMPLES_PER_ROOT_N * math.sqrt(values.plan.n))
    if any(isinstance(s, Resampling) and s.resamples < enough for s in values.plan.steps):
        yield f"its variance is noisy with so few resamples. Use --resamples {enough} or more."


BAGGING = Estimator(
    "bagging", bagging, rank=50, columns=BAGGING_COLUMNS, setting_warnings=_if_noisy
)
BOOTSTRAP = Estimator(
    "bootstrap", bootstrap, 70, columns=BOOTSTRAP_COLUMNS, setting_warnings=at_corners
)
OPTIONS = {"resamples": NAMES, "resample_size": ("bagging",), "block_length": NAMES}
FAMILY = Family((BAGGING, BOOTSTRAP), _plan, (Resampling,), OPTIONS)
