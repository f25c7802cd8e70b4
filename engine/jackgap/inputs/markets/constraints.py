"""Parse a linear constraint on weights, such as --limit "Small caps + 2*Gold <= 40%".

The text is parsed by recursive descent, and never evaluated. A name may hold spaces, signs and
digits, so the names that exist decide where a term ends.
"""

import re
from collections.abc import Mapping

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, suggestion
from jackgap.inputs.names import NameIndex, tidy
from jackgap.models.portfolio.constraints import WeightConstraint
from jackgap.models.portfolio.weights import CASH

NUMBER = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?) ?(%?) ?")
#: A plus or minus sign.
SIGN = re.compile(r"([-+]) ?")
#: A comparison operator.
COMPARISON = re.compile(r"(<=|>=|==|=<|=>|[<>=]) ?")
TERM_END = re.compile(r" ?(?:$|(?=[-+*<>=]))")
SYMBOLS = str.maketrans({"\u2264": "<=", "\u2265": ">=", "\u2212": "-"})
#: Alone after a comparison, a number up to this is a bound, even if an asset has it for a name.
LARGEST_BOUND = 10
#: The smallest ratio of two coefficients that a solver can tell from 0.
SMALLEST_SHARE = 1e-8
EXAMPLE = 'Write it like "A + 2*B <= 0.4".'


def parse_constraint(
    text: str, assets: NameIndex, groups: Mapping[str, set[int]]
) -> WeightConstraint:
    """Parse one constraint, in which a group stands for the sum of its assets' weights."""
    return _ConstraintParser(text, assets, groups).parse()


class _ConstraintParser:
    """A parser of one constraint. Each side is a vector of coefficients, with its constant last."""

    def __init__(self, text: str, assets: NameIndex, groups: Mapping[str, set[int]]) -> None:
        self._label, self._assets = f'--limit "{tidy(text)}"', assets
        self._text, self._at = tidy(text).translate(SYMBOLS), 0
        self._groups, self._members = NameIndex(list(groups), "group"), list(groups.values())

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._label}: {problem}")

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Consume the pattern at the current position, if it is there."""
        if match := pattern.match(self._text, self._at):
            self._at = match.end()
        return match

    def parse(self) -> WeightConstraint:
        """Parse a comparison or a range, and scale its largest coefficient to 1."""
        sides, signs = [self._side(is_bound=False)], []
        while match := self._take(COMPARISON):
            signs.append("<" if "<" in match[1] else ">" if ">" in match[1] else "=")
            sides.append(self._side(is_bound=True))
        if self._at < len(self._text):
            raise self._error(f"cannot read {self._text[self._at :]!r}. {EXAMPLE}")
        if signs in (["<", "<"], [">", ">"]) and not (sides[0][:-1].any() or sides[2][:-1].any()):
            vector, ends = sides[1][:-1], [side[-1] - sides[1][-1] for side in sides[::2]]
            least, most = ends if signs[0] == "<" else ends[::-1]
        elif len(signs) == 1:
            turn = 1 if sides[0][:-1].any() else -1
            *coefficients, constant = turn * (sides[0] - sides[1])
            vector, sign = np.array(coefficients), {"<": turn, ">": -turn, "=": 0}[signs[0]]
            least, most = (-np.inf if sign > 0 else -constant), (np.inf if sign < 0 else -constant)
        else:
            raise self._error(
                f"it needs one of <=, >= and =, or a range between numbers. {EXAMPLE}"
            )
        if not vector.any():
            raise self._error("it constrains no asset of this portfolio.")
        if least > most:
            raise self._error("its range is empty.")
        unit = float(np.abs(vector).max())
        if np.abs(vector[vector != 0]).min() < SMALLEST_SHARE * unit:
            raise self._error("its coefficients differ by more than a solver can tell apart.")
        ends = [float(end) / unit + 0.0 for end in (least, most)]
        return WeightConstraint(self._label, vector / unit + 0.0, ends[0], ends[1], unit=unit)

    def _side(self, *, is_bound: bool) -> Floats:
        """Parse a sum of terms."""
        side = np.zeros(len(self._assets.names) + 1)
        if self._is_bare_number(is_bound=is_bound):
            side[-1] = self._number() or 0.0
            return side
        sign = None if self._name_ends() else self._take(SIGN)
        while True:
            side += (-1 if sign and sign[1] == "-" else 1) * self._term()
            if not (sign := self._take(SIGN)):
                return side

    def _is_bare_number(self, *, is_bound: bool) -> bool:
        """Whether what follows is a numeric bound, even if an asset has that number for a name."""
        match, comparisons = NUMBER.match(self._text, self._at), COMPARISON.findall(self._text)
        if not match or float(match[1]) > LARGEST_BOUND:
            return False
        begins_range = (
            not self._at and len(comparisons) > 1 and COMPARISON.match(self._text, match.end())
        )
        return bool(begins_range or (is_bound and match.end() == len(self._text)))

    def _number(self) -> float | None:
        match = self._take(NUMBER)
        return float(match[1]) / (100 if match[2] else 1) if match else None

    def _term(self) -> Floats:
        """Parse a name or a number, with any numbers that multiply it."""
        factor, named, began = 1.0, None, self._at
        while True:
            times = re.compile(NUMBER.pattern + r"\* ?").match(self._text, self._at)
            is_factor = times and (self._name_ends(times.end()) or not self._name_ends())
            if named is None and not is_factor and (vector := self._name()) is not None:
                named = vector
            elif (number := self._number()) is not None:
                factor *= number
                if named is None and self._name_ends():
                    continue
            elif named is None:
                raise self._term_error(began)
            else:
                raise self._error(f"only a number can multiply a name. {EXAMPLE}")
            if not self._take(re.compile(r"\* ?")):
                break
        word = self._text[began : self._at].strip()
        # Among names that are numbers, a whole number in a sum is a slip of the pen.
        is_in_sum = SIGN.match(self._text, self._at) or self._text[:began].rstrip()[-1:] == "+"
        is_slip = is_in_sum and word.isdecimal() and any(map(str.isdecimal, self._assets.names))
        if not TERM_END.match(self._text, self._at) or (named is None and is_slip):
            raise self._term_error(began)
        return factor * (np.eye(len(self._assets.names) + 1)[-1] if named is None else named)

    def _term_error(self, at: int) -> InputError:
        """Make the error for a term that cannot be read, with a suggestion."""
        word = re.split(r"[+<>=]| - ", self._text[at:])[0].rpartition("*")[2].strip()
        if not word:
            return self._error(f"a term is missing. {EXAMPLE}")
        if (re.fullmatch(r"[\d ,.%]+", word) and "," in word) or re.search(r"[()/^]", word):
            return self._error(f"cannot read {word!r}. {EXAMPLE}")
        known = [*self._assets.names, *self._groups.names]
        hint = "" if self._members else " Groups come from --groups."
        hint = " Cash comes from --cash." if word.lower() == CASH else hint
        return self._error(f"no asset or group {word!r}. {suggestion(word, known)}{hint}")

    def _indicator(self, name: str) -> Floats | None:
        """Return the indicator vector of an asset or a group, or None for an unknown name."""
        asset, group = self._assets.find(name), self._groups.find(name)
        members = {asset or 0} if group is None else self._members[group]
        if asset is not None and members != {asset}:
            raise self._error(f"{name!r} is both an asset and a group. Rename the group.")
        if asset is None and group is None:
            return None
        return np.isin(np.arange(len(self._assets.names) + 1), list(members)).astype(float)

    def _name_ends(self, at: int | None = None) -> list[int]:
        """List where a known name that begins here may end, the farthest first."""
        text, at = self._text, self._at if at is None else at
        ends = (k for k in range(min(len(text), at + 200), at, -1) if TERM_END.match(text, k))
        known = (self._assets, self._groups)
        return [
            k
            for k in ends
            if text[k - 1] != " " and any(index.find(text[at:k]) is not None for index in known)
        ]

    def _name(self) -> Floats | None:
        """Parse a quoted name, or the longest known one, into its indicator vector."""
        if quoted := self._take(re.compile(r"""(["'])(.+?)\1 ?(?=$|[-+*<>=])""")):
            if (vector := self._indicator(quoted[2])) is None:
                self._assets.index(quoted[2], self._label)
            return vector
        if not (ends := self._name_ends()):
            return None
        name = self._text[self._at : ends[0]]
        for end in ends[1:]:
            sign = re.compile(r" ?[-+] ?").match(self._text, end)
            if sign and ends[0] in self._name_ends(sign.end()):
                raise self._error(
                    f"{name!r} could be one asset or two. Put each name in quotes, as '{name}'."
                )
        self._at = ends[0]
        self._take(re.compile(" "))
        return self._indicator(name)
