"""Build a portfolio model from market data: its objective, distribution and mandate."""

from dataclasses import replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, suggestion
from jackgap.inputs.choices import PortfolioChoices
from jackgap.inputs.markets.mandate import build_mandate
from jackgap.inputs.markets.market import Market
from jackgap.inputs.names import NameIndex
from jackgap.kernel.loader import why_unavailable
from jackgap.kernel.portfolio.ctypes_solver import library_for
from jackgap.kernel.portfolio.layout import FLOOR
from jackgap.models.convex.other_solvers import OURS
from jackgap.models.portfolio import distributions as laws
from jackgap.models.portfolio import existence
from jackgap.models.portfolio.expected_utility import ExpectedUtility
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.portfolio.mean_cvar import MeanCvar
from jackgap.models.portfolio.mean_variance import MeanVariance
from jackgap.models.portfolio.model import PortfolioModel
from jackgap.models.portfolio.null_returns import null_returns
from jackgap.models.portfolio.weights import CASH
from jackgap.models.utilities import CertaintyEquivalent, Utility

#: The risk aversion if none is given.
DEFAULT_RISK_AVERSION = 3.0
#: The weight of CVaR in a mean-CVaR objective, if none is given.
DEFAULT_CVAR_WEIGHT = 0.5
COST_EVERY_PERIOD = (
    "The whole cost of trading is charged to one period, so a yearly figure counts it in every "
    "period. If you would hold the new weights for k periods, divide --cost by k."
)


def build_portfolio(market: Market, choices: PortfolioChoices, solver: str) -> PortfolioModel:
    """Build the portfolio model, with its description and the inputs of its fingerprint."""
    periods = choices.periods_per_year or market.periods_per_year
    market = market if choices.cash is None else _with_cash(market, choices.cash, periods)
    mandate, warnings = build_mandate(market, choices)
    kind = choices.distribution or ("normal" if market.gross is None else "historical")
    distribution, law = _distribution(market, kind, choices)
    parameter = _risk_parameter(choices)
    model, objective = _model(distribution, mandate, choices, solver, warnings)
    model.table, model.make_optimal = market.gross, null_returns
    if kind == "historical" and market.gross is not None:
        model.observations = np.maximum(market.gross, FLOOR)
    if mandate.cost:
        objective += f", after {mandate.cost:g} times the turnover is taken from the return"
        warnings += [COST_EVERY_PERIOD] * bool(periods)
    if mandate.penalty:
        objective += f", less {mandate.penalty:g} times the squared distance to the target"
    if periods:
        model.certainty_equivalent = CertaintyEquivalent(choices.utility, parameter, periods)
    model.description = [
        *market.notes,
        f"Objective: {objective}. Distribution: {law}.",
        "A gap under this distribution says nothing of future markets.",
    ]
    model.last_prices = market.last_prices
    model.warnings = [*market.warnings, *warnings]
    data = [market.mean, market.covariance] if market.gross is None else market.gross
    aims = [choices.utility, parameter, choices.cvar_level, kind, choices.dof, solver]
    model.inputs = [list(market.assets), data, mandate.identity(), aims]
    return model


def _model(
    law: laws.Distribution,
    mandate: Mandate,
    choices: PortfolioChoices,
    solver: str,
    warnings: list[str],
) -> tuple[PortfolioModel, str]:
    """Return the mean-CVaR, mean-variance or expected-utility model, and its objective in words."""
    model: PortfolioModel
    parameter = _risk_parameter(choices)
    if solver not in OURS:
        raise InputError(f"a portfolio takes no --solver {solver}. {suggestion(solver, OURS)}")
    if solver == "highs" and choices.utility != "cvar":
        raise InputError("HiGHS cannot maximise a utility. Use --solver auto or clarabel.")
    if choices.utility == "cvar":
        model = MeanCvar(law, mandate, parameter, choices.cvar_level, solver)
        objective = f"{1 - parameter:g} mean return - {parameter:g} CVaR at {choices.cvar_level:g}"
    elif choices.utility == "mean-variance":
        model, objective = (
            MeanVariance(law, mandate, parameter, solver),
            f"mean return - {parameter / 2:g} variance",
        )
        if isinstance(law, laws.StudentT) and law.dof <= 4:
            warnings.append(
                "With at most 4 degrees of freedom, a squared return has no variance, and so a "
                "bound may cover less often than it says."
            )
    else:
        utility = Utility(choices.utility, parameter)
        warnings += existence.check_expectation(utility, law, mandate)
        unit = library_for(utility.form, is_general=bool(mandate.constraints))
        is_compiled = solver == "auto" and not why_unavailable(unit)
        model, objective = (
            ExpectedUtility(law, mandate, utility, compiled_first=is_compiled),
            f"expected {utility}",
        )
    if trouble := solver == "auto" and why_unavailable(model.library):
        warnings.append(trouble)
    return model, objective


def _with_cash(market: Market, rate: float, periods: float | None) -> Market:
    """Add a riskless asset with the given annual rate of return."""
    if NameIndex(market.assets, "asset").find(CASH) is not None:
        raise InputError(
            f"--cash adds an asset {CASH!r}, and the table has one. Leave one of them out."
        )
    if not periods:
        raise InputError("--cash is a yearly rate, and needs dates or --periods-per-year.")
    gross = (1 + rate) ** (1 / periods)
    note = f"Added {CASH!r}, which returns {rate:.4g} a year: {gross - 1:.4g} in each period."
    market = replace(market, assets=[*market.assets, CASH], notes=[*market.notes, note])
    if last := market.last_prices:
        market = replace(market, last_prices=last._replace(prices=np.append(last.prices, 1.0)))
    if market.gross is not None:
        return replace(market, gross=np.pad(market.gross, ((0, 0), (0, 1)), constant_values=gross))
    assert market.mean is not None and market.covariance is not None
    return replace(
        market, mean=np.append(market.mean, gross), covariance=np.pad(market.covariance, (0, 1))
    )


def _risk_parameter(choices: PortfolioChoices) -> float:
    """Return the objective's parameter: a power's exponent, a risk aversion or CVaR's weight."""
    name = choices.utility
    used = {"power": ["gamma"], "log": [], "cvar": ["risk_aversion", "cvar_level"]}
    unused = {"gamma", "risk_aversion", "cvar_level"} - set(used.get(name, ["risk_aversion"]))
    choices.refuse(sorted(unused), f"has no use with --utility {name}")
    if name in ("power", "log"):
        return float(choices.gamma) if name == "power" else 0.0
    default = DEFAULT_CVAR_WEIGHT if name == "cvar" else DEFAULT_RISK_AVERSION
    aversion = float(choices.risk_aversion or default)
    if name == "cvar" and aversion > 1:
        raise InputError(f"--risk-aversion is {aversion:g}. For cvar it is a weight, at most 1.")
    if name == "crra" and aversion <= 1:
        raise InputError(
            f"--risk-aversion is {aversion:g}, and crra needs one above 1. At 1 use --utility log; "
            "below it, --utility power with --gamma set to 1 less the risk aversion."
        )
    return aversion


def _distribution(
    market: Market, kind: str, choices: PortfolioChoices
) -> tuple[laws.Distribution, str]:
    """Return the distribution of gross returns, fitted if need be, and its description."""
    gross, mean, covariance = market.gross, market.mean, market.covariance
    if kind != "t":
        choices.refuse(["dof"], "is only for --distribution t")
    if kind == "historical":
        if gross is None:
            raise InputError("--distribution historical needs a table. Use normal, lognormal or t.")
        law = f"historical, each of the {len(gross):,} periods equally likely"
        return laws.Historical(gross), law
    origin = "with the given moments" if gross is None else "fitted to the table"
    if gross is not None:
        if kind == "lognormal" and gross.min() <= 0:
            raise InputError("a total loss has no logarithm. Use --distribution historical.")
        data = np.log(gross) if kind == "lognormal" else gross
        mean, covariance = data.mean(axis=0), np.atleast_2d(np.cov(data, rowvar=False))
        if choices.cash is not None:
            mean[-1], covariance[-1], covariance[:, -1] = data[0, -1], 0.0, 0.0
    assert mean is not None and covariance is not None
    if kind == "normal":
        return laws.Normal(mean, covariance), f"normal, {origin}"
    if kind == "lognormal":
        if gross is None:
            mean, covariance = _log_moments(mean, covariance)
        return laws.LogNormal(mean, covariance), f"lognormal, {origin}"
    if gross is None and not choices.dof:
        raise InputError("--distribution t needs --dof, since there is no table to fit it to.")
    dof = choices.dof or laws.fit_dof(np.asarray(gross))
    return laws.StudentT(mean, covariance, dof), f"t with {dof:.3g} degrees of freedom, {origin}"


def _log_moments(mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Convert a lognormal vector's mean and covariance to those of its logarithm."""
    with np.errstate(invalid="ignore"):
        logs = np.log1p(covariance / np.outer(mean, mean))
    if not np.isfinite(logs).all() or np.linalg.eigvalsh(logs)[0] < -1e-12:
        raise InputError("no lognormal has these moments. Use --distribution normal.")
    return np.log(mean) - np.diag(logs) / 2, logs
