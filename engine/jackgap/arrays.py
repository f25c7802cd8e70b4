"""The engine's two array types, and a few small operations on samples and solutions."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]


def by_name(names: Sequence[str], x: Floats) -> dict[str, float]:
    """Return a solution as a dictionary from the decisions' names to their values."""
    # Adding 0.0 turns a solver's -0.0 into 0.0.
    return dict(zip(names, (x + 0.0).tolist(), strict=True))


def extreme_rows(sample: Floats, count: int) -> Indices:
    """Find the scenarios that lie furthest out, on either side. Rare events are among them."""
    table = sample.reshape(len(sample), -1)
    scores = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    sides = (side.max(axis=1).argsort(kind="stable") for side in (scores, -scores))
    return np.concatenate([order[-count // 2 :] for order in sides])


def entry_name(name: object, index: Sequence[object]) -> str:
    """Name one entry of a variable: x[1,2], or x for a scalar."""
    return f"{name}[{','.join(map(str, index))}]" if index else str(name)


def has_whole_column(sample: Floats) -> bool:
    """Tell whether some column of a sample holds only whole numbers."""
    return not (sample % 1).any(axis=0).all()


def count_distinct(sample: Floats) -> int:
    """Count a sample's distinct rows, by a random linear form: that is faster than sorting them."""
    table = sample.reshape(len(sample), -1).clip(-1e20, 1e20)
    return len(np.unique((table * np.random.default_rng(0).random(table.shape[1])).sum(axis=1)))
