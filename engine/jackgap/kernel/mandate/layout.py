"""A mandate as the compiled code takes it."""

from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.records import LANES

#: Scenarios whose products are summed while they are in the cache.
TILE = 256
#: The working memory: lines of a number for each segment, and for each equation.
SEGMENT_LINES, EQUATION_LINES = 8, 6


class Region(NamedTuple):
    """Variable v is ``base[v]`` plus its segments, each filled between 0 and its ``length``.

    The fillings satisfy ``fillings @ matrix == bound``, whose columns are independent, and
    ``start`` does so strictly inside. The first variables are the weights. If trading has a cost,
    the next is the turnover.
    """

    base: Floats
    #: The variable of each segment, in ascending order.
    owners: Indices
    length: Floats
    start: Floats
    matrix: Floats
    bound: Floats

    def packed(self, assets: int) -> tuple[Indices, Floats]:
        """In the order in which `region.laid_out` takes them apart, with its working memory."""
        variables, (segments, rows) = len(self.base), self.matrix.shape
        size, firsts = variables + rows, np.searchsorted(self.owners, np.arange(variables + 1))
        shape = np.concatenate([[variables, segments, rows], firsts, np.zeros(size, np.int64)])
        spare = SEGMENT_LINES * segments + (EQUATION_LINES + size) * (size + LANES) + TILE * assets
        given = self.base, self.length, self.start, self.matrix.ravel(), self.bound
        return shape, np.concatenate([*given, np.zeros(spare + 2 * LANES + rows)])
