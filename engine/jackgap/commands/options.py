"""Every option, once. The Python keywords, the flags and the config file's keys come from here."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from os import PathLike
from typing import Annotated, Any, TypeAlias, TypedDict, is_typeddict

from jackgap.commands import parsers as p
from jackgap.jobs import MAX_REPLICATIONS
from jackgap.results import WITH_TAIL

FilePath: TypeAlias = str | PathLike[str]
#: A file, "NAME=VALUE,...", a mapping, a pandas Series, or a result of `solve`.
NamedValues: TypeAlias = Any
Counts: TypeAlias = int | Sequence[int]
Names: TypeAlias = str | Sequence[str]

MAX_SAMPLE_SIZE = 10_000_000
SCHEMES = ("iid", "antithetic", "lhs", "sobol", "varied-lhs", "blurred-sobol")
UTILITIES = ("power", "log", "crra", "exponential", "mean-variance", "cvar")
#: Each of these says where to run.
WORKER_OPTIONS = ("workers", "scheduler", "scheduler_file", "client", "cluster")


@dataclass(frozen=True)
class Option:
    help: str
    parse: p.Parser
    default: Any = None
    metavar: str = "X"
    #: Its value may be a path, which a config file gives relative to itself.
    may_be_path: bool = False
    on_command_line: bool = True
    #: Its flag is given once for each of its values.
    repeats: bool = False


def _file(help: str, parse: p.Parser = p.path, metavar: str = "FILE") -> Option:
    return Option(help, parse, metavar=metavar, may_be_path=True)


def _weights(help: str) -> Option:
    return _file(help, p.named_values, "W")


def _choice(help: str, *choices: str, default: str | None = None) -> Option:
    return Option(f"{help}: {', '.join(choices)}.", p.choice(*choices), default, "NAME")


def _solver() -> Option:
    return Option("auto, clarabel or highs; for cvxpy, any that it has.", p.word, "auto", "NAME")


_size = p.whole(1, MAX_SAMPLE_SIZE)
_count = p.whole(1, MAX_REPLICATIONS)
_sizes, _counts = p.several(_size), p.several(_count)
# A result's `lead` may be given back as it is.
_names = p.several(lambda value: p.word(value).removesuffix(WITH_TAIL))
_gamma = p.number(lambda x: 0 < x < 1, "a number strictly between 0 and 1")
_dof = p.number(lambda x: 2 < x < math.inf, "a number above 2")
_order = p.number(lambda x: x >= 1e-6, "a number above 0, from 1e-6 on")
_beta = p.number(lambda x: 0.5 <= x < 1, "a number from 0.5 up to, but not, 1")
_rate = p.fraction(lambda x: -0.5 < x < 1, "a fraction below 1, such as 0.03, or write 3%")
_cost = p.fraction(lambda x: 0 <= x < 0.25, "a small fraction, such as 0.001, or write 10bp")
_turnover = p.fraction(lambda x: 0 <= x < 20, "a fraction, such as 0.2, or write 20%")
_leverage = p.fraction(lambda x: 1 <= x < 100, "a number from 1, such as 1.6 for 130/30")
_by_stage = p.several(_size, repeats=True)
_workers = p.several(p.whole(0, 10_000))


class MandateOptions(TypedDict, total=False):
    """A portfolio's mandate"""

    cash: Annotated[float, Option("Add a riskless asset at this yearly rate.", _rate, None, "RATE")]
    min_weight: Annotated[
        NamedValues, _weights("Least weight, for all or by name; below 0 is short.")
    ]
    max_weight: Annotated[NamedValues, _weights("Largest weight, for all or by name.")]
    max_leverage: Annotated[
        float, Option("Most for the sum of absolute weights.", _leverage, None, "L")
    ]
    limit: Annotated[
        Names,
        Option('Such as "A+B<=0.4". It may be repeated.', p.texts, None, "LIMIT", repeats=True),
    ]
    groups: Annotated[Any, _file("Assets' groups, which a limit may name.", p.file_or_json)]
    holdings: Annotated[NamedValues, _weights("Today's weights: a file or NAME=VALUE,...")]
    max_turnover: Annotated[
        float, Option("Most for the sum of absolute changes.", _turnover, None, "T")
    ]
    cost: Annotated[float, Option("Of a unit of turnover: 0.001, 0.1% or 10bp.", _cost, None, "C")]
    target: Annotated[NamedValues, _weights("Weights to stay near: a file or NAME=VALUE,...")]
    penalty: Annotated[
        float, Option("Cost of the squared distance to the target; default 0.002.", p.not_negative)
    ]


class PortfolioOptions(MandateOptions, total=False):
    """Portfolios"""

    utility: Annotated[str, _choice("Objective", *UTILITIES, default="power")]
    gamma: Annotated[float, Option("Exponent of the power utility.", _gamma, 0.2)]
    risk_aversion: Annotated[
        float,
        Option("Default 3, and for crra above 1. For cvar, its weight; default 0.5.", p.positive),
    ]
    cvar_level: Annotated[float, Option("Level of the CVaR.", p.probability, 0.95)]
    distribution: Annotated[
        str, _choice("Fitted to the table", "historical", "normal", "lognormal", "t")
    ]
    dof: Annotated[float, Option("Degrees of freedom of t; default, from the kurtosis.", _dof)]
    periods_per_year: Annotated[float, Option("Default: from the dates.", p.positive)]
    assets: Annotated[Names, Option("Use only these assets.", p.anything, metavar="A,B,...")]


class TableOptions(TypedDict, total=False):
    """Price and return tables"""

    values: Annotated[
        str,
        _choice("The numbers are", "prices", "returns", "percent", "gross", "log", "log-percent"),
    ]
    field: Annotated[
        str | int, Option("The column of a quote to use, by heading or number.", str, None, "F")
    ]
    excess_over: Annotated[
        str,
        Option("The returns are in excess of this one, which is added back.", str, None, "COLUMN"),
    ]
    start: Annotated[str, Option("First date to use.", str, metavar="YYYY[-MM[-DD]]")]
    end: Annotated[str, Option("Last date to use.", str, metavar="YYYY[-MM[-DD]]")]
    sheet: Annotated[str | int, Option("Sheet of a workbook, by name or number.", str, None, "S")]
    table: Annotated[str | int, Option("Table in the file, by title or number.", str, None, "T")]
    date_order: Annotated[str, _choice("For dates like 01/02/03", "dmy", "mdy", "ymd")]
    decimal: Annotated[str, _choice("The decimal mark", "point", "comma")]
    encoding: Annotated[str, Option("The file's encoding, such as cp1252.", str, None, "NAME")]


class ProgramOptions(TypedDict, total=False):
    """Linear and integer programs"""

    sense: Annotated[str, _choice("Where the file does not say", "min", "max")]
    stoch: Annotated[FilePath, _file("The SMPS stoch file, where there are several.")]
    model_args: Annotated[
        str, Option("An mpi-sppy module's own options, in quotes.", p.command_line, None, "TEXT")
    ]
    scenarios: Annotated[int, Option("That module is a finite list of so many.", _size, None, "N")]
    time_limit: Annotated[
        float, Option("For each integer solve; its bound is used.", p.positive, None, "SECONDS")
    ]
    mip_gap: Annotated[float, Option("Relative gap that ends an integer solve.", p.not_negative, 0)]


class TreeOptions(TypedDict, total=False):
    """More than two stages"""

    branching: Annotated[
        Counts,
        Option("Children of each node after the root's, which has -n.", _by_stage, None, "B,..."),
    ]


class PolicyOptions(TypedDict, total=False):
    """More than two stages"""

    look_ahead: Annotated[
        Counts,
        Option(
            "The same, in the trees that a policy decides on; default B.", _by_stage, None, "L,..."
        ),
    ]
    policy: Annotated[
        Callable[..., Any],
        Option("Your rule for the later stages.", p.function, on_command_line=False),
    ]


class ModelOptions(PortfolioOptions, TableOptions, ProgramOptions, TreeOptions, total=False):
    """Replications"""

    solver: Annotated[str, _solver()]
    seed: Annotated[int, Option("Decides every random number.", p.whole(0, 2**128 - 1), 0, "N")]
    n: Annotated[Counts, Option("Scenarios in a sample.", _sizes, (100,), "N")]


class QuietOption(TypedDict, total=False):
    """Output"""

    quiet: Annotated[bool, Option("Show no progress.", p.flag, False)]


class SolveOptions(ModelOptions, QuietOption, total=False):
    """The solution"""

    exact: Annotated[bool, Option("Solve the true problem, not a sample.", p.flag, False)]
    save: Annotated[FilePath, _file("Write a candidate file: .csv, .json or .xlsx.")]


class EstimatorOptions(TypedDict, total=False):
    """Estimators"""

    estimators: Annotated[
        Names, Option("From those below; default, the first three.", _names, None, "A,B,...")
    ]
    confidence: Annotated[float, Option("Confidence level.", p.probability, 0.95)]
    q: Annotated[
        float, Option("Order of bias for jackknife; 3 if samples are stratified.", _order, 1)
    ]
    beta: Annotated[float, Option("Caution of adaptive; default (1 + confidence) / 2.", _beta)]


class ReplicationOptions(ModelOptions, PolicyOptions, EstimatorOptions, total=False):
    """Replications"""

    candidate: Annotated[
        NamedValues,
        _weights("A file, NAME=VALUE,... or mean-value; default, solve a sample of 4n."),
    ]
    by_position: Annotated[
        bool, Option("The candidate is a bare list in the model's order.", p.flag, False)
    ]
    r: Annotated[Counts, Option("Replications in a run.", _counts, (40,), "R")]
    sampling: Annotated[str, _choice("Scheme", *SCHEMES, default="iid")]
    splits: Annotated[
        int, Option("Partitions of a sample, for calibrated.", p.whole(1, 1000), 6, "K")
    ]
    resamples: Annotated[int, Option("For bagging and bootstrap.", p.whole(20, 100_000), 500, "B")]
    resample_size: Annotated[int, Option("For bagging; default n / 2.", _size, None, "K")]
    tolerance: Annotated[float, Option("The gap that a sequential rule certifies.", p.positive)]
    budget: Annotated[int, Option("Scenarios that a sequential rule may draw.", _size, 10**6, "N")]


class OutputOptions(TypedDict, total=False):
    """Output"""

    out: Annotated[FilePath, _file("Folder for the values, figures and report.", metavar="DIR")]


class WorkerOptions(OutputOptions, QuietOption, total=False):
    """Where to run"""

    workers: Annotated[Counts, Option("Local processes; 0 runs in this one.", _workers, None, "W")]
    scheduler: Annotated[str, Option("A running dask scheduler.", str, metavar="ADDRESS")]
    scheduler_file: Annotated[FilePath, _file("The file that a dask scheduler wrote.")]
    client: Annotated[Any, Option("A dask client.", p.anything, on_command_line=False)]
    cluster: Annotated[Mapping[str, Any], Option("A batch system.", p.table, on_command_line=False)]
    timeout: Annotated[
        float, Option("To wait for a scheduler or workers.", p.positive, 30, "SECONDS")
    ]


class ClusterOptions(WorkerOptions, total=False):
    """Where to run"""

    per_task: Annotated[
        Counts, Option("Replications in a dask task; default, from their cost.", _counts, None, "K")
    ]


class QuestionOptions(TypedDict, total=False):
    """The question"""

    candidate: Annotated[
        NamedValues, _weights("A file, NAME=VALUE,... or mean-value; default, find one.")
    ]
    by_position: Annotated[bool, Option("It is a bare list of numbers.", p.flag, False)]
    time: Annotated[
        float | str | timedelta,
        Option("The budget; 90s, 10m and 2h work too.", p.duration, 10, "SECONDS"),
    ]
    tolerance: Annotated[
        float | str,
        Option("Stop once the gap is shown to be below or above X, 0.1% or 10bp.", p.gap_size),
    ]
    confidence: Annotated[float, Option("Of each limit.", p.probability, 0.95)]
    no_exact: Annotated[bool, Option("Sample, even if the gap can be computed.", p.flag, False)]
    save: Annotated[FilePath, _file("Write the best solution: .csv, .json or .xlsx.")]
    seed: Annotated[int, Option("Decides the samples.", p.whole(0, 2**128 - 1), 0, "N")]
    solver: Annotated[str, _solver()]


class CertifyOptions(
    QuestionOptions,
    PortfolioOptions,
    TableOptions,
    ProgramOptions,
    TreeOptions,
    PolicyOptions,
    WorkerOptions,
    total=False,
):
    pass


class AssessOptions(ReplicationOptions, ClusterOptions, total=False):
    pass


class TruthOption(TypedDict, total=False):
    """The study"""

    true_gap: Annotated[float, Option("The candidate's gap, if you know it.", p.not_negative)]


class RunsOption(TypedDict, total=False):
    """The study"""

    runs: Annotated[int, Option("Runs of the whole procedure.", _count, 2000, "N")]


class StudyOptions(AssessOptions, RunsOption, TruthOption, total=False):
    """The study"""

    keep: Annotated[str, _choice("What workers return", "values", "summaries", default="values")]
    reference_size: Annotated[
        int, Option("Take the true gap from a sample this large.", p.whole(2, 10**7), None, "N")
    ]


class SenseOption(TypedDict, total=False):
    """Estimators"""

    sense: Annotated[str, _choice("For a table of values that does not show it", "min", "max")]


class LoadOptions(EstimatorOptions, TruthOption, SenseOption, OutputOptions, total=False):
    """Output"""

    csv: Annotated[FilePath, _file("Export the values.")]


class ReplayOptions(ReplicationOptions, RunsOption, total=False):
    """The replication"""

    run: Annotated[int, Option("Its run, from 0.", p.whole(0, MAX_REPLICATIONS), 0, "N")]
    replication: Annotated[int, Option("From 0.", p.whole(0, MAX_REPLICATIONS), 0, "N")]


class ScaleOptions(AssessOptions, RunsOption, total=False):
    """The study"""

    repeats: Annotated[int, Option("Timings of each case.", p.whole(1, 1000), 3, "N")]


class ReproduceOptions(ClusterOptions, RunsOption, total=False):
    """Replications"""

    solver: Annotated[str, _choice("Solver", "auto", "clarabel", default="auto")]
    seed: Annotated[int, Option("Decides the replications.", p.whole(0, 2**128 - 1), 0, "N")]


def options_of(group: type) -> dict[str, Option]:
    return {name: hint.__metadata__[0] for name, hint in group.__annotations__.items()}


def _size_of(group: Any) -> int:
    return len(getattr(group, "__annotations__", ()))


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
ALL_OPTIONS = {
    name: option
    for group in reversed(COMMANDS.values())
    for name, option in options_of(group).items()
}
#: The heading of an option in --help is the docstring of the smallest group that holds it.
HEADINGS = {
    option: str(group.__doc__)
    for group in sorted(filter(is_typeddict, list(globals().values())), key=_size_of, reverse=True)
    for option in options_of(group).values()
}
