"""Start a dask cluster of single-threaded processes on this machine, on loopback alone."""

import logging
import multiprocessing.resource_tracker
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.machinery import ModuleSpec
from typing import Any

from jackgap_cluster.abrupt import on_abrupt_exit
from jackgap_cluster.errors import SettingsError

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
#: dask's profiler samples every worker a hundred times a second, for a dashboard that is off.
DASK_SETTINGS: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


def usable_cores() -> int:
    """Count the cores that affinity and control groups leave to this process."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def is_in_a_task() -> bool:
    worker = sys.modules.get("distributed.worker")
    return bool(worker and getattr(worker.thread_state, "key", None))


def why_no_local_cluster() -> str | None:
    """Name the place we are in, if it is one where processes cannot be started."""
    if is_in_a_task():
        return "inside a dask task"
    return "in a daemon process" if multiprocessing.current_process().daemon else None


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Set variables for the workers to inherit; afterwards undo them, and dask's own."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Stop new workers from running the user's script, which may have no ``__main__`` guard.

    They do not need it: what it defines travels by value.
    """
    main = sys.modules["__main__"]
    saved = getattr(main, "__spec__", None)
    # multiprocessing goes by this name before the file's, and never runs a module of this name.
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = saved


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hide Ctrl-C from processes started in the block. The client ends them in order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting the tracker unblocks the signal, so it has to be running already.
    multiprocessing.resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def start_importing(modules: Sequence[str]) -> None:
    """Begin to import what workers need, on another core, while this process does the same.

    Workers are then forks of that one process. This takes over the interpreter's fork server, so
    it is for a program's own main function, and not for a library.
    """
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    usual = ["jackgap_cluster.fork_server", "distributed", "jackgap_cluster.worker"]
    forkserver.set_forkserver_preload([*usual, *modules])
    with _environment(ONE_THREAD), _interrupts_held():
        forkserver.ensure_running()
    DASK_SETTINGS["distributed.worker.multiprocessing-method"] = "forkserver"


@contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """Start ``workers`` processes for the block, and give a client of them."""
    if where := why_no_local_cluster():
        raise SettingsError(
            f"local workers cannot be started {where}. Use workers=0, client= or scheduler=."
        )
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_SETTINGS))
        stack.enter_context(_environment(ONE_THREAD))
        stack.enter_context(_main_script_hidden())
        with _interrupts_held():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                # dask serves HTTP even without a dashboard, by default on every interface.
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                # dask pauses a worker at a share of its limit, and the job would wait for ever.
                memory_limit=0,
            )
            stack.enter_context(on_abrupt_exit(partial(_kill_workers, cluster)))
            stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False, direct_to_workers=True))
        try:
            yield client
        except BaseException:
            _kill_workers(cluster)
            raise


def _kill_workers(cluster: Any) -> None:
    """Kill the workers at once. dask would wait for seconds on one that is inside a solver."""
    for nanny in list(cluster.workers.values()):
        nanny.close_gracefully()
        if pid := nanny.pid:
            with suppress(OSError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
