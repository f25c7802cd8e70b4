"""A model's fingerprint: a hash of its data and code, by which a store recognises it.

It is the same in every process, and wherever the model's files lie. Every store holds one, so what
is hashed, and in which order, must never change.
"""

import hashlib
import inspect
import numbers
import sys
import types
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from jackgap.models.identity import Labelled, Unhashed
from jackgap.models.interface import StochasticProgram
from jackgap.models.user_errors import is_library


def fingerprint_of(model: StochasticProgram) -> str:
    return fingerprint([model.identity(), model.user_source])


def fingerprint(identity: object) -> str:
    """Hash any nest of arrays, containers, functions and objects with SHA-256."""
    digest = hashlib.sha256()
    for part in _parts(identity, {}):
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()


def _parts(item: Any, seen: dict[int, Any]) -> Iterator[bytes]:
    """Yield the bytes of an item, depth first. An object that was ``seen`` before yields none."""
    if isinstance(item, np.generic):
        item = item.item()
    if item is None or isinstance(item, str | bytes | numbers.Number):
        yield repr(item).encode()
    elif isinstance(item, np.ndarray) and item.dtype != object:
        yield repr((item.dtype.str, item.shape)).encode() + item.tobytes()
    elif isinstance(item, tuple) or id(item) not in seen:
        # Holding on to the item keeps its id from passing to another.
        seen[id(item)] = item
        yield b"("
        for child in _children(item):
            yield from _parts(child, seen)
        yield b")"


def _children(item: Any) -> list[Any]:
    """List what a container holds, or what a user's code says and refers to."""
    if isinstance(item, Labelled):
        return [item.label, _mark_of(item.label), item.fields]
    if isinstance(item, Mapping):
        return list(item.items())
    if isinstance(item, set | frozenset):
        return sorted(map(repr, item))
    if isinstance(item, list | tuple | range | np.ndarray):
        return list(item)
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, types.MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, staticmethod | classmethod | property):
        return [item.fget if isinstance(item, property) else item.__func__]
    if isinstance(item, types.FunctionType):
        return _function_parts(item)
    if isinstance(item, types.ModuleType):
        is_users = not is_library(getattr(item, "__file__", None) or "<frozen>")
        return _public(vars(item)) if is_users else [item.__name__]
    if isinstance(item, type):
        return [_public(vars(kind)) for kind in item.__mro__ if _is_users_class(kind)]
    if hasattr(item, "to_numpy"):
        return [item.to_numpy(), [str(label) for label in getattr(item, "columns", ())]]
    if hasattr(item, "tocoo"):
        sparse = item.tocoo()
        return [sparse.shape, sparse.coords, sparse.data]
    if hasattr(item, "rvs"):
        # A SciPy distribution: its parameters, without the global generator that it refers to.
        fields = ("args", "kwds", "mean", "cov", "loc", "shape", "df", "xk", "pk", "dataset")
        parameters = [getattr(item, name, None) for name in fields]
        return [
            getattr(getattr(item, "dist", item), "name", ""),
            *(f for f in parameters if not callable(f)),
        ]
    held = getattr(item, "__dict__", {})
    attributes = {name: value for name, value in held.items() if not isinstance(value, Unhashed)}
    attributes |= {name: getattr(item, name, None) for name in getattr(item, "__slots__", ())}
    is_plain = isinstance(item, types.SimpleNamespace | Namespace)
    if not (is_plain or _is_users_class(type(item)) or type(item).__module__.startswith("jackgap")):
        # A library's object: its data and the function that it wraps, but no caches or counters.
        kept = np.ndarray | float | types.FunctionType
        attributes = {name: value for name, value in attributes.items() if isinstance(value, kept)}
    return [type(item).__name__, type(item), attributes]


@cache
def _mark_of(label: str) -> list[Any]:
    """Return a placeholder for a class, which adds to the hash only where it is first met."""
    return []


def _public(namespace: Mapping[str, Any]) -> list[Any]:
    hidden = ("__", "_abc")
    return [(name, value) for name, value in namespace.items() if not name.startswith(hidden)]


def _is_users_class(kind: type) -> bool:
    # A model file's module is forgotten once it has run, and a notebook's has no file.
    module = sys.modules.get(kind.__module__)
    if module is None or module.__name__ == "__main__":
        return True
    return not is_library(getattr(module, "__file__", None) or "<frozen>")


def _function_parts(function: types.FunctionType) -> list[Any]:
    """List a user's function's source, defaults, closure and the globals that it names."""
    code = function.__code__
    if is_library(code.co_filename):
        return [function.__qualname__]
    codes = [code]
    for inner in codes:
        codes += [constant for constant in inner.co_consts if isinstance(constant, types.CodeType)]
    try:
        text: Any = inspect.getsource(function)
    except OSError:
        text = [(c.co_code, c.co_names, [k for k in c.co_consts if k not in codes]) for c in codes]
    names = sorted({name for inner in codes for name in inner.co_names} & set(function.__globals__))
    cells = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable was never assigned.
            cells.append(cell.cell_contents)
    used = [function.__globals__[name] for name in names if not name.startswith("__")]
    return [text, function.__defaults__, function.__kwdefaults__, cells, used]
