"""The kind of input for a portfolio: tables of prices or returns, or their moments."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jackgap.inputs.choices import InputKind, ModelChoices
from jackgap.inputs.markets.market import Market, market_of_moments
from jackgap.models.interface import StochasticProgram


def _build(source: Any, choices: ModelChoices) -> StochasticProgram:
    """Read the market data, and build the portfolio model."""
    from jackgap.inputs.markets.portfolio import build_portfolio

    portfolio = choices.portfolio
    choices.program.refuse_all("is for linear and integer programs, not for a portfolio")
    if isinstance(source, Mapping) and {"correlation", "covariance"} & source.keys():
        source = market_of_moments(source, "the moments")
    if isinstance(source, Market):
        choices.reading.refuse_all("is for a table of prices or returns")
        return build_portfolio(source.only(portfolio.assets), portfolio, choices.solver)
    from jackgap.inputs.markets.loading import read_market

    market = read_market(source, choices.reading, portfolio.assets, portfolio.periods_per_year)
    return build_portfolio(market, portfolio, choices.solver)


KIND = InputKind(
    "prices or returns (a table, several, or a folder of them)",
    accepts=lambda source: (
        source.exists() if isinstance(source, Path) else not isinstance(source, str)
    ),
    build=_build,
)
