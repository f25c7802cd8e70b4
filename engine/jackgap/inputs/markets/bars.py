"""Find a high and a low that bracket other columns, as no prices of different assets would.

Assets may stay in one order too, but then their distances wander. Within a quote, the distance to
the high is drawn afresh in each period.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Indices
from jackgap.inputs.markets.motion import Motion, mean, size

#: A quote's prices lie within so many places of one another, once all are ordered by level.
NEIGHBOURS = 9
#: Vendors' files break the bracket in up to this share of their rows.
SLIPS = 0.04
#: Distances that change by this much of their spread are noise, and no random walk.
ROUGH = 0.95


class Bar(NamedTuple):
    high: int
    low: int
    inner: list[int]
    #: Of the distances to the high and the low: about 1.4 for noise, and 0 for none.
    roughness: float
    #: Whether the distances hardly change at all, as in a made-up file.
    is_rigid: bool

    @property
    def members(self) -> list[int]:
        return [self.high, self.low, *self.inner]


def _gaps(motion: Motion, columns: Indices) -> dict[int, dict[int, tuple[float, bool]]]:
    """For each column, those that stay just above it, with the roughness and rigidity of that."""
    found: dict[int, dict[int, tuple[float, bool]]] = defaultdict(dict)
    logs = motion.logs[:, columns]
    for distance in range(1, min(NEIGHBOURS + 1, len(columns))):
        gaps = logs[:, distance:] - logs[:, :-distance]
        count = np.count_nonzero(gaps == gaps, axis=0)
        below, above = (np.count_nonzero(sign * gaps > 1e-6, axis=0) for sign in (-1, 1))
        pairs = np.flatnonzero((count >= 3) & (below <= SLIPS * count) & (above > 0.1 * count))
        gaps, count, move = gaps[:, pairs], count[pairs], motion.sizes[columns[pairs]]
        usual, jitter, spread = size(gaps), size(np.diff(gaps, axis=0)), size(gaps - mean(gaps))
        is_steady = (jitter <= 0.35 * move) & (usual <= 20 * move)
        is_noise = (usual <= 5 * jitter) & ((count < 12) | (jitter >= 0.7 * spread))
        amounts = np.exp(logs[:, pairs]) * np.expm1(gaps)
        is_fixed = (spread <= 0.02 * usual) | (
            size(amounts - mean(amounts)) <= 0.02 * size(amounts)
        )
        is_rigid = is_steady & is_fixed & (jitter <= 0.06 * move) & (count >= 8)
        roughness = is_noise * jitter / np.maximum(spread, 1e-12)
        for k in np.flatnonzero(is_steady | is_noise):
            lower, upper = columns[[pairs[k], pairs[k] + distance]].tolist()
            found[lower][upper] = float(roughness[k]), bool(is_rigid[k])
    return dict(found)


def bars_in(motion: Motion, eligible: np.ndarray) -> list[Bar]:
    """They share no column. The narrowest with both an open and a close come first."""
    columns = np.flatnonzero(eligible)
    gaps = _gaps(motion, columns[np.argsort(motion.levels[columns], kind="stable")])
    found = []
    for low, above in gaps.items():
        for high in {high for middle in above for high in gaps.get(middle, ())}:
            inner = sorted(middle for middle in above if high in gaps.get(middle, ()))
            own = np.array([side for k in inner for side in (above[k], gaps[k][high])])
            found.append(Bar(high, low, inner, float(own[:, 0].mean()), bool(own[:, 1].all())))
    found.sort(
        key=lambda bar: (len(bar.inner) < 2, motion.levels[bar.high] / motion.levels[bar.low])
    )
    bars: list[Bar] = []
    taken: set[int] = set()
    for bar in found:
        if taken.isdisjoint(bar.members):
            bars.append(bar)
            taken.update(bar.members)
    return bars
