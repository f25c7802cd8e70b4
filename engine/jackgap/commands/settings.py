"""Check the options of a call once, and hand them on in the typed records that other code takes."""

import json
import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jackgap.commands.options import ALL_OPTIONS, COMMANDS, ReplicationOptions, options_of
from jackgap.errors import Choices, InputError, flag_of, suggestion
from jackgap.inputs.catalog import absolute_source
from jackgap.procedures.family import ProcedureChoices
from jackgap.procedures.jackknife import STRATIFIED_Q
from jackgap.procedures.registry import chosen_estimators
from jackgap.reducer.estimates import EstimatorSettings
from jackgap.replication.schemes import SCHEMES

Record = TypeVar("Record", bound=Choices)
#: The order of the bias that the jackknife removes, unless the samples are stratified.
DEFAULT_Q = 1


class Settings:
    """The checked options of one call. ``settings[name]`` is the given value, or the default."""

    def __init__(self, group: type, given: Mapping[str, Any]) -> None:
        """Parse the given options, and refuse any that the `TypedDict` ``group`` lacks."""
        known = options_of(group)
        #: The options that were given, in their working types. None counts as not given.
        self.given: dict[str, Any] = {}
        for name, value in given.items():
            if name not in known:
                owners = [f"`{key}`" for key in COMMANDS if name in options_of(COMMANDS[key])]
                hint = f"It is for {', '.join(owners)}." if owners else suggestion(name, known)
                raise InputError(f"there is no option {name!r} here. {hint}")
            if value is None:
                continue
            try:
                self.given[name] = known[name].parse(value)
            except ValueError as error:
                raise InputError(f"{flag_of(name)} cannot be {value}. {error}") from None
        self._used = frozenset(name for name, value in self.given.items() if value is not False)
        self.refuse = Choices(given=self._used).refuse

    def __getitem__(self, name: str) -> Any:
        return self.given.get(name, ALL_OPTIONS[name].default)

    def single(self, name: str) -> Any:
        """Return the one value of an option that takes a list only in other commands."""
        values = self[name]
        if values is not None and len(values) > 1:
            command = "study" if name in ("n", "r") else "scale"
            raise InputError(f"{flag_of(name)} takes one number here; a list is for `{command}`.")
        return values and values[0]

    def pick(self, kind: type[Record]) -> Record:
        """Fill a record from the options.

        Each field without a default takes the option of its name, or is itself a record to fill.
        """
        types: dict[str, Any] = {f.name: f.type for f in fields(kind) if f.default is MISSING}
        chosen = {k: self[k] if k in ALL_OPTIONS else self.pick(types[k]) for k in types}
        return kind(**chosen, given=self._used)

    @property
    def estimator_settings(self) -> EstimatorSettings:
        """The confidence level, q and beta. The default of q depends on the sampling scheme."""
        default = STRATIFIED_Q if SCHEMES[self["sampling"]].is_stratified else float(DEFAULT_Q)
        return EstimatorSettings(self["confidence"], self["q"] or default, self["beta"])

    def storable(self) -> dict[str, Any]:
        """Return the options that decide values or estimates, as JSON with absolute paths."""
        wanted = options_of(ReplicationOptions)
        options = {name: value for name, value in self.given.items() if name in wanted}
        options.pop("policy", None)
        options |= {
            "estimators": chosen_estimators(self.pick(ProcedureChoices)),
            "q": self.estimator_settings.q,
        }
        for name, value in options.items():
            if ALL_OPTIONS[name].may_be_path and isinstance(value, str | Path):
                options[name] = absolute_source(value)
            elif isinstance(value, float) and math.isinf(value):
                options[name] = str(value)
            elif isinstance(value, Mapping) or hasattr(value, "items"):
                options[name] = {str(key): entry for key, entry in value.items()}
        text = json.dumps(options, default=lambda value: np.asarray(value).tolist())
        return dict(json.loads(text, parse_constant=str))
