"""A limit on several weights together."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats


@dataclass(frozen=True)
class Limit:
    """On ``vector @ x``, or if it ``is_distance``, on the sum of ``abs(x - vector)``."""

    #: As the user wrote it, with its flag.
    text: str
    vector: Floats
    least: float = -np.inf
    most: float = np.inf
    is_distance: bool = False
    #: The user's numbers are this many times ours, whose largest coefficient is 1.
    unit: float = 1.0

    def measure(self, x: Floats) -> float:
        return float(np.abs(x - self.vector).sum() if self.is_distance else self.vector @ x)

    def breach(self, x: Floats) -> float:
        """It is negative by the room that is left."""
        return max(self.least - self.measure(x), self.measure(x) - self.most)

    def slopes(self, assets: np.ndarray, weights: Floats) -> Floats:
        """Of the measure, in each of these assets at this weight of it."""
        return np.sign(weights - self.vector[assets]) if self.is_distance else self.vector[assets]

    def extent(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        """The measure lies between these for all weights that are within bounds and sum to 1."""
        if self.is_distance:
            return 0.0, float(np.abs(self.vector).sum() + 1 - 2 * np.minimum(lower, 0).sum())
        ends = self.vector * lower, self.vector * upper
        return float(np.minimum(*ends).sum()), float(np.maximum(*ends).sum())
