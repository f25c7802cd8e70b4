"""Turn aligned prices or returns into gross returns, dropping incomplete periods and gaps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, counted
from jackgap.inputs.markets.calendar import Calendar, infer_calendar, to_datetime
from jackgap.inputs.markets.large_returns import warn_of_dropped, warn_of_suspects
from jackgap.inputs.markets.market import Market
from jackgap.inputs.markets.panel import Panel
from jackgap.models.interface import LastPrices

KIND_NAMES = {
    "prices": "prices",
    "returns": "returns as fractions",
    "percent": "returns in percent",
    "gross": "gross returns",
    "log": "logarithmic returns",
    "log-percent": "logarithmic returns in percent",
}


def historical_market(
    panel: Panel,
    kind: str,
    label: str,
    periods_per_year: float | None,
    usable_returns: Callable[..., Any] | None,
) -> Market:
    """Build the market of the periods in which every asset has a return.

    Its first note is a summary. ``usable_returns`` may replace the rule for gaps.
    """
    values, dates, notes = panel.values, panel.dates, []
    is_complete = ~np.isnan(values.sum(axis=1))
    ends = np.flatnonzero(is_complete)
    calendar = Calendar("", None, np.zeros(max(len(ends) - 1, 0), dtype=bool))
    if dates is not None:
        calendar = infer_calendar(dates[ends])
    lacking = _missing_value_notes(panel, is_complete, "price" if kind == "prices" else "return")
    if kind == "prices":
        panel.refuse(
            values <= 0, "and a price must be above 0. Correct it, empty it, or give --values."
        )
        is_usable = ~calendar.after_gap
        if dates is None:
            # Without dates, nothing says how long a price was missing.
            is_usable = np.diff(ends) == 1
        elif usable_returns:
            is_usable = usable_returns(dates, infer_calendar(dates), ends)
        if gaps := np.count_nonzero(~is_usable):
            notes.append(f"Dropped {counted(gaps, 'return')} that would span a gap in the dates.")
        prices = values if is_complete.all() else values[ends]
        gross = prices[1:] / prices[:-1]
        # Before and after the dates that all assets share, each has returns of its own.
        rest = np.r_[1 : ends[0] + 1, ends[-1] + 1 : len(values)] if len(ends) else ends
        dropped = np.vstack([gross[~is_usable], values[rest] / values[rest - 1]])
        dropped_ends = np.append(ends[1:][~is_usable], rest)
        gross, ends = gross[is_usable] if gaps else gross, ends[1:][is_usable]
    else:
        every, dropped_ends = _to_gross(panel, kind), np.flatnonzero(~is_complete)
        gross, dropped = every[ends], every[dropped_ends]
    if len(ends) < 2:
        raise InputError(
            f"{label} has {counted(len(ends), 'period')} in which every asset has a return, and "
            f"needs 2. {' '.join([*lacking, *notes, ''])}Change --assets, --start or --end."
        )
    periods_per_year = periods_per_year or calendar.periods_per_year
    span = "with no dates, taken as oldest first" if kind == "prices" else "with no dates"
    if dates is not None:
        span = _describe_span(dates[ends[[0, -1]]], periods_per_year)
    frequency = calendar.frequency or "frequency unknown; see --periods-per-year"
    summary = (
        f"Read {label} as {KIND_NAMES[kind]}: {counted(len(panel.assets), 'asset')} and "
        f"{len(ends)} periods ({frequency}) {span}."
    )
    last = None
    if kind == "prices":
        row = np.flatnonzero(is_complete)[-1]
        day = "the last row" if dates is None else f"{to_datetime(dates[row]):%Y-%m-%d}"
        last = LastPrices(values[row].copy(), day)
    notes = [summary, *lacking, *notes]
    warnings = warn_of_suspects(panel, gross, ends, kind == "prices")
    warnings += warn_of_dropped(panel, gross, dropped, dropped_ends)
    return Market(panel.assets, gross, None, None, periods_per_year, notes, warnings, last)


def _to_gross(panel: Panel, kind: str) -> Floats:
    """Convert returns of any kind to gross returns, and refuse impossible ones."""
    values = panel.values / 100 if kind.endswith("percent") else panel.values
    if kind.startswith("log"):
        panel.refuse(np.abs(values) > 7, f"too much for {KIND_NAMES[kind]}. Check --values.")
        return np.exp(values)
    gross = values if kind == "gross" else 1 + values
    panel.refuse(
        gross < 0, f"a loss of more than everything as {KIND_NAMES[kind]}. Check --values."
    )
    return gross


def _describe_span(ends: Indices, periods_per_year: float | None) -> str:
    first, last = map(to_datetime, ends)
    is_monthly = first.day == last.day == 1 and (periods_per_year or 99) <= 12
    form = "%Y-%m" if is_monthly else "%Y-%m-%d"
    return f"from {first:{form}} to {last:{form}}"


def _missing_value_notes(panel: Panel, is_complete: np.ndarray, noun: str) -> list[str]:
    """Note how many periods were dropped for missing values, and which assets lack most."""
    if is_complete.all():
        return []
    counts = np.count_nonzero(np.isnan(panel.values), axis=0)
    worst = [k for k in np.argsort(-counts, kind="stable")[:3] if counts[k]]
    culprits = ", ".join(f"{panel.assets[k]} lacks {counts[k]}" for k in worst)
    dropped = counted(np.count_nonzero(~is_complete), "row" if panel.dates is None else "date")
    return [f"Dropped {dropped} on which some asset has no {noun} ({culprits})."]
