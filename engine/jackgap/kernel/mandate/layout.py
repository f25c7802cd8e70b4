"""A mandate's constraints in the standard form that the interior-point solvers take."""

from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.records import LANES

#: Scenarios whose products are summed while they are in the cache.
TILE = 256
#: The working arrays that have a number for each segment.
SEGMENT_ARRAYS = 8
#: The working arrays that have a number for each equation of the Newton system.
EQUATION_ARRAYS = 6


class StandardForm(NamedTuple):
    """Linear equations on bounded segments, with a strictly feasible starting point.

    Variable v is ``base[v]`` plus its segments, each filled between 0 and its ``length``. The
    amounts filled satisfy ``filled @ matrix == rhs``, whose columns are independent, and ``start``
    does so strictly within the bounds. The first variables are the weights. If trading has a cost,
    the next is the turnover.
    """

    base: Floats
    #: The variable of each segment, in ascending order.
    owners: Indices
    length: Floats
    start: Floats
    matrix: Floats
    rhs: Floats

    def pack(self, assets: int) -> tuple[Indices, Floats]:
        """Return the integers and the numbers that `constraints.map_memory` takes apart.

        Both arrays include the solver's working memory.
        """
        variables, (segments, rows) = len(self.base), self.matrix.shape
        size, firsts = variables + rows, np.searchsorted(self.owners, np.arange(variables + 1))
        shape = np.concatenate([[variables, segments, rows], firsts, np.zeros(size, np.int64)])
        scratch = (
            SEGMENT_ARRAYS * segments + (EQUATION_ARRAYS + size) * (size + LANES) + TILE * assets
        )
        given = self.base, self.length, self.start, self.matrix.ravel(), self.rhs
        return shape, np.concatenate([*given, np.zeros(scratch + 2 * LANES + rows)])
