"""Put the assets of one table, or of several, on the same local calendar days."""

from collections.abc import Sequence

import numpy as np

from jackgap.arrays import Indices
from jackgap.errors import counted, listed
from jackgap.inputs.markets.calendar import DAY, FRIDAY, SUNDAY, weekdays
from jackgap.inputs.markets.panel import Panel
from jackgap.inputs.tables.cells import check_size

#: Midnight in Auckland, the first of the markets, is at this time of the day before in UTC.
EARLIEST_MIDNIGHT = 11 * 3600


def aligned(panels: Sequence[Panel], notes: list[str]) -> Panel:
    """Prices from within a day are aligned by their moments instead."""
    first = panels[0]
    if first.dates is None or (len(panels) == 1 and (np.diff(first.dates // DAY) > 0).all()):
        return first
    series = [
        (panel, asset, np.flatnonzero(~np.isnan(panel.values[:, asset])))
        for panel in panels
        for asset in range(len(panel.assets))
    ]
    names = [name for panel in panels for name in panel.assets]
    times = [np.asarray(panel.dates)[own] for panel, _, own in series]
    offsets = [np.asarray(panel.offsets)[own] for panel, _, own in series]
    if all(np.count_nonzero(np.diff(own // DAY) == 0) <= max(1, 0.1 * len(own)) for own in times):
        is_early = [_next_midnights(*pair) for pair in zip(times, offsets, strict=True)]
        keys = [(own // DAY + early) * DAY for own, early in zip(times, is_early, strict=True)]
        if early_names := [
            name for name, early in zip(names, is_early, strict=True) if early.any()
        ]:
            notes.append(
                f"The times of {listed(early_names, 5)} were taken as the local midnight that "
                "begins the next day."
            )
    else:
        keys = [own - offset for own, offset in zip(times, offsets, strict=True)]
    dates = np.unique(np.concatenate(keys))
    shape, repeated = (len(dates), len(series)), 0
    check_size(shape[0] * shape[1], "the portfolio")
    values, rows = np.full(shape, np.nan), np.zeros(shape, dtype=np.int32)
    for k, ((panel, asset, own), key) in enumerate(zip(series, keys, strict=True)):
        distinct, firsts = np.unique(key, return_index=True)
        at, repeated = np.searchsorted(dates, distinct), repeated + len(key) - len(distinct)
        values[at, k], rows[at, k] = (
            panel.values[own[firsts], asset],
            panel.rows[own[firsts], asset],
        )
    if repeated:
        notes.append(f"Dropped {counted(repeated, 'value')} that came second on one day.")
    origins = [origin for panel in panels for origin in panel.origins]
    return Panel(names, values, dates, np.zeros_like(dates), rows, origins)


def _next_midnights(times: Indices, offsets: Indices) -> np.ndarray:
    """Which times are a local midnight, told in UTC on the evening before.

    pandas joins two time zones in UTC, where Tokyo's Monday begins on Sunday afternoon, and
    London's at 23:00 in summer. A close at such an hour would fall on Fridays too.
    """
    clock = times % DAY
    is_late = (clock >= EARLIEST_MIDNIGHT) & (clock % 1800 == 0) & (offsets == 0)
    late = times[is_late]
    days = np.bincount(weekdays(late), minlength=7)
    # A month's bar is dated on its first day, whichever day of the week that is.
    begin_months = ((late + DAY).astype("M8[s]").astype("M8[M]") > late.astype("M8[s]")).all()
    return is_late & bool(days[SUNDAY] and (begin_months or not days[FRIDAY]))
