"""Two workers against one, and time and memory as a study grows. About twenty minutes."""

import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import psutil

import jackgap
from harness import REFERENCE_CASE, interleaved, machine, replicator, size, verdict


def alone(replications):
    work = replicator("etf14", **REFERENCE_CASE)
    for first in range(0, replications, 10_000):
        work(range(first, min(first + 10_000, replications)))


def two_workers():
    alone(1)
    runs = int(size(60, 0.2) / interleaved({"": partial(alone, 40_000)}, 3)[""] * 1000)
    study = partial(jackgap.study, "etf14", **REFERENCE_CASE, runs=runs, quiet=True)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(alone, [40_000] * 2))
        seconds = interleaved(
            {
                "one": partial(study, workers=1),
                "two": partial(study, workers=2),
                "apart": lambda: list(pool.map(alone, [20 * runs] * 2)),
            },
            rounds=2,
        )
    detail = f"{runs:,} runs: {seconds['one']:.1f} s and {seconds['two']:.1f} s, start-up included"
    verdict(
        "two workers' speed over one's",
        seconds["one"] / seconds["two"],
        at_least=1.8,
        detail=detail,
    )
    verdict("their speed over two independent processes'", seconds["apart"] / seconds["two"])


@contextmanager
def separate_cluster(folder):
    """A scheduler and two workers as processes of their own, so that each one's memory shows."""
    shared = ["--scheduler-file", folder / "scheduler.json", "--host", "127.0.0.1"]
    shared += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    roles = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    with ExitStack() as stack:
        started = []
        for role in roles:
            process = stack.enter_context(
                psutil.Popen(
                    [sys.executable, "-m", "dask", *role, *shared], stderr=subprocess.DEVNULL
                )
            )
            stack.callback(process.kill)
            started.append(process)
        yield started


def bytes_sent():
    """On loopback, where all that a worker returns goes to the scheduler, and on to the client."""
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def watched(folder, cluster, runs, *flags):
    """Seconds, digest, and megabytes: each process's peak, and the traffic."""
    command = [sys.executable, "-m", "jackgap", "study", "etf14", "--json", "--quiet"]
    command += [*map(str, flags), "--runs", str(size(runs, min(runs // 500, 500)))]
    command += ["--scheduler-file", folder / "scheduler.json"]
    sent = bytes_sent()
    began, peaks = time.perf_counter(), [0.0] * 4
    with (folder / "result.json").open("w") as result:
        client = psutil.Popen(command, stdout=result, stderr=subprocess.DEVNULL)
        while client.poll() is None:
            now = [process.memory_info().rss / 1e6 for process in (client, *cluster)]
            peaks = list(map(max, peaks, now))
            time.sleep(0.05)
    digest = json.loads((folder / "result.json").read_text())["digest"]
    seconds = time.perf_counter() - began
    memory = {"client": peaks[0], "scheduler": peaks[1], "worker": max(peaks[2:])}
    memory["traffic"] = (bytes_sent() - sent) / 1e6
    print(
        f"       {runs:,} runs {' '.join(map(str, flags))}: {seconds:.1f} s;",
        *(f"{k} {v:.0f} MB" for k, v in memory.items()),
        flush=True,
    )
    return seconds, digest, memory


def growth(folder):
    with separate_cluster(folder) as cluster:
        run = partial(watched, folder, cluster)
        run(2000)
        (seconds, digest, small), (longer, _, large) = (run(runs) for runs in (2000, 20_000))
        verdict("time at 800,000 replications over that at 80,000", longer / seconds, at_most=11)
        verdict("the client's megabytes at 800,000", large["client"], at_most=500)
        _, _, huge = run(250_000)
        for role in ("scheduler", "worker"):
            detail = f"at 10 million: {huge[role] / small[role]:.2f}"
            verdict(
                f"the {role}'s memory at 800,000 over 80,000",
                large[role] / small[role],
                at_most=1.1,
                detail=detail,
            )
        _, _, summed = run(250_000, "--keep", "summaries")
        verdict("the client's megabytes at 10 million, as summaries", summed["client"], at_most=350)
        share = summed["traffic"] / huge["traffic"]
        verdict("their traffic over that of values", share, at_most=0.1)
        # What is kept and sent does not depend on the problem.
        run(2_500_000, "--keep", "summaries", "-n", 4, "--assets", "BTK,GOX")
        _, _, fewer = run(500, "--per-task", 1)
        _, unpacked, all_tasks = run(2000, "--per-task", 1)
        ratio = max(all_tasks[role] / fewer[role] for role in ("client", "scheduler", "worker"))
        verdict(
            "memory for 80,000 tasks over 20,000",
            ratio,
            detail=f"same digest: {unpacked == digest}",
        )


def bagging():
    """The bakery, a cvxpy model, with resamples for about a minute. Start-up is included."""
    model = f"{Path(__file__).parents[1] / 'docs' / 'examples' / 'bakery.py'}:model"
    options = {"n": size(2000, 40), "resamples": size(2000, 20), "estimators": "bagging"}
    options["candidate"], digests = {"bake": [100, 70, 60]}, set()

    def on(workers):
        digests.add(jackgap.assess(model, **options, workers=workers, quiet=True).digest)

    seconds = interleaved({workers: partial(on, workers) for workers in (1, 2)}, rounds=1)
    detail = f"{seconds[1]:.1f} s and {seconds[2]:.1f} s; same digest: {len(digests) == 1}"
    verdict("bagging on two workers over one", seconds[1] / seconds[2], at_least=1.7, detail=detail)


if __name__ == "__main__":
    print(machine())
    two_workers()
    bagging()
    with tempfile.TemporaryDirectory() as scratch:
        growth(Path(scratch))
