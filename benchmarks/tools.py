"""One core: a replication of mpi-sppy's apl1p, against building its scenarios and against MMW."""

import contextlib
import io
import itertools
import tempfile
from functools import partial

import numpy as np
from mpisppy.tests.examples import apl1p
from mpisppy.utils.config import Config
from threadpoolctl import threadpool_limits

from harness import interleaved, machine, replicator, size, verdict

CANDIDATE, BATCHES, LISTED = np.array([1800.0, 1500.0]), 2, size(1000, 50)


def build(n):
    for number in range(10**6, 10**6 + n):
        apl1p.scenario_creator(f"scen{number}")


def mmw(n):
    # This import writes the log file.
    from mpisppy.confidence_intervals.mmw_ci import MMWConfidenceIntervals

    config = Config()
    config.quick_assign("EF_2stage", bool, True)
    config.quick_assign("EF_solver_name", str, "appsi_highs")
    with contextlib.redirect_stdout(io.StringIO()):
        MMWConfidenceIntervals(
            apl1p.__name__, config, {"ROOT": CANDIDATE}, BATCHES, n, 10, False
        ).run()


def fresh_replication(n, **options):
    """Return a function that runs the next replication each time it is called."""
    work = replicator(apl1p, candidate={"CapacityGenerators": CANDIDATE}, n=n, **options)
    numbers = itertools.count()
    work(range(1))
    return lambda: work(range((k := next(numbers) + 1), k + 1))


def compare(n, rounds):
    """Time a replication of n scenarios against building them, and against a batch of MMW."""
    contenders = {
        "generator": fresh_replication(n),
        "list": fresh_replication(n, scenarios=LISTED),
        "build": partial(build, n),
        "mmw": partial(mmw, n),
    }
    seconds = interleaved(contenders, rounds)
    replication, batch = seconds["generator"], seconds["mmw"] / BATCHES
    detail = f"{replication:.3f} and {seconds['build']:.3f} s"
    verdict(
        f"n = {n}: ours over building", replication / seconds["build"], at_most=1.8, detail=detail
    )
    verdict(
        f"n = {n}: a batch of MMW over ours",
        batch / replication,
        at_least=3,
        detail=f"{batch:.2f} s",
    )
    detail = f"{seconds['list'] * 1e3:.1f} ms"
    verdict(f"n = {n}: the same, on a list", batch / seconds["list"], at_least=50, detail=detail)


if __name__ == "__main__":
    print(machine())
    # mpi-sppy writes a log file where it runs.
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        compare(size(100, 8), 9)
        compare(size(1000, 12), 3)
