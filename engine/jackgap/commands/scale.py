"""Measure how a study's speed grows with workers, and project it to a large cluster."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any, Unpack

from jackgap.commands.options import AssessOptions, ScaleOptions, options_of
from jackgap.commands.running import cluster_config_of, jobs_of
from jackgap.commands.settings import Settings
from jackgap.errors import InputError
from jackgap.jobs.progress import progress
from jackgap.jobs.runner import check_workers, cluster_errors
from jackgap.notes import Note, as_notes
from jackgap.output.report import write_report
from jackgap.results import Projection, Scaling, ScalingCase
from jackgap.store.folder import claimed
from jackgap_cluster.local import usable_cores
from jackgap_cluster.sizing import MAX_PIECES, task_seconds
from jackgap_cluster.timing import ClusterTiming, Stopwatch

PROJECTED_WORKERS = 1000
#: Without ``runs``, a case takes about this long on the fewest workers.
CASE_SECONDS = 2.0
#: A case is a mode, a task size and a number of workers.
Case = tuple[str, int | None, int]


def scale(model: Any, **options: Unpack[ScaleOptions]) -> Scaling:
    """Time a study on several numbers of ``workers`` and sizes of task (``per_task``).

    Strong scaling keeps the work fixed; weak scaling grows it with the workers. The cases are
    interleaved on one warm cluster, and each is timed ``repeats`` times.
    """
    settings = Settings(ScaleOptions, options)
    if 0 in (settings["workers"] or ()):
        raise InputError("--workers cannot include 0 here: scaling is measured on a cluster.")
    venue = cluster_config_of(settings, None)
    if venue.is_local:
        venue = cluster_config_of(settings, max(settings["workers"] or [usable_cores()]))
    wanted = options_of(AssessOptions).keys() - {"out"}
    job_settings = Settings(AssessOptions, {k: v for k, v in settings.given.items() if k in wanted})
    (job,) = jobs_of(model, job_settings, study=False, truth=False)
    plan, warnings = job.record.plan, as_notes("input", job.record.warnings)
    work = task.for_workers() if (task := job.task()).for_workers else task.work

    with claimed(settings["out"], "scale"), cluster_errors(), venue.link(adaptive=False) as link:
        warnings += check_workers(venue, link, job.model.packages)
        threads = link.wait_for_workers(max(settings["workers"] or [1]))
        counts = sorted(settings["workers"] or _doublings(len(threads)))
        if venue.is_local and counts[-1] > usable_cores():
            text = f"This machine has {usable_cores()} cores, so more workers than that share them."
            warnings.append(Note("cluster", text))
        with Stopwatch(link, work, sorted(threads)[: counts[-1]]) as stopwatch:
            size = settings["runs"] * plan.r if "runs" in settings.given else None
            timings = _time_cases(stopwatch, counts, size, settings)
            unpacked = stopwatch.time_for(CASE_SECONDS, counts[-1], 1)
        result = Scaling(
            cases=[_case(case, timings, counts[0]) for case in timings],
            projection=_project(timings, unpacked, 8 * len(plan.columns)),
            inputs={"model": job.record.model, "n": plan.n, "r": plan.r, "seed": plan.seed}
            | {"repeats": settings["repeats"], "threads_per_worker": max(threads.values())},
            notes=as_notes("model", job.record.notes),
            warnings=warnings,
            versions=job.record.versions,
        )
        if settings["out"]:
            write_report(settings["out"], result)
    return result


def _doublings(most: int) -> set[int]:
    return {2**k for k in range(most.bit_length())} | {most}


def _time_cases(
    stopwatch: Stopwatch, counts: Sequence[int], size: int | None, settings: Settings
) -> dict[Case, list[ClusterTiming]]:
    fewest, sizes = counts[0], {}
    for per_task in settings["per_task"] or [None]:
        base = size or stopwatch.time_for(CASE_SECONDS, fewest, per_task).pieces
        for mode in ("strong", "weak"):
            for workers in counts:
                share = workers if mode == "weak" else fewest
                sizes[mode, per_task, workers] = base * share // fewest
    timings: dict[Case, list[ClusterTiming]] = {case: [] for case in sizes}
    with progress("timings", 0, settings["repeats"] * len(sizes), quiet=settings["quiet"]) as show:
        for done, case in enumerate(list(sizes) * settings["repeats"]):
            mode, per_task, workers = case
            # On the fewest workers the two modes are the same case.
            if mode == "weak" and workers == fewest:
                timings[case] = timings["strong", per_task, fewest]
            else:
                timings[case].append(stopwatch.time(sizes[case], workers, per_task))
            show(done + 1)
    return timings


def _case(case: Case, timings: dict[Case, list[ClusterTiming]], fewest: int) -> ScalingCase:
    mode, per_task, workers = case
    own, base = timings[case], timings[mode, per_task, fewest]
    seconds = median(timing.seconds for timing in own)
    throughput = own[0].pieces / seconds
    speedup = throughput / (base[0].pieces / median(timing.seconds for timing in base))
    return ScalingCase(
        mode=mode,
        workers=workers,
        per_task=per_task,
        replications=own[0].pieces,
        tasks=round(median(timing.tasks for timing in own)),
        seconds=seconds,
        all_seconds=[timing.seconds for timing in own],
        throughput=throughput,
        speedup=speedup,
        efficiency=speedup * fewest / workers,
        scheduler_share=median(timing.scheduler_seconds / timing.seconds for timing in own),
    )


def _project(
    timings: dict[Case, list[ClusterTiming]], unpacked: ClusterTiming, row_bytes: int
) -> Projection:
    cost = min(median(t.busy_seconds / t.pieces for t in own) for own in timings.values())
    overhead = max(unpacked.scheduler_seconds / unpacked.tasks, 1e-6)
    return projection(
        PROJECTED_WORKERS, cost, overhead, unpacked.busy_seconds / unpacked.pieces, row_bytes
    )


def projection(
    workers: int, cost: float, overhead: float, alone: float, row_bytes: int
) -> Projection:
    """From the seconds of a replication, of the scheduler for a task, and of a task of one."""
    per_task = min(math.ceil(task_seconds(workers, overhead) / cost), MAX_PIECES)
    throughput = min(workers / cost, per_task / overhead)
    return Projection(
        workers=workers,
        replication_seconds=cost,
        scheduler_seconds_per_task=overhead,
        per_task=per_task,
        scheduler_share=throughput / per_task * overhead,
        throughput=throughput,
        unpacked_throughput=min(workers / alone, 1 / overhead),
        result_bytes_per_second=throughput * row_bytes,
    )
