"""One seed, one answer: every random number comes from a stream named by four integers."""

from enum import IntEnum

import numpy as np

from jackgap.arrays import Indices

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
