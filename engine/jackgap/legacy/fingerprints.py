"""Recognise a model by the fingerprint that an earlier release gave it."""

import copy
import pickle
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from jackgap.models.fingerprint import fingerprint
from jackgap.models.interface import StochasticProgram
from jackgap_cluster.work import Pickler, pack


def former_fingerprints(model: StochasticProgram, stored_names: Sequence[str]) -> Iterator[str]:
    """Yield what releases 1.1 and 1.0 would have hashed for this model, where that differs."""
    if model.wrapped is not None:
        yield _with_engine_attributes(model)
        yield _with_copied_methods(model)
    elif model.holds_assets and isinstance(identity := model.identity(), list):
        # They may have misread an asset's name, and read its numbers rightly.
        names = list(stored_names[: len(identity[0])])
        yield fingerprint([[names, *identity[1:]], model.user_source])


def _with_engine_attributes(program: StochasticProgram) -> str:
    """Both releases kept some of the engine's data on the user's object, and hashed it there."""
    model = copy.copy(program.wrapped)
    if not program.packing:
        vars(model)["evidence"] = program.user_source
    if program.optional_names:
        vars(model)["optional_names"] = program.optional_names
    return fingerprint([model.identity(), program.user_source])


def _with_copied_methods(program: StochasticProgram) -> str:
    """Release 1.0 had replaced the methods of a user's classes by copies when it took the hash.

    An object that both they and the instance refer to was then two objects, and counted twice.
    """
    originals: dict[type, dict[str, Any]] = {}

    class Overwriting(Pickler):
        def class_by_value(self, kind: type, recipe: Any) -> Any:
            originals[kind] = dict(vars(kind))
            return recipe

    try:
        with suppress(pickle.PicklingError, TypeError):
            pickle.loads(pack(program.wrapped, Overwriting))
        return _with_engine_attributes(program)
    finally:
        for kind, attributes in originals.items():
            for name, original in attributes.items():
                if vars(kind)[name] is not original:
                    setattr(kind, name, original)
