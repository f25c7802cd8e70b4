"""Build an investment mandate from the options: bounds, target, turnover and linear constraints."""

from collections.abc import Sequence

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, flag_of
from jackgap.inputs.assets import AssetNames
from jackgap.inputs.candidates import read_vector
from jackgap.inputs.choices import PortfolioChoices
from jackgap.inputs.decisions import DecisionNames
from jackgap.inputs.markets.market import Market
from jackgap.inputs.names import NameIndex
from jackgap.models.portfolio.constraints import WeightConstraint
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.portfolio.weights import Bounds, normalise_weights

DEFAULT_PENALTY = 0.002
#: A lower bound beyond this can only be meant as percent, or as none.
MAX_SHORT = 20
FRACTIONS = "Weights are fractions; write 40% as 0.4."


def build_mandate(market: Market, choices: PortfolioChoices) -> tuple[Mandate, list[str]]:
    """Return the mandate that the options state, and warnings about it."""
    warnings: list[str] = []
    bounds = _bounds(market.assets, choices)

    def weights(given: object, flag: str, *, may_be_short: bool) -> Floats:
        """Read a portfolio by name, and scale its weights to sum to 1."""
        known = AssetNames(market.assets, market.last_prices)
        what = "target" if flag == "--target" else "current portfolio"
        x, repairs = normalise_weights(
            read_vector(given, known, 0.0, flag), market.assets, what, may_be_short=may_be_short
        )
        warnings.extend([*known.warnings, *repairs])
        return x

    target, penalty = np.zeros(len(market.assets)), 0.0
    if choices.target is not None:
        target = weights(choices.target, "--target", may_be_short=bounds.allows_shorts)
        penalty = DEFAULT_PENALTY if choices.penalty is None else choices.penalty
    elif choices.penalty:
        raise InputError("--penalty is the cost of leaving a target. Give --target too.")
    constraints = []
    if choices.holdings is None:
        for name in sorted({"max_turnover", "cost"} & choices.given):
            raise InputError(f"{flag_of(name)} needs today's weights. Give --holdings too.")
    elif choices.max_turnover is None and choices.cost is None:
        raise InputError(
            "--holdings has no use without --max-turnover or --cost. Give one of them."
        )
    else:
        holdings = weights(choices.holdings, "--holdings", may_be_short=True)
        end = np.inf if choices.max_turnover is None else choices.max_turnover
        constraints += [
            WeightConstraint(f"--max-turnover {end:g}", holdings, most=end, is_distance=True)
        ]
    if (most := choices.max_leverage) is not None and bounds.allows_shorts:
        constraints.append(
            WeightConstraint(f"--max-leverage {most:g}", 0 * target, most=most, is_distance=True)
        )
    elif most is not None:
        warnings.append("--max-leverage changes nothing, since no --min-weight is below 0.")
    caps = bounds.upper[np.isfinite(bounds.upper)]
    if caps.max(initial=0) > max(5, 1 - bounds.lower.sum()):
        warnings.append(f"A --max-weight of {caps.max():g} can never bind. {FRACTIONS}")
    constraints += _constraints(bounds, choices, warnings)
    return Mandate(bounds, target, penalty, constraints, choices.cost or 0.0), warnings


def _bounds(assets: Sequence[str], choices: PortfolioChoices) -> Bounds:
    """Read the lower and upper bound of each weight."""
    lower = _per_asset(choices.min_weight, assets, 0.0, "--min-weight")
    if choices.max_leverage is not None:
        # That binds first, and so --min-weight=-inf can stand for no bound.
        lower = np.maximum(lower, -choices.max_leverage)
    if not lower.min() >= -max(MAX_SHORT, choices.max_leverage or 0):
        raise InputError(
            f"--min-weight is {lower.min():g}. Give a fraction, such as -0.3 for a short position "
            "of 30%, or cap the short positions with --max-leverage."
        )
    upper = _per_asset(
        choices.max_weight, assets, np.inf if lower.min() < 0 else 1.0, "--max-weight"
    )
    return Bounds(assets, lower, upper)


def _per_asset(given: object, assets: Sequence[str], default: float, flag: str) -> Floats:
    """Read one number for all assets, or numbers by name with a default for the rest."""
    text = str(default if given is None else given).strip()
    try:
        number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return read_vector(given, DecisionNames(assets, "asset"), default, flag)
    return np.full(len(assets), number)


def _constraints(
    bounds: Bounds, choices: PortfolioChoices, warnings: list[str]
) -> list[WeightConstraint]:
    """Parse each --limit, and warn of one that seems to be in percent and cannot bind."""
    if not choices.limit:
        choices.refuse(["groups"], "has no use without a --limit")
        return []
    from jackgap.inputs.markets.constraints import parse_constraint
    from jackgap.inputs.markets.groups import read_groups

    assets = NameIndex(bounds.names, "asset")
    groups = read_groups(choices.groups, assets, warnings) if choices.groups else {}
    constraints = [parse_constraint(text, assets, groups) for text in choices.limit]
    for constraint in constraints:
        least, most = constraint.extent(bounds.lower, bounds.reach)
        ends = [abs(end) for end in (constraint.least, constraint.most) if np.isfinite(end)]
        if constraint.least < least and most < constraint.most and max(ends) * constraint.unit > 2:
            warnings.append(f"{constraint.text} can never bind. {FRACTIONS}")
    return constraints
