"""A study on 256 real dask workers, whose replications sleep for a second. About four minutes.

The scheduler is a process of its own, and so is each group of 32 workers. The client's call is
timed whole: the check of the workers, the first small tasks and the last ones are all in it.
"""

import asyncio
import logging
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

import jackgap
from harness import machine, size, verdict

PROCESSES, WORKERS_EACH = size((8, 32), (2, 2))
WORKERS, SECONDS, SLEEP, N = PROCESSES * WORKERS_EACH, size(60, 8), size(1.0, 0.05), 20
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


class Sleeper(jackgap.Model):
    names, maximise = ("x",), False

    def sample(self, rng, n):
        time.sleep(SLEEP if n == N else 0)
        return rng.normal(size=n)

    def solve(self, sample):
        return jackgap.Optimum(sample.var(), sample.mean())

    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2


async def serve(file):
    import dask
    from distributed import Worker

    # Workers that share a process would each sample all of its threads, and read its memory.
    dask.config.set({"distributed.worker.profile.enabled": False})
    dask.config.set({"distributed.admin.system-monitor.interval": "30s"})
    dask.config.set({"distributed.admin.system-monitor.gil.enabled": False})
    dask.config.set({"distributed.admin.tick.interval": "1s"})
    logging.disable(logging.WARNING)
    own = {"scheduler_file": file, "nthreads": 1, "memory_limit": 0, **LOOPBACK}
    workers = [await Worker(**own) for _ in range(WORKERS_EACH)]
    await workers[0].finished()


@contextmanager
def large_cluster(file):
    from distributed import Client

    scheduler = ["-m", "dask", "scheduler", "--port", "0", "--scheduler-file", file]
    scheduler += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    group = [__file__, "--serve", file, *sys.argv[1:]]
    with ExitStack() as stack:
        started = []
        for words in [scheduler, *[group] * PROCESSES]:
            process = psutil.Popen([sys.executable, *words], stderr=subprocess.DEVNULL)
            started.append(stack.enter_context(process))
            stack.callback(process.kill)
        client = stack.enter_context(Client(scheduler_file=file, set_as_default=False))
        client.wait_for_workers(WORKERS, timeout=300)
        yield client, started[0]


def main(file):
    from jackgap.commands.scale import project_throughput

    shared = {"candidate": {"x": 0.5}, "n": N, "r": 4, "quiet": True}
    with large_cluster(file) as (client, scheduler):
        # The workers import their libraries here, as on a cluster that has been used before.
        jackgap.study(Sleeper(), **shared, true_gap=0.25, runs=WORKERS // 2, client=client)
        small = jackgap.scale(Sleeper(), **shared, workers=[2], repeats=1, client=client).projection
        runs, used = WORKERS * SECONDS // 4, sum(scheduler.cpu_times()[:2])
        began = time.perf_counter()
        jackgap.study(Sleeper(), **shared, true_gap=0.25, runs=runs, client=client)
        seconds, used = time.perf_counter() - began, sum(scheduler.cpu_times()[:2]) - used
    cost, throughput = small.replication_seconds, 4 * runs / seconds
    ahead = project_throughput(WORKERS, cost, small.scheduler_seconds_per_task, cost, 0)
    print(f"{machine()}; {WORKERS} workers in {PROCESSES} processes")
    detail = f"{4 * runs:,} replications in {seconds:.1f} s"
    verdict("efficiency", throughput * SLEEP / WORKERS, at_least=0.9, detail=detail)
    verdict("replications a second", throughput)
    verdict("as `scale` projects them from two of the workers", ahead.throughput)
    verdict("the scheduler's share of a core", used / seconds)
    verdict("as `scale` projects it", ahead.scheduler_share)


if __name__ == "__main__":
    if "--serve" in sys.argv:
        asyncio.run(serve(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(str(Path(scratch) / "scheduler.json"))
