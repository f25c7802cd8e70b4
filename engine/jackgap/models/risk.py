"""The mean-CVaR risk measure, as an expectation with a threshold (Rockafellar and Uryasev, 2000).

The CVaR of a cost f at the level a is the least of t + E[(f - t)+] / (1 - a) over thresholds t, and
the best threshold is the value at risk. With t as one more first-stage decision, a mean-CVaR
problem is an ordinary stochastic program.
"""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats

#: The threshold's name among the decisions.
THRESHOLD = "(value at risk)"


@dataclass(frozen=True)
class MeanCvarMeasure:
    """(1 - ``weight``) times the mean of an objective, plus ``weight`` times its CVaR."""

    weight: float
    level: float
    #: 1 for a cost, and -1 for a profit, whose CVaR is the mean of its lowest values.
    sign: float

    @property
    def tail_weight(self) -> float:
        """What each unit beyond the threshold adds, beside its share in the mean."""
        return self.weight / (1 - self.level)

    @property
    def steepest(self) -> float:
        """The most that a unit more of cost can add to a scenario's `objectives`."""
        return 1 - self.weight + self.tail_weight

    def objectives(self, costs: Floats, threshold: float) -> Floats:
        """Return the terms whose mean is the measure, if the ``threshold`` is the best."""
        excess = self.sign * np.maximum(self.sign * (costs - threshold), 0.0)
        return (1 - self.weight) * costs + self.weight * threshold + self.tail_weight * excess

    def value_at_risk(self, costs: Floats, probabilities: Floats | None = None) -> float:
        """Return the best threshold for these costs, which by default are equally likely."""
        order = np.argsort(self.sign * costs, kind="stable")
        mass = (np.ones(len(costs)) if probabilities is None else probabilities)[order].cumsum()
        return float(costs[order[np.searchsorted(mass, self.level * mass[-1])]])

    def best_objectives(self, costs: Floats, probabilities: Floats | None = None) -> Floats:
        """Return the `objectives` at the threshold that is best for these very costs."""
        return self.objectives(costs, self.value_at_risk(costs, probabilities))
