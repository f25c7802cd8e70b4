"""`scale`: measure how a study's speed grows with workers, and project it to a large cluster."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Unpack

from jackgap.commands.job_setup import cluster_config, prepare_jobs
from jackgap.commands.options import AssessOptions, ScaleOptions, options_of
from jackgap.commands.settings import Settings
from jackgap.commands.signatures import ModelSource, with_options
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

#: The size of the cluster to which the measurements are projected.
PROJECTED_WORKERS = 1000
#: Without ``runs``, a case takes about this long on the fewest workers.
CASE_SECONDS = 2.0
#: A case is a mode, a task size and a number of workers.
Case = tuple[str, int | None, int]


@with_options("scale")
def scale(model: ModelSource, **options: Unpack[ScaleOptions]) -> Scaling:
    """Measure how the speed of a study grows with the number of workers.

    The replications of the multiple replications procedure (MRP) are independent sample average
    approximation (SAA) problems, so only the scheduler should hold them back. Strong scaling keeps
    the total work fixed, and weak scaling the work for each worker. The cases are interleaved on
    one warm cluster, and each is timed ``repeats`` times.

    Returns
    -------
    Scaling
        The measured ``cases``, and a ``projection`` of them to 1,000 workers.

    Raises
    ------
    InputError
        If an option, a file or the model is wrong.
    SolveError
        If a sample problem cannot be solved to its tolerance.
    JackgapError
        If the model's own code, the cluster or the disk fails.

    See Also
    --------
    study : The work that is timed.

    References
    ----------
    - Gustafson, J. L. (1988). Reevaluating Amdahl's law. Communications of the ACM 31, 532-533.

    Examples
    --------
    >>> import jackgap
    >>> result = jackgap.scale("etf14", workers=[1, 2], repeats=3)  # doctest: +SKIP
    >>> [(case.mode, case.workers) for case in result.cases]  # doctest: +SKIP
    [('strong', 1), ('strong', 2), ('weak', 1), ('weak', 2)]
    """
    settings = Settings(ScaleOptions, options)
    if 0 in (settings["workers"] or ()):
        raise InputError("--workers cannot include 0 here: scaling is measured on a cluster.")
    cluster = cluster_config(settings, None)
    if cluster.is_local:
        cluster = cluster_config(settings, max(settings["workers"] or [usable_cores()]))
    wanted = options_of(AssessOptions).keys() - {"out"}
    job_settings = Settings(AssessOptions, {k: v for k, v in settings.given.items() if k in wanted})
    (job,) = prepare_jobs(model, job_settings, study=False, truth=False)
    plan, warnings = job.record.plan, as_notes("input", job.record.warnings)
    work = workload.for_workers() if (workload := job.workload()).for_workers else workload.work

    with claimed(settings["out"], "scale"), cluster_errors(), cluster.link(adaptive=False) as link:
        warnings += check_workers(cluster, link, job.model.packages)
        threads = link.wait_for_workers(max(settings["workers"] or [1]))
        counts = sorted(settings["workers"] or _doublings(len(threads)))
        if cluster.is_local and counts[-1] > usable_cores():
            text = f"This machine has {usable_cores()} cores, so more workers than that share them."
            warnings.append(Note("cluster", text))
        with Stopwatch(link, work, sorted(threads)[: counts[-1]]) as stopwatch:
            size = settings["runs"] * plan.r if "runs" in settings.given else None
            timings = _time_cases(stopwatch, counts, size, settings)
            unpacked = stopwatch.time_for(CASE_SECONDS, counts[-1], 1)
        result = Scaling(
            cases=[_summarise_case(case, timings, counts[0]) for case in timings],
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
    """Return the powers of 2 up to ``most``, and ``most`` itself."""
    return {2**k for k in range(most.bit_length())} | {most}


def _time_cases(
    stopwatch: Stopwatch, counts: Sequence[int], size: int | None, settings: Settings
) -> dict[Case, list[ClusterTiming]]:
    """Time every case several times, in turn. ``size`` is the work on the fewest workers."""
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


def _summarise_case(
    case: Case, timings: dict[Case, list[ClusterTiming]], fewest: int
) -> ScalingCase:
    """Return a case's median timing, with its speed-up over the ``fewest`` workers."""
    mode, per_task, workers = case
    repeats, base = timings[case], timings[mode, per_task, fewest]
    seconds = median(timing.seconds for timing in repeats)
    throughput = repeats[0].pieces / seconds
    speedup = throughput / (base[0].pieces / median(timing.seconds for timing in base))
    return ScalingCase(
        mode=mode,
        workers=workers,
        per_task=per_task,
        replications=repeats[0].pieces,
        tasks=round(median(timing.tasks for timing in repeats)),
        seconds=seconds,
        all_seconds=[timing.seconds for timing in repeats],
        throughput=throughput,
        speedup=speedup,
        efficiency=speedup * fewest / workers,
        scheduler_share=median(timing.scheduler_seconds / timing.seconds for timing in repeats),
    )


def _project(
    timings: dict[Case, list[ClusterTiming]], unpacked: ClusterTiming, row_bytes: int
) -> Projection:
    """Project the measured costs to a large cluster. ``unpacked`` had tasks of one replication."""
    cost = min(median(t.busy_seconds / t.pieces for t in repeats) for repeats in timings.values())
    overhead = max(unpacked.scheduler_seconds / unpacked.tasks, 1e-6)
    return project_throughput(
        PROJECTED_WORKERS, cost, overhead, unpacked.busy_seconds / unpacked.pieces, row_bytes
    )


def project_throughput(
    workers: int, cost: float, overhead: float, alone: float, row_bytes: int
) -> Projection:
    """Calculate the throughput of a cluster from measured costs.

    These are the seconds of a packed replication (``cost``), of the scheduler for a task
    (``overhead``), and of a replication that is a task by itself (``alone``).
    """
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
