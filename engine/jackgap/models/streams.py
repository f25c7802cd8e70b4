"""The random streams, which make one seed give one answer on any workers and in any order.

Every random number comes from a stream that is named by four integers: the seed, a purpose, the run
and the replication.
"""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from jackgap.arrays import Indices
from jackgap.kernel.portfolio.layout import SOBOL_BITS

#: Stored with results. Any change to the scheme, or to how a model uses it, needs a new version.
STREAM_VERSION = 1


class Purpose(IntEnum):
    """What a stream is used for. Streams of different purposes are independent."""

    ASSESSMENT = 0
    CANDIDATE = 1
    TARGET = 2
    REFERENCE = 3
    SPLITS = 4
    BAGGING = 5
    BOOTSTRAP = 6
    CHECK = 7
    AUXILIARY = 8
    SOLUTIONS = 9
    SIZES = 10
    SEEDS = 11
    SUBTREES = 12
    BLOCKS = 13
    CONTROL = 14


def stream(
    seed: int, purpose: Purpose, run: int = 0, replication: int = 0, *part: int
) -> np.random.Generator:
    """Open a stream at its start. Work that is spread over workers has one for each ``part``."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), run, replication, *part))
    return np.random.Generator(np.random.SFC64(sequence))


def entropy_pool(seed: int, purpose: Purpose) -> Indices:
    """Return what compiled code needs to open the same streams for any run and replication."""
    return np.array(np.random.SeedSequence(seed, spawn_key=(int(purpose),)).pool, dtype=np.int64)


@lru_cache(8)
def sobol_directions(dimension: int, n: int) -> Indices:
    """Return Sobol's direction numbers, as far as a sample of n needs them.

    Row k holds the digits that change from point 2^k - 1 to the next.
    """
    from scipy.stats import qmc

    # Row k has no digit past the first k + 1, so SciPy's default of 30 is enough.
    series = qmc.Sobol(dimension, scramble=False)
    directions = np.empty((n.bit_length() - 1, dimension), np.int64)
    point = series.random(1)
    for k, direction in enumerate(directions):
        if skipped := max(0, 2**k - 1 - series.num_generated):
            series.fast_forward(skipped)
        before = series.random(1) if series.num_generated < 2**k else point
        point = series.random(1)
        both = (np.vstack([before, point]) * 2.0**SOBOL_BITS).astype(np.int64)
        direction[:] = both[0] ^ both[1]
    return directions
