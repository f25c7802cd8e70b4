"""A portfolio model from market data and options."""

from collections.abc import Sequence

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.inputs.assets import Assets
from jackgap.inputs.candidates import vector_by_name, vector_of
from jackgap.inputs.choices import PortfolioChoices
from jackgap.inputs.markets.market import Market
from jackgap.kernel.loader import obstacle
from jackgap.kernel.portfolio.layout import FLOOR
from jackgap.models.portfolio import distributions as laws
from jackgap.models.portfolio.allocation import Allocation, Mandate
from jackgap.models.portfolio.expected_utility import Portfolio
from jackgap.models.portfolio.mean_cvar import MeanCvar
from jackgap.models.portfolio.weights import Bounds, normalised
from jackgap.models.utilities import CertaintyEquivalent, Utility

DEFAULT_PENALTY, DEFAULT_RISK_AVERSION, DEFAULT_CVAR_WEIGHT = 0.002, 3.0, 0.5


def build_portfolio(market: Market, choices: PortfolioChoices, solver: str) -> Allocation:
    mandate, warnings = _mandate(market, choices)
    kind = choices.distribution or ("normal" if market.gross is None else "historical")
    distribution, law = _distribution(market, kind, choices)
    parameter = _parameter(choices)
    model: Allocation
    unit = "cvar" if choices.utility == "cvar" else "portfolio"
    if trouble := solver == "auto" and obstacle(unit):
        warnings.append(trouble)
    if choices.utility == "cvar":
        model = MeanCvar(distribution, mandate, parameter, choices.cvar_level, solver)
        aim = f"{1 - parameter:g} mean return - {parameter:g} CVaR at {choices.cvar_level:g}"
    else:
        if solver == "highs":
            raise InputError("HiGHS cannot maximise a utility. Use --solver auto or clarabel.")
        utility = Utility(choices.utility, parameter)
        is_compiled = solver == "auto" and not trouble
        model = Portfolio(distribution, mandate, utility, compiled_first=is_compiled)
        aim = f"expected {utility}"
        if utility.is_unbounded_below and _reaches_zero(distribution):
            warnings.append(
                f"This distribution can lose everything, which {utility} punishes without limit, "
                "so the floor on returns may decide the answer. Try --distribution lognormal."
            )
        if kind == "historical" and market.gross is not None:
            model.observations = np.maximum(market.gross, FLOOR)
    if mandate.penalty:
        aim += f", less {mandate.penalty:g} times the squared distance to the target"
    if periods := choices.periods_per_year or market.periods_per_year:
        model.certainty_equivalent = CertaintyEquivalent(choices.utility, parameter, periods)
    model.description = [
        *market.notes,
        f"Objective: {aim}. Distribution: {law}.",
        "The result holds under this distribution, and says nothing of future markets.",
    ]
    model.last_prices = market.last_prices
    model.warnings = [*market.warnings, *warnings]
    data = [market.mean, market.covariance] if market.gross is None else market.gross
    terms = [mandate.target.round(14), mandate.penalty, mandate.bounds.lower, mandate.bounds.upper]
    aims = [choices.utility, parameter, choices.cvar_level, kind, choices.dof, solver]
    model.inputs = [list(market.assets), data, terms, aims]
    return model


def _reaches_zero(distribution: laws.Distribution) -> bool:
    if isinstance(distribution, laws.Historical):
        return bool(distribution.table.min() <= FLOOR)
    if isinstance(distribution, laws.Normal):
        return distribution.floor_effect > 1e-10
    return isinstance(distribution, laws.StudentT)


def _parameter(choices: PortfolioChoices) -> float:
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


def _mandate(market: Market, choices: PortfolioChoices) -> tuple[Mandate, list[str]]:
    assets = market.assets
    lower = _limit(choices.min_weight, assets, 0.0, "--min-weight")
    upper = _limit(choices.max_weight, assets, 1.0, "--max-weight")
    bounds = Bounds(assets, lower, upper)
    if choices.target is None:
        if choices.penalty:
            raise InputError("--penalty is the cost of leaving a target. Give --target too.")
        return Mandate(bounds, np.zeros(len(assets)), 0.0), []
    known = Assets(assets, market.last_prices)
    target, mends = normalised(vector_of(choices.target, known, 0.0, "--target"), assets, "target")
    penalty = DEFAULT_PENALTY if choices.penalty is None else choices.penalty
    return Mandate(bounds, target, penalty), [*known.said, *mends]


def _limit(given: object, assets: Sequence[str], default: float, flag: str) -> Floats:
    try:
        return np.full(len(assets), default if given is None else float(str(given)))
    except ValueError:
        return vector_by_name(given, assets, default, flag, noun="asset")


def _distribution(
    market: Market, kind: str, choices: PortfolioChoices
) -> tuple[laws.Distribution, str]:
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
    assert mean is not None and covariance is not None
    if kind == "normal":
        return laws.Normal(mean, covariance), f"normal, {origin}"
    if kind == "lognormal":
        if gross is None:
            mean, covariance = _log_moments(mean, covariance)
        return laws.LogNormal(mean, covariance), f"lognormal, {origin}"
    if gross is None and not choices.dof:
        raise InputError("--distribution t needs --dof, since there is no table to fit it to.")
    dof = choices.dof or laws.fitted_dof(np.asarray(gross))
    return laws.StudentT(mean, covariance, dof), f"t with {dof:.3g} degrees of freedom, {origin}"


def _log_moments(mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore"):
        logs = np.log1p(covariance / np.outer(mean, mean))
    if not np.isfinite(logs).all() or np.linalg.eigvalsh(logs)[0] < -1e-12:
        raise InputError("no lognormal has these moments. Use --distribution normal.")
    return np.log(mean) - np.diag(logs) / 2, logs
