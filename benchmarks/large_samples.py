"""One core: what large samples, sampling schemes and mean-CVaR cost. About half an hour.

Name some of growth, peers, schemes, cvar and integers to run only those.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from resource import RUSAGE_SELF, getrusage
from statistics import geometric_mean

import cvxpy as cp
import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from extensive_peers import fastest
from harness import REFERENCE_CASE, interleaved, machine, public_data, replicator, size, verdict
from jackgap.models.streams import Purpose, stream
from jackgap.replication.sampling import nested_blocks

#: The peer that is tried first, which only spares the time of the others.
PROBLEMS = {"20term": "Clarabel", "ssn": "Clarabel", "storm": "HiGHS's simplex"}
PROBLEMS = size(PROBLEMS, {}) | {"transship": "Clarabel"}


def sample_of(work, n, number=0):
    return work.model.sample(stream(0, Purpose.ASSESSMENT, 0, number), n)


def warm(name, n):
    """Return a replicator that has solved a sample before. Its candidate solves a small sample."""
    small = replicator(public_data() / "smps" / name, n=25, estimators="mrp")
    candidate = dict(zip(small.model.names, small.candidate, strict=True))
    work = replicator(public_data() / "smps" / name, n=n, candidate=candidate)
    work.model.solve(sample_of(work, 150))
    return work


def one_solve(name, n):
    """Return the seconds and the peak megabytes of one solve, and the megabytes before it."""
    with threadpool_limits(1):
        work = warm(name, 100)
        before, began = psutil.Process().memory_info().rss / 1e6, time.perf_counter()
        assert not work.model.solve(sample_of(work, n)).retries
    return time.perf_counter() - began, getrusage(RUSAGE_SELF).ru_maxrss / 1e3, before


def growth():
    """Measure how a solve's time and memory grow from 500 scenarios to 5,000."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        # Compiling, if it is needed, must not count as a solve's memory.
        pool.submit(one_solve, "transship", 4).result()
    for name in PROBLEMS:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            small, large = pool.map(partial(one_solve, name), size((500, 5000), (30, 300)))
        detail = f"{small[0]:.2f} and {large[0]:.1f} s"
        verdict(f"{name}: time at 5,000 over 500", large[0] / small[0], at_most=12, detail=detail)
        detail = f"{small[1]:.0f} and {large[1]:.0f} MB, of which {large[2]:.0f} before the solve"
        verdict(f"{name}: memory", large[1] / small[1], at_most=12, detail=detail)


def peers():
    """Time the L-shaped method against the fastest solver of the extensive form."""
    ratios, n, count = [], size(1000, 200), size(3, 1)
    for name, favourite in PROBLEMS.items():
        work, seconds = warm(name, n), []
        for number in reversed(range(count)):
            sample, began = sample_of(work, n, number), time.perf_counter()
            value, between = work.model.solve(sample).value, time.perf_counter()
            work(range(number, number + 1))
            seconds.append([between - began, time.perf_counter() - between])
        peer, peer_seconds, expected = fastest(work.model.program, sample, favourite)
        ratios.append(peer_seconds / seconds[-1][0])
        error = abs(value / expected - 1)
        detail = f"{peer_seconds:.1f} and {seconds[-1][0]:.2f} s; differ by {error:.0e}"
        verdict(f"{name}: {peer} over our solve", ratios[-1], at_least=1, detail=detail)
        solve, whole = np.mean(seconds, axis=0)
        detail = f"{whole:.2f} and {solve:.2f} s, on {count} samples"
        verdict(f"{name}: a replication over its solve", whole / solve, at_most=2, detail=detail)
    verdict("the best peer over our solve, in geometric mean", geometric_mean(ratios), at_least=5)


def relative_costs(variants, n, count):
    """Yield each variant's time over the first's, and its distance from the uncompiled route."""
    works = {
        name: replicator("etf14", **REFERENCE_CASE, n=n, **options)
        for name, options in variants.items()
    }
    rows = {name: work(range(3)) for name, work in works.items()}
    seconds = interleaved({name: partial(w, range(count)) for name, w in works.items()}, 15)
    for name, work in works.items():
        work.model.replicate = lambda *_: None
        error = abs(work(range(3)) - rows[name]).max()
        detail = (
            f"{seconds[name] / count * 1e6:,.0f} microseconds; differs from NumPy's by {error:.0e}"
        )
        yield name, seconds[name] / next(iter(seconds.values())), detail


def schemes():
    """Time the sampling schemes and distributions against plain normal draws."""
    variants = {scheme: {"sampling": scheme} for scheme in ("iid", "antithetic", "lhs", "sobol")}
    variants |= {"lognormal": {"distribution": "lognormal"}}
    variants |= {f"t with {dof} degrees": {"distribution": "t", "dof": dof} for dof in (8, 3)}
    variants |= {"t with 8 under lhs": {"distribution": "t", "dof": 8, "sampling": "lhs"}}
    for name, ratio, detail in list(relative_costs(variants, 4096, size(50, 1)))[1:]:
        verdict(f"{name} over plain normal draws", ratio, at_most=2.5, detail=detail)
    variants = {"adaptive": {}, "calibrated": {"estimators": "calibrated"}}
    _, (_, ratio, detail) = relative_costs(variants, 100, size(1000, 1))
    verdict("calibrated over adaptive", ratio, at_most=6, detail=detail)


def cvar():
    """Time the compiled mean-CVaR solver against cvxpy's fastest."""
    work = replicator("etf14", utility="cvar")
    samples, values = [sample_of(work, 1000, number) for number in range(size(20, 1))], {}
    gains, x, threshold = cp.Parameter((1000, 14)), cp.Variable(14, nonneg=True), cp.Variable()
    risk = threshold + cp.mean(cp.pos(-gains @ x - threshold)) / 0.05
    problem = cp.Problem(cp.Maximize((cp.mean(gains @ x) - risk) / 2), [cp.sum(x) == 1])

    def solve(solver):
        values[solver] = []
        for sample in samples:
            gains.value = sample - 1
            values[solver].append(problem.solve(solver))

    def side_by_side(solver):
        # cvxpy compiles the problem again whenever the solver changes.
        solve(solver)
        by_jackgap = {"ours": lambda: [work.model.solve(sample) for sample in samples]}
        return interleaved({"cvxpy": partial(solve, solver), **by_jackgap}, 5)

    seconds = {solver: side_by_side(solver) for solver in ("CLARABEL", "HIGHS", "SCIPY")}
    best = min(seconds, key=lambda solver: seconds[solver]["cvxpy"])
    by_cvxpy, by_jackgap = (total / len(samples) for total in seconds[best].values())
    error = max(
        abs(work.model.solve(s).value - v) for s, v in zip(samples, values[best], strict=True)
    )
    detail = f"{by_cvxpy * 1e3:.1f} and {by_jackgap * 1e3:.2f} ms; differ by {error:.0e}"
    verdict(
        f"mean-CVaR: cvxpy with {best} over ours", by_cvxpy / by_jackgap, at_least=30, detail=detail
    )


def integers():
    """Time an integer replication against cold solves of its problems."""
    work = replicator(public_data() / "smps" / "sslp_5_25_50", n=(n := size(40, 4)))
    count, values = size(4, 1), {}

    def cold():
        samples = [sample_of(work, n, number) for number in range(count)]
        blocks = nested_blocks(np.arange(n), 4)
        values["cold"] = [
            [
                *(work.model.solve(sample[rows]).value for rows in blocks),
                work.model.mean_value(work.candidate, sample),
            ]
            for sample in samples
        ]

    seconds = interleaved({"cold": cold, "ours": lambda: values.update(ours=work(range(count)))}, 1)
    error = abs(values["ours"][:, :8] - values["cold"]).max()
    detail = (
        f"{seconds['cold'] / count:.1f} and {seconds['ours'] / count:.1f} s; differ by {error:.0e}"
    )
    verdict(
        "sslp: cold solves over our replication", seconds["cold"] / seconds["ours"], detail=detail
    )


if __name__ == "__main__":
    print(machine())
    parts = [growth, peers, schemes, cvar, integers]
    with threadpool_limits(1):
        for part in [part for part in parts if part.__name__ in sys.argv] or parts:
            part()
