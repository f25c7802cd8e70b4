"""Are these columns assets, or the fields of one quote? The numbers decide, and headings help."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from jackgap.errors import InputError, listed
from jackgap.inputs.markets.bars import ROUGH, Bar, bars_in
from jackgap.inputs.markets.headings import role_of
from jackgap.inputs.markets.motion import Motion

#: From so many periods on, a rough bracket needs no other sign; and none among many columns.
TELLING, DECISIVE = 20, 60
#: One security has no more fields than this, and without a high and a low, no more prices.
MOST_FIELDS, MOST_UNBRACKETED = 40, 5


class DoubtError(InputError):
    """The numbers do not settle what the columns are. The caller adds the place and the fix."""


class Finding(NamedTuple):
    #: If the columns are one security's quotes, the one with its price.
    price: int | None = None
    is_adjusted: bool = False
    #: Columns that do not move like prices, where no bracket showed a quote.
    volumes: Sequence[int] = ()
    #: Whether the columns are taken for assets, though they all move as one.
    are_alike: bool = False


def _numbers(mask: np.ndarray) -> list[int]:
    return np.flatnonzero(mask).tolist()


class Fields:
    """``labels`` name the columns in a message."""

    def __init__(self, motion: Motion, headings: Sequence[str], labels: Sequence[str]) -> None:
        self._motion, self._labels = motion, labels
        self._is_few = len(headings) <= MOST_FIELDS
        self._roles = np.array(list(map(role_of, headings)))
        self._prices = motion.is_moving & ~motion.is_erratic & ~motion.is_market_value
        is_called = (self._roles == "volume") & motion.is_moving
        if is_called.any():
            others = self._prices & ~is_called
            is_odd = motion.dwarfs(motion.levels[others].min(initial=np.inf))
            is_odd |= self._kin(_numbers(others)) | motion.may_be_volume | motion.is_erratic
            for k in _numbers(is_called) if others.any() else ():
                is_odd[k] |= motion.drifts(k, int(others.argmax()))
            is_called &= is_odd
        self._volumes = motion.is_volume | motion.is_market_value | is_called
        self._unsure = motion.may_be_volume & ~self._volumes
        self._prices &= ~(self._volumes | self._unsure)

    def _doubt(self, columns: Iterable[int], problem: str) -> DoubtError:
        return DoubtError(f"{listed([self._labels[k] for k in sorted(columns)], 8)} {problem}")

    @cached_property
    def _bars(self) -> list[Bar]:
        return bars_in(self._motion, self._prices)

    @cached_property
    def _changing(self) -> list[int]:
        """The prices whose change another column gives."""
        motion = self._motion
        return [k for k in _numbers(self._prices & self._is_few) if motion.changes(k).any()]

    @cached_property
    def _called_close(self) -> list[int]:
        """A word that heads most of the columns picks out none."""
        found = _numbers(self._prices & (self._roles == "close"))
        return found if 2 * len(found) <= self._motion.is_moving.sum() else []

    def _kin(self, members: Iterable[int]) -> np.ndarray:
        """These columns, and those that are the same prices scaled, adjusted or delayed."""
        motion, found = self._motion, np.zeros(len(self._roles), dtype=bool)
        for k in members:
            found[k] = True
            if self._is_few:
                found |= motion.twins(k) | motion.parallel(k) | motion.lagging(k)
        return found

    def found(self) -> Finding:
        """Where the headings are not those of a quote."""
        if not self._prices.any():
            return Finding()
        # In a few rows of many columns, brackets arise by chance.
        may_tell = self._prices.sum() <= 3 * len(self._motion.values) or self._volumes.any()
        if may_tell and self._bars and (finding := self._by_bracket(self._bars[0])):
            return finding
        motion, prices, volumes = self._motion, _numbers(self._prices), _numbers(self._volumes)
        is_few = self._is_few and len(prices) <= MOST_UNBRACKETED
        is_one = is_few and self._is_one_security(prices)
        if self._unsure.any() and not (is_one and self._called_close):
            raise self._doubt(_numbers(self._unsure), "may hold a volume or a count, and no price")
        if is_one:
            return self._chosen(prices)._replace(volumes=_numbers(self._volumes | self._unsure))
        first, *rest = prices
        is_telling = is_few and len(rest) > 0 and motion.counts[first] >= TELLING
        for k in rest if is_telling else ():
            is_shifted = motion.parallel(first)[k] and not motion.is_multiple(k, first)
            if is_shifted or motion.drifts(k, first):
                raise self._doubt([first, k], "move as one, and may be two figures of one fund")
        are_alike = is_telling and motion.twins(first, 0.1)[rest].all()
        is_called = (self._roles[volumes] == "volume").all()
        others = _numbers(motion.is_moving & ~self._volumes)
        values = np.count_nonzero(motion.is_market_value)
        has_each_its_own = {values, len(volumes) - values} <= {0, len(others)}
        if self._is_few and not (is_called or has_each_its_own):
            raise self._doubt(volumes, "must be volumes or the like, so the rest may be no assets")
        return Finding(volumes=volumes, are_alike=bool(are_alike))

    def _by_bracket(self, bar: Bar) -> Finding | None:
        motion, periods = self._motion, self._motion.counts[bar.high]
        counts = motion.dwarfs(motion.levels[bar.high], 10)
        own = self._kin(bar.members)
        others = [b for b in self._bars[1:] if not own[b.members].any()]
        others = [b for b in others if motion.sizes[b.high] < 3 * motion.sizes[bar.high]]
        bracketed = own | self._kin(k for b in others for k in b.members)
        strangers = self._prices & ~bracketed & ~counts
        has_signs = (self._volumes | self._unsure | counts).any()
        has_signs = has_signs or bool({*self._changing, *self._called_close} & {*_numbers(own)})
        is_rough = bar.roughness > ROUGH
        is_most = strangers.sum() <= (self._prices & bracketed).sum()
        is_sure = (is_rough and periods >= DECISIVE) or (
            is_most and (has_signs or (is_rough and periods >= TELLING))
        )
        problem = "look like the high, the low and other prices of one security"
        if not is_sure:
            is_rebased = (np.ptp(motion.values[:, bar.members], axis=1) == 0).any()
            allowed = len(bar.inner) > 1 and bar.roughness > 1.2 and periods >= 8
            if self._is_likely(bar) and not (strangers.sum() > allowed or others or is_rebased):
                raise self._doubt(bar.members, f"{problem}, but may be assets")
            return None
        if others:
            raise self._doubt(bar.members, f"{problem}, and other columns like those of another")
        # An average or a band stays near the price.
        is_near = (
            np.abs(np.log(motion.levels / motion.levels[bar.high])) < 3 * motion.sizes[bar.high]
        )
        strangers &= ~(is_near & (motion.sizes < 0.7 * motion.sizes[bar.high]))
        if strangers.any() and not self._called_close:
            raise self._doubt(bar.members, f"{problem}, but not every column is")
        return self._chosen(bar.inner, bar)

    def _is_likely(self, bar: Bar) -> bool:
        if len(bar.inner) == 1:
            return bar.is_rigid or (bar.roughness > ROUGH and self._motion.counts[bar.high] >= 12)
        # A close lies above the open as often as below.
        order = np.sign(np.diff(self._motion.values[:, bar.inner[:2]], axis=1)[:, 0])
        often_cross = np.mean(order[1:] * order[:-1] < 0) >= 0.25
        return bool(bar.is_rigid or bar.roughness > 0.6 or often_cross)

    def _is_one_security(self, prices: list[int]) -> bool:
        """Without a bracket: a price with its volume or its change, or an open and a close."""
        motion, first = self._motion, prices[0]
        family, strangers = [first], prices[1:]
        for member in family:
            kin = self._kin([member]) | motion.tethered(member)
            found = [k for k in strangers if kin[k] or self._are_adjusted(k, member)]
            family += found
            strangers = [k for k in strangers if k not in found]
        if strangers:
            return False
        if self._changing or self._called_close:
            return True
        if self._volumes.any():
            return not (motion.is_erratic & ~self._volumes).any()
        # Gross returns, and coins that are pegged, stay together without wandering.
        if len(prices) == 1 or (motion.roughness[first] > 0.9 and motion.counts[first] >= 10):
            return False
        pairs = permutations(prices, 2) if motion.counts[first] >= 10 else ()
        if any(motion.is_later(i, motion.logs[:, j]) for i, j in pairs):
            return True
        ends_alike = np.ptp(motion.values[-1, prices]) == 0
        is_long = motion.counts[first] >= TELLING
        is_tied = motion.tethered(first) & is_long
        if all(is_tied[k] or (ends_alike and self._are_adjusted(k, first)) for k in prices[1:]):
            raise self._doubt(prices, "look like prices of one security, but may be assets")
        return False

    def _are_adjusted(self, one: int, other: int) -> bool:
        motion = self._motion
        is_alike = motion.twins(one, 0.6)[other] or motion.counts[one] < TELLING
        return bool(is_alike) and (motion.adjusts(one, other) or motion.adjusts(other, one))

    def _chosen(self, candidates: list[int], bar: Bar | None = None) -> Finding:
        """The close among some prices of one security, or better its adjusted close."""
        motion, groups = self._motion, self._grouped(candidates)
        # A market value, or an adjusted close, follows the close alone.
        outside = self._prices | motion.is_market_value
        outside[bar.members if bar else candidates] = False
        signs = [
            [group for group in groups if any(map(has_sign, group))]
            for has_sign in (
                lambda k: k in self._called_close or self._roles[k] == "adjusted",
                lambda k: k in self._changing,
                lambda k: motion.lagging(k).any(),
                lambda k: (motion.twins(k, 0.1) & outside).any(),
            )
        ]
        signs.append([own for own in groups if self._is_last(own[0], groups)])
        pointed = {own[0][0] for own in signs if len(own) == 1}
        if len(groups) > 1 and len(pointed) != 1:
            raise self._doubt(candidates, "are prices of one security, and either may be its close")
        close = pointed.pop() if len(groups) > 1 else groups[0][0]
        if bar and all(motion.is_later(k, motion.logs[:, close]) for k in bar[:2]):
            raise self._doubt([close], "looks like the open of a quote that has no close")
        is_called = any(self._roles[k] == "close" for k in candidates)
        return self._adjusted(close, bar, may_doubt=not is_called)

    def _grouped(self, columns: list[int]) -> list[list[int]]:
        """Those of one moment belong together. Each group begins with a price as it was traded."""
        motion = self._motion
        groups: list[list[int]] = []
        for k in columns:
            for group in groups:
                if motion.adjusts(group[0], k, anchored=False):
                    group.insert(0, k)
                    break
                if motion.is_multiple(k, group[0]) or motion.adjusts(k, group[0], anchored=False):
                    group.append(k)
                    break
            else:
                groups.append([k])
        return groups

    def _is_last(self, column: int, groups: list[list[int]]) -> bool:
        others = (self._motion.logs[:, own[0]] for own in groups if own[0] != column)
        return all(self._motion.is_later(column, other) for other in others)

    def _adjusted(self, close: int, bar: Bar | None, *, may_doubt: bool) -> Finding:
        motion = self._motion
        others = [k for k in _numbers(self._prices) if k != close]
        twins = motion.twins(close)
        called = [k for k in others if self._roles[k] == "adjusted" and twins[k]]
        if found := called or [k for k in others if motion.adjusts(k, close)]:
            return Finding(found[0], is_adjusted=True)
        others = [k for k in others if may_doubt and not (bar and k in bar[:2])]
        if found := [k for k in others if motion.adjusts(k, close, anchored=False)]:
            raise self._doubt([close, *found], "may be a close and an adjusted close")
        return Finding(close, self._roles[close] == "adjusted")

    def confirmed(self, column: int) -> Finding:
        """Where the headings are those of a quote, and call this column its price."""
        motion, roles = self._motion, self._roles
        if motion.is_volume[column] or motion.is_market_value[column]:
            raise self._doubt([column], "is headed as a price, but does not move like one")
        bar = self._bars[0] if not self._is_bracketed_as_headed and self._bars else None
        if bar and (len(bar.inner) > 1 or bar.roughness > ROUGH):
            misplaced = [k for k in bar[:2] if roles[k] in ("open", "close", "volume")]
            misplaced += [k for k in bar.inner if roles[k] in ("high", "low", "volume")]
            misplaced += [k for k in bar[:2] if k == column and self._is_no_twin(k, bar)]
            if misplaced:
                raise self._doubt(set(misplaced), "cannot hold what the headings say")
        tethered = _numbers(motion.tethered(column) & self._prices & (roles == "open"))
        if any(motion.is_later(k, motion.logs[:, column]) for k in tethered):
            raise self._doubt([column, *tethered], "seem to have changed places")
        if roles[column] == "adjusted" or not self._prices[column]:
            return Finding(column, roles[column] == "adjusted")
        return self._adjusted(column, bar, may_doubt=False)

    def _is_no_twin(self, column: int, bar: Bar) -> bool:
        return not self._motion.twins(column, 0.1)[bar.inner].any()

    @property
    def _is_bracketed_as_headed(self) -> bool:
        values, roles = self._motion.values, self._roles
        high, low = (values[:, self._prices & (roles == role)][:, :1] for role in ("high", "low"))
        inner = values[:, np.isin(roles, ("open", "close"))]
        if not (high.size and low.size and inner.size):
            return False
        return bool(np.mean((inner > high) | (inner < low), axis=0).max() <= 0.1)
