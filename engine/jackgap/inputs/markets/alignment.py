"""Align assets from different exchanges, time zones and files on common local calendar days."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from jackgap.arrays import Indices
from jackgap.errors import InputError, counted, listed
from jackgap.inputs.markets.calendar import DAY, FRIDAY, SUNDAY, weekdays
from jackgap.inputs.markets.panel import Panel
from jackgap.inputs.tables.cells import check_size

#: Midnight in Auckland, the first of the markets, is at this time of the day before in UTC.
EARLIEST_MIDNIGHT = 11 * 3600
#: A weekend and a holiday may lie between a month's end and its last trading day.
EDGE = 4 * DAY


def align_panels(panels: Sequence[Panel], notes: list[str]) -> Panel:
    """Merge panels into one with a row for each local day, or for each instant if intraday."""
    first = panels[0]
    if first.dates is None or (len(panels) == 1 and _is_aligned(first, first.dates)):
        return first
    series = [
        (panel, asset, np.flatnonzero(~np.isnan(panel.values[:, asset])))
        for panel in panels
        for asset in range(len(panel.assets))
    ]
    names = [name for panel in panels for name in panel.assets]
    times = [np.asarray(panel.dates)[known] for panel, _, known in series]
    offsets = [np.asarray(panel.offsets)[known] for panel, _, known in series]
    if all(np.count_nonzero(np.diff(t // DAY) == 0) <= max(1, 0.1 * len(t)) for t in times):
        is_early = [
            _next_midnights(*pair, is_joined=len(panels) == 1)
            for pair in zip(times, offsets, strict=True)
        ]
        keys = [(t // DAY + early) * DAY for t, early in zip(times, is_early, strict=True)]
        keys = _match_months(keys, names, notes)
        if early_names := list(compress(names, map(np.any, is_early))):
            notes.append(
                f"The times of {listed(early_names, 5)} were taken as the local midnight that "
                "begins the next day."
            )
    else:
        keys = [t - offset for t, offset in zip(times, offsets, strict=True)]
    dates = np.unique(np.concatenate(keys))
    shape, repeated = (len(dates), len(series)), 0
    check_size(shape[0] * shape[1], "the portfolio")
    values, rows = np.full(shape, np.nan), np.zeros(shape, dtype=np.int32)
    for k, ((panel, asset, known), key) in enumerate(zip(series, keys, strict=True)):
        distinct, firsts = np.unique(key, return_index=True)
        at, repeated = np.searchsorted(dates, distinct), repeated + len(key) - len(distinct)
        values[at, k] = panel.values[known[firsts], asset]
        rows[at, k] = panel.rows[known[firsts], asset]
    if repeated:
        notes.append(f"Dropped {counted(repeated, 'value')} that came second on one day.")
    origins = [origin for panel in panels for origin in panel.origins]
    return Panel(names, values, dates, np.zeros_like(dates), rows, origins)


def _is_aligned(panel: Panel, dates: Indices) -> bool:
    """Whether each day has one row, and no asset is priced on only a few days of its life."""
    is_known = ~np.isnan(panel.values)
    lives = len(dates) - is_known.argmax(axis=0) - is_known[::-1].argmax(axis=0)
    return bool((np.diff(dates // DAY) > 0).all() and (is_known.sum(axis=0) >= 0.9 * lives).all())


def _match_months(days: list[Indices], names: list[str], notes: list[str]) -> list[Indices]:
    """Move monthly prices to their month's first or last day, so that calendars agree.

    A month's last day and its last trading day are the same period, and so are their first. The
    days that are not needed keep their dates.
    """
    usual = [np.median(np.diff(series)) / DAY if len(series) > 2 else np.nan for series in days]
    slow = [k for k, step in enumerate(usual) if step > 4.5]
    daily = [k for k, step in enumerate(usual) if step <= 4.5]
    months = [series.astype("M8[s]").astype("M8[M]") for series in days]
    firsts, lasts = (
        [
            (month + np.timedelta64(k, "M")).astype("M8[s]").astype(np.int64) - k * DAY
            for month in months
        ]
        for k in (0, 1)
    )
    monthly = [k for k in slow if usual[k] > 25]
    at_end = [k for k in monthly if np.mean(lasts[k] - days[k] <= EDGE) > 0.9]
    at_start = [k for k in monthly if np.mean(days[k] - firsts[k] <= EDGE) > 0.9]
    on_monday = [k for k in slow if k not in monthly and np.median(weekdays(days[k])) == 0]
    others = daily + at_end + [k for k in slow if k not in monthly + on_monday]
    if others and (early := at_start + on_monday):
        raise InputError(
            f"{names[early[0]]!r} is dated by the first day of each week or month, and "
            f"{names[others[0]]!r} is not. Such a row may hold the price at either end, so they "
            "cannot be lined up. Download both at one frequency, and dated alike."
        )
    if len(at_start) == len(days):
        matched = [
            np.where(series - first <= EDGE, first, series)
            for series, first in zip(days, firsts, strict=True)
        ]
    elif at_end and len(at_end + daily) == len(days):
        is_last = [
            (last - series <= EDGE) & (np.diff(last, append=np.inf) > 0)
            for series, last in zip(days, lasts, strict=True)
        ]
        matched = list(map(np.where, is_last, lasts, days))
    else:
        return days
    notes.append("The prices were matched by month.")
    return matched


def _next_midnights(times: Indices, offsets: Indices, *, is_joined: bool) -> np.ndarray:
    """Mark the times that are a local midnight, stated in a zone where it is the day before.

    pandas joins two time zones in UTC, where Tokyo's Monday begins on Sunday afternoon, and
    London's at 23:00 in summer. A close at such an hour would fall on Fridays too.
    """
    clock = (times - offsets) % DAY
    is_late = (
        ((clock >= EARLIEST_MIDNIGHT) | (clock == 0)) & (clock % 1800 == 0) & (times % DAY > 0)
    )
    # A file of one security states its own zone, if any but UTC.
    is_late &= (offsets == 0) | is_joined
    late = times[is_late]
    days = np.bincount(weekdays(late), minlength=7)
    # A month's bar is dated on its first day, whichever day of the week that is.
    begin_months = ((late + DAY).astype("M8[s]").astype("M8[M]") > late.astype("M8[s]")).all()
    return is_late & bool(days[SUNDAY] and (begin_months or not days[FRIDAY]))
