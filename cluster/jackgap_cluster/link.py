"""The connection to a dask cluster: a client whose every call ends within a stated time."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from jackgap_cluster.errors import ClusterError, SettingsError
from jackgap_cluster.remote_functions import as_text, read_cores, read_versions


@dataclass
class Link:
    """A dask client with timeouts, and what is known about its cluster's workers."""

    client: Any
    #: Seconds to wait for an answer, and for a cluster without workers to get one.
    timeout: float
    worker_timeout: float
    #: The threads that an adaptive cluster can grow to. It grows only if it sees enough tasks.
    potential_threads: int = 0
    #: We started it, and it ends with the job.
    ours: bool = False
    #: Called while there are no workers. It raises if it knows that none will come.
    check_prospects: Callable[[], None] = lambda: None
    #: Somebody else's cluster that may grow with its tasks: it says so, or it began empty.
    is_elastic: bool = False
    #: What `check_packages` found on the workers, without repeats.
    worker_versions: list[dict[str, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.client.asynchronous:
            raise SettingsError(
                "client= is an asynchronous dask client, and jackgap would block its event loop. "
                "Pass an ordinary one, or call jackgap through asyncio.to_thread."
            )
        if self.client.scheduler is None or self.client.status != "running":
            raise ClusterError("the dask client is closed. Pass one that is connected.")
        self.address = str(self.client.scheduler.address)
        self.is_elastic = not self.ours and bool(getattr(self.client.cluster, "_adaptive", None))

    def call(self, method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Call a method of the client; raises `TimeoutError` if the cluster is silent."""

        async def on_loop() -> Any:
            # dask's own `callback_timeout` has a race in which it raises UnboundLocalError.
            task = asyncio.ensure_future(method(*args, **kwargs))
            # After an interrupt nobody reads its exception, which asyncio would then print.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
            await asyncio.wait([task], timeout=self.timeout)
            if task.cancel() or task.cancelled():
                raise TimeoutError
            return task.result()

        self.require_scheduler()
        return self.client.sync(on_loop)

    def on_workers(self, function: Callable[..., Any], **given: Any) -> dict[str, Any]:
        """Run a remote function on each worker, and return the results by address.

        A worker that leaves meanwhile is ignored.
        """
        text = as_text(function)
        return dict(self.call(self.client.run, eval, text, {"given": given}, on_error="ignore"))

    def gather(self, futures: list[Any]) -> list[Any]:
        """Return the results of those finished tasks that can still be fetched."""
        if futures:
            # A result behind a broken link is cheaper to compute again than to wait for.
            with suppress(OSError):
                return list(self.call(self.client.gather, futures, errors="skip"))
        return []

    def require_scheduler(self) -> None:
        if self.client.status != "running":
            raise self.lost()

    def lost(self) -> ClusterError:
        return ClusterError(f"lost the dask scheduler at {self.address}.")

    def threads(self) -> dict[str, int]:
        """Return the number of threads of each worker, by its address."""
        try:
            threads = dict(self.call(self.client.nthreads))
        except (OSError, AttributeError) as error:
            # While it reconnects, dask sets the client's scheduler to None.
            raise self.lost() from error
        if not threads:
            self.check_prospects()
        return threads

    def cores(self) -> float:
        """Count the distinct cores that the workers may use. Infinite if none says."""
        with suppress(OSError):
            if reports := self.on_workers(read_cores).values():
                return len({(host, core) for host, cores in reports for core in cores})
        return math.inf

    def no_workers(self) -> ClusterError:
        return ClusterError(
            f"the dask cluster at {self.address} had no workers for {self.worker_timeout:g} "
            "seconds. Start some, or wait longer with "
            f"{'queue_timeout' if self.potential_threads else '--timeout'}."
        )

    def wait_for_workers(self, count: int = 1) -> dict[str, int]:
        """Wait until there are ``count`` workers, and return their `threads`."""
        deadline = time.monotonic() + self.worker_timeout
        dummy_task = None
        while len(threads := self.threads()) < count:
            if not (threads or self.ours or dummy_task):
                # An adaptive cluster starts no worker until it has a task.
                dummy_task, self.is_elastic = self.client.submit(int, pure=False), True
            if time.monotonic() > deadline:
                if not threads:
                    raise self.no_workers()
                raise ClusterError(
                    f"the dask cluster at {self.address} has {len(threads)} workers after "
                    f"{self.worker_timeout:g} seconds, and {count} are needed."
                )
            time.sleep(0.1)
        return threads

    def check_packages(self, packages: Sequence[str]) -> list[str]:
        """Refuse workers that lack a package, or have another version of the first one.

        Returns a warning for each of the other packages whose version differs somewhere.
        """
        here, warnings = read_versions(list(packages)), {}
        self.wait_for_workers()
        try:
            by_worker = self.on_workers(read_versions, packages=list(packages))
        except OSError as error:
            raise ClusterError(
                f"the workers of {self.address} did not report their packages within "
                f"{self.timeout:g} seconds. Check them, or wait longer with --timeout."
            ) from error
        for worker, there in by_worker.items():
            if there["python"].split(".")[:2] != str(here["python"]).split(".")[:2]:
                raise ClusterError(
                    f"worker {worker} has Python {there['python']}, and the client "
                    f"{here['python']}. Code cannot travel between them: use one version on both."
                )
            for name in (name for name in packages if there[name] != here[name]):
                if there[name] is None:
                    raise ClusterError(
                        f"worker {worker} lacks the package {name}. "
                        f"Install {name} {here[name]} in the workers' environment."
                    )
                difference = (
                    f"worker {worker} has {name} {there[name]}, and the client {here[name]}"
                )
                if name == packages[0]:
                    raise ClusterError(f"{difference}. Install the same version on both.")
                warnings[name] = f"{difference}, so the digest may depend on who solved what."
            if there not in self.worker_versions:
                self.worker_versions.append(there)
        return list(warnings.values())
