"""What dask and start-up add to the kernel's own time."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import jackgap
from harness import QUICK, REFERENCE_CASE, interleaved, machine, replicator, verdict
from jackgap_cluster.local import local_client

JACKGAP = Path(sys.executable).with_name("jackgap")
EMPTY_CLUSTER = """
from distributed import Client, LocalCluster

if __name__ == "__main__":
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster, Client(cluster):
        pass
"""


def command(*words, env=None):
    return subprocess.run(words, check=True, capture_output=True, text=True, env=env)


def warm_cluster():
    work, digests = replicator("etf14", **REFERENCE_CASE), set()
    with local_client(2) as client:

        def study():
            digests.add(jackgap.study("etf14", **REFERENCE_CASE, client=client, quiet=True).digest)

        study()
        seconds = interleaved({"kernel": partial(work, range(80_000)), "study": study}, 11)
    same = digests == {jackgap.study("etf14", **REFERENCE_CASE, workers=0).digest}
    detail = f"{seconds['study']:.2f} s and {seconds['kernel']:.2f} s / 2; same digest: {same}"
    ratio = seconds["study"] / (seconds["kernel"] / 2)
    verdict(
        "the study on two warm workers over half the kernel's time",
        ratio,
        at_most=1.25,
        detail=detail,
    )


def whole_commands(folder):
    (folder / "empty.py").write_text(EMPTY_CLUSTER)
    seconds = interleaved(
        {
            "empty": partial(command, sys.executable, folder / "empty.py"),
            "study": partial(command, JACKGAP, "study", "etf14", "--workers", "2"),
            "python": partial(command, sys.executable, "-c", "pass"),
            "help": partial(command, JACKGAP, "--help"),
        },
        rounds=9,
    )
    detail = f"{seconds['study']:.2f} s and {seconds['empty']:.2f} s"
    verdict(
        "`jackgap study etf14` over an empty cluster",
        seconds["study"] / seconds["empty"],
        at_most=2,
        detail=detail,
    )
    ratio = seconds["help"] / (5 * seconds["python"] + 0.2)
    verdict(
        "`--help` over 5 Pythons plus 0.2 s", ratio, at_most=1, detail=f"{seconds['help']:.2f} s"
    )


def first_run(folder):
    began = time.perf_counter()
    done = command(
        JACKGAP, "study", "etf14", env=os.environ | {"JACKGAP_CACHE": str(folder / "cache")}
    )
    detail = f"compilations announced: {done.stderr.count('Compiling')}"
    verdict(
        "seconds for a first run, compilation included",
        time.perf_counter() - began,
        at_most=30,
        detail=detail,
    )


def main():
    warm_cluster()
    with tempfile.TemporaryDirectory() as folder:
        whole_commands(Path(folder))
        if not QUICK:
            first_run(Path(folder))


if __name__ == "__main__":
    print(machine())
    main()
