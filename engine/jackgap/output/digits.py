"""Format numbers to the digits that their errors support, and round bounds outwards."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

#: What is printed for a number that is undefined.
ABSENT = "-"


def _exponent(number: float) -> int:
    return math.floor(math.log10(abs(number)))


def significant(number: float | None, digits: int = 3) -> str:
    """Format a number to so many significant digits, with an exponent only if it is extreme."""
    if number is None or not math.isfinite(number):
        return ABSENT
    if number == 0:
        return "0"
    rounded = float(f"{number:.{digits - 1}e}")
    if -3 < _exponent(rounded) < 9:
        return f"{rounded:,.{max(0, digits - 1 - _exponent(rounded))}f}"
    mantissa, exponent = f"{rounded:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def short(number: float, digits: int = 6) -> str:
    """Format a number to at most so many significant digits, without trailing zeros."""
    return f"{number:.{digits}g}"


def _rounded(number: float | None, digits: int, rounding: str) -> str:
    """Format a number, rounded in one of the `decimal` module's directions."""
    if number is None or not math.isfinite(number):
        return ABSENT
    rounded = Context(prec=digits, rounding=rounding).create_decimal(repr(float(number)))
    return significant(float(rounded), digits)


def rounded_up(number: float | None, digits: int = 2) -> str:
    """Format an upper bound, which must not shrink by being printed."""
    return _rounded(number, digits, ROUND_CEILING)


def rounded_outwards(lower: float, upper: float, more: int = 0) -> tuple[str, str]:
    """Format a lower and an upper bound, each rounded away from the other.

    They get two to four digits, enough to reach the first digit of their distance, and ``more``.
    """
    digits = _exponent(upper) - _exponent(upper - lower) + 1 if upper > lower else 4
    digits = min(max(digits, 2), 4) + more
    return _rounded(lower, digits, ROUND_FLOOR), rounded_up(upper, digits)


def _supported_digits(number: float | None, error: float | None) -> int:
    """Count a number's digits down to the second digit of its standard error."""
    if not (number and error and math.isfinite(number) and math.isfinite(error)):
        return 4
    return min(max(_exponent(number) - _exponent(error) + 2, 1), 10)


def interval_ends(lower: float, upper: float) -> tuple[str, str]:
    """Format the ends of an interval, rounded outwards to the digits that its width supports."""
    error = (upper - lower) / 4 or 1e-9 * abs(upper)
    low = _rounded(lower, _supported_digits(lower, error), ROUND_FLOOR)
    return low, rounded_up(upper, _supported_digits(upper, error))


def with_error(number: float | None, error: float | None) -> str:
    """Format an estimate with its standard error in brackets, as in "0.9825 (0.0029)"."""
    text = significant(number, _supported_digits(number, error))
    if text == ABSENT or significant(error) == ABSENT:
        return text
    # The error takes the number's own notation and last digit.
    mantissa, mark, exponent = text.partition("e")
    decimals = len(mantissa.partition(".")[2])
    shown = f"{(error or 0) / 10 ** int(exponent or 0):,.{decimals}f}"
    if not 0 < float(shown.replace(",", "")) < (10 if mark else math.inf):
        return f"{text} ({significant(error, 2)})"
    return f"{text} ({shown}{mark}{exponent})"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"
