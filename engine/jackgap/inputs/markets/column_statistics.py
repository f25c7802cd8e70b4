"""Time-series statistics of columns, which tell a price from a volume and a close from an open."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats

#: The `robust_size` of normal numbers, in standard deviations.
NORMAL_SIZE = 0.75
#: Yahoo and others keep prices in single precision.
SINGLE_PRECISION = 2e-6
#: Two funds on one index drift apart by less in a year.
MAX_TRACKING_DRIFT = 0.1


def robust_size(numbers: Floats) -> Any:
    """Return each column's mean magnitude, winsorised at 90% so that a split hardly counts."""
    ordered = np.sort(np.abs(numbers), axis=0)
    count = np.asarray(np.count_nonzero(ordered == ordered, axis=0))
    largest = np.take_along_axis(ordered, (0.9 * (count - 1).clip(0)).astype(int)[None], axis=0)
    return np.nansum(np.minimum(ordered, largest), axis=0) / count.clip(1)


def nan_mean(numbers: Floats) -> Any:
    """Return each column's mean without its NaNs, and 0 where it has no numbers."""
    return np.nansum(numbers, axis=0) / np.maximum(np.count_nonzero(numbers == numbers, axis=0), 1)


@dataclass(frozen=True)
class ColumnStatistics:
    """Statistics of a table's columns, and tests of how two columns are related.

    ``values`` are periods by columns, with NaN for what is missing, and in order of time if dated.
    """

    values: Floats
    is_dated: bool
    periods_per_year: float | None

    @cached_property
    def logs(self) -> Floats:
        return np.log(np.where(self.values > 0, self.values, np.nan))

    @cached_property
    def moves(self) -> Floats:
        """The log returns."""
        return np.diff(self.logs, axis=0)

    @cached_property
    def sizes(self) -> Floats:
        """The typical magnitude of each column's log returns."""
        return robust_size(self.moves)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of each column's log returns."""
        return np.count_nonzero(self.moves == self.moves, axis=0)

    @cached_property
    def levels(self) -> Floats:
        """Each column's geometric mean."""
        return np.exp(nan_mean(self.logs))

    @cached_property
    def is_whole(self) -> np.ndarray:
        return np.count_nonzero(self.values % 1 > 0, axis=0) == 0

    @cached_property
    def is_moving(self) -> np.ndarray:
        """Which columns are positive, but for an error or two, and not mostly constant."""
        negative = np.count_nonzero(self.values < 0, axis=0)
        return (negative <= 0.05 * self.counts) & (self.counts >= 2) & (self.sizes > 0)

    @cached_property
    def roughness(self) -> Floats:
        """Each column's step over its spread: about 1.4 for noise, near 0 for a random walk."""
        return self.sizes / np.maximum(robust_size(self.logs - nan_mean(self.logs)), 1e-300)

    @cached_property
    def _reversal(self) -> Floats:
        """The share of a move that the next undoes: none for a price, up to half for a count."""
        moves = np.clip(self.moves, -3 * self.sizes, 3 * self.sizes)
        return -nan_mean(moves[1:] * moves[:-1]) / np.maximum(nan_mean(moves**2), 1e-300)

    @cached_property
    def _volatility(self) -> Floats:
        """Each column's annualised volatility."""
        return self.sizes / NORMAL_SIZE * math.sqrt(min(self.periods_per_year or 12, 365))

    @cached_property
    def is_erratic(self) -> np.ndarray:
        """Which columns move as no price does. The calmest get the benefit of the doubt."""
        reverses = (self._reversal > 0.3) & (self._reversal * np.sqrt(self.counts) > 3.5)
        is_wild = (self.sizes > 0.25) | (self._volatility > 4)
        calmest = self.sizes[self.is_moving].min(initial=np.inf)
        stands_out = self.is_moving & (self.sizes > max(0.05, 1.5 * calmest))
        return stands_out & (reverses | is_wild)

    def counts_beside(self, level: float, factor: float = 20) -> np.ndarray:
        """Mark the columns that look like counts beside a price of this level."""
        is_large = (self.levels >= 1e5) | (self.is_whole & (self.levels >= 500))
        return is_large & (self.levels >= factor * level)

    @cached_property
    def _cheapest(self) -> int:
        """The column with the lowest level among those that move like prices."""
        return int(np.where(self.is_moving & ~self.is_erratic, self.levels, np.inf).argmin())

    @property
    def _least_level(self) -> float:
        return float(self.levels[self._cheapest])

    @cached_property
    def is_volume(self) -> np.ndarray:
        """Which columns are clearly trading volumes: large and erratic."""
        is_count = (self.levels >= 1000) | (self.is_whole & (self.levels >= 100))
        is_jumpy = (
            self.counts_beside(self._least_level, 1000)
            & (self.sizes > 0.1)
            & (self._volatility > 2)
        )
        return self.is_moving & ((is_count & self.is_erratic & (self.counts >= 6)) | is_jumpy)

    @cached_property
    def may_be_volume(self) -> np.ndarray:
        """Which columns may be volumes, or else wild prices in a small currency.

        A volume that is seen too briefly to be sure of is among them.
        """
        reverses = (self._reversal > 0.1) & (self.roughness > 0.7)
        reverses |= self._reversal * np.sqrt(self.counts) > 3
        is_jumpy = (self.sizes > 0.05) & (reverses | (self.counts < 12))
        is_jumpy |= (self.sizes > 0.1) & (self.counts < 100)
        is_count = self.is_whole & (self.levels >= 500) & (self.is_moving & ~self.is_whole).any()
        is_large = (self.counts_beside(self._least_level) | is_count) & is_jumpy
        # A fund's shares, or its investors, change less than its price.
        is_calm = self.is_whole & (self.sizes < 0.3 * self.sizes[self._cheapest])
        is_huge = ((self.levels >= 1e8) | is_calm) & self.counts_beside(self._least_level, 1e4)
        is_odd = self.is_erratic & (self.levels >= 10) & (reverses | (self._volatility > 4))
        return self.is_moving & (is_large | is_huge | is_odd)

    @cached_property
    def is_market_value(self) -> np.ndarray:
        """Which columns move with a price and are a huge multiple of it, as a market value is."""
        is_value = np.zeros(len(self.levels), dtype=bool)
        is_huge = self.counts_beside(self._least_level, 1e4) & (self.levels >= 1e6)
        for k in np.flatnonzero(is_huge)[:50]:
            is_small = self.is_moving & (1e4 * self.levels <= self.levels[k])
            is_value[k] = (self.moves_with(k, 0.6) & is_small).any()
        return is_value

    def moves_with(self, column: int, share: float = 0.25) -> np.ndarray:
        """Mark the columns whose log returns differ from this one's by at most a ``share``."""
        apart = self.moves - self.moves[:, [column]]
        is_seen = np.count_nonzero(apart == apart, axis=0) >= 2
        return self.is_moving & is_seen & (robust_size(apart) <= share * self.sizes[column])

    def parallel(self, column: int) -> np.ndarray:
        """Mark the columns that move by the same amounts, as a price does with dividends added."""
        steps = np.diff(self.values, axis=0)
        is_same = robust_size(steps - steps[:, [column]]) <= 0.02 * robust_size(steps[:, column])
        return self.is_moving & is_same & (self.counts >= 8)

    def drifts(self, column: int, base: int) -> bool:
        """Whether two columns' ratio has a fast, steady trend, as when money flows into a fund."""
        ratio, _, _ = self.ratio(column, base)
        if len(steps := np.diff(ratio)) < 10:
            return False
        trend = abs(steps.mean())
        is_fast = trend * (self.periods_per_year or 12) > MAX_TRACKING_DRIFT
        return bool(is_fast and trend * math.sqrt(len(steps)) > 5 * steps.std())

    def stays_near(self, column: int) -> np.ndarray:
        """Mark the columns whose distance from this one hardly exceeds its change in a period."""
        gaps = self.logs - self.logs[:, [column]]
        is_close = robust_size(gaps) <= 1.2 * robust_size(np.diff(gaps, axis=0))
        return self.is_moving & is_close & (nan_mean(np.abs(gaps)) > 0)

    def lagging(self, column: int) -> np.ndarray:
        """Mark the columns that repeat this one a period later, as a previous close does."""
        apart = self.logs[1:] - self.logs[:-1, [column]]
        is_seen = self.is_dated & (np.count_nonzero(apart == apart, axis=0) >= 3)
        return self.is_moving & is_seen & (robust_size(apart) <= 0.02 * self.sizes[column])

    def changes(self, column: int) -> np.ndarray:
        """Mark the columns that give this one's change, as an amount, a fraction or percent."""
        price = np.exp(self.logs[:, [column]])
        amount = np.diff(price, axis=0)
        is_change = np.zeros(len(self.levels), dtype=bool)
        for change in (amount, amount / price[:-1], 100 * amount / price[:-1]):
            apart = self.values[1:] - change
            is_seen = np.count_nonzero(apart == apart, axis=0) >= 3
            is_change |= is_seen & (robust_size(apart) < 0.1 * robust_size(change))
        return is_change

    def is_later(self, column: int, other: Floats) -> bool:
        """Whether a column's time of day clearly follows that of some ``other`` log prices.

        From a close to the next open is a night; from an open to the next close are two days.
        """
        logs = self.logs[:, column]
        night, days = other[1:] - logs[:-1], logs[1:] - other[:-1]
        ratio = math.log(max(robust_size(days), 1e-12) / max(robust_size(night), 1e-12))
        count = int(np.count_nonzero(night == night))
        return self.is_dated and count >= 3 and ratio > max(0.25, 3.5 / math.sqrt(count))

    @cached_property
    def _last_digits(self) -> Floats:
        """The place value of each column's last decimal."""
        sample = self.values[:: 1 + len(self.values) // 200]
        has_more = [(np.abs(sample - sample.round(d)) > 1e-11).any(axis=0) for d in range(9)]
        return 10.0 ** -np.sum(has_more, axis=0)

    def ratio(self, column: int, base: int) -> tuple[Floats, Floats, Floats]:
        """Return two columns' log ratio, its rounding error, and the base's log returns.

        Only the periods in which both have numbers count.
        """
        rows = ~np.isnan(self.logs[:, [column, base]]).any(axis=1)
        error = np.full(np.count_nonzero(rows), SINGLE_PRECISION)
        for k in (column, base):
            error += 0.5 * self._last_digits[k] / self.values[rows, k]
        logs = self.logs[rows, base]
        return self.logs[rows, column] - logs, error, np.diff(logs)

    def is_multiple(self, column: int, base: int) -> bool:
        """Whether a column is a constant multiple of the base, but for rounding."""
        ratio, error, _ = self.ratio(column, base)
        return len(ratio) > 2 and (ratio - error).max() <= (ratio + error).min()

    def adjusts(self, column: int, base: int, *, anchored: bool = True) -> bool:
        """Whether a column is the base, adjusted for dividends and splits.

        Their ratio then only rises, but for a reverse split. It is 1 at the end that the vendor
        holds fixed, and so below 1 in a download that stops earlier.
        """
        ratio, error, moves = self.ratio(column, base)
        if len(ratio) < 4:
            return False
        steps = np.diff(ratio)
        is_step = np.abs(steps) > error[1:] + error[:-1]
        is_reverse_split = (moves > 0.4) & (np.abs(steps + moves) < 0.5 * moves)
        path = np.append(0, np.where(is_reverse_split, -steps, steps).cumsum())
        rises = (np.maximum.accumulate(path - error) <= path + error).all()
        is_held = (np.abs(ratio) <= error)[[0, -1]].any() or (not anchored and ratio[-1] < 0)
        is_telling = len(ratio) >= 10 or (np.mean(is_step) <= 0.34 and not ratio[-1])
        return bool(rises and is_held and is_telling and path[-1] > error[0] + error[-1])
