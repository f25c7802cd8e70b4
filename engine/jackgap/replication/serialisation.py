"""Serialise a model so that it computes on a worker what it computes here.

cloudpickle alone is not enough: a user's own modules must travel by value, a solved cvxpy problem
holds on to its solver, and cvxpy numbers its variables afresh in each process.
"""

import copyreg
import pickle
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from jackgap.errors import InputError
from jackgap.models.user_errors import is_library
from jackgap_cluster.work import Pickler, pack


class UnsendableError(InputError):
    """The model cannot be pickled. It can still run in this process."""


class _Pickler(Pickler):
    """A pickler that leaves out the solver of a solved cvxpy problem."""

    def reducer_override(self, item: Any) -> Any:
        cvxpy = sys.modules.get("cvxpy")
        if not (cvxpy and isinstance(item, cvxpy.Problem)):
            return super().reducer_override(item)
        # A problem that was solved holds on to its solver, which cannot travel. Its value can.
        unsolved = vars(cvxpy.Problem(cvxpy.Minimize(0)))
        caches = {k: unsolved[k] for k in ("_cache", "_solver_cache", "_solver_stats", "_solution")}
        return copyreg.__newobj__, (type(item),), vars(item) | caches  # type: ignore[attr-defined]


def _users_modules() -> list[ModuleType]:
    """List the imported modules that lie beside the running script, or in a notebook's folder."""
    homes, modules = {Path(sys.path[0]).resolve(), Path.cwd()}, []
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        if "." not in name and name[:2] != "__" and file.endswith(".py"):
            home = Path(file).parents[file.endswith("__init__.py")]
            is_users = home in homes and not (is_library(file) or name.startswith("jackgap"))
            modules += [module] * is_users
    return modules


def _packed(item: object) -> bytes:
    """Pickle an item, with the user's own modules by value if they can be.

    A worker that imported them would miss what the script has set in them.
    """
    already = cloudpickle.list_registry_pickle_by_value()
    with suppress(Exception), ExitStack() as stack:
        for module in (module for module in _users_modules() if module.__name__ not in already):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return pack(item, _Pickler)
    return pack(item, _Pickler)


def _cvxpy_counter() -> Any:
    """Return the counter from which cvxpy numbers its variables. Each process starts it at 1."""
    return getattr(sys.modules.get("cvxpy.lin_ops.lin_utils"), "ID_COUNTER", None)


def _unpacked(content: bytes, next_id: int) -> Any:
    """Unpickle an item, and move cvxpy's counter past the numbers of its variables."""
    item = pickle.loads(content)
    if counter := _cvxpy_counter():
        from jackgap.models.convex.solving import LOCK

        with LOCK:
            counter.count = max(counter.count, next_id)
    return item


class Serialised:
    """A model or a job as bytes, which unpickles as a copy of the original."""

    def __init__(self, item: object) -> None:
        try:
            self._content = _packed(item), getattr(_cvxpy_counter(), "count", 0)
        except Exception as error:
            raise UnsendableError(
                f"the model cannot be sent to workers ({error}). Keep arrays in it, and open "
                "files, connections and solvers inside its methods, or use --workers 0."
            ) from error

    def __reduce__(self) -> Any:
        return _unpacked, self._content

    def opened(self) -> Any:
        """Return the copy that a worker would get."""
        return _unpacked(*self._content)
