"""What a dask worker does with a task: unpickle the job once in each thread, and run its pieces."""

import pickle
import threading
import time
from typing import Any

from threadpoolctl import threadpool_limits

from jackgap_cluster.work import Work

#: A client that is killed cannot release its job, so a worker keeps only the latest few.
MAX_JOBS = 4


#: The work of each job, for each thread: with a copy of its own, it needs no locks.
_jobs: dict[str, dict[int, Work]] = {}
_thread_limits: list[Any] = []
_lock = threading.Lock()


def perform(token: str, payload: bytes, numbers: range) -> tuple[Any, float]:
    """Do some pieces of the job ``token``. Return the result and the seconds that it took."""
    with _lock:
        copies = _jobs.setdefault(token, {})
        if len(_jobs) > MAX_JOBS:
            del _jobs[next(iter(_jobs))]
        thread = threading.get_ident()
        if thread not in copies:
            copies[thread] = pickle.loads(payload)
            if not _thread_limits:
                _thread_limits.append(threadpool_limits(1))
    began = time.perf_counter()
    return copies[thread](numbers), time.perf_counter() - began


def release(token: str) -> None:
    """Forget a job, and leave the worker as it was found."""
    with _lock:
        _jobs.pop(token, None)
        if not _jobs and _thread_limits:
            _thread_limits.pop().restore_original_limits()
