"""Read a model as release 1.0 did, for a store that it began.

That release did not align the dates of a table's assets, formed no return across a missing price,
and handed a user's cvxpy problem an array where its sampler returned a DataFrame.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Indices
from jackgap.errors import InputError
from jackgap.models.fingerprint import fingerprint_of
from jackgap.models.interface import StochasticProgram
from jackgap.notes import Note

RELEASE = "1.0.0"
DAY = 86_400
OLD_PERIODS = Note(
    "store",
    "This store keeps the periods that jackgap 1.0 read, which lost the return after a holiday. "
    "Give --out a new folder to use them all.",
)


def model_as_first_read(
    build: Callable[..., StochasticProgram], fingerprints: Collection[str]
) -> StochasticProgram:
    """Build the model that has one of the stored ``fingerprints``, or else today's.

    A user's own model always gets arrays in place of DataFrames, as it did then.
    ``build`` takes the fields of `TableChoices` that are to differ from today's.
    """
    model = build()
    if model.runs_user_code:
        return build(keeps_names=False) if model.unpacks_frames else model
    if fingerprint_of(model) not in fingerprints:
        with suppress(InputError):
            earlier = build(aligns_dates=False, usable_returns=_usable_returns)
            if fingerprint_of(earlier) in fingerprints:
                earlier.warnings = [*earlier.warnings, OLD_PERIODS]
                return earlier
    return model


def _usable_returns(dates: Indices, calendar: Any, complete_rows: Indices) -> NDArray[np.bool_]:
    """Tell, for each complete row but the first, whether a return that ends there was formed."""
    after_gap = calendar.after_gap
    if calendar.frequency == "daily":
        # A daily market with many weekend dates was taken for one that never closes.
        is_weekend = (dates // DAY + 3) % 7 >= 5
        after_gap = np.diff(dates) / DAY > (1.5 if is_weekend.mean() > 0.2 else 12.5)
    return (np.diff(complete_rows) == 1) & ~after_gap[complete_rows[:-1]]
