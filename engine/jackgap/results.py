"""The classes of the results that the public functions return.

Pickles hold these classes' names and fields, and the JSON has the fields as its keys, so neither
may change. `jackgap.output` presents a result; it is imported only when one is shown.
"""

import math
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any

from jackgap.errors import inherit_attributes
from jackgap.notes import Note

if TYPE_CHECKING:
    import pandas

    from jackgap.arrays import Floats

#: The metadata of a field of arrays, which stays out of the JSON.
RAW = {"raw": True}
#: The candidate that is optimal for the mean scenario, as options and `inputs` name it.
MEAN_VALUE = "mean-value"
#: What follows an estimator's name once its bound has the allowance for the tail.
WITH_TAIL = "+tail"


def _as_json(item: Any) -> Any:
    """Convert a result, or any part of one, to data that strict JSON can hold."""
    if is_dataclass(item):
        return {f.name: _as_json(getattr(item, f.name)) for f in fields(item) if not f.metadata}
    if isinstance(item, dict):
        return {str(key): _as_json(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_as_json(value) for value in item]
    if isinstance(item, Note):
        return str(item)
    if isinstance(item, float):
        return float(item) if math.isfinite(item) else None
    return item


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """The base class of every result.

    A result prints as a short report, and in a notebook shows its tables and figures. `to_dict`
    gives its JSON, and `to_dataframe` its tables.

    Attributes
    ----------
    inputs : dict[str, Any]
        The model's name and the options that decided the result, such as the sizes and the seed.
    notes : list[Note]
        Sentences on what was read and assumed. Each is a string that also has a ``code``.
    warnings : list[Note]
        Sentences on why the result may mislead. Each is a string that also has a ``code``.
    versions : dict[str, str]
        The versions of jackgap and of the libraries on which the numbers depend.
    """

    inputs: dict[str, Any]
    notes: list[Note]
    warnings: list[Note]
    versions: dict[str, str]

    def __init_subclass__(cls) -> None:
        inherit_attributes(cls)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data, which is what ``--json`` prints.

        Returns
        -------
        dict
            The fields by name, without the raw arrays. An undefined number is None.
        """
        return dict(_as_json(self))

    def to_dataframe(self, table: str | None = None) -> "pandas.DataFrame":
        """Return one of the report's tables, at full precision.

        Parameters
        ----------
        table : str, optional
            The table's name, which is that of its CSV file in an ``out`` folder, such as
            "estimators" or "candidate". The default is the report's first table.

        Returns
        -------
        pandas.DataFrame

        Raises
        ------
        InputError
            If the result has no such table. The message lists those that it has.
        """
        from jackgap.output.display import as_dataframe

        return as_dataframe(self, table)

    def __repr__(self) -> str:
        from jackgap.output.display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from jackgap.output.display import as_html

        return as_html(self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution(Result):
    """An optimal solution of a sample problem or of the true one, as `solve` returns it.

    It may be passed as ``candidate`` to `certify`, `assess` and `study`.

    Attributes
    ----------
    value : float
        The optimal value. If the solver stopped early, this is its bound on that value.
    solution : dict[str, float]
        The value of each first-stage variable, by name.
    exact : bool
        Whether the true problem was solved, and not a sample average approximation of it.
    slack : float
        How far ``value`` may be from the value of ``solution`` itself, in an integer program.
    value_range : list[float] or None
        If the solver stopped early, the two numbers between which the optimal value lies.
    binding : list[str]
        The constraints of a portfolio that bind at this solution.
    """

    value: float
    solution: dict[str, float]
    exact: bool
    slack: float
    value_range: list[float] | None = None
    binding: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class GapInterval:
    """One estimator's one-sided confidence interval, [0, ``upper``], on the optimality gap.

    A field that does not apply to the estimator is None.

    Attributes
    ----------
    estimate : float
        The point estimate of the gap. After a correction for bias it may be negative.
    standard_error : float
        The standard error of ``estimate``.
    upper : float or None
        The upper confidence bound. None if there is none, as when a sequential procedure has used
        up its budget.
    certified : bool
        Whether there is an upper bound.
    scenarios : int
        The number of scenarios that the estimator drew, or 0 if that is not known.
    upper_basis_points : float or None
        For a portfolio, ``upper`` as certainty-equivalent return, in basis points a year.
    p : float or None
        The estimated order of the bias, which is taken to be proportional to 1 / n^p.
    p_se : float or None
        The standard error of ``p``.
    q : float or None
        The order of the bias for which the jackknife corrected.
    beta : float or None
        The confidence level of the upper bound on ``p`` that served as ``q``.
    iterations : int or None
        The number of iterations of a sequential procedure.
    """

    estimate: float
    standard_error: float
    upper: float | None
    certified: bool
    scenarios: int
    upper_basis_points: float | None = None
    p: float | None = None
    p_se: float | None = None
    q: float | None = None
    beta: float | None = None
    iterations: int | None = None


@dataclass(frozen=True)
class ValueInterval:
    """A two-sided confidence interval on an objective value.

    If the value is known exactly, all three fields are equal.

    Attributes
    ----------
    estimate : float
        The point estimate of the value.
    lower : float
        The lower confidence bound.
    upper : float
        The upper confidence bound.
    """

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Replicated(Result):
    """The fields that `Assessment` and `Study` share, since both come from replications.

    Attributes
    ----------
    candidate : dict[str, float]
        The solution that was assessed, by variable name. It is empty for a table of values, and in
        a study of a sequential procedure.
    confidence : float
        The confidence level of the intervals.
    true_gap : float or None
        The candidate's true optimality gap, if that is known.
    true_gap_se : float or None
        The standard error of ``true_gap``, which is 0 unless that comes from a reference sample.
    digest : str
        A SHA-256 hash of the solved values, by which two results can be compared.
    writers : list[dict[str, str]]
        The library versions under which the values were solved, for each client or kind of worker.
    partial : bool
        Whether the values were read from a store that lacks some replications.
    retries : int
        The number of solves that needed a second solver.
    floored : int
        The number of sampled gross returns that were raised to a small positive floor.
    values : dict[str, ndarray]
        The solved values: for each column, such as "full", "half_1" or "candidate", an array of
        runs by replications. Empty with ``keep="summaries"``, and never in the JSON.
    """

    candidate: dict[str, float]
    confidence: float
    true_gap: float | None
    true_gap_se: float | None
    digest: str
    writers: list[dict[str, str]]
    partial: bool
    retries: int
    floored: int
    values: dict[str, "Floats"] = field(compare=False, metadata=RAW)


@dataclass(frozen=True, kw_only=True, repr=False)
class Assessment(Replicated):
    """Upper confidence bounds on one candidate's optimality gap, as `assess` returns them.

    Attributes
    ----------
    estimators : dict[str, GapInterval]
        Each estimator's interval, by the estimator's name.
    lead : str
        The key in ``estimators`` of the reported bound. A bound that has an allowance for the tail
        of the losses is an entry of its own, such as "mrp+tail".
    upper : float or None
        The reported upper bound on the gap.
    tail_allowance : float
        The part of ``upper`` that allows for large losses that the samples may have missed.
    tail_index : float or None
        The estimated Pareto index of the candidate's largest losses. The lower it is, the heavier
        is their tail.
    lead_reason : str or None
        Why the reported bound is not that of the bias-corrected estimator that was chosen. None if
        it is, or if none was chosen.
    missable_probability : float or None
        An event with a lower probability than this may be in none of the scenarios. None if the
        sample size is not known.
    candidate_value : ValueInterval or None
        An interval on the candidate's expected objective value.
    optimal_value : ValueInterval or None
        An interval on the true problem's optimal value.
    """

    estimators: dict[str, GapInterval]
    lead: str
    upper: float | None
    tail_allowance: float
    tail_index: float | None
    lead_reason: str | None
    missable_probability: float | None
    candidate_value: ValueInterval | None
    optimal_value: ValueInterval | None


@dataclass(frozen=True)
class QuotedRun:
    """The settings of the assessment whose upper bound a `Certificate` reports.

    Attributes
    ----------
    sampling : str
        The sampling scheme.
    n : int
        The number of scenarios in each sample.
    r : int
        The number of replications.
    estimator : str
        The estimator that gave the bound.
    confidence : float
        The confidence level at which the bound was taken. It may be higher than was asked for, to
        allow for the other rounds and for values that are not quite normal.
    seed : int
        The seed of the assessment's samples.
    look : int
        The number of the round that gave the bound, from 1.
    digest : str
        A SHA-256 hash of the assessment's solved values.
    control_size : int or None
        For ``mrp-cv``, the further scenarios of each replication.
    control_share : float or None
        For ``mrp-cv``, the share of the control variate that was used.
    absolute_gap : float
        The distance between a solve's bound and its solution's value at which it could end.
    stopped : int
        The number of replications in which the clock stopped a solve. Unless it is 0, repeating
        the assessment gives another upper bound, as a rule a lower one.
    """

    sampling: str
    n: int
    r: int
    estimator: str
    confidence: float
    seed: int
    look: int
    digest: str
    control_size: int | None = None
    control_share: float | None = None
    absolute_gap: float = 0.0
    stopped: int = 0


@dataclass(frozen=True)
class InterimBounds:
    """The bounds that `certify` had after one of its rounds.

    Attributes
    ----------
    seconds : float
        The time that had been used.
    lower : float
        The lower bound on the gap, in the objective's units.
    upper : float
        The upper bound. With no candidate, each round's is for the solution that it had found.
    """

    seconds: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Forecast:
    """The upper bound that `certify` should reach with more time. It is not itself a bound.

    Attributes
    ----------
    seconds : float
        The longer time budget.
    upper : float
        The upper bound that is expected with that budget.
    upper_basis_points : float or None
        For a portfolio, ``upper`` as certainty-equivalent return, in basis points a year.
    """

    seconds: float
    upper: float
    upper_basis_points: float | None


@dataclass(frozen=True, kw_only=True)
class Evpi:
    """The expected value of perfect information, in the objective's units.

    It is how much better the optimal value would be if the scenario were known before the
    first-stage decision. With a CVaR, the outcomes with foresight are measured by that too.

    Attributes
    ----------
    estimate : float
        An estimate of it, which errs high by what is left of the best known solution's gap.
    lower : float
        A lower bound on it.
    upper : float
        An upper bound on it.
    exact : bool
        Whether it was computed exactly, so that the three are equal.
    confidence : float
        The least probability with which each bound alone holds. It is 1 if they are certain.
    sampled : int or None
        The number of scenarios that were drawn and solved alone. None if all of a list were.
    seconds : float
        The wall time that it took.
    """

    estimate: float
    lower: float
    upper: float
    exact: bool
    confidence: float
    sampled: int | None
    seconds: float


@dataclass(frozen=True)
class ScenarioCosts:
    """The objective of both stages together, in one scenario of a finite list.

    Attributes
    ----------
    name : str
        The scenario's name, or else its position, counted from 1.
    probability : float
        Its probability.
    candidate : float
        The objective under the candidate.
    best : float or None
        The objective under the certificate's ``better`` solution, or the candidate if there is
        none. Where the gap is exact, that is the optimum. None if it has no feasible recourse.
    foresight : float
        The objective under the decision that is best for this scenario alone.
    """

    name: str
    probability: float
    candidate: float
    best: float | None
    foresight: float


@dataclass(frozen=True, kw_only=True)
class OutOfSample:
    """A candidate's gap under the unknown distribution behind a table or some observations.

    The figures hold only if the candidate was chosen without those data. They allow for serial
    dependence, and assume that the distribution does not change with time.

    Attributes
    ----------
    lower : float
        The lower confidence bound on that gap, from a walk-forward test.
    upper : float or None
        The upper confidence bound, by subbagging. None if no candidate was given, since the one
        that is found is fitted to the data.
    estimate : float or None
        The jackknife's estimate of the gap, which is no bound. None if no candidate was given.
    hindsight : float
        The gap within the data themselves.
    noise : float
        The median gap in hindsight of a candidate that is truly optimal.
    lower_basis_points : float or None
        For a portfolio, ``lower`` as certainty-equivalent return, in basis points a year.
    upper_basis_points : float or None
        The same for ``upper``.
    estimate_basis_points : float or None
        The same for ``estimate``.
    hindsight_basis_points : float or None
        The same for ``hindsight``.
    noise_basis_points : float or None
        The same for ``noise``.
    p_value : float
        The p-value of the hypothesis that the candidate is truly optimal. For a portfolio it is
        the chance that noise gives so large a gap in hindsight, and otherwise that of the
        walk-forward test.
    confidence : float
        The confidence level of each bound alone.
    within_tolerance : bool or None
        Whether this gap is shown to be within the tolerance. None if no tolerance was given, or if
        it lies between the bounds.
    better : dict[str, float] or None
        A solution that is shown to gain at least ``lower`` out of sample: the mean of those of the
        walk-forward test. None if ``lower`` is 0, or if the problem is not known to be convex.
    is_portfolio : bool
        Whether the decisions are the weights of assets.
    periods : int
        The number of periods, or rows, in the data.
    block_length : int
        The number of consecutive periods that were resampled together.
    noise_sample : list[float]
        The gaps in hindsight that noise alone gave, in rising order.
    walk_forward : dict[str, list[float]]
        The running sum, ``gain``, of what re-optimising gained on the candidate up to each
        ``period``. Empty if a solution was infeasible in a later period.
    """

    lower: float
    upper: float | None
    estimate: float | None
    hindsight: float
    noise: float
    lower_basis_points: float | None
    upper_basis_points: float | None
    estimate_basis_points: float | None
    hindsight_basis_points: float | None
    noise_basis_points: float | None
    p_value: float
    confidence: float
    within_tolerance: bool | None
    better: dict[str, float] | None
    is_portfolio: bool
    periods: int
    block_length: int
    noise_sample: list[float] = field(repr=False)
    walk_forward: dict[str, list[float]] = field(repr=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class Certificate(Result):
    """Lower and upper bounds on a candidate's optimality gap, as `certify` returns them.

    Attributes
    ----------
    lower : float
        The lower confidence bound on the gap, in the objective's units.
    upper : float
        The upper confidence bound on the gap, in the objective's units.
    exact : bool
        Whether the gap was computed exactly. Then ``lower`` and ``upper`` both equal it.
    within_tolerance : bool or None
        Whether the gap is shown to be within the tolerance. None if no tolerance was given, or if
        it lies between the bounds.
    candidate : dict[str, float]
        The solution that was assessed, by variable name.
    better : dict[str, float] or None
        A solution that is shown to improve on the candidate by at least ``lower``, if one was
        found.
    repeat : list[str] or None
        The words of an ``assess`` command that gives ``upper`` again. None if there is no ``run``,
        or if the model or policy was a Python object.
    confidence : float
        The confidence level of each bound alone. It is 1 if both come from the true problem, even
        if its solve was stopped before the gap was exact.
    joint_confidence : float
        The confidence level with which both bounds hold together.
    lower_basis_points : float or None
        For a portfolio, ``lower`` as certainty-equivalent return, in basis points a year.
    upper_basis_points : float or None
        For a portfolio, ``upper`` as certainty-equivalent return, in basis points a year.
    candidate_value : ValueInterval
        An interval on the candidate's expected objective value.
    optimal_value : ValueInterval
        An interval on the true problem's optimal value.
    missable_probability : float or None
        An event with a lower probability than this may be in none of the scenarios. None if the gap
        is exact.
    tail_allowance : float
        The part of ``upper`` that allows for large losses that the samples may have missed.
    tail_index : float or None
        The estimated Pareto index of the candidate's largest losses. The lower it is, the heavier
        is their tail.
    run : QuotedRun or None
        The settings of the assessment that gave ``upper``. None if the true problem gave it.
    forecast : Forecast or None
        What more time should give. None if there is no ``run``.
    estimate : float or None
        The jackknife's estimate of the gap, which is no bound. None unless most of ``upper`` is
        bias.
    estimate_basis_points : float or None
        For a portfolio, ``estimate`` as certainty-equivalent return, in basis points a year.
    rounds : list[InterimBounds]
        The bounds after each round, in the order of time.
    seconds : float
        The wall time that was used for ``lower`` and ``upper``, without start-up.
    out_of_sample : OutOfSample or None
        For a table or a model with ``observations``, the gap under the unknown distribution behind
        those data. The other fields concern the model's own distribution, and so for a table are
        hindsight. None without such data, or with too few.
    evpi : Evpi or None
        The expected value of perfect information, if it was asked for and could be bounded.
    scenarios : list[ScenarioCosts]
        For a finite list of up to 10,000 scenarios, the objective in each. Unless the list is
        short, named and linear, it is empty without ``evpi``.
    """

    lower: float
    upper: float
    exact: bool
    within_tolerance: bool | None
    candidate: dict[str, float]
    better: dict[str, float] | None
    repeat: list[str] | None
    confidence: float = 1.0
    joint_confidence: float = 1.0
    lower_basis_points: float | None
    upper_basis_points: float | None
    candidate_value: ValueInterval
    optimal_value: ValueInterval
    missable_probability: float | None = None
    tail_allowance: float = 0.0
    tail_index: float | None = None
    run: QuotedRun | None = None
    forecast: Forecast | None = None
    estimate: float | None = None
    estimate_basis_points: float | None = None
    rounds: list[InterimBounds] = field(default_factory=list)
    seconds: float
    out_of_sample: OutOfSample | None = None
    evpi: Evpi | None = None
    scenarios: list[ScenarioCosts] = field(default_factory=list)

    @property
    def is_hindsight(self) -> bool:
        """Whether the model rests on a table or on observations, which are only a sample."""
        codes = (getattr(note, "code", None) for note in (*self.notes, *self.warnings))
        return "history" in codes


@dataclass(frozen=True)
class Performance:
    """The accuracy of one estimator of the gap, over the runs of a `Study`.

    A measure that is undefined is NaN.

    Attributes
    ----------
    mean : float
        The mean of the estimates.
    mean_se : float
        The Monte Carlo standard error of ``mean``.
    bias : float
        The mean of the estimate less the true gap.
    bias_se : float
        The Monte Carlo standard error of ``bias``.
    mse : float
        The mean squared error (MSE) of the estimates.
    mse_se : float
        The Monte Carlo standard error of ``mse``.
    mse_minus : float
        The part of the MSE from estimates below the true gap.
    mse_minus_se : float
        The Monte Carlo standard error of ``mse_minus``.
    mse_plus : float
        The part of the MSE from estimates above the true gap.
    mse_plus_se : float
        The Monte Carlo standard error of ``mse_plus``.
    below : float
        The share of the estimates that are below the true gap.
    below_se : float
        The Monte Carlo standard error of ``below``.
    coverage : float
        The share of the intervals that contain the true gap, among the runs that gave one.
    coverage_se : float
        The Monte Carlo standard error of ``coverage``.
    mean_upper : float
        The mean upper bound, among the runs that gave one.
    mean_upper_se : float
        The Monte Carlo standard error of ``mean_upper``.
    certified : float
        The share of the runs that gave an interval. It is 1 except where a sequential procedure
        uses up its budget.
    certified_se : float
        The Monte Carlo standard error of ``certified``.
    scenarios : float
        The mean number of scenarios that one run draws for this estimator.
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
    scenarios: float


@dataclass(frozen=True)
class BiasOrder:
    """The estimates, over a study's runs, of the order p of a bias proportional to 1 / n^p.

    Attributes
    ----------
    mean : float or None
        The mean of the estimates. None if there are none.
    mean_se : float or None
        The Monte Carlo standard error of ``mean``.
    sd : float or None
        The standard deviation of the estimates.
    runs : int
        The number of runs in which p could be estimated.
    """

    mean: float | None
    mean_se: float | None
    sd: float | None
    runs: int


@dataclass(frozen=True)
class Quoted:
    """The accuracy, over a study's runs, of the bound that `assess` would have reported.

    Attributes
    ----------
    coverage : float
        The share of the reported bounds that are at least the true gap.
    coverage_se : float
        The Monte Carlo standard error of ``coverage``.
    mean_upper : float
        The mean of the reported bounds.
    mean_upper_se : float
        The Monte Carlo standard error of ``mean_upper``.
    shares : dict[str, float]
        For each estimator, the share of the runs in which its bound is the reported one.
    tail_allowed : float
        The share of the runs in which the bound has an allowance for the tail of the losses.
    tail_warned : float
        The share of the runs that warn that this tail may be too heavy for any bound.
    """

    coverage: float
    coverage_se: float
    mean_upper: float
    mean_upper_se: float
    shares: dict[str, float]
    tail_allowed: float = 0.0
    tail_warned: float = 0.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Study(Replicated):
    """The bias, MSE and coverage of each estimator over many runs, as `study` returns them.

    Attributes
    ----------
    runs : int
        The number of runs.
    estimators : dict[str, Performance]
        Each estimator's measures, by the estimator's name.
    quoted : Quoted
        The measures of the reported bound, whose estimator may differ from run to run.
    bias_order : BiasOrder
        A summary of the runs' estimates of the order of the bias.
    coverage_function : dict[str, dict[float, float]]
        For each estimator, the coverage at each nominal confidence level.
    value_coverage : dict[str, dict[str, float]]
        The "coverage" and "coverage_se" of the intervals on the "candidate_value" and the
        "optimal_value", where the true values are known.
    estimates : dict[str, ndarray]
        For each estimator, its estimate of the gap in every run. It is not in the JSON.
    """

    runs: int
    estimators: dict[str, Performance]
    quoted: Quoted
    bias_order: BiasOrder
    coverage_function: dict[str, dict[float, float]]
    value_coverage: dict[str, dict[str, float]]
    estimates: dict[str, "Floats"] = field(compare=False, metadata=RAW)


@dataclass(frozen=True)
class FittedOrder:
    """The order p in bias = a / n^p, fitted over the sample sizes of a `Sweep`.

    Attributes
    ----------
    estimator : str
        The estimator whose bias was fitted.
    r : int
        The number of replications in the studies that were used.
    order : float
        The fitted p. It is NaN unless the bias clearly differs from 0 at two or more sizes, and at
        all of them.
    order_se : float
        The standard error of ``order``.
    """

    estimator: str
    r: int
    order: float
    order_se: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Result):
    """Studies of one candidate at several n or r, as `study` returns them for a list of sizes.

    Attributes
    ----------
    true_gap : float or None
        The candidate's true optimality gap. None for a sequential procedure, which finds other
        solutions at each size.
    studies : list[Study]
        One study for each pair of n and r, which are in its ``inputs``.
    fitted_orders : list[FittedOrder]
        How fast the bias falls with n, for each estimator and r.
    digest : str
        A SHA-256 hash of the studies' digests.
    """

    true_gap: float | None
    studies: list[Study]
    fitted_orders: list[FittedOrder]
    digest: str


@dataclass(frozen=True, kw_only=True, repr=False)
class Replay(Result):
    """The values of one replication that was solved again, as `replay` returns them.

    Attributes
    ----------
    run : int
        The run that holds the replication, counted from 0.
    replication : int
        The replication within its run, counted from 0.
    values : dict[str, float]
        The solved values by column, such as "full", "half_1" or "candidate".
    difference : float or None
        The largest absolute difference from the stored values. None if none are stored.
    """

    run: int
    replication: int
    values: dict[str, float]
    difference: float | None


@dataclass(frozen=True)
class ScalingCase:
    """The timings of one combination of scaling mode, task size and number of workers.

    Attributes
    ----------
    mode : str
        "strong" if the total work is fixed, and "weak" if the work for each worker is.
    workers : int
        The number of workers.
    per_task : int or None
        The number of replications in a task. None for the default, which follows the measured cost.
    replications : int
        The number of replications in one timing.
    tasks : int
        The median number of dask tasks in a timing.
    seconds : float
        The median wall time.
    all_seconds : list[float]
        The wall time of each timing.
    throughput : float
        The replications in a second, at the median time.
    speedup : float
        The throughput, as a multiple of that on the fewest workers.
    efficiency : float
        The speed-up, as a share of a speed-up in proportion to the workers.
    scheduler_share : float
        The median share of the wall time in which the scheduler's thread was busy.
    """

    mode: str
    workers: int
    per_task: int | None
    replications: int
    tasks: int
    seconds: float
    all_seconds: list[float]
    throughput: float
    speedup: float
    efficiency: float
    scheduler_share: float


@dataclass(frozen=True)
class Projection:
    """The speed of a large cluster, calculated from measured costs. It is not a measurement.

    Attributes
    ----------
    workers : int
        The number of workers that is assumed.
    replication_seconds : float
        The measured time of one replication on a worker.
    scheduler_seconds_per_task : float
        The measured time that the scheduler spends on one task.
    per_task : int
        The number of replications that would be packed into a task.
    scheduler_share : float
        The share of the time in which the scheduler would be busy.
    throughput : float
        The replications that would be solved in a second.
    unpacked_throughput : float
        The throughput with one replication in a task, where the scheduler may be the bottleneck.
    result_bytes_per_second : float
        The bytes of solved values that would reach the client in a second.
    """

    workers: int
    replication_seconds: float
    scheduler_seconds_per_task: float
    per_task: int
    scheduler_share: float
    throughput: float
    unpacked_throughput: float
    result_bytes_per_second: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Scaling(Result):
    """The strong and weak scaling of a study, as `scale` returns it.

    Attributes
    ----------
    cases : list[ScalingCase]
        The measurements for each mode, task size and number of workers.
    projection : Projection
        What those measurements imply for a large cluster.
    """

    cases: list[ScalingCase]
    projection: Projection


@dataclass(frozen=True, kw_only=True, repr=False)
class Reproduction(Result):
    """The results of Partani, Morton and Popova (2006), as `reproduce` computes them again.

    Attributes
    ----------
    candidate : dict[str, float]
        The weights of the portfolio that was assessed.
    target : dict[str, float]
        The weights from which the objective penalises the squared distance.
    candidate_seed : int
        The seed of the samples whose solutions are the candidate and the target.
    true_gap : float
        The candidate's true optimality gap.
    digest : str
        A SHA-256 hash of the solved values of the study at n = 100.
    tables : dict[str, list[dict[str, Any]]]
        The rows of "comparison" (the numbers in the paper's text), "table3", "figure1", "figure2"
        and "figure3".
    """

    candidate: dict[str, float]
    target: dict[str, float]
    candidate_seed: int
    true_gap: float
    digest: str
    tables: dict[str, list[dict[str, Any]]]
