"""Does the expected utility exist, for every portfolio that a mandate allows?"""

import numpy as np

from jackgap.errors import InputError
from jackgap.kernel.portfolio.layout import FLOOR
from jackgap.models.portfolio import distributions as laws
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.utilities import Utility

#: Costs that may exceed a gross return more rarely are accepted, with a warning. A sample in which
#: they do stops the job.
NEGLIGIBLE = 1e-9
ALWAYS = "--utility mean-variance or cvar"


def checked(utility: Utility, law: laws.Distribution, mandate: Mandate) -> list[str]:
    """Refuse an expectation that does not exist. Returns what the user should know of the rest."""
    if isinstance(law, laws.Historical):
        return _in_history(utility, law, mandate) if utility.needs_wealth else []
    assert isinstance(law, laws.Elliptical)
    is_normal, shorts = isinstance(law, laws.Normal), mandate.may_be_short()
    if not utility.needs_wealth:
        if not is_normal and (shorts & (np.diag(law.covariance) > 0)).any():
            raise InputError(
                f"the expected {utility} does not exist: under this distribution, a short "
                "position loses so much so often that it is minus infinity. Use --distribution "
                f"historical or normal, or {ALWAYS}."
            )
        return []
    works = f"Use --distribution historical, or {ALWAYS}"
    works += ", or --utility exponential" + " with --distribution normal" * (not is_normal)
    if shorts.any():
        raise InputError(
            f"the expected {utility} does not exist: under this distribution, a portfolio with a "
            f"short position can lose more than everything, where that is undefined. {works}."
        )
    if not mandate.cost:
        return _about_the_floor(
            utility,
            isinstance(law, laws.StudentT)
            or (isinstance(law, laws.Normal) and law.floor_effect > 1e-10),
        )
    turnover = mandate.limits[0]
    most = min(turnover.most, turnover.extent(mandate.bounds.lower, mandate.bounds.upper)[1])
    if (chance := _chance_below(law, mandate.cost * most)) > NEGLIGIBLE:
        raise InputError(
            f"the expected {utility} does not exist: under this distribution an asset may be left "
            f"with less than --cost takes (a chance of {chance:.1g}), and so a portfolio with less "
            f"than nothing. {works}. --distribution lognormal may do too."
        )
    return [
        f"After costs, wealth could fall to 0, where {utility} is undefined. That has a chance "
        f"below {NEGLIGIBLE:g}, which the answer leaves out."
    ]


def _chance_below(law: laws.Elliptical, level: float) -> float:
    """At most this, that some asset's gross return is no more than ``level``."""
    from scipy.special import ndtr, stdtr

    level = np.log(max(level, FLOOR)) if isinstance(law, laws.LogNormal) else level
    distances = (level - law.mean) / np.maximum(np.sqrt(np.diag(law.covariance)), 1e-300)
    if isinstance(law, laws.StudentT):
        return float(stdtr(law.dof, distances * (law.dof / (law.dof - 2)) ** 0.5).sum())
    return float(ndtr(distances).sum())


def _about_the_floor(utility: Utility, reaches_zero: bool) -> list[str]:
    if not (reaches_zero and utility.is_unbounded_below):
        return []
    return [
        f"This distribution can lose everything, which {utility} punishes without limit, so the "
        "floor on returns may decide the answer. Try --distribution lognormal."
    ]


def _in_history(utility: Utility, law: laws.Historical, mandate: Mandate) -> list[str]:
    said = _about_the_floor(utility, bool(law.table.min() <= FLOOR))
    if not (mandate.bounds.allows_shorts or mandate.cost) or not mandate.may_lose_all(law.table):
        return said
    if not mandate.may_survive(law.table):
        raise InputError(
            f"the expected {utility} does not exist: every portfolio within the mandate loses "
            f"everything in some period. Loosen it, or use --utility exponential, or {ALWAYS}."
        )
    return [
        *said,
        f"The mandate may allow portfolios that lose everything in some period, where {utility} is "
        "undefined. They count as infeasible.",
    ]
