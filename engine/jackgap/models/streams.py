"""One seed, one answer: every random number comes from a stream named by four integers."""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from jackgap.arrays import Indices
from jackgap.kernel.portfolio.layout import SOBOL_BITS

#: Stored with results. Any change to the scheme, or to how a model uses it, needs a new version.
STREAM_VERSION = 1


class Purpose(IntEnum):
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


def stream(seed: int, purpose: Purpose, run: int = 0, replication: int = 0) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), run, replication))
    return np.random.Generator(np.random.SFC64(sequence))


def entropy_pool(seed: int, purpose: Purpose) -> Indices:
    """What compiled code needs to open the same streams for any run and replication."""
    return np.array(np.random.SeedSequence(seed, spawn_key=(int(purpose),)).pool, dtype=np.int64)


@lru_cache(8)
def sobol_directions(dimension: int, n: int) -> Indices:
    """Row k holds the digits that change from Sobol's point 2^k - 1 to the next, below point n."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, scramble=False, bits=SOBOL_BITS).random(n) * 2.0**SOBOL_BITS
    after = 1 << np.arange(n.bit_length() - 1)
    return points[after].astype(np.int64) ^ points[after - 1].astype(np.int64)
