"""Check that the expected utility exists for every portfolio that a mandate allows.

It does not if short positions or costs can take wealth below zero where the utility is undefined,
or if the losses' tail is too heavy for an exponential utility.
"""

import numpy as np

from jackgap.errors import InputError
from jackgap.kernel.portfolio.layout import FLOOR
from jackgap.models.portfolio import distributions as laws
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.utilities import Utility

#: The probability below which costs may exceed a gross return, with only a warning. A sample in
#: which they do stops the job.
NEGLIGIBLE = 1e-9
#: The objectives that exist under any mandate.
MEAN_RISK = "--utility mean-variance or cvar"


def check_expectation(utility: Utility, law: laws.Distribution, mandate: Mandate) -> list[str]:
    """Raise `InputError` if the expected utility does not exist, and else return any warnings."""
    if isinstance(law, laws.Historical):
        return _check_table(utility, law, mandate) if utility.needs_positive_wealth else []
    assert isinstance(law, laws.Elliptical)
    is_normal, shorts = isinstance(law, laws.Normal), mandate.may_be_short()
    if not utility.needs_positive_wealth:
        if not is_normal and (shorts & (np.diag(law.covariance) > 0)).any():
            raise InputError(
                f"the expected {utility} does not exist: under this distribution, a short "
                "position loses so much so often that it is minus infinity. Use --distribution "
                f"historical or normal, or {MEAN_RISK}."
            )
        return []
    advice = f"Use --distribution historical, or {MEAN_RISK}"
    advice += ", or --utility exponential" + " with --distribution normal" * (not is_normal)
    if shorts.any():
        raise InputError(
            f"the expected {utility} does not exist: under this distribution, a portfolio with a "
            f"short position can lose more than everything, where that is undefined. {advice}."
        )
    if not mandate.cost:
        is_floored = isinstance(law, laws.Normal) and law.floor_effect > 1e-10
        return _floor_warnings(utility, is_floored or isinstance(law, laws.StudentT))
    turnover = mandate.constraints[0]
    most = min(turnover.most, turnover.extent(mandate.bounds.lower, mandate.bounds.upper)[1])
    if (chance := _chance_below(law, mandate.cost * most)) > NEGLIGIBLE:
        raise InputError(
            f"the expected {utility} does not exist: under this distribution an asset may be left "
            f"with less than --cost takes (a chance of {chance:.1g}), and so a portfolio with less "
            f"than nothing. {advice}. --distribution lognormal may do too."
        )
    return [
        f"After costs, wealth could fall to 0, where {utility} is undefined. That has a chance "
        f"below {NEGLIGIBLE:g}, which the answer leaves out."
    ]


def _chance_below(law: laws.Elliptical, level: float) -> float:
    """Return a union bound on the probability that some gross return is at most ``level``."""
    from scipy.special import ndtr, stdtr

    level = np.log(max(level, FLOOR)) if isinstance(law, laws.LogNormal) else level
    distances = (level - law.mean) / np.maximum(np.sqrt(np.diag(law.covariance)), 1e-300)
    if isinstance(law, laws.StudentT):
        return float(stdtr(law.dof, distances * (law.dof / (law.dof - 2)) ** 0.5).sum())
    return float(ndtr(distances).sum())


def _floor_warnings(utility: Utility, reaches_zero: bool) -> list[str]:
    """Warn if the floor on returns is all that keeps the expected utility finite."""
    if not (reaches_zero and utility.is_unbounded_below):
        return []
    return [
        f"This distribution can lose everything, which {utility} punishes without bound, so the "
        "floor on returns may decide the answer. Try --distribution lognormal."
    ]


def _check_table(utility: Utility, law: laws.Historical, mandate: Mandate) -> list[str]:
    """Refuse a table in which every portfolio is ruined in some period; warn if only some are."""
    warnings = _floor_warnings(utility, bool(law.table.min() <= FLOOR))
    if not (mandate.bounds.allows_shorts or mandate.cost) or not mandate.may_be_ruined(law.table):
        return warnings
    if not mandate.may_survive(law.table):
        raise InputError(
            f"the expected {utility} does not exist: every portfolio within the mandate loses "
            f"everything in some period. Loosen it, or use --utility exponential, or {MEAN_RISK}."
        )
    return [
        *warnings,
        f"The mandate may allow portfolios that lose everything in some period, where {utility} is "
        "undefined. They count as infeasible.",
    ]
