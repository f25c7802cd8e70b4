"""What the benchmarks share: interleaved timing, the public files, and how a result is shown."""

import os
import platform
import sys
import time
from pathlib import Path
from statistics import median

#: With --quick, every size is a token one. That shows that a benchmark runs, and nothing else.
QUICK = "--quick" in sys.argv
REFERENCE_TARGET = {"BTK": 0.84, "GOX": 0.16}
REFERENCE_CANDIDATE = {"MDY": 0.2, "BTK": 0.66, "GOX": 0.14}
REFERENCE_CASE = {"target": REFERENCE_TARGET, "candidate": REFERENCE_CANDIDATE}


def size(full, quick):
    return quick if QUICK else full


def public_data():
    folder = os.environ.get("JACKGAP_PUBLIC_DATA")
    if not folder:
        raise SystemExit("Set JACKGAP_PUBLIC_DATA to the folder that holds smps/ and returns/.")
    return Path(folder)


def replicator(model, *, study=False, **options):
    """The very function that a worker runs for `jackgap.assess(model, **options)`."""
    from jackgap.commands.job_setup import prepare_jobs
    from jackgap.commands.options import StudyOptions
    from jackgap.commands.settings import Settings

    (job,) = prepare_jobs(model, Settings(StudyOptions, options), study=study, truth=False)
    return job.replicator


def interleaved(contenders, rounds):
    """The median seconds of each function. They take turns, so that drift hits all alike."""
    seconds = {name: [] for name in contenders}
    for _ in range(size(rounds, 1)):
        for name, function in contenders.items():
            began = time.perf_counter()
            function()
            seconds[name].append(time.perf_counter() - began)
    return {name: median(times) for name, times in seconds.items()}


def machine():
    from llvmlite.binding import get_host_cpu_name

    return f"{os.cpu_count()} cores ({get_host_cpu_name()}), Python {platform.python_version()}"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) + "\n"


def verdict(what, ratio, *, at_least=None, at_most=None, detail=""):
    status = target = ""
    if (at_least or at_most) and not QUICK:
        status = "met" if (ratio >= at_least if at_least else ratio <= at_most) else "MISSED"
        target = f" (>= {at_least:g})" if at_least else f" (<= {at_most:g})"
    figure = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
    print(f"{status:6} {what}: {figure}{target}{detail and f'  [{detail}]'}", flush=True)
