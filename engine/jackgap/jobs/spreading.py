"""Let the solver of one large problem use a runner's workers."""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from jackgap.jobs.runner import Runner, cluster_errors
from jackgap.models.limits import current_limits
from jackgap.models.spreading import spreader
from jackgap_cluster.actors import Actors, Factory

if TYPE_CHECKING:
    from jackgap_cluster.actor_host import ActorHost

#: Workers that must import PyPSA take this many times as long to start.
SLOW_START = 2.5


@contextmanager
def spreading_over(runner: Runner) -> Iterator[None]:
    """Spread the large problems of the block over the runner's workers."""
    hosts: dict[ActorHost, weakref.ref[Actors]] = {}

    def release_unused() -> None:
        for host in [host for host, actors in hosts.items() if actors() is None]:
            del hosts[host]
            host.release()

    def make_actors(factory: Factory, packages: Sequence[str]) -> Actors:
        def find_host(factory: Factory) -> "ActorHost":
            from jackgap_cluster.actor_host import ActorHost

            release_unused()
            host = ActorHost(runner.link(packages), factory, lambda: current_limits().check())
            hosts[host] = reference
            return host

        if (patience := runner.patience) is None:
            return Actors(factory)
        patience *= SLOW_START if "pypsa" in packages else 1
        reference = weakref.ref(actors := Actors(factory, find_host, patience))
        return actors

    token = spreader.set(make_actors)
    try:
        # One BLAS thread, as on the workers: the order of a threaded sum depends on the threads.
        with cluster_errors(), threadpool_limits(1):
            yield
    finally:
        spreader.reset(token)
        for host in hosts:
            host.release()
