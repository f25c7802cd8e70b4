"""Send a model to a worker so that it computes there what it computes here."""

import copyreg
import pickle
import sys
from typing import Any

from jackgap.errors import InputError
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


class Parcel:
    """Unpickles as a copy of what it was made from."""

    def __init__(self, item: object) -> None:
        try:
            self._content = pack(item, _Pickler), getattr(_cvxpy_counter(), "count", 0)
        except Exception as error:
            raise UnsendableError(
                f"the model cannot be sent to workers ({error}). Keep arrays in it, and open "
                "files, connections and solvers inside its methods, or use --workers 0."
            ) from error

    def __reduce__(self) -> Any:
        return _unpacked, self._content

    def opened(self) -> Any:
        return _unpacked(*self._content)
