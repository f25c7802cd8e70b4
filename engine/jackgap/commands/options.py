"""The one declaration of every option: its type, description, parser and default.

A command's options are a `TypedDict`, which type checkers read. The Python signatures and
docstrings (`signatures`), --help (`help`) and the config file's keys (`config`) are built from it.
A description serves both Python and the command line, where a `name` in backticks becomes its flag.
This module imports no NumPy, so that the command line starts quickly.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from enum import Enum
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypedDict, get_args

from jackgap.commands import parsers as p
from jackgap.jobs import MAX_REPLICATIONS

if TYPE_CHECKING:
    from distributed import Client
    from numpy import ndarray
    from pandas import DataFrame, Series

    from jackgap.replication.schemes import SchemeName
    from jackgap.results import Solution
else:
    # These take long to import. An empty class of the same name prints alike in a signature.
    Client = type("Client", (), {"__module__": "distributed"})
    ndarray = type("ndarray", (), {"__module__": "numpy"})
    DataFrame = type("DataFrame", (), {"__module__": "pandas"})
    Series = type("Series", (), {"__module__": "pandas"})
    Solution = type("Solution", (), {"__module__": "jackgap"})
    SchemeName = type("SchemeName", (), {})

FilePath: TypeAlias = str | PathLike[str]
#: Numbers by name: a file, "NAME=VALUE,...", a mapping, a table, or a result of `solve`.
NamedValues: TypeAlias = FilePath | Mapping[str, float] | Series | DataFrame | Solution
Counts: TypeAlias = int | Sequence[int]
Texts: TypeAlias = str | Sequence[str]

#: The most scenarios in one sample.
MAX_SAMPLE_SIZE = 10_000_000
#: The options that say where to run, of which at most one may be given.
WORKER_OPTIONS = ("workers", "scheduler", "scheduler_file", "client", "cluster")


class Topic(Enum):
    """A heading in --help. Options are listed in this order there, and in the signatures."""

    MAIN = "Main options"
    ESTIMATORS = "Estimators"
    STUDY = "The study"
    OUTPUT = "Output"
    WORKERS = "Where to run"
    SOLVER = "The solver"
    PROGRAM = "Linear and integer programs"
    MULTISTAGE = "More than two stages"
    PORTFOLIO = "Portfolios"
    MANDATE = "A portfolio's mandate"
    TABLE = "Price and return tables"


@dataclass(frozen=True)
class Option:
    """One keyword of a function, which is also a flag and a key of the config file."""

    topic: Topic
    description: str
    #: Checks a value, and converts it to its working type. Without one, it must be among `choices`.
    parser: p.Parser | None = None
    #: In the working type. None if there is no default, or if it depends on something else.
    default: Any = None
    #: What stands for the value in --help.
    metavar: str = "X"
    #: Whether the value may be a path, which a config file gives relative to itself.
    may_be_path: bool = False
    on_command_line: bool = True
    #: Whether the flag is given once for each of the values.
    repeats: bool = False
    #: For a command in which the meaning or the default is different, a description that says so.
    by_command: Mapping[str, str] = field(default_factory=dict)
    #: The declared type, which `options_of` fills in.
    annotation: Any = None

    @property
    def choices(self) -> tuple[str, ...]:
        """The names that the option accepts, or none if it has a parser."""
        if self.annotation is SchemeName:
            from jackgap.replication.schemes import SCHEMES

            return tuple(SCHEMES)
        is_optional = type(None) in (members := get_args(self.annotation))
        return () if self.parser else get_args(members[0]) if is_optional else members

    def parse(self, value: Any) -> Any:
        """Return a value in its working type, or raise `ValueError` with what it should be."""
        return (self.parser or p.choice(*self.choices))(value)


def _file(topic: Topic, description: str, parser: p.Parser = p.path, **more: Any) -> Option:
    """Declare an option whose value may be a path."""
    return Option(topic, description, parser, may_be_path=True, **{"metavar": "FILE", **more})


def _by_name(topic: Topic, description: str) -> Option:
    """Declare an option that gives numbers by name, in a file or inline."""
    return _file(topic, description, p.named_values, metavar="W")


_size = p.whole(1, MAX_SAMPLE_SIZE)
_count = p.whole(1, MAX_REPLICATIONS)
_index = p.whole(0, MAX_REPLICATIONS)
# Where one number is wanted a list is still parsed, so that its refusal can name a better command.
_sizes, _counts, _workers = p.several(_size), p.several(_count), p.several(p.whole(0, 10_000))
_sizes_by_stage = p.several(_size, repeats=True)

#: What the descriptions of `candidate` in all commands begin with.
_CANDIDATE = (
    "The solution to assess: a file, NAME=VALUE,... or (in Python) a mapping from the names of "
    'the first-stage variables to their values. "mean-value" is the solution for the mean '
    "scenario. For a PyPSA model it may be a solved network."
)
#: The description of an option of the estimators, in the commands that estimate nothing.
_NO_EFFECT = dict.fromkeys(
    ("replay", "scale"), "This has no effect here. It is accepted so that a call can be copied."
)


class MandateOptions(TypedDict, total=False):
    """The constraints and costs of a portfolio."""

    cash: Annotated[
        float | str | None,
        Option(
            Topic.MANDATE,
            'Add a riskless asset, "cash", with this yearly rate of return, such as 0.03 or 3%.',
            p.fraction(lambda x: -0.5 < x < 1, "a fraction below 1, such as 0.03, or write 3%"),
            metavar="RATE",
        ),
    ]
    min_weight: Annotated[
        float | NamedValues | None,
        _by_name(
            Topic.MANDATE,
            "The minimum weight of an asset: one number for all, or numbers by name. A number "
            "below 0 allows a short position, of which by default there are none.",
        ),
    ]
    max_weight: Annotated[
        float | NamedValues | None,
        _by_name(
            Topic.MANDATE, "The maximum weight of an asset: one number for all, or numbers by name."
        ),
    ]
    max_leverage: Annotated[
        float | None,
        Option(
            Topic.MANDATE,
            "The maximum sum of the absolute weights. A 130/30 fund has 1.6.",
            p.fraction(lambda x: 1 <= x < 100, "a number from 1, such as 1.6 for 130/30"),
            metavar="L",
        ),
    ]
    limit: Annotated[
        Texts | None,
        Option(
            Topic.MANDATE,
            'A linear constraint on the weights of assets or groups, such as "A+B<=0.4". Several '
            "may be given.",
            p.texts,
            metavar="CONSTRAINT",
            repeats=True,
        ),
    ]
    groups: Annotated[
        FilePath | Mapping[str, Texts] | Series | DataFrame | None,
        _file(
            Topic.MANDATE,
            "Groups of assets, such as sectors, for use in `limit`. Give each asset with its "
            "group, or each group with its assets.",
            p.file_or_json,
        ),
    ]
    holdings: Annotated[
        NamedValues | None,
        _by_name(
            Topic.MANDATE,
            "Today's weights, from which turnover is measured, as a file or as numbers by name.",
        ),
    ]
    max_turnover: Annotated[
        float | str | None,
        Option(
            Topic.MANDATE,
            "The maximum turnover, which is the sum of the absolute changes from `holdings`.",
            p.fraction(lambda x: 0 <= x < 20, "a fraction, such as 0.2, or write 20%"),
            metavar="T",
        ),
    ]
    cost: Annotated[
        float | str | None,
        Option(
            Topic.MANDATE,
            "The cost of a unit of turnover, such as 0.001, 0.1% or 10bp. It is taken from one "
            "period's return.",
            p.fraction(lambda x: 0 <= x < 0.25, "a small fraction, such as 0.001, or write 10bp"),
            metavar="C",
        ),
    ]
    target: Annotated[
        NamedValues | None,
        _by_name(Topic.MANDATE, "Weights to stay near, as a file or as numbers by name."),
    ]
    penalty: Annotated[
        float | None,
        Option(
            Topic.MANDATE,
            "This multiple of the squared distance to `target` is taken from the objective. With "
            "a target, the default is 0.002.",
            p.not_negative,
        ),
    ]


class PortfolioOptions(TypedDict, total=False):
    """The objective of a portfolio, and the distribution of its returns."""

    utility: Annotated[
        Literal["power", "log", "crra", "exponential", "mean-variance", "cvar"],
        Option(
            Topic.PORTFOLIO,
            "What the portfolio maximises: an expected utility of its gross return, or its mean "
            "return less a multiple of its variance or conditional value at risk (CVaR).",
            default="power",
        ),
    ]
    gamma: Annotated[
        float,
        Option(
            Topic.PORTFOLIO,
            "The exponent of the power utility, between 0 and 1.",
            p.number(lambda x: 0 < x < 1, "a number strictly between 0 and 1"),
            default=0.2,
        ),
    ]
    risk_aversion: Annotated[
        float | None,
        Option(
            Topic.PORTFOLIO,
            "The risk aversion for exponential, mean-variance and crra (where it must exceed 1), "
            "by default 3. For cvar it is the weight of the CVaR, by default 0.5.",
            p.positive,
        ),
    ]
    cvar_level: Annotated[
        float,
        Option(
            Topic.PORTFOLIO,
            "The level of the CVaR, here or with `cvar_weight`. At 0.95, that is the mean of the "
            "worst 5% of losses.",
            p.probability,
            default=0.95,
        ),
    ]
    distribution: Annotated[
        Literal["historical", "normal", "lognormal", "t"] | None,
        Option(
            Topic.PORTFOLIO,
            "The distribution of the returns. The default is historical for a table, whose periods "
            "are then equally likely, and normal for given moments.",
        ),
    ]
    dof: Annotated[
        float | None,
        Option(
            Topic.PORTFOLIO,
            "The t distribution's degrees of freedom. By default they are fitted to the kurtosis.",
            p.number(lambda x: 2 < x < math.inf, "a number above 2"),
        ),
    ]
    periods_per_year: Annotated[
        float | None,
        Option(
            Topic.PORTFOLIO,
            "The number of return periods in a year. By default it is inferred from the dates.",
            p.positive,
        ),
    ]
    assets: Annotated[
        Texts | None,
        Option(Topic.PORTFOLIO, "Use only these assets.", p.anything, metavar="A,B,..."),
    ]


class TableOptions(TypedDict, total=False):
    """How to read a table of prices or returns. What is not given is inferred from the table."""

    values: Annotated[
        Literal["prices", "returns", "percent", "gross", "log", "log-percent"] | None,
        Option(
            Topic.TABLE,
            "Whether the table holds prices or returns, and in which form: a gain of 1% is 0.01 "
            "in returns, 1 in percent and 1.01 in gross. By default this is inferred.",
        ),
    ]
    field: Annotated[
        str | int | None,
        Option(
            Topic.TABLE,
            "Which column is the price, by heading or number, where an asset has several (such as "
            "open, close and volume).",
            str,
            metavar="F",
        ),
    ]
    excess_over: Annotated[
        str | None,
        Option(
            Topic.TABLE,
            "The column, such as a riskless rate, over which the other columns are excess "
            "returns. It is added back to them.",
            str,
            metavar="COLUMN",
        ),
    ]
    start: Annotated[
        str | None,
        Option(Topic.TABLE, "The first date to use, as YYYY[-MM[-DD]].", str, metavar="DATE"),
    ]
    end: Annotated[
        str | None,
        Option(Topic.TABLE, "The last date to use, as YYYY[-MM[-DD]].", str, metavar="DATE"),
    ]
    sheet: Annotated[
        str | int | None,
        Option(Topic.TABLE, "The workbook's sheet to read, by name or number.", str, metavar="S"),
    ]
    table: Annotated[
        str | int | None,
        Option(
            Topic.TABLE, "Which of a file's tables to read, by title or number.", str, None, "T"
        ),
    ]
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        Option(Topic.TABLE, "The order of day, month and year in dates such as 01/02/03."),
    ]
    decimal: Annotated[
        Literal["point", "comma"] | None,
        Option(Topic.TABLE, "The decimal mark of the table's numbers. By default it is inferred."),
    ]
    encoding: Annotated[
        str | None,
        Option(Topic.TABLE, "The file's text encoding, such as cp1252.", str, metavar="NAME"),
    ]


class ProgramOptions(TypedDict, total=False):
    """How to read and solve a linear or integer stochastic program."""

    sense: Annotated[
        Literal["min", "max"] | None,
        Option(Topic.PROGRAM, "Whether to minimise or maximise, if an SMPS problem does not say."),
    ]
    stoch: Annotated[
        FilePath | None,
        _file(Topic.PROGRAM, "The stoch file to use, if an SMPS problem has several."),
    ]
    model_args: Annotated[
        Texts | None,
        Option(
            Topic.PROGRAM,
            'The command-line options of an mpi-sppy module, such as "--penalty 10".',
            p.command_line,
            metavar="TEXT",
        ),
    ]
    scenarios: Annotated[
        int | None,
        Option(
            Topic.PROGRAM,
            "Take an mpi-sppy module as a finite list of this many scenarios, and not as a "
            "generator of random ones.",
            _size,
            metavar="N",
        ),
    ]
    cvar_weight: Annotated[
        float,
        Option(
            Topic.PROGRAM,
            "For a two-stage program, optimise 1 - W times the mean objective plus W times its "
            "CVaR, at `cvar_level`.",
            p.fraction(lambda weight: 0 <= weight <= 1, "a number from 0 to 1"),
            default=0.0,
            metavar="W",
        ),
    ]
    time_limit: Annotated[
        float | None,
        Option(
            Topic.SOLVER,
            "The most seconds for each solve of an integer program. A solve that stops early gives "
            "its bound on the optimal value, which keeps the bound on the gap valid.",
            p.positive,
            metavar="SECONDS",
        ),
    ]
    mip_gap: Annotated[
        float,
        Option(
            Topic.SOLVER,
            "The relative gap at which the solve of an integer program may stop.",
            p.not_negative,
            default=0,
        ),
    ]
    branching: Annotated[
        Counts | None,
        Option(
            Topic.MULTISTAGE,
            "The children of each node of a sampled scenario tree in stages 2, 3 and so on; the "
            "root's children are the sample. One number serves for all stages. By default a small "
            "tree is chosen.",
            _sizes_by_stage,
            metavar="B,...",
        ),
    ]


class SeedOption(TypedDict, total=False):
    """The seed, which `reproduce` takes too."""

    seed: Annotated[
        int,
        Option(
            Topic.MAIN,
            "The seed of all random numbers. The samples do not depend on where the work runs.",
            p.whole(0, 2**128 - 1),
            default=0,
            metavar="N",
        ),
    ]


class SolverOption(TypedDict, total=False):
    """The solver of a model's sample problems."""

    solver: Annotated[
        str,
        Option(
            Topic.SOLVER,
            "The solver of the sample problems: auto, clarabel, highs or, for a cvxpy model, any "
            "that cvxpy has. Auto picks one that suits the model.",
            p.word,
            default="auto",
            metavar="NAME",
        ),
    ]


class ModelOptions(
    MandateOptions,
    PortfolioOptions,
    TableOptions,
    ProgramOptions,
    SolverOption,
    SeedOption,
    total=False,
):
    """The options of every command that takes a model, in the order of `Certificate.repeat`."""


class CandidateFormOptions(TypedDict, total=False):
    """How the candidate is read, and how it is continued in later stages."""

    by_position: Annotated[
        bool,
        Option(
            Topic.MAIN,
            "Read `candidate` as bare numbers, in the order of the model's variables.",
            p.flag,
            default=False,
        ),
    ]
    look_ahead: Annotated[
        Counts | None,
        Option(
            Topic.MULTISTAGE,
            "The branching of the subtree that the policy solves at each node, to make that "
            "node's decisions. The default is `branching`.",
            _sizes_by_stage,
            metavar="L,...",
        ),
    ]
    policy: Annotated[
        Callable[[int, dict[str, float], dict[str, float]], Mapping[str, float] | None] | None,
        Option(
            Topic.MULTISTAGE,
            "Your decision rule for stage 2 and later. It is called with the stage, the random "
            "numbers observed so far and the earlier decisions, and returns values for any of "
            "that stage's variables. The look-ahead chooses the others.",
            p.function,
            on_command_line=False,
        ),
    ]


class EstimatorOptions(TypedDict, total=False):
    """The options that turn solved values into estimates, and so may change without solving."""

    estimators: Annotated[
        Texts | None,
        Option(
            Topic.ESTIMATORS,
            "The estimators of the gap to compute, from those below. The default is mrp, jackknife "
            "and adaptive.",
            p.several(p.estimator_name),
            metavar="A,B,...",
            by_command={
                "report": "The estimators of the gap to compute, from those below. The default is "
                "those with which the values were solved."
            },
        ),
    ]
    confidence: Annotated[
        float,
        Option(
            Topic.ESTIMATORS,
            "The confidence level of the upper bound on the gap.",
            p.probability,
            default=0.95,
            by_command={
                "report": "The confidence level of the upper bound on the gap. The default is the "
                "store's own, or 0.95 for a table."
            },
        ),
    ]
    q: Annotated[
        float | None,
        Option(
            Topic.ESTIMATORS,
            "The jackknife estimator removes a bias that is proportional to 1 / n^q. The default "
            "is 1, or 3 if the samples are stratified.",
            p.number(lambda x: x >= 1e-6, "a number above 0, from 1e-6 on"),
            by_command={
                **_NO_EFFECT,
                "report": "The jackknife estimator removes a bias that is proportional to 1 / n^q. "
                "The default is the store's own, or 1 for a table.",
            },
        ),
    ]
    beta: Annotated[
        float | None,
        Option(
            Topic.ESTIMATORS,
            "The adaptive estimator corrects for an upper confidence bound, at this level, on the "
            "order of the bias. A higher level removes less, and so is safer. The default is "
            "(1 + confidence) / 2.",
            p.number(lambda x: 0.5 <= x < 1, "a number from 0.5 up to, but not, 1"),
            by_command={
                **_NO_EFFECT,
                "report": "The adaptive estimator corrects for an upper confidence bound, at this "
                "level, on the order of the bias. The default is the store's own, if it was given "
                "one, and otherwise (1 + confidence) / 2.",
            },
        ),
    ]


class CandidateOption(TypedDict, total=False):
    """The candidate of an assessment or a study."""

    candidate: Annotated[
        NamedValues | Sequence[float] | ndarray | None,
        _by_name(
            Topic.MAIN,
            f"{_CANDIDATE} The default is the solution of an independent sample of 4n scenarios.",
        ),
    ]


class SizeOptions(TypedDict, total=False):
    """The sizes of one run."""

    n: Annotated[
        int,
        Option(Topic.MAIN, "The number of scenarios in each sample.", _sizes, (100,), metavar="N"),
    ]
    r: Annotated[
        int,
        Option(
            Topic.MAIN,
            "The number of replications, each of which solves an independent sample.",
            _counts,
            default=(40,),
            metavar="R",
        ),
    ]


class ProcedureOptions(ModelOptions, CandidateFormOptions, EstimatorOptions, total=False):
    """The options that decide a run's values and estimates, beside its candidate and sizes."""

    sampling: Annotated[
        SchemeName,
        Option(
            Topic.MAIN,
            "How the scenarios of a sample are drawn: independently (iid), or by a scheme that "
            "reduces variance, such as Latin hypercube (lhs) or scrambled Sobol sampling.",
            default="iid",
        ),
    ]
    splits: Annotated[
        int,
        Option(
            Topic.ESTIMATORS,
            "The number of partitions of each sample over which the calibrated estimator averages. "
            "Giving it adds that estimator to the default ones.",
            p.whole(1, 1000),
            default=6,
            metavar="K",
        ),
    ]
    control_size: Annotated[
        int | None,
        Option(
            Topic.ESTIMATORS,
            "For mrp-cv, the number of further scenarios in each replication at which the "
            "candidate's gradient is evaluated. It is rounded up to a multiple of `n`, and is 100 "
            "times that by default.",
            p.whole(1, 10**12),
            metavar="M",
        ),
    ]
    control_share: Annotated[
        float,
        Option(
            Topic.ESTIMATORS,
            "For mrp-cv, the share of the control variate that is used, above 0 and up to 1. Any "
            "share is valid. A smaller one does better where `n` is small for the decisions.",
            p.fraction(lambda share: 0 < share <= 1, "a number above 0 and up to 1"),
            default=1.0,
            metavar="S",
        ),
    ]
    absolute_gap: Annotated[
        float,
        Option(
            Topic.SOLVER,
            "Let branch and bound, or the decomposition, stop once its proven bound is this near "
            "to its solution's value. That proven bound is used, which keeps the bound on the gap "
            "valid.",
            p.not_negative,
            default=0.0,
            metavar="G",
        ),
    ]
    resamples: Annotated[
        int,
        Option(
            Topic.ESTIMATORS,
            "The number of resamples that the bagging and bootstrap estimators solve.",
            p.whole(20, 100_000),
            default=500,
            metavar="B",
        ),
    ]
    resample_size: Annotated[
        int | None,
        Option(
            Topic.ESTIMATORS,
            "The number of scenarios in each resample of bagging. The default is n / 2.",
            _size,
            metavar="K",
        ),
    ]
    block_length: Annotated[
        int,
        Option(
            Topic.ESTIMATORS,
            "The number of consecutive rows of a table, or of observations, that bagging and the "
            "bootstrap resample together. Serially dependent rows need more than one.",
            _size,
            default=1,
            metavar="L",
        ),
    ]
    tolerance: Annotated[
        float | None,
        Option(
            Topic.ESTIMATORS,
            "The gap to which a sequential procedure must certify the solution that it finds: in "
            "the objective's units for fixed-width, which is then the default estimator, and in "
            "standard deviations of the loss for relative-width.",
            p.positive,
        ),
    ]
    budget: Annotated[
        int,
        Option(
            Topic.ESTIMATORS,
            "The most scenarios that a sequential procedure may draw before it gives up.",
            _size,
            default=10**6,
            metavar="N",
        ),
    ]


class ReplicationOptions(CandidateOption, SizeOptions, ProcedureOptions, total=False):
    """All options that decide a run's values and estimates. A store records them."""


class OutOption(TypedDict, total=False):
    """The output folder."""

    out: Annotated[
        FilePath | None,
        _file(
            Topic.OUTPUT,
            "A folder in which to store the solved values, with a report and its figures. The "
            "same call then resumes from what is stored.",
            metavar="DIR",
            by_command={
                **dict.fromkeys(("report", "scale"), "A folder for the report and its figures."),
                "reproduce": "A folder in which to store the solved values, with the report, its "
                'tables and its figures. On the command line the default is "reproduction".',
            },
        ),
    ]


class QuietOption(TypedDict, total=False):
    """The switch for the progress display."""

    quiet: Annotated[bool, Option(Topic.OUTPUT, "Do not show progress.", p.flag, default=False)]


class SchedulerOptions(TypedDict, total=False):
    """The options that name a dask cluster."""

    scheduler: Annotated[
        str | None,
        Option(Topic.WORKERS, "The address of a running dask scheduler.", str, metavar="ADDRESS"),
    ]
    scheduler_file: Annotated[
        FilePath | None,
        _file(Topic.WORKERS, "The file in which a running dask scheduler wrote its address."),
    ]
    client: Annotated[
        Client | None,
        Option(Topic.WORKERS, "A connected dask client to use.", p.anything, on_command_line=False),
    ]
    cluster: Annotated[
        Mapping[str, object] | None,
        Option(
            Topic.WORKERS,
            'The batch jobs in which to start workers: their "kind" (slurm, pbs, sge or lsf), the '
            'most "jobs" at one time, and dask-jobqueue\'s own keys, such as "cores" and "memory".',
            p.table,
            on_command_line=False,
        ),
    ]
    timeout: Annotated[
        float,
        Option(
            Topic.WORKERS,
            "The most seconds to wait for a scheduler or its workers.",
            p.positive,
            default=30,
            metavar="SECONDS",
        ),
    ]


class ClusterOptions(OutOption, QuietOption, SchedulerOptions, total=False):
    """The options of every command that stores what a dask cluster computes."""


class WorkersOption(TypedDict, total=False):
    """The size of a local cluster."""

    workers: Annotated[
        int | None,
        Option(
            Topic.WORKERS,
            "The number of local worker processes; 0 does all the work in this process. The "
            "default is one for each core, but short work stays in this process.",
            _workers,
            metavar="W",
        ),
    ]


class TaskOptions(WorkersOption, ClusterOptions, total=False):
    """Where replications run, and how they are packed into tasks."""

    per_task: Annotated[
        int | None,
        Option(
            Topic.WORKERS,
            "The number of replications in a dask task. By default it follows their measured cost.",
            _counts,
            metavar="K",
        ),
    ]


class RunsOption(TypedDict, total=False):
    """The length of a study."""

    runs: Annotated[
        int,
        Option(
            Topic.MAIN,
            "The number of independent runs of the whole procedure, over which each estimator is "
            "measured.",
            _count,
            default=2000,
            metavar="N",
            by_command={
                "replay": "The number of runs of the first call, if that was a study.",
                "scale": "The number of runs in a timing. The default is as many as take about "
                "two seconds on the fewest workers.",
            },
        ),
    ]


class TrueGapOption(TypedDict, total=False):
    """A true gap that the user knows."""

    true_gap: Annotated[
        float | None,
        Option(
            Topic.STUDY,
            "The candidate's true gap, if you know it. Bias and coverage are measured against it.",
            p.not_negative,
        ),
    ]


class CertificateOptions(TypedDict, total=False):
    """What `certify` is asked to show."""

    candidate: Annotated[
        NamedValues | Sequence[float] | ndarray | None,
        _by_name(Topic.MAIN, f"{_CANDIDATE} By default a solution is found first."),
    ]
    time: Annotated[
        float | str | timedelta,
        Option(
            Topic.MAIN,
            "The budget of wall time, in seconds or with a unit, as in 90s, 10m or 2h. If it is "
            "left out, the work goes on past the default until there is a first valid answer.",
            p.duration,
            default=10,
            metavar="SECONDS",
        ),
    ]
    tolerance: Annotated[
        float | str | None,
        Option(
            Topic.MAIN,
            "Stop as soon as the gap is shown to be below or above this. Give it in the "
            "objective's units, as a share of the candidate's value (0.1%), or for a portfolio in "
            "basis points of return a year (10bp).",
            p.gap_size,
        ),
    ]
    confidence: Annotated[
        float,
        Option(Topic.MAIN, "The confidence level of each bound.", p.probability, default=0.95),
    ]
    evpi: Annotated[
        bool,
        Option(
            Topic.MAIN,
            "Also bound the expected value of perfect information: what it would be worth to know "
            "the scenario before deciding.",
            p.flag,
            False,
        ),
    ]
    no_exact: Annotated[
        bool,
        Option(Topic.MAIN, "Sample, even if the gap can be computed exactly.", p.flag, False),
    ]
    save: Annotated[
        FilePath | None,
        _file(
            Topic.OUTPUT,
            "Write the better solution, or the candidate if none was found, to this .csv, .json "
            "or .xlsx file, or a network to a .nc file. For a table, that is the best "
            "solution in hindsight.",
        ),
    ]


class CertifyOptions(
    CertificateOptions,
    ModelOptions,
    CandidateFormOptions,
    WorkersOption,
    ClusterOptions,
    total=False,
):
    """The options of `certify`."""


class SolutionOptions(TypedDict, total=False):
    """Which problem `solve` solves, and where its solution goes."""

    n: Annotated[
        int,
        Option(Topic.MAIN, "The number of scenarios in the sample.", _sizes, (100,), metavar="N"),
    ]
    exact: Annotated[
        bool,
        Option(Topic.MAIN, "Solve the true problem, and not a sample problem.", p.flag, False),
    ]
    save: Annotated[
        FilePath | None,
        _file(
            Topic.OUTPUT,
            "Write the solution to this .csv, .json or .xlsx file, or a network to a .nc file.",
        ),
    ]


class SolveOptions(
    SolutionOptions, ModelOptions, WorkersOption, SchedulerOptions, QuietOption, total=False
):
    """The options of `solve`."""


class AssessOptions(ReplicationOptions, TaskOptions, total=False):
    """The options of `assess`."""


class SweepSizeOptions(TypedDict, total=False):
    """The sizes of the runs of a study, or of the several studies of a sweep."""

    n: Annotated[
        Counts,
        Option(
            Topic.MAIN,
            "The number of scenarios in each sample. Several numbers make a sweep of studies.",
            _sizes,
            default=(100,),
            metavar="N,...",
        ),
    ]
    r: Annotated[
        Counts,
        Option(
            Topic.MAIN,
            "The number of replications in each run. Several numbers make a sweep of studies.",
            _counts,
            default=(40,),
            metavar="R,...",
        ),
    ]


class ExperimentOptions(RunsOption, ProcedureOptions, TrueGapOption, TaskOptions, total=False):
    """The options of `study`, beside its candidate and sizes."""

    reference_size: Annotated[
        int | None,
        Option(
            Topic.STUDY,
            "Estimate the true gap from a sample of this many scenarios, for a model that cannot "
            "compute it.",
            p.whole(2, MAX_SAMPLE_SIZE),
            metavar="N",
        ),
    ]
    keep: Annotated[
        Literal["values", "summaries"],
        Option(
            Topic.STUDY,
            "Whether to keep the values of every replication, or only a summary of each run, "
            "which takes far less memory and network.",
            default="values",
        ),
    ]


class UnsizedStudyOptions(CandidateOption, ExperimentOptions, total=False):
    """The options of `study` without n and r, whose types decide between its overloads."""


class StudyOptions(CandidateOption, SweepSizeOptions, ExperimentOptions, total=False):
    """The options of `study`."""


class LoadOptions(EstimatorOptions, TrueGapOption, OutOption, total=False):
    """The options of `load`."""

    sense: Annotated[
        Literal["min", "max"] | None,
        Option(
            Topic.ESTIMATORS,
            "Whether a table's values come from minimising or maximising. By default this is "
            "inferred from them.",
        ),
    ]
    csv: Annotated[
        FilePath | None, _file(Topic.OUTPUT, "Export a store's values to this CSV file.")
    ]


class PositionOptions(TypedDict, total=False):
    """Which replication `replay` solves."""

    run: Annotated[
        int,
        Option(Topic.MAIN, "The run that holds the replication, counted from 0.", _index, 0, "N"),
    ]
    replication: Annotated[
        int,
        Option(Topic.MAIN, "The replication within its run, counted from 0.", _index, 0, "N"),
    ]


class ReplayOptions(PositionOptions, ReplicationOptions, RunsOption, total=False):
    """The options of `replay`."""


class TimingOptions(TypedDict, total=False):
    """The cases that `scale` times."""

    workers: Annotated[
        Counts | None,
        Option(
            Topic.MAIN,
            "A list of the numbers of workers to time. The default is 1, 2, 4 and so on.",
            _workers,
            metavar="W,...",
        ),
    ]
    per_task: Annotated[
        Counts | None,
        Option(
            Topic.MAIN,
            "A list of the task sizes to time, in replications. By default the size follows their "
            "measured cost.",
            _counts,
            metavar="K,...",
        ),
    ]
    repeats: Annotated[
        int, Option(Topic.MAIN, "The number of timings of each case.", p.whole(1, 1000), 3, "N")
    ]


class ScaleOptions(TimingOptions, RunsOption, ReplicationOptions, ClusterOptions, total=False):
    """The options of `scale`."""


class ReproduceOptions(RunsOption, SeedOption, TaskOptions, total=False):
    """The options of `reproduce`."""

    solver: Annotated[
        Literal["auto", "clarabel"],
        Option(
            Topic.SOLVER,
            "The solver of the sample problems. Auto is the compiled active-set method.",
            default="auto",
        ),
    ]


@cache
def options_of(group: type) -> Mapping[str, Option]:
    """Return the options that a `TypedDict` of this module declares or inherits, by name."""
    declarations = {name: get_args(hint) for name, hint in group.__annotations__.items()}
    return {name: replace(option, annotation=hint) for name, (hint, option) in declarations.items()}


def documented_options(command: str) -> dict[str, Option]:
    """Return a command's options as a user sees them: by topic, with its own descriptions."""
    options = {}
    for topic in Topic:
        for name, option in options_of(COMMANDS[command]).items():
            if option.topic is not topic:
                continue
            default = option.default[0] if isinstance(option.default, tuple) else option.default
            options[name] = replace(option, default=default)
            if description := option.by_command.get(command):
                options[name] = replace(option, description=description, default=None)
    return options


#: The options of each command. In Python, `report` is called `load`.
COMMANDS: dict[str, type] = {
    "solve": SolveOptions,
    "assess": AssessOptions,
    "study": StudyOptions,
    "report": LoadOptions,
    "replay": ReplayOptions,
    "scale": ScaleOptions,
    "reproduce": ReproduceOptions,
    "certify": CertifyOptions,
}
#: Every option. Of two declarations with one name, this has the earlier command's.
ALL_OPTIONS = {
    name: option
    for group in reversed(COMMANDS.values())
    for name, option in options_of(group).items()
}
