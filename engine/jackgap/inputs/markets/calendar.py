"""The frequency of some dates, the gaps among them, and the range that the user asks for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from jackgap.errors import InputError

#: Name, the range of the usual step in days, periods in a year, and the longest step that is no
#: gap. Exchanges close for up to eleven days around a holiday.
FREQUENCIES = (
    ("daily", 0.9, 4.5, 252, 12),
    ("weekly", 5, 9, 52, 13),
    ("monthly", 26, 35, 12, 45),
    ("quarterly", 85, 97, 4, 135),
    ("half-yearly", 175, 190, 2, 270),
    ("annual", 350, 380, 1, 540),
)


@dataclass(frozen=True)
class Calendar:
    frequency: str
    periods_per_year: float | None
    #: For each date but the first: does it follow a gap?
    after_gap: np.ndarray


def calendar_of(dates: Sequence[datetime]) -> Calendar:
    steps = np.array([(later - earlier) / timedelta(days=1) for earlier, later in pairwise(dates)])
    usual = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0
    for name, shortest, longest, periods, gap in FREQUENCIES:
        if shortest <= usual <= longest:
            if name == "daily" and np.mean([date.weekday() >= 5 for date in dates]) > 0.2:
                periods, gap = 365, 1
            return Calendar(name, periods, steps > gap + 0.5)
    return Calendar("", None, steps > 2.5 * usual)


def span_of(text: str, flag: str) -> tuple[datetime, datetime]:
    """The first moment of a year, a month or a day, and the first moment after it."""
    found = re.fullmatch(r"(\d{4})(?:-?(\d\d)(?:-?(\d\d))?)?(?:[ T]00:00:00.*)?", text.strip())
    try:
        if found:
            first = datetime(int(found[1]), int(found[2] or 1), int(found[3] or 1))
            if found[3]:
                return first, first + timedelta(days=1)
            return first, (first + timedelta(days=31 if found[2] else 366)).replace(day=1)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{flag} cannot be {text}. Write a date as 2020, 2020-03 or 2020-03-31.")
