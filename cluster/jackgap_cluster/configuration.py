"""The cluster configuration: where work runs, and how to connect to it.

That is a local cluster, a running dask cluster, or batch jobs. With ``workers=0`` the engine's
runner never connects, and does the work in its own process.
"""

import asyncio
import json
import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jackgap_cluster.batch import BatchSystem
from jackgap_cluster.errors import ClusterError, SettingsError
from jackgap_cluster.job_watch import JobWatch
from jackgap_cluster.link import Link
from jackgap_cluster.local import is_in_a_task, local_client, usable_cores

#: A job script often starts the scheduler a moment before the client.
SCHEDULER_FILE_SECONDS = 10.0


@dataclass(frozen=True)
class ClusterConfig:
    """Where the user wants work to run.

    At most one of the first five fields is set. With none, a local cluster uses every core.
    """

    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: Path | None = None
    client: Any = None
    batch: BatchSystem | None = None
    timeout: float = 30.0

    @property
    def is_local(self) -> bool:
        return not (self.scheduler or self.scheduler_file or self.client or self.batch)

    @contextmanager
    def link(self, *, adaptive: bool = True) -> Iterator[Link]:
        """Yield a dask connection. On exit, shut the cluster down only if this call started it."""
        # The logs of a client that the user has made are the user's.
        with _thread_given_back(), nullcontext() if self.client else _dask_logs_silenced():
            if self.client is not None:
                yield Link(self.client, self.timeout, self.timeout)
            elif batch := self.batch:
                with batch.client(adaptive=adaptive) as client:
                    threads = batch.threads if adaptive else 0
                    watch = JobWatch(batch, client.cluster)
                    watch.replace_spent_jobs()
                    patience = batch.queue_timeout
                    yield Link(client, self.timeout, patience, threads, True, watch.check)
            elif self.is_local:
                with local_client(self.workers or usable_cores()) as client:
                    yield Link(client, self.timeout, self.timeout, ours=True)
            else:
                with self._connect() as client:
                    yield Link(client, self.timeout, self.timeout)

    def _connect(self) -> Any:
        """Open a client of a running scheduler, with a clear error if none answers."""
        from distributed import Client

        address = self.scheduler or self._address_in_file()
        try:
            # A Client that fails to start complains at exit, so knock first. The knock has a
            # thread of its own because a notebook's thread already runs an event loop.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, _ping(address, self.timeout)).result()
            return Client(address, timeout=self.timeout, set_as_default=False)
        except OSError as error:
            raise ClusterError(
                f"no dask scheduler answered at {address} within {self.timeout:g} seconds "
                f"({error.__cause__ or error}). Check the address and any TLS settings, or wait "
                "longer with --timeout."
            ) from error
        except (ValueError, TypeError, RuntimeError) as error:
            raise SettingsError(
                f"cannot connect to {address}: {error}. An address looks like tcp://host:8786; "
                "tls:// needs the certificates in dask's distributed.comm.tls settings."
            ) from error

    def _address_in_file(self) -> str:
        """Read the scheduler's address from its file, waiting a little for the file to appear."""
        # dask itself would wait for ever.
        assert self.scheduler_file is not None
        patience = min(self.timeout, SCHEDULER_FILE_SECONDS)
        deadline = time.monotonic() + patience
        while True:
            try:
                return str(json.loads(self.scheduler_file.read_text())["address"])
            except OSError as error:
                problem = f"cannot be read ({error.strerror})"
            except (ValueError, KeyError, TypeError):
                problem = "holds no scheduler's address"
            if time.monotonic() > deadline:
                raise SettingsError(
                    f"the scheduler file {self.scheduler_file} {problem} after {patience:g} "
                    "seconds. Give the path that `dask scheduler --scheduler-file` writes."
                )
            time.sleep(0.1)


@contextmanager
def _thread_given_back() -> Iterator[None]:
    """Inside a dask task, free the worker's thread for the block.

    A task that waits for tasks would otherwise block what may be the only thread.
    """
    if not is_in_a_task():
        yield
        return
    from distributed import get_worker, rejoin, secede
    from distributed.threadpoolexecutor import thread_state

    # A task that has already left the pool, as under `worker_client`, takes care of its return.
    pool = getattr(thread_state, "executor", get_worker().executor)
    has_thread = threading.current_thread() in getattr(pool, "_threads", ())
    if has_thread:
        secede()
    try:
        yield
    finally:
        if has_thread:
            rejoin()


async def _ping(address: str, timeout: float) -> None:
    """Open and close one connection, to learn whether a scheduler answers."""
    from distributed import Security
    from distributed.comm import connect

    comm = await connect(address, timeout, **Security().get_connection_args("client"))
    await comm.close()


@contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """Silence the tracebacks that dask logs for a lost connection, which we report in a sentence.

    A cluster's own ``silence_logs`` ends while it is closing, before its last connections do.
    """
    import distributed

    names = (distributed.__name__, "distributed.client", "tornado", "asyncio")
    levels = {logging.getLogger(name): logging.getLogger(name).level for name in names}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
