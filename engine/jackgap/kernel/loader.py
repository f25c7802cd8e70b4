"""Load the compiled libraries on first use, or explain why this process has to do without them."""

import ctypes
import threading
from functools import cache
from typing import Any

_loading = threading.Lock()


@cache
def _try_loading(library: str) -> Any:
    """Return the loaded library, or the exception that loading it raised."""
    try:
        from jackgap.kernel.machine_code import load_library

        return load_library(library)
    except Exception as error:
        # numba or llvmlite may be missing, switched off, or unable to serve this processor.
        return error


def why_unavailable(library: str) -> str | None:
    """Return a sentence for the user if the library cannot be built or loaded, and else None."""
    with _loading:
        if not isinstance(error := _try_loading(library), Exception):
            return None
    cause = (str(error).strip() or type(error).__name__).splitlines()[0]
    return f"The compiled solver cannot be used ({cause}), so a general one is, which is slower."


@cache
def entry_point(library: str, name: str, records: int) -> Any:
    """Return a compiled function that takes so many records. It releases the GIL while it runs."""
    with _loading:
        address = _try_loading(library).get_function_address(f"jackgap_{name}")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_char_p] * records)(address)
