"""Detect open-high-low-close price bars among columns, from their numbers alone.

A high and a low bracket the other prices of their security. Different assets may stay in one order
too, but then their distances wander. Within a bar, they are drawn afresh in each period.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Indices
from jackgap.inputs.markets.column_statistics import ColumnStatistics, nan_mean, robust_size

#: A quote's prices lie within so many places of one another, once all are ordered by level.
NEIGHBOURS = 9
#: Vendors' files break the bracket in up to this share of their rows.
MAX_BREAKS = 0.04
#: Distances that change by this much of their spread are noise, and no random walk.
ROUGH = 0.95


class PriceBar(NamedTuple):
    """The columns of one security's high and low, and of the prices that lie between them."""

    high: int
    low: int
    inner: list[int]
    #: The roughness of the distances to the high and the low: about 1.4 for noise, and 0 for none.
    roughness: float
    #: Whether the distances hardly change at all, as in a made-up file.
    is_rigid: bool

    @property
    def members(self) -> list[int]:
        return [self.high, self.low, *self.inner]


def _columns_just_above(
    stats: ColumnStatistics, columns: Indices
) -> dict[int, dict[int, tuple[float, bool]]]:
    """Map each column to those that stay just above it, with that gap's roughness and rigidity."""
    pairs_of: dict[int, dict[int, tuple[float, bool]]] = defaultdict(dict)
    logs = stats.logs[:, columns]
    for distance in range(1, min(NEIGHBOURS + 1, len(columns))):
        gaps = logs[:, distance:] - logs[:, :-distance]
        count = np.count_nonzero(gaps == gaps, axis=0)
        below, above = (np.count_nonzero(sign * gaps > 1e-6, axis=0) for sign in (-1, 1))
        pairs = np.flatnonzero((count >= 3) & (below <= MAX_BREAKS * count) & (above > 0.1 * count))
        gaps, count, move = gaps[:, pairs], count[pairs], stats.sizes[columns[pairs]]
        usual = robust_size(gaps)
        jitter = robust_size(np.diff(gaps, axis=0))
        spread = robust_size(gaps - nan_mean(gaps))
        is_steady = (jitter <= 0.35 * move) & (usual <= 20 * move)
        is_noise = (usual <= 5 * jitter) & ((count < 12) | (jitter >= 0.7 * spread))
        amounts = np.exp(logs[:, pairs]) * np.expm1(gaps)
        is_fixed = (spread <= 0.02 * usual) | (
            robust_size(amounts - nan_mean(amounts)) <= 0.02 * robust_size(amounts)
        )
        is_rigid = is_steady & is_fixed & (jitter <= 0.06 * move) & (count >= 8)
        roughness = is_noise * jitter / np.maximum(spread, 1e-12)
        for k in np.flatnonzero(is_steady | is_noise):
            lower, upper = columns[[pairs[k], pairs[k] + distance]].tolist()
            pairs_of[lower][upper] = float(roughness[k]), bool(is_rigid[k])
    return dict(pairs_of)


def find_bars(stats: ColumnStatistics, eligible: np.ndarray) -> list[PriceBar]:
    """Find bars that share no column. The narrowest with both an open and a close come first."""
    columns = np.flatnonzero(eligible)
    gaps = _columns_just_above(stats, columns[np.argsort(stats.levels[columns], kind="stable")])
    fits = []
    for low, above in gaps.items():
        for high in {high for middle in above for high in gaps.get(middle, ())}:
            inner = sorted(middle for middle in above if high in gaps.get(middle, ()))
            sides = np.array([side for k in inner for side in (above[k], gaps[k][high])])
            fits.append(
                PriceBar(high, low, inner, float(sides[:, 0].mean()), bool(sides[:, 1].all()))
            )
    fits.sort(key=lambda bar: (len(bar.inner) < 2, stats.levels[bar.high] / stats.levels[bar.low]))
    bars: list[PriceBar] = []
    taken: set[int] = set()
    for bar in fits:
        if taken.isdisjoint(bar.members):
            bars.append(bar)
            taken.update(bar.members)
    return bars
