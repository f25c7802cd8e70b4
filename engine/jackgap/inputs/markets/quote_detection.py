"""Decide whether some columns are different assets, or the fields of one security's quote.

A quote has an open, a high, a low, a close, a volume and so on, and only its close is a price to
use. The columns' statistics decide and headings help, so that any language can be read.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from jackgap.errors import InputError, listed
from jackgap.inputs.markets.column_statistics import ColumnStatistics
from jackgap.inputs.markets.headings import field_role
from jackgap.inputs.markets.price_bars import ROUGH, PriceBar, find_bars

#: The number of periods from which a noisy high-low range needs no other sign of a quote.
ENOUGH_PERIODS = 20
#: The number of periods from which that holds even among many other columns.
DECISIVE_PERIODS = 60
#: The maximum number of fields of one security.
MAX_FIELDS = 40
#: The maximum number of prices of one security that has no high and low.
MAX_UNBRACKETED = 5


class QuoteVerdict(NamedTuple):
    """The decision on what some columns are: one security's quote, or different assets."""

    #: If the columns are one security's quotes, the one with its price.
    price: int | None = None
    is_adjusted: bool = False
    #: Columns that do not move like prices, where no bracket showed a quote.
    volumes: Sequence[int] = ()
    #: Whether the columns are taken for assets, though they all move as one.
    are_alike: bool = False


def _indices(mask: np.ndarray) -> list[int]:
    return np.flatnonzero(mask).tolist()


class QuoteDetector:
    """A classifier of columns as assets or as quote fields. ``labels`` name them in messages."""

    def __init__(
        self, stats: ColumnStatistics, headings: Sequence[str], labels: Sequence[str]
    ) -> None:
        self._stats, self._labels = stats, labels
        self._is_few = len(headings) <= MAX_FIELDS
        self._roles = np.array(list(map(field_role, headings)))
        self._prices = stats.is_moving & ~stats.is_erratic & ~stats.is_market_value
        is_called = (self._roles == "volume") & stats.is_moving
        if is_called.any():
            others = self._prices & ~is_called
            is_odd = stats.counts_beside(stats.levels[others].min(initial=np.inf))
            is_odd |= self._related(_indices(others)) | stats.may_be_volume | stats.is_erratic
            for k in _indices(is_called) if others.any() else ():
                is_odd[k] |= stats.drifts(k, int(others.argmax()))
            is_called &= is_odd
        self._volumes = stats.is_volume | stats.is_market_value | is_called
        self._unsure = stats.may_be_volume & ~self._volumes
        self._prices &= ~(self._volumes | self._unsure)

    def _doubt(self, columns: Iterable[int], problem: str) -> InputError:
        """Make the error for columns in doubt. The caller adds the place and the fix."""
        return InputError(f"{listed([self._labels[k] for k in sorted(columns)], 8)} {problem}")

    @cached_property
    def _bars(self) -> list[PriceBar]:
        return find_bars(self._stats, self._prices)

    @cached_property
    def _with_change_column(self) -> list[int]:
        """The price columns whose change another column gives."""
        stats = self._stats
        return [k for k in _indices(self._prices & self._is_few) if stats.changes(k).any()]

    @cached_property
    def _called_close(self) -> list[int]:
        """The price columns headed as a close. A word that heads most columns picks out none."""
        columns = _indices(self._prices & (self._roles == "close"))
        return columns if 2 * len(columns) <= self._stats.is_moving.sum() else []

    def _related(self, members: Iterable[int]) -> np.ndarray:
        """Mark these columns, and those that are the same prices scaled, adjusted or delayed."""
        stats, is_related = self._stats, np.zeros(len(self._roles), dtype=bool)
        for k in members:
            is_related[k] = True
            if self._is_few:
                is_related |= stats.moves_with(k) | stats.parallel(k) | stats.lagging(k)
        return is_related

    def classify(self) -> QuoteVerdict:
        """Classify columns whose headings are not those of a known quote."""
        if not self._prices.any():
            return QuoteVerdict()
        # In a few rows of many columns, brackets arise by chance.
        may_tell = self._prices.sum() <= 3 * len(self._stats.values) or self._volumes.any()
        if may_tell and self._bars and (verdict := self._classify_bar(self._bars[0])):
            return verdict
        stats, prices, volumes = self._stats, _indices(self._prices), _indices(self._volumes)
        is_few = self._is_few and len(prices) <= MAX_UNBRACKETED
        is_one = is_few and self._is_one_security(prices)
        if self._unsure.any() and not (is_one and self._called_close):
            raise self._doubt(_indices(self._unsure), "may hold a volume or a count, and no price")
        if is_one:
            return self._pick_close(prices)._replace(volumes=_indices(self._volumes | self._unsure))
        first, *rest = prices
        is_telling = is_few and len(rest) > 0 and stats.counts[first] >= ENOUGH_PERIODS
        for k in rest if is_telling else ():
            is_shifted = stats.parallel(first)[k] and not stats.is_multiple(k, first)
            if is_shifted or stats.drifts(k, first):
                raise self._doubt([first, k], "move as one, and may be two figures of one fund")
        are_alike = is_telling and stats.moves_with(first, 0.1)[rest].all()
        is_called = (self._roles[volumes] == "volume").all()
        others = _indices(stats.is_moving & ~self._volumes)
        values = np.count_nonzero(stats.is_market_value)
        has_each_its_own = {values, len(volumes) - values} <= {0, len(others)}
        if self._is_few and not (is_called or has_each_its_own):
            raise self._doubt(volumes, "must be volumes or the like, so the rest may be no assets")
        return QuoteVerdict(volumes=volumes, are_alike=bool(are_alike))

    def _classify_bar(self, bar: PriceBar) -> QuoteVerdict | None:
        """Choose the close of a price bar, or return None if the bar may be a coincidence."""
        stats, periods = self._stats, self._stats.counts[bar.high]
        counts = stats.counts_beside(stats.levels[bar.high], 10)
        is_member = self._related(bar.members)
        others = [b for b in self._bars[1:] if not is_member[b.members].any()]
        others = [b for b in others if stats.sizes[b.high] < 3 * stats.sizes[bar.high]]
        bracketed = is_member | self._related(k for b in others for k in b.members)
        unrelated = self._prices & ~bracketed & ~counts
        has_signs = (self._volumes | self._unsure | counts).any()
        has_signs = has_signs or is_member[[*self._with_change_column, *self._called_close]].any()
        is_rough = bar.roughness > ROUGH
        is_most = unrelated.sum() <= (self._prices & bracketed).sum()
        is_sure = (is_rough and periods >= DECISIVE_PERIODS) or (
            is_most and (has_signs or (is_rough and periods >= ENOUGH_PERIODS))
        )
        problem = "look like the high, the low and other prices of one security"
        if not is_sure:
            is_rebased = (np.ptp(stats.values[:, bar.members], axis=1) == 0).any()
            allowed = len(bar.inner) > 1 and bar.roughness > 1.2 and periods >= 8
            if self._is_likely(bar) and not (unrelated.sum() > allowed or others or is_rebased):
                raise self._doubt(bar.members, f"{problem}, but may be assets")
            return None
        if others:
            raise self._doubt(bar.members, f"{problem}, and other columns like those of another")
        # An average or a band stays near the price.
        is_near = np.abs(np.log(stats.levels / stats.levels[bar.high])) < 3 * stats.sizes[bar.high]
        unrelated &= ~(is_near & (stats.sizes < 0.7 * stats.sizes[bar.high]))
        if unrelated.any() and not self._called_close:
            raise self._doubt(bar.members, f"{problem}, but not every column is")
        return self._pick_close(bar.inner, bar)

    def _is_likely(self, bar: PriceBar) -> bool:
        """Whether a bar that is not certain is still too like a quote to be read as assets."""
        if len(bar.inner) == 1:
            return bar.is_rigid or (bar.roughness > ROUGH and self._stats.counts[bar.high] >= 12)
        # A close lies above the open as often as below.
        order = np.sign(np.diff(self._stats.values[:, bar.inner[:2]], axis=1)[:, 0])
        often_cross = np.mean(order[1:] * order[:-1] < 0) >= 0.25
        return bool(bar.is_rigid or bar.roughness > 0.6 or often_cross)

    def _is_one_security(self, prices: list[int]) -> bool:
        """Whether some prices without a high and a low belong to one security.

        Without a bracket: a price with its volume or its change, or an open and a close.
        """
        stats, first = self._stats, prices[0]
        family, unrelated = [first], prices[1:]
        for member in family:
            related = self._related([member]) | stats.stays_near(member)
            joining = [k for k in unrelated if related[k] or self._are_adjusted(k, member)]
            family += joining
            unrelated = [k for k in unrelated if k not in joining]
        if unrelated:
            return False
        if self._with_change_column or self._called_close:
            return True
        if self._volumes.any():
            return not (stats.is_erratic & ~self._volumes).any()
        # Gross returns, and coins that are pegged, stay together without wandering.
        if len(prices) == 1 or (stats.roughness[first] > 0.9 and stats.counts[first] >= 10):
            return False
        pairs = permutations(prices, 2) if stats.counts[first] >= 10 else ()
        if any(stats.is_later(i, stats.logs[:, j]) for i, j in pairs):
            return True
        ends_alike = np.ptp(stats.values[-1, prices]) == 0
        is_long = stats.counts[first] >= ENOUGH_PERIODS
        is_tied = stats.stays_near(first) & is_long
        if all(is_tied[k] or (ends_alike and self._are_adjusted(k, first)) for k in prices[1:]):
            raise self._doubt(prices, "look like prices of one security, but may be assets")
        return False

    def _are_adjusted(self, one: int, other: int) -> bool:
        """Whether one of two columns is the other, adjusted for dividends and splits."""
        stats = self._stats
        is_alike = stats.moves_with(one, 0.6)[other] or stats.counts[one] < ENOUGH_PERIODS
        return bool(is_alike) and (stats.adjusts(one, other) or stats.adjusts(other, one))

    def _pick_close(self, candidates: list[int], bar: PriceBar | None = None) -> QuoteVerdict:
        """Choose the close among some prices of one security, or better its adjusted close."""
        stats, groups = self._stats, self._group_by_time(candidates)
        # A market value, or an adjusted close, follows the close alone.
        outside = self._prices | stats.is_market_value
        outside[bar.members if bar else candidates] = False
        signs = [
            [group for group in groups if any(map(has_sign, group))]
            for has_sign in (
                lambda k: k in self._called_close or self._roles[k] == "adjusted",
                lambda k: k in self._with_change_column,
                lambda k: stats.lagging(k).any(),
                lambda k: (stats.moves_with(k, 0.1) & outside).any(),
            )
        ]
        signs.append([group for group in groups if self._is_last(group[0], groups)])
        pointed = {group[0][0] for group in signs if len(group) == 1}
        if len(groups) > 1 and len(pointed) != 1:
            raise self._doubt(candidates, "are prices of one security, and either may be its close")
        close = pointed.pop() if len(groups) > 1 else groups[0][0]
        if bar and all(stats.is_later(k, stats.logs[:, close]) for k in bar[:2]):
            raise self._doubt([close], "looks like the open of a quote that has no close")
        is_called = any(self._roles[k] == "close" for k in candidates)
        return self._pick_adjusted(close, bar, may_doubt=not is_called)

    def _group_by_time(self, columns: list[int]) -> list[list[int]]:
        """Group the prices of one time of day. Each group begins with a price as it was traded."""
        stats = self._stats
        groups: list[list[int]] = []
        for k in columns:
            for group in groups:
                if stats.adjusts(group[0], k, anchored=False):
                    group.insert(0, k)
                    break
                if stats.is_multiple(k, group[0]) or stats.adjusts(k, group[0], anchored=False):
                    group.append(k)
                    break
            else:
                groups.append([k])
        return groups

    def _is_last(self, column: int, groups: list[list[int]]) -> bool:
        """Whether a column's time of day is later than that of every other group."""
        others = (self._stats.logs[:, group[0]] for group in groups if group[0] != column)
        return all(self._stats.is_later(column, other) for other in others)

    def _pick_adjusted(self, close: int, bar: PriceBar | None, *, may_doubt: bool) -> QuoteVerdict:
        """Choose this close's adjusted close if there is one, and else the close itself."""
        stats = self._stats
        others = [k for k in _indices(self._prices) if k != close]
        twins = stats.moves_with(close)
        called = [k for k in others if self._roles[k] == "adjusted" and twins[k]]
        if adjusted := called or [k for k in others if stats.adjusts(k, close)]:
            return QuoteVerdict(adjusted[0], is_adjusted=True)
        others = [k for k in others if may_doubt and not (bar and k in bar[:2])]
        if adjusted := [k for k in others if stats.adjusts(k, close, anchored=False)]:
            raise self._doubt([close, *adjusted], "may be a close and an adjusted close")
        return QuoteVerdict(close, self._roles[close] == "adjusted")

    def confirm(self, column: int) -> QuoteVerdict:
        """Check the numbers against headings of a quote that call this column its price."""
        stats, roles = self._stats, self._roles
        if stats.is_volume[column] or stats.is_market_value[column]:
            raise self._doubt([column], "is headed as a price, but does not move like one")
        bar = self._bars[0] if not self._is_bracketed_as_headed and self._bars else None
        if bar and (len(bar.inner) > 1 or bar.roughness > ROUGH):
            misplaced = [k for k in bar[:2] if roles[k] in ("open", "close", "volume")]
            misplaced += [k for k in bar.inner if roles[k] in ("high", "low", "volume")]
            if column in bar[:2] and not stats.moves_with(column, 0.1)[bar.inner].any():
                misplaced.append(column)
            if misplaced:
                raise self._doubt(set(misplaced), "cannot hold what the headings say")
        tethered = _indices(stats.stays_near(column) & self._prices & (roles == "open"))
        if any(stats.is_later(k, stats.logs[:, column]) for k in tethered):
            raise self._doubt([column, *tethered], "seem to have changed places")
        if roles[column] == "adjusted" or not self._prices[column]:
            return QuoteVerdict(column, roles[column] == "adjusted")
        return self._pick_adjusted(column, bar, may_doubt=False)

    @property
    def _is_bracketed_as_headed(self) -> bool:
        """Whether the columns headed high and low do bracket those headed open and close."""
        values, roles = self._stats.values, self._roles
        high, low = (values[:, self._prices & (roles == role)][:, :1] for role in ("high", "low"))
        inner = values[:, np.isin(roles, ("open", "close"))]
        if not (high.size and low.size and inner.size):
            return False
        return bool(np.mean((inner > high) | (inner < low), axis=0).max() <= 0.1)
