"""The parsers of the options' values, which may come as text, from a config file or from Python.

Each is named for what it accepts. It returns the value in its working type, or raises `ValueError`
with a sentence on what the value should be.
"""

import json
import math
import numbers
import os
import shlex
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeAlias

from jackgap.errors import suggestion

Parser: TypeAlias = Callable[[Any], Any]


def _as_number(value: Any) -> float:
    """Convert a number or its text to a float, and anything else to NaN."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan


def whole(minimum: int, maximum: int) -> Parser:
    """Return a parser of whole numbers within a range."""

    def parse(value: Any) -> int:
        number = _as_number(value)
        if not number.is_integer() or number < minimum:
            raise ValueError(f"Use a whole number of at least {minimum}.")
        # A float would round a long seed.
        exact = isinstance(value, numbers.Integral) or str(value).strip().isdecimal()
        if (count := int(value if exact else number)) > maximum:
            raise ValueError(f"The maximum is {maximum:,}.")
        return count

    return parse


def number(accept: Callable[[float], bool], wanted: str) -> Parser:
    """Return a parser of the numbers that ``accept`` passes. ``wanted`` describes them."""

    def parse(value: Any) -> float:
        if not accept(parsed := _as_number(value)):
            raise ValueError(f"Use {wanted}.")
        return parsed

    return parse


positive = number(lambda x: 0 < x < 1e100, "a number above 0")
not_negative = number(lambda x: 0 <= x < math.inf, "a number of at least 0")


def probability(value: Any) -> float:
    """Parse a number strictly between 0 and 1. For a percentage, suggest the fraction."""
    parsed = _as_number(value.rstrip("% ") if isinstance(value, str) else value)
    if 1 < parsed < 100:
        raise ValueError(f"Give it as a fraction between 0 and 1: {parsed / 100:g}.")
    if not 0 < _as_number(value) < 1:
        raise ValueError("Use a number strictly between 0 and 1, such as 0.95.")
    return parsed


def _with_unit(value: Any, units: Iterable[str]) -> tuple[float, str]:
    """Split a value such as "10bp" into its number and its unit, which may be empty."""
    text = value.strip().lower() if isinstance(value, str) else ""
    unit = next((unit for unit in units if text.endswith(unit)), "")
    return _as_number(text.removesuffix(unit) if unit else value), unit


#: The seconds in each unit of time.
SECONDS = {"min": 60, "s": 1, "m": 60, "h": 3600}


def duration(value: Any) -> float:
    """Parse a length of time, and return it in seconds."""
    amount, unit = _with_unit(
        value.total_seconds() if isinstance(value, timedelta) else value, SECONDS
    )
    if not 0 < amount < 1e9:
        raise ValueError("Use a number of seconds above 0, or a time such as 90s, 10m or 2h.")
    return amount * SECONDS.get(unit, 1)


def gap_size(value: Any) -> tuple[float, str]:
    """Parse a tolerance on the gap into its amount and its unit: "", "%" or "bp"."""
    amount, unit = _with_unit(value, ("%", "bp", "bps"))
    if not 0 < amount < 1e100:
        raise ValueError("Use a number above 0, or one such as 0.1% or 10bp.")
    return amount, unit.removesuffix("s")


def fraction(accept: Callable[[float], bool], wanted: str) -> Parser:
    """Return a parser like `number`'s that also takes percent and basis points."""

    def parse(value: Any) -> float:
        amount, unit = _with_unit(value, ("%", "bp", "bps"))
        return float(number(accept, wanted)(amount / {"": 1, "%": 100}.get(unit, 10_000)))

    return parse


def word(value: Any) -> str:
    """Parse a name in which case does not matter."""
    return str(value).strip().lower()


def estimator_name(value: Any) -> str:
    """Parse an estimator's name. A result's ``lead`` may be given back as it is."""
    from jackgap.results import WITH_TAIL

    return word(value).removesuffix(WITH_TAIL)


def command_line(value: Any) -> str:
    """Parse command-line arguments, given as text or a list, into one quoted string."""
    words = list(map(str, value)) if isinstance(value, list | tuple) else shlex.split(str(value))
    return shlex.join(words)


def texts(value: Any) -> tuple[str, ...]:
    """Parse a string or a list of strings, and drop any repeats."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not all(isinstance(text, str) for text in items):
        raise ValueError("Give text, or a list of texts.")
    return tuple(dict.fromkeys(items))


def file_or_json(value: Any) -> str:
    """Parse a path, or turn a mapping or a table into JSON text.

    Text is what a store and a command line can hold.
    """
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if hasattr(value, "itertuples"):
        value = list(value.fillna("").itertuples(index=value.index.dtype.kind != "i", name=None))
    elif hasattr(value, "items"):
        value = {str(key): entry for key, entry in value.items()}
    return json.dumps(
        value, default=lambda item: list(item) if isinstance(item, Iterable) else str(item)
    )


def choice(*choices: str) -> Parser:
    """Return a parser of one of these names, in any case."""

    def parse(value: Any) -> str:
        if (name := word(value)) not in choices:
            raise ValueError(suggestion(name, choices))
        return name

    return parse


def several(parse_one: Parser, *, repeats: bool = False) -> Parser:
    """Return a parser of one value, a sequence, or text with commas, which gives a tuple.

    Repeated values are dropped, unless ``repeats`` is set.
    """

    def parse(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = [part.strip() for part in value.split(",") if part.strip()]
        values = tuple(map(parse_one, value if isinstance(value, Iterable) else [value]))
        if not values:
            raise ValueError("Give at least one value.")
        return values if repeats else tuple(dict.fromkeys(values))

    return parse


def flag(value: Any) -> bool:
    """Parse an option that is true or false."""
    if not isinstance(value, bool):
        raise ValueError("Use true or false.")
    return value


def path(value: Any) -> Path:
    """Parse a path, and expand any ~."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("Give a path.")
    return Path(value).expanduser()


def table(value: Any) -> dict[str, Any]:
    """Parse a mapping, such as a table of the config file."""
    if not isinstance(value, Mapping):
        raise ValueError("Give a table of keys and values, or for a dask cluster, client=.")
    return dict(value)


def named_values(value: Any) -> Any:
    """Accept a file, text or object that gives numbers by name, to be read once names are known."""
    from jackgap.inputs.networks.capacities import design_of
    from jackgap.inputs.networks.files import is_network
    from jackgap.results import Solution

    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if is_network(value):
        return design_of(value)
    # A result of `solve` stands for its solution.
    return value.solution if isinstance(value, Solution) else value


def function(value: Any) -> Any:
    """Accept a user's decision rule."""
    if not callable(value):
        raise ValueError("From Python, give a function of the stage, observations and decisions.")
    return value


def anything(value: Any) -> Any:
    """Accept any value, which is checked where it is used."""
    return value
