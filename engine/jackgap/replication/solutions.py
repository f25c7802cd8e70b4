"""The work of solving many SAA problems for their solutions, which the paper's study needs."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream


@dataclass(frozen=True)
class SampleSolutions:
    """Computes solutions by number: k is that of the k-th SAA problem of size n."""

    model: StochasticProgram
    n: int
    seed: int

    def __call__(self, numbers: range) -> Floats:
        streams = (stream(self.seed, Purpose.SOLUTIONS, self.n, number) for number in numbers)
        return np.array([self.model.solve(self.model.sample(rng, self.n)).x for rng in streams])
