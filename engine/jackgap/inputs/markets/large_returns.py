"""Warn of large returns that suggest a split or a data error, or that were dropped."""

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, listed
from jackgap.inputs.markets.column_statistics import NORMAL_SIZE, robust_size
from jackgap.inputs.markets.panel import Panel

#: A gain in one period that is more likely a split or a wrong unit.
SUSPECT_GROSS = 5.0
#: The logarithms of the usual split ratios, up to `SUSPECT_GROSS`.
SPLITS = np.log([1.5, 2, 3, 4, 5])
#: A move may be a split if it lies within this many standard deviations of such a ratio.
NEAR = 3
#: A move may be a split only if it lies this many standard deviations from no move at all.
FAR = 6
#: The log return from which a dropped return is named, if the asset keeps none as large.
NOTABLE = np.log(1.1)
#: The log return from which a dropped return is always named.
LARGE = np.log(1.35)
MAX_LISTED = 3


def _logs(gross: Floats) -> Floats:
    return np.log(np.maximum(gross, 1e-12))


def _describe_largest(panel: Panel, gross: Floats, ends: Indices, chosen: np.ndarray) -> str:
    """Describe the largest of the ``chosen`` returns, each with its place."""
    periods, assets = np.nonzero(chosen)
    order = np.argsort(-np.abs(_logs(gross[periods, assets])), kind="stable")[:MAX_LISTED]
    texts = [
        f"{panel.place(ends[k], j)}: {panel.assets[j]!r} returns {gross[k, j] - 1:+.0%}"
        for k, j in zip(periods[order], assets[order], strict=True)
    ]
    return "; ".join(texts) + f" ({len(periods):,} such in all)" * (len(periods) > MAX_LISTED)


def warn_of_suspects(panel: Panel, gross: Floats, ends: Indices, are_prices: bool) -> list[str]:
    """Warn of returns that are extreme, or that look like a split in a price."""
    lowest, highest = gross.min(axis=0), gross.max(axis=0)
    if not len(moving := np.flatnonzero((lowest < 0.75) | (highest > 1.35))):
        return []
    returns, is_doubted = gross[:, moving], np.zeros(gross.shape, dtype=bool)
    for asset in moving[np.mean(returns > SUSPECT_GROSS, axis=0) > 0.9][:1]:
        raise InputError(
            f"{panel.place(ends[0], asset)}: {panel.assets[asset]!r} would return over "
            f"{SUSPECT_GROSS - 1:.0%} in nearly every period. Check --values, or leave it out of "
            "--assets."
        )
    is_doubted[:, moving] = (returns > SUSPECT_GROSS) | (returns < 1 / SUSPECT_GROSS)
    if are_prices:
        moves = np.abs(_logs(returns))
        deviations = robust_size(moves) / NORMAL_SIZE
        periods, assets = np.nonzero(moves > np.maximum(FAR * deviations, 0.75 * SPLITS[0]))
        distances = np.abs(moves[periods, assets][:, None] - SPLITS).min(axis=1)
        is_near = distances <= NEAR * deviations[assets] + 0.01
        is_doubted[periods[is_near], moving[assets[is_near]]] = True
    if not is_doubted.any():
        return []
    advice = "Check for a split that the prices are not adjusted for, a typo, or the wrong --values"
    return [f"{_describe_largest(panel, gross, ends, is_doubted)} in one period. {advice}."]


def warn_of_dropped(panel: Panel, kept: Floats, dropped: Floats, ends: Indices) -> list[str]:
    """Warn of large returns that were dropped for a gap, or since another asset has none."""
    moves = np.abs(_logs(dropped))
    if not (moves > NOTABLE).any():
        return []
    largest = np.abs(_logs(np.array([kept.min(axis=0), kept.max(axis=0)]))).max(axis=0)
    if not (is_large := moves > largest.clip(NOTABLE, LARGE)).any():
        return []
    names = [repr(panel.assets[k]) for k in np.flatnonzero(is_large.any(axis=0))]
    return [
        f"{_describe_largest(panel, dropped, ends, is_large)}, and that was dropped: it spans a "
        "gap in the dates, or another asset has no return then. So "
        f"{listed(names, MAX_LISTED)} may look safer than it was. To keep it, fill in the missing "
        "values, or change --assets."
    ]
