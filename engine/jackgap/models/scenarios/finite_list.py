"""A finite list of scenarios, with their names and probabilities."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number, Real
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError

#: Probabilities may miss 1 by this much, from rounding.
MAX_ROUNDING = 1e-3
#: What a scenario's own probability may be called.
PROBABILITY_NAMES = ("probability", "prob", "p", "weight")


def _field(scenario: Any, name: str) -> Any:
    """Return a scenario's key, column or attribute of this name, or None."""
    return scenario.get(name) if hasattr(scenario, "keys") else getattr(scenario, name, None)


def _own_name(scenario: Any) -> Any:
    """Return a scenario itself if it is a word or a number, or else its `name`, if it has one."""
    return scenario if isinstance(scenario, str | Number) else _field(scenario, "name")


def _refuse_unused_probabilities(scenarios: Sequence[Any]) -> None:
    """Refuse to weigh scenarios equally if they carry other probabilities of their own."""
    for name in (each for word in PROBABILITY_NAMES for each in (word, word.title())):
        values = [_field(scenario, name) for scenario in scenarios]
        if all(isinstance(value, Real) for value in values):
            numbers = np.array(values, dtype=float)
            if is_distribution(numbers) and np.ptp(numbers) > MAX_ROUNDING:
                raise InputError(
                    f"the scenarios have a {name!r} that sums to 1, but no `probabilities` were "
                    f"given. Give probabilities={name!r}, or else a list of equal ones."
                )


@dataclass(frozen=True)
class ScenarioList:
    """A user's scenarios, which may be any objects. A sample of them is an array of positions."""

    items: list[Any]
    names: list[str]
    #: As they were given, and so perhaps with a sum that is 1 only after rounding.
    probabilities: Floats
    #: The DataFrame whose rows they are, if there is one.
    frame: Any = None

    @classmethod
    def of(cls, scenarios: Iterable[Any], probabilities: Any) -> "ScenarioList":
        """Check what the user gave to `from_scenarios`."""
        if isinstance(scenarios, str | set | frozenset) or not isinstance(scenarios, Iterable):
            raise InputError(
                f"`scenarios` is a {type(scenarios).__name__}. Give a list, or a dictionary from "
                "names to scenarios."
            )
        # A DataFrame has `iterrows`, and a dictionary or a Series has `items`.
        if named := getattr(scenarios, "iterrows", None) or getattr(scenarios, "items", None):
            pairs = list(named())
        else:
            pairs = [(_own_name(scenario), scenario) for scenario in scenarios]
        if not pairs:
            raise InputError("`scenarios` is empty. Give at least one.")
        keys, items = map(list, zip(*pairs, strict=True))
        has_names = all(key is not None for key in keys)
        names = [str(key if has_names else k + 1) for k, key in enumerate(keys)]
        if probabilities is None:
            _refuse_unused_probabilities(items)
        elif isinstance(field := probabilities, str):
            probabilities = [_field(scenario, field) for scenario in items]
            if any(probability is None for probability in probabilities):
                raise InputError(f"`probabilities` is {field!r}, which not every scenario has.")
        frame = scenarios if hasattr(scenarios, "iterrows") else None
        return cls(items, names, _checked_probabilities(probabilities, keys, names), frame)

    def sample(self, rng: np.random.Generator, n: int) -> Any:
        return rng.choice(len(self.items), n, p=self.probabilities / self.probabilities.sum())

    def call(self, build: Callable[[Any], Any], positions: Any) -> Any:
        """Call a builder with the scenario at one position, or with those at several."""
        if np.ndim(positions) and self.frame is not None:
            return build(self.frame.iloc[np.asarray(positions, dtype=int)].copy())
        if np.ndim(positions):
            return build([self.items[int(k)] for k in positions])
        return build(self.items[int(positions)])


def _checked_probabilities(given: Any, keys: Sequence[Any], names: Sequence[str]) -> Floats:
    """Read probabilities in the order of the scenarios, or by their names."""
    if given is None:
        return np.full(len(keys), 1 / len(keys))
    by_name = dict(given.items()) if hasattr(given, "items") else None
    # A Series that only counts its rows is a list.
    is_counted = not isinstance(given, Mapping) and list(by_name or ()) == [*range(len(keys))]
    if by_name is not None and not is_counted:
        for name in (name for key, name in zip(keys, names, strict=True) if key not in by_name):
            raise InputError(
                f"`probabilities` has none for the scenario {name!r}. Give one for each name, or a "
                "list in the order of the scenarios."
            )
        given = [by_name[key] for key in keys]
    try:
        numbers = np.array(list(given), dtype=float)
    except (TypeError, ValueError):
        raise InputError("`probabilities` must be a number for each scenario.") from None
    if numbers.shape != (len(keys),):
        raise InputError(f"there are {len(keys):,} scenarios, and {numbers.size:,} probabilities.")
    for k in np.flatnonzero(~(numbers >= 0))[:1]:
        raise InputError(f"the probability of the scenario {names[k]!r} is {numbers[k]:g}.")
    if not is_distribution(numbers):
        raise InputError(
            f"the probabilities sum to {numbers.sum():.6g}, not to 1. If they are weights, divide "
            "them by their sum."
        )
    return numbers


def is_distribution(probabilities: Floats) -> bool:
    """Whether some numbers are probabilities that sum to 1, but for rounding."""
    return bool(abs(probabilities.sum() - 1) <= MAX_ROUNDING + 1e-12 and probabilities.min() >= 0)
