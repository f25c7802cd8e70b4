"""What the commands return. Each result prints as a short report, and `to_dict` gives its JSON."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

from jackgap.notes import Note

if TYPE_CHECKING:
    from jackgap.arrays import Floats

#: Marks a field of arrays, which stays out of the JSON.
RAW = {"raw": True}
#: The candidate that is optimal for the mean scenario, as options and `inputs` name it.
MEAN_VALUE = "mean-value"
#: What follows an estimator's name once its bound has the allowance for the tail.
WITH_TAIL = "+tail"


def _plain(item: Any) -> Any:
    if is_dataclass(item):
        return {f.name: _plain(getattr(item, f.name)) for f in fields(item) if not f.metadata}
    if isinstance(item, dict):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    if isinstance(item, Note):
        return str(item)
    if isinstance(item, float):
        return float(item) if math.isfinite(item) else None
    return item


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    #: The model, the sizes, the seed and the options that were given.
    inputs: dict[str, Any]
    #: What was read and assumed.
    notes: list[Note]
    warnings: list[Note]
    versions: dict[str, str]
    #: `jackgap.output`, which knows every kind of result, puts its reports here.
    as_text: ClassVar[Callable[["Result"], str]] = lambda result: repr(result.to_dict())
    as_html: ClassVar[Callable[["Result"], str]]
    as_dataframe: ClassVar[Callable[["Result", str | None], Any]]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON: what is undefined is None."""
        return dict(_plain(self))

    def to_dataframe(self, table: str | None = None) -> Any:
        """The report's first table, or the one of that name, as a pandas DataFrame."""
        # A result that was unpickled has not met the code that shows it.
        import_module("jackgap.output")
        return Result.as_dataframe(self, table)

    def __repr__(self) -> str:
        return Result.as_text(self)

    def _repr_html_(self) -> str:
        import_module("jackgap.output")
        return Result.as_html(self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution(Result):
    """An optimal solution, of one sample problem or (``exact``) of the true one."""

    value: float
    solution: dict[str, float]
    exact: bool
    #: How far ``value``, a bound, may be from this solution's own value in an integer program.
    slack: float
    #: If the solver stopped short, the two ends between which the optimal value lies.
    value_range: list[float] | None = None
    #: Those of a portfolio's limits that bind at this solution.
    binding: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class GapInterval:
    """The interval [0, ``upper``] on the gap. Fields that do not apply are None."""

    estimate: float
    standard_error: float
    #: None if a sequential procedure reached its budget.
    upper: float | None
    certified: bool
    scenarios: int
    #: ``upper`` as certainty-equivalent return, in basis points a year.
    upper_basis_points: float | None = None
    #: The estimated order of the bias, its standard error, and the order that was corrected for.
    p: float | None = None
    p_se: float | None = None
    q: float | None = None
    beta: float | None = None
    iterations: int | None = None


@dataclass(frozen=True)
class ValueInterval:
    """A two-sided interval on an objective value."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Replicated(Result):
    candidate: dict[str, float]
    confidence: float
    #: None where it is not known. The standard error is 0 unless it comes from a reference sample.
    true_gap: float | None
    true_gap_se: float | None
    digest: str
    #: The versions under which values were solved, for each client or kind of worker.
    writers: list[dict[str, str]]
    #: Read from a store that lacks some replications.
    partial: bool
    #: Solves that needed a second solver, and returns that were raised to the floor.
    retries: int
    floored: int
    #: For each column of values, an array of runs by replications. Empty for summaries.
    values: dict[str, "Floats"] = field(compare=False, metadata=RAW)


@dataclass(frozen=True, kw_only=True, repr=False)
class Assessment(Replicated):
    """How far one candidate is from optimal."""

    estimators: dict[str, GapInterval]
    #: The entry of ``estimators`` that the first sentence quotes. Where that has an allowance for
    #: the tail, it is an entry of its own, such as "mrp+tail".
    lead: str
    #: That entry's upper bound, and how much of it is the allowance.
    upper: float | None
    tail_allowance: float
    #: The Pareto index of the candidate's largest losses: the lower, the heavier their tail.
    tail_index: float | None
    #: Why that is not the corrected estimator that was chosen; None if it is, or if none was.
    lead_reason: str | None
    #: An event with a lower probability may be in none of the scenarios. None if n is unknown.
    missable_probability: float | None
    candidate_value: ValueInterval | None
    optimal_value: ValueInterval | None


@dataclass(frozen=True)
class QuotedRun:
    """The assessment behind an upper bound. Its ``confidence`` may be stricter than was asked."""

    sampling: str
    n: int
    r: int
    estimator: str
    confidence: float
    seed: int
    #: Counted from 1. Without a tolerance there is one look.
    look: int
    digest: str


@dataclass(frozen=True)
class Forecast:
    """The upper bound that a longer budget should give. It is no bound itself."""

    seconds: float
    upper: float
    upper_basis_points: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Certificate(Result):
    """The candidate's gap lies between ``lower`` and ``upper``, which are equal if it is exact."""

    lower: float
    upper: float
    exact: bool
    #: None if no tolerance was given, or if it lies between the bounds.
    within_tolerance: bool | None
    candidate: dict[str, float]
    #: A solution that is shown to gain at least ``lower``.
    better: dict[str, float] | None
    #: The `assess` command that gives ``upper`` again. None if it is exact, or a Python object's.
    repeat: list[str] | None
    #: Of each bound alone, and of both together.
    confidence: float = 1.0
    joint_confidence: float = 1.0
    #: The bounds as certainty-equivalent return, in basis points a year.
    lower_basis_points: float | None
    upper_basis_points: float | None
    candidate_value: ValueInterval
    optimal_value: ValueInterval
    missable_probability: float | None = None
    #: How much of ``upper`` allows for the tail of the losses, and their Pareto index.
    tail_allowance: float = 0.0
    tail_index: float | None = None
    run: QuotedRun | None = None
    forecast: Forecast | None = None
    #: What it took, without start-up.
    seconds: float


@dataclass(frozen=True)
class Performance:
    """Each ``_se`` is the Monte Carlo standard error of the measure before it.

    ``mse_minus`` and ``mse_plus`` are the parts of the MSE from estimates below and above the
    true gap, and ``below`` is the share below. ``certified`` is the share of runs that gave an
    interval, which is 1 except where a sequential procedure reaches its budget; ``coverage`` and
    ``mean_upper`` are over those runs. A measure that is undefined is NaN.
    """

    mean: float
    mean_se: float
    bias: float
    bias_se: float
    mse: float
    mse_se: float
    mse_minus: float
    mse_minus_se: float
    mse_plus: float
    mse_plus_se: float
    below: float
    below_se: float
    coverage: float
    coverage_se: float
    mean_upper: float
    mean_upper_se: float
    certified: float
    certified_se: float
    #: Scenarios that one run draws for this estimator, on average.
    scenarios: float


@dataclass(frozen=True)
class BiasOrder:
    """The estimates of p over the runs in which it is defined."""

    mean: float | None
    mean_se: float | None
    sd: float | None
    runs: int


@dataclass(frozen=True)
class Quoted:
    """How the bound did that `assess` would have quoted in each run."""

    coverage: float
    coverage_se: float
    mean_upper: float
    mean_upper_se: float
    #: For each estimator, the share of the runs in which it is reported.
    shares: dict[str, float]
    #: The shares of the runs in which it has an allowance for the tail, and a warning about that.
    tail_allowed: float = 0.0
    tail_warned: float = 0.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Study(Replicated):
    """How each estimator does over many runs."""

    runs: int
    estimators: dict[str, Performance]
    quoted: Quoted
    bias_order: BiasOrder
    #: For each estimator, the coverage at each nominal level.
    coverage_function: dict[str, dict[float, float]]
    #: The coverage, with its standard error, of the intervals on the two objective values.
    value_coverage: dict[str, dict[str, float]]
    #: For each estimator, its estimate in every run.
    estimates: dict[str, "Floats"] = field(compare=False, metadata=RAW)


@dataclass(frozen=True)
class FittedOrder:
    """The p in bias = a / n^p for one estimator and r; NaN unless the bias is clearly off 0."""

    estimator: str
    r: int
    order: float
    order_se: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Result):
    """Studies of one candidate at several n and r."""

    true_gap: float | None
    studies: list[Study]
    fitted_orders: list[FittedOrder]
    digest: str


@dataclass(frozen=True, kw_only=True, repr=False)
class Replay(Result):
    """One replication, solved again in this process."""

    run: int
    replication: int
    values: dict[str, float]
    #: The largest difference from the stored values; None if there are none.
    difference: float | None


@dataclass(frozen=True)
class ScalingCase:
    """Medians over the repeats. Speed-up and efficiency are against the fewest workers."""

    mode: str
    workers: int
    #: None for the default, which follows the measured cost.
    per_task: int | None
    replications: int
    tasks: int
    seconds: float
    all_seconds: list[float]
    throughput: float
    speedup: float
    efficiency: float
    #: The share of the wall time in which the scheduler's thread was busy.
    scheduler_share: float


@dataclass(frozen=True)
class Projection:
    """Arithmetic on measured costs, not a measurement."""

    workers: int
    replication_seconds: float
    scheduler_seconds_per_task: float
    per_task: int
    scheduler_share: float
    throughput: float
    #: With ``--per-task 1``, where the scheduler may be the bound.
    unpacked_throughput: float
    result_bytes_per_second: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Scaling(Result):
    cases: list[ScalingCase]
    projection: Projection


@dataclass(frozen=True, kw_only=True, repr=False)
class Reproduction(Result):
    """The paper's numerical results, made again. Each table is a list of rows."""

    candidate: dict[str, float]
    target: dict[str, float]
    candidate_seed: int
    true_gap: float
    digest: str
    tables: dict[str, list[dict[str, Any]]]
