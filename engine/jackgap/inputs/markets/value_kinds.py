"""Infer whether a table holds prices, net returns, returns in percent or gross returns.

A wrong guess would give a wrong model in silence, so there is no answer where there is doubt.
"""

import math
from typing import Any

import numpy as np

from jackgap.arrays import Floats

#: The annual volatility up to which signed numbers are taken for fractions.
PLAUSIBLE = 0.7
#: The annual volatility, as fractions, from which they are taken for percent. Between the two lie
#: both a quiet table in percent and a wild one in fractions.
ABSURD = 3.0
#: The number of a column's latest values that are examined, which tell as much as all.
LATEST = 1500


def _latest(series: Floats) -> Floats:
    """Return the last `LATEST` values of a series that are not missing."""
    known = series[-LATEST:][~np.isnan(series[-LATEST:])]
    return known if len(known) == min(LATEST, len(series)) else series[~np.isnan(series)][-LATEST:]


def _median(numbers: Any) -> float:
    """Approximate the median from a few hundred evenly spaced values."""
    ordered = np.sort(numbers[:: 1 + len(numbers) // 300])
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def are_signed(values: Floats) -> bool:
    """Whether negative values are common, as among returns."""
    return bool((values < 0).sum() > 0.1 * (values > 0).sum())


def _roughness(series: Floats) -> float:
    """Return von Neumann's ratio: 2 for independent numbers, and near 0 for a random walk."""
    return float(np.mean(np.diff(series) ** 2) / np.var(series)) if np.ptp(series) else 0.0


def _kind_of_positive(series: Floats) -> str | None:
    """Classify a positive series: prices wander, and gross returns scatter around 1."""
    level = _median(series)
    if level > 1.25 or level < 0.8:
        moves = np.abs(np.diff(np.log(series)))
        # A bill's small positive returns wander as a price does.
        wanders = (usual := _median(moves)) < 0.1 or (usual < 0.25 and _roughness(series) < 1)
        return ("prices" if level > 0.2 else "prices or rates") if wanders else None
    if series[0] == 1 and np.ptp(series) > 0 and len(series) < 12:
        return "prices"
    if len(series) < 12 or np.ptp(series) == 0:
        return None
    ratio = _roughness(series)
    return "prices" if ratio < 0.5 else "gross" if ratio > 1.2 else None


def _is_signed(series: Floats) -> bool:
    """Whether losses are common, and as large as gains. A stray negative price is neither."""
    if not (series < 0).any():
        return False
    moves = np.abs(np.diff(series))
    return bool(_median(moves) > 0.3 * _median(np.abs(series)) or _median(np.abs(series)) < 0.2)


def infer_value_kind(table: Floats, periods_per_year: float | None) -> str | None:
    """Return "prices", "returns", "percent" or "gross", or None if the numbers leave doubt."""
    columns = [_latest(column) for column in table.T]
    columns = [column for column in columns if len(column) > 1 and column.any()]
    signed: list[Floats] = []
    positive: list[Floats] = []
    for column in columns:
        has_crsp_prices = _is_signed(column)
        (signed if has_crsp_prices else positive).append(
            column if has_crsp_prices else column[column > 0]
        )
    kinds = [_kind_of_positive(column) for column in positive if len(column) > 1]
    if not signed:
        if 2 * kinds.count("prices") > len(kinds) and "gross" not in kinds:
            return "prices"
        levels = np.array([_median(column) for column in positive if len(column)])
        near_one = ((levels > 0.8) & (levels < 1.25)).all()
        if near_one and 2 * kinds.count("gross") > len(kinds):
            return "gross"
        # Beside prices in the tens or hundreds, a steady one near 1 is a money fund's, and a
        # tiny one a coin's.
        wandering = kinds.count("prices") + kinds.count("prices or rates")
        return "prices" if 2 * wandering > len(kinds) and levels.max() > 5 else None
    # Cumulative returns are signed, but wander.
    if len(table) >= 12 and _median([_roughness(column) for column in signed]) < 0.6:
        return None
    size = _median([np.sqrt(np.mean(column**2)) for column in signed])
    if any(_median(column) > 4 * size for column in positive if len(column)):
        return None
    volatility = size * math.sqrt(periods_per_year or 12)
    if volatility <= PLAUSIBLE:
        return "returns"
    typical = _median(np.abs(np.concatenate(signed)))
    below_total_loss = sum(int((column < -1).sum()) for column in signed)
    return "percent" if volatility >= ABSURD and below_total_loss > 1 and typical > 0.15 else None
