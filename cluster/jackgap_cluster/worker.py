"""What a dask worker does with a task: run some pieces of a job, or call some of its actors."""

import pickle
import threading
import time
from typing import Any

from threadpoolctl import threadpool_limits

from jackgap_cluster.actors import Factory
from jackgap_cluster.work import Work

#: A client that is killed cannot release its job, so a worker keeps only the latest few.
MAX_JOBS = 4
#: The same for groups of actors, which are dearer to lose.
MAX_GROUPS = 16

#: The work of each job, for each thread: with a copy of its own, it needs no locks.
_jobs: dict[str, dict[int, Work]] = {}
#: For each group: its factory, and each actor with the number of calls that made its state.
_groups: dict[str, tuple[Factory, dict[int, tuple[Any, int]]]] = {}
_thread_limits: list[Any] = []
_lock = threading.Lock()


def _use_one_thread() -> None:
    if not _thread_limits:
        _thread_limits.append(threadpool_limits(1))


def perform(token: str, payload: bytes, start: int, stop: int) -> tuple[int, Any, float]:
    """Do some pieces of the job ``token``. Return the first, the result and its seconds."""
    with _lock:
        copies = _jobs.setdefault(token, {})
        if len(_jobs) > MAX_JOBS:
            del _jobs[next(iter(_jobs))]
        thread = threading.get_ident()
        if thread not in copies:
            copies[thread] = pickle.loads(payload)
            _use_one_thread()
    began = time.perf_counter()
    return start, copies[thread](range(start, stop)), time.perf_counter() - began


def call_actors(
    token: str, factory: bytes | None, requests: bytes, changes_state: bool
) -> list[Any] | None:
    """Call actors of the group ``token``. Return None if one is not as the client left it.

    A request has an actor's number, the calls that it should have had, any that it has missed
    since, and the new one.
    """
    with _lock:
        if token not in _groups:
            if factory is None:
                return None
            _groups[token] = pickle.loads(factory), {}
            _use_one_thread()
        make, actors = _groups[token]
        if len(_groups) > MAX_GROUPS:
            del _groups[next(iter(_groups))]
    results = []
    for number, known, missed, call in pickle.loads(requests):
        # While it is in use it is absent, so a task that dask runs twice cannot spoil it.
        actor, count = actors.pop(number, (None, 0))
        if known and count != known:
            return None
        actor = actor if known else make(number)
        for earlier in missed:
            earlier(actor)
        results.append(call(actor))
        actors[number] = actor, known + len(missed) + changes_state
    return results


def release(token: str) -> None:
    """Forget a job or a group of actors, and leave the worker as it was found."""
    with _lock:
        _jobs.pop(token, None)
        _groups.pop(token, None)
        if not (_jobs or _groups) and _thread_limits:
            _thread_limits.pop().restore_original_limits()
