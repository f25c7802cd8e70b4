"""The groups of options that say how to read a model, and the record for a kind of input."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jackgap.errors import Choices
from jackgap.models.base import SolverOptions
from jackgap.models.interface import DecisionRule, StochasticProgram

#: The options that only an mpi-sppy module takes.
MODULE_OPTIONS = ("model_args", "scenarios")
#: The options that only a multistage problem takes.
TREE_OPTIONS = ("branching", "look_ahead", "policy")


@dataclass(frozen=True)
class TableChoices(Choices):
    """The options for reading a table of prices or returns."""

    values: str | None
    start: str | None
    end: str | None
    sheet: str | None
    table: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    field: str | None
    excess_over: str | None
    # The rest are no options. They are how `legacy.reading` departs from today's reading.
    aligns_dates: bool = True
    keeps_names: bool = True
    usable_returns: Callable[..., Any] | None = None


@dataclass(frozen=True)
class PortfolioChoices(Choices):
    """The options for a portfolio's objective, distribution of returns and mandate."""

    utility: str
    gamma: float
    risk_aversion: float | None
    cvar_level: float
    penalty: float | None
    distribution: str | None
    dof: float | None
    periods_per_year: float | None
    cash: float | None
    max_leverage: float | None
    max_turnover: float | None
    cost: float | None
    #: The rest name assets, and so are read once the assets are known.
    limit: tuple[str, ...] | None
    groups: str | None
    holdings: object
    assets: object
    target: object
    min_weight: object
    max_weight: object


@dataclass(frozen=True)
class ProgramChoices(Choices):
    """The options for linear and integer programs, from SMPS files or an mpi-sppy module."""

    sense: str | None
    stoch: Path | None
    time_limit: float | None
    mip_gap: float
    model_args: str | None
    scenarios: int | None
    cvar_weight: float
    branching: tuple[int, ...] | None
    look_ahead: tuple[int, ...] | None
    policy: DecisionRule | None


@dataclass(frozen=True)
class ModelChoices(Choices):
    """All the options that bear on building a model."""

    solver: str
    portfolio: PortfolioChoices
    reading: TableChoices
    program: ProgramChoices

    @property
    def solver_options(self) -> SolverOptions:
        return SolverOptions(self.solver, self.program.mip_gap, self.program.time_limit)

    def refuse_trees(self) -> None:
        self.refuse(TREE_OPTIONS, "is for problems with more than two stages")

    def refuse_portfolio(self, reason: str) -> None:
        self.refuse(["cvar_level"], "needs --cvar-weight, unless the model is a portfolio")
        self.portfolio.refuse_all(reason)
        self.reading.refuse_all(reason)


@dataclass(frozen=True)
class InputKind:
    """One kind of MODEL argument, with the functions that recognise it and build its model.

    ``accepts`` only looks; ``build`` reads, and imports the heavy libraries that it needs.
    """

    #: How --help names it.
    help: str
    accepts: Callable[[Any], bool]
    build: Callable[[Any, ModelChoices], StochasticProgram]
