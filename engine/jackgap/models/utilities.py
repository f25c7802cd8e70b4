"""Utility functions of the gross return, and the certainty equivalent of an optimality gap."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.kernel.portfolio.layout import EXPONENTIAL, LOG, POWER, ObjectiveForm


@dataclass(frozen=True)
class Utility:
    """A concave utility of the gross return w, with a its parameter.

    power: w^a. log: ln w. crra: w^(1 - a) / (1 - a). exponential: -exp(-a (w - 1)) / a.
    """

    name: str
    parameter: float = 0.0

    @property
    def form(self) -> ObjectiveForm:
        """The utility as the compiled solvers take it."""
        a = self.parameter
        if self.name == "power":
            return ObjectiveForm(POWER, a)
        if self.name == "crra":
            return ObjectiveForm(POWER, 1 - a, 1 / (1 - a))
        return ObjectiveForm(LOG) if self.name == "log" else ObjectiveForm(EXPONENTIAL, a, -1 / a)

    @property
    def is_unbounded_below(self) -> bool:
        return self.name in ("log", "crra")

    @property
    def needs_positive_wealth(self) -> bool:
        """Whether the utility is undefined below a gross return of 0."""
        return self.name != "exponential"

    def __str__(self) -> str:
        label = {"power": " with gamma", "log": ""}.get(self.name, " with risk aversion")
        return f"{self.name} utility" + (label and f"{label} {self.parameter:g}")

    def value(self, wealth: Floats) -> Floats:
        form = self.form
        if form.kind == LOG:
            return np.log(wealth)
        with np.errstate(over="ignore"):
            if form.kind == POWER:
                return form.scale * wealth**form.parameter
            return form.scale * np.exp(-form.parameter * (wealth - 1))

    def slope(self, wealth: Floats) -> Floats:
        """Return the marginal utility."""
        form = self.form
        if form.kind == LOG:
            return 1 / wealth
        return form.parameter * self.value(wealth) * (1 / wealth if form.kind == POWER else -1)

    def wealth_at_slope(self, slope: Floats) -> Floats:
        """Return the wealth at which the marginal utility is ``slope``."""
        form = self.form
        if form.kind == LOG:
            return 1 / slope
        if form.kind == POWER:
            return (slope / (form.scale * form.parameter)) ** (1 / (form.parameter - 1))
        return 1 - np.log(slope) / form.parameter

    def expression(self, wealth: Any) -> Any:
        """Return the utility of a cvxpy expression."""
        import cvxpy as cp

        form = self.form
        if form.kind == LOG:
            return cp.log(wealth)
        if form.kind == POWER:
            return form.scale * cp.power(wealth, form.parameter, approx=False)
        return form.scale * cp.exp(-form.parameter * (wealth - 1))

    def inverse(self, value: float) -> float:
        """Return the riskless gross return whose utility is ``value``, or NaN if there is none."""
        form = self.form
        if form.kind == LOG:
            return math.exp(min(value, 700))
        if (unscaled := value / form.scale) <= 0:
            return math.nan
        if form.kind == POWER:
            return math.exp(min(math.log(unscaled) / form.parameter, 700))
        return 1 - math.log(unscaled) / form.parameter


@dataclass(frozen=True)
class CertaintyEquivalent:
    """Converts an optimality gap into the riskless return that would make up for it."""

    utility: str
    parameter: float
    periods_per_year: float

    def basis_points(self, gap: float, value: float | None) -> float | None:
        """Return the gap in basis points a year, uncompounded, or None if no return closes it.

        It is measured from the candidate's ``value``, or without that from a net return of zero.
        """
        difference = gap
        # These two are returns already.
        if self.utility not in ("cvar", "mean-variance"):
            utility = Utility(self.utility, self.parameter)
            value = float(utility.value(np.ones(1))[0]) if value is None else value
            difference = utility.inverse(value + gap) - utility.inverse(value)
        return None if math.isnan(difference) else 1e4 * self.periods_per_year * difference
