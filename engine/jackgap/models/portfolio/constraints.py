"""A constraint on several portfolio weights together: linear, or on turnover or leverage."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats


@dataclass(frozen=True)
class WeightConstraint:
    """The constraint ``least <= measure(x) <= most`` on the weights x.

    The measure is ``vector @ x``, or with ``is_distance`` the sum of ``abs(x - vector)``. That is
    the turnover from today's holdings, or the leverage if the vector is zero.
    """

    #: The constraint as the user wrote it, with its flag.
    text: str
    vector: Floats
    least: float = -np.inf
    most: float = np.inf
    is_distance: bool = False
    #: The user's numbers are this many times ours, whose largest coefficient is 1.
    unit: float = 1.0

    def measure(self, x: Floats) -> float:
        """Return the constrained quantity at ``x``."""
        return float(np.abs(x - self.vector).sum() if self.is_distance else self.vector @ x)

    def violation(self, x: Floats) -> float:
        """Return by how much ``x`` violates the constraint: a negative amount if there is slack."""
        return max(self.least - self.measure(x), self.measure(x) - self.most)

    def slopes(self, assets: np.ndarray, weights: Floats) -> Floats:
        """Return the measure's derivative in each of these assets, at the given weight of it."""
        return np.sign(weights - self.vector[assets]) if self.is_distance else self.vector[assets]

    def extent(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        """Return loose bounds on the measure. Only a distance uses that the weights sum to 1."""
        if self.is_distance:
            return 0.0, float(np.abs(self.vector).sum() + 1 - 2 * np.minimum(lower, 0).sum())
        ends = self.vector * lower, self.vector * upper
        return float(np.minimum(*ends).sum()), float(np.maximum(*ends).sum())
