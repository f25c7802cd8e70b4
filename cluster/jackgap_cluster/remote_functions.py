"""The remote functions: what the client asks a dask worker to run.

They travel as source text, which the built-in `eval` runs. A scheduler then needs none of our
packages to pass them on, and a worker that lacks one, or has another Python, can still say so.
Compiled bytecode would crash that worker.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def as_text(function: Callable[..., Any]) -> str:
    """Turn a function with no global names into text for ``eval(text, {"given": keywords})``."""
    source = "from __future__ import annotations\n" + inspect.getsource(function)
    return f"exec({source!r}, globals()) or {function.__name__}(**given)"


def read_versions(packages: list[str]) -> dict[str, str | None]:
    """Return the versions of Python and of some packages here. A missing package has None."""
    import importlib
    import importlib.metadata
    import platform

    versions: dict[str, str | None] = {"python": platform.python_version()}
    for name in packages:
        try:
            module = importlib.import_module(name)
            versions[name] = getattr(module, "__version__", "") or importlib.metadata.version(name)
        except (ImportError, SyntaxError):
            versions[name] = None
    return versions


def read_cores() -> tuple[str, list[int]]:
    """Return this machine's name, and the numbers of the cores that this process may use."""
    import os
    import socket

    if hasattr(os, "sched_getaffinity"):
        return socket.gethostname(), sorted(os.sched_getaffinity(0))
    return socket.gethostname(), list(range(os.cpu_count() or 1))


def run_task(needs: str, function: str, arguments: list[Any]) -> tuple[str, Any]:
    """Call a function of `worker`, if this one has the Python and the jackgap that it ``needs``.

    Returns "done" and the result, or else "unfit" or "failed" and the cause.
    """
    import sys

    from distributed import get_worker

    try:
        # A worker that joined late has missed the check before work.
        if not needs.startswith(has := f"Python {sys.version_info[0]}.{sys.version_info[1]} "):
            raise ImportError(f"it has {has}and the client {needs}")
        import jackgap_cluster.worker

        if not needs.endswith(has := f" jackgap {jackgap_cluster.__version__}"):
            raise ImportError(f"it has{has}, and the client {needs}")
        return "done", getattr(jackgap_cluster.worker, function)(*arguments)
    except ImportError as error:
        return "unfit", f"worker {get_worker().address} cannot do the work: {error}"
    except Exception as error:
        # Returned, not raised: the client reports it once, and no worker logs a traceback.
        return "failed", error


def release_job(token: str) -> None:
    """Free this worker's copies of a job, or its actors of a group."""
    import sys

    if worker := sys.modules.get("jackgap_cluster.worker"):
        worker.release(token)
