"""Names for the two kinds of array that the engine passes around."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]


def by_name(names: Sequence[str], x: Floats) -> dict[str, float]:
    # Adding 0.0 turns a solver's -0.0 into 0.0.
    return dict(zip(names, (x + 0.0).tolist(), strict=True))
