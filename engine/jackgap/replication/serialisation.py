"""Send a model to a worker so that it computes there what it computes here."""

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
    def reducer_override(self, item: Any) -> Any:
        cvxpy = sys.modules.get("cvxpy")
        if not (cvxpy and isinstance(item, cvxpy.Problem)):
            return super().reducer_override(item)
        # A problem that was solved holds on to its solver, which cannot travel. Its value can.
        unsolved = vars(cvxpy.Problem(cvxpy.Minimize(0)))
        caches = {k: unsolved[k] for k in ("_cache", "_solver_cache", "_solver_stats", "_solution")}
        return copyreg.__newobj__, (type(item),), vars(item) | caches  # type: ignore[attr-defined]


def _neighbours() -> list[ModuleType]:
    """The imported modules that lie beside the running script, or in a notebook's folder."""
    homes, found = {Path(sys.path[0]).resolve(), Path.cwd()}, []
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        if "." not in name and name[:2] != "__" and file.endswith(".py"):
            home = Path(file).parents[file.endswith("__init__.py")]
            is_own = home in homes and not (is_library(file) or name.startswith("jackgap"))
            found += [module] * is_own
    return found


def _packed(item: object) -> bytes:
    """A worker that imported the script's neighbours would miss what the script has set in them."""
    already = cloudpickle.list_registry_pickle_by_value()
    with suppress(Exception), ExitStack() as stack:
        for module in (module for module in _neighbours() if module.__name__ not in already):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return pack(item, _Pickler)
    return pack(item, _Pickler)


def _cvxpy_counter() -> Any:
    """cvxpy tells variables apart by a number from this counter, which each process starts at 1."""
    return getattr(sys.modules.get("cvxpy.lin_ops.lin_utils"), "ID_COUNTER", None)


def _unpacked(content: bytes, next_id: int) -> Any:
    item = pickle.loads(content)
    if counter := _cvxpy_counter():
        from jackgap.models.convex.solving import LOCK

        with LOCK:
            counter.count = max(counter.count, next_id)
    return item


class Serialised:
    """Unpickles as a copy of what it was made from."""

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
        return _unpacked(*self._content)
