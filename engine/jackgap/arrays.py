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


def extreme_rows(sample: Floats, count: int) -> Indices:
    """The scenarios that lie furthest out, on either side. Rare events are among them."""
    table = sample.reshape(len(sample), -1)
    scores = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    sides = (side.max(axis=1).argsort(kind="stable") for side in (scores, -scores))
    return np.concatenate([order[-count // 2 :] for order in sides])


def entry_name(name: object, index: Sequence[object]) -> str:
    """Such as x[1,2], or x for a scalar."""
    return f"{name}[{','.join(map(str, index))}]" if index else str(name)


def has_whole_column(sample: Floats) -> bool:
    return not (sample % 1).any(axis=0).all()
