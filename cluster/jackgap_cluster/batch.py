"""Start dask workers as jobs of a batch system (Slurm, PBS, SGE or LSF), through dask-jobqueue."""

import inspect
import logging
import shlex
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from typing import Any

from jackgap_cluster.abrupt import on_abrupt_exit
from jackgap_cluster.errors import ClusterError, SettingsError
from jackgap_cluster.wall_time import example, wall_seconds

CLUSTER_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
}
#: Our own keys in the [cluster] table, with their defaults. The rest go to dask-jobqueue.
OWN_KEYS = {"kind": "slurm", "jobs": 1, "min_jobs": 1, "queue_timeout": 86_400}
CLUSTER_KEYS = {"scheduler_options", "interface", "protocol", "shared_temp_directory"}
#: Workers retire at 85% of the wall time, give or take 5%, so that they do not all leave at once.
LIFETIME_SHARE, STAGGER_SHARE = 0.85, 0.05
_importing = threading.Lock()


def _jobqueue() -> Any:
    """Import dask-jobqueue without letting it install its signal handler."""
    # Its import sets a handler that makes Ctrl-C exit with status 0, as if the job had succeeded.
    # Outside the main thread, that would even make the import fail.
    with _importing:
        real = signal.signal
        signal.signal = lambda *_: None  # type: ignore[assignment]
        try:
            import dask_jobqueue
        except ImportError:
            raise SettingsError(
                "a [cluster] table needs the package dask-jobqueue: pip install dask-jobqueue"
            ) from None
        finally:
            signal.signal = real
    return dask_jobqueue


def _marking_refusals(job_class: Any) -> Any:
    """Subclass a job class so that a job which the queue refuses is marked as failed.

    Otherwise dask cannot close its cluster.
    """
    from distributed.core import Status

    class Job(job_class):
        async def start(self) -> None:
            try:
                await super().start()
            except RuntimeError:
                self.status = Status.failed
                raise

    return Job


@dataclass(frozen=True)
class BatchSystem:
    """The batch system and job settings of a config file's [cluster] table."""

    kind: str
    cluster_class: Any
    jobs: int
    min_jobs: int
    queue_timeout: float
    arguments: dict[str, Any]

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "BatchSystem":
        """Check a [cluster] table, and fill in the defaults that suit solvers."""
        arguments = dict(table)
        settings: dict[str, Any] = {
            key: arguments.pop(key, value) for key, value in OWN_KEYS.items()
        }
        kind = str(settings.pop("kind")).lower()
        if kind not in CLUSTER_CLASSES:
            raise SettingsError(f"[cluster] kind is {kind!r}. Use {', '.join(CLUSTER_CLASSES)}.")
        cluster_class = getattr(_jobqueue(), CLUSTER_CLASSES[kind])
        _check_keys(arguments, cluster_class.job_cls, kind)
        for key, value in {**settings, "cores": arguments["cores"]}.items():
            if type(value) is not int or value < 1:
                raise SettingsError(f"[cluster] {key} is {value!r}. Use a whole number >= 1.")
        if settings["min_jobs"] > settings["jobs"]:
            raise SettingsError("[cluster] min_jobs is above jobs, which is the most to submit.")
        # A process for each core: most solvers hold the GIL.
        arguments.setdefault("processes", arguments["cores"])
        arguments.setdefault("job_name", "jackgap")
        arguments["walltime"] = str(arguments["walltime"])
        wall = wall_seconds(arguments["walltime"], kind)
        extra = list(map(str, arguments.get("worker_extra_args", [])))
        # dask pauses a worker at a share of its limit, and the job would wait for ever. The batch
        # system keeps its own limit, and the last of two such flags counts.
        if not any(argument.startswith("--memory-limit") for argument in extra):
            extra += ["--memory-limit", "0"]
        if wall and not any(argument.startswith("--lifetime") for argument in extra):
            extra += ["--lifetime", f"{max(1, wall * LIFETIME_SHARE):.0f}s"]
            extra += ["--lifetime-stagger", f"{wall * STAGGER_SHARE:.0f}s"]
        arguments["worker_extra_args"] = extra
        return cls(kind, cluster_class, arguments=arguments, **settings)

    @property
    def threads(self) -> int:
        return int(self.jobs * self.arguments["cores"])

    @contextmanager
    def client(self, *, adaptive: bool = True) -> Iterator[Any]:
        """Submit jobs as the work needs them, or all at once. Cancel them when the block ends."""
        from distributed import Client

        command = self.cluster_class.job_cls.submit_command.split()[0]
        if not shutil.which(command):
            raise SettingsError(f"{command} is not on the PATH. Run from the cluster's login node.")
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        scheduler |= self.arguments.get("scheduler_options", {})
        arguments = self.arguments | {"scheduler_options": scheduler}
        try:
            cluster = self.cluster_class(
                **arguments,
                job_cls=_marking_refusals(self.cluster_class.job_cls),
                silence_logs=logging.CRITICAL,
            )
        except (ValueError, TypeError, RuntimeError) as error:
            raise SettingsError(f"[cluster] is not accepted by dask-jobqueue: {error}") from error
        cancel = on_abrupt_exit(partial(_cancel_jobs, cluster))
        with cancel, cluster, Client(cluster, set_as_default=False) as client:
            _submit_first_job(cluster)
            # dask counts on tasks of seconds; ours are shorter, and more are always on their way.
            # With no minimum it would cancel the first job, since tasks wait for a checked worker.
            least = self.min_jobs if adaptive else self.jobs
            cluster.adapt(
                minimum_jobs=least, maximum_jobs=self.jobs, target_duration="10ms", wait_count=30
            )
            yield client


def _cancel_jobs(cluster: Any) -> None:
    """Tell the batch system to cancel all of a cluster's jobs, without waiting for it."""
    if jobs := [job for job in list(cluster.workers.values()) if job.job_id]:
        command = [*shlex.split(jobs[0].cancel_command), *(job.job_id for job in jobs)]
        # It goes on after we have gone, however slowly the batch system answers.
        quiet = subprocess.DEVNULL
        subprocess.Popen(command, stdout=quiet, stderr=quiet, start_new_session=True)


def _check_keys(arguments: Mapping[str, Any], job_class: type, kind: str) -> None:
    """Refuse a [cluster] table with an unknown key, or without a required one."""
    known = set(OWN_KEYS) | CLUSTER_KEYS
    for base in job_class.__mro__[:-1]:
        known |= set(inspect.signature(base).parameters)
    known -= {"scheduler", "base_class_kwargs", "args", "kwargs"}
    for key in sorted(set(arguments) - known):
        nearest = get_close_matches(key, known, n=1)
        hint = f"Did you mean {nearest[0]!r}?" if nearest else "See dask-jobqueue's options."
        raise SettingsError(f"[cluster] has an unknown key {key!r}. {hint}")
    for key, value in {"cores": "8", "memory": '"16GB"', "walltime": f'"{example(kind)}"'}.items():
        if key not in arguments:
            raise SettingsError(f"[cluster] needs {key} for each job, such as {key} = {value}.")


def _submit_first_job(cluster: Any) -> None:
    """Submit one job and wait for the verdict: adaptive scaling would only log a refusal."""

    async def submit() -> None:
        cluster.scale(jobs=1)
        await cluster

    try:
        cluster.sync(submit)
    except RuntimeError as error:
        cluster.scale(jobs=0)
        reason = str(error).rpartition("stderr:")[2].strip()
        raise ClusterError(f"the batch system refused the job: {reason}") from error
