"""Options, checked once and handed on as the small typed records that other code takes."""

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

Picked = TypeVar("Picked", bound=Choices)


class Settings:
    """Checked options. An item is the value given, or else the default."""

    def __init__(self, group: type, given: Mapping[str, Any]) -> None:
        known = options_of(group)
        self.given: dict[str, Any] = {}
        for name, value in given.items():
            if name not in known:
                owners = [f"`{key}`" for key, own in COMMANDS.items() if name in options_of(own)]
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
        """The value of an option that takes a list in some commands, but not in this one."""
        values = self[name]
        if values is not None and len(values) > 1:
            command = "study" if name in ("n", "r") else "scale"
            raise InputError(f"{flag_of(name)} takes one number here; a list is for `{command}`.")
        return values and values[0]

    def pick(self, kind: type[Picked]) -> Picked:
        """Each field without a default takes the option of its name, or is a record itself."""
        own: dict[str, Any] = {f.name: f.type for f in fields(kind) if f.default is MISSING}
        chosen = {k: self[k] if k in ALL_OPTIONS else self.pick(inner) for k, inner in own.items()}
        return kind(**chosen, given=self._used)

    @property
    def tuning(self) -> EstimatorSettings:
        is_stratified = SCHEMES[self["sampling"]].is_stratified and "q" not in self.given
        q = STRATIFIED_Q if is_stratified else float(self["q"])
        return EstimatorSettings(self["confidence"], q, self["beta"])

    def storable(self) -> dict[str, Any]:
        """The options that decide values or estimates, as JSON that means the same anywhere."""
        wanted = options_of(ReplicationOptions)
        options = {name: value for name, value in self.given.items() if name in wanted}
        options.pop("policy", None)
        options |= {
            "estimators": chosen_estimators(self.pick(ProcedureChoices)),
            "q": self.tuning.q,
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
