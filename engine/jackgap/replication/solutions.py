"""Work that returns the solutions of sample problems, and not their values."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream


@dataclass(frozen=True)
class SampleSolutions:
    """Work whose piece k is the solution of the k-th sample problem of size n."""

    model: StochasticProgram
    n: int
    seed: int

    def __call__(self, numbers: range) -> Floats:
        streams = (stream(self.seed, Purpose.SOLUTIONS, self.n, number) for number in numbers)
        return np.array([self.model.solve(self.model.sample(rng, self.n)).x for rng in streams])
