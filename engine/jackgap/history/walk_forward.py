"""The walk-forward test: re-optimise on the past, and compare with the candidate on what follows.

No solution gains more on the candidate than the gap. So neither do these, on average, in periods
that they have not seen, and a lower confidence bound on their mean gain is one on the gap.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.interface import StochasticProgram

#: The share of the periods that the first solution is found from. It exceeds the longest block.
FIRST_SHARE = 0.15
#: How often the problem is solved on the way.
SOLVES = 17


class WalkForward(NamedTuple):
    """What re-optimising gained on the candidate, in each period from ``first`` on."""

    first: int
    gains: Floats
    #: The mean of the solutions, weighted by the periods in which each was held.
    mean_solution: Floats


def walk_forward(
    model: StochasticProgram, candidate: Floats, block_length: int
) -> WalkForward | None:
    """Run the test on the model's observations. None if a solution is infeasible later on."""
    data = model.observations
    assert data is not None
    starts = np.unique(np.linspace(FIRST_SHARE * len(data), len(data), SOLVES + 1).astype(int))
    # The periods just before a start could foretell those just after it.
    past = [np.arange(start - block_length + 1) for start in starts[:-1]]
    solutions, gains = [best.x for best in model.solve_subsets(data, past)], []
    for x, (start, end) in zip(solutions, pairwise(starts), strict=True):
        stretch = model.paired_gains(candidate, x, data[start:end])
        if stretch is None or not np.isfinite(stretch).all():
            return None
        gains.append(stretch)
    mean_solution = np.average(solutions, axis=0, weights=np.diff(starts))
    return WalkForward(int(starts[0]), np.concatenate(gains), mean_solution)
