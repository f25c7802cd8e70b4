"""The compiled functions, or the reason why this process has to do without them."""

import ctypes
import threading
from functools import cache
from typing import Any

_loading = threading.Lock()


@cache
def _attempt(unit: str) -> Any:
    try:
        from jackgap.kernel.machine_code import loaded

        return loaded(unit)
    except Exception as error:
        # numba or llvmlite may be missing, switched off, or unable to serve this processor.
        return error


def obstacle(unit: str) -> str | None:
    """A sentence for the user, if the unit cannot be built or loaded."""
    with _loading:
        if not isinstance(error := _attempt(unit), Exception):
            return None
    cause = (str(error).strip() or type(error).__name__).splitlines()[0]
    return f"The compiled solver cannot be used ({cause}), so a general one is, which is slower."


@cache
def entry_point(unit: str, name: str, records: int) -> Any:
    """A compiled function of that many records. It releases the GIL while it runs."""
    with _loading:
        address = _attempt(unit).get_function_address(f"jackgap_{name}")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_char_p] * records)(address)
