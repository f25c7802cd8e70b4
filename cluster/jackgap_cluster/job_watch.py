"""Watch a batch system's jobs: replace those whose workers have gone, and notice dead ones."""

import re
import subprocess
import time
from typing import Any

from jackgap_cluster.batch import BatchSystem
from jackgap_cluster.errors import ClusterError

#: How to ask after a job, and the answer that means it has ended.
QUEUE_QUERIES = {
    "slurm": (["squeue", "--noheader", "--jobs"], r"\A\s*\Z|Invalid job id"),
    "pbs": (["qstat"], r"Unknown Job|has finished|\s[CF]\s"),
    "sge": (["qstat", "-j"], r"do not exist"),
    "lsf": (["bjobs"], r"not found|\s(DONE|EXIT)\s"),
}
QUEUE_POLL_SECONDS = 10.0
#: Long enough for a job to restart a worker that has crashed.
GRACE_SECONDS = 8.0


class JobWatch:
    """The watch on the batch jobs of one dask-jobqueue cluster."""

    def __init__(self, system: BatchSystem, cluster: Any) -> None:
        self._system, self._cluster = system, cluster
        self._asked_at = time.monotonic()
        self._ended: list[set[str]] = []
        #: When each job that has had workers was last seen with one.
        self._had_workers_at: dict[str, float] = {}

    def replace_spent_jobs(self) -> None:
        """Start a timer that drops jobs whose workers have gone, so that new ones are submitted.

        dask looks a worker's name up among the jobs' names, and so misses a job with several
        workers.
        """
        from tornado.ioloop import PeriodicCallback

        timer = PeriodicCallback(self._drop_spent_jobs, 500)
        self._cluster.periodic_callbacks["jackgap"] = timer
        self._cluster.loop.add_callback(timer.start)

    async def _drop_spent_jobs(self) -> None:
        now, cluster = time.monotonic(), self._cluster
        workers = [str(worker.name) for worker in cluster.scheduler.workers.values()]
        with_workers = {*workers, *(name.rpartition("-")[0] for name in workers)}
        self._had_workers_at |= dict.fromkeys(with_workers & cluster.worker_spec.keys(), now)
        spent = [job for job, seen in self._had_workers_at.items() if now - seen > GRACE_SECONDS]
        for job in spent:
            del self._had_workers_at[job]
        # Adaptive scaling then submits new ones, as many as the work needs.
        if spent := [job for job in spent if job in cluster.worker_spec]:
            await cluster.scale_down(spent)

    def check(self) -> None:
        """Raise if all jobs have ended without a worker, which dask would wait on for ever."""
        if time.monotonic() - self._asked_at < QUEUE_POLL_SECONDS:
            return
        self._asked_at = time.monotonic()
        jobs = {job.job_id for job in list(self._cluster.workers.values()) if job.job_id}
        all_ended = jobs and not self._had_workers_at and all(map(self._has_ended, jobs))
        # A queue may be slow to list a new job.
        self._ended = [*self._ended[-2:], jobs] if all_ended else []
        if self._ended == [jobs] * 3:
            logs = self._system.arguments.get("log_directory", "this folder")
            raise ClusterError(
                f"batch jobs {', '.join(sorted(jobs))} ended without starting a worker. See their "
                f"output in {logs}; check the environment, and that the nodes can reach this one."
            )

    def _has_ended(self, job: str) -> bool:
        """Ask the batch system whether a job has ended."""
        command, ended = QUEUE_QUERIES[self._system.kind]
        try:
            answer = subprocess.run([*command, job], capture_output=True, text=True, timeout=30)
        except (OSError, subprocess.TimeoutExpired):
            return False
        return re.search(ended, answer.stdout + answer.stderr) is not None
